import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from fltool.archive.project import BASE_URL, BASE_URL_CURE, DESTINATION_NAME, FeederEntry, Project, read_project
from fltool.cli import options
from fltool.cli.startup import defer_idle_imports
from fltool.errors import InputError, listing
from fltool.files.terminal import print_line, print_table, printable, warn
from fltool.settings import Settings

if TYPE_CHECKING:
    from fltool.archive.run.batch import Summary

_MOST_NAMED = 20


@click.command("batch")
@click.option(
    "--project",
    type=options.PATH,
    help="A project file, which lists the feeders and settings. `fltool init` drafts one.",
)
@click.option("--feeder", type=options.PATH, help=f"{options.MODEL_HELP} Not needed with --project.")
@options.recorders
@options.calibration
@click.option(
    "--switches", type=options.PATH, metavar="LOG", help="A log of switching. Each event uses the states of its moment."
)
@click.option("--indicators", type=options.PATH, metavar="LOG", help="A log of the readings of fault indicators.")
@options.method
@click.option("--set", "changes", multiple=True, metavar="NAME=VALUE", help=options.SET_HELP)
@click.option("--out", type=options.PATH, help="The folder for the results and their pages.")
@click.option(
    "--reports/--no-reports", default=None, help="Whether to write a page for each event. The default is yes."
)
@click.option("--imperial", is_flag=True, help="Show feet and miles in the pages. JSON and CSV stay in metres.")
@click.option(
    "--jobs",
    type=click.IntRange(0),
    default=1,
    show_default=True,
    help="How many processes to use. 0 uses one for each core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Do the work on this dask.distributed cluster.")
@click.option(
    "--quiet", is_flag=True, help="Print only new errors and newly skipped files. Use this in a scheduled run."
)
@click.option("--notify", is_flag=True, help="Print each new or changed fault, even with --quiet.")
@click.option(
    "--notify-command",
    metavar="COMMAND",
    help="Run this command for each new or changed fault, with the result's JSON on its standard input.",
)
@click.option(
    "--notify-to",
    multiple=True,
    metavar="NAME=URL",
    help="Send each new or changed fault by mail, chat or SMS. URL is an Apprise address. "
    "Write ${VARIABLE} in it to take a password from the environment.",
)
@click.option("--base-url", metavar="URL", help="The web address of the --out folder, for the links in notifications.")
@click.option(
    "--forget-missing",
    is_flag=True,
    help="Delete the results and pages of events whose records are no longer in ARCHIVE.",
)
@options.output_format
@click.argument("archive", type=options.PATH, required=False)
def command(
    project: Path | None,
    feeder: Path | None,
    recorders: Path | None,
    calibration: Path | None,
    switches: Path | None,
    indicators: Path | None,
    method: str,
    changes: tuple[str, ...],
    out: Path | None,
    reports: bool | None,
    imperial: bool,
    jobs: int,
    scheduler: str | None,
    quiet: bool,
    notify: bool,
    notify_command: str | None,
    notify_to: tuple[str, ...],
    base_url: str | None,
    forget_missing: bool,
    output_format: str,
    archive: Path | None,
) -> None:
    """Locate every event in a folder of records.

    ARCHIVE is that folder. A later run works only on events that are new or have changed.

    \b
    Example:
      fltool batch --feeder feeders/ieee123 sample_records/ieee123-ground-fault --out results
      fltool batch --project fltool.toml --jobs 0 --quiet --notify
    """
    if project and (feeder or recorders):
        raise click.UsageError("a project file names its own feeders and recorders; leave out --feeder and --recorders")
    if notify_command is not None and not notify_command.strip():
        raise click.UsageError("--notify-command is blank; give a command, or leave the option out")
    if base_url is not None and not BASE_URL.fullmatch(base_url):
        raise click.UsageError(f"--base-url can't be used in a link; {BASE_URL_CURE}")
    if project:
        chosen = read_project(project)
    elif feeder:
        chosen = Project((FeederEntry("", feeder, recorders),))
    else:
        raise click.UsageError("give --feeder or --project")
    if calibration and len(chosen.feeders) > 1:
        raise click.UsageError(
            "--calibration applies to one feeder only; set 'calibration' for each feeder in the project file"
        )
    archive, out = archive or chosen.archive, out or chosen.out
    if not archive or not out:
        raise click.UsageError("give ARCHIVE and --out, or set 'archive' and 'out' in a project file")
    asked = click.get_current_context().get_parameter_source("method") is not ParameterSource.DEFAULT
    chosen = replace(
        chosen,
        feeders=tuple(
            replace(
                entry,
                method=method if asked else entry.method,
                settings=_changed(entry.settings, changes),
                calibration=calibration or entry.calibration,
                recalibrate=entry.recalibrate and not calibration,
                switches=switches or entry.switches,
                indicators=indicators or entry.indicators,
            )
            for entry in chosen.feeders
        ),
        reports=chosen.reports if reports is None else reports,
        imperial=chosen.imperial or imperial,
        notify=chosen.notify or notify,
        notify_command=notify_command or chosen.notify_command,
        notify_to={**chosen.notify_to, **_destinations(notify_to)},
        base_url=base_url or chosen.base_url,
        forget_missing=forget_missing,
    )

    defer_idle_imports()
    from fltool.archive.notify.channels import Channel, Command, Printed
    from fltool.archive.notify.services import services_of
    from fltool.archive.run.batch import Listener, run_batch
    from fltool.archive.run.workers import Workers

    as_json, forgotten = output_format == "json", []

    def show(text: str) -> None:
        click.echo(text, err=as_json)

    def forgot(row: dict[str, Any]) -> None:
        forgotten.append(row["event"])
        show(printable(f"Forgot {row['event']} ({row['status']}), which lacks {listing(row['missing_records'])}"))

    channels: list[Channel] = [Printed(lambda text: show(f"{text}\n"))] if chosen.notify else []
    if chosen.notify_command:
        folder = project.parent if project and not notify_command else None
        channels.append(Command(chosen.notify_command, folder, lambda line: click.echo(printable(line), err=True)))
    channels += [service for name, url in chosen.notify_to.items() for service in services_of(name, url)]
    with _progress_bar(shown=sys.stderr.isatty() and not quiet) as progress:
        listener = Listener(progress, lambda reason: warn([reason]), forgot, channels)
        summary = run_batch(chosen, archive, out, Workers(jobs, scheduler), listener, _calibrate)
    warn(_skipped(summary.skipped, out))
    total = sum(summary.statuses.values())
    if not total and not summary.waiting and not summary.failures:
        warn([f"{archive}: holds no records"])
    if summary.not_notified and (chosen.notify or not quiet):
        show(printable(f"No notification was sent for {summary.not_notified} older fault(s). See {out / 'index.html'}"))
    if as_json:
        counts = {"events": total, "statuses": summary.statuses, "new": summary.new, "waiting": summary.waiting}
        counts["skipped"] = summary.skipped
        history = {"kept": summary.retained, "forgotten": forgotten, "recalibrated": summary.recalibrated}
        click.echo(
            json.dumps(counts | history | {"track_record": summary.track_record and asdict(summary.track_record)})
        )
    elif not quiet:
        _print(summary, total, out, chosen.imperial)
    if summary.failures:
        warn(summary.failures[:-1])
        raise InputError(summary.failures[-1])


def _skipped(reasons: dict[str, str], out: Path) -> Iterator[str]:
    """Yield a line for each reason why files were skipped."""
    for reason in dict.fromkeys(reasons.values()):
        first, *others = (name for name, own in reasons.items() if own == reason)
        also = f"; so {'are' if others[1:] else 'is'} {listing(others, _MOST_NAMED)}" if others else ""
        where = f" ({out / 'index.html'} lists them all)" if len(others) > _MOST_NAMED else ""
        yield f"{first} is skipped, because {reason}{also}{where}"


def _print(summary: "Summary", total: int, out: Path, imperial: bool) -> None:
    print_table(("status", "events"), summary.statuses.items())
    print_line(f"{summary.new} event(s) new or updated, {total - summary.new} unchanged. Open {out / 'index.html'}")
    if summary.retained:
        print_line(f"{summary.retained} event(s) kept from earlier runs, because their records have left the archive.")
    if summary.waiting:
        print_line(f"Still being copied, and left for the next run: {listing(summary.waiting)}")
    for name, count in summary.recalibrated.items():
        done = (
            f"was recalibrated from {count} confirmed fault(s)"
            if count
            else "no longer has a calibration, because its confirmed faults do not show that one helps"
        )
        print_line(f"Feeder {name} {done}.")
    if summary.track_record:
        print_line(f"Track record: {summary.track_record.sentences(imperial)}")


def _calibrate(*arguments: Any) -> tuple[int, tuple[str, ...]]:
    from fltool.studies.calibration.study import calibrate_from_feedback

    site, results, entries, path, settings = arguments
    calibrated = calibrate_from_feedback(site, results, entries, path, settings, keep_doubtful=False)
    if calibrated.doubt:
        return 0, (*calibrated.warnings, f"no calibration is used yet, because {calibrated.doubt}")
    return len(calibrated.checks), calibrated.warnings


def _destinations(given: tuple[str, ...]) -> dict[str, str]:
    """Read the `--notify-to` options. An error never quotes them, since a URL may hold a password."""
    urls = dict(each.partition("=")[::2] for each in given)
    if len(urls) < len(given) or not all(
        DESTINATION_NAME.fullmatch(name) and url.strip() for name, url in urls.items()
    ):
        raise click.UsageError("each --notify-to needs its own name and a URL, as in --notify-to dispatch=URL")
    return urls


def _changed(settings: Settings, changes: tuple[str, ...]) -> Settings:
    """Apply the `--set` options to a feeder's settings."""
    try:
        return settings.updated(dict(change.partition("=")[::2] for change in changes), "--set")
    except InputError as error:
        raise click.UsageError(str(error)) from None


@contextmanager
def _progress_bar(shown: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that shows progress, given the stage, the count done and the total."""
    if not shown:
        yield lambda stage, count, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    # Rich's refresh thread is disabled, because workers are forked while the bar is shown.
    columns, drawn_s = (*Progress.get_default_columns(), MofNCompleteColumn()), 0.0
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("Looking for records", total=None)

        def show(stage: str, count: int, total: int) -> None:
            nonlocal drawn_s
            if count == 1:
                bar.reset(task, total=total, description=stage)
            if time.monotonic() - drawn_s > 0.1:
                bar.update(task, completed=count, refresh=True)
                drawn_s = time.monotonic()

        yield show

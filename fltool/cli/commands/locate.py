import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fltool.cli import options
from fltool.cli.startup import defer_idle_imports
from fltool.errors import InputError
from fltool.files.terminal import printable, warn
from fltool.locators import METHODS
from fltool.reports.text.result import print_comparison, print_result
from fltool.settings import Settings

if TYPE_CHECKING:
    from fltool.observe.current_report import CurrentReport
    from fltool.observe.step import Input
    from fltool.site import Site


@click.command("locate")
@options.optional_feeder
@options.recorders
@options.calibration
@click.option(
    "--method",
    type=click.Choice(["auto", "all", *METHODS]),
    default="auto",
    show_default=True,
    metavar="NAME",
    help="The locating method. `fltool methods` lists them, auto chooses the best for the records, and all compares them.",
)
@click.option(
    "--line-length",
    metavar="LENGTH",
    help="Without a model: the length of the line, as in 94km or 58.4mi, if the relay's settings do not give it.",
)
@click.option("--current", metavar="AMPS", help="The fault current that a relay reported, in place of records.")
@click.option(
    "--fault-type",
    metavar="TYPE",
    help="The faulted phases, as in BG, AB, CAG or ABC. --current needs it. With records, it declares that they "
    "show such a fault, even if they look like load.",
)
@click.option(
    "--recorder",
    metavar="NAME",
    help="With --current: the device that measured it. The default is the reference recorder.",
)
@click.option(
    "--operated", metavar="NAME", help="With --current: the fuse, recloser or breaker that cleared the fault."
)
@click.option("--indicators", type=options.PATH, help="A table of the fault indicators, and of which ones tripped.")
@click.option("--switches", type=options.PATH, help="A table of the switches whose state differed from the model's.")
@click.option(
    "--report", type=options.PATH, metavar="FILE", help="Also write an HTML page with a map, directions and waveforms."
)
@click.option("--details", is_flag=True, help="Also print the candidates, the evidence and every warning.")
@options.settings
@options.output_format
@options.imperial
@click.argument("records", nargs=-1, type=options.PATH, metavar="[RECORD]...")
def command(
    feeder: Path | None,
    recorders: Path | None,
    calibration: Path | None,
    method: str,
    line_length: str | None,
    current: str | None,
    fault_type: str | None,
    recorder: str | None,
    operated: str | None,
    indicators: Path | None,
    switches: Path | None,
    report: Path | None,
    details: bool,
    settings: Settings,
    output_format: str,
    imperial: bool,
    records: tuple[Path, ...],
) -> None:
    """Locate one fault from its records or its reported current.

    A RECORD is a .cfg, .cff, .zip, .cev, .eve, .pqd or .h5 file, or a table of waveforms or phasors. Give all the
    records of one event, or the folder that holds them. An SEL relay's record of a line needs no model, since it holds
    the line's settings.

    \b
    Examples:
      fltool locate --feeder feeders/ieee123 sample_records/ieee123-ground-fault/*.cfg
      fltool locate --feeder feeders/ieee123 sample_records/ieee123-ground-fault/*.cfg --method all
      fltool locate --feeder feeders/ieee34 --current 450 --fault-type BG
    """
    _check_call(records, current, fault_type, {"--recorder": recorder, "--operated": operated})
    if feeder is None and (current or recorders or calibration):
        raise click.UsageError("give --feeder or --project")
    if feeder and line_length:
        raise click.UsageError("--line-length is for a line without a model; correct the length in the model")
    defer_idle_imports()
    from fltool.comparison import compare
    from fltool.pipeline import analyse
    from fltool.site import read_site

    declared = fault_type and _fault_type(fault_type)
    inputs: Sequence[Input] = (
        records if current is None else [_current_report(current, str(declared), recorder, operated)]
    )
    site, inputs = (
        (read_site(feeder, recorders, calibration), inputs) if feeder else _from_settings(records, line_length)
    )
    analysis = analyse(
        site,
        inputs,
        "auto" if method == "all" else method,
        settings,
        fault_type=declared if current is None else None,
        indicators=indicators,
        switches=switches,
    )
    if report:
        from fltool.reports.pages.event import write_page

        write_page(analysis, settings, report, imperial)
    if method == "all":
        comparison = compare(analysis, settings)
        if output_format == "json":
            click.echo(json.dumps(comparison.to_dict(), allow_nan=False))
        else:
            print_comparison(
                comparison.reference, comparison.results, comparison.disagreements, imperial, analysis.site
            )
    elif output_format == "json":
        click.echo(analysis.result.to_json())
    else:
        print_result(analysis.result, imperial, analysis.site, details)
    says_all, reason = details or output_format == "json", analysis.result.reason or ""
    notes = analysis.result.notes
    warn(note.text for note in notes if says_all or (note.rank == "may_change_answer" and note.text not in reason))


def _from_settings(paths: tuple[Path, ...], line_length: str | None) -> "tuple[Site, Sequence[Input]]":
    """Read the records, and return the line that their settings describe with them."""
    from fltool.files.units import LENGTH_UNITS, METRES_PER_UNIT
    from fltool.observe.inputs import sort_inputs
    from fltool.site.from_settings import site_from_settings

    found = re.fullmatch(r"(\d{1,7}(?:\.\d+)?) *([a-z]+)", (line_length or "").strip().lower())
    if line_length and not (found and float(found[1]) and found[2] in LENGTH_UNITS):
        raise _BadValue(
            printable(f"--line-length is '{line_length}'; give a length with its unit, as in 94km or 58.4mi")
        )
    given = sort_inputs(paths)
    if given.tables:
        raise click.UsageError("give --feeder or --project")
    length_m = float(found[1]) * METRES_PER_UNIT[LENGTH_UNITS[found[2]]] if found else None
    return site_from_settings(given.records, length_m), given.records


def _check_call(
    records: tuple[Path, ...], current: str | None, fault_type: str | None, with_current: dict[str, str | None]
) -> None:
    """Require either records, or a current with its fault type. `with_current` holds the options that need a current."""
    if current is None and (given := [name for name, value in with_current.items() if value is not None]):
        raise click.UsageError(f"{given[0]} goes with --current; add the current, or remove {given[0]}")
    if current is None and not records:
        raise click.UsageError("Missing argument 'RECORD...'. Name the event's records, or give --current.")
    if current is not None and records:
        raise click.UsageError("give either records or --current; the records locate a fault far more closely")
    if current is not None and fault_type is None:
        raise click.UsageError("--current needs the faulted phases; add them, as in --fault-type BG")


class _BadValue(click.ClickException):
    """A wrong call that is shown as one line, without the usage."""

    exit_code = 2


def _fault_type(text: str) -> str:
    from fltool.observe.current_report import parse_fault_type

    try:
        return parse_fault_type(text)
    except InputError as error:
        raise _BadValue(printable(error)) from None


def _current_report(current: str, fault_type: str, recorder: str | None, operated: str | None) -> "CurrentReport":
    from fltool.observe.current_report import CurrentReport, parse_current_a

    try:
        return CurrentReport(parse_current_a(current), fault_type, recorder, operated)
    except InputError as error:
        raise _BadValue(printable(error)) from None

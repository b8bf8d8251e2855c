import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fltool.cli import options
from fltool.cli.project import entry_named
from fltool.errors import InputError
from fltool.files.terminal import print_line, print_table, warn

if TYPE_CHECKING:
    from fltool.archive.evaluate.metrics import Check, Figures, WireDistances

_MOST_FAILURES_SHOWN = 20
_RECALIBRATED = (
    "these answers were recalibrated from the same faults, so they look better than new answers will; "
    "the track record that `fltool batch` prints is free of that bias"
)


def _reject_nan(context: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
    """Reject 'nan', which Click's ranges accept. No error exceeds NaN, so every check would pass."""
    if value is not None and math.isnan(value):
        raise click.BadParameter("give a number")
    return value


@click.command("evaluate")
@click.option(
    "--truth", type=options.PATH, help="A table of confirmed locations, to use instead of those from `fltool confirm`."
)
@click.option("--baseline", type=options.PATH, help="The results of an earlier run.")
@click.option(
    "--feeder",
    type=options.PATH,
    help="The model on which errors are measured. The default is the one that the run used.",
)
@click.option("--project", type=options.PATH, help="A project file, which names the results and the models.")
@click.option(
    "--tolerance-m",
    type=click.FloatRange(0),
    callback=_reject_nan,
    help="How many metres an answer may be from the true location (default 100), or from the earlier run's (default 1).",
)
@click.option(
    "--allow-failures",
    type=click.FloatRange(0, 1),
    default=0.0,
    callback=_reject_nan,
    help="The share of events that may fail (default 0).",
)
@click.option(
    "--min-coverage",
    type=click.FloatRange(0, 1),
    callback=_reject_nan,
    help="The share of faults that the search zone must contain.",
)
@click.option("--junit", type=options.PATH, help="Write each check to this file, as JUnit XML.")
@options.output_format
@click.argument("results", type=options.PATH, required=False)
def command(
    truth: Path | None,
    baseline: Path | None,
    feeder: Path | None,
    project: Path | None,
    tolerance_m: float | None,
    allow_failures: float,
    min_coverage: float | None,
    junit: Path | None,
    output_format: str,
    results: Path | None,
) -> None:
    """Check results against confirmed faults or an earlier run.

    RESULTS is the folder that `fltool batch` wrote. The exit status is 1 if the check fails.

    With neither --truth nor --baseline, the locations are those that `fltool confirm` recorded. With both, an event fails
    only if it is further from the truth than it was.

    \b
    Example:
      fltool evaluate results --truth truth.csv --tolerance-m 150 --junit evaluate.xml
    """
    models = {}
    if project:
        from fltool.archive.project import read_project

        chosen = read_project(project)
        feeder = feeder and entry_named(chosen, project, str(feeder)).model
        results, models = results or chosen.out, {entry.name: entry.model for entry in chosen.feeders}
    if not results:
        raise click.UsageError("give RESULTS, or a project file that sets 'out'")
    from fltool.archive.evaluate.junit import write_junit
    from fltool.archive.evaluate.metrics import WireDistances, figures, gates
    from fltool.archive.evaluate.truth import results_file

    distances = WireDistances(results_file(results), feeder, models)
    checks = _checks(
        results, truth, baseline, distances, (1.0 if baseline else 100.0) if tolerance_m is None else tolerance_m
    )
    methods = sorted({check.method for check in checks})
    by_method = [figures(method, [check for check in checks if check.method == method]) for method in methods]
    overall = figures("all", checks)
    verdicts = gates(overall, allow_failures, min_coverage)
    regressions = [verdict.failure for verdict in verdicts if verdict.failure]
    if junit:
        write_junit(checks, verdicts, junit)
    if output_format == "json":
        events = [asdict(check) | ({"error_m": None} if check.error_m == math.inf else {}) for check in checks]
        summary = {"passed": not regressions, "regressions": regressions, "overall": asdict(overall)}
        click.echo(json.dumps({**summary, "methods": [asdict(row) for row in by_method], "events": events}))
    else:
        _print(
            [*by_method, overall] if len(by_method) > 1 else by_method,
            checks,
            "move" if baseline and not truth else "error",
        )
        print_line(f"Regression: {'; and '.join(regressions)}." if regressions else "Passed.", "bold")
    if regressions:
        raise SystemExit(1)


def _checks(
    results: Path, truth: Path | None, baseline: Path | None, distances: "WireDistances", tolerance_m: float
) -> list["Check"]:
    """Check each event against the truth, the baseline, or both."""
    from fltool.archive.evaluate.metrics import against_baseline, against_confirmed, against_truth, no_worse
    from fltool.archive.evaluate.truth import read_answers, results_file, truth_table
    from fltool.archive.project import CALIBRATIONS

    answers = list(read_answers(results))
    if not truth and not baseline:
        if not any(answer.confirmed for answer in answers):
            raise click.UsageError(
                "no fault in these results is confirmed; use `fltool confirm`, or give --truth or --baseline"
            )
        checks, warnings = against_confirmed(answers, distances, tolerance_m)
        if not checks:
            raise InputError(warnings[0])
        warn(warnings)
        if any((results_file(results).parent / CALIBRATIONS).glob("*.json")):
            warn([_RECALIBRATED])
        return checks
    earlier = list(read_answers(baseline)) if baseline else []
    if baseline and all(answer.status == "error" for answer in earlier):
        raise InputError(f"{baseline}: holds no event to compare with; give the results of a run that found some")
    if not truth:
        return list(against_baseline(answers, earlier, distances, tolerance_m))
    truths = truth_table(truth)
    warn(truths.warnings)
    checks = against_truth(answers, truths, distances, tolerance_m)
    return (
        list(no_worse(checks, against_truth(earlier, truths, distances, tolerance_m), tolerance_m))
        if earlier
        else checks
    )


def _print(rows: list["Figures"], checks: list["Check"], measure: str) -> None:
    def metres(value: float | None) -> str | None:
        return None if value is None else f"{value:,.1f} m"

    def percent(value: float | None) -> str | None:
        return None if value is None else f"{value:.0%}"

    # A column for each method keeps the table narrow enough for a log.
    names = ("events", "faults located", f"median {measure}", "90th percentile", "worst", "coverage", "median zone")
    columns = (
        (
            row.events,
            f"{row.located} of {row.faults}",
            *map(metres, (row.median_error_m, row.p90_error_m, row.worst_error_m)),
            percent(row.zone_coverage),
            metres(row.median_zone_m),
            percent(row.type_right),
            row.failures,
        )
        for row in rows
    )
    print_table(
        ("method", *(row.method for row in rows)), zip((*names, "type right", "failures"), *columns, strict=True)
    )
    print_line()
    failed = [check for check in checks if check.failure]
    for check in failed[:_MOST_FAILURES_SHOWN]:
        print_line(f"{check.name}: {check.failure}")
    if len(failed) > _MOST_FAILURES_SHOWN:
        print_line(f"and {len(failed) - _MOST_FAILURES_SHOWN} more, which --format json and --junit list")

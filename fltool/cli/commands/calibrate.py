import json
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

import click

from fltool.cli import options
from fltool.cli.project import chosen
from fltool.errors import InputError
from fltool.files.terminal import distance, print_line, print_table, warn
from fltool.settings import Settings

if TYPE_CHECKING:
    from fltool.studies.calibration.study import Calibrated


@click.command("calibrate")
@options.feeder
@options.recorders
@click.option(
    "--confirmed",
    type=options.PATH,
    help="The confirmed faults: a table of records and fault locations, or the folder of results that `fltool confirm` used.",
)
@click.option("--out", type=options.PATH, required=True, metavar="FILE", help="The calibration file to write.")
@options.settings
@options.output_format
@options.imperial
@click.argument("archive", type=options.PATH, required=False)
def command(
    feeder: Path,
    recorders: Path | None,
    confirmed: Path | None,
    out: Path,
    settings: Settings,
    output_format: str,
    imperial: bool,
    archive: Path | None,
) -> None:
    """Learn a model's errors from confirmed faults.

    The faults are those that `fltool confirm` recorded in a folder of results, or those of a table with their records in
    ARCHIVE. The model is not changed. Give the file to `locate` or `batch` with --calibration.

    \b
    Examples:
      fltool calibrate --project fltool.toml --feeder north --out north.json
      fltool calibrate --feeder feeders/ieee34 results --out calibration.json
      fltool calibrate --feeder feeders/ieee34 archive --confirmed confirmed.csv --out calibration.json
    """
    from fltool.archive.run.output_folder import OutputFolder
    from fltool.site import read_site
    from fltool.studies.calibration.study import calibrate, calibrate_from_feedback

    project, entry = chosen() or (None, None)
    if confirmed and not confirmed.is_dir():
        if not (archive := archive or (project.archive if project else None)):
            raise click.UsageError("a table of confirmed faults needs ARCHIVE, the folder that has their records")
        calibrated = calibrate(read_site(feeder, recorders), archive, confirmed, out, settings)
    else:
        is_results = archive and (archive / "results.jsonl").is_file()
        if not (results := confirmed or (archive if is_results else project.out if project else None)):
            raise click.UsageError(
                "give the folder of results in which faults are confirmed, or --project, or --confirmed"
            )
        folder = OutputFolder(results, project)
        warn(folder.check())
        name = entry.name if entry else folder.feeder_with_model(feeder)
        if not (entries := [each for each in folder.entries() if each.confirmed and each.feeder == name]):
            raise InputError(f"{results}: no fault of feeder '{name}' is confirmed; use `fltool confirm` first")
        calibrated = calibrate_from_feedback(read_site(feeder, recorders), results, entries, out, settings)
    if output_format == "json":
        click.echo(json.dumps(calibrated.to_dict(), allow_nan=False))
    else:
        _print(calibrated, imperial)
    warn(calibrated.warnings)


def _print(calibrated: "Calibrated", imperial: bool) -> None:
    def shown(length_m: float | None) -> str | None:
        return None if length_m is None else distance(length_m, imperial)

    checks = calibrated.checks
    print_line(
        f"Learnt from {len(checks)} confirmed fault(s), whose current flowed through {shown(calibrated.tested_m)} of "
        f"{shown(calibrated.searched_m)} of line. Written to {calibrated.path}",
        "bold",
    )
    for finding in calibrated.findings or [
        "None of the model's errors stands out, so their combined effect is corrected"
    ]:
        print_line(f"- {finding}.")
    print_line()
    lengths_m = [(check.before_m, check.after_m, check.zone_before_m, check.zone_after_m) for check in checks]
    rows = [(check.record, *map(shown, own)) for check, own in zip(checks, lengths_m, strict=True)]
    medians = (shown(_median(column)) for column in zip(*lengths_m, strict=True))
    print_table(("record", "error before", "after", "zone before", "after"), [*rows, ("median", *medians)])
    print_line()
    if len(checks) > 1:
        before, after = (
            sum(check.in_zone_before for check in checks),
            sum(bool(check.in_zone_after) for check in checks),
        )
        print_line(
            f"As a check, each fault was located with a calibration from the others. "
            f"The search zone contained {before} of {len(checks)} without it, and {after} with it."
        )
    if calibrated.doubt:
        print_line(
            f"Do not rely on this calibration yet, because {calibrated.doubt}. Its answers carry a warning.", "bold"
        )


def _median(lengths_m: Sequence[float | None]) -> float | None:
    known = [length_m for length_m in lengths_m if length_m is not None]
    return median(known) if known else None

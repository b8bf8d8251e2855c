from pathlib import Path
from typing import TYPE_CHECKING

import click

from fltool.cli import options
from fltool.cli.feedback import folder_options, open_folder, show_changes, store_one
from fltool.cli.planning import Number
from fltool.errors import InputError
from fltool.files.terminal import print_line, warn

if TYPE_CHECKING:
    from fltool.archive.run.output_folder import OutputFolder

_PLACES = "--structure, --bus, --line with --fraction, --distance, or --latitude with --longitude"


@click.command("confirm")
@click.argument("event", required=False)
@folder_options
@click.option("--structure", metavar="NAME", help="The fault was at this pole, tower or manhole of structures.csv.")
@click.option("--bus", metavar="NAME", help="The fault was at this bus of the model.")
@click.option("--line", metavar="NAME", help="The fault was on this line of the model. Add --fraction or --distance.")
@click.option("--fraction", type=Number(0, 1), help="How far along the line, from 0 at its bus1 to 1 at its bus2.")
@click.option(
    "--distance",
    metavar="LENGTH",
    help="The distance along the wires from the reference recorder, as in 2.3mi or '850 m'.",
)
@click.option(
    "--latitude", "--lat", type=Number(-90, 90), help="The fault's latitude, in decimal degrees. South is negative."
)
@click.option(
    "--longitude", "--lon", type=Number(-180, 180), help="The fault's longitude, in decimal degrees. West is negative."
)
@click.option("--cause", metavar="TEXT", help="What caused the fault, as in 'tree contact'.")
@click.option("--note", metavar="TEXT", help="Anything else that should be kept with the event.")
@click.option("--undo", is_flag=True, help="Withdraw the event's confirmation.")
@click.option(
    "--import", "source", type=options.PATH, metavar="TABLE", help="Confirm or dismiss each event in a table."
)
@click.option("--export", type=options.PATH, metavar="FILE", help="Write all confirmations and dismissals as CSV.")
def command(
    event: str | None,
    out: Path | None,
    project: Path | None,
    feeder: str | None,
    structure: str | None,
    bus: str | None,
    line: str | None,
    fraction: float | None,
    distance: str | None,
    latitude: float | None,
    longitude: float | None,
    cause: str | None,
    note: str | None,
    undo: bool,
    source: Path | None,
    export: Path | None,
) -> None:
    """Record where a crew found a fault.

    EVENT is the event's name, the name of one of its records, or its time. Run the command again to correct the entry.

    \b
    Examples:
      fltool confirm "2026-05-14 09:30" --out results --structure P-1017 --cause "tree contact"
      fltool confirm --out results --import outages.csv
    """
    from fltool.archive.feedback.places import Place, length_m

    distance_m = None if distance is None else length_m(distance)
    if distance is not None and distance_m is None:
        raise click.UsageError(
            f"--distance is '{distance}'; give a number without commas and a unit, as in 2.3mi or 850m"
        )
    place = Place(structure, bus, line, fraction, distance_m, latitude, longitude)
    has_details = place != Place() or cause is not None or note is not None
    if source or export:
        if event or has_details or undo or feeder or (source and export):
            raise click.UsageError(
                "--import and --export each work on a whole table; give only --out or --project with one"
            )
    elif not event:
        raise click.UsageError("give EVENT, or --import or --export")
    elif undo == has_details:
        raise click.UsageError(f"give either --undo, or the place: {_PLACES}")
    elif place != Place() and not place.is_one_form():
        raise click.UsageError(f"give the place in one way: {_PLACES}")
    folder = open_folder(out, project)
    from fltool.archive.feedback.changes import Remark, Undo, confirmation
    from fltool.archive.feedback.table import export_feedback
    from fltool.reports.pages.feedback import confirmation_text

    if export:
        print_line(f"Wrote {export_feedback(folder.feedback(), export)} event(s) to {export}")
    elif source:
        _import(folder, source)
    elif undo:
        entry = store_one(folder, Undo(folder.marked(str(event), feeder, "confirmed"), "confirmed"))
        print_line(f"Event {entry.event} of feeder {entry.feeder} is no longer confirmed.")
        show_changes(folder)
    else:
        row = folder.events.find(str(event), feeder, near=True)
        change = (
            confirmation(row, folder.site(row["feeder"]), place, cause, note)
            if place.forms()
            else Remark(row, cause, note)
        )
        entry = store_one(folder, change)
        print_line(f"Event {entry.event} of feeder {entry.feeder} is confirmed.", "bold")
        print_line(confirmation_text(entry.confirmed or {}, folder.imperial))
        _print_track_record(folder)
        show_changes(folder)


def _import(folder: "OutputFolder", table: Path) -> None:
    """Store the rows that can be used, and report each of the others."""
    from fltool.archive.feedback.table import read_changes

    changes, problems, warnings = read_changes(table, folder.events, folder.site)
    stored = 0
    for row, outcome in zip(changes.values(), folder.store(list(changes)), strict=True):
        if isinstance(outcome, InputError):
            problems.append(str(row.error(str(outcome))))
        else:
            stored += 1
            done = f"confirmed at {outcome.confirmed['reported']}" if outcome.confirmed else "dismissed"
            print_line(
                f"{row.place[0].upper()}{row.place[1:]}: event {outcome.event} of feeder {outcome.feeder} is {done}."
            )
    warn([*warnings, *problems])
    if stored:
        _print_track_record(folder)
        show_changes(folder)
    if problems:
        raise InputError(
            f"{table}: {stored} row(s) were stored, and the others were skipped; correct those, and import it again"
        )


def _print_track_record(folder: "OutputFolder") -> None:
    from fltool.archive.feedback.scoring import track_record

    if record := track_record(entry.confirmed for entry in folder.feedback()):
        print_line(f"Track record: {record.sentences(folder.imperial)}")

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fltool.cli import options
from fltool.cli.feedback import folder_options, open_folder, show_changes, store_all
from fltool.cli.planning import Number
from fltool.cli.startup import defer_idle_imports
from fltool.errors import InputError
from fltool.files.terminal import print_line, warn

if TYPE_CHECKING:
    from fltool.archive.feedback.storage import Entry
    from fltool.archive.run.output_folder import OutputFolder
    from fltool.site import Site

_NOT_FOUND = "marked as patrolled, with nothing found"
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
@click.option("--not-found", is_flag=True, help="The crew patrolled the search zone and found nothing.")
@click.option("--cause", metavar="TEXT", help="What caused the fault, as in 'tree contact'.")
@click.option("--note", metavar="TEXT", help="Anything else that should be kept with the event.")
@click.option("--undo", is_flag=True, help="Withdraw the crew's report on the event.")
@click.option(
    "--import", "source", type=options.PATH, metavar="TABLE", help="Confirm or dismiss each event in a table."
)
@click.option("--export", type=options.PATH, metavar="FILE", help="Write all confirmations and dismissals as CSV.")
@click.option(
    "--recover", is_flag=True, help="Copy the entries that an old feedback.sqlite lacks back from the results."
)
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
    not_found: bool,
    cause: str | None,
    note: str | None,
    undo: bool,
    source: Path | None,
    export: Path | None,
    recover: bool,
) -> None:
    """Record where a crew found a fault, or that it found nothing.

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
    has_details = place != Place() or not_found or cause is not None or note is not None
    if whole := sum(map(bool, (source, export, recover))):
        if event or has_details or undo or feeder or whole > 1:
            raise click.UsageError(
                "--import, --export and --recover each work on all events; give only --out or --project with one"
            )
    elif not event:
        raise click.UsageError("give EVENT, or --import or --export")
    elif undo == has_details or (not_found and place != Place()):
        raise click.UsageError(f"give either --undo, --not-found, or the place: {_PLACES}")
    elif place != Place() and not place.is_one_form():
        raise click.UsageError(f"give the place in one way: {_PLACES}")
    defer_idle_imports()
    folder = open_folder(out, project, checked=not recover)
    from fltool.archive.feedback.changes import NotFound, Remark, Undo, confirmation
    from fltool.archive.feedback.exchange import export_entries

    if export:
        print_line(f"Wrote {export_entries(folder.entries(), folder.events, export)} event(s) to {export}")
        return
    if source:
        _import(folder, source)
        return
    if recover:
        print_line(f"Recovered the reports on {len(folder.recover())} event(s) from the results.")
    elif undo:
        fields = ("confirmed", "not_found")
        (entry,) = store_all(folder, Undo(folder.marked(str(event), feeder, fields), fields))
        print_line(f"Event {entry.event} of feeder {entry.feeder} no longer has a crew's report.")
    else:
        row = folder.events.find(str(event), feeder, near=True)
        if place.forms():
            (entry,) = store_all(folder, confirmation(row, folder.site_of(row), place, cause, note))
        else:
            (entry,) = store_all(folder, (NotFound if not_found else Remark)(row, cause, note))
        _print_entry(entry, folder.site_of(row) if place.forms() else None, folder.imperial)
        _print_track_record(folder)
    show_changes(folder)


def _print_entry(entry: "Entry", site: "Site | None", imperial: bool) -> None:
    from fltool.reports.pages.feedback import confirmation_text, names_as_written

    feeder = site.feeder.spellings.of("circuit", entry.feeder) if site else entry.feeder
    print_line(f"Event {entry.event} of feeder {feeder} is {'confirmed' if entry.confirmed else _NOT_FOUND}.", "bold")
    if entry.confirmed:
        print_line(
            confirmation_text(entry.confirmed, names_as_written(site, entry.confirmed) if site else None, imperial)
        )


def _import(folder: "OutputFolder", table: Path) -> None:
    """Store the rows that can be used, and report each of the others."""
    from fltool.archive.feedback.exchange import read_changes
    from fltool.reports.pages.feedback import as_reported

    changes, problems, warnings = read_changes(table, folder.events, folder.site_of)
    stored = 0
    for row, outcome in zip(changes.values(), folder.store(list(changes), all_or_none=False), strict=True):
        if isinstance(outcome, InputError):
            problems.append(str(row.error(str(outcome))))
        else:
            stored += 1
            done = "dismissed" if outcome.dismissed else _NOT_FOUND
            if outcome.confirmed:
                done = f"confirmed at {as_reported(outcome.confirmed, folder.imperial)}"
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

    if record := track_record(entry.reports for entry in folder.entries()):
        print_line(f"Track record: {record.sentences(folder.imperial)}")

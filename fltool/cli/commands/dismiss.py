from pathlib import Path

import click

from fltool.cli.feedback import folder_options, open_folder, show_changes, store_all
from fltool.files.terminal import print_line


@click.command("dismiss")
@click.argument("events", metavar="EVENT...", nargs=-1, required=True)
@folder_options
@click.option("--why", metavar="TEXT", help="Why the event does not count, as in 'relay test'.")
@click.option("--undo", is_flag=True, help="Count the events again.")
def command(
    events: tuple[str, ...], out: Path | None, project: Path | None, feeder: str | None, why: str | None, undo: bool
) -> None:
    """Mark events that should not count, such as relay tests.

    They are taken out of the lists, the statistics and the notifications. Their results and pages are kept.

    Each EVENT is an event's name, the name of one of its records, or its time. If one of them is refused, nothing is
    stored.

    \b
    Example:
      fltool dismiss "2026-05-14 09:30" "2026-05-14 09:42" --out results --why "relay test"
    """
    if undo == bool(why and why.strip()):
        raise click.UsageError("give either --why with a reason, or --undo")
    folder = open_folder(out, project)
    from fltool.archive.feedback.changes import Dismissal, Undo

    found = (
        folder.marked(name, feeder, ["dismissed"]) if undo else folder.events.find(name, feeder) for name in events
    )
    rows = {row["event_id"]: row for row in found}.values()
    changes = [Undo(row, ("dismissed",)) if undo else Dismissal(row, why or "") for row in rows]
    for entry in store_all(folder, *changes):
        print_line(f"Event {entry.event} of feeder {entry.feeder} {'counts again' if undo else 'is dismissed'}.")
    show_changes(folder)

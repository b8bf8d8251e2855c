import json
from pathlib import Path

import click

from fltool.cli import options
from fltool.files.terminal import print_table, warn
from fltool.locators import METHODS


@click.command("methods")
@options.optional_feeder
@options.recorders
@options.output_format
@click.argument("records", nargs=-1, type=options.PATH, metavar="[RECORD]...")
def command(feeder: Path | None, recorders: Path | None, output_format: str, records: tuple[Path, ...]) -> None:
    """List the locating methods and what each needs.

    Given a feeder and an event's records, it also says which methods apply to them, and why the others do not.

    \b
    Examples:
      fltool methods
      fltool methods --feeder feeders/ieee123 sample_records/ieee123-ground-fault/*.cfg
    """
    if bool(feeder) != bool(records) or (recorders and not feeder):
        raise click.UsageError("give --feeder or --project together with an event's records, or give neither")
    obstacles: dict[str, str | None] = {}
    if feeder:
        from fltool import comparison
        from fltool.pipeline import measured_event
        from fltool.report.wording import Wording
        from fltool.site import read_site

        event = measured_event(read_site(feeder, recorders), records)
        obstacles = comparison.obstacles(event)
        warn([note.text for note in Wording(event.turns_acb).result_notes(event.notes)])
    if output_format == "json":
        rows = [
            {
                "name": name,
                "summary": method.summary,
                "needs": method.needs,
                "applies": obstacles[name] is None if feeder else None,
                "reason": obstacles.get(name),
            }
            for name, method in METHODS.items()
        ]
        click.echo(json.dumps({"schema": 1, "methods": rows}))
    elif feeder:
        verdicts = {name: f"no: {why}" if why else "yes" for name, why in obstacles.items()}
        print_table(("method", "needs", "applies"), ((m.name, m.needs, verdicts[m.name]) for m in METHODS.values()))
    else:
        print_table(("method", "what it is", "needs"), ((m.name, m.summary, m.needs) for m in METHODS.values()))

import json
from collections import Counter
from pathlib import Path

import click

from fltool.cli import options
from fltool.reports.text import print_table
from fltool.settings import Settings


@click.command("batch")
@options.feeder
@options.recorders
@options.method
@options.settings
@options.output_format
@click.option("--out", type=options.PATH, required=True, help="The folder for results.jsonl.")
@click.argument("archive", type=options.PATH)
def command(
    feeder: Path, recorders: Path | None, method: str, settings: Settings, output_format: str, out: Path, archive: Path
) -> None:
    """Locate every event under ARCHIVE.

    \b
    Example:
      fltool batch --feeder feeders/ieee123 sample_records/ieee123-ground-fault --out results
    """
    from fltool.archive.batch import locate_archive
    from fltool.site import read_site

    results = list(locate_archive(read_site(feeder, recorders), archive, method, settings))
    out.mkdir(parents=True, exist_ok=True)
    (out / "results.jsonl").write_text("".join(f"{result.to_json()}\n" for result in results), encoding="utf-8")
    counts = Counter(result.status for result in results)
    if output_format == "json":
        click.echo(json.dumps({"events": len(results), "statuses": counts}))
    else:
        print_table(("status", "events"), counts.items())

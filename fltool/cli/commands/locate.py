from pathlib import Path

import click

from fltool.cli import options
from fltool.reports.terminal import print_result
from fltool.reports.text import warn
from fltool.settings import Settings


@click.command("locate")
@options.feeder
@options.recorders
@options.method
@options.settings
@options.output_format
@options.imperial
@click.argument("records", nargs=-1, required=True, type=options.PATH, metavar="RECORD...")
def command(
    feeder: Path,
    recorders: Path | None,
    method: str,
    settings: Settings,
    output_format: str,
    imperial: bool,
    records: tuple[Path, ...],
) -> None:
    """Locate one event from all of its records.

    \b
    Example:
      fltool locate --feeder feeders/ieee123 sample_records/ieee123-ground-fault/*.cfg
    """
    from fltool.pipeline import locate
    from fltool.site import read_site

    result = locate(read_site(feeder, recorders), records, method, settings)
    if output_format == "json":
        click.echo(result.to_json())
    else:
        print_result(result, imperial)
    warn(result.warnings)

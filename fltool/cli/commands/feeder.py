import json
from pathlib import Path

import click

from fltool.cli import options
from fltool.text import print_table, warn


@click.command("feeder")
@click.argument("model", type=options.PATH, required=False, metavar="PATH")
@click.option("--feeder", type=options.PATH, help="PATH, given as the other commands take it.")
@options.recorders
@click.option("--export", type=options.PATH, metavar="DIR", help="Write the model as CSV tables into this new folder.")
@options.output_format
def command(
    model: Path | None, feeder: Path | None, recorders: Path | None, export: Path | None, output_format: str
) -> None:
    """Check and summarise a model with its recorders, or export it as tables.

    \b
    Example:
      fltool feeder feeders/ieee34 --export my-tables
    """
    path = model or feeder
    if path is None or (model and feeder):
        raise click.UsageError("give one model: an OpenDSS file, or a folder of tables")
    from fltool.network.summary import summarise
    from fltool.site import read_site

    site = read_site(path, recorders)
    summary = summarise(site.feeder) | {
        "recorders": [recorder.name for recorder in site.recorders if site.recorders_path]
    }
    if export:
        import shutil

        from fltool.network.export import export_tables
        from fltool.network.script import find_file

        summary["warnings"] += export_tables(path, export)
        for name, table in (
            ("recorders.csv", site.recorders_path),
            ("wave_speeds.csv", find_file(site.folder, "wave_speeds.csv")),
        ):
            if table and table.exists():
                shutil.copyfile(table, export / name)
    if output_format == "json":
        click.echo(json.dumps(summary))
    else:
        shown = {
            name: ", ".join(map(str, value)) if isinstance(value, list) else value for name, value in summary.items()
        }
        print_table(("", ""), ((name.replace("_", " "), value) for name, value in shown.items() if name != "warnings"))
    warn(summary["warnings"])

import os
import sys
from pathlib import Path
from typing import Any

import click

from fltool.cli import options, record_options
from fltool.errors import InputError, listing
from fltool.files.terminal import printable


@click.command("view")
@click.argument("records", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="The page to write. By default it is RECORD-waveforms.html, in the current folder.",
)
@click.option("--open/--no-open", "opens", default=True, help="Open the page, if there is a desktop with a browser.")
@click.option(
    "--detail-at",
    "detail_at_s",
    type=float,
    metavar="SECONDS",
    help="In a very long record, keep every sample around this time from its start. By default they are kept around the fault.",
)
@click.option(
    "--feeder",
    type=options.PATH,
    help="Locate the fault on this model, and draw the line and the fault in the impedance plane.",
)
@options.recorders
@record_options.picks
@record_options.reading
def command(
    records: tuple[Path, ...],
    out: Path | None,
    opens: bool,
    detail_at_s: float | None,
    feeder: Path | None,
    recorders: Path | None,
    picks: dict[str, str],
    **reading: Any,
) -> None:
    """Show records in an interactive waveform viewer.

    The viewer is one HTML file that works offline. Several records are aligned on one time axis. No model is needed.

    \b
    Example:
      fltool view sample_records/ieee123-ground-fault/*.cfg
    """
    if recorders and not feeder:
        raise click.UsageError("--recorders goes with --feeder; add the model, or remove --recorders")
    if feeder and picks:
        raise click.UsageError("with --feeder, the channels are chosen in recorders.csv; remove --pick")
    from fltool.files.writing import replacing
    from fltool.records.read import record_files
    from fltool.reports.viewer.page import render_one_file
    from fltool.reports.viewer.sources import source_of_inspection, sources_of_analysis
    from fltool.signals.inspection import inspect_record

    out = out or Path(f"{records[0].stem}-waveforms.html")
    inputs = (file for record in records if record.is_file() for file in record_files(record))
    if out.is_file() and any(file.is_file() and out.samefile(file) for file in inputs):
        raise InputError(f"{out}: this is one of the records; give --out another name, such as waveforms.html")
    read = list(record_options.read(records, **reading))
    if feeder:
        from fltool.pipeline import analyse
        from fltool.site import read_site

        sources = sources_of_analysis(analyse(read_site(feeder, recorders), read))
    else:
        sources = [source_of_inspection(inspect_record(each, picks)) for each in read]
    page = render_one_file(listing(record.name for record in records), sources, detail_at_s)
    with replacing(out) as file:
        file.write(page)
    # The page itself may be going to the standard output.
    click.echo(printable(f"Wrote {out}"), err=True)
    if opens and out.is_file() and _has_desktop():
        import webbrowser

        webbrowser.open(out.resolve().as_uri())


def _has_desktop() -> bool:
    """Return whether a window can be opened. Otherwise `webbrowser` would start a text browser in the terminal."""
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))

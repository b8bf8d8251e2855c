"""Assemble the two scripts that a viewer runs: the plotting library, and the viewer's own."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fltool.errors import InputError
from fltool.files.writing import replacing
from fltool.reports.pages.scripts import own_script

SCRIPT_NAMES = ("bokeh.js", "viewer.js")  # in the order in which they run

_STATIC = Path(__file__).parent / "static"
_PARTS = (
    *("format", "fitting", "samples", "view", "plots", "panels", "records"),
    *("ruler", "gestures", "phasors", "impedance", "harmonics", "analysis"),
    *("sequence", "chooser", "export", "main"),
)


@cache
def script_texts() -> tuple[str, str]:
    """Return the scripts in the order of SCRIPT_NAMES."""
    # Bokeh is not imported, because that is slow and only its JavaScript is needed.
    package = find_spec("bokeh")
    if package is None or package.origin is None:
        raise InputError("the waveform viewer needs the package bokeh; install it with `pip install bokeh`")
    folder = Path(package.origin).parent / "server/static/js"
    library = "\n".join((folder / name).read_text("utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js"))
    # The markup and the style are in the script, so that they match it even in an archive's oldest pages.
    texts = {name: (_STATIC / name).read_text("utf-8") for name in ("layout.html", "viewer.css")}
    return library, own_script([_STATIC / f"{name}.js" for name in _PARTS], TEXTS=texts)


def write_scripts(folder: Path) -> None:
    """Put the scripts beside an archive's viewers, unless they are there already and up to date."""
    for name, text in zip(SCRIPT_NAMES, script_texts(), strict=True):
        if not (folder / name).is_file() or (folder / name).read_bytes() != text.encode():
            with replacing(folder / name) as file:
                file.write(text)

"""Render a viewer as one file, or as a small page that shares its scripts with the rest of an archive."""

from collections.abc import Sequence

from jinja2.utils import htmlsafe_json_dumps

from fltool.reports.pages.environment import template
from fltool.reports.pages.scripts import inline_script
from fltool.reports.viewer.assets import SCRIPT_NAMES, script_texts
from fltool.reports.viewer.content import Limits, viewer_content
from fltool.reports.viewer.sources import Source

Links = Sequence[tuple[str, str]]  # each is a text and an address

# The samples take about 11 MB in one file, and about 270 kB in an archive's page.
_ONE_FILE = Limits(values=4_000_000, digital_changes=200_000, text_characters=1_000_000, keeps_every_channel=True)
_IN_ARCHIVE = Limits(values=100_000, digital_changes=2_000, text_characters=30_000, keeps_every_channel=False)


def render_one_file(title: str, sources: Sequence[Source], detail_at_s: float | None = None) -> str:
    """Return a viewer that needs no other file."""
    inline = [inline_script(text) for text in script_texts()]
    return _render(title, (), viewer_content(sources, _ONE_FILE, detail_at_s), inline=inline)


def render_for_archive(title: str, sources: Sequence[Source], links: Links) -> str:
    """Return a viewer that loads its scripts from its own folder."""
    if not sources:
        return render_problem(title, "this event has no waveforms", links)
    return _render(title, links, viewer_content(sources, _IN_ARCHIVE), beside=SCRIPT_NAMES)


def render_problem(title: str, problem: str, links: Links) -> str:
    """Return a page that takes the place of a viewer, and says why there is none."""
    return _render(title, links, None, problem=problem)


def _render(title: str, links: Links, content: object, **parts: object) -> str:
    """Fill the template. The data is escaped, so that a name in it cannot end its script element."""
    data = htmlsafe_json_dumps(content, separators=(",", ":"))
    parts = {"inline": (), "beside": (), "problem": None} | parts
    return template("viewer.html").render(title=title, links=links, content=data, **parts)

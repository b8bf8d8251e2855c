"""Show on an event's page that its fault was confirmed or not found, or that the event was dismissed.

The text goes into the finished page, because a page cannot be drawn again once its records have left the archive.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fltool.files.terminal import distance
from fltool.files.writing import replacing
from fltool.reports.pages.environment import template
from fltool.site import Site

_SHOWN = re.compile(r'<aside id="feedback".*?</aside>', re.DOTALL)
_BODY = re.compile(r"<body[^>]*>")


def names_as_written(site: Site, confirmed: Mapping[str, Any]) -> dict[str, str]:
    """Return a confirmed place's line and buses in the letter case of the model."""
    return {name: site.feeder.spellings.of(name.rstrip("12"), confirmed[name]) for name in ("line", "bus1", "bus2")}


def as_reported(confirmed: Mapping[str, Any], imperial: bool) -> str:
    """Return the place in the form in which it was given. A distance is stored in metres."""
    reported: str = confirmed["reported"]
    return re.sub(r"^(\d+) m(?= from)", lambda found: distance(float(found[1]), imperial), reported)


def confirmation_text(confirmed: Mapping[str, Any], names: Mapping[str, str] | None, imperial: bool) -> str:
    """Say where a fault was found, and how far that is from the answer that was given before it was confirmed."""
    text = "The fault was found on line {line}, {fraction:.0%} of the way from bus {bus1} to bus {bus2}"
    text = text.format_map({**confirmed, **(names or {})})
    text += "." if confirmed["reported"].startswith("line ") else f" ({as_reported(confirmed, imperial)})."
    if not confirmed.get("in_model", True):
        return f"{text} The model no longer has this place, so confirm the fault again."
    if confirmed["error_m"] is None:
        return text
    zone = {True: ", and inside its search zone", False: ", and outside its search zone", None: ""}[
        confirmed["in_zone"]
    ]
    return f"{text} That is {distance(confirmed['error_m'], imperial)} from the location given beforehand{zone}."


def show_feedback(page: Path, reports: Mapping[str, Any], names: Mapping[str, str] | None, imperial: bool) -> None:
    """Put an event's `confirmed`, `not_found` or `dismissed` at the top of its page, in place of any earlier one."""
    found = reports["confirmed"] and confirmation_text(reports["confirmed"], names, imperial)
    shown = template("feedback.html").render(**reports, found=found) if any(reports.values()) else ""
    text = page.read_bytes().decode(errors="replace")
    changed = _BODY.sub(lambda body: body[0] + shown.strip(), _SHOWN.sub("", text, count=1), count=1)
    if changed != text:
        with replacing(page) as file:
            file.write(changed)

"""A plan as the table that the other commands read, after the rows of what is installed."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fltool.csvfile import Row, read_table, write_table
from fltool.errors import InputError, listing, suggestion
from fltool.site import Site
from fltool.studies.placement.plan import Plan

_PREFIXES = {"wave": "TW", "sag": "PQ", "indicators": "FI"}
# A wave recorder's rate is raised until a sample is about this share of the mean line.
_WAVE_RATES_HZ = (1_000_000, 10_000_000)
_SHORT_LINE_S = 3e-6

Cells = Mapping[str, object]


def installed_recorders(site: Site, needs_head: bool) -> list[Cells]:
    """Without a table there are none, except the one at the head that sag meters go with."""
    if site.recorders_path:
        return [row.cells for row in read_table(site.recorders_path, ("recorder",))]
    head, feeder = site.recorders[0], site.feeder
    element = f"Line.{feeder.lines.names[head.line]}"
    row = {"recorder": "SUB", "bus": feeder.buses.names[head.bus], "element": element, "synchronized": "no"}
    return [row | {"planned": "yes"}] if needs_head else []


def watched_line(site: Site, row: Row) -> int:
    """Of a row of an indicator table."""
    index, name = site.feeder.lines.index, row.text("element").lower().removeprefix("line.")
    if name not in index:
        raise row.error(f"unknown line '{name}'{suggestion(name, index)}; name a Line.x of the model")
    return index[name]


def planned_rows(site: Site, plan: Plan, purpose: str, installed: Iterable[Cells]) -> list[Cells]:
    """Each named for its bus or line, and unlike any installed one."""
    feeder, key = site.feeder, "indicator" if purpose == "indicators" else "recorder"
    taken, rows = {str(row[key]).lower() for row in installed}, list[Cells]()
    short_lines = site.travel.line_s[feeder.faultable].mean() < _SHORT_LINE_S
    for addition in plan.additions:
        bus = str(feeder.buses.names[addition.bus])
        line = "" if addition.line is None else str(feeder.lines.names[addition.line])
        name = _PREFIXES[purpose] + (f"_{line}" if line else bus).upper()
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        own: dict[str, Cells] = {
            "wave": {"synchronized": "yes", "rate_hz": _WAVE_RATES_HZ[int(short_lines)]},
            "sag": {"synchronized": "no"},
            "indicators": {"tripped": ""},
        }
        rows.append({key: name, "bus": bus, "element": line and f"Line.{line}", **own[purpose], "planned": "yes"})
    return rows


def check_nothing_is_lost(out: Path, installed: Sequence[Cells]) -> None:
    """A table is only replaced if each of its rows is written again, or is an earlier plan's."""
    if not out.exists():
        return
    lost = [row for row in read_table(out, ("bus",)) if row.cells not in installed and not row.flag("planned")]
    if lost:
        raise InputError(
            f"{out}: writing it would lose the rows on line {listing(str(row.line) for row in lost)}; "
            "give it as the table of what is installed, or name another file"
        )


def write_rows(out: Path, rows: Sequence[Cells], purpose: str) -> None:
    """Whole or not at all, since `out` may be the only list of what is installed."""
    out.parent.mkdir(parents=True, exist_ok=True)
    draft = out.with_name(f".{out.name}.part")
    write_table(draft, rows)
    draft.replace(out)

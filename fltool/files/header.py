"""Find a table's header among its first rows, and join a header of several rows into one heading for each column."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fltool.files.headings import Spelling, columns_of, units_in
from fltool.files.units import is_unit
from fltool.files.workbook import MergedAcross, MergedDown

MOST_TITLE_ROWS = 30
_MOST_COLUMNS = 1000
_TIME_FORMAT = re.compile(r"utc|(?=.*(?:yy|hh))[ymdhs\W_]+")  # stands in a row of units, below a date or a time


class Header(NamedTuple):
    """A line or row that may be a table's header."""

    score: tuple[int, int, int]  # how many required columns it has, how many known ones, and how many plausible names
    headings: list[str]
    line: int
    delimiter: str = ","

    def has_all(self, required: Sequence[str]) -> bool:
        return self.score[0] == len(required)


def trimmed(value: str) -> str:
    """Trim a cell, and unwrap the ="007" form that keeps Excel from turning text into a number."""
    kept = re.fullmatch(r'="(.*)"', value.strip())
    # Treat a no-break space as a plain space, except where it separates thousands.
    return re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3})", " ", kept[1] if kept else value).strip()


def as_heading(cell: str) -> str:
    return re.sub(r"\s+", "_", unicodedata.normalize("NFKC", trimmed(cell)).lower())


def best_header(
    candidates: Iterable[tuple[list[str], int, str]], required: Sequence[str], spelling: Spelling
) -> Header:
    """Return the first row that has every required column. Each candidate is its cells, line number and delimiter.

    If no column is required, the header is the row with the most known columns.
    """
    best, known = Header((-1, 0, 0), [], 1), set(spelling.words.values())
    for cells, line, delimiter in candidates:
        if required and best.has_all(required) and line > best.line:
            break
        headings = ["" if isinstance(cell, MergedAcross) else as_heading(cell) for cell in cells[:_MOST_COLUMNS]]
        columns = columns_of(headings, spelling)
        names = sum(bool(re.fullmatch(r"[a-z%][\w%]*", name)) for name in columns)
        score = (sum(name in columns for name in required), len(known.intersection(columns)), names)
        if score > best.score:
            best = Header(score, headings, line, delimiter)
    return best


def whole_headings(
    headings: list[str], above: list[str], below: Sequence[list[str]], required: Sequence[str], spelling: Spelling
) -> tuple[list[str], int]:
    """Return the headings with the names and units in the rows around them, and how many rows `below` were used."""
    groups, used = _padded(above, len(headings)), 0
    for cells in below:
        cells = _padded(cells, len(headings))
        if not _continues_header(headings, cells, required, spelling):
            break
        upper, headings, used = headings, list(headings), used + 1
        for place, cell in enumerate(cells):
            if not _own_text(cell) or (isinstance(cell, MergedAcross) and not upper[place]):
                continue
            # A heading over several columns is written only in the first of them.
            group = next(filter(None, reversed(upper[: place + 1])), "")
            if _is_unit_of(upper[place], cell, spelling):
                headings[place] = _with_unit(upper[place], _bare(cell), spelling)
            else:
                joined = f"{group}_{as_heading(cell)}"
                headings[place] = joined if spelling.knows(joined) else as_heading(cell)
                groups[place] = group
    headings = [_with_unit_above(heading, group, spelling) for heading, group in zip(headings, groups, strict=True)]
    return _with_shared_units(headings, spelling), used


def _padded(cells: list[str], width: int) -> list[str]:
    return [*cells, *[""] * width][:width]


def _bare(cell: str) -> str:
    return as_heading(cell).strip("()[]-")


def _own_text(cell: str) -> str:
    return "" if isinstance(cell, MergedDown) else _bare(cell)


def _is_unit_of(heading: str, cell: str, spelling: Spelling) -> bool:
    """Return whether the cell below a heading is a unit. It could also be a further name, as 'kW' is below 'Size'."""
    if _TIME_FORMAT.fullmatch(_bare(cell)):
        return True
    return is_unit(_bare(cell)) and (
        spelling.knows(heading) or spelling.knows(f"{heading}_({_bare(cell)})") or not spelling.knows(_bare(cell))
    )


def _with_unit(heading: str, unit: str, spelling: Spelling) -> str:
    return heading if unit in ("", spelling.read(heading)[1]) else f"{heading}_({unit})"


def _with_unit_above(heading: str, above: str, spelling: Spelling) -> str:
    """Add the unit from a cell such as 'ohm/mile' or 'Impedance (ohm/mile)', if the heading has none and it fits."""
    unit = next((unit for unit in units_in(as_heading(above)) if spelling.lacks(heading, unit)), "")
    return _with_unit(heading, unit, spelling)


def _continues_header(headings: list[str], cells: list[str], required: Sequence[str], spelling: Spelling) -> bool:
    """Return whether the row below the headings is part of the header: it holds only units and further names."""
    if any(isinstance(cell, MergedDown) for cell in cells):
        return True
    filled = [(heading, text) for heading, cell in zip(headings, cells, strict=True) if (text := _bare(cell))]
    has_text, filled = bool(filled), [(heading, text) for heading, text in filled if not _TIME_FORMAT.fullmatch(text)]
    if not required:
        return has_text and all(spelling.lacks(heading, text) for heading, text in filled)
    columns = dict(zip(headings, columns_of(headings, spelling), strict=True))
    return has_text and all(
        spelling.lacks(heading, text) if columns[heading] in required else is_unit(text) or spelling.knows(text)
        for heading, text in filled
    )


def _with_shared_units(headings: list[str], spelling: Spelling) -> list[str]:
    """Give a column that has no unit that of its left neighbour, if both hold the same kind of impedance or length.

    A unit that was merged across R1, X1, R0 and X0 is left only in the first of them when the sheet is saved as CSV.
    """
    shared = headings[:1]
    for heading in headings[1:]:
        column, unit = spelling.read(shared[-1])
        is_alike = column in spelling.quantities and spelling.read(heading)[0] in spelling.quantities
        shared.append(_with_unit(heading, unit, spelling) if is_alike and spelling.lacks(heading, unit) else heading)
    return shared

"""The cells of a waveform table as numbers and times."""

import re
from collections.abc import Sequence

import numpy as np

from fltool.files.dates import SECOND_NS, split_time
from fltool.files.numbers import is_missing, plain_number, possible_marks
from fltool.phases.arrays import Array
from fltool.records.table.times import DAY_S


class CellError(Exception):
    """Raised for an unreadable cell, with its index."""

    def __init__(self, index: int) -> None:
        self.index = index


def is_number(cell: str) -> bool:
    return bool(possible_marks(cell))


def is_moment(cell: str) -> bool:
    """Return whether a cell holds a time of day to the second or finer, with or without a date."""
    return ":" in cell and _clock_ns(cell) is not None


def _clock_ns(cell: str) -> int | None:
    written = split_time(cell)
    is_dated_or_bare = not written.date or any(map(str.isdigit, written.date))
    return written.clock_ns if written.resolution_ns <= SECOND_NS and is_dated_or_bare else None


def is_comment(line: str) -> bool:
    """Return whether a line is a comment. A spreadsheet error such as #DIV/0! is a damaged cell, not a comment."""
    return line.startswith("#") and not re.match(r"#(?:N/A|[A-Z/0]+[!?]|#+(?:[,;\t|]|$))", line)


def numbers(cells: Sequence[str], mark: str) -> Array:
    """Parse cells that use the decimal mark `mark`. A missing value gives NaN."""
    joined = "\n".join(cells)
    try:
        if mark == "," and "." in joined:
            raise ValueError
        values = np.array(joined.replace(",", ".").split("\n") if mark == "," else cells, float).reshape(len(cells))
    except ValueError:
        values = np.array([_number(cell.strip(), mark, index) for index, cell in enumerate(cells)], float)
    values[~(np.abs(values) < 1e30)] = np.nan
    return values


def _number(cell: str, mark: str, index: int) -> float:
    if is_missing(cell):
        return np.nan
    # If no number of the table shows the mark, a point is taken for one, but a comma could be either kind.
    if (mark or ".") not in possible_marks(cell) or (not mark and "," in cell):
        raise CellError(index)
    return float(plain_number(cell, mark))


def clocks_s(cells: Sequence[str]) -> Array:
    """Parse times of day as seconds since midnight."""
    clocks_ns = list(map(_clock_ns, cells))
    if None in clocks_ns:
        raise CellError(clocks_ns.index(None))
    return np.array(clocks_ns, float) / SECOND_NS


def past_midnight(clock_s: Array) -> Array:
    """Unwrap times of day, so that they keep increasing after midnight."""
    return np.unwrap(clock_s, period=DAY_S)

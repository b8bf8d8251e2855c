"""Inspect the first lines of a table to find its format, its columns, and whether it holds waveforms."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from fltool.files.numbers import is_missing, marks_shown
from fltool.phases.arrays import Array
from fltool.records.naming import roles
from fltool.records.record import Channel
from fltool.records.table.cells import (
    CellError,
    clocks_s,
    is_comment,
    is_moment,
    is_number,
    numbers,
    past_midnight,
)
from fltool.records.table.headings import names_and_units
from fltool.records.table.times import DAY_S, LONGEST_STEP_S, SECONDS, TIME_NAME, UNSCALED, Count, count_of
from fltool.records.units import is_secondary, si_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MOST_LINES = 400  # only this many lines are inspected
_LEAST_ROWS = 16  # fewer rows are too few to recognise a waveform by its values
_COUNTER = re.compile(r"|n|no\.?|#|index|row|samples?(?:[_ ]?(?:no\.?|number|index))?|unnamed: 0")


@dataclass(frozen=True)
class Column:
    """One column of a waveform table."""

    name: str
    unit: str  # as written
    kind: str  # "number", "moment" or "text"

    @property
    def channel(self) -> Channel:
        is_voltage = re.search(r"volt|^[uv][_ (\[]+[abc123][)\]]?$", self.name, re.I)
        is_current = re.search(r"current|^i[_ (\[]+[abc123][)\]]?$", self.name, re.I)
        unit, gain = si_unit(self.unit or ("V" if is_voltage else "A" if is_current else ""))
        return Channel(self.name, "", "", unit, gain, lacks_ratio=is_secondary(self.unit))

    @property
    def is_time(self) -> bool:
        name = re.sub(r"^\d+\W", "", self.name.lower())
        return bool(TIME_NAME.fullmatch(name)) or self.unit.lower() in SECONDS or (len(name) > 1 and name in SECONDS)

    @property
    def is_counter(self) -> bool:
        return bool(_COUNTER.fullmatch(self.name.lower()))


@dataclass(frozen=True)
class Shape:
    """The format and columns of a table, with its first rows."""

    delimiter: str
    mark: str  # the decimal mark
    first_line: int  # of samples, from 0
    columns: list[Column]
    time_at: int | None
    rows: list[list[str]]  # the first few

    def values(self, column: int) -> Array:
        """Return a column's values in the first rows, up to the first unreadable cell."""
        cells = [row[column] for row in self.rows]
        read = clocks_s if self.columns[column].kind == "moment" else lambda cells: numbers(cells, self.mark)
        try:
            return read(cells)
        except CellError as error:
            return read(cells[: error.index])

    def count(self, column: int) -> Count | None:
        """Return how a column counts time, or None if its unit is not one of time."""
        own = self.columns[column]
        if own.kind == "moment":
            return Count(1.0)
        if scale_s := SECONDS.get((own.unit or own.name).lower()):
            return Count(scale_s)
        if own.unit.lower() not in UNSCALED:
            return None
        times, phases = self.values(column), [self.values(k) for k in self.phases]
        whole = np.array([values for values in phases if len(values) == len(self.rows)])
        found = count_of(times[np.isfinite(times)], whole)
        return Count(DAY_S, found.zero) if own.unit.lower().startswith("d") else found

    @property
    def phases(self) -> list[int]:
        """The columns of numbers that are named as phases."""
        known = roles([column.channel for column in self.columns])
        return [k for k, role in enumerate(known) if role.place is not None and self.columns[k].kind == "number"]

    def is_fast(self, column: int) -> bool:
        """Return whether a column increases in steps small enough to be a waveform's sample times."""
        values, kind = self.values(column), self.columns[column].kind
        values = past_midnight(values) if kind == "moment" else values[np.isfinite(values)]
        steps_s = np.diff(values) * (self.count(column) or Count(1.0)).scale_s
        rising_s = steps_s[steps_s > 0]
        return bool(len(rising_s) and np.mean(steps_s >= 0) > 0.9 and np.median(rising_s) <= LONGEST_STEP_S)

    @property
    def holds_waveforms(self) -> bool:
        """Whether the table holds waveforms, judged by its times or else by phase columns that change sign."""
        if {"signal", "during"} <= {column.name.lower() for column in self.columns}:
            return False
        is_timed = self.time_at is not None and self.is_fast(self.time_at)
        if len(self.rows) < _LEAST_ROWS:
            return len(self.phases) >= 3 and is_timed
        if is_timed and self.columns[self.time_at or 0].is_time:
            return True
        return any(map(self.swings, range(len(self.columns)) if is_timed else self.phases))

    def swings(self, column: int) -> bool:
        values = self.values(column)
        return column != self.time_at and bool((values > 0).any() and (values < 0).any())


def split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def most_cells(lines: list[str]) -> int:
    """Return roughly how many cells the widest of the first lines has. This is quick for any width."""
    counts = (
        next((line.count(each) + 1 for each in _DELIMITERS[:-1] if each in line), 0) or len(line.split())
        for line in lines[:_MOST_LINES]
    )
    return max(counts, default=0)


def shape_of(lines: list[str]) -> Shape | None:
    """Return the shape of a table, or None if it has no rows of numbers."""
    lines = lines[:_MOST_LINES]
    last_lines = [line for line in lines if line.strip()][-_LEAST_ROWS:]
    # Decimal commas also cut a line into numbers, so the comma is tried after the tab and the semicolon.
    delimiter = next(
        (
            each
            for each in _DELIMITERS
            if 2 * sum(_is_samples(split(line, each)) for line in last_lines) > len(last_lines)
        ),
        None,
    )
    if delimiter is None:
        return None
    table = [split(line, delimiter) for line in lines]
    widths = [len(row) for row in table if _is_samples(row)]
    width = max(set(widths), key=widths.count)
    first = next(k for k, row in enumerate(table) if len(row) == width and _is_samples(row) and not _is_title(table, k))
    # A first row that is damaged, or lacks some values, must not pass for the header.
    while first > 1 and _is_samples(table[first - 1]) and any(table[first - 2]):
        first -= 1
    rows = [row for row in table[first:] if len(row) == width and _is_samples(row)]
    cells = [list(column) for column in zip(*rows, strict=True)]
    headings = names_and_units([row for row in table[:first] if any(row)], [any(column) for column in cells])
    columns = [_column(name, unit, own) for (name, unit), own in zip(headings, cells, strict=True)]
    shown = marks_shown(cell for row in rows for cell in row)
    mark = max(".,", key=shown.__getitem__) if shown else ""
    untimed = Shape(delimiter, mark, first, columns, None, rows)
    return Shape(delimiter, mark, first, columns, _time_column(untimed), rows)


def _is_samples(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    count = sum(is_number(cell) or is_moment(cell) for cell in filled)
    return count >= 2 and 2 * count > len(filled) and not is_comment(row[0])


def _is_title(table: list[list[str]], at: int) -> bool:
    """Return whether a row of numbers is really an instrument's settings, which the header follows within a few rows."""
    following = [row for row in table[at + 1 : at + 4] if any(row)]
    is_first = not any(len(row) == len(table[at]) and all(row) for row in table[:at])
    return is_first and any(len(row) == len(table[at]) and not any(map(is_number, row)) for row in following[:-1])


def _column(name: str, unit: str, cells: list[str]) -> Column:
    filled = [cell for cell in cells if not is_missing(cell)]
    kind = "moment" if 2 * sum(map(is_moment, filled)) > len(filled) else "number"
    if kind == "number" and 2 * sum(map(is_number, filled)) < len(filled):
        kind = "text"
    return Column(name, unit, kind)


def _time_column(shape: Shape) -> int | None:
    """Return the time column: one that is named as a time and increases like one, or else a first column that does so."""
    usable = [k for k, column in enumerate(shape.columns) if column.kind != "text"]
    named = [k for k in usable if shape.columns[k].is_time or shape.columns[k].kind == "moment"]
    leading = [k for k in usable if not shape.columns[k].is_counter or k == 0][:1]
    # If the first column is named as a phase, the header has no name for the times, and every name is one column off.
    leading = [k for k in leading if k not in shape.phases]
    return next((k for k in named + leading if shape.is_fast(k)), next(iter(named), None))

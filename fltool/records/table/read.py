"""Read a CSV table of waveforms as a record."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path

import numpy as np

from fltool.errors import InputError, listing
from fltool.files.dates import EPOCH_S, split_time
from fltool.files.decoding import decode
from fltool.files.limits import MOST_ANALOG, check_size
from fltool.files.numbers import plain_number
from fltool.phases.arrays import Array
from fltool.records.common_warnings import missing_warnings, ratio_warnings
from fltool.records.loading import load_bytes
from fltool.records.naming import Role, roles
from fltool.records.record import Record, even_time_s
from fltool.records.rounded_times import rate_from_rounded_times_hz
from fltool.records.table.cells import CellError, clocks_s, is_comment, numbers, past_midnight
from fltool.records.table.columns import Shape, most_cells, shape_of
from fltool.records.table.times import LONGEST_STEP_S, Count

MOST_TABLE_BYTES = 256 * 2**20
NOT_WAVEFORMS = (
    "this is not a table of waveforms, which has a row for each sample and a column for the time and for each channel; "
    "if it is a table of phasors, give it to `fltool locate`"
)
_ROWS_AT_ONCE = 20_000  # bounds the memory that cells take as text
_MOST_HEADING_LINES, _LONGEST_HEADING = 100, 200
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^\W\d][^"]*$')
_PAUSE = 1.5  # in steps


def lines_of(data: bytes) -> list[str]:
    text = decode(data)[0].rstrip("\x1a\0").replace("\ufeff", "")
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    # A spreadsheet quotes a heading that has a line break in it. Blank lines keep the later lines' numbers.
    for at in range(min(len(lines) - 1, _MOST_HEADING_LINES)):
        if lines[at].count('"') % 2 and _OPEN_QUOTE.search(lines[at][-_LONGEST_HEADING:]):
            lines[at : at + 2] = "", f"{lines[at]} {lines[at + 1]}"
    return lines


def holds_waveforms(lines: list[str]) -> bool:
    """Return whether the first lines of a file look like a table of waveforms. Only samples could fill thousands of columns."""
    return most_cells(lines) > MOST_ANALOG or ((shape := shape_of(lines)) is not None and shape.holds_waveforms)


def read_waveform_table(path: Path, rate_hz: float | None = None, start_ns: int | None = None) -> Record:
    """Read a table of waveforms. `rate_hz` and `start_ns` override the table's own times."""
    return record_of_lines(path, str(path), lines_of(load_bytes(path, MOST_TABLE_BYTES)), rate_hz, start_ns)


def record_of_lines(path: Path, where: str, lines: list[str], rate_hz: float | None, start_ns: int | None) -> Record:
    """Read a table of waveforms from its lines. `where` names it in messages."""
    if (width := most_cells(lines)) > MOST_ANALOG:
        raise InputError(
            f"{where}: {width:,} columns are over the limit of {MOST_ANALOG:,}; give each channel a column and each sample "
            "a row, or export fewer channels"
        )
    shape = shape_of(lines)
    if shape is None or not (rate_hz or shape.holds_waveforms):
        raise InputError(f"{where}: {NOT_WAVEFORMS}")
    check_size(where, len(shape.columns), 0, len(lines), 8)
    columns = shape.columns
    known = roles([column.channel for column in columns])
    # A phase column is read even if it holds text, so that the error can name the line.
    read = [
        k
        for k, column in enumerate(columns)
        if column.kind == "number" or k == shape.time_at or known[k].place is not None
    ]
    table, line_numbers, warnings = _table(where, lines, shape, read)
    rows = dict(zip(read, table, strict=True))
    time_s, zero_s = _time_axis(where, shape, rows, line_numbers, rate_hz, warnings)
    own_ns, is_dated, offset_s = (0, False, None) if shape.time_at is None else _start(shape)
    if start_ns is None and not is_dated:
        warnings.append(
            "it gives no date, or one whose day and month could be swapped, so the time of the event is not known"
        )
    start_ns = own_ns if start_ns is None else start_ns
    # An instrument counts time from its trigger.
    trigger_ns = start_ns + (round(zero_s * 1e9) if 0 < zero_s < time_s[-1] else 0)

    analog, digital = _analog_and_digital(shape, known, rows)
    if not analog:
        raise InputError(f"{where}: no column of samples beside the times; give each channel a named column")
    if bare := [columns[k].name for k in analog if known[k].kind and not columns[k].unit]:
        warnings.append(f"it gives no unit for {listing(bare)}, which are taken to be primary volts and amps")
    record = Record(
        path,
        "",
        "",
        start_ns,
        trigger_ns,
        0.0,
        time_s,
        tuple(columns[k].channel for k in analog),
        np.array([rows[k] for k in analog]),
        tuple(columns[k].name for k in digital),
        np.array([rows[k] for k in digital], bool).reshape(len(digital), len(time_s)),
        utc_offset_s=offset_s,
        header_text="\n".join(lines[: shape.first_line]),
        file_format="CSV",
    )
    warnings += missing_warnings(record.channels, record.samples) + ratio_warnings(record.channels)
    return replace(record, warnings=tuple(f"{path.name}: {warning}" for warning in warnings))


def _time_axis(
    where: str, shape: Shape, rows: dict[int, Array], line_numbers: Array, rate_hz: float | None, warnings: list[str]
) -> tuple[Array, float]:
    """Return the times from the first sample, and the time among them at which the table's own times are zero."""
    if rate_hz:
        return even_time_s(len(line_numbers), rate_hz), 0.0
    if shape.time_at is None:
        raise InputError(f"{where}: no column of times; add one named 'time (s)', or convert it with --rate")
    time_s, of_times = _times_s(where, shape, rows[shape.time_at], line_numbers)
    warnings += of_times
    return time_s, -float(rows[shape.time_at][0]) * _count(where, shape).scale_s


def _analog_and_digital(shape: Shape, known: Sequence[Role], rows: dict[int, Array]) -> tuple[list[int], list[int]]:
    """Return the analog and the digital columns. A digital column holds only 0 and 1, and names no quantity or unit."""
    columns = shape.columns
    kept = [k for k in rows if k != shape.time_at and not columns[k].is_counter and not columns[k].is_time]
    digital = [k for k in kept if not (known[k].kind or columns[k].unit) and np.isin(rows[k], (0, 1)).all()]
    return [k for k in kept if k not in digital], digital


def _rows(where: str, lines: list[str], shape: Shape, warnings: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each row of samples with its line number."""
    width, empty = len(shape.columns), f'{shape.delimiter} \t"'
    last = next(k for k in reversed(range(len(lines))) if lines[k].strip(empty))
    for index in range(shape.first_line, last + 1):
        line = lines[index].strip(" ")
        if not line.strip(empty) or is_comment(line):
            continue
        if '"' in line or shape.delimiter == " ":
            try:
                cells = next(csv.reader([line], delimiter=shape.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = []
        else:
            cells = line.split(shape.delimiter)
        if len(cells) < width and index == last:
            warnings.append(f"its last line, {index + 1}, is cut short and is not used")
        elif len(cells) < width or "".join(cells[width:]).strip():
            raise InputError(
                f"{where}, line {index + 1}: {len(cells)} values, where the other rows have {width}; "
                "correct the line, or export the table again"
            )
        else:
            yield index + 1, cells


def _table(where: str, lines: list[str], shape: Shape, read: list[int]) -> tuple[Array, Array, list[str]]:
    """Return the `read` columns as rows of numbers, the line number of each sample, and warnings."""
    warnings: list[str] = []
    parts, line_numbers = [], []
    rows = _rows(where, lines, shape, warnings)
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        part = np.empty((len(read), len(some)))
        for row, column in enumerate(read):
            cells = [cells[column] for _, cells in some]
            try:
                part[row] = clocks_s(cells) if shape.columns[column].kind == "moment" else numbers(cells, shape.mark)
            except CellError as error:
                raise InputError(
                    f"{where}, line {some[error.index][0]}: '{cells[error.index].strip()[:30]}' under "
                    f"'{shape.columns[column].name}' is not a number, or is not written like the other numbers; correct it"
                ) from None
        parts.append(part)
        line_numbers.append([number for number, _ in some])
    if sum(map(len, line_numbers)) < 2:
        raise InputError(f"{where}: holds fewer than two samples; export the table again")
    if words := [column.name for column in shape.columns if column.kind == "text" and "dat" not in column.name.lower()]:
        warnings.append(f"the text in {listing(words)} is not used")
    return np.hstack(parts), np.concatenate(line_numbers), warnings


def _count(where: str, shape: Shape) -> Count:
    column = shape.columns[shape.time_at or 0]
    if (count := shape.count(shape.time_at or 0)) is None:
        raise InputError(f"{where}: '{column.name}' is in '{column.unit}'; give the times in s, ms, us or ns")
    return count


def _times_s(where: str, shape: Shape, stored: Array, line_numbers: Array) -> tuple[Array, list[str]]:
    """Return the times from the first sample, and warnings."""
    column = shape.columns[shape.time_at or 0]
    if np.isnan(stored).any():
        raise InputError(f"{where}, line {line_numbers[np.isnan(stored).argmax()]}: the time is missing; fill it in")
    stored = past_midnight(stored) if column.kind == "moment" else stored
    time_s = (stored - stored[0]) * _count(where, shape).scale_s
    steps_s = np.diff(time_s)
    rate_hz = rate_from_rounded_times_hz(time_s)
    if not rate_hz and len(stuck := np.flatnonzero(~(steps_s > 1e-12))):
        raise InputError(
            f"{where}, line {line_numbers[stuck[0] + 1]}: the time does not rise from the row before; "
            "keep one recording in each file, sort its rows by time, or write the times with more digits"
        )
    step_s = 1 / rate_hz if rate_hz else float(np.median(steps_s))
    if step_s > LONGEST_STEP_S or time_s[-1] > EPOCH_S[0]:
        raise InputError(
            f"{where}: its samples would be {step_s:.4g} s apart, which is too slow for a waveform; "
            f"if '{column.name}' is not in seconds, name it as in 'time (ms)'"
        )
    if rate_hz:
        return even_time_s(len(time_s), rate_hz), []
    pauses = np.flatnonzero(steps_s > _PAUSE * step_s)
    if len(pauses):
        return time_s, [f"its samples are unevenly spaced, first at line {line_numbers[pauses[0] + 1]}"]
    return time_s, []


def _start(shape: Shape) -> tuple[int, bool, int | None]:
    """Return the first sample's time, whether it includes a date, and its offset from UTC.

    Without a date the table's own time is kept, so that the tables of one simulation stay aligned.
    """
    at, first = shape.time_at or 0, shape.rows[0]
    column = shape.columns[at]
    if column.kind == "moment":
        found = split_time(first[at])
        found = replace(found, date=found.date or (first[at - 1] if at else ""))
        if (start_ns := found.time_ns()) is None:
            return found.clock_ns or 0, False, None
        return start_ns, True, found.utc_offset_s
    # A float holds seconds since 1970 only to a quarter of a microsecond.
    written = plain_number(first[at], shape.mark)
    if not re.fullmatch(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d{1,2})?", written):
        return 0, False, None
    count = shape.count(at) or Count(1.0)
    start_s = (Decimal(written) - count.zero) * Decimal(str(count.scale_s))
    if not -EPOCH_S[0] < start_s < EPOCH_S[1]:
        return 0, False, None
    return int(round(start_s, 6 if count.zero else 9) * 10**9), start_s > EPOCH_S[0], None

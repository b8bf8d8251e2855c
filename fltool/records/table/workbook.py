"""Read waveforms from a workbook. Each sheet that holds them is a record, and is read as if it were saved as CSV."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fltool.errors import InputError
from fltool.files.workbook import Unreadable, read_sheet, sheet_names
from fltool.records.record import Record
from fltool.records.table.read import NOT_WAVEFORMS, holds_waveforms, record_of_lines

_ERROR_CELL = "#VALUE!"  # stands for an error or an uncalculated formula, which would otherwise read as a blank


def workbook_holds_waveforms(path: Path) -> bool:
    return any(holds_waveforms(lines) for _, lines in _sheets(path))


def read_waveform_workbook(path: Path, rate_hz: float | None, start_ns: int | None) -> list[Record]:
    sheets = dict(_sheets(path))
    chosen = [name for name, lines in sheets.items() if holds_waveforms(lines) or (rate_hz and len(sheets) == 1)]
    if not chosen:
        raise InputError(f"{path}: {NOT_WAVEFORMS}")
    return [
        replace(
            record_of_lines(path, f"{path}, sheet '{name}'", sheets[name], rate_hz, start_ns),
            origin=name if len(chosen) > 1 else "",
            file_format="workbook",
        )
        for name in chosen
    ]


def _sheets(path: Path) -> Iterator[tuple[str, list[str]]]:
    for name in sheet_names(path, visible_only=True):
        if rows := read_sheet(path, name):
            yield name, _lines(rows)


def _lines(sheet: list[tuple[int, list[str]]]) -> list[str]:
    """Return a sheet as tab-separated lines that keep its row numbers, without the blank columns to the left."""
    rows = {line: [_ERROR_CELL if isinstance(cell, Unreadable) else cell for cell in cells] for line, cells in sheet}
    left = min(next((k for k, cell in enumerate(cells) if cell), len(cells)) for cells in rows.values())
    return [
        "\t".join(" ".join(cell.replace('"', "'").split()) for cell in rows.get(line, [])[left:])
        for line in range(1, max(rows) + 1)
    ]

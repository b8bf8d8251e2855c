"""Decide from all its rows whether a table has decimal points or decimal commas, and rewrite its numbers with points."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fltool.files.headings import is_comment
from fltool.files.numbers import marks_shown, plain_number, possible_marks
from fltool.files.row import Row
from fltool.files.workbook import Number

# A plain space separates the entries of a list, unless the digits after it can only be a group of thousands.
_LIST_MARKS = re.compile(r"((?:[^\S\xa0\u202f\u2009]|[|\[\]()])+)")
_SPACED = re.compile(r"[1-9]\d{0,2}(?: 0\d\d)+(?:[.,]\d+)?")
# These columns hold names or free text, so they are never converted as numbers. For example, 632.1 is node 1 of bus 632.
_NAME_COLUMN = re.compile(
    r"name|structure|indicator|device|bus\d?|buses|recorder|element|line|linecode|construction|like|transformer"
    r"|capacitor|station|time|[vi][abc]|record|event|feeder|cause|note|dismissed|operated"
)
_LEAST_ROWS_TO_OUTVOTE = 3  # engineering judgement: against this many rows, a lone row's mark is a typing error


@dataclass(frozen=True)
class DecimalMarks:
    """The decimal marks that a table's unambiguous numbers use."""

    shown: frozenset[str]
    delimiter: str
    columns: frozenset[str]  # those that may hold numbers

    @property
    def mark(self) -> str | None:
        return next(iter(self.shown)) if len(self.shown) == 1 else None

    def with_points(self, row: Row) -> Row:
        """Rewrite a row's numbers with decimal points and no thousands separators. Raise an error if one is ambiguous."""
        changed = {}
        for column, cell in row.cells.items():
            parts = _parts(cell) if column in self.columns else []
            if parts and (self.mark == "," or not _is_opendss_list(parts, self.delimiter)):
                parts[::2] = [number and self._plain(row, column, number) for number in parts[::2]]
                changed[column] = "".join(parts)
        return replace(row, cells={**row.cells, **changed})

    def _plain(self, row: Row, column: str, number: str) -> str:
        marks = possible_marks(number)
        if self.delimiter == "," and marks == "," and self.mark != ",":
            raise row.error(
                f"'{column}' is '{number}', among numbers with decimal points; use a point, or [ ] for a list"
            )
        if len(marks) == 1 or not ("," in number or "." in number):
            return plain_number(number, marks[0])
        if self.mark is None and ("," in number or "," in self.shown or self.delimiter == ";"):
            whole, decimal = number[:-4] + number[-3:], number.replace(",", ".")
            # Three decimals would be just as ambiguous, except after a point in a file with no decimal commas.
            if self.delimiter != "," or "," in self.shown:
                decimal = (
                    number.rstrip("0").rstrip(".,") if number.endswith("0") else f"{number}0 (with the extra zero)"
                )
            raise row.error(
                f"'{column}' is '{number}', where '{number[-4]}' could mark decimals or thousands; "
                f"write {whole} if it marks thousands, or {decimal} if it marks decimals"
            )
        if self.mark == "," and "." in number:
            raise row.error(
                f"'{column}' is '{number}', in a file with decimal commas, so the point could mark decimals or thousands; "
                f"write {number.replace('.', '')} or {number.replace('.', ',')}"
            )
        return plain_number(number, self.mark or ".")


def decimal_marks(rows: Sequence[Row], delimiter: str, outvote_lone_row: bool = False) -> DecimalMarks:
    """Find the marks that a table uses. With `outvote_lone_row`, one row that differs from the rest does not count."""
    headings = rows[0].headings if rows else ()
    columns = frozenset(name for name in headings if not is_comment(name) and not _NAME_COLUMN.fullmatch(name))
    rows_with = Counter[str]()
    for row in rows:
        cells = (_parts(cell) for column, cell in row.cells.items() if column in columns)
        numbers = (number for parts in cells if not _is_opendss_list(parts, delimiter) for number in parts[::2])
        rows_with.update(marks_shown(numbers).keys())
    if outvote_lone_row and max(rows_with.values(), default=0) >= _LEAST_ROWS_TO_OUTVOTE:
        rows_with = Counter({mark: count for mark, count in rows_with.items() if count > 1})
    return DecimalMarks(frozenset(rows_with), delimiter, columns)


def _parts(cell: str) -> list[str]:
    """Split a cell into its numbers and the separators between them. Return [] if it is not a number or a list of numbers."""
    # A workbook's stored number has no doubtful decimal mark, and says nothing about the numbers that were typed as text.
    if isinstance(cell, Number) or cell[0].isalpha():
        return []
    parts = [cell] if _SPACED.fullmatch(cell) else _LIST_MARKS.split(cell)
    # A number that ends in its mark is an ordinal, or an entry of a list with the comma that follows it.
    return parts if all(not part or (possible_marks(part) and part[-1] not in ".,") for part in parts[::2]) else []


def _is_opendss_list(parts: list[str], delimiter: str) -> bool:
    """Return whether a cell may be a list such as [115,4]. In a comma-separated file, that is not a decimal number."""
    return delimiter == "," and len(parts) > 1

"""One row of a table, with its cells read as text, numbers or flags."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fltool.errors import InputError

_YES = "yes y true t 1 x ✓ ✔ ja j oui si sí sim wahr vrai verdadero verdadeiro да истина 是"
_NO = "no n false f 0 nein non não falsch faux falso нет ложь 否"
_YES_OR_NO = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def yes_or_no(cell: str) -> bool | None:
    """Return what a cell says, or None if it is neither yes nor no. This is the one reader of such cells."""
    return _YES_OR_NO.get(cell.lower().removesuffix(".0").rstrip("."))


@dataclass(frozen=True)
class Row:
    """One row of a table.

    Cells are trimmed, keyed by lower-case column name, and use decimal points. Blank cells are omitted.
    """

    path: Path
    line: int
    cells: Mapping[str, str]
    headings: Mapping[str, str] = field(default_factory=dict)  # each column's heading in the file, for messages
    units: Mapping[str, str] = field(default_factory=dict)  # the units in those headings that have one
    sheet: str = ""  # if the table is in a workbook
    encoding_doubt: str = ""  # a warning, if the table's text may have been decoded wrongly

    @property
    def table(self) -> str:
        """The table's short name for warnings, such as "lines.csv" or "feeder.xlsx, sheet 'Lines'"."""
        return f"{self.path.name}, sheet '{self.sheet}'" if self.sheet else self.path.name

    @property
    def line_word(self) -> str:
        return "row" if self.sheet else "line"

    @property
    def place(self) -> str:
        """The row's place in its file, such as "line 7" or "sheet 'March', row 7"."""
        return f"sheet '{self.sheet}', row {self.line}" if self.sheet else f"line {self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, {self.place}: {message}")

    def text(self, column: str, default: str | None = None) -> str:
        value = self.cells.get(column, default)
        if value is None:
            raise self.error(f"'{column}' is blank; fill it in")
        return value

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self.cells and default is not None:
            return default
        try:
            value = float(self.text(column))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"'{column}' is '{self.cells[column]}'; give a number")
        return value

    def flag(self, column: str, default: bool = False) -> bool:
        if column not in self.cells:
            return default
        if (value := yes_or_no(self.cells[column])) is None:
            raise self.error(f"'{column}' is '{self.cells[column]}'; write yes or no")
        return value

    def is_closed(self, column: str) -> bool:
        """Read the state of a switch. NO and NC stand for normally open and normally closed."""
        state = re.sub(r"[\W_]|^normally", "", self.text(column).lower())
        if state not in ("open", "opened", "no", "closed", "close", "nc"):
            raise self.error(f"'{self.headings.get(column, column)}' is '{self.text(column)}'; write open or closed")
        return state in ("closed", "close", "nc")

    def scaled(self, column: str, scale: float) -> str:
        """Return a cell with its number, or each number of its list, multiplied by `scale`."""
        if scale == 1:
            return self.text(column)
        try:
            return re.sub(r"[^\s|,\[\]()]+", lambda number: f"{float(number[0]) * scale:.15g}", self.text(column))
        except ValueError:
            raise self.error(f"'{column}' is '{self.text(column)}'; give a number") from None

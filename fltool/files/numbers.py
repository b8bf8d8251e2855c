"""The one reader of numbers in cells, which may have decimal points or decimal commas, and separators between thousands."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_GROUP_MARKS = "'\u2019\xa0\u202f\u2009 "
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2013", "\u2014", "inf", "-inf"}
# For each decimal mark, the numbers that can be written with it.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{other}{_GROUP_MARKS}]\d{{3}})+(?:[{mark}]\d+)?)"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Return whether a cell is blank, or holds one of the marks that programs write in place of a value."""
    return cell.lower() in _MISSING


def in_ascii(cell: str) -> str:
    """Rewrite the digits of other scripts, the typographic minus and the full-width point."""
    if cell.isascii():
        return cell
    return "".join(str(unicodedata.decimal(char, char)) for char in cell).replace("\u2212", "-").replace("\uff0e", ".")


def possible_marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: both for '12' and '1,234', and none for text."""
    cell = in_ascii(cell)
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(cell))


def marks_shown(cells: Iterable[str]) -> Counter[str]:
    """Count the cells that are numbers only with a decimal point, and those that are only with a decimal comma."""
    return Counter(marks for cell in cells if len(marks := possible_marks(cell)) == 1)


def plain_number(cell: str, mark: str) -> str:
    """Rewrite a number that has the decimal mark `mark` with a point, and without separators between its thousands."""
    return re.sub(f"[{_GROUP_MARKS}{'.' if mark == ',' else ','}]", "", in_ascii(cell)).replace(",", ".")

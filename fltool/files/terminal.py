"""Format text for terminals. Names come from users' files, so they must never act as markup or as control codes."""

import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from fltool.files.units import FOOT_M, MILE_M

_PIPED_COLUMNS = 80
_GAP = "  "
_MOST_IN_FEET_M, _MOST_IN_METRES_M = 3000, 10_000  # longer distances are shown in miles or kilometres


def printable(text: object) -> str:
    """Return the text with its control characters written as escape sequences."""
    text = str(text)
    return text if text.isprintable() else "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def distance(length_m: float, imperial: bool = False, longest_m: float = 0.0) -> str:
    """Format a length. Lengths that are read together share a unit if each passes the same `longest_m`."""
    unit, unit_m, decimals = _unit(max(length_m, longest_m), imperial)
    return f"{length_m / unit_m:,.{decimals}f} {unit}"


def interval(low_m: float, high_m: float, imperial: bool = False, longest_m: float = 0.0) -> str:
    """Format an interval in one unit, as in '9.50 to 10.20 km'. A narrow one gets a further decimal."""
    unit, unit_m, decimals = _unit(max(high_m, longest_m), imperial)
    decimals += bool(decimals and (high_m - low_m) / unit_m < 5 * 10**-decimals)
    return f"{low_m / unit_m:,.{decimals}f} to {high_m / unit_m:,.{decimals}f} {unit}"


def _unit(length_m: float, imperial: bool) -> tuple[str, float, int]:
    """Return the unit that suits a length, its size in metres, and the number of decimals to show."""
    if imperial:
        return ("ft", FOOT_M, 0) if length_m < _MOST_IN_FEET_M else ("mi", MILE_M, 2)
    return ("m", 1.0, 0) if length_m < _MOST_IN_METRES_M else ("km", 1e3, 2)


def likely(probability: float | None) -> str | None:
    """Format a probability as a percentage that never claims certainty."""
    if probability is None:
        return None
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def print_line(text: str = "", style: str = "") -> None:
    if not (style and sys.stdout.isatty()):
        print(printable(text))
        return
    from rich.console import Console
    from rich.text import Text

    Console().print(Text(printable(text), style), soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, wrapping the widest columns to fit the terminal. A blank header is not printed."""
    table = [
        [printable("-" if cell is None else cell) for cell in row] for row in ([header, *rows] if any(header) else rows)
    ]
    if not table:
        return
    columns = list(zip_longest(*table, fillvalue=""))
    widths = [max(1, *map(_width, column)) for column in columns]
    room = (shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPED_COLUMNS) - len(_GAP) * (
        len(widths) - 1
    )
    # Wrap between words while any column can, and only then cut a word.
    longest_word = [max(1, *(_width(word) for cell in column for word in cell.split(" "))) for column in columns]
    for least in (longest_word, [1] * len(widths)):
        while sum(widths) > room and (loose := [k for k, width in enumerate(widths) if width > least[k]]):
            widths[max(loose, key=widths.__getitem__)] -= 1
    if any(header):
        table.insert(1, ["-" * width for width in widths])
    for row in table:
        for line in zip_longest(*map(_wrapped, row, widths), fillvalue=""):
            print(
                _GAP.join(
                    part + " " * (width - _width(part)) for part, width in zip(line, widths, strict=False)
                ).rstrip()
            )


def _width(text: str) -> int:
    """Return the width of the text in terminal columns. A Chinese character takes two."""
    return len(text) if text.isascii() else sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def _wrapped(cell: str, width: int) -> list[str]:
    if _width(cell) <= width:
        return [cell]
    return textwrap.wrap(cell, width if _width(cell) == len(cell) else max(1, width // 2), break_on_hyphens=False)

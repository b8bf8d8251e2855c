"""Find the letter case in which the model's files write each name, so that people read 'OAK SUB' and not 'oak sub'.

OpenDSS ignores letter case and returns every name in lower case, so the spellings are looked up in the files afterwards.
They are used only for display. A name that is not found is shown in lower case.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fltool.errors import InputError
from fltool.files.csvfile import read_table
from fltool.files.decoding import decode
from fltool.files.workbook import is_workbook, sheet_named
from fltool.network.model import Feeder, Spellings, table_of
from fltool.network.pandapower.saved import is_pandapower, read_network

_NAMING_TABLES = ("lines", "devices", "relays", "reclosers", "fuses", "feeder")
_COMMENT = re.compile(r"(?:!|//).*")
_NAME = r"""[^\s,="'()\[\]{}]+"""
_ELEMENT = re.compile(rf"\b(circuit|line|fuse|recloser|relay)\.({_NAME})", re.IGNORECASE)
_BUSES = re.compile(rf"""\bbus(?:[12]|es)?\s*=\s*(?:["'(\[{{]([^"')\]}}]*)|({_NAME}))""", re.IGNORECASE)
# A line may give its two buses by position, straight after its name.
_BUSES_BY_POSITION = re.compile(rf"\bline\.{_NAME}[ \t]+({_NAME})[ \t,]+({_NAME})(?!\S*\s*=)", re.IGNORECASE)
_NODES = re.compile(r"(?:\.\d+)+$")

Names = dict[str, set[str]]  # the model's lower-case names, by kind: 'bus', 'line', 'fuse' and so on


def with_spellings(feeder: Feeder) -> Feeder:
    """Return the feeder with the spellings of its buses, lines and protective devices. The first one written is kept."""
    names: Names = defaultdict(set, circuit={feeder.name.lower()})
    names |= {"bus": set(feeder.buses.names.tolist()), "line": set(feeder.lines.names.tolist())}
    for kind, _, name in (device.partition(".") for device in feeder.protection.names.tolist()):
        names[kind].add(name)
    found: dict[str, str] = {}
    for path in filter(Path.is_file, map(Path, feeder.inputs)):
        for kind, written in _in_file(path, names):
            if written.lower() in names[kind]:
                found.setdefault(f"{kind}.{written.lower()}", written)
    # A model that states no name is named after its folder or workbook.
    for written in (each for path in map(Path, feeder.inputs[:1]) for each in (path.stem, path.parent.name)):
        if written.lower() == feeder.name:
            found.setdefault(f"circuit.{feeder.name}", written)
    rows = [(name, written) for name, written in found.items() if written != written.lower()]
    return replace(feeder, spellings=table_of(Spellings, rows, ("", "")))


def _in_file(path: Path, names: Names) -> Iterator[tuple[str, str]]:
    if path.suffix.lower() == ".csv" or is_workbook(path):
        return _in_table(path, names)
    return _in_network(path) if is_pandapower(path) else _in_script(path)


def _in_network(path: Path) -> Iterator[tuple[str, str]]:
    network = read_network(path)
    for kind, table in (("bus", "bus"), ("line", "line"), ("line", "switch"), ("fuse", "switch"), ("relay", "switch")):
        yield from ((kind, " ".join(row.text("name").split())) for row in network.rows(table))


def _in_script(path: Path) -> Iterator[tuple[str, str]]:
    """Yield the kind and the spelling of each name in an OpenDSS script."""
    text = _COMMENT.sub("", unicodedata.normalize("NFC", decode(path.read_bytes())[0]))
    yield from ((kind.lower(), name) for kind, name in _ELEMENT.findall(text))
    for pattern in (_BUSES, _BUSES_BY_POSITION):
        for groups in pattern.findall(text):
            yield from (("bus", bus.partition(".")[0]) for bus in " ".join(groups).replace(",", " ").split())


def _in_table(path: Path, names: Names) -> Iterator[tuple[str, str]]:
    """Yield each cell of a table as a possible name of each kind.

    The columns that have the most names of a kind come first, so that a phase 'A' does not respell a bus 'a'.
    """
    columns: dict[str, list[str]] = defaultdict(list)
    for table in _NAMING_TABLES:
        with suppress(InputError):
            is_here = path.stem.lower() == table or (is_workbook(path) and sheet_named(path, table))
            for row in read_table(path, (), sheet=table) if is_here else ():
                for column, cell in row.cells.items():
                    columns[f"{table}.{column}"].append(" ".join(cell.split()))
    for kind, known in names.items():
        matches = [list(_known(cells, known)) for cells in columns.values()]
        for column_matches in sorted(matches, key=lambda each: -len(set(each))):
            yield from ((kind, written) for written in column_matches)


def _known(cells: Iterable[str], known: set[str]) -> Iterator[str]:
    """Yield the cells that are known names, without any node numbers after them."""
    for cell in cells:
        if (name := cell if cell.lower() in known else _NODES.sub("", cell)).lower() in known:
            yield name

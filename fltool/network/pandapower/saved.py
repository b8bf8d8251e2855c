"""Read the tables of a saved pandapower network as plain JSON.

`pandapower.from_json` imports and calls the classes that a file names. Here those names are only compared as text.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fltool.errors import InputError
from fltool.files.decoding import decode
from fltool.files.limits import MOST_NETWORK_BYTES, check_limit
from fltool.files.paths import cure_for
from fltool.network.tables.names import tidy

_SMALLEST, _LARGEST = 1e-20, 1e12  # no quantity of a real network comes near these, in pandapower's units
DAMAGE = (
    AttributeError,
    LookupError,
    TypeError,
    ValueError,
    OverflowError,
    RecursionError,
)  # from JSON of a wrong shape
_RESAVE = "save the network with pandapower.to_json"


@dataclass(frozen=True)
class Element:
    """One row of a pandapower table. Cells that are None or NaN are omitted."""

    path: Path
    table: str
    index: object
    name: str  # its own name, or its index if it has none; a name that its table repeats has the index added
    cells: Mapping[str, Any]
    columns: Collection[str]  # those of its table

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, table '{self.table}', index {self.index}: {message}")

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column, default)
        if value is None:
            raise self.error(f"'{column}' is missing; fill it in with a current pandapower, and save the network again")
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < _LARGEST:
            raise self.error(f"'{column}' is {value!r:.40}; give a number of a realistic size")
        return float(value) if abs(value) > _SMALLEST else 0.0

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"'{column}' is {value:g}; give a number above 0")
        return value

    def flag(self, column: str, default: bool) -> bool:
        if (value := self.cells.get(column, default)) not in (True, False):
            raise self.error(f"'{column}' is {value!r:.40}; give True or False")
        return bool(value)

    def text(self, column: str) -> str:
        return str(self.cells.get(column, ""))

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


@dataclass(frozen=True)
class Network:
    path: Path
    name: str
    frequency_hz: float
    version: tuple[int, ...] | None  # major and minor, of the pandapower that saved it
    tables: Mapping[str, list[Element]]  # those that have rows, without the results

    def rows(self, table: str) -> list[Element]:
        return self.tables.get(table, [])


def is_pandapower(path: Path) -> bool:
    return path.suffix.lower() == ".json" and not path.is_dir()


def read_network(path: Path) -> Network:
    try:
        check_limit(path, path.stat().st_size, MOST_NETWORK_BYTES, "bytes")
        saved = json.loads(decode(path.read_bytes())[0])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {cure_for(error)}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}); {_RESAVE}, without an encryption key") from None
    version = None
    try:
        net = unwrapped(saved) if saved.get("_class") == "pandapowerNet" else saved
        if "bus" in net and (found := re.match(r"(\d{1,3})\.(\d{1,3})", str(unwrapped(net.get("version"))))):
            version = (int(found[1]), int(found[2]))
        tables = {
            table: rows
            for table, value in net.items()
            if isinstance(value, dict)
            and value.get("_class") in ("DataFrame", "GeoDataFrame")
            and not table.startswith(("res_", "_"))
            and (rows := _elements(path, table, unwrapped(value)))
        }
        frequency_hz = float(unwrapped(net["f_hz"]))
    except DAMAGE:
        _refuse_version_1(path, version, {})
        raise InputError(f"{path}: this is not a pandapower network, or it is damaged; {_RESAVE}") from None
    _refuse_version_1(path, version, tables)
    if not 0 < frequency_hz < math.inf:
        raise InputError(f"{path}: 'f_hz' is {frequency_hz:g}; set it to 50 or 60")
    return Network(path, str(net.get("name") or path.stem), frequency_hz, version, tables)


def _refuse_version_1(path: Path, version: tuple[int, ...] | None, tables: Mapping[str, list[Element]]) -> None:
    """Refuse a file from before version 2, if its tables are stored in another way or have powers in kW."""
    in_kilo = any(not {"p_kw", "q_kvar", "sn_kva", "sn_hv_kva"}.isdisjoint(rows[0].columns) for rows in tables.values())
    if version and version < (2, 0) and (in_kilo or "line" not in tables):
        raise InputError(
            f"{path}: pandapower {version[0]}.{version[1]} saved this network, and that version is too old; "
            "load it with from_json in a current pandapower, and save it again with to_json"
        )


def unwrapped(value: Any) -> Any:
    """Return what pandapower stored beside a class name. That is often JSON inside a string."""
    if not isinstance(value, dict):
        return value
    return json.loads(value["_object"]) if isinstance(value["_object"], str) else value["_object"]


def coordinates(element: Element) -> Any:
    """Return the coordinates in a row's GeoJSON."""
    geo = element.cells["geo"]
    return (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]


def _elements(path: Path, table: str, frame: dict[str, Any]) -> list[Element]:
    if "features" in frame:  # geopandas's form, which is used only for coordinates
        return []
    # pandapower writes tables with pandas's 'split' layout. Old versions and tables with two-level indices use 'columns'.
    if "data" in frame:
        indexes = [tuple(index) if isinstance(index, list) else index for index in frame["index"]]
        rows = [dict(zip(frame["columns"], values, strict=True)) for values in frame["data"]]
    else:
        keys = list(next(iter(frame.values()), ()))
        indexes = [int(key) if key.isdigit() else key for key in keys]
        rows = [{column: cells[key] for column, cells in frame.items()} for key in keys]
    if len(set(indexes)) < len(indexes):
        raise InputError(f"{path}: table '{table}' has the same index twice; renumber its rows")
    columns = set(rows[0]) if rows else set()
    rows = [{column: cell for column, cell in row.items() if cell is not None and cell == cell} for row in rows]
    names = [tidy(str(row.get("name", ""))) or str(index) for index, row in zip(indexes, rows, strict=True)]
    counts = Counter(names)
    return [
        Element(path, table, index, name if counts[name] == 1 else f"{name} ({index})", row, columns)
        for index, name, row in zip(indexes, names, rows, strict=True)
    ]

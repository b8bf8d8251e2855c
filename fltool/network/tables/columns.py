"""Map a spreadsheet's columns to OpenDSS's properties, allowing for synonyms and for units in the headings."""

from collections.abc import Mapping
from dataclasses import replace

from fltool.files.headings import Spelling, length_unit, spelt_as, unknown_unit
from fltool.files.row import Row
from fltool.files.units import LENGTH_UNITS, METRES_PER_UNIT, factor, unit_parts
from fltool.network.tables import line_settings

# OpenDSS's unit for each property of a line that it takes per length, and the size of that unit in the one named here.
_PER_LENGTH = {
    **dict.fromkeys(("r1", "x1", "r0", "x0", "r0m", "x0m", "rmatrix", "xmatrix"), ("ohm", 1.0)),
    **dict.fromkeys(("c1", "c0", "cmatrix"), ("nf", 1.0)),
    **dict.fromkeys(("b1", "b0"), ("siemens", 1e-6)),
}
# OpenDSS's unit for each of the other properties.
_UNITS = {
    **dict.fromkeys(("r", "x", "r1", "x1", "r0", "x0", "rmatrix", "xmatrix", "rneut", "xneut"), "ohm"),
    **dict.fromkeys(("kv", "kvs", "kv1", "kv2", "basekv"), "kv"),
    **dict.fromkeys(("kva", "kvas"), "kva"),
    **dict.fromkeys(("isc1", "isc3"), "a"),
    **dict.fromkeys(("mvasc1", "mvasc3"), "mva"),
    **dict.fromkeys(("xhl", "xht", "xlt"), "%"),
    "kw": "kw",
    "kvar": "kvar",
    "angle": "deg",
    "xc": "ohm",
}
_POWERS = ("p", "q", "s", "power", "load", "demand", "size", "rating", "activepower", "reactivepower", "")
_WORDS = {
    "name": ("id",),
    "bus1": ("from", "frombus", "busfrom", "fromnode", "nodefrom", "frompole", "node1", "nodea", "start", "startbus"),
    "bus2": ("to", "tobus", "busto", "tonode", "nodeto", "topole", "node2", "nodeb", "end", "endbus"),
    "phases": ("phase", "phasing"),
    "conn": ("connection",),
    "pf": ("powerfactor",),
    "kv": ("voltage", "ratedvoltage"),
    "enabled": ("inservice",),
}
_ON_A_BUS = {"bus1": ("bus", "node", "busname", "pole")}
_SEQUENCES = {
    "r1": ("rpos", "positivesequenceresistance"),
    "x1": ("xpos", "positivesequencereactance"),
    "r0": ("ro", "rzero", "zerosequenceresistance"),
    "x0": ("xo", "xzero", "zerosequencereactance"),
}
_OF_A_LINE = _SEQUENCES | {
    "r1": ("r", "resistance", *_SEQUENCES["r1"]),
    "x1": ("x", "reactance", *_SEQUENCES["x1"]),
    "c1": ("c", "capacitance"),
    "b1": ("b", "susceptance"),
    "units": ("unit",),
}
_WORDS_IN: dict[str, Mapping[str, tuple[str, ...]]] = {
    "lines": _OF_A_LINE
    | line_settings.WORDS
    | {
        "name": ("id", "line", "linename", "lineid", "section", "sectionid"),
        "linecode": ("code", "conductor", "conductortype", "construction"),
        "length": ("len", "linelength"),
        "units": ("unit", "lengthunit", "lengthunits"),
        "state": ("status", "normalstate"),
        "switch": (),
    },
    "linecodes": _OF_A_LINE | {"name": ("id", "code", "linecode", "conductor"), "nphases": ("phases",), "phases": ()},
    "sources": _ON_A_BUS
    | _SEQUENCES
    | {"name": ("id", "source"), "basekv": ("kv", "voltage"), "kv": (), "x1r1": ("xr",)}
    | {
        "mvasc3": ("faultlevel", "shortcircuitlevel", "shortcircuitpower", "mvasc", "sk"),
        "isc3": ("faultcurrent", "ik"),
    },
    "transformers": {
        "name": ("id", "transformer"),
        "kv1": ("primarykv",),
        "kv2": ("secondarykv",),
        "conn1": (),
        "conn2": (),
    },
    **dict.fromkeys(("loads", "generators"), _ON_A_BUS),
    **{table: {"bus1": (*_ON_A_BUS["bus1"], *_WORDS["bus1"])} for table in ("capacitors", "reactors")},
}
_WITH_LENGTHS = ("lines", "linecodes")
# OpenDSS's default capacitances, in nF per kft. It applies them per whatever length unit the line has, which is far too
# much for a line in metres.
_DEFAULT_NF_PER_KFT = {"c1": 3.4, "c0": 1.6}


def spelling_in(table: str) -> Spelling:
    """Return the headings that this table accepts for OpenDSS's properties."""
    meanings = {**_WORDS, **_WORDS_IN.get(table, {})}
    # A value per length is converted later, since each row can have its own unit of length.
    units = _UNITS | (dict.fromkeys((*_PER_LENGTH, "length"), "") if table in _WITH_LENGTHS else {})
    if table == "lines":
        units |= dict.fromkeys(line_settings.OHM_COLUMNS, "") | dict.fromkeys(line_settings.ANGLE_COLUMNS, "deg")
    others = {word: column for column, words in meanings.items() for word in words}
    columns = [column for column in (*units, *meanings) if column not in others]
    quantities = {
        column: _PER_LENGTH.get(column, ("m" if column == "length" else "ohm",))[0]
        for column in units
        if not units[column]
    }
    return spelt_as(columns, others, units, dict.fromkeys(("kw", "kvar", "kva"), _POWERS), quantities)


def per_own_length(row: Row, table: str) -> Row:
    """Convert the values of a line or line code to OpenDSS's units, per the row's own unit of length."""
    if table not in _WITH_LENGTHS:
        return row
    cells = {**row.cells, **_length_unit(row, table)}
    for column in [column for column in cells if column in row.units and column in _PER_LENGTH]:
        (amount, *per), (unit, size) = unit_parts(row.units[column]) or [""], _PER_LENGTH[column]
        if not (scale := factor("/".join([amount, *per]), f"{unit}/m" if per else unit)):
            raise unknown_unit(row, column, f"{unit}/km")
        cells[column] = row.scaled(column, scale / size * _per_own_unit(row, cells, column, bool(per)))
    return replace(row, cells=cells)


def with_default_capacitance(row: Row) -> Row:
    """Give a line or line code that is in a short unit of length OpenDSS's default capacitances, scaled to that unit."""
    share = METRES_PER_UNIT.get(row.text("units", ""), 1e3) / METRES_PER_UNIT["kft"]
    if (
        share >= 1
        or row.flag("switch")
        or {"linecode", "like", "rmatrix", "xmatrix", "cmatrix", "b1", "b0"} & row.cells.keys()
    ):
        return row
    return replace(row, cells={**{column: str(nf * share) for column, nf in _DEFAULT_NF_PER_KFT.items()}, **row.cells})


def _length_unit(row: Row, table: str) -> dict[str, str]:
    """Return the row's `units` cell. A line code that states none has the unit of length of its headings."""
    pers = [per for unit in row.units.values() for per in unit_parts(unit)[1:]] if table == "linecodes" else []
    unit = length_unit(row, "length") or next((LENGTH_UNITS[per] for per in pers if per in LENGTH_UNITS), "")
    return {"units": unit} if unit else {}


def _per_own_unit(row: Row, cells: dict[str, str], column: str, is_per_metre: bool) -> float:
    """Return the factor that converts a value per metre, or for the whole line, to one per the row's length unit."""
    if not is_per_metre:
        if "length" not in cells and not row.flag("switch"):
            raise row.error(
                f"'{row.headings[column]}' is for a whole line, but this row has no length; "
                "give a length, or put a unit per km or per mile in the heading"
            )
        return 1 / row.number("length", 1e-3) if row.number("length", 1) > 0 else 1
    if cells.get("units") not in METRES_PER_UNIT:
        if row.flag("switch"):
            return 1
        raise row.error(f"'{row.headings[column]}' has a unit, but the length has none; add a column 'units'")
    return METRES_PER_UNIT[cells["units"]]

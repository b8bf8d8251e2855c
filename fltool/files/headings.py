"""The one rule that matches the headings that people write to the columns that fltool knows.

Letter case, spaces and punctuation do not count. A unit can follow the name, as in 'Distance (km)' or 'distance_ft'. A
column whose name ends in a unit, such as `distance_m`, accepts any unit of that quantity, and its values are converted.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from fltool.errors import InputError, suggestion
from fltool.files.row import Row
from fltool.files.units import LENGTH_UNITS, factor, is_unit, unit_parts

# Synonyms that hold in every table that has the column.
_SYNONYMS = {
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "x": ("easting", "xcoord", "xcoordinate"),
    "y": ("northing", "ycoord", "ycoordinate"),
    "bus": ("node", "busname", "busid", "nodeid"),
    "line": ("section", "linename", "lineid", "sectionid"),
    "element": ("line", "section"),
    "units": ("unit",),
    "unit": ("units",),
    "state": ("status",),
}
_UNIT_IN_NAME = re.compile(r"(.+?)_(m_per_s|per_km_year|m|s|a|v|hz|ohm|deg|pu)")
# These remarks in a heading do not change what its cells mean.
_HARMLESS_REMARK = re.compile(r"[(\[](?:yes/no|y/n|true/false|open/closed|l-?l|optional|required|wgs_?84)[)\]]$")
# The heading of a date or a time may also name its zone, or the order of its parts. It may not give an offset or a unit.
_REMARK_ON_TIME = re.compile(r"[(\[](?![mun]?s(?:ec)?[)\]])[^()\[\]1-9]*[)\]]|(?<![a-z])(?:utc|gmt|local)(?![a-z])")
# A heading that has one of these words is a column of comments.
_COMMENT_WORD = re.compile(
    r"comments?|notes?|remarks?|descriptions?|descr?|memo|info|observations?"
    r"|bemerkung(?:en)?|kommentare?|anmerkung(?:en)?|commentaires?|remarques?|comentarios?|notas?|observaciones|备注"
)
# A heading that has only these words describes the asset or its paperwork, which no calculation could use.
_RECORD_KEEPING_WORD = re.compile(
    r"owner|street|road|address|town|city|county|district|region|area|location|label|tag|asset|gis|guid|uuid|objectid|fid"
    r"|serial|make|manufacturer|vendor|drawing|ref|reference|work|order|ticket|crew|contact|phone|customer|account"
    r"|year|date|install(?:ed|ation)?|built|commissioned|inspect(?:ed|ion)|checked|updated|modified|created|edited"
    r"|id"
)
_LINKING_WORD = re.compile(r"last|by|of|on|no|number|name|\d+")
_LEAST_WORDS_OF_PROSE = 4


def squeezed(heading: str) -> str:
    """Remove the spaces and punctuation from a heading, and write % as 'pct'."""
    return re.sub(r"[\W_]", "", heading.replace("%", "pct"))


@dataclass(frozen=True)
class Spelling:
    """The headings that a table's columns can have. `spelt_as` builds one."""

    words: Mapping[str, str]  # the column for each squeezed heading that needs no unit
    stems: Mapping[str, Sequence[str]]  # the columns that each squeezed name can stand for when a unit follows it
    units: Mapping[str, str]  # the unit of each column's values, or "" if the table's reader converts them
    quantities: Mapping[str, str]  # for a column that the reader converts, a unit of what it holds, without any 'per'

    def read(self, heading: str) -> tuple[str, str]:
        """Return a heading's column and unit. An unknown heading is its own column."""
        plain = _HARMLESS_REMARK.sub("", heading)
        if (column := self.words.get(squeezed(_REMARK_ON_TIME.sub("", plain)))) in ("time", "date"):
            return column, ""
        splits = [split for split in _splits(plain) if split[0] in self.stems]
        for name, unit, _ in splits:
            for column in self.stems[name]:
                if factor(unit, self.units[column]) if self.units[column] else is_unit(unit):
                    return column, unit
        if squeezed(plain) in self.words:
            return self.words[squeezed(plain)], ""
        # Brackets after a known name hold a unit that is not understood, which `in_own_units` refuses.
        unknown = (
            (self.stems[name][0], unit)
            for name, unit, in_brackets in splits
            if in_brackets and len(self.stems[name]) == 1
        )
        return next(unknown, (heading, ""))

    def knows(self, heading: str) -> bool:
        return self.read(heading)[0] in self.words.values()

    def lacks(self, heading: str, unit: str) -> bool:
        """Return whether a heading states no unit, and `unit` is one in which its column can be given."""
        column, read_unit = self.read(f"{heading}_({unit})")
        if not heading or not read_unit or self.read(heading)[1]:
            return False
        if column in self.quantities:
            return bool(factor("".join(unit_parts(unit)[:1]), self.quantities[column]))
        return bool(self.units[column] and factor(unit, self.units[column]))

    def unit_of(self, heading: str, column: str) -> str:
        """Return the unit in a heading, if the heading stands for `column`."""
        meant, unit = self.read(heading)
        return unit if meant == column else ""


def _splits(heading: str) -> Iterator[tuple[str, str, bool]]:
    """Yield each way to read a heading as a squeezed name and a unit, and whether the unit is in brackets."""
    if found := re.fullmatch(r"([^(\[]*)[(\[](.+)[)\]]", heading):
        yield squeezed(found[1]), found[2].strip("_"), True
    elif len(heading) < 100:
        for gap in re.finditer(r"^|[_,]+|(?=[/%])", heading):
            yield squeezed(heading[: gap.start()]), heading[gap.end() :], False


def units_in(heading: str) -> list[str]:
    """Return the units that a title clearly gives, the longest first. The last word of 'Feeder 480 V' is not one."""
    return [
        unit
        for name, unit, in_brackets in _splits(heading)
        if is_unit(unit) and (in_brackets or not name or unit.startswith("in_") or "/" in unit)
    ]


def spelt_as(
    columns: Iterable[str],
    other_names: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    with_unit: Mapping[str, Iterable[str]] | None = None,
    quantities: Mapping[str, str] | None = None,
) -> Spelling:
    """Return the `Spelling` of a table with these columns.

    `other_names` maps synonyms to their columns. `units` gives the unit of a column whose name does not end in one. If
    that unit is "", the values are left as written, and the reader must apply `Row.units`. `with_unit` lists, for a
    column, the names that stand for it only when a fitting unit follows, as 'Load (kW)' does for kw. `quantities` says
    what the columns without a unit hold, so that a unit above several headings is applied only where it fits.
    """
    columns = list(columns)
    names = {name: column for column in columns for name in _SYNONYMS.get(column, ())}
    names |= {**(other_names or {}), **{column: column for column in columns}}
    own_units = {column: found[2] for column in columns if (found := _UNIT_IN_NAME.fullmatch(column))}
    own_units |= {column: "deg" for column in ("latitude", "longitude") if column in columns}
    own_units |= {"fraction": "pu"} if "fraction" in columns else {}
    own_units |= units or {}
    stems: dict[str, list[str]] = {}
    pairs = [(name, column) for column, others in (with_unit or {}).items() for name in others]
    for name, column in (*names.items(), *pairs):
        found = _UNIT_IN_NAME.fullmatch(name)
        if column in own_units and column not in (same := stems.setdefault(squeezed(found[1] if found else name), [])):
            same.append(column)
    return Spelling({squeezed(name): column for name, column in names.items()}, stems, own_units, quantities or {})


def columns_of(headings: list[str], spelling: Spelling) -> list[str]:
    """Return the column name for each heading.

    If another heading already supplies that column, the heading is left unchanged.
    """
    columns, counts, taken = list(headings), Counter(headings), set(headings)
    for place, heading in enumerate(headings):
        if heading and counts[heading] == 1 and (column := spelling.read(heading)[0]) not in taken:
            columns[place] = column
            taken = taken - {heading} | {column}
    return columns


def in_own_units(row: Row, spelling: Spelling) -> Row:
    """Convert a row's values from the units in their headings to those of their columns."""
    converted = {}
    for column, unit in row.units.items():
        if spelling.units[column] and column in row.cells:
            if (scale := factor(unit, spelling.units[column])) is None:
                raise unknown_unit(row, column, spelling.units[column])
            converted[column] = row.scaled(column, scale)
    return replace(row, cells={**row.cells, **converted}) if converted else row


def unknown_unit(row: Row, column: str, usual: str) -> InputError:
    return row.error(
        f"the heading '{row.headings[column]}' has a unit that is not understood; "
        f"give it in {usual.replace('_per_', '/').replace('_', ' ')}"
    )


def length_unit(row: Row, column: str) -> str:
    """Return the unit of a length, from its heading or from the row's `units`. Return "" if neither gives one."""
    stated = set()
    for where, word in (("'units'", row.text("units", "")), (f"the unit of '{column}'", row.units.get(column, ""))):
        if word and word.lower() != "none":
            if (unit := LENGTH_UNITS.get(squeezed("".join(unit_parts(word))))) is None:
                raise row.error(f"{where} is '{word}'; use km, m, mi, kft or ft")
            stated.add(unit)
    if len(stated) > 1:
        raise row.error(f"'units' is '{row.text('units')}' under the heading '{row.headings[column]}'; keep one")
    return next(iter(stated), "")


def is_comment(heading: str, known: Collection[str] = ()) -> bool:
    """Return whether a heading says that its column holds comments or record keeping, and is not one of the `known`."""
    if squeezed(heading) in known:
        return False
    words = [word for word in re.findall(r"[^\W_]+", heading) if not _LINKING_WORD.fullmatch(word)]
    return any(map(_COMMENT_WORD.fullmatch, words)) or (bool(words) and all(map(_RECORD_KEEPING_WORD.fullmatch, words)))


def ignored_columns(rows: Sequence[Row], known: Collection[str]) -> list[str]:
    """Return a warning for each unknown column that holds data which might matter, and one for a doubtful encoding."""
    warnings = [f"{row.table}: {row.encoding_doubt}" for row in rows[:1] if row.encoding_doubt]
    for column in sorted({column for row in rows for column in row.cells} - set(known)):
        cells = [row.cells[column] for row in rows if column in row.cells]
        if is_comment(column) or (_is_prose(cells) and not suggestion(column, known)):
            continue
        with_unit = [name for name in known if (found := _UNIT_IN_NAME.fullmatch(name)) and found[1] == column]
        why = f", because its heading has no unit (did you mean '{with_unit[0]}'?)" if with_unit else ""
        heading = rows[0].headings.get(column, column)
        warnings.append(f"{rows[0].table}: column '{heading}' is ignored{why or suggestion(column, known)}")
    return warnings


def _is_prose(cells: list[str]) -> bool:
    """Return whether most of a column's cells are sentences, whatever its heading is."""
    return 2 * sum(len(re.findall(r"[^\W\d_]{2,}", cell)) >= _LEAST_WORDS_OF_PROSE for cell in cells) > len(cells)

"""Turn the place that a crew reports into a point on a line of the model."""

import math
import re
from dataclasses import dataclass

import numpy as np

from fltool.errors import InputError, listing, suggestion
from fltool.files.paths import folded
from fltool.files.terminal import distance
from fltool.files.units import LENGTH_UNITS, METRES_PER_UNIT
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases
from fltool.site import Site
from fltool.site.geography import DEGREE_M, geography_of, placed_lines
from fltool.site.structures import structures_of

SAME_POINT_M = 1.0  # engineering judgement: points closer than this along the wires are one place
# Engineering judgement: a phone's position, taken from the roadside, is within this of the line. The model draws each line
# straight, so a long line may be further off by a share of its length.
_OFF_LINE_M, _OFF_LINE_SHARE = 150.0, 0.25
_FORMS = (
    {"structure"},
    {"bus"},
    {"line", "fraction"},
    {"distance_m"},
    {"line", "distance_m"},
    {"latitude", "longitude"},
)
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-\d+)?"
_LENGTH = re.compile(r"(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(?:,\d{3})+\.\d+)\s*([^\W\d_]+)")


@dataclass(frozen=True)
class Place:
    """A place as a crew gives it. `distance_m` counts from the first recorder, and may come with a `line`."""

    structure: str | None = None
    bus: str | None = None
    line: str | None = None
    fraction: float | None = None
    distance_m: float | None = None
    latitude: float | None = None
    longitude: float | None = None

    def forms(self) -> list[str]:
        """Describe each complete form in which the place is given, the most exact first."""
        forms = [
            (self.line is not None and self.fraction is not None, "line {line}, fraction {fraction:g}"),
            (self.structure is not None, "structure {structure}"),
            (self.bus is not None, "bus {bus}"),
            (self.latitude is not None and self.longitude is not None, "latitude {latitude}, longitude {longitude}"),
            (self.distance_m is not None, "{distance_m:.0f} m from the first recorder"),
        ]
        return [text.format(**vars(self)) for is_given, text in forms if is_given]

    @classmethod
    def described_as(cls, text: str) -> "Place":
        """Read back a description that `forms` gave. A line and fraction give an empty place."""
        if found := re.fullmatch(r"(structure|bus) (.+)", text, re.DOTALL):
            return cls(structure=found[2]) if found[1] == "structure" else cls(bus=found[2])
        if found := re.fullmatch(f"latitude ({_NUMBER}), longitude ({_NUMBER})", text):
            return cls(latitude=float(found[1]), longitude=float(found[2]))
        found = re.fullmatch(r"(\d+) m from the first recorder", text)
        return cls(distance_m=float(found[1])) if found else cls()

    def is_one_form(self) -> bool:
        """Return whether the place is given in exactly one form, with nothing to spare."""
        given = {name for name, value in vars(self).items() if value is not None}
        return given in _FORMS


def length_m(text: str) -> float | None:
    """Parse a length with its unit, such as '2.3 mi'. Return None if it is not one, or is ambiguous, as '2,640 m' is."""
    if not (parts := _LENGTH.fullmatch(text.strip().lower())) or parts[2] not in LENGTH_UNITS:
        return None
    return float(parts[1].replace(",", "")) * METRES_PER_UNIT[LENGTH_UNITS[parts[2]]]


def point_of(site: Site, place: Place, fault_type: str | None) -> tuple[int, float]:
    """Return the line and the fraction along it, from the most exact form of the place.

    fltool's own answer plays no part, since the point is used to judge that answer.
    """
    if place.line is not None and place.fraction is not None:
        if not 0 <= place.fraction <= 1:
            raise InputError(
                f"the fraction is {place.fraction:g}; give a share from 0 to 1, counted from the line's bus1"
            )
        line = _line_named(site, place.line)
        return (line, place.fraction) if site.feeder.faultable[line] else _on_searched_line(site, line, place.fraction)
    if place.structure is not None:
        return _at_structure(site, place.structure)
    if place.bus is not None:
        return _at_bus(site, _bus_named(site, place.bus))
    if place.latitude is not None and place.longitude is not None:
        return _at_position(site, place.longitude, place.latitude)
    if place.distance_m is not None:
        return _at_distance(site, place.distance_m, place.line, fault_type)
    raise InputError(
        "no place is given; give a structure, a bus, a line and fraction, a distance, or a latitude and longitude"
    )


def _line_named(site: Site, text: str) -> int:
    name, index = folded(text).strip().removeprefix("line."), site.feeder.lines.index
    if name not in index:
        raise InputError(f"the model has no line '{text}'{suggestion(name, index)}; check the name and the feeder")
    return index[name]


def _bus_named(site: Site, text: str) -> int:
    name, index = folded(text).strip(), site.feeder.buses.index
    if name not in index and (name := re.sub(r"(\.\d)+$", "", name)) not in index:
        raise InputError(f"the model has no bus '{text}'{suggestion(name, index)}; check the name and the feeder")
    return index[name]


def _at_bus(site: Site, bus: int) -> tuple[int, float]:
    """Return the end of a searched line at a bus. The line that feeds the bus is preferred."""
    lines, rows = site.feeder.lines, np.flatnonzero(site.feeder.faultable)
    ends = np.column_stack([lines.bus1[rows], lines.bus2[rows]])
    touches = site.topology.from_bus_m(bus)[ends] <= SAME_POINT_M
    if not touches.any():
        raise InputError(
            f"bus '{site.feeder.buses.names[bus]}' is not on a line that fltool searches, which is a closed primary line; "
            "give the nearest place on such a line"
        )
    line, end = np.nonzero(touches)
    best = np.lexsort((site.from_source_m[ends[line, 1 - end]], ends[line, end] != bus))[0]
    return int(rows[line[best]]), float(end[best])


def _on_searched_line(site: Site, line: int, fraction: float) -> tuple[int, float]:
    """Move a point on a switch or jumper to the searched line beside it."""
    lines = site.feeder.lines
    if site.feeder.faultable[line]:
        return line, fraction
    if lines.length_m[line] > SAME_POINT_M and 0 < fraction < 1:
        raise InputError(
            f"line '{lines.names[line]}' is open or is a service drop, so fltool does not search it; "
            "give the nearest place on a closed primary line"
        )
    return _at_bus(site, int((lines.bus2 if fraction > 0.5 else lines.bus1)[line]))


def _at_structure(site: Site, name: str) -> tuple[int, float]:
    structures = structures_of(site)
    names, wanted = [folded(each) for each in structures.names.tolist()], folded(" ".join(name.split()))
    if not names:
        raise InputError(
            f"{site.folder} has no structures.csv to look up '{name}' in; add that table, or give the place in another way"
        )
    points = []
    for row in (row for row, each in enumerate(names) if each == wanted):
        if structures.line[row] >= 0:
            points.append(_on_searched_line(site, int(structures.line[row]), float(structures.fraction[row])))
        elif np.isfinite(structures.xy[row]).all() and geography_of(site) is None:
            points.append(_nearest_line(site, site.feeder.buses.xy - structures.xy[row])[:2])
        else:
            points.append(_at_position(site, *structures.degrees[row]))
    if not points:
        raise InputError(
            f"structures.csv has no structure '{name}'{suggestion(wanted, names)}; check the name and the feeder"
        )
    return _only_point(site, points, f"structures.csv lists '{name}' in several places", "give the line and fraction")


def _at_position(site: Site, longitude: float, latitude: float) -> tuple[int, float]:
    """Return the nearest point on the lines. Without a map of the model, return the nearest structure on a line."""
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(f"latitude {latitude:g}, longitude {longitude:g} is not on the earth; give decimal degrees")

    def offsets_m(degrees: Array) -> Array:
        east_north = (degrees - [longitude, latitude] + 180) % 360 - 180
        return east_north * DEGREE_M * [math.cos(math.radians(latitude)), 1]

    structures = structures_of(site)
    on_lines = np.flatnonzero((structures.line >= 0) & np.isfinite(structures.degrees[:, 0]))
    if geography := geography_of(site):
        line, fraction, off_m = _nearest_line(site, offsets_m(geography.buses))
        allowed_m = max(_OFF_LINE_M, _OFF_LINE_SHARE * site.feeder.lines.length_m[line])
    elif len(on_lines):
        apart_m = np.hypot(*offsets_m(structures.degrees[on_lines]).T)
        row, off_m, allowed_m = on_lines[apart_m.argmin()], float(apart_m.min()), _OFF_LINE_M
        line, fraction = _on_searched_line(site, int(structures.line[row]), float(structures.fraction[row]))
    else:
        raise InputError(
            "the model has no geographic coordinates to compare a latitude and longitude with; "
            "state its coordinate system in crs.txt, or give the place in another way"
        )
    if off_m > allowed_m:
        raise InputError(
            f"latitude {latitude:g}, longitude {longitude:g} is {distance(off_m)} from the nearest "
            f"{'line' if geography else 'structure'}; check the feeder, and the order and signs of the two numbers"
        )
    return line, fraction


def _nearest_line(site: Site, bus_xy: Array) -> tuple[int, float, float]:
    """Return the line, the fraction and the distance of the point nearest to the origin of the plane coordinates."""
    lines, rows = site.feeder.lines, placed_lines(site.feeder)
    if not len(rows):
        raise InputError("no line of the model has coordinates at both ends; give the place in another way")
    start, step = bus_xy[lines.bus1[rows]], bus_xy[lines.bus2[rows]] - bus_xy[lines.bus1[rows]]
    fractions = (-(start * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), np.finfo(float).tiny)).clip(0, 1)
    off = np.hypot(*(start + fractions[:, None] * step).T)
    best = np.nanargmin(off)
    return int(rows[best]), float(fractions[best]), float(off[best])


def _at_distance(site: Site, distance_m: float, line: str | None, fault_type: str | None) -> tuple[int, float]:
    """Return the point at a distance from the first recorder. Only the faulted phases narrow a choice of branches."""
    lines = site.feeder.lines
    rows = np.flatnonzero(site.searched_from(site.recorders[0].bus))
    if line is not None:
        rows = rows[rows == _line_named(site, line)]
    rows, fractions = points_at(site, site.bus_m, distance_m, rows)
    if not len(rows):
        what = "no line" if line is None else f"no point of line '{line}'"
        raise InputError(
            f"{what} is {distance(distance_m)} from recorder {site.recorders[0].name} along the wires; "
            "check the distance and its unit"
        )
    has_phases = lines.has_phase[rows][:, list(faulted_phases(fault_type)) if fault_type else []].all(axis=1)
    fits = has_phases | ~has_phases.any()
    points = list(zip(rows[fits].tolist(), fractions[fits].tolist(), strict=True))
    return _only_point(
        site, points, f"several branches are {distance(distance_m)} from the reference recorder", "give the line too"
    )


def points_at(site: Site, bus_m: Array, distance_m: float, rows: Array) -> tuple[Array, Array]:
    """Return the lines among `rows`, and the fractions along them, that are at a distance. `bus_m` has that of each bus."""
    lines = site.feeder.lines
    rows = rows[np.isfinite(bus_m[lines.bus1[rows]])]
    first_m, second_m, line_m = bus_m[lines.bus1[rows]], bus_m[lines.bus2[rows]], lines.length_m[rows]
    # In a loop, the shortest way to a point may enter its line at either end.
    fractions = np.concatenate([(distance_m - first_m) / line_m, 1 - (distance_m - second_m) / line_m]).clip(0, 1)
    rows = np.tile(rows, 2)
    fits = np.abs(site.topology.to_points_m(bus_m, rows, fractions) - distance_m) <= SAME_POINT_M
    return rows[fits], fractions[fits]


def _only_point(site: Site, points: list[tuple[int, float]], problem: str, cure: str) -> tuple[int, float]:
    """Return the first of the points if they are all one place. Otherwise raise an error that lists their lines."""
    rows, fractions = map(np.array, zip(*points, strict=True))
    if (site.topology.between_m(*points[0], rows, fractions) > 2 * SAME_POINT_M).any():
        raise InputError(f"{problem} (lines {listing(dict.fromkeys(site.feeder.lines.names[rows]), 10)}); {cure}")
    return points[0]

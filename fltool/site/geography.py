"""Convert the model's coordinates to longitude and latitude, where that is possible and they can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from fltool.errors import InputError
from fltool.files.decoding import decode
from fltool.files.limits import MOST_TEXT_BYTES, check_limit
from fltool.files.paths import find_file
from fltool.network.model import Feeder
from fltool.phases.arrays import Array
from fltool.site.model import Site

if TYPE_CHECKING:
    from pyproj import CRS

DEGREE_M = 111_195.0  # of latitude, on a sphere of the earth's mean radius
# The limits below are engineering judgement, and were not fitted.
# A map pin with a larger error could send a crew down the wrong road, so it is not shown.
MOST_OFF_M = 500.0
# Limits on the straight-line length of the lines over their length in the model. They allow for winding routes, but catch
# feet mistaken for metres, a factor of 3.3.
_LEAST_RATIO, _MOST_RATIO = 0.5, 1.5
# One order of the axes fits better than the other if its misfit is smaller by 2 % of a line's length, plus this many
# standard errors for the scatter that winding routes cause.
_CLEAR_MARGIN, _CLEAR_STANDARD_ERRORS = 0.02, 4.0
# Fewer lines than this overrule a stated order only if one of them would be stretched by more than its length's error.
_LEAST_LINES_TO_OVERRULE, _MOST_STRETCH = 5, 1.1
# Utilities often use a zone's grid some way beyond the zone's edge.
_BEYOND_AREA_DEGREES = 2.0
# A surveyor's grid distorts lengths by far less than this within the area that it is meant for.
_MOST_DISTORTION = 0.02
_EARTH_CENTRED_RADIUS_M = 6_378_137.0  # Standard: of WGS 84 and GRS 80, whose datums agree within a few metres

_SWAPPED = (
    "the bus coordinates match the lines' lengths best with latitude first, so no position is given; "
    "x must be the longitude and y the latitude"
)
_EITHER_ORDER = (
    "the bus coordinates would also fit with latitude and longitude swapped, so check that the position is in your area; "
    "write EPSG:4326 in crs.txt to confirm that x is the longitude"
)
_NO_DATUM = "crs.txt names no datum, so positions may be a few hundred metres off; give an EPSG code there"


@dataclass(frozen=True, eq=False)
class Geography:
    """The positions of the buses. Points are (longitude, latitude) in WGS 84 along the last axis, and NaN where unknown."""

    buses: Array
    to_degrees: Callable[[Array], Array]  # from the model's coordinates


def geography_of(site: Site) -> Geography | None:
    """Return the site's geography, using the coordinate reference system in crs.txt.

    Without that file, the coordinates are used only if they match the line lengths when read as degrees.
    """
    return _read_geography(site)[0]


def coordinate_doubt(site: Site) -> str | None:
    """Return the reason why the site's positions are withheld or may be wrong, if there is one."""
    return _read_geography(site)[1]


@lru_cache(maxsize=16)
def _read_geography(site: Site) -> tuple[Geography | None, str | None]:
    feeder, path = site.feeder, find_file(site.folder, "crs.txt")
    if path.is_file():
        return _in_stated_crs(site, path)
    order = axis_order(*_line_ends(feeder, feeder.buses.xy))
    if order in ("neither", "swapped"):
        return None, _SWAPPED if order == "swapped" else None
    return Geography(_without_parked(site, feeder.buses.xy), np.asarray), _EITHER_ORDER if order == "either" else None


@lru_cache(maxsize=16)
def placed_xy(site: Site) -> Array:
    """Return the model's own coordinates, with NaN for each bus that is only parked there."""
    xy = site.feeder.buses.xy
    if geography := geography_of(site):
        return np.where(np.isnan(geography.buses), np.nan, xy)
    others = xy[_is_set(xy)]
    # A sketch may well start at the origin. It is a parking place only if it lies far outside the rest.
    if len(others) > 1 and np.hypot(*others.T).min() > 2 * np.hypot(*np.ptp(others, axis=0)):
        return np.where(_is_set(xy)[:, None], xy, np.nan)
    return xy


@lru_cache(maxsize=16)
def route_points(site: Site) -> tuple[Array, Array, Array]:
    """Return the line, the fraction and the (longitude, latitude) of each bend in the routes that the model gives.

    A route may be drawn from either end. One whose length is far from its line's is ignored.
    """
    lines, routes, geography = site.feeder.lines, site.feeder.routes, geography_of(site)
    found = [(np.empty(0, int), np.empty(0), np.empty((0, 2)))]
    if geography is None or not len(routes):
        return found[0]
    starts = np.flatnonzero(np.append(True, routes.names[1:] != routes.names[:-1]))
    for name, route in zip(routes.names[starts], np.split(geography.to_degrees(routes.xy), starts[1:]), strict=True):
        if (line := lines.index.get(name)) is None:
            continue
        start, end = geography.buses[[lines.bus1[line], lines.bus2[line]]]
        ways = [np.vstack([start, points, end]) for points in (route, route[::-1])]
        along_m, way = min(((apart_m(way[:-1], way[1:]).cumsum(), way) for way in ways), key=lambda each: each[0][-1])
        if _LEAST_RATIO * lines.length_m[line] < along_m[-1] < _MOST_RATIO * lines.length_m[line]:
            fraction = along_m[:-1] / along_m[-1]
            inside = (fraction > 0) & (fraction < 1)
            found.append((np.full(inside.sum(), line), fraction[inside], way[1:-1][inside]))
    line_of, fractions, degrees = map(np.concatenate, zip(*found, strict=True))
    return line_of, fractions, degrees


def apart_m(start: Array, end: Array) -> Array:
    """Return the great-circle distance between points, by the haversine formula."""
    start, end = np.radians(start), np.radians(end)
    east, north = np.moveaxis(np.sin((end - start) / 2) ** 2, -1, 0)
    haversine = north + np.cos(start[..., 1]) * np.cos(end[..., 1]) * east
    return DEGREE_M * np.degrees(2 * np.arcsin(np.sqrt(haversine.clip(0, 1))))


def unwrapped(degrees: Array, longitude: Array | float = 0.0) -> Array:
    """Return the points with their longitudes within 180 degrees of `longitude`, by adding or removing whole turns."""
    turns = np.round((degrees[..., 0] - longitude) / 360)
    return np.stack([degrees[..., 0] - 360 * turns, degrees[..., 1]], axis=-1)


def axis_order(start: Array, end: Array, wire_m: Array) -> Literal["as given", "swapped", "either", "neither"]:
    """Decide whether pairs of points are (longitude, latitude), from the length of wire between each pair."""
    given, swapped = _misfit(start, end, wire_m), _misfit(start[:, ::-1], end[:, ::-1], wire_m)
    if np.isinf(given) and np.isinf(swapped):
        return "neither"
    margin = _CLEAR_MARGIN + _CLEAR_STANDARD_ERRORS * min(given, swapped) / np.sqrt(len(wire_m))
    return "either" if abs(given - swapped) < margin else "as given" if given < swapped else "swapped"


def _misfit(start: Array, end: Array, wire_m: Array) -> float:
    """Return how badly the straight distances match the wires, or infinity if the points can't be these degrees."""
    if (np.abs([start, end]) > [180, 90]).any() or not _LEAST_RATIO < _straight_ratio(start, end, wire_m) < _MOST_RATIO:
        return np.inf
    errors = np.log((apart_m(start, end) / wire_m).clip(_LEAST_RATIO, _MOST_RATIO))
    # A winding route makes every wire longer than the straight distance, so a common shortfall is no misfit.
    shortfall = min(np.average(errors, weights=wire_m), 0.0)
    return float(np.average(np.abs(errors - shortfall), weights=wire_m))


def _straight_ratio(start: Array, end: Array, wire_m: Array) -> float:
    """Return the ratio of straight-line to modelled length. A length-weighted median ignores a few misplaced buses."""
    if not len(wire_m):
        return 0.0
    return float(np.quantile(np.nan_to_num(apart_m(start, end) / wire_m), 0.5, weights=wire_m, method="inverted_cdf"))


def _is_set(xy: Array) -> Array:
    """Return which points have coordinates other than (0, 0), where exports often park a bus that has no place."""
    return np.asarray(np.isfinite(xy).all(axis=1) & xy.any(axis=1))


def placed_lines(feeder: Feeder) -> Array:
    """Return the indices of the searched lines that have coordinates at both ends."""
    is_set = _is_set(feeder.buses.xy)
    return np.flatnonzero(feeder.faultable & is_set[feeder.lines.bus1] & is_set[feeder.lines.bus2])


def _line_ends(feeder: Feeder, degrees: Array) -> tuple[Array, Array, Array]:
    """Return both ends and the length of each searched line that has coordinates."""
    lines, rows = feeder.lines, placed_lines(feeder)
    return degrees[lines.bus1[rows]], degrees[lines.bus2[rows]], lines.length_m[rows]


def _central_bus(feeder: Feeder, degrees: Array) -> int:
    """Return the bus nearest to the median position, which a few misplaced buses do not move."""
    buses = np.flatnonzero(_is_set(feeder.buses.xy))
    points = np.nan_to_num(degrees[buses], nan=1e3)
    return int(buses[np.abs(points - np.quantile(points, 0.5, axis=0, method="lower")).sum(axis=1).argmin()])


def _without_parked(site: Site, degrees: Array) -> Array:
    """Replace with NaN the position of each bus that can't be where its coordinates say.

    Such a bus is further from the middle of the feeder than its wires could reach, or it shares one spot with buses that
    are far from it along the wires.
    """
    centre = _central_bus(site.feeder, degrees)
    wire_m = np.minimum(site.topology.from_bus_m(centre), site.feeder.lines.length_m.sum())
    is_out_of_reach = apart_m(degrees, degrees[centre]) > _MOST_RATIO * wire_m + 2 * MOST_OFF_M
    spot = np.unique(degrees[:, 0] + 1j * degrees[:, 1], return_inverse=True)[1]
    connected, lines = np.isfinite(site.bus_m), site.feeder.lines
    # The two sides of an open switch rightly share a spot, however far apart they are along the wires.
    connected[lines.bus2[~lines.closed & (lines.length_m == 0) & (spot[lines.bus1] == spot[lines.bus2])]] = False
    nearest_m, furthest_m = np.full(len(spot), np.inf), np.zeros(len(spot))
    np.minimum.at(nearest_m, spot[connected], site.bus_m[connected])
    np.maximum.at(furthest_m, spot[connected], site.bus_m[connected])
    is_shared = (furthest_m - nearest_m)[spot] > MOST_OFF_M
    return np.where((is_out_of_reach | is_shared)[:, None], np.nan, degrees)


def _in_stated_crs(site: Site, path: Path) -> tuple[Geography, str | None]:
    feeder = site.feeder
    crs, to_degrees = _read_crs(path)
    degrees = to_degrees(feeder.buses.xy)
    ends = _line_ends(feeder, degrees)
    if not len(ends[0]):
        raise InputError(f"{path}: no line of the model has coordinates at both ends; give them, or remove this file")
    if not _is_in_area(crs, *degrees[_central_bus(feeder, degrees)]):
        raise InputError(
            f"{path}: the model's coordinates lie outside the area of '{crs.name}'; "
            "check its zone and unit, and that x runs east and y north"
        )
    if crs.is_geographic and _contradict_stated_order(*_line_ends(feeder, feeder.buses.xy)):
        raise InputError(
            f"{path}: the model's coordinates match the lines' lengths best with latitude first; "
            "swap them, so that x runs east and y north"
        )
    if not _LEAST_RATIO < (ratio := _straight_ratio(*ends)) < _MOST_RATIO:
        raise InputError(
            f"{path}: in '{crs.name}' the coordinates give the lines {ratio:.2f} times their length in the model; "
            "check its unit (metres or feet), and the lines' units"
        )
    return Geography(_without_parked(site, degrees), to_degrees), _NO_DATUM if _lacks_datum(crs) else None


def _contradict_stated_order(start: Array, end: Array, wire_m: Array) -> bool:
    """Return whether the lines show that latitude is first, although crs.txt says that longitude is.

    Bends can make a few lines fit the other order better. No bend can put a line's ends further apart than it is long.
    """
    if axis_order(start, end, wire_m) != "swapped":
        return False
    if len(wire_m) >= _LEAST_LINES_TO_OVERRULE or np.isinf(_misfit(start, end, wire_m)):
        return True
    return bool((apart_m(start, end) > _MOST_STRETCH * wire_m).any())


def _read_crs(path: Path) -> tuple["CRS", Callable[[Array], Array]]:
    """Return the coordinate reference system that a file names, and the function that converts its points to degrees."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError
    from pyproj.network import set_network_enabled

    # With PROJ_NETWORK=ON, as in Conda, PROJ would download a datum grid, and return infinity if it could not.
    set_network_enabled(False)
    try:
        check_limit(path, path.stat().st_size, MOST_TEXT_BYTES, "bytes")
        crs = CRS.from_user_input(decode(path.read_bytes())[0].strip("\ufeff\x1a\0 \t\r\n"))
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the file") from None
    except (ProjError, UnicodeError):
        raise InputError(
            f"{path}: names no coordinate system on the earth; write a code such as EPSG:32633, or a .prj file's text"
        ) from None

    def to_degrees(xy: Array) -> Array:
        degrees = np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
        return np.where(np.isfinite(degrees) & (np.abs(degrees[:, 1:]) <= 90), degrees, np.nan)

    return crs, to_degrees


def _is_in_area(crs: "CRS", longitude: float, latitude: float) -> bool:
    """Return whether a point is in or near the area that a system is meant for, which may span the 180th meridian."""
    from pyproj import CRS, Proj

    # The text of a .prj file states no area, but it usually matches a registered system that does.
    area = crs.area_of_use or ((code := crs.to_epsg()) and CRS.from_epsg(code).area_of_use)
    if not area and crs.is_projected:
        return bool(abs(np.sqrt(abs(Proj(crs).get_factors(longitude, latitude).areal_scale)) - 1) < _MOST_DISTORTION)
    west, south, east, north = area.bounds if area else (-180.0, -90.0, 180.0, 90.0)
    room, width = _BEYOND_AREA_DEGREES, east - west if east > west else east - west + 360
    return bool(south - room <= latitude <= north + room and (longitude - west + room) % 360 <= width + 2 * room)


def _lacks_datum(crs: "CRS") -> bool:
    """Return whether a system gives only a regional ellipsoid. PROJ then applies no datum shift, and says nothing."""
    if crs.is_bound or crs.datum is None or crs.ellipsoid is None:
        return False
    return "unknown" in crs.datum.name.lower() and crs.ellipsoid.semi_major_metre != _EARTH_CENTRED_RADIUS_M

"""Convert points on lines to latitude and longitude, with a bound on the error."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fltool.phases.arrays import Array
from fltool.reports.geography.layout import coordinate_sources
from fltool.site import Site
from fltool.site.geography import apart_m, geography_of, route_points, unwrapped
from fltool.site.structures import structures_of

SIGHT_M = 50.0  # engineering judgement: from a pin this close, about a span, the line is in plain sight


@dataclass(frozen=True)
class Position:
    """A geographic position, and its possible error."""

    longitude: float
    latitude: float
    off_m: float  # the largest possible distance to the true point, given the line's length

    @property
    def text(self) -> str:
        return f"{self.latitude:.5f}, {self.longitude:.5f}"

    @property
    def link(self) -> str:
        """A link that opens the map application on Android and iOS, and a browser elsewhere.

        A geo: link would work only on Android.
        """
        return f"https://www.google.com/maps/search/?api=1&query={self.latitude:.5f}%2C{self.longitude:.5f}"


@dataclass(frozen=True, eq=False)
class _KnownPoints:
    """The buses and structures that have a position, sorted by line and then along it."""

    key: Array  # twice the line's row, plus the fraction
    line: Array
    along_m: Array  # from the line's bus1; it is beyond the line's end for a position borrowed from another bus
    degrees: Array


@lru_cache(maxsize=16)
def _known_points(site: Site) -> _KnownPoints:
    lines, structures = site.feeder.lines, structures_of(site)
    listed = (structures.line, structures.fraction, structures.degrees)
    line, fraction, degrees = map(np.concatenate, zip(listed, route_points(site), strict=True))
    along_m = fraction * lines.length_m[line]
    if geography := geography_of(site):
        source_bus, source_m = (each[np.append(lines.bus1, lines.bus2)] for each in coordinate_sources(site))
        rows, end = np.tile(np.arange(len(lines)), 2), np.repeat([0.0, 1.0], len(lines))
        outward = 2 * end - 1
        line, degrees = np.append(rows, line), np.vstack([geography.buses[source_bus], degrees])
        fraction = np.append(end + outward * (source_m > 0) / 4, fraction)
        along_m = np.append(end * lines.length_m[rows] + outward * source_m, along_m)
    key = 2 * line + fraction
    known = np.flatnonzero((line >= 0) & np.isfinite(degrees[:, 0]))
    known = known[np.argsort(key[known], kind="stable")]
    return _KnownPoints(key[known], line[known], along_m[known], degrees[known])


def positions(site: Site, line: Array, fraction: Array) -> tuple[Array, Array]:
    """Return each point's (longitude, latitude) and its possible error in metres. Both are NaN where they are unknown.

    A position is interpolated between the nearest structures or buses with coordinates on either side.
    """
    known = _known_points(site)
    if not len(known.key):
        return np.full((len(line), 2), np.nan), np.full(len(line), np.nan)
    key = 2 * line + fraction
    before = (np.searchsorted(known.key, key, "right") - 1).clip(0)
    after = np.where(known.key[before] == key, before, before + 1).clip(max=len(known.key) - 1)
    is_between = (known.key[before] <= key) & (key <= known.key[after]) & (known.line[[before, after]] == line).all(0)
    start, end = known.degrees[before], known.degrees[after]
    wire_m, straight_m = known.along_m[after] - known.along_m[before], apart_m(start, end)
    past_m = fraction * site.feeder.lines.length_m[line] - known.along_m[before]
    share = np.where(is_between, (past_m / np.where(wire_m > 0, wire_m, np.inf)).clip(0, 1), np.nan)
    degrees = unwrapped(start + share[:, None] * (unwrapped(end, start[:, 0]) - start))
    # The worst route has all of its slack in one corner at this point; Stewart's theorem gives that corner's distance.
    # If the wire is too short to join the two known points, one of them is misplaced by at least the difference.
    corner_m = np.sqrt(share * (1 - share) * (wire_m**2 - straight_m**2).clip(0))
    return degrees, np.maximum(corner_m, straight_m - wire_m)


def position_of(site: Site, line: int, fraction: float) -> Position | None:
    if not len(_known_points(site).key):
        return None
    degrees, off_m = positions(site, np.array([line]), np.array([fraction]))
    (longitude, latitude), error_m = degrees[0].tolist(), float(off_m[0])
    return Position(longitude, latitude, error_m) if np.isfinite(error_m) else None

"""Give directions to a point on a line: its buses, the nearest structure, the device upstream, and a map link."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fltool.files.terminal import distance
from fltool.phases.arrays import Array
from fltool.reports.geography.layout import along, model_scale
from fltool.reports.geography.outward import OutwardLine, outward_line
from fltool.reports.geography.position import SIGHT_M, Position, position_of
from fltool.reports.geography.supply import device_upstream, protecting_line
from fltool.reports.wording import relay_compared_with_fltool
from fltool.result import Result
from fltool.site import Site
from fltool.site.geography import MOST_OFF_M, apart_m, placed_xy
from fltool.site.structures import structures_of

_BESIDE_M = 10.0  # a crew that stands at a structure has this much line in view


class Landmark(NamedTuple):
    """The structure that is nearest to a point."""

    away_m: float
    name: str
    side: str  # the point is "before" or "past" it, going away from the reference recorder; "from" if it is off to one side

    def text(self, imperial: bool, longest_m: float = 0.0) -> str:
        """Describe the point, as in 'structure 112' or '1,562 m before structure P-25'."""
        offset = f"{distance(self.away_m, imperial, longest_m)} {self.side} " if self.away_m > _BESIDE_M else ""
        return f"{offset}structure {self.name}"

    def sentence(self, imperial: bool) -> str:
        """Say where the structure is, to a crew that has reached the point."""
        if self.away_m <= _BESIDE_M:
            return f"Structure {self.name} stands there."
        way = {"before": ", further on", "past": ", back the way you came"}.get(self.side, "")
        return f"Structure {self.name} is {distance(self.away_m, imperial)} away{way}."


@dataclass(frozen=True)
class Directions:
    """The landmarks by which a crew can find one point on a line. Names are as the user wrote them."""

    outward: OutwardLine
    fraction: float  # from the model's bus1
    structure: Landmark | None
    device: str
    is_protected: bool  # the model has a fuse, recloser or relay upstream
    position: Position | None  # None if it is unknown, or if its error could exceed MOST_OFF_M
    off_m: float  # the possible error of the position, even if that is withheld; 0 if it is negligible

    @property
    def line(self) -> str:
        return self.outward.name

    def point(self, imperial: bool) -> str:
        return self.outward.point(self.fraction, imperial)


def directions(site: Site, line: str, fraction: float) -> Directions:
    row = site.feeder.lines.index[line]
    position = position_of(site, row, fraction)
    off_m = position.off_m if position and position.off_m > SIGHT_M else 0.0
    return Directions(
        outward_line(site, row),
        fraction,
        nearest_structure(site, row, fraction),
        device_upstream(site, row),
        protecting_line(site, row) >= 0,
        position if off_m <= MOST_OFF_M else None,
        off_m,
    )


def relays_beside_ours(site: Site, result: Result, imperial: bool) -> list[str]:
    """Compare each relay's own fault location with fltool's. Both distances are measured from the relay's bus."""
    buses, texts = {recorder.name: recorder.bus for recorder in site.recorders}, []
    for relay in result.relay_locations:
        ours_m = None
        if result.candidates and relay.recorder in buses:
            best, bus_m = result.candidates[0], site.topology.from_bus_m(buses[relay.recorder])
            ours_m = float(site.topology.to_points_m(bus_m, site.feeder.lines.index[best.line], best.fraction))
        texts.append(relay_compared_with_fltool(relay, ours_m, imperial))
    return texts


def nearest_structure(site: Site, line: int, fraction: float) -> Landmark | None:
    structures = structures_of(site)
    if not len(structures.names) or not np.isfinite(away_m := _to_structures_m(site, line, fraction)).any():
        return None
    nearest, outward = int(away_m.argmin()), outward_line(site, line)
    # A short step outward shows whether the structure lies ahead or behind.
    step = min(0.5, _BESIDE_M / 2 / max(outward.length_m, 1))
    ends = np.clip([fraction - step, fraction + step], 0, 1)[:: -1 if outward.is_reversed else 1]
    inner_m, outer_m = (_to_structures_m(site, line, at)[nearest] for at in ends)
    is_along = abs(outer_m - inner_m) > np.ptp(ends) * outward.length_m / 2
    side = "from" if not is_along else "before" if outer_m < inner_m else "past"
    return Landmark(float(away_m[nearest]), str(structures.names[nearest]), side)


def _to_structures_m(site: Site, line: int, fraction: float) -> Array:
    """Return the distance to each structure: along the lines if it is assigned to one, and otherwise in a straight line."""
    structures = structures_of(site)
    away_m, wired = np.full(len(structures.names), np.inf), structures.line >= 0
    if wired.any():
        away_m[wired] = site.topology.between_m(line, fraction, structures.line[wired], structures.fraction[wired])
    if not wired.all():
        away_m[~wired] = np.nan_to_num(_straight_m(site, line, fraction)[~wired], nan=np.inf, posinf=np.inf)
    return away_m


def _straight_m(site: Site, line: int, fraction: float) -> Array:
    """Return the straight-line distance to each structure, or NaN if the point's own position is too uncertain."""
    structures, position = structures_of(site), position_of(site, line, fraction)
    if position is not None and position.off_m > MOST_OFF_M:
        return np.full(len(structures.names), np.nan)
    point = along(placed_xy(site), site.feeder, line, fraction)
    in_plane_m = np.hypot(*(structures.xy - point).T) * model_scale(site)[0]
    if position is None:
        return in_plane_m
    on_earth_m = apart_m(structures.degrees, np.array([position.longitude, position.latitude]))
    return np.where(np.isnan(on_earth_m), in_plane_m, on_earth_m)

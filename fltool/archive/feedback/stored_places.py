"""Store a confirmed place, and find it again after the model has been edited.

A line's name and a fraction are not enough, because lines are reversed, renamed, split and given other lengths. So the
line's buses and length are stored too, and so is the place as the crew gave it.
"""

import math
from contextlib import suppress

import numpy as np

from fltool.archive.feedback.places import SAME_POINT_M, Place, point_of, points_at
from fltool.archive.rows import Json
from fltool.errors import InputError
from fltool.site import Site

POINT_FIELDS = ("line", "fraction", "bus1", "bus2", "line_m")
# Engineering judgement: a line whose length changes by less than this share is still the same wire.
_SAME_LENGTH_SHARE = 0.05
_Point = tuple[int, float]


def stored_point(site: Site, line: int, fraction: float) -> Json:
    lines, buses = site.feeder.lines, site.feeder.buses.names
    ends = buses[[lines.bus1[line], lines.bus2[line]]].tolist()
    values = str(lines.names[line]), round(fraction, 6), *ends, round(float(lines.length_m[line]), 1)
    return dict(zip(POINT_FIELDS, values, strict=True))


def stored_report(site: Site, place: Place) -> Json:
    """Describe a place as it was given. A distance needs its origin, since another recorder may be listed first later."""
    reported, origin = place.forms()[0], str(site.feeder.buses.names[site.recorders[0].bus])
    return {"reported": reported, "distance_from": None if Place.described_as(reported).distance_m is None else origin}


def point_in(site: Site, confirmed: Json) -> _Point | None:
    """Return the line and the fraction of a confirmed place in this model, or None if that is no longer clear."""
    stored, place = _between_buses(site, confirmed), Place.described_as(confirmed["reported"])
    given = stored
    if place.distance_m is not None:
        given = stored and _at_distance(site, stored, place.distance_m, confirmed.get("distance_from"))
    elif place.forms():
        with suppress(InputError):
            given = point_of(site, place, None)
    return stored if stored and given and site.topology.between_m(*stored, *given) <= SAME_POINT_M else given


def no_longer_in_model(confirmed: Json) -> str:
    return (
        f"the model no longer has its place on line '{confirmed['line']}', from bus {confirmed['bus1']} to bus "
        f"{confirmed['bus2']}; confirm the fault again (it was reported at {confirmed['reported']})"
    )


def _between_buses(site: Site, confirmed: Json) -> _Point | None:
    """Return the point that is the stored fraction of the way from the first bus to the second."""
    lines, fraction = site.feeder.lines, confirmed["fraction"]
    first, second = (site.feeder.buses.index.get(confirmed[end], -1) for end in ("bus1", "bus2"))
    is_named = lines.names == confirmed["line"]
    is_forward, is_reversed = (
        (lines.bus1 == first) & (lines.bus2 == second),
        (lines.bus1 == second) & (lines.bus2 == first),
    )
    if min(first, second) < 0:  # a bus was renamed, so the other one shows the line's direction
        is_forward, is_reversed = (
            (lines.bus1 == first) | (lines.bus2 == second),
            (lines.bus1 == second) | (lines.bus2 == first),
        )
        found = np.flatnonzero((is_forward | is_reversed) & is_named)
        found = found[[_has_same_length(confirmed, lines.length_m[line]) for line in found]]
    elif len(found := np.flatnonzero(is_forward | is_reversed)) > 1:
        found = found[is_named[found]]
    elif not len(found):
        return _on_split_line(site, confirmed, first, second)
    if len(found) != 1:
        return None
    return int(found[0]), fraction if is_forward[found[0]] else 1 - fraction


def _on_split_line(site: Site, confirmed: Json, first: int, second: int) -> _Point | None:
    """Return the point on the way between two buses that several lines now join."""
    from_first_m, from_second_m = map(site.topology.from_bus_m, (first, second))
    if "line_m" not in confirmed or not _has_same_length(confirmed, way_m := float(from_first_m[second])):
        return None
    out_m = confirmed["fraction"] * way_m
    rows, fractions = points_at(site, from_first_m, out_m, np.flatnonzero(site.feeder.faultable))
    on_way = np.flatnonzero(site.topology.to_points_m(from_second_m, rows, fractions) <= way_m - out_m + SAME_POINT_M)
    return (int(rows[on_way[0]]), float(fractions[on_way[0]])) if len(on_way) else None


def _has_same_length(confirmed: Json, length_m: float) -> bool:
    """Compare a length with the stored line's. An earlier release did not store that."""
    return math.isclose(confirmed.get("line_m", length_m), length_m, rel_tol=_SAME_LENGTH_SHARE, abs_tol=SAME_POINT_M)


def _at_distance(site: Site, stored: _Point, distance_m: float, origin: str | None) -> _Point | None:
    """Move a point along its own branch until it is at the reported distance, as is needed after a length is corrected."""
    if (bus := site.recorders[0].bus if origin is None else site.feeder.buses.index.get(origin)) is None:
        return stored
    topology, bus_m = site.topology, site.topology.from_bus_m(bus)
    if not SAME_POINT_M < (shift_m := abs(float(topology.to_points_m(bus_m, *stored)) - distance_m)) < math.inf:
        return stored
    rows, fractions = points_at(site, bus_m, distance_m, np.flatnonzero(site.feeder.faultable))
    on_branch = topology.between_m(*stored, rows, fractions) <= shift_m + 2 * SAME_POINT_M
    if not on_branch.any():
        return None
    rows, fractions = rows[on_branch], fractions[on_branch]
    point = int(rows[0]), float(fractions[0])
    return None if (topology.between_m(*point, rows, fractions) > 2 * SAME_POINT_M).any() else point

"""Candidates and search zones as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fltool.files.writing import replacing
from fltool.phases.arrays import Array
from fltool.reports.geography.position import SIGHT_M, positions
from fltool.reports.wording import alert, likeliest_kind
from fltool.site import Site
from fltool.site.geography import MOST_OFF_M, apart_m, coordinate_doubt, geography_of

Point = list[float]  # longitude and latitude


def features_of(rows: Iterable[Mapping[str, Any]], site: Site) -> Iterator[dict[str, Any]]:
    """Yield the features of one feeder's results. A feeder without geographic coordinates has none."""
    if geography_of(site):
        doubt, has_sound_ends = coordinate_doubt(site), _has_sound_ends(site)
        yield from (feature for row in rows for feature in _features(row, site, doubt, has_sound_ends))


def write_features(features: Iterable[Mapping[str, Any]], path: Path) -> None:
    with replacing(path) as file:
        file.write('{"type": "FeatureCollection", "features": [')
        file.writelines(f"{',' if count else ''}\n{json.dumps(feature)}" for count, feature in enumerate(features))
        file.write("\n]}\n")


def _has_sound_ends(site: Site) -> Array:
    """Return which lines have coordinates of their own at both buses, no further apart than the wire can reach."""
    lines, geography = site.feeder.lines, geography_of(site)
    assert geography is not None
    return apart_m(geography.buses[lines.bus1], geography.buses[lines.bus2]) <= lines.length_m + MOST_OFF_M


def _features(row: Mapping[str, Any], site: Site, doubt: str | None, has_sound_ends: Array) -> Iterator[dict[str, Any]]:
    """Yield a point for each candidate of a result, and one multi-line for its search zone."""
    candidates, zone = row["candidates"], row["search_zone"]
    points = [(place["line"], place["fraction"]) for place in candidates]
    points += [(span["line"], span[end]) for span in zone for end in ("start", "end")]
    # A retained answer may name lines of an older model.
    line = np.array([site.feeder.lines.index.get(name, -1) for name, _ in points], int)
    degrees, off_m = positions(site, line, np.array([fraction for _, fraction in points]))
    # The straight line between two well-placed buses is worth drawing even if the real route is far from it.
    is_usable = (line >= 0) & np.isfinite(off_m) & ((off_m <= MOST_OFF_M) | has_sound_ends[line])
    is_rough = (line >= 0) & ((off_m > SIGHT_M) | ~has_sound_ends[line] | bool(doubt))
    coordinates = degrees.round(7).tolist()
    event = {name: row[name] for name in ("event", "time", "feeder", "fault_type")}
    event |= {"alert": alert(row), "open_phase": row.get("open_phase"), "explanation": likeliest_kind(row)}

    def feature(kind: str, geometry: dict[str, Any], own: slice, more: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "type": "Feature",
            "geometry": geometry if is_usable[own].all() else None,
            "properties": {"kind": kind, **event, **more, "approximate": bool(is_rough[own].any())},
        }

    for k, place in enumerate(candidates):
        yield feature("candidate", {"type": "Point", "coordinates": coordinates[k]}, slice(k, k + 1), place)
    if zone:
        own = slice(len(candidates), None)
        ends = zip(coordinates[own][::2], coordinates[own][1::2], strict=True)
        shape = {"type": "MultiLineString", "coordinates": [piece for pair in ends for piece in _cut(*pair)]}
        yield feature("search_zone", shape, own, {"length_m": row["search_zone_m"]})


def _cut(start: Point, end: Point) -> list[list[Point]]:
    """Return a segment, cut in two if it crosses the 180th meridian (RFC 7946, section 3.1.9)."""
    if not 180 < abs(end[0] - start[0]) < 360:
        return [[start, end]]
    edge = 180.0 if start[0] > 0 else -180.0
    latitude = round(start[1] + (end[1] - start[1]) * (edge - start[0]) / (end[0] + 2 * edge - start[0]), 7)
    return [[start, [edge, latitude]], [[-edge, latitude], end]]

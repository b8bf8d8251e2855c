"""Split a search zone into connected parts, and describe each as a route that leads away from the reference recorder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fltool.files.terminal import distance, interval
from fltool.reports.geography.directions import nearest_structure
from fltool.reports.geography.outward import AT_M, outward_line
from fltool.reports.geography.zone_graph import at_least_one_span, joined, span_arrays
from fltool.result import Span
from fltool.site import Site


@dataclass(frozen=True)
class ZonePart:
    """A connected part of a search zone, which a crew can patrol without leaving the zone."""

    length_m: float
    start: tuple[int, float]  # a line's row and a fraction
    end: tuple[int, float]  # the furthest from the reference recorder
    is_branched: bool
    ranks: list[int]  # the ranks of the candidates that it contains
    spans: list[Span]  # outward from the reference recorder


def zone_parts(site: Site, zone: Sequence[Span], points: Sequence[tuple[str, float]] = ()) -> list[ZonePart]:
    """Split a search zone into its connected parts.

    `points` are the candidates in order of rank, each as (line name, fraction). The parts are sorted by the best
    candidate that they contain, and then by decreasing length.
    """
    if not zone:
        return []
    lines = site.feeder.lines
    line, ends = span_arrays(site, zone)
    length_m = lines.length_m[line]
    nodes, piece = joined(site, line, ends)
    is_fork = np.bincount(nodes.ravel())[nodes] > 2
    out_m = site.topology.to_points_m(site.bus_m, line[:, None], ends)
    point_line, fraction = np.array([(lines.index[name], at) for name, at in points]).reshape(-1, 2).T[:, :, None]
    contains = (line == point_line) & (np.maximum(ends[:, 0] - fraction, fraction - ends[:, 1]) * length_m < AT_M)
    point_part = np.where(contains.any(axis=1), piece[contains.argmax(axis=1)], -1).tolist()

    def part(label: int) -> ZonePart:
        own = np.flatnonzero(piece == label)
        (first, first_end), (last, last_end) = (divmod(int(k), 2) for k in (out_m[own].argmin(), out_m[own].argmax()))
        return ZonePart(
            float((ends[own, 1] - ends[own, 0]) @ length_m[own]),
            (int(line[own[first]]), float(ends[own[first], first_end])),
            (int(line[own[last]]), float(ends[own[last], last_end])),
            # Two branches that leave the first point make no fork in the graph.
            bool(is_fork[own].any() or (nodes[own] == nodes[own[first], first_end]).sum() > 1),
            [rank for rank, found in enumerate(point_part, 1) if found == label],
            [zone[k] for k in own[out_m[own].min(axis=1).argsort(kind="stable")].tolist()],
        )

    found = map(part, range(piece.max() + 1))
    return sorted(found, key=lambda each: (min(each.ranks, default=np.inf), -each.length_m))


def patrol_parts(site: Site, zone: Sequence[Span], points: Sequence[tuple[str, float]]) -> tuple[list[ZonePart], bool]:
    """Return the parts to patrol, each at least one span long, and whether any had to be lengthened."""
    parts = zone_parts(site, zone, points)
    lengthened = at_least_one_span(site, [part.spans for part in parts])
    return (zone_parts(site, lengthened, points), True) if lengthened else (parts, False)


def route(site: Site, part: ZonePart, imperial: bool) -> str:
    """Describe a part of the zone, as in 'from structure 112 to structure 115'.

    The model's buses are used instead if there are no structures near both ends.
    """
    branches = ", with its branches" if part.is_branched else ""
    start, end = (nearest_structure(site, *point) for point in (part.start, part.end))
    if start and end and start.name != end.name and (furthest_m := max(start.away_m, end.away_m)) < part.length_m / 2:
        return f"from {start.text(imperial, furthest_m)} to {end.text(imperial, furthest_m)}{branches}"
    first, last = outward_line(site, part.start[0]), outward_line(site, part.end[0])
    if len(part.spans) > 1:
        longest_m = max(first.length_m, last.length_m)
        start_text, end_text = (
            first.point(part.start[1], imperial, longest_m),
            last.point(part.end[1], imperial, longest_m),
        )
        return f"from {start_text}{',' * ('toward' in start_text)} to {end_text}{branches}"
    low_m, high_m = sorted(map(first.past_m, (part.spans[0].start, part.spans[0].end)))
    if low_m < AT_M and high_m > first.length_m - AT_M:
        return f"from bus {first.near} to bus {first.far}"
    if low_m < AT_M:
        return f"from bus {first.near} to {distance(high_m, imperial, first.length_m)} past it toward bus {first.far}"
    return f"from {interval(low_m, high_m, imperial, first.length_m)} past bus {first.near} toward bus {first.far}"

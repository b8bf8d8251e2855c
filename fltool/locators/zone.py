"""The search zone: the spans of line that a crew should patrol."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fltool.locators.posterior import Posterior
from fltool.phases.arrays import Array
from fltool.result import Span
from fltool.site import Site

Spans = tuple[Array, Array, Array]  # the line, start and end of each

# Engineering judgement, not fitted.
CONFIDENCE = 0.95  # the probability that the search zone contains the fault
_WIDEST_ZONE_SHARE = 0.85  # a zone that covers more of the searched lines is of no use to a crew
_LEAST_MARGIN_M = 2.0  # a smaller margin is not worth adding


def search_zone(site: Site, posterior: Posterior, unmodelled_error_m: float = 0.0) -> tuple[Span, ...]:
    """Return the shortest set of spans that contains the fault with probability CONFIDENCE, with a margin around it."""
    inside = posterior.densest(CONFIDENCE)
    spans = _merged(posterior.line[inside], posterior.start[inside], posterior.end[inside])
    if (margin := margin_m(posterior.length_m[inside].sum(), unmodelled_error_m)) > 0:
        spans = _widened(site, spans, margin, np.unique(posterior.line))
    line, start, end = spans
    return _named(site, (line, start.round(7), end.round(7)))


def merged_spans(site: Site, spans: Sequence[Span]) -> tuple[Span, ...]:
    """Return the spans in the model's order, with those that touch or overlap merged."""
    rows = [(site.feeder.lines.index[span.line], span.start, span.end) for span in spans]
    return _named(site, _merged(*map(np.array, zip(*rows, strict=True)))) if rows else ()


def _named(site: Site, spans: Spans) -> tuple[Span, ...]:
    names = site.feeder.lines.names
    rows = zip(*(column.tolist() for column in spans), strict=True)
    return tuple(Span(str(names[line]), start, end) for line, start, end in rows)


def margin_m(length_m: float, unmodelled_error_m: float) -> float:
    """Return how far each end of an interval moves when an independent error is added to its half length in quadrature."""
    margin = float(np.hypot(length_m / 2, unmodelled_error_m) - length_m / 2)
    return margin if margin > _LEAST_MARGIN_M else 0.0


def is_too_wide(posterior: Posterior, searched_m: float) -> bool:
    return bool(posterior.length_m[posterior.densest(CONFIDENCE)].sum() > _WIDEST_ZONE_SHARE * searched_m)


def _merged(line: Array, start: Array, end: Array) -> Spans:
    """Sort the spans, and join those of one line that touch or overlap."""
    order = np.lexsort((start, line))
    line, start, end = line[order], start[order], end[order]
    # Complex numbers compare by their real part first, so this is the furthest end so far on each line.
    reach = np.maximum.accumulate(line + 1j * end).imag
    first = np.flatnonzero(np.append(True, (line[1:] != line[:-1]) | (start[1:] > reach[:-1] + 1e-12)))
    return line[first], start[first], reach[np.append(first[1:], len(line)) - 1]


def _widened(site: Site, spans: Spans, margin: float, searched: Array) -> Spans:
    """Add every point of the searched lines that is within `margin` metres of the spans, along the wires."""
    lines, (line, start, end) = site.feeder.lines, spans
    length_m = lines.length_m[line]
    buses, to_bus_m = np.append(lines.bus1[line], lines.bus2[line]), np.append(start, 1 - end) * np.tile(length_m, 2)
    parts = [(line, start - margin / length_m, end + margin / length_m)]
    if (near := to_bus_m < margin).any():
        away_m = (dijkstra(site.topology.graph, indices=buses[near], limit=margin) + to_bus_m[near, None]).min(axis=0)
        from_bus1, from_bus2 = (
            (margin - away_m[ends[searched]]) / lines.length_m[searched] for ends in (lines.bus1, lines.bus2)
        )
        none = np.zeros(len(searched))
        parts += [(searched, none, from_bus1), (searched, 1 - from_bus2, none + 1)]
    line, start, end = map(np.concatenate, zip(*parts, strict=True))
    return _merged(line[end > start], start[end > start].clip(0, 1), end[end > start].clip(0, 1))

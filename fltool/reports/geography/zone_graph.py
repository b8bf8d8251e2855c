"""Find how the pieces of a search zone join, and lengthen any part of it that is shorter than one span between structures.

A `Span` of a result is a piece of one of the model's lines. 'One span' in this module is the wire between two poles or
towers.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fltool.locators.zone import merged_spans
from fltool.phases.arrays import Array
from fltool.reports.geography.outward import AT_M
from fltool.result import Span
from fltool.site import Site
from fltool.site.structures import structures_of

# Engineering judgement: the usual spans of pole lines and of tower lines, and the voltage to ground that parts the two.
_POLE_SPAN_M, _TOWER_SPAN_M, _LEAST_TOWER_V = 50.0, 300.0, 100e3 / 3**0.5
# Listed structures that are more than this many usual spans apart have unlisted ones between them.
_MOST_USUAL_SPANS = 3

Pieces = dict[int, tuple[float, float]]  # the fractions at which a part starts and ends, by line


def span_arrays(site: Site, zone: Sequence[Span]) -> tuple[Array, Array]:
    """Return each piece's line, and its two fractions."""
    index = site.feeder.lines.index
    return np.array([index[span.line] for span in zone], int), np.array([(s.start, s.end) for s in zone]).reshape(-1, 2)


@lru_cache(maxsize=16)
def _junctions(site: Site) -> Array:
    """Label both ends of each line. Buses that are separated only by switches and transformers share a label."""
    lines = site.feeder.lines
    return site.topology.islands(site.topology.edge_m == 0)[np.column_stack([lines.bus1, lines.bus2])]


def joined(site: Site, line: Array, ends: Array) -> tuple[Array, Array]:
    """Return the graph nodes at both ends of each piece, and a label for the connected part that it belongs to."""
    if len(line) == 1:
        return np.array([[0, 1]]), np.zeros(1, int)
    # A piece's end is a node of its own, unless it is at a bus.
    at_bus = np.abs(ends - [0, 1]) * site.feeder.lines.length_m[line, None] < AT_M
    nodes = np.unique(
        np.where(at_bus, _junctions(site)[line], -1 - np.arange(ends.size).reshape(-1, 2)), return_inverse=True
    )[1]
    nodes = nodes.reshape(-1, 2).astype(np.int32)
    # Each node's row lists its neighbours. Building the rows directly is faster than converting a list of edges.
    order = np.argsort(nodes.ravel(), kind="stable")
    row_starts = np.append(0, np.bincount(nodes.ravel()).cumsum()).astype(np.int32)
    graph = sparse.csr_array((np.ones(nodes.size), nodes[:, ::-1].ravel()[order], row_starts))
    return nodes, connected_components(graph, directed=False)[1][nodes[:, 0]]


def at_least_one_span(site: Site, parts: Sequence[Sequence[Span]]) -> list[Span] | None:
    """Return the zone with each short part lengthened, or None if no part is short. The result contains the whole zone."""
    lines = site.feeder.lines
    pieces, is_changed = [], False
    for part in parts:
        own = [(lines.index[span.line], span.start, span.end) for span in part]
        added = _to_structures(site, *own[0]) if len(own) == 1 else None
        if added is None:
            short_m = _usual_span_m(site, own[0][0]) - sum(
                (end - start) * lines.length_m[row] for row, start, end in own
            )
            added = _lengthened(site, {row: (start, end) for row, start, end in own}, short_m) if short_m > 0 else {}
        pieces += [*own, *((row, *ends) for row, ends in added.items())]
        is_changed |= bool(added)
    if not is_changed:
        return None
    return list(merged_spans(site, [Span(str(lines.names[row]), start, end) for row, start, end in pieces]))


def _usual_span_m(site: Site, line: int) -> float:
    """Return the usual span at a line's voltage. A model with no source states no voltage, so poles are assumed."""
    return _TOWER_SPAN_M if site.feeder.buses.base_v[site.feeder.lines.bus1[line]] > _LEAST_TOWER_V else _POLE_SPAN_M


def _to_structures(site: Site, line: int, start: float, end: float) -> Pieces | None:
    """Extend a piece to the listed structures on either side of it, if it is shorter than the spans between them.

    Return nothing to add if it is long enough, and None if the listed structures do not show the spans here.
    """
    structures = structures_of(site)
    if not len(structures.names):
        return None
    at = np.unique(structures.fraction[structures.line == line])
    before, after = int(np.searchsorted(at, start, "right")) - 1, int(np.searchsorted(at, end))
    if before < 0 or after == len(at) or before == after:
        return None
    span = (at[after] - at[before]) / (after - before)
    if span * site.feeder.lines.length_m[line] > _MOST_USUAL_SPANS * _usual_span_m(site, line):
        return None
    return {line: (float(at[before]), float(at[after]))} if end - start < span else {}


def _lengthened(site: Site, pieces: Pieces, short_m: float) -> Pieces:
    """Add `short_m` to a part: evenly at both ends where its own lines have room, and then along the adjoining lines."""
    lines, junctions = site.feeder.lines, _junctions(site)
    # The ends with the least room come first, so that the others take up what those can't.
    rooms = sorted(
        (room * lines.length_m[row], row, side)
        for row, (start, end) in pieces.items()
        for side, room in enumerate((start, 1 - end))
    )
    for taken, (room_m, row, side) in enumerate(rooms):
        step_m = min(room_m, short_m / (len(rooms) - taken))
        (start, end), step = pieces[row], float(step_m / lines.length_m[row])
        pieces[row] = (start, min(end + step, 1.0)) if side else (max(start - step, 0.0), end)
        short_m -= step_m
    # Any length that is still missing means that all of the part's lines are now covered from bus to bus.
    while short_m > 1e-6:
        is_reached = np.zeros(len(site.feeder.buses), bool)
        is_reached[junctions[list(pieces)]] = True
        touches = is_reached[junctions]
        adjoining = [
            row
            for row in np.flatnonzero(site.feeder.faultable & (touches[:, 0] | touches[:, 1])).tolist()
            if row not in pieces
        ]
        if not adjoining:
            break
        row = min(adjoining, key=lambda each: site.bus_m[lines.bus1[each]] + site.bus_m[lines.bus2[each]])
        share = float(min(short_m / lines.length_m[row], 1.0))
        pieces[row] = (0.0, share) if touches[row, 0] else (1 - share, 1.0)
        short_m -= share * lines.length_m[row]
    return pieces

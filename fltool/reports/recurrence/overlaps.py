"""Group the faults whose footprints overlap.

A point is encoded as `2 * line + fraction`, which puts all lines on one axis with gaps between them. A footprint is an
array of runs on that axis, each with its start and its end.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array

# The share of a group's footprints that must cover its overlap. It is below 1 because a zone misses one fault in twenty.
LEAST_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Overlap:
    members: Array  # the footprints that touch `shared`
    most: int  # how many footprints cover one point
    densest: Array  # the runs that so many cover
    shared: Array  # the runs that LEAST_SHARE of them cover


def overlaps(footprints: Sequence[Array]) -> Iterator[Overlap]:
    """Yield the groups. Each forms around the point that the most footprints cover, and its members are then removed."""
    spans = np.concatenate([np.empty((0, 2)), *footprints])
    owner = np.repeat(np.arange(len(footprints)), list(map(len, footprints)))
    cuts, cut = np.unique(spans.ravel(), return_inverse=True)
    first, stop = cut.reshape(-1, 2).T
    while len(owner) and (cover := _cover(first, stop, len(cuts))).max() > 1:
        peak = cover.argmax()
        at_peak = np.isin(owner, owner[(first <= peak) & (peak < stop)])
        cover = _cover(first[at_peak], stop[at_peak], len(cuts))
        shared = cover >= math.ceil(LEAST_SHARE * cover[peak])
        reached = np.append(0, np.cumsum(shared))
        members = np.unique(owner[reached[stop] > reached[first]])
        yield Overlap(members, int(cover[peak]), _runs(cuts, cover == cover[peak]), _runs(cuts, shared))
        is_left = ~np.isin(owner, members)
        owner, first, stop = owner[is_left], first[is_left], stop[is_left]


def _cover(first: Array, stop: Array, count: int) -> Array:
    """Count the spans that cover the piece after each cut."""
    return np.cumsum(np.bincount(first, minlength=count) - np.bincount(stop, minlength=count))


def _runs(cuts: Array, chosen: Array) -> Array:
    """Return the start and end of each run of chosen pieces."""
    return cuts[np.flatnonzero(np.diff(chosen, prepend=False))].reshape(-1, 2)

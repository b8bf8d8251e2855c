"""Choose, from each recorder's candidate fronts, those that belong to the same event.

Interference can be as large as a fault's front. It is recognized because it recurs, or because no other recorder has a
front within the travel time.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fltool.errors import listing
from fltool.locators.waves.observations import Arrival
from fltool.site import Site

# Tuned: chosen with the eight recorded line faults in view (benchmarks/waves.md).
# Two fronts of one event may be further apart than the travel time between their recorders by these margins.
_SPEED_ALLOWANCE = 0.02  # a share of the travel time
_SIGMAS_ALLOWED = 5.0  # standard deviations of the two arrival times
# Two pulses in one record count as recurring interference if they are this much alike.
_LIKE_HEIGHT = 0.25  # the largest logarithm of the ratio of their heights
_LIKE_PATTERN = 0.9  # the least cosine between their patterns among the phases
_FAR_HIGHER = 4.0  # a front that is this many times as high as the previous one is not its reflection
# The longest time between two reflections, in round trips of the longest path from the recorder.
_REFLECTION_ROUND_TRIPS = 1.1


def could_be_one_event(first: Arrival, second: Arrival, travel_s: float) -> bool:
    """Return whether two fronts are close enough in time, given the `travel_s` between their recorders."""
    allowed_s = travel_s * (1 + _SPEED_ALLOWANCE) + _SIGMAS_ALLOWED * (first.sigma_s + second.sigma_s)
    return abs(second.time_s - first.time_s) <= allowed_s


def match_arrivals(site: Site, options: Sequence[Sequence[Arrival]]) -> tuple[list[Arrival], list[str]]:
    """Choose one arrival from each recorder's `options`, and return them with any warnings.

    The set of consistent fronts that includes the most recorders is chosen. On a tie, the earliest set is chosen. A
    recorder with no front in that set keeps its earliest front.
    """
    if all(len(own) == 1 for own in options):
        return [own[0] for own in options], []
    bus_s = site.travel.from_buses_s(np.array([own[0].recorder.bus for own in options]))
    reflection_wait_s = _REFLECTION_ROUND_TRIPS * 2 * bus_s.max(axis=1, where=np.isfinite(bus_s), initial=0)
    is_meshed = site.topology.loop_count > 0
    unreflected = [
        _without_reflections(own, wait_s, is_meshed) for own, wait_s in zip(options, reflection_wait_s, strict=True)
    ]
    likely = [_without_recurring(own) or own for own in unreflected]
    anchors = sorted((one for own in likely for one in own if one.recorder.synchronized), key=lambda one: one.time_s)
    sets = [
        [_partner(anchor, own, from_own_s[anchor.recorder.bus]) for own, from_own_s in zip(likely, bus_s, strict=True)]
        for anchor in anchors
    ]
    best = max(sets, key=_count, default=[None] * len(likely))
    chosen = [partner or own[0] for partner, own in zip(best, likely, strict=True)]
    warnings = []
    if names := [one.recorder.name for one, own in zip(chosen, unreflected, strict=True) if one is not own[0]]:
        warnings.append(
            f"earlier pulses at {listing(names)} are ignored as interference, because they recur or reach no other "
            "recorder"
        )
    if any(_count(other) == _count(best) > 1 and not set(other) & set(chosen) for other in sets):
        warnings.append(
            "the records hold more than one set of wavefronts, and the first is used; look at the later ones too"
        )
    return chosen, warnings


def _count(partners: Sequence[Arrival | None]) -> int:
    return sum(one is not None for one in partners)


def _partner(anchor: Arrival, options: list[Arrival], travel_s: float) -> Arrival | None:
    """Return the first synchronized front in `options` that could belong to the same event as `anchor`."""
    in_time = (one for one in options if one.recorder.synchronized and could_be_one_event(anchor, one, travel_s))
    return next(in_time, None)


def _without_reflections(options: Sequence[Arrival], wait_s: float, is_meshed: bool) -> list[Arrival]:
    """Remove the fronts that follow another within `wait_s`, as they are probably its reflections.

    A reflection could match another recorder's front, and so hide a wrong clock.

    A front that is far higher than the previous one is not a reflection. In a mesh it may have come by a path with less
    attenuation, so both are kept. In a radial network the previous front was interference, and is removed.
    """
    ordered = sorted(options, key=lambda one: one.time_s)
    kept = ordered[:1]
    for earlier, later in pairwise(ordered):
        is_higher = later.waveforms is kept[-1].waveforms and later.front.height > _FAR_HIGHER * kept[-1].front.height
        if later.time_s - earlier.time_s > wait_s or (is_higher and is_meshed):
            kept.append(later)
        elif is_higher:
            kept[-1] = later
    return kept


def _without_recurring(options: list[Arrival]) -> list[Arrival]:
    return [one for one in options if not any(other is not one and _are_alike(one, other) for other in options)]


def _are_alike(one: Arrival, other: Arrival) -> bool:
    if one.waveforms is not other.waveforms:
        return False
    like_height = abs(np.log(one.front.height / other.front.height)) < _LIKE_HEIGHT
    return bool(like_height and abs(one.front.pattern @ other.front.pattern) > _LIKE_PATTERN)

"""`wave-tree`: the travelling-wave method of Galvez and Abur (2022).

The first stage finds the faulted branch, and the second finds the distance along it. Both run on several sets of
recorders, and the result that most arrivals agree with is chosen. Equation numbers are the paper's. See
docs/methods/published.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.waves.arrivals import arrivals_of, lack_of_fronts, searched_lines
from fltool.locators.waves.branches import Branch, branches_of
from fltool.locators.waves.clusters import features, nearest_cluster
from fltool.locators.waves.fault_type import fault_type_of
from fltool.locators.waves.observations import Arrival
from fltool.locators.waves.pairs import inliers, pair_up, terminal_times_s
from fltool.locators.waves.paths import by_lines_s
from fltool.locators.waves.switching import check_for_switching
from fltool.measure.event import Event
from fltool.network.travel import TravelTimes
from fltool.notes import in_own_words
from fltool.phases.arrays import Array
from fltool.settings import Settings
from fltool.site import Site

# Standard: Galvez and Abur (2022), equation (14), place one virtual bus for each microsecond of travel time.
_VIRTUAL_BUS_S = 1e-6

# Our additions to the paper's method; docs/methods/published.md gives the reasons. Engineering judgement, not
# fitted to data.
_LEAST_VIRTUAL_BUSES = 10  # on each section
_CLOSEST_BUSES = 5  # how many of the best-fitting buses are tried
_FIRST_FEW = (5, 3)  # the earliest five arrivals, and the earliest three, are tried as sets of their own
# An arrival agrees with a candidate if it is within this many samples, plus this share of its travel time.
_AGREES_SAMPLES = 1.5
_AGREES_SHARE = 0.003
_LEAST_AGREEING = 0.4  # the share of the clear arrivals that must agree for there to be an answer
_ENOUGH_AGREEING = 0.5  # the share that must agree for the answer to have no warning

# Mismatches, in seconds, are rounded to these decimals so that equal ones compare as equal. A numerical choice,
# not fitted to data.
_SAME_NORM_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class _Trial:
    """The result of both stages for one set of recorders and one choice of the closest bus."""

    place: Place
    pairs: int  # the number of pairs of arrivals that gave the distance
    agreeing: Array  # a mask over all the arrivals, including those outside the set


@dataclass(frozen=True, eq=False)
class _Timings:
    """The synchronized arrivals, and the travel times from their recorders as (arrivals, buses)."""

    arrivals: list[Arrival]
    time_s: Array
    buses: Array
    clear: Array
    quickest_s: Array
    by_lines_s: Array


def obstacle(site: Site, event: Event) -> str | None:
    if lack := lack_of_fronts(site, event):
        return lack
    if not (found := arrivals_of(site, event)).can_be_compared:
        return "; ".join(
            ("it needs wavefronts at two or more synchronized recorders, at different buses", *found.warnings)
        )
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    found, searched = arrivals_of(site, event), searched_lines(site, event)
    branches = branches_of(site, [recorder.bus for recorder in site.recorders])
    if not (branches := [branch for branch in branches if searched[branch.lines].any()]):
        return undetermined("no line that could have the fault is connected to the recorders; check the switch states")
    timings = _timings(site, found.synchronized)
    finding = _by_vote(site, timings, branches, list(_trials(site, timings, branches)))
    finding = check_for_switching(site, event, timings.arrivals, finding)
    is_untyped = finding.places and not event.fault_type
    kind = fault_type_of(site, finding.places[0].line, timings.arrivals) if is_untyped else None
    return replace(finding, fault_type=kind, notes=(*in_own_words("wave_arrivals", found.warnings), *finding.notes))


def _timings(site: Site, arrivals: list[Arrival]) -> _Timings:
    buses = np.array([arrival.recorder.bus for arrival in arrivals])
    time_s, clear = np.array([one.time_s for one in arrivals]), np.array([one.is_clear for one in arrivals])
    return _Timings(arrivals, time_s, buses, clear, site.travel.from_buses_s(buses), by_lines_s(site, buses))


def _trials(site: Site, timings: _Timings, branches: list[Branch]) -> Iterator[_Trial]:
    for chosen in _choices(timings):
        bus_s, arrival_s = timings.quickest_s[chosen], timings.time_s[chosen]
        for incident in _at_closest_buses(branches, bus_s, arrival_s):
            branch, virtual_s = _faulted_branch(site, incident, bus_s, arrival_s)
            place, pairs = _by_pairs(site, timings.buses[chosen], arrival_s, branch, virtual_s)
            yield _Trial(place, pairs, _agreeing(site, timings, chosen, place))


def _by_vote(site: Site, timings: _Timings, branches: list[Branch], trials: list[_Trial]) -> Finding:
    """Return the finding of the trial that most arrivals agree with, or `undetermined` if too few agree."""
    best = max(trials, key=lambda trial: (trial.agreeing.sum(), trial.pairs > 0))
    clear_count = timings.clear.sum()
    if best.agreeing.sum() < max(2, _LEAST_AGREEING * clear_count):
        return undetermined(
            f"only {best.agreeing.sum()} of {len(timings.arrivals)} arrivals agree with the best place; "
            "check the clocks and the switch states, or use method wave"
        )
    places, warnings = _with_ties(site, best, trials, timings.arrivals[0].step_s), []
    if (agreeing := (best.agreeing & timings.clear).sum()) < _ENOUGH_AGREEING * clear_count:
        warnings.append(
            f"only {agreeing} of {clear_count} clear arrivals agree with this place; check it with method wave"
        )
    if not best.pairs:
        warnings.append("the wavefronts all came from one side, so the fault is here or on a lateral beyond")
    own = next(branch for branch in branches if best.place.line in branch.lines)
    if any(_is_twin(branch, own) for branch in branches):
        warnings.append("a line of the same length runs in parallel, and would give the same arrivals; patrol both")
    if len(places) > 1:
        warnings.append("the arrivals fit all the candidates equally well; use method wave to rank them")
    return Finding(places, notes=in_own_words("published_method_limit", warnings))


def _is_twin(branch: Branch, other: Branch) -> bool:
    """Return whether two branches are in parallel and have the same travel time."""
    is_parallel = branch is not other and set(branch.ends) == set(other.ends)
    return is_parallel and bool(abs(branch.bounds_s[-1] / other.bounds_s[-1] - 1) < _AGREES_SHARE)


def _with_ties(site: Site, best: _Trial, trials: list[_Trial], step_s: float) -> tuple[Place, ...]:
    """Return the best candidate, followed by any distant ones that equally many arrivals agree with."""
    places = [best.place]
    for trial in trials:
        here = trial.place
        apart_m = min(site.topology.between_m(here.line, here.fraction, one.line, one.fraction) for one in places)
        is_far = apart_m > 2 * _AGREES_SAMPLES * step_s * site.travel.speed_m_per_s[here.line]
        if is_far and here.line not in [one.line for one in places] and trial.agreeing.sum() == best.agreeing.sum():
            places.append(here)
    return tuple(places)


def _choices(timings: _Timings) -> list[Array]:
    """Return the sets of recorders to try, as masks over the arrivals.

    They are the nearest cluster with and without WTC^2 as a feature, all recorders with a clear front, and the earliest
    few.
    """
    from_first_s = timings.quickest_s[0, timings.buses]
    wtc2 = np.array([arrival.front.wtc2 for arrival in timings.arrivals])
    clusters = [nearest_cluster(features(timings.time_s, from_first_s, third), 0) for third in (wtc2, None)]
    first_few = [np.arange(len(wtc2)) < count for count in _FIRST_FEW]
    return [chosen for chosen in (*clusters, timings.clear, *first_few) if chosen.sum() > 1]


def mismatch_s(travel_s: Array, arrival_s: Array) -> Array:
    """Return how badly each bus fits the arrival times, by equations (8) to (13).

    `travel_s` is (recorders, buses). Travel times and arrival times are both taken relative to the first recorder's,
    and the result is the l2 norm of their differences.
    """
    first = arrival_s.argmin()
    return np.linalg.norm(travel_s - travel_s[first] - (arrival_s - arrival_s[first])[:, None], axis=0)


def _by_pairs(site: Site, buses: Array, arrival_s: Array, branch: Branch, virtual_s: float) -> tuple[Place, int]:
    """Run the second stage, and return its location and the number of pairs.

    If there is no pair, the location is the virtual bus of equation (19).
    """
    # Equation (20): the directed tree's paths run from each end to the recorders, and never along the faulted branch.
    excluded = np.isin(np.arange(len(site.topology.edge_m)), branch.edges)
    from_ends_s = TravelTimes(site.topology, site.travel.speed_m_per_s, excluded).from_buses_s(np.array(branch.ends))
    from_a_s, from_b_s = from_ends_s[:, buses]
    at_a_s, at_b_s = terminal_times_s(arrival_s, from_a_s, from_b_s, 2 * virtual_s - branch.bounds_s[-1])
    distance_m = pair_up(at_a_s, at_b_s, branch.section_s, branch.speed_m_per_s).distance_m
    along_s = virtual_s
    if len(distance_m):
        bounds_m = np.append(0, np.cumsum(branch.section_s * branch.speed_m_per_s))
        along_s = float(np.interp(distance_m[inliers(distance_m)].mean(), bounds_m, branch.bounds_s))
    line, fraction = branch.point_at(np.array([along_s]))
    return Place(int(line[0]), float(fraction[0])), len(distance_m)


def _agreeing(site: Site, timings: _Timings, chosen: Array, place: Place) -> Array:
    """Return a mask of the arrivals that a fault at `place` explains.

    A transformer may block a front, so an arrival may also match the path that avoids transformers.
    """
    point = np.array([place.line]), np.array([place.fraction])
    quickest_s, without_transformers_s = (
        site.travel.by_each_end_s(bus_s, *point).min(axis=0)[:, 0] for bus_s in (timings.quickest_s, timings.by_lines_s)
    )
    inception_s = np.median((timings.time_s - quickest_s)[chosen])
    allowed_s = _AGREES_SAMPLES * np.array([one.step_s for one in timings.arrivals]) + _AGREES_SHARE * quickest_s
    return (np.abs(timings.time_s - inception_s - [quickest_s, without_transformers_s]) < allowed_s).any(axis=0)


def _at_closest_buses(branches: list[Branch], bus_s: Array, arrival_s: Array) -> Iterator[list[Branch]]:
    """Yield the branches that meet at the closest bus of equation (13), and then at each of the next closest."""
    ends = np.unique([branch.ends for branch in branches])
    # Buses tie where a switch or transformer joins them, and along a lateral with no recorder.
    norm_s = mismatch_s(bus_s[:, ends], arrival_s).round(_SAME_NORM_DECIMALS)
    for least_s in np.unique(norm_s)[:_CLOSEST_BUSES]:
        closest = set(ends[norm_s == least_s].tolist())
        yield [branch for branch in branches if closest.intersection(branch.ends)]


def _faulted_branch(site: Site, branches: list[Branch], bus_s: Array, arrival_s: Array) -> tuple[Branch, float]:
    """Return the branch with the best virtual bus, and the travel time from its first end to that bus.

    Virtual buses are trial points that are spaced evenly along a branch. See equations (14) to (19).
    """
    found = []
    for branch in branches:
        count = max(_LEAST_VIRTUAL_BUSES * len(branch.lines), round(branch.bounds_s[-1] / _VIRTUAL_BUS_S))
        virtual_s = np.linspace(0, branch.bounds_s[-1], count + 2)[1:-1]
        norm_s = mismatch_s(site.travel.by_each_end_s(bus_s, *branch.point_at(virtual_s)).min(axis=0), arrival_s)
        found.append((norm_s.min(), branch, float(virtual_s[norm_s.argmin()])))
    return min(found, key=lambda entry: entry[0])[1:]

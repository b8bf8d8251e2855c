"""Locate a fault on a single line from the delay and polarity of reflections. `wave` does so without a common clock.

Let `a` be the travel time from the recorder to the fault, and `b` that from the fault to the far end. Reflections
follow the first front after 2a, 4a ... and after 2b. The fault inverts what it reflects, and so does a bus with other
lines or with capacitance. The fault's reflection therefore usually has the first front's polarity, and the far end's
has the opposite one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fltool.locators import METHODS
from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.posterior import Posterior, resolve
from fltool.locators.ranking import distinct_places
from fltool.locators.waves.arrivals import phases_of
from fltool.locators.waves.branches import Branch
from fltool.locators.waves.densities import normal_density
from fltool.locators.waves.observations import Arrival
from fltool.locators.waves.paths import line_errors_s
from fltool.locators.zone import CONFIDENCE
from fltool.measure.event import Event
from fltool.notes import in_own_words
from fltool.phases.arrays import Array
from fltool.settings import Settings
from fltool.signals.wavefronts.reflections import Reflections, find_reflections
from fltool.site import Site

# The model of reflections. Tuned: engineering judgement, made with the eight recorded line faults in view. Only two of
# them are located from reflections (benchmarks/waves.md), so these values rest on little data.
# Each entry is (round trips between recorder and fault, round trips between fault and far end, probability of being
# seen).
_REFLECTIONS = ((1, 0, 0.92), (0, 1, 0.6), (2, 0, 0.4), (3, 0, 0.2))
_JOINT_SEEN = 0.7  # the probability that the reflection from a joint of line and cable is seen
_JOINT_SPEED_CHANGE = 0.1  # a joint changes the logarithm of the speed by more than this
_BUS_INVERTS = 0.85  # the probability that a bus inverts the front that it reflects
_DEAD_END_INVERTS = 0.4  # the same for a bus that has no source, in a model that has one elsewhere
_MISREAD_POLARITY = 0.04  # the probability that a reflection's polarity is measured wrongly
# A peak's weight is its size times its prominence. A peak of this weight is as likely to be clutter as a reflection.
_CLUTTER_WEIGHT = 0.3
_AMPLE_PROMINENCE = 30.0  # a greater prominence adds no weight
_WEIGHT_POWER = 1.5  # above 1, so that one good reflection outweighs several poor ones
# Joints and the far end reflect at fixed delays, wherever the fault is. A peak within this share of such a delay has
# its weight multiplied by this factor.
_FIXED_ERROR = 0.005
_FIXED_WEIGHT = 0.03
# Just after the first front, most peaks are ringing of the bus and the CT. This share of the weight is removed there,
# and it decays with this time constant.
_RINGING_SHARE = 0.9
_RINGING_S = 50e-6
_LAG_SHARE = 0.0005  # of its delay: a reflection has travelled further than the first front, and so lags more
_SEARCHED_ROUND_TRIPS = 1.05  # the longest delay that is searched, in round trips of the line
_DISTINCT_RESOLUTIONS = 5.0  # two reflections are distinct if they are this many times the resolution apart
_LEAST_SPEED_ERROR = 0.002  # the least relative standard deviation of the line's speed

# The grids of speeds and of fault positions. A numerical choice, not fitted to data.
_SPEED_TRIALS = np.linspace(-3, 3, 25)  # in standard deviations
_POINTS_PER_RESOLUTION = 4
_LEAST_POINTS = 200
_MOST_POINTS = 8000

# The rules for reporting, and for using phasors. Engineering judgement, not fitted to data.
_WIDEST_ZONE_SHARE = 0.3  # the result is undetermined if the search zone exceeds this share of the line
_TIE_PROBABILITY = 0.15  # a second candidate that is more probable than this gets a warning
_MIRROR_ERROR = 0.03  # two candidates are at d and L - d if their sum is within this share of L
_PHASOR_ERROR = 0.05  # the standard deviation of a phasor method's estimate, as a share of the line
_PHASORS_WRONG = 0.02  # the probability that its estimate is entirely wrong
_PHASOR_METHODS = ("line", "wls")

# Derived: a 95 % interval of a normal distribution is 2 * 1.96 standard deviations wide.
_INTERVAL_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class _End:
    """The evidence from the reflections at one recorder."""

    side: int  # which end of the branch it is at
    delay_s: Array
    odds: dict[int, Array]  # by polarity, +1 or -1: the likelihood ratio of a reflection at each `delay_s`
    resolution_s: float


def locate_by_reflections(
    site: Site, event: Event, settings: Settings, branch: Branch, arrivals: Sequence[Arrival]
) -> Finding:
    """Locate a fault on `branch` from the reflections at one or both ends, and from phasors if there are any."""
    end_to_end_s = float(branch.bounds_s[-1])
    ends = [_end(branch, arrival) for arrival in arrivals]
    count = int(
        np.clip(
            _POINTS_PER_RESOLUTION * end_to_end_s / min(end.resolution_s for end in ends), _LEAST_POINTS, _MOST_POINTS
        )
    )
    time_s = (np.arange(count) + 0.5) * end_to_end_s / count
    density = _density(site, branch, ends, time_s)
    if np.sort(density)[-round(_WIDEST_ZONE_SHARE * count) :].sum() < CONFIDENCE * density.sum():
        return undetermined(
            "no reflection from the fault stands out, which can happen if the fault is close to a bus or has a high "
            "resistance; give synchronized records from both ends, or phasor records"
        )
    warnings = [
        "the records have no common clock, so the location comes from reflections at "
        f"{' and '.join(a.recorder.name for a in arrivals)}"
    ]
    if by_phasors := _by_phasors(site, event, settings, branch):
        method, at_s, error_s = by_phasors
        agreement = end_to_end_s * normal_density(time_s - at_s, error_s**2)
        if agreement[density.argmax()] < _PHASORS_WRONG or _mirror_share(density) > _TIE_PROBABILITY:
            warnings.append(
                f"the location from the phasors (method {method}) is used to decide which reflection is the fault's"
            )
        density = density * (_PHASORS_WRONG + agreement)
    posterior = _posterior(site, branch, time_s, np.log(density))
    places = _peaks(site, posterior)
    if len(places) > 1 and (places[1].probability or 0) > _TIE_PROBABILITY:
        warnings.append(_tie_warning(branch, places))
    return Finding(tuple(places), posterior, notes=in_own_words("wave_reflections", warnings))


def _posterior(site: Site, branch: Branch, time_s: Array, log_density: Array) -> Posterior:
    """Convert a log density over the travel time along the branch to cells that each lie within one section."""
    bounds_s = np.union1d(np.linspace(0, branch.bounds_s[-1], len(time_s) // 2 + 1), branch.bounds_s)
    line, middle = branch.point_at((bounds_s[1:] + bounds_s[:-1]) / 2)
    half = np.diff(bounds_s) / 2 / site.travel.line_s[line]
    has_length = half > 1e-9
    start, end = (np.round(middle + side * half, 12)[has_length].clip(0, 1) for side in (-1, 1))
    return resolve(
        lambda line, fraction: np.interp(branch.time_to_s(line, fraction), time_s, log_density),
        line[has_length],
        site.feeder.lines.length_m,
        (start, end),
    )


def _peaks(site: Site, posterior: Posterior) -> list[Place]:
    """Return the candidates at the peaks of the density.

    The low density along the rest of the line is removed first, since it would join all the peaks into one candidate.
    """
    favoured = posterior.probability > posterior.length_m / posterior.length_m.sum()
    peaks = replace(posterior, log_density=np.where(favoured, posterior.log_density, posterior.log_density.min() - 100))
    share = float(posterior.probability[favoured].sum())
    return [replace(place, probability=share * (place.probability or 0)) for place in distinct_places(site, peaks)]


def _chances(branch: Branch, side: int, reflections: Reflections, at_s: Array, spread_s: Array) -> Array:
    """Return the probability that each peak is the reflection sought, which grows with its size and prominence."""
    end_to_end_s = float(branch.bounds_s[-1])
    fixed_s = 2 * np.append(np.abs(side * end_to_end_s - _joints(branch)[0]), end_to_end_s)
    is_fixed = (np.abs(at_s[:, None] - fixed_s) < 2 * spread_s[:, None] + _FIXED_ERROR * fixed_s).any(axis=1)
    weight = np.abs(reflections.size) * np.minimum(reflections.prominence, _AMPLE_PROMINENCE)
    weight *= np.where(is_fixed, _FIXED_WEIGHT, 1)
    weight *= 1 - _RINGING_SHARE * np.exp(-at_s / _RINGING_S)
    return weight**_WEIGHT_POWER / (_CLUTTER_WEIGHT**_WEIGHT_POWER + (weight**_WEIGHT_POWER).sum())


def _end(branch: Branch, arrival: Arrival) -> _End:
    """Find the reflections in one arrival's record, and convert them to likelihood ratios by delay and polarity."""
    side, end_to_end_s = branch.ends.index(arrival.recorder.bus), float(branch.bounds_s[-1])
    longest_s, step_s = _SEARCHED_ROUND_TRIPS * 2 * end_to_end_s, arrival.step_s
    reflections = find_reflections(phases_of(arrival.waveforms, arrival.signals), arrival.front, longest_s / step_s)
    resolution_s = max(
        step_s * float(reflections.sigma.min(initial=arrival.front.rise)), 2 * end_to_end_s / _MOST_POINTS
    )
    at_s = reflections.delay * step_s
    spread_s = np.hypot(np.maximum(reflections.sigma * step_s, resolution_s), _LAG_SHARE * at_s)
    weight = _chances(branch, side, reflections, at_s, spread_s)
    delay_s = np.arange(0, longest_s, resolution_s / 2)
    bumps = normal_density(delay_s[:, None] - at_s, spread_s**2)
    hidden = (delay_s < reflections.visible[0] * step_s) | (delay_s > reflections.visible[1] * step_s)
    odds = {}
    for sign in (1, -1):
        right = np.where(np.sign(reflections.size) == sign, 1 - _MISREAD_POLARITY, _MISREAD_POLARITY)
        odds[sign] = np.maximum(2 * longest_s * bumps @ (weight * right) + 1 - weight.sum(), hidden)
    return _End(side, delay_s, odds, resolution_s)


def _density(site: Site, branch: Branch, ends: list[_End], time_s: Array) -> Array:
    """Return the likelihood of a fault at each of `time_s`, summed over the line's speed and both buses' polarities."""
    end_to_end_s = branch.bounds_s[-1]
    time_scale = 1 + _SPEED_TRIALS[:, None] * max(
        _LEAST_SPEED_ERROR, line_errors_s(site)[branch.lines].sum() / end_to_end_s
    )
    sources = site.topology.source_buses
    inverts = [_DEAD_END_INVERTS if len(sources) and bus not in sources else _BUS_INVERTS for bus in branch.ends]
    total = np.zeros(len(time_s))
    for reflects in product((-1, 1), repeat=2):
        chance = np.prod([p if sign < 0 else 1 - p for p, sign in zip(inverts, reflects, strict=True)])
        likelihood = chance * np.exp(-(_SPEED_TRIALS[:, None] ** 2) / 2)
        for end in ends:
            counted_s: list[Array] = []
            for due_s, sign, seen in _expected(branch, end.side, reflects, time_s):
                like, unlike = (np.interp(due_s * time_scale, end.delay_s, end.odds[way], right=1) for way in (1, -1))
                odds = np.where(sign > 0, like, unlike)
                # Two reflections that arrive together count as one piece of evidence.
                apart = np.all(
                    [np.abs(due_s - other_s) > _DISTINCT_RESOLUTIONS * end.resolution_s for other_s in counted_s],
                    axis=0,
                )
                likelihood = likelihood * np.where(apart, 1 - seen + seen * odds, 1)
                counted_s.append(due_s)
        total += likelihood.sum(axis=0)
    return total


def _expected(
    branch: Branch, side: int, reflects: tuple[int, ...], time_s: Array
) -> Iterator[tuple[Array, Array | int, float]]:
    """Yield each reflection that a fault at `time_s` sends to one end: delay, polarity and probability of being seen.

    `reflects` is the sign with which each end of the branch reflects a front.
    """
    end_to_end_s = branch.bounds_s[-1]
    near_s = np.abs(side * end_to_end_s - time_s)
    for near_trips, far_trips, seen in _REFLECTIONS:
        due_s = 2 * (near_trips * near_s + far_trips * (end_to_end_s - near_s))
        yield due_s, (-reflects[side]) ** near_trips * reflects[1 - side] ** far_trips, seen
    for joint_s, faster in zip(*_joints(branch), strict=True):
        # A front is inverted on meeting a slower section. From the near side of the fault, the fault inverts it again.
        is_before = np.abs(side * end_to_end_s - joint_s) < near_s
        yield 2 * np.abs(joint_s - time_s), faster * np.sign(joint_s - time_s) * np.where(is_before, -1, 1), _JOINT_SEEN


def _joints(branch: Branch) -> tuple[Array, Array]:
    """Return the travel times from the first end to the joints of line and cable, and a sign for each joint.

    The sign is +1 if the section after the joint is the faster one, and -1 otherwise.
    """
    change = np.diff(np.log(branch.speed_m_per_s))
    is_joint = np.abs(change) > _JOINT_SPEED_CHANGE
    return branch.bounds_s[1:-1][is_joint], np.sign(change[is_joint])


def _mirror_share(density: Array) -> float:
    """Return the probability that the fault is in the less probable half of the line."""
    share = density[: len(density) // 2].sum() / density.sum()
    return float(min(share, 1 - share))


def _by_phasors(site: Site, event: Event, settings: Settings, branch: Branch) -> tuple[str, float, float] | None:
    """Locate the fault with a phasor method, or return None if none can.

    Return the method's name, the travel time from the first end to its estimate, and that time's standard deviation.
    """
    usable = (name for name in _PHASOR_METHODS if METHODS[name].module.obstacle(site, event) is None)
    if not event.measured or (name := next(usable, None)) is None:
        return None
    finding = METHODS[name].module.locate(site, event, settings)
    places = finding.places or (distinct_places(site, finding.posterior) if finding.posterior else ())
    if not places:
        return None
    best, end_to_end_s = places[0], float(branch.bounds_s[-1])
    error_s = np.ptp(best.interval_m or (0, 0)) / _INTERVAL_SIGMAS / site.travel.speed_m_per_s[best.line]
    at_s = branch.time_to_s(np.array([best.line]), np.array([best.fraction]))[0]
    return name, float(at_s), float(np.hypot(error_s, _PHASOR_ERROR * end_to_end_s))


def _tie_warning(branch: Branch, places: Sequence[Place]) -> str:
    both_s = branch.time_to_s(np.array([p.line for p in places[:2]]), np.array([p.fraction for p in places[:2]]))
    is_mirror = abs(both_s.sum() / branch.bounds_s[-1] - 1) < _MIRROR_ERROR
    ambiguity = "the fault's reflection can't be told from " + ("the far end's" if is_mirror else "another")
    return (
        f"{ambiguity}, so the first two candidates are both possible; add a phasor record, or the other end's record, to "
        "decide"
    )

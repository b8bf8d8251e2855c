"""The probability that each protective device operated when the fault ended, from its time-current curves."""

import math
from dataclasses import dataclass

import numpy as np

from fltool.network.model import FAST_SHOT, SLOW_SHOT, Protection
from fltool.phases.arrays import Array
from fltool.signals.sampling.fine import FINE_PER_CYCLE
from fltool.signals.timeline.fault_interval import FaultInterval
from fltool.weigh.evidence.device_currents import DeviceCurrents

# Standard deviations of the logarithm of the operating time. They are engineering judgement, and were not fitted.
_TOLERANCE = 0.2  # a fuse link's manufacturing tolerance, preloading and age
_WRONG_RATING = 1.5  # a device whose rating is not the one in the model
_WRONG_RATING_CHANCE = 0.1
# A melted fuse clears at the next current zero. A breaker can take this many cycles longer than the model states.
_BREAKER_CYCLES = 4.0
_AT_ONCE_S = 1e-6  # replaces a time of 0, which has no logarithm
_NO_CURVE_CHANCES = (0.1, 0.5)  # that a device with no curve operated at this current zero, and that it did not operate
_erfc = np.vectorize(math.erfc, otypes=[float])  # scipy.special would add a tenth to the start-up time


@dataclass(frozen=True, eq=False)
class Chances:
    """Two probabilities for each device, given a fault downstream of it. The remainder is that it operated earlier."""

    operated: Array  # at the moment when the fault ended
    held: Array  # it had not operated by then


def chances_of(protection: Protection, interval: FaultInterval, currents: DeviceCurrents) -> Chances:
    """Compare the fault's duration with the time that each device takes at its own current."""
    fault_a = interval.fault_a[:, interval.conducting]
    worst_a = fault_a[np.abs(fault_a).sum(axis=1).argmax()]
    cycles = interval.samples.cycles[interval.conducting]
    is_fuse = np.char.startswith(protection.names, "fuse.")
    current_a = np.where(protection.curve_is_ground, currents.residual_a[:, None], currents.phase_a[:, None])
    by_curve_s = _times_s(protection, current_a, is_fuse)
    # A device trips on its fastest element. A recloser has one set of elements for each kind of shot.
    time_s = np.column_stack(
        [
            by_curve_s.min(axis=1, where=protection.curve_shot != other, initial=np.inf)
            for other in (SLOW_SHOT, FAST_SHOT)
        ]
    )
    # The I²t so far, expressed as the seconds for which the fault's RMS current would have to flow.
    elapsed_s = np.cumsum(worst_a**2) / np.mean(worst_a**2) / (FINE_PER_CYCLE * interval.frequency_hz)
    latest = interval.end - protection.delay_s * interval.frequency_hz
    earliest = np.where(is_fuse, _last_zero(cycles, worst_a) - interval.end, -_BREAKER_CYCLES) + latest
    with np.errstate(divide="ignore"):
        too_soon, by_the_end = (
            _has_operated(np.log(np.interp(when, cycles, elapsed_s, left=0)[:, None] / time_s))
            for when in (earliest, latest)
        )
    # The record does not show whether a recloser was on a fast or a slow shot, so the two are equally likely.
    operated, held = np.mean(by_the_end - too_soon, axis=1), 1 - np.mean(by_the_end, axis=1)
    unknown = np.where(np.isfinite(protection.curve_s).any(axis=(1, 2)), _WRONG_RATING_CHANCE / 5, 1.0)
    return Chances(
        *((1 - unknown) * own + unknown * blind for own, blind in zip((operated, held), _NO_CURVE_CHANCES, strict=True))
    )


def _has_operated(log_share: Array) -> Array:
    """Return the probability that a device has operated, given the logarithm of the elapsed share of its curve's time."""
    as_listed, as_other = (_erfc(-log_share / (sd * np.sqrt(2))) / 2 for sd in (_TOLERANCE, _WRONG_RATING))
    return (1 - _WRONG_RATING_CHANCE) * as_listed + _WRONG_RATING_CHANCE * as_other


def _last_zero(cycles: Array, current_a: Array) -> float:
    """Return the time of the last current zero before clearing, or of inception if the fault had only one loop."""
    large = np.abs(current_a) > 0.1 * np.abs(current_a).max()
    signs = np.sign(current_a[large])
    turns = np.flatnonzero(signs[1:] != signs[:-1])
    return float(cycles[large][turns[-1] : turns[-1] + 2].mean() if len(turns) else cycles[0] - 1 / FINE_PER_CYCLE)


def _times_s(protection: Protection, current_a: Array, is_fuse: Array) -> Array:
    """Return the operating times, with shape (devices, curves), by interpolation on logarithmic axes.

    The time is infinite below a curve's first point.
    Beyond its last point, a relay's time is constant and a fuse melts at a constant I²t.
    """
    log_a, log_s = np.log(protection.curve_a), np.log(protection.curve_s.clip(_AT_ONCE_S))
    at = np.log(current_a.clip(1e-9))[..., None]
    passed, count = (log_a <= at).sum(axis=2, keepdims=True), np.isfinite(log_a).sum(axis=2, keepdims=True)
    below, above = (passed - 1).clip(0), np.minimum(passed, count - 1).clip(0)
    low_a, high_a, low_s, high_s = (
        np.take_along_axis(each, end, 2) for each in (log_a, log_s) for end in (below, above)
    )
    slope = np.where(above > below, (high_s - low_s) / (high_a - low_a).clip(1e-9), -2.0 * is_fuse[:, None, None])
    return np.where(passed > 0, np.exp(low_s + slope * (at - low_a)), np.inf)[..., 0]

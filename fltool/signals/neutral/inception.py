"""Find when the neutral began to move, and the samples in which the fault first charged the network."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.phases.arrays import Array
from fltool.signals.neutral.quantities import Quantities

# The limits below are engineering judgement, not fitted.
_DETECTED_PU = 0.015  # the neutral voltage differs by this much from a cycle earlier
ABOVE_NOISE = 5.0  # standard deviations


def inception_of(seen: Quantities) -> int | None:
    """Return the last sample before the neutral moves, or None if it does not move after a steady first cycle."""
    cycle, time_s = seen.cycle, seen.time_s
    change_v = np.abs(seen.neutral_v - np.interp(time_s - 1 / seen.frequency_hz, time_s, seen.neutral_v))
    change_v[:cycle] = 0
    noise_v = noise_of(seen.neutral_v[:cycle]) * np.sqrt(2)
    # A smaller disturbance earlier in the record must not be taken for the fault.
    moved = change_v > max(_DETECTED_PU * seen.peak_v, ABOVE_NOISE * noise_v, change_v.max() / 10)
    if not moved.any():
        return None
    detected = int(moved.argmax())
    # Through a high resistance the neutral moves slowly, so go back to where it was quiet for an eighth of a cycle.
    quiet_v, span = max(ABOVE_NOISE * noise_v / 2, change_v[detected] / 20), max(2, cycle // 8)
    is_quiet = sliding_window_view(change_v[:detected], span).max(axis=1) < quiet_v
    return max(int(np.flatnonzero(is_quiet)[-1]) + span - 1, detected - cycle)


def noise_of(values: Array) -> float:
    """Return the standard deviation of white noise, from third differences, which suppress the power frequency."""
    return float(np.diff(values, 3).std() / np.sqrt(20))


def first_rise(seen: Quantities, neutral_v: Array, inception: int) -> slice:
    """Return the samples in which the fault charges the network: until half a cycle after the neutral nears its peak."""
    later_v = np.abs(neutral_v[inception : inception + 3 * seen.cycle])
    return slice(inception, inception + int((later_v > later_v.max() / 2).argmax()) + seen.cycle // 2)

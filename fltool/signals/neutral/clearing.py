"""Time the end of a ground fault: the extinction of its arc, or the opening of the recorder's breaker."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.phases.arrays import Array
from fltool.signals.neutral.quantities import Quantities

# The limits below are engineering judgement, not fitted.
_OPEN_SHARE = 0.05  # of the pre-fault load
_QUIET_CYCLES = 3  # an arc is out for good only if it has not struck for this long
_RECOVERED_PU = 0.7  # the faulted phase's voltage, once the arc is out
_RECOVERING_PU = 0.2  # an arc and the line up to it drop less than this
_LEFT_CONDUCTANCE = 0.05  # of the fault's conductance at its strike
_HELD_MARGIN_PU = 0.03


def load_levels_a(seen: Quantities) -> Array:
    """Return the largest phase current, without the zero sequence, over the cycle that begins at each sample."""
    assert seen.phase_a is not None
    return np.max([seen.amplitudes(each) for each in seen.phase_a - seen.phase_a.mean(axis=0)], axis=0)


def interruption_of(seen: Quantities, inception: int) -> int | None:
    """Return the sample from which the load current stays away for a cycle, or None if it does not."""
    if seen.phase_a is None:
        return None
    load_a = load_levels_a(seen)
    is_open = load_a[inception:] < _OPEN_SHARE * load_a[0]
    return inception + int(is_open.argmax()) if is_open.any() else None


def extinction_of(seen: Quantities, phase: int, strikes: tuple[int, ...], is_forward: bool) -> int | None:
    """Return the sample at which the arc was finally extinguished, or None if the record does not show that it did.

    On an ungrounded network the faulted phase recovers at once. With a coil it recovers over many cycles. There it is enough
    that its voltage is well beyond that of any restrike, and is either growing or driving no current.
    """
    cycle, last = seen.cycle, strikes[-1]
    phase_pu, neutral_v = seen.phase_v[phase] / seen.peak_v, seen.neutral_v
    if last > len(phase_pu) - _QUIET_CYCLES * cycle:
        return None
    swing_pu = np.sqrt(2) * phase_pu[-cycle:].std()
    has_settled = np.sqrt(2) * neutral_v[-cycle:].std() < seen.amplitudes(neutral_v).max() / 2
    restrikes_pu = [np.abs(phase_pu[k - cycle // 4 : k + 1]).max() for k in strikes if k > strikes[0] + cycle]
    is_recovering = swing_pu > max(_RECOVERING_PU, 1.5 * max(restrikes_pu, default=0)) and (
        swing_pu > 3 * seen.amplitudes(phase_pu[last:]).min() or (is_forward and _has_stopped(seen, phase, strikes[0]))
    )
    if not (is_recovering or (has_settled and swing_pu > _RECOVERED_PU)):
        return None
    # The arc conducts for as long as it holds its phase as low as it did just after the strike.
    held_pu = sliding_window_view(np.abs(phase_pu[last:]), max(2, cycle // 4)).max(axis=1)
    lowest = int(held_pu[:cycle].argmin())
    if held_pu[lowest] > _RECOVERING_PU:  # it never held its phase down for a quarter of a cycle
        return last + cycle // 8
    is_free = held_pu[lowest:] > 1.5 * held_pu[lowest] + _HELD_MARGIN_PU
    return last + lowest + int(is_free.argmax()) + cycle // 8


def _has_stopped(seen: Quantities, phase: int, inception: int) -> bool:
    """Return whether the faulted phase draws far less current for its voltage in the last cycle than it did at first."""
    if seen.phase_a is None:
        return False
    fault_a = seen.superimposed(seen.phase_a[phase] - seen.phase_a.mean(axis=0), inception)
    first_s, last_s = (
        np.linalg.norm(fault_a[part]) / np.linalg.norm(seen.phase_v[phase, part])
        for part in (slice(inception, inception + seen.cycle // 8), slice(-seen.cycle, None))
    )
    return bool(last_s < _LEFT_CONDUCTANCE * first_s)

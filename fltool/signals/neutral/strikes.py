"""Find the strikes of a ground fault, and read the phase and the direction from each.

At a strike, the faulted phase discharges towards zero, and takes the neutral and the healthy phases with it. The pulse of
current flows out in the faulted phase and returns alike in the other two. Only changes are read, so a strike needs no
pre-fault state and no calibrated voltages.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.phases.arrays import Array
from fltool.signals.neutral.quantities import Quantities

# The limits below are engineering judgement, set with recorded faults from line sensors in view.
_LEAST_SHARE = 0.08  # of the steepest strike
_OVER_QUIET = 4.0  # a strike is this many times steeper than the record's quiet parts
_OVER_RINGING = 2.5  # and this many times steeper than what comes just before it
_PULSE_CYCLES = 1 / 8  # the pulse is read over this time, and an earlier one has rung down by then
_TREND_CYCLES = 1 / 4  # the waveforms are extrapolated from this time before a strike
_LEAST_STEP_PU = 0.015  # a strike moves the neutral by at least this share of the phase voltage
_VOLTAGE_ERROR_PU = 0.08  # of an uncalibrated phase voltage, at one instant
_SENSOR_MISMATCH = 0.1  # between the pulses that three current sensors show of one current
_OVER_ALIASING = 1.2  # a pulse's charge must exceed by this factor what its samples would give with random signs
_MISLEADING_CHANCE = 0.03  # that one strike's voltages point away from the faulted phase


@dataclass(frozen=True, eq=False)
class Strike:
    """One ignition of the arc."""

    sample: int  # the last one before it
    neutral_step_pu: float
    log_likelihoods: Array  # of each phase being the faulted one
    direction: int  # 1 if the fault is ahead of the recorder, -1 if it is behind, and 0 if the pulse does not show that


def sudden_changes(seen: Quantities) -> Array:
    """Return the last sample before each sudden turn of the residual current, or of the neutral voltage if there is none."""
    values = seen.neutral_v if seen.residual_a is None else seen.residual_a
    lag, span = max(1, seen.cycle // 64), max(2, int(_PULSE_CYCLES * seen.cycle))
    # This difference is zero for a sine of the power frequency.
    gain = 2 * np.cos(2 * np.pi * seen.frequency_hz * seen.step_s * lag)
    bend = np.pad(np.abs(values[2 * lag :] - gain * values[lag:-lag] + values[: -2 * lag]), (2 * lag, 0))
    gap = 2 * lag
    earlier = np.append(np.full(span + gap - 1, np.inf), sliding_window_view(bend[:-gap], span).max(axis=1))
    quiet = np.quantile(earlier[span + gap :: span], 0.25)
    least = max(_LEAST_SHARE * bend.max(), _OVER_QUIET * quiet)
    sudden = np.flatnonzero((bend > least) & (bend > _OVER_RINGING * earlier))
    return sudden[np.diff(sudden, prepend=-span) >= span] - lag


def strikes_at(seen: Quantities, samples: Array) -> list[Strike]:
    """Read the sudden changes at `samples`. Those that do not move the neutral are not strikes."""
    before, after = max(4, int(_TREND_CYCLES * seen.cycle)), max(2, int(_PULSE_CYCLES * seen.cycle))
    samples = samples[(samples >= before) & (samples + after < len(seen.time_s))]
    trend_pu, change_pu = _trend_and_change(seen, seen.phase_v / seen.peak_v, samples, before, after)
    # The step is complete only in the later half of the window.
    step_pu, without_pu = change_pu[..., after // 2 :].mean(axis=(0, 2)), trend_pu[..., : after // 2].mean(axis=2)
    log_likelihoods, directions = _by_voltages(without_pu, step_pu), np.zeros(len(samples), int)
    if seen.phase_a is not None:
        log_likelihoods += _by_currents(_trend_and_change(seen, seen.phase_a, samples, before, after)[1])
    if seen.residual_a is not None:
        directions = _directions(_trend_and_change(seen, seen.residual_a, samples, before, after)[1], step_pu)
    return [
        Strike(int(samples[k]), float(step_pu[k]), log_likelihoods[:, k], int(directions[k]))
        for k in np.flatnonzero(np.abs(step_pu) > _LEAST_STEP_PU)
    ]


def _trend_and_change(seen: Quantities, values: Array, samples: Array, before: int, after: int) -> tuple[Array, Array]:
    """Continue each signal past each strike as a sine with an offset. Returns that, and the signal's departure from it.

    The last two axes of each are the strikes and the samples after them.
    """
    steps = np.arange(-before, after + 1)
    angle = 2 * np.pi * seen.frequency_hz * seen.step_s * steps
    terms = np.column_stack([np.ones(len(steps)), np.cos(angle), np.sin(angle)])
    windows = values[..., samples[:, None] + steps]
    # The last sample before a strike may hold its beginning, so it is in neither part.
    trend = windows[..., :before] @ (terms[before + 1 :] @ np.linalg.pinv(terms[:before])).T
    return trend, windows[..., before + 1 :] - trend


def _by_voltages(phase_pu: Array, step_pu: Array) -> Array:
    """Return (3, strikes) log likelihoods. The faulted phase moves towards zero, and overshoots by its own voltage at most."""
    margin_pu = -np.sign(step_pu) * phase_pu - np.abs(step_pu) / 2
    return np.log(_MISLEADING_CHANCE + (1 + np.tanh(margin_pu / _VOLTAGE_ERROR_PU)) / 2)


def _by_currents(pulse_a: Array) -> Array:
    """Return (3, strikes) log likelihoods. No pulse flows between the two healthy phases."""
    between_others = np.sum((pulse_a[[1, 2, 0]] - pulse_a[[2, 0, 1]]) ** 2, axis=2)
    mismatch = _SENSOR_MISMATCH**2 * np.sum(pulse_a**2, axis=(0, 2))
    return -np.log(between_others + mismatch + np.finfo(float).tiny)


def _directions(pulse_a: Array, step_pu: Array) -> Array:
    """Return each strike's direction from the charge that its residual current carried.

    A healthy feeder is a capacitor, which takes charge as the neutral rises. The faulted feeder supplies that charge.
    """
    # Weighting the early samples most gives the mean charge over the window, in which any ringing cancels.
    weighted_a = pulse_a * np.arange(pulse_a.shape[1], 0, -1)
    is_clear = np.abs(weighted_a.sum(axis=1)) > _OVER_ALIASING * np.linalg.norm(weighted_a, axis=1)
    return -np.sign(weighted_a.sum(axis=1) * step_pu).astype(int) * is_clear

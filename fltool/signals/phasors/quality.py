"""Find signals that are clipped at the recorder's range, or distorted as by a saturated CT."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import CURRENTS, SIGNALS, VOLTAGES, Waveforms
from fltool.signals.phasors.estimation import Phasors, Window
from fltool.signals.phasors.least_squares import fit_sine
from fltool.signals.sampling.timing import sliding_mean

# Engineering judgement, not fitted: what a defect costs. Distortion is the RMS of everything but the fundamental and
# the DC offset, divided by the RMS of the fundamental.
DISTORTED = 0.08  # more distortion than this gives a warning
_MOST_DISTORTED = 0.2  # more than this makes the signal unusable
_HEALTHY_SHARE = 0.6  # but not in a phase with less than this share of an undistorted fault current
_MOST_CLIPPED = 0.6  # so does a larger share of clipped samples
_CLIPPED_ERROR = 0.05  # the phasor's relative error is this times the share of clipped samples
_DISTORTED_ERROR = 0.5  # or this times the distortion

# Engineering judgement, not fitted: how clipping is recognised. A signal is "raised" if its peak exceeds _RAISED times
# its pre-fault peak. It may then have reached the recorder's range, so its test for a flat top is looser.
_RAISED = 1.15
_RAISED_FLATNESS = 2e-3  # the flat top of a raised signal stays within this share of the peak
_RAISED_RUN_CYCLES = 0.06  # for at least this long
_EXACT_FLATNESS = 1e-9  # the same two limits for any other signal
_EXACT_RUN_CYCLES = 0.1
_SHORTEST_RUN = 3  # in samples; two may be equal by chance
_NEARLY_USUAL = 0.98  # a top below this share of the pre-fault peak is within the range
_NEAR_RANGE = 0.3  # a signal below this share of the largest phase is not checked, as it may be mostly noise
_OVER_NOISE = 10  # nor is a pre-fault signal below this multiple of its noise
_FINE_LEVELS = 100  # a signal that spans fewer converter counts has flat tops without being clipped
_AMPLE_SAMPLES = 2000  # with fewer samples than this, _FINE_LEVELS is reduced in proportion

# Engineering judgement, not fitted: the samples that the checks use.
_MOST_PER_CYCLE = 512  # a faster record is decimated
_FEWEST_TO_REFIT = 6
_FEWEST_FOR_DISTORTION = 8
_RINGING_PER_CYCLE = 12  # averaging over one part in this many of a cycle removes a line's ringing

_CAUSES = {
    None: "a saturated CT, or a fault that keeps changing",
    "load": "inrush, or a distorting load",
    "swing": "a slow swing, as near a series capacitor",
}


@dataclass(frozen=True)
class SignalDefect:
    """Clipping or distortion in one of the six signals."""

    signal: int
    clipped: bool  # False means distorted
    share: float  # the share of the samples that are clipped, or the distortion relative to the fundamental
    real_cause: Literal["load", "swing"] | None = None  # given if the current really is distorted, and its CT is sound

    @property
    def is_unusable(self) -> bool:
        return self.real_cause is None and self.share > (_MOST_CLIPPED if self.clipped else _MOST_DISTORTED)

    @property
    def error(self) -> float:
        """The standard error that the defect adds to the phasor's real or imaginary part, relative to its magnitude."""
        return self.share * (_CLIPPED_ERROR if self.clipped else _DISTORTED_ERROR)

    def __str__(self) -> str:
        name = SIGNALS[self.signal].upper()
        if self.clipped:
            rebuilt = "" if self.is_unusable else ", and is rebuilt from the rest"
            return f"{name} is clipped in {self.share:.0%} of its samples{rebuilt}"
        return f"{name} is {self.share:.0%} distorted ({_CAUSES[self.real_cause]})"


class _WindowSamples(NamedTuple):
    """The present signals within one window."""

    cycles: Array  # the time of each sample, from the instant to which the phasors' angles refer
    values: Array

    @classmethod
    def of(cls, waveforms: Waveforms, window: Window, frequency_hz: float, zero_angle_s: float) -> "_WindowSamples":
        start, stop = waveforms.record.time_s.searchsorted(window).tolist()
        most = (window[1] - window[0]) * frequency_hz * _MOST_PER_CYCLE
        inside = slice(start, stop, max(1, int((stop - start) / most)))
        return cls((waveforms.record.time_s[inside] - zero_angle_s) * frequency_hz, waveforms.table(inside))

    @property
    def per_cycle(self) -> float:
        return float(len(self.cycles) / (self.cycles[-1] - self.cycles[0]))


def _flat_tops(table: Array, per_cycle: float, usual_peaks: Array) -> Array:
    """Return a mask of the samples in each row that lie on a flat top.

    Harmonics can flatten a healthy voltage too, so a signal that has not risen must be exactly flat.
    """
    # The first axis of `tops`, `at_top` and `is_high` is the side: the lowest value, and then the highest.
    tops = np.array([np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)])
    peaks = np.abs(tops).max(axis=0)
    raised = peaks > _RAISED * usual_peaks
    raised_run, exact_run = (
        max(_SHORTEST_RUN, round(each * per_cycle)) for each in (_RAISED_RUN_CYCLES, _EXACT_RUN_CYCLES)
    )
    runs = np.where(raised, raised_run, exact_run)
    at_top = np.abs(table - tops[:, :, None]) <= (np.where(raised, _RAISED_FLATNESS, _EXACT_FLATNESS) * peaks)[:, None]
    is_high = np.abs(tops) > np.maximum(_NEAR_RANGE * peaks, _NEARLY_USUAL * usual_peaks)
    flat = np.zeros(table.shape, bool)
    for side, row in zip(*(is_high & (at_top.sum(axis=2) >= runs)).nonzero(), strict=True):
        is_long = sliding_window_view(at_top[side, row], runs[row]).all(axis=1).any()
        if is_long and _finely_quantised(table[row, np.isfinite(table[row])]):
            flat[row] |= at_top[side, row]
    return flat


def _finely_quantised(values: Array) -> bool:
    """Return whether the signal spans enough converter counts for a flat top to mean clipping."""
    levels = np.unique(values)
    wanted = _FINE_LEVELS * min(1.0, len(values) / _AMPLE_SAMPLES)
    return len(levels) >= 3 and bool(np.ptp(levels) >= wanted * np.diff(levels).min())


def _distortion(cycles: Array, values: Array) -> float:
    """Return the RMS of what a sine and a DC offset leave unexplained, relative to the fundamental.

    A line's ringing is far above the harmonics of CT saturation, and is averaged out first.
    """
    known = np.isfinite(values)
    if known.sum() < _FEWEST_FOR_DISTORTION:
        return 0.0
    fit = fit_sine(cycles[known], values[known])
    phasor, misfit = fit.phasors[0], fit.residuals[0]
    width = max(1, round(len(cycles) / np.ptp(cycles) / _RINGING_PER_CYCLE))
    return float(np.sqrt(np.mean(sliding_mean(misfit, width)[width - 1 :] ** 2)) / max(abs(phasor), 1e-12))


def correct_defects(
    waveforms: Waveforms, windows: tuple[Window, Window], frequency_hz: float, zero_angle_s: float, phasors: Phasors
) -> tuple[Phasors, tuple[SignalDefect, ...]]:
    """Return the phasors and the defects found. The phasor of a clipped signal is refitted to its unclipped samples."""
    before, during = (_WindowSamples.of(waveforms, window, frequency_hz, zero_angle_s) for window in windows)
    usual_peaks = np.fmax.reduce(np.abs(before.values), axis=1, initial=0)
    size_before, size_during = sizes = np.abs(or_zero(np.array([phasors.before, phasors.during])))
    # A signal that is small beside the others of its kind may be mostly noise, so it is not checked.
    least = _NEAR_RANGE * np.repeat([sizes[:, VOLTAGES].max(), sizes[:, CURRENTS].max()], 3)
    is_checked = size_before > np.maximum(least, _OVER_NOISE * phasors.noise), size_during > least
    is_fault_current = is_checked[1] & (np.arange(6) >= 3) & (size_during > 2 * size_before[CURRENTS].max())

    states, defects = [phasors.before.copy(), phasors.during.copy()], {}
    for samples, state, checked in zip((before, during), states, is_checked, strict=True):
        flats = _flat_tops(samples.values, samples.per_cycle, usual_peaks)
        for signal, values, flat in zip(np.flatnonzero(waveforms.present).tolist(), samples.values, flats, strict=True):
            if checked[signal] and flat.any():
                defects[signal] = SignalDefect(signal, True, float(flat.mean()))
                if (rest := ~flat & np.isfinite(values)).sum() >= _FEWEST_TO_REFIT:
                    skew = np.exp(-2j * np.pi * frequency_hz * waveforms.skew_s[signal])
                    state[signal] = fit_sine(samples.cycles[rest], values[rest]).phasors[0] * skew
            if samples is during and is_fault_current[signal]:
                share = _distortion(samples.cycles, np.where(flat, np.nan, values))
                defects |= {signal: SignalDefect(signal, False, share)} if share > DISTORTED else {}
    return replace(phasors, before=states[0], during=states[1]), _with_causes(defects, size_during)


def _with_causes(defects: dict[int, SignalDefect], sizes: Array) -> tuple[SignalDefect, ...]:
    """Mark distortion that the loads caused: it is in a phase with much less current than one that is not distorted."""
    largest = 3 + int(sizes[CURRENTS].argmax())
    most_a = 0.0 if largest in defects else _HEALTHY_SHARE * sizes[largest]
    return tuple(
        replace(each, real_cause="load") if not each.clipped and sizes[each.signal] < most_a else each
        for each in defects.values()
    )


def with_defect_errors(phasors: Phasors, defects: tuple[SignalDefect, ...]) -> Phasors:
    """Add each defect's error to the noise. If a signal is unusable, drop all three voltages or currents with it."""
    noise = phasors.noise.copy()
    for defect in defects:
        noise[defect.signal] = np.hypot(noise[defect.signal], defect.error * abs(phasors.during[defect.signal]))
    phasors = replace(phasors, noise=noise)
    for defect in defects:
        if defect.is_unusable:
            phasors = phasors.without(VOLTAGES if defect.signal < 3 else CURRENTS)
    return phasors

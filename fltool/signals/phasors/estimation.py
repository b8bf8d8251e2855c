"""Choose the pre-fault and fault windows of a record, and measure the phasors in them by least squares."""

from dataclasses import dataclass, replace

import numpy as np

from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.signals.phasors.least_squares import (
    PhasorFit,
    constant_offset,
    decaying_offsets,
    fit_phasors,
    fit_pulse,
    harmonic_terms,
)
from fltool.signals.phasors.subcycle import SHORTEST_PULSE_CYCLES
from fltool.signals.sampling.timing import Timing, block_means

Window = tuple[float, float]

# Engineering judgement, not fitted: the windows.
_MARGIN_CYCLES = 0.12  # the distance that a window keeps from clearing; it keeps twice this from inception
_SETTLING_CYCLES = (0.25, 0.7)  # the least and the most time that is allowed for the first transient to decay
_AMPLE_CYCLES = 1.3  # the settling time grows only once the window is this long
_LONGEST_CYCLES = 4.0
_SHORTEST_CYCLES = 0.7
_PULSE_MARGIN_CYCLES = 1 / 16  # a pulse's window starts this late, because inception can be marked early
_FEWEST_SAMPLES = 6  # that must remain in a window with missing samples
_FEWEST_CYCLES = 0.5  # that those samples must span

# Engineering judgement, not fitted: the fits.
_MOST_PER_CYCLE = 256  # a faster record is averaged in blocks first
_EVEN_HARMONIC_CYCLES = 2  # even harmonics are fitted only in a window longer than this
_HIGH_HARMONIC_CYCLES = 0.95  # the same for harmonics above the fifth
_DRIFT_CYCLES = 1.5  # the shortest window in which the frequency is refined
_MOST_DRIFT = 0.02  # a larger relative correction of the frequency is taken for noise, and is ignored


@dataclass(frozen=True, eq=False)
class Phasors:
    """The pre-fault and fault phasors of the six signals (va to ic), in RMS primary volts and amps.

    NaN marks a phasor that was not measured.
    """

    before: Array
    during: Array
    noise: Array  # the standard error of a phasor's real or imaginary part
    lacks_zero_sequence: bool = False
    magnitudes_only: bool = False
    # The correction F(dx/dt) / omega - j F(x), where `during` comes from a modulating function F. See modulating.py.
    leak: Array | complex = 0j

    @property
    def change(self) -> Array:
        """The superimposed quantities: the fault phasors minus the pre-fault phasors."""
        return self.during - self.before

    def has(self, rows: slice) -> bool:
        """Return whether all three VOLTAGES or CURRENTS are known in both states, with their angles."""
        return bool(np.isfinite(self.change[rows]).all()) and not self.magnitudes_only

    def scaled(self, factor: complex | Array) -> "Phasors":
        before, during, noise = self.before * factor, self.during * factor, self.noise * np.abs(factor)
        return Phasors(before, during, noise, self.lacks_zero_sequence, self.magnitudes_only, self.leak * factor)

    def reordered(self, signals: Array) -> "Phasors":
        return replace(self, before=self.before[signals], during=self.during[signals], noise=self.noise[signals])

    def without(self, rows: slice | Array) -> "Phasors":
        """Return a copy in which the given signals are marked as not measured."""
        factor = np.ones(6)
        factor[rows] = np.nan
        return self.scaled(factor)


def windows_s(timing: Timing, frequency_hz: float, time_s: Array) -> tuple[Window, Window] | None:
    """Return the pre-fault window and the fault window, or None if either would be too short."""
    cycle_s = 1 / frequency_hz
    first_s, last_s = float(time_s[0]), float(time_s[-1])
    steady_s = timing.before_s or (first_s, timing.inception_s)
    before_end_s = min(steady_s[1], timing.inception_s) - 2 * _MARGIN_CYCLES * cycle_s
    # A state that began within the record needs time for its own transient to decay.
    settled_s = steady_s[0] + (_SETTLING_CYCLES[1] * cycle_s if steady_s[0] > first_s + cycle_s else 0)
    before = (max(first_s, settled_s, before_end_s - _LONGEST_CYCLES * cycle_s), before_end_s)
    began_s, ended_s = timing.stage_s or (timing.inception_s, timing.clearing_s or np.inf)
    end_s = last_s if ended_s >= last_s else ended_s - _MARGIN_CYCLES * cycle_s
    start_s = began_s + cycle_s * min(
        max((end_s - began_s) / cycle_s - _AMPLE_CYCLES, _SETTLING_CYCLES[0]), _SETTLING_CYCLES[1]
    )
    during = (start_s, min(end_s, start_s + _LONGEST_CYCLES * cycle_s))
    if not timing.has_prefault:
        before = during
    elif during[1] - during[0] < _SHORTEST_CYCLES * cycle_s and ended_s < last_s:
        is_pulse = ended_s - began_s > SHORTEST_PULSE_CYCLES * cycle_s and before[1] - before[0] >= cycle_s
        return (before, (began_s + _PULSE_MARGIN_CYCLES * cycle_s, ended_s)) if is_pulse else None
    return (
        (before, during) if min(end - start for start, end in (before, during)) >= _SHORTEST_CYCLES * cycle_s else None
    )


def is_pulse(windows: tuple[Window, Window], timing: Timing) -> bool:
    """Return whether the fault window runs right up to clearing, because the fault is too short to have a steady state."""
    return timing.stage_s is not None and windows[1][1] == timing.stage_s[1] == timing.clearing_s


def _samples(waveforms: Waveforms, window: Window, frequency_hz: float) -> tuple[Array, Array]:
    """Return the times in a window, and the present signals as rows. Times with a missing sample are dropped."""
    time_s = waveforms.record.time_s
    inside = slice(*time_s.searchsorted(window).tolist())
    block = max(1, int((inside.stop - inside.start) / ((window[1] - window[0]) * frequency_hz * _MOST_PER_CYCLE)))
    values = block_means(waveforms.table(inside), block)
    is_known = np.isfinite(values)
    if is_known.all():
        return block_means(time_s[inside], block), values
    is_blank = ~is_known.any(axis=1, keepdims=True)
    known = (is_known | is_blank).all(axis=0)
    return block_means(time_s[inside], block)[known], np.where(is_blank, 0, values)[:, known]


def _harmonics(cycles: Array) -> Array:
    """Return the harmonic terms that a window can resolve. In a short one, even orders would mimic the DC offset."""
    span = cycles[-1] - cycles[0]
    wanted = [
        *([2, 4] if span > _EVEN_HARMONIC_CYCLES else []),
        *range(3, 14 if span > _HIGH_HARMONIC_CYCLES else 6, 2),
    ]
    orders = [1, *(order for order in wanted if order < 0.5 * len(cycles) / span - 2)]
    return harmonic_terms(cycles, orders)


def _fit_prefault(cycles: Array, values: Array) -> PhasorFit:
    return fit_phasors(_harmonics(cycles), values, constant_offset(len(cycles)))


def measure_phasors(
    waveforms: Waveforms, windows: tuple[Window, Window], frequency_hz: float, zero_angle_s: float
) -> Phasors | None:
    """Fit the phasors in both windows. Return None if either holds too few samples.

    A phasor's angle is that of its cosine at `zero_angle_s`.
    """
    (before_s, before), (during_s, during) = (_samples(waveforms, window, frequency_hz) for window in windows)
    if not all(_is_enough(time_s, frequency_hz) for time_s in (before_s, during_s)):
        return None
    prefault = _fit_prefault((before_s - zero_angle_s) * frequency_hz, before)
    cycles = (during_s - zero_angle_s) * frequency_hz
    harmonics = _harmonics(cycles)
    fault = fit_phasors(harmonics, during, decaying_offsets(cycles, harmonics, during))
    return to_six_signals(
        waveforms, frequency_hz, prefault.phasors, fault.phasors, np.maximum(prefault.noise, fault.noise)
    )


def _is_enough(time_s: Array, frequency_hz: float) -> bool:
    return len(time_s) >= _FEWEST_SAMPLES and (time_s[-1] - time_s[0]) * frequency_hz >= _FEWEST_CYCLES


def to_six_signals(waveforms: Waveforms, frequency_hz: float, before: Array, during: Array, noise: Array) -> Phasors:
    """Put the phasors of the present signals in their places among the six, and correct their channels' skew."""
    table = np.full((3, 6), np.nan, complex)
    # A signal below one count is stored as a constant, whose residuals hide that it is rounded by up to half a count.
    count = waveforms.count[waveforms.present]
    rounding = count / np.sqrt(12) * (np.abs(before) < count)
    table[:, waveforms.present] = before, during, np.maximum(noise, rounding)
    phasors = Phasors(table[0], table[1], table[2].real, waveforms.lacks_zero_sequence)
    return phasors.scaled(np.exp(-2j * np.pi * frequency_hz * waveforms.skew_s))


def measure_pulse(
    waveforms: Waveforms, windows: tuple[Window, Window], frequency_hz: float, zero_angle_s: float
) -> Phasors | None:
    """Do as `measure_phasors` does, for a fault that is too short to settle. The fault phasors are approximate."""
    (before_s, before), (during_s, during) = (_samples(waveforms, window, frequency_hz) for window in windows)
    if len(before_s) < _FEWEST_SAMPLES or len(during_s) < 3:
        return None
    prefault = _fit_prefault((before_s - zero_angle_s) * frequency_hz, before)
    earlier_s = during_s - np.ceil((during_s - before_s[-1]) * frequency_hz) / frequency_hz
    superimposed = during - np.array([np.interp(earlier_s, before_s, row) for row in before])
    pulse = fit_pulse((during_s - zero_angle_s) * frequency_hz, superimposed, np.flatnonzero(waveforms.present) >= 3)
    return to_six_signals(waveforms, frequency_hz, prefault.phasors, prefault.phasors + pulse.phasors, prefault.noise)


def refine_frequency_hz(waveforms: Waveforms, window: Window, frequency_hz: float) -> float:
    """Return the frequency in a steady window, from the drift of the fundamental's angle across it."""
    time_s, values = _samples(waveforms, window, frequency_hz)
    rows = VOLTAGES if waveforms.present[VOLTAGES].any() else CURRENTS
    values = values[: waveforms.present[rows].sum()]
    if len(time_s) < 2 * _FEWEST_SAMPLES or (time_s[-1] - time_s[0]) * frequency_hz < _DRIFT_CYCLES or not values.any():
        return frequency_hz
    cycles = (time_s - time_s.mean()) * frequency_hz
    harmonics = _harmonics(cycles)
    # The last two terms are a fundamental that grows in proportion to time, which is how a small frequency error appears.
    fit = fit_phasors(
        harmonics, values, np.column_stack([np.ones(len(cycles)), harmonics[:, :2] * cycles[:, None]])[None]
    )
    phasors, drift = fit.phasors, (fit.coefficients[:, -2] + 1j * fit.coefficients[:, -1]) / np.sqrt(2)
    off = np.vdot(phasors, drift).imag / max(np.vdot(phasors, phasors).real, 1e-30) / (2 * np.pi)
    return float(frequency_hz * (1 + off)) if abs(off) < _MOST_DRIFT else frequency_hz

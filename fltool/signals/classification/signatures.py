"""Recognise inrush, arcing, ringing and motor run-down from how the samples change from cycle to cycle."""

from functools import cached_property

import numpy as np

from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.features import DEAD
from fltool.signals.phasors.dft import DFT_WEIGHTS, cycle_phasors
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, Grid

# Engineering judgement, not fitted: how many cycles are examined, and how many are needed to recognise inrush and
# arcing.
MOST_CYCLES = 8
_INRUSH_CYCLES = 3
_ARCING_CYCLES = 5

# Engineering judgement, not fitted: inrush has this much second harmonic. It is a common restraint setting of
# transformer differential relays.
_SECOND_HARMONIC = 0.15

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view.
_ONE_SIDED = 0.2  # inrush has a mean of this share of the fundamental's peak; a saturated CT passes no mean
_SUSTAINED_HARMONIC = 0.15  # inrush keeps this share of its first cycle's second harmonic; a step does not
_CLEAR_VOLTAGE_STEP = 0.03  # a voltage change of this share shows whether the current that caused it was a sine
_ARC_DISTORTION = 0.08  # an arc's second and third harmonics exceed this share of its fundamental
_ARC_VARIATION = 0.04  # and successive cycles differ by this share
_LEVEL = 0.15  # the cycles of a level fault differ by less than this share of the superimposed current
_ROTATING = 0.3  # a three-phase current traces an ellipse whose minor axis exceeds this share of the major one
_RINGING = 0.3  # ringing has less than this share of a cycle's energy in the fundamental and the mean
_RINGING_NEUTRAL = 0.1  # and a capacitor bank's has less than this share in the neutral
_RINGING_DOWN = 0.5  # a dead bus that rings down has less than this share of its energy in the fundamental
_DISTURBED = 0.25  # a departure by this share of the previous cycle's peak is a disturbance
_SLIP_DEG = 3.0  # motors that run down slip by this angle in each cycle, which is half a hertz at 60 Hz
_FADING = 0.015  # or their voltage falls by this share in each cycle

# Engineering judgement, not fitted: an arc that is almost alike from cycle to cycle.
_ARC_THIRD_HARMONIC = (0.12, 0.5)  # its pauses give this share of third harmonic; a capacitor-input rectifier has more
_ARC_BUILD_UP = 0.8  # its first cycle has less than this share of the second's current
_ARC_WANDER = 0.025  # or its low harmonics move by this share of the fundamental from one cycle to the next
_ARC_WANDER_OVER_NOISE = 3  # and by this multiple of the noise
_DIED_AWAY = 0.5  # a signal has died away once it has fallen to this share of its largest value


def noise_of(grid: Grid, start: int, stop: int) -> Array:
    """Estimate the noise of each signal's phasor in a steady interval.

    It is one converter count, plus half the median difference between one cycle and the next.
    """
    last = grid.values[:, max(start, stop - 4 * COARSE_PER_CYCLE) : stop]
    if last.shape[1] < COARSE_PER_CYCLE + 8:
        return grid.count
    # The median is not affected by the first samples of the next change.
    unrepeated = np.sort(np.abs(last[:, COARSE_PER_CYCLE:] - last[:, :-COARSE_PER_CYCLE]), axis=1)
    return grid.count + unrepeated[:, unrepeated.shape[1] // 2] / 2


class Superimposed:
    """The whole cycles from sample `start` on, minus the steady cycle that ends at sample `steady_end`.

    Nothing is subtracted if `steady_end` is None.
    """

    def __init__(self, grid: Grid, start: int, steady_end: int | None) -> None:
        recorded = grid.recorded[start : start + MOST_CYCLES * COARSE_PER_CYCLE]
        count = (len(recorded) if recorded.all() else int(recorded.argmin())) // COARSE_PER_CYCLE
        self.whole = grid.values[:, start : start + count * COARSE_PER_CYCLE].reshape(6, count, COARSE_PER_CYCLE)
        self._grid, self._start, self._steady_end, self.present = grid, start, steady_end, grid.present

    @cached_property
    def cycles(self) -> Array:
        """The superimposed samples, with the shape (signals, cycles, samples)."""
        if (end := self._steady_end) is None or end < COARSE_PER_CYCLE:
            return self.whole
        steady = (
            end - COARSE_PER_CYCLE + (np.arange(self._start, self._start + COARSE_PER_CYCLE) - end) % COARSE_PER_CYCLE
        )
        return self.whole - self._grid.values[:, None, steady]

    @cached_property
    def peaks(self) -> Array:
        """The peak phasors of each cycle, with the shape (signals, cycles, harmonic orders 0 to 3)."""
        return self.cycles @ DFT_WEIGHTS

    def is_inrush(self, noise: Array, normal_v: float) -> bool:
        """Return whether the largest current is a train of one-sided pulses with a sustained second harmonic."""
        if self.peaks.shape[1] < _INRUSH_CYCLES:
            return False
        first = self.peaks[:, :_INRUSH_CYCLES]
        # The largest current is used, since one of a transformer's three may have pulses of both polarities.
        phase = 3 + int(np.abs(first[CURRENTS, :, 1]).sum(axis=1).argmax())
        twice_mean, fundamental, second, _ = np.abs(first[phase]).T
        is_distorted = second > np.maximum(
            _SECOND_HARMONIC * fundamental, max(_SUSTAINED_HARMONIC * second[0], 5 * noise[phase])
        )
        if not is_distorted.all():
            return False
        step_v, second_v = self._voltage_change(normal_v)
        if normal_v and step_v > _CLEAR_VOLTAGE_STEP * np.sqrt(2) * normal_v and second_v > _SECOND_HARMONIC * step_v:
            return self._is_magnetising(phase)
        is_clear_sag = normal_v and step_v > 3 * _CLEAR_VOLTAGE_STEP * np.sqrt(2) * normal_v
        return (
            not is_clear_sag and bool((twice_mean > 2 * _ONE_SIDED * fundamental).all()) and self._is_magnetising(phase)
        )

    def _voltage_change(self, normal_v: float) -> tuple[float, float]:
        """Return the largest change in a voltage's fundamental, and in its second harmonic, as peak values.

        A circuit that has just been energised had no voltage. Its change is then how far it stays below a healthy one.
        """
        _, step_v, second_v, _ = np.abs(self.peaks[VOLTAGES, 1:_INRUSH_CYCLES]).max(axis=(0, 1))
        whole_v = np.abs(self.whole[VOLTAGES, 1:_INRUSH_CYCLES][self.present[VOLTAGES]] @ DFT_WEIGHTS[:, 1])
        if whole_v.size and (self._steady_end is None or np.sqrt(2) * normal_v < DEAD * whole_v.max()):
            step_v = max(0.0, np.sqrt(2) * normal_v - whole_v.min())
        return step_v, second_v

    def _is_magnetising(self, phase: int) -> bool:
        """Return whether the pulses decay, as a core's do. Those of an arc that strikes once a cycle come and go."""
        peaks = np.abs(self.cycles[phase, :_INRUSH_CYCLES]).max(axis=1)
        return bool(peaks[-1] < peaks[0] and (np.diff(peaks) < 0.1 * peaks[0]).all())

    def is_arcing(self, noise: Array) -> bool:
        """Return whether the residual current is distorted as an arc's is, and varies or builds up.

        The residual is used because the load and its drift almost cancel in it.
        """
        if self.peaks.shape[1] < _ARCING_CYCLES or not self.present[CURRENTS].all():
            return False
        residual = self.cycles[CURRENTS, 1:].sum(axis=0)
        _, fundamental, second, third = np.abs(self.peaks[CURRENTS, 1:].sum(axis=0)).mean(axis=0)
        floor = float(np.linalg.norm(noise[CURRENTS]))
        if fundamental < 5 * floor or np.hypot(second, third) < _ARC_DISTORTION * fundamental:
            return False
        sizes = np.abs(self.peaks[CURRENTS, :, 1].sum(axis=0))
        if sizes[-1] < _DIED_AWAY * sizes[1:].max() and (np.diff(sizes[-4:]) < 0).all():
            return False  # loads and transformers that recover from a sag draw such a current
        variation = np.median(np.diff(residual, axis=0).std(axis=1))
        if variation > max(_ARC_VARIATION * fundamental, 4 * floor):
            return True
        # A rectifier pauses at each zero too, but it repeats exactly, and draws its full current, or more, from the start.
        growth = sizes / fundamental
        builds_up = growth[0] < _ARC_BUILD_UP * growth[1] and growth[1] < growth[2:].min()
        pauses = _ARC_THIRD_HARMONIC[0] < third / fundamental < _ARC_THIRD_HARMONIC[1]
        # The low harmonics hold a quarter of the samples' noise, so they show a smaller variation than the samples do.
        wander = np.median(np.linalg.norm(np.diff(self.peaks[CURRENTS, 1:].sum(axis=0), axis=0), axis=1))
        return bool(pauses and (builds_up or wander > max(_ARC_WANDER * fundamental, _ARC_WANDER_OVER_NOISE * floor)))

    def is_rotating(self) -> bool:
        """Return whether the first cycle's current flows in all three phases in turn.

        If a phase has no CT, it is taken to carry the return current of the others.
        """
        amps = self.cycles[CURRENTS, :1].reshape(3, -1)
        amps = np.where(self.present[CURRENTS, None], amps, -amps.sum(axis=0))
        _, second, first = np.linalg.eigvalsh(amps @ amps.T)
        return bool(second > _ROTATING**2 * first and np.sum(amps.sum(axis=0) ** 2) < _ROTATING**2 * first)

    def is_ringing(self) -> bool:
        """Return whether little of the first cycle's current is at the power frequency."""
        twice_mean, fundamental = np.sum(np.abs(self.peaks[CURRENTS, :1, :2]) ** 2, axis=(0, 1))
        return bool(
            twice_mean / 4 + fundamental / 2 < _RINGING * np.sum(self.cycles[CURRENTS, :1] ** 2) / COARSE_PER_CYCLE
        )

    def rings_down(self, normal_v: float) -> bool:
        """Return whether the voltages between phases ring for two cycles, as they do when a capacitor bank is closed.

        A fault changes the power-frequency voltages, and the ringing of a strike to ground is mostly in the neutral.
        """
        if self.peaks.shape[1] < 3 or self._steady_end is None or not self.present[VOLTAGES].all():
            return False
        volts = self.cycles[VOLTAGES, :2]
        power = np.mean(volts**2, axis=2).sum(axis=0)
        steady = np.sum(np.abs(self.peaks[VOLTAGES, :2, :2]) ** 2 / [4, 2], axis=(0, 2))
        in_neutral = 3 * np.mean(volts.mean(axis=0) ** 2, axis=1)
        is_large = power > 3 * (_CLEAR_VOLTAGE_STEP * normal_v) ** 2
        if np.mean(self.cycles[VOLTAGES, 2] ** 2, axis=1).sum() > _DIED_AWAY**2 * power.max():
            return False  # inrush distorts the voltages too, but for far longer
        return bool((is_large & (steady < _RINGING * power) & (in_neutral < _RINGING_NEUTRAL * power)).all())

    def is_fading(self) -> bool:
        """Return whether the voltages keep falling or slipping, as they do when motors run down after a loss of supply."""
        volts = self.whole[VOLTAGES, :4][self.present[VOLTAGES]] @ DFT_WEIGHTS[:, 1]
        if volts.shape[1] < 3 or not volts.any():
            return False
        # An unloaded bus that is switched off rings down at a frequency of its own.
        power = np.mean(self.whole[VOLTAGES, 1:4] ** 2, axis=2).sum()
        if np.sum(np.abs(volts[:, 1:]) ** 2) / 2 < _RINGING_DOWN * power:
            return True
        sizes = np.abs(volts)
        if not (sizes[:, -1] < sizes[:, 0]).all():
            return False
        falls = sizes[:, 1:] < (1 - _FADING) * sizes[:, :-1]
        slips = np.angle(np.sum(volts[:, 1:] * volts[:, :-1].conj(), axis=0), deg=True) < -_SLIP_DEG
        return bool((falls.all() and volts.shape[1] == 4) or slips.all())


def ends_disturbed(grid: Grid, since_s: float) -> bool:
    """Return whether the record's last samples, which are too few for a phasor, clearly differ from the cycle before."""
    start = max(COARSE_PER_CYCLE, int(np.searchsorted(grid.time_s, since_s)))
    last, earlier = grid.values[:, start:], grid.values[:, start - COARSE_PER_CYCLE : -COARSE_PER_CYCLE]
    usual = np.abs(grid.values[:, start - COARSE_PER_CYCLE : start]).reshape(2, -1).max(axis=1).repeat(3)
    departs = np.abs(last - earlier) > (_DISTURBED * usual + 10 * grid.count)[:, None]
    return bool(departs[:, grid.recorded[start:]].any())


def is_level(grid: Grid, start: int, stop: int, before: Array) -> bool:
    """Return whether the superimposed current is about the same in the first, middle and last cycles of an interval."""
    if stop - start < 1.5 * COARSE_PER_CYCLE:
        return False
    firsts = (start + 4, (start + stop - COARSE_PER_CYCLE) // 2, stop - COARSE_PER_CYCLE - 2)
    sizes = [np.linalg.norm(or_zero(cycle_phasors(grid, first) - before)[CURRENTS]) for first in firsts]
    return bool(np.ptp(sizes) < _LEVEL * max(sizes))

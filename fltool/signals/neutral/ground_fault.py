"""Describe a ground fault that displaces the neutral: its inception, phase, direction, strikes and end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fltool.phases.arrays import PHASES
from fltool.phases.limits import LEAST_GROUND_FAULT_A
from fltool.records.channels import Waveforms
from fltool.signals.classification.fault_type import draws_ground_current
from fltool.signals.neutral.clearing import extinction_of, interruption_of, load_levels_a
from fltool.signals.neutral.direction import (
    Direction,
    direction_by_admittance,
    direction_by_energy,
    direction_of_strikes,
)
from fltool.signals.neutral.displacement import STANDING_PU
from fltool.signals.neutral.faulted_phase import (
    CLEAR_FIT,
    circuit_misfits,
    phase_of_steady_voltages,
    phase_of_strikes,
    phase_of_transient,
)
from fltool.signals.neutral.inception import inception_of
from fltool.signals.neutral.quantities import Quantities, quantities_of
from fltool.signals.neutral.strikes import Strike, strikes_at, sudden_changes
from fltool.signals.phasors.estimation import Phasors

# The limits below are engineering judgement, not fitted.
_LEAST_SAMPLES_A_CYCLE = 12
_LARGEST_MISFIT = 0.2  # of the phase voltage; a small displacement that fits no phase better is not a fault
_GROWTH = 1.5  # a neutral voltage or a current has clearly grown once it is this many times larger
_FEWEST_STRIKES = 3  # that prove a fault which is under way, where the voltages are too unequal to be trusted
_HELD_DOWN_PU = 0.25  # a healthy phase is never this low
_HELD_SHARE = 0.5  # of the first cycle's neutral voltage
_KEPT_SHARE = 0.95  # of the pre-fault load


@dataclass(frozen=True, eq=False)
class GroundFault:
    """A ground fault as one recorder saw it. Times are indices of the samples in `quantities`."""

    quantities: Quantities
    inception: int | None  # None if the record begins during the fault
    phase: int | None
    direction: Direction
    displacement_pu: float  # the largest neutral voltage over one cycle
    strikes: tuple[Strike, ...] = ()
    steps: tuple[int, ...] = ()  # the inception, and each later sudden change of the current
    extinction: int | None = None  # None unless the fault ended within the record, with the breaker closed
    interruption: int | None = None  # None unless the recorder's own breaker opened
    short_circuit_s: float = np.inf  # when a short circuit followed; `quantities` end there

    @property
    def fault_type(self) -> str | None:
        return None if self.phase is None else f"{PHASES[self.phase]}G"

    @property
    def inception_s(self) -> float:
        """The time of inception, or of the first sample if the record begins during the fault."""
        return float(self.quantities.time_s[self.inception or 0])

    @cached_property
    def residual_a(self) -> float | None:
        """The largest RMS residual current over one cycle."""
        seen = self.quantities
        return None if seen.residual_a is None else float(seen.amplitudes(seen.residual_a).max() / np.sqrt(2))

    @property
    def shows_high_impedance(self) -> bool:
        """Whether the neutral moves far, and even a bolted fault would draw little residual current."""
        is_small = (self.residual_a or 0) < LEAST_GROUND_FAULT_A * self.displacement_pu
        return is_small and self.displacement_pu > STANDING_PU

    @property
    def strike_count(self) -> int:
        """The number of strikes in the record. An inception is one, even if a high resistance leaves no pulse."""
        return max(len(self.strikes), int(self.inception is not None))

    @property
    def draws_current(self) -> bool:
        """Whether it draws a steady current ahead of the recorder, as it does through a grounding resistor or reactor."""
        seen, start = self.quantities, self.inception or 0
        if self.shows_high_impedance or self._is_pulsed:
            return False
        if seen.residual_a is None or start + 2 * seen.cycle > len(seen.time_s):
            return True
        # The first cycle holds the charging transient. Only a high impedance to ground keeps the neutral away for longer.
        first_v, second_v = seen.amplitudes(seen.neutral_v)[[start, start + seen.cycle]]
        if second_v < _HELD_SHARE * first_v:
            return True
        # A tree's resistance falls as it chars, so its current may become large only long after inception.
        levels_a = seen.amplitudes(seen.residual_a)[start + seen.cycle :]
        later = int(levels_a.argmax()) if levels_a.max() > _GROWTH * levels_a[0] else 0
        has_prefault = self.inception is not None and seen.phase_a is not None and not later
        before = seen.phasors(start - seen.cycle) if has_prefault else np.full(6, np.nan)
        return draws_ground_current(Phasors(before, seen.phasors(start + seen.cycle + later), np.zeros(6)), self.phase)

    @property
    def _is_pulsed(self) -> bool:
        """Whether the residual current consists of the strikes' pulses, more than of a power-frequency current."""
        seen = self.quantities
        if seen.residual_a is None or not self.strikes:
            return False
        cycles_a = seen.residual_a[: len(seen.time_s) // seen.cycle * seen.cycle].reshape(-1, seen.cycle)
        energy = np.abs(np.fft.rfft(cycles_a - cycles_a[0] * (self.inception is not None))) ** 2
        return bool(energy[:, 2:].sum() > energy[:, 1].sum() / 2)

    @property
    def is_self_clearing(self) -> bool:
        """Whether the fault ended within the record, and no load was interrupted."""
        seen = self.quantities
        if self.extinction is None or seen.phase_a is None:
            return self.extinction is not None
        load_a = load_levels_a(seen)
        return bool(load_a[-1] > _KEPT_SHARE * load_a[0])

    @property
    def clearing_s(self) -> float:
        """The time at which the fault ended, or that of the last sample if it did not."""
        end = next(each for each in (self.extinction, self.interruption, -1) if each is not None)
        return float(self.quantities.time_s[end])


def find_ground_fault(waveforms: Waveforms, nominal_hz: float, until_s: float = np.inf) -> GroundFault | None:
    """Return the ground fault in a record up to `until_s`, or None if the record shows none or can't show one."""
    waveforms = waveforms.cropped(slice(int(waveforms.record.time_s.searchsorted(until_s))))
    seen = quantities_of(waveforms, nominal_hz)
    if seen is None or seen.cycle < _LEAST_SAMPLES_A_CYCLE or not seen.peak_v:
        return None
    # With VTs between phases, the neutral voltage has a channel of its own, whose polarity is not known.
    polarities = [seen, _with_neutral_reversed(seen)] if waveforms.lacks_zero_sequence else [seen]
    first_pu, highest_pu = _displacements_pu(seen)
    inception = inception_of(seen)
    if inception is None or inception < seen.cycle or (first_pu > STANDING_PU and highest_pu < _GROWTH * first_pu):
        fault = _under_way(polarities)
    else:
        fault = _from_inception(polarities, inception)
    return replace(fault, short_circuit_s=until_s) if fault else None


def _with_neutral_reversed(seen: Quantities) -> Quantities:
    return replace(seen, neutral_v=-seen.neutral_v, phase_v=seen.phase_v - 2 * seen.neutral_v)


def _displacements_pu(seen: Quantities) -> tuple[float, float]:
    """Return the neutral voltage of the first cycle, and the highest of any cycle."""
    levels_pu = seen.amplitudes(seen.neutral_v) / seen.peak_v
    return float(levels_pu[0]), float(levels_pu.max())


def _held_down(seen: Quantities, start: int, otherwise: int | None) -> int | None:
    """Return the phase that stays near zero for two cycles. It is the faulted one, whatever the strikes suggest."""
    levels_pu = np.sqrt(2) * seen.phase_v[:, start : start + 2 * seen.cycle].std(axis=1) / seen.peak_v
    is_held = start + 2 * seen.cycle <= len(seen.time_s) and levels_pu.min() < _HELD_DOWN_PU
    return int(levels_pu.argmin()) if is_held else otherwise


def _from_inception(polarities: list[Quantities], inception: int) -> GroundFault | None:
    """Describe a fault that begins after a steady first cycle."""
    misfits = np.array([circuit_misfits(each, inception) for each in polarities])
    phase = phase_of_transient(polarities[0], inception)
    seen = polarities[int((misfits.min(axis=1) if phase is None else misfits[:, phase]).argmin())]
    best, second = np.sort(misfits, axis=None)[:2]
    if phase is None and best < CLEAR_FIT * second:
        phase = int(misfits.min(axis=0).argmin())
    is_polarity_known = phase is not None or len(polarities) == 1

    interruption, changes = interruption_of(seen, inception), sudden_changes(seen)
    changes = changes[changes < (len(seen.time_s) if interruption is None else interruption - seen.cycle)]
    strikes = strikes_at(seen, changes[changes > inception - seen.cycle // 4]) if is_polarity_known else []
    highest_pu = _displacements_pu(seen)[1]
    if (of_strikes := phase_of_strikes(strikes)) is not None:
        # With calibrated voltages, the whole inception says more than a few strikes, or than any without currents.
        is_settled = (
            phase is not None and seen.is_calibrated and (len(strikes) < _FEWEST_STRIKES or seen.phase_a is None)
        )
        phase = phase if is_settled else of_strikes
    elif highest_pu < STANDING_PU and best > _LARGEST_MISFIT:
        return None
    phase = _held_down(seen, inception, phase)
    direction = direction_of_strikes(strikes, direction_by_energy(seen, inception) if is_polarity_known else "unknown")
    steps = (inception, *changes[changes > inception + max(2, seen.cycle // 8)].tolist())
    extinction = None if phase is None or interruption else extinction_of(seen, phase, steps, direction == "forward")
    return GroundFault(seen, inception, phase, direction, highest_pu, tuple(strikes), steps, extinction, interruption)


def _under_way(polarities: list[Quantities]) -> GroundFault | None:
    """Describe a fault that has no steady pre-fault cycle in the record."""
    levels_v = np.array([each.phase_v[:, : 2 * each.cycle].std(axis=1) for each in polarities])
    seen = polarities[int(levels_v.min(axis=1).argmin())]
    lowest_v, second_v = np.sort(levels_v, axis=None)[:2]
    is_clearly_lowest, (first_pu, highest_pu) = lowest_v < CLEAR_FIT * second_v, _displacements_pu(seen)
    is_polarity_known = is_clearly_lowest or len(polarities) == 1
    strikes = strikes_at(seen, sudden_changes(seen)) if is_polarity_known else []
    phase, direction = phase_of_strikes(strikes), direction_of_strikes(strikes)
    if not (first_pu > STANDING_PU and seen.is_calibrated):
        # A standing neutral voltage proves nothing here, since unequal gains give one too.
        fewest = 1 if seen.is_calibrated else _FEWEST_STRIKES
        if phase is None or len(strikes) < fewest:
            return None
    elif is_polarity_known:
        if (phase := _held_down(seen, 0, phase)) is None:
            phase = int(levels_v.min(axis=0).argmin()) if is_clearly_lowest else phase_of_steady_voltages(seen)
        if direction == "unknown":
            direction = direction_by_admittance(seen)
    interruption = interruption_of(seen, 0)
    return GroundFault(seen, None, phase, direction, highest_pu, tuple(strikes), interruption=interruption)

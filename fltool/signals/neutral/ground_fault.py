"""Find the inception, the phase, the direction and the restrikes of a ground fault that displaces the neutral."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.phases.arrays import PHASES, Array
from fltool.phases.limits import CT_MISMATCH, LEAST_GROUND_FAULT_A
from fltool.records.channels import Waveforms
from fltool.signals.classification.fault_type import grounded_phase
from fltool.signals.neutral.displacement import STANDING_PU
from fltool.signals.neutral.quantities import Quantities, quantities_of
from fltool.signals.neutral.strikes import extinction_of, interruption_of, load_levels_a, strikes_of

# "capacitive" means reverse on an ungrounded network, and unknown where there is a coil.
Direction = Literal["forward", "reverse", "capacitive", "unknown"]

# The limits below are engineering judgement, not fitted.
_LEAST_SAMPLES_A_CYCLE = 12
_DETECTED_PU = 0.015  # the neutral voltage differs by this much from a cycle earlier
_ABOVE_NOISE = 5.0  # standard deviations
_LEAST_TRANSIENT_SHARE = 0.03  # of the neutral voltage: the VTs' errors leave less than this between the phases
_ONE_PHASE_SHARE = 0.1  # the voltage between the healthy phases has at most this share of the transient's energy
_CLEAR_FIT = 0.5  # the faulted phase leaves at most this share of the next phase's misfit
_LARGEST_MISFIT = 0.2  # of the phase voltage; a small displacement that fits no phase better is not a fault
_LEAST_CAPACITANCE_F = 2e-8  # about 1 km of overhead line; a smaller apparent capacitance shows no direction
_LEAST_ENERGY_SHARE = 0.2  # of the energy that a capacitor with the same voltage and current would store
_LEAST_POWER_FACTOR = 0.1  # the transformers' phase errors stay below this, at about 6 degrees
_STANDING_CYCLES = 10
_KEPT_SHARE = 0.95  # of the pre-fault load


@dataclass(frozen=True, eq=False)
class GroundFault:
    """A ground fault as one recorder saw it. Times are indices of the samples in `quantities`."""

    quantities: Quantities
    inception: int | None  # None if the record begins during the fault
    phase: int | None
    direction: Direction
    displacement_pu: float  # the largest neutral voltage over one cycle
    strikes: tuple[int, ...] = ()  # the inception and each restrike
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
    fault = _ground_fault(waveforms, seen)
    return fault and replace(fault, short_circuit_s=until_s)


def _ground_fault(waveforms: Waveforms, seen: Quantities) -> GroundFault | None:
    level_pu = seen.amplitudes(seen.neutral_v) / seen.peak_v
    polarities = [seen, _with_neutral_reversed(seen)] if waveforms.lacks_zero_sequence else [seen]
    inception = _inception(seen)
    if inception is None or inception < seen.cycle or level_pu[0] > STANDING_PU:
        return _standing_fault(polarities, float(level_pu.max())) if level_pu[:2].max() > STANDING_PU else None

    misfits = np.array([_circuit_misfits(each, inception) for each in polarities])
    phase = _phase_of_transient(seen, inception)
    seen = polarities[int((misfits.min(axis=1) if phase is None else misfits[:, phase]).argmin())]
    best, second = np.sort(misfits, axis=None)[:2]
    if level_pu.max() < STANDING_PU and best > _LARGEST_MISFIT:
        return None
    if phase is None and best < _CLEAR_FIT * second:
        phase = int(misfits.min(axis=0).argmin())
    is_polarity_known = phase is not None or len(polarities) == 1
    direction = _direction_by_energy(seen, inception) if is_polarity_known else "unknown"
    interruption = interruption_of(seen, inception)
    strikes = strikes_of(seen, inception, len(seen.time_s) if interruption is None else interruption - seen.cycle)
    return GroundFault(
        quantities=seen,
        inception=inception,
        phase=phase,
        direction=direction,
        displacement_pu=float(level_pu.max()),
        strikes=strikes,
        extinction=None
        if phase is None or interruption
        else extinction_of(seen, phase, strikes, direction == "forward"),
        interruption=interruption,
    )


def _with_neutral_reversed(seen: Quantities) -> Quantities:
    return replace(seen, neutral_v=-seen.neutral_v, phase_v=seen.phase_v - 2 * seen.neutral_v)


def _inception(seen: Quantities) -> int | None:
    """Return the last sample before the neutral moves, or None if it does not move after a steady first cycle."""
    cycle, time_s = seen.cycle, seen.time_s
    change_v = np.abs(seen.neutral_v - np.interp(time_s - 1 / seen.frequency_hz, time_s, seen.neutral_v))
    change_v[:cycle] = 0
    noise_v = _noise(seen.neutral_v[:cycle]) * np.sqrt(2)
    # A smaller disturbance earlier in the record must not be taken for the fault.
    moved = change_v > max(_DETECTED_PU * seen.peak_v, _ABOVE_NOISE * noise_v, change_v.max() / 10)
    if not moved.any():
        return None
    detected = int(moved.argmax())
    # Through a high resistance the neutral moves slowly, so go back to where it was quiet for an eighth of a cycle.
    quiet_v, span = max(_ABOVE_NOISE * noise_v / 2, change_v[detected] / 20), max(2, cycle // 8)
    is_quiet = sliding_window_view(change_v[:detected], span).max(axis=1) < quiet_v
    return max(int(np.flatnonzero(is_quiet)[-1]) + span - 1, detected - cycle)


def _noise(values: Array) -> float:
    """Return the standard deviation of white noise, from third differences, which suppress the power frequency."""
    return float(np.diff(values, 3).std() / np.sqrt(20))


def _rise(seen: Quantities, neutral_v: Array, inception: int) -> slice:
    """Return the samples in which the fault charges the network: until half a cycle after the neutral nears its peak."""
    later_v = np.abs(neutral_v[inception : inception + 3 * seen.cycle])
    return slice(inception, inception + int((later_v > later_v.max() / 2).argmax()) + seen.cycle // 2)


def _phase_of_transient(seen: Quantities, inception: int) -> int | None:
    """Return the faulted phase if the charging transient shows it.

    The transient flows out through one phase and back through the other two alike, so the voltage between those two does
    not change.
    """
    change_v = seen.superimposed(seen.phase_v, inception)[:, inception : inception + seen.cycle // 4]
    neutral_v = change_v.mean(axis=0)
    energy = np.sum((change_v - change_v[[1, 2, 0]]) ** 2, axis=1)[[1, 2, 0]]
    is_large = energy.max() > _LEAST_TRANSIENT_SHARE**2 * (neutral_v @ neutral_v)
    is_above_noise = energy.max() > len(neutral_v) * 2 * (_ABOVE_NOISE * _noise(seen.phase_v[0, : seen.cycle])) ** 2
    is_clear = is_large and is_above_noise and energy.min() < _ONE_PHASE_SHARE * energy.max()
    return int(energy.argmin()) if is_clear else None


def _circuit_misfits(seen: Quantities, inception: int) -> Array:
    """Return how badly each phase fits a fault resistance that feeds the network's capacitance, leakage and coil.

    The faulted phase obeys -u / R = C du0/dt + G u0 + the integral of u0 / L, in which no constant is negative. The misfit
    is a share of the phase voltage.
    """
    neutral_v = seen.superimposed(seen.neutral_v, inception)
    rise = _rise(seen, neutral_v, inception)
    rise = slice(rise.start, rise.stop + seen.cycle // 2)
    slope_v, neutral_v = np.gradient(neutral_v)[rise], neutral_v[rise]
    # The recorder's filter spreads the inception over the first samples.
    terms = -np.column_stack([slope_v, neutral_v, np.cumsum(neutral_v) - neutral_v / 2])[2:]
    phase_v = seen.phase_v[:, rise].T[2:]
    misfits_v = [np.linalg.norm(phase_v, axis=0)]
    # With three unknowns, trying every subset is the quickest non-negative least squares.
    for used in (list(subset) for count in (1, 2, 3) for subset in combinations(range(3), count)):
        constants = np.linalg.lstsq(terms[:, used], phase_v, rcond=None)[0]
        left_v = np.linalg.norm(phase_v - terms[:, used] @ constants, axis=0)
        misfits_v.append(np.where((constants >= 0).all(axis=0), left_v, np.inf))
    return np.min(misfits_v, axis=0) / (seen.peak_v * np.sqrt(max(len(phase_v), 1) / 2))


def _direction_by_energy(seen: Quantities, inception: int) -> Direction:
    """Return the direction from the zero-sequence energy that has flowed into the line since inception.

    The fault is the only source of superimposed quantities, and all else is passive. A healthy feeder therefore takes energy,
    and the faulted feeder gives it out. This holds for any tuning of the coil, and needs no model.
    """
    if seen.residual_a is None:
        return "unknown"
    neutral_v, residual_a = seen.superimposed(np.array([seen.neutral_v, seen.residual_a]), inception)
    rise = _rise(seen, neutral_v, inception)
    noise_a = residual_a[inception - seen.cycle : inception].std()
    neutral_v, residual_a = neutral_v[rise], residual_a[rise]
    energy_j = np.mean(np.cumsum(neutral_v * residual_a)) * seen.step_s
    charge_c = np.cumsum(residual_a) * seen.step_s
    noise_j = noise_a * np.linalg.norm(neutral_v) * seen.step_s
    least_j = max(
        _LEAST_CAPACITANCE_F * np.mean(neutral_v**2) / 2,
        _LEAST_ENERGY_SHARE * np.sqrt(np.mean(neutral_v**2) * np.mean(charge_c**2)) / 2,
        _ABOVE_NOISE * noise_j / 2,
    )
    return "unknown" if abs(energy_j) <= least_j else "reverse" if energy_j > 0 else "forward"


def _standing_fault(polarities: list[Quantities], displacement_pu: float) -> GroundFault:
    """Describe a fault that was there when the record began, from its power-frequency values."""
    cycle = polarities[0].cycle
    levels_v = np.array([each.phase_v[:, : 2 * cycle].std(axis=1) for each in polarities])
    seen, phase = polarities[int(levels_v.min(axis=1).argmin())], int(levels_v.min(axis=0).argmin())
    # Through a high resistance, the phase with the lowest voltage may be a healthy one.
    lowest_v, second_v = np.sort(levels_v, axis=None)[:2]
    is_clear = lowest_v < _CLEAR_FIT * second_v
    if not is_clear and len(polarities) > 1:
        return GroundFault(seen, None, None, "unknown", displacement_pu)
    if not is_clear:
        turn = np.exp(-2j * np.pi * seen.frequency_hz * seen.time_s[: 2 * cycle])
        phase = grounded_phase(seen.phase_v[:, : 2 * cycle] @ turn)
    return GroundFault(seen, None, phase, _direction_by_admittance(seen), displacement_pu)


def _direction_by_admittance(seen: Quantities) -> Direction:
    """Return the direction from the power-frequency admittance of the line's zero sequence.

    A healthy feeder is a capacitor with small losses, so a feeder that is inductive or gives out power is faulted. But a
    faulted feeder is a capacitor too if a coil overcompensates, and only the model can tell whether there is a coil.
    """
    if seen.residual_a is None:
        return "unknown"
    whole = slice(min(len(seen.time_s) // seen.cycle, _STANDING_CYCLES) * seen.cycle)
    turn = np.exp(-2j * np.pi * seen.frequency_hz * seen.time_s[whole])
    residual_a = seen.residual_a[whole] @ turn
    admittance_s = residual_a / (seen.neutral_v[whole] @ turn)
    # The errors of three phase CTs leave some of the load in their sum.
    false_a = 0 if seen.has_core_balance or seen.phase_a is None else CT_MISMATCH * abs(seen.phase_a[0, whole] @ turn)
    if abs(admittance_s) < 2 * np.pi * seen.frequency_hz * _LEAST_CAPACITANCE_F or abs(residual_a) < 3 * false_a:
        return "unknown"
    gives_power = admittance_s.real < -(_LEAST_POWER_FACTOR + false_a / abs(residual_a)) * abs(admittance_s)
    return "forward" if gives_power or admittance_s.imag < -abs(admittance_s.real) else "capacitive"

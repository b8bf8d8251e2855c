"""The kinds of disturbance, and what sequence components show of one: its direction, neutral shift and fault type."""

from dataclasses import replace
from enum import StrEnum

import numpy as np

from fltool.phases.arrays import BALANCED, PHASES, TO_SEQUENCE, Array, largest, or_zero, phase_letters
from fltool.phases.faults import faulted_phases
from fltool.phases.limits import CT_MISMATCH, LEAST_GROUND_FAULT_A
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.phasors.estimation import Phasors


class DisturbanceKind(StrEnum):
    """What a disturbance was. Each value is the phrase that users see."""

    FAULT = "fault"
    BEHIND = "a sag from behind the recorder"
    ARCING = "an arcing fault of high impedance"
    OPEN_PHASE = "an open phase"
    LOSS_OF_POTENTIAL = "a loss of potential"
    INRUSH = "a transformer's inrush"
    ENERGISING = "a breaker closing, to energise a healthy circuit or take over load"
    TRANSFER = "a transfer of load, or two supplies being joined"
    MOTOR = "a motor starting, or a capacitor switched off"
    CAPACITOR = "capacitor switching"
    LOAD_STEP = "a load step"
    INTERRUPTION = "a breaker opening, or a loss of supply"
    VOLTAGE_STEP = "a small voltage step"
    STEADY = "no disturbance"


# The fault types by the angle of the negative sequence relative to the positive, in steps of 60 degrees (Arsoniadis and
# Nikolaidis, Table III).
_BY_ANGLE = ("AG", "AB", "BG", "BC", "CG", "CA")

# Derived: the fault types and the order of the six signals when phases B and C are exchanged.
_MIRRORED = {"BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG"}
B_FOR_C = np.array([0, 2, 1, 3, 5, 4])

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view. These limits
# concern the neutral.
GROUND_FAULT_NEUTRAL_SHIFT = 0.2  # a larger shift, as a share of the phase voltage, is taken for a ground fault
SUPPLIED = 0.7  # a line with less than this share of the healthy voltage between phases has lost its supply
_SHIFT_OVER_NEGATIVE = 8  # V0 / V2 must exceed this; on a solidly grounded system it is assumed to stay near 5 or below
# The lag of the current through a grounding resistor or transformer; capacitance gives -90.
_RESISTOR_LAG_DEG = (-60, 120)

# Tuned: on the same records. These limits concern the direction, and apply to relative changes of the voltages.
_LEAST_FOR_DIRECTION = 0.01  # the angle of a smaller change is not used for the direction
_AHEAD_ALONE = 3  # without that angle, a fault is ahead if the currents change this many times more than the voltages
_AHEAD_WITH_ANGLE = 1.5  # the same factor with the angle
_SOURCE_DEG = (-20, 150)  # the angle of an inductive source, with a margin for the loads' response
# Engineering judgement, not fitted.
_ALONE = (
    3.0  # one phase carries a fault alone if its current changes by this multiple of the load and of the others' change
)
_SECOND_PHASE_A = 150.0  # a short circuit between phases adds at least this much to the current between any two phases
_FORWARD_LAG_DEG = (-10.0, 90.0)  # a line and a fault's resistance are passive and not capacitive

# Engineering judgement, not fitted: the limits for the fault type.
_LEAST_FOR_TYPE = 0.03  # a smaller relative change of the voltages is not used if the currents can be
_WEAK_END = 0.1  # a larger one marks a weak end, where a grounded transformer may dominate the currents
_BALANCED_NEGATIVE = 0.25  # a three-phase fault has less negative sequence than this, relative to the positive
_GROUNDED_ZERO = 0.1  # a ground fault has more zero sequence than this, relative to the positive
_MOVED_NEUTRAL = 0.2  # a larger change of V0, as a share of the phase voltage, also shows a ground fault
_ALIKE_SHARE = 0.12  # the two healthy phases' changes differ by less than this share of the faulted phase's
_HEALTHY_SHARE = 0.45  # and are smaller than this share of it
_LOAD_RESIDUAL_TIMES = 1.5  # a sag may change the loads' zero-sequence current by this multiple of itself
_LOAD_UNBALANCE = 0.03  # plus this share of the load current
_LEAST_SAG_APART = 0.05  # voltages that differ by less than this share of the highest identify no phase
_TO_GROUND = 0.1  # a residual below this share of a fault's own current is load unbalance
_SHORT_LIVED_SHARE = 0.5  # the loads' response in a healthy phase stays below this share of a faulted phase's peak
_INTO_THE_FAULT = 0.25  # CT errors put less than this share of the fault's current into a healthy phase
_LITTLE_ZERO = 0.5  # a fault of one phase has more zero sequence than this, relative to the negative
_UNBALANCED_VOLTAGE = 0.5  # and any unbalanced fault has more negative-sequence voltage, relative to the positive
_FAULTED_SHARE = 0.4  # a phase is faulted if its magnitude changes by this share of the largest change


def relative_change(phasors: Phasors, rows: slice) -> float:
    """Return the largest change in any phase, divided by the largest pre-fault phasor; 0 if nothing was measured."""
    return largest(phasors.change[rows]) / max(largest(phasors.before[rows]), 1e-9)


def comes_from_ahead(before: Array, during: Array) -> bool:
    """Return whether the change comes from the forward direction.

    For a forward fault, -dV / dI is the source impedance, which is inductive and far smaller than the load's.
    """
    change = or_zero(during - before)
    in_volts, in_amps = (largest(change[rows]) / max(largest(before[rows]), 1e-9) for rows in (VOLTAGES, CURRENTS))
    if in_volts < _LEAST_FOR_DIRECTION:
        return in_amps > _AHEAD_ALONE * in_volts
    source_deg = np.angle(np.vdot(change[CURRENTS], -change[VOLTAGES]), deg=True)
    is_source = _SOURCE_DEG[0] < source_deg < _SOURCE_DEG[1] and in_amps > _AHEAD_WITH_ANGLE * in_volts
    return bool(is_source or _one_phase_feeds_a_fault(before, during))


def _one_phase_feeds_a_fault(before: Array, during: Array) -> bool:
    """Return whether one phase alone carries an overcurrent, which lags its own voltage as a forward fault's does.

    This holds even while a second fault on another feeder changes the bus voltages.
    """
    change_a = np.abs(or_zero(during - before)[CURRENTS])
    phase = int(change_a.argmax())
    is_alone = change_a[phase] > _ALONE * max(np.sort(change_a)[1], largest(before[CURRENTS]))
    lag_deg = np.angle(during[VOLTAGES][phase] * during[CURRENTS][phase].conj(), deg=True)
    return bool(is_alone and _FORWARD_LAG_DEG[0] < lag_deg < _FORWARD_LAG_DEG[1])


def turns_acb(phasors: Phasors) -> bool | None:
    """Return whether the phase rotation is A-C-B, from the first set of three phasors that shows it; None if none does."""
    for three in (phasors.before[VOLTAGES], phasors.during[VOLTAGES], phasors.before[CURRENTS]):
        _, positive, negative = np.abs(TO_SEQUENCE @ three)
        if max(positive, negative) > 2 * min(positive, negative) and not phasors.magnitudes_only:
            return bool(negative > positive)
    return None


def mirrored_type(kind: str | None) -> str | None:
    """Return the fault type with phases B and C exchanged."""
    return _MIRRORED.get(kind or "", kind)


def healthy_like(volts: Array, level_v: float = 0.0) -> Array:
    """Return balanced voltages with the rotation and angle of `volts`.

    Their magnitude is that of the highest of `volts`, or `level_v` if that is greater.
    """
    volts = or_zero(volts)
    sequences = max((BALANCED, BALANCED.conj()), key=lambda order: abs(np.vdot(order, volts)))
    return max(largest(volts), level_v) * sequences * np.exp(1j * np.angle(np.vdot(sequences, volts)))


def neutral_shift(signals: Array, floor_v: float = 0.0) -> float:
    """Return the neutral displacement as a share of the phase voltage.

    The result is 0 unless the phase-to-phase voltages are intact and the voltages exceed the noise floor.
    """
    zero, *sequences = np.abs(TO_SEQUENCE @ signals[VOLTAGES]).tolist()
    is_intact = max(sequences) > floor_v and zero > max(_SHIFT_OVER_NEGATIVE * min(sequences), floor_v)
    return float(zero / max(sequences)) if is_intact else 0.0


def is_neutral_shift(phasors: Phasors) -> bool:
    """Return whether the neutral is displaced while the phase-to-phase voltages are intact.

    That is a ground fault on a system that is not solidly grounded.
    """
    is_displaced = not phasors.magnitudes_only and neutral_shift(phasors.during) > GROUND_FAULT_NEUTRAL_SHIFT
    if not is_displaced or flows_between_phases(phasors.change[CURRENTS]):
        return False
    # What a three-phase fault leaves of the voltages may be balanced between phases too.
    before_v, during_v = (largest(each[VOLTAGES] - each[[1, 2, 0]]) for each in (phasors.before, phasors.during))
    return during_v > SUPPLIED * before_v


def flows_between_phases(change_a: Array) -> Array:
    """Return whether the superimposed currents, with the phases on the first axis, are those of several faulted phases.

    A fault from one phase to ground changes the other two currents alike, so it leaves no current between those two.
    """
    return np.abs(change_a - change_a[[1, 2, 0]]).min(axis=0) > _SECOND_PHASE_A


def draws_ground_current(phasors: Phasors, phase: int | None = None) -> bool:
    """Return whether a forward ground fault draws current through a grounding resistor or transformer.

    The fault current flows in the faulted phase alone. The lines' capacitive current is the same in all three phases,
    so it cancels when the healthy phases are subtracted.
    """
    phase = grounded_phase(phasors.during[VOLTAGES]) if phase is None else phase
    if np.isfinite(phasors.before[CURRENTS]).any():
        others = np.delete(phasors.change[CURRENTS], phase)
        fault_a = phasors.change[3 + phase] - or_zero(others).sum() / max(1, np.isfinite(others).sum())
    else:  # only the residual is free of the unknown load
        fault_a = phasors.during[CURRENTS].sum()
    lag_deg = np.angle(-phasors.during[VOLTAGES].mean() * fault_a.conjugate(), deg=True)
    return bool(abs(fault_a) > LEAST_GROUND_FAULT_A and _RESISTOR_LAG_DEG[0] < lag_deg < _RESISTOR_LAG_DEG[1])


def grounded_phase(volts: Array) -> int:
    """Return the faulted phase of a neutral shift.

    The neutral voltage is opposite to that phase's voltage. It lags further as the fault resistance rises, for which 15
    degrees are allowed.
    """
    neutral_v = volts.mean()
    return int(np.argmax((-neutral_v * (volts - neutral_v).conj() * np.exp(1j * np.radians(15))).real))


def _moves_the_neutral(phasors: Phasors) -> bool:
    """Return whether the zero-sequence voltage changed.

    On an ungrounded system, this is the only sign that a fault between phases also involves ground.
    """
    zero = abs(or_zero(phasors.change[VOLTAGES]).mean())
    return phasors.has(VOLTAGES) and bool(zero > _MOVED_NEUTRAL * largest(phasors.before[VOLTAGES]))


def fault_type(phasors: Phasors) -> str | None:
    """Return the fault type, from the angles between the superimposed sequence components; None if it is unknown.

    The 30-degree bands of Table III are widened to the nearest type. An inverter distorts the positive-sequence
    current, so the voltages' angles are used too. In a ground fault, the zero sequence selects the phase. The positive
    sequence then only decides between a fault on that phase and a fault on the other two.
    """
    if is_neutral_shift(phasors):
        return PHASES[grounded_phase(phasors.during[VOLTAGES])] + "G"
    if turns_acb(phasors):
        return mirrored_type(fault_type(phasors.reordered(B_FOR_C)))
    if not np.isfinite(phasors.before).any():
        return _without_prefault(phasors)
    in_volts, in_amps = relative_change(phasors, VOLTAGES), relative_change(phasors, CURRENTS)
    use_amps = phasors.has(CURRENTS) and in_amps > in_volts
    if use_amps and _is_residual(phasors):
        return fault_type(phasors.without(CURRENTS))
    if use_amps and phasors.has(VOLTAGES) and in_volts > _WEAK_END:
        use_amps = _currents_show_the_type(phasors)
    use_volts = phasors.has(VOLTAGES) and (in_volts > _LEAST_FOR_TYPE or (in_volts > 0 and not use_amps))
    return _from_sequences(phasors, use_amps, use_volts) if use_amps or use_volts else _from_magnitudes(phasors)


def _currents_show_the_type(phasors: Phasors) -> bool:
    """Return whether the currents can be trusted for the type at a weak end, where the voltages change a lot."""
    (_, positive_v, negative_v), (zero_a, positive_a, negative_a) = np.abs(phasors.change.reshape(2, 3) @ TO_SEQUENCE.T)
    is_from_a_transformer = zero_a > 2 * positive_a and not phasors.lacks_zero_sequence
    is_from_an_inverter = negative_a < _BALANCED_NEGATIVE * positive_a and negative_v > _UNBALANCED_VOLTAGE * positive_v
    return comes_from_ahead(phasors.before, phasors.during) and not (is_from_a_transformer or is_from_an_inverter)


def type_despite_distortion(phasors: Phasors) -> str | None:
    """Return the type when a current is distorted. Its angle is then wrong, and it makes a false residual."""
    change_a = phasors.change[CURRENTS]
    # Currents that still cancel each other were distorted by the fault itself, and not by one phase's CT.
    if _is_residual(phasors) or abs(change_a.sum()) < _TO_GROUND * largest(change_a):
        return fault_type(phasors)
    if (alone := _single_phase_fault(phasors)) is not None:
        return alone
    if phasors.has(VOLTAGES) and relative_change(phasors, VOLTAGES) > _WEAK_END:
        return fault_type(phasors.without(CURRENTS))
    return fault_type(replace(phasors, magnitudes_only=True))


def with_short_lived_phase(kind: str, change_a: Array) -> str:
    """Add to a short fault's type a phase that its phasors miss, because that phase cleared half a cycle before the rest.

    `change_a` holds the three superimposed currents while the fault conducts.
    """
    peaks_a = np.abs(change_a).max(axis=1, initial=0)
    least_a, middle_a, most_a = np.sort(peaks_a)
    count = len(faulted_phases(kind))
    if count == 1 and least_a < _SHORT_LIVED_SHARE * middle_a and middle_a > _SHORT_LIVED_SHARE * most_a:
        return ("BCG", "CAG", "ABG")[peaks_a.argmin()]
    # With a grounded transformer, a healthy phase can carry as much current. The residual is then large.
    residual_a = np.abs(change_a.sum(axis=0)).max(initial=0)
    return "ABC" if count == 2 and residual_a < _SHORT_LIVED_SHARE * most_a < least_a else kind


def type_of_fault_current(fault_a: Array) -> str | None:
    """Return the type from the three currents into the fault itself, as a line's ends give them. A healthy phase has none."""
    if not largest(fault_a):
        return None
    letters = phase_letters(np.abs(fault_a) > _INTO_THE_FAULT * largest(fault_a)).replace("AC", "CA")
    return letters + "G" if len(letters) == 1 else with_ground_if_shown(letters, fault_a, None)


def with_ground_if_shown(kind: str, fault_a: Array, recorded: Phasors | None) -> str:
    """Return a fitted fault's type, with ground only if enough of its current returns there or the neutral has moved."""
    is_grounded = abs(fault_a.sum()) > _TO_GROUND * np.abs(fault_a).max() or (recorded and _moves_the_neutral(recorded))
    return kind.removesuffix("G") + "G" * bool(is_grounded)


def _from_sequences(phasors: Phasors, use_amps: bool, use_volts: bool) -> str:
    changes = [
        TO_SEQUENCE @ phasors.change[rows] for rows, used in ((CURRENTS, use_amps), (VOLTAGES, use_volts)) if used
    ]
    zero, positive, negative = changes[0]
    if abs(negative) < _BALANCED_NEGATIVE * abs(positive):
        return (
            "ABCG" if abs(zero) > _GROUNDED_ZERO * abs(positive) or (use_amps and _involves_ground(phasors)) else "ABC"
        )
    vote = sum(np.exp(1j * np.angle(change[2] * change[1].conj())) / (k + 1) for k, change in enumerate(changes))
    sector = round(float(np.angle(vote, deg=True)) / 60) % 6
    if abs(zero) < _GROUNDED_ZERO * abs(positive):
        return _BY_ANGLE[sector] + "G" * (sector % 2 == 1 and _moves_the_neutral(phasors))
    if sector % 2 and abs(zero) < _LITTLE_ZERO * abs(negative):
        return _BY_ANGLE[sector] + "G"  # a high resistance to ground turns the zero sequence, so its angle is not used
    odd_phase = round(-float(np.angle(negative / zero, deg=True)) / 120) % 3
    alone = (vote * np.exp(-2j * np.pi / 3 * odd_phase)).real > 0
    return _BY_ANGLE[2 * odd_phase] if alone else _BY_ANGLE[(2 * odd_phase + 3) % 6] + "G"


def _is_residual(phasors: Phasors) -> bool:
    """Return whether only the residual current was recorded. The three phase currents are then equal."""
    amps = phasors.during[CURRENTS]
    return bool(np.abs(amps - amps[0]).max() < 1e-6 * abs(amps[0]))


def _single_phase_fault(phasors: Phasors) -> str | None:
    """Return the type of a single-phase fault, or None for any other.

    Such a fault changes the currents of both healthy phases equally, even if the faulted phase's CT saturates.
    """
    change = phasors.change[CURRENTS]
    phase = int(np.abs(or_zero(change)).argmax())
    one, other = np.delete(change, phase)
    is_alone = abs(one - other) < _ALIKE_SHARE * abs(change[phase]) and abs(one) < _HEALTHY_SHARE * abs(change[phase])
    return PHASES[phase] + "G" if is_alone else None


def _involves_ground(phasors: Phasors) -> bool:
    """Return whether a three-phase fault has more ground current than CT errors and load unbalance explain.

    Only the lines' asymmetry drives such a current, so it is just 1 to 2 % of the phase current.
    """
    before, change = phasors.before[CURRENTS], phasors.change[CURRENTS]
    by_loads_a = _LOAD_RESIDUAL_TIMES * abs(before.mean()) + _LOAD_UNBALANCE * largest(before)
    by_errors_a = CT_MISMATCH / 3 * largest(change) + 3 * largest(phasors.noise[CURRENTS])
    return bool(before.any() and abs(change.mean()) > by_loads_a + by_errors_a)


def _without_prefault(phasors: Phasors) -> str | None:
    """Return the fault type, assuming no pre-fault load and balanced voltages as high as the highest that remains."""
    volts = or_zero(phasors.during[VOLTAGES])
    before = np.concatenate([healthy_like(volts), np.zeros(3)]) + 0 * phasors.during
    if not np.isfinite(before).any():
        return None
    if np.isfinite(phasors.during[CURRENTS]).all() and not _is_residual(phasors):
        before[VOLTAGES] = np.nan
    elif np.isfinite(before[VOLTAGES]).sum() < 3 or np.ptp(np.abs(volts)) < _LEAST_SAG_APART * largest(volts):
        return None
    return fault_type(replace(phasors, before=before))


def _from_magnitudes(phasors: Phasors) -> str | None:
    """Return the fault type without angles: the phases whose current rose, or else those whose voltage fell."""
    before = np.abs(phasors.before)
    steps = np.abs(phasors.during) - before
    rise, sag = or_zero(steps[CURRENTS]), or_zero(-steps[VOLTAGES])
    size = rise if rise.max() > 0 else sag
    if size.max() <= 0:
        return None
    letters = "".join(np.array(list(PHASES))[size > _FAULTED_SHARE * size.max()]).replace("AC", "CA")
    return letters + "G" if len(letters) == 1 else letters

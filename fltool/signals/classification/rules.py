"""The rules that classify a disturbance from its `Features`. The first rule that applies decides.

Segmentation and validation can override the result, since they also know the rest of the record and the feeder model.
"""

from fltool.signals.classification.fault_type import GROUND_FAULT_NEUTRAL_SHIFT, DisturbanceKind
from fltool.signals.classification.features import Features, negative_sequence_ratio, one_phase_loss

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view. These are
# shares of the healthy voltage.
DEEP_SAG = 0.08  # switching is assumed to cause a smaller sag than this
_SLIGHT_SAG = 0.01  # the supply is assumed to vary by less than this on its own
_LEAST_VOLTAGE_STEP = 0.003  # a smaller step counts as no change
_MOTOR_SAG = 0.15  # a motor start is assumed to cause a smaller sag than this
_NOTICEABLE_SAG = 0.03  # a sustained balanced current with a smaller sag is taken for load, however large

# Tuned: on the same records. These are superimposed currents, as multiples of the pre-fault load.
_LEAST_CURRENT_STEP = 0.01  # a smaller step counts as no change
_SLIGHT_STEP = 0.1  # a smaller step is not taken for a three-phase fault
_HEAVY = 1.0  # a lateral's load or a capacitor may draw up to this
_VERY_HEAVY = 3.0  # a motor start may draw up to this

# Tuned: on the same records.
_MOST_PHASE_OHM = 250  # a higher impedance between phases is taken for load; only ground faults reach it
UNBALANCED = 0.3  # see Features.unbalance
_TRIP_S = 0.5  # protection is assumed to clear a three-phase fault within this; manual switching takes longer

# Tuned: on the same records. These are the ranges of the angle by which the superimposed current lags the voltage.
_FAULT_LAG_DEG = (-15, 92)  # from resistive to inductive, with a margin for the loads' response
_LINE_LAG_DEG = (55, 88)
_MOTOR_LAG_DEG = (55, 100)
_CAPACITOR_LAG_DEG = (-110, -70)
_LOSSLESS_LAG_DEG = (-98, -82)

# Tuned: on simulated short three-phase faults at a stiff bus. A large motor is assumed to need longer than this to
# start.
_RUN_UP_S = 0.15

# Engineering judgement, not fitted: no switch closes and opens again within this time, but a fuse or an arc does.
_QUICKEST_SWITCHING_S = 0.025
# Engineering judgement, not fitted: a loss of potential.
_LOST_POTENTIAL = 0.25  # a voltage signal falls by more than this share
_UNCHANGED_CURRENT = 0.06  # and the load's current changes by less than this share of that fall

# Engineering judgement, not fitted: an open phase. Relays' broken-conductor elements are usually set at an I2 / I1 of 0.2.
# The limit here is lower, because the model then decides between an open conductor and a lateral that was switched off.
_OPEN_PHASE_RATIO = 0.15
_OPEN_PHASE_STEP = 0.08  # at least this much of the ratio must be new
_OPEN_PHASE_S = 0.2  # a loss of load that is restored sooner was a disturbance of another kind


def classify(features: Features) -> DisturbanceKind:
    """Return the kind of disturbance that has these features."""
    if features.neutral_shift > GROUND_FAULT_NEUTRAL_SHIFT:
        return DisturbanceKind.FAULT
    if features.shape.rings_down and features.has_prefault:
        return DisturbanceKind.CAPACITOR
    if features.shape.is_inrush:
        return DisturbanceKind.INRUSH
    if not features.has_prefault:
        return _without_prefault(features)
    if features.voltage_step < _LEAST_VOLTAGE_STEP and features.current_step < _LEAST_CURRENT_STEP:
        return DisturbanceKind.STEADY
    if _is_loss_of_potential(features):
        return DisturbanceKind.LOSS_OF_POTENTIAL
    if _is_open_phase(features):
        return DisturbanceKind.OPEN_PHASE
    if features.is_switched_off and (not features.ended or features.sag < DEEP_SAG):
        return DisturbanceKind.INTERRUPTION
    if features.shape.is_fading and not features.grew and (features.has_currents or not features.ended):
        return DisturbanceKind.INTERRUPTION
    if features.shape.is_ringing and features.voltage_step < DEEP_SAG:
        return DisturbanceKind.ENERGISING if features.was_idle else DisturbanceKind.CAPACITOR
    if not features.has_currents:
        return DisturbanceKind.FAULT if features.ended or _is_deep(features) else DisturbanceKind.VOLTAGE_STEP
    if not features.is_ahead:
        return _from_behind(features)
    if not features.has_voltages and not features.grew:
        return DisturbanceKind.LOAD_STEP
    if _is_capacitor(features):
        return DisturbanceKind.ENERGISING if features.was_idle else DisturbanceKind.CAPACITOR
    if _is_arcing(features):
        return DisturbanceKind.ARCING
    if _is_too_light(features):
        return _switching(features)
    if _is_unbalanced_fault(features) if features.unbalance > UNBALANCED else _is_balanced_fault(features):
        return DisturbanceKind.FAULT
    return _switching(features)


def _is_loss_of_potential(features: Features) -> bool:
    """A real sag changes the load's current. If that stays as it was, only the voltage signal was lost.

    An inverter holds its current through a sag too. But a fault is soon cleared, and a blown VT fuse is not.
    """
    is_loaded = features.has_currents and not features.was_idle and not features.ended
    return is_loaded and features.sag > _LOST_POTENTIAL and features.current_step < _UNCHANGED_CURRENT * features.sag


def _is_open_phase(features: Features) -> bool:
    """One phase lost load for good, and left a high I2 / I1. A sag would show that the cause lies behind the recorder."""
    lasted_s = features.shape.lasted_s
    if features.sag > DEEP_SAG or (lasted_s and lasted_s < _OPEN_PHASE_S):
        return False
    phasors = features.phasors
    return one_phase_loss(phasors) > _OPEN_PHASE_STEP and negative_sequence_ratio(phasors) > _OPEN_PHASE_RATIO


def _lags(features: Features, limits_deg: tuple[float, float]) -> bool:
    return limits_deg[0] < features.lag_deg < limits_deg[1]


def _is_deep(features: Features) -> bool:
    """Return whether the voltages changed by more than switching explains.

    A change of supply shifts all three angles together, so a shift in angle counts only if it is unbalanced.
    """
    return features.sag > DEEP_SAG or (features.voltage_step > DEEP_SAG and features.unbalance > UNBALANCED)


def _was_tripped(features: Features, within_s: float = _TRIP_S) -> bool:
    return features.shape.lasted_s is not None and features.shape.lasted_s < within_s


def _from_behind(features: Features) -> DisturbanceKind:
    """Classify a change that seems to come from behind the recorder."""
    if features.sag < _NOTICEABLE_SAG and features.current_step > _SLIGHT_STEP and features.unbalance < UNBALANCED:
        return _switching(features)  # A current that circulates between two supplies has no meaningful direction.
    is_noticeable = features.voltage_step > _SLIGHT_SAG and (
        features.sag > _SLIGHT_SAG or features.to_ground or features.current_step > _HEAVY
    )
    return (
        DisturbanceKind.BEHIND
        if _is_deep(features) or (features.ended and is_noticeable)
        else DisturbanceKind.VOLTAGE_STEP
    )


def _is_capacitor(features: Features) -> bool:
    """Return whether the current is a shunt capacitor's.

    The current of a fault beyond a series capacitor leads too. But it is heavy, and it is unbalanced or has losses.
    """
    if features.voltage_step > _MOTOR_SAG:
        return False
    if features.current_step < _HEAVY:
        return _lags(features, _CAPACITOR_LAG_DEG)
    return features.unbalance < UNBALANCED and _lags(features, _LOSSLESS_LAG_DEG)


def _is_arcing(features: Features) -> bool:
    """Return whether it is an arc from one phase to ground that draws too little current to be located."""
    is_faint = features.current_step < _HEAVY and features.sag < DEEP_SAG
    is_one_phase = features.to_ground and features.unbalance > 2 * UNBALANCED
    return features.shape.is_arcing and is_faint and is_one_phase and not _lags(features, _MOTOR_LAG_DEG)


def _is_too_light(features: Features) -> bool:
    """Return whether the current is too small for a fault between phases.

    It is not too small if it is heavy for this feeder and was interrupted as quickly as a fault is.
    """
    is_light = (
        features.superimposed_ohm > _MOST_PHASE_OHM
        and not features.to_ground
        and features.voltage_step < _NOTICEABLE_SAG
    )
    return is_light and not (features.current_step > _HEAVY and features.shape.is_square and _was_tripped(features))


def _is_unbalanced_fault(features: Features) -> bool:
    if features.ended or _is_deep(features):
        return True
    # Picking up an unbalanced load on an idle feeder looks like a fault in the currents, so the voltage decides.
    return (
        features.sag > _NOTICEABLE_SAG
        if features.was_idle and features.has_voltages
        else features.current_step > _HEAVY
    )


def _is_balanced_fault(features: Features) -> bool:
    """Return whether a balanced change is a fault: the sag is deep, or protection clearly interrupted the current."""
    if features.sag > _MOTOR_SAG or (features.sag > DEEP_SAG and (features.ended or features.current_step > _HEAVY)):
        return True
    lags_like_fault = _lags(features, _FAULT_LAG_DEG) or not features.has_voltages
    # A level current is not required here, since a half-cycle fault or a saturated CT does not give one.
    is_no_motor = features.sag > _NOTICEABLE_SAG or not features.has_voltages or _was_tripped(features, _RUN_UP_S)
    if features.current_step > _VERY_HEAVY and not features.was_idle and is_no_motor:
        return lags_like_fault
    if features.current_step > _HEAVY and not features.was_idle and _was_tripped(features, _QUICKEST_SWITCHING_S):
        return lags_like_fault
    is_clear = features.current_step > _SLIGHT_STEP or features.voltage_step > _NOTICEABLE_SAG
    return lags_like_fault and is_clear and features.shape.is_square and _was_tripped(features)


def _switching(features: Features) -> DisturbanceKind:
    """Name the switching operation, for a change that is not a fault."""
    if features.was_idle:
        return DisturbanceKind.ENERGISING
    if _lags(features, _MOTOR_LAG_DEG) and features.grew and features.unbalance < UNBALANCED:
        return DisturbanceKind.MOTOR
    return DisturbanceKind.TRANSFER if features.current_step > _HEAVY else DisturbanceKind.LOAD_STEP


def _without_prefault(features: Features) -> DisturbanceKind:
    """Classify a state in which the record begins, or onto which a breaker closed.

    A standing unbalance alone is no evidence of a fault.
    """
    is_heavy = features.has_currents and features.grew and features.current_step > _HEAVY
    is_unbalanced = is_heavy and features.unbalance > UNBALANCED
    # The phase voltages at the end of a long feeder can differ by a tenth with no fault.
    if features.sag > (DEEP_SAG if is_unbalanced else _MOTOR_SAG) and (features.ended or is_unbalanced):
        return DisturbanceKind.FAULT if features.is_ahead or not features.has_currents else DisturbanceKind.BEHIND
    if is_heavy and _was_tripped(features) and _is_unlike_load(features):
        return DisturbanceKind.FAULT
    return DisturbanceKind.ENERGISING if features.was_dead else DisturbanceKind.STEADY


def _is_unlike_load(features: Features) -> bool:
    """Return whether a heavy current with no pre-fault state is too unbalanced, inductive or large to be load."""
    if features.unbalance > UNBALANCED:
        return features.current_step > 2 * _HEAVY and (features.sag > _SLIGHT_SAG or not features.has_voltages)
    # With VTs on the line's side there is no healthy voltage to compare with, but no load lags as a line does.
    if features.shape.left_dead and _lags(features, _LINE_LAG_DEG):
        return True
    return (
        features.current_step > _VERY_HEAVY
        and not features.was_idle
        and (features.sag > _NOTICEABLE_SAG or not features.has_voltages)
    )

"""The features from which a disturbance is classified. Each is measured against the record's own noise."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fltool.phases.arrays import TO_SEQUENCE, Array, largest, or_zero
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import SUPPLIED, comes_from_ahead, healthy_like, neutral_shift
from fltool.signals.phasors.estimation import Phasors

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view.
OVER_NOISE = 3.0  # a change counts once it exceeds this multiple of its signal's noise
DEAD = 0.2  # a dead line may pick up this share of the healthy voltage from its neighbours
_TO_GROUND = 0.3  # a residual above this share of the largest superimposed current returns through ground
_SAGGED = 0.02  # the smallest sag of one phase that counts, as a share of the healthy voltage
_GROWN = 1.05  # a current has grown once it is this multiple of its pre-fault value
VANISHED_SHARE = 0.05  # a signal below this share of its earlier value has been switched off

# Derived: the ratio of phase-to-phase to phase-to-ground voltage.
_SQRT3 = 3**0.5

# Engineering judgement, not fitted: an uneven loss of load.
_UNEVEN = 0.5  # its superimposed I2 exceeds this share of its superimposed I1
_MOST_RISE = 0.8  # motors then draw more in the other phases, but by less than this share of the loss


@dataclass(frozen=True, eq=False)
class Shape:
    """The properties of a disturbance that only its samples show.

    The defaults are for a table of phasors, whose disturbance is assumed to have ended.
    """

    noise: Array = field(default_factory=lambda: np.zeros(6))  # the noise of each signal's phasor
    normal_v: float = 0.0  # the healthy voltage in this record, or 0 if it shows none
    load_a: float = 0.0  # the load current in this record, or 0 if it shows none
    lasted_s: float | None = 0.0  # the duration; None if the disturbance outlasts the record
    left_dead: bool = False  # the voltages vanished with it, as they do when a breaker clears a fault
    is_square: bool = True  # it started abruptly, stayed level, and ended abruptly
    is_rotating: bool = False  # it is too short for good phasors, but clearly three-phase
    is_ringing: bool = False  # it is short, and little of it is at the power frequency
    rings_down: bool = False  # the voltages ring for cycles, and end as they were
    is_inrush: bool = False  # the current has one-sided pulses in every cycle
    is_arcing: bool = False  # the ground current is distorted, and differs in every cycle
    is_fading: bool = False  # all the voltages keep falling


class Features:
    """The features of one disturbance. Each is computed when a rule first needs it.

    Voltages are shares of the healthy voltage, and currents are multiples of the load. A change within the noise counts
    as 0.
    """

    def __init__(self, phasors: Phasors, shape: Shape) -> None:
        self.shape, self.ended = shape, shape.lasted_s is not None
        self._during, self._floor = phasors.during, OVER_NOISE * shape.noise
        self._floor_v = float(self._floor[VOLTAGES].max())
        during_v = largest(phasors.during[VOLTAGES])
        is_live = during_v > max(DEAD * shape.normal_v, self._floor_v)
        # The line was dead until this disturbance.
        self.was_dead = is_live and bool(np.abs(phasors.before[VOLTAGES]).max() < DEAD * during_v)
        # Without a pre-fault state, the features are measured against an assumed healthy one.
        self.has_prefault = not (self.was_dead or np.isnan(phasors.before).all())
        self.phasors = phasors
        self._healthy_v = largest(phasors.before[VOLTAGES]) if self.has_prefault else max(during_v, shape.normal_v)
        self.has_voltages = self._healthy_v > self._floor_v
        self._has_angles = self.has_voltages and not phasors.magnitudes_only

    @cached_property
    def _before(self) -> Array:
        return self.phasors.before if self.has_prefault else _assumed_prefault(self._during, self.shape)

    @cached_property
    def _change(self) -> Array:
        return self._during - self._before

    @cached_property
    def _steps(self) -> Array:
        sizes = np.abs(self._change)
        return np.where(sizes > self._floor, sizes, 0)

    @cached_property
    def _load_a(self) -> float:
        sizes = np.abs(self._before[CURRENTS])
        return float(sizes.max(initial=0, where=sizes > self._floor[CURRENTS]))

    @cached_property
    def has_currents(self) -> bool:
        """Whether the currents can show the fault: they are live, and the sag is not only in a phase that has no CT."""
        if np.isnan([self.phasors.before[CURRENTS], self._during[CURRENTS]]).all():
            return False
        if not (self._load_a or self._steps[CURRENTS].any()):
            return False
        deepest, second, _ = np.argsort(-self._steps[VOLTAGES])
        sags_alone = self._steps[deepest] > max(2 * self._steps[second], _SAGGED * self._healthy_v)
        return not (sags_alone and np.isnan(self._during[CURRENTS][deepest]))

    @cached_property
    def neutral_shift(self) -> float:
        """The neutral displacement, or 0 unless the phase-to-phase voltages are intact."""
        shift = neutral_shift(self._during, self._floor_v) if self._has_angles else 0.0
        return shift if shift and loop_volts(self._during)[3:].min() > SUPPLIED * self.shape.normal_v else 0.0

    @cached_property
    def sag(self) -> float:
        """The deepest fall of any voltage, to ground or between phases."""
        fall_v = np.fmax.reduce(loop_volts(self._before) - loop_volts(self._during), initial=0)
        return float(fall_v / self._healthy_v) if self.has_voltages and fall_v > self._floor_v else 0.0

    @cached_property
    def voltage_step(self) -> float:
        """The largest change of a voltage phasor."""
        return _share(self._steps[VOLTAGES].max(), self._healthy_v * self.has_voltages)

    @cached_property
    def current_step(self) -> float:
        """The largest change of a current phasor. It is infinite if there was no load."""
        return _share(self._steps[CURRENTS].max(), self._load_a)

    @property
    def was_idle(self) -> bool:
        return self.current_step == np.inf

    @cached_property
    def superimposed_ohm(self) -> float:
        """The healthy voltage divided by the superimposed current, or 0 without voltages."""
        return _share(self._healthy_v * self.has_voltages, self._steps[CURRENTS].max())

    @cached_property
    def to_ground(self) -> bool:
        """Whether three CTs show that some of the superimposed current returns through ground."""
        return bool(abs(self._change[CURRENTS].sum()) > _TO_GROUND * self._steps[CURRENTS].max())

    @cached_property
    def grew(self) -> bool:
        """Whether any phase carries more current than it did."""
        return bool((np.abs(self._during) > _GROWN * np.abs(self._before) + self._floor)[CURRENTS].any())

    @cached_property
    def unbalance(self) -> float:
        """The unbalance of the change: 0 if all three phases change equally, and 1 if only one or two change."""
        return 0.0 if self.shape.is_rotating else _unbalance(self._change[CURRENTS if self.has_currents else VOLTAGES])

    @cached_property
    def lag_deg(self) -> float:
        """The lag of the superimposed current behind the voltage: 0 if resistive, 90 if inductive, NaN if unknown."""
        volts = or_zero((self._before if self.has_prefault else self._during)[VOLTAGES])
        return (
            float(np.angle(np.vdot(or_zero(self._change[CURRENTS]), volts), deg=True)) if self._has_angles else np.nan
        )

    @cached_property
    def is_ahead(self) -> bool:
        """Whether the change came from the forward direction. It is also True if the direction is unknown."""
        return not self._has_angles or comes_from_ahead(self._before, self._during)

    @cached_property
    def is_switched_off(self) -> bool:
        """Whether the currents have vanished. In a record without currents, the voltages decide."""
        rows = CURRENTS if self.has_currents else VOLTAGES
        return largest(self._during[rows]) < max(VANISHED_SHARE * largest(self._before[rows]), self._floor[rows].max())


def one_phase_loss(phasors: Phasors) -> float:
    """Return the superimposed I2 as a share of the earlier I1, if load was lost unevenly with no overcurrent; else 0."""
    if not phasors.has(CURRENTS):
        return 0.0
    (_, before_a, _), (_, after_a, _), (_, positive_a, negative_a) = (
        _sequence_amps(phasors, each) for each in (phasors.before, phasors.during, phasors.change)
    )
    steps_a = np.abs(phasors.during[CURRENTS]) - np.abs(phasors.before[CURRENTS])
    is_loss = after_a < before_a and steps_a.max() < -_MOST_RISE * steps_a.min()
    is_clear = negative_a > max(_UNEVEN * positive_a, OVER_NOISE * phasors.noise[CURRENTS].max())
    return float(negative_a / before_a) if is_loss and is_clear else 0.0


def negative_sequence_ratio(phasors: Phasors) -> float:
    """Return I2 / I1 during the disturbance."""
    _, positive_a, negative_a = _sequence_amps(phasors, phasors.during)
    return _share(negative_a, positive_a)


def opened_phase(phasors: Phasors) -> int:
    """Return the phase whose current changed most. On a three-wire feeder the other two change by about half as much."""
    return int(np.abs(or_zero(phasors.change[CURRENTS])).argmax())


def _sequence_amps(phasors: Phasors, signals: Array) -> Array:
    """Return the sizes of I0, I1 and I2, where I1 turns the way that the earlier load did."""
    _, forward, backward = np.abs(TO_SEQUENCE @ phasors.before[CURRENTS])
    return np.abs(TO_SEQUENCE @ signals[CURRENTS])[[0, 1, 2] if forward >= backward else [0, 2, 1]]


def loop_volts(phasors: Array) -> Array:
    """Return the magnitudes of the three phase voltages, then of the phase-to-phase voltages divided by root 3."""
    a, b, c = phasors[VOLTAGES].tolist()
    return np.abs([a, b, c, (a - b) / _SQRT3, (b - c) / _SQRT3, (c - a) / _SQRT3])


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.inf if part else 0.0


def _assumed_prefault(during: Array, shape: Shape) -> Array:
    """Return healthy voltages and a balanced load, for a disturbance with no pre-fault state.

    The load is the record's own if it shows one. Otherwise it is the lightest phase's current, if that is far below the
    largest.
    """
    amps = np.abs(during[CURRENTS])
    lightest_a = float(np.nanmin(amps)) if np.isfinite(amps).any() else 0.0
    load_a = shape.load_a or lightest_a * (largest(amps) > 2 * lightest_a)
    volts = healthy_like(during[VOLTAGES], shape.normal_v)
    along = volts if volts.any() else or_zero(during[CURRENTS])
    return np.concatenate([volts, load_a * np.exp(1j * np.angle(along))]) + 0 * during


def _unbalance(change: Array) -> float:
    """Return the unbalance for either phase rotation. A missing phase is taken to carry the others' return current."""
    known = np.isfinite(change)
    if known.sum() < 2:
        return 1.0
    zero, one_way, other_way = np.abs(TO_SEQUENCE @ np.where(known, change, -change[known].sum()))
    return float(max(zero, min(one_way, other_way)) / max(zero, one_way, other_way, 1e-12))

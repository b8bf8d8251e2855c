"""Propagate the errors of the line data and the phasors by finite differences.

The first variant is the line and the phasors as given. Each further variant has a small amount of one error. Any
quantity that is computed for all variants therefore gives its own value and its sensitivity to every error.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.diagnose.line_ends import Chain, End, Ends
from fltool.locators.uncertainty.line_errors import LENGTHS, line_parts_ohm
from fltool.locators.uncertainty.mixture import GrossError
from fltool.locators.uncertainty.systematic import (
    TRANSDUCER_PARTS,
    SystematicErrors,
    SystematicGrossError,
    as_gross_error,
    systematic_errors_of,
)
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.settings import Settings
from fltool.site import Recorder, Site

# Each variant departs by this share of a standard deviation, which is small enough for the effect to be linear.
# A numerical choice, not fitted.
_STEP = 1e-3

# Standard deviations of the errors that recorded faults show beyond the settings.
# Tuned: judgements, adjusted on the recorded 230 and 500 kV faults in docs/reference/figures.md.
_ROUGHNESS = 0.02  # of each superimposed phasor, for CT saturation, CVT transients and an unsteady arc
_WINDOW_ERROR = 0.02  # of all of one end's superimposed phasors together, since the ends' windows differ
_UNTRANSPOSED = 0.03  # of Z1: how the mutual impedances differ on a line whose data say that it is transposed
_COUPLING = 0.1  # of the earth-return impedance, for a parallel circuit that the model lacks
PROTECTION_CLASS = (0.007, 0.015)  # in ratio and angle, for capacitive VTs and for protection CTs
_CAPACITANCE_ERROR = 0.05
_FAULT_ANGLE_RAD = np.radians(7)  # an arc and a tower footing are not purely resistive
_FAR_SOURCE_ANGLE_RAD = np.radians(6)
_REACTOR_SHARE = 0.3  # of the line's charging, for a shunt reactor on the line side of the CTs that the data omit

# The rest are engineering judgement, not fitted.
_DRIFT = 0.001  # of each pre-fault phasor, since the load is not quite steady
_FREE_CLOCK_RAD = 0.1
_GOOD_CLOCK_RAD = 1e-3
_QUIET_PHASE = 0.2  # every phase's error is based on at least this share of the largest change, because of coupling
_NOISE_FLOOR = 1e-4  # of a superimposed phasor: the least noise that is assumed
# The unmeasured zero-sequence voltage where VTs are connected between phases. It is a share of the phase voltage,
# before and during the fault.
_UNSEEN_NEUTRAL = np.array([[0.01], [1]])
# Two gross errors, each with its prior probability and its size as a multiple of the usual error.
_UNSTEADY_PRIOR = 0.1  # the fault current grows or swings far more than usual
_UNSTEADY_TIMES = 2.5
_UNTRANSPOSED_PRIOR = 0.15  # a flat line is not transposed between the recorder and the fault
_UNTRANSPOSED_TIMES = 4.0

_CLASSES = ("part", "reading", "per_event", "unsteady", "noise", "untransposed")
_OFF_DIAGONAL = 1 - np.eye(3)  # Derived: a mask of the mutual impedances


@dataclass(frozen=True, eq=False)
class Spread:
    """The effects of the errors on some real values. Each class of error has an array of shape (errors, values)."""

    effects: Array  # as `SystematicErrors.effects` gives them
    systematic: Array  # of each systematic error at a size of 1, after calibration
    per_event: Array  # of one standard deviation of each error of this event
    unsteady: Array  # the rows of `per_event` that are due to an unsteady fault
    untransposed: Array  # the rows of `per_event` that are due to unequal mutual impedances
    noise: Array  # of the errors that the mixture does not scale, such as noise and clocks


@dataclass(frozen=True, eq=False)
class Variants:
    """The line and the phasors in every variant. The arrays' first axis counts the variants."""

    chain: Chain
    states: list[Array]  # for each measured end: (variants, before and during, 6)
    leaks: list[Array]  # for each measured end
    fault_turn: Array  # (variants,): unit phasors
    far_source_turn: Array
    systematic: SystematicErrors
    settings: Settings
    kinds: Array  # of the chain's lines
    recorders: list[Recorder]
    classes: Array  # the class of the error in each variant after the first

    def spread(self, values: Array) -> Spread:
        """Return the effects of the errors on `values`, which were computed from these variants: (variants, values)."""
        rows = (values[1:] - values[0]) / _STEP
        of = {name: rows[self.classes == name] for name in _CLASSES}
        per_part = np.zeros((self.systematic.kind_count, 4, rows.shape[1]))
        per_part[self.kinds] = of["part"].reshape(len(self.kinds), 4, -1)
        per_reading = of["reading"].reshape(len(self.recorders), len(TRANSDUCER_PARTS), -1)
        effects = self.systematic.effects(per_part, zip(self.recorders, per_reading, strict=True))
        systematic, of_calibration = self.systematic.remaining(
            effects, self.systematic.usual_sd(self.settings, PROTECTION_CLASS)
        )
        per_event = np.vstack([of["per_event"], of["unsteady"], of["untransposed"]])
        return Spread(
            effects, systematic, per_event, of["unsteady"], of["untransposed"], np.vstack([of["noise"], of_calibration])
        )

    def usual(self, spread: Spread) -> Array:
        """Return the effect of one standard deviation of each error that the mixture scales."""
        return np.vstack(
            [self.systematic.usual_sd(self.settings, PROTECTION_CLASS)[:, None] * spread.systematic, spread.per_event]
        )

    def gross_errors(self, spread: Spread, candidate_errors: list[SystematicGrossError]) -> list[GrossError]:
        """Return the given systematic gross errors, an unsteady fault and an untransposed line, as effects on the
        values.
        """
        unsteady = GrossError(
            _UNSTEADY_PRIOR, _UNSTEADY_TIMES * spread.unsteady, lambda sizes: "the fault was not steady"
        )
        untransposed = GrossError(
            _UNTRANSPOSED_PRIOR,
            _UNTRANSPOSED_TIMES * spread.untransposed,
            lambda sizes: "the line is not as evenly transposed as its data say",
        )
        return [
            *(as_gross_error(candidate, spread.systematic) for candidate in candidate_errors),
            unsteady,
            untransposed,
        ]

    def candidate_errors(self, spread: Spread) -> list[SystematicGrossError]:
        """Return the systematic gross errors that could affect the values."""
        unit = np.linalg.norm(np.vstack([self.usual(spread), spread.noise]), axis=0)
        return self.systematic.candidate_errors(self.settings, spread.systematic / unit)


class _Errors:
    """A supply of independent errors. Each is _STEP in one variant and zero in all the others."""

    def __init__(self, count: int) -> None:
        self._steps = _STEP * np.eye(count + 1, count, -1)
        self.classes: list[str] = []

    def real(self, kind: str, *shape: int) -> Array:
        first = len(self.classes)
        self.classes += [kind] * int(np.prod(shape))
        return self._steps[:, first : len(self.classes)].reshape(-1, *shape)

    def complex(self, kind: str, *shape: int) -> Array:
        return self.real(kind, *shape) + 1j * self.real(kind, *shape)


def variants(site: Site, ends: Ends, settings: Settings) -> Variants:
    """Build the variants of the calibrated line and readings."""
    systematic, measured = systematic_errors_of(site), [end for end in (ends.near, ends.far) if end is not None]
    kinds, kind = np.unique(systematic.kind_of_line[ends.chain.rows], return_inverse=True)
    # The code below takes 9 errors for the whole line, 5 for each kind of line and 57 for each end.
    errors = _Errors(9 + 5 * len(kinds) + 57 * len(measured))
    chain = _line(ends.chain, systematic, kind, settings, errors)
    states = [_states(end, systematic, settings, errors) for end in measured]
    for state in states:
        state[..., CURRENTS] += (
            _REACTOR_SHARE * errors.real("noise", 1, 1) * (state[..., VOLTAGES] @ ends.chain.y_s.sum(axis=0))
        )
    clock_rad = errors.real("noise", 1, 1) * (_GOOD_CLOCK_RAD if ends.synchronized else _FREE_CLOCK_RAD)
    if ends.far is not None:
        states[1] = states[1] * np.exp(1j * (clock_rad - ends.clock_error_rad * ends.synchronized))
    fault_turn, far_source_turn = np.exp(1j * errors.real("per_event", 2) * [_FAULT_ANGLE_RAD, _FAR_SOURCE_ANGLE_RAD]).T
    leaks = [end.phasors.leak * np.ones(6) for end in measured]
    recorders = [end.recorder for end in measured]
    return Variants(
        chain,
        states,
        leaks,
        fault_turn,
        far_source_turn,
        systematic,
        settings,
        kinds,
        recorders,
        np.array(errors.classes),
    )


def _line(chain: Chain, systematic: SystematicErrors, kind: Array, settings: Settings, errors: _Errors) -> Chain:
    """Return the line in every variant. `kind` gives each section's kind of line, numbered from 0."""
    stated, calibrated = (feeder.lines for feeder in (systematic.site.feeder, systematic.feeder))
    z_ohm = chain.z_ohm + (calibrated.z_ohm - stated.z_ohm)[chain.rows]
    mutual_ohm = (z_ohm * _OFF_DIAGONAL).sum(axis=(1, 2), keepdims=True) / 6
    positive_ohm = z_ohm.trace(axis1=1, axis2=2)[:, None, None] / 3 - mutual_ohm
    as_transposed = np.isclose(z_ohm, mutual_ohm + positive_ohm * np.eye(3), rtol=1e-3).all(axis=(1, 2), keepdims=True)
    parts = errors.real("part", kind.max() + 1, 4)[:, kind]
    pairs = errors.real("untransposed", 1, 3)[..., [[0, 0, 1], [0, 0, 2], [1, 2, 0]]] * _OFF_DIAGONAL
    varied_ohm = (
        z_ohm * (1 + LENGTHS.sd(settings) * errors.real("per_event", kind.max() + 1, 1, 1)[:, kind])
        + np.einsum("vsp,spij->vsij", parts, line_parts_ohm(stated)[chain.rows])
        + _COUPLING * errors.complex("per_event", 1, 1, 1) * mutual_ohm
        + _UNTRANSPOSED * pairs * positive_ohm * as_transposed
    )
    return replace(
        chain, z_ohm=varied_ohm, y_s=chain.y_s * (1 + _CAPACITANCE_ERROR * errors.real("per_event", 1, 1, 1))
    )


def _states(end: End, systematic: SystematicErrors, settings: Settings, errors: _Errors) -> Array:
    """Return one end's phasors in every variant, with shape (variants, pre-fault and fault, 6)."""
    phasors = end.phasors.scaled(systematic.correction(end.recorder))
    size = np.abs(phasors.change)
    size = np.maximum(size, _QUIET_PHASE * np.repeat(size.reshape(2, 3).max(axis=1), 3))
    floor = np.hypot(phasors.noise, _DRIFT * np.abs(phasors.before) + _NOISE_FLOOR * size)
    states = np.array([phasors.before, phasors.during]) + floor * errors.complex("noise", 2, 6)
    states[:, 1] += np.hypot(settings.phasor_error, _ROUGHNESS) * size * errors.complex("unsteady", 6)
    states[:, 1] += _WINDOW_ERROR * errors.complex("unsteady", 1) * phasors.change
    unseen_v = phasors.lacks_zero_sequence * np.abs(phasors.before[VOLTAGES]).max()
    states[..., VOLTAGES] += unseen_v * errors.complex("noise", 2, 1) * _UNSEEN_NEUTRAL
    # A transducer that reads high has a true value below its reading.
    return states * (1 - errors.real("reading", 1, len(TRANSDUCER_PARTS)) @ TRANSDUCER_PARTS)

"""Fit the fault resistances at many points at once.

The measurements are linear in the fault current, with coefficients that are linear in the fraction x. The weighted sum
of squares is therefore a quadratic form in the loop currents i:

    chi2 = chi2_without_fault - 2 projection(x) . i + i . normal(x) i

Its coefficients are polynomials in x, and are computed once for each line. The cost of a point then does not depend on
the number of recorders.

The last two axes of an array are the covariances, and the lines or points. A real vector of loop currents holds their
real parts and then their imaginary parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fltool.locators.wls.measurements import Measurements
from fltool.locators.wls.weighting import TYPICAL_OHM, Weighting, resistance_count
from fltool.network.model import Lines
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases, loops, resistance_patterns
from fltool.phases.stacks import inverted, product, times

# The three below are numerical choices, not fitted.
_ITERATIONS = 3  # of Gauss-Newton
_SETTLED_CHI2 = 1e-3  # stop if a step gains less than this, plus this share of the chi-square above the best point's
_MOST_OHM = 1e4
# The cost in log density of each fitted resistance, for the width of its prior. It matters only between fault types.
# Engineering judgement, not fitted.
_LOG_PRIOR_WIDTH = 1.2


@dataclass(frozen=True, eq=False)
class Fit:
    """The best-fitting fault at each point, under each covariance."""

    chi2: Array
    log_prior: Array  # the covariance's log weight, plus the log prior integrated over the resistances
    ohm: Array  # first axis: phase, and ground where that is fitted
    loop_a: Array  # first axis: the loops

    def log_densities(self, widening: float = 1.0) -> Array:
        return self.log_prior - self.chi2 / (2 * widening)


@dataclass(frozen=True, eq=False)
class _Form:
    """The quadratic form of each line. The first axis of a polynomial runs over the powers of x, from 0."""

    open_v: Array  # polynomial
    thevenin_ohm: Array  # polynomial
    projection: Array  # polynomial
    normal: Array  # polynomial
    chi2_without_fault: Array
    log_weight: Array


class Scan:
    """The fit of one fault type on the sorted lines `rows`. `choice` gives each line's index in `weightings`."""

    def __init__(
        self,
        lines: Lines,
        rows: Array,
        ends_ohm: Array,
        measurements: Measurements,
        fault_type: str,
        weightings: Sequence[Weighting],
        choice: Array,
    ) -> None:
        self.fault_type, self.rows, self.weightings, self.choice = fault_type, rows, weightings, choice
        self.patterns = resistance_patterns(fault_type)[: resistance_count(fault_type)]
        used = np.unique(choice)
        count = max(len(weightings[k].log_weight) for k in used)
        forms = [
            _form(lines, rows[choice == k], ends_ohm[:, choice == k], measurements, fault_type, weightings[k], count)
            for k in used
        ]
        self._form = _Form(
            *(np.concatenate(parts, axis=-1) for parts in zip(*(vars(f).values() for f in forms), strict=True))
        )
        self._column = np.argsort(np.argsort(choice, kind="stable"))  # each row's column in the form

    def weighting_of(self, line: int) -> Weighting:
        return self.weightings[self.choice[np.searchsorted(self.rows, line)]]

    def at(self, line: Array, fraction: Array) -> Fit:
        """Fit the resistances at these points."""
        form, column = self._form, self._column[np.searchsorted(self.rows, line)]
        open_v, thevenin_ohm, projection, normal = (
            _evaluated(polynomial.take(column, axis=-1), fraction)
            for polynomial in (form.open_v, form.thevenin_ohm, form.projection, form.normal)
        )
        fit = fit_resistances(
            self.patterns, open_v, thevenin_ohm, projection, normal, form.chi2_without_fault[:, column]
        )
        return Fit(fit.chi2, fit.log_prior + form.log_weight[:, column], fit.ohm, fit.loop_a)


def fit_resistances(
    patterns: Array, open_v: Array, thevenin_ohm: Array, projection: Array, normal: Array, chi2_without_fault: Array
) -> Fit:
    """Fit the resistances by Gauss-Newton, with the loop currents i = (Z + R)^-1 V.

    `patterns` gives what one ohm of each resistance adds to Z. The chi-square of the currents, as real and then imaginary
    parts, is chi2_without_fault - 2 projection . i + i . normal . i.
    """
    ohm = _first_guess_ohm(patterns, open_v, thevenin_ohm, projection, normal)
    for iteration in range(_ITERATIONS + 1):
        loop_s = inverted(thevenin_ohm + np.einsum("kij,k...->ij...", patterns, ohm + 1e-9))
        loop_a = times(loop_s, open_v)
        current = _parts(loop_a)
        slope = _parts(-product(loop_s, _drop_per_ohm(patterns, loop_a)))
        pull = projection - times(normal, current)
        chi2 = chi2_without_fault - ((projection + pull) * current).sum(axis=0)
        information = np.einsum("ik...,ij...,jl...->kl...", slope, normal, slope)
        if iteration == _ITERATIONS:
            break
        stepped_ohm = _step(ohm, information, (slope * pull[:, None]).sum(axis=0))
        step_ohm = stepped_ohm - ohm
        gain = (step_ohm * times(information, step_ohm)).sum(axis=0)
        if (gain < _SETTLED_CHI2 * (1 + chi2 - chi2.min())).all():
            break
        ohm = stepped_ohm
    return Fit(chi2.clip(0), _log_prior(ohm, information), ohm, loop_a)


def _first_guess_ohm(patterns: Array, open_v: Array, thevenin_ohm: Array, projection: Array, normal: Array) -> Array:
    """Fit the loop currents without constraint, and return the resistances that come closest to drawing them."""
    ridge = np.multiply.outer(np.eye(len(normal)), 1e-9 * normal.trace() + 1e-20)
    free = times(inverted(normal + ridge), projection)
    free_a = free[: len(open_v)] + 1j * free[len(open_v) :]
    per_ohm = _parts(_drop_per_ohm(patterns, free_a))
    left_v = _parts(open_v - times(thevenin_ohm, free_a))
    gradient = (per_ohm * left_v[:, None]).sum(axis=0)
    return _step(np.zeros_like(gradient), np.einsum("ik...,il...->kl...", per_ohm, per_ohm), gradient)


def _drop_per_ohm(patterns: Array, loop_a: Array) -> Array:
    """Return the voltage in each loop per ohm of each resistance, with shape (loops, resistances, ...)."""
    return np.einsum("kij,j...->ik...", patterns, loop_a)


def _form(
    lines: Lines,
    rows: Array,
    ends_ohm: Array,
    measurements: Measurements,
    fault_type: str,
    weighting: Weighting,
    count: int,
) -> _Form:
    """Build the quadratic form of some lines under one weighting.

    It is padded to `count` covariances with copies of zero weight, so that all weightings' forms have one shape.
    """
    basis, nodes = loops(fault_type), np.array([lines.nodes1[rows], lines.nodes2[rows]])
    first_v, second_v = (weighting.open_v[nodes] @ basis).mT
    # A fault at x draws 1 - x of its current from bus1 and x from bus2, and has x (1 - x) of its line in series.
    z11, z12, z22 = _sandwich(basis, ends_ohm)
    own_ohm, mutual_ohm = _sandwich(basis, lines.z_ohm[rows]), z12 + z12.swapaxes(0, 1)
    arc_ohm = 1j * weighting.arc_ohm.imag * resistance_patterns(fault_type)[0, :, :, None]
    thevenin_ohm = np.array([z11 + arc_ohm, mutual_ohm + own_ohm - 2 * z11, z11 + z22 - mutual_ohm - own_ohm])

    target = weighting.white_residual
    start, rise = _white_effects(measurements, rows, nodes, fault_type, weighting.whitener)
    across = _inner(start, rise)
    normal = np.array([_inner(start, start), across + across.swapaxes(0, 1), _inner(rise, rise)])
    projection = np.array([(each @ target[:, :, None])[..., 0] for each in (start, rise)])

    covariances, ones = np.arange(count) % len(target), np.ones(len(rows))
    log_weight = np.append(weighting.log_weight, np.full(count - len(target), -np.inf))
    return _Form(
        np.array([first_v, second_v - first_v])[:, :, None],
        thevenin_ohm[:, :, :, None],
        projection[..., covariances, :],
        normal[..., covariances, :],
        np.outer(weighting.chi2_without_fault[covariances], ones),
        np.outer(log_weight, ones),
    )


def _white_effects(measurements: Measurements, rows: Array, nodes: Array, fault_type: str, whitener: Array) -> Array:
    """Return the whitened effect of one amp of loop current at bus1, and its change from bus1 to bus2.

    The shape is (2, parts of the loop currents, covariances, lines, residuals).
    """
    phases = faulted_phases(fault_type)
    effect = -measurements.transfer[nodes.mT[:, phases]]
    for row in np.flatnonzero((rows == measurements.line[measurements.line >= 0, None]).any(axis=0)):
        effect[:, :, row] += [measurements.own_share(rows[row], fraction)[phases] for fraction in (0.0, 1.0)]
    effect[1] -= effect[0]
    if not fault_type.endswith("G"):  # each loop is one phase minus the next
        effect = effect[:, :-1] - effect[:, 1:]
    # A loop current has a real and an imaginary part. The second has j times the effect of the first.
    of_parts = np.concatenate([effect, 1j * effect], axis=1).view(float)
    return of_parts[:, :, None] @ whitener.mT


def _inner(left: Array, right: Array) -> Array:
    """Return the inner product of every part of `left` with every part of `right`."""
    return np.vecdot(left[:, None], right)


def _evaluated(polynomial: Array, x: Array) -> Array:
    value = polynomial[-1]
    for coefficient in polynomial[-2::-1]:
        value = value * x + coefficient
    return value


def _parts(phasors: Array) -> Array:
    """Return the real parts, followed by the imaginary parts."""
    return np.concatenate([phasors.real, phasors.imag])


def _sandwich(basis: Array, matrices: Array) -> Array:
    """Return basis.T @ matrix @ basis, which turns (..., lines, 3, 3) into (..., loops, loops, lines)."""
    count = basis.shape[1]
    both = (basis[:, None, :, None] * basis[:, None]).reshape(9, -1)
    return (both.T @ matrices.reshape(*matrices.shape[:-2], 9).mT).reshape(*matrices.shape[:-3], count, count, -1)


def _log_prior(ohm: Array, information: Array) -> Array:
    """Return the logarithm of the share of the resistances' prior that is consistent with the records."""
    width_ohm = ohm + TYPICAL_OHM
    sharpness = information * width_ohm * width_ohm[:, None]
    determinant = 1 + sharpness[0, 0]
    if len(ohm) == 2:
        determinant = determinant * (1 + sharpness[1, 1]) - sharpness[0, 1] ** 2
    return -np.log(np.maximum(determinant, 1)) / 2 - _LOG_PRIOR_WIDTH * len(ohm)


def _step(ohm: Array, information: Array, gradient: Array) -> Array:
    """Take a Gauss-Newton step in one or two resistances.

    One that would go negative is set to 0, and the other refitted.
    """
    own = np.einsum("kk...->k...", information) * (1 + 1e-9) + 1e-30
    if len(ohm) == 1:
        return (ohm + gradient / own).clip(0, _MOST_OHM)
    cross = information[0, 1]
    both = ohm + (own[::-1] * gradient - cross * gradient[::-1]) / (own[0] * own[1] - cross**2)
    alone = ohm + (gradient + cross * ohm[::-1]) / own
    return np.where(both < 0, 0, np.where(both[::-1] < 0, alone, both)).clip(0, _MOST_OHM)

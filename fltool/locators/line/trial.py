"""Try one kind of fault along one section, with the network in one condition.

At each point, the unknown currents are fitted to the readings. The residual is what they leave. Unless the fault is enclosed
by recorders, it has one more value: the part of the fault's voltage that is out of phase with its current.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from fltool.locators.line import errors
from fltool.locators.line.equations import AtPoints, Equations, FaultedWires
from fltool.locators.line.errors import LineVariants
from fltool.locators.line.readings import DURING
from fltool.locators.line.spread import Spread
from fltool.locators.uncertainty import mixture
from fltool.locators.uncertainty.systematic import SystematicErrors
from fltool.locators.uncertainty.whitening import lower_factor
from fltool.phases.arrays import Array, apply
from fltool.settings import Settings

# Numerical choices, not fitted.
_GRID = np.linspace(0, 1, 21)  # the points that are tried for a first estimate
NUDGE = 1e-4  # the change of a fraction, or of the frequency, over which a derivative is taken
_ROUGH_VOLTAGE_PU = 0.02  # the error of the fault's voltage that the first estimate assumes
# Engineering judgement, not fitted: a bolted fault has no resistance within its error, so only one that is negative by more
# than this many standard deviations counts against a point.
_NEGATIVE_SIGMAS = 2.0
# The error of the correction for the leaks, as a share of the difference between two ways of making it.
# Tuned: with one recorded fault whose far end was unsteady in view, and simulated series-compensated lines.
_LEAK_DOUBT = 0.3


@dataclass(frozen=True, eq=False)
class Problem:
    """What all the trials of an event share."""

    values: Array  # the known readings, on one time base
    sd: Array  # the error of each on its own, which weights the fit of the unknowns
    leaks: Array
    leak_sd: Array
    classes: Array  # of the readings' errors
    effects: Array  # (errors, readings)
    variants: LineVariants
    systematic: SystematicErrors
    settings: Settings


class Solution(NamedTuple):
    """The fit at some points. The first axis of each array counts the points."""

    model: AtPoints
    weighted: Array  # the equations: the readings' effects over their errors, and then each unknown against 0
    unknowns: Array
    left: Array  # of each equation
    loop_v: Array
    loop_a: Array

    @property
    def turned_v(self) -> Array:
        """The voltage of the fault's loop, with the fault current as the reference for its angle."""
        return self.loop_v * np.exp(-1j * np.angle(self.loop_a))


def _least_squares(effects: Array, sd: Array) -> tuple[Array, Array]:
    """Return the weighted equations at each point, and the matrix that turns the readings into the unknowns."""
    weighted = np.concatenate([effects / sd[:, None], np.tile(np.eye(effects.shape[-1]), (len(effects), 1, 1))], axis=1)
    q, r = np.linalg.qr(weighted)
    return weighted, np.linalg.solve(r, q[:, : len(sd)].conj().mT) / sd


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Problem
    equations: Equations
    faster: Equations | None  # at a slightly higher frequency; needed only if the phasors have leaks
    wires: FaultedWires
    by_volts: Array  # the weights on the faulted conductors that form the loop
    by_amps: Array

    @property
    def log_prior(self) -> float:
        return float(np.log(self.wires.prior * self.equations.condition.prior))

    def loop(self, model: AtPoints) -> tuple[Array, Array]:
        """Return the effect of each unknown on the loop's voltage and current."""
        conductors = self.wires.conductors
        return self.by_volts @ model.fault_v[:, conductors], self.by_amps @ model.fault_a[:, DURING, conductors]

    def solve(self, fractions: Array) -> Solution:
        problem, model = self.problem, self.equations.at(self.wires, fractions)
        weighted, estimator = _least_squares(model.readings, problem.sd)
        count = weighted.shape[-1]
        values, (of_volts, of_amps), leak_v = np.tile(problem.values, (len(fractions), 1)), self.loop(model), 0.0
        if self.faster:
            # A leak is a phasor's part that is not at the power frequency. It acts through the derivative with frequency.
            of_leaks = self._of_leaks(model, problem.leak_sd)
            faster = self.faster.at(self.wires, fractions)
            values = values - apply(faster.readings - model.readings, of_leaks) / NUDGE
            leak_v = np.sum((self.loop(faster)[0] - of_volts) * of_leaks, axis=1) / NUDGE
        unknowns = apply(estimator, values)
        left = np.pad(values / problem.sd, ((0, 0), (0, count))) - apply(weighted, unknowns)
        return Solution(
            model, weighted, unknowns, left, np.sum(of_volts * unknowns, 1) + leak_v, np.sum(of_amps * unknowns, 1)
        )

    def _of_leaks(self, model: AtPoints, sd: Array) -> Array:
        return _least_squares(model.readings, sd)[1] @ self.problem.leaks

    def leak_error(self, fraction: float) -> Array:
        """Return by how much the readings' correction for their leaks would differ if the voltages' counted in full."""
        if self.faster is None:
            return np.zeros_like(self.problem.values)
        model, faster = (each.at(self.wires, np.array([fraction])) for each in (self.equations, self.faster))
        apart = self._of_leaks(model, self.problem.sd) - self._of_leaks(model, self.problem.leak_sd)
        return apply(faster.readings - model.readings, apart)[0] / NUDGE

    @cached_property
    def on_grid(self) -> Solution:
        return self.solve(_GRID)

    def first_estimate(self) -> "Linearised":
        """Return the trial with its errors worked out near the point that fits best."""
        solution, level_v = self.on_grid, self.equations.readings.level_v
        chi2 = np.sum(np.abs(solution.left) ** 2, axis=1)
        if not self.equations.network.is_enclosed:
            chi2 += (solution.turned_v.imag / (_ROUGH_VOLTAGE_PU * level_v)) ** 2
        return Linearised(self, float(_GRID[chi2.argmin()]))


class Linearised:
    """A trial whose errors are worked out at one point.

    Errors that varied with the location would pull the fit to wherever they are largest.
    """

    def __init__(self, trial: Trial, fraction: float) -> None:
        self.trial, self.fraction = trial, fraction
        self.is_enclosed, self._here = trial.equations.network.is_enclosed, trial.solve(np.array([fraction]))
        q, r = np.linalg.qr(self._here.weighted[0], "complete")
        count = r.shape[1]
        # The residual is the part of the equations that no unknown can change.
        self._checks, self._estimator = q[:, count:].conj(), np.linalg.solve(r[:count], q[:, :count].conj().T)
        self.freedom = max(1, 2 * (len(trial.problem.values) - count) - self.is_enclosed)
        classes, rows, resistive_v = self._effects()
        problem, recorders = trial.problem, trial.equations.readings.recorders
        self.spread, of_resistive = (
            Spread(classes, each, problem.variants.kinds, recorders, problem.systematic, problem.settings)
            for each in (rows, resistive_v[:, None])
        )
        self._resistive_sd_v = float(np.sqrt(of_resistive.usual + of_resistive.noise)[0, 0])
        self._use(mixture.plain(self.spread.usual + self.spread.noise))

    def _use(self, found: mixture.Mixture) -> None:
        self.mixture, factors = found, lower_factor(found.covariances)
        self._whitening = np.linalg.inv(factors).mT
        self._log_weights = found.log_weights - np.log(factors.diagonal(0, 1, 2)).sum(axis=1) + self.trial.log_prior

    def _as_real(self, left: Array, reactive_v: Array) -> Array:
        checks = np.ascontiguousarray(left @ self._checks).view(float)
        return checks if self.is_enclosed else np.column_stack([checks, reactive_v])

    def residuals(self, solution: Solution) -> Array:
        return self._as_real(solution.left, solution.turned_v.imag)

    def _effects(self) -> tuple[Array, Array, Array]:
        """Return the class of each error, its effect on the residual, and its effect on the fault's resistive voltage."""
        trial, problem, here = self.trial, self.trial.problem, self._here
        of_network, on_readings, on_loop_v = self._network_effects()
        on_readings = np.vstack([on_readings, _LEAK_DOUBT * trial.leak_error(self.fraction)])
        count = here.unknowns.shape[1]
        on_equations = np.pad(np.vstack([problem.effects, -on_readings]) / problem.sd, ((0, 0), (0, count)))
        each_unknown = np.eye(on_equations.shape[1])[-count:]
        on_equations = np.vstack([on_equations, each_unknown, 1j * each_unknown])
        classes = np.concatenate([problem.classes, of_network, [errors.NOISE] * (1 + 2 * count), [errors.PER_EVENT]])
        on_v, on_a = (on_equations @ (each[0] @ self._estimator) for each in trial.loop(here.model))
        on_v[len(problem.classes) :][: len(of_network)] += on_loop_v
        turned_v, loop_a = here.turned_v[0], here.loop_a[0]
        on_turned_v = on_v * np.exp(-1j * np.angle(loop_a)) - 1j * turned_v * (on_a / loop_a).imag
        on_turned_v = np.append(on_turned_v, 1j * abs(loop_a) * errors.fault_reactance_ohm(turned_v.real / abs(loop_a)))
        return classes, self._as_real(np.pad(on_equations, ((0, 1), (0, 0))), on_turned_v.imag), on_turned_v.real

    def _network_effects(self) -> tuple[Array, Array, Array]:
        """Return the class of each error of the network, and its effects on the readings and on the loop's voltage."""
        equations, wires, variants = self.trial.equations, self.trial.wires, self.trial.problem.variants
        node_v, fault_a = (
            each[0] @ self._here.unknowns[0] for each in (self._here.model.node_v, self._here.model.fault_a)
        )
        nodes, points = equations.port_nodes, variants.sections.fault_points(wires.section, np.array([self.fraction]))
        # First with the nodes' voltages held, and then the network's response to the currents that this takes.
        port_a = np.einsum("vsij,tsj->vtsi", variants.sections.port_s, node_v[:, nodes])
        port_a[:, :, wires.section] += fault_a @ points.port_a[:, 0].mT
        fault_v = (
            points.by_port_v[:, 0] @ node_v[DURING, nodes[wires.section]] + points.by_fault_ohm[:, 0] @ fault_a[DURING]
        )
        port_a, fault_v = ((each[1:] - each[0]) / errors.STEP for each in (port_a.reshape(len(port_a), 2, -1), fault_v))
        shunts = list(errors.shunt_errors_a(equations.network, equations.condition, node_v))
        drawn_a = np.concatenate([port_a @ np.eye(len(node_v[0]))[nodes.ravel()], *(rows for _, rows in shunts)])
        change_v = -apply(equations.z_ohm, drawn_a)
        on_readings = change_v @ equations.by_node_v.T
        on_readings[: len(port_a)] += port_a @ equations.readings.at_ports.T
        on_fault_v = change_v[:, DURING, nodes[wires.section]] @ points.by_port_v[0, 0].T
        on_fault_v[: len(port_a)] += fault_v
        classes = np.array([*variants.classes, *(name for name, rows in shunts for _ in rows)])
        is_known = equations.readings.is_known.reshape(2, -1)
        return classes, on_readings[:, is_known], on_fault_v[:, wires.conductors] @ self.trial.by_volts

    def chi2(self, solution: Solution) -> Array:
        """Return (pools, points) misfits."""
        return np.sum(((self.residuals(solution) + self.mixture.means[:, None]) @ self._whitening) ** 2, axis=2)

    def log_density(self, solution: Solution) -> Array:
        log_density = np.logaddexp.reduce(self._log_weights[:, None] - self.chi2(solution) / 2, axis=0)
        if self.is_enclosed:
            return log_density
        return log_density + log_ndtr(solution.turned_v.real / self._resistive_sd_v + _NEGATIVE_SIGMAS)

    def best_point(self) -> tuple[float, float, float]:
        """Return the likeliest fraction, with its chi-square and the highest log density that it may have."""
        white = self.residuals(self.trial.on_grid) @ self._whitening[0]
        # Between two points of the grid, the residual changes almost linearly.
        step = np.diff(white, axis=0)
        share = (-np.sum(white[:-1] * step, axis=1) / np.sum(step**2, axis=1).clip(1e-12)).clip(0, 1)
        chi2 = np.sum((white[:-1] + share[:, None] * step) ** 2, axis=1)
        best = int(chi2.argmin())
        return float(_GRID[best] + share[best] * _GRID[1]), float(chi2[best]), float(self._log_weights[0])

    def slope(self, fraction: float) -> tuple[Array, Array]:
        """Return the residual at a point, and its change along the whole line at the rate that it has there."""
        here, further = self.residuals(self.trial.solve(fraction + np.array([0, NUDGE])))
        return here, (further - here) / NUDGE

    def with_gross_errors(self) -> "Linearised":
        """Let the errors be larger or smaller than usual, or one of them gross."""
        self._use(self.spread.mixture(*self.slope(self.fraction)))
        return self

    def share_beyond(self, end: int) -> float:
        """Return the probability that the fault is beyond the section's end, which is at the fraction 0 or 1."""
        residual, slope = self.slope(self.fraction)
        white, along = (residual + self.mixture.means)[:, None] @ self._whitening, slope @ self._whitening
        size = np.linalg.norm(along, axis=1)
        sigmas = (self.fraction - end) * size - np.sum(white[:, 0] * along, axis=1) / size
        return float(self.mixture.shares @ ndtr(sigmas if end else -sigmas) / self.mixture.shares.sum())

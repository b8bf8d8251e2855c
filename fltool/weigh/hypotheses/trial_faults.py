"""The trial faults that make up a hypothesis, and the likelihood with which they are compared with the records.

All hypotheses are compared under the weighting with which `wls` begins its search. That weighting assumes no place, and
allows 3 % of error in each superimposed quantity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fltool.locators.wls.search import Search
from fltool.phases.arrays import Array, apply
from fltool.weigh.hypothesis import Hypothesis


@dataclass(frozen=True, eq=False)
class TrialFaults:
    """The faults that a hypothesis allows, each with a prior and a fit."""

    log_prior: Array  # within the hypothesis
    chi2: Array
    hypothesis: Callable[[Array], Hypothesis]  # builds it, without its evidence, from each trial fault's share
    covers_all_types: bool = False  # otherwise they are all of the fault type that was fitted on the primary


@dataclass(frozen=True, eq=False)
class Points:
    """Points on the searched lines, as the network and the recorders see a current that is drawn at each."""

    search: Search
    line: Array
    fraction: Array

    def interpolated(self, by_node: Array) -> Array:
        """Return (points, 3, ...): a quantity that is known at every node, between the two ends of each point's line."""
        lines = self.search.prefault.feeder.lines
        along = self.fraction.reshape(-1, *[1] * by_node.ndim)
        return (1 - along) * by_node[lines.nodes1[self.line]] + along * by_node[lines.nodes2[self.line]]

    @property
    def open_v(self) -> Array:
        """(points, 3): the voltages if no fault current flowed."""
        return self.interpolated(self.search.first_guess.open_v)

    @property
    def thevenin_ohm(self) -> Array:
        """(points, 3, 3), as in network/shortcircuit.py."""
        z11, z12, z22 = self.search.ends_ohm[:, np.searchsorted(self.search.rows, self.line)]
        x, own_ohm = self.fraction[:, None, None], self.search.prefault.feeder.lines.z_ohm[self.line]
        return (1 - x) ** 2 * z11 + x * (1 - x) * (z12 + z12.mT + own_ohm) + x**2 * z22

    @property
    def per_amp(self) -> Array:
        """(points, 3, measurements): the change in each measurement for one amp drawn from each phase."""
        measurements = self.search.measurements
        at_bus1, rise = (measurements.own_share(self.line, 0.0), measurements.own_share(self.line, 1.0))
        direct = at_bus1 + self.fraction[:, None, None] * (rise - at_bus1)
        return direct - self.interpolated(measurements.transfer)


def whitened_effects(search: Search, effects: Array) -> Array:
    """Turn complex changes of the measurements, along the last axis, into independent errors of variance 1."""
    return np.ascontiguousarray(effects).view(float) @ search.first_guess.whitener[0].T


def shunt_chi2(points: Points, point: Array, y_s: Array) -> Array:
    """Return the chi-square of each of the (candidates, 3, 3) admittances `y_s`, connected at its entry of `points`."""
    loop = np.eye(3) + y_s @ points.thevenin_ohm[point]
    fault_a = np.linalg.solve(loop, apply(y_s, points.open_v[point])[..., None])
    effects = (fault_a.mT @ points.per_amp[point])[:, 0]
    return np.sum((points.search.first_guess.white_residual[0] - whitened_effects(points.search, effects)) ** 2, axis=1)

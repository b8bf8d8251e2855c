"""Predict the traces of one fault, and their derivatives by everything that is uncertain.

The unknowns are one vector: the fault's move along its line, each trace's delay, the shape of each trace's fronts, the
share of the ground mode in the fault's impedance, and the properties of the network. Times are in samples.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from fltool.locators.waves.waveforms.modal_network import ModalNetwork
from fltool.locators.waves.waveforms.priors import fitted_properties
from fltool.locators.waves.waveforms.solution import (
    Solution,
    aerial_solution,
    ground_mode_ohm,
    skin_effect,
    untransposed_effect,
)
from fltool.locators.waves.waveforms.traces import Trace, Transform
from fltool.phases.arrays import Array
from fltool.site import Site

# Engineering judgement, not fitted to data. This applies to every constant below.
_UNKNOWN_SAMPLES = 10.0  # the prior standard deviation of the fault's position, and of its inception
# The arc, the instrument transformer and the recorder's filter shape a front in unknown ways. The prediction adds to each
# front its own second differences at several delays, and tails of several time constants. Both are listed with the prior
# standard deviation of their size. The longest tail follows the power-frequency voltage.
_CURVATURES = {-0.5: 0.2, 0.0: 0.3, 0.5: 0.3, 1.0: 0.3, 1.5: 0.2}
_TAILS = {2.0: 0.3, 8.0: 0.3, 32.0: 0.3, 128.0: 0.3, 1000.0: 3.0}
_OWN_SHAPE = 0.2  # those sizes are common to all traces, and each trace differs by this share of them
# A ground fault joins the ground mode in series with the aerial one, so returning ground waves launch aerial waves. The
# fault's impedance includes a share of the ground mode's for each of these soils.
_SOILS_OHM_M = (25.0, 100.0, 400.0)
_GROUND_SHARE_ERROR = 0.4
_LEAST_UNITS = -0.3  # a property that can't be negative may go this far below 0, so that noise does not pin it there


class Prediction:
    """The differences between the samples of each trace, for a fault that is the last node of `network`."""

    def __init__(
        self, site: Site, network: ModalNetwork, traces: Sequence[Trace], transform: Transform, inception: Array
    ) -> None:
        """Prepare the prediction. `inception` is the sample of each trace at which the fault starts, and may be negative."""
        self._network, self._transform, self._inception = network, transform, inception
        self._step_s, self._properties = traces[0].arrival.step_s, fitted_properties(site, network)
        self._buses, self._measured = np.array([[trace.bus, trace.line] for trace in traces]).T
        self._halves = np.flatnonzero(network.line == network.line[-1])
        s = self._s_per_sample = transform.s * self._step_s
        # A step that has passed a smooth input filter, and is then differenced.
        self._front = (1 - np.exp(-s)) / s * np.cos(np.linspace(0, np.pi / 2, len(s))) ** 2
        curvatures = np.exp(-np.outer(list(_CURVATURES), s)) * 2 * (np.cosh(s / 2) - 1)
        self._shapes = np.vstack([curvatures, 1 / (1 + np.outer(list(_TAILS), s))])
        ground_ohm = np.array([ground_mode_ohm(network, transform.s, soil) for soil in _SOILS_OHM_M])
        self._ground_variations = ground_ohm / np.median(np.abs(ground_ohm), axis=1, keepdims=True) - 1
        blocks = [
            np.array([[_UNKNOWN_SAMPLES**2]]),
            np.full((len(traces),) * 2, _UNKNOWN_SAMPLES**2),
            np.kron(1 + _OWN_SHAPE**2 * np.eye(len(traces)), np.diag([*_CURVATURES.values(), *_TAILS.values()]) ** 2),
            np.eye(len(_SOILS_OHM_M)) * _GROUND_SHARE_ERROR**2,
            *(each.covariance for each in self._properties),
        ]
        self.covariance = block_diag(*blocks)  # the prior, without the errors of the clocks
        bounds = np.cumsum([0, *map(len, blocks)])
        self.position, self.delays, self._shape, self._ground, *self._columns = map(slice, bounds[:-1], bounds[1:])

    def starts(self, delays: Array) -> list[Array]:
        """Return the first guesses, with and without each property that may be absent altogether."""
        guesses = [np.zeros(len(self.covariance))]
        guesses[0][self.delays] = delays
        for each, columns in zip(self._properties, self._columns, strict=True):
            if each.usual and len(each.rows):
                usual = np.zeros(len(self.covariance))
                usual[columns] = each.usual
                guesses += [guess + usual for guess in guesses]
        return guesses

    def feasible(self, unknowns: Array) -> Array:
        """Return the unknowns with the fault on its line, and with no property far below zero."""
        unknowns, (to_first, to_second) = unknowns.copy(), self._network.travel_s[self._halves] / self._step_s
        unknowns[self.position] = unknowns[self.position].clip(-to_first, to_second)
        for each, columns in zip(self._properties, self._columns, strict=True):
            if each.unit is not None:
                unknowns[columns] = unknowns[columns].clip(_LEAST_UNITS)
        return unknowns

    def steps(self, unknowns: Array, smoothing: float) -> Array:
        """Return the prediction as (traces, samples), smoothed by a Gaussian of standard deviation `smoothing`."""
        solution, _, unshaped, shapes = self._solved(unknowns, smoothing)
        volts = solution.voltages(solution.unit_injections([-1]))
        read = (solution.readings(self._buses, self._measured) * volts).sum(axis=1)
        return self._transform.samples(read * unshaped * shapes)

    def with_derivatives(self, unknowns: Array, smoothing: float) -> tuple[Array, Array]:
        """Return the same prediction, and its derivatives as (traces, unknowns, samples)."""
        solution, fault_shape, unshaped, shapes = self._solved(unknowns, smoothing)
        injected_a = np.concatenate([solution.unit_injections([-1]), solution.readings(self._buses, self._measured)])
        solved, source = solution.voltages(injected_a), unshaped * shapes
        volts, influence = solved[0], solved[1:]
        spectra, own = influence[:, -1] * source, np.eye(len(influence))[..., None]
        by_name = self._sensitivities(solution, volts, influence, source)
        by_name["shunt_s"][:, -1] *= fault_shape
        by_travel = by_name["travel_s"][:, self._halves] * self._step_s
        by_shape = own[..., None] * (influence[:, -1] * unshaped)[:, None] * self._shapes
        # The fault's admittance both loads the network and sets the current that the pre-fault voltage drives.
        by_log_admittance = spectra + by_name["shunt_s"][:, -1] * solution.network.shunt_s[-1]

        derivatives = np.empty((len(spectra), len(unknowns), len(solution.s)), np.complex64)
        derivatives[:, self.position] = by_travel[:, :1] - by_travel[:, 1:]
        derivatives[:, self.delays] = own * -self._s_per_sample * spectra
        derivatives[:, self._shape] = by_shape.reshape(len(spectra), -1, len(solution.s))
        derivatives[:, self._ground] = by_log_admittance[:, None] * -fault_shape * self._ground_variations
        for each, columns in zip(self._properties, self._columns, strict=True):
            scale = getattr(solution.network, each.name)[each.rows] if each.unit is None else each.unit
            derivatives[:, columns] = by_name[each.name][:, each.rows] * scale[:, None].astype(np.float32)
        return self._transform.samples(spectra), self._transform.samples(derivatives)

    def _solved(self, unknowns: Array, smoothing: float) -> tuple[Solution, Array, Array, Array]:
        """Return the solution, the variation of the fault's admittance, and each trace's plain front and its shaping."""
        changed, s = {}, self._s_per_sample
        for each, columns in zip(self._properties, self._columns, strict=True):
            values = changed[each.name] = getattr(self._network, each.name).copy()
            if each.unit is None:
                values[each.rows] *= np.exp(unknowns[columns])
            else:
                values[each.rows] = each.unit * unknowns[columns]
        changed["travel_s"][self._halves] += unknowns[self.position] * self._step_s * np.array([1, -1])
        fault_shape = 1 / (1 + unknowns[self._ground] @ self._ground_variations)
        timing = np.exp((smoothing * s) ** 2 / 2 - np.outer(self._inception + unknowns[self.delays], s))
        shapes = 1 + unknowns[self._shape].reshape(len(timing), -1) @ self._shapes
        solution = aerial_solution(replace(self._network, **changed), self._transform.s, fault_shape)
        return solution, fault_shape, fault_shape * self._front * timing, shapes

    def _sensitivities(self, solution: Solution, volts: Array, influence: Array, source: Array) -> dict[str, Array]:
        """Return the derivatives of the traces' spectra by each property, as (traces, rows, frequencies).

        By reciprocity, a change dY in the admittances changes a reading by -influence' dY volts, where `influence` is the
        voltage that the reading's weights cause when they are injected as currents. One solution thus gives them all.
        """
        network, s = solution.network, solution.s.astype(np.complex64)
        weights = -influence * source[:, None]
        at_ends, ends_v = weights[:, network.ends], volts[network.ends]
        # A measured current also depends directly on the admittances of its own line.
        recorder, section, end = network.measured_ends(self._buses, self._measured)
        at_ends[recorder, section, end] += source[recorder]
        into_a = solution.self_s[:, None] * ends_v + solution.mutual_s[:, None] * ends_v[:, ::-1]
        by_spread_a = -(solution.mutual_s * network.surge_ohm[:, None])[:, None] * into_a[:, ::-1]
        by_spread, by_log_admittance = (
            (at_ends[:, :, 0] * each[:, 0] + at_ends[:, :, 1] * each[:, 1]).astype(np.complex64)
            for each in (by_spread_a, into_a)
        )
        surge_s, conductor_ohm = (
            each[:, None].astype(np.float32) for each in (1 / network.surge_ohm, network.conductor_ohm)
        )
        by_conductor, by_shunt = by_spread * (skin_effect(s) * surge_s / 2), (weights * volts).astype(np.complex64)
        links = network.link_ends
        by_series, by_winding = (
            np.diff(weights[:, links] * turns, axis=2)[:, :, 0] * np.diff(volts[links] * turns, axis=1)[:, 0]
            for turns in (1.0, network.turns[links, None])
        )
        return {
            "travel_s": by_spread * s,
            "conductor_ohm": by_conductor,
            "untransposed_s": by_spread * untransposed_effect(s),
            "surge_ohm": (by_log_admittance + by_conductor * conductor_ohm) * -surge_s,
            "shunt_f": by_shunt * s,
            "shunt_s": by_shunt,
            "link_h": by_series * (-s * solution.series_s**2),
            "winding_f": by_winding * s,
        }

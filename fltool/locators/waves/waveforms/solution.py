"""Solve a modal network at complex frequencies `s`. Frequency is the last axis of every array."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fltool.locators.waves.waveforms.modal_network import ModalNetwork
from fltool.phases.arrays import Array

_MU0 = 4e-7 * np.pi
# Typical values. Engineering judgement, not fitted to data.
_SKIN_RAD_PER_S = 2 * np.pi * 400  # above this, a conductor's resistance grows as the root of frequency
_HEIGHT_M = 12.0
# On an untransposed line, part of an aerial wave returns through the earth. Derived: the wave between two conductors 8 m
# apart and 15 m high has this much more inductance at low frequencies, as a share of its own. The excess falls away above
# the frequency at which the earth's complex depth, for 100 ohm m, equals that height.
_UNTRANSPOSED_INDUCTANCE_SHARE = 0.0055
_UNTRANSPOSED_RAD_PER_S = 3.5e5
_LEAST_SECTION_S = 1e-11  # a section of no length has no admittance matrix


def skin_effect(s: Array) -> Array:
    """Return a conductor's impedance as a multiple of its resistance at the power frequency."""
    return np.sqrt(1 + s / _SKIN_RAD_PER_S)


def untransposed_effect(s: Array) -> Array:
    """Return what the earth return adds to an aerial mode's propagation constant, for each second of travel."""
    return s * _UNTRANSPOSED_INDUCTANCE_SHARE / 2 * (1 - 1 / (1 + np.sqrt(_UNTRANSPOSED_RAD_PER_S / s)) ** 2)


class Solution:
    """The factorised admittance matrices of one mode. `spread` is each section's propagation constant times its length."""

    def __init__(
        self, network: ModalNetwork, s: Array, spread: Array, surge_ohm: Array, last_shunt: Array | float
    ) -> None:
        """Factorise the network. The last node's conductance is multiplied by `last_shunt`, which may vary with `s`."""
        self.network, self.s, self.spread = network, s, spread
        decay = np.exp(-spread)
        scale_s = 1 / (surge_ohm * (1 - decay**2))
        self.self_s, self.mutual_s = scale_s * (1 + decay**2), -2 * scale_s * decay
        self.series_s = 1 / (network.link_ohm[:, None] + np.outer(network.link_h, s))
        shunts_s = network.shunt_s[:, None] + np.outer(network.shunt_f, s)
        shunts_s[-1] += network.shunt_s[-1] * (last_shunt - 1)
        self._factors = splu(self._matrix(shunts_s), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)

    def _matrix(self, shunts_s: Array) -> sparse.csc_array:
        """Return the admittance matrices of all the frequencies as one block-diagonal matrix."""
        network, nodes = self.network, np.arange(len(self.network.bus))
        (first, second), windings_s = network.turns[network.link_ends.T, None], np.outer(network.winding_f, self.s)
        own_s = [np.vstack([self.self_s, self.series_s + turns**2 * windings_s]) for turns in (first, second)]
        across_s = np.vstack([self.mutual_s, -self.series_s - first * second * windings_s])
        values, pairs = np.vstack([*own_s, across_s, across_s, shunts_s]), np.vstack([network.ends, network.link_ends])
        offsets = len(nodes) * np.arange(len(self.s))
        rows, columns = (
            (np.append(pairs[:, ends].T, nodes)[:, None] + offsets).ravel() for ends in ([0, 1, 0, 1], [0, 1, 1, 0])
        )
        return sparse.csc_array((values.ravel(), (rows, columns)))

    def voltages(self, injected_a: Array) -> Array:
        """Return the node voltages for several sets of injected currents. Both are (sets, nodes, frequencies)."""
        count, nodes, frequencies = injected_a.shape
        solved = self._factors.solve(injected_a.transpose(2, 1, 0).reshape(-1, count))
        return np.ascontiguousarray(solved.reshape(frequencies, nodes, count).transpose(2, 1, 0))

    def unit_injections(self, nodes: Array | list[int]) -> Array:
        """Return one set of currents for each of `nodes`, with 1 A into that node."""
        injected_a = np.zeros((len(nodes), len(self.network.bus), len(self.s)), complex)
        injected_a[np.arange(len(nodes)), nodes] = 1
        return injected_a

    def readings(self, buses: Array, lines: Array) -> Array:
        """Return the weights on the node voltages that give what recorders read, as (recorders, nodes, frequencies).

        A recorder reads the current from its bus into its line, or its bus's voltage if that line is -1.
        """
        nodes = self.network.node_of(buses)
        weights = self.unit_injections(nodes)
        recorder, section, end = self.network.measured_ends(buses, lines)
        weights[recorder, nodes[recorder]] = self.self_s[section]
        weights[recorder, self.network.ends[section, 1 - end]] = self.mutual_s[section]
        return weights


def aerial_solution(network: ModalNetwork, s: Array, last_shunt: Array | float = 1.0) -> Solution:
    """Solve the aerial mode, to first order in the lines' losses."""
    spread = (
        np.outer(network.travel_s.clip(_LEAST_SECTION_S), s)
        + np.outer(network.conductor_ohm / (2 * network.surge_ohm), skin_effect(s))
        + np.outer(network.untransposed_s, untransposed_effect(s))
    )
    return Solution(network, s, spread, network.surge_ohm[:, None], last_shunt)


def ground_mode_ohm(network: ModalNetwork, s: Array, soil_ohm_m: float) -> Array:
    """Return the impedance of the ground mode at the last node, without that node's own conductance.

    The earth return is a perfect conductor at a complex depth (Deri and others, 1981).
    """
    earth_return = np.log1p(np.sqrt(soil_ohm_m / (s * _MU0)) / _HEIGHT_M)
    slowing = np.sqrt(1 + np.outer(network.earth_return_ohm / network.ground_surge_ohm, earth_return))
    spread = np.outer(network.travel_s.clip(_LEAST_SECTION_S), s) * slowing
    spread += np.outer(network.conductor_ohm / (2 * network.ground_surge_ohm), skin_effect(s))
    solution = Solution(network, s, spread, network.ground_surge_ohm[:, None] * slowing, 0.0)
    return solution.voltages(solution.unit_injections([-1]))[0, -1]

"""The three-phase network at complex frequencies, for simulating travelling waves.

The locators have their own, simpler model of the same physics. The two share no code, so that one can test the other.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fltool.network.model import GROUND
from fltool.network.shortcircuit import Fault
from fltool.network.travel import CABLE_M_PER_S, mode_values
from fltool.phases.arrays import Array
from fltool.phases.faults import loops, resistance_patterns
from fltool.site import Site

BEYOND_OHM = 120.0  # the surge impedance of the lines that a source stands for
SOURCELESS_V = 230e3 / np.sqrt(3)

_MU0 = 4e-7 * np.pi
_SOIL_RESISTIVITY_OHM_M, _HEIGHT_M = 100.0, 10.0
_SKIN_RAD_PER_S = 2 * np.pi * 400  # above this, resistance grows as the root of frequency
_LEAST_F_PER_M = 5e-12  # stands in where the model gives a line no capacitance
_BUS_F_PER_V = 1.5e-14  # busbars and instrument transformers: 1.2 nF at 138 kV, 36 pF at 4.16 kV
_SWITCHING_OHM = 2.0
_BETWEEN_TWO_NODES = np.array([[1, -1], [-1, 1]])

# An untransposed line is flat, with phase B in the middle. Its phases are 3.9 m apart at 138 kV, and 8.2 m at 345 kV.
_LEAST_SPACING_M, _SPACING_M_PER_V = 1.0, 3.6e-5
_CONDUCTOR_RADIUS_M = 0.015
# Clarke's two aerial modes are close to the true modes of such a line: the middle phase against the outer two, and one
# outer phase against the other.
_FLAT_MODES = np.array([[1, -2, 1] / np.sqrt(6), [1, 0, -1] / np.sqrt(2)])

# An inverter plant, in per unit of its rating. The collector's capacitance is that of Galvez and Abur's wind parks.
_PLANT_TRANSFORMER_PU = 0.003 + 0.12j
_COLLECTOR_SUSCEPTANCE_PU = 0.048
_CONVERTER_REACTANCE_PU = 0.2  # the converters' chokes and their own transformers
_CURRENT_CONTROL_HZ = 200.0  # the bandwidth of the converters' current control


@dataclass(frozen=True)
class Switching:
    """A grounded capacitor bank, or a load, closing on every phase of a bus."""

    bus: int
    capacitor_var: float = 0.0
    load_w: float = 0.0


@dataclass(frozen=True)
class AsBuilt:
    """What a real network has, and its power-frequency model does not describe.

    Each scatter is the standard deviation of a logarithm. It is drawn afresh for every bus or line in each simulation.
    """

    untransposed: bool = False  # applies to the three-phase overhead lines
    winding_f: float = 0.0  # the capacitance between the windings of each transformer, per phase
    inverter_va: Mapping[int, float] = field(default_factory=dict)  # the rating of an inverter plant, by bus
    capacitance_scatter: float = 0.0  # of the buses
    resistance_scatter: float = 0.0  # of the lines


class WaveNetwork:
    """The nodal equations at any complex frequency. A faulted line is two sections, which meet at three new nodes."""

    def __init__(self, site: Site, event: Fault | Switching, as_built: AsBuilt, rng: np.random.Generator) -> None:
        self.site, self.feeder, self.event, self.as_built = site, site.feeder, event, as_built
        self._capacitance_factor = _scattered(as_built.capacitance_scatter, len(site.feeder.buses), rng)
        self._resistance_factor = _scattered(as_built.resistance_scatter, len(site.feeder.lines), rng)
        lines, self.size = site.feeder.lines, site.feeder.size + 3
        self.line, self.share = np.arange(len(lines)), np.ones(len(lines))
        self.ends = np.hstack([lines.nodes1, lines.nodes2])
        if isinstance(event, Switching):
            self.point = site.feeder.buses.nodes[event.bus]
            self.basis = np.eye(3)[:, self.point != GROUND]
            return
        self.point = np.where(lines.has_phase[event.line], site.feeder.size - 1 + np.arange(3), GROUND)
        self.basis = loops(event.fault_type)
        fraction = float(np.clip(event.fraction, 1e-6, 1 - 1e-6))
        self.line, self.share = np.append(self.line, event.line), np.append(self.share, 1 - fraction)
        self.ends = np.vstack([self.ends, np.append(self.point, lines.nodes2[event.line])])
        self.share[event.line], self.ends[event.line, 3:] = fraction, self.point

    def point_v(self, voltage_v: Array) -> Array:
        if isinstance(self.event, Switching):
            return voltage_v[self.point]
        lines, line, x = self.feeder.lines, self.event.line, self.event.fraction
        return (1 - x) * voltage_v[lines.nodes1[line]] + x * voltage_v[lines.nodes2[line]]

    def solve(self, s: Array, drive_v: Array) -> Array:
        """Return the superimposed voltages and currents, (frequencies, recorders, 6), for `drive_v` across the event."""
        sections_s = self._sections_s(s)
        drawn = np.zeros((self.size, self.basis.shape[1]), complex)
        drawn[self.point] = self.basis
        drawn[GROUND] = 0
        factors = splu(self._matrix(s, sections_s), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        transfer_ohm = factors.solve(np.tile(drawn, (len(s), 1))).reshape(len(s), self.size, -1)
        loop_a = np.linalg.solve(drawn.T @ transfer_ohm + self._event_ohm(s), drive_v[..., None])
        voltage_v = -(transfer_ohm @ loop_a)[..., 0]
        seen = np.zeros((len(s), len(self.site.recorders), 6), complex)
        for k, recorder in enumerate(self.site.recorders):
            seen[:, k, :3] = voltage_v[:, self.feeder.buses.nodes[recorder.bus]]
            if recorder.line is not None:
                end = int(self.feeder.lines.bus1[recorder.line] != recorder.bus)
                section = np.flatnonzero(self.line == recorder.line)[-end]
                into_a = sections_s[:, section] @ voltage_v[:, self.ends[section], None]
                seen[:, k, 3:] = into_a[:, 3 * end : 3 * end + 3, 0]
        return seen

    def _event_ohm(self, s: Array) -> Array:
        event = self.event
        if isinstance(event, Fault):
            return resistance_patterns(event.fault_type).T @ np.array([event.phase_ohm, event.ground_ohm])
        count, base_v = self.basis.shape[1], self.feeder.buses.base_v[event.bus] or SOURCELESS_V
        power_va = event.load_w + event.capacitor_var * s / (2 * np.pi * self.feeder.frequency_hz)
        return (_SWITCHING_OHM + count * base_v**2 / power_va)[:, None, None] * np.eye(count)

    def _sections_s(self, s: Array) -> Array:
        """Return each section's exact two-port, with skin and earth losses, as (frequencies, sections, 6, 6)."""
        lines, s = self.feeder.lines, s[:, None]
        length_m, speed = lines.length_m[self.line] * self.share, self.site.travel.speed_m_per_s[self.line]
        ohm = (mode_values(lines.z_ohm.real, lines.has_phase)[0] * self._resistance_factor)[self.line] * self.share
        skin_ohm = ohm.clip(1e-5) * np.where(length_m > 0, np.sqrt(1 + s / _SKIN_RAD_PER_S), 1)
        two_port = np.zeros((len(s), len(self.line), 6, 6), complex)
        for mode, line_f, earth_ohm_per_m in self._modes(s):
            farad = np.maximum(line_f * self.share, _LEAST_F_PER_M * length_m.clip(1e-6))
            series_ohm = skin_ohm + earth_ohm_per_m * length_m + s * (length_m / speed) ** 2 / farad
            spread = np.sqrt(series_ohm) * np.sqrt(s * farad)
            decay = np.exp(-spread)
            scale_s = spread / series_ohm / -np.expm1(-2 * spread) * lines.closed[self.line]
            two_port += (scale_s * (1 + decay**2))[..., None, None] * np.kron(np.eye(2)[None], mode)
            two_port -= (scale_s * 2 * decay)[..., None, None] * np.kron(1 - np.eye(2)[None], mode)
        return two_port

    def _modes(self, s: Array) -> list[tuple[Array, Array, Array | float]]:
        """Return, for each mode, the sections' projections onto it, their lines' capacitances, and the earth's impedance."""
        lines, omega = self.feeder.lines, 2 * np.pi * self.feeder.frequency_hz
        has_phase = lines.has_phase[self.line]
        count, is_overhead = has_phase.sum(axis=1), self.site.travel.speed_m_per_s[self.line] > 1.1 * CABLE_M_PER_S[1]
        aerial_f, ground_f = (each[self.line] / omega for each in mode_values(lines.y_shunt_s.imag, lines.has_phase))
        together = has_phase[:, :, None] * has_phase[:, None, :] / count[:, None, None]
        is_flat = (is_overhead & (count == 3) & self.as_built.untransposed)[:, None, None]
        # Deri's complex depth stands for the earth return, which a cable's screen shuts out.
        depth_m, inductive_ohm_per_m = np.sqrt(_SOIL_RESISTIVITY_OHM_M / (s * _MU0)), s * _MU0 / (2 * np.pi)
        modes: list[tuple[Array, Array, Array | float]] = [
            ((np.eye(3) * has_phase[:, None, :] - together) * ~is_flat, aerial_f, 0.0),
            (together, ground_f, inductive_ohm_per_m * np.log1p(depth_m / _HEIGHT_M) * count * is_overhead),
        ]
        if is_flat.any():
            levels_v, level = np.unique(self._base_v()[lines.bus1[self.line]], return_inverse=True)
            spacing_m = _LEAST_SPACING_M + _SPACING_M_PER_V * levels_v
            ideal, real = (_flat_line_logs(spacing_m, each)[..., level, :] for each in (np.zeros(1), depth_m))
            for k, shape in enumerate(_FLAT_MODES):
                earth_ohm_per_m = inductive_ohm_per_m * (real - ideal)[..., k]
                modes.append(
                    (np.outer(shape, shape) * is_flat, aerial_f * ideal.mean(axis=1) / ideal[:, k], earth_ohm_per_m)
                )
        return modes

    def _matrix(self, s: Array, sections_s: Array) -> sparse.csc_array:
        """Return the admittance matrices of all the frequencies as one block-diagonal matrix."""
        feeder, devices, harmonic = (
            self.feeder,
            self.feeder.devices,
            s[:, None] / (2 * np.pi * self.feeder.frequency_hz),
        )
        # Each device and load keeps its ratio of resistance to reactance; a leading one is a capacitor.
        lag = -np.angle(np.trace(devices.y_s, axis1=1, axis2=2))
        shape_s = (devices.y_s * np.exp(1j * lag)[:, None, None]).real * devices.in_service[:, None, None]
        devices_s = np.where(lag < -0.1, harmonic, 1 / (np.cos(lag) + harmonic * np.sin(np.abs(lag))))
        load_s = feeder.loads.passive_s
        lag = np.clip(-np.angle(load_s), 0.05, 1.5)
        loads_s = np.abs(load_s) / (np.cos(lag) + harmonic * np.sin(lag))
        shunts_s = np.full((len(s), self.size), 1e-9 + 0j)
        bus_f = _BUS_F_PER_V * self._base_v() * self._capacitance_factor
        shunts_s[:, : len(feeder.node_bus)] += s[:, None] * bus_f[feeder.node_bus]
        for bus, rating_va in self.as_built.inverter_va.items():
            base_s = rating_va / (3 * self._base_v()[bus] ** 2)
            shunts_s[:, feeder.buses.nodes[bus]] += base_s * _inverter_plant_pu(harmonic, feeder.frequency_hz)
        shunts_s[:, self._fed_nodes()] += 1 / BEYOND_OHM
        stamps = [
            (self.ends, sections_s),
            (devices.nodes, devices_s[..., None, None] * shape_s),
            (feeder.loads.nodes, loads_s[..., None, None] * _BETWEEN_TWO_NODES),
        ]
        if self.as_built.winding_f:
            nodes = self._winding_nodes()
            windings_s = np.outer(s, np.full(len(nodes), self.as_built.winding_f))
            stamps.append((nodes, windings_s[..., None, None] * _BETWEEN_TWO_NODES))
        entries = [(np.arange(self.size), np.arange(self.size), shunts_s)]
        for nodes, y_s in stamps:
            element, row, column = np.nonzero((nodes >= 0)[:, :, None] & (nodes >= 0)[:, None, :])
            entries.append((nodes[element, row], nodes[element, column], y_s[:, element, row, column]))
        rows, columns, values = (np.concatenate(part, axis=-1) for part in zip(*entries, strict=True))
        first = self.size * np.arange(len(s))[:, None]
        return sparse.csc_array((values.ravel(), ((first + rows).ravel(), (first + columns).ravel())))

    def _base_v(self) -> Array:
        base_v = self.feeder.buses.base_v
        return base_v if base_v.any() else base_v + SOURCELESS_V

    def _winding_nodes(self) -> Array:
        """Return the pairs of nodes that are the same phase on two sides of a transformer."""
        topology, is_transformer = self.site.topology, self.feeder.devices.of_class("transformer")
        buses = topology.edge_buses[(topology.edge_device >= 0) & is_transformer[topology.edge_device]]
        pairs = self.feeder.buses.nodes[buses].swapaxes(1, 2).reshape(-1, 2)
        return pairs[(pairs != GROUND).all(axis=1)]

    def _fed_nodes(self) -> Array:
        """Return the nodes where the network continues beyond the model: at its sources, or at every end if it has none."""
        topology = self.site.topology
        ends = np.flatnonzero(np.bincount(topology.edge_buses.ravel()) == 1)
        nodes = self.feeder.buses.nodes[topology.source_buses if len(topology.source_buses) else ends].ravel()
        return nodes[nodes != GROUND]


def _scattered(scatter: float, count: int, rng: np.random.Generator) -> Array:
    return rng.lognormal(0, scatter, count) if scatter else np.ones(count)


def _flat_line_logs(spacing_m: Array, depth_m: Array) -> Array:
    """Return the inductance of each aerial mode of flat lines, in units of mu0 / 2 pi, with the modes on the last axis.

    The conductors' images lie in a plane `depth_m` below the ground. With no depth, the same numbers are the modes'
    potential coefficients.
    """
    apart_m = spacing_m[:, None, None] * np.abs(np.arange(3) - np.arange(3)[:, None])
    above_plane_m = (_HEIGHT_M + spacing_m + depth_m)[..., None, None]
    logs = np.log(np.sqrt(4 * above_plane_m**2 + apart_m**2) / apart_m.clip(_CONDUCTOR_RADIUS_M))
    return np.einsum("mi,...ij,mj->...m", _FLAT_MODES, logs, _FLAT_MODES)


def _inverter_plant_pu(harmonic: Array, frequency_hz: float) -> Array:
    """Return the admittance of a plant's transformer, collector and converters, at `harmonic` = s / omega.

    The current control acts as a resistance in series with the chokes. The current limit and the ride-through control
    take milliseconds to act, so they do not affect the waves and are not simulated.
    """
    converters_pu = _CONVERTER_REACTANCE_PU * (harmonic + _CURRENT_CONTROL_HZ / frequency_hz)
    collector_pu = 1 / (harmonic * _COLLECTOR_SUSCEPTANCE_PU + 1 / converters_pu)
    return 1 / (_PLANT_TRANSFORMER_PU.real + harmonic * _PLANT_TRANSFORMER_PU.imag + collector_pu)

"""The feeder as tables of arrays, one row per element, in SI units.

A node is one conductor at one bus. Voltage and current vectors hold one entry per node and a last one for ground, so the
index GROUND reads 0 V, and also pads the phases that an element lacks. Names are lower case. Nothing is changed in place:
a variant of a feeder comes from `dataclasses.replace`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from fltool.phases.arrays import Array, phase_letters

if TYPE_CHECKING:
    import networkx

GROUND = -1
# Lines below this (1 kV between phases) are service drops: they carry load, but are not searched.
LOWEST_PRIMARY_V = 577.0
COUPLING = "coupling"
EVERY_SHOT, FAST_SHOT, SLOW_SHOT = range(3)


@dataclass(frozen=True, eq=False)
class Named:
    """A table with one named element in each row. Every field is a column."""

    names: Array

    def __len__(self) -> int:
        return len(self.names)

    def followed_by(self, other: Self) -> Self:
        """Return this table with the rows of `other` appended."""
        names = (column.name for column in fields(self))
        return type(self)(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    @cached_property
    def index(self) -> dict[str, int]:
        """A map from each name to its first row."""
        return dict(zip(self.names[::-1].tolist(), range(len(self) - 1, -1, -1), strict=True))


Table = TypeVar("Table", bound=Named)


def table_of(kind: type[Table], rows: list[tuple[Any, ...]], blank: tuple[Any, ...]) -> Table:
    """Build a table from rows. The `blank` row gives each column its type and shape, even when there are no rows."""
    assert len(blank) == len(fields(kind))
    return kind(*(np.array(column)[1:] for column in zip(blank, *rows, strict=True)))


@dataclass(frozen=True, eq=False)
class Buses(Named):
    """The buses, with their nodes, base voltages and coordinates."""

    nodes: Array  # (buses, 3): phases A, B, C
    base_v: Array  # line to neutral; 0 where no source reaches
    xy: Array  # (buses, 2); NaN where unknown


@dataclass(frozen=True, eq=False)
class Lines(Named):
    """Lines and switches. Matrices are for the whole length, ordered A, B, C at `bus1`, and zero for a missing phase."""

    bus1: Array
    bus2: Array
    nodes1: Array  # (lines, 3)
    nodes2: Array
    z_ohm: Array  # (lines, 3, 3)
    y_shunt_s: Array  # (lines, 3, 3), half at each end
    length_m: Array  # 0 for a switch or jumper
    code: Array  # line code or geometry; may be blank
    closed: Array

    @cached_property
    def has_phase(self) -> Array:
        return self.nodes1 != GROUND

    @cached_property
    def y_series_s(self) -> Array:
        """The inverse of `z_ohm` over the phases present; zero for an open line."""
        padding = np.eye(3) * ~self.has_phase[:, None, :]
        return (np.linalg.inv(self.z_ohm + padding) - padding) * self.closed[:, None, None]

    @cached_property
    def y_end_s(self) -> Array:
        """The shunt admittance at each end."""
        return self.y_shunt_s / 2 * self.closed[:, None, None]


@dataclass(frozen=True, eq=False)
class Devices(Named):
    """Transformers, capacitors, reactors and source impedances, named with their class: 'transformer.sub'.

    A line with a neutral wire or a second circuit (the row 'l2#2' of `Lines`) also has a device 'coupling.l2'. It holds the
    part of the line's admittance that the rows of `Lines` do not. It joins no buses. Its terminals are the two ends of the
    first circuit, followed by those of the second.
    """

    nodes: Array  # (devices, ports)
    bus: Array  # (devices, ports); -1 for padding
    terminal: Array  # (devices, ports): which winding or end, from 0
    y_s: Array  # (devices, ports, ports), at the present taps
    emf_v: Array  # (devices, ports): a source's open-circuit voltage, else 0
    in_service: Array

    def of_class(self, name: str) -> Array:
        return np.char.startswith(self.names, f"{name}.")

    def links(self) -> Array:
        """Return a row (device, its first bus, another bus) for each pair of buses that a device in service joins."""
        device, port = np.nonzero((self.bus >= 0) & (self.bus != self.bus[:, :1]) & self.in_service[:, None])
        first = np.unique(device * (self.bus.max(initial=0) + 1) + self.bus[device, port], return_index=True)[1]
        return np.column_stack([device, self.bus[device, 0], self.bus[device, port]])[first]


@dataclass(frozen=True, eq=False)
class Loads(Named):
    """Loads and generators, one row per phase, named with their class. A generator draws negative power.

    Between `vmin_pu` and `vmax_pu`, power follows the voltage raised to `exponent` (real part for P, imaginary for Q).
    """

    nodes: Array  # (rows, 2): the current flows from the first to the second
    base_v: Array  # across the two nodes
    power_va: Array
    exponent: Array
    vlow_pu: Array
    vmin_pu: Array
    vmax_pu: Array
    is_generator: Array

    @cached_property
    def nominal_s(self) -> Array:
        """Each row's admittance at its rated voltage."""
        return self.power_va.conj() * (1 / self.base_v**2)

    @property
    def passive_s(self) -> Array:
        """The loads' nominal admittances, with 0 for the generators."""
        return self.nominal_s * ~self.is_generator

    def scaled(self, scale: float | Array) -> "Loads":
        """Return the loads multiplied by one factor, or by one for each row. Generators are not scaled."""
        return replace(self, power_va=self.power_va * np.where(self.is_generator, 1.0, scale))


@dataclass(frozen=True, eq=False)
class Regulators(Named):
    """Tap changers and their controls."""

    device: Array
    winding: Array  # from 0
    tap: Array
    step: Array
    limits: Array  # (regulators, 2)
    sensed_nodes: Array  # (regulators, 2)
    sensed_port: Array  # the device's port whose current is compensated for
    target_v: Array  # primary volts, like the next two
    band_v: Array
    compensation_ohm: Array
    automatic: Array


@dataclass(frozen=True, eq=False)
class CapacitorControls(Named):
    """Capacitor switching on a line's reactive power, its voltage, or both. Unused limits are infinite."""

    device: Array
    line: Array
    at_bus2: Array
    on_above_var: Array
    off_below_var: Array
    on_below_v: Array
    off_above_v: Array


@dataclass(frozen=True, eq=False)
class Protection(Named):
    """Fuses, reclosers and relays, named with their class: 'fuse.f1'. They do not affect any network solution.

    A device opens at the shortest time of its curves, plus `delay_s`. A curve is straight between its points on log-log
    axes. It does not operate below its first point and is flat beyond its last, so a definite-time element has one point.
    Unused points and curves are NaN, as are all the curves of a device whose rating is unknown.
    """

    line: Array  # the line that each device opens
    curve_a: Array  # (devices, curves, points): primary RMS, rising
    curve_s: Array
    curve_is_ground: Array  # (devices, curves): it measures the residual current, not a phase's
    curve_shot: Array  # (devices, curves): EVERY_SHOT, or the FAST_SHOT or SLOW_SHOT of a recloser that has both
    delay_s: Array


@dataclass(frozen=True, eq=False)
class Routes(Named):
    """The points that lines pass through, in order along each route. A row is named after its line."""

    xy: Array  # (points, 2), in the coordinates of the buses


@dataclass(frozen=True, eq=False)
class Spellings(Named):
    """The letter case in which the user wrote each name, for display. Rows are named with their kind: 'bus.oak sub'."""

    written: Array

    def of(self, kind: str, name: str) -> str:
        row = self.index.get(f"{kind}.{name}")
        return str(name if row is None else self.written[row])

    def of_device(self, device: str) -> str:
        """Respell a name that has its class in front: 'fuse.f1' becomes 'fuse.F1'."""
        kind, _, name = device.partition(".")
        return f"{kind}.{self.of(kind, name)}"


@dataclass(frozen=True, eq=False)
class Feeder:
    """A complete network model, with the warnings that arose while it was read."""

    name: str
    frequency_hz: float
    node_bus: Array
    buses: Buses
    lines: Lines
    devices: Devices
    loads: Loads
    regulators: Regulators
    capacitor_controls: CapacitorControls
    protection: Protection
    warnings: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()  # the files that the model depends on, including optional ones that are absent
    # The buses that each local warning concerns. A warning that is not listed concerns the whole model. One with an empty
    # list cannot affect a location.
    warning_buses: Mapping[str, list[int]] = field(default_factory=dict)
    # True if the model gives its reactances as numbers, as tables do. A script may compute them from the frequency.
    reactances_are_stated: bool = False
    spellings: Spellings = field(default_factory=lambda: table_of(Spellings, [], ("", "")))
    # The impedances that are only placeholders, each with its warning. They rule out some kinds of location.
    placeholders: Mapping[str, str] = field(default_factory=dict)
    routes: Routes = field(default_factory=lambda: table_of(Routes, [], ("", (0.0, 0.0))))

    @property
    def size(self) -> int:
        """The length of a voltage or current vector: the nodes, and ground."""
        return len(self.node_bus) + 1

    @cached_property
    def sources(self) -> Array:
        """Rows of `devices` that are voltage sources."""
        return np.flatnonzero(self.devices.emf_v.any(axis=1) & self.devices.in_service)

    @cached_property
    def faultable(self) -> Array:
        """A mask of the lines that are searched: closed lines with a length, and only primary ones if the model has any."""
        wires = self.lines.closed & (self.lines.length_m > 0)
        primary = wires & (self.buses.base_v[self.lines.bus1] > LOWEST_PRIMARY_V)
        return primary if primary.any() else wires

    def coupling_of(self, line: int) -> tuple[int | None, int]:
        """Return the device that couples a line to its neutral or a second circuit, if any, and the line's circuit from 0."""
        name = str(self.lines.names[line])
        stem, _, number = name.rpartition("#")
        if number.isdigit() and (device := self.devices.index.get(f"{COUPLING}.{stem}")) is not None:
            return device, int(number) - 1
        return self.devices.index.get(f"{COUPLING}.{name}"), 0

    def graph(self) -> "networkx.MultiGraph":
        """Return a graph of the buses, closed lines and devices in service. docs/reference/python.md lists its attributes."""
        import networkx  # it is slow to import, and only users' scripts need it

        buses, lines, graph = self.buses, self.lines, networkx.MultiGraph(name=self.name)
        names, source_buses = buses.names.tolist(), self.devices.bus[self.sources, 0]
        for bus, name in enumerate(names):
            xy = tuple(buses.xy[bus].tolist()) if np.isfinite(buses.xy[bus]).all() else None
            phases = phase_letters(buses.nodes[bus] != GROUND)
            graph.add_node(name, base_v=float(buses.base_v[bus]), phases=phases, xy=xy, source=bus in source_buses)
        for line in np.flatnonzero(lines.closed):
            ends = names[lines.bus1[line]], names[lines.bus2[line]]
            length_m, phases = float(lines.length_m[line]), phase_letters(lines.has_phase[line])
            graph.add_edge(
                *ends, f"line.{lines.names[line]}", length_m=length_m, phases=phases, code=str(lines.code[line])
            )
        for device, one, other in self.devices.links():
            graph.add_edge(names[one], names[other], str(self.devices.names[device]), length_m=0.0)
        return graph

    def with_load_scale(self, scale: float | Array) -> "Feeder":
        return replace(self, loads=self.loads.scaled(scale))

    def with_taps(self, tap: Array) -> "Feeder":
        """Return the feeder with its regulators at these taps, and their transformers' admittances rescaled to match."""
        regulators, devices = self.regulators, self.devices
        tapped = devices.terminal[regulators.device] == regulators.winding[:, None]
        turns = np.ones(devices.nodes.shape)
        np.multiply.at(turns, regulators.device, np.where(tapped, (regulators.tap / tap)[:, None], 1.0))
        y_s = devices.y_s * turns[:, :, None] * turns[:, None, :]
        return replace(self, regulators=replace(regulators, tap=tap), devices=replace(devices, y_s=y_s))

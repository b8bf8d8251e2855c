"""Lines with distributed parameters. A section is one line, or all the circuits that share its towers."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fltool.network.model import GROUND, Feeder
from fltool.phases.arrays import Array

# Derived: this many terms of the matrix exponential's series are enough for a quarter of a wavelength, or 1200 km.
_TERMS = 14


class FaultPoints(NamedTuple):
    """How points of one section depend on its ports. The last axes are (points, rows, columns)."""

    port_a: Array  # the currents into the ports, for one amp of fault current in each conductor and ports at 0 V
    by_port_v: Array  # the conductors' voltages at the point, for one volt at each port
    by_fault_ohm: Array  # the same, for one amp of fault current in each conductor


@dataclass(frozen=True, eq=False)
class Sections:
    """Sections, padded to the same number of conductors. A section's ports are its conductors at one end, then the other.

    The matrices may have a leading axis for variants of the lines.
    """

    nodes: Array  # (sections, ports)
    rows: Array  # (sections,): the model's line that is the first circuit
    z_ohm: Array  # (..., sections, conductors, conductors)
    y_s: Array
    circuits: dict[int, tuple[int, Array]]  # for each of the model's lines, its section and its conductors A, B and C

    @property
    def conductors(self) -> int:
        return self.z_ohm.shape[-1]

    @cached_property
    def _series(self) -> Array:
        """The telegrapher's equations, solved as a power series in the fraction of each section."""
        nothing = np.zeros_like(self.z_ohm)
        slope = -np.block([[nothing, self.z_ohm], [self.y_s, nothing]])
        unit = np.broadcast_to(np.eye(slope.shape[-1], dtype=complex), slope.shape)
        return np.array(list(accumulate(range(1, _TERMS), lambda term, k: term @ slope / k, initial=unit)))

    @cached_property
    def port_s(self) -> Array:
        """Each section's admittance matrix among its ports."""
        a, b, c, d = _blocks(self._series.sum(axis=0))
        inverse = np.linalg.inv(b)
        return np.block([[-inverse @ a, inverse], [d @ inverse @ a - c, -d @ inverse]])

    def fault_points(self, section: int, fractions: Array) -> FaultPoints:
        series = self._series[..., section, :, :]
        powers = np.concatenate([fractions, 1 - fractions])[:, None] ** np.arange(_TERMS)
        before, beyond = np.split(np.moveaxis(np.tensordot(powers, series, 1), 0, -3), 2, axis=-3)
        (a_before, b_before, _, _), (_, b_beyond, _, d_beyond) = _blocks(before), _blocks(beyond)
        a, b, _, d = _blocks(series.sum(axis=0)[..., None, :, :])
        inverse = np.linalg.inv(b)
        near_a = inverse @ b_beyond
        return FaultPoints(
            port_a=np.concatenate([near_a, d_beyond - d @ near_a], axis=-2),
            by_port_v=np.concatenate([a_before - b_before @ inverse @ a, b_before @ inverse], axis=-1),
            by_fault_ohm=b_before @ near_a,
        )

    def ports_of(self, line: int, at_bus2: bool) -> Array:
        """Return the ports of a line's three phases at one end, numbered through all the sections."""
        section, conductors = self.circuits[line]
        return (2 * section + at_bus2) * self.conductors + conductors

    def parallel_to(self, line: int) -> list[int]:
        """Return the other circuits on a line's towers."""
        return [
            other
            for other, (section, _) in self.circuits.items()
            if section == self.circuits[line][0] and other != line
        ]


def _blocks(matrix: Array) -> tuple[Array, Array, Array, Array]:
    """Split a transmission matrix into its parts A, B, C and D."""
    half = matrix.shape[-1] // 2
    return matrix[..., :half, :half], matrix[..., :half, half:], matrix[..., half:, :half], matrix[..., half:, half:]


def sections_of(feeder: Feeder, rows: Array) -> Sections:
    """Return the sections that hold these three-phase lines."""
    on_same_towers: dict[tuple[int | None, int], list[int]] = {}
    for row in rows.tolist():
        device, _ = feeder.coupling_of(row)
        on_same_towers.setdefault((device, row if device is None else -1), []).append(row)
    found = [_section(feeder, device, own) for (device, _), own in on_same_towers.items()]
    count = max(len(z_ohm) for _, z_ohm, _, _ in found)
    nodes = np.full((len(found), 2, count), GROUND)
    # A conductor that only pads the section runs from ground to ground, and is coupled to nothing.
    z_ohm, y_s = (
        np.tile(np.eye(count, dtype=complex), (len(found), 1, 1)),
        np.zeros((len(found), count, count), complex),
    )
    circuits: dict[int, tuple[int, Array]] = {}
    for section, (own_nodes, own_ohm, own_s, conductors) in enumerate(found):
        own = slice(len(own_ohm))
        nodes[section, :, own], z_ohm[section, own, own], y_s[section, own, own] = own_nodes, own_ohm, own_s
        circuits |= {row: (section, each) for row, each in conductors.items()}
    first_rows = np.array([own[0] for own in on_same_towers.values()])
    return Sections(nodes.reshape(len(found), -1), first_rows, z_ohm, y_s, circuits)


def _section(feeder: Feeder, device: int | None, rows: list[int]) -> tuple[Array, Array, Array, dict[int, Array]]:
    """Return the nodes at both ends, the series impedance, the shunt admittance and each circuit's conductors."""
    lines, devices = feeder.lines, feeder.devices
    if device is None:
        (row,) = rows
        return (
            np.array([lines.nodes1[row], lines.nodes2[row]]),
            lines.z_ohm[row],
            lines.y_shunt_s[row],
            {row: np.arange(3)},
        )
    # The coupling holds what the circuits' own rows lack of the whole line's admittance, so they are added back.
    ports = 1 + np.flatnonzero((devices.nodes[device] != GROUND) | devices.y_s[device].any(axis=0))[-1]
    count, conductors = (ports + 1) // 2, {}
    nodes, y_s = devices.nodes[device, : 2 * count].reshape(2, count), devices.y_s[device, : 2 * count, : 2 * count]
    series_s, end_s = -y_s[:count, count:], y_s[:count, :count] + y_s[:count, count:]
    for row in rows:
        is_own = devices.terminal[device, :count] == 2 * feeder.coupling_of(row)[1]
        conductors[row] = own = ((nodes[0] == lines.nodes1[row, :, None]) & is_own).argmax(axis=1)
        series_s[np.ix_(own, own)] += lines.y_series_s[row]
        end_s[np.ix_(own, own)] += lines.y_end_s[row]
    return nodes, np.linalg.inv(series_s), 2 * end_s, conductors

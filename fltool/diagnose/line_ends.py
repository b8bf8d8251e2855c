"""Model line sections in series with distributed parameters, and pair the recorders at their ends.

A state is six phasors: three voltages, then the three currents that flow onwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from fltool.network.model import GROUND, Feeder
from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import fault_type, type_of_fault_current
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Recorder, Site

# Derived: this many terms of the matrix exponential's series are enough for a quarter of a wavelength, or 1200 km.
_TERMS = 14

# Engineering judgement, not fitted. These are tolerances for CT errors and charging current, as shares of the current
# at an end.
_THROUGH_SHARE = 0.2  # for the superimposed currents of a through fault
_BALANCED_SHARE = 0.3  # for the pre-fault currents, in the check for reversed CTs


@dataclass(frozen=True, eq=False)
class Chain:
    """Line sections in series, in order from one end. The matrices may have leading axes for variants of the line."""

    rows: Array  # each section's index in the model's lines
    forward: Array  # whether each is entered at its bus1
    z_ohm: Array  # (..., sections, 3, 3)
    y_s: Array
    far_bus: int
    reactor_s: Array  # (sections, 3, 3): the shunt reactors at each section's start

    def section(self, line: Array, fraction: Array) -> tuple[Array, Array]:
        """Convert points on the model's lines to a section, and the share of that section from the chain's start."""
        section = (line[:, None] == self.rows).argmax(axis=1)
        return section, np.where(self.forward[section], fraction, 1 - fraction)

    def from_start(self, section: Array, share: Array) -> Array:
        """Return the matrices that turn the state at the start into the state at each point, on an unfaulted line.

        The shape is (..., points, 6, 6).
        """
        powers = share[:, None] ** np.arange(_TERMS)
        return np.einsum("pk,k...pij->...pij", powers, self._series[..., section, :, :])

    def from_end(self, section: Array, share: Array) -> Array:
        """Do as `from_start` does, from the far end and with currents that flow towards the start."""
        return self._reversed.from_start(len(self.rows) - 1 - section, 1 - share)

    @cached_property
    def whole(self) -> Array:
        """The transmission (ABCD) matrix of the whole chain."""
        return self.from_start(np.array([len(self.rows) - 1]), np.ones(1))[..., 0, :, :]

    @cached_property
    def _reversed(self) -> "Chain":
        reactor_s = np.roll(self.reactor_s[::-1], 1, axis=0)
        return replace(self, z_ohm=self.z_ohm[..., ::-1, :, :], y_s=self.y_s[..., ::-1, :, :], reactor_s=reactor_s)

    @cached_property
    def _series(self) -> Array:
        """The telegrapher's equations solved as a power series in each section's share, from the chain's start."""
        nothing = np.zeros_like(self.z_ohm)
        slope = -np.block([[nothing, self.z_ohm], [self.y_s, nothing]])
        unit = np.broadcast_to(np.eye(6, dtype=complex), slope.shape)
        terms = np.array(list(accumulate(range(1, _TERMS), lambda term, k: term @ slope / k, initial=unit)))
        across = np.moveaxis(terms.sum(axis=0), -3, 0)
        past_reactors = np.tile(np.eye(6, dtype=complex), (len(self.rows), 1, 1))
        past_reactors[:, CURRENTS, VOLTAGES] = -self.reactor_s
        onward = (reactors @ section for reactors, section in zip(past_reactors[1:], across[:-1], strict=True))
        entries = accumulate(onward, lambda so_far, section: section @ so_far, initial=unit[..., 0, :, :])
        return terms @ np.stack(list(entries), axis=-3)


@dataclass(frozen=True, eq=False)
class End:
    """The recorder at one end of a chain, with its phasors."""

    recorder: Recorder
    phasors: Phasors


@dataclass(frozen=True, eq=False)
class Ends:
    """A chain with a recorder at its start, and perhaps one at its far end.

    The far end's phasors are rotated onto the near end's time base.
    """

    chain: Chain
    near: End
    far: End | None = None
    clock_error_rad: float = 0.0  # the angle by which the far end's phasors were rotated

    @property
    def listed_as_synchronized(self) -> bool:
        return self.far is not None and self.near.recorder.synchronized and self.far.recorder.synchronized

    @property
    def synchronized(self) -> bool:
        """Whether both recorders are listed as synchronized, and the pre-fault voltage angles confirm it."""
        return self.listed_as_synchronized and abs(self.clock_error_rad) < np.radians(2)

    @property
    def notes(self) -> tuple[Note, ...]:
        if self.far is None or self.synchronized == self.listed_as_synchronized:
            return ()
        return (Note("angles_not_synchronized", self.far.recorder.name),)

    def covers(self, site: Site) -> bool:
        """Return whether the chain includes every line that is to be searched."""
        return bool(np.isin(np.flatnonzero(site.feeder.faultable), self.chain.rows).all())

    def currents_a(self, near: Array, far: Array) -> tuple[Array, Array]:
        """Return the current that each end sends into the far bus. On an unfaulted line the two cancel."""
        return (self.chain.whole @ near)[CURRENTS], far[CURRENTS]

    @cached_property
    def fault_type(self) -> str | None:
        """The fault type. With both ends it is found from the total fault current, since a weak end can mislead."""
        if self.far is None:
            return fault_type(self.near.phasors)
        fault_a = np.add(*self.currents_a(self.near.phasors.change, self.far.phasors.change))
        return type_of_fault_current(fault_a)

    @property
    def passes_through(self) -> bool:
        """Whether the change in current that entered at one end left at the other."""
        if self.far is None:
            return False
        sent_a, met_a = self.currents_a(self.near.phasors.change, self.far.phasors.change)
        return bool(np.abs(sent_a + met_a).max() < _THROUGH_SHARE * np.abs([sent_a, met_a]).max())

    @property
    def reversed_currents(self) -> bool:
        """Whether the load before the fault seems to enter, or leave, at both ends."""
        if self.far is None:
            return False
        sent_a, met_a = self.currents_a(self.near.phasors.before, self.far.phasors.before)
        above_noise = np.abs(met_a).min() > 10 * self.far.phasors.noise[CURRENTS].max()
        return bool(above_noise and (np.abs(sent_a - met_a) < _BALANCED_SHARE * np.abs(met_a)).all())


def find_ends(site: Site, measured: Sequence[tuple[Recorder, Phasors]]) -> Ends | None:
    """Find a chain ahead of a recorder that has three voltages and three line currents.

    A chain that covers all the searched lines is preferred, then one that is measured at both ends.
    """
    ends = [
        End(recorder, phasors)
        for recorder, phasors in measured
        if recorder.line is not None and phasors.has(VOLTAGES) and phasors.has(CURRENTS)
    ]
    found = [_joined(chain, near, ends) for near in ends if (chain := chain_ahead(site, near.recorder)) is not None]
    return max(found, key=lambda ends: (ends.covers(site), ends.far is not None), default=None)


def _joined(chain: Chain, near: End, others: list[End]) -> Ends:
    """Pair the near end with a recorder at the chain's far end, if there is one, and align them by pre-fault voltage."""
    for far in others:
        if (far.recorder.bus, far.recorder.line) == (chain.far_bus, chain.rows[-1]):
            expected_v = (chain.whole @ near.phasors.before)[VOLTAGES]
            angle_rad = float(np.angle(np.vdot(far.phasors.before[VOLTAGES], expected_v)))
            return Ends(chain, near, End(far.recorder, far.phasors.scaled(np.exp(1j * angle_rad))), angle_rad)
    return Ends(chain, near)


def chain_ahead(site: Site, start: Recorder) -> Chain | None:
    """Follow three-phase line from a recorder up to the first branch, load or device other than a shunt reactor."""
    feeder, lines = site.feeder, site.feeder.lines
    tapped = np.zeros(len(feeder.buses) + 1, bool)
    is_reactor = _shunt_reactors(feeder)
    tapped[feeder.devices.bus[feeder.devices.in_service & ~is_reactor]] = True
    tapped[feeder.node_bus[feeder.loads.nodes[:, 0]]] = True
    rows: list[int] = []
    forward: list[bool] = []
    bus, onward, reactor_s = start.bus, [start.line], [np.zeros((3, 3), complex)]
    while len(onward) == 1 and (row := onward[0]) is not None and row not in rows and lines.has_phase[row].all():
        rows.append(row)
        forward.append(lines.bus1[row] == bus)
        bus = int(lines.bus1[row] + lines.bus2[row] - bus)
        touching = np.flatnonzero(lines.closed & ((lines.bus1 == bus) | (lines.bus2 == bus)))
        reactor_s.append(_admittance_s(feeder, is_reactor, bus))
        is_terminal = reactor_s[-1].any() and any((other.bus, other.line) == (bus, row) for other in site.recorders)
        onward = [] if tapped[bus] or is_terminal else touching[touching != row].tolist()
    if bus == start.bus:  # a ring, or out along one circuit of a double line and back along the other
        facing = [
            k
            for k, row in enumerate(rows)
            if any(each.line == row and (each.bus == lines.bus2[row]) == forward[k] for each in site.recorders)
        ]
        if not facing or facing[0] == len(rows) - 1:
            return None
        rows, forward, reactor_s = rows[: facing[0] + 1], forward[: facing[0] + 1], reactor_s[: facing[0] + 2]
        bus = int(lines.bus2[rows[-1]] if forward[-1] else lines.bus1[rows[-1]])
    if not feeder.faultable[rows].any():
        return None
    return Chain(
        np.array(rows), np.array(forward), lines.z_ohm[rows], lines.y_shunt_s[rows], bus, np.array(reactor_s[:-1])
    )


def _shunt_reactors(feeder: Feeder) -> Array:
    """Return a mask of the devices that are reactors from one bus's phases to ground."""
    devices = feeder.devices
    chosen = devices.of_class("reactor") & devices.in_service
    phases = feeder.buses.nodes[devices.bus[chosen, 0]]
    nodes = devices.nodes[chosen]
    chosen[chosen] = ((nodes[:, :, None] == phases[:, None]).any(axis=2) | (nodes == GROUND)).all(axis=1)
    return chosen


def _admittance_s(feeder: Feeder, chosen: Array, bus: int) -> Array:
    """Return the 3 by 3 admittance matrix of the chosen devices at a bus."""
    here = chosen & (feeder.devices.bus[:, 0] == bus)
    on_phase = feeder.devices.nodes[here][:, :, None] == feeder.buses.nodes[bus]
    return np.sum(on_phase.mT @ feeder.devices.y_s[here] @ on_phase, axis=0)

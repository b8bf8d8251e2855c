"""Build the pre-fault state of the feeder, with loads scaled to the substation's record and generators as measured."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fltool.locators.prefault import Prefault, fit_prefault, injects, modelled
from fltool.locators.radial.ladder import Ladder
from fltool.locators.radial.tree import Tree, tree_of
from fltool.measure.event import Event
from fltool.network.loadflow import Flow, across, iterate, load_currents_a, open_circuit_v
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Recorder, Site

# A numerical choice, not fitted to data.
_MOST_ROUNDS = 8
_TOLERANCE = 1e-5  # the scaling has converged when no load factor changes by more than this

# Engineering judgement, not fitted to data.
# A phase's load factor may differ from the common one by this share. A larger mismatch has some other cause.
_MOST_CORRECTION = 0.6
# A combination of corrections is ignored if its effect on the substation's current is below this share of the strongest
# combination's. The record can't determine it.
_WEAKEST_PATTERN = 0.05


@dataclass(frozen=True, eq=False)
class LoadedFeeder:
    """A radial feeder in its pre-fault state, with the event's phasors rotated to the model's angle reference."""

    prefault: Prefault
    ladder: Ladder
    fault_type: str  # ABCG is treated as ABC
    unmodelled_a: Array  # the pre-fault current at the substation that the model's loads do not account for

    @property
    def tree(self) -> Tree:
        return self.ladder.tree

    @property
    def substation(self) -> Phasors:
        return self.prefault.measured[0][1]

    @property
    def substation_v(self) -> Array:
        return self.substation.during[VOLTAGES]

    @property
    def substation_a(self) -> Array:
        """The substation's currents during the fault, minus those of the unmodelled load.

        That load is treated as a constant impedance at the substation.
        """
        return (
            self.substation.during[CURRENTS] - self.unmodelled_a * self.substation_v / self.substation.before[VOLTAGES]
        )

    @property
    def unsynchronized_generators(self) -> list[tuple[Recorder, Phasors]]:
        """The generators whose records are not synchronized, but have voltages from which to recover the angle."""
        return [
            (recorder, phasors)
            for (recorder, phasors), on_clock in zip(self.prefault.measured, self.prefault.on_clock, strict=True)
            if injects(recorder, phasors) and not on_clock and np.isfinite(phasors.during[VOLTAGES]).any()
        ]


def loaded_feeder(site: Site, event: Event) -> LoadedFeeder:
    prefault = fit_prefault(site, event.measured)
    ladder = Ladder(tree_of(site, event.reference.recorder), prefault.feeder)
    flow, unmodelled_a = _compensated(prefault, ladder)
    # A three-phase fault has so little ground current that a record can't reliably distinguish ABCG from ABC.
    fault_type = "ABC" if event.fault_type == "ABCG" else str(event.fault_type)
    return LoadedFeeder(replace(prefault, flow=flow), ladder, fault_type, unmodelled_a)


def _compensated(prefault: Prefault, ladder: Ladder) -> tuple[Flow, Array]:
    """Scale each phase's loads until they and the losses match the complex power measured at the substation.

    This applies equations (6.11) to (6.17) of Lotfifard (2011) phase by phase. Each round runs a load flow to update
    the losses. Return the last load flow, and the substation current that it still does not account for.
    """
    flow, loads = prefault.flow, prefault.feeder.loads
    substation, phasors = prefault.measured[0]
    scalable = ~loads.is_generator & (ladder.node_bus[loads.nodes[:, 0]] != substation.bus)
    # (loads, 3): the substation's phase currents per amp of each load. They set the load's share of each correction.
    at_substation = across(loads, ladder.voltage_gain) * scalable[:, None]
    share = np.abs(at_substation) / np.abs(at_substation).sum(axis=1, keepdims=True).clip(1e-9)
    correction = np.zeros(3, complex)

    def left_over_a() -> Array:
        return phasors.before[CURRENTS] - modelled(flow.feeder, substation, flow.voltage_v)[CURRENTS]

    for _ in range(_MOST_ROUNDS):
        drawn_a = load_currents_a(loads, flow.voltage_v)
        per_correction_a = (at_substation.T * drawn_a) @ share
        step = np.linalg.lstsq(per_correction_a, left_over_a(), rcond=_WEAKEST_PATTERN)[0]
        if np.abs(step).max() < _TOLERANCE:
            break
        correction += step
        correction /= np.maximum(1, np.abs(correction) / _MOST_CORRECTION)
        feeder = prefault.feeder.with_load_scale(1 + share @ correction.conj())
        voltage_v, converged = iterate(partial(open_circuit_v, feeder, flow.circuit, flow.drive), flow.voltage_v)
        flow = replace(flow, feeder=feeder, voltage_v=voltage_v, converged=converged)
    return flow, left_over_a()

"""Try every section in every condition of the network, and keep the trials that may explain the records."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fltool.locators.line import errors
from fltool.locators.line.clocks import clock_errors_rad, with_clocks_aligned
from fltool.locators.line.conditions import Condition, as_modelled, conditions_of
from fltool.locators.line.equations import Equations, FaultedWires
from fltool.locators.line.network import CutNetwork, measurements_of
from fltool.locators.line.readings import BEFORE, DURING, SIGNALS, readings_of
from fltool.locators.line.trial import NUDGE, Linearised, Problem, Trial
from fltool.locators.loop import measuring_loop
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.measure.event import Event
from fltool.phases.arrays import BALANCED, Array
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS
from fltool.settings import Settings
from fltool.signals.classification.fault_type import type_of_fault_current
from fltool.site import Site

# Engineering judgement, not fitted.
_BETWEEN_CIRCUITS = 0.1  # the odds that a fault of two phases has one on each circuit, against both on this one
_THROUGH_SHARE = 0.2  # of the largest change of current: CT errors and charging can leave this much in a through fault
_TRANSDUCER_ERROR = 0.01  # of each reading, in the weights with which the unknown currents are fitted
# Numerical choices, not fitted.
_NEGLIGIBLE = 12.0  # a trial whose log density is this far below the best is dropped
_YIELDING = 30.0  # an error this many times larger makes a reading give way to the others


class Fit:
    """One event on a cut network."""

    def __init__(self, site: Site, network: CutNetwork, event: Event, settings: Settings) -> None:
        self.network, self.event, systematic = network, event, systematic_errors_of(site)
        self.sections = errors.calibrated(network.sections, systematic)
        recorded = readings_of(network, measurements_of(event), systematic)
        self._usual = Equations(network, recorded, as_modelled(network, recorded), self.sections)
        self.readings, self.unsynchronized = with_clocks_aligned(recorded, self._usual.without_fault())
        readings, clocks_rad = self.readings, clock_errors_rad(recorded.recorders, self.unsynchronized)
        classes, effects = errors.reading_errors(network, readings, clocks_rad, settings)
        values = readings.values[readings.is_known]
        # Errors that move several readings together would make each look poor, so they are left out of these weights.
        is_own = (np.count_nonzero(effects, axis=1) == 1) & (classes != errors.TRANSDUCER)
        sd = np.hypot(np.linalg.norm(effects[is_own], axis=0), _TRANSDUCER_ERROR * np.abs(values))
        variants = errors.line_variants(network.sections, systematic, settings)
        # It is the currents' leaks that act through the lines' inductance. The voltages' have further terms, so they yield.
        is_voltage = np.broadcast_to(np.arange(SIGNALS) < 3, readings.values.shape)[readings.is_known]
        leaks, leak_sd = readings.leaks[readings.is_known], sd * np.where(is_voltage, _YIELDING, 1)
        self.problem = Problem(values, sd, leaks, leak_sd, classes, effects, variants, systematic, settings)

    @cached_property
    def _free_fault_a(self) -> Array | None:
        """The current of each phase into a fault of any type, if several ends show it."""
        if len(self.network.recorded) < 2 or self.network.unknown:
            return None
        found = []
        for section in dict.fromkeys(self.sections.circuits[row][0] for row in self.network.searched.tolist()):
            circuits = [
                own for row, (at, own) in self.sections.circuits.items() if at == section and self._is_measured(row)
            ]
            conductors = np.concatenate(circuits or [self.sections.circuits[int(self.sections.rows[section])][1]])
            wires = FaultedWires(0, section, conductors, np.arange(len(conductors)) % 3)
            solution = Trial(self.problem, self._usual, None, wires, *np.eye(len(conductors))[[0, 0]]).on_grid
            chi2 = np.sum(np.abs(solution.left) ** 2, axis=1)
            fault_a = solution.model.fault_a[0] @ solution.unknowns[chi2.argmin()]
            found.append((chi2.min(), (fault_a[DURING] - fault_a[BEFORE])[conductors].reshape(-1, 3).sum(axis=0)))
        return min(found, key=lambda each: each[0])[1]

    def _is_measured(self, line: int) -> bool:
        return any(found[0] == line for found in map(self.network.circuit_at, self.readings.recorders) if found)

    @cached_property
    def _passes_through(self) -> bool:
        fault_a = self._free_fault_a
        return fault_a is not None and bool(
            np.abs(fault_a).max() < _THROUGH_SHARE * np.abs(self.readings.change[:, CURRENTS]).max()
        )

    @property
    def is_through_fault(self) -> bool:
        """Whether the current that entered at some terminals left at the others, on every circuit."""
        has_every_circuit = all(
            self._is_measured(other) for row in self.network.rows.tolist() for other in self.sections.parallel_to(row)
        )
        return has_every_circuit and not self.network.sources and self._passes_through

    @cached_property
    def fault_type(self) -> str | None:
        """With several ends it is found from the total fault current, since a weak end can mislead."""
        pole = self.event.timeline.pole_open_before_fault
        if len(pole) == 1 and pole in (self.event.fault_type or "") and not self.event.diagnosis.is_declared:
            return f"{pole}G"  # the other phases stayed live through the dead time, so their current is load
        if self._free_fault_a is None or self._passes_through or self.event.diagnosis.is_declared:
            return self.event.fault_type
        return type_of_fault_current(self._free_fault_a)

    @cached_property
    def conditions(self) -> list[Condition]:
        assert self.fault_type is not None
        return conditions_of(self.network, self.readings, self.fault_type, self._loads_s())

    def _loads_s(self) -> dict[int, complex]:
        """Return the admittance of the load that left each unrecorded terminal before the fault."""
        usual, count = self._usual, self.readings.is_known[BEFORE].sum()
        sd = self.problem.sd[:count]
        unknowns = np.linalg.lstsq(
            usual.without_fault()[:count] / sd[:, None], self.problem.values[:count] / sd, rcond=1e-8
        )[0]
        node_v, injected_a, loads_s = usual.terminal_v[BEFORE] @ unknowns, usual.injections_a[BEFORE] @ unknowns, {}
        for bus, behind_s in usual.condition.behind_s.items():
            nodes = self.network.nodes_at(bus)
            loads_s[bus] = complex(
                np.vdot(BALANCED, behind_s @ node_v[nodes] - injected_a[nodes]) / np.vdot(BALANCED, node_v[nodes])
            )
        return loads_s

    def _faulted_wires(self, line: int, phases: Array) -> Iterator[FaultedWires]:
        section, own = self.sections.circuits[line]
        yield FaultedWires(line, section, own[phases], phases)
        for other in self.sections.parallel_to(line) if len(phases) == 2 else ():
            theirs = self.sections.circuits[other][1]
            yield FaultedWires(line, section, np.array([own[phases[0]], theirs[phases[1]]]), phases, _BETWEEN_CIRCUITS)

    def trials(self, lines: Array) -> Iterator[Trial]:
        assert self.fault_type is not None
        phases, sections = np.array(faulted_phases(self.fault_type)), self.sections
        by_volts, by_amps = measuring_loop(self.fault_type)
        if len(phases) == 3:  # the positive sequence averages the three loops, and so their errors
            by_volts, by_amps = BALANCED.conj() / np.sqrt(3), BALANCED.conj() / np.sqrt(3) / 2
        faster = replace(
            sections, z_ohm=sections.z_ohm + NUDGE * sections.z_ohm.imag, y_s=sections.y_s + NUDGE * sections.y_s.imag
        )
        for condition in self.conditions:
            equations = Equations(self.network, self.readings, condition, sections)
            at_faster = (
                Equations(self.network, self.readings, condition, faster, equations)
                if self.problem.leaks.any()
                else None
            )
            for wires in (each for line in lines.tolist() for each in self._faulted_wires(line, phases)):
                yield Trial(self.problem, equations, at_faster, wires, by_volts[phases], by_amps[phases])

    def plausible_trials(self) -> list[Linearised]:
        first = [trial.first_estimate() for trial in self.trials(self.network.searched)]
        fractions, chi2, log_weights = np.array([each.best_point() for each in first]).T
        # If nothing fits well, the errors are larger than usual, and the differences between the trials mean less.
        log_density = log_weights - chi2 / 2 / max(1, chi2.min() / first[0].freedom)
        kept = np.flatnonzero(log_density > log_density.max() - _NEGLIGIBLE)
        return [Linearised(first[k].trial, float(fractions[k])).with_gross_errors() for k in kept]

"""Iterate the fault's current and its distance within a section. `dlf`, `sweep`, `das` and `sag` share this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fltool.locators.radial.equations import divided, reactive_fraction, resistances_ohm
from fltool.locators.radial.flows import Flows, Sending
from fltool.locators.radial.loading import LoadedFeeder
from fltool.phases.arrays import Array

# The first three are shares of a section's length. A numerical choice, not fitted to data.
_TOLERANCE = 1e-4  # the iteration has converged when a step is smaller than this
_LEAST_SECANT_STEP = 1e-3  # over a smaller step, the load flows' own tolerance would corrupt the slope
_ACCEPTABLE_GAP = 1e-2  # between the assumed and the calculated fraction, if the iterations run out
_MOST_ITERATIONS = 12


@dataclass(frozen=True)
class Scheme:
    """The options in which the methods' iterations differ."""

    equation: Callable[[str, Sending, Array], Array] = reactive_fraction  # gives the fraction from the fault current
    pi_line: bool = False  # whether the faulted section's own capacitance is in that equation
    recover_angles: bool = False  # whether the load flow sets the angles of unsynchronized generators


@dataclass(frozen=True, eq=False)
class Trial:
    """The result of iterating one section.

    The phasors are those at the fault. If the fault falls outside the section, they are those at the nearer end.
    """

    line: int
    fraction: float  # from the source end; outside 0 to 1 if the fault is not in this section
    converged: bool
    sending: Sending
    fault_v: Array
    fault_a: Array
    substation_fault_a: Array  # `fault_a` referred to the substation, including phases that the section lacks
    ohms: Array  # the fault's phase resistance and ground resistance


def iterated(loaded: LoadedFeeder, lines: Array, start: Array, scheme: Scheme) -> list[Trial]:
    """Iterate all of `lines` together, from the fractions `start`, and return a trial for each.

    An assumed fraction gives the fault current, and that current gives a new fraction. These are steps 5 to 12 of
    Arsoniadis and Nikolaidis (2024, section III-C), and equations (A.4) to (A.9) of Lotfifard (2011). Plain
    substitution oscillates if the load is large compared with the fault current, so the secant method is used. Its
    first slope is measured, because a high fault resistance reverses the sign that substitution assumes.
    """
    flows = Flows(loaded, lines, scheme.pi_line, scheme.recover_angles)
    assumed = start.clip(0, 1)
    last_assumed = 1 - assumed.round()  # the section's end that is further from the start
    last_gap = scheme.equation(loaded.fault_type, flows.sending, flows.fault_a(last_assumed)[0]) - last_assumed
    slope = np.zeros(len(lines))
    for _ in range(_MOST_ITERATIONS):
        fault_a, substation_fault_a = flows.fault_a(assumed)
        gap = scheme.equation(loaded.fault_type, flows.sending, fault_a) - assumed
        step = assumed - last_assumed
        slope = np.where(np.abs(step) > _LEAST_SECANT_STEP, divided(gap - last_gap, step), slope)
        fraction = assumed - divided(gap, slope)
        has_settled = np.abs(fraction.clip(0, 1) - assumed) < _TOLERANCE
        if has_settled.all():
            break
        last_assumed, last_gap = assumed, gap
        assumed = fraction.clip(0, 1)
    fault_v = flows.sending.fault_v(assumed)
    ohms = resistances_ohm(loaded.fault_type, fault_v, fault_a)
    converged = flows.converged & (has_settled | (np.abs(gap) < _ACCEPTABLE_GAP))
    return [
        Trial(
            line=int(line),
            fraction=float(fraction[case]),
            converged=bool(converged[case]),
            sending=flows.sending.of_case(case),
            fault_v=fault_v[case],
            fault_a=fault_a[case],
            substation_fault_a=substation_fault_a[case],
            ohms=ohms[case],
        )
        for case, line in enumerate(lines)
    ]

"""`min-reactance`: the method FLA1 of Hamdouche et al. (2022). See docs/methods/published.md."""

from dataclasses import replace

import numpy as np

from fltool.locators.finding import Finding, undetermined
from fltool.locators.radial.equations import divided, resistances_ohm
from fltool.locators.radial.loading import LoadedFeeder, loaded_feeder
from fltool.locators.radial.requirements import generators_ahead, substation_phasors
from fltool.locators.radial.sections import sections_for
from fltool.locators.radial.solutions import UNRANKED, Solution, finding_from
from fltool.locators.radial.subsystems import NONE_INDICATED, mono_lateral_subsystems
from fltool.measure.event import Event
from fltool.notes import in_own_words
from fltool.phases.arrays import Array, apply
from fltool.phases.faults import relay_loop, reported_ohm
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.settings import Settings
from fltool.site import Site

# The trial points along each line. The zero between two of them is interpolated. A numerical choice, not fitted
# to data.
_STEPS = np.linspace(0, 1, 21)
# A load current above this share of the superimposed current gets a warning, since the load's position then matters.
# Engineering judgement, not fitted to data.
_HEAVY_LOAD = 0.25

obstacle = substation_phasors


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    loaded = loaded_feeder(site, event)
    sections = sections_for(loaded)
    searched = np.zeros(len(site.feeder.lines), bool)
    searched[sections.line] = True if event.indicated is None else event.indicated[sections.line]
    if len(sections) and not searched.any():
        return undetermined(NONE_INDICATED)
    solutions = [
        _least_reactance(loaded, run[searched[run]], last_line=run[-1])
        for run in mono_lateral_subsystems(site, event.reference.recorder)
        if searched[run].any()
    ]
    # The sort is stable, so of several solutions the trunk's comes first.
    finding = finding_from(loaded, event, sections, sorted(solutions, key=lambda solution: solution.miss_ohm), UNRANKED)
    return replace(finding, notes=(*finding.notes, *in_own_words("published_method_limit", _caveats(loaded))))


def _caveats(loaded: LoadedFeeder) -> list[str]:
    caveats = []
    loop = relay_loop(loaded.fault_type)
    if generators_ahead(loaded.tree):
        caveats.append(
            "min-reactance ignores the generators' fault current, so the distance may be far off; use dlf or wls"
        )
    if abs(loop @ loaded.substation.before[CURRENTS]) > _HEAVY_LOAD * abs(loop @ loaded.substation.change[CURRENTS]):
        caveats.append(
            "the load is large compared with the fault current, and min-reactance lumps it all at the far end, so the "
            "distance may be far off; use sweep, which models each load at its own bus"
        )
    return caveats


def _least_reactance(loaded: LoadedFeeder, lines: Array, last_line: int) -> Solution:
    """Find the point on `lines` at which the fault's reactance is nearest to zero.

    The lines belong to one subsystem. All the load is lumped at the far end of its `last_line`.
    """
    ladder, tree = loaded.ladder, loaded.tree
    whole_ohm = ladder.to_bus_ohm[tree.far[last_line]]
    start_ohm = ladder.to_bus_ohm[tree.near[lines]]
    own_ohm = ladder.referred_ohm[tree.far[lines]]
    at_steps_ohm = start_ohm[:, None] + _STEPS[:, None, None] * own_ohm[:, None]
    fault_v, fault_a = _at_fault(loaded, at_steps_ohm, whole_ohm)
    loop = relay_loop(loaded.fault_type)
    best, fraction, miss_ohm = _nearest_to_zero(divided(fault_v @ loop, fault_a @ loop).imag)

    fault_v, fault_a = _at_fault(loaded, start_ohm[[best]] + fraction * own_ohm[[best]], whole_ohm)
    (referred_ohms,) = resistances_ohm(loaded.fault_type, fault_v, fault_a)
    ohms = referred_ohms * ladder.turns_ratio(tree.far[lines[best]]) ** 2
    return Solution(int(lines[best]), fraction, float(reported_ohm(loaded.fault_type, *ohms)), miss_ohm)


def _nearest_to_zero(reactance_ohm: Array) -> tuple[int, float, float]:
    """Return the line, the fraction and the magnitude at which `reactance_ohm` (lines, steps) is nearest to zero.

    A zero between two steps is interpolated.
    """
    here_ohm, next_ohm = reactance_ohm[:, :-1], reactance_ohm[:, 1:]
    crosses_zero = here_ohm * next_ohm <= 0
    left_ohm = np.where(crosses_zero, 0, np.minimum(np.abs(here_ohm), np.abs(next_ohm)))
    within_step = divided(here_ohm, here_ohm - next_ohm).clip(0, 1)
    line, step = np.unravel_index(left_ohm.argmin(), left_ohm.shape)
    fraction = (step + within_step[line, step]) * _STEPS[1]
    return int(line), float(fraction), float(left_ohm[line, step])


def _at_fault(loaded: LoadedFeeder, to_fault_ohm: Array, whole_ohm: Array) -> tuple[Array, Array]:
    """Return the fault's voltage and current, by equations (1) and (3) to (5).

        V_f = V - Z_m I
        I_f = I - inverse(Z_L - Z_m + Z_C) V_f

    Z_m is `to_fault_ohm`, Z_L is `whole_ohm`, and Z_C is the pre-fault load, lumped at the far end.
    """
    before, during = loaded.substation.before, loaded.substation.during
    # The load is held as an admittance, so that a phase with no load needs no special case.
    load_s = np.diag(divided(before[CURRENTS], before[VOLTAGES] - whole_ohm @ before[CURRENTS]))
    fault_v = during[VOLTAGES] - to_fault_ohm @ during[CURRENTS]
    onward_s = np.linalg.inv(np.eye(3) + load_s @ (whole_ohm - to_fault_ohm)) @ load_s
    return fault_v, during[CURRENTS] - apply(onward_s, fault_v)

"""`current-ratio`: the heuristic FLA2 of Hamdouche et al. (2022). See docs/methods/published.md."""

import numpy as np

from fltool.locators.finding import Finding, undetermined
from fltool.locators.radial.equations import divided
from fltool.locators.radial.requirements import substation_currents
from fltool.locators.radial.solutions import UNRANKED, Solution, distinct
from fltool.locators.radial.subsystems import NONE_INDICATED, mono_lateral_subsystems
from fltool.locators.radial.tree import Tree, tree_of
from fltool.measure.event import Event
from fltool.notes import in_own_words
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS
from fltool.settings import Settings
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Site

_HEURISTIC = (
    "current-ratio is a heuristic: it is off by 7 to 19 % of the feeder's total length in its authors' own tests, and "
    "by more on other feeders or with fault resistance; do not send a crew on this answer alone"
)
# A share of the feeder's total length. Standard: the largest error of FLA2 in Table 3 of the paper is 18.64 %.
_MOST_MISS = 0.19
# The ratios divide by the pre-fault load current. It must exceed this multiple of the noise, and this share of the
# largest current during the fault. Engineering judgement, not fitted to data.
_LEAST_OVER_NOISE = 10
_LEAST_LOAD = 1e-3


def obstacle(site: Site, event: Event) -> str | None:
    if problem := substation_currents(site, event):
        return problem
    if len(faulted_phases(str(event.fault_type))) == 3:
        return "a three-phase fault leaves no healthy phase to compare the faulted ones with"
    phasors = event.measured[0][1]
    load_a = np.abs(phasors.before[CURRENTS])
    lost_in_noise = load_a <= _LEAST_OVER_NOISE * phasors.noise[CURRENTS]
    negligible = load_a <= _LEAST_LOAD * np.abs(phasors.during[CURRENTS]).max()
    if np.any(lost_in_noise | negligible):
        return (
            "a phase carried almost no load before the fault, and this method divides by that load; use a method that "
            "takes voltages"
        )
    return None


def share_of_length(fault_type: str, phasors: Phasors) -> float:
    """Return the fault's distance as a share of the feeder's total length, by equations (12) to (18).

    A phase's rise is its current during the fault divided by its pre-fault current. K_ab and K_ac are the ratios of
    phase a's rise to the other two. The phases are rotated to match the paper, whose fault is on a, or on c and a.

    The paper's equation (19), for two phases to ground, adds the two ratios as if the faulted currents were in phase. They
    are nearer to opposition, so equation (18) is used for that fault too.
    """
    faulted = faulted_phases(fault_type)
    rise = np.roll(phasors.during[CURRENTS] / phasors.before[CURRENTS], -faulted[-1])
    k_ab, k_ac = k = divided(rise[0], rise[1:])
    if len(faulted) == 1:
        return float(np.abs(divided(np.ones(2), k)).sum())
    return float(divided(np.array(2), np.abs(k_ab - k_ac)))


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    substation, phasors = event.measured[0]
    fault_type, lines = str(event.fault_type), site.feeder.lines
    tree = tree_of(site, substation)
    total_m = lines.length_m[tree.sections].sum()
    distance_m = share_of_length(fault_type, phasors) * total_m
    searched = np.all(lines.has_phase[:, faulted_phases(fault_type)], axis=1)
    if event.indicated is not None:
        searched = searched & event.indicated
    runs = [run[searched[run]] for run in mono_lateral_subsystems(site, substation) if searched[run].any()]
    if not runs:
        return undetermined(NONE_INDICATED)
    nearest = [_nearest_point(tree, run, distance_m) for run in runs]
    least_m = min(miss_m for miss_m, _ in nearest)
    if least_m > _MOST_MISS * total_m:
        return undetermined(
            f"the current ratios put the fault {distance_m:.0f} m from the substation recorder, where there is no "
            "searched line; the ratios work only for faults of low resistance, so use a method that takes voltages"
        )
    places = distinct(tree, [solution for miss_m, solution in nearest if miss_m == least_m])
    warnings = [_HEURISTIC]
    if least_m:
        warnings.append(f"the estimate falls {least_m:.0f} m outside the searched lines, so their nearest end is given")
    if len(places) > 1:
        warnings.append(f"{len(places)} places fit: {UNRANKED}")
    return Finding(places, notes=in_own_words("published_method_limit", warnings))


def _nearest_point(tree: Tree, run: Array, distance_m: float) -> tuple[float, Solution]:
    """Find the point of a subsystem whose distance is nearest to `distance_m`. Return (miss in metres, point)."""
    length_m = tree.site.feeder.lines.length_m[run]
    fraction = (distance_m - tree.distance_m[tree.near[run]]) / length_m
    miss_m = np.abs(fraction - fraction.clip(0, 1)) * length_m
    best = miss_m.argmin()
    return float(miss_m[best]), Solution(int(run[best]), float(fraction[best].clip(0, 1)))

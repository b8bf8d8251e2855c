"""Turn a method's solutions into a finding: reject the implausible ones, merge duplicates, and add warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fltool.errors import listing
from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.radial.equations import divided
from fltool.locators.radial.loading import LoadedFeeder
from fltool.locators.radial.requirements import unmeasured_generators
from fltool.locators.radial.sections import Sections
from fltool.locators.radial.tree import Tree
from fltool.measure.event import Event
from fltool.notes import in_own_words
from fltool.phases.faults import relay_loop
from fltool.records.channels import CURRENTS

# Engineering judgement, not fitted to data.
# A solution may fall outside the lines by these shares of the apparent impedance.
_NEAR_MISS = 0.05  # always accepted, since errors of a few per cent cause such a miss
_WORST_MISS = 0.2  # accepted with a warning if there is no better solution
# Solutions are merged if they are closer together than this share of their distance from the substation.
_SAME_PLACE = 0.02
# The angle error, in radians, that remains with good instrument transformers and a good load model.
_ANGLE_ERROR = 0.01
# A warning is given if that error can move the fault by more than this share of the feeder's reach.
_NOTABLE_UNCERTAINTY = 0.05
# A warning is given if the unmodelled pre-fault current exceeds this share of the load current plus this many amps. The
# amps allow for an unloaded feeder.
_MOST_UNMODELLED = 0.2
_IDLE_A = 1.0

# The share of the apparent impedance by which a resistance may be negative. Derived: the resistance between two phases
# is twice that of each, and so is its error.
_MOST_NEGATIVE = 2 * _WORST_MISS

UNRANKED = "the substation's record can't tell these places apart; fault indicators or a meter can"


@dataclass(frozen=True)
class Solution:
    """A point on a line at which a method's equation holds, or most nearly holds."""

    line: int
    fraction: float  # from the source end
    resistance_ohm: float | None = None
    miss_ohm: float = 0.0  # the reactance by which it falls outside the line


def apparent_ohm(loaded: LoadedFeeder) -> float:
    """Return the magnitude of the fault loop's voltage divided by its superimposed current, at the substation."""
    loop = relay_loop(loaded.fault_type)
    return float(np.abs(divided(loop @ loaded.substation_v, loop @ loaded.substation.change[CURRENTS])))


def credible(loaded: LoadedFeeder, solutions: Sequence[Solution]) -> list[Solution]:
    """Keep the solutions that are on or near a line and have a plausible resistance, in the order given.

    If none is near a line, keep only the nearest, provided that its miss is acceptable.
    """
    scale_ohm = apparent_ohm(loaded)
    possible = [each for each in solutions if (each.resistance_ohm or 0) > -_MOST_NEGATIVE * scale_ohm]
    near = [each for each in possible if each.miss_ohm <= _NEAR_MISS * scale_ohm]
    acceptable = [each for each in possible if each.miss_ohm <= _WORST_MISS * scale_ohm]
    return near or sorted(acceptable, key=lambda each: each.miss_ohm)[:1]


def distinct(tree: Tree, ranked: Sequence[Solution]) -> tuple[Place, ...]:
    """Convert ranked solutions to candidates, dropping each one that is close to a better one."""
    topology = tree.site.topology
    line = np.array([each.line for each in ranked])
    fraction = tree.from_bus1(line, np.array([each.fraction for each in ranked]))
    same_place_m = _SAME_PLACE * topology.to_points_m(tree.distance_m, line, fraction) + 1e-3
    places = []
    merged = np.zeros(len(ranked), bool)
    for rank, solution in enumerate(ranked):
        if merged[rank]:
            continue
        ohm = None if solution.resistance_ohm is None else max(solution.resistance_ohm, 0.0)
        places.append(Place(solution.line, float(fraction[rank]), ohm))
        merged |= topology.between_m(line[rank], fraction[rank], line, fraction) <= same_place_m[rank]
    return tuple(places)


def finding_from(
    loaded: LoadedFeeder, event: Event, sections: Sections, ranked: Sequence[Solution], ambiguity: str
) -> Finding:
    """Build the finding from solutions that are ranked best first.

    `ambiguity` is a phrase that says how reliable the ranking is. It is shown if there are several candidates.
    """
    caveats = _caveats(loaded, event, sections)
    if not (kept := credible(loaded, ranked)):
        reason = (
            "no place on the searched lines fits this fault as a pure resistance; it may lie behind "
            "a transformer, or the model, the switch states or the CT and VT ratios may be wrong; try wls"
        )
        return replace(undetermined(reason), notes=in_own_words("published_method_limit", caveats))
    uncertainty_ohm = _ANGLE_ERROR * apparent_ohm(loaded)
    reach_ohm = (sections.start_ohm + sections.own_ohm).max()
    if uncertainty_ohm > reach_ohm:
        caveats.append(
            f"the fault's current is so small that an error of {_ANGLE_ERROR:.0%} in the phasors or the loads can move the "
            "location anywhere on the feeder; do not send a crew on this answer alone, and use wls for a search zone"
        )
    elif uncertainty_ohm > _NOTABLE_UNCERTAINTY * reach_ohm:
        caveats.append(
            f"the fault's resistance is high: an error of {_ANGLE_ERROR:.0%} in the phasors or the loads can move the "
            f"location by {uncertainty_ohm / reach_ohm:.0%} of the feeder's reach"
        )
    best = kept[0]
    if best.miss_ohm > 0:
        caveats.append(
            f"the estimate falls {best.miss_ohm:.2g} ohm of reactance outside line "
            f"{loaded.ladder.feeder.lines.names[best.line]}, so its nearest end is given"
        )
    places = distinct(loaded.tree, kept)
    if len(places) > 1:
        caveats.insert(0, f"{len(places)} places fit: {ambiguity}")
    return Finding(places, notes=in_own_words("published_method_limit", caveats))


def _caveats(loaded: LoadedFeeder, event: Event, sections: Sections) -> list[str]:
    """Return the warnings about the model and the records, which apply to every solution."""
    caveats = []
    site = loaded.tree.site
    if generators := unmeasured_generators(site, event):
        caveats.append(f"no record gives the fault current of {listing(generators)}, so the distance may be far off")
    if len(sections.hidden):
        caveats.append(
            "lines behind a transformer that changes the apparent fault type are not searched "
            f"({listing(site.feeder.lines.names[sections.hidden].tolist())}); wls searches them"
        )
    load_a = np.linalg.norm(loaded.substation.before[CURRENTS])
    if np.linalg.norm(loaded.unmodelled_a) > _MOST_UNMODELLED * load_a + _IDLE_A:
        caveats.append("the model's loads can't account for the current before the fault; check loads and generators")
    if not loaded.prefault.flow.converged:
        caveats.append("the load flow before the fault did not converge; check the loads")
    return caveats

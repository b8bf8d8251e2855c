"""`sag`: rank impedance-based candidates by the sags at meters (Lotfifard 2011, chapter 6). See docs/methods/published.md."""

from dataclasses import dataclass, replace

import numpy as np

from fltool.locators.finding import Finding, undetermined
from fltool.locators.prefault import Measured
from fltool.locators.radial.dips import dip_of
from fltool.locators.radial.first_guess import first_guess
from fltool.locators.radial.iteration import Scheme, Trial
from fltool.locators.radial.loading import LoadedFeeder, loaded_feeder
from fltool.locators.radial.requirements import substation_phasors
from fltool.locators.radial.search import search
from fltool.locators.radial.sections import sections_for
from fltool.locators.radial.solutions import Solution, apparent_ohm, credible, finding_from
from fltool.locators.radial.tree import Tree, tree_of
from fltool.measure.event import Event
from fltool.network.shortcircuit import Fault, FaultFlow, short_circuit
from fltool.notes import in_own_words
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases, reported_ohm
from fltool.records.channels import VOLTAGES
from fltool.settings import Settings
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Site

# The iteration for the fault resistance. A numerical choice, not fitted to data.
_CURRENT_TOLERANCE = 1e-3  # relative to the recorded current
_FLOW_TOLERANCE = 1e-4  # of each short-circuit calculation
_MOST_ITERATIONS = 10
# The second trial's resistance is at least this share of the apparent impedance. A smaller one would give no slope.
_LEAST_SECOND_TRIAL = 0.01
# One secant step changes the resistance by at most this factor, which keeps it positive.
_LONGEST_STEP = 10

# Engineering judgement, not fitted to data.
# A candidate is rejected if the recorded current exceeds that of a bolted fault there by this share. The margin allows
# for errors in the model.
_MOST_SHORTFALL = 0.1
# Thresholds on the root mean square mismatch, in per unit:
_UNRESOLVED = 0.003  # the meters and the model can't resolve less than this
_POOR = 0.05  # more than this gets a warning
_UNACCEPTABLE = 0.2  # more than this makes the result undetermined
# The best candidate is clearly ahead if the next one's mismatch is this many times its own, and resolvably larger.
_CLEAR_RATIO = 1.2


@dataclass(frozen=True, eq=False)
class Match:
    """A candidate, and how far its calculated sags are from the recorded ones."""

    solution: Solution
    mismatch: float  # the square root of the error (6.18) per meter; the least mismatch has the greatest Flag (6.19)


def obstacle(site: Site, event: Event) -> str | None:
    if problem := substation_phasors(site, event):
        return problem
    if not _meters(tree_of(site, event.reference.recorder), event.measured):
        return "no meter along the feeder recorded the sag; add their records, or use sweep"
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    loaded = loaded_feeder(site, event)
    sections = sections_for(loaded)
    meters = _meters(loaded.tree, loaded.prefault.measured)
    trials = search(loaded, sections, first_guess(loaded, sections), Scheme(pi_line=True))
    matches = _matches(loaded, meters, trials)
    if matches and matches[0].mismatch > _UNACCEPTABLE:
        return undetermined(
            "no place that fits the substation's record also explains the meters' sags: the best misses them by "
            f"{matches[0].mismatch:.0%}; check each meter's bus and phases, and the switch states"
        )
    ambiguity = (
        "the meters' sags favour the first" if _stands_out(matches) else "the meters can't tell the first few apart"
    )
    finding = finding_from(loaded, event, sections, [match.solution for match in matches], ambiguity)
    if finding.places and matches[0].mismatch > _POOR:
        poor = f"even the best place misses the meters' sags by {matches[0].mismatch:.0%} ({_described(meters)})"
        return replace(
            finding,
            notes=(
                *finding.notes,
                *in_own_words("published_method_limit", [f"{poor}; check the meters and the model"]),
            ),
        )
    return finding


def _matches(loaded: LoadedFeeder, meters: Measured, trials: dict[Solution, Trial]) -> list[Match]:
    """Return the solutions at which a fault can draw the recorded current, with the least mismatch first."""
    matches = []
    for solution in credible(loaded, list(trials)):
        if (flow := fitted_fault(loaded, solution, trials[solution].ohms)) is not None:
            ohm = reported_ohm(loaded.fault_type, flow.fault.phase_ohm, flow.fault.ground_ohm)
            matches.append(Match(replace(solution, resistance_ohm=ohm), _mismatch(loaded, meters, flow)))
    return sorted(matches, key=lambda match: match.mismatch)


def _stands_out(matches: list[Match]) -> bool:
    """Return whether the best match is clearly better than the second."""
    if len(matches) < 2:
        return True
    best, runner_up = matches[:2]
    return bool(runner_up.mismatch >= np.hypot(_CLEAR_RATIO * best.mismatch, _UNRESOLVED))


def fitted_fault(loaded: LoadedFeeder, solution: Solution, ohms: Array) -> FaultFlow | None:
    """Find the fault resistance at `solution` that draws the recorded substation current (section 6.2.2).

    Return the short-circuit solution, or None if even a bolted fault there draws too little. The dissertation's fault
    has one resistance. Here the phase and ground resistances keep the proportion that they have in `ohms`.
    """
    phases = faulted_phases(loaded.fault_type)
    positive_ohms = ohms.clip(1e-9)
    proportion = positive_ohms / positive_ohms.sum()
    fraction = float(loaded.tree.from_bus1(np.array(solution.line), np.array(solution.fraction)))
    recorded_a = np.linalg.norm(loaded.substation_a[phases])

    def tried(ohm: float) -> tuple[FaultFlow, float]:
        fault = Fault(solution.line, fraction, loaded.fault_type, *(ohm * proportion))
        flow = short_circuit(loaded.prefault.flow, fault, loaded.prefault.during, _FLOW_TOLERANCE)
        # The inverse of the current is close to a straight line in the resistance, so interpolation soon settles.
        return flow, float(recorded_a / np.linalg.norm(_substation_a(loaded, flow)[phases]) - 1)

    last_ohm = 0.0
    flow, last_shortfall = tried(last_ohm)
    if last_shortfall >= 0:
        return flow if last_shortfall < _MOST_SHORTFALL else None
    ohm = max(positive_ohms.sum(), _LEAST_SECOND_TRIAL * apparent_ohm(loaded))
    for _ in range(_MOST_ITERATIONS):
        flow, shortfall = tried(ohm)
        if abs(shortfall) < _CURRENT_TOLERANCE or shortfall == last_shortfall:
            break
        secant_ohm = ohm - shortfall * (ohm - last_ohm) / (shortfall - last_shortfall)
        last_ohm, last_shortfall = ohm, shortfall
        ohm = np.clip(secant_ohm, ohm / _LONGEST_STEP, ohm * _LONGEST_STEP)
    return flow


def _meters(tree: Tree, measured: Measured) -> Measured:
    """Return the recorders downstream of the substation that measured at least one voltage, with their phasors."""
    return [
        (recorder, phasors)
        for recorder, phasors in measured[1:]
        if tree.position[recorder.bus] > 0 and np.isfinite(phasors.change[VOLTAGES]).any()
    ]


def _substation_a(loaded: LoadedFeeder, flow: FaultFlow) -> Array:
    """Return the three currents that the substation recorder would measure in a calculated short circuit."""
    substation = loaded.prefault.measured[0][0]
    at_bus1_a, at_bus2_a = flow.line_currents_a()
    return (at_bus1_a if flow.feeder.lines.bus1[substation.line] == substation.bus else at_bus2_a)[substation.line]


def _mismatch(loaded: LoadedFeeder, meters: Measured, flow: FaultFlow) -> float:
    """Return the root mean square difference between the recorded and the calculated sags, from equation (6.18).

    It includes the magnitude and angle of each meter's characteristic voltage, and the angle of the substation's
    current.
    """
    phases = faulted_phases(loaded.fault_type)
    error = np.angle(np.vdot(loaded.substation_a[phases], _substation_a(loaded, flow)[phases])) ** 2
    for recorder, phasors in meters:
        nodes = loaded.ladder.nodes[recorder.bus]
        recorded, calculated = _comparable(phasors, loaded.prefault.flow.voltage_v[nodes], flow.voltage_v[nodes])
        error += ((np.abs(recorded) - np.abs(calculated)) ** 2).mean()
        if not phasors.magnitudes_only:
            # The angle is weighted by the magnitudes, because the angle of a voltage near zero is noise.
            product = recorded * calculated.conj()
            error += (np.abs(product) * np.angle(product) ** 2).mean()
    return float(np.sqrt(error / len(meters)))


def _comparable(phasors: Phasors, before_v: Array, during_v: Array) -> tuple[Array, Array]:
    """Return the recorded and the calculated characteristic voltage at one meter, in per unit.

    If the meter does not give three voltage phasors, return the per-unit voltage of each phase that it does give.
    """
    if phasors.has(VOLTAGES):
        sags = [(phasors.before[VOLTAGES], phasors.during[VOLTAGES]), (before_v, during_v)]
        # Both sags need one sector, since they may lie on either side of a boundary. The more unbalanced sag sets it.
        # The sector of a slight or balanced sag is mostly noise, and a deep sag looks shallow in the wrong sector.
        sector = max((dip_of(*sag) for sag in sags), key=lambda dip: dip.negative_pu).sector
        recorded, calculated = (np.array([dip_of(*sag, sector).voltage]) for sag in sags)
        return recorded, calculated
    known = np.flatnonzero(np.isfinite(phasors.change[VOLTAGES]))
    return phasors.during[known] / phasors.before[known], during_v[known] / before_v[known]


def _described(meters: Measured) -> str:
    """Describe each meter's sag type and remaining voltage, for a warning."""
    dips = {r.name: dip_of(p.before[VOLTAGES], p.during[VOLTAGES]) for r, p in meters if p.has(VOLTAGES)}
    described = [f"{name}: type {dip.kind} to {abs(dip.voltage):.2f} pu" for name, dip in dips.items()]
    return ", ".join(described) or "none gives three phasors"

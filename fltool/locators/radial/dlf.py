"""`dlf`: the direct load flow method of Arsoniadis and Nikolaidis (2024). See docs/methods/published.md."""

import numpy as np

from fltool.errors import listing
from fltool.locators.finding import Finding
from fltool.locators.radial.equations import divided, in_loops
from fltool.locators.radial.first_guess import first_guess
from fltool.locators.radial.iteration import Scheme, Trial
from fltool.locators.radial.loading import LoadedFeeder, loaded_feeder
from fltool.locators.radial.requirements import substation_phasors, unmeasured_generators
from fltool.locators.radial.search import search
from fltool.locators.radial.sections import sections_for
from fltool.locators.radial.solutions import Solution, finding_from
from fltool.locators.radial.unexplained import unexplained_a
from fltool.measure.event import Event
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases, relay_loop
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.settings import Settings
from fltool.site import Site

# Standard: the largest FDEEI of a truly faulted section in the paper's Table IV is 0.1488.
_MOST_FDEEI = 0.15
# The best section is clearly ahead if the next one's FDEEI is this many times its own. Tuned: engineering judgement,
# not fitted to data.
_CLEAR_RATIO = 2.0
# A section is ranked behind the others if it leaves this many times the least unexplained current.
# Engineering judgement, not fitted to data.
_MOST_UNEXPLAINED = 2.0


def obstacle(site: Site, event: Event) -> str | None:
    if problem := substation_phasors(site, event):
        return problem
    if generators := unmeasured_generators(site, event):
        return f"no record gives the current of {listing(generators)}; add a recorder for each generator, or use wls"
    return None


def locate(site: Site, event: Event, settings: Settings, fdeei_alone: bool = False) -> Finding:
    """Locate the fault, and rank the candidates by the paper's fault distance estimation error index (FDEEI).

    FDEEI reduces the mismatch on the healthy phases to one real number, which can be small for a wrong section by
    chance. A section that leaves far more current unexplained than another is therefore ranked behind it. Set
    `fdeei_alone` to rank as the paper does.
    """
    return locate_on(loaded_feeder(site, event), event, fdeei_alone)


def locate_on(loaded: LoadedFeeder, event: Event, fdeei_alone: bool = False) -> Finding:
    """Locate the fault with the loads as `loaded` has them."""
    sections = sections_for(loaded)
    trials = search(loaded, sections, first_guess(loaded, sections), Scheme(recover_angles=True))
    index = {solution: fdeei(solution.fraction, extra_fractions(loaded, trial)) for solution, trial in trials.items()}
    ranked = sorted(trials, key=lambda solution: (solution.miss_ohm, index[solution]))
    candidates = [solution for solution in ranked if solution.miss_ohm == 0]
    if not fdeei_alone:
        candidates = _explaining_the_current(loaded, candidates, trials)
    others = [solution for solution in ranked if solution not in candidates]
    return finding_from(
        loaded, event, sections, candidates + others, _ranking_warning([index[solution] for solution in candidates])
    )


def _explaining_the_current(
    loaded: LoadedFeeder, solutions: list[Solution], trials: dict[Solution, Trial]
) -> list[Solution]:
    """Keep the solutions whose unexplained current is at most twice the least."""
    residual_a = {solution: unexplained_a(loaded, trials[solution]) for solution in solutions}
    limit_a = _MOST_UNEXPLAINED * min(residual_a.values(), default=0)
    return [solution for solution in solutions if residual_a[solution] <= limit_a]


def _ranking_warning(indices: list[float]) -> str:
    """Return a phrase that says how reliable the ranking is, given the candidates' FDEEI values in rising order."""
    best, second = [*indices, np.inf, np.inf][:2]
    if best > _MOST_FDEEI:
        return (
            "the ranking index FDEEI supports none of them, so their order means little; use fault indicators, or wls"
        )
    if second < _CLEAR_RATIO * best:
        return (
            f"the ranking index FDEEI does not tell the first two apart ({best:.2g} and {second:.2g}); use fault "
            "indicators, or wls"
        )
    return (
        f"the ranking index FDEEI favours the first ({best:.2g}), but it can be trusted only where loads and lines are well "
        "known"
    )


def fdeei(main: float, extra: Array) -> float:
    """Return FDEEI = (|d - d1| + |d - d2|) / 2d, equation (46), for the `main` fraction d and the `extra` two."""
    return float(np.abs(main - extra).mean() / max(main, 1e-6))


def extra_fractions(loaded: LoadedFeeder, trial: Trial) -> Array:
    """Return the fractions d1 and d2 of Table II, from two other sums of the phase equations V_s = d z I_sr + V_f.

    On the faulted phases V_f is resistive, so it drops out of the imaginary part. On a healthy phase V_f is the voltage
    at which the load would draw all of that phase's current. That is the load flow's voltage, plus the load's impedance
    times the current that the load flow leaves unexplained.
    """
    sending = trial.sending
    weights, loop = _sums(loaded.fault_type)
    healthy = np.ones(3, bool)
    healthy[faulted_phases(loaded.fault_type)] = False
    drop_v = sending.z_ohm @ sending.current_a
    fault_v = healthy * (trial.fault_v + _load_ohm(loaded) * trial.substation_fault_a)
    conjugate_a = (loop @ in_loops(loaded.fault_type, trial.fault_a)).conj()
    return divided((weights @ (sending.voltage_v - fault_v) * conjugate_a).imag, (weights @ drop_v * conjugate_a).imag)


def _sums(fault_type: str) -> tuple[Array, Array]:
    """Return two (2, 3) arrays: the phase weights of the two extra equations, and those of their fault currents."""
    phases, loop = faulted_phases(fault_type), relay_loop(fault_type)
    a, b, c = np.roll(np.eye(3), -phases[0], axis=0)
    if len(phases) == 3:
        return np.array([b - c, c - a]), np.array([b - c, c - a])
    return np.array([a - b + c, a + b - c] if len(phases) == 1 else [a - b, a - b - c]), np.array([loop, loop])


def _load_ohm(loaded: LoadedFeeder) -> Array:
    """Return each phase's equivalent pre-fault load impedance, including the load that generators supplied."""
    ladder = loaded.ladder
    generated_a = np.zeros(ladder.feeder.size) + loaded.prefault.flow.drive.injected_a
    load_a = loaded.substation.before[CURRENTS] + generated_a @ ladder.voltage_gain
    return divided(loaded.substation.before[VOLTAGES], load_a) * (load_a != 0)

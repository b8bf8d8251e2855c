"""Two ground faults at once, on different phases and in different places: a cross-country fault.

Each fault is a resistance to ground. With the 2 x 2 impedance matrix Z between a pair of places, their currents are
(Z + R)^-1 V. The two resistances are fitted for every pair of a grid of places, as `wls` fits those of one fault.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fltool.locators.finding import Finding
from fltool.locators.posterior import mixed, on_cells
from fltool.locators.wls.scan import fit_resistances
from fltool.locators.wls.search import Estimate, Search
from fltool.measure.event import Event
from fltool.network.rooted_tree import RootedTree
from fltool.notes import Note
from fltool.phases.arrays import PHASES, Array
from fltool.phases.faults import faulted_phases
from fltool.records.channels import VOLTAGES
from fltool.signals.timeline.model import Condition, Interval
from fltool.site import Site
from fltool.weigh.hypotheses.trial_faults import Points, TrialFaults, whitened_effects
from fltool.weigh.hypothesis import Hypothesis, OneOfTwo

# Engineering judgement, not fitted: the odds against both phases faulting in one place. The first fault raises the voltage
# of the healthy phases on a network that is not effectively grounded, which makes a second fault elsewhere likelier.
_ODDS = 0.05
_ODDS_AFTER_OVERVOLTAGE = 0.3
_OVERVOLTAGE = 1.25  # times the pre-fault voltage
_PLACES = 140  # a numerical choice: the size of the grid for each phase
_SEPARATE_RESISTANCES = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])


@dataclass(frozen=True, eq=False)
class _Grid:
    """The lines of one phase, cut into cells. Neighbouring cells share one of `points` where the lines are many."""

    phase: int
    line: Array
    start: Array
    end: Array
    length_m: Array
    point: Array
    points: Points

    @property
    def point_m(self) -> Array:
        return np.bincount(self.point, self.length_m)


def cross_country(site: Site, event: Event, search: Search, estimate: Estimate, fits_well: bool) -> TrialFaults | None:
    """Return None unless two phases faulted to ground, either one after the other or with a poor fit in one place."""
    kind = estimate.fault_type if len(faulted_phases(estimate.fault_type)) == 2 else event.fault_type or ""
    if len(phases := faulted_phases(kind)) != 2:
        return None
    stages = _stages(event)
    began_alone = bool(stages) and stages[0].fault_type in [f"{PHASES[phase]}G" for phase in phases]
    if fits_well and not began_alone:
        return None
    if began_alone and stages[0].fault_type != f"{PHASES[phases[0]]}G":
        phases.reverse()
    first, second = (_grid(site, search, phase) for phase in phases)
    log_prior, chi2 = _fitted_pairs(search, first, second)
    times_s = (stages[0].start_s, stages[1].start_s) if began_alone and stages[1:] else (None, None)
    phasors = search.prefault.measured[0][1]
    has_overvoltage = (np.abs(phasors.during[VOLTAGES]) > _OVERVOLTAGE * np.abs(phasors.before[VOLTAGES])).any()
    odds = _ODDS_AFTER_OVERVOLTAGE if has_overvoltage else _ODDS
    return TrialFaults(log_prior, chi2, partial(_hypothesis, site, (first, second), times_s, odds))


def _stages(event: Event) -> list[Interval]:
    if (fault := event.timeline.main) is None:
        return []
    within = (each for each in event.timeline.intervals if fault.inception_s <= each.start_s < fault.clearing_s)
    return [each for each in within if each.state == Condition.FAULT]


def _grid(site: Site, search: Search, phase: int) -> _Grid:
    lines, rows = site.feeder.lines, search.lines_for(f"{PHASES[phase]}G")
    position = RootedTree(site.topology.graph, site.recorders[0].bus).position
    rows = rows[np.argsort(np.maximum(position[lines.bus1[rows]], position[lines.bus2[rows]]))]
    step_m = lines.length_m[rows].sum() / _PLACES
    counts = np.ceil(lines.length_m[rows] / step_m).astype(int)
    line, count = rows.repeat(counts), counts.repeat(counts)
    number = np.arange(len(line)) - (counts.cumsum() - counts).repeat(counts)
    start, end, length_m = number / count, (number + 1) / count, lines.length_m[line] / count
    _, first, point, sizes = np.unique((length_m.cumsum() - length_m / 2) // step_m, True, True, True)
    middle = first + sizes // 2
    return _Grid(phase, line, start, end, length_m, point, Points(search, line[middle], (start + end)[middle] / 2))


def _fitted_pairs(search: Search, first: _Grid, second: _Grid) -> tuple[Array, Array]:
    """Return the log prior and the chi-square of every pair of places, with the first fault's place varying slowest."""
    shape = len(first.points.line), len(second.points.line)

    def paired(of_first: Array, of_second: Array) -> Array:
        """Return (2, ..., pairs) from two arrays whose last axis runs over their own places."""
        return np.array([of_first.repeat(shape[1], axis=-1), np.tile(of_second, shape[0])])

    own_ohm = paired(*(each.points.thevenin_ohm[:, each.phase, each.phase] for each in (first, second)))
    mutual_ohm = _mutual_ohm(search, first, second).ravel()
    per_amp = [each.points.per_amp[:, each.phase] for each in (first, second)]
    # The rows are the real parts of the two currents, and then their imaginary parts.
    effects = np.vstack([paired(*(whitened_effects(search, part * each).T for each in per_amp)) for part in (1, 1j)])
    guess = search.first_guess
    fit = fit_resistances(
        _SEPARATE_RESISTANCES,
        paired(*(each.points.open_v[:, each.phase] for each in (first, second))),
        np.array([[own_ohm[0], mutual_ohm], [mutual_ohm, own_ohm[1]]]),
        guess.white_residual[0] @ effects,
        np.einsum("imp,jmp->ijp", effects, effects),
        guess.chi2_without_fault[0],
    )
    share = np.outer(first.point_m, second.point_m).ravel()
    return fit.log_prior + np.log(share / share.sum()), fit.chi2


def _mutual_ohm(search: Search, first: _Grid, second: _Grid) -> Array:
    """Return the voltage drop at each of the second fault's places, for one amp drawn at each of the first's."""
    feeder, (one, other) = search.prefault.feeder, (first.points, second.points)
    drawn_a, columns = np.zeros((feeder.size, len(one.line)), complex), np.arange(len(one.line))
    drawn_a[feeder.lines.nodes1[one.line, first.phase], columns] = 1 - one.fraction
    drawn_a[feeder.lines.nodes2[one.line, first.phase], columns] = one.fraction
    through_network = other.interpolated(search.prefault.flow.circuit.response(drawn_a))[:, second.phase].T
    shared = np.minimum.outer(one.fraction, other.fraction) * (1 - np.maximum.outer(one.fraction, other.fraction))
    along_line = (one.line[:, None] == other.line) * shared * feeder.lines.z_ohm[other.line, first.phase, second.phase]
    return through_network + along_line


def _hypothesis(
    site: Site, grids: tuple[_Grid, _Grid], times_s: tuple[float | None, ...], odds: float, shares: Array
) -> Hypothesis:
    shares, length_m = shares.reshape(len(grids[0].points.line), -1), site.feeder.lines.length_m
    posteriors = [
        on_cells(grid.line, grid.start, grid.end, (share / grid.point_m)[grid.point] * grid.length_m, length_m)
        for grid, share in zip(grids, (shares.sum(axis=1), shares.sum(axis=0)), strict=True)
    ]
    faults = tuple(
        OneOfTwo(start_s, f"{PHASES[grid.phase]}G", posterior)
        for grid, posterior, start_s in zip(grids, posteriors, times_s, strict=True)
    )
    says = Note("cross_country_fault" if times_s[0] is None else "cross_country_fault_in_turn")
    both = Finding(posterior=mixed(posteriors, [0.5, 0.5], length_m))
    return Hypothesis("two_faults", says, np.log(odds), finding=both, faults=faults)

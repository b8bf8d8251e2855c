"""Choose which sections to iterate, and collect their solutions."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fltool.locators.radial.iteration import Scheme, Trial, iterated
from fltool.locators.radial.loading import LoadedFeeder
from fltool.locators.radial.sections import Sections
from fltool.locators.radial.solutions import Solution
from fltool.phases.arrays import Array
from fltool.phases.faults import reported_ohm

# Limits on time and memory. A numerical choice, not fitted to data.
_MOST_ROUNDS = 12
_MOST_DEAD_ENDS = 8  # how many are kept, unless more lie within the error of the first guess
# These two are products of the number of sections and the number of nodes.
_SMALL_FEEDER = 40_000  # up to this size, every section is iterated
_MOST_ENTRIES = 300_000  # the largest batch that is held in memory


def search(loaded: LoadedFeeder, sections: Sections, guess: Array, scheme: Scheme) -> dict[Solution, Trial]:
    """Return the solutions that lie within a section, and the dead ends that come nearest to having one.

    On a small feeder every section is iterated. On a large one, only the sections that `guess` makes promising are.
    Each result corrects the guess for the sections around it, and the search goes on until every promising section has
    been tried. `Sections.dead_ends` defines a dead end.
    """
    is_small = len(sections) * loaded.ladder.feeder.size <= _SMALL_FEEDER
    untried = list(range(len(sections))) if is_small else _promising(sections, guess)
    trials: dict[int, Trial] = {}
    fraction = guess
    for _ in range(_MOST_ROUNDS):
        if not untried:
            break
        latest = in_batches(loaded, sections.line[untried], fraction[untried], scheme)
        trials.update(zip(untried, latest, strict=True))
        fraction = _corrected(loaded, sections, guess, trials)
        untried = _still_to_try(sections, guess, fraction, trials)
    miss_ohm = sections.miss_ohm(fraction)
    kept = [entry for entry in _promising(sections, fraction) if entry in trials and trials[entry].converged]
    return {_solution(loaded, trials[entry], miss_ohm[entry]): trials[entry] for entry in kept}


def in_batches(loaded: LoadedFeeder, lines: Array, start: Array, scheme: Scheme) -> list[Trial]:
    """Iterate each of `lines`, in batches that limit the memory used on a large feeder."""
    at_once = max(1, _MOST_ENTRIES // loaded.ladder.feeder.size)
    batches = [slice(first, first + at_once) for first in range(0, len(lines), at_once)]
    return [trial for batch in batches for trial in iterated(loaded, lines[batch], start[batch], scheme)]


def _still_to_try(sections: Sections, guess: Array, fraction: Array, trials: dict[int, Trial]) -> list[int]:
    """Return the untried sections that could contain the fault, given the corrected estimates `fraction`."""
    # A section can't be ruled out if its estimate misses it by less than the guess's error elsewhere.
    guess_error_ohm = np.abs(fraction - guess) * sections.own_ohm
    margin_ohm = guess_error_ohm[sections.miss_ohm(fraction) == 0].max(initial=0)
    wanted = {*_promising(sections, fraction, margin_ohm), *_pointed_at(sections, fraction, trials, margin_ohm)}
    return sorted(wanted - trials.keys())


def _promising(sections: Sections, fraction: Array, margin_ohm: float = 0.0) -> list[int]:
    """Return the sections that contain their estimate, followed by the dead ends that miss theirs by least."""
    miss_ohm = sections.miss_ohm(fraction)
    dead_ends = np.flatnonzero(sections.dead_ends(fraction))
    count = max(_MOST_DEAD_ENDS, int((miss_ohm[dead_ends] < margin_ohm).sum()))
    nearest = dead_ends[np.argsort(miss_ohm[dead_ends], kind="stable")[:count]]
    return [*np.flatnonzero(miss_ohm == 0).tolist(), *nearest.tolist()]


def _pointed_at(sections: Sections, fraction: Array, trials: dict[int, Trial], margin_ohm: float) -> list[int]:
    """Return the sections into which the solution of a tried neighbour falls."""
    close = np.isin(np.arange(len(sections)), list(trials)) & (sections.miss_ohm(fraction) < margin_ohm)
    before = sections.previous[close & (fraction < 0)]
    after = np.flatnonzero(np.append(close & (fraction > 1), False)[sections.previous])
    return [*before[before >= 0].tolist(), *after.tolist()]


def _corrected(loaded: LoadedFeeder, sections: Sections, guess: Array, trials: dict[int, Trial]) -> Array:
    """Correct each section's guess by the error, in ohms, that the guess had in the nearest tried section."""
    entries = [entry for entry, trial in trials.items() if trial.converged]
    if not entries:
        return guess
    tree, found = loaded.tree, np.array([trials[entry].fraction for entry in entries])
    far = tree.far[sections.line]
    error_ohm = np.zeros(len(tree.parent))
    error_ohm[far[entries]] = (found - guess[entries]) * sections.own_ohm[entries]
    graph = tree.site.topology.graph
    nearest = dijkstra(graph, indices=far[entries], min_only=True, return_predecessors=True)[2]
    fraction = guess + error_ohm[nearest[far]] / sections.own_ohm
    fraction[entries] = found
    return fraction


def _solution(loaded: LoadedFeeder, trial: Trial, miss_ohm: float) -> Solution:
    fraction = min(max(trial.fraction, 0.0), 1.0)
    return Solution(trial.line, fraction, reported_ohm(loaded.fault_type, *trial.ohms), float(miss_ohm))

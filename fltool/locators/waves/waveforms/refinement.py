"""Improve a posterior from first arrivals: choose among its places by the reflections, and then fit the waveforms."""

from dataclasses import replace

import numpy as np

from fltool.locators.finding import Place
from fltool.locators.posterior import Posterior, mixed, on_cells
from fltool.locators.ranking import distinct_places
from fltool.locators.waves.branches import sole_branch
from fltool.locators.waves.densities import normal_density
from fltool.locators.waves.fit import VALID_ABOVE, ArrivalFit
from fltool.locators.waves.waveforms.inversion import Position, fit_waveforms
from fltool.locators.waves.waveforms.scan import Scan, scan_reflections
from fltool.locators.waves.waveforms.traces import Trace, traces_of

# Engineering judgement, not fitted to data.
# The probabilities that the reflections mislead, and that the fit does, although each seems to reproduce the records.
_SCAN_MISLEADS = 0.01
_FIT_MISLEADS = 0.08
_USUAL_FAULT_REFLECTION = 0.7  # the first guess of the share of a wave that the fault reflects, if the scan gives none
_MOST_LATERAL_SHARE = 0.1  # of the length of the lines may have fewer than three phases
_REACH_SAMPLES = 3.0  # the fit is local, so it says nothing about places further away than this

# Numerical choices, not fitted to data.
_MOST_SCANNED = 5
_MOST_FITTED_PER_SIDE = 4
_CELL_EDGES_SIGMAS = np.linspace(-5, 5, 41)

NOT_REPRODUCED = (
    "the network model does not reproduce the recorded waveforms, so only the first arrivals are used and not their "
    "reflections; check the line lengths, the wave speeds and the switch states"
)


def refined(fit: ArrivalFit, posterior: Posterior) -> tuple[Posterior, list[str]]:
    """Return the improved posterior. If the waveforms can't be reproduced, return it as it was, with a warning."""
    site = fit.site
    if not (_is_predictable(fit) and (traces := traces_of(site, fit.arrivals, _MOST_SCANNED))):
        return posterior, []
    if scan := scan_reflections(site, traces, posterior, fit.model.excluded):
        posterior = _with_reflections(fit, posterior, scan)
    place = distinct_places(site, posterior)[0]
    reflection = scan.fault_reflection_at(place) if scan else _USUAL_FAULT_REFLECTION
    traces = _on_both_sides(fit, place)
    position = fit_waveforms(site, traces, place, reflection, fit.model.excluded) if traces else None
    if position:
        return _with_position(fit, posterior, place, position), []
    return posterior, [] if scan else [NOT_REPRODUCED]


def _is_predictable(fit: ArrivalFit) -> bool:
    """Return whether one aerial mode of the model can be expected to reproduce the waveforms.

    A model of a single line does not say what reflects at its ends. A line with fewer than three phases couples the modes.
    """
    feeder = fit.site.feeder
    share = np.average(~feeder.lines.has_phase.all(axis=1), weights=feeder.lines.length_m * feeder.faultable)
    return share <= _MOST_LATERAL_SHARE and sole_branch(fit.site, [one.recorder.bus for one in fit.arrivals]) is None


def _with_reflections(fit: ArrivalFit, posterior: Posterior, scan: Scan) -> Posterior:
    """Multiply the posterior by the likelihood of the reflections."""
    length_m = fit.site.feeder.lines.length_m
    # With no weight, the scan only cuts the posterior's cells at the edges of its own.
    cells = mixed([posterior, scan.cells], [1, 0], length_m)
    weighed = replace(cells, log_density=cells.log_density + scan.log_likelihood(cells.line, cells.peak))
    return mixed([weighed, posterior], [1 - _SCAN_MISLEADS, _SCAN_MISLEADS], length_m)


def _on_both_sides(fit: ArrivalFit, place: Place) -> list[Trace]:
    """Return the strongest traces with valid arrivals on each side of a place, the strongest of all first."""
    point = np.array([place.line]), np.array([place.fraction])
    side = fit.model.by_each_end(fit.model.paths.time_s, *point).argmin(axis=0)[0]
    valid = fit.explain(place.line, place.fraction).p_valid > VALID_ABOVE
    strongest = sorted(np.flatnonzero(valid), key=lambda k: -fit.arrivals[k].front.snr)
    chosen = [k for end in (0, 1) for k in [k for k in strongest if side[k] == end][:_MOST_FITTED_PER_SIDE]]
    return traces_of(fit.site, [fit.arrivals[k] for k in chosen], len(chosen))


def _with_position(fit: ArrivalFit, posterior: Posterior, place: Place, position: Position) -> Posterior:
    """Move the probability that is near the fitted position, and on its line, into the distribution that the fit gives."""
    length_m, centres = fit.site.feeder.lines.length_m, position.fraction.clip(0, 1)
    sample = fit.step_s / fit.site.travel.line_s[place.line]
    if position.chance @ position.sigma > _REACH_SAMPLES * sample / 2:
        return posterior
    edges = np.unique((centres + _CELL_EDGES_SIGMAS[:, None] * position.sigma).clip(0, 1))
    start, end = edges[:-1], edges[1:]
    density = normal_density((start + end)[:, None] / 2 - position.fraction, position.sigma**2) @ position.chance
    fitted = on_cells(np.full(len(start), place.line), start, end, density * (end - start), length_m)
    low, high = sorted((place.fraction, position.chance @ centres))
    is_near = np.abs(posterior.peak - posterior.peak.clip(low, high)) < _REACH_SAMPLES * sample
    moved = (1 - _FIT_MISLEADS) * (is_near & (posterior.line == place.line))
    share = float(moved @ posterior.probability)
    rest = replace(posterior, log_density=posterior.log_density + np.log1p(-moved))
    return mixed([fitted, rest], [share, 1 - share], length_m)

"""Locate a fault from the fronts at synchronized recorders on a network. This is the main branch of method `wave`."""

from collections.abc import Sequence

import numpy as np

from fltool.errors import listing
from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.posterior import Posterior, promising_cells, resolve
from fltool.locators.ranking import distinct_places
from fltool.locators.waves.fit import VALID_ABOVE, ArrivalDiagnosis, ArrivalFit
from fltool.locators.waves.observations import Arrival, Silence
from fltool.locators.waves.waveforms.refinement import refined
from fltool.locators.zone import is_too_wide
from fltool.notes import in_own_words
from fltool.phases.arrays import Array
from fltool.result import Residual
from fltool.site import Site

# Derived: the prior assumes that about one line in fifty is out of service, and ln(50) = 3.9. Removing a line must
# raise the log likelihood by this much.
_OUTAGE_EVIDENCE = 4.0
# The density jumps where the quickest path changes. Without a limit, cells there would be split without end. Tuned: a
# numerical choice, not fitted to data.
_SMALLEST_CELL_SAMPLES = 0.01

# Engineering judgement, not fitted to data.
_MOST_OUTAGES = 3  # lines that may be found out of service in one event
# Thresholds on the probability that an arrival is valid.
_OUTLIER_BELOW = 0.1
_CERTAIN_ABOVE = 0.9
_LEAST_OUTLIER_SAMPLES = 2.0  # a smaller residual is poor timing, and no reason to doubt a clock


def locate_by_arrivals(
    site: Site, arrivals: Sequence[Arrival], silences: Sequence[Silence], searched: Array
) -> Finding:
    """Search the lines in the mask `searched`, and warn of outliers and of lines that seem to be out of service."""
    if not searched.any():
        return undetermined("no line that could have the fault is connected to the recorders; check the switch states")
    fit = ArrivalFit(site, arrivals, silences)
    posterior = _posterior(fit, searched)
    places = distinct_places(site, posterior)
    if places and (corrected := _with_outages(fit, places[0])) is not fit:
        fit, posterior = corrected, _posterior(corrected, searched)
        places = distinct_places(site, posterior)
    if not places:
        return undetermined("the arrival times fit every place about equally well; add synchronized recorders")
    posterior, on_waveforms = refined(fit, posterior)
    places = distinct_places(site, posterior)
    explained = fit.explain(places[0].line, places[0].fraction)
    is_far_off = np.abs(explained.late_s) > _LEAST_OUTLIER_SAMPLES * fit.step_s
    outliers, valid = fit.clear & is_far_off & (explained.p_valid < _OUTLIER_BELOW), explained.p_valid > VALID_ABOVE
    if outliers.any() and valid.sum() <= outliers.sum():
        names = listing(fit.arrivals[k].recorder.name for k in np.flatnonzero(outliers))
        return undetermined(
            f"no place fits the arrival times: those at {names} contradict the rest; "
            "check the clocks, the line lengths and the switch states"
        )
    if is_too_wide(posterior, site.feeder.lines.length_m[site.feeder.faultable].sum()):
        return undetermined(
            "the wavefronts all came from one side, so they give no distance; add a recorder beyond the fault"
        )
    warnings = [
        f"line {site.feeder.lines.names[line]} seems to be out of service, because the wavefronts took another path; "
        "check the model"
        for line in fit.out
    ]
    warnings += [_outlier_warning(fit, explained, int(k)) for k in np.flatnonzero(outliers)]
    if valid.sum() < 2:
        warnings.append(
            f"only recorder {fit.arrivals[0].recorder.name} shows a usable wavefront, so the search zone is wide"
        )
    elif outliers.any():
        warnings += _single_clock_warning(fit, places[0], valid)
    return Finding(
        tuple(places),
        posterior,
        residuals=_residuals(fit, explained),
        notes=(*in_own_words("wave_fit", warnings), *in_own_words("waves_not_reproduced", on_waveforms)),
    )


def _posterior(fit: ArrivalFit, searched: Array) -> Posterior:
    feeder = fit.site.feeder
    lines = np.setdiff1d(np.flatnonzero(searched), fit.out)
    line, start, end = promising_cells(fit.log_density, lines)
    smallest_m = _SMALLEST_CELL_SAMPLES * fit.step_s * float(fit.site.travel.speed_m_per_s.min())
    return resolve(fit.log_density, line, feeder.lines.length_m, (start, end), smallest_m)


def _with_outages(fit: ArrivalFit, place: Place) -> ArrivalFit:
    """Return a fit without the lines whose outage would explain late arrivals, or `fit` itself if there are none."""
    point = np.array([place.line]), np.array([place.fraction])
    # A front that passed a transformer may be late for that reason, so it is no evidence of an outage.
    by_lines = ~fit.model.at(*point).past_transformer[0]
    for _ in range(_MOST_OUTAGES):
        explained = fit.explain(place.line, place.fraction)
        late = np.flatnonzero(by_lines & fit.clear & (explained.p_valid < VALID_ABOVE) & (explained.late_s > 0))
        on_time = {
            line for k in np.flatnonzero(explained.p_valid > _CERTAIN_ABOVE) for line in _lines_to(fit, k, place)
        }
        suspects = {line for k in late for line in _lines_to(fit, k, place)} - on_time
        if not fit.site.topology.loop_count or not suspects:
            break
        trials = [ArrivalFit(fit.site, fit.arrivals, fit.silences, (*fit.out, line)) for line in sorted(suspects)]
        gains = np.array([trial.log_density(*point)[0] for trial in trials]) - fit.log_density(*point)[0]
        if gains.max() < _OUTAGE_EVIDENCE:
            break
        fit = trials[int(gains.argmax())]
    return fit


def _lines_to(fit: ArrivalFit, arrival: int | np.integer, place: Place) -> list[int]:
    """Return the lines on the quickest path from `place` to an arrival's recorder, except the faulted line."""
    lines, paths = fit.site.feeder.lines, fit.model.paths
    by_end_s = fit.site.travel.by_each_end_s(
        paths.time_s[arrival][None], np.array([place.line]), np.array([place.fraction])
    )
    bus, edges = (lines.bus1, lines.bus2)[int(by_end_s.argmin())][place.line], []
    while paths.previous[arrival, bus] >= 0:
        edges.append(paths.edge[arrival, bus])
        bus = paths.previous[arrival, bus]
    return [int(line) for line in fit.site.topology.edge_line[edges] if line not in (-1, place.line)]


def _outlier_warning(fit: ArrivalFit, explained: ArrivalDiagnosis, k: int) -> str:
    late_us = explained.late_s[k] * 1e6
    cause = (
        "check its clock"
        if late_us < 0
        else "check its clock, although its first wavefront may just have been too faint, or taken a longer path"
    )
    return (
        f"the wavefront at recorder {fit.arrivals[k].recorder.name} is {abs(late_us):.1f} microseconds "
        f"{'early' if late_us < 0 else 'late'}, so it is ignored; {cause}"
    )


def _single_clock_warning(fit: ArrivalFit, place: Place, valid: Array) -> list[str]:
    """Warn if one side of the fault has only one valid arrival, because nothing then checks its clock."""
    by_end = fit.model.by_each_end(fit.model.paths.time_s, np.array([place.line]), np.array([place.fraction]))
    side = by_end.argmin(axis=0)[0]
    by_side = [np.flatnonzero(valid & (side == end)) for end in (0, 1)]
    return [
        f"the location depends on the clock of recorder {fit.arrivals[alone[0]].recorder.name} alone, and other "
        "arrivals are wrong in this event; check that clock before sending a crew"
        for alone in by_side
        if len(alone) == 1
    ]


def _residuals(fit: ArrivalFit, explained: ArrivalDiagnosis) -> tuple[Residual, ...]:
    """Return each measured and fitted arrival time, in microseconds after the first arrival."""
    first_s = min(arrival.time_s for arrival in fit.arrivals)
    return tuple(
        Residual(
            arrival.recorder.name,
            "arrival",
            "us",
            round(float(arrival.time_s - first_s) * 1e6, 4),
            round(float(arrival.time_s - first_s - late_s) * 1e6, 4),
            round(float(late_s / sigma_s), 2),
        )
        for arrival, late_s, sigma_s in zip(fit.arrivals, explained.late_s, explained.sigma_s, strict=True)
    )

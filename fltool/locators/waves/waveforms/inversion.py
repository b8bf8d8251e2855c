"""Fit the predicted waveforms to the records, and so place a fault to a small fraction of a sample.

Losses and the buses' capacitances delay each front differently. They also shape the fronts and cause reflections, so the
same records reveal them. They are fitted along with the position, and their remaining errors widen its distribution.
Times are in samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from fltool.locators.finding import Place
from fltool.locators.waves.fit import CLOCK_GRADES
from fltool.locators.waves.paths import by_lines_s, speed_errors
from fltool.locators.waves.waveforms.misfit import Misfit
from fltool.locators.waves.waveforms.modal_network import modal_network
from fltool.locators.waves.waveforms.prediction import Prediction
from fltool.locators.waves.waveforms.traces import LEAD, SHORTEST_WINDOW, Trace, Transform, wanted_window, within_reach
from fltool.network.travel import TravelTimes
from fltool.phases.arrays import Array
from fltool.site import Site

# Tuned: chosen with the simulated 118-bus faults in view (benchmarks/waves.md).
_SEVERAL = 4
_MOST_UNEXPLAINED = 0.08  # the fit reproduces the records if it leaves less than this share of their energy, on average
# The prediction has one aerial mode, and an untransposed line has two. The position's real error is then about twice what
# the fit gives, and seldom under this many samples.
_ERROR_RATIO, _LEAST_ERROR = 2.0, 0.015

# The iteration. Numerical choices, not fitted to data.
_FOOT = 0.3  # the middle of an undistorted front follows its onset by this much
_SAME_FRONT = 3.0  # a measured front this close to the predicted one gives the first guess of a trace's delay
# The first steps are taken on smoothed traces, in which a misplaced front still overlaps the recorded one. More are
# needed if the errors of the wave speeds can move a reflection by over a sample.
_SMOOTHINGS, _WIDER_SMOOTHINGS = (1.2, 1.0), (3.0, 3.0, 2.0, 1.4, 1.0)
_MOST_SHARP_STEPS = 6
_MOST_MOVE = 0.7  # in one step, plus the smoothing; the linearisation of a front holds no further
_LONGEST_STEP = 3.0  # in prior standard deviations
_SETTLED_SIGMAS = 0.3  # the fit has converged if the position moves less than this,
_SETTLED_RATIO, _SETTLED_SHARE = 0.7, 0.002  # and the unexplained share falls by less than this ratio and this amount


@dataclass(frozen=True, eq=False)
class Position:
    """The fault's position on its line, as a sum of normal distributions: one for each grade of clock."""

    chance: Array
    fraction: Array
    sigma: Array  # also a fraction of the line


def fit_waveforms(
    site: Site, traces: Sequence[Trace], place: Place, fault_reflection: float, excluded: Array
) -> Position | None:
    """Fit the traces, starting from `place`. Return None if the fit does not reproduce them.

    The first trace must be the strongest. `excluded` marks the edges that are out of service.
    """
    step_s, buses, lines = traces[0].arrival.step_s, np.array([trace.bus for trace in traces]), site.feeder.lines
    travel = TravelTimes(site.topology, site.travel.speed_m_per_s, excluded)
    ends = np.array([lines.bus1[place.line], lines.bus2[place.line]])
    to_ends_s = np.array([[place.fraction], [1 - place.fraction]]) * travel.line_s[place.line]
    from_fault_s = (travel.from_buses_s(ends) + to_ends_s).min(axis=0)
    travel_s = from_fault_s[buses]
    later_s = (from_fault_s + travel.from_buses_s(buses) - travel_s[:, None]).min(axis=0)
    near, window = within_reach(later_s / step_s, wanted_window(traces, to_ends_s.max()))
    if window < SHORTEST_WINDOW:
        return None
    near[ends] = True
    network = modal_network(site, near, excluded).with_fault(place.line, place.fraction, fault_reflection)

    # The strongest front dates the fault. It came along lines alone, if it could.
    strongest_s = (by_lines_s(site, ends, excluded) + to_ends_s).min(axis=0)[buses[0]]
    since_fault_s = np.array([trace.arrival.time_s - traces[0].arrival.time_s for trace in traces])
    since_fault_s += strongest_s if np.isfinite(strongest_s) else travel_s[0]
    late = (since_fault_s - travel_s) / step_s
    # A front that went round a transformer may come after the window, and its record may not have begun by then.
    if not (kept := late <= window - SHORTEST_WINDOW + _SAME_FRONT).any():
        return None
    traces, late, travel_s = list(compress(traces, kept)), late[kept], travel_s[kept]
    due = np.array([trace.arrival.front.onset for trace in traces]) + _FOOT - late
    first, transform = due.astype(int) - LEAD, Transform(LEAD + window, step_s, oversampling=2)
    prediction = Prediction(site, network, traces, transform, due - first - travel_s / step_s)
    misfits = [Misfit(trace, at, transform.count) for trace, at in zip(traces, first, strict=True)]
    delays = late * (np.abs(late) < _SAME_FRONT) * [trace.arrival.is_clear for trace in traces]
    smoothings = _WIDER_SMOOTHINGS if np.median(speed_errors(site)[network.line]) * window > 1 else _SMOOTHINGS
    priors = _priors_by_clock(prediction, traces)
    chances = np.array([chance for chance, _, _ in CLOCK_GRADES])
    equations = _iterate(prediction, misfits, delays, np.average(priors, axis=0, weights=chances), smoothings)
    # One bad trace in several has little weight in the fit, and does not discredit it.
    unexplained = np.sort([misfit.unexplained for misfit in misfits])[: len(misfits) - (len(misfits) >= _SEVERAL)]
    if not unexplained.mean() < _MOST_UNEXPLAINED:
        return None

    evidence, means, sigmas = map(np.array, zip(*(_solved(*equations, prior) for prior in priors), strict=True))
    chances *= np.exp(evidence - evidence.max())
    per_sample = step_s / travel.line_s[place.line]
    sigma = np.hypot(_ERROR_RATIO * sigmas, _LEAST_ERROR)
    return Position(chances / chances.sum(), place.fraction + means[:, 0] * per_sample, sigma * per_sample)


def _priors_by_clock(prediction: Prediction, traces: Sequence[Trace]) -> Array:
    """Return the prior covariance of the unknowns for each grade of clock."""
    step_s, priors = traces[0].arrival.step_s, np.tile(prediction.covariance, (len(CLOCK_GRADES), 1, 1))
    reported = np.array([trace.arrival.clock_sigma_s for trace in traces]) / step_s
    for prior, (_, error_s, samples) in zip(priors, CLOCK_GRADES, strict=True):
        prior[prediction.delays, prediction.delays] += np.diag(max(error_s / step_s, samples) ** 2 + reported**2)
    return priors


def _iterate(
    prediction: Prediction, misfits: Sequence[Misfit], delays: Array, prior: Array, smoothings: Sequence[float]
) -> tuple[Array, Array]:
    """Take damped Gauss-Newton steps, and return the last information matrix and the gradient at zero."""
    unknowns = min(
        prediction.starts(delays),
        key=lambda start: sum(
            misfit.plain_share(steps, smoothings[-1])
            for misfit, steps in zip(misfits, prediction.steps(start, smoothings[-1]), strict=True)
        ),
    )
    is_time, prior_sigma, before = np.arange(len(prior)) < prediction.delays.stop, np.sqrt(np.diag(prior)), np.inf
    for smoothing in (*smoothings, *[0.0] * _MOST_SHARP_STEPS):
        by_trace = zip(misfits, *prediction.with_derivatives(unknowns, smoothing), strict=True)
        equations = [misfit.normal_equations(steps, derivatives, smoothing) for misfit, steps, derivatives in by_trace]
        information, gradient = (np.sum(parts, axis=0) for parts in zip(*equations, strict=True))
        gradient += information @ unknowns
        longest = np.where(is_time, _MOST_MOVE + smoothing, _LONGEST_STEP * prior_sigma)
        damping = is_time * (2 / longest) ** 2
        _, mean, sigma = _solved(information + np.diag(damping), gradient + damping * unknowns, prior)
        step = prediction.feasible(mean) - unknowns
        unknowns = unknowns + step / max(1, np.abs(step / longest).max())
        unexplained = float(np.mean([misfit.unexplained for misfit in misfits]))
        if abs(step[0]) < _SETTLED_SIGMAS * sigma and unexplained > _SETTLED_RATIO * before - _SETTLED_SHARE:
            break
        before = np.inf if smoothing else unexplained
    return information, gradient


def _solved(information: Array, gradient: Array, prior: Array) -> tuple[float, Array, float]:
    """Return the log evidence of a linear fit, the mean of the unknowns, and the standard deviation of the first.

    This form does not invert the prior covariance, which is singular.
    """
    factors = lu_factor(np.eye(len(gradient)) + prior @ information, check_finite=False)
    mean, first = lu_solve(factors, np.column_stack([prior @ gradient, prior[:, 0]]), check_finite=False).T
    log_determinant = np.log(np.abs(np.diag(factors[0]))).sum()
    return float(gradient @ mean - log_determinant) / 2, mean, float(np.sqrt(abs(first[0])))

"""Weigh the places that the first arrivals allow, by how well each one predicts the reflections.

Each record is aligned on its own first front and scaled to it. The result therefore depends on no clock and no ratio,
and is independent of the likelihood of the arrival times. Times are in samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fltool.locators.finding import Place
from fltool.locators.posterior import Posterior
from fltool.locators.waves.paths import by_lines_s, speed_errors, transformer_edges
from fltool.locators.waves.waveforms.modal_network import modal_network
from fltool.locators.waves.waveforms.solution import Solution, aerial_solution
from fltool.locators.waves.waveforms.traces import (
    LEAD,
    SHORTEST_WINDOW,
    Trace,
    Transform,
    gaussian,
    wanted_window,
    within_reach,
)
from fltool.phases.arrays import Array
from fltool.site import Site

# The shares of a wave that the fault reflects, from a high resistance to a bolted fault. The likelihood is their mean.
_FAULT_REFLECTIONS = np.array([0.2, 0.45, 0.7, 0.95])

# The error model. Engineering judgement, not fitted to data.
# A record's likelihood is its unexplained share of the reflections' energy, to the power of minus half this number. That
# is the likelihood of so many independent measurements whose error has an unknown size.
_MEASUREMENTS = 4
# Even the right place leaves these shares of the energy of the reflections, and of the first front, unexplained.
_ERROR_OF_REFLECTIONS = 0.05
_ERROR_OF_FIRST_FRONT = 0.002
_UNPREDICTABLE = 0.1  # the probability that the model is wrong about what one recorder sees
_MOST_UNEXPLAINED = 0.5  # the model reproduces the records if the best place leaves less than this share, on average

# The traces are smoothed by a Gaussian, and a wider one is subtracted, which removes the power frequency and its
# harmonics. These are their standard deviations. The first is raised if the wave speeds are uncertain,
# or if no place reproduces the sharper traces.
_LEAST_SMOOTHING, _MOST_SMOOTHING = 1.0, 3.0
_BASELINE_SMOOTHING = 8.0
_FRONT_SIGMAS = 3.0  # the first front ends this many times the smoothing after its steepest point
_TO_STEEPEST = 1.0  # from a sharp front's onset to its largest difference between samples

# Limits on time. Numerical choices, not fitted to data.
_POINTS_PER_SMOOTHING = 3  # trial points in a travel time of one standard deviation of the smoothing
_MOST_POINTS = 1500
_MOST_LINES = 24
_POINTS_AT_ONCE = 100
_SEARCHED_SHARE = 0.99999  # of the probability that the first arrivals give
_LEAST_SEARCHED_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Scan:
    """The likelihood of the reflections on short cells of line, as a ratio to that of no reflections at all."""

    cells: Posterior  # its log density is that log likelihood
    fault_reflection: Array  # by cell: the share of a wave that the fault most probably reflects

    def log_likelihood(self, line: Array, fraction: Array) -> Array:
        """Return the log likelihood at each point. A point that was not scanned gets the lowest."""
        return np.append(self.cells.log_density, self.cells.log_density.min())[self.cells.cell_at(line, fraction)]

    def fault_reflection_at(self, place: Place) -> float:
        return float(self.fault_reflection[self.cells.cell_at(np.array([place.line]), np.array([place.fraction]))[0]])


def scan_reflections(site: Site, traces: Sequence[Trace], posterior: Posterior, excluded: Array) -> Scan | None:
    """Predict the traces along the likely parts of `posterior`. Return None if no place reproduces them.

    `excluded` marks the edges that are out of service. Transformers are removed too, as they pass little of a front.
    """
    likely = np.unique(posterior.line[posterior.densest(_LEAST_SEARCHED_SHARE)])
    window = wanted_window(traces, site.travel.line_s[likely].max())
    finest = float(np.clip(np.median(speed_errors(site)[likely]) * window, _LEAST_SMOOTHING, _MOST_SMOOTHING))
    scans = (_scan(site, traces, posterior, excluded, window, each) for each in sorted({finest, _MOST_SMOOTHING}))
    return next(filter(None, scans), None)


def _scan(
    site: Site, traces: Sequence[Trace], posterior: Posterior, excluded: Array, window: int, smoothing: float
) -> Scan | None:
    step_s, buses = traces[0].arrival.step_s, np.array([trace.bus for trace in traces])
    if (cells := _trial_cells(site, posterior, smoothing * step_s / _POINTS_PER_SMOOTHING)) is None:
        return None
    line, start, end = cells
    middle, to_recorders_s = (start + end) / 2, by_lines_s(site, buses, excluded)
    travel_s = site.travel.by_each_end_s(to_recorders_s, line, middle).min(axis=0)
    near, window = within_reach(_later_s(site, line, travel_s, to_recorders_s, excluded) / step_s, window)
    if window < SHORTEST_WINDOW:
        return None
    near[buses] = near[site.feeder.lines.bus1[line]] = True
    comparison = _Comparison(traces, window, smoothing)
    solution = aerial_solution(modal_network(site, near, excluded | transformer_edges(site)), comparison.transform.s)
    responses = _Responses(solution, traces, np.unique(line))
    batches = np.array_split(np.arange(len(line)), 1 + len(line) // _POINTS_AT_ONCE)
    unexplained = np.concatenate(
        [comparison.unexplained(*responses.at(line[some], middle[some]), travel_s[:, some]) for some in batches], axis=2
    )
    by_resistance = np.log(_UNPREDICTABLE + (1 - _UNPREDICTABLE) * unexplained ** (-_MEASUREMENTS / 2)).sum(axis=1)
    resistance, point = np.unravel_index(by_resistance.argmax(), by_resistance.shape)
    if not comparison.is_reproduced(unexplained[resistance, :, point]):
        return None
    log_likelihood = np.logaddexp.reduce(by_resistance) - np.log(len(_FAULT_REFLECTIONS))
    # An error in the speeds moves the peak by about one cell, so each cell gets the best value of its neighbours.
    neighbours = (np.arange(len(line)) + np.array([[-1], [0], [1]])).clip(0, len(line) - 1)
    adjoins = (line[neighbours] == line) & (np.abs(middle[neighbours] - middle) < 1.5 * (end - start))
    widened = np.where(adjoins, log_likelihood[neighbours], -np.inf).max(axis=0)
    cell_m = (end - start) * site.feeder.lines.length_m[line]
    return Scan(Posterior(line, start, end, cell_m, middle, widened), _FAULT_REFLECTIONS[by_resistance.argmax(axis=0)])


def _trial_cells(site: Site, posterior: Posterior, cell_s: float) -> tuple[Array, Array, Array] | None:
    """Return the line, start and end of cells that take about `cell_s` to cross, and cover the likely places.

    If there are too many, the least likely are dropped. Return None if that loses too much of the probability.
    """
    likely = np.flatnonzero(posterior.densest(_SEARCHED_SHARE))
    line_mass = np.bincount(posterior.line, posterior.probability)
    likely = likely[np.isin(posterior.line[likely], np.argsort(-line_mass)[:_MOST_LINES])]
    likely = likely[np.argsort(-posterior.log_density[likely], kind="stable")]
    parts = np.ceil(site.travel.line_s / cell_s).clip(1).astype(int)
    line = posterior.line[likely]
    first, last = (posterior.start[likely] * parts[line]).astype(int), np.ceil(posterior.end[likely] * parts[line])
    kept = np.cumsum((posterior.end - posterior.start)[likely] * parts[line]) <= _MOST_POINTS
    if posterior.probability[likely[kept]].sum() < _LEAST_SEARCHED_SHARE:
        return None
    counts = (np.minimum(last, parts[line]) - first).astype(int) * kept
    part = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    line, part = np.unique([np.repeat(line, counts), part], axis=1)
    return line, part / parts[line], (part + 1) / parts[line]


def _later_s(site: Site, line: Array, travel_s: Array, to_recorders_s: Array, excluded: Array) -> Array:
    """Return the least time by which a wave that passes each bus can follow the first front at any recorder."""
    lines = site.feeder.lines
    from_faults_s = by_lines_s(site, np.union1d(lines.bus1[line], lines.bus2[line]), excluded).min(axis=0)
    latest_first_s = travel_s.max(axis=1, where=np.isfinite(travel_s), initial=0)
    return (from_faults_s + to_recorders_s - latest_first_s[:, None]).min(axis=0)


class _Responses:
    """The impedances between any point of some lines and the recorders, from one solution of the healthy network."""

    def __init__(self, solution: Solution, traces: Sequence[Trace], lines: Array) -> None:
        network, self._solution, self._lines = solution.network, solution, lines
        buses, measured = np.array([[trace.bus, trace.line] for trace in traces]).T
        self._section = (network.line == lines[:, None]).argmax(axis=1)
        ends = network.ends[self._section]
        nodes, column = np.unique(ends.ravel(), return_inverse=True)
        volts, column = solution.voltages(solution.unit_injections(nodes)), column.reshape(ends.shape)
        self._among_ends = volts[column[:, :, None], ends[:, None, :]]
        self._to_recorders = np.einsum("knf,cnf->kcf", solution.readings(buses, measured), volts)[:, column]
        # A current that enters a measured line between its ends passes the CT on its way to the bus.
        for recorder, section, end in zip(*network.measured_ends(buses, measured), strict=True):
            self._to_recorders[recorder, self._section == section, end] -= 1

    def at(self, line: Array, fraction: Array) -> tuple[Array, Array]:
        """Return the transfer impedances (recorders, points, frequencies) and the points' own impedances.

        The latter are in per unit of half the line's surge impedance, which is what a fault first meets.
        """
        which = np.searchsorted(self._lines, line)
        spread, x = self._solution.spread[self._section[which]], fraction[:, None]
        to_first, to_second = np.exp(-spread * x), np.exp(-spread * (1 - x))
        whole = 1 - (to_first * to_second) ** 2
        # A current into the point acts on the rest of the network as these shares of it at the line's two ends.
        first, second = to_first * (1 - to_second**2) / whole, to_second * (1 - to_first**2) / whole
        among = self._among_ends[which]
        own_ohm = first**2 * among[:, 0, 0] + 2 * first * second * among[:, 0, 1] + second**2 * among[:, 1, 1]
        own_pu = 2 * own_ohm / self._solution.network.surge_ohm[self._section[which], None]
        transfer = first * self._to_recorders[:, which, 0] + second * self._to_recorders[:, which, 1]
        return transfer, own_pu + (1 - to_first**2) * (1 - to_second**2) / whole


class _Comparison:
    """The smoothed slopes of the traces, and their comparison with predictions that are smoothed alike."""

    def __init__(self, traces: Sequence[Trace], window: int, smoothing: float) -> None:
        step_s, count = traces[0].arrival.step_s, LEAD + window
        self.transform = Transform(count, step_s)
        steepest = np.array([trace.arrival.front.onset for trace in traces]) + _TO_STEEPEST
        first = steepest.astype(int) - LEAD
        kernel = gaussian(smoothing, LEAD) - gaussian(_BASELINE_SMOOTHING, LEAD)
        s = self.transform.s * step_s
        self._shape = kernel @ np.exp(-np.outer(np.arange(-LEAD, LEAD + 1), s)) * np.exp(-np.outer(steepest - first, s))

        padded = [trace.steps(at - LEAD, count + 2 * LEAD) for trace, at in zip(traces, first, strict=True)]
        self._seen = np.array([np.convolve(steps, kernel, "valid") for steps, _ in padded], np.float32)
        # The smoothing spoils the last samples of a record.
        is_sound = np.array([recorded[LEAD + LEAD // 2 :][:count] for _, recorded in padded])
        after_front = np.arange(count) - (steepest - first)[:, None]
        self._is_front = np.abs(after_front) <= _FRONT_SIGMAS * smoothing
        self._is_later = (after_front > _FRONT_SIGMAS * smoothing) & is_sound
        in_front, self._in_reflections = (
            (self._seen**2 * part).sum(axis=1) for part in (self._is_front, self._is_later)
        )
        in_noise = (
            [trace.noise_variance for trace in traces] * self._is_later.sum(axis=1) * (np.diff(kernel) ** 2).sum()
        )
        self._floor = in_noise + _ERROR_OF_REFLECTIONS * self._in_reflections + _ERROR_OF_FIRST_FRONT * in_front

    def unexplained(self, transfer: Array, own_pu: Array, travel_s: Array) -> Array:
        """Return the share of the reflections' energy that is left, as (resistances, recorders, points)."""
        arrives = np.isfinite(travel_s)
        advance = np.exp(np.where(arrives, travel_s, 0)[..., None] * self.transform.s)
        aligned = (transfer * advance * self._shape[:, None]).astype(np.complex64)
        fault_pu = 1 / _FAULT_REFLECTIONS[:, None, None, None] - 1
        predicted = self.transform.samples(aligned * (1 / (own_pu + fault_pu)).astype(np.complex64))
        seen, front, later = self._seen[:, None], self._is_front[:, None], self._is_later[:, None]
        gain = (predicted * (seen * front)).sum(axis=-1) / (predicted**2 * front).sum(axis=-1).clip(1e-30)
        left = ((seen - gain[..., None] * predicted) ** 2 * later).sum(axis=-1)
        return np.where(arrives, (left + self._floor[:, None]) / (self._in_reflections + self._floor)[:, None], np.inf)

    def is_reproduced(self, unexplained: Array) -> bool:
        """Return whether a place that leaves these shares explains most of the reflections that stand above the errors."""
        above_floor = self._in_reflections / (self._in_reflections + self._floor)
        weights = np.isfinite(unexplained) * (2 * above_floor - 1).clip(0)
        return bool(weights @ unexplained.clip(max=1) < _MOST_UNEXPLAINED * weights.sum())

"""Predict when a fault's front reaches each recorder, and the covariance of the errors in valid arrivals.

    arrival time = fault inception + travel time + lag + error

Times are in samples of the fastest record. In that unit the errors that matter are near 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fltool.locators.waves.observations import Arrival
from fltool.locators.waves.paths import by_lines_s, line_errors_s, paths_from, shared_speed_error
from fltool.phases.arrays import Array
from fltool.site import Site

# The travel time, in samples, that marks a missing path. Derived: it is far longer than any real one, yet finite.
NO_PATH = 1e7

# The error model. Tuned: chosen with the simulated 118-bus and 123-node wave archives in view (benchmarks/waves.md).
# A front lags behind its ideal travel time. Each pair is the prior mean and standard deviation of one rate of lag. The
# event's own arrivals refine these rates.
_LAG_PER_JUNCTION = (0.035, 0.025)  # samples for each bus passed
_LAG_PER_SURGE = (0.15, 0.08)  # samples at a bus with one overhead line; see `bus_surges`
_LAG_PER_TRAVEL = (0.0004, 0.0003)  # share of the travel time
_LAG_PER_RISE = (0.1, 0.06)  # share of the rise time
_LONGEST_RISE = 4.0  # samples; a softer front is timed by a rule that allows for its rise
# Standard deviations of further errors:
_JUNCTION_SCATTER = 0.035  # samples, independent at each bus
_SINGLE_PHASE_SCATTER = 0.1  # samples; a single phase also contains the slower ground mode
_TRANSFORMER_SCATTER = 0.5  # samples, for a front that passed a transformer


@dataclass(frozen=True, eq=False)
class Delays:
    """The predictions for a set of trial points.

    Each array is (points, arrivals), except `covariance`, which is (points, arrivals, arrivals).
    """

    travel: Array
    detour: Array  # the extra travel time of the path that avoids transformers; NO_PATH if there is none
    past_transformer: Array
    late: Array  # the arrival time minus travel time and mean lag: the inception time plus the error
    covariance: Array  # of those errors, excluding clock errors


class DelayModel:
    """The travel times, lags and errors between any point of the network and the recorders of `arrivals`."""

    def __init__(self, site: Site, arrivals: Sequence[Arrival], out: Sequence[int]) -> None:
        """Find the paths to the recorders. `out` lists the lines that are assumed to be out of service."""
        self.site, self.step_s = site, min(arrival.step_s for arrival in arrivals)
        self.steps = np.array([arrival.step_s for arrival in arrivals]) / self.step_s
        self.lacks_phases = np.array([len(arrival.signals) < 3 for arrival in arrivals])
        self._buses = np.array([arrival.recorder.bus for arrival in arrivals])
        self.excluded = np.isin(site.topology.edge_line, out)
        self.paths = paths_from(site, self._buses, self.excluded)
        self._by_lines_s = by_lines_s(site, self._buses, self.excluded)
        self._time = np.array([arrival.time_s - arrivals[0].time_s for arrival in arrivals]) / self.step_s
        self._rise = self.steps * np.array([min(arrival.front.rise, _LONGEST_RISE) for arrival in arrivals])
        self._has_one_path = not site.topology.loop_count and not _has_parallel_lines(site)
        self._line_error = line_errors_s(site) / self.step_s
        self._travel_error = float(np.hypot(_LAG_PER_TRAVEL[1], shared_speed_error(site)))
        timing = np.array([arrival.sigma_s for arrival in arrivals]) / self.step_s
        self.own_variance = timing**2 + self.lacks_phases * (_SINGLE_PHASE_SCATTER * self.steps) ** 2
        self._fixed_covariance = self._path_covariance() + np.diag(self.own_variance)

    def by_each_end(self, bus_s: Array, line: Array, fraction: Array) -> Array:
        """Return the travel times from each point via its line's `bus1` and `bus2`, as (2, points, recorders).

        `bus_s` is (recorders, buses): the travel time from each recorder to each bus, in seconds.
        """
        return np.minimum(self.site.travel.by_each_end_s(bus_s, line, fraction) / self.step_s, NO_PATH).swapaxes(1, 2)

    def travel_both_ways(self, line: Array, fraction: Array) -> Array:
        """Return (2, points, arrivals): the travel times by the quickest path, and by one without transformers."""
        ways_s = (self.paths.time_s, self._by_lines_s)
        return np.array([self.by_each_end(bus_s, line, fraction).min(axis=0) for bus_s in ways_s])

    def at(self, line: Array, fraction: Array) -> Delays:
        """Predict the delays for a fault at each point, given as a line and a fraction of it from `bus1`."""
        lines, paths = self.site.feeder.lines, self.paths
        by_bus2 = self.by_each_end(paths.time_s, line, fraction).argmin(axis=0) == 1
        travel, by_lines = self.travel_both_ways(line, fraction)
        exit_bus = np.arange(len(self._buses)), np.where(by_bus2, lines.bus2[line, None], lines.bus1[line, None])
        line_error = self._line_error[line, None]
        share_of_line = np.where(by_bus2, 1 - fraction[:, None], fraction[:, None])
        # Each entry is the quantity that a lag is proportional to, and the mean and standard deviation of its rate.
        lags = [
            (paths.junctions[exit_bus], *_LAG_PER_JUNCTION),
            (paths.surge[exit_bus], *_LAG_PER_SURGE),
            (travel - travel.min(axis=1, keepdims=True), _LAG_PER_TRAVEL[0], self._travel_error),
            (np.broadcast_to(self._rise, travel.shape), *_LAG_PER_RISE),
            (share_of_line * line_error, 0.0, 1.0),
        ]
        usual_lag = sum(cause * mean for cause, mean, _ in lags)
        spreads = np.stack([cause * deviation for cause, _, deviation in lags], axis=-1)
        past_transformer = paths.transformers[exit_bus] > 0
        covariance = self._fixed_covariance + spreads @ spreads.swapaxes(1, 2)
        covariance += past_transformer[:, None] * np.eye(len(self._buses)) * _TRANSFORMER_SCATTER**2
        if self._has_one_path:
            # The faulted line's speed error is in both the path covariance and the last lag. Count it only once.
            signed_half = (by_bus2 - 0.5) * line_error
            covariance -= signed_half[:, :, None] * signed_half[:, None, :]
        detour = np.where(by_lines < NO_PATH, by_lines - travel, NO_PATH)
        return Delays(travel, detour, past_transformer, self._time - travel - usual_lag, covariance)

    def _path_covariance(self) -> Array:
        """Return the (arrivals, arrivals) covariance of the errors that accumulate along the paths.

        The variance of the difference between two arrivals is that of the path between their recorders. An error that
        is common to all arrivals does not matter, because the inception time is unknown.
        """
        paths = self.paths
        apart = (paths.variance_s2 / self.step_s**2 + paths.junctions * _JUNCTION_SCATTER**2)[:, self._buses]
        centring = np.eye(len(apart)) - 1 / len(apart)
        values, vectors = np.linalg.eigh(-centring @ (apart + apart.T) @ centring / 4)
        # In a mesh these variances may be inconsistent. Dropping negative eigenvalues gives the nearest covariance.
        return vectors * values.clip(0) @ vectors.T


def _has_parallel_lines(site: Site) -> bool:
    """Return whether two lines join the same buses. The topology counts no loop there, but a front has two ways to go."""
    ends = np.sort(site.topology.edge_buses[site.topology.edge_m > 0], axis=1)
    return len(np.unique(ends, axis=0)) < len(ends)

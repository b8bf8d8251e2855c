"""Calculate the likelihood of the arrival times for a fault at any point, allowing for outliers.

Each arrival is either valid or an outlier, which comes from a wrong clock or from timing a later front. Times are in
samples of the fastest record. docs/methods/wave.md describes the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fltool.locators.waves.delays import NO_PATH, DelayModel, Delays
from fltool.locators.waves.densities import cauchy_density, normal_density
from fltool.locators.waves.observations import Arrival, Silence
from fltool.locators.waves.paths import by_lines_s
from fltool.phases.arrays import Array
from fltool.site import Site

# The error model. Tuned: chosen with the simulated 118-bus and 123-node wave archives in view (benchmarks/waves.md).
# The accuracy of synchronized clocks is not known in advance, so several grades are weighed. Each is (probability,
# error in seconds, error in samples), and the larger error applies. The worst grade also covers the unequal secondary
# cables and instrument transformers of real substations.
CLOCK_GRADES = ((0.4, 3e-9, 0.03), (0.35, 25e-9, 0.1), (0.1, 100e-9, 0.3), (0.15, 1e-6, 0.3))
# The probability that a valid arrival is timed only roughly, and the factor by which its error is then larger.
_ROUGH = 0.1
_ROUGH_WIDTH = 3.0
# The probability that a clock is wrong, and the scale of its error, which has a Cauchy distribution.
_WRONG_CLOCK = 0.04
_WRONG_CLOCK_SAMPLES = 30.0
# The probability that the first front was lost in the noise, so that a later one was timed.
_LOST_IF_CLEAR = 0.03
_LOST_IF_FAINT = 0.2
_LOST_PAST_TRANSFORMER = 0.5
# That later front is delayed by about this many samples, plus this share of the travel time beyond the first
# recorder's.
_NEXT_FRONT_SAMPLES = 10.0
_NEXT_FRONT_SHARE = 0.05
# On a healthy phase, the aerial and ground waves cancel until their different speeds separate them. A single-phase
# recorder then sees the front late. These are the probabilities of such masking, and its delay.
_MASKED_IF_HEALTHY = 0.6  # the faulted line lacks the recorded phase
_MASKED_IF_UNKNOWN = 0.15  # the recorded phase is one of several that the faulted line has
_MASKED_SAMPLES = 0.8
_STRONG_PAST_TRANSFORMER = 0.1  # the probability that a front is strong although it had to pass a transformer
_STRONG_SHARE = 0.2  # a strong front has at least this share of the best signal-to-noise ratio
_MOST_COUNTED = 3  # fronts that passed the same transformer are not independent, so only this many count
# The probability that a recorder sees no front, although lines alone connect it to the fault, and it is nearer than the
# first recorder that saw one.
_SILENT_THOUGH_NEARER = 0.05

VALID_ABOVE = 0.5  # an arrival counts as valid if that is at least this probable

# Limits on time and memory. A numerical choice, not fitted to data.
_MOST_ANCHORS = 4
_MOST_ARRIVALS = 20
_POINTS_AT_ONCE = 1500


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """One combination of anchor and clock grade. The likelihood is summed over all combinations."""

    anchor: int  # the first valid arrival, which sets the inception time
    chance: float
    clock_variance: Array


@dataclass(frozen=True, eq=False)
class _TimingRisks:
    """The ways in which each front may have been timed late. Each array is (points, arrivals)."""

    masked: Array  # the probability that the ground wave hides the front's start
    lost: Array  # the probability that a later front was timed
    next_front: Array  # the typical delay of that later front


@dataclass(frozen=True, eq=False)
class _Evaluation:
    """The fit under one hypothesis. `log_likelihood` is (points,), and the other arrays are (points, arrivals)."""

    log_likelihood: Array
    late: Array
    variance: Array
    p_valid: Array


@dataclass(frozen=True, eq=False)
class ArrivalDiagnosis:
    """The fit at one point: each arrival's residual, its standard deviation, and the probability that it is valid."""

    late_s: Array
    sigma_s: Array
    p_valid: Array


class ArrivalFit:
    """The likelihood of the arrivals, with the inception time, the lags and the speed errors integrated out."""

    def __init__(
        self, site: Site, arrivals: Sequence[Arrival], silences: Sequence[Silence] = (), out: Sequence[int] = ()
    ) -> None:
        """Prepare the fit. `out` lists the lines that are assumed to be out of service."""
        self.site, self.silences, self.out = site, silences, tuple(out)
        # Each arrival is tested against those before it in this list, so clear and early fronts go first.
        self.arrivals = sorted(arrivals, key=lambda one: (not one.is_clear, one.time_s))[:_MOST_ARRIVALS]
        self.model = DelayModel(site, self.arrivals, out)
        self.step_s = self.model.step_s
        self.clear = np.array([arrival.is_clear for arrival in self.arrivals])
        snr = np.array([arrival.front.snr for arrival in self.arrivals])
        self._strong = self.clear & (snr > _STRONG_SHARE * snr.max())
        self._phase = np.array([arrival.signals[0] % 3 for arrival in self.arrivals])
        silent_buses = np.array([silence.recorder.bus for silence in silences], int)
        self._to_silent_s = by_lines_s(site, silent_buses, self.model.excluded)
        anchors = range(max(1, min(_MOST_ANCHORS, len(self.arrivals) - 1)))
        self._hypotheses = [
            _Hypothesis(anchor, chance, np.maximum(error_s / self.step_s, samples * self.model.steps) ** 2)
            for anchor in anchors
            for chance, error_s, samples in CLOCK_GRADES
        ]

    def log_density(self, line: Array, fraction: Array, half_width: Array | None = None) -> Array:
        """Return the log likelihood of a fault at each point, given as a line and a fraction of it.

        With `half_width`, return an approximate upper bound over the cell of that half-width around each point.
        """
        batches = [slice(first, first + _POINTS_AT_ONCE) for first in range(0, len(line), _POINTS_AT_ONCE)]
        half_width = np.zeros(len(line)) if half_width is None else half_width
        return np.concatenate([self._log_density(line[some], fraction[some], half_width[some]) for some in batches])

    def explain(self, line: int, fraction: float) -> ArrivalDiagnosis:
        """Return the residuals for a fault at one point, under the most likely hypothesis."""
        by_hypothesis = self._by_hypothesis(np.array([line]), np.array([fraction]), np.zeros(1))
        best = max(by_hypothesis, key=lambda evaluation: evaluation.log_likelihood[0])
        return ArrivalDiagnosis(best.late[0] * self.step_s, np.sqrt(best.variance[0]) * self.step_s, best.p_valid[0])

    def _log_density(self, line: Array, fraction: Array, half_width: Array) -> Array:
        log_arrivals = np.logaddexp.reduce(
            [evaluation.log_likelihood for evaluation in self._by_hypothesis(line, fraction, half_width)]
        )
        return log_arrivals + np.max(
            [self._log_silence(line, fraction + side * half_width) for side in (-1, 0, 1)], axis=0
        )

    def _by_hypothesis(self, line: Array, fraction: Array, half_width: Array) -> list[_Evaluation]:
        delays = self.model.at(line, fraction)
        risks = self._timing_risks(line, delays)
        start, middle, end = (self.model.travel_both_ways(line, fraction + side * half_width) for side in (-1, 0, 1))
        drift = np.concatenate([start - middle, end - middle])
        return [self._evaluate(delays, risks, hypothesis, drift) for hypothesis in self._hypotheses]

    def _timing_risks(self, line: Array, delays: Delays) -> _TimingRisks:
        has_phase = self.site.feeder.lines.has_phase[line]
        has_several = has_phase.sum(axis=1, keepdims=True) > 1
        masked = np.where(has_phase[:, self._phase], has_several * _MASKED_IF_UNKNOWN, _MASKED_IF_HEALTHY)
        lost = np.where(self.clear, _LOST_IF_CLEAR, _LOST_IF_FAINT)
        further = delays.travel - delays.travel.min(axis=1, keepdims=True)
        return _TimingRisks(
            masked=self.model.lacks_phases * masked,
            lost=np.where(delays.past_transformer, _LOST_PAST_TRANSFORMER, lost),
            next_front=_NEXT_FRONT_SAMPLES + _NEXT_FRONT_SHARE * further,
        )

    def _evaluate(self, delays: Delays, risks: _TimingRisks, hypothesis: _Hypothesis, drift: Array) -> _Evaluation:
        """Evaluate one hypothesis by taking the arrivals in turn, each conditional on those before it.

        An arrival updates the predictions for the later ones in proportion to the probability that it is valid. `drift`
        is the change in the travel times from a cell's middle to its ends. Each residual is reduced by that much, which
        gives the bound over the cell.
        """
        anchor = hypothesis.anchor
        late = delays.late - delays.late[:, anchor, None]
        covariance = _relative_to(anchor, delays.covariance + np.diag(hypothesis.clock_variance))
        slack = np.abs(drift - drift[..., anchor, None]).max(axis=0)
        strong_past_transformer = (self._strong & (delays.detour >= NO_PATH)).sum(axis=1).clip(max=_MOST_COUNTED)
        total = np.log(
            hypothesis.chance * (1 - risks.lost[:, anchor]) * _STRONG_PAST_TRANSFORMER**strong_past_transformer
        )
        p_valid, variances = np.ones_like(late), np.tile(self.model.own_variance, (len(late), 1))
        for k in (k for k in range(len(self.arrivals)) if k != anchor):
            variance = variances[:, k] = covariance[:, k, k]
            off = _residual_by_better_path(late[:, k], delays.detour[:, k], slack[:, k])
            # Under this hypothesis, all arrivals before the anchor are outliers.
            valid = (1 - _WRONG_CLOCK - risks.lost[:, k]) * (k > anchor)
            close, rough, masked = valid * _valid_densities(off, late[:, k], slack[:, k], variance, risks.masked[:, k])
            outlier = _outlier_density(late[:, k], slack[:, k], variance, risks.lost[:, k], risks.next_front[:, k])
            likelihood = close + rough + masked + outlier
            total += np.log(likelihood)
            p_valid[:, k], late[:, k] = 1 - outlier / likelihood, off
            _update_later_arrivals(k, late, covariance, trust=(close + rough / _ROUGH_WIDTH**2) / likelihood)
        return _Evaluation(total, late, variances, p_valid)

    def _log_silence(self, line: Array, fraction: Array) -> Array:
        """Return each point's log likelihood from the nearby recorders that were recording but saw no front."""
        if not self.silences:
            return np.zeros(len(line))
        to_silent = self.model.by_each_end(self._to_silent_s, line, fraction).min(axis=0)
        to_first = self.model.by_each_end(self.model.paths.time_s[:1], line, fraction).min(axis=0)
        due_s = self.arrivals[0].time_s + (to_silent - to_first) * self.step_s
        recorded = (due_s > [one.start_s for one in self.silences]) & (due_s < [one.end_s for one in self.silences])
        return np.log(_SILENT_THOUGH_NEARER) * (recorded & (to_silent < to_first)).sum(axis=1)


def _relative_to(anchor: int, covariance: Array) -> Array:
    """Return the covariance of each arrival's difference from the anchor."""
    covariance = covariance - covariance[:, anchor, None, :]
    return covariance - covariance[:, :, anchor, None]


def _residual_by_better_path(late: Array, detour: Array, slack: Array) -> Array:
    """Return the smaller of two residuals: by the quickest path, and by the path that avoids transformers."""
    direct, by_lines = _shrunk(late, slack), _shrunk(late - detour, slack)
    return np.where((detour < NO_PATH) & (np.abs(by_lines) < np.abs(direct)), by_lines, direct)


def _valid_densities(off: Array, late: Array, slack: Array, variance: Array, masked: Array) -> Array:
    """Return (3, points): the weighted densities of a valid arrival that is timed well, timed roughly, or masked."""
    return np.array(
        [
            (1 - _ROUGH - masked) * normal_density(off, variance),
            _ROUGH * normal_density(off, variance * _ROUGH_WIDTH**2),
            masked * normal_density(_shrunk(late - _MASKED_SAMPLES, slack), variance + (_MASKED_SAMPLES / 2) ** 2),
        ]
    )


def _outlier_density(late: Array, slack: Array, variance: Array, lost: Array, next_front: Array) -> Array:
    """Return the weighted density of an outlier. A wrong clock errs either way, but a later front is only late.

    Both densities are widened by the arrival's own standard deviation. Otherwise an imprecise arrival would locate the
    fault more sharply as an outlier than as a valid arrival.
    """
    off, sigma = _shrunk(late, slack), np.sqrt(variance)
    on_wrong_clock = cauchy_density(off, _WRONG_CLOCK_SAMPLES + sigma)
    as_later_front = cauchy_density(off, next_front + sigma) * (1 + np.tanh((late + slack) / sigma))
    return _WRONG_CLOCK * on_wrong_clock + lost * as_later_front


def _update_later_arrivals(k: int, late: Array, covariance: Array, trust: Array) -> None:
    """Apply the Kalman update for arrival `k` to the later arrivals, in place, with its gain scaled by `trust`."""
    rest = slice(k + 1, None)
    gain = covariance[:, rest, k] * (trust / covariance[:, k, k])[:, None]
    late[:, rest] -= gain * late[:, k, None]
    covariance[:, rest, rest] -= gain[:, :, None] * covariance[:, None, k, rest]


def _shrunk(values: Array, by: Array) -> Array:
    """Move each value towards zero by `by`, without passing zero."""
    return values - values.clip(-by, by)

"""A heavy-tailed error model, as a mixture of normal distributions. `wls` and `line` both use it.

The usual errors may all be smaller or larger than the settings say, and there may be one gross error as well. Each
combination is a hypothesis with a prior probability, and Bayes' rule gives its probability in the light of the
residual. Similar hypotheses are then pooled into one normal distribution, so that the search evaluates each location
under a few covariances instead of hundreds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from fltool.locators.uncertainty.whitening import whitened
from fltool.notes import Note
from fltool.phases.arrays import Array, apply
from fltool.settings import FOR_REPORTED_CURRENTS, Settings

# Multiples of the usual errors, with their prior probabilities. They stand for a simulator or test set, for ordinary
# field data, and for a model that is poor throughout. The first prior is small, so that a few measurements that agree
# by luck do not select it.
# Tuned: judgements, adjusted on the simulated reference archives in docs/reference/figures.md.
_SCALES = {0.1: 1e-4, 1.0: 0.96, 2.5: 0.04}
# Derived: just below 1, so that the reduced scale stays distinct from the usual one.
_NEARLY_USUAL = 0.99

# The rest are engineering judgement, not fitted.
# A gross error has one of these multiples of its typical size, with these probabilities.
GROSS_ERROR_SIZES = np.array([1.0, 3.0])
GROSS_ERROR_SIZE_PROBABILITIES = np.array([0.98, 0.02])
UNEXPLAINED_MISFIT = 5.0  # if `misfit_of` exceeds this under the likeliest hypothesis, no location is given
_MOST_GROSS_ERROR_SIGMAS = 3.0  # a larger gross error can't be corrected by a linear model
_LEAST_FAMILY_SHARE = 0.01  # a pool that is less probable is dropped, since it hardly moves a 95 % zone
_LEAST_NAMED_SHARE = 0.4  # a gross error that is less probable is not named in the warning
_ORDINARY_SHARE = 0.05  # if the usual errors are less probable than this, a warning is given
_COMMON = 0.01  # a gross error with at least this prior counts as common


@dataclass(frozen=True, eq=False)
class GrossError:
    """One possible gross error, such as a wrong conductor or CT ratio.

    `rows` has shape (components, residuals), and gives the effect of one standard deviation of each component.
    `describe` turns the components' estimated sizes, in standard deviations, into a message.
    """

    prior: float
    rows: Array
    describe: Callable[[Array], str]
    scales: bool = False  # whether it scales all impedances alike; one recorder can't tell that from distance
    bias: float = 0.0  # its mean, in standard deviations


@dataclass(frozen=True, eq=False)
class ErrorHypothesis:
    """The covariance of all errors other than a gross one, with the usual errors multiplied by `scale`.

    Hypotheses are pooled only with others of the same `family`.
    """

    prior: float
    covariance: Array
    scale: float
    family: int = 0


@dataclass(frozen=True, eq=False)
class Mixture:
    """A few weighted normal distributions, whose sum is the likelihood of a residual.

    The arrays' first axis counts them.
    """

    means: Array
    covariances: Array
    log_weights: Array
    shares: Array  # the probability of each, given the residual that the mixture was made for
    is_ordinary: bool  # whether errors of the usual size are enough
    misfit: float  # under the likeliest hypothesis
    cause: str | None  # the likeliest gross error in words, if the usual errors are not enough


def scales(settings: Settings) -> dict[float, float]:
    """Return the multiples of the usual errors, with their prior probabilities.

    A user who raises a setting is saying that the records are not exact, so the smallest multiple then grows.
    """
    defaults = {name: default for name, default in vars(Settings()).items() if name not in FOR_REPORTED_CURRENTS}
    raised = max(1.0, *(getattr(settings, name) / default for name, default in defaults.items()))
    least = min(_SCALES)
    return {
        min(least * raised**2, _NEARLY_USUAL) if scale == least else scale: prior for scale, prior in _SCALES.items()
    }


def misfit_of(chi2: float, freedom: int) -> float:
    """Return a chi-square divided by its mean plus one standard deviation, n + sqrt(2 n).

    A good fit gives about 1 or less.
    """
    return chi2 / (freedom + np.sqrt(2 * freedom))


def plain(covariance: Array) -> Mixture:
    """Return a mixture of one normal distribution."""
    return Mixture(np.zeros((1, len(covariance))), covariance[None], np.zeros(1), np.ones(1), True, 0.0, None)


def mixture(
    residual: Array, free: Array, hypotheses: Sequence[ErrorHypothesis], gross_errors: Sequence[GrossError]
) -> Mixture:
    """Weigh all hypotheses against a residual, and pool them into a few normal distributions.

    `free` has one row for each quantity that the search fits, such as the location. The row is that quantity's effect
    on the residual over the range that it may take.
    """
    trial = _HypothesisTest(residual, free, hypotheses, gross_errors)
    is_ordinary = bool(trial.without_gross[trial.is_usual].sum() > _ORDINARY_SHARE)
    pooled = trial.pooled()
    if not is_ordinary:
        # The poor fit may mean that the location is wrong. Keep the common gross errors at their priors, so that the
        # search can still find a better location.
        pooled.append((0 * residual, trial.with_common_gross_errors(), np.log(_COMMON), 0.0))
    chi2, gross_error_sigmas, cause = trial.likeliest()
    means, covariances, log_weights, shares = map(np.array, zip(*pooled, strict=True))
    misfit = misfit_of(chi2, max(1, len(residual) - len(free)))
    misfit = max(misfit, UNEXPLAINED_MISFIT * (gross_error_sigmas / _MOST_GROSS_ERROR_SIGMAS) ** 2)
    return Mixture(means, covariances, log_weights, shares, is_ordinary, misfit, None if is_ordinary else cause)


class _HypothesisTest:
    """The posterior probability of every hypothesis, given one residual.

    `without_gross` has shape (hypotheses,), and `with_gross` has shape (hypotheses, gross errors, sizes). Together they
    sum to 1.
    """

    def __init__(
        self, residual: Array, free: Array, hypotheses: Sequence[ErrorHypothesis], gross_errors: Sequence[GrossError]
    ) -> None:
        self.residual, self.free, self.hypotheses, self.gross_errors = residual, free.T @ free, hypotheses, gross_errors
        self.covariances = np.array([hypothesis.covariance for hypothesis in hypotheses])
        self.is_usual = np.array([hypothesis.scale <= 1 for hypothesis in hypotheses])
        self.rows = np.vstack([np.empty((0, len(residual))), *(gross_error.rows for gross_error in gross_errors)])
        self.owner = np.repeat(np.arange(len(gross_errors)), [len(gross_error.rows) for gross_error in gross_errors])
        self.biases = np.array([gross_error.bias for gross_error in gross_errors])[self.owner]
        self.priors = np.array([gross_error.prior for gross_error in gross_errors])

        self.factors, self.whites, log_determinants = whitened(residual, self.covariances + self.free)
        self.chi2 = np.sum(self.whites**2, axis=1)
        log_without_gross = np.log([hypothesis.prior for hypothesis in hypotheses]) - self.chi2 / 2 - log_determinants
        log_odds = np.log(np.outer(self.priors / (1 - self.priors), GROSS_ERROR_SIZE_PROBABILITIES))
        log_with_gross, self.explained = np.full((2, len(hypotheses), *log_odds.shape), -np.inf)
        # Gross errors are combined only with the usual scale and with the hypothesis that fits best.
        tried = [
            k for k, hypothesis in enumerate(hypotheses) if k == log_without_gross.argmax() or hypothesis.scale == 1
        ]
        white_rows = np.array([self._white_rows(k, self.rows) for k in tried])
        self.explained[tried], log_cost = _gross_error_terms(self.whites[tried], white_rows, self.owner, self.biases)
        log_with_gross[tried] = log_without_gross[tried, None, None] + log_odds + self.explained[tried] / 2 - log_cost
        self.log_total = np.logaddexp.reduce(np.append(log_without_gross, log_with_gross))
        self.without_gross, self.with_gross = (
            np.exp(log_without_gross - self.log_total),
            np.exp(log_with_gross - self.log_total),
        )

    def _white_rows(self, hypothesis: int, rows: Array) -> Array:
        return rows @ dtrtri(self.factors[hypothesis], lower=True)[0].T

    def pooled(self) -> list[tuple[Array, Array, float, float]]:
        """Return the mean, covariance, log weight and probability of each pool that is probable enough.

        Each family has three pools: errors of at most the usual size; larger errors and most gross errors; and the
        gross errors that scale all impedances alike.
        """
        families = np.array([hypothesis.family for hypothesis in self.hypotheses])
        scaling = np.array([gross_error.scales for gross_error in self.gross_errors], bool)
        pools = []
        for family in np.unique(families):
            own = families == family
            pools += [
                (self.without_gross * (own & self.is_usual), 0 * self.with_gross),
                (self.without_gross * (own & ~self.is_usual), self.with_gross * np.outer(own, ~scaling)[..., None]),
                (0 * self.without_gross, self.with_gross * np.outer(own, scaling)[..., None]),
            ]
        return [self._pool(*pool) for pool in pools if pool[0].sum() + pool[1].sum() >= _LEAST_FAMILY_SHARE]

    def _pool(self, without_gross: Array, with_gross: Array) -> tuple[Array, Array, float, float]:
        """Return the one normal distribution that stands for the hypotheses with these probabilities."""
        share = without_gross.sum() + with_gross.sum()
        by_row = with_gross.sum(axis=0)[self.owner] / share
        mean = (by_row @ GROSS_ERROR_SIZES * self.biases) @ self.rows
        covariance = np.tensordot((without_gross + with_gross.sum(axis=(1, 2))) / share, self.covariances, 1)
        if with_gross.any():
            spread = self.rows * np.sqrt((by_row @ GROSS_ERROR_SIZES**2) * (1 + self.biases**2))[:, None]
            covariance += spread.T @ spread - np.outer(mean, mean)
        # The weight is chosen so that the pool gives this residual the same likelihood as its hypotheses do.
        _, white, log_determinant = whitened(self.residual - mean, covariance + self.free)
        return mean, covariance, self.log_total + np.log(share) + white @ white / 2 + log_determinant, share

    def with_common_gross_errors(self) -> Array:
        """Return the usual covariance, widened by the common gross errors in proportion to their priors."""
        usual = [hypothesis for hypothesis in self.hypotheses if hypothesis.scale == 1][-1]
        common = self.priors * (self.priors >= _COMMON)
        return usual.covariance + (self.rows.T * (common / max(common.sum(), _COMMON))[self.owner]) @ self.rows

    def likeliest(self) -> tuple[float, float, str | None]:
        """Return the chi-square of the likeliest hypothesis, the size of its gross error, and a description of that.

        The size is in standard deviations of the largest of GROSS_ERROR_SIZES. The description is None unless one gross
        error stands out.
        """
        if self.with_gross.sum() < self.without_gross.sum():
            return float(self.chi2[self.without_gross.argmax()]), 0.0, None
        hypothesis, gross_error, size = np.unravel_index(self.with_gross.argmax(), self.with_gross.shape)
        stands_out = self.with_gross[:, gross_error].sum() > _LEAST_NAMED_SHARE
        amounts = self._amounts(int(hypothesis), self.gross_errors[gross_error], float(GROSS_ERROR_SIZES[size]))
        chi2 = self.chi2[hypothesis] - self.explained[hypothesis, gross_error, size]
        sigmas = np.abs(amounts).max() / GROSS_ERROR_SIZES[-1]
        return float(chi2), float(sigmas), self.gross_errors[gross_error].describe(amounts) if stands_out else None

    def _amounts(self, hypothesis: int, gross_error: GrossError, size: float) -> Array:
        """Estimate each component of a gross error, in standard deviations of its typical size."""
        rows, expected = (
            self._white_rows(hypothesis, gross_error.rows),
            np.full(len(gross_error.rows), size * gross_error.bias),
        )
        unexpected = rows @ (self.whites[hypothesis] - expected @ rows)
        return expected + np.linalg.solve(np.eye(len(rows)) / size**2 + rows @ rows.T, unexpected)


def _gross_error_terms(whites: Array, white_rows: Array, owner: Array, biases: Array) -> tuple[Array, Array]:
    """Return how much each gross error lowers the chi-square, and the log density that its added variance costs.

    Both have shape (hypotheses, gross errors, sizes). `owner` gives the gross error to which each row belongs.
    """
    ranks, sizes = np.bincount(owner), GROSS_ERROR_SIZES[:, None]
    explained, log_cost = np.empty((2, len(whites), len(ranks), len(sizes)))
    for rank in np.unique(ranks):
        own = ranks[owner] == rank
        rows = white_rows[:, own].reshape(len(whites), -1, rank, whites.shape[1])
        strength, along = (rows @ rows.mT)[:, :, None], (rows @ whites[:, None, :, None]).mT
        expected = sizes * biases[own].reshape(-1, 1, rank)
        unexpected = along - apply(strength, expected)
        gain = np.eye(rank) + sizes[..., None] ** 2 * strength
        _, white, log_cost[:, ranks == rank] = whitened(sizes * unexpected, gain)
        explained[:, ranks == rank] = np.sum(expected * (along + unexpected) + white**2, axis=-1)
    return explained, log_cost


def misfit_notes(found: Mixture) -> list[Note]:
    """Return a note if errors of the usual size do not explain the records."""
    if found.is_ordinary:
        return []
    return [Note("poor_fit_with_cause", cause=found.cause) if found.cause else Note("poor_fit")]


def refusal(misfit: float, cause: str | None, to_check: str) -> str:
    """Return the reason for giving no location when the misfit exceeds UNEXPLAINED_MISFIT."""
    nearest = f"; it looks as if {cause}" if cause else ""
    return f"no place fits the records with errors of a plausible size (misfit {misfit:.0f}){nearest}; check {to_check}"

"""Evidence adds up: the log likelihoods of all sources are summed, for the places and for the hypotheses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fltool.locators.posterior import Posterior
from fltool.phases.arrays import Array
from fltool.site import Site
from fltool.weigh.evidence.term import Term
from fltool.weigh.hypothesis import Hypothesis

# Engineering judgement, not fitted. A source contradicts the others if its mean likelihood, over the places that they
# allow, is below this share of its highest.
_CONTRADICTED_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Support:
    """How one term bears on the places that the waveforms and the other terms allow."""

    term: Term
    likelihood: Array  # by line, with a peak of 1
    mean: float  # over those places

    @property
    def is_contradicted(self) -> bool:
        return self.mean < _CONTRADICTED_SHARE


def with_evidence(hypothesis: Hypothesis, terms: Sequence[Term]) -> Hypothesis:
    """Return the hypothesis with its evidence and its places reweighed by the terms."""
    finding, log_evidence = hypothesis.finding, hypothesis.log_evidence
    for term in terms:
        if term.without_overcurrent is not None:
            log_evidence += _log_likelihood(hypothesis, term, term.without_overcurrent)
    if finding.posterior and (own := [term for term in terms if term.applies_to(hypothesis)]):
        finding = replace(finding, posterior=_with(finding.posterior, own), places=())
    return replace(hypothesis, finding=finding, log_evidence=log_evidence)


def _log_likelihood(hypothesis: Hypothesis, term: Term, without_overcurrent: float) -> float:
    """Return the log likelihood of a term's observation under a hypothesis."""
    if not hypothesis.draws_overcurrent:
        return without_overcurrent
    if (posterior := hypothesis.finding.posterior) is None:
        return float(term.log_likelihood.max())  # a fault with no place may be where the term points
    return float(np.log(posterior.probability @ np.exp(term.log_likelihood[posterior.line])))


def probabilities_of(hypotheses: Sequence[Hypothesis]) -> dict[Hypothesis, float]:
    """Return the probability of each hypothesis, the likeliest first."""
    ranked = sorted(hypotheses, key=lambda each: -each.log_odds)
    log_odds = np.array([each.log_odds for each in ranked])
    return dict(zip(ranked, np.exp(log_odds - np.logaddexp.reduce(log_odds)).tolist(), strict=True))


def supports_of(site: Site, hypothesis: Hypothesis, terms: Sequence[Term]) -> tuple[Support, ...]:
    """Return the support of each term that applies to a hypothesis, which must not have been reweighed yet."""
    if (posterior := hypothesis.finding.posterior) is None:
        return ()
    own = [term for term in terms if term.applies_to(hypothesis)]
    return tuple(_support(site, _with(posterior, [other for other in own if other is not term]), term) for term in own)


def is_contradicted(site: Site, posterior: Posterior, term: Term) -> bool:
    """Return whether a posterior all but excludes the lines that a term favours."""
    return _support(site, posterior, term).is_contradicted


def _support(site: Site, posterior: Posterior, term: Term) -> Support:
    likelihood = np.exp(term.log_likelihood - term.log_likelihood[site.feeder.faultable].max())
    return Support(term, likelihood, float(posterior.probability @ likelihood[posterior.line]))


def _with(posterior: Posterior, terms: Sequence[Term]) -> Posterior:
    if not terms:
        return posterior
    added = np.sum([term.log_likelihood[posterior.line] for term in terms], axis=0)
    return replace(posterior, log_density=posterior.log_density + added)

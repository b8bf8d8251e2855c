"""The hypotheses that are fitted to the same phasors as one fault on the primary, and their evidence relative to it."""

from dataclasses import replace

import numpy as np

from fltool.locators.finding import Finding
from fltool.locators.uncertainty.mixture import misfit_of
from fltool.locators.wls.place_details import PlaceDetails
from fltool.measure.event import Event
from fltool.weigh.hypotheses.cross_country import cross_country
from fltool.weigh.hypotheses.other_feeder import on_another_feeder
from fltool.weigh.hypotheses.transformers import behind_a_transformer
from fltool.weigh.hypothesis import Hypothesis

# Engineering judgement, not fitted.
_MOST_MISFIT = 3.0  # a hypothesis that fits worse than this explains nothing, however poor the others are
_TYPE_SHARE = 0.2  # the prior probability of the type that was fitted on the primary


def competing_with(event: Event, finding: Finding) -> list[Hypothesis]:
    """Return those of a secondary fault, another feeder and a cross-country fault that could explain the phasors."""
    if not isinstance(finding.details, PlaceDetails):
        return []
    site, search, estimate = event.site, finding.details.search, finding.details.estimate
    tried = (
        behind_a_transformer(site, event, search),
        on_another_feeder(site, event, search, estimate.fault_type),
        cross_country(site, event, search, estimate, finding.has_place and estimate.mixture.is_ordinary),
    )
    freedom = 2 * len(search.measurements)
    if not (fitting := [each for each in tried if each and misfit_of(each.chi2.min(), freedom) < _MOST_MISFIT]):
        return []
    # If even the best hypothesis fits poorly, the errors are larger than assumed, for all hypotheses alike.
    least_chi2 = min(search.least_chi2(estimate.fault_type), *(each.chi2.min() for each in fitting))
    widening = max(1.0, misfit_of(least_chi2, freedom))
    of_primary, hypotheses = search.log_evidence(estimate.fault_type, widening), []
    for trials in fitting:
        log_mass = trials.log_prior - trials.chi2 / 2
        hypothesis = trials.hypothesis(np.exp(log_mass - np.logaddexp.reduce(log_mass)))
        log_evidence = np.logaddexp.reduce(trials.log_prior - trials.chi2 / (2 * widening)) - of_primary
        log_evidence -= np.log(_TYPE_SHARE) * trials.covers_all_types
        hypotheses.append(replace(hypothesis, log_evidence=float(log_evidence)))
    return hypotheses

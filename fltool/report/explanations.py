"""List the hypotheses that a user should know of."""

from fltool.locators.ranking import distinct_places
from fltool.locators.zone import search_zone
from fltool.notes import Note
from fltool.phases.faults import faulted_phases
from fltool.report.places import distance_m
from fltool.report.wording import Wording
from fltool.result import Explanation, OneOfTwoFaults
from fltool.site import Site
from fltool.weigh.hypothesis import Hypothesis, OneOfTwo
from fltool.weigh.weighing import Weighing

_LISTED = 0.01  # Engineering judgement, not fitted: a less probable hypothesis is not listed.


def explanations_of(weighing: Weighing, wording: Wording) -> dict[Hypothesis, Explanation]:
    """Describe each hypothesis that is probable enough. There are none where nothing was weighed."""
    probabilities = weighing.probabilities
    if weighing.asked_method != "auto" or (len(probabilities) == 1 and weighing.posterior is None):
        return {}
    return {
        hypothesis: _explanation(weighing.event.site, hypothesis, probability, wording)
        for hypothesis, probability in probabilities.items()
        if probability >= _LISTED
    }


def _explanation(site: Site, hypothesis: Hypothesis, probability: float, wording: Wording) -> Explanation:
    faults, says = tuple(_one_of_two(site, each, wording) for each in hypothesis.faults), hypothesis.says
    if faults:
        first, second = (
            Note("fault_near", type=each.fault_type, share=each.fraction, line=each.line) for each in faults
        )
        is_slap = faults[1].distance_m < faults[0].distance_m and len(faulted_phases(faults[1].fault_type or "")) > 1
        says = Note(
            "conductor_slap" if is_slap and says.code == "two_faults_in_turn" else says.code,
            first=first,
            second=second,
            **says.values,
        )
    return Explanation(hypothesis.kind, round(probability, 4), wording.text(says), hypothesis.transformers, faults)


def _one_of_two(site: Site, fault: OneOfTwo, wording: Wording) -> OneOfTwoFaults:
    place = distinct_places(site, fault.posterior)[0]
    return OneOfTwoFaults(
        None if fault.start_s is None else round(fault.start_s, 6),
        wording.fault_type(fault.fault_type),
        str(site.feeder.lines.names[place.line]),
        round(place.fraction, 7),
        distance_m(site, place),
        search_zone(site, fault.posterior),
    )

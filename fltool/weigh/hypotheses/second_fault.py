"""Two faults one after the other in one record, as with conductor slap.

Each is located by itself. If they were in one place, their posteriors p1 and p2 overlap. The Bayes factor for one place
against two is L times the integral of p1 p2, where L is the length of the searched lines.
"""

from dataclasses import replace

import numpy as np

from fltool.diagnose.step import diagnose_other_fault
from fltool.locators.dispatch import run_method
from fltool.locators.finding import Finding
from fltool.locators.posterior import overlap_per_m
from fltool.locators.wls.place_details import PlaceDetails
from fltool.measure.event import Event
from fltool.measure.step import measure
from fltool.notes import Note
from fltool.settings import Settings
from fltool.signals.timeline.model import Fault
from fltool.weigh.hypothesis import Hypothesis, OneOfTwo

# Engineering judgement, not fitted.
_ODDS = 0.15  # that a second fault within one record is in another place
_MISLOCATED = 0.01  # the probability that one of two faults in the same place is located far from the other
_SAME_CURRENT = 1.2  # two faults of one type are not compared if their currents differ by less than this factor


def second_fault(event: Event, finding: Finding, settings: Settings) -> list[Hypothesis]:
    """Return the hypothesis that the timeline's other fault was elsewhere, if it differs and both can be located.

    Its finding is that of the earlier fault, which is the usual cause of the later one.
    """
    main, lines = event.timeline.main, event.site.feeder.lines
    other = next((fault for fault in event.timeline.faults if main and _may_be_elsewhere(fault, main)), None)
    if main is None or other is None or finding.posterior is None or not isinstance(finding.details, PlaceDetails):
        return []
    if (diagnosis := diagnose_other_fault(event.diagnosis, other)) is None:
        return []
    of_other = measure(diagnosis)
    other_finding = run_method(of_other.site, of_other, "auto", settings)[1]
    if other_finding.posterior is None:
        return []
    searched_m = lines.length_m[event.site.feeder.faultable].sum()
    for_one_place = _MISLOCATED + searched_m * overlap_per_m(finding.posterior, other_finding.posterior)
    faults = (
        OneOfTwo(main.inception_s, event.fault_type, finding.posterior),
        OneOfTwo(other.inception_s, of_other.fault_type, other_finding.posterior),
    )
    says = Note("two_faults_in_turn", apart_s=abs(other.inception_s - main.inception_s))
    hypothesis = Hypothesis("two_faults", says, np.log(_ODDS), -np.log(for_one_place), finding, faults=faults)
    if other.inception_s < main.inception_s:
        return [replace(hypothesis, finding=other_finding, event=of_other, faults=faults[::-1])]
    return [hypothesis]


def _may_be_elsewhere(fault: Fault, main: Fault) -> bool:
    """A breaker that recloses onto a fault finds the same one, so only faults with load before them are compared."""
    if (
        fault is main
        or not fault.stages
        or fault.stages[0].shot
        or not (fault.stages[0].has_prefault and fault.current_a and main.current_a)
    ):
        return False
    return fault.fault_type != main.fault_type or abs(np.log(fault.current_a / main.current_a)) > np.log(_SAME_CURRENT)

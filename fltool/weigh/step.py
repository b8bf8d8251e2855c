"""Run the locator, set up the hypotheses, and weigh them once against all the evidence."""

from collections.abc import Sequence
from dataclasses import replace

from fltool.diagnose.diagnosis import EventKind
from fltool.locators.dispatch import run_method
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.result import ExplanationKind
from fltool.settings import Settings
from fltool.site import Site
from fltool.weigh.evidence.clearing import clearing_of, ending_of
from fltool.weigh.evidence.combination import is_contradicted, probabilities_of, supports_of, with_evidence
from fltool.weigh.evidence.hazard import hazard_terms
from fltool.weigh.evidence.indicators import Indication, Indicator, indication_of, on_indicated_lines
from fltool.weigh.evidence.operated import operated_terms
from fltool.weigh.evidence.switches import switch_state_notes
from fltool.weigh.hypotheses.competing import competing_with
from fltool.weigh.hypotheses.open_conductor import with_open_conductor
from fltool.weigh.hypotheses.second_fault import second_fault
from fltool.weigh.hypothesis import Hypothesis
from fltool.weigh.weighing import Weighing, significant

_WITH_NO_FAULT_HERE: dict[EventKind, ExplanationKind] = {EventKind.ELSEWHERE: "outside", EventKind.NO_FAULT: "no_fault"}


def weigh(
    event: Event, method: str, settings: Settings, indicators: Sequence[Indicator] = (), as_modelled: Site | None = None
) -> Weighing:
    """Weigh an event. `as_modelled` is the site with the model's own switch states, if the event has others."""
    site, indication = event.site, indication_of(event, indicators)
    clearing = clearing_of(event)
    terms = [*hazard_terms(site), *indication.terms, *clearing.terms, *operated_terms(event)]

    chosen, finding = _located(event, method, settings, indication)
    hypotheses = _of_finding(event, finding)
    if method == "auto":
        hypotheses += [*competing_with(event, finding), *second_fault(event, finding, settings)]
        hypotheses = with_open_conductor(event, hypotheses)
    weighed = {with_evidence(each, terms): each for each in hypotheses}
    probabilities = probabilities_of(list(weighed))

    leading = next((each for each in significant(probabilities) if each.finding.has_place), next(iter(probabilities)))
    supports = supports_of(site, weighed[leading], terms)
    notes = [
        support.term.contradiction for support in supports if support.is_contradicted and support.term.contradiction
    ]
    if indication.has_tripped and not leading.is_on_the_feeder:
        notes += filter(None, (term.contradiction for term in indication.terms))
    notes += indication.notes
    notes += switch_state_notes(as_modelled, event) if as_modelled else []
    ending, cleared_by = ending_of(leading, event, clearing)
    return Weighing(event, indicators, method, chosen, probabilities, supports, ending, cleared_by, tuple(notes))


def _located(event: Event, method: str, settings: Settings, indication: Indication) -> tuple[str | None, Finding]:
    """Run the method. One with no error model can't weigh the indicators, so it keeps to the lines that they allow."""
    if indication.lines is None:
        return run_method(event.site, event, method, settings)
    chosen, finding = run_method(event.site, replace(event, indicated=indication.lines), method, settings)
    if finding.posterior or finding.absence or event.kind in _WITH_NO_FAULT_HERE:
        return chosen, finding
    finding = on_indicated_lines(finding, indication)
    if finding.has_place or method == "auto" or chosen is None:
        return chosen, finding
    # The method found nothing there, so the indicators may be wrong.
    (term,), posterior = indication.terms, run_method(event.site, event, "auto", settings)[1].posterior
    if posterior is None or term.contradiction is None or not is_contradicted(event.site, posterior, term):
        return chosen, finding
    chosen, finding = run_method(event.site, event, method, settings)
    return chosen, replace(finding, notes=(term.contradiction, *finding.notes))


def _of_finding(event: Event, finding: Finding) -> list[Hypothesis]:
    """Return what the diagnosis and the locator allow: one fault on the primary, or none on the searched lines."""
    reason, absence = event.diagnosis.reason, finding.absence
    if reason and event.kind in _WITH_NO_FAULT_HERE:
        return [Hypothesis(_WITH_NO_FAULT_HERE[event.kind], reason, draws_overcurrent=False)]
    primary = Hypothesis("primary", Note("one_fault"), finding=finding)
    if absence is None:
        return [primary]
    if not (finding.has_place or finding.reason):
        return [Hypothesis(absence.kind, absence.says, finding=finding, draws_overcurrent=False)]
    return [primary, Hypothesis(absence.kind, absence.says, log_evidence=absence.log_odds, draws_overcurrent=False)]

"""State the result of a weighed event."""

from dataclasses import replace

from fltool.diagnose.diagnosis import EventKind
from fltool.locators import METHODS
from fltool.locators.finding import Place
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.phases.arrays import largest
from fltool.records.channels import CURRENTS
from fltool.records.record import timestamp
from fltool.records.relay import relay_report
from fltool.report.explanations import explanations_of
from fltool.report.places import candidates_of, finding_at, from_ends, places_of, zone_of
from fltool.report.status import status_of
from fltool.report.wording import Wording
from fltool.result import Evidence, Explanation, RelayLocation, Residual, Result
from fltool.site.model_warnings import warnings_on
from fltool.weigh.evidence.switches import open_point_notes
from fltool.weigh.hypothesis import Hypothesis
from fltool.weigh.weighing import Weighing

OPEN_CONDUCTOR = "open-conductor"


def report(weighing: Weighing) -> Result:
    """Derive the status, the candidates, the search zone and the wording."""
    status, reason = status_of(weighing)
    is_located, is_fault = status == "located", status in ("located", "undetermined")
    leading = next(iter(weighing.placed if is_located else weighing.probabilities))
    event = (is_located and leading.event) or weighing.event
    site, wording = event.site, Wording(event.turns_acb)

    places, zone = (places_of(weighing), zone_of(weighing)) if is_located else ([], ())
    zone_lines = [site.feeder.lines.index[span.line] for span in zone]
    zone_m = float(site.feeder.lines.length_m[zone_lines] @ [span.end - span.start for span in zone])
    explanations = explanations_of(weighing, wording)
    notes = wording.result_notes(_notes(weighing, leading, event, explanations, places, zone_lines))
    time = None if event.diagnosis.time_ns is None else timestamp(event.diagnosis.time_ns)
    timeline = replace(event.timeline, intervals=tuple(map(wording.interval, event.timeline.intervals)))
    is_displaced = event.kind == EventKind.DISPLACED_NEUTRAL
    method = OPEN_CONDUCTOR if leading.kind in ("open_conductor", "load_switching") else weighing.method
    return Result(
        event=_event_name(time, event.reference.recorder.name),
        time=time,
        records=tuple(map(str, event.diagnosis.paths)),
        status=status,
        reason=_reason(reason, event, wording) if reason else None,
        reason_code=reason.code if reason else None,
        method=method or weighing.asked_method,
        method_reason=method and _method_reason(method, weighing.asked_method),
        fault_type=None if status == "no_fault" else wording.fault_type(leading.finding.fault_type or event.fault_type),
        candidates=candidates_of(weighing, places) if places else (),
        search_zone=zone,
        search_zone_m=round(zone_m, 1) if zone else None,
        distance_from=str(site.feeder.buses.names[site.recorders[0].bus]),
        residuals=_residuals(weighing, places[0], wording) if places else (),
        warnings=tuple(note.text for note in notes),
        notes=notes,
        fault_current_a=_fault_current_a(event) if is_fault else None,
        duration_s=round(timeline.main.duration_s, 4) if is_fault and timeline.main else None,
        ground_fault_strikes=timeline.ground_fault.strike_count
        if is_fault and is_displaced and timeline.ground_fault
        else None,
        from_ends=from_ends(site, places[0]) if places else (),
        line_used=site.line_used,
        symmetrical_current_a=_symmetrical_current_a(event) if is_fault else None,
        ending=weighing.ending if is_fault else None,
        cleared_by=weighing.cleared_by if is_fault else None,
        evidence=_evidence(weighing, places[0], wording) if places else (),
        relay_locations=_relay_locations(event),
        timeline=timeline.entries(event.used_s if is_located else ()),
        explanations=tuple(explanations.values()),
        open_phase=wording.phases(phase) if is_fault and (phase := _open_phase(weighing)) else None,
    )


def _reason(reason: Note, event: Event, wording: Wording) -> str:
    """Return the reason in words. If no method could run, any signals that were excluded are the likely cause."""
    lacks_signals = reason.code in ("no_method_applies", "no_phasors", "currents_excluded", "direction_excluded")
    exclusions = [note for note in event.notes if note.excludes_signals and lacks_signals]
    return "; ".join(map(wording.text, [*exclusions, reason]))


def _notes(
    weighing: Weighing,
    leading: Hypothesis,
    event: Event,
    explanations: dict[Hypothesis, Explanation],
    places: list[Place],
    zone_lines: list[int],
) -> list[Note]:
    """Return all the notes, in the order in which a crew should read them."""
    site, significant = event.site, weighing.significant if places else {}
    notes = [note for each in significant if each.kind == "open_conductor" for note in each.finding.notes]
    notes += [note for note in event.notes if note.excludes_signals] + list(weighing.notes)
    # The headline states one fault on the primary, or an open conductor. Any other hypothesis needs a sentence.
    stated = leading.kind if leading.kind == "open_conductor" else "primary"
    notes += [
        Note("other_hypothesis", probability=probability, says=explanations[each].says if explanations else each.says)
        for each, probability in significant.items()
        if each.kind != stated
    ]
    notes += leading.finding.notes
    notes += open_point_notes(site, places[0]) if places and weighing.posterior else []
    notes += event.notes
    notes += [Note("model", says=each) for each in warnings_on(site, [*zone_lines, *(place.line for place in places)])]
    return notes + [Note("calibration", says=each) for each in (site.calibration.warnings if site.calibration else ())]


def _method_reason(method: str, asked_method: str) -> str:
    if asked_method != "auto":
        return "asked for"
    if method == OPEN_CONDUCTOR:
        return "a phase opened, so it is located by the load that was lost"
    return METHODS[method].summary


def _residuals(weighing: Weighing, best: Place, wording: Wording) -> tuple[Residual, ...]:
    finding = finding_at(weighing, best)
    residuals = finding.details.residuals(best) if finding.details else finding.residuals
    return tuple(replace(each, signal=wording.signal(each.signal)) for each in residuals)


def _evidence(weighing: Weighing, best: Place, wording: Wording) -> tuple[Evidence, ...]:
    return tuple(
        Evidence(each.term.source, wording.text(each.term.says), float(f"{each.likelihood[best.line] / each.mean:.3g}"))
        for each in weighing.supports
    )


def _open_phase(weighing: Weighing) -> str | None:
    """Return the phase that opened, unless an open conductor was weighed and found improbable."""
    opened = weighing.event.diagnosis.open_phase
    weighed = [each for each in weighing.probabilities if each.kind == "open_conductor"]
    return opened.phase if opened and all(each in weighing.significant for each in weighed) else None


def _symmetrical_current_a(event: Event) -> float | None:
    """Return the largest phasor of the reference record's own analysis, if the fault lasted long enough to have one."""
    record = event.diagnosis.reference
    if record.reported:
        return record.reported.current_a
    is_steady = event.kind == EventKind.SHORT_CIRCUIT and not (record.disturbance and record.disturbance.is_brief)
    if not is_steady or record.phasors is None or _fault_current_a(event) is None:
        return None
    return round(largest(record.phasors.during[CURRENTS]), 1) or None


def _fault_current_a(event: Event) -> float | None:
    """Return the timeline's figure, or that of the phasors if there is no timeline. Excluded currents give none."""
    if reported := event.diagnosis.reference.reported:
        return reported.current_a
    phasors, fault = event.reference.phasors, event.timeline.main
    if event.kind == EventKind.OPEN_PHASE and fault is None:
        return None  # only load current flowed
    if phasors is None or not (phasor_a := largest(phasors.during[CURRENTS])):
        return None
    return round(fault.current_a if fault and fault.current_a else phasor_a, 1)


def _relay_locations(event: Event) -> tuple[RelayLocation, ...]:
    return tuple(
        RelayLocation(each.recorder.name, stated.location, stated.unit, stated.event)
        for each in event.measurements
        if each.waveforms and (stated := relay_report(each.waveforms.record))
    )


def _event_name(time: str | None, recorder: str) -> str:
    """Return a name such as '20260314T140158.004-SUB'."""
    return f"{time.replace('-', '').replace(':', '')}-{recorder}" if time else recorder

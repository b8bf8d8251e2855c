"""Run the method that was asked for, or the best one for the kind of event."""

from dataclasses import replace

from fltool.diagnose.diagnosis import EventKind
from fltool.locators.finding import Finding
from fltool.locators.methods import FOR_REPORTS, METHODS, Reads
from fltool.locators.model_gaps import frequency_obstacle, impedance_obstacle, source_obstacle, zero_sequence_obstacle
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.records.record import LEAST_WAVE_RATE_HZ, shows_waves
from fltool.settings import Settings
from fltool.site import Site

# `auto` takes the first of these that the data allows. A kind that is not listed has no fault to locate.
METHODS_FOR = {
    EventKind.SHORT_CIRCUIT: ("wave", "line", "rms", "wls"),
    EventKind.DISPLACED_NEUTRAL: ("wave", "charging"),
    EventKind.WAVEFRONTS_ONLY: ("wave",),
    EventKind.REPORTED_CURRENT: (FOR_REPORTS,),
}
# Why a method does not suit an event: because of what the event has, or else because of what the method reads.
_EVENT_HAS_ONLY = {
    EventKind.DISPLACED_NEUTRAL: "this ground fault draws too little current to be located from phasors; "
    "use the method 'charging'",
    EventKind.WAVEFRONTS_ONLY: "no record gives phasors; a record needs one cycle before the fault and more than one during it",
}
_METHOD_NEEDS = {
    Reads.CHARGING_TRANSIENT: "no record shows a ground fault on an ungrounded or resonant-grounded network",
    Reads.REPORTED_CURRENT: "it is for a reported current without records; give --current and --fault-type",
}


def run_method(site: Site, event: Event, method: str, settings: Settings) -> tuple[str | None, Finding]:
    """Return the name of the method that ran, or None if none could, and its finding."""
    if reason := event.diagnosis.reason or event.refusal:
        return None, Finding(reason=reason)
    obstacle, wave_failure = None, None
    for name in METHODS_FOR[event.kind] if method == "auto" else (method,):
        if (obstacle := obstacle_to(name, site, event)) is not None:
            continue
        finding = METHODS[name].module.locate(site, event, settings)
        # If the wavefronts can't be read, the phasors may still locate the fault.
        if method == "auto" and METHODS[name].reads == Reads.WAVEFRONTS and not (finding.has_place or finding.absence):
            wave_failure = finding
        elif wave_failure:
            return name, replace(finding, notes=(*finding.notes, Note("waves_not_used", because=wave_failure.reason)))
        else:
            return name, finding
    if wave_failure is not None:
        return "wave", wave_failure
    return None, Finding(reason=Note("no_method_applies", because=obstacle))


def obstacle_to(name: str, site: Site, event: Event) -> str | None:
    """Return the reason why a method can't be used on an event that has a fault to locate, or None if it can."""
    method = METHODS[name]
    if method.reads not in {METHODS[each].reads for each in METHODS_FOR[event.kind]}:
        if event.kind == EventKind.REPORTED_CURRENT:
            return "it needs records, and only a current was reported"
        return _METHOD_NEEDS.get(method.reads) or _EVENT_HAS_ONLY[event.kind]
    # The rate is checked here, so that an ordinary event does not import the travelling-wave methods.
    if method.reads == Reads.WAVEFRONTS and not has_fast_record(event):
        return f"no record is sampled at {LEAST_WAVE_RATE_HZ / 1e3:.0f} kHz or more"
    if method.reads in (Reads.PHASORS, Reads.REPORTED_CURRENT) and (gap := impedance_obstacle(site)):
        return gap
    if method.reads == Reads.PHASORS:
        gap = frequency_obstacle(site, event) or zero_sequence_obstacle(site, event) or source_obstacle(site, event)
        return gap or method.module.obstacle(site, event)
    return method.module.obstacle(site, event)


def has_fast_record(event: Event) -> bool:
    """Return whether any record is sampled fast enough to show travelling waves."""
    return any(each.waveforms and shows_waves(each.waveforms.rate_hz) for each in event.measurements)

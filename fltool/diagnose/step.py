"""Check every record, choose among them, and name the kind of event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fltool.diagnose import rotation
from fltool.diagnose.diagnosis import CheckedRecord, Diagnosis, EventKind
from fltool.diagnose.displaced_neutral import is_displaced_neutral
from fltool.diagnose.record_choice import in_order_of_precedence, one_for_each_recorder
from fltool.diagnose.screening import screen
from fltool.diagnose.time_base import inception_ns, inceptions_of
from fltool.diagnose.validation import checked
from fltool.notes import Note
from fltool.observe.observation import Observation
from fltool.phases.arrays import PHASES
from fltool.records.channels import CURRENTS
from fltool.signals.analysis import analyse_other_fault
from fltool.signals.classification.fault_type import DisturbanceKind, fault_type, mirrored_type
from fltool.signals.classification.features import opened_phase
from fltool.signals.timeline.model import Fault, OpenPhase
from fltool.site import Site

_OTHER_FREQUENCY_HZ = 5.0  # Derived: half the difference between 50 and 60 Hz


def diagnose(site: Site, observations: Sequence[Observation], declared_type: str | None = None) -> Diagnosis:
    """Diagnose the one event that the observations belong to.

    With `declared_type`, the user vouches that it is a fault of that type, however much it looks like load.
    """
    paths, notes = tuple(dict.fromkeys(each.path for each in observations if each.path)), []
    if rotation.system_turns_acb(observations):
        site, observations = rotation.exchanged_site(site), [rotation.exchanged(each) for each in observations]
        declared_type = mirrored_type(declared_type)
        notes.append(Note("acb_rotation"))
    unordered = one_for_each_recorder([checked(site, each) for each in observations])
    is_displaced = is_displaced_neutral(site, unordered)
    records = in_order_of_precedence(site, unordered, is_displaced)

    other_hz, open_phase = _other_frequency_hz(site, records), _open_phase(records[0])
    if other_hz and site.feeder.reactances_are_stated:  # only the lines' charging is then wrong
        notes.append(Note("other_frequency", recorded_hz=other_hz, model_hz=site.feeder.frequency_hz))
    if is_displaced:
        kind, reason = EventKind.DISPLACED_NEUTRAL, None
    elif declared_type and records[0].phasors:
        kind, reason = EventKind.SHORT_CIRCUIT, None
    else:
        kind, reason = screen(site, records, open_phase)
    return Diagnosis(
        site=site,
        kind=kind,
        reason=reason,
        records=records,
        inceptions=inceptions_of(records),
        fault_type=declared_type or _fault_type(records, is_displaced),
        is_declared=declared_type is not None,
        open_phase=open_phase,
        other_frequency_hz=other_hz,
        time_ns=_time_ns(records),
        paths=paths,
        notes=tuple(notes),
    )


def diagnose_other_fault(diagnosis: Diagnosis, fault: Fault) -> Diagnosis | None:
    """Diagnose another fault of the reference record's timeline, from that record alone."""
    reference = diagnosis.reference
    assert reference.waveforms is not None and reference.disturbance is not None
    if (found := analyse_other_fault(reference.waveforms, reference.disturbance, fault)) is None:
        return None
    alone = diagnose(diagnosis.site, [replace(reference, disturbance=found, phasors=found.phasors, notes=())])
    record_notes = (note for record in diagnosis.records for note in record.notes if not note.excludes_signals)
    return replace(alone, paths=diagnosis.paths, notes=(*diagnosis.notes, *record_notes))


def _other_frequency_hz(site: Site, records: Sequence[CheckedRecord]) -> int | None:
    found = next((record.disturbance for record in records if record.disturbance and record.phasors), None)
    if found is None or abs(found.frequency_hz - site.feeder.frequency_hz) < _OTHER_FREQUENCY_HZ:
        return None
    return int(round(found.frequency_hz, -1))


def _open_phase(reference: CheckedRecord) -> OpenPhase | None:
    """Return the phase that the reference recorder saw open, if its currents can be trusted."""
    phasors = reference.phasors
    if reference.recorder.line is None or phasors is None or not np.isfinite(phasors.during[CURRENTS]).all():
        return None
    if reference.disturbance is None and reference.disturbance_kind == DisturbanceKind.OPEN_PHASE:
        return OpenPhase(PHASES[opened_phase(phasors)], 0.0, phasors)
    return reference.timeline.open_phase


def _fault_type(records: Sequence[CheckedRecord], is_displaced: bool) -> str | None:
    """Return the type as the reference record shows it. Every record shows the phase of a displaced neutral."""
    reference, found, phasors = records[0], records[0].disturbance, records[0].phasors
    if reference.reported:
        return reference.reported.fault_type
    if is_displaced and reference.timeline.ground_fault:
        types = (fault.fault_type for record in records if (fault := record.timeline.ground_fault))
        return next(filter(None, types), None)
    if phasors is None or not (reference.shows_a_fault or reference.disturbance_kind == DisturbanceKind.ARCING):
        return None
    # A table has no timeline, and that of a miswired record rests on the wrong currents.
    if found and (found.defects or (np.isnan(found.phasors.during) == np.isnan(phasors.during)).all()):
        return found.fault_type
    return fault_type(phasors)


def _time_ns(records: Sequence[CheckedRecord]) -> int | None:
    """Return the time of inception by the first record that has a clock, or else the time that a table states."""
    times_ns = [*map(inception_ns, records), *(record.stated_time_ns for record in records)]
    return next((time_ns for time_ns in times_ns if time_ns is not None), None)

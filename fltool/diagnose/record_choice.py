"""Choose the record that stands for each recorder, and the reference recorder among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord
from fltool.notes import Note
from fltool.phases.arrays import largest
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import DisturbanceKind, relative_change
from fltool.signals.segmentation.segments import STRONG_SHARE
from fltool.site import Site

# The lower a record's number here, the more it says about where to send a crew.
_SHORT_CIRCUIT, _DISPLACED_NEUTRAL, _OTHER_FAULT, _NO_FAULT = range(4)


def one_for_each_recorder(records: Sequence[CheckedRecord]) -> list[CheckedRecord]:
    """Return the records in order of time. Of a recorder's several records, only the best one keeps its phasors."""
    # A table has no trigger, and comes after the records.
    records = sorted(records, key=lambda each: each.waveforms.record.trigger_ns if each.waveforms else np.inf)
    by_recorder: dict[str, list[CheckedRecord]] = {}
    for record in records:
        if record.phasors:
            by_recorder.setdefault(record.recorder.name, []).append(record)
    chosen = {name: _best(own) for name, own in by_recorder.items()}
    return [
        record if record.phasors is None or record is chosen[record.recorder.name] else _unused(record, chosen, records)
        for record in records
    ]


def _best(records: list[CheckedRecord]) -> CheckedRecord:
    """Return the first record of the most severe kind that is not dwarfed by another.

    The first is preferred because a later one is usually a reclosing shot, which has no pre-fault load.
    """
    most_severe = min(map(_severity, records))
    records = [record for record in records if _severity(record) == most_severe]
    least_size = STRONG_SHARE * max(map(_size, records))
    return next(record for record in records if _size(record) >= least_size)


def _severity(record: CheckedRecord) -> int:
    if record.timeline.shows_only_a_displaced_neutral:
        return _DISPLACED_NEUTRAL
    if record.shows_a_fault:
        return _SHORT_CIRCUIT
    return (
        _OTHER_FAULT if record.disturbance_kind in (DisturbanceKind.ARCING, DisturbanceKind.OPEN_PHASE) else _NO_FAULT
    )


def _size(record: CheckedRecord) -> float:
    """Return the largest current during the disturbance, or the change of the voltages if there are no currents."""
    assert record.phasors is not None
    return largest(record.phasors.during[CURRENTS]) or relative_change(record.phasors, VOLTAGES)


def _unused(record: CheckedRecord, chosen: dict[str, CheckedRecord], in_order: list[CheckedRecord]) -> CheckedRecord:
    name, used = record.recorder.name, chosen[record.recorder.name]
    if in_order.index(record) > in_order.index(used):
        note = Note("later_record", name, record=record.name)
    else:
        note = Note("earlier_record", name, record=record.name, used=used.name)
    notes = (each for each in record.notes if not each.excludes_signals)
    return replace(record, phasors=None, disturbance_kind=None, notes=(*notes, note))


def in_order_of_precedence(
    site: Site, records: Sequence[CheckedRecord], is_displaced: bool
) -> tuple[CheckedRecord, ...]:
    """Sort the records so that the reference recorder's comes first.

    Line recorders come first: those that saw the fault ahead of them, then by distance from the source. Meters follow,
    by depth of sag.
    """
    listed = {recorder.name: number for number, recorder in enumerate(site.recorders)}

    def precedence(record: CheckedRecord) -> tuple[float, ...]:
        phasors, ground_fault = record.phasors, record.timeline.ground_fault
        number = listed.get(record.recorder.name, len(listed))
        from_source_m = np.rint(site.from_source_m[record.recorder.bus])  # infinite where the switches cut it off
        if is_displaced and ground_fault and record.disturbance_kind:
            return -1, ground_fault.direction != "forward", record.recorder.line is None, from_source_m, number
        if phasors is None:
            return 3, number
        if record.recorder.line is not None and np.isfinite(phasors.during[CURRENTS]).any():
            is_forward = record.disturbance_kind == DisturbanceKind.FAULT and _severity(record) == _SHORT_CIRCUIT
            return int(not is_forward), from_source_m, number
        return 2, -relative_change(phasors, VOLTAGES), number

    return tuple(sorted(records, key=precedence))

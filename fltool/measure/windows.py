"""Choose the interval of the fault that is measured, and find it in every record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord, Diagnosis
from fltool.diagnose.time_base import timing_reference
from fltool.notes import Note
from fltool.signals.alignment import aligned_timing, timing_until
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.disturbance import Disturbance
from fltool.signals.phasors.estimation import windows_s
from fltool.signals.sampling.timing import Timing
from fltool.signals.timeline.model import Condition

_MOST_STAGES_LISTED = 6


@dataclass(frozen=True)
class RecordTiming:
    """Where the chosen interval lies in one record."""

    timing: Timing
    frequency_hz: float  # as the reference record shows it
    zero_angle_s: float  # the time on this record's axis to which the angles of all records refer

    def turn_from(self, time_s: float) -> complex:
        """Return the factor that refers to the common time base a phasor whose angle refers to `time_s`."""
        return complex(np.exp(2j * np.pi * self.frequency_hz * (self.zero_angle_s - time_s)))

    def applied_to(self, record: CheckedRecord) -> Disturbance:
        """Return the record's analysis with this timing, and with the windows that go with it."""
        own = record.disturbance
        assert own is not None and record.waveforms is not None
        if self.timing == own.timing:
            return own
        windows = windows_s(self.timing, self.frequency_hz, record.waveforms.record.time_s) or own.windows
        return replace(own, timing=self.timing, frequency_hz=self.frequency_hz, windows=windows)


def timings_of(diagnosis: Diagnosis) -> list[RecordTiming | None]:
    """Return each record's timing, or None if it has no waveforms to measure."""
    records = diagnosis.records
    if (reference := timing_reference(records)) is None or reference.disturbance is None:
        return [None] * len(records)
    chosen = timing_until(reference.disturbance, _first_clearing_s(records, reference))
    frequency_hz = reference.disturbance.frequency_hz
    timings: list[RecordTiming | None] = []
    for record, inception in zip(records, diagnosis.inceptions, strict=True):
        if inception is None or record.disturbance is None:
            timings.append(None)
        elif record is reference:
            timings.append(RecordTiming(chosen, frequency_hz, inception.by_clock_s))
        else:
            timing = aligned_timing(record.disturbance, inception.time_s, chosen, frequency_hz)
            timings.append(RecordTiming(timing, frequency_hz, inception.by_clock_s))
    return timings


def _first_clearing_s(records: Sequence[CheckedRecord], reference: CheckedRecord) -> float:
    """Return the time from inception until another line recorder's stage ends, as when the remote breaker opens."""
    lasted_s = [
        found.timing.clearing_s - found.timing.inception_s
        for record in records
        if record is not reference and record.recorder.line is not None
        if record.disturbance_kind == DisturbanceKind.FAULT
        if (found := record.disturbance) and found.chosen and found.timing.clearing_s is not None
    ]
    return min(lasted_s, default=np.inf)


def stage_notes(records: Sequence[CheckedRecord]) -> list[Note]:
    """Say which stage of the fault is measured, if there was a choice or if a pole was open in it."""
    reference = timing_reference(records)
    if reference is None or reference.disturbance is None or (chosen := reference.disturbance.chosen) is None:
        return []
    name, notes = reference.recorder.name, []
    if (
        reference.timeline.main
        and len(stages := [each for each in reference.timeline.intervals if each.state == Condition.FAULT]) > 1
    ):
        used = Note(
            "stage_used",
            fault_type=reference.timeline.main.fault_type or "",
            start_ms=chosen.start_s * 1e3,
            end_ms=chosen.end_s * 1e3,
        )
        notes.append(Note("several_stages", name, stages=stages[:_MOST_STAGES_LISTED], used=used))
    if chosen.open_phases:
        notes.append(Note("pole_open_in_fault", name))
    return notes

"""The result of measuring an event, which is what a locator is given."""

from dataclasses import dataclass, replace
from typing import Self

from fltool.diagnose.diagnosis import CheckedRecord, Diagnosis, EventKind
from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.records.channels import Waveforms
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.disturbance import Disturbance
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.time_domain.arc import Arc
from fltool.signals.timeline.conduction import Span
from fltool.signals.timeline.fault_interval import FaultInterval
from fltool.signals.timeline.model import Timeline
from fltool.site import Recorder, Site


@dataclass(frozen=True, eq=False)
class Measurement:
    """One record, measured over the same interval of the fault as all the others.

    `phasors` are on the reference recorder's time base, and are NaN in the signals that are unusable or absent. They are
    None if the record is not used for phasors.
    """

    recorder: Recorder
    waveforms: Waveforms | None
    disturbance: Disturbance | None  # with the timing and the windows that were measured
    disturbance_kind: DisturbanceKind | None
    phasors: Phasors | None
    notes: tuple[Note, ...]
    parallel_a: Array | None = None  # the parallel circuit's residual current, before and during the fault

    @classmethod
    def of(cls, record: CheckedRecord, disturbance: Disturbance | None, phasors: Phasors | None) -> Self:
        return cls(record.recorder, record.waveforms, disturbance, record.disturbance_kind, phasors, record.notes)

    def with_notes(self, *notes: Note) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    @property
    def timeline(self) -> Timeline:
        """The record's timeline. It is empty if there are no waveforms."""
        return self.disturbance.timeline if self.disturbance else Timeline()


@dataclass(frozen=True, eq=False)
class Event:
    """A diagnosed event with its measurements. The first measurement is the reference recorder's."""

    diagnosis: Diagnosis
    site: Site  # with any load that the records show and the model lacks
    measurements: tuple[Measurement, ...]
    fault_type: str | None
    own_notes: tuple[Note, ...] = ()  # those that concern no single record
    refusal: Note | None = None  # why no method can use the measurements
    interval: FaultInterval | None = (
        None  # the samples of the main fault, if it has a pre-fault state and line currents
    )
    arc: Arc | None = None
    sampled_spans: tuple[Span, ...] = ()  # in cycles from inception: the samples that a modulating function measured
    other_feeders_chance: float = (
        0.0  # that a fault which the reference recorder sees is on a feeder that the model lacks
    )
    indicated: Array | None = None  # if given, a method with no error model searches only these lines

    @property
    def kind(self) -> EventKind:
        return self.diagnosis.kind

    @property
    def reference(self) -> Measurement:
        return self.measurements[0]

    @property
    def timeline(self) -> Timeline:
        """The timeline of the reference record."""
        return self.reference.timeline

    @property
    def turns_acb(self) -> bool:
        """Whether phases B and C are exchanged throughout, because the system turns A-C-B."""
        return self.site.phase_names == "ACB"

    @property
    def notes(self) -> tuple[Note, ...]:
        """All the notes of the first three steps."""
        of_records = (note for measurement in self.measurements for note in measurement.notes)
        return (*self.diagnosis.notes, *of_records, *self.own_notes)

    @property
    def used_s(self) -> list[Span]:
        """The times of the samples that a locator uses, on the reference record's own axis."""
        if self.kind == EventKind.DISPLACED_NEUTRAL and (fault := self.timeline.ground_fault):
            return [(fault.inception_s, fault.inception_s + 1e-3)]
        if (found := self.reference.disturbance) is None:
            return []
        zero_s, hz = found.timing.inception_s, found.frequency_hz
        return [(zero_s + start / hz, zero_s + end / hz) for start, end in self.sampled_spans] or [found.windows[1]]

    @property
    def measured(self) -> list[tuple[Recorder, Phasors]]:
        """The recorders that have phasors, starting with the reference recorder."""
        return [(each.recorder, each.phasors) for each in self.measurements if each.phasors is not None]

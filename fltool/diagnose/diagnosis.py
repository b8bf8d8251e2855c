"""The result of diagnosing an event."""

from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from fltool.notes import Note
from fltool.observe.observation import Observation
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.timeline.model import OpenPhase
from fltool.site import Site


class EventKind(Enum):
    """What happened, as far as the records show it without a locator."""

    SHORT_CIRCUIT = auto()
    DISPLACED_NEUTRAL = auto()  # a ground fault that draws too little current for phasors
    WAVEFRONTS_ONLY = auto()  # the records show travelling waves, and have no phasors
    REPORTED_CURRENT = auto()
    OPEN_PHASE = auto()
    ELSEWHERE = auto()  # a fault behind a recorder, or beyond the far end of the line
    NO_FAULT = auto()
    UNCLEAR = auto()


@dataclass(frozen=True, eq=False)
class CheckedRecord(Observation):
    """An observation whose wiring has been checked. Its `phasors` are NaN in the signals that cannot be trusted.

    If a recorder has several records, only the one that is used has phasors.
    """

    disturbance_kind: DisturbanceKind | None = None  # as the trusted signals show it

    @property
    def shows_a_fault(self) -> bool:
        """Whether it shows a fault in either direction."""
        return self.disturbance_kind in (DisturbanceKind.FAULT, DisturbanceKind.BEHIND)


@dataclass(frozen=True)
class Inception:
    """The reference record's inception, on the time axis of another record."""

    time_s: float  # the best estimate
    by_clock_s: float  # where the two clocks put it


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The kind of an event, and the records from which it is to be located.

    The first record is the reference recorder's. That is the line recorder nearest to the source that saw the fault. If
    none measures line currents, it is the recorder with the deepest sag.
    """

    site: Site  # with B and C exchanged, as the records are, if the system turns A-C-B
    kind: EventKind
    reason: Note | None  # what the records show, for a kind that has no locating method
    records: tuple[CheckedRecord, ...]
    inceptions: tuple[Inception | None, ...]  # one for each record; None where it has no phasors or no waveforms
    fault_type: str | None
    is_declared: bool  # the user gave the fault's type
    open_phase: OpenPhase | None  # a phase that the reference recorder saw open
    other_frequency_hz: int | None  # the records' nominal frequency, if it is not the model's
    time_ns: int | None
    paths: tuple[Path, ...]
    notes: tuple[Note, ...]  # those that concern no single record

    @property
    def reference(self) -> CheckedRecord:
        return self.records[0]

    @property
    def live_recorders(self) -> set[str]:
        """The names of the recorders that evidently had a supply."""
        return {record.recorder.name for record in self.records if record.phasors or record.reported}

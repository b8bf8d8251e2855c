"""The result of observing one record."""

from dataclasses import dataclass
from pathlib import Path

from fltool.notes import Note
from fltool.records.channels import Waveforms
from fltool.signals.disturbance import Disturbance
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.timeline.model import Timeline
from fltool.site import Recorder


@dataclass(frozen=True)
class OperatedDevice:
    """The device that cleared the fault, and the line that it opened."""

    name: str
    line: int


@dataclass(frozen=True)
class ReportedCurrent:
    """The fault current and the phases that a relay reported, in place of a record."""

    current_a: float  # RMS, in the faulted phase that carried most
    fault_type: str
    operated: OperatedDevice | None


@dataclass(frozen=True, eq=False)
class Observation:
    """What one record, one recorder's rows of a table, or one reported current shows by itself.

    `phasors` are on the record's own time base. They are None if the record is too short or too slow to have any.
    """

    recorder: Recorder
    waveforms: Waveforms | None = None
    disturbance: Disturbance | None = None
    phasors: Phasors | None = None
    reported: ReportedCurrent | None = None
    path: Path | None = None  # the file that it came from
    stated_time_ns: int | None = None  # the time that a table or a report gives
    notes: tuple[Note, ...] = ()

    @property
    def name(self) -> str:
        """The name by which a message refers to the record."""
        if self.waveforms:
            return self.waveforms.record.name
        return self.path.name if self.path else self.recorder.name

    @property
    def timeline(self) -> Timeline:
        """The record's timeline. It is empty if there are no waveforms."""
        return self.disturbance.timeline if self.disturbance else Timeline()

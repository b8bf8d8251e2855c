"""The timeline of one record. All times are in seconds on the record's own axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from fltool.result import TimelineInterval
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.segmentation.segments import Segment
from fltool.signals.timeline.fault_interval import FaultInterval

if TYPE_CHECKING:
    from fltool.signals.neutral.ground_fault import GroundFault


class Condition(StrEnum):
    """What the circuit was doing during an interval."""

    NORMAL = "normal"
    FAULT = "fault"
    ARC_PAUSE = "arc pause"
    HIGH_IMPEDANCE_ARC = "high-impedance arc"
    BREAKER_OPEN = "breaker open"
    POLE_OPEN = "pole open"
    INRUSH = "inrush"
    OPEN_PHASE = "open phase"
    LOSS_OF_POTENTIAL = "loss of potential"
    UNKNOWN = "unknown"  # a gap in the record, or an interval that is too short to measure


@dataclass(frozen=True)
class Interval:
    """A part of the record in which the circuit's condition does not change."""

    state: Condition
    start_s: float
    end_s: float
    fault_type: str | None = None
    phases: str = ""  # those that are open, or whose voltage signal is lost
    current_a: float | None = None  # RMS, in the phase that carries most

    @property
    def label(self) -> str:
        if self.state == Condition.FAULT and self.fault_type:
            return f"{self.fault_type} fault"
        return f"{self.state} ({', '.join(self.phases)})" if self.phases else str(self.state)


@dataclass(frozen=True, eq=False)
class Fault:
    """One fault, from inception to clearing. It includes any short pauses of its arc, but not a later reclosing shot."""

    stages: tuple[Segment, ...]  # none for a ground fault that draws too little current to have steady stages
    fault_type: str | None
    bursts_s: tuple[tuple[float, float], ...]  # the start and end of each time that it conducted
    current_a: float | None  # RMS, in the phase that carried most
    cleared: bool  # it ended within the record
    breaker_opened: bool  # it ended with the recorder's own breaker open
    interval: FaultInterval | None = None  # its samples, if the record has three currents and a pre-fault state

    @property
    def inception_s(self) -> float:
        return self.bursts_s[0][0]

    @property
    def clearing_s(self) -> float:
        """The end of the fault, or of the record if the fault was not cleared."""
        return self.bursts_s[-1][1]

    @property
    def duration_s(self) -> float:
        return self.clearing_s - self.inception_s


@dataclass(frozen=True, eq=False)
class OpenPhase:
    """One phase lost load with no overcurrent. `phasors` are the states before and after the loss."""

    phase: str
    start_s: float
    phasors: Phasors


@dataclass(frozen=True, eq=False)
class Timeline:
    """The intervals cover the whole record, in order. `main` is the fault that is to be located."""

    intervals: tuple[Interval, ...] = ()
    faults: tuple[Fault, ...] = ()
    main: Fault | None = None
    open_phase: OpenPhase | None = None
    ground_fault: "GroundFault | None" = None  # what the strikes show, if the neutral is displaced

    @property
    def shows_only_a_displaced_neutral(self) -> bool:
        """Whether the main fault is a ground fault that draws too little current for phasors."""
        return self.main is not None and not self.main.stages

    @property
    def pole_open_before_fault(self) -> str:
        """The phases whose poles were open until the main fault began, while the others carried on."""
        earlier = [each for each in self.intervals if self.main and each.end_s <= self.main.inception_s + 1e-9]
        return earlier[-1].phases if earlier and earlier[-1].state == Condition.POLE_OPEN else ""

    def entries(self, used_s: Sequence[tuple[float, float]]) -> tuple[TimelineInterval, ...]:
        """Return the intervals as results give them. `used_s` are the times of the samples that a locator used."""
        middles_s = [(start_s + end_s) / 2 for start_s, end_s in used_s]
        return tuple(
            TimelineInterval(
                str(each.state),
                each.label,
                round(each.start_s, 6),
                round(each.end_s, 6),
                each.fault_type,
                each.phases,
                None if each.current_a is None else round(each.current_a, 1),
                each.state != Condition.NORMAL and any(each.start_s <= middle_s < each.end_s for middle_s in middles_s),
            )
            for each in self.intervals
        )

    def after(self, fault: Fault) -> list[Interval]:
        """Return the intervals that follow a fault."""
        return [interval for interval in self.intervals if interval.start_s >= fault.clearing_s]

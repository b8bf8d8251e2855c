"""The analysis of one record, and the measurement of its phasors at a given timing."""

from dataclasses import dataclass, field, replace

import numpy as np

from fltool.records.channels import Waveforms
from fltool.signals.classification.fault_type import (
    DisturbanceKind,
    fault_type,
    is_neutral_shift,
)
from fltool.signals.classification.features import Features, Shape
from fltool.signals.classification.rules import classify
from fltool.signals.phasors.estimation import (
    Phasors,
    Window,
    is_pulse,
    measure_phasors,
    measure_pulse,
    windows_s,
)
from fltool.signals.phasors.quality import SignalDefect, correct_defects
from fltool.signals.phasors.relay_filtered import measure_filtered
from fltool.signals.sampling.timing import Timing
from fltool.signals.segmentation.segments import FAR_CYCLES, Segment
from fltool.signals.timeline.model import Timeline


@dataclass(frozen=True, eq=False)
class Disturbance:
    """The analysis of one record. Times are on the record's own axis.

    A record in which nothing changes gets a disturbance of zero size.
    """

    frequency_hz: float
    timing: Timing
    windows: tuple[Window, Window]
    phasors: Phasors  # angles as at inception; `before` is NaN where the record starts within the fault
    segments: tuple[Segment, ...] = ()
    chosen: Segment | None = None  # the fault segment that was measured; None if no change is clearly a fault
    defects: tuple[SignalDefect, ...] = ()
    avoided: tuple[SignalDefect, ...] = ()  # the defects for which an earlier interval was skipped
    shape: Shape = field(default_factory=Shape)
    ends_disturbed: bool = False  # no fault was found, but something begins too near the record's end to be measured
    is_filtered: bool = False  # the recorder passed its samples through a one-cycle filter
    filtered_edges_s: Window | None = None  # inception and clearing, as such a record implies them
    timeline: Timeline = field(default_factory=Timeline)
    is_rough: bool = False  # the phasors come from one cycle each, and serve only to check the record

    def with_measurement(self, other: "Disturbance") -> "Disturbance":
        """Return this analysis with the windows, phasors and defects of another measurement of the same record."""
        swinging = {defect.signal for defect in self.defects if defect.real_cause == "swing"}
        defects = (replace(each, real_cause="swing") if each.signal in swinging else each for each in other.defects)
        kept = {name: getattr(self, name) for name in ("segments", "chosen", "avoided", "shape", "timeline")}
        return replace(other, defects=tuple(defects), **kept)

    @property
    def cleared(self) -> bool:
        return self.timing.clearing_s is not None

    @property
    def disturbance_kind(self) -> DisturbanceKind:
        return self.disturbance_kind_from(self.phasors)

    def disturbance_kind_from(self, phasors: Phasors) -> DisturbanceKind:
        """Classify the disturbance from `phasors`, a copy of its own without the signals that cannot be trusted."""
        if self.timeline.shows_only_a_displaced_neutral:
            return DisturbanceKind.FAULT
        if self.chosen is not None and (self.is_far or self.has_neutral_shift):
            # The segment's label is kept, because it was based on the whole record and not just on two windows.
            return (
                self.chosen.disturbance_kind
                if self.chosen.disturbance_kind == DisturbanceKind.BEHIND
                else DisturbanceKind.FAULT
            )
        return classify(Features(phasors if np.isfinite(phasors.before).any() else self.phasors, self.shape))

    @property
    def has_neutral_shift(self) -> bool:
        """Whether it is a ground fault that displaces the neutral. The displacement may vary as the arc restrikes."""
        return self.chosen is not None and is_neutral_shift(replace(self.phasors, during=self.chosen.coarse_phasors))

    @property
    def is_brief(self) -> bool:
        """Whether it ended too soon for a steady state, so that its fault phasors are approximate."""
        return is_pulse(self.windows, self.timing) and not self.is_filtered

    @property
    def fault_type(self) -> str | None:
        """The type of the timeline's main fault. A disturbance that is too faint to be one is typed by its phasors."""
        return self.timeline.main.fault_type if self.timeline.main else fault_type(self.phasors)

    @property
    def fault_window(self) -> Window:
        """The window of the fault phasors, in cycles from inception."""
        start, end = ((time_s - self.timing.inception_s) * self.frequency_hz for time_s in self.windows[1])
        return start, end

    @property
    def is_far(self) -> bool:
        """Whether the two windows are too far apart for their angles to be compared, or there is no pre-fault state."""
        reclosed = self.chosen is not None and (self.chosen.shot > 0 or not self.chosen.has_prefault)
        return reclosed or (self.windows[1][0] - self.windows[0][1]) * self.frequency_hz > FAR_CYCLES


def measure(waveforms: Waveforms, timing: Timing, frequency_hz: float, is_filtered: bool) -> Disturbance | None:
    """Measure the phasors at a given timing, without segmenting the record. Return None if a window is too short."""
    windows, phasors = windows_s(timing, frequency_hz, waveforms.record.time_s), None
    defects: tuple[SignalDefect, ...] = ()
    edges_s = None
    if is_filtered:
        if (filtered := measure_filtered(waveforms, timing, frequency_hz)) is not None:
            windows, phasors, edges_s = filtered.windows, filtered.phasors, filtered.edges_s
    elif windows and is_pulse(windows, timing):
        phasors = measure_pulse(waveforms, windows, frequency_hz, timing.inception_s)
    elif windows and (phasors := measure_phasors(waveforms, windows, frequency_hz, timing.inception_s)):
        phasors, defects = correct_defects(waveforms, windows, frequency_hz, timing.inception_s, phasors)
    if windows is None or phasors is None:
        return None
    if not timing.has_prefault:
        phasors = replace(phasors, before=np.full(6, np.nan, complex))
    return Disturbance(
        frequency_hz, timing, windows, phasors, defects=defects, is_filtered=is_filtered, filtered_edges_s=edges_s
    )

"""Analyse one record: segment it, estimate the phasors of its best segment, and build its timeline."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from fltool.records.channels import Waveforms
from fltool.signals.classification.fault_type import (
    DisturbanceKind,
    fault_type,
    is_neutral_shift,
    type_despite_distortion,
)
from fltool.signals.classification.features import Features, Shape
from fltool.signals.classification.rules import classify
from fltool.signals.classification.signatures import ends_disturbed
from fltool.signals.neutral.displacement import displaced_until_s
from fltool.signals.phasors import relay_filter
from fltool.signals.phasors.estimation import (
    Phasors,
    Window,
    is_pulse,
    measure_phasors,
    measure_pulse,
    refine_frequency_hz,
    windows_s,
)
from fltool.signals.phasors.quality import SignalDefect, correct_defects
from fltool.signals.phasors.relay_filtered import measure_filtered
from fltool.signals.sampling.coarse import Grid, cycle_grid
from fltool.signals.sampling.timing import Timing
from fltool.signals.segmentation.labelling import split
from fltool.signals.segmentation.segments import FAR_CYCLES, Segment, State, best_fault, main_change, onset
from fltool.signals.timeline.build import build_timeline, with_ground_fault
from fltool.signals.timeline.faults import Measurement, find_faults
from fltool.signals.timeline.model import Fault, Timeline

if TYPE_CHECKING:
    from fltool.signals.neutral.ground_fault import GroundFault

# Engineering judgement, not fitted.
CLEAN_CYCLES = 1.7  # the length of an undistorted interval to look for: a 1.3-cycle window with its margins
_STEADY_CYCLES = 2.2  # the same for the pre-fault state, with time to settle
_AS_STRONG = 0.9  # a later stage can replace the chosen one only if it has this share of its size
_CLEANER = 0.7  # a later interval is preferred only if it has less than this share of the distortion
_LATEST_CYCLES = 12  # how far into the fault an undistorted interval is looked for
_MOST_LATER_STAGES = 8
_MOST_EARLIER_STAGES = 4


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


def analyse(waveforms: Waveforms) -> Disturbance | None:
    """Find and measure the disturbance in a record.

    Return None unless the record has about a cycle of power-frequency waveform on each side of the change.
    """
    grid = cycle_grid(waveforms)
    if grid is None:
        return None
    is_filtered, ground_fault = relay_filter.is_filtered(grid, waveforms.rate_hz), _ground_fault(waveforms, grid)
    precedes_short_circuit = ground_fault and ground_fault.inception is None and ground_fault.short_circuit_s < np.inf
    prefault_until_s = ground_fault.short_circuit_s if ground_fault and precedes_short_circuit else -np.inf
    segments = split(grid, waveforms.record.trigger_s, is_filtered=is_filtered, prefault_until_s=prefault_until_s)
    chosen = best_fault(segments, grid.frequency_hz)
    found = _of_fault(waveforms, segments, chosen, grid.frequency_hz, is_filtered) if chosen else None
    if found is None and (chosen is None or ground_fault):
        found = _without_steady_fault(waveforms, grid, segments, is_filtered)
    if found is None or ground_fault is None:
        return found
    return replace(found, timeline=with_ground_fault(found.timeline, ground_fault))


def _ground_fault(waveforms: Waveforms, grid: Grid) -> "GroundFault | None":
    if (until_s := displaced_until_s(waveforms, grid)) is None:
        return None
    # Most records have returned by now, so they do not pay for this import.
    from fltool.signals.neutral.ground_fault import find_ground_fault

    return find_ground_fault(waveforms, grid.frequency_hz, until_s)


def _without_steady_fault(
    waveforms: Waveforms, grid: Grid, segments: list[Segment], is_filtered: bool
) -> Disturbance | None:
    """Measure the main change of a record in which no segment is a fault that can be measured."""
    if (found := _analysed(waveforms, segments, None, grid.frequency_hz, is_filtered)) is None:
        return None
    is_cut_short = np.isnan(segments[-1].coarse_phasors).all() and ends_disturbed(grid, segments[-1].start_s)
    timeline = build_timeline(segments, [], None, grid.frequency_hz)
    return replace(found, ends_disturbed=bool(is_cut_short), timeline=timeline)


def analyse_other_fault(waveforms: Waveforms, found: Disturbance, fault: Fault) -> Disturbance | None:
    """Measure one of the timeline's other faults in place of its main one."""
    chosen = best_fault(list(fault.stages), found.frequency_hz) or fault.stages[0]
    return _of_fault(waveforms, list(found.segments), chosen, found.frequency_hz, found.is_filtered)


def _of_fault(
    waveforms: Waveforms, segments: list[Segment], chosen: Segment, frequency_hz: float, is_filtered: bool
) -> Disturbance | None:
    """Measure the `chosen` stage of a fault, or a cleaner stage after it, and build the timeline around that."""
    if (found := _analysed(waveforms, segments, chosen, frequency_hz, is_filtered)) is None:
        return None
    at = segments.index(chosen)
    for later in _stages(segments[at + 1 :][:_MOST_LATER_STAGES]):
        # A fault that is still developing, or a CT that saturates at first, is steadier in a later stage.
        if _distortion(found) and _can_replace(later, chosen, frequency_hz):
            tried = _analysed(waveforms, segments, later, frequency_hz, is_filtered)
            if tried and _distortion(tried) < _distortion(found):
                found = replace(tried, avoided=found.avoided or found.defects)
    earlier = _stages(segments[:at][::-1][:_MOST_EARLIER_STAGES])
    found = found if found.avoided else replace(found, avoided=_unusable_defects(waveforms, found, earlier))

    stage = found.chosen or chosen
    measured = Measurement(
        stage, _type_of(found, stage), found.phasors, found.timing.inception_s, found.filtered_edges_s
    )
    faults = find_faults(waveforms, segments, measured, found.frequency_hz, is_filtered)
    found = replace(found, timeline=build_timeline(segments, faults, stage, found.frequency_hz))
    if found.timeline.main and found.timeline.main.interval and found.timeline.main.interval.lobes:
        # The gaps of a restriking arc distort the current, which is then no defect of the CT.
        found = replace(found, defects=tuple(defect for defect in found.defects if defect.clipped), avoided=())
    return found


def _type_of(found: Disturbance, stage: Segment) -> str | None:
    if found.is_far or found.has_neutral_shift:
        return stage.fault_type  # the two windows can't be compared, but the segment was labelled from the whole record
    is_distorted = any(defect.signal >= 3 and (defect.is_unusable or not defect.clipped) for defect in found.defects)
    return (type_despite_distortion if is_distorted else fault_type)(found.phasors)


def _stages(segments: list[Segment]) -> Iterator[Segment]:
    """Yield the segments up to the first that is not a fault."""
    return takewhile(lambda segment: segment.state == State.FAULT, segments)


def _can_replace(later: Segment, chosen: Segment, frequency_hz: float) -> bool:
    is_alike = later.open_phases == chosen.open_phases and later.size > _AS_STRONG * chosen.size
    return is_alike and later.duration_s * frequency_hz >= CLEAN_CYCLES


def _unusable_defects(waveforms: Waveforms, found: Disturbance, stages: Iterator[Segment]) -> tuple[SignalDefect, ...]:
    """Return the defects of the first of these stages in which a signal is unusable."""
    for stage in stages:
        tried = measure(
            waveforms,
            replace(found.timing, stage_s=(stage.start_s, stage.end_s)),
            found.frequency_hz,
            found.is_filtered,
        )
        if tried and any(defect.is_unusable for defect in tried.defects):
            return tried.defects
    return ()


def _analysed(
    waveforms: Waveforms, segments: list[Segment], chosen: Segment | None, frequency_hz: float, is_filtered: bool
) -> Disturbance | None:
    """Measure the `chosen` fault segment, or the record's main change if there is none."""
    measured = chosen or main_change(segments, frequency_hz)
    if (timing := _timing(segments, measured, frequency_hz)) is None:
        return None
    windows = windows_s(timing, frequency_hz, waveforms.record.time_s)
    if windows and timing.has_prefault and (measured is None or measured.has_prefault):
        frequency_hz = refine_frequency_hz(waveforms, windows[0], frequency_hz)
    if (found := measure(waveforms, timing, frequency_hz, is_filtered)) is None:
        return None
    shape = (measured or next(each for each in segments if each.state != State.NO_WAVEFORM)).shape
    # Switching draws distorted currents by itself, so distortion there is not a defect of the CT.
    found = _least_distorted(waveforms, found) if chosen else replace(found, defects=())
    return replace(found, segments=tuple(segments), chosen=chosen, shape=shape)


def _distortion(found: Disturbance) -> float:
    return max((defect.share for defect in found.defects if not defect.clipped), default=0.0)


def _timing(segments: list[Segment], measured: Segment | None, frequency_hz: float) -> Timing | None:
    """Return the timing of the segment to measure. Without one, the longest segment is split at its middle."""
    recorded = [segment for segment in segments if segment.state != State.NO_WAVEFORM]
    if not recorded:
        return None
    if measured is None:
        whole = max(recorded, key=lambda segment: segment.duration_s)
        middle_s = (whole.start_s + whole.end_s) / 2
        return Timing(middle_s, None, (whole.start_s, middle_s), (middle_s, whole.end_s))
    first = onset(segments, measured, frequency_hz)
    before_s = stage_s = (measured.start_s, measured.end_s)
    if earlier := [segment for segment in segments[:first] if segment.state != State.NO_WAVEFORM]:
        # A fluctuating load is cut into segments that are too short for a window, so the window may span several.
        steady = list(takewhile(lambda segment: segment.state == earlier[-1].state, reversed(earlier)))
        reach_s = max(steady[-1].start_s, earlier[-1].end_s - _STEADY_CYCLES / frequency_hz)
        before_s = (min(earlier[-1].start_s, reach_s), earlier[-1].end_s)
    return Timing(segments[first].start_s, None if measured is recorded[-1] else measured.end_s, before_s, stage_s)


def _least_distorted(waveforms: Waveforms, found: Disturbance) -> Disturbance:
    """Measure the least distorted interval of the fault. A saturated CT recovers as the DC offset decays."""
    if not _distortion(found) or found.timing.stage_s is None or not found.timing.has_prefault:
        return found
    (start_s, end_s), cycle_s = found.timing.stage_s, 1 / found.frequency_hz
    starts_s = np.arange(start_s, min(end_s, start_s + _LATEST_CYCLES * cycle_s) - CLEAN_CYCLES * cycle_s, cycle_s / 2)
    stages = (replace(found.timing, stage_s=(at_s, at_s + CLEAN_CYCLES * cycle_s)) for at_s in starts_s.tolist())
    tried = [each for timing in stages if (each := measure(waveforms, timing, found.frequency_hz, found.is_filtered))]
    best = min(tried, key=lambda each: (_distortion(each), np.nanmax(each.phasors.noise[3:])), default=found)
    return replace(best, avoided=found.defects) if _distortion(best) < _CLEANER * _distortion(found) else found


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

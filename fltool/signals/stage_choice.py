"""Choose the samples on which a fault is measured: its best stage, and the least distorted part of that."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from fltool.records.channels import Waveforms
from fltool.signals.classification.fault_type import (
    fault_type,
    type_despite_distortion,
)
from fltool.signals.disturbance import Disturbance, measure
from fltool.signals.phasors.estimation import (
    refine_frequency_hz,
    windows_s,
)
from fltool.signals.phasors.quality import SignalDefect
from fltool.signals.sampling.timing import Timing
from fltool.signals.segmentation.segments import Segment, State, main_change, onset
from fltool.signals.timeline.build import build_timeline
from fltool.signals.timeline.faults import Measurement, find_faults

# Engineering judgement, not fitted.
CLEAN_CYCLES = 1.7  # the length of an undistorted interval to look for: a 1.3-cycle window with its margins
_STEADY_CYCLES = 2.2  # the same for the pre-fault state, with time to settle
_AS_STRONG = 0.9  # a later stage can replace the chosen one only if it has this share of its size
_CLEANER = 0.7  # a later interval is preferred only if it has less than this share of the distortion
_LATEST_CYCLES = 12  # how far into the fault an undistorted interval is looked for
_MOST_LATER_STAGES = 8
_MOST_EARLIER_STAGES = 4


def measured_fault(
    waveforms: Waveforms, segments: list[Segment], chosen: Segment, frequency_hz: float, is_filtered: bool
) -> Disturbance | None:
    """Measure the `chosen` stage of a fault, or a cleaner stage after it, and build the timeline around that."""
    if (found := measured_segment(waveforms, segments, chosen, frequency_hz, is_filtered)) is None:
        return None
    found = _in_cleanest_stage(waveforms, found, chosen)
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


def _in_cleanest_stage(waveforms: Waveforms, found: Disturbance, chosen: Segment) -> Disturbance:
    """Move on to a later stage if it is as strong and less distorted, and note the defects that were passed over.

    A fault that is still developing, or a CT that saturates at first, is steadier later.
    """
    segments, frequency_hz = list(found.segments), found.frequency_hz
    at = segments.index(chosen)
    for later in _stages(segments[at + 1 :][:_MOST_LATER_STAGES]):
        if _distortion(found) and _can_replace(later, chosen, frequency_hz):
            tried = measured_segment(waveforms, segments, later, frequency_hz, found.is_filtered)
            if tried and _distortion(tried) < _distortion(found):
                found = replace(tried, avoided=found.avoided or found.defects)
    if found.avoided:
        return found
    earlier = _stages(segments[:at][::-1][:_MOST_EARLIER_STAGES])
    return replace(found, avoided=_unusable_defects(waveforms, found, earlier))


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


def measured_segment(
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

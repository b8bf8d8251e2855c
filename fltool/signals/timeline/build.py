"""Put a record's labelled segments and its faults together as one timeline."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fltool.phases.arrays import PHASES, or_zero, phase_letters
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.classification.features import one_phase_loss, opened_phase
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.segmentation.segments import Segment, State, is_transition
from fltool.signals.timeline.model import Condition, Fault, Interval, OpenPhase, Timeline

if TYPE_CHECKING:
    from fltool.signals.neutral.ground_fault import GroundFault

_BY_KIND = {
    DisturbanceKind.INRUSH: Condition.INRUSH,
    DisturbanceKind.ARCING: Condition.HIGH_IMPEDANCE_ARC,
    DisturbanceKind.LOSS_OF_POTENTIAL: Condition.LOSS_OF_POTENTIAL,
}
# Engineering judgement, not fitted.
_LOST_SIGNAL = 0.8  # a voltage signal that has lost its VT fuse reads less than this share of its earlier value
# A loss of load that leaves this much I2 / I1 is taken for a broken conductor if the same phase then faults to ground.
_CONFIRMED_LOSS = 0.025
_LONGEST_FALL_S = 3.0  # a broken conductor reaches the ground within this time


def build_timeline(
    segments: list[Segment], faults: list[Fault], chosen: Segment | None, frequency_hz: float
) -> Timeline:
    """`chosen` is the fault segment whose phasors were measured."""
    open_phase = _open_phase(segments, faults, frequency_hz)
    of_faults = [interval for fault in faults for interval in _fault_intervals(fault, chosen, frequency_hz)]
    others = [
        _interval(segment, open_phase)
        for segment in segments
        if not any(fault.stages[0].start_s <= segment.start_s <= fault.stages[-1].start_s for fault in faults)
    ]
    intervals = _without_overlaps(sorted([*of_faults, *others], key=lambda each: each.start_s + each.end_s))
    main = next((fault for fault in faults if chosen in fault.stages), None)
    return Timeline(tuple(_joined(intervals)), tuple(faults), main, open_phase)


def with_ground_fault(timeline: Timeline, ground_fault: "GroundFault") -> Timeline:
    """Enter a ground fault that displaces the neutral, ahead of any short circuit that follows it.

    The segments describe a ground fault that draws a current through a grounding resistor, or that grew into a short
    circuit. Any other is a series of strikes, which the segments cannot follow, so its own times replace theirs.
    """
    if timeline.open_phase:  # an open conductor displaces the neutral too
        return timeline
    examined_until_s = float(ground_fault.quantities.time_s[-1])
    short_circuits = [fault for fault in timeline.faults if fault.clearing_s > ground_fault.short_circuit_s]
    has_grown = any(fault.inception_s < examined_until_s for fault in short_circuits)
    if has_grown or (timeline.main and ground_fault.draws_current):
        return replace(timeline, ground_fault=ground_fault)
    start_s, end_s = ground_fault.inception_s, ground_fault.clearing_s
    is_cleared, is_tripped = end_s < examined_until_s, ground_fault.interruption is not None
    until_s = short_circuits[0].inception_s if short_circuits else max(timeline.intervals[-1].end_s, examined_until_s)
    end_s = end_s if is_cleared else until_s
    fault = Fault((), ground_fault.fault_type, ((start_s, end_s),), ground_fault.residual_a, is_cleared, is_tripped)
    intervals = (
        Interval(Condition.NORMAL, timeline.intervals[0].start_s, start_s if ground_fault.inception else -np.inf),
        Interval(Condition.FAULT, start_s, end_s, fault.fault_type, current_a=fault.current_a),
        Interval(Condition.BREAKER_OPEN if is_tripped else Condition.NORMAL, end_s, until_s),
        *(interval for interval in timeline.intervals if interval.start_s >= until_s),
    )
    # A short circuit outranks the ground fault, unless it is only a sag from behind the recorder.
    ahead = [each for each in short_circuits if each.stages[0].disturbance_kind != DisturbanceKind.BEHIND]
    main = timeline.main if timeline.main in ahead else next(iter(ahead), fault)
    kept = tuple(each for each in intervals if each.end_s > each.start_s)
    return Timeline(kept, (fault, *short_circuits), main, ground_fault=ground_fault)


def _open_phase(segments: list[Segment], faults: list[Fault], frequency_hz: float) -> OpenPhase | None:
    """Find a phase that lost load before any fault. Load that is lost after a fault was interrupted by a fuse."""
    first = faults[0] if faults else None
    for segment in segments:
        if first and segment is first.stages[0]:
            break
        if segment.normal_phasors is None or is_transition(segment, frequency_hz):
            continue
        phasors = Phasors(segment.normal_phasors, segment.coarse_phasors, segment.shape.noise)
        phase = PHASES[opened_phase(phasors)]
        falls = first and first.fault_type == f"{phase}G" and first.inception_s - segment.start_s < _LONGEST_FALL_S
        if segment.disturbance_kind == DisturbanceKind.OPEN_PHASE or (
            falls and one_phase_loss(phasors) > _CONFIRMED_LOSS
        ):
            return OpenPhase(phase, segment.start_s, phasors)
    return None


def _interval(segment: Segment, open_phase: OpenPhase | None) -> Interval:
    """Return the interval of a segment that is no part of a fault."""
    state, phases = _BY_KIND.get(segment.disturbance_kind, Condition.NORMAL), ""
    if np.isnan(segment.coarse_phasors).all():
        state = Condition.UNKNOWN
    elif segment.state == State.OPEN:
        state = Condition.BREAKER_OPEN
    elif open_phase and segment.start_s >= open_phase.start_s and _is_still_open(segment, open_phase):
        state, phases = Condition.OPEN_PHASE, open_phase.phase
    elif segment.state == State.POLE_OPEN:
        state, phases = Condition.POLE_OPEN, segment.open_phases
    elif state == Condition.LOSS_OF_POTENTIAL and segment.normal_phasors is not None:
        is_lost = np.abs(segment.coarse_phasors[VOLTAGES]) < _LOST_SIGNAL * np.abs(segment.normal_phasors[VOLTAGES])
        phases = phase_letters(is_lost)
    return Interval(state, segment.start_s, segment.end_s, None, phases, segment.current_a)


def _is_still_open(segment: Segment, open_phase: OpenPhase) -> bool:
    """Return whether the phase's current is nearer to its value after the loss than to its value before."""
    row, phasors = PHASES.index(open_phase.phase), open_phase.phasors
    now_a, before_a, after_a = (
        abs(or_zero(each[CURRENTS])[row]) for each in (segment.coarse_phasors, phasors.before, phasors.during)
    )
    return bool(now_a < (before_a + after_a) / 2)


def _fault_intervals(fault: Fault, chosen: Segment | None, frequency_hz: float) -> Iterator[Interval]:
    """Yield an interval for each stage of each burst, and one for each pause between bursts."""
    stages = [stage for stage in fault.stages if stage is chosen or not is_transition(stage, frequency_hz)]
    for (start_s, end_s), following in zip(fault.bursts_s, [*fault.bursts_s[1:], None], strict=True):
        own = [stage for stage in stages if stage.start_s < end_s and stage.end_s > start_s]
        own = own or [min(fault.stages, key=lambda stage: abs(stage.start_s - start_s))]
        edges_s = [start_s, *(stage.start_s for stage in own[1:]), end_s]
        for stage, span_s in zip(own, pairwise(edges_s), strict=True):
            is_whole = len(own) == len(fault.bursts_s) == 1
            kind = fault.fault_type if stage is chosen or is_whole else stage.fault_type
            yield Interval(Condition.FAULT, *span_s, kind, "", fault.current_a if is_whole else stage.current_a)
        if following:
            yield Interval(Condition.ARC_PAUSE, end_s, following[0])


def _without_overlaps(intervals: list[Interval]) -> list[Interval]:
    """Move the edges of the other intervals to those of the faults, which are exact."""
    edges_s = [
        later.start_s if later.state == Condition.FAULT else earlier.end_s for earlier, later in pairwise(intervals)
    ]
    edges_s = np.maximum.accumulate([intervals[0].start_s, *edges_s, intervals[-1].end_s]).tolist()
    spans_s = zip(intervals, pairwise(edges_s), strict=True)
    return [replace(each, start_s=start_s, end_s=end_s) for each, (start_s, end_s) in spans_s if end_s > start_s]


def _joined(intervals: list[Interval]) -> list[Interval]:
    """Join neighbours that are in the same condition. The longer one gives the current."""
    joined = intervals[:1]
    for interval in intervals[1:]:
        if interval.label == joined[-1].label:
            longer = max(joined[-1], interval, key=lambda each: each.end_s - each.start_s)
            joined[-1] = replace(longer, start_s=joined[-1].start_s, end_s=interval.end_s)
        else:
            joined.append(interval)
    return joined

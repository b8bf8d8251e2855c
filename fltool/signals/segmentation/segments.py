"""Represent a record as a sequence of steady segments, and choose the one on which to locate the fault."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import pairwise

import numpy as np

from fltool.phases.arrays import TO_SEQUENCE, Array, largest, or_zero
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import GROUND_FAULT_NEUTRAL_SHIFT, DisturbanceKind, neutral_shift
from fltool.signals.classification.features import Shape, loop_volts
from fltool.signals.phasors.dft import cycle_phasors
from fltool.signals.phasors.least_squares import fit_pulse
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, Grid
from fltool.signals.segmentation.change_detection import find_changes

# Engineering judgement, not fitted: durations.
TRANSITION_CYCLES = 1.3  # a shorter segment is only a transition between two others
_AMPLE_CYCLES = 1.6  # a fault this long gives a good phasor
SHORTEST_CYCLES = 1.08  # the shortest segment that holds a phasor window with its margins
FAR_CYCLES = 20  # after this long, a small frequency error has rotated the pre-fault phasors too far
_LONGEST_PAUSE_CYCLES = 3.5  # after a longer pause, the next fault has a pre-fault window of its own
_LEAD_IN_CYCLES = 6  # short segments this close before a fault are taken for its beginning
_UNSETTLED_CYCLES = 2.5  # such a segment is shorter than this, and is not steady

# Engineering judgement, not fitted: sizes.
_PRECURSOR_RISE = 0.1  # a precursor raises the current by at least this share of the load
_DEEP_DIP = 0.1  # in a dip of this share of the highest voltage, the voltages distinguish one fault from another
_SAME_DIP = 0.06  # within one fault, the voltages then move by less than this share of the dip
_SAME_CURRENT = 0.1  # without such a dip, the currents move by less than this share of their size
_SAME_VOLTAGE = 0.02  # and without currents, the voltages move by less than this share of theirs
_STRONGER = 1.1  # a later stage represents a merged fault if it is this many times larger
STRONG_SHARE = 0.4  # a fault or change is strong above this share of the largest
_DEEPEST = 0.9  # a neutral shift is among the deepest above this share of the largest
_KINDS_BY_PRIORITY = (
    (DisturbanceKind.FAULT, DisturbanceKind.ARCING),
    (DisturbanceKind.OPEN_PHASE, DisturbanceKind.LOSS_OF_POTENTIAL),
    (DisturbanceKind.INRUSH,),
)
_UNMEASURED = np.full(6, np.nan, complex)


class State(StrEnum):
    """The condition of the circuit during a segment."""

    NORMAL = "normal"
    FAULT = "fault"
    POLE_OPEN = "pole open"
    OPEN = "open"
    NO_WAVEFORM = "no waveform"


@dataclass(frozen=True, eq=False)
class Segment:
    """An interval of a record in which the signals are steady."""

    state: State
    start_s: float
    end_s: float
    coarse_phasors: Array  # the six one-cycle phasors, which are too inaccurate to locate a fault
    fault_type: str | None = None
    open_phases: str = ""
    shot: int = 0  # how many times the breaker has closed again since the record's first fault
    size: float = 0.0  # the size of a fault, as a share of the record's largest
    disturbance_kind: DisturbanceKind = DisturbanceKind.STEADY  # relative to the last normal state
    shape: Shape = field(default_factory=Shape)
    has_prefault: bool = True  # whether that state is recent enough for its angles to be compared
    normal_phasors: Array | None = None  # the phasors of that state, if it is

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def current_a(self) -> float | None:
        """The largest phase current, or None if no current was measured."""
        amps = np.abs(self.coarse_phasors[CURRENTS])
        return float(np.nanmax(amps)) if np.isfinite(amps).any() else None

    @property
    def label(self) -> str:
        if self.state == State.NORMAL and np.isnan(self.coarse_phasors).all():
            return "too short to tell"
        if self.state == State.NORMAL and self.disturbance_kind in (DisturbanceKind.INRUSH, DisturbanceKind.ARCING):
            return "inrush" if self.disturbance_kind == DisturbanceKind.INRUSH else "arcing"
        poles = f"pole {' and '.join(self.open_phases)} open"
        if self.state != State.FAULT:
            return poles if self.state == State.POLE_OPEN else str(self.state)
        return f"{self.fault_type or 'a'} fault{f' with {poles}' * bool(self.open_phases)}{' after reclosing' * bool(self.shot)}"


def cut(grid: Grid) -> list[Segment]:
    """Cut the record at every change and every gap. The segments with a waveform are all labelled normal for now."""
    states, reached = [], 0

    def add(state: State, start: int, stop: int, coarse_phasors: Array) -> None:
        end_s = float(grid.time_s[stop - 1]) + 1 / (COARSE_PER_CYCLE * grid.frequency_hz)
        states.append(Segment(state, float(grid.time_s[start]), end_s, coarse_phasors))

    for run, changes in find_changes(grid):
        if run.start > reached:
            add(State.NO_WAVEFORM, reached, run.start, _UNMEASURED)
        for start, stop in pairwise([run.start, *changes, run.stop]):
            is_pulse = run.start < start and stop < min(run.stop, start + SHORTEST_CYCLES * COARSE_PER_CYCLE)
            add(State.NORMAL, start, stop, (_pulse_phasors if is_pulse else _steady_phasors)(grid, start, stop))
        reached = run.stop
    if reached < len(grid.time_s):
        add(State.NO_WAVEFORM, reached, len(grid.time_s), _UNMEASURED)
    return states


def _steady_phasors(grid: Grid, start: int, stop: int) -> Array:
    """Return the phasors of a segment's second cycle, or of its last cycle if it is shorter than two.

    If the neutral is displaced, the cycle with the lowest phase voltage is used instead.
    """
    first = max(start, min(stop - 2 - COARSE_PER_CYCLE, start + COARSE_PER_CYCLE))
    if first + COARSE_PER_CYCLE > stop:
        return _UNMEASURED
    coarse_phasors = cycle_phasors(grid, first, without_offset=first - 2 >= start)
    if (
        neutral_shift(coarse_phasors) > GROUND_FAULT_NEUTRAL_SHIFT / 2
        and (count := (stop - 2 - first) // COARSE_PER_CYCLE) > 1
    ):
        volts = grid.values[VOLTAGES, first : first + count * COARSE_PER_CYCLE].reshape(3, count, COARSE_PER_CYCLE)
        return cycle_phasors(grid, first + COARSE_PER_CYCLE * int(volts.std(axis=2).min(axis=0).argmin()))
    return coarse_phasors


def _pulse_phasors(grid: Grid, start: int, stop: int) -> Array:
    """Return the phasors of the cycle before a pulse, plus the pulse's superimposed phasors."""
    at, earlier = np.arange(start + 2, stop), np.arange(start - COARSE_PER_CYCLE, start)
    superimposed = grid.values[:, at] - grid.values[:, earlier[(at - start) % COARSE_PER_CYCLE]]
    before = cycle_phasors(grid, start - COARSE_PER_CYCLE, without_offset=False)
    return before + fit_pulse(at / COARSE_PER_CYCLE, superimposed, np.arange(6) >= 3).phasors


def rise_a(now: Array, normal: Array) -> float:
    """Return the largest rise in the magnitude of any phase current."""
    return float(or_zero(np.abs(now[CURRENTS]) - np.abs(normal[CURRENTS])).max())


def is_precursor(now: Array, normal: Array, near: bool) -> bool:
    """Return whether there is a small unbalanced rise in current, as when a tree touches a line before flashover."""
    lesser, greater = sorted(np.abs(TO_SEQUENCE[1:] @ or_zero((now - normal)[CURRENTS])))
    return near and rise_a(now, normal) > _PRECURSOR_RISE * largest(normal[CURRENTS]) and bool(lesser > 0.5 * greater)


def _same_fault(one: Segment, other: Segment) -> bool:
    """Return whether two fault segments are the same stage of a fault.

    The voltages decide where they can, because a saturating CT changes its current from cycle to cycle.
    """
    step = or_zero(np.abs(other.coarse_phasors) - np.abs(one.coarse_phasors))
    volts = loop_volts(one.coarse_phasors)
    if np.isfinite(volts).all() and (depth := np.ptp(volts)) > _DEEP_DIP * volts.max():
        return bool(np.abs(loop_volts(other.coarse_phasors) - volts).max() < _SAME_DIP * depth)
    rows, share = (CURRENTS, _SAME_CURRENT) if one.current_a else (VOLTAGES, _SAME_VOLTAGE)
    return one.fault_type == other.fault_type and largest(step[rows]) < share * largest(one.coarse_phasors[rows])


def merged(states: list[Segment], cycle_s: float, *, is_filtered: bool) -> list[Segment]:
    """Join neighbouring segments that are in the same state, also across a gap of less than a cycle."""
    joined: list[Segment] = []
    after_fault = False
    for state in states:
        has_gap = len(joined) > 1 and joined[-1].state == State.NO_WAVEFORM and joined[-1].duration_s < cycle_s
        at = len(joined) - (2 if has_gap else 1)
        if joined and _continues(joined[at], state, cycle_s, is_filtered, has_gap, after_fault):
            last = joined[at]
            del joined[at:]
            joined.append(replace(_representative(last, state), start_s=last.start_s, end_s=state.end_s))
        else:
            joined.append(state)
        after_fault |= state.state != State.NORMAL
    return joined


def _continues(
    last: Segment, state: Segment, cycle_s: float, is_filtered: bool, has_gap: bool, after_fault: bool
) -> bool:
    """Return whether `state` is more of the segment before it."""
    # A relay's filter spreads each step over a cycle. That cycle is not a state of its own.
    edge_s = TRANSITION_CYCLES * cycle_s if is_filtered else 0.0
    if (last.state, state.state) == (State.POLE_OPEN, State.OPEN):
        return last.duration_s < edge_s
    if (last.state, last.open_phases) != (state.state, state.open_phases):
        return False
    if state.state == State.FAULT:
        return not has_gap and (min(last.duration_s, state.duration_s) < edge_s or _same_fault(last, state))
    if last.disturbance_kind == state.disturbance_kind in (DisturbanceKind.INRUSH, DisturbanceKind.ARCING):
        return True
    # Normal segments before the first fault stay separate, because each is a switching step.
    return after_fault and not has_gap


def _representative(earlier: Segment, later: Segment) -> Segment:
    """Return the segment whose phasors and kind of disturbance will represent both once they are merged."""
    if earlier.state == State.FAULT:
        return later if later.size > _STRONGER * earlier.size else earlier
    is_other = (later.state, later.disturbance_kind) != (earlier.state, earlier.disturbance_kind)
    return later if later.duration_s > earlier.duration_s and is_other else earlier


def is_transition(segment: Segment, frequency_hz: float) -> bool:
    return segment.duration_s * frequency_hz < TRANSITION_CYCLES


def is_pause(segments: list[Segment], k: int, frequency_hz: float) -> bool:
    """Return whether segment `k` is a short pause between two bursts of one fault."""
    states = [segment.state for segment in segments[max(k - 1, 0) : k + 2]]
    is_between = states == [State.FAULT, State.NORMAL, State.FAULT]
    return is_between and segments[k].duration_s * frequency_hz < _LONGEST_PAUSE_CYCLES


def best_fault(segments: list[Segment], frequency_hz: float) -> Segment | None:
    """Return the fault segment on which to locate, or None if there is no fault.

    Each preference below narrows the choice, unless it would leave nothing. Of the segments that remain, the one with
    the most faulted phases is taken. A tie goes to the earliest, because a remote breaker may open at any time.
    """
    faults = [segment for segment in segments if segment.state == State.FAULT]

    def prefer(keep: Callable[[Segment], bool]) -> list[Segment]:
        return list(filter(keep, faults)) or faults

    faults = prefer(lambda segment: segment.duration_s * frequency_hz >= SHORTEST_CYCLES)
    faults = prefer(lambda segment: not segment.open_phases)
    faults = prefer(lambda segment: segment.shot == faults[0].shot)
    faults = prefer(lambda segment: segment.size >= STRONG_SHARE * max(other.size for other in faults))
    faults = prefer(lambda segment: segment.duration_s * frequency_hz >= _AMPLE_CYCLES)
    if faults and all(neutral_shift(segment.coarse_phasors) > GROUND_FAULT_NEUTRAL_SHIFT for segment in faults):
        # After such an arc is extinguished, the neutral swings past the other phases. The deepest sag marks the fault.
        faults = prefer(lambda segment: segment.size >= _DEEPEST * max(other.size for other in faults))
    faults = prefer(lambda segment: segment.start_s - faults[0].end_s < FAR_CYCLES / frequency_hz)
    return max(faults, key=lambda segment: len(faulted_phases(segment.fault_type or "")), default=None)


def main_change(segments: list[Segment], frequency_hz: float) -> Segment | None:
    """Return the segment that shows what happened in a record with no clear fault, or None if nothing changed.

    A faint fault is preferred, then an open phase or a loss of potential, then inrush.
    Otherwise it is the earliest of the larger changes, once that has settled.
    """
    pairs = [
        (last, now) for last, now in pairwise(segments) if np.isfinite(last.coarse_phasors + now.coarse_phasors).any()
    ]
    for kinds in _KINDS_BY_PRIORITY:
        pairs = [(last, now) for last, now in pairs if now.disturbance_kind in kinds] or pairs
    if not pairs:
        return None
    sizes = np.abs(or_zero(np.array([(last.coarse_phasors, now.coarse_phasors) for last, now in pairs]))).reshape(
        -1, 2, 2, 3
    )
    steps = (np.abs(sizes[:, 1] - sizes[:, 0]).max(axis=2) / sizes.max(axis=(0, 1, 3)).clip(1e-9)).max(axis=1)
    found = pairs[int(np.argmax(steps >= STRONG_SHARE * steps.max()))][1]
    following = segments[segments.index(found) + 1 :][:1]
    settles = (
        following and np.isfinite(following[0].coarse_phasors).any() and not is_transition(following[0], frequency_hz)
    )
    is_identified = found.disturbance_kind in (*_KINDS_BY_PRIORITY[0], DisturbanceKind.INRUSH, DisturbanceKind.BEHIND)
    return following[0] if settles and is_transition(found, frequency_hz) and not is_identified else found


def onset(segments: list[Segment], fault: Segment, frequency_hz: float) -> int:
    """Return the index of the segment in which the disturbance that led to `fault` began.

    The segment before that one is the pre-fault state.
    """
    first_shot = (k for k, segment in enumerate(segments) if segment.state == State.FAULT and segment.shot == 0)
    at = first_fault = next(first_shot) if fault.shot else segments.index(fault)
    while at > 1:
        earlier = segments[at - 1]
        near = fault.start_s - earlier.start_s < FAR_CYCLES / frequency_hz
        is_steady = earlier.disturbance_kind == DisturbanceKind.STEADY and np.isfinite(earlier.coarse_phasors).any()
        is_unsettled = earlier.duration_s * frequency_hz < _UNSETTLED_CYCLES and not is_steady
        is_close = (segments[first_fault].start_s - earlier.start_s) * frequency_hz < _LEAD_IN_CYCLES
        lead_in = (is_unsettled and is_close) or is_precursor(
            earlier.coarse_phasors, segments[at - 2].coarse_phasors, near
        )
        if earlier.state != State.FAULT and not (near and lead_in) and not is_pause(segments, at - 1, frequency_hz):
            break
        at -= 1
        first_fault = at if earlier.state == State.FAULT else first_fault
    return at

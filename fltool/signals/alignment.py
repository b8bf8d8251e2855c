"""Align a record with the reference record: find the same inception, and the same interval of the fault, in both."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fltool.phases.arrays import or_zero
from fltool.records.channels import VOLTAGES, Waveforms
from fltool.signals.classification.features import Shape
from fltool.signals.classification.signatures import noise_of
from fltool.signals.disturbance import Disturbance
from fltool.signals.phasors.dft import cycle_phasors
from fltool.signals.phasors.estimation import Phasors, windows_s
from fltool.signals.phasors.relay_filter import is_filtered
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, cycle_grid
from fltool.signals.sampling.timing import Timing
from fltool.signals.segmentation.change_detection import find_changes
from fltool.signals.segmentation.segments import FAR_CYCLES, SHORTEST_CYCLES, Segment, State
from fltool.signals.stage_choice import CLEAN_CYCLES

# Engineering judgement, not fitted.
_UNMISSABLE_SHARE = 0.5  # a recorder that sees a fault stage also sees an earlier one of this share of its size
_SAME_CHANGE_CYCLES = 0.25  # two recorders time the same change to within this
_TRIGGER_CYCLES = 0.25  # the assumed delay from inception to a recorder's trigger
_MOST_CHANGES_TRIED = 20
_SEEN_OVER_NOISE = 10  # a recorder saw a change if that exceeds this multiple of its noise
_SURELY_DEAD = 0.002  # a line is dead below this share of its pre-fault voltage
_POSSIBLY_DEAD = 0.02  # it is live above this share
_DEAD_OVER_NOISE = 6  # between the two, it is dead below this multiple of the noise


def analyse_guided(waveforms: Waveforms, reference: Disturbance) -> Disturbance | None:
    """Recognise in a meter's record the simple fault that `reference` shows, without labelling the record's segments.

    Return None unless the record's first two changes are as far apart as the fault's inception and clearing. The record
    must then be analysed in full.
    """
    fault, frequency_hz = reference.chosen, reference.frequency_hz
    if fault is None or not _is_simple_fault(reference) or reference.is_filtered or reference.timeline.ground_fault:
        return None
    grid = cycle_grid(waveforms, frequency_hz)
    if grid is None or not grid.recorded.all() or is_filtered(grid, waveforms.rate_hz):
        return None
    ((_, changes),) = find_changes(grid, most=2)
    if len(changes) < 2:
        return None
    first_s, start_s, end_s = grid.time_s[[0, *changes]].tolist()
    if abs(end_s - start_s - fault.duration_s) * frequency_hz > _SAME_CHANGE_CYCLES:
        return None
    timing = Timing(start_s, end_s, (first_s, start_s), (start_s, end_s))
    start, end = changes
    windows = windows_s(timing, frequency_hz, waveforms.record.time_s)
    if windows is None or (prefault := start - COARSE_PER_CYCLE * 9 // 8) < 0:
        return None
    phasors = Phasors(
        cycle_phasors(grid, prefault, without_offset=False),
        cycle_phasors(grid, min(start + COARSE_PER_CYCLE, end - COARSE_PER_CYCLE - 2), without_offset=False),
        noise_of(grid, 0, start),
        waveforms.lacks_zero_sequence,
    )
    chosen = replace(fault, start_s=start_s, end_s=end_s, coarse_phasors=phasors.during, shape=Shape())
    return Disturbance(frequency_hz, timing, windows, phasors, chosen=chosen, is_rough=True)


def _is_simple_fault(reference: Disturbance) -> bool:
    """Return whether the record's first change is a single-stage fault that settles, and clears within the record."""
    is_first = (
        len(reference.segments) > 2
        and reference.chosen is reference.segments[1]
        and reference.segments[0].state == State.NORMAL
    )
    if not is_first or reference.segments[2].state == State.FAULT or reference.is_far or reference.has_neutral_shift:
        return False
    return reference.segments[1].duration_s * reference.frequency_hz >= CLEAN_CYCLES


def timing_until(own: Disturbance, lasted_s: float) -> Timing:
    """Return the record's timing with a stage that ends `lasted_s` after inception.

    Its own timing is kept if that would not shorten the window, or would leave too little of it.
    """
    start_s, end_s = (own.timing.stage_s or (own.timing.inception_s,))[0], own.timing.inception_s + lasted_s
    if end_s > own.windows[1][1] or (end_s - start_s) * own.frequency_hz < CLEAN_CYCLES:
        return own.timing
    return replace(own.timing, stage_s=(start_s, end_s))


def inception_by_waveform_s(waveforms: Waveforms, own: Disturbance, reference: Disturbance) -> float:
    """Return the reference record's inception on this record's time axis, without using the clocks.

    If the fault was too faint to be seen here, inception is counted back from the loss of supply, or is assumed to be
    just before the trigger.
    """
    if not _saw_a_change(own):
        return waveforms.record.trigger_s - _TRIGGER_CYCLES / reference.frequency_hz
    if _lost_supply(own):
        return own.timing.inception_s - _duration_s(reference)
    return _matching_inception_s(own, reference)


def aligned_timing(own: Disturbance, inception_s: float, reference: Timing, frequency_hz: float) -> Timing:
    """Return the timing that covers the same stage of the fault as `reference`, which began at `inception_s` here.

    The stage ends sooner if this record shows a change within it.
    """
    assert reference.stage_s is not None
    start_s, end_s = (inception_s + time_s - reference.inception_s for time_s in reference.stage_s)
    if _saw_a_change(own) and not _lost_supply(own):
        ends_s = (each.end_s for each in own.segments if each.state != State.NORMAL or each.start_s >= inception_s)
        end_s = min([end_s, *(at_s for at_s in ends_s if (at_s - start_s) * frequency_hz > SHORTEST_CYCLES)])
    return Timing(inception_s, end_s, None if own.timing.has_prefault else (start_s, end_s), (start_s, end_s))


def _duration_s(reference: Disturbance) -> float:
    """Return the time from inception until the breaker opened."""
    opened = (s.start_s for s in reference.segments if s.state in (State.OPEN, State.POLE_OPEN))
    end_s = reference.timing.clearing_s or reference.windows[1][1]
    return next((start_s for start_s in opened if start_s >= end_s - 1e-9), end_s) - reference.timing.inception_s


def _saw_a_change(own: Disturbance) -> bool:
    sizes = or_zero(np.abs(own.phasors.change) / own.phasors.noise.clip(1e-12))
    return own.chosen is not None or own.is_brief or bool(sizes.max() > _SEEN_OVER_NOISE)


def _matching_inception_s(own: Disturbance, reference: Disturbance) -> float:
    """Return the reference record's inception on this record's time axis.

    Either record may have missed a faint first stage of the fault, so the shift that matches the most changes is used.
    """
    theirs, ours = (np.array([segment.start_s for segment in each.segments[1:]]) for each in (reference, own))
    if not len(ours) or not len(theirs):
        return own.timing.inception_s
    theirs -= reference.timing.inception_s
    cycle_s = 1 / reference.frequency_hz
    tried = np.concatenate(
        [[own.timing.inception_s], (ours[:_MOST_CHANGES_TRIED, None] - theirs[:_MOST_CHANGES_TRIED]).ravel()]
    )
    tried = tried[np.abs(tried - tried[0]) < FAR_CYCLES * cycle_s]
    matches = (np.abs(tried[:, None, None] + theirs[:, None] - ours).min(axis=2) < _SAME_CHANGE_CYCLES * cycle_s).sum(
        axis=1
    )
    # One record's first change must appear in the other. Otherwise later changes could match by chance.
    anchored = np.abs(tried[:, None] + theirs - own.timing.inception_s).min(axis=1) < 1e-9
    anchored |= np.abs(tried[:, None] - ours).min(axis=1) < 1e-9
    if reference.chosen is not None and own.chosen is not None:
        stage_s = (
            tried
            + reference.chosen.start_s
            - reference.timing.inception_s
            + min(cycle_s, reference.chosen.duration_s) / 2
        )
        faults = [segment for segment in own.segments if segment.state == State.FAULT]
        # The far end may see so little of a resistive fault that it passes for a change of load, until the near end opens.
        changed = [each for each in own.segments[1:] if each.state in (State.FAULT, State.NORMAL)]
        is_in = [
            (each.start_s < stage_s) & (stage_s < each.end_s) & ((each.state == State.FAULT) | (matches > 1))
            for each in changed
        ]
        anchored &= np.any(is_in, axis=0)
        # Only a faint stage can have been missed. A swing divides a fault into stages that are all large.
        goes_on_s = [now.start_s for last, now in pairwise(faults) if _is_unmissable_lead_in(last, now, cycle_s)]
        anchored &= (np.abs(tried[:, None] - goes_on_s) > _SAME_CHANGE_CYCLES * cycle_s).all(axis=1)
    else:
        anchored[1:] = False
    return float(tried[np.argmax(matches * anchored)])


def _is_unmissable_lead_in(last: Segment, now: Segment, cycle_s: float) -> bool:
    return now.start_s - last.end_s < _SAME_CHANGE_CYCLES * cycle_s and last.size > _UNMISSABLE_SHARE * now.size


def _lost_supply(own: Disturbance) -> bool:
    """Return whether the record shows only a loss of supply. Even a bolted fault leaves some voltage beyond it."""
    before, during, noise = (
        np.abs(or_zero(each[VOLTAGES])).max() for each in (own.phasors.before, own.phasors.during, own.phasors.noise)
    )
    saw_the_fault = any(segment.state == State.FAULT and segment is not own.chosen for segment in own.segments)
    dead_v = min(_POSSIBLY_DEAD * before, max(_SURELY_DEAD * before, _DEAD_OVER_NOISE * noise))
    return not (own.cleared or saw_the_fault) and bool(during < dead_v)

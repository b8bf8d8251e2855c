"""Find, to a fraction of a sample, when a fault conducted within the segments that were labelled as its stages.

Times are in cycles. The segments say roughly where the fault is, and the samples only move its edges to the current zeros.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.sampling.coarse import unbroken_runs
from fltool.signals.sampling.fine import FINE_PER_CYCLE, per_radian, smoothed
from fltool.signals.segmentation.segments import TRANSITION_CYCLES

Span = tuple[float, float]

# Tuned: set with simulated faults in view, mainly those of benchmarks/transients.py.
_CONDUCTING_SHARE = 0.25  # a stage conducts while its current exceeds this share of its first peaks
_FIRST_PEAKS_CYCLES = 2.0
LONGEST_ZERO_CYCLES = 0.6  # a current that stays below that level for longer has stopped
_REACH_CYCLES = (0.25, 1.0)  # how far conduction may extend before the first stage and after the last
_ZERO_SEARCH_SAMPLES = FINE_PER_CYCLE // 4

# Tuned: on arcs and saturated CTs simulated with ngspice.
_GAP_SHARE = 0.12  # a current below this share of its peak is in the gap between two half cycles
_RESTRIKING_GAP = 0.12  # a restriking arc spends this share of its time there; a sine spends 0.077
_LATEST_PEAK = 0.62  # a saturated CT leaves gaps too, but its lobes peak later than this share of their length
_LEAST_PEAK_SHARE = 0.6  # the early, smaller half cycles of a growing fault only seem to have gaps
_SHORTEST_LOBE_CYCLES = 0.12
_FEWEST_LOBES = 3
_LEAST_SYMMETRY = 0.6  # the peaks of one polarity, over those of the other

# Derived: the voltage across an arc or a resistor can't exceed the source's peak. That across a melted fuse must.
_LIMITING_PU = 0.9
# Engineering judgement, not fitted.
_LIMITED_CYCLES = 0.45  # a current-limiting fuse clears within this time
_SLOPE_SMOOTHING_CYCLES = 0.03


@dataclass(frozen=True)
class Burst:
    """One uninterrupted flow of fault current."""

    start: float
    end: float
    first_phase_end: float  # when the first of the faulted phases stopped conducting


def find_bursts(cycles: Array, current_a: Array, change_a: Array, stages: list[Span]) -> list[Burst]:
    """Return the bursts of a fault, given its phases' currents and their superimposed parts as rows."""
    start, end = stages[0][0] - _REACH_CYCLES[0], stages[-1][1] + _REACH_CYCLES[1]
    # An open breaker leaves a superimposed current as large as the load, but no current.
    excess_a = np.minimum(np.abs(change_a), np.abs(current_a)) * ((cycles > start) & (cycles < end))
    conducts = excess_a > _conducting_level_a(cycles, excess_a.max(axis=0), stages)
    at = np.flatnonzero(conducts.any(axis=0))
    bursts = []
    for run in np.split(at, np.flatnonzero(np.diff(at) > LONGEST_ZERO_CYCLES * FINE_PER_CYCLE) + 1) if len(at) else ():
        edges = [
            _edges(cycles, np.abs(phase_a), run[own[run]])
            for phase_a, own in zip(change_a, conducts, strict=True)
            if own[run].any()
        ]
        starts, ends = np.transpose(edges)
        if cycles[run[-1]] > end - LONGEST_ZERO_CYCLES / 2:
            # The current that remains after the last stage is load, so the stage's own end is the better estimate.
            ends = np.minimum(ends, stages[-1][1])
        if starts.min() < min(stages[-1][1], ends.min()):
            bursts.append(Burst(float(starts.min()), float(ends.max()), float(ends.min())))
    return bursts


def _conducting_level_a(cycles: Array, excess_a: Array, stages: list[Span]) -> Array:
    """Return the level above which each sample conducts. Each stage has its own, so a faint one does not hide a strong one."""
    peaks_a = [
        excess_a[(cycles >= start) & (cycles < min(end, start + _FIRST_PEAKS_CYCLES))].max(initial=0)
        for start, end in stages
    ]
    # A short stage may be only the tail of the stage before it.
    levels_a = [
        so_far if end - start < TRANSITION_CYCLES else own
        for (start, end), own, so_far in zip(stages, peaks_a, accumulate(peaks_a, max), strict=True)
    ]
    stage = (np.searchsorted([start for start, _ in stages], cycles, side="right") - 1).clip(0)
    return _CONDUCTING_SHARE * np.array(levels_a)[stage]


def _edges(cycles: Array, size_a: Array, conducting: Array) -> Span:
    """Return the current zeros before the first and after the last of the `conducting` samples."""
    first, last = conducting[0], conducting[-1]
    outlasts_the_record = cycles[last] > cycles[-1] - LONGEST_ZERO_CYCLES
    end = cycles[-1] if outlasts_the_record else cycles[last] + _to_zero(size_a[last:])
    return cycles[first] - _to_zero(size_a[first::-1]), end


def _to_zero(size_a: Array) -> float:
    """Return the cycles that a falling current takes to reach zero, at the slope with which it first halves."""
    size_a = size_a[:_ZERO_SEARCH_SAMPLES]
    half = int(np.argmax(size_a < size_a[0] / 2))
    return half * size_a[0] / (size_a[0] - size_a[half]) / FINE_PER_CYCLE if half else 0.0


def restriking_lobes(cycles: Array, fault_a: Array) -> list[Span]:
    """Return the half cycles of an arc that is extinguished at each current zero and strikes again later.

    The list is empty if the current flows without such gaps.
    """
    size_a = np.abs(fault_a)
    conducts = size_a > _GAP_SHARE * np.quantile(size_a, 0.95)
    lobes = unbroken_runs(conducts, _SHORTEST_LOBE_CYCLES * FINE_PER_CYCLE)
    whole = [lobe for lobe in lobes if lobe.start > 0 and lobe.stop < len(cycles)]
    if len(whole) < _FEWEST_LOBES:
        return []
    starts, stops = np.array([(lobe.start, lobe.stop) for lobe in whole]).T
    peaks = np.array([lobe.start + size_a[lobe].argmax() for lobe in whole])
    alternates = (np.diff(np.sign(fault_a[peaks])) != 0).all()
    gap_share = np.median(starts[1:] - stops[:-1]) / (FINE_PER_CYCLE / 2)
    if not alternates or gap_share < _RESTRIKING_GAP or np.median((peaks - starts) / (stops - starts)) > _LATEST_PEAK:
        return []
    if np.median(size_a[peaks]) < _LEAST_PEAK_SHARE * size_a[peaks].max():
        return []
    # A DC offset shortens every other half cycle, which widens the gaps of a current that has no pause at all.
    smaller_a, larger_a = sorted(size_a[peaks[k::2]].mean() for k in (0, 1))
    if smaller_a < _LEAST_SYMMETRY * larger_a:
        return []
    return list(zip(cycles[starts].tolist(), cycles[stops - 1].tolist(), strict=True))


def melting_time(cycles: Array, fault_a: Array, source_v: Array) -> float | None:
    """Return when a current-limiting fuse melted, or None if this one loop of current reached its zero naturally.

    `source_v` is the loop's pre-fault voltage, continued through the fault, as a share of its peak. The rise of the
    current gives the loop's resistance R and reactance X. The voltage across the fuse is then v - R i - X di/dt.
    """
    if len(cycles) < 4 or cycles[-1] - cycles[0] > _LIMITED_CYCLES:
        return None
    peak = int(np.abs(fault_a).argmax())
    fault_a, source_v = np.array([fault_a, source_v]) * np.sign(fault_a[peak])
    # The integral of v = R i + X di/dt is fitted, since a slope of a few samples is too rough.
    flux, charge = (np.cumsum(each) - (each + each[0]) / 2 for each in (source_v, fault_a))
    terms = np.column_stack([charge, fault_a * FINE_PER_CYCLE / (2 * np.pi)])[: peak + 1]
    resistance, reactance = np.linalg.lstsq(terms, flux[: peak + 1], rcond=None)[0].clip(0)
    across = source_v - resistance * fault_a - reactance * per_radian(smoothed(fault_a, _SLOPE_SMOOTHING_CYCLES))
    steepest = peak + int(per_radian(fault_a)[peak:].argmin())
    is_forced = across[steepest] > _LIMITING_PU
    return float(cycles[peak]) if is_forced else None

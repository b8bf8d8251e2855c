"""Measure phasors in a relay's filtered report, on the samples where the filter has settled.

A fault that ends before the filter settles never shows its full current, so it is fitted through the filter instead.
"""

from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import Waveforms
from fltool.signals.phasors.estimation import Phasors, Window, to_six_signals
from fltool.signals.phasors.least_squares import fit_phasors, harmonic_terms
from fltool.signals.phasors.relay_filter import fit_short_fault
from fltool.signals.sampling.timing import Timing

# Derived: the filter's window is one cycle long, and a phasor needs two samples a quarter of a cycle apart.
SETTLING_CYCLES = 1.25
# Engineering judgement, not fitted.
_SETTLED = 0.02  # the filter has settled when successive phasors differ by less than this share of the change
_LONGEST_CYCLES = 4  # the longest window
_UNSETTLED_ERROR = 0.03  # this share of the change is added to the error if only two samples give the phasor
_SHORT_CYCLES = 1.8  # a fault that is shorter than this is fitted through the filter
_FITTED_CYCLES = (-0.5, 1.75)  # the samples of that fit run from this long before inception to this long after clearing
_FITTED_PER_CYCLE = 8


@dataclass(frozen=True, eq=False)
class FilteredMeasurement:
    windows: tuple[Window, Window]
    phasors: Phasors
    edges_s: Window | None  # inception and clearing without the filter's delay; None if the record lacks either


def measure_filtered(waveforms: Waveforms, timing: Timing, frequency_hz: float) -> FilteredMeasurement | None:
    """Measure the pre-fault and fault phasors. Return None if there are too few samples."""
    time_s, cycle_s = waveforms.record.time_s, 1 / frequency_hz
    values = waveforms.table(slice(None))
    cycles = frequency_hz * (time_s - timing.inception_s)
    is_known, has_prefault = np.isfinite(values).all(axis=0), timing.has_prefault
    first_s, last_s = timing.before_s or (time_s[0], timing.inception_s)
    if has_prefault:
        last_s = min(last_s, timing.inception_s) - cycle_s / 4
    steady = np.flatnonzero(is_known & (time_s >= max(first_s, last_s - _LONGEST_CYCLES * cycle_s)) & (time_s < last_s))
    began_s, ended_s = timing.stage_s or (timing.inception_s, timing.clearing_s or np.inf)
    stage = np.flatnonzero(is_known & (time_s >= began_s) & (time_s < ended_s + cycle_s / 2))
    apart = max(1, round(waveforms.rate_hz * cycle_s / 4))
    if len(steady) < 3 or len(stage) <= apart:
        return None
    prefault = fit_phasors(harmonic_terms(cycles[steady]), values[:, steady])
    before, before_s = prefault.phasors, (float(time_s[steady[0]]), float(time_s[steady[-1]]))
    is_current = np.flatnonzero(waveforms.present) >= 3
    has_currents = bool(is_current.any())
    rows = is_current == has_currents

    around = np.flatnonzero(is_known & (time_s >= began_s - cycle_s / 4) & (time_s < ended_s + 1.5 * cycle_s))
    edges = _edges(cycles[around], values[rows][:, around], before[rows], apart, has_currents) if has_prefault else None
    if edges and edges[1] - edges[0] < _SHORT_CYCLES and abs(began_s - timing.inception_s) < cycle_s:
        near = np.flatnonzero(is_known & (cycles > _FITTED_CYCLES[0]) & (cycles < edges[1] + _FITTED_CYCLES[1]))
        near = near[:: max(1, 4 * apart // _FITTED_PER_CYCLE)]
        superimposed = values[:, near] - np.sqrt(2) * np.outer(before, np.exp(2j * np.pi * cycles[near])).real
        short = fit_short_fault(cycles[near], superimposed, is_current, prefault.residuals.std(axis=1))
        edges, during, error = (short.inception, short.clearing), before + short.change, short.error
        during_s = (timing.inception_s + edges[0] * cycle_s, timing.inception_s + edges[1] * cycle_s)
    else:
        start, stop = _settled(cycles[stage], values[rows][:, stage], before[rows] * has_prefault, apart)
        settled = stage[start : min(stop, start + 4 * apart * _LONGEST_CYCLES) + apart]
        fault = fit_phasors(harmonic_terms(cycles[settled]), values[:, settled])
        during, during_s = fault.phasors, (float(time_s[settled[0]]), float(time_s[settled[-1]]))
        error = np.maximum(prefault.noise, fault.noise) + _UNSETTLED_ERROR * np.abs(during - before) * (
            stop - start == 1
        )
    edges_s = edges and (timing.inception_s + edges[0] * cycle_s, timing.inception_s + edges[1] * cycle_s)
    phasors = to_six_signals(waveforms, frequency_hz, before, during, error)
    return FilteredMeasurement((before_s, during_s), phasors, edges_s)


def _pair_phasors(cycles: Array, values: Array, apart: int) -> Array:
    """Return the phasor that each pair of samples gives. The two are `apart` samples, or a quarter of a cycle, apart."""
    early, late = 2 * np.pi * cycles[:-apart], 2 * np.pi * cycles[apart:]
    peaks = 1j * (values[:, :-apart] * np.exp(-1j * late) - values[:, apart:] * np.exp(-1j * early))
    return peaks / np.sin(late - early) / np.sqrt(2)


def _edges(cycles: Array, values: Array, before: Array, apart: int, are_currents: bool) -> Window | None:
    """Return inception and clearing in cycles, or None if the fault outlasts these samples.

    The filter's output passes half of a step half a cycle after the step.
    """
    phasors = _pair_phasors(cycles, values, apart)
    size = np.abs(phasors - before[:, None])
    # An open breaker leaves a superimposed current as large as the load, but no current.
    size = (np.minimum(size, np.abs(phasors)) if are_currents else size).max(axis=0)
    times, half = (cycles[:-apart] + cycles[apart:]) / 2 - 0.5, size.max() / 2
    first, last = np.flatnonzero(size >= half)[[0, -1]]
    if first == 0 or last == len(size) - 1:
        return None
    rising, falling = [first - 1, first], [last + 1, last]
    return float(np.interp(half, size[rising], times[rising])), float(np.interp(half, size[falling], times[falling]))


def _settled(cycles: Array, values: Array, before: Array, apart: int) -> tuple[int, int]:
    """Return the range of samples over which the filter has settled.

    It is the longest run of similar phasors whose change is near the largest. Of several runs that last a cycle, the
    first is taken.
    """
    phasors = _pair_phasors(cycles, values, apart)
    size = np.linalg.norm(or_zero(phasors - before[:, None]), axis=0)
    is_like_next = np.linalg.norm(np.diff(phasors), axis=0) < _SETTLED * size[1:]
    runs = np.flatnonzero(np.diff(is_like_next & (size[1:] > 0.7 * size.max()), prepend=False, append=False))
    if len(runs) == 0:
        return int(size.argmax()), int(size.argmax()) + 1
    start, stop = max(runs.reshape(-1, 2).tolist(), key=lambda run: min(run[1] - run[0], 4 * apart))
    return start, stop + 1

"""Analyse one record: segment it, measure its best segment, and build its timeline."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fltool.records.channels import Waveforms
from fltool.signals.classification.signatures import ends_disturbed
from fltool.signals.neutral.displacement import displaced_until_s
from fltool.signals.phasors import relay_filter
from fltool.signals.sampling.coarse import Grid, cycle_grid
from fltool.signals.segmentation.labelling import split
from fltool.signals.segmentation.segments import Segment, best_fault
from fltool.signals.timeline.build import build_timeline, with_ground_fault
from fltool.signals.timeline.model import Fault

if TYPE_CHECKING:
    from fltool.signals.neutral.ground_fault import GroundFault

from fltool.signals.disturbance import Disturbance
from fltool.signals.stage_choice import measured_fault, measured_segment


def analyse(waveforms: Waveforms) -> Disturbance | None:
    """Find and measure the disturbance in a record.

    Return None unless the record has about a cycle of power-frequency waveform on each side of the change.
    """
    grid = cycle_grid(waveforms)
    if grid is None:
        return None
    is_filtered, ground_fault = relay_filter.is_filtered(grid, waveforms.rate_hz), _ground_fault(waveforms, grid)
    segments = split(
        grid, waveforms.record.trigger_s, is_filtered=is_filtered, prefault_until_s=_prefault_until_s(ground_fault)
    )
    chosen = best_fault(segments, grid.frequency_hz)
    found = measured_fault(waveforms, segments, chosen, grid.frequency_hz, is_filtered) if chosen else None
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


def _prefault_until_s(ground_fault: "GroundFault | None") -> float:
    """A ground fault that stands from the first sample is the pre-fault state of any short circuit that follows it."""
    if ground_fault and ground_fault.inception is None and np.isfinite(ground_fault.short_circuit_s):
        return ground_fault.short_circuit_s
    return -np.inf


def _without_steady_fault(
    waveforms: Waveforms, grid: Grid, segments: list[Segment], is_filtered: bool
) -> Disturbance | None:
    """Measure the main change of a record in which no segment is a fault that can be measured."""
    if (found := measured_segment(waveforms, segments, None, grid.frequency_hz, is_filtered)) is None:
        return None
    is_cut_short = np.isnan(segments[-1].coarse_phasors).all() and ends_disturbed(grid, segments[-1].start_s)
    timeline = build_timeline(segments, [], None, grid.frequency_hz)
    return replace(found, ends_disturbed=bool(is_cut_short), timeline=timeline)


def analyse_other_fault(waveforms: Waveforms, found: Disturbance, fault: Fault) -> Disturbance | None:
    """Measure one of the timeline's other faults in place of its main one."""
    chosen = best_fault(list(fault.stages), found.frequency_hz) or fault.stages[0]
    return measured_fault(waveforms, list(found.segments), chosen, found.frequency_hz, found.is_filtered)

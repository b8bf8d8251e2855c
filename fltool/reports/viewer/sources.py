"""Gather the records that a viewer shows, from an analysed event or from records that were inspected without a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fltool.diagnose.rotation import exchanged_waveforms
from fltool.records.channels import Waveforms
from fltool.reports.viewer.fault_path import FaultPath, fault_path
from fltool.signals.analysis import analyse
from fltool.signals.classification.fault_type import DisturbanceKind, mirrored_type
from fltool.signals.disturbance import Disturbance
from fltool.signals.inspection import Inspection
from fltool.site import Recorder

if TYPE_CHECKING:
    from fltool.pipeline import Analysis


@dataclass(frozen=True, eq=False)
class Source:
    """One record with what is known about it. Times are on the record's own axis."""

    name: str
    waveforms: Waveforms
    disturbance: Disturbance | None
    inception_s: float | None  # None if the record shows no disturbance
    used_s: tuple[tuple[float, float], ...] = ()  # the intervals that were measured for locating
    notes: tuple[str, ...] = ()
    path: FaultPath | None = None  # from this recorder to the located fault


def source_of_inspection(inspection: Inspection) -> Source:
    found, record = inspection.disturbance, inspection.waveforms.record
    is_disturbed = found is not None and (found.chosen is not None or found.disturbance_kind != DisturbanceKind.STEADY)
    return Source(
        record.name,
        inspection.waveforms,
        found,
        _exact_inception_s(found) if found and is_disturbed else None,
        _with_prefault(found, [found.windows[1]]) if found and found.chosen else (),
        tuple(inspection.summary["warnings"]),
    )


def sources_of_analysis(analysis: "Analysis", shot: int = 1) -> list[Source]:
    """Return the records of an event, starting with the reference recorder's. `shot` counts within a reclosing sequence."""
    event = analysis.event
    sources, is_disturbed = [], event.reference.disturbance_kind != DisturbanceKind.STEADY
    # The other records were aligned with the reference record's rough inception, so all get the same correction.
    reference = event.reference.disturbance
    correction_s = _exact_inception_s(reference) - reference.timing.inception_s if reference else 0.0
    for seen in event.measurements:
        if seen.waveforms is None:
            continue
        # The analysis of an A-C-B system exchanges phases B and C. The viewer shows them as they were recorded.
        waveforms = exchanged_waveforms(seen.waveforms) if event.turns_acb else seen.waveforms
        found, notes = seen.disturbance, waveforms.notes
        as_recorded = analyse(waveforms) if event.turns_acb else found
        if waveforms.uncorrected:
            waveforms = waveforms.uncorrected
            notes += ("a CT saturated, so the currents were corrected for locating; they are shown here as recorded",)
        used_s: tuple[tuple[float, float], ...] = ()
        if found and seen.phasors and event.fault_type:
            used_s = _with_prefault(found, event.used_s if seen is event.reference else [found.windows[1]])
        name = seen.recorder.name if shot == 1 else f"{seen.recorder.name}, shot {shot}"
        inception_s = found.timing.inception_s + correction_s if found and is_disturbed else None
        path = _path_to_fault(analysis, seen.recorder)
        sources.append(Source(name, waveforms, as_recorded, inception_s, used_s, notes, path))
    return sources


def _path_to_fault(analysis: "Analysis", recorder: Recorder) -> FaultPath | None:
    result = analysis.result
    # The result names the phases as they were recorded, but an A-C-B system's model has B and C exchanged.
    fault_type = mirrored_type(result.fault_type) if analysis.event.turns_acb else result.fault_type
    if result.status != "located" or not result.candidates or not fault_type:
        return None
    return fault_path(analysis.site, recorder, result.candidates[0], fault_type)


def _exact_inception_s(found: Disturbance) -> float:
    return found.timeline.main.inception_s if found.timeline.main else found.timing.inception_s


def _with_prefault(found: Disturbance, fault_s: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Put the pre-fault window before the fault's intervals, unless the record starts within the fault."""
    return (*fault_s,) if np.isnan(found.phasors.before).all() else (found.windows[0], *fault_s)

"""Read an event's files, match each record to its recorder, and work out the timeline of each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fltool.errors import InputError
from fltool.notes import Note
from fltool.observe.corrections import corrected
from fltool.observe.current_report import CurrentReport, observe_report
from fltool.observe.inputs import sort_inputs
from fltool.observe.observation import Observation
from fltool.observe.phasor_table import read_phasors
from fltool.records.assumed_frequency import at_frequency
from fltool.records.channels import CURRENTS, find_waveforms
from fltool.records.record import Record, shows_waves
from fltool.signals.alignment import analyse_guided
from fltool.signals.analysis import analyse
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.disturbance import Disturbance
from fltool.site import Recorder, Site
from fltool.site.stations import placed_by_station

Input = Record | str | Path | CurrentReport | Observation

_CLOCK_LIMIT_S = 2e-5  # Derived: the largest tolerated clock error, which is under half a degree at 60 Hz


def observe(site: Site, inputs: Sequence[Input]) -> list[Observation]:
    """Return an observation of each record, in the order of the files.

    `inputs` are records, files of one or several records, folders, tables of phasors, reported currents, and
    observations that were made already.
    """
    made = [each for each in inputs if isinstance(each, Observation)]
    made += [observe_report(site, each) for each in inputs if isinstance(each, CurrentReport)]
    unread = [each for each in inputs if isinstance(each, Record | str | Path)]
    if made and not unread:
        return made
    given = sort_inputs(unread)
    observations = _of_records(site, given.records) + [
        each for path in given.tables for each in read_phasors(site, path)
    ]
    if site.assumes_its_recorder:
        observations = [_at_the_source_end(site, observations)]
    order = {path: number for number, path in enumerate(given.paths)}
    return made + sorted(observations, key=lambda each: order.get(each.path or Path(), len(order)))


def with_records_placed(site: Site, inputs: Sequence[Input]) -> tuple[Site, Sequence[Input]]:
    """Match the records of a line that has no table of recorders to its ends. A feeder's record is from its source end."""
    unread = [each for each in inputs if isinstance(each, Record | str | Path)]
    if not site.assumes_its_recorder or len(site.feeder.sources) == 1 or len(unread) < len(inputs):
        return site, inputs
    given = sort_inputs(unread)
    return (site, inputs) if given.tables else (placed_by_station(site, given.records), given.records)


def _at_the_source_end(site: Site, observations: list[Observation]) -> Observation:
    """Return the only observation, with a note of where it is assumed to be from."""
    if len(observations) > 1:
        raise InputError(
            f"{site.folder}: no recorders.csv to say where {len(observations)} records were taken; add one"
        )
    (only,), feeder = observations, site.feeder
    bus, line = feeder.buses.names[only.recorder.bus], feeder.lines.names[only.recorder.line]
    return replace(only, notes=(*only.notes, Note("recorder_assumed", bus=bus, line=line)))


def _of_records(site: Site, records: list[Record]) -> list[Observation]:
    """Observe the line recorders first, because a meter's record is quicker to read once the fault's duration is known."""
    recorders, guide, observations = [site.recorder_of(record) for record in records], None, {}
    for k in sorted(range(len(records)), key=lambda k: (recorders[k].line is None, records[k].trigger_ns)):
        observations[k] = _of_record(site, recorders[k], at_frequency(records[k], site.feeder.frequency_hz), guide)
        if guide is None and recorders[k].line is not None:
            guide = observations[k].disturbance
    return [observations[k] for k in range(len(records))]


def _of_record(site: Site, recorder: Recorder, record: Record, guide: Disturbance | None) -> Observation:
    """Analyse one record, and correct it for what its recorder did."""
    waveforms = find_waveforms(record, recorder.picks, currents=recorder.line is not None or bool(recorder.generator))
    notes = [Note("record_file", says=warning) for warning in record.warnings]
    notes += [Note("channels_assumed", recorder.name, says=says) for says in waveforms.notes]
    if clock_note := _poor_clock(recorder, record):
        recorder, notes = replace(recorder, synchronized=False), [*notes, clock_note]

    is_fast = shows_waves(waveforms.rate_hz)
    is_meter = not waveforms.present[CURRENTS].any() and not is_fast
    disturbance = (analyse_guided(waveforms, guide) if guide and is_meter else None) or analyse(waveforms)
    if (
        is_fast
        and disturbance
        and disturbance.disturbance_kind in (DisturbanceKind.STEADY, DisturbanceKind.VOLTAGE_STEP)
    ):
        disturbance = None  # the wavefronts may be from a faint fault, or from one at the record's very end
    waveforms, disturbance, corrections = corrected(site, recorder, waveforms, disturbance)
    phasors = disturbance.phasors if disturbance else None
    return Observation(recorder, waveforms, disturbance, phasors, path=record.path, notes=(*notes, *corrections))


def _poor_clock(recorder: Recorder, record: Record) -> Note | None:
    """Return a note if a recorder is listed as synchronized, but its record reports a poor clock.

    Travelling-wave records are exempt, because those methods allow for the reported clock error themselves.
    """
    error_s = record.clock_error_s or 0.0
    if not recorder.synchronized or error_s <= _CLOCK_LIMIT_S or shows_waves(record.rate_hz):
        return None
    if np.isinf(error_s):
        return Note("clock_failed", recorder.name)
    return Note("clock_unlocked", recorder.name, error_us=error_s * 1e6)

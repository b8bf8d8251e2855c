"""From the records of one event to an Event: match recorders, measure phasors on one time base, and vet them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fltool.errors import InputError
from fltool.event import Event, Observation
from fltool.network.model import GROUND
from fltool.records.channels import CURRENTS, VOLTAGES, find_waveforms
from fltool.records.read import read_record
from fltool.records.record import Record
from fltool.signals.analysis import analyse, analyse_like
from fltool.signals.classify import Nature, fault_type, nature, relative_change
from fltool.site import Recorder, Site
from fltool.wiring import wiring_faults


def observe(site: Site, inputs: Sequence[Record | str | Path]) -> Event:
    if not inputs:
        raise InputError("no record is given; name at least one")
    records = [given if isinstance(given, Record) else read_record(given) for given in inputs]
    warnings = [warning for record in records for warning in record.warnings]
    if site.recorders_path is None:
        if len(records) > 1:
            raise InputError(f"{site.folder}: no recorders.csv to say where {len(records)} records were taken; add one")
        head, feeder = site.recorders[0], site.feeder
        warnings.append(
            f"there is no recorders.csv, so the record is taken to be at the head: bus {feeder.buses.names[head.bus]}, "
            f"into line {feeder.lines.names[head.line]}"
        )
    alone: list[Observation] = []
    for record in sorted(records, key=lambda record: record.trigger_ns):
        seen = _on_its_own(site.recorder_of(record), record)
        if seen.phasors and any(other.phasors and other.recorder is seen.recorder for other in alone):
            warnings.append(
                f"{record.path.name} is a later record of {seen.recorder.name}, so its phasors are not used"
            )
            seen = replace(seen, phasors=None)
        alone.append(seen)
    event = assemble(site, alone)
    return replace(event, paths=tuple(record.path for record in records), warnings=tuple(warnings))


def assemble(site: Site, alone: Sequence[Observation]) -> Event:
    """An event from observations that were each measured by themselves. They need no waveforms."""
    vetted = [_vet(site, seen) for seen in alone]
    lead, *others = sorted((seen for seen, _ in vetted), key=lambda seen: _precedence(site, seen))
    observations = (lead, *(_in_step(seen, lead) for seen in others))
    return Event(
        observations,
        time_ns=_time_ns(lead),
        fault_type=fault_type(lead.phasors) if lead.phasors and lead.nature in (Nature.FAULT, Nature.BEHIND) else None,
        set_aside=tuple(problem for _, problems in vetted for problem in problems),
    )


def _on_its_own(recorder: Recorder, record: Record) -> Observation:
    waveforms = find_waveforms(record, recorder.picks)
    disturbance = analyse(waveforms)
    return Observation(recorder, waveforms, disturbance, disturbance.phasors if disturbance else None)


def _vet(site: Site, seen: Observation) -> tuple[Observation, list[str]]:
    """Keep the signals that the model has a place for and that are wired rightly, and judge the event by those."""
    if seen.phasors is None:
        return seen, []
    recorder, feeder = seen.recorder, site.feeder
    at_bus = feeder.buses.nodes[recorder.bus] != GROUND
    carried = feeder.lines.has_phase[recorder.line] if recorder.line is not None else at_bus & bool(recorder.generator)
    phasors, problems = seen.phasors.without(~np.concatenate([at_bus, carried])), []
    for rows, problem in wiring_faults(site, recorder, phasors):
        phasors = phasors.without(rows)
        problems.append(f"recorder {recorder.name}: {problem}")
    if not np.isfinite(phasors.during).any():
        return replace(seen, phasors=None), problems
    # A generator's current says nothing of the direction in which the fault lies.
    judged = phasors.without(CURRENTS) if recorder.generator and phasors.has(VOLTAGES) else phasors
    cleared = seen.disturbance is None or seen.disturbance.cleared
    return replace(seen, phasors=phasors, nature=nature(judged, cleared)), problems


def _precedence(site: Site, seen: Observation) -> tuple[float, ...]:
    listed = site.recorders.index(seen.recorder)
    if seen.phasors is None:
        return 3, listed
    if seen.recorder.line is not None and np.isfinite(seen.phasors.during[CURRENTS]).any():
        return int(seen.nature != Nature.FAULT), round(site.from_source_m[seen.recorder.bus]), listed
    return 2, -relative_change(seen.phasors, VOLTAGES), listed


def _time_ns(seen: Observation) -> int | None:
    if seen.waveforms is None:
        return None
    record = seen.waveforms.record
    if seen.disturbance is None or seen.nature == Nature.STEADY:
        return record.trigger_ns
    return record.start_ns + round(seen.disturbance.timing.inception_s * 1e9)


def _in_step(seen: Observation, lead: Observation) -> Observation:
    """Measure again over the lead's stretch of the fault, with angles as at the lead's inception."""
    lead_ns = _time_ns(lead)
    if not (seen.waveforms and seen.phasors and seen.disturbance and lead.disturbance and lead_ns is not None):
        return seen
    by_clock_s = (lead_ns - seen.waveforms.record.start_ns) / 1e9
    clocks_agree = abs(by_clock_s - seen.disturbance.timing.inception_s) < 0.5 / lead.disturbance.frequency_hz
    trusted = seen.recorder.synchronized and lead.recorder.synchronized and clocks_agree
    again = analyse_like(seen.waveforms, seen.disturbance, lead.disturbance, by_clock_s if trusted else None)
    if again is None:
        return replace(seen, phasors=None)
    turn = np.exp(2j * np.pi * again.frequency_hz * (by_clock_s - again.timing.inception_s))
    return replace(seen, disturbance=again, phasors=again.phasors.scaled(turn).without(np.isnan(seen.phasors.during)))

"""Tell a short circuit that should be located from every other kind of event."""

from collections.abc import Sequence

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord, EventKind
from fltool.diagnose.differential import waveforms_pass_through
from fltool.diagnose.line_ends import Ends, chain_ahead, find_ends
from fltool.diagnose.recorder_row import corrected_row
from fltool.diagnose.validation import is_beyond_any_load
from fltool.notes import Note
from fltool.phases.arrays import BALANCED, PHASES, TO_SEQUENCE, Array, largest
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.records.record import shows_waves
from fltool.signals.classification.fault_type import DisturbanceKind, relative_change
from fltool.signals.classification.features import one_phase_loss, opened_phase
from fltool.signals.timeline.model import OpenPhase
from fltool.site import Site

Verdict = tuple[EventKind, Note | None]

# Engineering judgement, not fitted.
_LEAST_LINE_SHARE = 0.8  # a reverse fault shows at least this share of the line's impedance, allowing for errors
_WEAK_INFEED_MULTIPLE = 3.0  # and at most this multiple of the modelled line and source together
_USABLE_NEGATIVE = 0.3  # the negative sequence is used once it exceeds this share of the positive
_NOTABLE_LOSS = 0.02  # an uneven loss of load is mentioned if it adds this much to I2 / I1
_SEVERE_SAG = 0.2  # switching is assumed never to change the voltage by this share


def screen(site: Site, records: Sequence[CheckedRecord], open_phase: OpenPhase | None) -> Verdict:
    """Return the kind of event, with the reason unless it is to be located. The first record is the reference."""
    reference = records[0]
    if reference.reported:
        return EventKind.REPORTED_CURRENT, None
    if reference.phasors is None:
        has_waves = any(each.waveforms and shows_waves(each.waveforms.rate_hz) for each in records)
        return (EventKind.WAVEFRONTS_ONLY, None) if has_waves else (EventKind.UNCLEAR, Note("no_phasors"))
    verdict = _of_a_fault(site, records)
    if open_phase and verdict != (EventKind.SHORT_CIRCUIT, None):
        return EventKind.OPEN_PHASE, Note("open_phase", phases=open_phase.phase)
    return verdict or _without_a_fault(site, reference)


def _of_a_fault(site: Site, records: Sequence[CheckedRecord]) -> Verdict | None:
    """Say whether a fault is on the searched lines or elsewhere. Return None if the records show no fault."""
    reference, faulted = records[0], [record for record in records if record.shows_a_fault]
    if not faulted:
        return None
    measured = [(record.recorder, record.phasors) for record in records if record.phasors]
    if (ends := find_ends(site, measured)) and ends.far and ends.covers(site):
        return _by_both_ends(site, ends, records)
    for record in faulted:
        if record.disturbance_kind == DisturbanceKind.BEHIND and _rules_out_the_feeder(site, record, reference):
            if _is_weak_infeed(site, record):
                return EventKind.SHORT_CIRCUIT, None
            if doubt := _doubt_of_direction(site, record):
                return EventKind.UNCLEAR, doubt
            bus = site.feeder.buses.names[record.recorder.bus]
            return EventKind.ELSEWHERE, Note("behind_recorder", record.recorder.name, bus=bus)
    # A meter alone may have seen a distant fault, which the reference recorder's currents would have shown if it were here.
    if any(record is reference or _sag(record) > _SEVERE_SAG for record in faulted):
        return EventKind.SHORT_CIRCUIT, None
    return None


def _without_a_fault(site: Site, reference: CheckedRecord) -> Verdict:
    """Name what the reference record shows instead of a fault."""
    kind, name, phasors = reference.disturbance_kind, reference.recorder.name, reference.phasors
    assert phasors is not None
    if kind == DisturbanceKind.LOSS_OF_POTENTIAL:
        return EventKind.NO_FAULT, Note("loss_of_potential", name)
    if kind == DisturbanceKind.ARCING:
        return EventKind.UNCLEAR, Note("high_impedance_arc", name)
    if reference.disturbance and reference.disturbance.ends_disturbed and kind != DisturbanceKind.INRUSH:
        return EventKind.UNCLEAR, Note("record_ends_too_soon", name)
    if kind == DisturbanceKind.INTERRUPTION and is_beyond_any_load(site, reference, largest(phasors.before[CURRENTS])):
        return EventKind.UNCLEAR, Note("record_begins_overloaded", name)
    if any(note.excludes_signals for note in reference.notes) and not phasors.has(CURRENTS):
        # At a stiff bus a fault barely moves the voltage, so the excluded currents may have been the only sign of it.
        return EventKind.UNCLEAR, Note("currents_excluded")
    if one_phase_loss(phasors) > _NOTABLE_LOSS:
        return EventKind.NO_FAULT, Note("one_phase_lost_load", name, shows=kind, phases=PHASES[opened_phase(phasors)])
    if kind == DisturbanceKind.LOAD_STEP:
        return EventKind.NO_FAULT, Note("load_step", name)
    return EventKind.NO_FAULT, Note("switching", name, shows=kind)


def _by_both_ends(site: Site, ends: Ends, records: Sequence[CheckedRecord]) -> Verdict:
    """Screen a line by its differential current, because an end with only load behind it misjudges the direction."""
    recorders = [end.recorder for end in (ends.near, ends.far) if end]
    near, far = (record for record in records if record.phasors and record.recorder in recorders)
    if ends.reversed_currents:
        row = corrected_row(site, far, CURRENTS, -np.eye(3))
        return EventKind.UNCLEAR, Note("one_end_reversed", far.recorder.name, other=near.recorder.name, row=row)
    # Two ends may have timed a fault differently, if it is faint at one of them. Their samples are therefore compared.
    hz = site.feeder.frequency_hz
    if (
        waveforms_pass_through(near.waveforms, far.waveforms, hz)
        if near.waveforms and far.waveforms
        else ends.passes_through
    ):
        return EventKind.ELSEWHERE, Note("through_fault", near.recorder.name, other=far.recorder.name)
    return EventKind.SHORT_CIRCUIT, None


def _doubt_of_direction(site: Site, record: CheckedRecord) -> Note | None:
    """Return a reason to distrust the recorder's reverse direction, or None."""
    assert record.phasors is not None
    if record.waveforms and record.waveforms.uses_residual and relative_change(record.phasors, CURRENTS) > 1:
        return Note("behind_by_residual_ct", record.recorder.name)
    if _sees_less_than_its_line(site, record):
        return Note("behind_or_series_capacitor", record.recorder.name)
    return None


def _sees_less_than_its_line(site: Site, record: CheckedRecord) -> bool:
    """Return whether the superimposed impedance is less than that of the line ahead.

    That is impossible for a reverse fault, whose current flows through the whole line and the source beyond it.
    """
    chain = chain_ahead(site, record.recorder)
    return chain is not None and _superimposed_ohm(record) < _LEAST_LINE_SHARE * _positive_sequence(
        chain.z_ohm.sum(axis=0)
    )


def _is_weak_infeed(site: Site, record: CheckedRecord) -> bool:
    """Return whether the current is far too small for a reverse fault, which the source ahead would feed through the line.

    An inverter plant or a load behind the recorder feeds a forward fault so little that the direction is misjudged.
    """
    chain, devices = chain_ahead(site, record.recorder), site.feeder.devices
    if chain is None or not len(beyond := site.feeder.sources[devices.bus[site.feeder.sources, 0] == chain.far_bus]):
        return False
    ahead_ohm = _positive_sequence(chain.z_ohm.sum(axis=0)) + 1 / _positive_sequence(devices.y_s[beyond[0], :3, :3])
    return _sag(record) > _SEVERE_SAG and _superimposed_ohm(record) > _WEAK_INFEED_MULTIPLE * ahead_ohm


def _positive_sequence(matrix: Array) -> float:
    return float(abs(BALANCED.conj() @ matrix @ BALANCED / 3))


def _superimposed_ohm(record: CheckedRecord) -> float:
    """Return the change of voltage over the change of current, or NaN if the record lacks either."""
    if record.phasors is None or not (record.phasors.has(VOLTAGES) and record.phasors.has(CURRENTS)):
        return np.nan
    volts, amps = np.abs(record.phasors.change.reshape(2, 3) @ TO_SEQUENCE[1:].T)
    # The negative sequence, where there is one, is free of the loads' swing.
    sequence = int(max(amps[1] / amps[0], volts[1] / volts[0]) > _USABLE_NEGATIVE)
    return float(volts[sequence] / amps[sequence])


def _sag(record: CheckedRecord) -> float:
    return relative_change(record.phasors, VOLTAGES) if record.phasors else 0.0


def _rules_out_the_feeder(site: Site, record: CheckedRecord, reference: CheckedRecord) -> bool:
    """Return whether a fault behind this recorder is outside the search.

    It is if the recorder is the reference, or if no searched line lies behind it.
    """
    if (ahead := site.ahead_of(record.recorder)) is None:
        return False
    lines = site.feeder.lines
    return record is reference or bool((ahead[lines.bus1] | ahead[lines.bus2])[site.feeder.faultable].all())

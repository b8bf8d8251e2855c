"""Undo what a recorder or its instrument transformers did to the signals, before the record is used."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fltool.network.circuit import gather
from fltool.network.loadflow import base_flow
from fltool.notes import Note
from fltool.phases.arrays import TO_SEQUENCE, largest, or_zero
from fltool.records.channel_sets import from_pairs
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.records.relay import SQRT2, is_sel, times_sqrt2
from fltool.records.voltage_connection import UNWIRED_SHARE
from fltool.signals.analysis import analyse
from fltool.signals.disturbance import Disturbance
from fltool.signals.phasors.modulating import EARLY_CYCLES, is_smooth
from fltool.signals.sampling.fine import samples_of
from fltool.signals.time_domain.ct_saturation import rebuilt
from fltool.site import Recorder, Site

Correction = tuple[Waveforms, Note] | None

# Engineering judgement, not fitted.
_HEALTHY_PU = (0.92, 1.1)  # the range of a healthy pre-fault voltage
_NO_ZERO_SEQUENCE = 0.02  # voltages between phases leave less V0 than this share of their change in a ground fault
_GROUND_FAULT_SHARE = 0.5  # of the largest superimposed current: a residual this large shows a ground fault
_SOURCE_TOLERANCE = 1.6  # the factor by which the model's zero-sequence source impedance may be wrong; below root 3


def corrected(
    site: Site, recorder: Recorder, waveforms: Waveforms, found: Disturbance | None
) -> tuple[Waveforms, Disturbance | None, list[Note]]:
    """Apply each correction that the record needs, and analyse it again after each. Also returns a note for each."""
    steps: list[Callable[[Site, Recorder, Waveforms, Disturbance], Correction]] = [
        _low_sel_export,
        _voltages_between_phases,
        _zero_sequence_current,
        _saturated_cts,
    ]
    notes = []
    for step in steps:
        if found and (correction := step(site, recorder, waveforms, found)):
            waveforms, note = correction
            found = analyse(waveforms)
            notes.append(note)
    return waveforms, found and _with_swings_recognised(waveforms, found), notes


def _is_healthy(level_pu: float) -> bool:
    return _HEALTHY_PU[0] < level_pu < _HEALTHY_PU[1]


def _low_sel_export(site: Site, recorder: Recorder, waveforms: Waveforms, found: Disturbance) -> Correction:
    base_v = site.feeder.buses.base_v[recorder.bus]
    if not is_sel(waveforms.record) or not base_v:
        return None
    if not _is_healthy(SQRT2 * (level_pu := largest(found.phasors.before[VOLTAGES]) / base_v)):
        return None
    note = Note("sel_export_low", recorder.name, level_pu=level_pu)
    return replace(waveforms, record=times_sqrt2(waveforms.record)), note


def _voltages_between_phases(site: Site, recorder: Recorder, waveforms: Waveforms, found: Disturbance) -> Correction:
    """Recognise VAB, VBC and VCA on inputs that are named as phases.

    A VT ratio that is wrong by the root of 3 reads as high. So the third input must be unwired, or a ground fault must
    leave no zero-sequence voltage.
    """
    base_v, phasors = site.feeder.buses.base_v[recorder.bus], found.phasors
    if waveforms.lacks_zero_sequence or not base_v or not phasors.has(VOLTAGES):
        return None
    levels_v = np.abs(phasors.before[VOLTAGES])
    is_wired = levels_v > UNWIRED_SHARE * levels_v.max()
    if is_wired.sum() < 2 or not all(map(_is_healthy, levels_v[is_wired] / (np.sqrt(3) * base_v))):
        return None
    change_v, change_a = phasors.change[VOLTAGES], or_zero(phasors.change[CURRENTS])
    if is_wired.all():
        is_ground_fault = abs(change_a.sum()) > _GROUND_FAULT_SHARE * largest(change_a)
        are_pairs = is_ground_fault and abs(change_v.mean()) < _NO_ZERO_SEQUENCE * largest(change_v)
    else:
        are_pairs = _is_healthy(abs(phasors.before[VOLTAGES].sum()) / (np.sqrt(3) * base_v))
    if not are_pairs:
        return None
    weights = waveforms.weights.copy()
    weights[VOLTAGES] = from_pairs(weights[VOLTAGES] * is_wired[:, None])
    return replace(waveforms, weights=weights, lacks_zero_sequence=True), Note(
        "open_delta_named_as_phases", recorder.name
    )


def _zero_sequence_current(site: Site, recorder: Recorder, waveforms: Waveforms, found: Disturbance) -> Correction:
    """Decide whether a lone channel named I0 holds the residual or a third of it, from V0 = -Z0 I0 of the model's source."""
    if not waveforms.residual_may_be_i0 or found.timeline.shows_only_a_displaced_neutral:
        return None
    feeder, weights, change = site.feeder, waveforms.weights.copy(), found.phasors.change
    if len(feeder.sources) and found.phasors.has(VOLTAGES) and not waveforms.lacks_zero_sequence:
        nodes = feeder.buses.nodes[recorder.bus]
        source_ohm = base_flow(feeder).circuit.response(gather(feeder.size, nodes, np.ones(3)))[nodes].mean()
        times = 3 * abs(TO_SEQUENCE[0] @ change[VOLTAGES]) / max(abs(source_ohm * change[CURRENTS][0]), 1e-9)
        for factor, meaning in ((1, "the residual current, 3 I0"), (3, "I0, a third of the residual current")):
            if 1 / _SOURCE_TOLERANCE < times / factor < _SOURCE_TOLERANCE:
                weights[CURRENTS] *= factor
                note = Note("lone_current_identified", recorder.name, meaning=meaning)
                return replace(waveforms, weights=weights, residual_may_be_i0=False), note
    weights[CURRENTS] = 0
    without = replace(waveforms, weights=weights, residual_alone=False, uses_residual=False, residual_may_be_i0=False)
    return without, Note("lone_current_ignored", recorder.name)


def _saturated_cts(site: Site, recorder: Recorder, waveforms: Waveforms, found: Disturbance) -> Correction:
    if (correction := rebuilt(waveforms, found)) is None:
        return None
    waveforms, signals, lost_share = correction
    return waveforms, Note("ct_saturation_corrected", recorder.name, signals=signals, lost_share=lost_share)


def _with_swings_recognised(waveforms: Waveforms, found: Disturbance) -> Disturbance:
    """Clear the CTs of a distortion that is a smooth swing, as a series capacitor causes."""
    if not found.phasors.has(VOLTAGES) or not any(each.is_unusable and not each.clipped for each in found.defects):
        return found
    early = samples_of(waveforms, found.frequency_hz, found.timing.inception_s, *EARLY_CYCLES)
    if not len(early.cycles) or not np.isfinite(early.values).all() or not is_smooth(early):
        return found
    defects = (each if each.clipped else replace(each, real_cause="swing") for each in found.defects)
    return replace(found, defects=tuple(defects))

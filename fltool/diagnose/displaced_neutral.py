"""Recognise a ground fault that displaces the neutral and draws too little current for the phasor methods."""

from collections.abc import Sequence

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord
from fltool.network.grounding import grounding_at
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import draws_ground_current, flows_between_phases, is_neutral_shift
from fltool.site import Site

# Engineering judgement, not fitted: a Petersen coil leaves far less than this share of its own current in the fault.
_UNCANCELLED_SHARE = 0.8


def is_displaced_neutral(site: Site, records: Sequence[CheckedRecord]) -> bool:
    """Return whether some record shows a displaced neutral, and none shows a short circuit or an open conductor.

    An open conductor displaces the neutral too, and the load that it interrupts says more about its place.
    """
    used = [record for record in records if record.disturbance_kind]
    if not any(map(_is_displaced, used)) or any(record.timeline.open_phase for record in used):
        return False
    return not any(_shows_a_short_circuit(site, record) for record in used)


def _is_displaced(record: CheckedRecord) -> bool:
    if record.timeline.ground_fault or (record.disturbance and record.disturbance.has_neutral_shift):
        return True
    return record.phasors is not None and is_neutral_shift(record.phasors)


def _shows_a_short_circuit(site: Site, record: CheckedRecord) -> bool:
    """Return whether a record shows current enough for phasors: between phases, or through the neutral's grounding."""
    phasors, timeline = record.phasors, record.timeline
    if phasors is None or not record.shows_a_fault or timeline.shows_only_a_displaced_neutral:
        return False
    has_grown = timeline.ground_fault is not None and timeline.ground_fault.short_circuit_s < np.inf
    if has_grown or flows_between_phases(phasors.change[CURRENTS]):
        return True
    grounding = grounding_at(site.topology, record.recorder.bus)
    if grounding and grounding.is_high_impedance:
        return False
    if grounding and grounding.may_be_a_coil:
        displacement_pu = abs(phasors.change[VOLTAGES].mean()) / site.feeder.buses.base_v[record.recorder.bus]
        is_uncancelled = (
            abs(phasors.change[CURRENTS].sum()) > _UNCANCELLED_SHARE * grounding.neutral_a * displacement_pu
        )
        return bool(is_uncancelled) and draws_ground_current(phasors)
    has_neutral_shift = is_neutral_shift(phasors) or bool(record.disturbance and record.disturbance.has_neutral_shift)
    return draws_ground_current(phasors) or not has_neutral_shift

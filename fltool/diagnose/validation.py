"""Decide which of a recorder's signals can be trusted, and classify the disturbance from those."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord
from fltool.diagnose.wiring import secondary_currents, wiring_faults
from fltool.network.model import GROUND
from fltool.notes import Note
from fltool.observe.observation import Observation
from fltool.phases.arrays import largest
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.classification.features import DEAD, Features, Shape
from fltool.signals.classification.rules import classify
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.phasors.quality import with_defect_errors
from fltool.site import Recorder, Site
from fltool.site.modelled_load import modelled_load_a

# Engineering judgement, not fitted.
_BEYOND_ANY_LOAD = 3.0  # a current above this multiple of the model's whole load is taken for a fault


def checked(site: Site, observation: Observation) -> CheckedRecord:
    """Keep the signals that exist in the model and are wired correctly, and classify the disturbance from them."""
    record = CheckedRecord(**vars(observation))
    if observation.phasors is None:
        return record
    recorder, feeder = observation.recorder, site.feeder
    at_bus = feeder.buses.nodes[recorder.bus] != GROUND
    carried = feeder.lines.has_phase[recorder.line] if recorder.line is not None else at_bus & bool(recorder.generator)
    phasors, notes = observation.phasors.without(~np.concatenate([at_bus, carried])), observation.notes
    was_dead = largest(phasors.before[VOLTAGES]) < DEAD * largest(phasors.during[VOLTAGES])
    if observation.disturbance and (was_dead or observation.timeline.pole_open_before_fault):
        phasors = replace(phasors, before=np.full(6, np.nan, complex))
    for rows, note in _problems(site, observation, phasors):
        phasors, notes = phasors.without(rows), (*notes, note)
    if np.isfinite(phasors.during).any():
        return replace(record, phasors=phasors, disturbance_kind=_classify(site, observation, phasors), notes=notes)
    # A displaced neutral still shows a fault, although miswired signals cannot show its direction.
    kind = DisturbanceKind.FAULT if observation.timeline.shows_only_a_displaced_neutral else None
    return replace(record, phasors=None, disturbance_kind=kind, notes=notes)


def _problems(site: Site, observation: Observation, phasors: Phasors) -> list[tuple[slice, Note]]:
    """Return the signals to exclude, each with the reason."""
    with_load = phasors if _has_load_to_check(observation) else phasors.without(CURRENTS)
    if observation.timeline.shows_only_a_displaced_neutral:
        # Its phase and its direction depend on no ratio, so only the order and the polarity of the signals matter.
        return list(wiring_faults(site, observation, with_load, checks_ratio=False))
    return [*secondary_currents(site, observation, phasors)] or [*wiring_faults(site, observation, with_load)]


def _has_load_to_check(observation: Observation) -> bool:
    """Return whether the record has pre-fault load with which to check the CTs.

    A residual current shows no load, and neither does a line that is just being energised.
    """
    if observation.waveforms is None or observation.disturbance is None or observation.recorder.line is None:
        return True
    return not observation.waveforms.residual_alone and observation.disturbance.disturbance_kind not in (
        DisturbanceKind.ENERGISING,
        DisturbanceKind.INRUSH,
    )


def _classify(site: Site, observation: Observation, phasors: Phasors) -> DisturbanceKind:
    # A generator's current says nothing of the direction in which the fault lies.
    judged = phasors.without(CURRENTS) if observation.recorder.generator and phasors.has(VOLTAGES) else phasors
    disturbance_kind = (
        observation.disturbance.disturbance_kind_from(judged)
        if observation.disturbance
        else classify(Features(judged, Shape()))
    )
    # An uncleared three-phase fault at a stiff bus shows neither a sag nor a trip. Only the model's load distinguishes
    # it from switching.
    may_be_fault = disturbance_kind in (DisturbanceKind.TRANSFER, DisturbanceKind.MOTOR, DisturbanceKind.ENERGISING)
    return (
        DisturbanceKind.FAULT
        if may_be_fault and is_beyond_any_load(site, observation, largest(judged.change[CURRENTS]))
        else disturbance_kind
    )


def is_beyond_any_load(site: Site, observation: Observation, current_a: float) -> bool:
    return 0 < _BEYOND_ANY_LOAD * largest(modelled_load_a(site.feeder, observation.recorder)) < current_a


def usable_phasors(records: Sequence[CheckedRecord]) -> list[tuple[Recorder, Phasors]]:
    """Return the phasors that have a recent pre-fault state, without the signals that are too distorted to use."""
    return [
        (record.recorder, with_defect_errors(record.phasors, found.defects if found else ()))
        for record in records
        if record.phasors and not ((found := record.disturbance) and found.is_far)
    ]

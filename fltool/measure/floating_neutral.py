"""Discard the remote recorders' zero-sequence voltage where it can only mislead.

On an ungrounded network, a fault between phases drives no zero-sequence current, so that voltage says nothing of its place.
The readings still differ from one recorder to the next, because nothing holds the neutral and the VTs' errors add up in it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fltool.measure.event import Measurement
from fltool.network.grounding import grounding_at
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Site


def without_floating_neutral(
    site: Site, measurements: Sequence[Measurement], fault_type: str | None
) -> tuple[Measurement, ...]:
    """Return the measurements, of which the first is the reference recorder's and is never changed."""
    reference, *others = measurements
    if not others or fault_type is None or fault_type.endswith("G"):
        return tuple(measurements)
    grounding = grounding_at(site.topology, reference.recorder.bus)
    if grounding is None or not (grounding.is_high_impedance or grounding.may_be_a_coil):
        return tuple(measurements)
    return reference, *map(_between_phases, others)


def _between_phases(measurement: Measurement) -> Measurement:
    if (phasors := measurement.phasors) is None or not phasors.has(VOLTAGES):
        return measurement
    before, during = _without_zero_sequence(phasors.before), _without_zero_sequence(phasors.during)
    return replace(measurement, phasors=replace(phasors, before=before, during=during, lacks_zero_sequence=True))


def _without_zero_sequence(signals: Array) -> Array:
    return np.concatenate([signals[VOLTAGES] - signals[VOLTAGES].mean(), signals[CURRENTS]])

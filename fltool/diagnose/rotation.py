"""Handle systems with A-C-B phase rotation.

Every method assumes A-B-C. So phases B and C are exchanged in both the records and the model, and the report names them
as the records do.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fltool.network.model import Feeder
from fltool.observe.observation import Observation
from fltool.phases.arrays import TO_SEQUENCE, Array
from fltool.records.channels import CURRENTS, Waveforms
from fltool.signals.analysis import analyse
from fltool.signals.classification.fault_type import B_FOR_C, turns_acb
from fltool.site import Site

_PHASES = B_FOR_C[:3]


def system_turns_acb(observations: Sequence[Observation]) -> bool:
    """Return whether most recorders show A-C-B rotation, and their load currents do not contradict it.

    If fewer do, their wiring is taken to be wrong.
    """
    votes = []
    for observation in observations:
        if observation.phasors is not None and (turns := turns_acb(observation.phasors)) is not None:
            _, positive, negative = np.abs(TO_SEQUENCE @ observation.phasors.before[CURRENTS])
            is_loaded = max(positive, negative) > 10 * observation.phasors.noise[CURRENTS].max()
            votes.append(turns and not (is_loaded and positive > 2 * negative))
    return 2 * sum(votes) > len(votes)


def exchanged(observation: Observation) -> Observation:
    """Return the observation with phases B and C exchanged."""
    if observation.waveforms is None:
        return replace(observation, phasors=observation.phasors and observation.phasors.reordered(B_FOR_C))
    waveforms = exchanged_waveforms(observation.waveforms)
    found = observation.disturbance and analyse(waveforms)
    return replace(observation, waveforms=waveforms, disturbance=found, phasors=found.phasors if found else None)


def exchanged_waveforms(waveforms: Waveforms) -> Waveforms:
    errors_a = tuple(np.array(waveforms.rebuilt_error_a)[B_FOR_C]) if waveforms.rebuilt_error_a else ()
    return replace(waveforms, weights=waveforms.weights[B_FOR_C], rebuilt_error_a=errors_a)


@lru_cache(maxsize=2)
def exchanged_site(site: Site) -> Site:
    return replace(site, feeder=_exchanged_feeder(site.feeder), phase_names="ACB")


def _exchanged_feeder(feeder: Feeder) -> Feeder:
    """List each bus's and line's nodes with B and C exchanged, and change any A-B-C source to A-C-B."""

    def matrices(values: Array) -> Array:
        return values[:, _PHASES][:, :, _PHASES]

    old, emf_v = feeder.lines, feeder.devices.emf_v.copy()
    lines = replace(
        old,
        nodes1=old.nodes1[:, _PHASES],
        nodes2=old.nodes2[:, _PHASES],
        z_ohm=matrices(old.z_ohm),
        y_shunt_s=matrices(old.y_shunt_s),
    )
    for source in feeder.sources:
        _, positive, negative = np.abs(TO_SEQUENCE @ emf_v[source, :3])
        if positive > 2 * negative:
            emf_v[source, :3] = emf_v[source, _PHASES]
    buses = replace(feeder.buses, nodes=feeder.buses.nodes[:, _PHASES])
    return replace(feeder, buses=buses, lines=lines, devices=replace(feeder.devices, emf_v=emf_v))

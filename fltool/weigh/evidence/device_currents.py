"""The current that each protective device would have carried, if the fault was downstream of it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fltool.network.loadflow import base_flow, line_currents_a
from fltool.network.model import Feeder
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS
from fltool.signals.timeline.fault_interval import FaultInterval
from fltool.site import Recorder


@dataclass(frozen=True, eq=False)
class DeviceCurrents:
    """RMS currents during the fault, in primary amps at each device's own voltage level."""

    phase_a: Array  # the largest of its phase currents
    residual_a: Array


def device_currents(feeder: Feeder, recorder: Recorder, interval: FaultInterval) -> DeviceCurrents:
    """Add each device's share of the load to the fault current, and refer the sum through any transformers between."""
    fault_a = interval.fault_a[:, interval.conducting]
    load_a = interval.samples.values[CURRENTS][:, interval.conducting] - fault_a
    ratio, is_shifted = _transformation(feeder, recorder.bus)
    share = _load_shares(feeder, recorder.line)
    rms_a = _rms_a(fault_a, load_a, share)
    if is_shifted.any():
        shifted_a = _rms_a(_on_wye_side(fault_a), _shifted(load_a), share)
        rms_a = np.where(is_shifted[:, None], shifted_a, rms_a)
    return DeviceCurrents(rms_a[:, :3].max(axis=1) * ratio, rms_a[:, 3] * ratio)


def _rms_a(fault_a: Array, load_a: Array, share: Array) -> Array:
    """Return the RMS of `fault_a + share * load_a` for each share, in the three phases and the residual."""
    fault_a, load_a = (np.vstack([each, each.sum(axis=0)]) for each in (fault_a, load_a))
    terms = np.mean([fault_a**2, 2 * fault_a * load_a, load_a**2], axis=2)
    return np.sqrt((np.vander(share, 3, increasing=True) @ terms).clip(0))


def _shifted(current_a: Array) -> Array:
    """Turn the positive sequence by 30° and the negative sequence by -30°, as a delta-wye transformer does."""
    return (current_a - np.roll(current_a, -1, axis=0)) / np.sqrt(3)


def _on_wye_side(fault_a: Array) -> Array:
    """Return the fault currents on the other side of a delta-wye transformer, in per unit and in any order of phases.

    The zero sequence does not pass the delta winding, so it is inferred: it cancels the current of a healthy phase, or it
    is 0. The right choice is the one that leaves the least current in the phases.
    """
    phase_a = _shifted(fault_a)
    choices = np.stack([phase_a, *(phase_a - phase_a[:, None])])
    return choices[np.linalg.norm(choices, axis=2).sum(axis=1).argmin()]


@lru_cache(maxsize=4)
def _transformation(feeder: Feeder, bus: int) -> tuple[Array, Array]:
    """Return each device's amps per amp at `bus`, and whether a delta-wye transformer lies between them."""
    buses, device_bus = feeder.buses, feeder.lines.bus1[feeder.protection.line]
    base_v = buses.base_v[device_bus]
    ratio = np.divide(buses.base_v[bus], base_v, out=np.ones(len(base_v)), where=base_v * buses.base_v[bus] > 0)
    if (ratio == 1).all():
        return ratio, np.zeros(len(ratio), bool)
    # With no load, the phase angles differ by multiples of 30° alone. The sixth power turns an odd multiple into 180°.
    voltage_v = base_flow(feeder.with_load_scale(0.0)).voltage_v
    own, at_bus = (np.sum(voltage_v[buses.nodes[each]] ** 6, axis=-1) for each in (device_bus, bus))
    return ratio, (own * at_bus.conj()).real < 0


@lru_cache(maxsize=4)
def _load_shares(feeder: Feeder, line: int | None) -> Array:
    """Return each device's load per phase as a share of that of the recorder's `line`, as the model has it."""
    lines, device_line = feeder.lines, feeder.protection.line
    if line is None or not len(feeder.sources):
        return np.zeros(len(device_line))
    voltage_v, rows = base_flow(feeder).voltage_v, np.append(device_line, line)
    power_va = np.abs(voltage_v[lines.nodes1[rows]] * line_currents_a(feeder, voltage_v, rows)[0]).sum(axis=1)
    per_phase_va = power_va / lines.has_phase[rows].sum(axis=1)
    return (per_phase_va[:-1] / max(per_phase_va[-1], 1.0)).clip(0, 1)

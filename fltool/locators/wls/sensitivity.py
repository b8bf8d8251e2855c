"""How far each probe moves for one standard deviation of each error of the devices, the recorders and the fault itself.

Each function returns complex rows of (causes, probes), one row per independent real-valued error.
"""

from functools import partial

import numpy as np

from fltool.locators.lasting import TRANSDUCER_PARTS
from fltool.locators.prefault import Prefault, injects
from fltool.locators.wls.probes import Probes
from fltool.locators.wls.state import State, any_angle
from fltool.network.model import LOWEST_PRIMARY_V, Feeder
from fltool.phases.arrays import Array, apply, or_zero
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.settings import Settings
from fltool.signals.arc import Arc

# Errors that are wide on purpose, so that the recorders decide them.
_SOURCE_VOLTAGE = 0.05
_FREE_CLOCK_RAD = 0.2
_GOOD_CLOCK_RAD = 4e-4  # a microsecond
_FIXED_CAPACITOR, _SWITCHED_CAPACITOR = 0.05, 0.5
_UNEQUAL_ARCS = 0.1


def per_device(feeder: Feeder, now: State, rows: Array) -> Array:
    """The effect of a second one of each of these devices."""
    return _device_effect(feeder, now, rows, _drawn_a(feeder, now, rows))


def _device_effect(feeder: Feeder, now: State, rows: Array, current_a: Array) -> Array:
    return -np.einsum("dp,dpm->dm", current_a, now.transfer[feeder.devices.nodes[rows]])


def _drawn_a(feeder: Feeder, now: State, rows: Array, mask: Array | float = 1.0) -> Array:
    devices = feeder.devices
    return apply(devices.y_s[rows], mask * now.voltage_v[devices.nodes[rows]] - devices.emf_v[rows])


def of_devices(feeder: Feeder, now: State, settings: Settings) -> Array:
    devices, regulators = feeder.devices, feeder.regulators
    on_primary = ((feeder.buses.base_v[devices.bus] > LOWEST_PRIMARY_V) | (devices.bus < 0)).all(axis=1)
    error = np.where(devices.of_class("capacitor"), _FIXED_CAPACITOR, settings.transformer_error) * devices.in_service
    error[feeder.capacitor_controls.device] = _SWITCHED_CAPACITOR

    effect, drawn_a = partial(_device_effect, feeder, now), partial(_drawn_a, feeder, now)
    rows = np.flatnonzero(on_primary & ~devices.emf_v.any(axis=1))
    tapped = devices.terminal[regulators.device] == regulators.winding[:, None]
    per_tap = -effect(regulators.device, tapped * drawn_a(regulators.device) + drawn_a(regulators.device, tapped))
    sources, source_a = feeder.sources, drawn_a(feeder.sources)
    phases = devices.terminal[sources] == 0
    residual_a = phases * (source_a * phases).sum(axis=1, keepdims=True) / phases.sum(axis=1, keepdims=True)
    return np.vstack(
        [
            error[rows, None] * per_device(feeder, now, rows),
            settings.tap_error_steps * (regulators.step / regulators.tap)[:, None] * per_tap,
            settings.source_error
            * any_angle(np.vstack([effect(sources, source_a - residual_a), effect(sources, residual_a)])),
            _SOURCE_VOLTAGE * any_angle(effect(sources, apply(devices.y_s[sources], devices.emf_v[sources]))),
        ]
    )


def of_recorders(prefault: Prefault, probes: Probes, now: State, during: bool) -> tuple[Array, Array, Array]:
    """By recorder: its effects for TRANSDUCER_PARTS; the error of its clock; and the effect of a volt or amp in each reading."""
    # A reading that is too high adds to its own probe's residual, and takes from those that it is imposed on.
    own, imposed = np.zeros((2, len(prefault.measured), 6, len(probes)), complex)
    own[probes.entry, probes.signal, np.arange(len(probes))] = 1
    if prefault.head is not None:
        imposed[prefault.head, VOLTAGES] = now.per_held_v
    for entry, (recorder, phasors) in enumerate(prefault.measured):
        if injects(recorder, phasors):
            imposed[entry, CURRENTS] = now.transfer[prefault.feeder.buses.nodes[recorder.bus]]
    read = or_zero(np.array([phasors.during if during else phasors.before for _, phasors in prefault.measured]))
    per_share = own * now.measured - imposed * read[..., None]
    clock_rad = np.where(prefault.on_clock, _GOOD_CLOCK_RAD, _FREE_CLOCK_RAD)
    return TRANSDUCER_PARTS @ per_share, 1j * clock_rad[:, None] * per_share.sum(axis=1), own - imposed


def of_unseen_neutral(prefault: Prefault, now: State, during: bool) -> Array:
    """The zero-sequence voltage that a head with VTs between phases does not measure."""
    if prefault.head is None or not (phasors := prefault.measured[prefault.head][1]).lacks_zero_sequence:
        return np.empty((0, len(now.measured)), complex)
    unseen_v = np.abs(phasors.change[VOLTAGES]).max() * during + 0.02 * np.abs(phasors.before[0])
    return any_angle(unseen_v * now.per_held_v.sum(axis=0, keepdims=True))


def of_arcs(now: State) -> Array:
    """The phases of one fault have unequal resistances."""
    if now.fault is None or now.through_fault is None or len(now.fault.fault.fault_type) < 3:
        return np.empty((0, len(now.measured)))
    return _UNEQUAL_ARCS * now.fault.fault.phase_ohm * now.fault.fault_a[:, None] * now.through_fault


def of_arc_reactance(now: State, arc: Arc | None) -> Array:
    if now.fault is None or now.through_fault is None or arc is None:
        return np.empty((0, len(now.measured)))
    return 1j * arc.leading_sd_v * (now.fault.fault_a / np.abs(now.fault.fault_a).max())[None] @ now.through_fault


def of_the_fault(feeder: Feeder, probes: Probes, now: State) -> tuple[Array, Array]:
    """The effect of moving the fault by its line's length; and (2, probes), of an ohm more to each phase and to ground."""
    assert now.fault is not None and now.through_fault is not None
    fault, fault_a, lines = now.fault.fault, now.fault.fault_a, feeder.lines
    first, second = lines.nodes1[fault.line], lines.nodes2[fault.line]
    carried = probes.rise_in_share(fault.line)
    series_v = (
        (1 - 2 * fault.fraction) * lines.z_ohm[fault.line] @ fault_a + now.voltage_v[first] - now.voltage_v[second]
    )
    moved = fault_a @ (now.transfer[first] - now.transfer[second] + carried) + series_v @ now.through_fault
    return moved, np.array([fault_a, np.full(3, fault_a.sum())]) @ now.through_fault

"""The model in its pre-fault state, and variants of it that each have one error of one standard deviation.

A magnitude is not linear in the fault current, so these methods do not use the sensitivities of `wls`. They solve each
fault in every variant, and take the differences.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fltool.locators.uncertainty.line_errors import CONDUCTORS, EARTH_RETURN, line_parts_ohm
from fltool.locators.uncertainty.systematic import systematic_errors_of
from fltool.network.circuit import Circuit
from fltool.network.loadflow import (
    SOURCES_ALONE,
    Flow,
    load_admittance_s,
    load_currents_a,
    load_injection_a,
    settled_load_flow,
)
from fltool.network.model import Feeder
from fltool.network.services import without_services
from fltool.phases.arrays import Array, apply
from fltool.settings import Settings
from fltool.site import Site

# These are engineering judgement, and were not fitted.
_LOAD_SHARE_ERROR = 0.25
_LOAD_ANGLE_ERROR_RAD = 0.1
_SOURCE_VOLTAGE_ERROR = 0.015
_SOURCE_ANGLE_ERROR_RAD = 0.05  # of each further source's voltage against the first one's
_IMPEDANCE_ANGLE_SHARE = 0.25  # the error of a source impedance's angle in radians, as a share of `source_error`
_GENERATOR_REACTANCE_PU = 0.3  # a generator may feed the fault through this, although the model says nothing of it


@lru_cache(maxsize=4)
def primary_model(site: Site) -> Feeder:
    """Return the calibrated model, with its services folded into loads on the primary."""
    return without_services(systematic_errors_of(site).feeder, [recorder.bus for recorder in site.recorders])


def with_source_voltage(feeder: Feeder, factor: complex, sources: Array | slice = slice(None)) -> Feeder:
    """Return the feeder with the voltage of some sources multiplied by `factor`. By default, all are."""
    emf_v = feeder.devices.emf_v.copy()
    emf_v[sources] *= factor
    return replace(feeder, devices=replace(feeder.devices, emf_v=emf_v))


def variants(settled: Flow, load_share: float, settings: Settings) -> Iterator[Flow]:
    """Yield the model itself and then each variant. In their circuits, each load is its pre-fault admittance.

    `settled` is the load flow with the loads at `load_share` of the model's.
    """
    feeder, loads = settled.feeder, settled.feeder.loads
    load_s = _passive_s(settled)
    generated_a = load_injection_a(feeder, load_currents_a(loads, settled.voltage_v, load_s))
    nominal = _solved(feeder, load_s, generated_a)
    yield nominal
    for changed in (*_line_variants(feeder, settings), *_device_variants(feeder, settings)):
        yield _solved(changed, load_s, generated_a)
    if load_s.any():
        # The regulators and the capacitors follow the load.
        heavier = settled_load_flow(feeder.with_load_scale(1 + _LOAD_SHARE_ERROR / max(load_share, _LOAD_SHARE_ERROR)))
        yield _solved(heavier.feeder, _passive_s(heavier), generated_a)
        yield _solved(feeder, load_s * np.exp(1j * _LOAD_ANGLE_ERROR_RAD), generated_a)
        # The remaining variants keep the pre-fault state, and change only how the current follows the voltage. A load of
        # constant power is taken to lie between a constant impedance and a constant current. It follows a sag on one
        # phase differently from a swell on another, so each phase has a variant.
        response_error = np.hypot(settings.load_response_error, (1 - loads.exponent.real / 2).clip(0, 1))
        for phase_nodes in feeder.buses.nodes.T:
            on_phase = np.isin(loads.nodes[:, 0], phase_nodes)
            yield replace(nominal, circuit=Circuit(feeder, load_s * (1 - on_phase * response_error.clip(max=1))))
    if loads.is_generator.any():
        machine_s = loads.is_generator * np.abs(loads.nominal_s) / (1j * _GENERATOR_REACTANCE_PU)
        yield replace(nominal, circuit=Circuit(feeder, load_s + machine_s))


def _passive_s(flow: Flow) -> Array:
    return load_admittance_s(flow.feeder.loads, flow.voltage_v) * ~flow.feeder.loads.is_generator


def _solved(feeder: Feeder, load_s: Array, generated_a: Array) -> Flow:
    circuit = Circuit(feeder, load_s)
    return Flow(feeder, circuit, SOURCES_ALONE, circuit.response(circuit.source_a + generated_a), True)


def _line_variants(feeder: Feeder, settings: Settings) -> Iterator[Feeder]:
    """Yield a variant for each part of the lines' impedance. All lines err together, which is the worst case."""
    parts_ohm = line_parts_ohm(feeder.lines)
    for error in (CONDUCTORS, EARTH_RETURN):
        for parts in error.parts:
            z_ohm = feeder.lines.z_ohm + error.sd(settings) * np.einsum("p,lpij->lij", parts, parts_ohm)
            yield replace(feeder, lines=replace(feeder.lines, z_ohm=z_ohm))


def _device_variants(feeder: Feeder, settings: Settings) -> Iterator[Feeder]:
    """Yield the variants of the sources, the transformers and the regulators."""
    devices, regulators = feeder.devices, feeder.regulators

    def with_admittance(rows: Array, y_s: Array) -> Feeder:
        changed_s = devices.y_s.copy()
        changed_s[rows] = y_s
        return replace(feeder, devices=replace(devices, y_s=changed_s))

    yield with_source_voltage(feeder, 1 + _SOURCE_VOLTAGE_ERROR)
    weaker = 1 / (1 + settings.source_error)
    for number, source in enumerate(feeder.sources):
        y_s, phases = devices.y_s[source], (devices.emf_v[source] != 0).astype(float)
        yield with_admittance(source, y_s * weaker)
        yield with_admittance(source, y_s * np.exp(1j * _IMPEDANCE_ANGLE_SHARE * settings.source_error))
        zero_sequence_a = apply(y_s, phases)
        if zero_sequence_s := phases @ zero_sequence_a:
            zero_sequence_part_s = np.outer(zero_sequence_a, zero_sequence_a) / zero_sequence_s
            yield with_admittance(source, y_s - (1 - weaker) * zero_sequence_part_s)
        if number:
            yield with_source_voltage(feeder, np.exp(1j * _SOURCE_ANGLE_ERROR_RAD), source)
    if len(wound := np.flatnonzero(devices.of_class("transformer") | devices.of_class("reactor"))):
        yield with_admittance(wound, devices.y_s[wound] / (1 + settings.transformer_error))
    if len(regulators):
        yield feeder.with_taps(regulators.tap + settings.tap_error_steps * regulators.step)

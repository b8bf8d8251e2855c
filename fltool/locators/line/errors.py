"""The errors of the readings and of the network's data. Each is a row that gives its effect, under the name of its class."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fltool.locators.line.conditions import Condition
from fltool.locators.line.equations import capacitor_s, loads_s
from fltool.locators.line.network import CutNetwork
from fltool.locators.line.readings import BEFORE, DURING, PARALLEL, SIGNALS, Readings
from fltool.locators.line.sections import Sections
from fltool.locators.uncertainty.line_errors import LENGTHS
from fltool.locators.uncertainty.systematic import TRANSDUCER_PARTS, SystematicErrors
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.settings import Settings

# The classes of error. The first two are systematic, and their rows are for an error of size 1. The others' rows are for
# one standard deviation.
LINE_PART, TRANSDUCER = "line part", "transducer"
PER_EVENT, UNSTEADY, UNTRANSPOSED, SOURCE = "per event", "unsteady", "untransposed", "source"
NOISE = "noise"  # the mixture does not scale these

# A numerical choice, not fitted: the lines are varied by this share of each error, so that the effect is linear.
STEP = 1e-3

# Standard deviations of the errors that recorded faults show beyond the settings.
# Tuned: judgements, adjusted on the recorded 230 and 500 kV faults in docs/reference/figures.md.
_ROUGHNESS = 0.02  # of each superimposed phasor, for CT saturation, CVT transients and an unsteady arc
_WINDOW_ERROR = 0.02  # of all of one end's superimposed phasors together, since the ends' windows differ
_UNTRANSPOSED = 0.03  # of Z1: how the mutual impedances differ on a line whose data say that it is transposed
_COUPLING = 0.1  # of the earth-return impedance, for a parallel circuit that the model lacks
PROTECTION_CLASS = (0.007, 0.015)  # in ratio and angle, for capacitive VTs and for protection CTs
_CAPACITANCE_ERROR = 0.05
_FAULT_ANGLE_RAD = np.radians(7)  # an arc, and a tower with its shield wires, are not purely resistive
_UNKNOWN_SOURCE_ANGLE_RAD = np.radians(6)
_REACTOR_SHARE = 0.3  # of the line's charging, for a shunt reactor on the line side of the CTs that the data omit
_STANDING_ERROR = 0.025  # an end's voltages may be off by this share without any error in their changes
_HEALTHY_PHASE_SHARE = 0.02  # CTs and coupling can add this share of the largest current to a healthy phase

# The rest are engineering judgement, not fitted.
_LARGEST_ARC_OHM = 5.0  # any more of a fault's resistance is that of the soil or a tree
_SOIL_ANGLE_RAD = np.radians(2)
_DRIFT = 0.001  # of each pre-fault phasor, since the load is not quite steady
FREE_CLOCK_RAD, GOOD_CLOCK_RAD = 0.1, 1e-3
_QUIET_PHASE = 0.2  # every phase's error is based on at least this share of the largest change, because of coupling
_HEALTHY_CHANGE = 0.4  # a phase counts as healthy if its current changes by less than this share of the largest change
_NOISE_FLOOR = 1e-4  # of a superimposed phasor: the least noise that is assumed
# The unmeasured zero-sequence voltage where VTs are connected between phases. It is a share of the phase voltage,
# before and during the fault.
_UNSEEN_NEUTRAL = np.array([0.01, 1])
_PARALLEL_CT_ERROR = 0.025
_MUTUAL_ERROR = 0.05  # of the coupling between two circuits, beyond the earth return that they share
_SOURCE_ERROR, _SOURCE_ANGLE_RAD = 0.2, np.radians(3)  # of a modelled source, which changes from day to day
_UNKNOWN_SOURCE_ERROR = 0.35  # half the step between the strengths that are tried, which fills the gaps between them
_LOAD_ERROR = 0.3
_GENERATOR_ERROR = 1.5  # of its rating, since it may be off, at full output or feeding the fault
_CAPACITOR_ERRORS = (0.02, 0.1)  # of its reactance: as it is, and while it rings or its varistor conducts

Rows = Iterator[tuple[str, Array]]


@dataclass(frozen=True, eq=False)
class LineVariants:
    """The sections, each time with one error. The first variant has none."""

    sections: Sections
    classes: Array
    kinds: Array  # of line, in the order of the LINE_PART variants


def _both_parts(rows: Array) -> Array:
    """Return errors of the real and of the imaginary parts."""
    return np.concatenate([rows, 1j * rows])


def reading_errors(
    network: CutNetwork, readings: Readings, clocks_rad: Array, settings: Settings
) -> tuple[Array, Array]:
    """Return the class of each error, and its effect on the known readings."""
    classes, effects = [], []
    for number in range(len(readings.recorders)):
        for name, rows in _of_one_recorder(network, readings, number, clocks_rad[number], settings):
            whole = np.zeros((len(rows), *readings.values.shape), complex)
            whole[:, :, number] = rows
            classes += [name] * len(rows)
            effects.append(whole[:, readings.is_known])
    return np.array(classes), np.vstack(effects)


def _of_one_recorder(
    network: CutNetwork, readings: Readings, number: int, clock_rad: float, settings: Settings
) -> Rows:
    """Yield rows with the axes (errors, before and during, signals)."""
    values, change = readings.values[:, number], readings.change[number]
    each = np.eye(2 * SIGNALS).reshape(2, SIGNALS, 2, SIGNALS)
    is_voltage = np.arange(SIGNALS) < 3
    largest = np.where(is_voltage, np.abs(change[VOLTAGES]).max(), np.abs(change[CURRENTS]).max())
    size = np.maximum(np.abs(change), _QUIET_PHASE * largest)
    floor = np.hypot(readings.noise[number], _DRIFT * np.abs(values[BEFORE]) + _NOISE_FLOOR * size)
    # A transducer that reads high has a true value below its reading.
    yield TRANSDUCER, -values * np.pad(TRANSDUCER_PARTS, ((0, 0), (0, 1)))[:, None]
    yield PER_EVENT, _both_parts(_PARALLEL_CT_ERROR * values * each[:, PARALLEL].sum(axis=0)[None])
    yield NOISE, _both_parts((each * floor).reshape(-1, 2, SIGNALS))
    yield NOISE, 1j * clock_rad * values[None]
    yield UNSTEADY, _both_parts(each[DURING] * size * np.hypot(settings.phasor_error, _ROUGHNESS))
    yield UNSTEADY, _both_parts(each[DURING].sum(axis=0)[None] * _WINDOW_ERROR * change)
    is_healthy = np.abs(change[CURRENTS]) < _HEALTHY_CHANGE * largest[CURRENTS]
    yield (
        NOISE,
        _both_parts(each[DURING, CURRENTS][is_healthy] * _HEALTHY_PHASE_SHARE * np.abs(values[DURING, CURRENTS]).max()),
    )
    in_neutral = each[:, VOLTAGES].sum(axis=1)
    if readings.lacks_zero_sequence[number]:
        yield NOISE, _both_parts(in_neutral * readings.level_v * _UNSEEN_NEUTRAL[:, None])
    if readings.recorders[number].line is not None:
        reactor_a = np.zeros_like(values)
        reactor_a[:, CURRENTS] = values[:, VOLTAGES] @ network.feeder.lines.y_shunt_s[network.rows].sum(axis=0)
        yield NOISE, _REACTOR_SHARE * reactor_a[None]
    if network.is_enclosed:
        # The other sequences are enough here. The earth return is poorly known, and parallel lines induce their own.
        yield NOISE, _both_parts(in_neutral[[DURING]] * abs(change[VOLTAGES].mean()))
        yield NOISE, _both_parts(each[:, VOLTAGES].sum(axis=0) * _STANDING_ERROR * readings.level_v)


def fault_reactance_ohm(resistance_ohm: float) -> float:
    """Return the standard deviation of the reactance that a fault of this resistance has."""
    size_ohm = abs(resistance_ohm)
    return float(np.hypot(_FAULT_ANGLE_RAD * min(size_ohm, _LARGEST_ARC_OHM), _SOIL_ANGLE_RAD * size_ohm))


def calibrated(sections: Sections, systematic: SystematicErrors) -> Sections:
    """Return the sections with the site's calibration applied."""
    shares = systematic.shares[systematic.kind_of_line[sections.rows]]
    return replace(sections, z_ohm=sections.z_ohm + np.einsum("sp,psij->sij", shares, _parts_ohm(sections)))


def _own_ohm(sections: Sections) -> tuple[Array, Array, Array]:
    """Return the impedances of each section's first circuit, their mean mutual value, and the positive sequence."""
    conductors = np.array([sections.circuits[row][1] for row in sections.rows.tolist()])
    own_ohm = sections.z_ohm[np.arange(len(conductors))[:, None, None], conductors[:, :, None], conductors[:, None]]
    self_ohm = own_ohm.trace(axis1=1, axis2=2)[:, None, None] / 3
    mutual_ohm = (own_ohm.sum(axis=(1, 2), keepdims=True) - 3 * self_ohm) / 6
    return own_ohm, mutual_ohm, self_ohm - mutual_ohm


def _parts_ohm(sections: Sections) -> Array:
    """Return the four parts that `line_parts_ohm` defines, as (parts, sections, conductors, conductors)."""
    earth_ohm = _own_ohm(sections)[1] * (sections.z_ohm != 0)
    return np.array([sections.z_ohm.real, 1j * sections.z_ohm.imag, earth_ohm.real, 1j * earth_ohm.imag])


def line_variants(stated: Sections, systematic: SystematicErrors, settings: Settings) -> LineVariants:
    sections, parts_ohm = calibrated(stated, systematic), _parts_ohm(stated)
    kinds, kind = np.unique(systematic.kind_of_line[sections.rows], return_inverse=True)
    of_kind = (kind == np.arange(len(kinds))[:, None])[:, :, None, None]
    own_ohm, mutual_ohm, positive_ohm = _own_ohm(sections)
    is_transposed = np.isclose(own_ohm, mutual_ohm + positive_ohm * np.eye(3), rtol=1e-3).all(
        axis=(1, 2), keepdims=True
    )
    phase, circuit = np.full((2, *sections.z_ohm.shape[:2]), -1)
    for row, (section, conductors) in sections.circuits.items():
        phase[section, conductors], circuit[section, conductors] = range(3), row
    is_same_circuit = circuit[:, :, None] == circuit[:, None]
    pairs = (
        is_same_circuit
        & (phase[:, :, None] != phase[:, None])
        & (phase[:, :, None] + phase[:, None] == np.arange(1, 4)[:, None, None, None])
    )
    changes_ohm = [
        (LINE_PART, (of_kind[:, None] * parts_ohm).reshape(-1, *sections.z_ohm.shape)),
        (PER_EVENT, LENGTHS.sd(settings) * of_kind * sections.z_ohm),
        (PER_EVENT, _both_parts(_COUPLING * of_kind * (parts_ohm[2] + parts_ohm[3]))),
        (PER_EVENT, _MUTUAL_ERROR * (sections.z_ohm * ~is_same_circuit)[None]),
        (UNTRANSPOSED, _UNTRANSPOSED * pairs * positive_ohm * is_transposed),
    ]
    # The first variant has no error, and the last has that of the capacitance.
    z_ohm = sections.z_ohm + STEP * np.pad(np.concatenate([rows for _, rows in changes_ohm]), ((1, 1), *[(0, 0)] * 3))
    y_s = np.tile(sections.y_s, (len(z_ohm), 1, 1, 1))
    y_s[-1] *= 1 + STEP * _CAPACITANCE_ERROR
    classes = [name for name, rows in changes_ohm for _ in rows] + [PER_EVENT]
    return LineVariants(replace(sections, z_ohm=z_ohm, y_s=y_s), np.array(classes), kinds)


def shunt_errors_a(network: CutNetwork, condition: Condition, node_v: Array) -> Rows:
    """Yield the currents that the errors of sources, loads and capacitors draw, as (errors, before and during, nodes)."""
    feeder, loads, states = network.feeder, network.feeder.loads, np.eye(2)[:, :, None]
    for bus, behind_s in condition.behind_s.items():
        zero_s = np.full((3, 3), behind_s.mean())
        parts_a = np.array(
            [node_v @ network.stamped(feeder.buses.nodes[bus], each) for each in (zero_s, behind_s - zero_s)]
        )
        is_known = bus not in network.unknown
        yield (SOURCE, parts_a * _SOURCE_ERROR) if is_known else (NOISE, parts_a * _UNKNOWN_SOURCE_ERROR)
        yield PER_EVENT, 1j * parts_a * (_SOURCE_ANGLE_RAD if is_known else _UNKNOWN_SOURCE_ANGLE_RAD)
    load_buses = feeder.node_bus[loads.nodes.max(axis=1)]
    for bus in np.setdiff1d(np.intersect1d(load_buses, network.buses), network.recorded):
        drawn_a, generated_a = (
            node_v @ loads_s(network, loads.nominal_s * (load_buses == bus) * (loads.is_generator == kind))
            for kind in (0, 1)
        )
        # Motors and voltage controls make a load change in the fault, and not as an impedance would.
        yield (
            PER_EVENT,
            _both_parts(_LOAD_ERROR * np.array([drawn_a, states[DURING] * (drawn_a[DURING] - drawn_a[BEFORE])])),
        )
        if generated_a.any():
            yield NOISE, _both_parts(_GENERATOR_ERROR * states * generated_a[BEFORE])
    for device, shares in condition.capacitor_shares.items():
        for phase in np.eye(3):
            before_a, during_a = (
                node_v[k] @ capacitor_s(network, device, phase / each**2) for k, each in enumerate([np.ones(3), shares])
            )
            yield (
                PER_EVENT,
                _both_parts(
                    np.array(
                        [
                            states[BEFORE] * before_a * _CAPACITOR_ERRORS[0],
                            states[DURING] * during_a * _CAPACITOR_ERRORS[1],
                        ]
                    )
                ),
            )

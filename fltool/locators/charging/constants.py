"""Carry the constants of lines and loads from the power frequency to the frequencies of the charging transient.

Each function takes the Laplace variable `s`, and returns arrays whose last axis is that of `s`. `per_unit` is `s` over the
power frequency in radians per second, so a reactance X becomes X * per_unit.
"""

from typing import NamedTuple

import numpy as np

from fltool.locators.charging.sections import Sections
from fltool.phases.arrays import Array
from fltool.settings import Settings

_MU0_H_PER_M = 4e-7 * np.pi
# Derived from Carson's first terms: the zero sequence has the earth-return impedance -k s ln(s), plus an inductance.
_CARSON_H_PER_M = 3 * _MU0_H_PER_M / (4 * np.pi)
# Derived for touching single-core cables: a core and its own screen have about half the positive-sequence reactance.
_COAXIAL_SHARE = 0.5
# Engineering judgement, not fitted.
_TRANSFORMER_REACTANCE_PU = 0.04  # of a distribution transformer and its low-voltage lines, on the load's own power
_MOTOR_ADMITTANCE_PU = 0.5  # on the load's own power: a tenth of it is motors, whose locked-rotor admittance is 5
_LOCKED_ROTOR_R_PER_X = 0.3


class Errors(NamedTuple):
    """The ways in which the feeder may differ from its model. Each is a share of the quantity that it names."""

    overhead_capacitance: float = 0.0
    cable_capacitance: float = 0.0
    positive_sequence_capacitance: float = 0.0
    resistance: float = 0.0
    overhead_reactance: float = 0.0
    cable_reactance: float = 0.0
    skin_effect: float = 0.0
    earth_resistance: float = 0.0
    earth_reactance: float = 0.0
    earth_frequency_dependence: float = 0.0
    screen_resistance: float = 0.0
    screen_reactance: float = 0.0
    coaxial_reactance: float = 0.0
    screen_frequency_dependence: float = 0.0
    screen_losses: float = 0.0
    load: float = 0.0
    load_series_reactance: float = 0.0
    motors: float = 0.0
    capacitor_banks: float = 0.0
    leakage: float = 0.0  # the insulation's conductance, as a share of its power-frequency susceptance
    # Each line and each load has an error of its own. These stand for the parts that do not average out: the near half of
    # the feeder against the far half, and its middle against its ends.
    near_capacitance: float = 0.0
    middle_capacitance: float = 0.0
    near_impedance: float = 0.0
    middle_impedance: float = 0.0
    near_load: float = 0.0


def error_sizes(settings: Settings) -> Errors:
    """Return the standard deviation of each error. Those with no setting are engineering judgement, not fitted."""
    return Errors(
        overhead_capacitance=0.1,
        cable_capacitance=0.08,
        positive_sequence_capacitance=0.03,
        resistance=0.08,  # 20 K in the conductor's temperature
        overhead_reactance=settings.conductor_error,
        cable_reactance=2 * settings.conductor_error,  # it depends on how the cables were laid
        skin_effect=0.6,
        earth_resistance=2 * settings.earth_error,
        earth_reactance=1.5 * settings.earth_error,  # ten times the soil's resistivity adds 17 %
        earth_frequency_dependence=0.4,
        screen_resistance=2 * settings.earth_error,
        screen_reactance=2 * settings.earth_error,
        coaxial_reactance=0.4,
        screen_frequency_dependence=0.3,
        screen_losses=0.5,
        load=settings.load_error,
        load_series_reactance=1.0,
        motors=1.0,
        capacitor_banks=0.5,  # a bank may be switched off
        leakage=0.01,
        near_capacitance=0.04,
        middle_capacitance=0.04,
        near_impedance=0.03,
        middle_impedance=0.03,
        near_load=settings.load_error,
    )


def series_impedances_ohm(sections: Sections, s: Array, errors: Errors) -> Array:
    """Return the zero-sequence and positive-sequence impedance of each section, as (2, sections, s)."""
    z_ohm = line_impedances_ohm(sections.z_ohm, sections.length_m, sections.is_cable, sections.frequency_hz, s, errors)
    local = _local_scale(sections, errors.near_impedance, errors.middle_impedance)[sections.nodes].mean(axis=1)
    return z_ohm * local[:, None]


def line_impedances_ohm(
    model_ohm: Array, length_m: Array, is_cable: Array, hz: float, s: Array, errors: Errors
) -> Array:
    """Carry the zero-sequence and positive-sequence impedances `model_ohm` from the power frequency `hz` to each `s`."""
    per_unit, length_m = s / (2 * np.pi * hz), length_m[:, None]
    zero_ohm, positive_ohm = model_ohm[:, :, None]
    resistance_ohm = positive_ohm.real * (1 + errors.resistance)
    reactance_error = np.where(is_cable, errors.cable_reactance, errors.overhead_reactance)[:, None]
    skin_ohm = (1 + errors.skin_effect) * _skin_effect_ohm(resistance_ohm, length_m, s)
    phase_ohm = resistance_ohm + skin_ohm + positive_ohm.imag * (1 + reactance_error) * per_unit
    z_ohm, extra_ohm = np.array([phase_ohm, phase_ohm]), zero_ohm - positive_ohm
    z_ohm[0, ~is_cable] += _overhead_return_ohm(extra_ohm[~is_cable], length_m[~is_cable], hz, per_unit, errors)
    z_ohm[:, is_cable] += _screens_ohm(
        extra_ohm[is_cable], positive_ohm.imag[is_cable], length_m[is_cable], hz, per_unit, errors
    )
    return z_ohm


def _local_scale(sections: Sections, near: float, middle: float = 0.0) -> Array:
    """Return a factor for each node, which varies smoothly with the distance from the recorder."""
    angle = np.pi * sections.distance_m / sections.distance_m.max()
    return 1 + near * np.cos(angle) - middle * np.cos(2 * angle)


def _skin_effect_ohm(resistance_ohm: Array, length_m: Array, s: Array) -> Array:
    """Return what skin effect adds to a round conductor. The form is exact at low and at high frequencies."""
    internal_ohm = s * _MU0_H_PER_M / (8 * np.pi) * length_m
    return np.sqrt(resistance_ohm * (resistance_ohm + 2 * internal_ohm)) - resistance_ohm - internal_ohm


def _carson_ohm(length_m: Array, frequency_hz: float) -> Array:
    """Return the zero-sequence resistance of the earth return at the power frequency."""
    return _CARSON_H_PER_M * length_m * np.pi**2 * frequency_hz


def _earth_rise(per_unit: Array) -> Array:
    """Return the change in an earth return from its power-frequency R and L, for each ohm of that R."""
    return -2 / np.pi * per_unit * np.log(per_unit) - 1


def _overhead_return_ohm(extra_ohm: Array, length_m: Array, hz: float, per_unit: Array, errors: Errors) -> Array:
    """Return Z0 - Z1 of an overhead line. As the frequency rises, the return current crowds under the line."""
    earth_ohm = np.minimum(_carson_ohm(length_m, hz), extra_ohm.real.clip(0))
    rise_ohm = earth_ohm * _earth_rise(per_unit) * (1 + errors.earth_frequency_dependence)
    resistance_ohm = (extra_ohm.real + rise_ohm) * (1 + errors.earth_resistance)
    return resistance_ohm + extra_ohm.imag * per_unit * (1 + errors.earth_reactance)


def _screens_ohm(
    extra_ohm: Array, positive_x_ohm: Array, length_m: Array, hz: float, per_unit: Array, errors: Errors
) -> Array:
    """Return what a cable's screens and the earth add to its conductors, in the zero and the positive sequence.

    As the frequency rises, the return current moves from the earth into the screens. The screens' resistance and the earth's
    reactance are in parallel, and are chosen to give the model's Z0 - Z1, which is `extra_ohm`. Screens that are bonded at
    both ends also carry a circulating current, as a short-circuited winding does.
    """
    coaxial_ohm = _COAXIAL_SHARE * positive_x_ohm
    screen_s, earth_ohm = _screen_and_earth(extra_ohm + 1j * coaxial_ohm, _carson_ohm(length_m, hz))
    screen_s = screen_s * np.exp(-errors.screen_resistance)
    earth_ohm = earth_ohm.real * (1 + _earth_rise(per_unit)) + earth_ohm.imag * per_unit * np.exp(
        errors.screen_reactance
    )
    varying_ohm = 1 / (screen_s + 1 / earth_ohm) + coaxial_ohm * per_unit * (errors.coaxial_reactance - 1)
    constant_ohm = extra_ohm.real + extra_ohm.imag * per_unit
    zero_ohm = varying_ohm + errors.screen_frequency_dependence * (varying_ohm - constant_ohm)
    circulating_ohm = _circulating_ohm(positive_x_ohm - coaxial_ohm, screen_s, per_unit)
    return np.array([zero_ohm, circulating_ohm * (1 + errors.screen_losses)])


def _screen_and_earth(parallel_ohm: Array, carson_ohm: Array) -> tuple[Array, Array]:
    """Split a return path into the screens' conductance and the earth's impedance, which are in parallel.

    Only the earth has reactance, so the path's susceptance is the earth's: B = X / (R² + X²). That is solved for X.
    """
    parallel_s = 1 / (parallel_ohm.real.clip(1e-9) + 1j * parallel_ohm.imag.clip(1e-9))
    susceptance_s = -parallel_s.imag
    # The earth has Carson's resistance, unless the path's own is less, or the equation would have no solution.
    resistance_ohm = np.minimum(carson_ohm, np.minimum((1 / parallel_s).real, 0.5 / susceptance_s))
    reactance_ohm = (1 + np.sqrt((1 - (2 * resistance_ohm * susceptance_s) ** 2).clip(0))) / (2 * susceptance_s)
    earth_ohm = resistance_ohm + 1j * reactance_ohm
    return (parallel_s - 1 / earth_ohm).real.clip(0), earth_ohm


def _circulating_ohm(mutual_x_ohm: Array, screen_s: Array, per_unit: Array) -> Array:
    """Return what the current that circulates in the screens adds to Z1, beyond what the model's own R and L include."""

    def reflected_ohm(frequency: Array | complex) -> Array:
        mutual_ohm = mutual_x_ohm * frequency
        return -(mutual_ohm**2) * screen_s / (1 + mutual_ohm * screen_s)

    included_ohm = reflected_ohm(1j)
    return reflected_ohm(per_unit) - included_ohm.real - included_ohm.imag * per_unit


def shunt_admittances_s(sections: Sections, s: Array, errors: Errors) -> Array:
    """Return the zero-sequence and positive-sequence shunt admittance of each section, as (2, sections, s)."""
    scale = 1 + np.where(sections.is_cable, errors.cable_capacitance, errors.overhead_capacitance)
    scale *= _local_scale(sections, errors.near_capacitance, errors.middle_capacitance)[sections.nodes].mean(axis=1)
    capacitance_f = sections.capacitance_f * scale * np.array([[1], [1 + errors.positive_sequence_capacitance]])
    return capacitance_f[:, :, None] * (s + errors.leakage * 2 * np.pi * sections.frequency_hz)


def node_admittances_s(sections: Sections, s: Array, errors: Errors, load_scale: float) -> Array:
    """Return the admittance of the loads and the capacitor banks, as (2, nodes, s).

    A load is a resistance behind its transformer's leakage reactance, in parallel with its motors' leakage reactance.
    """
    per_unit = s / (2 * np.pi * sections.frequency_hz)
    static = (1 + errors.load) / (1 + _TRANSFORMER_REACTANCE_PU * np.exp(errors.load_series_reactance) * per_unit)
    motors = _MOTOR_ADMITTANCE_PU * (1 + errors.motors) / (per_unit + _LOCKED_ROTOR_R_PER_X)
    admittance_s = sections.bank_f[:, :, None] * s * (1 + errors.capacitor_banks)
    load_s = load_scale * sections.load_s.real * _local_scale(sections, errors.near_load)
    admittance_s[1] += load_s[:, None] * (static + motors)
    return admittance_s

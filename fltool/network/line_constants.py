"""A balanced line's matrices from its sequence values, and the capacitance that goes with an overhead line's reactance."""

import math

import numpy as np

from fltool.phases.arrays import Array

# Standard: a wave runs along an overhead line at about 98 % of the speed of light, which ties C1 to L1.
_WAVE_SPEED_M_PER_S = 2.94e8
# Engineering judgement, not fitted.
_ZERO_SEQUENCE_SHARE = 0.62  # C0 over C1
LEAST_OVERHEAD_H_PER_M = 6e-7  # a bundle of four has about 8e-7, and a cable under 6e-7


def from_sequences(positive: complex, zero: complex) -> Array:
    return positive * np.eye(3, dtype=complex) + (zero - positive) / 3


def overhead_capacitances_f(x1_ohm: float, length_m: float, frequency_hz: float) -> tuple[float, float] | None:
    """Return C1 and C0 of a length of line that has this reactance, or None if that is a cable's reactance."""
    henry_per_m = x1_ohm / length_m / (2 * math.pi * frequency_hz)
    if henry_per_m < LEAST_OVERHEAD_H_PER_M:
        return None
    positive_f = length_m / (henry_per_m * _WAVE_SPEED_M_PER_S**2)
    return positive_f, _ZERO_SEQUENCE_SHARE * positive_f

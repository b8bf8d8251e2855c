"""Array types and three-phase constants that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PHASES = "ABC"
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
# Rows give the zero, positive and negative sequence of a phase vector.
TO_SEQUENCE = np.array([np.ones(3), BALANCED.conj(), BALANCED]) / 3


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix of a stack by its own vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def or_zero(values: Array) -> Array:
    """Replace NaN with 0. `np.nan_to_num` takes ten times as long on a few numbers."""
    return np.where(np.isnan(values), 0, values)


def largest(phasors: Array) -> float:
    """Return the greatest magnitude, ignoring NaN. It is 0 if nothing was measured."""
    return float(np.fmax.reduce(np.abs(phasors), axis=None, initial=0.0))


def middle_value(values: Array) -> float:
    """Return the median, or the upper of the two middle values. `np.median` takes ten times as long on a few numbers."""
    return float(np.sort(values)[len(values) // 2])


def phase_letters(chosen: Array) -> str:
    """Return the letters of the phases that a mask of three selects, as in 'AC'."""
    return "".join(letter for letter, is_chosen in zip(PHASES, chosen, strict=True) if is_chosen)

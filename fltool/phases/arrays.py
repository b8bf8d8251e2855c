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
    """Each matrix of a stack times its own vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def or_zero(values: Array) -> Array:
    """With 0 for what was not measured. `np.nan_to_num` takes ten times as long on a few numbers."""
    return np.where(np.isnan(values), 0, values)


def largest(phasors: Array) -> float:
    """The greatest magnitude among those that were measured; 0 where none was."""
    return float(np.fmax.reduce(np.abs(phasors), axis=None, initial=0.0))


def middle_value(values: Array) -> float:
    """The median, or the upper of the two middle values. `np.median` takes ten times as long on a few."""
    return float(np.sort(values)[len(values) // 2])

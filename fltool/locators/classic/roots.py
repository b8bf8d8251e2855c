"""Find the roots of an equation along line sections. The equation is a function of (section, share of its length)."""

from collections.abc import Callable

import numpy as np

from fltool.phases.arrays import Array

# A root beyond a line's end is accepted if it misses by less than this share of the distance. That is within the usual
# error of these methods. Engineering judgement, not fitted to data.
OVERREACH = 0.1
# Each section is sampled at several points, since a quadratic may have both roots in one. The first point is just off
# the recorder, where the line's impedance is zero. A numerical choice, not fitted to data.
_GRID = np.linspace(1e-9, 1, 17)
# Derived: 26 bisections narrow a cell of 1/16 of a section to 2**-30, or 1e-9, of the section.
_HALVINGS = 26


def roots(equation: Callable[[Array, Array], Array], sections: Array) -> tuple[Array, Array]:
    """Return the section and the share of its length at every change of sign, refined by bisection."""
    short = equation(np.repeat(sections, len(_GRID)), np.tile(_GRID, len(sections))).reshape(-1, len(_GRID)) > 0
    row, cell = np.nonzero(short[:, :-1] != short[:, 1:])
    low, high = _GRID[cell], _GRID[cell + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        beyond = (equation(sections[row], middle) > 0) == short[row, cell]
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return sections[row], (low + high) / 2


def overreach(equation: Callable[[Array, Array], Array], section: Array, end: Array) -> Array:
    """Extrapolate how far beyond each section's `end` (0 or 1) the root lies, in lengths of that section.

    The result is infinite if the equation does not approach zero in that direction.
    """
    at_start, at_end = (equation(section, np.full(len(section), share)) for share in _GRID[[0, -1]])
    fall = at_start - at_end
    outside = np.divide(np.where(end == 1, at_end, -at_start), fall, out=np.full(len(fall), np.inf), where=fall > 0)
    return np.where(outside >= 0, outside, np.inf)

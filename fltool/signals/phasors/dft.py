"""The one-cycle discrete Fourier transform (DFT) on the coarse grid, with a mimic filter for the DC offset."""

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, DFT_KERNEL, Grid

# Derived: a cycle of samples times these columns gives the peak phasors of the orders 0 to 3. Order 0 is twice the mean.
DFT_WEIGHTS = DFT_KERNEL[:, None] ** np.arange(4) * 2 / COARSE_PER_CYCLE
_FUNDAMENTAL = DFT_WEIGHTS[:, 1] / np.sqrt(2)
# Engineering judgement, not fitted: the share of a DC offset that remains after two samples. It stands for an X/R near 8.
_OFFSET_REMAINING = 0.95
_WITHOUT_OFFSET = np.convolve(_FUNDAMENTAL, [-_OFFSET_REMAINING, 0, 1]) / (1 - _OFFSET_REMAINING * DFT_KERNEL[2])


def cycle_phasors(grid: Grid, first: int, *, without_offset: bool = True) -> Array:
    """Return the six RMS phasors of the cycle that starts at sample `first`.

    The mimic filter removes the DC offset. It also reads the two samples before the cycle.
    """
    if without_offset and first >= 2:
        phasors = grid.values[:, first - 2 : first + COARSE_PER_CYCLE] @ _WITHOUT_OFFSET
    else:
        phasors = grid.values[:, first : first + COARSE_PER_CYCLE] @ _FUNDAMENTAL
    return np.where(grid.present, phasors * DFT_KERNEL[first % COARSE_PER_CYCLE], np.nan)


def phasors_by_cycle(values: Array) -> Array:
    """Return the RMS phasor of each whole cycle, for signals on the coarse grid whose last axis is time."""
    count = values.shape[-1] // COARSE_PER_CYCLE
    return values[..., : count * COARSE_PER_CYCLE].reshape(*values.shape[:-1], count, COARSE_PER_CYCLE) @ _FUNDAMENTAL

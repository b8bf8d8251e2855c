"""Subtract the steady state, with its harmonics, from the samples around a wavefront. Times are in samples."""

import numpy as np

from fltool.phases.arrays import Array

_HIGHEST_ORDER = 50  # Standard: the highest harmonic that IEEE 519 limits
# Engineering judgement, not fitted to data. All are in cycles.
_GUARD = 0.03  # harmonics can hide a slow front for this long, so the fitted cycle ends this far before the detection
_OVERLAP = 0.04  # this much is compared with the cycle before it, to measure the frequency
_MOST_OFF_NOMINAL = 0.01
_KEPT = 0.15  # on each side of the detection


def without_harmonics(phases: Array, onset: float, cycle: float) -> tuple[int, Array | None]:
    """Return the first sample of a window around `onset`, and the window without the steady state of the cycle before.

    `phases` is (phases, samples), and `cycle` is the nominal period. The window is None if the record starts too late.
    """
    if onset < (1 + _GUARD + _OVERLAP + _MOST_OFF_NOMINAL) * cycle:
        return 0, None
    end = int(onset - _GUARD * cycle)
    period = _period(phases, end, cycle)
    start, window = (
        int(end - period),
        np.arange(int(onset - _KEPT * cycle), min(int(onset + _KEPT * cycle), phases.shape[1])),
    )
    grid, samples = np.linspace(end - period, end, round(cycle), endpoint=False), np.arange(start, end + 1)
    # Over one whole period the harmonics are orthogonal, so the DFT is their least-squares fit.
    spectra = np.fft.rfft([np.interp(grid, samples, phase[samples]) for phase in phases])[:, : _HIGHEST_ORDER + 1]
    steady = [np.interp(window, grid, each, period=period) for each in np.fft.irfft(spectra, len(grid))]
    return int(window[0]), (phases[:, window] - steady).astype(phases.dtype)


def _period(phases: Array, end: int, cycle: float) -> float:
    """Measure the period, from the shift that best matches the samples before `end` with those a cycle earlier."""
    late = np.arange(end - int(_OVERLAP * cycle), end)
    early, now = phases[:, late - round(cycle)].astype(float), phases[:, late].astype(float)
    # Slopes over a tenth of the overlap follow the harmonics, but are not swamped by the noise.
    reach = max(1, len(late) // 20)
    slope = ((now + early)[:, 2 * reach :] - (now + early)[:, : -2 * reach]) / (4 * reach)
    shift = np.sum(slope * (early - now)[:, reach:-reach]) / max(np.sum(slope**2), 1e-30)
    return round(cycle) + float(np.clip(shift, -_MOST_OFF_NOMINAL * cycle, _MOST_OFF_NOMINAL * cycle))

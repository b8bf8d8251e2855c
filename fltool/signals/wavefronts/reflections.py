"""Find reflections by correlating a record with its first front. Times are in samples after that front."""

from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.wavefronts.first_arrival import Front

# Tuned: chosen with the eight recorded line faults in view (benchmarks/waves.md).
# A reflection rises more slowly than the first front, and the ringing of a bus or a CT can hide it. The signal is
# therefore smoothed by Gaussian filters of several widths, which are these multiples of the finest.
_SMOOTHINGS = (1.0, 2.5, 6.0)
_FINEST_SAMPLES = 0.7  # the finest width is at least this many samples
_WIDTHS_IN_RISE = 5  # and at least the front's rise time divided by this
_FEWEST_WIDTHS = 25  # a wider filter is used only if the range of delays is this many widths long
_LEAD_WIDTHS = 2.5  # the smoothed front begins this many widths before its onset
_LEAST_PROMINENCE = 2.5  # a reflection must be this many times the background
_LEAST_SIZE = 0.004  # of the first front; smaller ripples come from the recorder's own filter
_MOST_REFLECTIONS = 40  # kept at each width
_BACKGROUND_WIDTHS = 81  # the length of the running median that gives the background
_DELAY_SIGMA_WIDTHS = 0.8  # the standard deviation of a delay

# Derived: the standard deviation of Gaussian noise is 1.48 times the median of its magnitude.
_MEDIAN_TO_SIGMA = 1.5


@dataclass(frozen=True, eq=False)
class Reflections:
    """The reflections in a record, one entry each. The same one may be listed once for each smoothing width."""

    delay: Array
    sigma: Array
    size: Array  # as a share of the first front; negative for the opposite polarity
    prominence: Array  # its size divided by the ringing and noise around it
    visible: tuple[float, float]  # the delays between which the record could show a reflection


def find_reflections(phases: Array, front: Front, longest: float) -> Reflections:
    """Find the reflections of `front` in `phases` (phases, samples), at delays of up to `longest` samples.

    The phases are projected on the front's own mode. The slope of that signal is correlated with the slope of the
    front, and each prominent peak is a reflection.
    """
    finest = max(_FINEST_SAMPLES, front.rise / _WIDTHS_IN_RISE)
    widths = [finest * factor for factor in _SMOOTHINGS if factor == 1 or _FEWEST_WIDTHS * finest * factor < longest]
    found = np.hstack([_at_width(phases, front, longest, width) for width in widths])
    recorded = phases.shape[1] - front.onset - _length(front, finest)
    return Reflections(found[0], found[1], found[2], found[3], (_length(front, finest), min(longest, recorded)))


def _length(front: Front, width: float) -> int:
    """Return the number of samples that the front occupies after smoothing."""
    return round(5 * width + front.rise)


def _at_width(phases: Array, front: Front, longest: float, width: float) -> Array:
    """Return the reflections at one smoothing width as (4, reflections): delay, sigma, size and prominence."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

    first, length = max(0, round(front.onset - _LEAD_WIDTHS * width)), _length(front, width)
    mode = front.pattern @ phases[:, first : first + length + round(longest)]
    if len(mode) < 2 * length + 2:
        return np.empty((4, 0))
    slope = gaussian_filter1d(mode, width, order=1, mode="nearest")
    slope -= np.median(slope)
    correlation = np.correlate(slope, slope[:length], "valid")
    correlation /= correlation[0]
    size, stride = np.abs(correlation), max(1, round(width))
    background = np.repeat(median_filter(size[::stride], _BACKGROUND_WIDTHS, mode="mirror"), stride)[: len(size)]
    prominence = size / (_MEDIAN_TO_SIGMA * background + _LEAST_SIZE / _LEAST_PROMINENCE)
    # A burst of ringing has several peaks. Only the largest counts as a reflection.
    peaks = np.flatnonzero((size == maximum_filter1d(size, length | 1)) & (prominence > _LEAST_PROMINENCE))
    peaks = peaks[(peaks > length) & (peaks < len(size) - 1)]
    peaks = peaks[np.argsort(-size[peaks] * prominence[peaks])[:_MOST_REFLECTIONS]]
    before, at, after = (size[peaks + k] for k in (-1, 0, 1))
    delay = peaks + (after - before) / (2 * (2 * at - before - after)).clip(1e-30)
    return np.array([delay, np.full(len(peaks), _DELAY_SIGMA_WIDTHS * width), correlation[peaks], prominence[peaks]])

"""Estimate the onset of a front to a fraction of a sample.

The leading edge is fitted by a step that has passed through a Gaussian filter (the arc and the recorder) and a
first-order lag (the line's losses and the bus's capacitance). The lag delays the top of a front more than its foot, so
the foot is timed. The spread among all the shapes that fit gives the uncertainty.

A soft front is one that rises over many samples. It is timed by a straight line through its leading edge instead.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.sampling.timing import block_means

# The grid of edge shapes that are fitted, in samples. A numerical choice, not fitted to data.
_STEPS = 25  # onsets tried within each sample
_REACH = 15  # how far each shape extends on either side of its onset
_WIDTHS = np.array([0.3, 0.38, 0.47, 0.6, 0.8, 1.1, 1.5, 2.2])[:, None]  # standard deviations of the Gaussian filter
_LAGS = np.array([0.05, 0.15, 0.25, 0.37, 0.5, 0.7, 1, 1.4, 2, 3, 5, 10, 100])  # time constants of the first-order lag

# The rules for timing an edge. Tuned: chosen with the eight recorded line faults in view (benchmarks/waves.md).
PRECURSOR_SHARE = 0.02  # a signal below this share of a front's height is a precursor, and not yet the front
_LONGEST_FOOT = 4  # samples by which the onset may precede the first sample above the noise
_LONGEST_CLIMB = 6  # samples by which the steepest point may follow that sample
# A real edge departs from the fitted shape by these shares of its height and of each sample's value.
_HEIGHT_ERROR = 0.005
_SAMPLE_ERROR = 0.03
_LEAST_SIGMA = 0.03  # samples: the least uncertainty of an onset
# In standard deviations of the noise:
_ONSET_SIGMAS = 5.0  # the edge has left the baseline
_FIT_SIGMAS = 8.0  # the edge is large enough to be fitted at this level
_SOFT_FIT_SIGMAS = 15.0  # a soft front is large enough to be timed at fractions of its height
_LEAST_NOISE_SHARE = 1e-4  # of the edge's height: the noise assumed for a record that has none
_EXPECTED_CHI2 = 3.0  # if the best fit is worse than this, the assumed errors are scaled up
_SHARPNESS_POWER = 5  # a shape's prior probability is proportional to 1 / width**power
_END_SLOPE_SHARE = 0.25  # the first swing ends where its slope falls to this share of the steepest
# A soft front is timed where it passes these two shares of its height.
_LOW = 0.1
_HIGH = 0.3
_SOFT_SAMPLES = 4  # a front is soft if it takes longer than this to reach `_HIGH`
# The uncertainty of a soft front's onset has three parts:
_SOFT_ERROR = 0.3  # samples
_CLIMB_ERROR = 0.25  # a share of the time from `_LOW` to `_HIGH`
_LEAD_ERROR = 0.2  # a share of the time by which a precursor leads the onset


@dataclass(frozen=True, eq=False)
class Edge:
    """The leading edge of a front. Times are in samples from the start of the window that was searched."""

    onset: float
    sigma: float  # one standard deviation of `onset`
    rise: float  # the rise time
    direction: Array  # a unit vector: the edge's share in each mode
    height: float


def sharp_edge(departure: Array, quiet: int, latest: int, coarsest: int, adc_step: float) -> Edge:
    """Fit the first edge of `departure` (modes, samples) that starts between samples `quiet` and `latest`.

    The wavelet detects the steep part of a front, which can be later than its start. The edge is fitted at the finest
    level, up to `coarsest`, at which it stands out from the noise.
    """
    for level in range(coarsest + 1):
        scale = 2**level
        blocks, start = np.array([block_means(mode, scale) for mode in departure]), quiet // scale
        size = np.linalg.norm(blocks, axis=0)
        noise = max(
            blocks[:, :start].std(),
            departure[:, :quiet].std() / np.sqrt(scale),
            adc_step / 4,
            _LEAST_NOISE_SHARE * size.max(),
        )
        searched = size[start : latest // scale]
        has_risen = searched > max(_ONSET_SIGMAS * noise, PRECURSOR_SHARE * searched.max())
        block = start + int(has_risen.argmax() if has_risen.any() else searched.argmax())
        if size[block : block + 3].max() > _FIT_SIGMAS * noise:
            break
    direction = blocks[:, block]
    if block + 1 < len(size) and direction @ blocks[:, block + 1] > 0:
        direction = direction + blocks[:, block + 1]
    direction = direction / np.linalg.norm(direction)
    edge = direction @ blocks
    onset, sigma = _fit_onset(edge, block, noise)
    rise, height = _rise(edge[block - 1 :], noise), float(edge[block : block + 4].max())
    return Edge((onset + 0.5) * scale - 0.5, sigma * scale, rise * scale, direction, height)


def soft_edge(departure: Array, first: Edge, span: int, noise: float) -> Edge | None:
    """Time the main swing within `span` samples of the edge `first`, which may be only a precursor.

    The onset is where the straight line through 10 % and 30 % of the swing's height crosses zero. Return None if the
    swing is sharp, or too faint to be timed in this way.
    """
    start = max(0, int(first.onset) - 1)
    size = np.linalg.norm(departure[:, start : start + span], axis=0)
    if span < 4 * _SOFT_SAMPLES or size.max() < _SOFT_FIT_SIGMAS * noise:
        return None
    high = int(np.argmax(size >= _HIGH * size.max()))
    if high <= _SOFT_SAMPLES + 1:
        return None
    low = max(0, int(np.argmax(size >= _LOW * size.max())) - 1)
    at_low, at_high = (
        np.interp(share * size.max(), size[k : k + 2], [k, k + 1]) for share, k in ((_LOW, low), (_HIGH, high - 1))
    )
    climb = float(at_high - at_low)
    rise = climb / (_HIGH - _LOW)
    onset = max(start + float(at_low) - _LOW * rise, first.onset)
    direction = departure[:, start + high : start + high + 1 + round(climb)].sum(axis=1)
    sigma = float(np.linalg.norm([_SOFT_ERROR, _CLIMB_ERROR * climb, _LEAD_ERROR * (onset - first.onset)]))
    return Edge(onset, sigma, max(1.0, rise), direction / np.linalg.norm(direction), float(size.max()))


def _rise(edge: Array, noise: float) -> float:
    """Return the rise time in samples: the height of the first swing divided by its steepest slope."""
    slope = np.diff(edge)
    steepest = np.maximum.accumulate(slope).clip(noise)
    end = int(np.append((slope < _END_SLOPE_SHARE * steepest) & (steepest > 3 * noise), True).argmax())
    return float(max(1.0, edge[: end + 2].max() / steepest[min(end, len(slope) - 1)]))


@cache
def _shapes() -> Array:
    """Return the unit step after the Gaussian filter and the lag, as an array (time, width, lag)."""
    from scipy.special import log_ndtr, ndtr

    time = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS + 1)[:, None, None] / _WIDTHS
    ratio = _WIDTHS / _LAGS
    return ndtr(time) - np.exp(ratio**2 / 2 - time * ratio + log_ndtr(time - ratio))


def _leading_samples(edge: Array, first: int, noise: float) -> tuple[Array, int]:
    """Return the indices of the samples to fit, and the index at which the edge is steepest.

    The fit includes two samples past the steepest, unless the edge turns back or the next front steepens it again.
    """
    slope = np.diff(edge[first - 1 : first + _LONGEST_CLIMB + 3])
    steepest = int(np.append(np.diff(slope[: _LONGEST_CLIMB + 1]) <= 0, True).argmax())
    settling = (slope[steepest + 1 :] > -2 * noise) & (np.diff(slope[steepest:]) <= 0)
    last = first + steepest + int(np.cumprod(settling[:2]).sum())
    return np.arange(max(0, first - _LONGEST_FOOT - 1), last + 1), first + steepest


def _fit_onset(edge: Array, first: int, noise: float) -> tuple[float, float]:
    """Return the onset of a rising `edge` and its standard deviation, in samples.

    `first` is the first sample above the noise. Every shape is fitted at every onset by weighted least squares, and the
    results are averaged by their probability.
    """
    samples, steepest = _leading_samples(edge, first, noise)
    values, onsets = edge[samples], np.arange((first - _LONGEST_FOOT) * _STEPS, (steepest + 1) * _STEPS)
    shapes = _shapes()[(samples[:, None] + _REACH) * _STEPS - onsets]
    weights = 1 / (noise**2 + (_HEIGHT_ERROR * values.max()) ** 2 + (_SAMPLE_ERROR * values) ** 2)
    matched, power = np.tensordot(weights * values, shapes, 1), np.tensordot(weights, shapes**2, 1)
    chi2 = weights @ values**2 - matched**2 / power.clip(1e-300)
    chi2 /= max(1.0, chi2.min() / _EXPECTED_CHI2)
    # Among shapes that fit equally well, prefer the sharpest. A wide one implies a huge peak beyond the fitted samples.
    probability = np.exp(-(chi2 - chi2.min()) / 2) / _WIDTHS**_SHARPNESS_POWER
    foot, probability = onsets[:, None] / _STEPS - _WIDTHS.T, probability.sum(axis=2) / probability.sum()
    onset = float((probability * foot).sum())
    return onset, float(np.sqrt((probability * (foot - onset) ** 2).sum() + _LEAST_SIGMA**2))

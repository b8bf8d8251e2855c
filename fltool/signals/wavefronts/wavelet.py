"""Detect disturbances from the squared db2 wavelet coefficients (WTC^2) of a signal, at several levels.

Times are in samples. Level 0 works on the samples themselves, and level k on means of 2**k samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.wavefronts.onset import PRECURSOR_SHARE

# Standard: Daubechies' db2 wavelet has four taps.
_TAPS = 4

# The detection rule. Tuned: chosen with the eight recorded line faults in view (benchmarks/waves.md).
_LEVELS = 6  # the coarsest level works on means of 32 samples
_LEAST_HISTORY = 15  # coefficients needed to estimate the noise before the first can be tested
# A squared coefficient is a detection if it exceeds the mean of those before it by this factor. Gaussian noise does so
# less than once in 1e9 samples, if that mean is well known.
_THRESHOLD = 40.0
# Coefficients are clipped to this multiple of their median before they are averaged, so that a spike adds little.
_NOISE_CLIP = 25.0
# The ADC step matters only if this share of the samples repeat the previous value.
_LEAST_REPEATED_SHARE = 0.05

# How much of a record each estimate reads. A numerical choice, not fitted to data.
_FIRST_COEFFICIENTS = 100  # for the white noise at the start
_MEDIAN_COEFFICIENTS = 4000  # for the median, spread over the whole record
_ADC_STEP_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Level:
    """The coefficients of one level that exceed the threshold. `samples` is the last sample that each depends on."""

    samples: Array
    wtc2: Array


def squared_coefficients(modes: Array) -> Array:
    """Return the squared detail coefficients of `modes` (modes, samples), summed over the modes.

    The transform is not decimated: entry k depends on samples k to k + 3.
    """
    count = modes.shape[1] - 3
    detail = sum(tap * modes[:, 3 - k : 3 - k + count] for k, tap in enumerate(_db2()))
    return np.einsum("mk,mk->k", detail, detail)


@cache
def _db2() -> list[float]:
    import pywt

    return pywt.Wavelet("db2").dec_hi


def adc_step_of(phases: Array) -> float:
    """Estimate the step of the analog-to-digital converter (ADC), or return 0 if noise hides it.

    A coarsely quantized signal stays on one value and so appears to have no noise. It can still flicker by one step,
    which must not be taken for a front.
    """
    steps = np.abs(np.diff(phases[:, :_ADC_STEP_SAMPLES]))
    least = steps.min(axis=1, where=steps > 0, initial=np.inf)
    repeats = (steps == 0).mean(axis=1) > _LEAST_REPEATED_SHARE
    # In a record with no noise, one or two steps of that size may be the event itself.
    flickers = ((steps > 0) & (steps < 1.5 * least[:, None])).sum(axis=1) > 2
    return float(least.max(where=repeats & flickers, initial=0))


def levels_of(modes: Array, adc_step: float) -> Iterator[Level]:
    """Yield the detections of each level, finest first. The coarser levels find fronts that rise slowly."""
    white = 0.0
    for level in range(_LEVELS):
        if modes.shape[1] < _LEAST_HISTORY + 2 * _TAPS:
            return
        wtc2 = squared_coefficients(modes)
        white = white / 2 if level else float(np.median(wtc2[:_FIRST_COEFFICIENTS]))
        # ADC flicker comes in runs, so averaging reduces it far less than it reduces white noise.
        flicker = len(modes) * (adc_step / (3 + level / 2)) ** 2
        above = _above_threshold(wtc2, max(white, flicker))
        yield Level((above + _TAPS) * 2**level - 1, wtc2[above])
        modes = (modes[:, :-1:2] + modes[:, 1::2]) / 2


def _above_threshold(wtc2: Array, floor: float) -> Array:
    """Return the indices of the coefficients that far exceed both `floor` and the mean of all earlier ones.

    That mean includes harmonics, so they count as noise.
    """
    above = np.flatnonzero(wtc2 > max(_THRESHOLD * floor, PRECURSOR_SHARE**2 * wtc2.max()))
    above = above[above >= _LEAST_HISTORY]
    usual = max(floor, float(np.median(wtc2[:: 1 + len(wtc2) // _MEDIAN_COEFFICIENTS])))
    so_far = np.cumsum(np.minimum(wtc2[: above.max(initial=0)], _NOISE_CLIP * usual), dtype=float)
    mean_before = so_far[above - _TAPS] / (above - _TAPS + 1)
    return above[wtc2[above] > _THRESHOLD * mean_before]


def next_detection(levels: list[Level], after: int) -> tuple[int, int] | None:
    """Return (level, sample) of the first disturbance past sample `after`, at the finest level that detects it."""
    found = [
        (level, int(later[0]))
        for level, seen in enumerate(levels)
        if len(later := seen.samples[seen.samples > after + _TAPS * 2**level])
    ]
    earliest = min((sample for _, sample in found), default=0)
    return next(((level, sample) for level, sample in found if sample - (_TAPS - 1) * 2**level < earliest), None)

"""Measure the disturbances that the wavelet detects, and separate possible first fronts from interference.

Times are in samples. A pulse is a disturbance that dies away. Shape alone does not identify interference, because a
high-pass filter turns a fault's front into a pulse too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from fltool.phases.arrays import Array
from fltool.signals.wavefronts.onset import PRECURSOR_SHARE
from fltool.signals.wavefronts.wavelet import Level, levels_of, next_detection, squared_coefficients

AERIAL = slice(0, 2)  # the rows of the aerial modes, alpha and beta

# The rules for pulses and interference. Tuned: chosen with the eight recorded line faults in view
# (benchmarks/waves.md).
# Three windows, in samples of the level that made the detection:
_BASELINE = 48  # how far before the detection the baseline starts
GAP = 7  # the end of that window, which is searched for the onset and is excluded from the baseline
AFTER = 40  # the window that follows the detection
_LONGEST_LINEAR_TREND = 60  # samples; a longer baseline gets a parabola, to follow the power-frequency wave
# In multiples of `span`, the longest duration of one front:
_LONGEST_PULSE_SPANS = 12  # a pulse must end within this time
_SHORTEST_PAUSE_SPANS = 3  # a pause of this length separates two disturbances
# In standard deviations of the noise:
_SPIKE_SIGMAS = 5.0  # a detection is a spike if only one sample exceeds this
_CLEAR_SIGMAS = 30.0  # a detection is clear if its peak exceeds this
_START_SHARE = 0.3  # a pulse starts where it passes this share of its early peak
# A pulse has ended when the signal is back within this multiple of the noise, plus this share of the pulse's height.
_SETTLED_NOISE_RATIO = 1.5
_SETTLED_SHARE = 0.04
_SHORTEST_SETTLED = 8  # samples
# A reflection is not expected to have twice the height of its first front, which is four times the energy.
_DOMINANT_ENERGY_RATIO = 4.0
# A later candidate needs this share of the first one's energy, which is about a fifth of its height.
_LEAST_ENERGY_RATIO = 0.05

# A limit on the work, and a floor that prevents division by zero. A numerical choice, not fitted to data.
_MOST_DETECTIONS = 1000
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Detection:
    """A disturbance that the wavelet's `level` detected at `sample`."""

    level: int
    sample: int
    first: int  # the sample at which `departure` starts
    quiet: int  # the number of baseline samples at the start of `departure`
    departure: Array  # (modes, samples): the signal minus the trend of its baseline
    noise: float  # the standard deviation of the baseline
    wtc2: float  # the largest squared first-level wavelet coefficient
    energy: float
    is_clear: bool
    is_spike: bool
    end: int | None  # the sample by which it has died away; None if it lasts


def candidates(modes: Array, adc_step: float, span: int) -> list[Detection]:
    """Select the detections that could be the first front of an event, in order of time.

    A pulse is rejected as interference if a later, clear detection has over four times its energy. Detections with
    under 5 % of the energy of the first one kept are dropped too.

    `modes` is (modes, samples), with the aerial modes first, and is overwritten. `span` is the longest duration of one
    front, in samples.
    """
    detections = list(_all_detections(modes, adc_step, span))
    # Only a clear detection can reject a pulse. Noise alone can make one faint detection seem far larger than another.
    largest_later = np.maximum.accumulate([detection.energy * detection.is_clear for detection in detections][::-1])[
        ::-1
    ]
    kept = [
        detection
        for detection, later_energy in zip(detections, largest_later, strict=True)
        if detection.end is None or later_energy <= _DOMINANT_ENERGY_RATIO * detection.energy
    ]
    return [detection for detection in kept if detection.energy >= _LEAST_ENERGY_RATIO * kept[0].energy]


def _all_detections(modes: Array, adc_step: float, span: int) -> Iterator[Detection]:
    """Yield each disturbance in order of time. A spike of one sample is not a wave, and is skipped.

    After a sustained disturbance, the search resumes only where a much larger one follows a pause. Spikes and pulses
    are erased from `modes`, so that they do not distort the baseline of the next detection.
    """
    levels, search_from = list(levels_of(modes[AERIAL], adc_step)), 0
    for _ in range(_MOST_DETECTIONS):
        if (found := next_detection(levels, search_from)) is None:
            return
        detection = _detection_at(modes, *found, adc_step, span)
        if not detection.is_spike:
            yield detection
        if detection.end is None:
            shortest_pause = max(AFTER * 2**detection.level, _SHORTEST_PAUSE_SPANS * span)
            search_from = (
                _pause_before_larger(levels[detection.level], detection.sample, shortest_pause) or modes.shape[1]
            )
        else:
            _erase(modes, detection, detection.end)
            search_from = max(detection.end, detection.sample)


def _detection_at(modes: Array, level: int, sample: int, adc_step: float, span: int) -> Detection:
    """Measure the noise, energy and duration of the disturbance that `level` detected at `sample`."""
    scale, window = 2**level, max(AFTER * 2**level, _LONGEST_PULSE_SPANS * span)
    first, start = max(sample % scale + 1, sample + 1 - _BASELINE * scale), sample + 1 - GAP * scale
    quiet = start - first
    departure = detrended(modes[:, first : sample + 1 + max(AFTER * scale, 2 * span)], quiet)
    noise = max(float(departure[AERIAL, :quiet].std()), adc_step / 3, _TINY)
    aerial = np.linalg.norm(departure[AERIAL, quiet:], axis=0)
    early = aerial[: (GAP + AFTER) * scale // 2]
    is_spike = np.count_nonzero(early > _SPIKE_SIGMAS * noise + PRECURSOR_SHARE * early.max()) == 1
    # A pulse must end in every mode: the aerial ones also vanish while all three phases are clipped.
    settled_level = _SETTLED_NOISE_RATIO * max(float(np.linalg.norm(departure[:, :quiet], axis=0).mean()), noise)
    # A trend can be extrapolated only for a fraction of the time that it was fitted over, so fit a longer one.
    history = min(start, 2 * window)
    size = np.linalg.norm(detrended(modes[:, start - history : sample + window], history)[:, history:], axis=0)
    length = int(early.argmax()) + 1 if is_spike else _pulse_length(size, (GAP + 2) * scale, settled_level)
    end = None if length is None else start + length
    wtc2 = float(squared_coefficients(modes[AERIAL, start : sample + (GAP - 1) * scale]).max())
    energy, is_clear = float((size[:length] ** 2).sum()), bool(aerial.max() > _CLEAR_SIGMAS * noise)
    return Detection(level, sample, first, quiet, departure, noise, wtc2, energy, is_clear, is_spike, end)


def _pulse_length(size: Array, latest: int, settled_level: float) -> int | None:
    """Return the length of a pulse that starts by sample `latest`, or None if the disturbance is sustained.

    `size` is the signal's magnitude. A pulse is over once the signal has stayed low for as long as the pulse lasted.
    The length counts from the start of `size`, and includes that settled time.
    """
    begin = int(np.argmax(size > _START_SHARE * size[:latest].max()))
    swing = size[begin:]
    lasted = np.arange(_SHORTEST_SETTLED, len(swing) // 2)
    total = np.cumsum(swing)
    tail = (total[2 * lasted] - total[lasted]) / lasted
    is_settled = tail < settled_level + _SETTLED_SHARE * np.maximum.accumulate(swing)[lasted]
    return begin + 2 * int(lasted[is_settled.argmax()]) if is_settled.any() else None


def _erase(modes: Array, detection: Detection, end: int) -> None:
    """Replace a disturbance in `modes` with a straight line plus the noise of its baseline."""
    start, end = detection.first + detection.quiet, min(end, modes.shape[1] - 1)
    noise = detection.departure[:, np.arange(end - start) % detection.quiet]
    modes[:, start:end] = np.linspace(modes[:, start - 1], modes[:, end], end - start, axis=1) + noise


def _pause_before_larger(level: Level, since: int, shortest: int) -> int | None:
    """Return a sample in the first pause that is followed by a far larger disturbance, or None.

    The pause must last over `shortest` samples. The disturbance is compared with everything from sample `since` up to
    the pause.
    """
    samples, wtc2 = level.samples[level.samples >= since], level.wtc2[level.samples >= since]
    starts = np.flatnonzero(np.diff(samples, prepend=-np.inf) > shortest)
    peaks = np.maximum.reduceat(wtc2, starts)
    larger = starts[1:][peaks[1:] > _DOMINANT_ENERGY_RATIO * np.maximum.accumulate(peaks)[:-1]]
    return int(samples[larger[0] - 1]) + shortest // 2 if len(larger) else None


def detrended(modes: Array, quiet: int) -> Array:
    """Subtract from each mode the polynomial trend that fits its first `quiet` samples."""
    time, degree = np.arange(modes.shape[1]) / quiet, 2 if quiet > _LONGEST_LINEAR_TREND else 1
    return modes - polynomial.polyval(time, polynomial.polyfit(time[:quiet], modes[:, :quiet].T, degree))

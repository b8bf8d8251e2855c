"""Find the first travelling-wave front in a set of phases, and time it to a fraction of a sample.

The phases are transformed to Clarke modes, the db2 wavelet detects the front, and a fit of its leading edge gives the
onset. Times are in samples. Only ratios matter, so the signals can be voltages or currents in any unit.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.wavefronts.detections import AERIAL, AFTER, GAP, Detection, candidates, detrended
from fltool.signals.wavefronts.harmonics import without_harmonics
from fltool.signals.wavefronts.onset import Edge, sharp_edge, soft_edge
from fltool.signals.wavefronts.wavelet import adc_step_of

# Standard: the power-invariant Clarke transform. Its rows give the aerial modes, alpha and beta, and the ground mode.
_CLARKE = np.array([[2, -1, -1], [0, np.sqrt(3), -np.sqrt(3)], [np.sqrt(2)] * 3]) / np.sqrt(6)

# Tuned: chosen with the eight recorded line faults in view (benchmarks/waves.md).
# A front with a lower signal-to-noise ratio may be mistimed, or may follow one that was lost in the noise.
FAINT_SNR = 15.0
_LEAST_CLIPPED = 4  # samples at a channel's extreme value that indicate clipping

# The rules for harmonics. Engineering judgement, not fitted to data.
# A baseline has harmonics if its variance is this many times that of its white noise.
_HARMONIC_VARIANCE_RATIO = 3.0
_UNHARMED_SNR = 100.0  # harmonics do not affect the timing of a front that is this far above the noise
_SHARP_FOOT = 2  # a sharp front starts at most this many samples before its detection
_SHORT_TREND = 6  # the number of samples before that start which give the trend


@dataclass(frozen=True, eq=False)
class Front:
    """One travelling-wave front. Times are in samples from the start of the record."""

    onset: float
    sigma: float  # one standard deviation of `onset`
    rise: float  # the rise time: the first swing's height divided by its steepest slope
    pattern: Array  # a unit vector: the aerial wave's signed share in each phase
    height: float
    snr: float  # the signal-to-noise ratio: the height divided by the noise's standard deviation
    wtc2: float  # the largest squared first-level coefficient at the front
    clipped: bool


def first_fronts(phases: Array, span: int = 0, cycle: float = np.inf) -> list[Front]:
    """Return each front in `phases` (phases, samples) that could be the first of an event, in order of time.

    A front that follows a pulse is listed with it, unless one of the two is far larger. A front that follows a
    sustained disturbance is listed only if it is far larger. Everything within `span` samples counts as one front, so
    that a slow front is timed by its main swing and not by a precursor.

    Harmonics spoil the timing of a faint front. They are subtracted if the record has over a `cycle` before it.
    """
    adc_step = adc_step_of(phases)
    fronts = _fronts_in(phases, adc_step, span)
    if not fronts or fronts[0].snr > _UNHARMED_SNR:
        return fronts
    first, cleaned = without_harmonics(phases, fronts[0].onset, cycle)
    if cleaned is None or not (again := _fronts_in(cleaned, adc_step, span)):
        return fronts
    later = [front for front in fronts if front.onset > first + cleaned.shape[1]]
    return [replace(front, onset=first + front.onset) for front in again] + later


def _fronts_in(phases: Array, adc_step: float, span: int) -> list[Front]:
    modes = _mode_weights(len(phases)).astype(phases.dtype) @ phases
    return [_front_of(detection, phases, adc_step, span) for detection in candidates(modes, adc_step, span)]


def _mode_weights(phase_count: int) -> Array:
    """Return the (modes, phases) transform. Fewer than three phases have no pure aerial mode, and are not changed."""
    return _CLARKE if phase_count == 3 else np.eye(phase_count)


def _front_of(detection: Detection, phases: Array, adc_step: float, span: int) -> Front:
    """Time the leading edge of a detection, and describe it as a front."""
    scale, quiet, sample = 2**detection.level, detection.quiet, detection.sample
    near = detection.departure[AERIAL, : quiet + (GAP + AFTER) * scale]
    edge = sharp_edge(near, quiet, quiet + (GAP + 2) * scale, detection.level, adc_step)
    edge = soft_edge(detection.departure[AERIAL], edge, span, detection.noise) or edge
    if _uncertainty_from_harmonics(detection, edge):
        edge = _edge_from_short_trend(detection, adc_step) or edge
    uncertainty = _uncertainty_from_harmonics(detection, edge)
    return Front(
        onset=detection.first + edge.onset + uncertainty / 2,
        # The uncertainty counts in full: the same harmonics mislead every recorder, so it does not average out.
        sigma=float(np.hypot(edge.sigma, uncertainty)),
        rise=edge.rise,
        pattern=edge.direction @ _mode_weights(len(phases))[AERIAL],
        height=edge.height,
        snr=edge.height / detection.noise,
        wtc2=detection.wtc2,
        clipped=_is_clipped(phases, slice(sample, sample + max(AFTER, 2 * span))),
    )


def _uncertainty_from_harmonics(detection: Detection, edge: Edge) -> float:
    """Return how many samples later the edge may really begin, or 0 if it is clear or there are no harmonics.

    Harmonics depart from the baseline's trend just as a faint, slow front does. The true onset can then lie anywhere
    between the fitted onset and the wavelet's detection.
    """
    quiet = detection.departure[AERIAL, : detection.quiet]
    white_variance = np.diff(quiet).var() / 2
    has_harmonics, is_faint = (
        quiet.var() > _HARMONIC_VARIANCE_RATIO * white_variance,
        edge.height < FAINT_SNR * detection.noise,
    )
    return max(0.0, detection.sample - detection.first - edge.onset) if has_harmonics and is_faint else 0.0


def _edge_from_short_trend(detection: Detection, adc_step: float) -> Edge | None:
    """Time a sharp front again, from a baseline that is too short for harmonics to depart from its trend.

    Return None if the front is faint or slow.
    """
    if detection.level:
        return None
    quiet_end = detection.sample - detection.first - _SHARP_FOOT
    first = quiet_end - _SHORT_TREND
    near = detrended(detection.departure[AERIAL, first:], _SHORT_TREND)
    edge = sharp_edge(near, _SHORT_TREND, _SHORT_TREND + _SHARP_FOOT + 3, 0, adc_step)
    return replace(edge, onset=first + edge.onset) if edge.height > FAINT_SNR * detection.noise else None


def _is_clipped(phases: Array, near: slice) -> bool:
    """Return whether any phase stays at its extreme value within `near`. Constant channels are ignored."""
    highest, lowest = phases.max(axis=1, keepdims=True), phases.min(axis=1, keepdims=True)
    at_limit = (highest > lowest) & ((phases[:, near] == highest) | (phases[:, near] == lowest))
    return bool(at_limit.sum(axis=1).max() >= _LEAST_CLIPPED)

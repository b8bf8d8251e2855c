"""Rebuild the current of a saturated CT.

A CT's flux is the integral of the voltage across its burden, so it follows from the secondary current. That current is
accurate until the flux nears the knee, and again after each reversal. The samples are therefore fitted as a fault
current minus a magnetising current that rises steeply toward the extremes of the flux. Where the magnetising current is
large, the fitted fault current replaces the samples.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, SIGNALS, VOLTAGES, Waveforms
from fltool.records.record import Channel
from fltool.signals.disturbance import Disturbance
from fltool.signals.phasors.modulating import swinging_shapes
from fltool.signals.sampling.fine import FINE_PER_CYCLE, fitted, smoothed
from fltool.signals.time_domain.arc import arc_shapes

# Tuned: set with simulated faults in view, mainly those of benchmarks/transients.py. These limits decide whether a
# current is rebuilt.
_LEAST_RISE = 2.0  # its peak must exceed this multiple of the load's peak
_LEAST_SHARE = 0.3  # and this share of the largest phase's peak, since the three CTs are alike
_HEALTHY_SHARE = 0.5  # a phase with less than this share of its peak is taken to be healthy
_LEAST_MISFIT = 0.004  # a fit with no saturation must leave a residual above this share of the peak
_OVER_LOADS = 2.0  # and above this multiple of the residual that it leaves in a healthy phase
_LEAST_GAIN = 2.5  # the magnetising current must reduce that residual by this factor
_MOST_RESIDUAL = 0.015  # and to below this share of the peak, or something else is distorting the current
_LEAST_LOSS = 0.03  # the magnetising current must reach this share of the peak

# Tuned: on the same simulated faults. These are the terms and the errors of the fit.
_DECAY_CYCLES = np.array([[0.35], [1.2], [4.0]])  # time constants that together approximate any DC offset
# The share of the flux's range over which the magnetising current grows by a factor e.
_KNEE_WIDTHS = np.geomspace(0.008, 0.2, 8)
_BURDEN_RATIOS = np.array([0.0, 0.08, 0.2, 0.45, 1.0])  # the burden's X/R
_ARC_LAGS_CYCLES = np.array([0.006, 0.02, 0.07])  # the time constants of an arc, which is tried as another explanation
_MAGNETISING_ERROR = 0.3  # the relative error of the fitted magnetising current at any one sample
_REBUILT_ERROR = 0.05  # the error of a rebuilt current, as a share of the RMS of its correction
_LEAST_PER_CYCLE = 12  # a slower record does not show the knee
_LONGEST_CYCLES = 8.0  # only this much of a fault is rebuilt
_SMOOTHING_CYCLES = 0.06


@dataclass(frozen=True, eq=False)
class _Correction:
    """The fitted true current of one saturated CT."""

    cycles: Array
    current_a: Array
    share: Array  # the weight of the fit at each sample: 0 keeps the sample, and 1 replaces it
    lost_a: Array


def rebuilt(waveforms: Waveforms, disturbance: Disturbance) -> tuple[Waveforms, str, float] | None:
    """Return the waveforms with their saturated currents rebuilt, those currents' names, and the share of the peak that
    was lost. The result is None if no CT saturated.
    """
    before_a, during_a = (np.abs(state[CURRENTS]) for state in (disturbance.phasors.before, disturbance.phasors.during))
    if disturbance.chosen is None or not during_a.max() > before_a.max():
        return None
    interval = disturbance.timeline.main.interval if disturbance.timeline.main else None
    if interval is None or interval.is_filtered or interval.samples.recorded_per_cycle < _LEAST_PER_CYCLE:
        return None
    inside = interval.samples.between(interval.start, min(interval.bursts[0].first_phase_end - 0.1, _LONGEST_CYCLES))
    cycles, values = interval.samples.cycles[inside], interval.samples.values[:, inside]
    if len(cycles) < FINE_PER_CYCLE:
        return None
    driven = _driven_shapes(cycles, interval.change[VOLTAGES][:, inside])
    peak_a = np.abs(values[CURRENTS]).max(axis=1)
    heavy = peak_a > max(_LEAST_RISE * np.sqrt(2) * before_a.max(), _LEAST_SHARE * peak_a.max())
    phase_a = values[CURRENTS]
    tried = {
        3 + int(phase): _correction(cycles, phase_a[phase], driven, phase_a[peak_a < _HEALTHY_SHARE * peak_a[phase]])
        for phase in np.flatnonzero(heavy)
    }
    corrected = {signal: correction for signal, correction in tried.items() if correction is not None}
    if not corrected:
        return None
    names = " and ".join(SIGNALS[signal].upper() for signal in corrected)
    lost = max(np.abs(each.lost_a).max() / np.abs(each.current_a).max() for each in corrected.values())
    return _with_currents(waveforms, disturbance, corrected), names, min(float(lost), 1.0)


def _driven_shapes(cycles: Array, change_v: Array) -> Array:
    """Return the terms of a fault current: a sine, a DC offset, and the integrals of the superimposed voltages."""
    sine = np.exp(2j * np.pi * cycles[:, None]).view(float).T
    sags = np.cumsum(change_v[np.isfinite(change_v).all(axis=1)], axis=1)
    return np.vstack([sine, np.exp(-(cycles - cycles[0]) / _DECAY_CYCLES), np.ones(len(cycles)), sags])


def _arcing_shapes(cycles: Array, current_a: Array) -> Array:
    """Return the terms by which an arc and a resistance reduce the current.

    At a stiff bus no sag reveals them, and their effect can be mistaken for saturation.
    """
    shapes = arc_shapes(current_a[None], _ARC_LAGS_CYCLES)[:, 0]
    return np.cumsum([current_a, *shapes, shapes[1] * cycles], axis=1)


def _knees(current_a: Array) -> Array:
    """Return trial waveforms of the magnetising current, with the shape (trials, upper and lower knee, samples).

    Their sign is that of the error in the secondary current.
    """
    flux = (np.cumsum(current_a) - current_a / 2) * 2 * np.pi / FINE_PER_CYCLE + _BURDEN_RATIOS[:, None] * current_a
    level = (flux - flux.min(axis=1, keepdims=True)) / np.ptp(flux, axis=1, keepdims=True)
    widths = _KNEE_WIDTHS[:, None, None]
    return np.stack([-np.exp((level - 1) / widths), np.exp(-level / widths)], axis=2).reshape(-1, 2, len(current_a))


def _correction(cycles: Array, current_a: Array, driven: Array, healthy_a: Array) -> _Correction | None:
    """Fit one current as that of a saturated CT. Return None if saturation is not the best explanation.

    `healthy_a` has the currents of the healthy phases. A rectifier's distortion shows in those too, and a CT's does not.
    """
    peak_a, smooth_a = np.abs(current_a).max(), smoothed(current_a, _SMOOTHING_CYCLES)
    smooth_driven = smoothed(driven, _SMOOTHING_CYCLES)
    misfit_a = fitted(smooth_driven, smooth_a)[1].std()
    of_loads_a = max(
        (fitted(smooth_driven, smoothed(each, _SMOOTHING_CYCLES))[1].std() for each in healthy_a), default=0
    )
    if misfit_a < max(_LEAST_MISFIT * peak_a, _OVER_LOADS * of_loads_a):
        return None
    knees = _knees(current_a)
    design = np.concatenate(
        [smoothed(knees, _SMOOTHING_CYCLES), np.broadcast_to(smooth_driven, (len(knees), *driven.shape))], axis=1
    )
    weights, residual_a = fitted(design, smooth_a)
    best = int(np.argmin(np.where(weights[:, :2].max(axis=1) > _LEAST_LOSS * peak_a, residual_a.std(axis=1), np.inf)))
    if weights[best, :2].max() <= _LEAST_LOSS * peak_a:
        return None
    # Deep in saturation the magnetising current is too steep to be known, so those samples count for little.
    magnetising_a = smoothed(np.abs(weights[best, :2].clip(0) @ knees[best]), 2 * _SMOOTHING_CYCLES)
    confidence = 1 / np.hypot(1, _MAGNETISING_ERROR * magnetising_a / (_LEAST_MISFIT * peak_a))
    weights, residual_a = fitted(design[best] * confidence, smooth_a * confidence)
    explained_a = min(misfit_a / _LEAST_GAIN, _MOST_RESIDUAL * peak_a)
    if np.linalg.norm(residual_a) / np.linalg.norm(confidence) > explained_a:
        return None
    for alternative in (swinging_shapes(cycles), _arcing_shapes(cycles, current_a)):
        # Prefer an unsaturated CT whenever a swing or an arc explains the current almost as well.
        unsaturated_residual_a = fitted(smoothed(np.vstack([driven, alternative]), _SMOOTHING_CYCLES), smooth_a)[1]
        if unsaturated_residual_a.std() < explained_a or np.linalg.norm(
            unsaturated_residual_a
        ) < _LEAST_GAIN * np.linalg.norm(residual_a):
            return None
    true_a = weights[2:] @ driven
    return _Correction(cycles, true_a, 1 - confidence**2, true_a - current_a)


def _with_currents(waveforms: Waveforms, disturbance: Disturbance, corrected: dict[int, _Correction]) -> Waveforms:
    """Return the waveforms with the corrections applied, in a new record that holds only the present signals."""
    record, signals = waveforms.record, np.flatnonzero(waveforms.present)
    values, error_a = np.zeros((6, len(record.time_s))), np.zeros(6)
    values[signals] = [waveforms.values(signal) for signal in signals]
    for signal, correction in corrected.items():
        cycles = (record.time_s + waveforms.skew_s[signal] - disturbance.timing.inception_s) * disturbance.frequency_hz
        share = np.interp(cycles, correction.cycles, correction.share, left=0, right=0)
        values[signal] += share * (np.interp(cycles, correction.cycles, correction.current_a) - values[signal])
        error_a[signal] = _REBUILT_ERROR * np.sqrt(np.mean((correction.share * correction.lost_a) ** 2))
    channels = tuple(
        Channel(
            SIGNALS[signal].upper(), "ABC"[signal % 3], "", "VA"[signal // 3], skew_s=float(waveforms.skew_s[signal])
        )
        for signal in signals
    )
    record = replace(record, channels=channels, samples=values[signals])
    return replace(
        waveforms, record=record, weights=np.eye(6)[:, signals], rebuilt_error_a=tuple(error_a), uncorrected=waveforms
    )

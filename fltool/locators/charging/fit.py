"""The likelihood of a fault at each node, with the errors of the model and the measurements integrated out.

Two tests are made. While the arc conducts, the voltage at the fault must be R i + U sign(i), with no L di/dt left over. And
at all times, the residual current and the phase currents must agree on the fault current.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.locators.charging.constants import Errors, error_sizes
from fltool.locators.charging.fault_point import FaultPoint, fault_point, with_measurement_errors
from fltool.locators.charging.response import Response, response_of
from fltool.locators.charging.sections import Sections
from fltool.locators.charging.spectra import Spectra
from fltool.phases.arrays import Array
from fltool.settings import Settings

# What a wrong model leaves over is smooth, so the samples are not independent. Each test counts as this many samples.
# Tuned on the simulated suites coil-cable and isolated-rural.
_INDEPENDENT_SAMPLES = np.array([16.0, 8.0])  # for the voltage and for the current
# The values below are engineering judgement, not fitted.
_RESTRIKE_WORTH = 0.5  # restrikes repeat the model's errors, so all of them together add at most this share
_CONDUCTING_SHARE = 0.08  # of the strike's peak current
_SETTLING_WIDTHS = 4.0  # of the low-pass filter: the fault's voltage step has then fallen below 0.1 %
_QUIET_SHARE = 0.3  # a quiet sample is taken to have this share of the largest error
_OUTLIER_SIGMAS = 2.5
_LEAST_MISFIT = np.array([0.001, 0.002])  # as shares of the phase voltage and of the peak fault current
_LOAD_DROP_ERROR = 0.3  # of the power-frequency voltage drop up to the fault
_ARC_V, _RESISTANCE_OHM = 500.0, 300.0  # the scales of the two unknowns
# An arc's conductance follows its current with a delay, so its voltage leads as an inductance's does. Arcs in air have time
# constants from tens of microseconds to over half a millisecond. These are the mean and the standard deviation.
_ARC_DELAY_S = (1.5e-4, 2e-4)
_UNSEEN_ARC_V = 100.0  # an arc that is fitted as having no voltage may still have this much
_UNSETTLED_SHARE = 0.03  # of a strike's voltage step, which the recorder's own filter may leave in the first samples
_SMALL_RESISTANCE_OHM = 1.0  # above this, every decade of fault resistance is equally likely
# Numerical choices, not fitted.
_PASSES = 2
_STEP = 0.25  # standard deviations, for the derivatives
_LARGEST_ERROR = 2.0  # standard deviations; the model is not linearised further out than this
_NEGLIGIBLE = 25.0  # a node this far below the best log likelihood is not fitted again
_VALUES_AT_ONCE = 100_000  # nodes times samples


@dataclass(frozen=True, eq=False)
class Fit:
    """The result at each node."""

    log_likelihood: Array
    resistance_ohm: Array
    arc_v: Array
    largest_error: float  # of the model's errors at the best node, in standard deviations
    misfit: (
        Array  # the RMS that the best node leaves in each test, as shares of the peak phase voltage and fault current
    )


@dataclass(frozen=True, eq=False)
class _Samples:
    """What all nodes share. The arrays are (strikes, samples), and `weights` has one such array for each test."""

    weights: Array
    polarity: Array  # the sign of the fault current, after the low-pass filter
    growth_per_s: Array  # the fault current's slope over its size
    unsettled_v: Array  # what may be left of each strike's voltage step
    peak_a: float
    peak_v: float
    resistance_ohm: float  # the estimate so far; through it, an error in the current becomes one in the voltage
    arc_v: float  # the estimate so far


def fit_transient(
    sections: Sections, spectra: Spectra, peak_v: float, load_scale: float, settings: Settings
) -> Fit | None:
    """Fit every node, or return None if the arc never conducts for long enough.

    The feeder's resonances move with its errors, so the model is linearised again around the best node's errors.
    """
    sizes = np.array(error_sizes(settings))
    centre, nodes = np.zeros(len(sizes)), np.arange(sections.count)
    results = np.zeros((3, sections.count))
    samples = None
    for _ in range(_PASSES):
        shifted = centre + _STEP * np.vstack([np.zeros(len(sizes)), np.eye(len(sizes))])
        responses = [response_of(sections, spectra.s, Errors(*(row * sizes).tolist()), load_scale) for row in shifted]
        if samples is None:
            spread = np.argsort(sections.distance_m)[:: max(1, sections.count // 16)]
            samples = _first_samples(spectra, fault_point(responses[0].at(spread), spectra), peak_v)
        if np.count_nonzero(samples.weights[0]) < 4:
            return None
        parts = np.array_split(nodes, 1 + len(nodes) * samples.polarity.size // _VALUES_AT_ONCE)
        solved = [
            _solve(_columns(responses, part, centre, spectra, samples, settings), samples)
            for part in parts
            if len(part)
        ]
        likelihood, unknowns = (np.concatenate(each) for each in zip(*solved, strict=True))
        results[0] = -np.inf
        results[:, nodes] = likelihood, unknowns[:, -1] * _RESISTANCE_OHM, unknowns[:, -2] * _ARC_V
        best = int(likelihood.argmax())
        columns = _columns(responses, nodes[[best]], centre, spectra, samples, settings)[:, 0]
        left = (columns[:, 0] + np.einsum("u,tus->ts", unknowns[best], columns[:, 1:])).reshape(samples.weights.shape)
        misfit = np.sqrt(np.average(left**2, (1, 2), samples.weights)) / [peak_v, samples.peak_a]
        point = fault_point(responses[0].at(nodes[[best]]), spectra)
        samples = _samples(spectra, point.current_a[0], point.voltage_v[0], peak_v, *results[1:, nodes[best]])
        samples = _without_outliers(samples, left)
        centre = unknowns[best, : len(sizes)].clip(-_LARGEST_ERROR, _LARGEST_ERROR)
        nodes = nodes[likelihood > likelihood[best] - _NEGLIGIBLE]
    return Fit(results[0], results[1].clip(0), results[2].clip(0), float(np.abs(unknowns[best, :-2]).max()), misfit)


def _widened(values: Array, before: int, after: int, outside: float) -> Array:
    """Return, for each sample, the values from `before` samples earlier to `after` samples later along a new axis."""
    padded = np.pad(values, ((0, 0), (before, after)), constant_values=outside)
    return sliding_window_view(padded, before + after + 1, axis=1)


def _first_samples(spectra: Spectra, points: FaultPoint, peak_v: float) -> _Samples:
    """Start from the median waveforms of nodes all over the feeder, and the resistance that they suggest."""
    current_a, voltage_v = np.median(points.current_a, axis=0), np.median(points.voltage_v, axis=0)
    samples = _samples(spectra, current_a, voltage_v, peak_v, 0.0, _ARC_V / 2)
    weighted_a = samples.weights[0] * current_a
    return replace(
        samples, resistance_ohm=float(np.sum(weighted_a * voltage_v) / (np.sum(weighted_a * current_a) or 1))
    )


def _samples(
    spectra: Spectra, current_a: Array, voltage_v: Array, peak_v: float, resistance_ohm: float, arc_v: float
) -> _Samples:
    """Find the samples in which the arc conducts, and weight each sample by the size of the transient around it."""
    step_s, size_a = spectra.time_s[1], np.abs(current_a) * spectra.is_own
    peak_a = float(size_a.max())
    slope_a = np.gradient(current_a, axis=1) * spectra.smoothing_s / step_s
    # A current that passes steeply through zero has not gone out.
    is_flowing = np.hypot(size_a, slope_a) > _CONDUCTING_SHARE * (size_a.max(axis=1, keepdims=True) + peak_a) / 2
    settling = round(_SETTLING_WIDTHS * spectra.smoothing_s / step_s)
    conducts = _widened(is_flowing, settling, 1, False).all(axis=2) & spectra.is_own
    envelope_a = _widened(np.hypot(slope_a, size_a / 4), 2 * settling, settling, 0).max(axis=2)
    weight = 1 / ((envelope_a / envelope_a.max()) ** 2 + _QUIET_SHARE**2)
    # The filter turns a step into an error function, which this tanh follows to within 4 %.
    polarity = np.tanh(0.85 * current_a / (np.abs(slope_a) + 1e-6 * peak_a))
    since_settled = (spectra.time_s / spectra.smoothing_s - _SETTLING_WIDTHS).clip(0)
    return _Samples(
        weights=np.array([weight * conducts, weight * spectra.is_own]),
        polarity=polarity,
        growth_per_s=slope_a
        / (np.hypot(current_a, 2 * slope_a) + _CONDUCTING_SHARE * peak_a / 4)
        / spectra.smoothing_s,
        unsettled_v=_UNSETTLED_SHARE * voltage_v[:, :1] * np.exp(-since_settled),
        peak_a=peak_a,
        peak_v=peak_v,
        resistance_ohm=float(resistance_ohm),
        arc_v=float(np.hypot(max(arc_v, 0), _UNSEEN_ARC_V)),
    )


def _without_outliers(samples: _Samples, left: Array) -> _Samples:
    """Reduce the weight of samples that the best node leaves far off, such as those in which the arc had gone out."""
    weights = samples.weights.copy()
    for weight, error in zip(weights, np.abs(left) * np.sqrt(samples.weights), strict=True):
        if error.any():
            sigma = 1.5 * np.median(error[weight > 0])
            weight /= 1 + (error / (_OUTLIER_SIGMAS * sigma)) ** 4
    return replace(samples, weights=weights)


def _columns(
    responses: list[Response], nodes: Array, centre: Array, spectra: Spectra, samples: _Samples, settings: Settings
) -> Array:
    """Return the residuals of the two tests, and their change with each unknown, as (tests, nodes, 1 + unknowns, samples).

    Every unknown is scaled to a standard deviation of one. The model's errors come first. The arc voltage and the fault
    resistance come last.
    """

    def residuals(other: FaultPoint) -> Array:
        voltage_v = other.voltage_v - max(samples.resistance_ohm, 0) * (other.current_a - point.current_a)
        return np.array([voltage_v, other.unexplained_a])

    response = responses[0].at(nodes)
    point = fault_point(response, spectra)
    base = residuals(point)
    by_model = [(residuals(fault_point(each.at(nodes), spectra)) - base) / _STEP for each in responses[1:]]
    by_measurement = [residuals(each) - base for each in with_measurement_errors(response, spectra, settings)]
    in_voltage, in_current = np.eye(2, dtype=np.float32)[:, :, None, None, None] * np.ones_like(base)
    # The pre-fault load drops some voltage on its way to the fault, and it drifts while the fault lasts.
    at_power = np.abs(spectra.s.imag - 2 * np.pi * spectra.frequency_hz).argmin()
    drop = np.abs(response.voltage_ratio[1, :, at_power] - 1)[:, None, None]
    drop_v = samples.peak_v * np.hypot(_LOAD_DROP_ERROR * drop, settings.vt_error)
    drift_a = settings.ct_error * samples.peak_a * spectra.has_phase_currents
    sinusoids = spectra.in_time(spectra.sinusoids)
    usual_lead_v, other_lead_v = (in_voltage * samples.arc_v * each * samples.growth_per_s for each in _ARC_DELAY_S)
    columns = [
        base - usual_lead_v - sum(float(shift) * column for shift, column in zip(centre, by_model, strict=True)),
        *by_model,
        *by_measurement,
        *(in_voltage * drop_v * each for each in sinusoids),
        *(in_current * drift_a * each for each in sinusoids),
        other_lead_v,
        in_voltage * samples.unsettled_v,
        -in_voltage * _ARC_V * samples.polarity,
        -in_voltage * _RESISTANCE_OHM * point.current_a,
    ]
    return np.stack(columns, axis=2, dtype=float).reshape(2, len(nodes), len(columns), -1)


def _solve(columns: Array, samples: _Samples) -> tuple[Array, Array]:
    """Return each node's log likelihood and unknowns.

    The size of what the model can't explain is unknown. It is estimated for each test and node by expectation maximisation.
    """
    weights = samples.weights.reshape(2, 1, 1, -1) / samples.weights.sum(axis=(1, 2)).reshape(2, 1, 1, 1)
    moments = (columns * weights) @ columns.swapaxes(2, 3)
    used = np.count_nonzero(samples.weights, axis=2)
    worth = 1 + _RESTRIKE_WORTH * (1 - used.max(axis=1) / used.sum(axis=1))
    counts = np.minimum(_INDEPENDENT_SAMPLES * worth, used.sum(axis=1))[:, None]
    floor = (_LEAST_MISFIT * [samples.peak_v, samples.peak_a])[:, None] ** 2
    variance = np.broadcast_to(10 * floor, moments.shape[:2])
    identity = np.eye(moments.shape[2] - 1)
    for _ in range(8):
        normal = np.einsum("tn,tnij->nij", counts / variance, moments)
        covariance = np.linalg.inv(normal[:, 1:, 1:] + identity)
        unknowns = -np.einsum("nij,nj->ni", covariance, normal[:, 1:, 0])
        vector = np.column_stack([np.ones(len(unknowns)), unknowns])
        squares = floor + np.einsum("ni,tnij,nj->tn", vector, moments, vector, optimize=True)
        used_variance, variance = variance, squares + np.einsum("nij,tnij->tn", covariance, moments[:, :, 1:, 1:])
    misfit = np.sum(counts * (np.log(used_variance) + squares / used_variance), axis=0) + np.sum(unknowns**2, axis=1)
    likelihood = (np.linalg.slogdet(covariance)[1] - misfit) / 2
    return likelihood + _log_plausibility(unknowns[:, -2:], np.sqrt(covariance[:, [-2, -1], [-2, -1]])), unknowns


def _log_plausibility(means: Array, deviations: Array) -> Array:
    """Return the log prior of the arc voltage and the fault resistance, averaged over their errors. Neither is negative."""
    sigmas = np.linspace(-4, 4, 81)
    arc, resistance = np.moveaxis(means[:, :, None] + deviations[:, :, None] * sigmas, 1, 0)
    density = np.array([arc > 0, (resistance > 0) / (1 + np.abs(resistance) * _RESISTANCE_OHM / _SMALL_RESISTANCE_OHM)])
    return np.log(density @ np.exp(-(sigmas**2) / 2) + 1e-3).sum(axis=0)

"""Compare one trace with its prediction, allowing for noise and for errors of the model. Times are in samples."""

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from fltool.locators.waves.waveforms.traces import Trace, gaussian
from fltool.phases.arrays import Array

_HIGHEST_HARMONIC_HZ = 3000.0  # Standard: the 50th harmonic, the highest that IEEE 519 limits

# The error model. Tuned: chosen with the simulated 118-bus faults in view (benchmarks/waves.md).
# A fast error is independent in each sample. It is this share of the predicted slope nearby, plus whatever the residuals
# nearby show beyond a multiple of the noise. A reflection that the model lacks thus gets little weight.
_FAST_ERROR = 0.02
_NOISE_ALLOWANCE = 3.0
_NEARBY = np.array([1, 2, 3, 2, 1]) / 9
# A slow error follows each front, fades as `_TAIL` does, and is correlated over this many samples.
_SLOW_ERROR = 0.02
_TAIL = np.arange(1, 200) ** -1.5
_SLOW_SAMPLES = 12
# While the traces are smoothed, all samples have the same weight, or a front that is still misplaced would be ignored.
# The residuals are then far from independent, so their mean square is multiplied by this and by the smoothing.
_SMOOTHED_CAUTION = 10.0
_REWEIGHTINGS = 2


class Misfit:
    """A trace's differences between samples. Its gain and a slow baseline are fitted anew for every prediction."""

    def __init__(self, trace: Trace, first: int, count: int) -> None:
        steps, self._recorded = trace.steps(first, count)
        self._steps, self._noise_variance = steps[self._recorded].astype(float), trace.noise_variance
        # Polynomials follow the power frequency and its harmonics.
        degree = 2 + int(np.pi * _HIGHEST_HARMONIC_HZ * len(self._steps) * trace.arrival.step_s)
        self._baseline = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(self._steps)), degree)
        self._factor = self._factorised(np.full(len(self._steps), np.ptp(self._steps) ** 2), np.zeros(len(self._steps)))
        self.unexplained = 1.0  # the share of the trace's energy that the last prediction left, besides the noise

    def plain_share(self, predicted: Array, smoothing: float) -> float:
        """Return the share of the trace's energy that an unweighted fit of the prediction leaves."""
        columns = np.column_stack([self._seen(smoothing), predicted[self._recorded]])
        seen, model = (columns - self._baseline @ np.linalg.lstsq(self._baseline, columns)[0]).T
        return float(1 - (seen @ model) ** 2 / (seen @ seen * (model @ model)))

    def normal_equations(self, predicted: Array, derivatives: Array, smoothing: float) -> tuple[Array, Array]:
        """Return the information matrix and the gradient of the unknowns, and update the weights."""
        seen, height = self._seen(smoothing), np.abs(predicted[self._recorded]).max()
        linear = np.column_stack([predicted[self._recorded] / height, self._baseline])
        for _ in range(_REWEIGHTINGS):
            whitened = self._whitened(np.column_stack([seen, linear]))
            coefficients = np.linalg.lstsq(whitened[:, 1:], whitened[:, 0])[0]
            fitted, residual = coefficients[0] * linear[:, 0], seen - linear @ coefficients
            excess = (np.convolve(residual**2, _NEARBY, "same") - _NOISE_ALLOWANCE * 2 * self._noise_variance).clip(0)
            if smoothing:
                fast_variance = np.full(len(seen), _SMOOTHED_CAUTION * smoothing * np.mean(residual**2))
            else:
                fast_variance = excess + np.convolve((_FAST_ERROR * fitted) ** 2, _NEARBY, "same")
            # The slow error starts as far before its front as the fast one does.
            after_fronts = np.convolve((fitted + residual) ** 2, _TAIL)[len(_NEARBY) // 2 :][: len(seen)]
            self._factor = self._factorised(fast_variance, _SLOW_ERROR * np.sqrt(after_fronts))
        self.unexplained = float(excess.sum() / (excess.sum() + fitted @ fitted))
        basis = np.linalg.qr(self._whitened(linear))[0]
        columns = self._whitened(np.vstack([residual, coefficients[0] / height * derivatives[:, self._recorded]]).T)
        columns -= basis @ (basis.T @ columns)
        products = columns.T @ columns
        return products[1:, 1:], products[0, 1:]

    def _seen(self, smoothing: float) -> Array:
        if not smoothing:
            return self._steps
        reach = int(4 * smoothing)
        return np.convolve(np.pad(self._steps, reach, "mean", stat_length=reach), gaussian(smoothing, reach), "valid")

    def _factorised(self, fast_variance: Array, slow_error: Array) -> Array:
        """Return the Cholesky factor of the errors' covariance. Neighbouring differences share the noise of one sample."""
        lags = np.arange(_SLOW_SAMPLES)[:, None]
        later = np.append(slow_error, np.zeros(_SLOW_SAMPLES))[lags + np.arange(len(slow_error))]
        bands = slow_error * later * (1 - lags / _SLOW_SAMPLES)
        bands[0] += 2 * self._noise_variance + fast_variance
        bands[1] -= self._noise_variance
        return cholesky_banded(bands, lower=True, check_finite=False)

    def _whitened(self, columns: Array) -> Array:
        return dtbtrs(self._factor, columns, uplo="L")[0]

"""Cut a window around each strike of the fault, and transform it so that the feeder can be solved frequency by frequency."""

from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.neutral.ground_fault import GroundFault

# Numerical choices, not fitted. A window rises, stays flat, and falls, over these numbers of cycles.
_RISE_CYCLES, _LEAD_CYCLES, _FITTED_CYCLES, _FALL_CYCLES = 0.6, 0.15, 0.75, 0.5
_FILTER_WIDTHS = 3.2  # the Gaussian filter has fallen below 1 % at this many standard deviations
_LEAST_SMOOTHING_SAMPLES = 0.9  # the filter then leaves 2 % at half the sampling rate
# Tuned on the simulated suites coil-cable and isolated-rural.
_SMOOTHING_RAD = 0.2  # the filter's standard deviation, as an angle of the transient's own oscillation
# Engineering judgement, not fitted: line and load models that are built from power-frequency values fail above 3 kHz.
_LEAST_SMOOTHING_S = 8e-5


@dataclass(frozen=True, eq=False)
class Spectra:
    """The Laplace transforms of the windows, after a low-pass filter.

    A pair of signals holds the zero sequence, and then the faulted phase less the zero sequence. The latter is Clarke's alpha
    component, which sees the positive-sequence network.
    """

    s: Array
    total_v: Array  # (2, strikes, s)
    change_v: Array  # superimposed
    change_a: Array  # superimposed; the second of the pair is zero if the record has no phase currents
    sinusoids: Array  # (2, strikes, s): a cosine and a sine of the power frequency
    to_time: Array  # the inverse transform, with a row for each real and each imaginary part
    is_own: Array  # (strikes, samples): the sample comes before the next strike and before the end of the record
    time_s: Array  # of the samples, from the strike
    smoothing_s: float  # the filter's standard deviation
    transient_hz: float
    frequency_hz: float
    has_phase_currents: bool

    def in_time(self, spectra: Array) -> Array:
        """Return the samples after each strike, for spectra whose last axis is that of `s`."""
        flat = np.ascontiguousarray(spectra, np.complex64).reshape(-1, len(self.s))
        return (flat.view(np.float32) @ self.to_time).reshape(*spectra.shape[:-1], -1)


def spectra_of(fault: GroundFault) -> Spectra:
    seen, inception, phase = fault.quantities, fault.inception, fault.phase
    assert inception is not None and phase is not None and seen.residual_a is not None
    zero_v, cycle, step_s = seen.phase_v.mean(axis=0), seen.cycle, seen.step_s
    total_v = np.array([zero_v, seen.phase_v[phase] - zero_v])
    alpha_a = np.zeros(len(zero_v)) if seen.phase_a is None else seen.phase_a[phase] - seen.phase_a.mean(axis=0)
    change = seen.superimposed(np.array([*total_v, seen.residual_a / 3, alpha_a]), inception)
    angle = 2 * np.pi * seen.frequency_hz * seen.time_s
    signals = np.vstack([total_v, change, np.cos(angle), np.sin(angle)])

    edges = np.cumsum([0, _RISE_CYCLES, _LEAD_CYCLES, _FITTED_CYCLES, _FALL_CYCLES]) * cycle
    lead, size = int(edges[2]), int(edges[4])
    # The last window needs room to fall, though it may be cut short.
    strikes = np.array([k for k in fault.steps if k == inception or k + size - lead < len(zero_v)])
    samples = (strikes[:, None] - lead + np.arange(size)).clip(0, len(zero_v) - 1)
    taper = np.sin(np.interp(np.arange(size), edges, [0, 1, 1, 1, 0]) * np.pi / 2) ** 2
    # A little damping keeps s away from zero, where an earth return has a logarithm.
    damping = 1 / (size * step_s)
    windows = signals[:, samples] * taper * np.exp(-damping * step_s * np.arange(size))
    transforms, omega = np.fft.rfft(windows), 2 * np.pi * np.fft.rfftfreq(size, step_s)

    transient = _transient_rad_per_s(transforms[4, 0] + transforms[5, 0], omega, 2 * np.pi * seen.frequency_hz)
    smoothing_s = max(_SMOOTHING_RAD / transient, _LEAST_SMOOTHING_SAMPLES * step_s, _LEAST_SMOOTHING_S)
    kept = (omega * smoothing_s < _FILTER_WIDTHS) & (np.arange(len(omega)) < size / 2)
    s = damping + 1j * omega[kept]
    transforms = transforms[:, :, kept] * np.exp((s * smoothing_s) ** 2 / 2)
    time_s = np.arange(0, _FITTED_CYCLES * cycle * step_s, 1.5 * smoothing_s)
    to_time = np.where(omega[kept] > 0, 2, 1)[:, None] / size * np.exp(s[:, None] * (time_s + lead * step_s))
    following = np.append(fault.steps[1:], len(zero_v))[: len(strikes)]
    return Spectra(
        s=s,
        total_v=transforms[0:2],
        change_v=transforms[2:4],
        change_a=transforms[4:6],
        sinusoids=transforms[6:8],
        to_time=np.stack([to_time.real, -to_time.imag], axis=1).reshape(-1, len(time_s)).astype(np.float32),
        is_own=time_s < (following - strikes)[:, None] * step_s - _FILTER_WIDTHS * smoothing_s,
        time_s=time_s,
        smoothing_s=float(smoothing_s),
        transient_hz=transient / (2 * np.pi),
        frequency_hz=seen.frequency_hz,
        has_phase_currents=seen.phase_a is not None,
    )


def _transient_rad_per_s(current: Array, omega: Array, power_rad_per_s: float) -> float:
    """Return the median frequency of the current's energy above twice the power frequency."""
    energy = np.cumsum(np.abs(current) ** 2 * (omega > 2 * power_rad_per_s))
    return float(max(omega[np.searchsorted(energy, energy[-1] / 2)], 2 * power_rad_per_s))

"""The samples that are compared with predictions, and the transform that turns a prediction into samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len

from fltool.locators.waves.arrivals import phases_of
from fltool.locators.waves.observations import Arrival
from fltool.phases.arrays import Array
from fltool.site import Site

LEAD = 32  # samples of each trace that come before its first front
SHORTEST_WINDOW = 24  # samples after that front; fewer show neither its shape nor a reflection

# Numerical choices, not fitted to data.
_PERIOD_RATIO = 1.25  # the transform's period over the length of a trace
_DAMPING = 7.0  # a front that wraps round the period is reduced by exp(-7), to under a thousandth
_NOISE_SAMPLES = 200
_LEAST_NOISE_SHARE = 3e-4  # of the front's height, for a record that has no noise
# The window is the part of a trace after its first front.
_USUAL_WINDOW, _LONGEST_WINDOW = 400, 1200
_MOST_BUS_SAMPLES = 22_000  # a limit on time: the window's length times the number of buses that can reflect into it
_MOST_BUSES = 100


@dataclass(frozen=True, eq=False)
class Trace:
    """One recorder's aerial wave."""

    arrival: Arrival
    values: Array

    @property
    def bus(self) -> int:
        return self.arrival.recorder.bus

    @property
    def line(self) -> int:
        """The line whose current was recorded, or -1 for a voltage."""
        line = self.arrival.recorder.line
        return line if self.arrival.is_current and line is not None else -1

    @property
    def remaining(self) -> int:
        """The number of samples after the first front."""
        return len(self.values) - int(self.arrival.front.onset) - 1

    @property
    def noise_variance(self) -> float:
        """The variance of the white noise before the front. Second differences hardly contain the harmonics."""
        front = self.arrival.front
        quiet = self.values[: int(front.onset) - 1][-_NOISE_SAMPLES:]
        return max(float(np.diff(quiet, 2).var()) / 6, (_LEAST_NOISE_SHARE * front.height) ** 2)

    def steps(self, first: int, count: int) -> tuple[Array, Array]:
        """Return `count` differences between samples from sample `first` on, and a mask of those that were recorded."""
        samples = first + np.arange(-1, count)
        recorded = (samples >= 0) & (samples < len(self.values))
        return np.diff(self.values[samples.clip(0, len(self.values) - 1)]), recorded[:-1] & recorded[1:]


def traces_of(site: Site, arrivals: Sequence[Arrival], most: int) -> list[Trace]:
    """Return the traces of the `most` strongest arrivals whose waveforms can be predicted.

    An aerial mode needs all three phases. The traces share one transform, so they must have one sampling rate.
    """
    lengths_m = site.feeder.lines.length_m
    usable = [
        one
        for one in sorted(arrivals, key=lambda one: -one.front.snr)
        if len(one.signals) == 3 and not one.front.clipped
        if not one.is_current or (one.recorder.line is not None and lengths_m[one.recorder.line] > 0)
    ]
    alike = [one for one in usable if np.isclose(one.step_s, usable[0].step_s, rtol=1e-5, atol=0)][:most]
    # Noise hides how a faint front divides among the phases, so the strongest front's pattern is used for it.
    traces = [
        Trace(one, (one if one.is_clear else alike[0]).front.pattern @ phases_of(one.waveforms, one.signals))
        for one in alike
    ]
    return [trace for trace in traces if trace.remaining >= SHORTEST_WINDOW]


def wanted_window(traces: Sequence[Trace], to_end_s: float) -> int:
    """Return a window that contains the round trip to a line's end `to_end_s` away, if the records are long enough."""
    wanted = np.clip(2 * to_end_s / traces[0].arrival.step_s + LEAD, _USUAL_WINDOW, _LONGEST_WINDOW)
    return int(min(wanted, max(trace.remaining for trace in traces)))


def within_reach(later: Array, window: int) -> tuple[Array, int]:
    """Return a mask of the buses that can reflect a wave into the window, and the window, which may be shortened.

    `later` is the number of samples by which a wave that passes each bus follows the first front.
    """
    # With each count of buses, the window must end before the next bus reflects into it.
    next_bus = np.append(np.sort(later), np.inf)[1 : _MOST_BUSES + 1]
    window = int(min(window, np.minimum(next_bus, _MOST_BUS_SAMPLES / np.arange(1, len(next_bus) + 1)).max()))
    return later < window, window


def gaussian(sigma: float, reach: int) -> Array:
    """Return the weights of a Gaussian smoothing, from `reach` samples before to `reach` samples after."""
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weights / weights.sum()


class Transform:
    """The numerical inverse Laplace transform, onto `count` samples that are `step_s` apart.

    The spectrum reaches half the sampling rate times `oversampling`, since a sharp front is aliased in a record too.
    """

    def __init__(self, count: int, step_s: float, oversampling: int = 1) -> None:
        self.count, self._oversampling = count, oversampling
        period = 2 * next_fast_len(int(_PERIOD_RATIO * count / 2) + 1, real=True)
        self.s = (_DAMPING + 2j * np.pi * np.arange(period * oversampling // 2 + 1)) / (period * step_s)
        self._undamping = (oversampling * np.exp(_DAMPING * np.arange(count) / period)).astype(np.float32)

    def samples(self, spectra: Array) -> Array:
        """Return the samples of spectra that have frequency as their last axis."""
        return irfft(spectra)[..., : self.count * self._oversampling : self._oversampling] * self._undamping

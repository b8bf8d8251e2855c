"""The modulating-function method: phasors for a fault that is too short for a steady state, or whose currents swing.

A line obeys v = R i + L di/dt at every instant. Let F be a weighted sum of the samples. The phasor equation V = (R + j
omega L) I holds for V = F(v) and I = F(i) whenever F(di/dt) = j omega F(i). The difference between those two sides is
called the leak.

The leak only has to vanish for the currents that were recorded. The weights are chosen to keep both it and the noise
small, while giving the right phasor for a steady sine. A half-cycle fault or a swing can then be located with the same
equations and the same error model as a steady fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS
from fltool.signals.sampling.fine import FINE_PER_CYCLE, Samples, fitted, per_radian, smoothed

# Tuned: set with simulated faults in view, mainly those of benchmarks/transients.py.
_HIGHEST_HARMONIC = 5  # the weights contain frequencies up to about this harmonic
_LEAST_TERMS = 6  # but have at least this many terms
_RINGING_HARMONIC = 3.0  # capacitors ring from about this harmonic up, so such frequencies are penalised
_NOISE_DENSITY = 3e-4  # the noise that is traded against the leak, per unit of fault current and root of a cycle
_SMOOTHING_CYCLES = 0.15
EARLY_CYCLES = (0.25, 1.75)  # a swing is measured after the line's ringing, and before it exceeds the recorder's range
_SMOOTH_SHARE = 0.02  # a swing explains the currents if it leaves less than this share of them
_CORRELATION_CYCLES = 0.08  # the residuals of a smoothed signal are correlated over about this long


@dataclass(frozen=True, eq=False)
class Measure:
    """A modulating function: complex weights on a window's samples that give an RMS phasor, with its angle at time 0."""

    window: tuple[float, float]
    weights: Array

    def of(self, samples: Samples, values: Array) -> Array:
        """Return the phasor of each row of `values`, which are given at the times of `samples`."""
        return values[..., samples.between(*self.window)] @ self.weights

    @property
    def gain(self) -> float:
        """The standard error of a phasor's real or imaginary part, per unit of RMS error in a smoothed signal."""
        return float(np.linalg.norm(self.weights) * np.sqrt(_CORRELATION_CYCLES * FINE_PER_CYCLE / 2))

    def noise(self, samples: Samples, shapes: Array) -> Array:
        """Return the standard errors of the six phasors, from what a sine, an offset and `shapes` leave unexplained."""
        inside = samples.between(*self.window)
        cycles = samples.cycles[inside]
        sine = np.exp(2j * np.pi * cycles[:, None]).view(float).T
        design = smoothed(np.vstack([sine, np.ones(len(cycles)), shapes]), _SMOOTHING_CYCLES)
        residuals = fitted(design, smoothed(samples.values[:, inside], _SMOOTHING_CYCLES))[1]
        independent = len(cycles) / (_CORRELATION_CYCLES * FINE_PER_CYCLE)
        spread = residuals.std(axis=1) * np.sqrt(independent / max(independent - len(design), 0.3))
        return spread * self.gain


def measure_for(cycles: Array, currents_a: Array | None = None, spans: Sequence[tuple[float, float]] = ()) -> Measure:
    """Design the modulating function for a window at the times `cycles`.

    `currents_a` has one row for each current whose leak should vanish. Without it, only the leak of a DC offset is
    suppressed, and the caller must correct for the rest. If `spans` are given, only the samples within them count.
    """
    along = (cycles - cycles[0]) / (cycles[-1] - cycles[0])
    terms, slopes = np.hstack([_terms(cycles, *span) for span in spans or [(cycles[0], cycles[-1])]])
    curvature = per_radian(slopes) / _RINGING_HARMONIC**2
    cost = _NOISE_DENSITY**2 * FINE_PER_CYCLE * (terms @ terms.T + curvature @ curvature.T)
    # Instrument transformers reproduce a DC offset poorly, so the result must never depend on it.
    currents_a = np.array([np.ones(len(along)), along - 0.5]) if currents_a is None else currents_a
    leaks = (slopes + 1j * terms) @ currents_a.T / np.abs(currents_a).max()
    cost = cost + leaks.conj() @ leaks.T
    responses = terms @ np.exp(2j * np.pi * np.outer(cycles, [1, -1]))
    cheapest = np.linalg.solve(cost, responses.conj())
    mix = cheapest @ np.linalg.solve(responses.T @ cheapest, [np.sqrt(2), 0])
    return Measure((cycles[0], cycles[-1]), mix @ terms)


def _terms(cycles: Array, start: float, end: float) -> Array:
    """Return the building blocks of the weights for one span, and their derivatives per radian, as (2, terms, samples).

    Both vanish at the span's ends, so nothing outside the span counts.
    """
    length = end - start
    along = (cycles - start) / length
    orders = np.arange(1, max(_LEAST_TERMS, round(2 * length * _HIGHEST_HARMONIC)) + 1)[:, None]
    taper, waves = np.sin(np.pi * along), np.sin(np.pi * orders * along)
    slopes = (np.cos(np.pi * along) * waves + taper * orders * np.cos(np.pi * orders * along)) / (2 * length)
    return np.array([taper * waves, slopes]) * ((along >= 0) & (along <= 1))


def swing_share(samples: Samples) -> float:
    """Return the share of the currents that is neither a steady sine nor a decaying offset. Harmonics are ignored."""
    return _unexplained_share(samples, _steady_shapes(samples.cycles), 2 * _SMOOTHING_CYCLES)


def unshared_swing(one: Samples, other: Samples) -> float:
    """Return the share of either end's current that swings in a way that the other end's does not.

    A fault that merely grows or fades changes the currents at both ends in the same way.
    """
    shares = []
    for own, theirs in ((one, other), (other, one)):
        heaviest_a = theirs.values[CURRENTS][theirs.values[CURRENTS].std(axis=1).argmax()]
        shares.append(
            _unexplained_share(own, np.vstack([_steady_shapes(own.cycles), heaviest_a]), 2 * _SMOOTHING_CYCLES)
        )
    return max(shares)


def _steady_shapes(cycles: Array) -> Array:
    sine = np.exp(2j * np.pi * cycles[:, None]).view(float).T
    return np.vstack([sine, np.exp(-(cycles - cycles[0]) / np.array([[0.7], [5.0]]))])


def swinging_shapes(cycles: Array) -> Array:
    """Return the terms that describe a swing over a cycle or two: a ramp, and a sine of changing size and angle."""
    elapsed, sine = cycles - cycles.mean(), np.exp(2j * np.pi * cycles[:, None]).view(float).T
    return np.vstack([elapsed, elapsed * sine, elapsed**2 * sine])[: 5 if np.ptp(cycles) > 1 else 1]


def is_smooth(samples: Samples) -> bool:
    """Return whether a swing explains the currents. It does not explain those of a saturated CT."""
    sine = np.exp(2j * np.pi * samples.cycles[:, None]).view(float).T
    design = np.vstack([sine, np.ones(len(samples.cycles)), swinging_shapes(samples.cycles)])
    return _unexplained_share(samples, design, _SMOOTHING_CYCLES) < _SMOOTH_SHARE


def _unexplained_share(samples: Samples, design: Array, smoothing_cycles: float) -> float:
    currents_a = samples.values[CURRENTS]
    residual_a = smoothed(fitted(design, currents_a)[1], smoothing_cycles)
    return float(residual_a.std(axis=1).max() / max(currents_a.std(axis=1).max(), 1e-9))

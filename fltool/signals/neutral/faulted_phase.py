"""Find the faulted phase of a displaced neutral: from its strikes, its first transient, or its steady voltages."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fltool.phases.arrays import Array
from fltool.signals.classification.fault_type import grounded_phase
from fltool.signals.neutral.inception import ABOVE_NOISE, first_rise, noise_of
from fltool.signals.neutral.quantities import Quantities
from fltool.signals.neutral.strikes import Strike

# The limits below are engineering judgement, not fitted.
_DECISIVE = 2.0  # the strikes name a phase if its log likelihood exceeds the others' by this much
_LEAST_TRANSIENT_SHARE = 0.03  # of the neutral voltage: the VTs' errors leave less than this between the phases
_ONE_PHASE_SHARE = 0.1  # the voltage between the healthy phases has at most this share of the transient's energy
CLEAR_FIT = 0.5  # the faulted phase leaves at most this share of the next phase's misfit


def phase_of_strikes(strikes: Sequence[Strike]) -> int | None:
    """Return the phase to which the strikes point together, if they are clear."""
    log_likelihoods = np.sum([np.zeros(3), *(strike.log_likelihoods for strike in strikes)], axis=0)
    _, second, best = np.sort(log_likelihoods)
    return int(log_likelihoods.argmax()) if best - second > _DECISIVE else None


def phase_of_steady_voltages(seen: Quantities) -> int:
    """Return the faulted phase from the first two cycles. Through a high resistance, a healthy phase may be the lowest."""
    first = slice(2 * seen.cycle)
    return grounded_phase(seen.phase_v[:, first] @ np.exp(-2j * np.pi * seen.frequency_hz * seen.time_s[first]))


def phase_of_transient(seen: Quantities, inception: int) -> int | None:
    """Return the faulted phase if the charging transient shows it.

    The transient flows out through one phase and back through the other two alike, so the voltage between those two does
    not change.
    """
    change_v = seen.superimposed(seen.phase_v, inception)[:, inception : inception + seen.cycle // 4]
    neutral_v = change_v.mean(axis=0)
    energy = np.sum((change_v - change_v[[1, 2, 0]]) ** 2, axis=1)[[1, 2, 0]]
    is_large = energy.max() > _LEAST_TRANSIENT_SHARE**2 * (neutral_v @ neutral_v)
    is_above_noise = energy.max() > len(neutral_v) * 2 * (ABOVE_NOISE * noise_of(seen.phase_v[0, : seen.cycle])) ** 2
    is_clear = is_large and is_above_noise and energy.min() < _ONE_PHASE_SHARE * energy.max()
    return int(energy.argmin()) if is_clear else None


def circuit_misfits(seen: Quantities, inception: int) -> Array:
    """Return how badly each phase fits a fault resistance that feeds the network's capacitance, leakage and coil.

    The faulted phase obeys -u / R = C du0/dt + G u0 + the integral of u0 / L, in which no constant is negative. The misfit
    is a share of the phase voltage.
    """
    neutral_v = seen.superimposed(seen.neutral_v, inception)
    rise = first_rise(seen, neutral_v, inception)
    rise = slice(rise.start, rise.stop + seen.cycle // 2)
    slope_v, neutral_v = np.gradient(neutral_v)[rise], neutral_v[rise]
    # The recorder's filter spreads the inception over the first samples.
    terms = -np.column_stack([slope_v, neutral_v, np.cumsum(neutral_v) - neutral_v / 2])[2:]
    phase_v = seen.phase_v[:, rise].T[2:]
    misfits_v = [np.linalg.norm(phase_v, axis=0)]
    # With three unknowns, trying every subset is the quickest non-negative least squares.
    for used in (list(subset) for count in (1, 2, 3) for subset in combinations(range(3), count)):
        constants = np.linalg.lstsq(terms[:, used], phase_v, rcond=None)[0]
        left_v = np.linalg.norm(phase_v - terms[:, used] @ constants, axis=0)
        misfits_v.append(np.where((constants >= 0).all(axis=0), left_v, np.inf))
    return np.min(misfits_v, axis=0) / (seen.peak_v * np.sqrt(max(len(phase_v), 1) / 2))

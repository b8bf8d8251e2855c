"""Recognise a through fault by comparing the currents at a line's two ends, sample by sample.

The comparison needs neither synchronized clocks nor the fault's inception.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms
from fltool.signals.sampling.resampling import block_averaged, resample

# Engineering judgement, not fitted.
_DIFFERENTIAL_PER_CYCLE = 64
_MATCHED_CYCLES = 4  # the length over which the two records are aligned
_LOST_SHARE = 0.25  # charging current and CT errors may cause a differential current of this share of the disturbance


def waveforms_pass_through(near: Waveforms, far: Waveforms, frequency_hz: float) -> bool:
    """Return whether the current that enters at one end leaves at the other, in every cycle.

    The records are first shifted in time to match as well as they can.
    """
    ours, theirs = _resampled(near, frequency_hz), _resampled(far, frequency_hz)
    span = _MATCHED_CYCLES * _DIFFERENTIAL_PER_CYCLE
    if min(ours.shape[1], theirs.shape[1]) < span:
        return False
    change_a = _cycle_rms(ours[CURRENTS, _DIFFERENTIAL_PER_CYCLE:] - ours[CURRENTS, :-_DIFFERENTIAL_PER_CYCLE])
    start = int(np.clip(change_a.argmax(), 0, ours.shape[1] - span))
    piece, windows = ours[:, start : start + span], sliding_window_view(theirs, span, axis=1)
    products, energy = np.einsum("sk,swk->sw", piece, windows), np.einsum("swk,swk->sw", windows, windows)
    # With a shift of half a cycle, the currents into an internal fault cancel too, but the voltages are then opposed.
    mismatch = np.where(products[VOLTAGES].sum(axis=0) > 0, (energy + 2 * products)[CURRENTS].sum(axis=0), np.inf)
    shift = int(mismatch.argmin()) - start
    both = np.arange(max(0, -shift), min(ours.shape[1], theirs.shape[1] - shift))
    lost_a = _cycle_rms(ours[CURRENTS, both] + theirs[CURRENTS, both + shift])
    return bool(np.isfinite(mismatch.min()) and lost_a.max() < _LOST_SHARE * change_a.max())


def _resampled(waveforms: Waveforms, frequency_hz: float) -> Array:
    """Return the six signals on an even grid, with fast transients averaged out and with zeros in any gap."""
    rate_hz = frequency_hz * _DIFFERENTIAL_PER_CYCLE
    time_s, values = block_averaged(waveforms, rate_hz)
    values, recorded = resample(time_s, values, np.arange(time_s[0], time_s[-1], 1 / rate_hz), frequency_hz)
    return values * recorded


def _cycle_rms(currents_a: Array) -> Array:
    """Return the RMS of the three phases together, over the cycle that starts at each sample."""
    return np.sqrt(sliding_window_view((currents_a**2).sum(axis=0), _DIFFERENTIAL_PER_CYCLE).mean(axis=1))

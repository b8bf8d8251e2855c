"""Resample a record's signals to other times.

Resampling has two steps. A record that is much faster than the new rate is first averaged in blocks, so that its noise and
ringing do not alias. The signals are then interpolated. `resample` is quick and allows for gaps and for slow records.
`interpolate_cubic` gives a smooth result that can be differentiated, but it needs a record with no gaps.
"""

from dataclasses import replace

import numpy as np

from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import Waveforms
from fltool.signals.sampling.timing import block_means

# Derived: between samples that are further apart than this, a straight line loses over half a percent of a sine.
_LONGEST_LINEAR_STEP_CYCLES = 1 / 24
# Derived: a longer step than this is a gap. It is just over a quarter of a cycle at 60 Hz.
_LONGEST_STEP_S = 4.5e-3
# Derived: a record whose first step is over 4 ms is a relay's report at four samples a cycle. Its steps may be as long as a
# quarter of a cycle at 50 Hz, plus 1 %.
_SLOW_STEP_S = 4e-3
_LONGEST_SLOW_STEP_S = 1.01 / (4 * 50.0)
# Engineering judgement, not fitted: the first and last samples may be extended by this much.
_END_TOLERANCE_S = 1e-3


def block_averaged(waveforms: Waveforms, lowest_rate_hz: float) -> tuple[Array, Array]:
    """Return the times and the six signals, averaged in the longest blocks that keep at least `lowest_rate_hz`.

    A signal that the record lacks is all zeros.
    """
    block = max(1, min(int(waveforms.rate_hz / lowest_rate_hz), len(waveforms.record.time_s)))
    averaged = waveforms if block == 1 else _in_blocks(waveforms, block)
    values = np.zeros((6, len(averaged.record.time_s)))
    values[waveforms.present] = averaged.table(slice(None))
    return averaged.record.time_s, values


def _in_blocks(waveforms: Waveforms, block: int) -> Waveforms:
    """Average the samples as they are stored. A fast record is too large to be converted to volts and amps first."""
    record = waveforms.record
    time_s = block_means(record.time_s, block)
    means = np.zeros((len(record.channels), len(time_s)))
    for channel in np.flatnonzero(waveforms.weights.any(axis=0)):
        means[channel] = block_means(record.samples[channel], block)
        if (missing := record.channels[channel].missing) is not None:
            means[channel, block_means(record.samples[channel] == missing, block) > 0] = np.nan
    # A block is frozen if any of its samples is.
    reach_s = (block - 1) / 2 / waveforms.rate_hz
    frozen_s = tuple((start_s - reach_s, end_s + reach_s) for start_s, end_s in waveforms.frozen_s)
    channels = tuple(replace(channel, missing=None) for channel in record.channels)
    averaged = replace(record, time_s=time_s, samples=means, channels=channels)
    return replace(waveforms, record=averaged, frozen_s=frozen_s)


def resample(time_s: Array, values: Array, wanted_s: Array, frequency_hz: float = 0.0) -> tuple[Array, Array]:
    """Return the six signals at the times `wanted_s`, and a mask that is False where such a time lies in a gap.

    The interpolation is linear. If the frequency is given, samples that are far apart are joined by a sine of that frequency
    instead. This keeps the fundamental exact at four samples a cycle.
    """
    known = np.isfinite(values)
    is_usable = (known.sum(axis=1) > len(time_s) / 2) & values.any(axis=1)
    is_sampled = known[is_usable].all(axis=0)
    sampled_s, is_complete = time_s[is_sampled], is_sampled.all()
    resampled = np.zeros((6, len(wanted_s)))
    if len(sampled_s) < 2:
        return resampled, np.zeros(len(wanted_s), bool)
    after = 1 + sampled_s[1:-1].searchsorted(wanted_s)
    step_s = sampled_s[after] - sampled_s[after - 1]
    longest_s = _LONGEST_SLOW_STEP_S if sampled_s[1] - sampled_s[0] > _SLOW_STEP_S else _LONGEST_STEP_S
    is_within = (wanted_s >= sampled_s[0] - _END_TOLERANCE_S) & (wanted_s <= sampled_s[-1] + _END_TOLERANCE_S)
    recorded = (step_s < longest_s) & is_within
    for signal in np.flatnonzero(is_usable):
        own = slice(None) if is_complete else known[signal]
        resampled[signal] = np.interp(wanted_s, time_s[own], values[signal, own])
    sparse = np.flatnonzero(recorded & (step_s * frequency_hz > _LONGEST_LINEAR_STEP_CYCLES))
    if len(sparse):
        right, at = after[sparse], np.searchsorted(time_s, sampled_s)
        past, ahead = 2 * np.pi * frequency_hz * (wanted_s[sparse] - sampled_s[[right - 1, right]])
        joined = values[:, at[right]] * np.sin(past) - values[:, at[right - 1]] * np.sin(ahead)
        resampled[:, sparse] = or_zero(joined) / np.sin(past - ahead)
    return resampled, recorded


def interpolate_cubic(times: Array, values: Array, wanted: Array) -> Array:
    """Interpolate each row with Lagrange's polynomial through the four nearest samples. A missing sample gives NaN.

    Importing scipy.interpolate for this would add a third to the start-up time.
    """
    nearest = (np.searchsorted(times, wanted) - 2).clip(0, len(times) - 4)[:, None] + np.arange(4)
    at = times[nearest].T
    others = at[(np.arange(4)[:, None] + np.arange(1, 4)) % 4]
    weights = np.prod((wanted - others) / (at[:, None] - others), axis=1)
    return np.sum(values[:, nearest.T] * weights, axis=1)

"""Estimate the quantisation step of a recorder's analog-to-digital converter."""

import numpy as np

from fltool.phases.arrays import Array
from fltool.records.record import Record

_SAMPLES_INSPECTED = 400  # samples, spread over the record


def stored_steps(record: Record, channels: Array) -> Array:
    """Return the step between each channel's stored levels: 1 for whole numbers, and 0 if no quantisation shows."""
    if record.samples.dtype.kind == "i":
        return np.ones(len(channels))
    levels = np.sort(
        record.samples[channels, :: max(1, len(record.time_s) // _SAMPLES_INSPECTED)].astype(float), axis=1
    )
    has_decimals = (np.abs(levels - levels.round()) > 0).any(axis=1)
    if not has_decimals.any():
        return np.ones(len(channels))
    # Values that were scaled from integers are still multiples of one step. Among channels with the same unit, the smallest
    # step is the converter's.
    gaps = np.diff(levels, axis=1)
    least = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf, keepdims=True)
    is_quantised = ~(np.abs(gaps / least - (gaps / least).round()) > 0.2).any(axis=1) & np.isfinite(least[:, 0])
    units = np.array([record.channels[channel].unit for channel in channels])
    is_alike = units[:, None] == units
    steps = np.where(is_alike, np.where(is_quantised, least[:, 0], 0), np.inf).min(axis=1)
    # A relay's report gives whole amps beside kilovolts with decimals, in too few different values to show the step.
    return np.maximum(steps, ~(is_alike & has_decimals).any(axis=1))

"""Recognise VTs that are not connected as their channels' names say, from the samples alone."""

from dataclasses import replace

import numpy as np

from fltool.phases.arrays import Array, or_zero
from fltool.records.channel_sets import ChannelSet
from fltool.records.record import Record

# Engineering judgement, not fitted.
UNWIRED_SHARE = 0.02  # of the highest voltage in the record: an input with no VT picks up less than this
_ALIKE_SHARE = 0.1  # the three voltages between phases differ by less than this before a fault
_LEAST_CHANGE = 0.04  # the peak of a steady signal varies by less than this share
_BLOCK_S = 0.02  # at least a cycle


def wired_sets(record: Record, sets: list[ChannelSet]) -> list[ChannelSet]:
    """Return the sets of voltages that have the most inputs wired to a VT.

    A recloser's control records both sides, with or without VTs. A relay's second set often has only the one VT of its
    synchronism check.
    """
    if len(sets) < 2:
        return sets
    levels_v = [np.array([np.abs(or_zero(record.values(k))).max() for k in each.members]) for each in sets]
    least_v = UNWIRED_SHARE * max(each.max() for each in levels_v)
    shares = [np.mean(each >= least_v) for each in levels_v]
    return [each for each, share in zip(sets, shares, strict=True) if share == max(shares)]


def grounded_corner(record: Record, weights: Array) -> int | None:
    """Return the grounded phase of two VTs in open delta that are wired to inputs named as phases, or None.

    That phase's input then reads nothing, and the other two read voltages between phases, 60 degrees apart. `weights`
    makes the six signals from the record's channels.
    """
    count = int(np.searchsorted(record.time_s, record.time_s[0] + _BLOCK_S))
    if count < 4 or len(record.time_s) < 2 * count:
        return None
    volts = _signals(record, weights[:3], slice(count))
    levels_v = volts.max(axis=1) - volts.min(axis=1)
    corner = int(levels_v.argmin())
    if not levels_v[corner] < UNWIRED_SHARE * levels_v.max():
        return None
    between_v = (volts - np.roll(volts, 1, axis=0)).std(axis=1)
    if np.ptp(between_v) > _ALIKE_SHARE * between_v.max():
        return None
    # A solid ground fault on an ungrounded network looks the same while it lasts. If it fills a record in which nothing
    # else happens, it is the likelier reason why that record was made.
    signals = _signals(record, weights, slice(len(record.time_s) // count * count))
    peaks = np.abs(signals).reshape(6, -1, count).max(axis=2)
    changes = np.ptp(peaks, axis=1).reshape(2, 3).max(axis=1) > _LEAST_CHANGE * peaks.reshape(2, -1).max(axis=1)
    return corner if changes.any() and peaks[corner].max() < UNWIRED_SHARE * peaks[:3].max() else None


def _signals(record: Record, weights: Array, samples: slice) -> Array:
    used = np.flatnonzero(weights.any(axis=0)).tolist()
    part = replace(record, time_s=record.time_s[samples], samples=record.samples[:, samples])
    return weights[:, used] @ or_zero(np.array([part.values(channel) for channel in used]))

"""Pack a record's samples as 16-bit integers, within a limit on their number.

A record that is too long keeps every sample around one instant. The rest is cut into blocks, and each block keeps its
mean, lowest value, highest value and standard deviation. So no peak is lost, and RMS values stay right.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fltool.phases.arrays import Array, or_zero
from fltool.records.record import Record
from fltool.reports.viewer.traces import Trace

_FULL_SCALE, _MISSING = 32767, -32768
_TIME_COST = 4  # a time takes as many bytes as four samples
_BLOCK_COST = 4  # and a block has four values
_FEWEST_POINTS = 256  # a record gets this many, even if that exceeds the limit
_SAMPLES_AT_ONCE = 2**16  # a long record is scaled in parts that fit the processor's cache
_EVEN = 1e-6  # steps that differ by less than this share count as equal


@dataclass(frozen=True)
class Reduction:
    """How to shorten a record that does not fit."""

    most_values: int
    focus_s: float  # the instant around which every sample is kept


def time_axis_cost(record: Record) -> int:
    """Return the number of traces that take as much room as the record's times."""
    return 0 if _is_even(record.time_s) else _TIME_COST


def pack_samples(record: Record, traces: Sequence[Trace], reduction: Reduction | None) -> dict[str, Any]:
    """Return the traces' samples in the form that `static/samples.js` reads.

    A point is a sample or a block. The points from `detail[0]` up to `detail[1]` are single samples.
    """
    time_s, count = record.time_s, len(record.time_s)
    first, stop, size = 0, count, 1
    if reduction and count > _FEWEST_POINTS:
        kept = max(reduction.most_values // (len(traces) + _TIME_COST), _FEWEST_POINTS) // 2
        size = max(-(-(count - kept) * _BLOCK_COST // kept), 2)
        # A quarter of the detail comes before the instant. It starts on a block's edge.
        first = int(np.clip(np.searchsorted(time_s, reduction.focus_s) - kept // 4, 0, count - kept))
        stop, first = first + kept, first // size * size
    values = _table(record, traces, first, stop)
    low = high = deviation = values[:, :0]
    if size > 1:
        before, after = _blocks(record, traces, 0, first, size), _blocks(record, traces, stop, count, size)
        values = np.hstack([before[0], values, after[0]])
        low, high, deviation = np.concatenate([before[1:], after[1:]], axis=2)
    extremes = np.hstack([values, low, high]) if size > 1 else values
    least, most = (or_zero(each.reduce(extremes, axis=1, initial=np.nan, keepdims=True)) for each in (np.fmin, np.fmax))
    # Zero stays exact in a waveform. A steady quantity, such as the frequency, is stored around its own middle.
    offset = np.where((least <= 0) & (most >= 0), 0, least / 2 + most / 2)
    step = np.maximum(most - offset, offset - least) / _FULL_SCALE
    step[step == 0] = 1
    counts = np.hstack([values - offset, low - offset, high - offset, deviation]) if size > 1 else values - offset
    # fmax turns NaN into the mark of a missing sample.
    counts = np.fmax(np.rint(counts / step, out=counts), _MISSING, out=counts)
    starts_s = np.concatenate([time_s[:first:size], time_s[first:stop], time_s[stop::size]])
    last_step_s = float(time_s[-1] - time_s[-2]) if count > 1 else 1.0
    return {
        "count": len(starts_s),
        "detail": [first // size, first // size + stop - first],
        "block_samples": size,
        "edges_s": _packed_times(np.append(starts_s, time_s[-1] + last_step_s)),
        "steps": step.ravel().tolist(),
        "offsets": offset.ravel().tolist(),
        "counts": _encoded(counts, "<i2"),
    }


def _table(record: Record, traces: Sequence[Trace], first: int, stop: int) -> Array:
    """Return a range of samples as (traces, samples), with NaN for any value that is not finite."""
    part = record if stop - first == len(record.time_s) else replace(record, samples=record.samples[:, first:stop])
    with np.errstate(invalid="ignore", over="ignore"):
        table = np.array([trace.values(part) for trace in traces]).reshape(len(traces), stop - first)
    table[np.isinf(table)] = np.nan
    return table


def _blocks(record: Record, traces: Sequence[Trace], first: int, stop: int, size: int) -> Array:
    """Return the mean, lowest value, highest value and standard deviation of each block, as (4, traces, blocks)."""
    parts, stride = [np.empty((4, len(traces), 0))], max(_SAMPLES_AT_ONCE // size, 1) * size
    for start in range(first, stop, stride):
        table = _table(record, traces, start, min(start + stride, stop))
        cuts = np.arange(0, table.shape[1], size)
        lengths = np.diff(cuts, append=table.shape[1])
        mean, square = (np.add.reduceat(each, cuts, axis=1) / lengths for each in (table, table * table))
        low, high = (extreme.reduceat(table, cuts, axis=1) for extreme in (np.fmin, np.fmax))
        parts.append(np.array([mean, low, high, np.sqrt(np.maximum(square - mean * mean, 0))]))
    return np.concatenate(parts, axis=2)


def _packed_times(edges_s: Array) -> str | list[float]:
    """Return the first time and the step if the steps are equal. Otherwise return all the times."""
    step_s = float(edges_s[-1] - edges_s[0]) / (len(edges_s) - 1)
    return [float(edges_s[0]), step_s] if _is_even(edges_s) else _encoded(edges_s, "<f8")


def _is_even(time_s: Array) -> bool:
    steps_s = time_s[1:] - time_s[:-1]
    return len(steps_s) == 0 or bool(steps_s.max() - steps_s.min() <= _EVEN * steps_s[0])


def _encoded(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()

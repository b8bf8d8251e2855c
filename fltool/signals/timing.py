"""The system frequency, and when a disturbance begins and ends."""

from dataclasses import dataclass

import numpy as np

from fltool.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES, Waveforms

PER_CYCLE = 32
NOMINAL_HZ = (50.0, 60.0)


@dataclass(frozen=True)
class Timing:
    inception_s: float
    clearing_s: float | None  # None when the disturbance outlasts the record


@dataclass(frozen=True, eq=False)
class Grid:
    """The six signals at PER_CYCLE samples a cycle. An absent signal is all zeros."""

    frequency_hz: float
    time_s: Array
    values: Array


def resample(waveforms: Waveforms, time_s: Array) -> Array:
    """The signals at evenly spaced times, averaged over each step where the record is much faster."""
    record = waveforms.record
    block = max(1, int(record.rate_hz * (time_s[1] - time_s[0]) / 4))
    values = np.zeros((6, len(time_s)))
    for signal in np.flatnonzero(waveforms.present):
        samples = block_means(waveforms.values(signal), block)
        known = np.isfinite(samples)
        if known.any():
            values[signal] = np.interp(time_s, block_means(record.time_s, block)[known], samples[known])
    return values


def block_means(values: Array, block: int) -> Array:
    return values if block == 1 else values[: len(values) // block * block].reshape(-1, block).mean(axis=1)


def cycle_grid(waveforms: Waveforms) -> Grid | None:
    """None where the record holds no two cycles of a power-frequency waveform."""
    record = waveforms.record
    span_s = min(float(record.time_s[-1] - record.time_s[0]), 600.0)
    if span_s < 2 / max(NOMINAL_HZ) or record.rate_hz < 4 * min(NOMINAL_HZ):
        return None
    # 1200 samples a second hold whole cycles of both nominal frequencies.
    time_s = record.time_s[0] + np.arange(0, span_s, 1 / 2400)
    values = resample(waveforms, time_s)
    frequency_hz = _frequency_hz(time_s, values[VOLTAGES]) or _frequency_hz(time_s, values[CURRENTS])
    if not frequency_hz:
        return None
    grid_s = record.time_s[0] + np.arange(0, span_s, 1 / (PER_CYCLE * frequency_hz))
    return Grid(frequency_hz, grid_s, resample(waveforms, grid_s))


def _frequency_hz(time_s: Array, values: Array) -> float | None:
    """The header is not trusted: the nominal frequency that fits better, plus the median drift of its phase."""
    rate_hz = 1 / (time_s[1] - time_s[0])
    values = values - values.mean(axis=1, keepdims=True)
    first = slice(0, round(rate_hz * 0.2))
    fits = [np.abs(values[:, first] @ np.exp(-2j * np.pi * hz * time_s[first])).sum() for hz in NOMINAL_HZ]
    nominal_hz = NOMINAL_HZ[int(np.argmax(fits))]
    cycle = round(rate_hz / nominal_hz)
    phasors = sliding_mean(values * np.exp(-2j * np.pi * nominal_hz * time_s), cycle)[:, cycle - 1 :]
    if 2 * np.mean(np.abs(phasors) ** 2) <= 0.3 * np.mean(values**2):
        return None
    lag = cycle // 2
    turns = np.sum(phasors[:, lag:] * phasors[:, :-lag].conj(), axis=0)
    # The first cycles are the ones before the fault, and a dead line has no frequency.
    live = np.abs(turns) > 1e-4 * np.abs(turns).max()
    return float(nominal_hz + np.median(np.angle(turns[live][: 3 * cycle // 2])) * rate_hz / lag / (2 * np.pi))


def sliding_mean(values: Array, width: int) -> Array:
    """The mean of the `width` samples up to each one, taking zeros before the first."""
    total = np.cumsum(values, axis=-1)
    total[..., width:] -= total[..., :-width].copy()
    return total / width


def _lagged(values: Array, lag: int) -> Array:
    return np.concatenate([values[:, :lag], values[:, :-lag]], axis=1)


def _kinds(grid: Grid) -> list[Array]:
    return [grid.values[rows] for rows in (VOLTAGES, CURRENTS) if grid.values[rows].any()]


def _onset(level: Array, start: int) -> int | None:
    """Where the first rise of `level` past 1, from `start` on, began."""
    above = np.flatnonzero(level[start:] > 1)
    if not len(above):
        return None
    crossing = start + int(above[0])
    earliest = max(start, crossing - PER_CYCLE // 4)
    quiet = np.flatnonzero(level[earliest:crossing] < 0.4)
    return earliest + int(quiet[-1]) if len(quiet) else earliest


def find_inception(grid: Grid) -> int | None:
    """The sample at which a waveform first stops repeating its last cycle."""
    levels = []
    for values in _kinds(grid):
        change = np.sqrt(sliding_mean(np.sum((values - _lagged(values, PER_CYCLE)) ** 2, axis=0), 4).clip(0))
        noise = np.median(change[PER_CYCLE : PER_CYCLE * 3 // 2 + 4])
        steady = np.abs(values[:, :PER_CYCLE]).max()
        levels.append(change / max(4 * noise, 0.004 * steady, 0.015 * change.max(), 1e-9))
    return _onset(np.max(levels, axis=0), PER_CYCLE)


def find_clearing(grid: Grid, inception: int) -> int | None:
    """The sample at which the state that began at `inception` ends.

    Adding the sample of half a cycle before cancels the fundamental and odd harmonics, and a short difference then cancels
    the DC offset. What is left is measured against the size of the disturbance itself.
    """
    settled, levels = inception + PER_CYCLE * 9 // 8, []
    if settled >= len(grid.time_s):
        return None
    for values in _kinds(grid):
        smooth = sliding_mean(values, 3)
        folded = smooth + _lagged(smooth, PER_CYCLE // 2)
        leftover = np.linalg.norm(folded - _lagged(folded, PER_CYCLE // 8), axis=0)
        change = np.linalg.norm(smooth - _lagged(smooth, PER_CYCLE), axis=0)
        size = change[inception + PER_CYCLE // 2 : inception + PER_CYCLE].max()
        noise = np.median(leftover[max(PER_CYCLE * 3 // 4, inception - 2 * PER_CYCLE) : inception])
        steady = np.abs(values[:, :PER_CYCLE]).max()
        levels.append(leftover / max(0.3 * size, 5 * noise, 0.004 * steady, 1e-9))
    return _onset(np.max(levels, axis=0), settled)


def find_timing(grid: Grid) -> Timing | None:
    """The record's first disturbance, or None where nothing changes."""
    inception = find_inception(grid)
    if inception is None:
        return None
    clearing = find_clearing(grid, inception)
    return Timing(float(grid.time_s[inception]), None if clearing is None else float(grid.time_s[clearing]))

"""Find the samples at which one steady state of a record ends and the next begins."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from fltool.phases.arrays import Array, middle_value
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.phasors.subcycle import pulse_end
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, DFT_KERNEL, Grid, unbroken_runs
from fltool.signals.sampling.timing import sliding_mean

# Engineering judgement, not fitted.
_MOST_CHANGES = 150
# The threshold doubles after this many changes, so a fluctuating load cannot use them all up.
_CHANGES_PER_DOUBLING = 15
_ONSET_LEVEL = 0.4  # a change began at the last sample that was below this share of its threshold
_LEAST_CHANGE = 0.004  # a change below this share of the steady peak is taken for normal variation of the supply
_INCEPTION_OVER_NOISE = 4  # the first change must exceed this multiple of the noise
_INCEPTION_SHARE = 0.015  # and this share of the record's largest change
_ENDING_OVER_NOISE = 5  # the same two limits for any later change
_ENDING_SHARE = 0.025
_UNDONE_SHARE = 0.3  # a state is ended by a change of this share of the one that began it
_CLEAR_SHARE = 0.2  # doubling never raises the threshold above this share of the record's largest change
_CREEP_OF_SWING = 0.2  # a slow drift ends a state once it exceeds this share of the amplitude's whole range
_CREEP_OF_STEADY = 0.1  # and this share of the steady peak


def _squared(values: Array) -> Array:
    """Return the sum of the squares of the three phases."""
    return (values * values).sum(axis=0)


def _lagged(values: Array, lag: int) -> Array:
    return np.concatenate([values[:, :lag], values[:, :-lag]], axis=1)


def _highest(levels: Iterable[Array]) -> Array:
    return reduce(np.maximum, levels)


def _onset(level: Array, start: int) -> int | None:
    """Return the sample at which the first rise of `level` above 1 began, searching from `start`."""
    above = level[start:] > 1
    if not above.any():
        return None
    crossing = start + int(above.argmax())
    earliest = max(start, crossing - COARSE_PER_CYCLE // 4)
    quiet = np.flatnonzero(level[earliest:crossing] < _ONSET_LEVEL)
    return earliest + int(quiet[-1]) if len(quiet) else earliest


class _ChangeDetector:
    """Measures of change in the three voltages, or the three currents, over one unbroken run of samples."""

    def __init__(self, values: Array) -> None:
        self.steady = np.abs(values[:, :COARSE_PER_CYCLE]).max()
        self.unrepeated = np.sqrt(sliding_mean(_squared(values - _lagged(values, COARSE_PER_CYCLE)), 4))
        smooth = sliding_mean(values, 3)
        self.change = np.sqrt(_squared(smooth - _lagged(smooth, COARSE_PER_CYCLE)))
        # Adding the sample of half a cycle before cancels the fundamental and odd harmonics, and a short difference then
        # cancels the DC offset.
        folded = smooth + _lagged(smooth, COARSE_PER_CYCLE // 2)
        self.leftover = np.sqrt(_squared(folded - _lagged(folded, COARSE_PER_CYCLE // 8)))
        turned = (values - _lagged(values, 2)) * DFT_KERNEL[np.arange(values.shape[1]) % COARSE_PER_CYCLE]
        self.amplitude = np.abs(sliding_mean(turned, COARSE_PER_CYCLE)) * (2 / abs(1 - DFT_KERNEL[2]))
        settled = self.amplitude[:, COARSE_PER_CYCLE + 2 :]
        self.swing = (settled.max(axis=1) - settled.min(axis=1)).max()
        self.largest = self.change[COARSE_PER_CYCLE:].max(initial=0)

    def inception_level(self) -> Array:
        """Return a level that exceeds 1 where the waveform stops repeating its previous cycle."""
        noise = middle_value(self.unrepeated[COARSE_PER_CYCLE : COARSE_PER_CYCLE * 3 // 2 + 4])
        noise = min(noise, self.steady)  # if it is larger, the change has already begun
        by_size = max(_LEAST_CHANGE * self.steady, _INCEPTION_SHARE * self.unrepeated.max())
        return self.unrepeated / max(_INCEPTION_OVER_NOISE * noise, by_size, 1e-9)

    def ending_level(self, inception: int, began: int, threshold_factor: float) -> Array:
        """Return a level that exceeds 1 where the state that starts at sample `began` ends.

        The threshold is relative to the size of the change that began the state.
        """
        size = self.change[began + COARSE_PER_CYCLE // 2 : began + COARSE_PER_CYCLE].max()
        if began > inception:
            # After a fault, the next thing to happen may be as small as one pole's load coming back.
            settled = self.amplitude[:, min(began + COARSE_PER_CYCLE + 2, len(self.change) - 1)]
            size = min(size, np.linalg.norm(settled - self.amplitude[:, inception - 1]))
        noise = middle_value(
            self.leftover[max(COARSE_PER_CYCLE * 3 // 4, inception - 2 * COARSE_PER_CYCLE) : inception]
        )
        by_size = max(_LEAST_CHANGE * self.steady, _ENDING_SHARE * self.largest * (began > inception))
        least = max(_ENDING_OVER_NOISE * noise, by_size, 1e-9)
        return self.leftover[began:] / max(
            _UNDONE_SHARE * size, least, min(threshold_factor * least, _CLEAR_SHARE * self.largest)
        )

    def drift_level(self, began: int) -> Array:
        """Return a level that exceeds 1 where an amplitude has drifted from its settled value without a step."""
        amplitude = self.amplitude[:, began + 3 * COARSE_PER_CYCLE // 2 :]
        most = max(_CREEP_OF_SWING * self.swing, _CREEP_OF_STEADY * self.steady, 1e-9)
        return np.abs(amplitude - amplitude[:, :1]).max(axis=0) / most


def _changes(values: Array, most: int) -> list[int]:
    """Return the samples at which the state changes, in one unbroken run. At most `most` are returned."""
    detectors = [_ChangeDetector(values[rows]) for rows in (VOLTAGES, CURRENTS) if values[rows].any()]
    if not detectors or values.shape[1] < 2 * COARSE_PER_CYCLE:
        return []
    inception = _onset(_highest(detector.inception_level() for detector in detectors), COARSE_PER_CYCLE)
    changes, settling = [] if inception is None else [inception], COARSE_PER_CYCLE * 9 // 8
    while changes and len(changes) < most and (began := changes[-1]) + settling < values.shape[1]:
        after_steady = len(changes) == 1 or began - changes[-2] > 2 * COARSE_PER_CYCLE
        if after_steady and (ended := pulse_end(values, began, COARSE_PER_CYCLE)):
            changes.append(ended)
            continue
        threshold_factor = 2 ** (len(changes) // _CHANGES_PER_DOUBLING)
        lasted = _onset(
            _highest(detector.ending_level(changes[0], began, threshold_factor) for detector in detectors), settling
        )
        drift = _highest(detector.drift_level(began) for detector in detectors)
        # The amplitude covers the preceding cycle, so it shows a step late. A detected step is the more accurate mark.
        if (drift > 1).any() and (crept := int(np.argmax(drift > 1)) + 3 * COARSE_PER_CYCLE // 2) < (lasted or np.inf):
            lasted = max(settling, crept - COARSE_PER_CYCLE // 2)
        if lasted is None:
            break
        changes.append(began + lasted)
    return changes


def find_changes(grid: Grid, most: int = _MOST_CHANGES) -> list[tuple[slice, list[int]]]:
    """Return each unbroken run of samples, with the samples in it at which the state changes."""
    return [
        (run, [run.start + change for change in _changes(grid.values[:, run], most)])
        for run in unbroken_runs(grid.recorded, COARSE_PER_CYCLE)[:_MOST_CHANGES]
    ]

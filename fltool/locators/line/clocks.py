"""Bring the recorders' phasors onto one time base, by the state before the fault."""

from dataclasses import replace

import numpy as np

from fltool.locators.line.errors import FREE_CLOCK_RAD, GOOD_CLOCK_RAD
from fltool.locators.line.readings import BEFORE, Readings
from fltool.phases.arrays import Array
from fltool.records.channels import VOLTAGES
from fltool.site import Recorder

# Engineering judgement, not fitted.
_LARGEST_CLOCK_ERROR_RAD = np.radians(2)  # beyond this, a recorder that is listed as synchronized is not
_AMPS_PER_VOLT = 0.01  # an error of one volt counts as much as one of this many amps: a line of about 100 ohm
# A numerical choice, not fitted.
_PASSES = 20


def with_clocks_aligned(readings: Readings, by_terminals: Array) -> tuple[Readings, list[Recorder]]:
    """Return the aligned readings, and the recorders that are wrongly listed as synchronized.

    `by_terminals` is the effect of each terminal's unknown current on the known readings.
    """
    is_known, before = readings.is_known[BEFORE], readings.values[BEFORE]
    weight = np.where(np.arange(before.shape[1]) < 3, _AMPS_PER_VOLT, 1) * is_known
    by_terminals = by_terminals[: is_known.sum()] * weight[is_known][:, None]
    each_alone = (np.eye(len(before))[:, :, None] * before * weight)[:, is_known].T
    left = each_alone - by_terminals @ np.linalg.lstsq(by_terminals, each_alone, rcond=1e-8)[0]
    # The mismatch is a quadratic form in the recorders' turns. They start with the voltages in phase.
    mismatch = left.conj().T @ left
    turns = np.exp(1j * np.angle(before[:, VOLTAGES].conj() @ before[0, VOLTAGES]))
    for _ in range(_PASSES if len(turns) > 2 else 1):
        for k in range(1, len(turns)):
            pull = mismatch[k, k] * turns[k] - mismatch[k] @ turns
            turns[k] = np.exp(1j * np.angle(pull)) if abs(pull) > 1e-6 * np.abs(each_alone).max() ** 2 else turns[k]
    is_listed = np.array([each.synchronized and readings.recorders[0].synchronized for each in readings.recorders])
    is_wrong = is_listed & (np.abs(np.angle(turns)) > _LARGEST_CLOCK_ERROR_RAD)
    turns = np.where(is_listed & ~is_wrong, 1, turns)[:, None]
    aligned = replace(readings, values=readings.values * turns, leaks=readings.leaks * turns)
    return aligned, [each for each, wrong in zip(readings.recorders, is_wrong, strict=True) if wrong]


def clock_errors_rad(recorders: list[Recorder], unsynchronized: list[Recorder]) -> Array:
    """Return the error that is left in each recorder's angles. The first recorder is the reference."""
    is_good = [each.synchronized and recorders[0].synchronized and each not in unsynchronized for each in recorders]
    return np.where(is_good, GOOD_CLOCK_RAD, FREE_CLOCK_RAD) * (np.arange(len(recorders)) > 0)

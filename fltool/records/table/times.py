"""The names and units of a table's time column, and the ways in which one number can give a date and a time."""

import re
from dataclasses import dataclass

import numpy as np

from fltool.files.dates import EPOCH_S, EXCEL_DAYS_TO_1970
from fltool.phases.arrays import Array
from fltool.records.periods import samples_per_cycle

LONGEST_STEP_S = 0.006  # a little over a quarter of a cycle at 50 Hz; a PMU's or a meter's log is slower
DAY_S = 86_400
SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
SECONDS |= {"milliseconds": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "microseconds": 1e-6, "ns": 1e-9}
SECONDS |= {"usec": 1e-6, "nsec": 1e-9, "nanoseconds": 1e-9}
SECONDS |= {"\u0441": 1.0, "\u043c\u0441": 1e-3, "\u043c\u043a\u0441": 1e-6}
TIME_NAME = re.compile(
    r"t|ts|x[-_ ]?axis|(?:date|rel\w*|elapsed|sample|unix|epoch|utc)?[-_ ]?time(?:[-_ ]?stamp)?(?:[-_ ]utc)?|epoch"
    r"|zeit|temp[os]|tiempo|время|时间"
)
# Units that say nothing of the scale, so that the size of the values must.
UNSCALED = ("", "utc", "unix", "epoch", "d", "day", "days")
_DAYS_TO_1970 = (EXCEL_DAYS_TO_1970, 719_529)  # Standard: the second is that of MATLAB's datenum
_POWER_HZ = (45.0, 65.0)


@dataclass(frozen=True)
class Count:
    """How a column of numbers counts time."""

    scale_s: float
    zero: int = 0  # the column's value at the start of 1970


def count_of(times: Array, waveforms: Array) -> Count:
    """Work out the unit of a time column that states none, from its first values. Seconds are the default.

    A count from 1970 shows its unit by its size. A spreadsheet's days show theirs by their size and their tiny steps. A
    time of day is a fraction of a day, which is recognised only if the `waveforms` are then at the power frequency.
    """
    if len(times) < 2:
        return Count(1.0)
    first, step = float(times[0]), float(times[-1] - times[0]) / (len(times) - 1)
    for scale_s in (1e-3, 1e-6, 1e-9):
        if EPOCH_S[0] < first * scale_s < EPOCH_S[1]:
            return Count(scale_s)
    if 0 < step * DAY_S <= LONGEST_STEP_S:
        for zero in _DAYS_TO_1970:
            if EPOCH_S[0] < (first - zero) * DAY_S < EPOCH_S[1]:
                return Count(DAY_S, zero)
        # Less than two cycles would look like a wave whose period is the length of the samples.
        period = samples_per_cycle(waveforms) if waveforms.size else np.nan
        if 0 <= first < 1 and 2 * period < len(times) and _POWER_HZ[0] < 1 / (period * step * DAY_S) < _POWER_HZ[1]:
            return Count(DAY_S)
    return Count(1.0)

"""A fault record, whatever file it came from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fltool.arrays import Array


@dataclass(frozen=True)
class Channel:
    """An analog channel. A stored sample times `gain`, plus `offset`, is a primary value in `unit`."""

    name: str
    phase: str
    circuit: str
    unit: str  # "V" or "A" for a voltage or current, else as the file gives it
    gain: float = 1.0
    offset: float = 0.0
    skew_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Record:
    path: Path
    station: str
    device: str
    start_ns: int  # since 1970, by the recorder's clock
    trigger_ns: int
    frequency_hz: float  # as the file states it, which can be wrong
    time_s: Array  # float64, from the start
    channels: tuple[Channel, ...]
    samples: Array  # (channels, samples) as stored, which keeps long records small; NaN where missing
    digital_names: tuple[str, ...] = ()
    digital: Array | None = None  # (digital channels, samples) of bool
    warnings: tuple[str, ...] = ()

    def values(self, channel: int) -> Array:
        """One channel in primary units, as float64."""
        values = np.multiply(self.samples[channel], self.channels[channel].gain, dtype=np.float64)
        values += self.channels[channel].offset
        return values

    @property
    def trigger_s(self) -> float:
        return (self.trigger_ns - self.start_ns) / 1e9

    @property
    def rate_hz(self) -> float:
        """The sample rate at the record's start."""
        steps_s = np.diff(self.time_s[:200])
        return float(1 / np.median(steps_s)) if len(steps_s) and np.median(steps_s) > 0 else 0.0


def timestamp(time_ns: int) -> str:
    """ISO 8601 to the millisecond."""
    return str(np.datetime64(time_ns // 1_000_000, "ms"))

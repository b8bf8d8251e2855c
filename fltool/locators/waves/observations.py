"""What one recorder observed of a travelling wave: an arrival, or no front at all."""

import math
from dataclasses import dataclass

from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, Waveforms
from fltool.signals.wavefronts.first_arrival import FAINT_SNR, Front
from fltool.site import Recorder


@dataclass(frozen=True, eq=False)
class Arrival:
    """A front in one recorder's record, and the time at which it arrived."""

    recorder: Recorder
    waveforms: Waveforms
    signals: Array  # the indices, among va to ic, of the voltages or the currents that were timed
    front: Front
    time_s: float  # on the time base that the event's records share

    @property
    def step_s(self) -> float:
        return 1 / self.waveforms.record.rate_hz

    @property
    def sigma_s(self) -> float:
        """The standard deviation of `time_s`, from the front's timing and the clock error that the record reports."""
        return math.hypot(self.front.sigma * self.step_s, self.clock_sigma_s)

    @property
    def clock_sigma_s(self) -> float:
        """The standard deviation of an error that is uniform within the bound that the record reports."""
        bound_s = self.waveforms.record.clock_error_s if self.recorder.synchronized else None
        return (bound_s or 0.0) / math.sqrt(3)

    @property
    def is_current(self) -> bool:
        return bool(self.signals[0] >= CURRENTS.start)

    @property
    def is_clear(self) -> bool:
        """Whether the front is so far above the noise that an earlier one is unlikely to have been missed."""
        return self.front.snr > FAINT_SNR


@dataclass(frozen=True, eq=False)
class Silence:
    """A synchronized record with no front in it."""

    recorder: Recorder
    start_s: float
    end_s: float

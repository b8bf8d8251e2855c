"""One record's disturbance, from its waveforms to its phasors."""

from dataclasses import dataclass

import numpy as np

from fltool.records.channels import VOLTAGES, Waveforms
from fltool.signals.phasors import Phasors, Window, measure_phasors, refine_frequency_hz, windows_s
from fltool.signals.timing import Timing, cycle_grid, find_timing


@dataclass(frozen=True, eq=False)
class Disturbance:
    """Times are on the record's own axis. A record in which nothing changes has a disturbance of no size."""

    frequency_hz: float
    timing: Timing
    windows: tuple[Window, Window]
    phasors: Phasors  # angles as at inception

    @property
    def cleared(self) -> bool:
        return self.timing.clearing_s is not None


def analyse(waveforms: Waveforms) -> Disturbance | None:
    """None where the record has no power-frequency waveform for about a cycle on each side of its first change."""
    grid = cycle_grid(waveforms)
    if grid is None:
        return None
    timing = find_timing(grid) or Timing(float(grid.time_s.mean()), None)
    windows = windows_s(timing, grid.frequency_hz, waveforms.record.time_s)
    if windows is None:
        return None
    return _measure(waveforms, timing, refine_frequency_hz(waveforms, windows[0], grid.frequency_hz))


def analyse_like(
    waveforms: Waveforms, own: Disturbance | None, lead: Disturbance, inception_s: float | None
) -> Disturbance | None:
    """Measure a record over the same stretch of the fault as the `lead` record, and at its frequency.

    `inception_s` is given where the clocks tell it. Otherwise the record's `own` analysis does, unless the fault was too
    faint there to be seen: then it is counted back from the loss of supply, or taken to be just before the trigger.
    """
    lasted_s = (lead.timing.clearing_s or lead.windows[1][1]) - lead.timing.inception_s
    seen = own is not None and np.nanmax(np.abs(own.phasors.change) / own.phasors.noise.clip(1e-12)) > 10
    if inception_s is None and own is not None and seen:
        if not _lost_supply(own):
            ends_s = [own.timing.inception_s + lasted_s, own.timing.clearing_s or np.inf]
            return _measure(waveforms, Timing(own.timing.inception_s, min(ends_s)), lead.frequency_hz)
        inception_s = own.timing.inception_s - lasted_s
    if inception_s is None:
        inception_s = waveforms.record.trigger_s - 0.25 / lead.frequency_hz
    return _measure(waveforms, Timing(inception_s, inception_s + lasted_s), lead.frequency_hz)


def _lost_supply(own: Disturbance) -> bool:
    before, during = (
        np.abs(np.nan_to_num(state[VOLTAGES])).max() for state in (own.phasors.before, own.phasors.during)
    )
    return not own.cleared and bool(during < 0.02 * before)


def _measure(waveforms: Waveforms, timing: Timing, frequency_hz: float) -> Disturbance | None:
    windows = windows_s(timing, frequency_hz, waveforms.record.time_s)
    phasors = measure_phasors(waveforms, windows, frequency_hz, timing.inception_s) if windows else None
    return Disturbance(frequency_hz, timing, windows, phasors) if windows and phasors else None

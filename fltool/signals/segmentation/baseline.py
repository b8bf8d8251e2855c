"""Work out each segment's `Shape`: how it compares with the last normal state, and how it ended."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fltool.phases.arrays import Array, largest, or_zero
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import healthy_like
from fltool.signals.classification.features import DEAD, OVER_NOISE, VANISHED_SHARE, Shape, loop_volts
from fltool.signals.classification.rules import DEEP_SAG
from fltool.signals.classification.signatures import MOST_CYCLES, Superimposed, is_level, noise_of
from fltool.signals.phasors.dft import cycle_phasors
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, Grid
from fltool.signals.segmentation.segments import FAR_CYCLES, TRANSITION_CYCLES, Segment, is_transition

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view.
_LEAKAGE = 0.003  # an idle CT may pick up this share of the record's largest current
_LEAST_RISE = 0.01  # a smaller rise in current, as a share of the load, is ignored
_WORSE = 1.5  # a later segment is worse if it carries this multiple of the current
_TAIL = 0.03  # a CT may still give this share of the fault current after clearing
_EXCERPT_CYCLES = 3  # a shorter record may be an excerpt of a longer one


@dataclass(frozen=True, eq=False)
class Normal:
    """The normal state with which later segments are compared."""

    phasors: Array
    end: int | None  # its last sample on the grid; None if the state is only assumed
    noise: Array
    idle_a: float  # a smaller current counts as zero

    @cached_property
    def load_a(self) -> float:
        return largest(self.phasors[CURRENTS])


class StateContext:
    """A record's segments that have phasors. The methods refer to a segment by its index `k`."""

    def __init__(self, grid: Grid, states: list[Segment], trigger_s: float, is_filtered: bool) -> None:
        self._shows_harmonics = not is_filtered
        self.grid, self.states, self.cycle_s = grid, states, 1 / grid.frequency_hz
        self.sizes = np.abs(or_zero(np.array([state.coarse_phasors for state in states])))
        self._leakage_a = _LEAKAGE * float(self.sizes[:, CURRENTS].max())
        # A record of a few cycles with no pre-trigger time was probably cut from a longer one to show an event.
        self._is_excerpt = max(grid.time_s[-1], trigger_s) < _EXCERPT_CYCLES * self.cycle_s

    def _samples(self, k: int) -> tuple[int, int]:
        state, first_s, step_s = self.states[k], float(self.grid.time_s[0]), self.cycle_s / COARSE_PER_CYCLE
        return round((state.start_s - first_s) / step_s), round((state.end_s - first_s) / step_s)

    def as_normal(self, k: int) -> Normal:
        """Return segment `k` as a normal state. Its last cycle is used, because angles drift over a long segment."""
        start, stop = self._samples(k)
        end = max(start + COARSE_PER_CYCLE, stop - COARSE_PER_CYCLE // 8)
        noise = noise_of(self.grid, start, end)
        idle_a = max(self._leakage_a, OVER_NOISE * float(noise[CURRENTS].max()))
        return Normal(cycle_phasors(self.grid, end - COARSE_PER_CYCLE, without_offset=False), end, noise, idle_a)

    def assumed_normal(self, shape: Shape) -> Normal:
        """Return an assumed normal state, for a record that starts within a fault of this shape."""
        coarse_phasors = self.states[0].coarse_phasors
        volts = healthy_like(coarse_phasors[VOLTAGES])
        level_v = shape.normal_v or largest(loop_volts(coarse_phasors)[3:]) or largest(volts)
        phasors = np.concatenate([volts * level_v / (largest(volts) or 1), np.full(3, shape.load_a)])
        return Normal(np.where(self.grid.present, phasors, np.nan), None, shape.noise, self._leakage_a)

    def is_near(self, k: int, normal: Normal) -> bool:
        """Return whether segment `k` follows the normal state closely enough for their angles to be compared."""
        return normal.end is not None and self._samples(k)[0] - normal.end < FAR_CYCLES * COARSE_PER_CYCLE

    def starts_dead(self) -> bool:
        return bool(self.sizes[0, VOLTAGES].max() < DEAD * self.sizes[:, VOLTAGES].max())

    def first_shape(self, own: Normal) -> Shape:
        """Return the shape of the first segment. Nothing precedes it, so it is compared with the end of the record."""
        final, has_volts = self.sizes[-1], self.grid.present[VOLTAGES]
        if not has_volts.any():
            shape = self._with_ending(Shape(own.noise), 0, self._first_ended_by(own.idle_a))
            return replace(shape, lasted_s=0.0) if self._is_excerpt else shape
        normal_v, load_a = float(final[VOLTAGES][has_volts].min()), float(final[CURRENTS].max())
        is_loaded = normal_v > 0 and load_a > OVER_NOISE * own.idle_a
        return self._with_ending(Shape(own.noise, normal_v, load_a * is_loaded), 0, self._first_ended_by(own.idle_a))

    def _first_ended_by(self, idle_a: float) -> int | None:
        """Return the segment in which the first one's current fell or its voltage recovered.

        Return None if that never happens, or if something worse happens first.
        """
        amps, volts = self.sizes[:, CURRENTS].max(axis=1), self.sizes[:, VOLTAGES]
        # Transitions are ignored, because the voltage can have any value while the poles open.
        is_settled = ~np.array([is_transition(state, self.grid.frequency_hz) for state in self.states])
        sags = is_settled & (volts < (1 - DEEP_SAG) * volts[0]).any(axis=1)
        lowest_v = np.where(self.grid.present[VOLTAGES], volts, np.inf).min(axis=1)
        recovers = lowest_v > (1 + DEEP_SAG) * lowest_v[0]
        is_over = amps < amps[0] / 2 if amps[0] > idle_a else recovers
        first = int(np.argmax(is_over | sags | (amps > _WORSE * amps[0] + idle_a)))
        return first if is_over[first] else None

    def shape(self, k: int, normal: Normal, near: bool) -> Shape:
        """Return the shape of segment `k`, relative to the normal state."""
        start, stop = self._samples(k)
        normal_v, ended_by = largest(normal.phasors[VOLTAGES]), self._ended_by(k, normal)
        is_short = is_transition(self.states[k], self.grid.frequency_hz)
        superimposed = Superimposed(self.grid, start, normal.end if near else None)
        goes_dead = is_short and bool(
            (self.sizes[k + 1 : k + 2, VOLTAGES].max(axis=1) < VANISHED_SHARE * normal_v).any()
        )
        load_a = normal.load_a * (normal.load_a > normal.idle_a)
        shape = Shape(normal.noise, normal_v, load_a, is_square=False, is_fading=goes_dead or superimposed.is_fading())
        shape = self._with_ending(shape, k, ended_by)
        if not self.sizes[k, CURRENTS].any():
            return shape
        tail_s = np.inf if ended_by is None else self.states[ended_by].start_s - self.states[k].end_s
        goes_on = (shape.lasted_s or np.inf) > MOST_CYCLES * self.cycle_s
        return replace(
            shape,
            is_square=tail_s < TRANSITION_CYCLES * self.cycle_s and is_level(self.grid, start, stop, normal.phasors),
            is_rotating=is_short and superimposed.is_rotating(),
            is_ringing=self._shows_harmonics and is_short and superimposed.is_ringing(),
            rings_down=self._shows_harmonics and superimposed.rings_down(normal_v),
            is_inrush=self._shows_harmonics and superimposed.is_inrush(normal.noise, normal_v),
            is_arcing=self._shows_harmonics and near and goes_on and superimposed.is_arcing(normal.noise),
        )

    def _ended_by(self, k: int, normal: Normal) -> int | None:
        """Return the first later segment in which the change has gone, or None.

        A current that leaves much new load behind has not gone: it was a load transfer.
        """
        steps = self.sizes[k:] - np.abs(or_zero(normal.phasors))
        rise_a = steps[0, CURRENTS].max()
        if rise_a > max(_LEAST_RISE * normal.load_a, OVER_NOISE * normal.noise[CURRENTS].max()):
            left_a = steps[1:, CURRENTS][:, steps[0, CURRENTS].argmax()]
            is_over = left_a < max(_TAIL * rise_a, min(rise_a, normal.load_a) / 2)
        else:
            is_over = steps[1:, VOLTAGES] @ steps[0, VOLTAGES] < np.sum(steps[0, VOLTAGES] ** 2) / 2
        return k + 1 + int(is_over.argmax()) if is_over.any() else None

    def _with_ending(self, shape: Shape, k: int, ended_by: int | None) -> Shape:
        if ended_by is None:
            return replace(shape, lasted_s=None)
        # A fault discharges the line at once. The voltages may fade slowly only if there was none.
        lowest_v = self.sizes[ended_by : ended_by + 2, VOLTAGES].max(axis=1).min()
        left_dead = bool(lowest_v < DEAD * self.sizes[k, VOLTAGES].max())
        return replace(shape, lasted_s=self.states[ended_by].start_s - self.states[k].start_s, left_dead=left_dead)

"""Label a record's segments in order, as a fault, as a state with poles open, or as a normal state."""

from dataclasses import replace

import numpy as np

from fltool.phases.arrays import Array, largest, or_zero, phase_letters
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import GROUND_FAULT_NEUTRAL_SHIFT, DisturbanceKind, fault_type
from fltool.signals.classification.features import Features, Shape, loop_volts
from fltool.signals.classification.rules import DEEP_SAG, UNBALANCED, classify
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.sampling.coarse import Grid
from fltool.signals.segmentation.baseline import StateContext
from fltool.signals.segmentation.poles import open_from_the_start, open_poles
from fltool.signals.segmentation.segments import (
    FAR_CYCLES,
    SHORTEST_CYCLES,
    Segment,
    State,
    cut,
    is_precursor,
    merged,
    rise_a,
)

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view.
_MINOR = 0.15  # a change below this share of the record's largest is not a stage of its fault
_SLIGHT_A = 0.1  # a current step below this share of the load is negligible
_SLIGHT_V = 0.01  # so is a voltage step below this share of the voltage
_SWELL = 0.05  # a meter's voltage has swelled once it rises by this share
_SETTLED_CYCLES = 3  # a state that is not a fault and lasts this long becomes the new normal state
_SWAMPS_LOAD = 3  # above this multiple of the load, the load no longer affects the fault type
_DFT_ERROR = 0.02  # the relative error assumed for a one-cycle phasor
_NO_PREFAULT, _ALL_CLOSED = np.full(6, np.nan, complex), np.zeros(3, bool)


def split(
    grid: Grid, trigger_s: float, *, is_filtered: bool = False, prefault_until_s: float = -np.inf
) -> list[Segment]:
    """Divide the whole record into labelled segments, in order of time.

    The segments that begin before `prefault_until_s` count as normal. A ground fault that stands from the first sample
    is the pre-fault state of a short circuit that follows it.
    """
    states = cut(grid)
    measured = [state for state in states if np.isfinite(state.coarse_phasors).any()]
    if not measured:
        return states
    labeller = _Labeller(StateContext(grid, measured, trigger_s, is_filtered), prefault_until_s)
    read = dict(
        zip(measured, _with_sizes([labeller.read(k) for k in range(len(measured))], labeller.rises_a), strict=True)
    )
    return merged([read.get(state, state) for state in states], 1 / grid.frequency_hz, is_filtered=is_filtered)


class _Labeller:
    """Labels segments one after another, comparing each with the last normal state."""

    def __init__(self, context: StateContext, prefault_until_s: float) -> None:
        self.prefault_until_s = prefault_until_s
        self.context, self.normal, self.last = context, context.as_normal(0), context.states[0]
        self.shot, self.was_open, self.had_fault, self.most_sag = 0, False, False, 0.0
        self.rises_a: list[float] = []  # each segment's rise in current, or 0 if that is less than the load

    def read(self, k: int) -> Segment:
        """Label segment `k`. The segments must be read in order."""
        if self.context.states[k].start_s < self.prefault_until_s:
            self.last, self.normal = self.context.states[k], self.context.as_normal(k)
        else:
            self.last = self._first() if k == 0 else self._later(k)
        self.had_fault |= self.last.state == State.FAULT
        rise = rise_a(self.last.coarse_phasors, self.normal.phasors)
        self.rises_a.append(rise if rise > max(self.normal.load_a, 2 * self.normal.idle_a) else 0.0)
        return self.last

    def _first(self) -> Segment:
        first, shape = self.last, self.context.first_shape(self.normal)
        if (opened := open_from_the_start(first.coarse_phasors)).any() and len(self.context.states) > 1:
            self.normal = self.context.assumed_normal(Shape(shape.noise, load_a=first.current_a or 0.0))
            return self._as_open(replace(first, shape=Shape(shape.noise, lasted_s=None)), opened)
        disturbance_kind = classify(Features(Phasors(_NO_PREFAULT, first.coarse_phasors, shape.noise), shape))
        if disturbance_kind not in (DisturbanceKind.FAULT, DisturbanceKind.BEHIND) or self.context.starts_dead():
            return replace(first, shape=Shape(shape.noise, lasted_s=None))
        self.normal = self.context.assumed_normal(shape)
        return self._as_fault(
            replace(first, disturbance_kind=disturbance_kind, shape=shape, has_prefault=False), _ALL_CLOSED
        )

    def _later(self, k: int) -> Segment:
        state, normal = self.context.states[k], self.normal
        near = not self.was_open and self.context.is_near(k, normal)
        shape = self.context.shape(k, normal, near)
        features = Features(
            Phasors(normal.phasors if near else _NO_PREFAULT, state.coarse_phasors, normal.noise), shape
        )
        state = replace(
            state,
            disturbance_kind=self._classify(k, features),
            shape=shape,
            has_prefault=features.has_prefault,
            normal_phasors=normal.phasors if near else None,
        )
        opened = open_poles(state.coarse_phasors, normal, self.last, is_fading=shape.is_fading)
        if features.neutral_shift > GROUND_FAULT_NEUTRAL_SHIFT:
            return self._as_fault(state, opened)
        rise, least_rise_a = rise_a(state.coarse_phasors, normal.phasors), self._least_rise_a()
        if opened.any() and rise <= max(normal.load_a, least_rise_a):
            return self._as_open(state, opened)
        # A remote fault is small beside a later one close by, but is still a fault of its own.
        is_separate = rise > normal.load_a > normal.idle_a and self.last.state == State.NORMAL and shape.is_square
        is_major = (
            is_separate
            or rise > least_rise_a
            or _sag(state.coarse_phasors, normal.phasors, opened) > max(DEEP_SAG, _MINOR * self.most_sag)
        )
        goes_on = not near and self.last.state == State.FAULT and state.disturbance_kind != DisturbanceKind.INRUSH
        if is_major and (state.disturbance_kind in (DisturbanceKind.FAULT, DisturbanceKind.BEHIND) or goes_on):
            return self._as_fault(state, opened)
        if self._is_new_normal(state, features, near, opened):
            self.normal, self.was_open = self.context.as_normal(k), False
        return state

    def _classify(self, k: int, features: Features) -> DisturbanceKind:
        """Classify segment `k`.

        Inrush, arcing, ringing and motor run-down take several cycles to recognise. A segment that follows one of them is
        therefore given the same kind, unless something worse happens in it.
        """
        last = self.last
        is_prolonged = (
            last.disturbance_kind in (DisturbanceKind.INRUSH, DisturbanceKind.ARCING)
            or (last.disturbance_kind == DisturbanceKind.INTERRUPTION and last.shape.is_fading)
            or (last.disturbance_kind == DisturbanceKind.CAPACITOR and last.duration_s < 2 * self.context.cycle_s)
        )
        if last.state != State.NORMAL or not is_prolonged:
            return classify(features)
        then, now = self.context.sizes[k - 1 : k + 1]
        grows = now[CURRENTS].max() > (1 + _SLIGHT_A) * then[CURRENTS].max() + self.normal.idle_a
        sags = (now[VOLTAGES] < (1 - DEEP_SAG) * then[VOLTAGES]).any() and features.unbalance > UNBALANCED
        return (
            classify(features)
            if grows or sags or features.neutral_shift > GROUND_FAULT_NEUTRAL_SHIFT
            else last.disturbance_kind
        )

    def _least_rise_a(self) -> float:
        """Return the smallest rise in current that counts as a stage of the record's main event."""
        normal = self.normal
        most_a = (self.context.sizes - np.abs(or_zero(normal.phasors)))[:, CURRENTS].max()
        return float(max(_MINOR * most_a, _SLIGHT_A * normal.load_a, 2 * normal.idle_a))

    def _as_open(self, state: Segment, opened: Array) -> Segment:
        self.was_open, present = True, self.context.grid.present
        is_all_poles = opened.sum() >= (present[CURRENTS].sum() or present[VOLTAGES].sum())
        kind = State.OPEN if is_all_poles else State.POLE_OPEN
        # A pole that opens with no fault to trip it is an open phase.
        is_broken = state.disturbance_kind == DisturbanceKind.OPEN_PHASE and not self.had_fault and not is_all_poles
        disturbance_kind = state.disturbance_kind if is_broken else DisturbanceKind.INTERRUPTION
        return replace(state, state=kind, open_phases=phase_letters(opened), disturbance_kind=disturbance_kind)

    def _as_fault(self, state: Segment, opened: Array) -> Segment:
        last = self.last
        # Fault current can cancel a healthy phase's load. So a pole counts as open only if it was open or faulted
        # before.
        poles = "".join(pole for pole in phase_letters(opened) if pole in last.open_phases + (last.fault_type or ""))
        self.shot += self.had_fault and self.was_open and last.state != State.FAULT and not poles
        sag, kind = _sag(state.coarse_phasors, self.normal.phasors, opened), self._type(state)
        self.most_sag = max(self.most_sag, sag)
        return replace(state, state=State.FAULT, fault_type=kind, open_phases=poles, shot=self.shot, size=sag)

    def _type(self, state: Segment) -> str | None:
        """Return the fault type. Without recent pre-fault phasors, the normal ones are rotated to the present voltage."""
        now, before = state.coarse_phasors, self.normal.phasors
        if not state.has_prefault:
            load_matters = self.normal.end is not None and rise_a(now, before) < _SWAMPS_LOAD * self.normal.load_a
            turn = np.exp(1j * np.angle(np.vdot(before[VOLTAGES], now[VOLTAGES])))
            before = before * turn if load_matters else _NO_PREFAULT
        return fault_type(Phasors(before, now, _DFT_ERROR * np.abs(now)))

    def _is_new_normal(self, state: Segment, features: Features, near: bool, opened: Array) -> bool:
        """Return whether later segments should be compared with this one."""
        cycles, normal = state.duration_s / self.context.cycle_s, self.normal.phasors
        if (
            state.disturbance_kind == DisturbanceKind.ARCING
            or cycles < SHORTEST_CYCLES
            or is_precursor(state.coarse_phasors, normal, near)
        ):
            return False
        if cycles <= _SETTLED_CYCLES:  # a fluctuating load never settles for that long
            is_slight = features.current_step < _SLIGHT_A and features.voltage_step < _SLIGHT_V
            return near and is_slight and state.disturbance_kind != DisturbanceKind.FAULT
        # A meter on a healthy phase sees a fault as a swell. If that became normal, clearing would look like a sag.
        is_meter = not (self.was_open or self.context.grid.present[CURRENTS].any())
        return cycles > FAR_CYCLES or not (is_meter and _sag(normal, state.coarse_phasors, opened) > _SWELL)


def _with_sizes(states: list[Segment], rises_a: list[float]) -> list[Segment]:
    """Set each fault's size from its rise in current. If none drew more than the load, the sags remain as the sizes."""
    most_a = max((rise for state, rise in zip(states, rises_a, strict=True) if state.state == State.FAULT), default=0)
    return [
        replace(state, size=rise / most_a) if most_a and state.state == State.FAULT else state
        for state, rise in zip(states, rises_a, strict=True)
    ]


def _sag(now: Array, normal: Array, opened: Array) -> float:
    """Return the deepest fall in voltage among the loops whose poles are closed, as a share of the normal voltage."""
    closed = np.concatenate([~opened, ~(opened | opened[[1, 2, 0]])])
    fall_v = or_zero(loop_volts(normal) - loop_volts(now))[closed].max(initial=0)
    return float(fall_v) / max(largest(normal[VOLTAGES]), 1e-9)

"""Simulate one fault at given values of its uncertain inputs, as the site's recorders would see it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from fltool.measure.event import Event
from fltool.network.shortcircuit import Fault
from fltool.observe.observation import Observation
from fltool.phases.arrays import Array
from fltool.pipeline import measured_event
from fltool.records.record import Record
from fltool.settings import Settings
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Site
from fltool.studies.selection.point_estimate import NORMAL, Shape
from fltool.studies.simulation.equipment import Equipment
from fltool.studies.simulation.model_errors import LINE_ERRORS_AS_DRAWN, Deviations
from fltool.studies.simulation.records import SAMPLES_PER_CYCLE, Conditions, wave_records
from fltool.studies.simulation.scenarios import with_resistance
from fltool.studies.simulation.steady_state import Solution, solve_fault

RESISTANCE = "fault resistance"
PHASOR_INPUTS = (
    "voltage transformers",
    "current transformers",
    "noise and resolution",
    *(error.cause for error in LINE_ERRORS_AS_DRAWN),
    "total load",
    "single loads",
    RESISTANCE,
)
WAVE_INPUTS = ("wave speeds", "clocks", RESISTANCE)
LEAST_SAMPLES_PER_CYCLE = 8

# The resistance has a triangular distribution, which falls from 0 ohm to the maximum. These are its moments.
_TRIANGLE, _TRIANGLE_MEAN, _TRIANGLE_DEVIATION = Shape(0.4 * np.sqrt(2), 2.4), 1 / 3, 1 / np.sqrt(18)
# A converter's span, from its lowest to its highest value, over the largest RMS value that it is given.
_SPAN = 2 * 2 * np.sqrt(2)
_WINDOW_CYCLES = 2
_FILTER_ORDER = 2


def shapes(inputs: tuple[str, ...]) -> list[Shape]:
    return [_TRIANGLE if name == RESISTANCE else NORMAL for name in inputs]


def gives_phasors(site: Site, device: Equipment) -> bool:
    return device.rate_hz is None or device.rate_hz >= LEAST_SAMPLES_PER_CYCLE * site.feeder.frequency_hz


def low_passed(record: Record, device: Equipment) -> Record:
    """Apply a Butterworth anti-alias filter, which smooths and delays a wavefront (Lotfifard 2011, section 4.2.2)."""
    if device.cutoff_hz is None or device.cutoff_hz >= record.rate_hz / 2:
        return record
    from scipy.signal import butter, lfilter

    # Each channel is filtered about its first sample, so that the filter starts at rest.
    start = record.samples[:, :1].astype(float)
    filtered = lfilter(*butter(_FILTER_ORDER, device.cutoff_hz, fs=record.rate_hz), record.samples - start)
    return replace(record, samples=np.round(start + filtered))


@dataclass(frozen=True, eq=False)
class Trial:
    """One fault location and type, with uncertain inputs.

    An input with many members, such as the loads, moves them all at once. `signs` gives the direction for each member.
    """

    site: Site
    sourced: Site  # the same, with sources where the model has none
    equipment: Mapping[str, Equipment]
    settings: Settings
    place: Fault
    most_ohm: float
    signs: Deviations

    def phasor_event(self, scores: Array) -> Event | None:
        """Return the event at these PHASOR_INPUTS, in standard deviations, or None if no recorder is triggered."""
        fault, deviations = self._truth(PHASOR_INPUTS, scores)
        solution = solve_fault(self.sourced, fault, deviations, self.settings)
        seen = [
            self._observation(number, solution, deviations["noise and resolution"][number])
            for number in np.flatnonzero(self._triggered(solution)).tolist()
        ]
        return measured_event(self.site, seen) if seen else None

    def wave_event(self, scores: Array) -> Event | None:
        """Return the event at these WAVE_INPUTS.

        The noise is the same at every point, so that it hides no input's effect.
        """
        fault, deviations = self._truth(WAVE_INPUTS, scores)
        writes = np.array([device.sees_fronts for device in self._devices])
        if any(device.has_trigger_level for device in self._devices):
            writes &= self._triggered(solve_fault(self.sourced, fault, None, self.settings))
        if not writes.any():
            return None
        recording = replace(self.sourced, recorders=tuple(compress(self.site.recorders, writes)))
        deviations["clocks"] = deviations["clocks"][writes]
        rng = np.random.default_rng(fault.line)
        records = wave_records(recording, self.equipment, fault, Conditions(waves=True), deviations, rng)
        return measured_event(self.site, list(map(low_passed, records, compress(self._devices, writes))))

    @property
    def _devices(self) -> list[Equipment]:
        return [self.equipment[recorder.name] for recorder in self.site.recorders]

    def _triggered(self, solution: Solution) -> Array:
        return np.array(list(map(Equipment.is_triggered, self._devices, solution.before, solution.during)))

    def _observation(self, number: int, solution: Solution, noise_scores: Array) -> Observation:
        recorder, device = self.site.recorders[number], self._devices[number]
        states = np.array([solution.before[number], solution.during[number]])
        noise = self._rounding(device, states)
        spread = np.hypot(noise, np.outer([0, self.settings.phasor_error], np.abs(states[1] - states[0])))
        states += spread * (noise_scores @ np.array([1, 1j]))
        if not recorder.synchronized:
            states *= np.exp(1j * number)
        if magnitudes_only := device.quantities == "rms" or not gives_phasors(self.site, device):
            states = np.abs(states).astype(complex)
        phasors = Phasors(states[0], states[1], noise, magnitudes_only=magnitudes_only)
        return Observation(recorder, phasors=phasors.without(device.lacks))

    def _truth(self, inputs: tuple[str, ...], scores: Array) -> tuple[Fault, dict[str, Array]]:
        score = dict(zip(inputs, scores, strict=True))
        ohm = self.most_ohm * (_TRIANGLE_MEAN + _TRIANGLE_DEVIATION * score.pop(RESISTANCE))
        fault = with_resistance(self.place.line, self.place.fraction, self.place.fault_type, ohm)
        return fault, {name: value * self.signs[name] for name, value in score.items()}

    def _rounding(self, device: Equipment, states: Array) -> Array:
        """The error that rounding to the converter's step leaves in each part of a phasor."""
        largest = np.repeat(np.abs(np.nan_to_num(states)).reshape(2, 2, 3).max(axis=(0, 2)), 3)
        per_cycle = device.rate_hz / self.site.feeder.frequency_hz if device.rate_hz else SAMPLES_PER_CYCLE
        return _SPAN * largest / 2**device.bits / np.sqrt(12 * max(1, _WINDOW_CYCLES * per_cycle))

"""All that may be wrong, as its effect on the probes in one state: before a fault, or during it.

A real row holds each probe's real and imaginary part side by side.
"""

from dataclasses import dataclass

import numpy as np

from fltool.locators.lasting import Lasting
from fltool.locators.prefault import Prefault
from fltool.locators.wls.of_devices import device_errors, doubled
from fltool.locators.wls.of_fault import of_arc_reactance, of_arcs
from fltool.locators.wls.of_lines import lines_that_bear, lines_to_the_fault, of_lines
from fltool.locators.wls.of_loads import LoadErrors
from fltool.locators.wls.of_recorders import of_recorders, of_unseen_neutral
from fltool.locators.wls.probes import Probes
from fltool.locators.wls.state import State, any_angle
from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import CURRENTS
from fltool.settings import Settings
from fltool.signals.arc import Arc

_UNKNOWN_ANGLE_RAD = 0.3
_NOISE_FLOOR = 1e-4  # of a phasor: what no fit of a waveform reveals


@dataclass(frozen=True, eq=False)
class Effects:
    """The rows of the fields up to `capacitors` stand for the same causes in both states."""

    lasting: Array  # as `Lasting.effects` gives them
    each_load: Array  # errors in the loads' sizes, at their usual size
    usual: Array  # other errors that both states share, at theirs
    clocks: Array
    hidden: Array  # this and the next two as in `LoadEffects`
    lumped: Array
    lumped_held: Array
    capacitors: Array
    own_usual: Array  # errors of this state alone, at their usual size
    own_noise: Array
    loads_answer: Array  # complex: to the sag
    readings: Array  # (recorders, 6, probes), complex: of a volt or amp in each reading


class Causes:
    """The errors of one event."""

    def __init__(
        self, prefault: Prefault, probes: Probes, lasting: Lasting, settings: Settings, arc: Arc | None
    ) -> None:
        self.prefault, self.probes, self.lasting, self.settings, self.arc = prefault, probes, lasting, settings, arc
        self.capacitors = np.flatnonzero(prefault.feeder.devices.of_class("capacitor"))
        self._probed_lines = lines_that_bear(prefault.feeder, probes)
        self._devices = device_errors(prefault.feeder, settings)
        self._capacitors = doubled(prefault.feeder, self.capacitors)
        self._loads = LoadErrors(prefault, settings)
        # (recorders, 6): the size of each reading before the fault, of its change, and of its noise.
        columns = [
            (each.before, or_zero(each.during) - or_zero(each.before), each.noise) for _, each in prefault.measured
        ]
        self.size, self.change, noise = np.abs(or_zero(np.array(columns))).swapaxes(0, 1)
        self._noise = np.hypot(noise, _NOISE_FLOOR * self.size + 1e-3)
        # A sound phase's current picks up a little of the faulted one's, in the CTs' leads and the recorder.
        self.change[:, CURRENTS] = self.change[:, CURRENTS].max(axis=1, keepdims=True)

    def effects(self, now: State, during: bool) -> Effects:
        prefault, probes, settings, feeder = self.prefault, self.probes, self.settings, self.prefault.feeder
        lines = self._probed_lines | lines_to_the_fault(feeder, now)
        per_part, per_length = of_lines(feeder, probes, now, self.lasting, lines)
        per_part /= self.lasting.growth[..., None]
        lengths, is_shared = settings.length_error * per_length, self._probed_lines[lines]
        loads = self._loads.effects(now)
        transducers, clocks, readings = of_recorders(prefault, probes, now, during)
        of_change = settings.phasor_error * in_readings(self.change * during, readings)
        own_noise = real(
            in_readings(self._noise, readings),
            loads.frozen,
            np.diag(_UNKNOWN_ANGLE_RAD * 1j * now.measured)[probes.magnitude_only],
            of_arc_reactance(now, self.arc),
            of_unseen_neutral(prefault, now, during),
        )
        recorders = (recorder for recorder, _ in prefault.measured)
        return Effects(
            lasting=self.lasting.effects(per_part.view(float), zip(recorders, transducers.view(float), strict=True)),
            each_load=loads.each.view(float),
            usual=real(lengths[is_shared], self._devices.effects(now), loads.totals),
            clocks=real(clocks),
            hidden=real(loads.hidden),
            lumped=real(loads.lumped),
            lumped_held=real(loads.lumped_held),
            capacitors=real(self._capacitors.effects(now)),
            own_usual=real(lengths[~is_shared], loads.response, of_change, of_arcs(now)),
            own_noise=own_noise,
            loads_answer=loads.answer,
            readings=readings,
        )


def in_readings(sizes: Array, readings: Array) -> Array:
    """Complex rows for an error of any angle, and of these sizes, in each reading that is used."""
    used = readings.any(axis=-1)
    return any_angle(sizes[used][:, None] * readings[used])


def real(*rows: Array) -> Array:
    return np.concatenate(rows, dtype=complex).view(float)

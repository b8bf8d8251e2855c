"""Find dead channels, reversed instrument transformers and swapped phases from the pre-fault state."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from fltool.diagnose.recorder_row import corrected_row
from fltool.network.model import Feeder
from fltool.notes import Note
from fltool.observe.observation import Observation
from fltool.phases.arrays import BALANCED, Array, largest, phase_letters
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import neutral_shift
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Recorder, Site
from fltool.site.modelled_load import modelled_currents_a

# Every way to wire three phases, as an order of the channels and a sign for each. The correct wiring is first.
_ORDERS, _SIGNS = map(np.array, zip(*product(permutations(range(3)), product((1, -1), repeat=3)), strict=True))
_MISTAKES = (np.arange(3) != _ORDERS).sum(axis=1) + (_SIGNS < 0).sum(axis=1)
_ALL_REVERSED = 7  # the last of the wirings that keep the order
# Engineering judgement, not fitted. Misfits are in standard deviations.
_SUSPECT_MISFIT = 3  # the wiring is suspect from this misfit on
_BETTER_WIRING = 2.5  # and is reported if another wiring fits this many times better
_MISTAKE_MISFIT = 0.3  # the penalty for each mistake, so that the simplest explanation is chosen
_LOAD_SCALES = np.geomspace(0.05, 2, 30)  # the multiples of the model's load that are tried
_GENERATION_SCALES = np.linspace(0, 1.2, 7)  # the same for its generation
_SECONDARY_LOAD_A = 6.0  # the most that a 5 A CT is assumed to give under load
_SECONDARY_FAULT_A = 150.0  # the same during a fault
_POSSIBLE_PU = (0.05, 2)  # the range of the highest voltage during a fault
USUAL_PU = (0.75, 1.25)  # the range of the pre-fault voltage
_DEAD_PHASE = 0.2  # a phase is dead below this share of the highest voltage
_NO_VOLTAGE = 10  # a voltage below this multiple of its noise counts as zero
_NO_CURRENT = 5  # the same for a current
_CLEAR_LOAD = 30  # the load's angles are checked only above this multiple of the noise
_CT_LEAKAGE = 0.003  # a dead channel may pick up this share of the largest current
_LOADED_PHASE = 0.1  # a phase should carry current if its modelled load exceeds this share of the largest
_LOADED_LINE = 0.02  # a pre-fault current below this share of the fault current may be unbalanced charging current
_VOLTAGE_UNBALANCE = 0.1  # the standard deviation of the voltages from a balanced set
_CURRENT_UNBALANCE = 0.25  # the same for the currents
_PHASE_LOAD_ERROR = 0.2  # the standard deviation of a phase's load from the model's


class _Problem(NamedTuple):
    """What is wrong with a recorder's voltages or currents, and the wirings that would each correct it, if any would."""

    what: Note
    wirings: tuple[int, ...] = ()


def wiring_faults(
    site: Site, observation: Observation, phasors: Phasors, *, checks_ratio: bool = True
) -> Iterator[tuple[slice, Note]]:
    """Yield the signals to exclude, with the reason.

    The currents are checked against the voltages, so bad voltages exclude the currents too.
    """
    recorder, phasors = observation.recorder, _without_displacement(phasors)
    base_v = site.feeder.buses.base_v[recorder.bus] if checks_ratio else 0.0
    if (lost := _lost_potential(phasors)).any():
        yield VOLTAGES, Note("potential_lost", recorder.name, excludes_signals=True, phases=phase_letters(lost))
    elif problem := _voltage_problem(phasors, base_v):
        # Of several swaps that balance the voltages, the right one also suits the currents.
        fitting = tuple(
            each for each in problem.wirings if not _current_problem(site.feeder, recorder, _rewired(phasors, each))
        )
        cure = _cure(site, observation, VOLTAGES, fitting or problem.wirings)
        yield slice(0, 6), Note("voltages_miswired", recorder.name, excludes_signals=True, what=problem.what, cure=cure)
    elif problem := _current_problem(site.feeder, recorder, phasors):
        cure = _cure(site, observation, CURRENTS, problem.wirings)
        yield CURRENTS, Note("currents_miswired", recorder.name, excludes_signals=True, what=problem.what, cure=cure)


def _without_displacement(phasors: Phasors) -> Phasors:
    """Remove the neutral voltage of a standing ground fault, which would pass for a dead VT.

    A dead VT also unbalances the voltages between phases, and a ground fault does not.
    """
    if phasors.magnitudes_only or not neutral_shift(phasors.before):
        return phasors
    return replace(phasors, before=phasors.before - np.repeat([phasors.before[VOLTAGES].mean(), 0], 3))


def _rewired(phasors: Phasors, wiring: int) -> Phasors:
    """Return the phasors with the voltages wired in another way."""
    return phasors.reordered(np.r_[_ORDERS[wiring], 3:6]).scaled(np.r_[_SIGNS[wiring], 1, 1, 1])


def _cure(site: Site, observation: Observation, rows: slice, wirings: tuple[int, ...]) -> Note:
    if not wirings:
        return Note("or_pick_channels", first="va" if rows == VOLTAGES else "ia")
    order, signs = _ORDERS[wirings[0]], _SIGNS[wirings[0]]
    row = corrected_row(site, observation, rows, signs[:, None] * np.eye(3)[order])
    if len(wirings) == 1:
        return Note("if_confirmed", row=row)
    return Note("if_these_are_swapped", phases=phase_letters(order != np.arange(3)), row=row)


def secondary_currents(site: Site, observation: Observation, phasors: Phasors) -> Iterator[tuple[slice, Note]]:
    """Yield the currents, with the reason, if they are secondary amps with no CT ratio.

    Some files mark primary values as secondary with a ratio of 1. So the mark counts only if the currents are small.
    """
    waveforms = observation.waveforms
    if waveforms is None or not waveforms.present[CURRENTS].any():
        return
    channels = [waveforms.record.channels[k] for k in np.flatnonzero(waveforms.weights[CURRENTS].any(axis=0))]
    is_small = (
        largest(phasors.before[CURRENTS]) < _SECONDARY_LOAD_A and largest(phasors.during[CURRENTS]) < _SECONDARY_FAULT_A
    )
    is_scaled = (np.abs(waveforms.weights[CURRENTS]) > 1).any()
    if is_small and not is_scaled and all(channel.lacks_ratio for channel in channels):
        row = corrected_row(site, observation, CURRENTS, np.eye(3), "RATIO")
        yield CURRENTS, Note("currents_in_secondary_amps", observation.recorder.name, excludes_signals=True, row=row)


def _miswiring(misfit_of: Callable[[slice], Array], kind: str) -> _Problem | None:
    """Describe the simplest wiring mistake that explains the data, or return None if the wiring seems correct.

    `misfit_of` gives the misfits of a slice of the possible wirings, in standard deviations.
    """
    if misfit_of(slice(1))[0] < _SUSPECT_MISFIT:
        return None
    misfit = misfit_of(slice(None))
    if misfit[0] < _BETTER_WIRING * misfit.min():
        return None
    cost = misfit + _MISTAKE_MISFIT * _MISTAKES
    best = int(cost.argmin())
    if (moved := _ORDERS[best] != np.arange(3)).any():
        if kind == "voltage":  # without another reference angle, all swaps of two voltages look the same
            return _Problem(Note("two_voltages_swapped"), tuple(np.flatnonzero(np.isclose(cost, cost[best])).tolist()))
        return _Problem(Note("currents_swapped", phases=phase_letters(moved)), (best,))
    return (
        _Problem(Note("signal_reversed", kind=kind, phases=phase_letters(_SIGNS[best] < 0)), (best,)) if best else None
    )


def _unbalance(phasors: Array, tolerance: float, wirings: slice) -> Array:
    """Return each wiring's departure from a balanced A-B-C set, in standard deviations."""
    turned = phasors[_ORDERS[wirings]] * _SIGNS[wirings] / BALANCED
    return np.abs(turned - turned.mean(axis=1, keepdims=True)).max(axis=1) / (tolerance * np.abs(phasors).max())


def _lost_potential(phasors: Phasors) -> Array:
    """Return the phases that carry their share of the load with almost no voltage."""
    volts, amps = np.abs(phasors.before).reshape(2, 3)
    is_loaded = (amps > _LOADED_PHASE * largest(amps)) & (amps > _CLEAR_LOAD * phasors.noise[CURRENTS])
    return (volts < _DEAD_PHASE * largest(volts)) & is_loaded


def _voltage_problem(phasors: Phasors, base_v: float) -> _Problem | None:
    before = phasors.before[VOLTAGES]
    if not np.isfinite(before).any():
        during_v = largest(phasors.during[VOLTAGES])
        is_possible = not base_v or not during_v or _POSSIBLE_PU[0] < during_v / base_v < _POSSIBLE_PU[1]
        return None if is_possible else _Problem(Note("wrong_voltage", read_v=during_v, base_v=base_v))
    magnitude = np.abs(before)
    mean_v = magnitude[np.isfinite(magnitude)].mean()
    # The noise also covers the fault window. A short fault can make it large even though the voltage is healthy.
    is_noise = (magnitude <= _NO_VOLTAGE * phasors.noise[VOLTAGES]) & (magnitude < (0.5 * base_v or np.inf))
    if (dead := (magnitude <= _DEAD_PHASE * largest(before)) | is_noise).any():
        return _Problem(Note("voltage_dead", phases=phase_letters(dead)))
    if phasors.has(VOLTAGES) and (problem := _miswiring(partial(_unbalance, before, _VOLTAGE_UNBALANCE), "voltage")):
        return problem
    if base_v and not USUAL_PU[0] < mean_v / base_v < USUAL_PU[1]:
        return _Problem(Note("wrong_voltage", read_v=mean_v, base_v=base_v))
    return None


def _current_problem(feeder: Feeder, recorder: Recorder, phasors: Phasors) -> _Problem | None:
    if not phasors.has(CURRENTS):
        return None
    before, during = phasors.before[CURRENTS], phasors.during[CURRENTS]
    largest_a = np.abs(before).max()
    floor_a = np.maximum(_NO_CURRENT * phasors.noise[CURRENTS], _CT_LEAKAGE * largest_a)
    silent = np.maximum(np.abs(before), np.abs(during)) <= floor_a
    if silent.all() and recorder.line is not None:
        return _Problem(Note("currents_dead"))
    if largest_a < _CLEAR_LOAD * phasors.noise[CURRENTS].max():
        return None
    # The power that flows between several sources depends on their angles, which the model does not know.
    is_modelled = recorder.line is not None and len(feeder.sources) == 1
    parts_a = modelled_currents_a(feeder, recorder.line, recorder.bus) if is_modelled else None
    expected = np.abs(parts_a[1]) > _LOADED_PHASE * np.abs(parts_a[1]).max() if parts_a is not None else True
    if (silent & expected).any():
        return _Problem(Note("current_dead", phases=phase_letters(silent & expected)))
    if parts_a is not None and phasors.has(VOLTAGES):
        turned_a = before * np.exp(-1j * np.angle(phasors.before[VOLTAGES] @ BALANCED.conj()))
        return _miswiring(partial(_load_misfit, turned_a, parts_a), "current")
    if recorder.generator and not recorder.generator.startswith("storage.") and phasors.has(VOLTAGES):
        power_va = np.vdot(before, phasors.before[VOLTAGES])
        if power_va.real < -0.5 * largest_a * np.abs(phasors.before[VOLTAGES]).sum():
            return _Problem(Note("generator_reversed"), (_ALL_REVERSED,))
    # Without a modelled load, a current is checked only if it is well above the line's charging current.
    loaded = recorder.generator or largest_a > _LOADED_LINE * np.abs(during).max()
    return _miswiring(partial(_unbalance, before, _CURRENT_UNBALANCE), "current") if loaded else None


def _load_misfit(measured_a: Array, parts_a: Array, wirings: slice) -> Array:
    """Return each wiring's misfit, at the levels of load and generation that suit it best."""
    fixed_a, by_loads_a, by_generators_a = parts_a
    load, generation = (scale.reshape(-1, 1) for scale in np.meshgrid(_LOAD_SCALES, _GENERATION_SCALES))
    expected_a = fixed_a + load * by_loads_a + generation * by_generators_a
    spread_a = _PHASE_LOAD_ERROR * np.hypot(load * np.abs(by_loads_a).max(), np.abs(fixed_a).max())
    misfit = np.abs((measured_a[_ORDERS[wirings]] * _SIGNS[wirings])[:, None] - expected_a) / spread_a
    return np.linalg.norm(misfit, axis=2).min(axis=1)

"""The fault interval and the modulating function, on waveforms in closed form."""

import numpy as np
import pytest

from fltool.records.channels import find_waveforms
from fltool.signals.analysis import analyse
from fltool.signals.phasors.modulating import is_smooth, measure_for, swing_share
from fltool.signals.sampling.fine import FINE_PER_CYCLE, Samples
from fltool.signals.timeline.conduction import melting_time
from tests.support.records import AG, ALL_OPEN, LOAD, only, staged


def grid(start, end):
    return np.arange(round(start * FINE_PER_CYCLE), round(end * FINE_PER_CYCLE) + 1) / FINE_PER_CYCLE


def sine(phasor, cycles, order=1.0):
    return np.sqrt(2) * (phasor * np.exp(2j * np.pi * order * cycles)).real


@pytest.mark.parametrize("end", [0.45, 1.0, 3.0])
def test_a_steady_sine_is_read_as_its_phasor(end):
    cycles = grid(0.05, end)
    assert sine(3 - 4j, cycles) @ measure_for(cycles).weights == pytest.approx(3 - 4j)


@pytest.mark.parametrize(("end", "order"), [(0.5, 0.0), (0.9, 0.0), (1.75, 0.55)], ids=["half", "one", "swing"])
def test_a_line_s_equation_holds_for_the_measure_of_a_current_that_is_no_sine(end, order):
    """The current has a part that dies away, and may swing. Its slope is the exact one."""
    cycles, line_ohm, pole = grid(0.03, end), 1 + 3j, -0.2 + 1j * order
    dying = 900 * np.exp(2 * np.pi * pole * cycles)
    current_a = sine(-700, cycles) + dying.real
    voltage_v = sine(-700 * line_ohm, cycles) + ((line_ohm.real + line_ohm.imag * pole) * dying).real
    weights, plain = measure_for(cycles, current_a[None]).weights, np.exp(-2j * np.pi * cycles)
    error, plain_error = (abs((voltage_v @ each) / (current_a @ each) / line_ohm - 1) for each in (weights, plain))
    # In a half-cycle window, the modulating function accepts a small leak in exchange for less noise.
    assert error < min(plain_error / 5, 0.003 if end > 0.5 else 0.015)


def test_the_stated_noise_is_of_the_size_of_the_scatter():
    cycles, rng = grid(0, 1), np.random.default_rng(0)
    measure = measure_for(cycles)
    draws = [Samples(cycles, sine(100, cycles) + rng.normal(size=(6, len(cycles))), FINE_PER_CYCLE) for _ in range(30)]
    scatter = np.std([measure.of(each, each.values).real for each in draws])
    stated = np.mean([measure.noise(each, np.empty((0, len(cycles)))) for each in draws])
    assert stated == pytest.approx(scatter, rel=0.3)


def test_an_offset_is_no_swing_and_a_chopped_current_is_not_smooth():
    cycles = grid(0.25, 1.75)
    offset_a, swing_a = (sine(1000, cycles) + each for each in (1400 * np.exp(-cycles / 2), sine(400, cycles, 0.6)))
    offset, swing, chopped = (
        Samples(cycles, np.tile(each, (6, 1)), 64) for each in (offset_a, swing_a, offset_a * (cycles % 1 < 0.8))
    )
    assert swing_share(offset) < 0.04 < swing_share(swing)
    assert (is_smooth(swing), is_smooth(chopped)) == (True, False)


def main_fault(record):
    return analyse(find_waveforms(record, {})).timeline.main


def interval(record):
    return main_fault(record).interval


@pytest.mark.parametrize(("after", "opened"), [(LOAD, False), (ALL_OPEN, True)])
def test_the_interval_gives_the_duration_the_current_and_the_post_fault_state(after, opened):
    fault = main_fault(staged((LOAD, 4), (AG, 4.33), (after, 4), offset_s=1e-3))
    found = fault.interval
    assert found.duration_s * 60 == pytest.approx(4.33, abs=0.06)
    assert fault.current_a == pytest.approx(abs(AG[3]), rel=0.03)
    assert np.abs(found.after) == pytest.approx(np.abs(after), rel=0.002, abs=0.1)
    assert (found.cleared, found.opened) == (True, opened)
    assert np.std(found.fault_a[:, found.conducting], axis=1) == pytest.approx([3000, 0, 0], rel=0.03)


def test_a_fault_that_outlasts_its_record_is_not_cleared():
    found = interval(staged((LOAD, 4), (AG, 5)))
    assert (found.cleared, found.opened, found.after) == (False, False, None)


def test_the_interval_needs_all_the_currents_and_a_relay_s_low_rate_counts_as_filtered():
    stages = (LOAD, 4), (AG, 4), (LOAD, 4)
    assert interval(only(staged(*stages), "va vb vc ia ib")) is None
    assert interval(staged(*stages, rate_hz=360)).is_filtered


@pytest.mark.parametrize("start_deg", [40, 70, 100, 130])
def test_a_resistive_fault_that_ends_at_its_current_zero_melted_no_fuse(start_deg):
    """The closed form of R and L in series, with an X/R of 0.25, switched on at this angle of the voltage."""
    cycles, lag = np.arange(128) / 128, np.arctan(0.25)
    angle = np.radians(start_deg) + 2 * np.pi * cycles
    current = np.sin(angle - lag) - np.sin(angle[0] - lag) * np.exp(-2 * np.pi * cycles / 0.25)
    loop = slice(1 + int(np.argmax(current[1:] < 0)))
    assert melting_time(cycles[loop], current[loop], np.sin(angle)[loop]) is None

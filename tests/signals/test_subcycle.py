"""Faults that are over within a cycle, on a circuit whose current is known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from fltool.records.channels import find_waveforms
from fltool.signals.alignment import aligned_timing, inception_by_waveform_s
from fltool.signals.analysis import analyse
from fltool.signals.disturbance import measure
from tests.support.records import LOAD, staged

OMEGA, SOURCE_OHM, LOOP_OHM = 120 * np.pi, 1.0, 3.0


def flashover(phase, degrees, rate_hz=3840):
    """A reactive loop that closes `degrees` after its voltage's zero, and opens at its current's next one."""
    record = staged((LOAD, 12), rate_hz=rate_hz)
    angle = OMEGA * record.time_s + 0.7 + np.angle(LOAD[phase]) + np.pi / 2 - 8 * np.pi
    start = np.radians(degrees)
    conducting = (angle > start) & (angle < 2 * np.pi - start)
    peak_v = np.sqrt(2) * abs(LOAD[phase])
    record.samples[3 + phase] += conducting * peak_v / LOOP_OHM * (np.cos(start) - np.cos(angle))
    record.samples[phase] -= conducting * peak_v * SOURCE_OHM / LOOP_OHM * np.sin(angle)
    return record, record.time_s[conducting][[0, -1]]


@pytest.mark.parametrize("rate_hz", [1920, 7680])
@pytest.mark.parametrize(("phase", "degrees"), [(0, 125), (1, 90), (2, 40)])
def test_a_flashover_is_found_timed_and_typed(phase, degrees, rate_hz):
    record, interval_s = flashover(phase, degrees, rate_hz)
    found = analyse(find_waveforms(record))
    assert found.is_brief
    assert found.fault_type == "ABC"[phase] + "G"
    assert [found.timing.inception_s, found.timing.clearing_s] == pytest.approx(interval_s, abs=0.15 / 60)
    np.testing.assert_allclose(np.abs(found.phasors.before), np.abs(LOAD), rtol=2e-3)
    assert abs(found.phasors.change[3 + phase]) == pytest.approx(7200 / LOOP_OHM, rel=0.15)


def test_a_meter_with_a_wrong_clock_times_it_by_its_own_sag():
    record, interval_s = flashover(1, 110)
    reference = analyse(find_waveforms(record))
    meter = find_waveforms(replace(record, channels=record.channels[:3], samples=record.samples[:3]))
    own, hz = analyse(meter), reference.frequency_hz
    timing = aligned_timing(own, inception_by_waveform_s(meter, own, reference), reference.timing, hz)
    found = measure(meter, timing, hz, False)
    assert found.timing.inception_s == pytest.approx(interval_s[0], abs=0.1 / 60)
    assert abs(found.phasors.during[1]) == pytest.approx(7200 * (1 - SOURCE_OHM / LOOP_OHM), rel=0.1)

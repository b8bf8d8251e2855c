"""Event analysis on waveforms whose phasors are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fltool.phases.arrays import BALANCED
from fltool.phases.faults import FAULT_TYPES
from fltool.records.channels import find_waveforms
from fltool.signals.analysis import analyse
from fltool.signals.classification.fault_type import fault_type, type_despite_distortion
from fltool.signals.phasors.estimation import Phasors
from tests.support.oracle import Case, record_of, solve
from tests.support.places import FEEDERS, site_of

BEFORE = np.concatenate([7200 * BALANCED, 200 * np.exp(-0.4j) * BALANCED])
DURING = BEFORE * [0.6, 1.02, 0.98, 1, 1, 1] + [0, 0, 0, 3000 * np.exp(-1.2j), 0, 0]


@given(
    cycles=st.floats(1.5, 6),
    frequency_hz=st.sampled_from([49.8, 50.1, 59.85, 60.2]),
    rate_hz=st.sampled_from([1000, 1920, 4000, 15360]),
    inception_s=st.floats(0.05, 0.07),
)
def test_phasors_are_free_of_offset_and_harmonics(cycles, frequency_hz, rate_hz, inception_s):
    options = {"cycles": cycles, "frequency_hz": frequency_hz, "rate_hz": rate_hz, "inception_s": inception_s}
    found = analyse(find_waveforms(record_of("R", BEFORE, DURING, np.random.default_rng(0), **options)))
    assert found.frequency_hz == pytest.approx(frequency_hz, abs=0.01)
    assert found.timing.inception_s == pytest.approx(inception_s, abs=0.2 / frequency_hz)
    assert found.timing.clearing_s == pytest.approx(inception_s + cycles / frequency_hz, abs=0.25 / frequency_hz)
    turn = BEFORE[0] / found.phasors.before[0]
    np.testing.assert_allclose(found.phasors.before * turn, BEFORE, rtol=2e-3)
    np.testing.assert_allclose(found.phasors.during * turn, DURING, rtol=6e-3)


def test_a_wrong_frequency_in_the_header_is_ignored():
    record = replace(record_of("R", BEFORE, DURING, np.random.default_rng(0)), frequency_hz=50.0)
    assert analyse(find_waveforms(record)).frequency_hz == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize("kind", FAULT_TYPES[:-1])
@pytest.mark.parametrize("ohm", [0.05, 10])
def test_the_type_is_right_with_generation_on_the_feeder(kind, ohm):
    case = Case("670671", 0.5, kind, ohm, 0.2 * ohm, ("new generator.g bus1=675 kv=4.16 kw=2500 pf=1",))
    before, during = (state["SUB"] for state in solve(FEEDERS / "ieee13", site_of("ieee13"), case).signals)
    assert fault_type(Phasors(before, during, np.zeros(6))) == kind


def test_distorted_currents_that_cancel_give_the_type_whatever_the_voltages_say():
    before = np.append(1000 * BALANCED, 50 * BALANCED)
    during = before * [1, 0.3, 1, 1, 1, 1] + np.array([0, 0, 0, 1, -1, 0]) * 4000 * np.exp(-0.9j)
    assert set(type_despite_distortion(Phasors(before, during, np.zeros(6)))) >= {"A", "B"}

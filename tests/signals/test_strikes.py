"""Ground faults on networks that are not solidly grounded, from a simulator that shares nothing with the analysis."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fltool import locate
from fltool.signals.inspection import inspect_record
from fltool.signals.neutral.direction import direction_of_strikes
from fltool.signals.neutral.strikes import Strike
from tests.support.random_ground_networks import CYCLES_BEFORE, Arc, Network

STANDING = Arc(node=8, phase=1, angle_deg=0, ohm=3, arc_v=300, time_constant_s=1e-4, restrike_pu=0)
ARCS = {"standing": STANDING, "restriking": replace(STANDING, phase=2, restrike_pu=0.3)}


@cache
def network():
    return Network(np.random.default_rng([1, 2]))


@cache
def record_of(arc):
    network().rng = np.random.default_rng(1)
    return network().record(arc)


def seen(record):
    summary = inspect_record(record).summary
    return summary["event"], summary["fault_type"], summary["ground_fault_direction"]


def from_sample(record, first):
    return replace(record, samples=record.samples[:, first:], time_s=record.time_s[first:] - record.time_s[first])


@given(
    name=st.sampled_from(list(ARCS)),
    noise=st.floats(0, 0.004),
    phase=st.integers(0, 2),
    gain=st.floats(0.9, 1.1),
    start_cycles=st.floats(0, 1.5),
)
def test_noise_a_wrong_gain_or_a_later_start_do_not_change_the_answer(name, noise, phase, gain, start_cycles):
    record, per_cycle = record_of(ARCS[name]), network().per_cycle
    levels = np.abs(record.samples[:, :per_cycle]).max(axis=1, keepdims=True)
    samples = record.samples + noise * levels * np.random.default_rng(1).normal(size=record.samples.shape)
    samples[phase] *= gain
    changed = from_sample(replace(record, samples=samples), int(start_cycles * per_cycle))
    assert seen(changed) == ("fault", "ABC"[ARCS[name].phase] + "G", "forward")


def test_strikes_that_are_under_way_at_the_first_sample_give_the_phase_and_the_direction():
    record = from_sample(record_of(ARCS["restriking"]), int((CYCLES_BEFORE + 0.6) * network().per_cycle))
    assert seen(record) == ("fault", "CG", "forward")


def test_one_pulse_is_a_ground_fault():
    record = record_of(replace(STANDING, restrike_pu=5))
    assert seen(record) == ("fault", "BG", "forward")
    assert inspect_record(record).summary["ground_fault_strikes"] == 1


def test_inspect_and_locate_count_the_same_strikes(tmp_path):
    record = record_of(ARCS["restriking"])
    result = locate(network().site(tmp_path / "model"), [record])
    assert result.ground_fault_strikes == inspect_record(record).summary["ground_fault_strikes"] > 2


def test_a_standing_fault_lasts_to_the_end_of_the_record(tmp_path):
    result = locate(network().site(tmp_path / "model"), [record_of(STANDING)])
    assert (result.ending, result.duration_s) == ("not_cleared", pytest.approx(0.1, abs=0.003))


def test_the_zone_holds_a_long_arc_whose_voltage_leads_its_current(tmp_path):
    record = record_of(replace(STANDING, ohm=0.5, arc_v=1500, time_constant_s=4e-4))
    zone = locate(network().site(tmp_path / "model"), [record]).search_zone
    assert any(span.line == "l8" and span.start <= network().fractions[8] <= span.end for span in zone)


@pytest.mark.parametrize(
    ("directions", "at_inception", "expected"),
    [
        ([1, 1, 0], "unknown", "forward"),
        ([1, -1, 1, -1, 1], "unknown", "disputed"),
        ([1, -1, 1, -1, 1], "forward", "forward"),
        ([1, -1, 1, -1, 1], "reverse", "disputed"),
        ([0, 0, 1], "reverse", "reverse"),
    ],
)
def test_strikes_that_disagree_are_said_to(directions, at_inception, expected):
    strikes = [Strike(k, 0.3, np.zeros(3), direction) for k, direction in enumerate(directions)]
    assert direction_of_strikes(strikes, at_inception) == expected

"""Kinds of event that recorders show, and that a steady state before and after does not describe."""

from dataclasses import replace

import numpy as np
import pytest

from fltool.phases.arrays import BALANCED
from fltool.records.record import Channel
from fltool.signals.inspection import inspect_record
from tests.support.records import AG, LOAD, staged

DEAD = LOAD * 1e-3
IDLE = LOAD * [1, 1, 1, 0.01, 0.01, 0.01]


def with_inrush(record, from_cycles):
    """Add the one-sided pulses of three cores that come out of saturation."""
    cycles = record.time_s * 60 - from_cycles
    flux = np.sin(2 * np.pi * (cycles - np.arange(3)[:, None] / 3))
    pulses_a = 2500 * (flux - 0.3).clip(0) * np.exp(-cycles / 6) * (cycles > 0) * np.array([[1], [-0.6], [-0.4]])
    return replace(record, samples=record.samples + np.vstack([0 * pulses_a, pulses_a]))


@pytest.mark.parametrize("dead_cycles", [1.1, 3])
def test_a_dead_line_that_is_energised_draws_inrush(dead_cycles):
    record = with_inrush(staged((DEAD, dead_cycles), (IDLE, 10)), dead_cycles)
    assert inspect_record(record).summary["event"] == "a transformer's inrush"


def test_the_inrush_of_a_reclosing_that_holds_is_no_second_fault():
    record = with_inrush(staged((LOAD, 4), (AG, 4), (DEAD, 30), (IDLE, 10)), 38)
    states = [each["state"] for each in inspect_record(record).summary["timeline"]]
    assert states[:4] == ["normal", "fault", "breaker open", "inrush"]


def test_a_three_phase_collapse_with_a_saturated_ct_is_no_shift_of_the_neutral():
    left_v = 1300 * BALANCED - 1000
    record = staged((LOAD, 4), (np.concatenate([left_v, 9000 * np.exp(-1.3j) * BALANCED]), 4), (DEAD, 4))
    record.samples[5] -= 0.25 * record.samples[5] ** 3 / 12000**2 * (np.gradient(record.samples[5] ** 2) < 0)
    assert inspect_record(record).summary["fault_type"] in ("ABC", "ABCG")


def test_a_lagging_load_whose_supply_fades_was_no_fault():
    lagging = LOAD * np.exp(-0.8j * (np.arange(6) >= 3))
    fading = [(IDLE * share, 1.2) for share in (0.7, 0.6, 0.45, 0.3, 0.15, 0.02)]
    assert inspect_record(staged((lagging, 2.5), *fading, (DEAD, 3))).summary["timeline"][0]["state"] == "normal"


def test_voltages_that_ring_between_phases_are_a_capacitor_bank():
    record = staged((LOAD, 12))
    cycles = record.time_s * 60 - 4.2
    ringing = np.cos(2 * np.pi * 3.6 * cycles) * np.exp(-cycles / 0.9) * (cycles > 0) * np.array([[1], [-0.8], [-0.2]])
    samples = record.samples + np.vstack([7000 * ringing, 30 * ringing])
    assert inspect_record(replace(record, samples=samples)).summary["event"] == "capacitor switching"


def test_a_synchronism_checks_one_vt_is_not_preferred_to_three():
    record = staged((LOAD, 5), (AG, 4))
    names = [f"V{phase}{side}" for side in "ZY" for phase in "ABC"]
    channels = (*(Channel(name, "", "", "V") for name in names), *record.channels[3:])
    samples = np.vstack([record.samples[[0, 0, 2]] * [[0.002], [1], [0.002]], record.samples])
    summary = inspect_record(replace(record, channels=channels, samples=samples)).summary
    assert (summary["fault_type"], summary["channels"][3]["used_for"]) == ("AG", ["va"])

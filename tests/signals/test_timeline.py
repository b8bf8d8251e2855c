"""The timeline of records whose stages are known, and the rules that read a fault's samples."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fltool.records.channels import find_waveforms
from fltool.reports.wording import sequence_of_events
from fltool.signals.analysis import analyse
from fltool.signals.sampling.fine import FINE_PER_CYCLE
from fltool.signals.timeline.conduction import melting_time, restriking_lobes
from tests.support.records import ABG, AG, ALL_OPEN, LOAD, filtered, staged

CYCLES = np.arange(6 * FINE_PER_CYCLE) / FINE_PER_CYCLE
SINE = np.sin(2 * np.pi * CYCLES)


def analysed(record):
    return analyse(find_waveforms(record))


@pytest.mark.parametrize(
    ("stages", "labels", "faults"),
    [
        ([(AG, 4), (LOAD, 6)], ["AG fault", "normal"], 1),
        ([(AG, 3), (ABG, 4), (ALL_OPEN, 5)], ["AG fault", "ABG fault", "breaker open"], 1),
        ([(AG, 2), (LOAD, 1.5), (AG, 4), (ALL_OPEN, 5)], ["AG fault", "arc pause", "AG fault", "breaker open"], 1),
        ([(AG, 4), (LOAD, 30), (ABG, 4), (ALL_OPEN, 5)], ["AG fault", "normal", "ABG fault", "breaker open"], 2),
        ([(LOAD * [1, 1, 1, 1, 0.4, 1], 10)], ["open phase (B)"], 0),
        ([(LOAD * [1, 1, 0.02, 1, 1, 1], 10)], ["loss of potential (C)"], 0),
    ],
)
def test_the_intervals_cover_the_record_in_order(stages, labels, faults):
    timeline = analysed(staged((LOAD, 5), *stages, offset_s=0.005)).timeline
    assert [each.label for each in timeline.intervals] == ["normal", *labels]
    ends = np.cumsum([5, *(cycles for _, cycles in stages)])
    assert [60 * each.end_s for each in timeline.intervals] == pytest.approx(ends, abs=0.35)
    assert [each.start_s for each in timeline.intervals[1:]] == [each.end_s for each in timeline.intervals[:-1]]
    assert len(timeline.faults) == faults


def test_a_sag_through_which_an_inverter_holds_its_current_is_no_loss_of_potential():
    timeline = analysed(staged((LOAD, 5), (LOAD * [0.01, 0.01, 1.2, 1, 1, 1], 4), (LOAD, 6))).timeline
    assert [each.state for each in timeline.intervals] == ["normal", "fault", "normal"]


def test_a_reclosing_shot_is_one_interval_however_its_inrush_changes():
    shot = [(AG + np.array([0, 0, 0, 0, amps, -amps]), 1.2) for amps in (2500, 1500, 800)]
    record = staged((LOAD, 5), (AG, 4), (ALL_OPEN, 20), *shot, (ALL_OPEN, 5))
    states = [each.state for each in analysed(record).timeline.intervals]
    assert states == ["normal", "fault", "breaker open", "fault", "breaker open"]


def test_a_fault_that_pauses_lasts_until_the_breaker_opens():
    fault = analysed(staged((LOAD, 5), (AG, 2), (LOAD, 1.5), (AG, 4), (ALL_OPEN, 5))).timeline.main
    assert fault.breaker_opened
    assert 60 * fault.duration_s == pytest.approx(7.5, abs=0.3)


def test_the_timeline_is_told_in_a_sentence():
    entries = analysed(staged((LOAD, 6), (AG, 6), (ALL_OPEN, 12), offset_s=0.005)).timeline.entries(())
    words = "".join(letter for letter in sequence_of_events(entries) if not letter.isdigit()).split()
    assert (
        " ".join(words)
        == "Normal load for ms, then AG fault for ms, then breaker open for ms, to the end of the record."
    )
    assert sequence_of_events(entries[:1]) is None


@pytest.mark.parametrize("per_cycle", [4, 8, 16, 32])
def test_a_filter_is_recognised_at_any_rate_and_a_short_fault_keeps_its_size(per_cycle):
    """The fault clears at a current zero, as a real one does."""
    found = analysed(filtered(staged((LOAD, 6), (AG, 1.33), (LOAD, 8), offset_s=0.005), per_cycle))
    assert found.is_filtered
    assert abs(found.phasors.during[3]) == pytest.approx(abs(AG[3]), rel=0.05)
    assert 60 * found.timeline.main.duration_s == pytest.approx(1.33, abs=0.2)


@pytest.mark.parametrize("step", [1, 4])
def test_a_raw_record_is_not_taken_for_a_filtered_one(step):
    record = staged((LOAD, 6), (AG, 3), (LOAD, 8))
    assert not analysed(replace(record, samples=record.samples[:, ::step], time_s=record.time_s[::step])).is_filtered


def test_only_an_arc_with_gaps_at_its_zeros_restrikes():
    lobes = restriking_lobes(CYCLES, SINE * (CYCLES % 0.5 > 0.15))
    assert np.array(lobes)[:, 0] % 0.5 == pytest.approx(0.15, abs=0.01)
    assert len(lobes) >= 10
    assert restriking_lobes(CYCLES, SINE) == []
    assert restriking_lobes(CYCLES, SINE * np.exp(CYCLES / 2)) == []


@pytest.mark.parametrize("fuse_pu", [0.05, 1.6])
def test_a_current_limiting_fuse_is_told_from_a_natural_zero(fuse_pu):
    """The loop is an inductance. From 0.12 cycles on, it also has a voltage `fuse_pu` that opposes the current."""
    cycles = CYCLES[: FINE_PER_CYCLE // 2]

    def source(at):
        return np.cos(2 * np.pi * at + 0.3)

    amps = solve_ivp(lambda at, _: source(at) - fuse_pu * (at > 0.12), (0, 0.5), [0.0], t_eval=cycles, max_step=1e-3).y[
        0
    ]
    flows = amps >= 0
    melted = melting_time(cycles[flows], amps[flows], source(cycles[flows]))
    assert melted == (pytest.approx(0.12, abs=0.02) if fuse_pu > 1 else None)


@pytest.mark.parametrize(("sag_v", "faults"), [(5000.0, 1), (0.0, 0)])
def test_a_spike_of_current_is_a_fault_only_if_the_voltage_shows_it(sag_v, faults):
    record = staged((LOAD, 12))
    spike = np.interp(60 * record.time_s, [4.85, 4.93, 4.99], [0, 1, 0])
    record.samples[[0, 3]] += np.outer([-sag_v, 3000], spike)
    assert len(analysed(record).timeline.faults) == faults


@pytest.mark.parametrize(("row", "is_unusable"), [(4, False), (3, True)])
def test_distortion_in_a_healthy_phase_does_not_discredit_the_cts(row, is_unusable):
    during = AG * [1, 1, 1, 1, 6, 1]
    record = staged((LOAD, 5), (during, 6), offset_s=0.005)
    record.samples[row] += 0.6 * abs(during[row]) * np.sin(360 * np.pi * record.time_s) * (60 * record.time_s > 5)
    assert [(each.signal, each.is_unusable) for each in analysed(record).defects] == [(row, is_unusable)]

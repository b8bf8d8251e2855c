"""Events of several stages, and unfit signals, on waveforms whose phasors are known."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import locate, pipeline
from fltool.pipeline import measured_event
from fltool.records.channels import find_waveforms
from fltool.reports.viewer.sources import sources_of_analysis
from fltool.signals.analysis import analyse
from tests.support.oracle import Case, miss_m, solve
from tests.support.places import FEEDERS, site_of
from tests.support.records import A_OPEN, ABG, AG, ALL_OPEN, LOAD, only, staged


def analysed(record):
    return analyse(find_waveforms(record))


def error(found, truth):
    return np.abs(found.phasors.during * LOAD[0] / found.phasors.before[0] / truth - 1).max()


@pytest.mark.parametrize(
    ("stages", "labels", "truth"),
    [
        ([(AG, 2), (ABG, 3), (ALL_OPEN, 3)], ["AG fault", "ABG fault", "open"], ABG),
        ([(AG, 4), (ABG, 1.2), (ALL_OPEN, 3)], ["AG fault", "ABG fault", "open"], AG),
        ([(AG, 3), (A_OPEN, 30), (LOAD, 5)], ["AG fault", "pole A open", "normal"], AG),
        (
            [(AG, 3), (ALL_OPEN, 30), (ABG, 5), (ALL_OPEN, 3)],
            ["AG fault", "open", "ABG fault after reclosing", "open"],
            AG,
        ),
        ([(LOAD * [1, 1, 1, 1.3, 1.3, 1.3], 8), (AG, 3), (LOAD, 3)], ["normal", "AG fault", "normal"], AG),
    ],
)
def test_stages_are_told_apart_and_the_best_is_measured(stages, labels, truth):
    found = analysed(staged((LOAD, 5), *stages))
    assert [segment.label for segment in found.segments] == ["normal", *labels]
    assert [s.duration_s * 60 for s in found.segments[1:]] == pytest.approx([cycles for _, cycles in stages], abs=0.3)
    assert error(found, truth) < 0.01
    assert not found.defects


def test_missing_samples_are_kept_out_of_the_windows():
    record = staged((LOAD, 5), (AG, 10))
    record.samples[:, 520:700] = np.nan
    found = analysed(record)
    assert [segment.label for segment in found.segments] == ["normal", "AG fault", "no waveform", "AG fault"]
    assert error(found, AG) < 0.01


def test_a_record_that_starts_within_the_fault():
    found = analysed(staged((AG, 4), (ALL_OPEN, 4)))
    assert found.chosen.fault_type == "AG"
    assert np.isnan(found.phasors.before).all()
    np.testing.assert_allclose(np.abs(found.phasors.during), np.abs(AG), rtol=0.01)


def test_motors_that_hold_up_a_meters_voltage_after_the_trip_are_no_second_fault():
    record = only(staged((LOAD, 4), (AG, 5), (LOAD, 8)), "va vb vc")
    since_s = record.time_s[576:] - 0.15
    turn = np.exp(120j * np.pi * (record.time_s[576:] - 0.03 * since_s - since_s**2) + 0.7j - since_s / 0.06)
    record.samples[:, 576:] = np.real(np.sqrt(2) * LOAD[:3, None] * turn)
    assert [segment.label for segment in analysed(record).segments[:3]] == ["normal", "AG fault", "open"]


def test_a_clipped_current_is_rebuilt():
    record = staged((LOAD, 5), (AG, 4), (ALL_OPEN, 3))
    record.samples[3] = record.samples[3].clip(-3500, 3500)
    found = analysed(record)
    assert [(defect.signal, defect.clipped) for defect in found.defects] == [(3, True)]
    assert error(found, AG) < 0.01


def saturated(amps, knee):
    """An ideal square-loop core with a resistive burden: no output while the flux is at the knee."""
    flux, output = 0.0, np.zeros(len(amps))
    for k, sample in enumerate(amps):
        output[k] = np.clip(flux + sample, -knee, knee) - flux
        flux += output[k]
    return output


@pytest.fixture(scope="module")
def event():
    site = site_of("ieee123")
    cases = [Case("l61", 0.5, kind, 0.5, 0.5) for kind in ("AG", "ABG")]
    (before, first), (_, second) = (solve(FEEDERS / "ieee123", site, case).signals for case in cases)
    return site, cases[0], before, first, second


def test_every_recorder_is_measured_on_the_reference_recorders_segment(event):
    site, case, before, first, second = event
    records = [
        staged((before[n], 5 + 0.37 * k), (first[n], 2), (second[n], 3), (before[n], 3), name=n, clock_s=0.1 * k)
        for k, n in enumerate(before)
    ]
    for recorder, phasors in measured_event(site, records).measured:
        np.testing.assert_allclose(np.abs(phasors.during), np.abs(second[recorder.name]), rtol=0.01)
    result = locate(site, records)
    assert result.fault_type == "ABG"
    assert miss_m(site, case, result.candidates[0]) < 30
    assert any("the segment used is the ABG fault" in warning for warning in result.warnings)


@pytest.mark.parametrize("knee", [6, 10, 14, 18, 25])
def test_a_saturated_ct_never_gives_a_confident_wrong_answer(event, knee):
    site, case, before, first, _ = event
    record = staged((before["SUB"], 5), (first["SUB"], 6), (before["SUB"], 3), name="SUB")
    true_m = locate(site, [record]).candidates[0].distance_m
    record.samples[3] = saturated(record.samples[3], knee * abs(first["SUB"][3]))
    result = locate(site, [record])
    assert result.fault_type == case.fault_type
    if result.status == "located":
        assert any(c.interval_m[0] <= true_m <= c.interval_m[1] for c in result.candidates)
    assert any("saturated CT" in warning for warning in result.warnings)


def test_the_viewer_shows_a_saturated_ct_as_it_was_recorded(event):
    site, _, before, first, _ = event
    record = staged((before["SUB"], 5), (first["SUB"], 6), (before["SUB"], 3), name="SUB")
    record.samples[3] = saturated(record.samples[3], 14 * abs(first["SUB"][3]))
    (source,) = sources_of_analysis(pipeline.analyse(site, [record]))
    assert "CT saturated" in source.notes[-1]
    assert source.waveforms.values(3) == pytest.approx(record.samples[3])


def test_an_sel_export_that_is_low_is_corrected_with_a_warning(event):
    site, _, before, first, _ = event
    record = staged((before["SUB"], 5), (first["SUB"], 4), (before["SUB"], 3), name="SUB")
    low = replace(record, samples=record.samples / np.sqrt(2))
    result = locate(site, [replace(low, device="FID=SEL-351-7")])
    assert result.candidates[0].distance_m == pytest.approx(locate(site, [record]).candidates[0].distance_m, abs=1)
    assert any("square root of 2" in warning for warning in result.warnings)
    assert locate(site, [low]).status == "undetermined"

"""`line` and the screening of a transmission line, on faults that OpenDSS solves."""

import csv
import re

import numpy as np
import pytest

from fltool import Settings, locate, read_site
from fltool.diagnose.differential import waveforms_pass_through
from fltool.locators.line import method
from fltool.pipeline import conclude
from fltool.records.channels import find_waveforms
from tests.support import oracle
from tests.support.places import SHARED, needs_shared, site_of
from tests.support.transmission import HEAVY, LIGHT, Line, random_fault, turned


def located(site, solved, settings=None):
    return conclude(oracle.event_of(site, solved), settings=settings).result


def width_m(result):
    return np.ptp(result.candidates[0].interval_m)


@pytest.mark.parametrize(("kind", "share"), [("AG", 0.13), ("BC", 0.61), ("CAG", 0.87), ("ABC", 0.42)])
def test_both_ends_place_a_resistive_fault_on_a_long_line_whatever_the_clock(tmp_path, kind, share):
    line = Line(400, (HEAVY, LIGHT))
    result = located(line.site(tmp_path), turned(line.solve(tmp_path, share, kind, 25), "B", np.exp(2j)))
    assert (result.method, result.fault_type) == ("line", kind)
    assert result.candidates[0].distance_m == pytest.approx(share * 400e3, abs=150)
    assert result.candidates[0].resistance_ohm == pytest.approx(25, rel=0.02)


@pytest.mark.parametrize("end", "AB")
def test_one_end_places_a_solid_fault_on_a_long_line(tmp_path, end):
    line = Line(400, (HEAVY, LIGHT))
    best = located(line.site(tmp_path, end), line.solve(tmp_path, 0.71, "BG")).candidates[0]
    assert best.distance_m == pytest.approx(284e3 if end == "A" else 116e3, rel=0.01)


def test_the_interval_grows_with_what_is_unknown(tmp_path):
    line = Line()
    solid, resistive = (line.solve(tmp_path, 0.52, "AG", ohm) for ohm in (0.01, 15))
    one, both = line.site(tmp_path / "one", "A"), line.site(tmp_path / "both")
    assert width_m(located(both, solid)) < width_m(located(one, solid)) < width_m(located(one, resistive))
    assert width_m(located(one, solid, Settings(earth_error=0.3))) > 1.5 * width_m(located(one, solid))


@pytest.mark.parametrize("ends", ["A", "AB"])
def test_the_interval_contains_faults_on_lines_that_differ_from_their_data(tmp_path, ends):
    rng, held = np.random.default_rng(3), []
    for _ in range(8):
        line, share, kind, ohm = random_fault(rng)
        result = located(line.site(tmp_path, ends), line.solve(tmp_path, share, kind, ohm, rng))
        held += [c.interval_m[0] <= share * line.km * 1e3 <= c.interval_m[1] for c in result.candidates[:1]]
    assert sum(held) >= 7


@pytest.mark.parametrize("ends", ["A", "B", "AB"])
def test_a_through_fault_is_outside(tmp_path, ends):
    line = Line()
    assert located(line.site(tmp_path, ends), line.solve(tmp_path, 1.52, "AG", 1)).status == "outside"


@pytest.mark.parametrize(("share", "ohm", "through"), [(1.52, 1, True), (0.501, 1, False), (0.501, 400, False)])
def test_waveforms_show_a_through_fault_at_any_shift_but_not_a_fault_fed_alike_from_both_ends(
    tmp_path, share, ohm, through
):
    solved, rng = Line(50, far_ohm=2 + 20j).solve(tmp_path, share, "ABC", ohm), np.random.default_rng(0)
    near, far = (
        find_waveforms(oracle.record_of(end, *(state[end] for state in solved.signals), rng, **options), {})
        for end, options in (("A", {}), ("B", {"inception_s": 0.07 + 2 / 60, "rate_hz": 1920}))
    )
    assert waveforms_pass_through(near, far, 60) == through


def test_from_one_end_a_fault_at_the_far_bus_is_not_claimed_for_the_line(tmp_path):
    line = Line()
    result = located(line.site(tmp_path, "A"), line.solve(tmp_path, 1.001, "AG"))
    assert result.candidates[0].probability < 0.6
    assert "likely that the fault lies beyond bus b" in result.warnings[0]


def test_an_end_with_only_load_behind_it_does_not_make_the_fault_an_outside_one(tmp_path):
    line = Line(far_ohm=None)
    result = located(line.site(tmp_path), line.solve(tmp_path, 0.33, "BC", 5))
    assert result.candidates[0].distance_m == pytest.approx(33e3, abs=100)


def test_reversed_cts_are_not_taken_for_a_through_fault(tmp_path):
    line = Line()
    result = located(line.site(tmp_path), turned(line.solve(tmp_path, 0.52, "AG"), "B", [1, 1, 1, -1, -1, -1]))
    assert result.status == "undetermined" and "reversed" in result.reason


def test_a_clock_that_is_wrongly_trusted_is_reported_and_does_no_harm(tmp_path):
    line = Line()
    site, solved = line.site(tmp_path, synchronized=True), line.solve(tmp_path, 0.27, "AG", 10)
    good, bad = located(site, solved), located(site, turned(solved, "B", np.exp(0.3j)))
    assert not good.warnings and "check its clock" in bad.warnings[0]
    assert [r.candidates[0].distance_m for r in (good, bad)] == pytest.approx([27e3, 27e3], abs=50)


def test_a_wrong_ct_ratio_is_not_located(tmp_path):
    line = Line()
    result = located(line.site(tmp_path), turned(line.solve(tmp_path, 0.52, "AG"), "B", [1, 1, 1, 2, 2, 2]))
    assert result.status == "undetermined" and "ratios" in result.reason


def test_a_ct_ratio_that_is_somewhat_off_is_named_and_allowed_for(tmp_path):
    line = Line()
    result = located(line.site(tmp_path), turned(line.solve(tmp_path, 0.52, "AG"), "B", [1, 1, 1, 1.25, 1.25, 1.25]))
    low_m, high_m = result.candidates[0].interval_m
    assert low_m < 52_000 < high_m
    assert re.search(r"the CTs at B read about (19|2\d) % high", result.warnings[0])


def test_a_feeder_is_left_to_wls():
    site = site_of("ieee13")
    event = oracle.event_of(site, oracle.solve(site.folder, site, oracle.Case("650632", 0.5, "AG")))
    assert "a feeder with branches" in method.obstacle(site, event)
    assert conclude(event).result.method == "wls"


@needs_shared
def test_recorded_faults_are_near_the_travelling_wave_locators_readings():
    with (SHARED / "field" / "truth.csv").open() as file:
        cases = [case for case in csv.DictReader(file) if case["group"] == "phasor" and case["distance_m"]]
    assert cases
    for case in cases[::2]:
        folder = SHARED / "field" / case["case"]
        result = locate(read_site(folder), sorted(folder.glob("*.cfg")))
        assert result.fault_type == case["fault_type"]
        assert abs(result.candidates[0].distance_m - float(case["distance_m"])) < 0.06 * float(case["length_m"])

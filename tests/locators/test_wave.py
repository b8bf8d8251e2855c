"""`wave` on simulated transients."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import InputError, locate, read_site
from fltool.network.travel import LIGHT_M_PER_S
from fltool.studies.simulation.travelling_waves import transient_records
from fltool.studies.simulation.wave_network import Switching
from tests.support.oracle import Case, records_of, solve
from tests.support.places import site_of
from tests.support.waves import (
    CABLE,
    OVERHEAD,
    grid_site,
    in_zone,
    line_site,
    miss_m,
    shifted,
    simulate,
    warned,
    without_reflections,
    write_site,
)

HARMONICS = {5: 0.05, 7: 0.04, 11: 0.02, 23: 0.01, 47: 0.005}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return grid_site(tmp_path_factory.mktemp("grid"))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return line_site(tmp_path_factory.mktemp("line"))


@pytest.mark.parametrize(
    ("name", "fraction", "kind"), [("ab", 0.31, "AG"), ("cd", 0.6, "BC"), ("me", 0.45, "CG"), ("ac", 0.93, "BG")]
)
def test_auto_places_a_fault_on_a_meshed_grid_within_a_fifth_of_a_sample(grid, name, fraction, kind):
    result = locate(grid, simulate(grid, name, fraction, kind, harmonics=HARMONICS))
    assert (result.status, result.method, result.fault_type) == ("located", "wave", kind)
    assert miss_m(grid, result.candidates[0], name, fraction) < 60
    assert in_zone(result, name, fraction)
    assert result.search_zone_m < (
        2000 if name == "me" else 600
    )  # line "me" has only one recorder beyond it, and that clock may be wrong
    assert not result.warnings


def test_single_phase_recorders_on_a_feeder():
    feeder = site_of("ieee13")
    buses = ("632", "646", "652", "611", "675", "680")
    recorders = [replace(feeder.recorders[0], name=bus, bus=feeder.feeder.buses.index[bus], line=None) for bus in buses]
    site = replace(feeder, recorders=tuple(replace(one, synchronized=True) for one in recorders))
    result = locate(site, simulate(site, "684652", 0.4, rate_hz=1e7, after_s=2e-5))
    assert miss_m(site, result.candidates[0], "684652", 0.4) < 15
    assert in_zone(result, "684652", 0.4)


@pytest.mark.parametrize("clocks_s", [{"A": -25e-6}, {"C": 18e-6, "H": -30e-6}, {"G": 0.4}])
def test_wrong_clocks_are_excluded_and_named(grid, clocks_s):
    result = locate(grid, shifted(simulate(grid, "ab", 0.31), **clocks_s))
    assert miss_m(grid, result.candidates[0], "ab", 0.31) < 100
    assert [name for name in "ABCEGH" if warned(result, f"recorder {name} ", "is ignored")] == sorted(clocks_s)


def test_a_place_that_rests_on_one_clock_says_so_when_another_is_wrong(grid):
    records = simulate(grid, "bg", 0.5)
    assert not locate(grid, records).warnings
    assert warned(locate(grid, shifted(records, H=20e-6)), "depends on the clock of recorder G")


def test_clocks_that_all_disagree_give_no_answer(grid):
    result = locate(grid, shifted(simulate(grid, "ab", 0.31), A=1e-3, B=3e-3, C=-2e-3, E=7e-3, G=-5e-3))
    assert result.status == "undetermined"
    assert "clocks" in result.reason


def test_a_line_out_of_service_is_found_and_named(grid, tmp_path):
    result = locate(grid, simulate(grid_site(tmp_path, without="da"), "ab", 0.31))
    assert miss_m(grid, result.candidates[0], "ab", 0.31) < 100
    assert warned(result, "line da", "out of service")


def test_first_arrivals_alone_give_the_whole_of_a_lateral_without_a_recorder(grid):
    result = locate(grid, without_reflections(simulate(grid, "df", 0.8)))
    assert result.candidates[0].line == "df"
    assert in_zone(result, "df", 0.01) and in_zone(result, "df", 0.99)
    assert result.search_zone_m < 9300


def test_a_fault_on_the_longer_of_two_parallel_lines(tmp_path):
    lines = {"ab": (20, OVERHEAD), "ab2": (90, OVERHEAD), "bc": (10, OVERHEAD)}
    site = write_site(tmp_path, lines, ["A,a,,yes", "B,b,,yes", "C,c,,yes"], speeds=False)
    result = locate(site, simulate(site, "ab2", 0.45))
    assert miss_m(site, result.candidates[0], "ab2", 0.45) < 100
    assert in_zone(result, "ab2", 0.45)


def test_the_trigger_time_and_a_gap_in_the_samples_do_not_matter(line):
    records = [replace(r, trigger_ns=r.trigger_ns + 10**8, samples=r.samples.copy()) for r in simulate(line, "ab", 0.2)]
    records[0].samples[:, 90:95] = np.nan
    assert locate(line, records).candidates[0].distance_m == pytest.approx(16_000, abs=60)


def test_whole_hours_between_two_ends_are_a_time_zone(line):
    result = locate(line, shifted(simulate(line, "ab", 0.2), B=-3 * 3600))
    assert result.candidates[0].distance_m == pytest.approx(16_000, abs=60)
    assert warned(result, "recorder B", "3 h behind")


@pytest.mark.parametrize("fraction", [0.13, 0.41, 0.78])
def test_one_record_is_enough_by_its_reflections(line, fraction):
    result = locate(line, simulate(line, "ab", fraction, after_s=8e-4)[:1])
    assert result.candidates[0].distance_m == pytest.approx(80_000 * fraction, abs=150)
    assert result.candidates[0].probability > 0.8
    assert in_zone(result, "ab", fraction)


def test_reflections_stand_in_for_clocks_that_disagree(line):
    result = locate(line, shifted(simulate(line, "ab", 0.7), B=2e-3))
    assert result.candidates[0].distance_m == pytest.approx(56_000, abs=150)
    assert warned(result, "clocks disagree")


def test_reflections_through_line_and_cable(tmp_path):
    site = write_site(tmp_path, {"am": (30, OVERHEAD), "bm": (8, CABLE)}, ["A,a,Line.am,no"], source=None)
    result = locate(site, simulate(site, "am", 0.6))
    assert result.candidates[0].distance_m == pytest.approx(18_000, abs=150)


def test_a_record_too_short_for_a_reflection_gives_no_answer(line):
    result = locate(line, simulate(line, "ab", 0.6, after_s=2.5e-4)[:1])
    assert result.status == "undetermined"


def test_d_and_l_minus_d_are_both_candidates_until_phasors_decide(tmp_path):
    # The open far end reflects without inverting, so both reflections have the first front's polarity.
    site = write_site(tmp_path, {"ab": (80, OVERHEAD)}, ["A,a,Line.ab,no"])
    waves = simulate(site, "ab", 0.62, ohm=100.0, after_s=6.3e-4)
    tied = locate(site, waves)
    assert sorted(c.distance_m for c in tied.candidates[:2]) == pytest.approx([30_400, 49_600], abs=200)
    assert warned(tied, "far end's")
    (phasors,) = records_of(site, solve(tmp_path, site, Case("ab", 0.62, "AG", 5.0)), np.random.default_rng(0))
    cropped = replace(waves[0], time_s=waves[0].time_s[:420], samples=waves[0].samples[:, :420])
    assert locate(site, [cropped, phasors]).method in ("line", "wls")
    settled = locate(site, [*waves, phasors])
    assert settled.method == "wave"
    assert settled.candidates[0].distance_m == pytest.approx(49_600, abs=200)
    assert settled.candidates[0].probability > 0.9


def test_a_front_that_passes_through_the_line_is_from_outside(tmp_path):
    recorders = ["A,a,Line.ab,yes", "B,b,Line.ab,yes"]
    wider = write_site(tmp_path / "wider", {"ab": (80, OVERHEAD), "xa": (30, OVERHEAD)}, recorders, source=None)
    result = locate(line_site(tmp_path / "own"), simulate(wider, "xa", 0.5))
    assert result.status == "outside"
    assert "bus a" in result.reason


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loaded")
    (folder / "loads.csv").write_text("name,bus1,kv,kw,pf\nb,b,138,40000,1\nc,c,138,40000,1\n")
    return write_site(folder, {"ab": (30, OVERHEAD), "bc": (20, OVERHEAD)}, ["A,a,,yes", "C,c,,yes"])


LONG = {"rate_hz": 2e5, "before_s": 0.009, "after_s": 0.02, "harmonics": HARMONICS}


@pytest.mark.parametrize("method", ["wave", "wave-tree"])
@pytest.mark.parametrize("switched", [{"capacitor_var": 20e6}, {"load_w": 30e6}])
def test_a_switching_at_a_bus_is_no_fault(loaded, method, switched):
    event = Switching(loaded.feeder.buses.index["b"], **switched)
    result = locate(loaded, transient_records(loaded, event, rng=np.random.default_rng(0), **LONG), method)
    assert result.status == "no_fault"
    assert "bus b" in result.reason


def test_a_switching_is_no_fault_where_a_place_on_a_line_gives_the_same_arrivals(tmp_path):
    (tmp_path / "loads.csv").write_text("name,bus1,kv,kw,pf\nb,b,138,40000,1\nc,c,138,40000,1\n")
    ring = {"ab": (30, OVERHEAD), "bc": (20, OVERHEAD), "ac": (45, OVERHEAD)}
    site = write_site(tmp_path, ring, ["A,a,,yes", "C,c,,yes"])
    event = Switching(site.feeder.buses.index["b"], 10e6)
    result = locate(site, transient_records(site, event, rng=np.random.default_rng(0), **LONG))
    assert result.status == "no_fault"
    assert "bus b" in result.reason


def test_a_fault_is_recognized_by_its_voltage_at_a_bus_and_by_its_location_in_mid_line(loaded):
    assert locate(loaded, simulate(loaded, "ab", 0.9995, **LONG)).status == "located"
    faint = locate(loaded, simulate(loaded, "ab", 0.5, "ABC", ohm=600.0, **LONG))
    assert miss_m(loaded, faint.candidates[0], "ab", 0.5) < 500
    assert warned(faint, "recovered")


def test_a_short_record_of_a_switching_says_that_it_could_be_one(loaded):
    event = Switching(loaded.feeder.buses.index["b"], 20e6)
    assert warned(locate(loaded, transient_records(loaded, event, 1e6, np.random.default_rng(0))), "bus b", "switching")


def test_harmonics_alone_are_no_event(loaded):
    quiet = [
        replace(r, time_s=r.time_s[:1700], samples=r.samples[:, :1700]) for r in simulate(loaded, "ab", 0.5, **LONG)
    ]
    result = locate(loaded, quiet)
    assert result.status == "undetermined"
    assert "no record shows a wavefront" in result.reason


def test_one_front_among_silent_recorders_gives_a_wide_zone(grid):
    quiet = simulate(grid, "bg", 0.7, ohm=1e9)
    seen = without_reflections(simulate(grid, "bg", 0.7))
    result = locate(grid, [r if r.station == "G" else q for r, q in zip(seen, quiet, strict=True)])
    assert in_zone(result, "bg", 0.7)
    assert 14_000 <= result.search_zone_m < 60_000
    assert warned(result, "only recorder G")


@pytest.mark.parametrize("method", ["wave", "wave-tree"])
def test_a_recorder_on_another_island_is_named_and_not_used(line, tmp_path, method):
    site = write_site(tmp_path, {"ab": (80, OVERHEAD), "xy": (9, OVERHEAD)}, ["A,a,,1", "B,b,,1", "X,x,,1"], None)
    records = simulate(line, "ab", 0.4)
    result = locate(site, [*records, replace(records[0], station="X")], method)
    assert result.candidates[0].distance_m == pytest.approx(32_000, abs=100)
    assert warned(result, "no closed path joins X")


def test_one_recorder_on_a_grid_is_refused(grid):
    result = locate(grid, simulate(grid, "ab", 0.31)[:1], "wave")
    assert result.status == "undetermined"
    assert "two synchronized recorders" in result.reason


def test_modelled_speeds_are_physical(tmp_path):
    site = write_site(tmp_path, {"ab": (10, OVERHEAD), "bc": (1, CABLE)}, ["A,a,,no"], speeds=False)
    by_lc = [1 / np.sqrt(x / 1e3 / (120 * np.pi) * c * 1e-12) for x, c in ((0.47, 9.3), (0.078, 168))]
    assert site.travel.speed_m_per_s == pytest.approx(by_lc, rel=1e-3)
    feeder = site_of("ieee123")
    one_phase = feeder.feeder.faultable & (feeder.feeder.lines.has_phase.sum(axis=1) == 1)
    assert feeder.travel.speed_m_per_s[one_phase] == pytest.approx(0.98 * LIGHT_M_PER_S)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("abb,3e8", "did you mean 'ab'"),
        ("ab,298000", "not a possible wave speed"),
        ("ab,2.9e8\nAB,3e8", "line 3.*twice"),
    ],
)
def test_bad_speeds_are_named(tmp_path, rows, message):
    line_site(tmp_path)
    (tmp_path / "wave_speeds.csv").write_text(f"line,speed_m_per_s\n{rows}\n")
    with pytest.raises(InputError, match=rf"wave_speeds\.csv.*{message}"):
        read_site(tmp_path)

"""`wls` on faults that OpenDSS solves."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from fltool import Settings, locate, read_site
from fltool.observe.observation import Observation
from fltool.pipeline import analyse, conclude
from fltool.signals.phasors.estimation import Phasors
from tests.support.oracle import (
    Case,
    Solved,
    event_of,
    fitted_zone_m,
    miss_m,
    random_case,
    records_of,
    solve,
    zone_holds,
)
from tests.support.places import FEEDERS, SHARED, needs_shared, site_of

CASE = Case("l73", 0.4, "AG", 0.8)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.fixture(scope="module")
def solved():
    return solve(FEEDERS / "ieee123", site_of("ieee123"), CASE, np.random.default_rng(2))


def variant(tmp_path, name, **rows):
    """A copy of one of our feeders with rows added to its tables."""
    shutil.copytree(FEEDERS / name, tmp_path / name)
    for table, text in rows.items():
        with (tmp_path / name / f"{table}.csv").open("a") as file:
            file.write(text)
    return tmp_path / name


def rewired(solved, name, change):
    return Solved([{**state, name: change(state[name])} for state in solved.signals])


@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
def test_an_exact_model_gives_the_place_and_resistance(kind):
    site, case = site_of("ieee123"), Case("l58", 0.7, kind, 1.5, 0.5)
    result = conclude(event_of(site, solve(FEEDERS / "ieee123", site, case)), "wls").result
    assert result.fault_type == kind
    assert miss_m(site, case, result.candidates[0]) < 1
    assert result.candidates[0].resistance_ohm == pytest.approx(1.5, rel=0.01)
    assert max(residual.sigmas for residual in result.residuals) < 0.5


@pytest.mark.parametrize(("name", "most_m"), [("ieee13", 35), ("ieee34", 300), ("ieee123", 8)])
def test_the_zone_contains_the_fault_when_the_model_is_wrong(name, most_m, rng):
    site, misses_m, held = site_of(name), [], []
    for _ in range(20):
        case = random_case(site, rng)
        result = locate(site, records_of(site, solve(FEEDERS / name, site, case, rng), rng))
        misses_m.append(miss_m(site, case, result.candidates[0]))
        held.append(zone_holds(case, result))
    assert np.median(misses_m) < most_m
    assert sum(held) >= 17


def test_branches_that_the_substation_recorder_cannot_tell_apart_are_separate_candidates():
    site, case = site_of("ieee13"), Case("684652", 0.8, "AG", 0.3)
    result = conclude(event_of(site, solve(FEEDERS / "ieee13", site, case))).result
    assert {"684652", "671680"} <= {candidate.line for candidate in result.candidates}
    assert len({candidate.line for candidate in result.candidates}) == len(result.candidates)
    assert result.candidates[0].probability < 0.9
    assert sum(candidate.probability for candidate in result.candidates) == pytest.approx(1, abs=0.02)


def test_a_mesh_with_a_recorded_generator(tmp_path, rng):
    model = variant(
        tmp_path,
        "ieee123",
        lines="tie,250,450,3,3,760,m\n",
        generators="name,bus1,kv,kw,pf\nhydro,82,4.16,600,1\n",
        recorders="HYDRO,82,Generator.hydro,no\n",
    )
    site, case = read_site(model), Case("tie", 0.3, "BG", 2.0)
    assert site.topology.loop_count == 1
    result = locate(site, records_of(site, solve(model, site, case, rng), rng))
    assert zone_holds(case, result)
    assert miss_m(site, case, result.candidates[0]) < 25


def test_generation_that_the_model_lacks_does_not_mislead(rng):
    site = site_of("ieee123")
    solar = tuple(f"new isource.pv{bus} bus1={bus} amps=110 angle=-4" for bus in (35, 67, 97))
    case = replace(CASE, commands=solar)
    assert zone_holds(case, locate(site, records_of(site, solve(FEEDERS / "ieee123", site, case, rng), rng)))


def test_a_fault_of_one_and_a_half_cycles(solved, rng):
    site = site_of("ieee123")
    assert miss_m(site, CASE, locate(site, records_of(site, solved, rng, cycles=1.5)).candidates[0]) < 10


def test_meters_that_give_magnitudes_only(solved):
    site, (before, during) = site_of("ieee123"), solved.signals
    substation, *meters = site.recorders
    seen = [Observation(substation, phasors=Phasors(before["SUB"], during["SUB"], np.zeros(6)))]
    seen += [
        Observation(
            r, phasors=Phasors(abs(before[r.name]) + 0j, abs(during[r.name]) + 0j, np.zeros(6), magnitudes_only=True)
        )
        for r in meters
    ]
    result = analyse(site, seen).result
    assert zone_holds(CASE, result)
    assert result.candidates[0].probability > 0.9


def test_larger_assumed_errors_widen_the_zone(solved):
    site = site_of("ieee123")
    zones_m = [
        fitted_zone_m(conclude(event_of(site, solved), "wls", Settings(vt_error=0.003 * k, phasor_error=0.001 * k)))
        for k in (1, 10)
    ]
    assert zones_m[1] > 2 * zones_m[0]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("PQ66", lambda s: s * [1, 0, 1, 1, 1, 1], "recorder PQ66: the voltage of phase B is dead"),
        ("PQ66", lambda s: s[[0, 2, 1, 3, 4, 5]], "recorder PQ66: the voltages of two phases are swapped"),
        ("PQ66", lambda s: s * [1, 1, -1, 1, 1, 1], "recorder PQ66: the voltage of phase C is reversed"),
        ("PQ66", lambda s: s / 20, "recorder PQ66: it reads 1"),
        ("PQ66", lambda s: s[[1, 2, 0, 3, 4, 5]], "recorder PQ66 contradicts the others"),
        ("SUB", lambda s: s * [1, 1, 1, -1, 1, 1], "recorder SUB: the current of phase A is reversed"),
        ("SUB", lambda s: s * [1, 1, 1, -1, -1, -1], "recorder SUB: the current of phases A, B and C is reversed"),
        ("SUB", lambda s: s[[0, 1, 2, 4, 3, 5]], "recorder SUB: the currents of phases A and B are swapped"),
        ("SUB", lambda s: s * [1, 1, 1, 0, 1, 1], "recorder SUB: the current of phase A is dead"),
    ],
)
def test_a_bad_recorder_is_named_and_excluded(solved, rng, name, change, message):
    site = site_of("ieee123")
    result = locate(site, records_of(site, rewired(solved, name, change), rng))
    assert any(message in warning for warning in result.warnings), result.warnings
    assert zone_holds(CASE, result)


def test_a_bad_only_recorder_is_undetermined(solved, rng):
    site = site_of("ieee123")
    result = locate(site, records_of(site, rewired(solved, "SUB", lambda s: s * [1, 1, 1, -1, 1, 1]), rng)[:1])
    assert (result.status, result.candidates) == ("undetermined", ())
    assert "phase A is reversed" in result.reason


def test_a_fault_that_fits_nowhere_is_undetermined(solved, rng):
    """The fault current leads the voltage, as no line's does."""
    site, (before, during) = site_of("ieee123"), solved.signals
    odd = Solved(
        [
            before,
            {"SUB": before["SUB"] + (during["SUB"] - before["SUB"]) * 1j}
            | {k: v for k, v in during.items() if k != "SUB"},
        ]
    )
    result = locate(site, records_of(site, odd, rng)[:1])
    assert result.status == "undetermined"
    assert "no place fits" in result.reason


@pytest.mark.parametrize(
    ("command", "cycles", "status", "words"),
    [
        ("new capacitor.more bus1=671 kv=4.16 kvar=600", None, "no_fault", "capacitor"),
        ("disable capacitor.cap1", None, "no_fault", "capacitor"),
        ("new load.more bus1=680 kv=4.16 kw=700 pf=0.9", None, "no_fault", "load step"),
        ("edit vsource.source pu=0.7", 4, "outside", "behind"),
        ("edit vsource.source pu=0.97", 4, "outside", "behind"),
        ("edit vsource.source pu=1.0001", 4, "no_fault", "no disturbance"),
    ],
)
def test_what_is_no_fault_on_the_feeder_is_not_located(rng, command, cycles, status, words):
    site = site_of("ieee13")
    states = [
        solve(FEEDERS / "ieee13", site, Case("650632", 0.5, "AG", commands=("set controlmode=off", *c))).signals[0]
        for c in ((), (command,))
    ]
    result = locate(site, records_of(site, Solved(states), rng, cycles=cycles))
    assert (result.status, result.candidates) == (status, ())
    assert words in result.reason


@needs_shared
def test_three_wire_feeder_locates_between_phases_and_declines_ground_faults(rng):
    model = SHARED / "feeders/ieee37/ieee37.dss"
    site = read_site(model)
    between = Case("l6", 0.5, "BC", 0.2)
    assert zone_holds(between, locate(site, records_of(site, solve(model, site, between, rng), rng)))
    both = locate(site, records_of(site, solve(model, site, replace(between, fault_type="BCG"), rng), rng))
    assert (both.status, both.fault_type) == ("located", "BCG")
    to_ground = locate(site, records_of(site, solve(model, site, replace(between, fault_type="BG"), rng), rng))
    assert (to_ground.status, to_ground.fault_type) == ("undetermined", "BG")
    assert "displaced the neutral" in to_ground.reason

"""Motors, arcs, short faults, saturated CTs and swings, on faults integrated in time."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import locate, read_site
from tests.support import emt
from tests.support.emt import Arc, Core, Motor, SelfClears, Trip
from tests.support.oracle import Case, miss_m, zone_holds
from tests.support.places import site_of
from tests.support.twins import recorded, twins

CASE = Case("l2", 0.6, "AG", 0.3)  # 3.8 km from the substation
TRIP = {"ending": Trip("l1", 4), "cycles": 7}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return twins(tmp_path_factory.mktemp("model"))


def exactly(site, case, core=None, **event):
    """With no error in the model or the transducers, so that a small bias shows."""
    return emt.records_of(site, emt.simulate(site, case, **event), np.random.default_rng(0), core=core)


def says_saturated(result):
    return any("saturated CT" in warning for warning in result.warnings)


def assert_found(site, case, result, within_m, zone_m):
    assert (result.status, result.fault_type) == ("located", case.fault_type), result.reason
    assert miss_m(site, case, result.candidates[0]) < within_m
    assert zone_holds(case, result)
    assert result.search_zone_m < zone_m


@pytest.mark.parametrize("motor_share", [0.0, 0.4])
@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG"])
def test_motors_that_the_model_lacks_do_not_move_the_place(site, motor_share, fault_type):
    case = replace(CASE, fault_type=fault_type, ohm=1.5)
    run, records = recorded(site, case, motor_share=motor_share, **TRIP)
    result = locate(site, records)
    assert_found(site, case, result, within_m=200, zone_m=900)
    assert (result.ending, result.candidates[0].arc_v) == ("breaker", None)
    assert result.duration_s == pytest.approx(run.duration_s, abs=1.5e-3)
    true_a = run.signals[0, 3:][:, (run.time_s > 0) & (run.time_s < run.duration_s)]
    assert result.fault_current_a == pytest.approx(np.sqrt(np.mean(true_a**2, axis=1)).max(), rel=0.03)


@pytest.mark.parametrize("lag_s", [0.15e-3, 0.5e-3, 1.1e-3])
@pytest.mark.parametrize("fault_type", ["AG", "BC"])
def test_an_arc_s_voltage_is_reported_and_its_lag_is_not_taken_for_distance(site, lag_s, fault_type):
    case = replace(CASE, fault_type=fault_type)
    result = locate(site, exactly(site, case, arc=Arc(900, lag_s), **TRIP))
    assert_found(site, case, result, within_m=90, zone_m=1000)
    assert result.candidates[0].arc_v == pytest.approx(900, rel=0.2)


@pytest.mark.parametrize(
    ("fault_type", "angle_deg", "after_cycles", "per_cycle"),
    [("AG", 100, 0.3, 64), ("BG", 60, 0.3, 256), ("CG", 270, 0.6, 32), ("AB", 80, 0.6, 64)],
)
def test_a_fault_of_one_or_two_loops_is_located(site, fault_type, angle_deg, after_cycles, per_cycle):
    case = replace(CASE, fault_type=fault_type)
    event = {"arc": Arc(500), "ending": SelfClears(after_cycles), "angle_deg": angle_deg, "motor_share": 0.2}
    run, records = recorded(site, case, per_cycle=per_cycle, cycles=6, **event)
    assert 0.35 < run.duration_s * 60 < 1
    result = locate(site, records)
    assert_found(site, case, result, within_m=300, zone_m=1800)
    assert (result.ending, result.candidates[0].arc_v) == ("self_cleared", None)
    assert result.duration_s == pytest.approx(run.duration_s, abs=1e-3)


@pytest.mark.parametrize("angle_deg", [50, 110])
def test_a_third_phase_that_clears_half_a_cycle_sooner_is_still_in_the_type(site, angle_deg):
    case = replace(CASE, fault_type="ABC")
    _, records = recorded(site, case, arc=Arc(400), ending=SelfClears(0.4), angle_deg=angle_deg, cycles=5)
    assert_found(site, case, locate(site, records), within_m=600, zone_m=1500)


def test_a_short_fault_is_measured_only_while_both_its_phases_conduct():
    site, case = site_of("ieee13"), Case("670671", 0.2, "ABG", 0.1)
    _, records = recorded(site, case, arc=Arc(120), ending=SelfClears(0.4), angle_deg=75, cycles=5)
    assert_found(site, case, locate(site, records), within_m=45, zone_m=250)


def test_a_short_fault_of_three_phases_at_a_stiff_bus_is_no_load_step():
    site, case = site_of("ieee34"), Case("l5", 0.44, "ABC", 0.2)
    _, records = recorded(site, case, arc=Arc(1300), ending=SelfClears(0.5), motor_share=0.2, cycles=5)
    assert_found(site, case, locate(site, records[:1]), within_m=2000, zone_m=8000)


def test_a_short_fault_does_not_make_a_slow_meter_s_voltage_look_dead():
    site, case = site_of("ieee34"), Case("l5", 0.06, "BG", 0.07)
    _, records = recorded(site, case, per_cycle=16, arc=Arc(1100), ending=SelfClears(0.3), angle_deg=95, cycles=4.5)
    assert [warning for warning in locate(site, records).warnings if "dead" in warning] == []


@pytest.mark.parametrize(("knee_a", "remanence"), [(2500, 0.6), (1500, -0.5), (1300, 0.0)])
def test_a_saturated_ct_s_current_is_rebuilt(site, knee_a, remanence):
    run = emt.simulate(site, CASE, arc=Arc(400), angle_deg=10, **TRIP)
    healthy, saturated = (
        locate(site, emt.records_of(site, run, np.random.default_rng(0), core=core))
        for core in (None, Core(knee_a, remanence))
    )
    assert (says_saturated(healthy), says_saturated(saturated)) == (False, True)
    assert_found(site, CASE, saturated, within_m=200, zone_m=1500)
    assert saturated.fault_current_a == pytest.approx(healthy.fault_current_a, rel=0.04)


@pytest.mark.parametrize(("per_cycle", "lag_s"), [(16, 0.6e-3), (64, 0.15e-3)])
def test_an_arc_fed_from_a_stiff_bus_is_not_taken_for_saturation(per_cycle, lag_s):
    site, case = site_of("ieee34"), Case("l5", 0.06, "CG", 0.3)
    event = {"arc": Arc(2500, lag_s, growth=0.05), "ending": SelfClears(4), "angle_deg": 20, "cycles": 6}
    _, records = recorded(site, case, per_cycle=per_cycle, **event)
    result = locate(site, records[:1])
    assert result.status == "located"
    assert not says_saturated(result)


@pytest.mark.parametrize("rating_va", [200e3, 1500e3])
def test_a_motor_s_start_is_no_fault(site, rating_va):
    _, records = recorded(site, None, motors=[Motor("b3", rating_va, starts=True)], motor_share=0.2, cycles=10)
    result = locate(site, records)
    assert (result.status, result.candidates) == ("no_fault", ())
    assert "motor" in result.reason


LINE = "r1=0.03 x1=0.33 r0=0.25 x0=1 c1=13 c0=8 units=km"
COMPENSATED = f"""new circuit.grid bus1=behind basekv=230 r1=1 x1=30 r0=2 x0=35
new capacitor.series bus1=behind bus2=n0 cuf=110
new vsource.far bus1=n4 basekv=230 angle=-10 r1=2 x1=25 r0=3 x0=30
{chr(10).join(f"new line.p{k} bus1=n{k} bus2=n{k + 1} length=25 {LINE}" for k in range(4))}
set voltagebases=[230]
calcvoltagebases"""


@pytest.mark.parametrize("case", [Case("p1", 0.3, "AG", 2.0), Case("p2", 0.8, "BC", 1.0)], ids=["AG", "BC"])
def test_a_line_with_a_series_capacitor_behind_one_end_is_located_through_the_swing(tmp_path, case):
    (tmp_path / "true.dss").write_text(COMPENSATED)
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nA,n0,Line.p0\nB,n4,Line.p3")
    records = exactly(read_site(tmp_path / "true.dss"), case, ending=SelfClears(3), angle_deg=40, cycles=6)
    # The model has the line alone.
    rows = [f"p{k},n{k},n{k + 1},25,km,0.03,0.33,0.25,1,13,8" for k in range(4)]
    (tmp_path / "lines.csv").write_text("\n".join(["name,bus1,bus2,length,units,r1,x1,r0,x0,c1,c0", *rows]))
    site = read_site(tmp_path)
    result = locate(site, records)
    assert_found(site, case, result, within_m=300, zone_m=12000)
    assert any("swing" in warning for warning in result.warnings)

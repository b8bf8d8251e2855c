"""Faults that OpenDSS solved, on networks and with recorders that differ from the usual."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import locate, read_site
from fltool.observe.observation import Observation
from fltool.phases.faults import FAULT_TYPES
from fltool.pipeline import analyse
from fltool.signals.classification.fault_type import fault_type
from fltool.signals.phasors.estimation import Phasors
from tests.support.oracle import Case, miss_m, record_of, solve
from tests.support.places import FEEDERS, site_of
from tests.support.records import filtered, only, staged, with_channel

SOLID = "new circuit.c bus1=sub basekv=12.47 r1=0.1 x1=1 r0=0.1 x0=1"
WINDING = (
    "new circuit.c bus1=grid basekv=115\nnew transformer.t buses=[grid {}] conns=[{}] kvs=[115 12.47] kvas=[2e4 2e4]"
)
UNGROUNDED = WINDING.format("sub", "wye delta")
RESISTOR = WINDING.format("sub.1.2.3.4", "delta wye") + "\nnew reactor.n phases=1 bus1=sub.4 r=24 x=0"
COIL = WINDING.format("sub.1.2.3.4", "delta wye") + "\nnew reactor.n phases=1 bus1=sub.4 r=20 x=900"
GROUNDING = UNGROUNDED + "\nnew transformer.e buses=[sub idle] conns=[wye delta] kvs=[12.47 0.4] kvas=[200 200] xhl=6"
FEEDER = """
new linecode.oh r1=0.2 x1=0.4 r0=0.5 x0=1.3 c1=10 c0=5 units=km
new line.near bus1=sub bus2=mid linecode=oh length=4 units=km
new line.far bus1={onward} bus2=end linecode=oh length=6 units=km
new load.mid bus1=mid conn=delta kv=12.47 kw=900 pf=0.95 model=2
new load.end bus1=end conn=delta kv=12.47 kw=900 pf=0.95 model=2
set voltagebases=[115 12.47 0.4]
calcvoltagebases
"""


def small(folder, source=SOLID, onward="mid"):
    (folder / "model.dss").write_text(source + FEEDER.format(onward=onward))
    (folder / "recorders.csv").write_text("recorder,bus,element\nSUB,sub,Line.near\n")
    return read_site(folder / "model.dss")


def states(folder, site, kind, ohm=0.5):
    """Before and during a fault 7 km out."""
    return [state["SUB"] for state in solve(folder / "model.dss", site, Case("far", 0.5, kind, ohm)).signals]


def recorded(*stages):
    return staged(*stages, name="SUB", offset_s=0.005)


def assert_found(result, kind, within_m):
    assert (result.status, result.fault_type) == ("located", kind)
    assert result.candidates[0].distance_m == pytest.approx(7000, abs=within_m)
    assert result.candidates[0].interval_m[0] <= 7000 <= result.candidates[0].interval_m[1]


@pytest.mark.parametrize("source", [RESISTOR, GROUNDING])
def test_a_ground_fault_through_a_resistor_or_a_grounding_transformer_is_located(tmp_path, source):
    site = small(tmp_path, source)
    before, during = states(tmp_path, site, "BG")
    assert_found(locate(site, [recorded((before, 5), (during, 6), (before, 3))]), "BG", 400)


@pytest.mark.parametrize("source", [UNGROUNDED, COIL])
def test_a_standing_ground_fault_with_no_current_is_named(tmp_path, source):
    """Without its charging transient it has no distance. The answer is the whole feeder, or that the feeder is unknown."""
    site = small(tmp_path, source)
    result = locate(site, [recorded((states(tmp_path, site, "CG")[1], 9))])
    assert result.fault_type == "CG"
    assert "begins after" in (result.reason or result.warnings[0])
    assert result.search_zone_m in (None, 10_000)


@pytest.mark.parametrize("kind", ["BC", "ABC"])
def test_a_fault_beyond_a_series_capacitor_is_no_capacitor_switching(tmp_path, kind):
    source = SOLID.replace("x1=1", "x1=0.3") + "\nnew capacitor.series bus1=mid bus2=beyond kv=12.47 kvar=16000"
    site = small(tmp_path, source, "beyond")
    before, during = states(tmp_path, site, kind)
    assert np.vdot(during[3:] - before[3:], before[:3]).imag < 0  # it leads
    assert_found(locate(site, [recorded((before, 5), (during, 6), (before, 3))]), kind, 400)


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("start", ["within the fault", "dead line", "live bus"])
def test_a_fault_with_no_load_before_it(tmp_path, kind, start):
    site = small(tmp_path)
    before, during = states(tmp_path, site, kind)
    idle = before * [1, 1, 1, 0, 0, 0] if start != "dead line" else before * 1e-4
    stages = [(idle, 4)] * (start != "within the fault") + [(during, 5), (idle, 3)]
    result = locate(site, [recorded(*stages)])
    assert_found(result, kind, 250)
    assert any("the load on the line is not known" in warning for warning in result.warnings)


@pytest.mark.parametrize("kind", ["AG", "BG"])
@pytest.mark.parametrize("signals", ["va vb vc", "va vb vc ia ic"])
def test_a_residual_stands_in_for_missing_cts(tmp_path, kind, signals):
    site = small(tmp_path)
    before, during = states(tmp_path, site, kind)
    record = recorded((before, 5), (during, 6), (before, 3))
    assert_found(locate(site, [with_channel(only(record, signals), "IN", record.samples[3:].sum(axis=0))]), kind, 350)


@pytest.mark.parametrize("kind", ["AG", "BG", "AB", "ABC"])
def test_two_cts_alone_never_clear_the_feeder(tmp_path, kind):
    site = small(tmp_path)
    before, during = states(tmp_path, site, kind)
    result = locate(site, [only(recorded((before, 5), (during, 6), (before, 3)), "va vb vc ia ic")])
    if kind != "BG" or result.status != "undetermined":
        assert_found(result, kind, 350 if kind != "BG" else 3000)


def test_at_a_stiff_bus_the_models_load_tells_a_fault_from_switching(tmp_path):
    site = small(tmp_path, "new circuit.c bus1=sub basekv=12.47 r1=0.001 x1=0.005 r0=0.001 x0=0.005")
    before, during = states(tmp_path, site, "ABC")
    assert_found(locate(site, [recorded((before, 5), (during, 8))]), "ABC", 250)
    assert locate(site, [recorded((during, 5), (before * [1, 1, 1, 0, 0, 0], 4))]).status == "undetermined"


def test_a_record_that_ends_as_its_fault_begins_does_not_clear_the_feeder(tmp_path):
    site = small(tmp_path)
    before, during = states(tmp_path, site, "AG")
    result = locate(site, [recorded((before, 6), (during, 0.5))])
    assert result.status == "undetermined" and "give a longer record" in result.reason


def test_a_short_fault_in_a_filtered_report(tmp_path):
    site = small(tmp_path)
    before, during = states(tmp_path, site, "CG")
    assert_found(locate(site, [filtered(recorded((before, 6), (during, 2), (before, 4)), 4)]), "CG", 300)


def test_secondary_amps_are_named(tmp_path):
    site = small(tmp_path)
    before, during = (state / [1, 1, 1, 120, 120, 120] for state in states(tmp_path, site, "AG"))
    record = recorded((before, 5), (during, 6), (before, 3))
    result = locate(site, [replace(record, channels=tuple(replace(c, lacks_ratio=True) for c in record.channels))])
    assert result.status == "undetermined" and "secondary amps" in result.reason


def test_records_at_another_frequency_than_the_script_are_refused(tmp_path):
    site = small(tmp_path)
    record = record_of("SUB", *states(tmp_path, site, "AG"), np.random.default_rng(0), frequency_hz=50.0)
    result = locate(site, [record])
    assert result.status == "undetermined" and "DefaultBaseFrequency=50" in result.reason


def test_an_unlocked_clock_is_not_trusted():
    site, case = site_of("ieee13"), Case("650632", 0.6, "BG", 0.5)
    before, during = (state["SUB"] for state in solve(FEEDERS / "ieee13", site, case).signals)
    record = record_of("SUB", before, during, np.random.default_rng(0))
    for code, is_doubted in (("0,0", False), ("7,0", True)):
        result = locate(site, [replace(record, time_quality=code)])
        assert any("its clock was unlocked" in warning for warning in result.warnings) == is_doubted
        assert miss_m(site, case, result.candidates[0]) < 20


@pytest.mark.parametrize(("ends", "status"), [("AB", "located"), ("B", "undetermined")])
def test_a_line_with_a_shunt_reactor_and_a_series_capacitor_behind(tmp_path, ends, status):
    wires = """
new line.ab bus1=a bus2=b r1=0.02 x1=0.27 r0=0.2 x0=0.9 c1=13 c0=8 units=km length=150
new line.bay bus1=bay bus2=b switch=yes
new reactor.shunt bus1=b kv=500 kvar=150000
new vsource.far bus1=station basekv=500 angle=-8 r1=1 x1=10 r0=1 x0=10
new capacitor.series bus1=bay bus2=station kv=500 kvar=8000000
set voltagebases=[500]
calcvoltagebases
"""
    (tmp_path / "model.dss").write_text("new circuit.c bus1=a basekv=500 r1=2 x1=25 r0=2 x0=25" + wires)
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nA,a,Line.ab\nB,bay,Line.bay\n")
    site = read_site(tmp_path / "model.dss")
    before, during = solve(tmp_path / "model.dss", site, Case("ab", 0.3, "AG", 150)).signals
    seen = [Observation(r, phasors=Phasors(before[r.name], during[r.name], np.zeros(6))) for r in site.recorders]
    result = analyse(site, [each for each in seen if each.recorder.name in ends]).result
    assert result.status == status, result.reason
    if status == "located":
        assert result.candidates[0].distance_m == pytest.approx(45_000, abs=1000)


@pytest.mark.parametrize("kind", FAULT_TYPES[-2:])
@pytest.mark.parametrize(("feeder", "line"), [("ieee13", "650632"), ("ieee34", "l3")])
def test_three_phases_to_ground_are_recognised_where_the_ground_current_shows(kind, feeder, line):
    site = site_of(feeder)
    solved = solve(FEEDERS / feeder, site, Case(line, 0.5, kind, 0.05))
    before, during = (state[site.recorders[0].name] for state in solved.signals)
    assert fault_type(Phasors(before, during, np.zeros(6))) == kind


@pytest.mark.parametrize(("line", "kind"), [("632645", "BG"), ("684611", "CG"), ("671684", "CA"), ("650632", "ABG")])
def test_a_feeder_whose_phases_turn_acb(line, kind):
    """The laterals are where the model has them, by the phases' own names."""
    site = site_of("ieee13")
    case = Case(line, 0.6, kind, 0.2, commands=("edit vsource.source sequence=negative",))
    before, during = (state["SUB"] for state in solve(FEEDERS / "ieee13", site, case).signals)
    result = locate(site, [record_of("SUB", before, during, np.random.default_rng(0))])
    assert result.fault_type == kind
    assert min(miss_m(site, case, candidate) for candidate in result.candidates[:3]) < 15
    assert any("A-C-B" in warning for warning in result.warnings)
    measured = {each.signal: each.measured for each in result.residuals}
    assert measured["ib"] > 3 * measured["ic"] if "B" in kind else measured["ic"] > 3 * measured["ib"]

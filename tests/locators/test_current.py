"""Locating from one reported current, on faults that OpenDSS solved."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fltool import InputError, Settings, locate_current, read_site
from fltool.observe.current_report import parse_current_a, parse_fault_type
from fltool.phases.faults import faulted_phases
from fltool.site.calibration import Calibration
from tests.support.models import SOURCE, write_model
from tests.support.oracle import Case, miss_m, solve, zone_holds

# Two equal branches leave bus b1, so a current alone can't tell them apart. A fuse protects the lateral at b2.
BRANCHES = """new line.twin bus1=b1 bus2=t1 linecode=oh length=3 units=km
new line.tap bus1=b2.2 bus2=t2.2 phases=1 rmatrix=[0.6] xmatrix=[0.7] cmatrix=[0] length=2 units=km
new recloser.r2 monitoredobj=line.l2 phasetrip=1e6 groundtrip=1e6
new fuse.f1 monitoredobj=line.tap ratedcurrent=1e5"""
DELTA_LOAD = "new load.b3 bus1=b3 conn=delta kv=12.47 kw=800 pf=0.95"
ON_TWIN = Case("twin", 0.5, "BG", 0.3)


@pytest.fixture
def model(tmp_path):
    return write_model(tmp_path, "SUB,sub,Line.l1\nMID,b2,Line.l3\nPQ,b3,", more=BRANCHES)


def reported_a(model, case, recorder="SUB", rng=None):
    during = solve(model, read_site(model), case, rng).signals[1][recorder]
    return np.abs(during[3:])[faulted_phases(case.fault_type)].max()


def probability_on(result, *lines):
    return sum(candidate.probability for candidate in result.candidates if candidate.line in lines)


def zone_lines(result):
    return {span.line for span in result.search_zone}


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
def test_a_bolted_fault_is_placed_where_opendss_put_it(model, fault_type):
    site, case = read_site(model), Case("l3", 0.5, fault_type, 0.002, 0.002)
    exact = Settings(reported_current_error=0.002, fault_resistance_ohm=0, source_error=0.01, earth_error=0.01)
    result = locate_current(site, reported_a(model, case), fault_type, exact)
    assert (result.method, result.fault_type) == ("current", fault_type)
    assert miss_m(site, case, result.candidates[0]) < 100


def test_the_zone_contains_faults_with_errors_in_the_model(model):
    site, rng, contained, zones_m = read_site(model), np.random.default_rng(3), [], []
    for line in ("l1", "l2", "l3", "twin", "tap") * 4:
        case = Case(line, rng.uniform(0.05, 0.95), "BG", rng.lognormal(np.log(0.3), 1.0))
        result = locate_current(site, reported_a(model, case, rng=rng) * rng.normal(1, 0.02), "BG")
        contained.append(zone_holds(case, result))
        zones_m.append(result.search_zone_m)
    assert sum(contained) >= 18 and np.median(zones_m) < 5000


def test_the_assumed_resistance_is_stated_and_can_be_set(model):
    site, case = read_site(model), Case("l1", 0.8, "AG", 6.0)
    current_a = reported_a(model, case)
    usual, told = (locate_current(site, current_a, "AG", s) for s in (None, Settings(fault_resistance_ohm=6)))
    assert "0.4 ohm" in usual.warnings[0] and "6 ohm" in told.warnings[0]
    assert zone_holds(case, told)
    assert not zone_holds(case, usual)


@pytest.mark.parametrize("recorder", ["MID", "r2", "Recloser.R2"])
def test_a_mid_line_device_searches_only_beyond_itself(model, recorder):
    case = Case("l3", 0.4, "AG", 0.2)
    result = locate_current(read_site(model), reported_a(model, case, "MID"), "AG", recorder=recorder)
    assert zone_holds(case, result) and zone_lines(result) <= ({"l3"} if recorder == "MID" else {"l2", "l3"})


def test_the_operated_device_narrows_the_zone(model):
    site, current_a = read_site(model), reported_a(model, ON_TWIN)
    alone, recloser, breaker, switch = (
        locate_current(site, current_a, "BG", operated=name) for name in (None, "r2", "SUB", "Line.twin")
    )
    assert {"l2", "twin"} <= zone_lines(alone)
    assert zone_lines(recloser) == {"l2"} and zone_lines(switch) == {"twin"}
    assert probability_on(breaker, "twin") > 0.85 > probability_on(alone, "twin")
    assert max(each.search_zone_m for each in (recloser, breaker, switch)) < alone.search_zone_m
    assert [each.says for each in recloser.evidence] == ["recloser r2 operated"]


def test_a_device_that_cannot_have_seen_the_current_is_doubted(model):
    result = locate_current(read_site(model), reported_a(model, Case("l1", 0.1, "BG")), "BG", operated="f1")
    assert result.candidates[0].line == "l1" and "fuse f1 operated, but" in result.warnings[0]


def test_indicators_switches_and_hazard_are_combined(model, tmp_path):
    site, current_a = read_site(model), reported_a(model, ON_TWIN)
    (tmp_path / "fi.csv").write_text("indicator,bus,element,tripped\nFI,b1,Line.twin,yes\n")
    (tmp_path / "open.csv").write_text("element,state\nLine.l2,open\n")
    assert zone_lines(locate_current(site, current_a, "BG", indicators=tmp_path / "fi.csv")) == {"twin"}
    assert "l2" not in zone_lines(locate_current(site, current_a, "BG", switches=tmp_path / "open.csv"))
    with pytest.raises(InputError, match="MID"):
        locate_current(site, current_a, "BG", recorder="MID", switches=tmp_path / "open.csv")
    (tmp_path / "hazard.csv").write_text("line,faults_per_km_year\nLine.twin,2\nLine.l2,0.1\nLine.l1,0.1\n")
    assert probability_on(locate_current(read_site(model), current_a, "BG"), "twin") > 0.85


def test_a_calibration_corrects_the_reading(model):
    site, case = read_site(model), Case("l3", 0.5, "AG", 0.3)
    high_a, ratio_error = 1.25 * reported_a(model, case), np.array([0.25])
    learnt = Calibration(("ratio of the CTs at SUB",), ratio_error, ratio_error, np.array([[1e-4]]), {}, ("SUB",))
    as_read, corrected = (locate_current(each, high_a, "AG") for each in (site, replace(site, calibration=learnt)))
    assert miss_m(site, case, corrected.candidates[0]) < 200 < 1000 < miss_m(site, case, as_read.candidates[0])


@pytest.mark.parametrize(("current_a", "cause"), [(30_000, "more than any fault"), (12, "too little")])
def test_an_impossible_current_is_refused_with_the_range(model, current_a, cause):
    result = locate_current(read_site(model), current_a, "AG")
    assert result.status == "undetermined" and cause in result.reason
    least_a, most_a = (float(n.replace(",", "")) for n in result.reason.split("from ")[1].split(" A")[0].split(" to "))
    ends = (Case("l3", 0.9999, "AG", 1e-4), Case("l1", 1e-4, "AG", 1e-4))
    assert [least_a, most_a] == pytest.approx([reported_a(model, case) for case in ends], rel=0.01)


def test_a_ground_fault_on_an_ungrounded_network_is_refused(tmp_path):
    ungrounded = write_model(tmp_path, source=SOURCE.replace("r0=0.15 x0=1.0", "r0=1e5 x0=1"), loads=DELTA_LOAD)
    assert "hardly more than the load" in locate_current(read_site(ungrounded), 31, "AG").reason


def test_an_ideal_source_in_the_model_is_allowed_for(model, tmp_path):
    case = Case("l2", 0.5, "AG", 0.2)
    ideal = write_model(
        tmp_path / "ideal", source="new circuit.elm bus1=sub basekv=12.47 pu=1.02 mvasc3=1e5 mvasc1=1e5"
    )
    result = locate_current(read_site(ideal), reported_a(model, case), "AG")
    assert zone_holds(case, result) and any("true impedance" in warning for warning in result.warnings)


def test_the_command_needs_no_table_of_recorders(fltool, model):
    current = f"{reported_a(model, ON_TWIN):,.0f} A"
    (model.parent / "recorders.csv").unlink()
    done = fltool("locate", "--feeder", model, "--current", current, "--fault-type", "b-n", "--format", "json")
    result = json.loads(done.stdout)
    assert (result["status"], result["fault_type"], f"{result['fault_current_a']:,.0f} A") == ("located", "BG", current)
    assert "measured at the source end: bus sub, into line l1" in done.stderr


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--current nan --fault-type BG", 2, "primary amps"),
        ("--current -5 --fault-type BG", 2, "primary amps"),
        ("--current 900 --fault-type XG", 2, "use one of AG, BG"),
        ("--current 900 --fault-type BG --recorder MIDD", 1, "did you mean 'MID'"),
        ("--current 900 --fault-type BG --recorder PQ", 1, "measures no line's current"),
        ("--current 900 --fault-type BG --operated f7", 1, "unknown device 'f7'"),
    ],
)
def test_a_bad_value_gets_one_line(fltool, model, options, status, cause):
    done = fltool("locate", "--feeder", model, *options.split())
    assert done.exit_code == status and cause in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("options", ["", "--current 900", "--operated R1 a.cfg", "--current 9 --fault-type BG a.cfg"])
def test_a_wrong_call_is_refused(fltool, model, options):
    assert fltool("locate", "--feeder", model, *options.split()).exit_code == 2


def test_values_are_read_as_relays_write_them():
    assert [parse_current_a(text) for text in ("1940", "1,940 A", "1.94kA", " 1940.0 amps")] == [1940] * 4
    written = {"b": "BG", "Phase C to ground": "CG", "L1-E": "AG", "AC": "CA", "c-b-n": "BCG", "3PH": "ABC"}
    assert {text: parse_fault_type(text) for text in written} == written
    for text in ("1,94", "0", "1e9", ""):
        with pytest.raises(InputError):
            parse_current_a(text)
    for text in ("G", "N/A", "AA", "ABD", ""):
        with pytest.raises(InputError):
            parse_fault_type(text)

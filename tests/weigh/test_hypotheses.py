"""Events that are not one fault on the primary. OpenDSS solves each state of a small feeder."""

import numpy as np
import pytest

from fltool import locate, read_site
from fltool.reports.wording import headline, how_it_ended
from tests.support.records import staged
from tests.support.small_feeder import NEIGHBOUR, TRIPPED, Small, ground_fault


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return Small(tmp_path_factory.mktemp("small"))


def lines_of(zone):
    return {span.line for span in zone}


def test_an_ordinary_fault_has_one_explanation(small):
    load = small.state()
    result = small.locate((load, 5), (small.state(ground_fault("b3.2")), 5), (load * TRIPPED, 5))
    assert [each.kind for each in result.explanations] == ["primary"]
    assert result.candidates[0].distance_m == pytest.approx(6000, abs=150)
    assert [each.label for each in result.timeline if each.used] == ["BG fault"]


@pytest.mark.parametrize("fault", ["phases=3 bus1=low", "phases=1 bus1=low.1", "phases=1 bus1=low.2 bus2=low.3"])
def test_a_secondary_fault_names_its_transformer(small, fault):
    load = small.state()
    result = small.locate((load, 5), (small.state(f"new fault.f {fault} r=0.0005"), 6), (load, 5))
    assert (result.explanations[0].kind, result.explanations[0].transformers) == ("behind_transformer", ("plant",))
    assert result.candidates[0].distance_m == pytest.approx(2000, abs=30)
    assert "low-voltage side of transformer plant" in headline(result)


def test_conductor_slap_gives_both_places_in_order(small):
    load = small.state()
    first, second = (small.state(f"new fault.f phases=1 bus1={bus}.1 bus2={bus}.2 r=0.3") for bus in ("b4", "b1"))
    result = small.locate((load, 5), (first, 6), (load, 35), (second, 6), (load * TRIPPED, 5))
    assert result.explanations[0].kind == "two_faults"
    assert [each.distance_m for each in result.explanations[0].faults] == pytest.approx([8000, 2000], abs=200)
    assert result.candidates[0].distance_m == pytest.approx(8000, abs=200)


def test_a_cross_country_fault_gives_both_places(small):
    load, first = small.state(), ground_fault("b4.2")
    both = small.state(first, ground_fault("b1.3"))
    result = small.locate((load, 5), (small.state(first), 3), (both, 6), (load * TRIPPED, 5))
    faults = result.explanations[0].faults
    assert [each.fault_type for each in faults] == ["BG", "CG"]
    assert [each.distance_m for each in faults] == pytest.approx([8000, 2000], abs=300)


def test_a_second_fault_on_another_feeder_does_not_clear_this_one(small):
    load, both = small.state(), small.state(NEIGHBOUR[0], ground_fault("far.1"), ground_fault("b4.3"))
    result = small.locate((load, 5), (both, 6), (load * TRIPPED, 5))
    assert "l4" in lines_of(result.search_zone)


def test_a_recorder_of_the_whole_bus_admits_another_feeder(tmp_path):
    bus = Small(tmp_path, "vsource.source")
    load = bus.state(*NEIGHBOUR)
    elsewhere, here = (
        bus.locate((load, 5), (bus.state(*NEIGHBOUR, ground_fault(node)), 6), (load, 5)) for node in ("far.2", "b3.2")
    )
    assert {each.kind: each.probability for each in elsewhere.explanations}["other_feeder"] > 0.3
    assert any("another feeder" in warning for warning in elsewhere.warnings)
    assert here.candidates[0].interval_m[0] < 6000 < here.candidates[0].interval_m[1]
    assert here.search_zone_m < 2000


@pytest.mark.parametrize(("line", "phase"), [("l2", "B"), ("l3", "C")])
def test_an_open_conductor_is_located_by_the_load_that_was_lost(small, line, phase):
    result = small.locate((small.state(), 6), (small.state(f"open line.{line} 1 {' ABC'.index(phase)}"), 15))
    assert (result.status, result.open_phase) == ("located", phase)
    assert line in lines_of(result.search_zone) != {"l1", "l2", "l3", "l4"}
    assert headline(result).startswith(f"A conductor of phase {phase} may be down.")


@pytest.mark.parametrize("command", ["open line.tap 1", "edit load.tap kw=500"])
def test_single_phase_switching_raises_no_alarm(small, command):
    result = small.locate((small.state(), 6), (small.state(command), 15))
    assert (result.status, result.open_phase) == ("no_fault", None)


def test_a_blown_lateral_fuse_is_no_open_conductor(small):
    fault, after = small.state(ground_fault("end.1")), small.state("open line.tap 1")
    result = small.locate((small.state(), 5), (fault, 3), (after, 12))
    assert (result.open_phase, result.candidates[0].line) == (None, "tap")


def test_a_fault_that_strikes_again_did_not_clear_itself(small):
    load, fault = small.state(), small.state(ground_fault("b3.2"))
    once = small.locate((load, 5), (fault, 1), (load, 14))
    again = small.locate((load, 5), (fault, 1), (load, 2), (fault, 4), (load * TRIPPED, 5))
    assert (once.ending, again.ending) == ("self_cleared", "breaker")
    assert "live" not in how_it_ended(again)


def test_a_blown_vt_fuse_is_no_fault(small):
    load = small.state()
    result = small.locate((load, 6), (load * [0.02, 1, 1, 1, 1, 1], 12))
    assert result.status == "no_fault"
    assert "potential" in result.reason


def test_open_delta_vts_on_inputs_named_as_phases(small):
    load, fault = small.state(), small.state("new fault.f phases=1 bus1=b3.1 bus2=b3.3 r=0.3")
    load, fault = (np.append(each[:3] - each[1], each[3:]) for each in (load, fault))
    result = small.locate((load, 5), (fault, 5), (load * TRIPPED, 5))
    assert result.fault_type == "CA"
    assert result.candidates[0].distance_m == pytest.approx(6000, abs=150)


@pytest.mark.parametrize(("node", "is_warned"), [("further.2", True), ("b3.2", False)])
def test_a_fit_that_stops_at_an_open_point_says_so(small, node, is_warned):
    closed = "new line.further bus1=b4 bus2=further linecode=main length=0.3 units=km"
    load = small.state(closed)
    result = small.locate((load, 5), (small.state(closed, ground_fault(node)), 5), (load * TRIPPED, 5))
    assert any("open point on line tie" in warning for warning in result.warnings) == is_warned


def indicators(folder, *rows):
    (folder / "indicators.csv").write_text("\n".join(["indicator,bus,element,tripped", *rows]))
    return folder / "indicators.csv"


@pytest.mark.parametrize(("node", "open_phase", "distance_m"), [("b1.1", None, 2000), ("end.1", "A", 5000)])
def test_a_fault_after_a_loss_of_load_is_a_fallen_conductor_only_in_the_same_place(small, node, open_phase, distance_m):
    lost = "disable load.tap"
    load, lighter = small.state(), small.state(lost)
    result = small.locate((load, 5), (lighter, 18), (small.state(lost, ground_fault(node)), 5), (load * TRIPPED, 5))
    assert result.candidates[0].distance_m == pytest.approx(distance_m, abs=200)
    assert result.open_phase == open_phase


def test_a_silent_indicator_says_nothing_of_an_open_conductor(small, tmp_path):
    stages = (small.state(), 5), (small.state("open line.l2 1 2"), 30)
    with_indicator = small.locate(*stages, indicators=indicators(tmp_path, "F,b1,Line.l2,no"))
    assert "l2" in lines_of(with_indicator.search_zone)
    assert with_indicator.search_zone == small.locate(*stages).search_zone


@pytest.mark.parametrize(("tripped", "kind"), [("yes", "primary"), ("no", "other_feeder")])
def test_indicators_decide_between_this_feeder_and_another(tmp_path, tripped, kind):
    bus = Small(tmp_path, "vsource.source")
    load, fault = bus.state(*NEIGHBOUR), bus.state(*NEIGHBOUR, ground_fault("b3.2"))
    table = indicators(tmp_path, f"F,b1,Line.l2,{tripped}")
    best = bus.locate((load, 5), (fault, 5), (load, 5), indicators=table).explanations[0]
    assert (best.kind, best.probability > 0.95) == (kind, True)


def test_a_feeder_whose_whole_current_stops_is_not_taken_for_the_bus(small):
    more = "new load.unlisted bus1=b2 kv=12.47 kw=7000 pf=0.95"
    load = small.state(more)
    result = small.locate((load, 5), (small.state(more, ground_fault("b3.2")), 5), (load * TRIPPED, 5))
    assert (result.explanations[0].kind, result.explanations[0].probability > 0.9) == ("primary", True)
    assert "load_far_above_model" in [note.code for note in result.notes]


@pytest.mark.parametrize("clock_s", [0.0, 0.1, 0.23])
def test_one_meters_loss_of_potential_is_no_fault(small, tmp_path, clock_s):
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nSUB,sub,line.l1\nMETER,b4,\n")
    load, meter = small.state(), small.state() * [0.96, 0.96, 0.96, np.nan, np.nan, np.nan]
    halved = meter * [0.5, 1, 1, 1, 1, 1]
    records = [staged((load, 12), name="SUB"), staged((meter, 5), (halved, 7), name="METER", clock_s=clock_s)]
    result = locate(read_site(small.model, tmp_path / "recorders.csv"), records)
    assert (result.status, result.reason_code) == ("no_fault", "only_a_meter_changed")


def test_the_zone_of_two_faults_contains_both(small):
    load = small.state()
    first, second = (small.state(f"new fault.f phases=1 bus1={bus}.1 bus2={bus}.2 r=0.3") for bus in ("b4", "b1"))
    result = small.locate((load, 5), (first, 6), (load, 35), (second, 6), (load * TRIPPED, 5))
    assert lines_of(result.search_zone) >= {"l1", "l4"}

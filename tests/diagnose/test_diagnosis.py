"""The kind of an event is decided with every record in view. OpenDSS solves each state."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import locate, read_site
from fltool.diagnose.diagnosis import EventKind
from fltool.network.grounding import grounding_at
from fltool.pipeline import measured_event
from tests.support.records import staged
from tests.support.small_feeder import FEEDER, TRIPPED, Small, ground_fault

SECOND_FEEDER = (
    "new line.south bus1=sub bus2=s linecode=main length=20 units=km\nnew load.s bus1=s kv=12.47 kw=900 conn=delta"
)


def behind(neutral):
    """The small feeder and a second one, with no grounded load, behind a source with this zero-sequence impedance."""
    script = FEEDER.replace("r0=0.1 x0=1.0", neutral).replace("pf=0.95", "pf=0.95 conn=delta")
    return script.replace("new load.tap", f"{SECOND_FEEDER}\n!")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return Small(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="module")
def ungrounded(tmp_path_factory):
    return Small(tmp_path_factory.mktemp("ungrounded"), script=behind("r0=1e7 x0=1e7"))


def test_a_flashover_outranks_the_touch_that_was_recorded_before_it(small):
    load, touch = small.state(), small.state("new fault.f phases=1 bus1=b3.2 r=300")
    earlier = staged((load, 5), (touch, 10), name="SUB")
    later = staged((touch, 5), (small.state(ground_fault("b3.2")), 5), (load * TRIPPED, 5), name="SUB", clock_s=2)
    result = locate(small.site, [earlier, later])
    assert result.candidates[0].distance_m == pytest.approx(6000, abs=200)
    assert "earlier_record" in [note.code for note in result.notes]


def test_the_first_shot_is_used_and_not_the_reclosing(small):
    load, fault = small.state(), small.state(ground_fault("b3.2"))
    first = staged((load, 5), (fault, 5), (load * TRIPPED, 5), name="SUB")
    again = staged((load * TRIPPED, 5), (fault * 1.02, 5), (load * TRIPPED, 5), name="SUB", clock_s=2)
    assert measured_event(small.site, [again, first]).reference.waveforms.record is first


def test_a_healthy_feeders_displaced_neutral_does_not_hide_a_short_circuit(ungrounded, tmp_path):
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nSOUTH,sub,line.south\nSUB,sub,line.l1\n")
    fault, records = "new fault.f phases=2 bus1=b4.2.3 r=2", []
    for name, element in (("SOUTH", "line.south"), ("SUB", "line.l1")):
        load, during = (ungrounded.state(*each, element=element) for each in ((), (fault,)))
        records.append(staged((load, 5), (during, 6), (load, 5), name=name, offset_s=0.004))
    result = locate(read_site(ungrounded.model, tmp_path / "recorders.csv"), records)
    assert (result.method, result.fault_type) == ("wls", "BCG")
    assert result.candidates[0].distance_m == pytest.approx(8000, abs=300)


def test_a_standing_ground_fault_is_the_prefault_state_of_a_second_phase(ungrounded):
    standing = ungrounded.state(ground_fault("b3.2"))
    both = ungrounded.state(ground_fault("b3.2"), ground_fault("b3.3"))
    result = ungrounded.locate((standing, 8), (both, 6), (standing * TRIPPED, 5))
    assert [each.label for each in result.timeline][:2] == ["BG fault", "BCG fault"]
    assert result.candidates[0].distance_m == pytest.approx(6000, abs=300)
    assert [note.code for note in result.notes] == ["several_stages"]


def test_a_small_reactor_is_not_called_a_coil_and_its_fault_is_located_from_phasors(tmp_path):
    reactor = Small(tmp_path, script=behind("r0=3 x0=70"))
    assert grounding_at(reactor.site.topology, reactor.site.recorders[0].bus).kind == "reactance-grounded"
    load = reactor.state()
    record = staged((load, 5), (reactor.state(ground_fault("b3.1")), 6), (load * TRIPPED, 5), name="SUB")
    assert measured_event(reactor.site, [record]).kind == EventKind.SHORT_CIRCUIT


@pytest.mark.parametrize("cycles", [0.3, 0.5])
def test_a_brief_overcurrent_is_a_fault_on_this_feeder(small, cycles):
    load = small.state()
    result = small.locate((load, 5.1), (small.state("new fault.f phases=3 bus1=b2 r=11"), cycles), (load, 6))
    assert result.status in ("located", "undetermined")


def test_a_declared_fault_is_located_although_it_looks_like_load(small):
    stages = (small.state(), 6), (small.state("new fault.f phases=3 bus1=b3 r=60"), 8)
    assert small.locate(*stages).status == "no_fault"
    declared = small.locate(*stages, fault_type="3ph")
    assert declared.status != "no_fault"
    assert (declared.method, declared.fault_type) == ("wls", "ABC")


def test_a_synchronized_recorder_that_sees_nothing_keeps_its_clock(small, tmp_path):
    (tmp_path / "recorders.csv").write_text("recorder,bus,element,synchronized\nSUB,sub,line.l1,yes\nM,sub,,yes\n")
    load = small.state()
    faulted = staged((load, 4), (small.state("new fault.f phases=1 bus1=b3.1 r=30"), 5), (load, 9), name="SUB")
    quiet = staged((load * [1, 1, 1, np.nan, np.nan, np.nan], 18), name="M")
    site = read_site(small.model, tmp_path / "recorders.csv")
    reference, meter = measured_event(site, [faulted, replace(quiet, trigger_ns=quiet.trigger_ns - 10**8)]).measurements
    assert meter.disturbance.windows[1] == pytest.approx(reference.disturbance.windows[1], abs=1e-4)

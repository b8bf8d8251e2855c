"""`line` on tees, taps, double circuits and series capacitors. OpenDSS solves the faults, and the models have no sources."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import Settings, locate, read_site
from fltool.network.opendss.engine import compiled
from fltool.phases.arrays import BALANCED
from fltool.pipeline import conclude, measured_event
from tests.support import oracle
from tests.support.records import staged, with_channel

Z1, Z0, Z0M = 0.05 + 0.4j, 0.25 + 1.25j, 0.2 + 0.75j  # ohm per km
HEADER = "name,from,to,length (km),r1 (ohm/km),x1 (ohm/km),r0 (ohm/km),x0 (ohm/km),c1 (nF/km),c0 (nF/km)"
CONSTANTS = f"{Z1.real},{Z1.imag},{Z0.real},{Z0.imag},9,6"


def line(name, near, far, km):
    return f"new line.{name} bus1={near} bus2={far} r1={Z1.real} x1={Z1.imag} r0={Z0.real} x0={Z0.imag} c1=9 c0=6 length={km}"


def double(name, near, far, km):
    own = Z1 * np.eye(3) + (Z0 - Z1) / 3
    z = np.block([[own, np.full((3, 3), Z0M / 3)], [np.full((3, 3), Z0M / 3), own]])
    matrices = {"rmatrix": z.real, "xmatrix": z.imag, "cmatrix": np.kron(np.eye(2), 9 * np.eye(3) - 1)}
    text = " ".join(f"{k}=[{' | '.join(' '.join(map(str, row)) for row in v)}]" for k, v in matrices.items())
    return f"new line.{name} phases=6 bus1={near} bus2={far} {text} length={km}"


def source(bus, ohm, angle):
    return f"new vsource.{bus} bus1={bus} basekv=230 angle={angle} r1={ohm / 12} x1={ohm} r0={ohm / 8} x0={1.4 * ohm}"


def solved(folder, elements, in_fault, meters):
    """Return each meter's six phasors before and during the fault. A meter is (bus, line, first wire of the line)."""
    script = folder / "true.txt"
    script.write_text("\n".join(["new circuit.true bus1=a basekv=230 r1=1 x1=14 r0=2 x0=18", *elements]))
    states = []
    with compiled(script) as opendss:
        for commands in ([], in_fault):
            opendss.engine.Text.Commands([*commands, "solve"])
            volts = dict(zip(opendss.circuit.AllNodeNames, opendss.circuit.AllBusVolts.view(complex), strict=True))
            states.append({})
            for name, (bus, element, wire) in meters.items():
                opendss.circuit.SetActiveElement(f"line.{element}")
                amps = opendss.circuit.ActiveCktElement.Currents.view(complex)[wire : wire + 3]
                states[-1][name] = np.array([*(volts[f"{bus}.{k}"] for k in (1, 2, 3)), *amps])
    script.unlink()
    return states


def site_of(folder, **tables):
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    return read_site(folder)


def records_of(states, names):
    rng = np.random.default_rng(1)
    return [
        oracle.record_of(name, states[0][name], states[1][name], rng, clock_s=0.0123 * k)
        for k, name in enumerate(names)
    ]


def assert_at(result, line_name, fraction, within=0.01):
    assert (result.status, result.method) == ("located", "line"), result.reason
    assert (result.candidates[0].line, result.candidates[0].fraction) == (
        line_name,
        pytest.approx(fraction, abs=within),
    )


def test_a_three_terminal_line_needs_no_sources(tmp_path):
    elements = [line("at", "a", "t", 40), line("tb", "t", "b", 50), line("tf", "t", "f", 12), line("fc", "f", "c", 18)]
    meters = {"A": ("a", "at", 0), "B": ("b", "tb", 3), "C": ("c", "fc", 3)}
    states = solved(
        tmp_path, [*elements, source("b", 25, -9), source("c", 60, -3)], ["new fault.f bus1=f.2 r=20"], meters
    )
    site = site_of(
        tmp_path,
        lines=[HEADER, f"at,a,t,40,{CONSTANTS}", f"tb,t,b,50,{CONSTANTS}", f"tc,t,c,30,{CONSTANTS}"],
        recorders=["recorder,bus,element", "A,a,at", "B,b,tb", "C,c,tc"],
    )
    result = locate(site, records_of(states, "ABC"))
    assert_at(result, "tc", 0.4)
    assert {end.bus: round(end.distance_m / 1e3) for end in result.from_ends} == {"a": 52, "b": 62, "c": 18}


def test_a_grounded_wye_tap_feeds_zero_sequence_current_and_does_no_harm(tmp_path):
    tap = "new transformer.tap buses=[t low] conns=[wye delta] kvs=[230 34.5] kvas=[80000 80000] xhl=9"
    elements = [line("af", "a", "f", 28), line("ft", "f", "t", 12), line("tb", "t", "b", 50), source("b", 25, -9), tap]
    states = solved(tmp_path, elements, ["new fault.f bus1=f.1 r=15"], {"A": ("a", "af", 0), "B": ("b", "tb", 3)})
    site = site_of(
        tmp_path,
        lines=[HEADER, f"at,a,t,40,{CONSTANTS}", f"tb,t,b,50,{CONSTANTS}"],
        transformers=["name,buses,conns,kvs,kvas,xhl", "tap,t low,wye delta,230 34.5,80000 80000,9"],
        recorders=["recorder,bus,element", "A,a,at", "B,b,tb"],
    )
    assert_at(locate(site, records_of(states, "AB")), "at", 0.7)


def double_line(folder, fault, second=".1.2.3", sources=()):
    """A fault at 70 % of an 80 km double line, whose second circuit is on the nodes `second` at both ends."""
    point = "f.1.2.3.4.5.6"
    elements = [
        double("af", f"a.1.2.3{second}", point, 56),
        double("fb", point, f"b.1.2.3{second}", 24),
        source("b", 25, -9),
    ]
    meters = {"A": ("a", "af", 0), "B": ("b", "fb", 6), "A2": ("a", "af", 3), "B2": ("b", "fb", 9)}
    states = solved(folder, elements, [fault], meters)
    state = "grounded" if second == ".0.0.0" else ""
    lines = [
        f"{HEADER},r0m (ohm/km),x0m (ohm/km),second circuit",
        f"ab,a,b,80,{CONSTANTS},{Z0M.real},{Z0M.imag},{state}",
    ]
    recorders = ["recorder,bus,element", "A,a,ab", "B,b,ab", *([] if state else ["A2,a,ab#2", "B2,b,ab#2"])]
    return site_of(folder, lines=lines, recorders=recorders, **dict(sources)), states


def test_a_fault_between_two_circuits_is_located_and_named(tmp_path):
    site, states = double_line(tmp_path, "new fault.f bus1=f.1 bus2=f.5 r=2")
    result = locate(site, records_of(states, ["A", "B", "A2", "B2"]))
    assert_at(result, "ab", 0.7)
    assert (result.fault_type, [note.code for note in result.notes]) == ("AB", ["between_circuits"])


def test_two_records_of_one_circuit_are_its_two_ends(tmp_path):
    site, states = double_line(tmp_path, "new fault.f bus1=f.3 r=25")
    assert_at(locate(site, records_of(states, "AB")), "ab", 0.7)


def test_a_grounded_second_circuit_does_not_make_one_end_overreach(tmp_path):
    sources = ["name,bus,kv,r1,x1,r0,x0", "a,a,230,1,14,2,18", "b,b,230,2.08,25,3.1,35"]
    site, states = double_line(tmp_path, "new fault.f bus1=f.1 r=1", ".0.0.0", {"sources": sources})
    assert_at(locate(site, records_of(states, "A")), "ab", 0.7)


def test_the_parallel_circuits_residual_current_narrows_the_zone(tmp_path):
    site, states = double_line(tmp_path, "new fault.f bus1=f.1 r=1")
    alone, other = records_of(states, ["A", "A2"])
    without, measured = (
        locate(site, [each]) for each in (alone, with_channel(alone, "IN parallel", other.samples[3:].sum(axis=0)))
    )
    assert_at(measured, "ab", 0.7, within=0.02)
    assert measured.search_zone_m < without.search_zone_m


@pytest.mark.parametrize("in_fault", ["", "new reactor.varistor phases=1 bus1=p.1 bus2=q.1 r=30 x=0.001"])
def test_a_series_capacitor_may_or_may_not_have_its_varistor_conduct(tmp_path, in_fault):
    capacitor = f"new capacitor.c bus1=p bus2=q cuf={1e6 / (120 * np.pi * 35)}"
    elements = [
        line("ap", "a", "p", 100),
        capacitor,
        line("qf", "q", "f", 36),
        line("fb", "f", "b", 84),
        source("b", 25, -9),
    ]
    states = solved(
        tmp_path, elements, ["new fault.f bus1=f.1 r=5", in_fault], {"A": ("a", "ap", 0), "B": ("b", "fb", 3)}
    )
    site = site_of(
        tmp_path,
        lines=[HEADER, f"ap,a,p,100,{CONSTANTS}", f"qb,q,b,120,{CONSTANTS}"],
        capacitors=["name,from,to,xc (ohm)", "c,p,q,35"],
        recorders=["recorder,bus,element", "A,a,ap", "B,b,qb"],
    )
    # The simulated varistor is a plain resistor, which lies off the curve that the locator assumes.
    assert_at(locate(site, records_of(states, "AB")), "qb", 0.3, within=0.02 if in_fault else 0.01)


def plain_line(folder, in_fault, before=()):
    elements = [line("af", "a", "f", 16), line("fb", "f", "b", 64), source("b", 60, -25), *before]
    states = solved(folder, elements, in_fault, {"A": ("a", "af", 0), "B": ("b", "fb", 3)})
    tables = {"lines": [HEADER, f"ab,a,b,80,{CONSTANTS}"], "recorders": ["recorder,bus,element", "A,a,ab", "B,b,ab"]}
    return site_of(folder, **tables), states


def test_one_pole_that_recloses_onto_the_fault_is_no_wiring_mistake(tmp_path):
    opened = ["open line.af 1 1", "open line.fb 2 1"]
    site, (before, during) = plain_line(tmp_path, ["close line.af 1 1", "new fault.f bus1=f.1 r=8"], opened)
    before["A"][0] = 0.02 * 133e3 * BALANCED[0]  # the VTs are on the line's side of the breaker
    result = locate(site, [staged((before["A"], 5), (during["A"], 4), (0 * during["A"], 3), name="A")])
    assert_at(result, "ab", 0.2)
    assert result.timeline[0].label == "pole open (A)"


def test_the_load_in_a_live_phase_does_not_join_the_type_of_a_fault_that_one_pole_closes_onto(tmp_path):
    site, (before, during) = plain_line(
        tmp_path, ["close line.af 1 1", "new fault.f bus1=f.1 r=8"], ["open line.af 1 1", "open line.fb 2 1"]
    )
    before["A"][0] = 0.02 * 133e3 * BALANCED[0]
    event = measured_event(site, [staged((before["A"], 5), (during["A"], 4), (0 * during["A"], 3), name="A")])
    assert conclude(replace(event, fault_type="ABG"), "auto", Settings()).result.fault_type == "AG"


def test_a_far_end_that_sees_little_until_the_near_end_opens_is_aligned_on_the_faint_stage(tmp_path):
    site, (before, during) = plain_line(tmp_path, ["new fault.f bus1=f.1 r=60"])
    _, (_, later) = plain_line(tmp_path, ["new fault.f bus1=f.1 r=60", "open line.af 1"])
    near = staged((before["A"], 5), (during["A"], 4), (1e-4 * during["A"], 5), name="A")
    far = staged((before["B"], 6), (during["B"], 4), (later["B"], 2), (1e-4 * later["B"], 3), name="B", clock_s=0.2)
    assert_at(locate(site, [near, far]), "ab", 0.2)

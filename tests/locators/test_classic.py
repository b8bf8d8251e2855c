"""The classic methods: each is exact under its own assumption and errs as the textbooks say, on OpenDSS's faults."""

from dataclasses import replace

import numpy as np
import pytest

from fltool.pipeline import conclude
from tests.support import oracle
from tests.support.places import site_of
from tests.support.transmission import HEAVY, LIGHT, Line, turned

ONE_ENDED = ["simple", "reactance", "takagi", "modified-takagi", "novosel", "eriksson"]
# Without capacitance, which the one-ended methods leave out.
BARE, BARE_LIGHT = ((*section[:4], 1e-6, 1e-6) for section in (HEAVY, LIGHT))
Z1_OHM, Z0_OHM = 100 * complex(*BARE[:2]), 100 * complex(*BARE[2:4])


def run(site, solved, method):
    return conclude(oracle.event_of(site, solved), method).result


def km(site, solved, method):
    return run(site, solved, method).candidates[0].distance_m / 1e3


@pytest.mark.parametrize("kind", ["CG", "AB", "BCG"])
def test_a_solid_fault_is_found_through_sections_of_different_conductors(tmp_path, kind):
    line = Line(sections=(BARE, BARE_LIGHT))
    site, solved = line.site(tmp_path, with_sources=True), line.solve(tmp_path, 0.77, kind, 1e-3)
    for method in [*ONE_ENDED, "two-ended"]:
        result = run(site, solved, method)
        best = result.candidates[0]
        assert (best.line, best.fraction) == ("s1", pytest.approx(0.46, abs=5e-4)), method
        assert (best.probability, best.interval_m, result.search_zone) == (None, None, ())


def test_on_a_uniform_line_the_steps_give_the_textbook_formulas(tmp_path):
    line = Line(sections=(BARE,))
    site, solved = line.site(tmp_path, "A"), line.solve(tmp_path, 0.42, "AG", 8)
    before, during = (state["A"] for state in solved.signals)
    zero_a, change_a = during[3:].mean(), (during - before)[3:]
    volts, amps = during[0], during[3] + (Z0_OHM / Z1_OHM - 1) * zero_a

    def polarised(by_a):
        return (volts * by_a.conjugate()).imag / (Z1_OHM * amps * by_a.conjugate()).imag

    expected = {
        "simple": abs(volts / amps) / abs(Z1_OHM),
        "reactance": (volts / amps).imag / Z1_OHM.imag,
        "takagi": polarised(change_a[0] - change_a.mean()),
        "modified-takagi": polarised(zero_a),
    }
    assert {name: km(site, solved, name) / 100 for name in expected} == pytest.approx(expected, abs=1e-5)


def test_takagi_is_exact_in_a_homogeneous_network_where_load_misleads_reactance(tmp_path):
    line = Line(sections=(BARE,), near_ohm=0.5 * Z1_OHM, far_ohm=0.8 * Z1_OHM, load_angle_deg=20)
    site, solved = line.site(tmp_path, "A"), line.solve(tmp_path, 0.62, "AG", 15)
    assert km(site, solved, "takagi") == pytest.approx(62, abs=0.02)
    assert km(site, solved, "reactance") < 60


@pytest.mark.parametrize("far_source", [{"ends": "AB"}, {"ends": "A", "with_sources": True}])
def test_eriksson_is_exact_where_unlike_sources_mislead_takagi(tmp_path, far_source):
    line = Line(sections=(BARE,), far_ohm=12 + 15j)
    site, solved = line.site(tmp_path, **far_source), line.solve(tmp_path, 0.62, "AG", 15)
    best = run(site, solved, "eriksson").candidates[0]
    assert (best.distance_m, best.resistance_ohm) == pytest.approx((62e3, 15), rel=1e-3)
    assert abs(km(site, solved, "takagi") - 62) > 5


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_novosel_is_exact_on_a_line_that_feeds_a_load(tmp_path, kind):
    line = Line(sections=(BARE,), far_ohm=None)
    best = run(line.site(tmp_path, "A"), line.solve(tmp_path, 0.62, kind, 40), "novosel").candidates[0]
    assert (best.distance_m, best.resistance_ohm) == pytest.approx((62e3, 40), rel=1e-3)


@pytest.mark.parametrize("synchronized", [True, False])
@pytest.mark.parametrize("kind", ["BG", "ABC"])
def test_two_ended_corrects_for_a_long_line(tmp_path, kind, synchronized):
    line = Line(500, (HEAVY, LIGHT))
    solved = turned(line.solve(tmp_path, 0.12, kind, 30), "B", 1 if synchronized else np.exp(1j))
    assert km(line.site(tmp_path, synchronized=synchronized), solved, "two-ended") == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize(
    ("method", "kind", "share", "why"),
    [
        ("eriksson", "AG", 0.52, "far source"),
        ("two-ended", "AG", 0.52, "no two recorders"),
        ("modified-takagi", "ABC", 0.52, "three-phase"),
        ("takagi", "AG", 1.52, "lies at the calculated distance"),
    ],
)
def test_a_method_says_why_it_has_no_answer(tmp_path, method, kind, share, why):
    result = run(Line().site(tmp_path, "A"), Line().solve(tmp_path, share, kind), method)
    assert result.status == "undetermined" and why in result.reason


def test_a_root_just_beyond_the_end_gives_the_end_with_a_warning(tmp_path):
    result = run(Line().site(tmp_path, "A"), Line().solve(tmp_path, 1.03, "AG"), "takagi")
    assert result.candidates[0].fraction == 1 and "may lie beyond" in result.warnings[0]


@pytest.mark.parametrize(("line", "kind"), [("l113", "AG"), ("l63", "BC")])
def test_on_a_feeder_every_branch_with_the_faulted_phases_gets_its_candidate(line, kind):
    # Nearly without load, which these methods take to flow all the way to the fault.
    site, case = site_of("ieee123"), oracle.Case(line, 0.5, kind, commands=("set loadmult=0.05",))
    result = run(site, oracle.solve(site.folder, site, case), "takagi")
    assert min(oracle.miss_m(site, case, candidate) for candidate in result.candidates) < 50
    lines, phases = site.feeder.lines, ["ABC".index(letter) for letter in case.fault_type.removesuffix("G")]
    assert all(lines.has_phase[lines.index[candidate.line], phases].all() for candidate in result.candidates)
    assert len(result.candidates) > 1 and "can't tell them apart" in result.warnings[0]


def test_a_mesh_is_refused():
    site = site_of("ieee123")
    solved = oracle.solve(site.folder, site, oracle.Case("l63", 0.5, "BC"))
    lines = site.feeder.lines
    meshed = replace(
        site, feeder=replace(site.feeder, lines=replace(lines, closed=lines.closed | (lines.names == "sw7")))
    )
    assert all("mesh" in run(meshed, solved, method).reason for method in ONE_ENDED)

"""The radial methods against faults that OpenDSS solves, and their parts against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fltool import Settings, read_site
from fltool.locators import METHODS
from fltool.locators.radial import dlf, search, sweep
from fltool.locators.radial.current_ratio import share_of_length
from fltool.locators.radial.dips import dip_of
from fltool.locators.radial.ladder import Ladder
from fltool.locators.radial.loading import loaded_feeder
from fltool.locators.radial.sag import fitted_fault
from fltool.locators.radial.solutions import Solution
from fltool.locators.radial.subsystems import mono_lateral_subsystems
from fltool.locators.radial.tree import tree_of
from fltool.phases.arrays import BALANCED
from fltool.pipeline import conclude, measured_event
from fltool.signals.phasors.estimation import Phasors
from tests.support.generation import Plant, scaled
from tests.support.oracle import Case, Solved, event_of, miss_m, records_of, solve
from tests.support.places import FEEDERS, site_of

WITH_VOLTAGES = ("dlf", "sweep", "das", "min-reactance", "sag")
ALL = (*WITH_VOLTAGES, "current-ratio")

# A transposed line with a fork at b2, and a lateral that is drawn towards the source.
SMALL = """
new circuit.small bus1=b1 basekv=12.47 r1=0.1 x1=1 r0=0.1 x0=1
new linecode.w nphases=3 units=km r1=0.3 x1=0.4 r0=0.7 x0=1.3 c1=0 c0=0
new line.first bus1=b1 bus2=b2 linecode=w length=2 units=km
new line.trunk bus1=b2 bus2=b3 linecode=w length=5 units=km
new line.side bus1=b4 bus2=b2 linecode=w length=3 units=km
new load.far bus1=b3 kv=12.47 kw=1500 kvar=500 model=2
{}
set voltagebases=[12.47 4.16]
calcvoltagebases
"""


@pytest.fixture
def small(tmp_path):
    def build(extra=""):
        (tmp_path / "small.dss").write_text(SMALL.format(extra))
        (tmp_path / "recorders.csv").write_text("recorder,bus,element\nSUB,b1,Line.first\nPQ,b3,\n")
        return tmp_path / "small.dss", read_site(tmp_path / "small.dss")

    return build


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("plant"))


def solved_on(name, case):
    return site_of(name), solve(FEEDERS / name, site_of(name), case)


def result_of(site, solved, method, **changes):
    return conclude(replace(event_of(site, solved), **changes), method).result


def nearest(site, case, result):
    return min(result.candidates, key=lambda candidate: miss_m(site, case, candidate))


def without(solved, name, rows):
    gain = np.ones(6)
    gain[rows] = np.nan
    return scaled(solved, {name: gain})


def test_bibc_and_bcbv_are_those_of_the_papers_four_bus_example(small):
    _, site = small()
    feeder = site.feeder
    ladder = Ladder(tree_of(site, site.recorders[0]), feeder)
    nodes = feeder.buses.nodes[[feeder.buses.index[bus] for bus in ("b2", "b3", "b4")]].ravel()
    unit = np.eye(feeder.size, dtype=complex)[:, nodes]
    z_per_km = (0.3 + 0.4j) * np.eye(3) + (0.4 + 0.9j) / 3
    assert ladder.bibc(unit)[nodes] == pytest.approx(np.kron([[1, 1, 1], [0, 1, 0], [0, 0, 1]], np.eye(3)))
    assert ladder.bcbv(unit)[nodes] == pytest.approx(np.kron([[2, 0, 0], [2, 5, 0], [2, 0, 3]], z_per_km))


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("ieee13", Case("684652", 0.6, "AG", 2)),
        ("ieee13", Case("645646", 0.3, "BC", 1)),
        ("ieee13", Case("692675", 0.5, "CAG", 0.5, 2)),
        ("ieee34", Case("l10", 0.7, "AG", 10)),
        ("ieee34", Case("l22", 0.4, "ABC", 3)),  # behind two regulators
        ("ieee34", Case("l32", 0.2, "BG", 0.1)),  # and a transformer
        ("ieee123", Case("l62", 0.5, "AB", 0.5)),
    ],
)
@pytest.mark.parametrize("method", ["dlf", "sweep"])
def test_the_fault_is_found_with_its_resistance(name, case, method):
    site, solved = solved_on(name, case)
    result = result_of(site, solved, method)
    found = nearest(site, case, result)
    assert found.line == case.line
    assert miss_m(site, case, found) < 0.005 * found.distance_m
    assert found.resistance_ohm == pytest.approx(case.ohm, rel=0.05, abs=0.02)
    assert (found.probability, found.interval_m, result.search_zone) == (None, None, ())


@pytest.mark.parametrize("method", WITH_VOLTAGES)
@pytest.mark.parametrize("kind", ["BG", "CA", "ABG", "ABC"])
def test_every_method_is_exact_on_a_transposed_line_with_its_load_at_the_end(small, method, kind):
    (model, site), case = small(), Case("trunk", 0.77, kind, 4, 1)
    (found,) = result_of(site, solve(model, site, case), method).candidates
    assert miss_m(site, case, found) < 2
    assert found.resistance_ohm == pytest.approx(4, rel=0.01)


# A crossarm's phase matrix: the outer pair, A and C, has a fifth more loop reactance than the others.
UNTRANSPOSED = """
new linecode.flat nphases=3 units=km rmatrix=[.3|.1 .3|.1 .1 .3] xmatrix=[.7|.35 .7|.28 .35 .7] cmatrix=[0|0 0|0 0 0]
edit line.first linecode=flat units=km
edit line.trunk linecode=flat units=km
"""


def test_das_reads_a_three_phase_fault_on_an_untransposed_line_by_its_positive_sequence(small):
    model, site = small(UNTRANSPOSED)
    share = {}
    for kind in ("ABC", "ABCG", "AB"):
        case = Case("trunk", 0.77, kind)
        share[kind] = result_of(site, solve(model, site, case), "das").candidates[0].distance_m / 5850
    # The remaining error is the square of the coupling between the sequences, which is an eighth of Z1 here.
    assert (share["ABC"], share["ABCG"]) == pytest.approx((1, 1), abs=1 / 8**2)
    # One pair of phases reads its own reactance against the mean of the three.
    assert share["AB"] == pytest.approx(0.35 / np.mean([0.35, 0.35, 0.42]), abs=0.01)


@pytest.mark.parametrize("method", ["sweep", "das", "dlf"])
@pytest.mark.parametrize("case", [Case("l92", 0.5, "ABCG"), Case("l77", 0.5, "ABCG", 2, 2), Case("l77", 0.5, "ABC")])
def test_a_three_phase_fault_is_ranked_alike_whether_or_not_it_is_typed_as_grounded(plant, method, case):
    solved = plant.solve(case)
    found, as_grounded = (result_of(plant.site, solved, method, fault_type=kind).candidates for kind in ("ABC", "ABCG"))
    assert found == as_grounded
    assert len(found) > 1
    assert found[0].line == case.line


def test_a_fork_gives_two_places_with_fractions_from_bus1(small):
    (model, site), case = small(), Case("side", 0.2, "AG")
    result = result_of(site, solve(model, site, case), "sweep")
    assert {c.line: c.fraction for c in result.candidates} == pytest.approx({"side": 0.2, "trunk": 0.48}, abs=0.01)
    assert any("2 places fit" in warning for warning in result.warnings)


def test_a_fault_at_a_fork_is_one_place(small):
    model, site = small()
    assert len(result_of(site, solve(model, site, Case("trunk", 0.002, "AG")), "sweep").candidates) == 1


def test_the_pi_line_equation_corrects_the_short_line_error_on_a_cable(small):
    (model, site), case = (
        small("edit line.trunk r1=.1 x1=.1 r0=.4 x0=.3 c1=400 c0=400 length=30"),
        Case("trunk", 0.5, "AG", 30),
    )
    event = event_of(site, solve(model, site, case))
    pi, short = (abs(sweep.locate(site, event, Settings(), flag).places[0].fraction - 0.5) for flag in (True, False))
    assert pi < 1e-4
    assert short > 10 * pi + 1e-4


def test_loads_are_matched_to_the_record_phase_by_phase():
    heavier_c = ("set loadmult=0.6", "edit load.675c kw=600 kvar=100")
    site, solved = solved_on("ieee13", Case("670671", 0.5, "CG", 5, commands=heavier_c))
    loaded = loaded_feeder(site, event_of(site, solved))
    assert np.abs(loaded.unmodelled_a).max() < 0.05
    fitted, nominal = (feeder.loads for feeder in (loaded.prefault.feeder, site.feeder))
    a, c = ((fitted.power_va / nominal.power_va)[nominal.index[name]].real for name in ("load.675a", "load.675c"))
    assert a == pytest.approx(0.6, abs=0.05)
    assert c > 0.7


@pytest.mark.parametrize(("scale", "says"), [(0, "has no loads"), (0.01, "can't account for the current")])
def test_a_model_that_lacks_its_loads_still_locates_and_says_so(small, scale, says):
    (model, site), case = small(), Case("first", 0.5, "AG", 0.5)
    bare = replace(site, feeder=site.feeder.with_load_scale(scale))
    result = result_of(bare, solve(model, site, case), "sweep")
    assert miss_m(site, case, result.candidates[0]) < 30
    assert any(says in warning for warning in result.warnings)


@pytest.mark.parametrize("case", [Case("l92", 0.5, "AG", 5), Case("l50", 0.6, "BC", 1), Case("l102", 0.7, "CG", 1)])
def test_dlf_ranks_the_true_section_first_among_generators(plant, case):
    result = result_of(plant.site, plant.solve(case), "dlf")
    assert len(result.candidates) > 1
    assert miss_m(plant.site, case, result.candidates[0]) < 1


@pytest.mark.parametrize("case", [Case("l92", 0.5, "AG", 50), Case("l107", 0.4, "AG", 0.1), Case("l50", 0.6, "CA", 9)])
@pytest.mark.parametrize("method", ["dlf", "das"])
def test_the_shortlist_of_a_large_feeder_finds_what_trying_every_section_finds(plant, monkeypatch, case, method):
    solved = plant.solve(case)
    every = result_of(plant.site, solved, method).candidates
    monkeypatch.setattr(search, "_SMALL_FEEDER", 0)
    inside = [
        {c.line for c in found if 0 < c.fraction < 1}
        for found in (every, result_of(plant.site, solved, method).candidates)
    ]
    assert inside[0] == inside[1] != set()


def test_dlf_demotes_a_section_whose_fdeei_is_small_by_chance(tmp_path):
    plant, case = Plant(tmp_path, regulated=False), Case("l98", 0.5, "AG", 0.001)
    event = measured_event(plant.site, records_of(plant.site, plant.solve(case), np.random.default_rng(0)))
    checked, alone = (dlf.locate(plant.site, event, Settings(), flag).places[0].line for flag in (False, True))
    assert checked == plant.site.feeder.lines.index[case.line] != alone


def test_dlf_recovers_a_generators_angle_from_the_fault_alone(plant):
    """The clocks slip between the two windows, so the angle that held before the fault is of no use."""
    case, site = Case("l58", 0.5, "AG", 2), plant.unsynchronized_site
    solved = plant.solve(case)
    turned = scaled(solved, dict(zip(plant.generators, np.exp([0.1j, -0.3j, 0.5j, 0.4j]), strict=True)))
    slipped = Solved([solved.signals[0], turned.signals[1]])
    assert miss_m(site, case, nearest(site, case, result_of(site, slipped, "dlf"))) < 1
    assert miss_m(site, case, nearest(site, case, result_of(site, slipped, "sweep"))) > 20


def test_a_generator_without_a_record_stops_dlf_and_is_named_by_sweep(plant):
    solved = without(plant.solve(Case("l58", 0.5, "AG")), "DG82", slice(3, 6))
    assert "generator.dg82" in result_of(plant.site, solved, "dlf").reason
    assert any("generator.dg82" in warning for warning in result_of(plant.site, solved, "sweep").warnings)
    assert any("ignores the generators" in text for text in result_of(plant.site, solved, "min-reactance").warnings)


def test_fdeei_agrees_with_the_papers_table():
    assert dlf.fdeei(0.8886, np.array([0.5413, 0.3287])) == pytest.approx(0.5104, abs=1e-4)
    assert dlf.fdeei(0.2905, np.array([0.3212, 0.3109])) == pytest.approx(0.0878, abs=3e-4)


@pytest.mark.parametrize("method", ["min-reactance", "current-ratio"])
def test_indicators_choose_the_subsystem(method):
    site, solved = solved_on("ieee13", Case("692675", 0.5, "AG"))
    lines = site.feeder.lines
    (run,) = (run for run in mono_lateral_subsystems(site) if lines.index["692675"] in run)
    chosen = result_of(site, solved, method, indicated=np.isin(np.arange(len(lines)), run))
    assert [candidate.line for candidate in chosen.candidates] == ["692675"]
    without_phase_a = replace(event_of(site, solved), indicated=lines.names == "645646")
    assert "indicators" in METHODS[method].module.locate(site, without_phase_a, Settings()).reason.values["because"]


@pytest.mark.parametrize(
    ("kind", "rise", "share"),
    [("AG", [8, 1, 1], 0.25), ("BG", [1, 10j, 2], 0.3), ("CA", [7, 1, -7], 0.25), ("ABG", [-8, 8, 2], 0.4)],
)
def test_current_ratios_follow_the_papers_formulas(kind, rise, share):
    before = np.concatenate([np.full(3, np.nan), 100 * BALANCED])
    assert share_of_length(kind, Phasors(before, before * [1, 1, 1, *rise], np.zeros(6))) == pytest.approx(share)


@pytest.mark.parametrize(("kind", "ohm"), [("AG", 85), ("AG", 100), ("ABCG", 100)])
def test_dlf_keeps_the_true_section_of_a_faint_fault_and_warns(tmp_path, kind, ohm):
    plant, case = Plant(tmp_path, regulated=False), Case("l92", 0.5, kind, ohm, ohm)
    result = conclude(event_of(plant.site, plant.solve(case), kind), "dlf").result
    assert miss_m(plant.site, case, result.candidates[0]) < 1
    assert any("an error of 1% in the phasors" in warning for warning in result.warnings)
    assert any("do not send a crew" in warning for warning in result.warnings) == (kind == "AG" and ohm == 100)


def test_current_ratio_needs_no_voltages_and_calls_itself_a_heuristic():
    site, solved = solved_on("ieee13", Case("670671", 0.5, "AG"))
    solved = without(solved, "SUB", slice(0, 3))
    rise = np.abs(solved.signals[1]["SUB"][3:] / solved.signals[0]["SUB"][3:])
    result = result_of(site, solved, "current-ratio")
    assert result.candidates[0].distance_m == pytest.approx((rise[1] + rise[2]) / rise[0] * 8200 * 0.3048, abs=1)
    assert any("heuristic" in warning for warning in result.warnings)
    assert "three voltages" in result_of(site, solved, "sweep").reason


def test_current_ratio_refuses_three_phases_and_a_weak_fault():
    assert "three-phase" in result_of(*solved_on("ieee13", Case("670671", 0.5, "ABC")), "current-ratio").reason
    assert "low resistance" in result_of(*solved_on("ieee13", Case("670671", 0.5, "AG", 5)), "current-ratio").reason


@given(st.floats(0.05, 0.9), st.floats(-0.3, 0.3), st.integers(0, 2), st.floats(-3, 3))
def test_a_sag_of_type_c_or_d_gives_back_its_characteristic_voltage(size, jump, phase, clock):
    v, root = size * np.exp(1j * jump), 1j * np.sqrt(3) / 2
    shapes = {"C": [1, -0.5 - root * v, -0.5 + root * v], "D": [v, -v / 2 - root, -v / 2 + root]}
    for letter, shape in shapes.items():
        frame = 7200 * np.exp(1j * clock)
        dip = dip_of(frame * BALANCED, frame * np.roll(shape, phase) * BALANCED[phase])
        assert (dip.kind, dip.voltage, dip.factor) == (letter + "abc"[phase], pytest.approx(v), pytest.approx(1))
    assert dip_of(BALANCED, v * BALANCED).kind == "A"


@pytest.mark.parametrize("case", [Case("l10", 0.3, "AG", 3), Case("l14", 0.5, "AG", 3), Case("l22", 0.3, "BC", 5)])
def test_the_meters_pick_the_branch(case):
    site, solved = solved_on("ieee34", case)
    candidates = result_of(site, solved, "sag").candidates
    assert len(candidates) > 1
    assert candidates[0].line == case.line
    assert candidates[0].resistance_ohm == pytest.approx(case.ohm, rel=0.1)


def test_a_single_phase_meter_picks_the_branch_too(small):
    model, site = small()
    for case in (Case("side", 0.2, "AG"), Case("trunk", 0.48, "AG", 0.2)):
        solved = without(solve(model, site, case), "PQ", [1, 2])
        assert result_of(site, solved, "sag").candidates[0].line == case.line


def test_the_resistance_iteration_needs_no_good_start_and_rules_out_what_is_too_far(small):
    model, site = small()
    loaded, index = (
        loaded_feeder(site, event_of(site, solve(model, site, Case("first", 0.5, "AG", 2)))),
        site.feeder.lines.index,
    )
    found = fitted_fault(loaded, Solution(index["first"], 0.5), np.array([20.0, 0]))
    assert found.fault.phase_ohm == pytest.approx(2, rel=0.01)
    assert fitted_fault(loaded, Solution(index["trunk"], 0.9), np.array([20.0, 0])) is None


def test_sag_refuses_meters_that_fit_no_place_or_are_absent(small):
    model, site = small()
    solved = solve(model, site, Case("trunk", 0.9, "BC"))
    unmoved = Solved([solved.signals[0], solved.signals[1] | {"PQ": solved.signals[0]["PQ"]}])
    assert "meters' sags" in result_of(site, unmoved, "sag").reason
    assert "no meter" in result_of(site, without(solved, "PQ", slice(None)), "sag").reason


@pytest.mark.parametrize("sector", range(6))
def test_a_slight_sag_of_any_type_does_not_match_a_deep_one(small, sector):
    model, site = small()
    solved = solve(model, site, Case("trunk", 0.9, "BC"))
    prefault = solved.signals[0]["PQ"]
    slight = prefault.copy()
    # V1 falls by 0.5 %, and a V2 of that size appears in the middle of the sector.
    slight[:3] = 0.995 * prefault[:3] + 0.005 * prefault[0] * np.exp(1j * np.pi / 3 * sector) * BALANCED.conj()
    result = result_of(site, Solved([solved.signals[0], solved.signals[1] | {"PQ": slight}]), "sag")
    assert result.status == "undetermined"
    assert "meters' sags" in result.reason


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("new line.tie bus1=b3 bus2=b4 linecode=w length=1 units=km", "mesh"),
        ("new line.twin bus1=b2 bus2=b3 linecode=w length=5 units=km", "mesh"),
        ("new line.back bus1=b1 bus2=b4 linecode=w length=5 units=km", "mesh"),
        ("new vsource.other bus1=b4 basekv=12.47 x1=9 x0=9", "a source lies ahead"),
    ],
)
def test_a_feeder_that_is_not_radial_is_refused(small, extra, reason):
    model, site = small(extra)
    solved = solve(model, site, Case("first", 0.5, "AG"))
    for method in ALL:
        result = result_of(site, solved, method)
        assert (result.status, reason in result.reason) == ("undetermined", True)


def test_a_floating_neutral_is_refused(small):
    model, site = small("new capacitor.bank bus1=b4 bus2=b4.4.4.4 kv=12.47 kvar=600")
    assert "capacitor.bank" in result_of(site, solve(model, site, Case("first", 0.5, "AG")), "sweep").reason


STEP_DOWN = """
new transformer.step buses=[b4 b5] conns=[{}] kvs=[12.47 4.16] kvas=[{kva} {kva}] xhl=6
new line.low bus1=b5 bus2=b6 linecode=w length=1 units=km
new load.low bus1=b6 kv=4.16 kw=300 kvar=100 conn=delta
"""


@pytest.mark.parametrize(("conns", "kva"), [("delta wye", 1000), ("wye delta", 500), ("wye delta", 5000)])
def test_a_transformer_with_a_delta_winding_is_swept_through(small, conns, kva):
    (model, site), case = small(STEP_DOWN.format(conns, kva=kva)), Case("trunk", 0.8, "AG", 3)
    result = result_of(site, solve(model, site, case), "sweep")
    assert miss_m(site, case, nearest(site, case, result)) < 2
    assert any("not searched (low)" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", WITH_VOLTAGES)
def test_a_fault_outside_the_searched_lines_is_not_placed(small, method):
    model, site = small(STEP_DOWN.format("delta wye", kva=1000))
    assert result_of(site, solve(model, site, Case("low", 0.5, "ABC")), method).status == "undetermined"

import csv
import json
import shutil
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from fltool import Settings, read_site
from fltool.locators.radial.subsystems import mono_lateral_subsystems
from fltool.pipeline import conclude
from fltool.site import Recorder
from fltool.studies.placement.blind_spots import unobservable
from fltool.studies.placement.budget import place_within_budget
from fltool.studies.placement.cover import cheapest_cover
from fltool.studies.simulation.equipment import read_equipment
from tests.support.oracle import Case, event_of, random_case, solve
from tests.support.places import FEEDERS, SHARED, needs_shared, site_of

# A trunk s-a-b-c with the laterals a-d-e and b-f.
FORKED = "s-a:2 a-b:2 b-c:3 a-d:1 d-e:2 b-f:1.5"


def network(folder, edges, recorders="", source="s"):
    """Tables from 'bus-bus:km' words. A length of 0 makes a switch."""
    folder.mkdir(exist_ok=True)
    rows = ["name,bus1,bus2,length,units,switch,r1,x1,r0,x0,c1,c0"]
    for word in edges.split():
        buses, km = word.split(":")
        values = f"{km},km,,0.2,0.4,0.5,1.3,9,5" if float(km) else ",,yes,,,,,,"
        rows.append(f"{buses.replace('-', '_')},{buses.replace('-', ',')},{values}")
    (folder / "lines.csv").write_text("\n".join(rows))
    (folder / "sources.csv").write_text(f"name,bus1,basekv,r1,x1,r0,x0\nsource,{source},12.47,0.1,1,0.1,1\n")
    if recorders:
        (folder / "recorders.csv").write_text(recorders)
    return folder


@pytest.fixture
def place(fltool):
    def run(feeder, *arguments):
        done = fltool("place", "--feeder", feeder, *arguments, "--format", "json")
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    return run


def buses(plan):
    return {added["bus"] for added in plan["added"]}


def blind(plan):
    return {span["line"]: (span["start"], span["end"]) for span in plan["unobservable"]}


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("seed", range(5))
def test_the_cover_is_as_cheap_as_the_best_of_all_subsets(seed, monkeypatch):
    monkeypatch.setattr("fltool.studies.placement.cover._ROWS_PER_ROUND", 3)
    rng = np.random.default_rng(seed)
    sets, cost = rng.random((25, 10)) < 0.3, np.append(rng.uniform(1, 5, 9), np.inf)
    chosen, proven = cheapest_cover(sparse.csr_array(sets), cost)
    possible = sets[sets[:, :9].any(axis=1)]
    subsets = [list(some) for count in range(10) for some in combinations(range(9), count)]
    assert proven
    assert possible[:, chosen].any(axis=1).all()
    assert cost[chosen].sum() == pytest.approx(min(cost[s].sum() for s in subsets if possible[:, s].any(axis=1).all()))


def test_terminals_are_the_ends_of_the_primary_and_leave_nothing_unobservable(place):
    plan = place(FEEDERS / "ieee13", "--for", "wave")
    # The source end has a recorder, and 634 lies behind a transformer with no line.
    assert buses(plan) == {"633", "646", "611", "652", "675", "680"}
    assert plan["unobservable"] == []


def test_a_forbidden_end_moves_its_recorder_up_the_lateral_and_the_rest_is_reported(place, tmp_path):
    plan = place(network(tmp_path, FORKED), "--for", "wave", "--exclude", "e", "--exclude", "F")
    assert buses(plan) == {"s", "c", "d"}
    assert blind(plan) == {"d_e": (0, 1), "b_f": (0, 1)}
    assert plan["unobservable_m"] == 3500


def test_short_laterals_go_without_but_a_fork_at_the_end_keeps_a_prong(place, tmp_path):
    folder = network(tmp_path, "s-a:2 a-b:0.1 a-c:2 c-d:0.1 c-e:0.15")
    assert buses(place(folder, "--for", "wave", "--shortest-lateral-m", 200)) == {"s", "e"}


def test_only_fast_synchronized_recorders_count_for_waves(place, tmp_path):
    table = "recorder,bus,synchronized,rate_hz\nA,s,yes,1e6\nB,c,no,1e6\nC,e,yes,3840\n"
    plan = place(network(tmp_path, FORKED, table), "--for", "wave")
    assert (buses(plan), plan["installed"]) == ({"c", "e", "f"}, ["A", "B", "C"])
    assert "B, C" in plan["warnings"][0]


def test_a_ring_is_dominated_by_every_third_bus_and_costs_say_which(place, tmp_path):
    folder = network(tmp_path, " ".join(f"n{k}-n{(k + 1) % 9}:{k + 3}" for k in range(9)), source="n0")
    (folder / "costs.csv").write_text("bus,cost,allowed\n*,5,\nn1,1,\nn4,1,yes\nn0,,no\n")
    plan = place(folder, "--for", "wave", "--strategy", "dominating", "--costs", folder / "costs.csv")
    assert (buses(plan), plan["cost"], plan["optimal"]) == ({"n1", "n4", "n7"}, 7, True)


@needs_shared
def test_the_118_bus_system_takes_the_papers_35_recorders_and_40_with_its_cable_joints(place, tmp_path):
    model = SHARED / "feeders" / "ieee118" / "ieee118.dss"
    assert place(model, "--for", "wave", "--strategy", "dominating")["total"] == 40
    assert place(model, "--for", "wave")["total"] == 7
    site = read_site(model)
    ends = site.feeder.buses.names[site.topology.edge_buses]
    # A joint is named for the two buses of its branch.
    branches = {tuple(sorted({part for bus in pair for part in bus.split("_")[:2]})) for pair in ends}
    plain = network(tmp_path, " ".join(f"{a}-{b}:10" for a, b in sorted(branches)), source="69")
    assert len(read_site(plain).feeder.buses) == 118
    assert place(plain, "--for", "wave", "--strategy", "dominating")["total"] == 35


@pytest.mark.parametrize("recorders", ["s c", "s c f", "a e", "s d f", "s b e"])
def test_unobservable_spans_are_those_whose_arrivals_some_other_point_repeats(tmp_path, recorders):
    site = read_site(network(tmp_path, "s-a:1 a-b:2.2 b-c:1.4 a-d:1.2 d-c:3.4 c-e:1.6 e-f:0.8 b-e:4.4"))
    lines = site.feeder.lines
    at = np.array([site.feeder.buses.index[name] for name in recorders.split()])
    line = np.repeat(np.arange(len(lines)), np.round(lines.length_m / 20).astype(int))
    fraction = (np.arange(len(line)) - np.searchsorted(line, line) + 0.5) * 20 / lines.length_m[line]
    paths_m = np.array([site.topology.to_points_m(site.topology.from_bus_m(bus), line, fraction) for bus in at]).T
    differences_m = paths_m - paths_m[:, :1]
    repeated = (np.abs(differences_m[:, None] - differences_m).max(axis=2) < 1).sum(axis=1) > 1
    reported = np.zeros(len(line), bool)
    for span in unobservable(site, np.arange(len(lines)), at):
        reported |= (line == lines.index[span.line]) & (span.start < fraction) & (fraction < span.end)
    assert repeated.any()
    assert np.array_equal(reported, repeated)


def test_sag_meters_tell_apart_in_opendss_the_faults_that_the_substation_confuses(place, tmp_path):
    folder = network(tmp_path / "model", FORKED, "recorder,bus,element\nSUB,s,Line.s_a\n")
    plan = place(folder, "--for", "sag", "--out", tmp_path / "new.csv")
    assert (len(plan["added"]), plan["optimal"]) == (1, True)
    site = read_site(folder, tmp_path / "new.csv")
    # Each pair lies equally far from the substation.
    for pair in [(("a_d", 0.999), ("a_b", 0.5)), (("d_e", 0.999), ("b_f", 2 / 3)), (("b_f", 0.999), ("b_c", 0.5))]:
        first, second = (solve(folder, site, Case(*at, "AG")).signals[1] for at in pair)
        apart_pu = {name: np.abs(first[name][:3] - second[name][:3]).max() / 7200 for name in first}
        assert apart_pu.pop("SUB") < 1e-3
        assert max(apart_pu.values()) > 0.01


def test_pairs_that_no_allowed_meter_tells_apart_are_reported(place, tmp_path):
    plan = place(network(tmp_path, "s-a:2 a-b:2 a-c:1"), "--for", "sag", "--exclude", "b", "--exclude", "c")
    assert plan["added"] == []
    assert blind(plan) == {"a_b": (0, pytest.approx(0.5, abs=0.01)), "a_c": (0, 1)}


def test_a_finer_meter_is_needed_for_closer_pairs(place, tmp_path):
    folder = network(tmp_path, "s-a:5 a-b:0.03 a-c:0.03")
    assert blind(place(folder, "--for", "sag")).keys() == {"a_b", "a_c"}
    assert len(place(folder, "--for", "sag", "--resolution-pu", 0.002)["added"]) == 1


def test_a_meter_beyond_a_switch_does_not_serve_the_places_before_it(place, tmp_path):
    table = "recorder,bus,element\nSUB,s,Line.s_a\nFAR,e,\n"
    folder = network(tmp_path, "s-a:2 a-b:2 a-c:1 b-d:0 d-e:1", table)
    assert buses(place(folder, "--for", "sag")) in ({"b"}, {"c"})
    assert place(folder, "--for", "sag", "--ignore-switches")["added"] == []


def test_a_meter_in_the_feeding_subarea_serves_a_dependent_one(place, tmp_path):
    table = "recorder,bus,element\nSUB,s,Line.s_a\nMID,b,\n"
    assert place(network(tmp_path, "s-a:2 a-b:1 b-c:0 c-d:2 a-e:0 e-f:3", table), "--for", "sag")["added"] == []


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123"])
def test_indicators_leave_as_many_runs_as_there_are_subsystems_and_none_forks(place, name):
    site, plan = site_of(name), place(FEEDERS / name, "--for", "indicators")
    lines, topology = site.feeder.lines, site.topology
    assert len(plan["added"]) == len(mono_lateral_subsystems(site)) - 1
    watched = [lines.index[added["element"].removeprefix("Line.")] for added in plan["added"]]
    fork = topology.islands(topology.edge_m == 0)
    free = np.setdiff1d(np.flatnonzero(site.feeder.faultable), watched)
    nearer = np.where(site.bus_m[lines.bus1] < site.bus_m[lines.bus2], lines.bus1, lines.bus2)
    assert np.bincount(fork[nearer[free]]).max() == 1


def test_installed_indicators_are_kept_and_spare_the_other_branch(place, tmp_path):
    folder, table = network(tmp_path, FORKED), tmp_path / "indicators.csv"
    assert {added["element"] for added in place(folder, "--for", "indicators")["added"]} == {"Line.a_d", "Line.b_f"}
    table.write_text("indicator,bus,element,tripped,pole\nOLD,a,Line.a_b,,17\n")
    place(folder, "--for", "indicators", "--indicators", table, "--out", table)
    assert [(row["element"], row["pole"]) for row in rows_of(table)] == [("Line.a_b", "17"), ("Line.b_f", "")]


def test_single_phase_lines_side_by_side_are_no_fork_and_no_ring(place, tmp_path):
    folder = network(tmp_path, "s-a:2 b-c:1")
    with (folder / "lines.csv").open("r+") as file:
        header, *rows = file.read().splitlines()
        rows += [f"phase{k},a.{k},b.{k},1,km,,0.2,0.4,0.5,1.3,9,5,1" for k in (1, 2, 3)]
        file.seek(0)
        file.write("\n".join([f"{header},phases", *rows]))
    assert place(folder, "--for", "indicators")["added"] == []
    assert place(folder, "--for", "wave")["unobservable"] == []


def test_an_indicator_moves_down_its_branch_from_a_forbidden_bus(place, tmp_path):
    plan = place(network(tmp_path, FORKED), "--for", "indicators", "--exclude", "a", "--exclude", "b")
    assert [(added["bus"], added["element"]) for added in plan["added"]] == [("d", "Line.d_e")]
    assert blind(plan).keys() == {"a_d", "b_c", "b_f"}


def test_a_budget_goes_to_the_branches_that_the_substation_confuses(place, tmp_path):
    folder = network(tmp_path, "s-a:1 a-b:1 b-c:6 b-d:5 b-e:4 a-f:0.1")
    plan = place(folder, "--budget", 3)
    zones_m = [point["expected_zone_m"] for point in plan["curve"]]
    assert len(buses(plan) & {"c", "d", "e"}) >= 2
    assert zones_m == sorted(zones_m, reverse=True)
    assert zones_m[0] > 2 * zones_m[2]
    assert "c" not in buses(place(folder, "--budget", 3, "--exclude", "c"))


def test_of_equally_good_meters_the_cheaper_is_bought(place, tmp_path):
    folder = network(tmp_path, "s-a:1 a-b:4 b-c:0.001 a-d:4")
    for cheap in "bc":
        (folder / "costs.csv").write_text(f"bus,cost,allowed\n*,9,\n{cheap},2,\nd,,no\n")
        plan = place(folder, "--budget", 1, "--costs", folder / "costs.csv")
        assert (buses(plan), plan["curve"][1]["cost"]) == ({cheap}, 2)


def test_the_expected_zone_on_one_line_is_that_of_the_impedances_errors(place, tmp_path):
    errors = {"conductor": 0, "earth": 0, "ct": 0, "vt": 0, "phasor": 0, "length": 0.01}
    settings = [f"--set={name}_error={value}" for name, value in errors.items()]
    plan = place(network(tmp_path, "s-a:10"), "--budget", 1, *settings)
    # 3.92 deviations of 1 %, at a mean distance of 5 km.
    assert plan["curve"][0]["expected_zone_m"] == pytest.approx(196, rel=0.04)


def test_the_forecast_is_near_the_zone_that_wls_gives_on_opendss_faults():
    site, rng = read_site(FEEDERS / "ieee34"), np.random.default_rng(0)
    site = replace(site, recorders=site.recorders[:1])
    plan = place_within_budget(
        site, {"SUB": read_equipment(site_of("ieee34"))["SUB"]}, np.ones(len(site.feeder.buses)), 3, Settings()
    )
    site = replace(site, recorders=(*site.recorders, *(Recorder(f"PQ{each.bus}", each.bus) for each in plan.additions)))
    solved = [solve(FEEDERS / "ieee34", site, random_case(site, rng), rng) for _ in range(16)]
    mean_m = np.mean([conclude(event_of(site, each), "wls").result.search_zone_m for each in solved])
    assert 1 / 1.5 < plan.zone_m[-1] / mean_m < 1.5


def test_writing_over_the_installed_table_keeps_its_rows_and_columns(place, tmp_path):
    shutil.copytree(FEEDERS / "ieee13", tmp_path, dirs_exist_ok=True)
    table = tmp_path / "recorders.csv"
    table.write_text(
        "recorder,bus,element,synchronized,ia,ib,ic,Owner,spare\n"
        'SUB,rg60,Line.650632,yes,-4,5+7,6,"Ström, B",\npq680,632,,no,,,,,\n',
        encoding="utf-8",
    )
    before = rows_of(table)
    plan = place(tmp_path, "--for", "sag", "--out", table)
    after = rows_of(table)
    assert [{name: row[name] for name in before[0]} for row in after[:2]] == before
    assert len(read_site(tmp_path).recorders) == plan["total"] > 2
    assert place(tmp_path, "--for", "sag", "--out", table)["added"] == []
    assert rows_of(table) == after


def test_a_spreadsheets_table_keeps_its_title_delimiter_and_letters(place, tmp_path):
    table = tmp_path / "old.csv"
    table.write_bytes("Süd 2025\r\nRecorder;Bus;Element;Höhe\r\nSUB;rg60;Line.650632;7,5\r\n".encode("utf-16"))
    plan = place(FEEDERS / "ieee13", "--recorders", table, "--for", "sag", "--out", table)
    title, header, first, *_ = table.read_text(encoding="utf-8-sig").splitlines()
    assert (title.rstrip(";"), first.rstrip(";")) == ("Süd 2025", "SUB;rg60;Line.650632;7,5")
    assert header.startswith("Recorder;Bus;Element;Höhe;")
    assert len(read_site(FEEDERS / "ieee13", table).recorders) == plan["total"]


def test_another_table_is_only_replaced_if_it_is_an_earlier_plan(fltool, place, tmp_path):
    out = tmp_path / "plan.csv"
    place(FEEDERS / "ieee13", "--for", "wave", "--out", out)
    plan = place(FEEDERS / "ieee13", "--for", "sag", "--out", out)
    assert len(rows_of(out)) == plan["total"]
    out.write_text(text := "recorder,bus\nMINE,680\n")
    for purpose in ("sag", "indicators"):
        done = fltool("place", "--feeder", FEEDERS / "ieee13", "--for", purpose, "--out", out)
        assert (done.exit_code, out.read_text()) == (1, text)
        assert "would lose the rows on line 2" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "costs", "status", "message"),
    [
        ("", "", 2, "give --for"),
        ("--for wave --budget 3", "", 2, "--budget does not go with --for wave"),
        ("--for sag --strategy dominating", "", 2, "--strategy does not go with"),
        ("--for sag --resolution-pu nan", "", 2, "not a finite number"),
        ("--budget 50", "", 1, "buses are allowed"),
        ("--for sag --exclude 6800", "", 1, "did you mean '680'"),
        ("--for sag", "bus,cost\n680,-1", 1, "line 2: 'cost' is -1"),
        ("--for sag", "bus,cost\n680,1\n680,2", 1, "line 3: bus '680' is listed twice"),
        ("--for sag", "bus,price\n680,1", 1, "neither 'cost' nor 'allowed'"),
    ],
)
def test_mistakes_get_one_clear_line(fltool, tmp_path, arguments, costs, status, message):
    (tmp_path / "costs.csv").write_text(costs)
    more = ["--costs", tmp_path / "costs.csv"] if costs else []
    done = fltool("place", "--feeder", FEEDERS / "ieee13", *arguments.split(), *more)
    assert done.exit_code == status
    assert message in done.stderr


@pytest.mark.parametrize("purpose", ["wave", "sag", "indicators"])
def test_with_no_bus_allowed_nothing_is_added_and_the_table_says_what_is_lost(fltool, tmp_path, purpose):
    (tmp_path / "costs.csv").write_text("bus,allowed\n*,no\n")
    arguments = ("--for", purpose, "--costs", tmp_path / "costs.csv", "--out", tmp_path / "plan.csv")
    done = fltool("place", "--feeder", FEEDERS / "ieee13", *arguments)
    assert done.stdout.startswith("0 to add")
    assert "671680" in done.stdout
    assert "bus,element" in (tmp_path / "plan.csv").read_text()

"""How a fault ended, and what that says of its place, on faults integrated in time."""

import json

import pytest

from fltool import locate
from tests.support.emt import Arc, Fuse, Motor, SelfClears, Trip
from tests.support.oracle import Case, write_comtrade, zone_holds
from tests.support.places import site_of
from tests.support.twins import fuse_row, recorded, twins

CASE = Case("north", 0.6, "AG", 0.3)
EVENT = {"arc": Arc(500), "motors": [Motor("b1", 300e3), Motor("b3", 150e3)], "cycles": 9}
MELTING_A2S = 2.5e4


def share(result, line):
    return sum(candidate.probability for candidate in result.candidates if candidate.line == line)


def support(result):
    return {each.source: each.support for each in result.evidence}


@pytest.fixture(scope="module")
def blown(tmp_path_factory):
    return recorded(twins(tmp_path_factory.mktemp("true")), CASE, ending=Fuse("north", MELTING_A2S), **EVENT)


def test_the_fuse_s_rating_chooses_between_twins_in_a_batch(blown, tmp_path, fltool):
    run, (record,) = blown
    assert share(locate(twins(tmp_path), [record]), "north") < 0.6
    twins(tmp_path, [fuse_row("north", MELTING_A2S), fuse_row("south", 8 * MELTING_A2S)])
    write_comtrade(record, tmp_path / "archive")
    done = fltool(
        "batch", "--feeder", tmp_path / "model.dss", tmp_path / "archive", "--out", tmp_path / "out", "--jobs", 1
    )
    assert done.exit_code == 0
    result = json.loads((tmp_path / "out" / "results.jsonl").read_text())
    best, by = result["candidates"][0], result["cleared_by"]
    assert (best["line"], result["ending"], by["device"], by["line"]) == ("north", "fuse", "fuse.north", "north")
    assert min(best["probability"], by["probability"]) > 0.85
    assert next(each["support"] for each in result["evidence"] if each["source"] == "devices") > 1.2
    assert result["duration_s"] == pytest.approx(run.duration_s, abs=1e-3)


def test_a_wrong_rating_does_not_rule_the_true_place_out(blown, tmp_path):
    result = locate(twins(tmp_path, [fuse_row(line, 8 * MELTING_A2S) for line in ("north", "south")]), blown[1])
    assert zone_holds(CASE, result)
    assert result.ending in ("fuse", "device")


def test_the_true_place_stays_a_candidate_where_a_wrong_rating_favours_its_twin(blown, tmp_path):
    result = locate(twins(tmp_path, [fuse_row("north", 3 * MELTING_A2S), fuse_row("south", MELTING_A2S)]), blown[1])
    assert share(result, "south") > share(result, "north") > 0.02


@pytest.mark.parametrize("line", ["north", "south"])
def test_lost_load_chooses_between_twins_with_no_device_in_the_model(tmp_path, line):
    site = twins(tmp_path, north_kw=150, south_kw=1600)
    _, records = recorded(site, Case(line, 0.6, "AG", 0.3), ending=Fuse(line, MELTING_A2S), **EVENT)
    result = locate(site, records)
    assert (result.ending, result.cleared_by) == ("device", None)
    assert share(result, line) > 0.7, "by the waveforms alone it is one of three"
    assert support(result)["lost load"] > 1.5


def test_the_capacitors_ringing_after_a_fault_is_not_lost_load():
    site = site_of("ieee123")
    result = locate(site, recorded(site, Case("l73", 0.5, "AG", 0.3), seed=1, ending=SelfClears(4))[1][:1])
    assert [each.says.split()[0] for each in result.evidence] == ["under"]
    assert result.ending in ("self_cleared", None)


def test_a_recloser_is_named_and_not_the_slower_fuse_beyond_it(tmp_path):
    site = twins(tmp_path, ["mid,line.l2,recloser,300,0.04", fuse_row("north", 4e5)])
    result = locate(site, recorded(site, CASE, ending=Trip("l2", 3.5), **EVENT)[1])
    assert (result.ending, result.cleared_by.device) == ("recloser", "recloser.mid")
    assert zone_holds(CASE, result)


@pytest.mark.parametrize(
    ("ending", "named", "device"),
    [(Trip("l1", 4), "breaker", "relay.head"), (SelfClears(0.3), "self_cleared", None), (None, "not_cleared", None)],
)
def test_a_fuse_that_held_is_not_named(tmp_path, ending, named, device):
    site = twins(tmp_path, ["head,line.l1,relay,400,0.04", fuse_row("north", 1e6)])
    result = locate(site, recorded(site, CASE, ending=ending, **EVENT)[1])
    assert (result.ending, result.cleared_by and result.cleared_by.device) == (named, device)


def test_a_long_fault_was_not_beyond_a_small_fuse(tmp_path):
    site = twins(tmp_path, [fuse_row("south", 5e3), fuse_row("l3", 5e3)])
    assert share(locate(site, recorded(site, CASE, ending=Trip("l1", 4), **EVENT)[1]), "north") > 0.85

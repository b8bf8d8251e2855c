import shutil

import pytest

from fltool import InputError, read_site
from fltool.archive.evaluate.confirmed import read_confirmed
from fltool.archive.intake import shots
from tests.support.archives import HOUR_S, LATERAL, add_event, add_record, copy_model, rows_of


@pytest.fixture
def confirmed(tmp_path):
    def read(*rows, header="record,kind,fault_type,line,fraction,distance_m"):
        (tmp_path / "confirmed.csv").write_text("\n".join((header, *rows)))
        return read_confirmed(site, tmp_path / "archive", tmp_path / "confirmed.csv")

    site = read.site = read_site(copy_model(tmp_path / "model"))
    return read


def files_of(fault):
    return sorted(f"{record.path.parent.name}/{record.path.stem}" for record in fault.records)


def test_a_row_gets_its_place_and_all_records_of_its_event_and_no_others_are_read(confirmed, tmp_path, monkeypatch):
    for k, at_s in enumerate((0, 31_000, 97_000)):
        add_record(tmp_path / "archive", f"SUB/{k}", "SUB", at_s)
        add_record(tmp_path / "archive", f"PQ/{k}", "PQ", at_s - 3 * HOUR_S - 20)
    read, real = [], shots.read_records
    monkeypatch.setattr(shots, "read_records", lambda path: read.append(path) or real(path))
    (first, second), problems = confirmed("pq\\2.CFG,,a-g,Line.650632,0.5,", "SUB/0.cfg,fault,,,,300")
    assert problems == []
    assert (first.line, first.fraction) == (confirmed.site.feeder.lines.index["650632"], 0.5)
    assert (first.fault_type, files_of(first)) == ("AG", ["PQ/2", "SUB/2"])
    assert (second.line, second.distance_m, files_of(second)) == (None, 300, ["PQ/0", "SUB/0"])
    assert [recorder.name for recorder, _ in first.event.measured] == ["SUB", "PQ"]
    assert len(read) == 4


def test_a_reclose_leads_to_its_first_shot_but_another_fault_does_not(confirmed, tmp_path):
    add_event(tmp_path / "archive", "trip")
    add_event(tmp_path / "archive", "reclose", 15)
    add_event(tmp_path / "archive", "other", 30, LATERAL)
    faults, problems = confirmed("PQ/reclose.cfg,,,650632,0.5", "SUB/other.cfg,,,692675,0.5", "trip.cfg,,,650632,0.4")
    assert [files_of(fault) for fault in faults] == [["PQ/trip", "SUB/trip"], ["PQ/other", "SUB/other"]]
    assert "line 4: 'trip.cfg' is of the event that line 2 lists" in problems[0]


def test_an_event_is_found_by_the_name_that_batch_gives_it(confirmed, tmp_path, fltool):
    add_event(tmp_path / "loose", "a")
    add_event(tmp_path / "loose", "b", HOUR_S, LATERAL)
    shutil.make_archive(tmp_path / "archive/march", "zip", tmp_path / "loose")
    fltool("batch", "--feeder", tmp_path / "model", tmp_path / "archive", "--out", tmp_path / "out", "--no-reports")
    name = rows_of(tmp_path / "out")[1]["event"]
    (fault,), (problem,) = confirmed(f"{name},692675,0.5", "march.zip,692675,0.5", header="event,line,fraction")
    assert (fault.event.fault_type, len(fault.records)) == ("BC", 2)
    assert "fits several events" in problem


def test_each_bad_row_gets_one_line_and_the_rest_go_on(confirmed, tmp_path):
    archive = tmp_path / "archive"
    add_event(archive, "good")
    add_record(archive, "load", "SUB", HOUR_S, case=None)
    add_record(archive, "hollow", "SUB", 2 * HOUR_S).with_suffix(".dat").unlink()
    add_record(archive, "stranger", "SUB", station="ELSEWHERE")
    bad = {
        "good.cfg,,,650623,0.5": "did you mean '650632'",
        "good.cfg,,,671692,0.5": "not searched",
        "good.cfg,,,650632,50": "'fraction' is 50",
        "good.cfg,,,,,1e6": "'distance_m' is 1e+06",
        "good.cfg,,SLG,650632,0.5": "'fault_type' is 'SLG'",
        "good.cfg,inrush": "only a fault",
        "nowhere.cfg,,,650632,0.5": "no record or event 'nowhere.cfg'",
        "20269999T000000.000-SUB,,,650632,0.5": "no record or event",
        "load.cfg,,,650632,0.5": "shows no fault",
        "hollow.cfg,,,650632,0.5": "no hollow.dat",
        "stranger.cfg,,,650632,0.5": "no recorder is named like it",
    }
    (fault,), problems = confirmed(*bad, "good.cfg,,,650632,0.5")
    assert f"line {len(bad) + 2}:" in str(fault.error(""))
    for line, (problem, said) in enumerate(zip(problems, bad.values(), strict=True), 2):
        assert problem.startswith(f"{tmp_path / 'confirmed.csv'}, line {line}: ")
        assert said in problem
        assert "\n" not in problem


def test_rows_of_another_feeder_are_not_taken_for_this_one(confirmed, tmp_path):
    add_event(tmp_path / "archive", "a")
    rows = ("a.cfg,elsewhere,692675,0.5", f"a.cfg,{confirmed.site.feeder.name},650632,0.5")
    (fault,), (problem,) = confirmed(*rows, header="record,feeder,line,fraction")
    assert "line 3:" in str(fault.error(""))
    assert "belongs to feeder 'elsewhere'" in problem


def test_an_archive_that_is_not_there_stops_the_whole(confirmed):
    with pytest.raises(InputError, match="give the folder that holds the records"):
        confirmed("a.cfg,,,650632,0.5")

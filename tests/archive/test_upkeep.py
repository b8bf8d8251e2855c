"""An event keeps its id, its entry and its place through the ordinary upkeep of an archive and its models."""

import json
import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.support.archives import HOUR_S, LATERAL, TRUNK, add_event, add_record, copy_model, remove, rows_of
from tests.support.oracle import Case
from tests.support.places import ROOT

PROJECT = "archive = 'archive'\nout = 'out'\nnotify = true\nrecalibrate = true\n[feeders.oak]\nmodel = 'model'\n"
FAULTS = [Case("650632", 0.8, "AG", 0.5), Case("670671", 0.5, "BG", 0.5), Case("671680", 0.5, "CG", 0.5)]


class Folder:
    def __init__(self, root, fltool):
        self.root, self.archive, self.out, self.fltool = root, root / "archive", root / "out", fltool
        self.model, self.project = copy_model(root / "model"), root / "fltool.toml"
        self.project.write_text(PROJECT)

    def __call__(self, command, *words):
        return self.fltool(command, *words, "--project", self.project)

    def batch(self, *options):
        done = self("batch", *options)
        assert done.exit_code == 0, done.output
        return done

    def confirm(self, name, case):
        assert self("confirm", name, "--line", case.line, "--fraction", case.fraction).exit_code == 0

    def column(self, name):
        return [row[name] for row in rows_of(self.out)]

    def calibrate(self):
        return self("calibrate", "--out", self.root / "calibration.json")


@pytest.fixture
def folder(tmp_path, fltool):
    return Folder(tmp_path, fltool)


@pytest.fixture
def two(folder):
    folder.first = add_event(folder.archive, "first")
    add_event(folder.archive, "second", HOUR_S, LATERAL)
    folder.batch()
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_recalibration_beside_a_new_record_lists_and_notifies_each_event_once(folder):
    for count, case in enumerate(FAULTS):
        add_record(folder.archive, count, "SUB", count * HOUR_S, case)
    folder.batch()
    ids, plain = folder.column("event_id"), rows_of(folder.out)[0]
    folder.confirm("0.cfg", FAULTS[0])
    error_m = folder.column("confirmed")[0]["error_m"]
    assert "rests on one confirmed fault" in folder.batch().stderr
    assert folder.column("search_zone_m")[0] == plain["search_zone_m"]
    for count in (1, 2):
        folder.confirm(f"{count}.cfg", FAULTS[count])
    add_record(folder.archive, 3, "SUB", 3 * HOUR_S)
    said = folder.batch("--set", "ct_error=0.03").stdout
    assert ("recalibrated from 3" in said, said.count("New fault")) == (True, 1)
    assert (folder.column("event_id")[:3], len(set(folder.column("event_id")))) == (ids, 4)
    assert folder.column("confirmed")[0]["error_m"] == error_m
    located = folder("locate", folder.archive / "0.cfg", "--set", "ct_error=0.03", "--format", "json")
    assert json.loads(located.stdout)["search_zone_m"] == folder.column("search_zone_m")[0]
    for count in range(3):
        folder("confirm", f"{count}.cfg", "--undo")
    assert "no longer has a calibration" in folder.batch().stdout
    assert rows_of(folder.out)[0] == plain


@pytest.mark.parametrize(
    "right", [[], [Case("650632", 0.05, "AG", 0.5)]], ids=["alone", "beside a fault that can't check it"]
)
def test_one_wrong_confirmation_moves_no_answer(folder, right):
    for count, case in enumerate([FAULTS[1], FAULTS[2], *right]):
        add_record(folder.archive, count, "SUB", count * HOUR_S, case)
    folder.batch()
    before = folder.column("candidates")
    folder.confirm("0.cfg", Case("632670", 0.9, "BG", 0.5))
    for case in right:
        folder.confirm("2.cfg", case)
    assert "no calibration is used yet" in folder.batch().stderr
    assert folder.column("candidates") == before


def test_two_reported_faults_of_one_minute_keep_their_own_places(folder):
    folder.archive.mkdir()
    (folder.archive / "scada.csv").write_text(
        "time,device,current,phases\n2026-01-01 12:00,SUB,3000,BG\n2026-01-01 12:00,SUB,2500,CG\n"
    )
    folder.batch()
    for name, case in zip(folder.column("event"), FAULTS[1:], strict=True):
        folder.confirm(name, case)
    edit(folder.model / "recorders.csv", "SUB,", "STATION,")
    edit(folder.archive / "scada.csv", "SUB,", "STATION,")
    assert "New fault" not in folder.batch().stdout
    assert [each["line"] for each in folder.column("confirmed")] == ["670671", "671680"]


def test_a_rename_of_feeder_and_folder_keeps_the_entries_of_live_and_pruned_events(two):
    two.confirm("first.cfg", TRUNK)
    two("dismiss", "second.cfg", "--why", "test")
    remove(*two.first)
    two.batch()
    before = [two.column(name) for name in ("event_id", "confirmed", "dismissed")]
    edit(two.project, "feeders.oak", "feeders.elm")
    (two.archive / "SUB").rename(two.archive / "ELM")
    for loss in ((), ("state.sqlite",)):
        for name in loss:
            (two.out / name).unlink()
        two.batch()
        assert [two.column(name) for name in ("event_id", "confirmed", "dismissed")] == before
        assert (two.column("feeder"), len(list(two.out.glob("events/*.html")))) == (["elm", "elm"], 2)
        assert two.calibrate().exit_code == 0


def test_an_event_that_leaves_the_list_and_returns_is_the_same_event(two):
    two.confirm("first.cfg", TRUNK)
    add_event(two.archive, "third", 2 * HOUR_S)
    assert two.batch().stdout.count("New fault") == 1
    before = rows_of(two.out)
    edit(two.project, "model = 'model'", "model = 'model'\nfolders = ['elsewhere']")
    two.batch()
    assert two.column("status") == ["error"]
    two.project.write_text(PROJECT)
    assert "New fault" not in two.batch().stdout
    assert rows_of(two.out) == before


def test_joined_events_show_the_confirmation_and_get_their_ids_back_when_they_part(folder):
    add_record(folder.archive, "trip", "SUB")
    add_record(folder.archive, "again", "SUB", 60)
    folder.batch()
    folder.confirm("again.cfg", TRUNK)
    apart = rows_of(folder.out)
    folder.project.write_text(f"{PROJECT}[timing]\nreclose_s = 90\n")
    folder.batch()
    assert (folder.column("event_id"), folder.column("confirmed")) == ([apart[0]["event_id"]], [apart[1]["confirmed"]])
    assert "1 of 1 confirmed" in folder("confirm", "trip.cfg", "--line", TRUNK.line, "--fraction", 0.5).stdout
    folder.project.write_text(PROJECT)
    assert "New fault" not in folder.batch().stdout
    assert rows_of(folder.out) == apart


def test_a_dismissal_does_not_hide_an_earlier_shot_that_arrives_late(folder):
    add_record(folder.archive, "test", "SUB", 20)
    folder.batch()
    folder("dismiss", "test.cfg", "--why", "test")
    add_record(folder.archive, "fault", "SUB")
    assert "New fault" in folder.batch().stdout
    assert folder.column("dismissed") == [None]


@pytest.mark.parametrize("lost", [("feedback.sqlite",), ("feedback.sqlite", "state.sqlite")])
def test_an_empty_file_is_recovered_with_the_copies_of_pruned_records(two, lost):
    two.confirm("first.cfg", TRUNK)
    remove(*two.first)
    two.batch()
    before = two.column("confirmed")
    for name in lost:
        (two.out / name).write_bytes(b"")
    assert "lacked 1 entry(s)" in two.batch("--set", "ct_error=0.02").stderr
    assert two.column("confirmed") == before
    two.confirm("second.cfg", LATERAL)
    assert "Learnt from 2 confirmed" in two.calibrate().stdout


def test_an_old_file_stops_every_command_until_the_advised_cure(two):
    two("dismiss", "second.cfg", "--why", "a mistake")
    backup = (two.out / "feedback.sqlite").read_bytes()
    two("dismiss", "second.cfg", "--undo")
    two.confirm("first.cfg", TRUNK)
    before = rows_of(two.out)
    (two.out / "feedback.sqlite").write_bytes(backup)
    for done in (two("batch", "--set", "ct_error=0.02"), two("dismiss", "first.cfg", "--why", "test"), two.calibrate()):
        assert (done.exit_code, "lacks their last 2 change(s)" in done.stderr) == (1, True)
    assert "on 2 event(s)" in two("confirm", "--recover").stdout
    two.batch()
    assert rows_of(two.out) == before


def test_entries_alone_find_their_events_in_a_new_folder_under_new_names(two):
    two.confirm("first.cfg", TRUNK)
    before, entries = two.column("confirmed"), (two.out / "feedback.sqlite").read_bytes()
    shutil.rmtree(two.out)
    (two.archive / "PQ").rename(two.archive / "meter")
    two.out.mkdir()
    (two.out / "feedback.sqlite").write_bytes(entries)
    two.batch()
    assert two.column("confirmed") == before


def test_records_are_copied_once_the_share_is_back(two):
    two.archive.rename(two.root / "away")
    two.confirm("first.cfg", TRUNK)
    assert "put them in the archive" in two.calibrate().stderr
    (two.root / "away").rename(two.archive)
    two.batch()
    assert two.calibrate().exit_code == 0


def test_a_reversed_line_moves_neither_the_place_nor_its_export(folder):
    add_record(folder.archive, "a", "SUB", case=FAULTS[0])
    folder.batch()
    folder.confirm("a.cfg", FAULTS[0])
    (before,) = folder.column("confirmed")
    folder("confirm", "--export", folder.root / "all.csv")
    edit(folder.model / "lines.csv", "650632,rg60,632,", "650632,632,rg60,")
    folder.batch()
    assert folder("confirm", "--import", folder.root / "all.csv").exit_code == 0
    assert folder.column("confirmed") == [before | {"fraction": 0.2, "bus1": "632", "bus2": "rg60"}]
    assert folder("evaluate", "--tolerance-m", 20).exit_code == 0
    folder("confirm", "a.cfg", "--line", "650632", "--fraction", 0.25)
    assert folder.column("confirmed")[0]["error_m"] < 50


def test_a_place_that_has_left_the_model_is_named_and_can_be_confirmed_again(two):
    two.confirm("second.cfg", LATERAL)
    for table in two.model.glob("*.csv"):
        table.write_text(re.sub(r"\b(692|675)\b", r"bus\1", table.read_text()))
    two.batch()
    assert "confirm the fault again" in two.calibrate().stderr
    two.confirm("second.cfg", LATERAL)
    assert two.calibrate().exit_code == 0


def test_a_patrol_that_found_nothing_counts_apart_and_yields_to_a_later_find(two):
    done = two("confirm", "first.cfg", "--not-found", "--note", "walked it twice")
    assert "1 patrol(s) found nothing" in done.stdout
    two.confirm("second.cfg", LATERAL)
    assert "would lose the crew's report" in two("confirm", "second.cfg", "--not-found").stderr
    two("confirm", "--export", two.root / "all.csv")
    two("confirm", "first.cfg", "--undo")
    assert two.column("not_found") == [None, None]
    two("confirm", "--import", two.root / "all.csv")
    record = json.loads(two.batch("--format", "json").stdout)["track_record"]
    assert [record[name] for name in ("confirmed", "in_zone", "not_found")] == [1, 1, 1]
    assert (two.column("status")[0], two.column("not_found")[0]["note"]) == ("located", "walked it twice")
    assert all(
        "walked it twice" in page.read_text() for page in (two.out / "index.html", min(two.out.glob("events/*")))
    )
    assert two("evaluate", "--truth", two.root / "all.csv").exit_code == 0
    two.confirm("first.cfg", TRUNK)
    assert two.column("not_found") == [None, None]


def test_several_events_are_dismissed_together_or_not_at_all(two):
    two.confirm("second.cfg", LATERAL)
    assert two("dismiss", "first.cfg", "second.cfg", "--why", "test").exit_code == 1
    two("confirm", "second.cfg", "--undo")
    assert two.column("dismissed") == [None, None]
    assert two("dismiss", "first.cfg", "second.cfg", "PQ/first.cfg", "--why", "test").stdout.count("is dismissed") == 2
    assert two.column("dismissed") == [{"why": "test"}] * 2


def test_a_distance_is_answered_in_the_units_of_the_results(two):
    two.batch("--imperial")
    said = two("confirm", "first.cfg", "--distance", "1000ft").stdout
    assert ("1,001 ft from the first recorder" in said, " m " in said) == (True, False)


def test_a_table_for_evaluate_or_calibrate_takes_the_columns_of_an_import(two):
    (two.root / "outages.csv").write_text(f"Outage start,Bus\n{two.column('time')[1][:16]},675\n")
    checked = json.loads(two("evaluate", "--truth", two.root / "outages.csv", "--format", "json").stdout)
    assert checked["overall"]["median_error_m"] == pytest.approx(250 * 0.3048, abs=10)
    done = two("calibrate", "--confirmed", two.root / "outages.csv", "--out", two.root / "c.json", "--format", "json")
    assert [check["line"] for check in json.loads(done.stdout)["checks"]] == ["692675"]


def test_a_released_folder_that_listed_its_events_twice_keeps_each_once(tmp_path, fltool):
    folder = shutil.copytree(ROOT / "tests/released/1c263d1", tmp_path / "faults")
    before = rows_of(folder / "results")
    with closing(sqlite3.connect(folder / "results/state.sqlite")) as database, database:
        database.execute(
            "INSERT INTO answers SELECT NULL, made_by, successor, place, status, page, members, row FROM answers"
        )
    done = fltool("batch", "--project", folder / "fltool.toml")
    assert (done.exit_code, "New fault" in done.output, "recovered" in done.output) == (0, False, False)
    after = rows_of(folder / "results")
    assert [(row["event"], bool(row["confirmed"])) for row in after] == [
        (row["event"], bool(row["confirmed"])) for row in before
    ]
    assert len({row["event_id"] for row in after}) == len(before)

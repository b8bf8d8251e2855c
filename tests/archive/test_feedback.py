"""`confirm` and `dismiss`: the entries, what they outlast, and their use by other commands."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from fltool.archive.run import publish
from fltool.archive.store.database import open_state
from tests.support.archives import HOUR_S, LATERAL, TRUNK, add_event, add_record, contents, remove, rows_of
from tests.support.places import ROOT

ON_TRUNK = ("--line", TRUNK.line, "--fraction", TRUNK.fraction)
TRUNK_M = 2000 * 0.3048  # the length of line 650632 in the IEEE's tables


@pytest.fixture
def two(here, fltool):
    """A fault on the trunk, and one on a lateral an hour later."""
    here.first = add_event(here.archive, "first")
    add_event(here.archive, "second", HOUR_S, LATERAL)
    here.run()
    here.confirm = lambda *words: fltool("confirm", *words, "--out", here.out)
    here.dismiss = lambda *words: fltool("dismiss", *words, "--out", here.out)
    here.marks = lambda: [(bool(row["confirmed"]), bool(row["dismissed"])) for row in rows_of(here.out)]
    return here


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_confirmation_shows_at_once_and_an_undo_restores_every_file(two):
    before = contents(two.out)
    del before["run.json"]  # it counts the changes
    done = two.confirm("SUB/first.cfg", "--bus", "632", "--cause", "<b>tree</b>", "--note", "=1+1")
    assert done.exit_code == 0, done.output
    row = rows_of(two.out)[0]
    assert (row["confirmed"]["line"], row["confirmed"]["fraction"]) == (TRUNK.line, 1)
    assert row["confirmed"]["error_m"] == pytest.approx((1 - row["candidates"][0]["fraction"]) * TRUNK_M, abs=0.2)
    assert row["confirmed"]["in_zone"] is False
    shown = csv_rows(two.out / "results.csv")[0]
    assert (shown["confirmed_in_zone"], shown["confirmed_note"]) == ("no", "'=1+1")
    page = (two.out / shown["page"]).read_text()
    assert "&lt;b&gt;tree" in page
    assert "outside its search zone" in page
    assert "contained 0 of 1 confirmed" in (two.out / "index.html").read_text()
    assert two.confirm("first", "--undo").exit_code == 0
    assert {name: contents(two.out)[name] for name in before} == before
    assert "nothing to undo" in two.confirm("first", "--undo").stderr


def test_a_correction_replaces_the_place_and_keeps_the_cause(two):
    two.confirm("first.cfg", "--bus", "675", "--cause", "tree")
    two.confirm("first.cfg", *ON_TRUNK)
    two.confirm("first.cfg", "--note", "two spans down")
    found = rows_of(two.out)[0]["confirmed"]
    assert [found[name] for name in ("line", "in_zone", "cause", "note")] == [
        TRUNK.line,
        True,
        "tree",
        "two spans down",
    ]
    assert two.run()["track_record"]["confirmed"] == 1


def test_an_event_is_named_by_its_name_a_path_or_its_time(two):
    row = rows_of(two.out)[1]
    minute = row["time"][:16].replace("T", " ")
    later = f"{minute[:-2]}{(int(minute[-2:]) + 4) % 60:02}"
    for name in (row["event"], two.archive / "PQ/second.cfg", row["time"], minute, later):
        assert row["event"] in two.confirm(name, "--bus", "675").stdout
    assert "fits 2 events" in two.confirm(row["time"][:10], "--bus", "675").stderr
    assert "time zone" in two.confirm(f"{row['time']}Z", "--bus", "675").stderr
    # Dismissing the wrong event would hide a fault, so its time must be right.
    assert "no event fits" in two.dismiss(later, "--why", "test").stderr


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (("--bus", "nowhere"), 1, "no bus 'nowhere'"),
        (("--structure", "P-1"), 1, "no structures.csv"),
        (("--distance", "40 km"), 1, "check the distance"),
        (("--distance", "2,640 m"), 2, "without commas"),
        (("--bus", "632", "--distance", "1m"), 2, "in one way"),
        (("--line", "650632"), 2, "in one way"),
        (("--cause", "tree"), 1, "not confirmed yet"),
    ],
)
def test_a_refused_report_stores_nothing(two, words, status, said):
    done = two.confirm("first.cfg", *words)
    assert (done.exit_code, said in done.stderr) == (status, True), done.stderr
    assert two.run()["track_record"] is None


def test_a_dismissed_event_leaves_the_statistics_and_the_baseline(two, fltool):
    shutil.copy(two.out / "results.jsonl", two.out.parent / "baseline.jsonl")
    two.dismiss("first.cfg", "--why", "relay test")
    assert rows_of(two.out)[0]["dismissed"] == {"why": "relay test"}
    assert two.run("--method", "takagi")["statuses"] == {"located": 1, "dismissed": 1}
    done = fltool("evaluate", two.out, "--baseline", two.out.parent / "baseline.jsonl", "--format", "json")
    assert json.loads(done.stdout)["overall"]["events"] == 1
    two.dismiss("first.cfg", "--undo")
    assert two.run("--method", "takagi")["statuses"] == {"located": 2}
    two.confirm("first.cfg", *ON_TRUNK)
    assert "--undo` first" in two.dismiss("first.cfg", "--why", "relay test").stderr


def test_a_notification_that_is_pending_is_not_sent_once_its_event_is_dismissed(two):
    two.run("--notify-command", "exit 1")
    for count in (2, 3):
        add_event(two.archive, count, count * HOUR_S)
    two.run("--notify-command", "exit 1")
    two.dismiss("2.cfg", "--why", "test")
    two.run("--notify-command", f'cat >> "{two.out / "sent"}"')
    assert [json.loads(line)["records"][0][-5:] for line in (two.out / "sent").read_text().splitlines()] == ["3.cfg"]


def test_entries_outlast_new_answers_moves_pruning_and_the_loss_of_either_database(two):
    two.confirm("first.cfg", *ON_TRUNK)
    two.dismiss("second.cfg", "--why", "test")
    marks = [(row["confirmed"], row["dismissed"]) for row in rows_of(two.out)]
    steps = [
        lambda: None,
        lambda: (two.archive / "PQ").rename(two.archive / "moved"),
        (two.out / "state.sqlite").unlink,
        (two.out / "feedback.sqlite").unlink,
        lambda: remove(two.first[0]),
    ]
    for count, step in enumerate(steps, 1):
        step()
        two.run("--set", f"ct_error={0.02 * count}")
        assert [(row["confirmed"], row["dismissed"]) for row in rows_of(two.out)] == marks
        assert all('id="feedback"' in page.read_text() for page in (two.out / "events").glob("*.html"))


def test_a_dismissal_does_not_pass_to_a_new_record_under_the_old_name(two):
    two.dismiss("first.cfg", "--why", "test")
    add_event(two.archive, "first", 600.0, LATERAL)
    assert two.run("--forget-missing")["statuses"] == {"located": 2}
    assert two.marks() == [(False, False)] * 2


def test_a_confirmation_follows_its_event_to_a_late_reference_recorder(here, fltool):
    add_record(here.archive, "PQ/1", "PQ", 0.8)
    here.run()
    fltool("confirm", "1.cfg", "--out", here.out, *ON_TRUNK)
    (before,) = rows_of(here.out)
    add_record(here.archive, "SUB/1", "SUB")
    here.run()
    (after,) = rows_of(here.out)
    assert after["time"] != before["time"]
    assert after["confirmed"] == before["confirmed"] is not None


def test_an_entry_made_while_a_run_writes_its_files_is_shown_by_that_run(two, monkeypatch):
    def write_and_confirm(*arguments):
        monkeypatch.undo()
        problems = write(*arguments)
        said.append(two.confirm("first.cfg", *ON_TRUNK))
        return problems

    write, said = publish._write_outputs, []
    monkeypatch.setattr("fltool.archive.store.database._LOCK_WAIT_S", 0.01)
    monkeypatch.setattr(publish, "_write_outputs", write_and_confirm)
    two.run()
    assert (said[0].exit_code, "when a run ends" in said[0].stdout) == (0, True)
    assert two.marks() == [(True, False), (False, False)]


def test_an_entry_waits_for_a_run_that_is_killed(two, monkeypatch):
    monkeypatch.setattr("fltool.archive.store.database._LOCK_WAIT_S", 0.01)
    with open_state(two.out):
        two.dismiss("second.cfg", "--why", "test")
    two.run()
    assert two.marks() == [(False, False), (False, True)]


def test_a_later_version_of_the_entries_is_refused(two):
    two.dismiss("second.cfg", "--why", "test")
    with closing(sqlite3.connect(two.out / "feedback.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    assert "later fltool" in two.run()


def test_an_export_carries_entries_and_scores_to_another_folder(two, fltool, tmp_path):
    two.confirm("first.cfg", *ON_TRUNK, "--cause", "-tree", "--note", "1,250")
    two.dismiss("second.cfg", "--why", "test")
    two.confirm("--export", tmp_path / "table.csv")
    two.run("--method", "reactance", out="other")
    done = fltool("confirm", "--import", tmp_path / "table.csv", "--out", tmp_path / "other")
    assert done.exit_code == 0, done.output
    assert [(row["confirmed"], row["dismissed"]) for row in rows_of(tmp_path / "other")] == [
        (row["confirmed"], row["dismissed"]) for row in rows_of(two.out)
    ]


def test_an_outage_table_is_matched_by_time_and_its_bad_rows_are_named(two, tmp_path):
    first, second = (row["time"][:16].replace("T", " ") for row in rows_of(two.out))
    (tmp_path / "outages.csv").write_text(
        f"Outage start;Distance (ft);Node;Cause\n{first};1000;;Tree\n2001-01-01 10:00;5;;\n{second};;nowhere;\n"
    )
    done = two.confirm("--import", tmp_path / "outages.csv")
    assert done.exit_code == 1
    assert "line 3: no event fits" in done.stderr
    assert "line 4: the model has no bus 'nowhere'" in done.stderr
    found = rows_of(two.out)[0]["confirmed"]
    assert (found["line"], found["fraction"], found["cause"]) == (TRUNK.line, pytest.approx(0.5), "Tree")


def test_an_outage_table_may_have_a_column_of_dates_and_say_no_to_dismissing(two, tmp_path):
    year, month, day, clock = rows_of(two.out)[0]["time"][:16].replace("T", "-").split("-")
    (tmp_path / "outages.csv").write_text(
        f"Date,Time,Distance (ft),Pole,Dismissed\n{month}/{day}/{year},{clock},1000,N/A,N\n1/31/2001,10:00,5,,-\n"
    )
    assert "line 3: no event fits" in two.confirm("--import", tmp_path / "outages.csv").stderr
    assert rows_of(two.out)[0]["confirmed"]["line"] == TRUNK.line


def test_calibrate_and_evaluate_need_no_table_even_after_pruning(two, fltool, tmp_path):
    assert fltool("evaluate", two.out).exit_code == 2
    two.confirm("first.cfg", *ON_TRUNK)
    (tmp_path / "table.csv").write_text(f"record,line,fraction\nSUB/first.cfg,{TRUNK.line},{TRUNK.fraction}\n")
    calibrate = ("calibrate", "--feeder", two.model, "--out")
    fltool(*calibrate, tmp_path / "table.json", two.archive, "--confirmed", tmp_path / "table.csv")
    remove(*two.first)
    two.run()
    assert fltool(*calibrate, tmp_path / "entries.json", two.out).exit_code == 0
    by_table, by_entries = (
        json.loads((tmp_path / name).read_text())["errors"] for name in ("table.json", "entries.json")
    )
    assert by_entries == by_table
    overall = json.loads(fltool("evaluate", two.out, "--format", "json").stdout)["overall"]
    assert overall["median_error_m"] == rows_of(two.out)[0]["confirmed"]["error_m"]


@pytest.mark.parametrize("release", ["2f061b9", "f5c554a"])
def test_a_released_folder_takes_an_entry_before_its_first_new_run(fltool, tmp_path, release):
    folder = shutil.copytree(ROOT / "tests/released" / release, tmp_path / "faults")
    before, project = rows_of(folder / "results"), ("--project", folder / "fltool.toml")
    done = fltool("confirm", "first/SUB.cfg", *project, "--line", "670671", "--fraction", 0.5)
    assert done.exit_code == 0, done.output
    for _ in range(2):
        after = rows_of(folder / "results")
        assert [row["records"] for row in after] == [row["records"] for row in before]
        assert [bool(row.get("confirmed")) for row in after] == ["first/SUB.cfg" in row["records"] for row in before]
        assert fltool("batch", *project).exit_code == 0

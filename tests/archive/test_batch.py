import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest

from fltool import read_site
from fltool.archive import sites
from fltool.archive.intake import scan, shots
from fltool.archive.run import batch, scanning
from fltool.archive.run import job as jobs
from fltool.archive.store import schema
from fltool.records.channels import SIGNALS
from fltool.records.foreign_hdf5 import LAYOUT_TABLE
from fltool.records.write import write_record
from fltool.site.calibration import CalibratedLine, Calibration, write_calibration
from tests.support import native
from tests.support.archives import HOUR_S, LATERAL, add_event, add_record, age, contents, rows_of, simulated
from tests.support.oracle import write_comtrade


def test_any_layout_of_folders_is_walked_and_left_untouched(here):
    add_record(here.archive, "flat", "SUB")
    add_record(here.archive, "by recorder/pq/2026/03/unnamed", "PQ", 0.4, station="")
    add_record(here.archive, "by event/b/one", "SUB", HOUR_S, LATERAL)
    write_record(simulated("PQ", HOUR_S, LATERAL), here.archive / "by event/b/two.h5")
    (here.archive / "by event/loop").symlink_to(here.archive)
    (here.archive / "notes.txt").write_text("not a record")
    (here.archive / "._flat.cfg").write_text("metadata")

    def listing():
        return {path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in here.archive.rglob("*")}

    before = listing()
    here.run()
    assert here.events() == [
        ("located", "by recorder/pq/2026/03/unnamed.cfg", "flat.cfg"),
        ("located", "by event/b/one.cfg", "by event/b/two.h5"),
    ]
    assert [row["candidates"][0]["line"] for row in rows_of(here.out)] == ["650632", "692675"]
    assert listing() == before
    assert "written into the archive" in here.run(out="archive/results")


def test_a_second_run_does_only_what_a_change_affects(here, monkeypatch):
    add_event(here.archive, "a")
    sub, _ = add_event(here.archive, "b", HOUR_S)
    assert here.run()["new"] == 2
    written = (here.out / "results.jsonl").stat().st_mtime_ns
    with monkeypatch.context() as patch:
        patch.setattr(scanning, "read_facts", None)
        assert here.run()["new"] == 0
    assert (here.out / "results.jsonl").stat().st_mtime_ns == written
    sub.touch()
    assert here.run()["new"] == 0
    add_event(here.archive, "b", HOUR_S, LATERAL)
    assert here.run()["new"] == 1
    assert rows_of(here.out)[1]["fault_type"] == "BC"
    assert here.run("--set", "ct_error=0.02")["new"] == 2
    assert here.run()["new"] == 2
    for table in ("loads.csv", "recorders.csv"):
        (here.model / table).write_text((here.model / table).read_text() + "\n")
        assert here.run()["new"] == 2
    next((here.out / "events").iterdir()).unlink()
    (here.out / "results.csv").unlink()
    assert here.run()["new"] == 1
    assert here.matches_a_first_run()
    monkeypatch.setattr(sites, "build", lambda: "a later version")
    assert here.run()["new"] == 2


def test_a_late_record_joins_its_event(here):
    add_record(here.archive, "PQ/a", "PQ", -0.3)
    add_event(here.archive, "b", HOUR_S)
    here.run()
    add_record(here.archive, "SUB/a", "SUB")
    assert here.run()["new"] == 1
    assert here.events()[0] == ("located", "PQ/a.cfg", "SUB/a.cfg")
    assert here.matches_a_first_run()


@pytest.mark.parametrize("missing", ["half the samples", "the samples", "the configuration"])
def test_a_file_that_is_being_copied_waits(here, missing):
    sub, _ = add_event(here.archive, "a")
    part = sub if missing == "the configuration" else sub.with_suffix(".dat")
    whole = part.read_bytes()
    part.unlink()
    if missing == "half the samples":
        part.write_bytes(whole[: len(whole) // 2])
    else:
        next(sub.parent.iterdir()).touch()
    summary = here.run()
    assert len(summary["waiting"]) == 1
    assert [records for _, *records in here.events()] == [["PQ/a.cfg"]]
    part.write_bytes(whole)
    assert here.run()["waiting"] == []
    assert here.events() == [("located", "PQ/a.cfg", "SUB/a.cfg")]


def test_an_unreadable_file_waits_while_it_grows(here, monkeypatch):
    path = here.archive / "a.h5"
    path.write_bytes(b"\x89HDF")
    monkeypatch.setattr(scan.time, "sleep", lambda seconds: path.write_bytes(b"\x89HDF\r\n"))
    assert here.run().items() >= {"events": 0, "statuses": {}, "new": 0, "waiting": ["a.h5"]}.items()
    monkeypatch.setattr(scan.time, "sleep", lambda seconds: None)
    assert here.run()["statuses"] == {"error": 1}


def test_a_record_that_changes_during_the_run_waits(here, monkeypatch):
    add_event(here.archive, "a")
    with monkeypatch.context() as patch:
        patch.setattr(batch, "run_job", lambda job: add_event(here.archive, "a", 0, LATERAL) and jobs.run_job(job))
        assert here.run()["events"] == 0
    here.run()
    assert rows_of(here.out)[0]["fault_type"] == "BC"


def test_each_bad_file_gets_a_row_and_the_rest_go_on(here):
    add_event(here.archive, "good")
    add_event(here.archive, "hollow", HOUR_S)[1].with_suffix(".dat").write_bytes(b"")
    odd = add_event(here.archive, "odd", 2 * HOUR_S)[1]
    odd.write_text(odd.read_text().replace(",V,", ",degC,").replace(",V", ",T"))
    add_record(here.archive, "stranger", "SUB", station="ELSEWHERE")
    (here.archive / "junk.cfg").write_bytes(bytes(range(256)))
    (here.archive / "alone.dat").write_text("1,2,3")
    (here.archive / "gone.cfg").symlink_to("nowhere")
    age(*(path for path in here.archive.rglob("*") if path.exists()))
    here.run()
    errors = {row["records"][0]: row["reason"] for row in rows_of(here.out) if row["status"] == "error"}
    assert set(errors) == {"PQ/hollow.cfg", "PQ/odd.cfg", "stranger.cfg", "junk.cfg", "alone.dat", "gone.cfg"}
    assert all(reason.startswith(name[:-4]) for name, reason in errors.items())
    located = [row for row in rows_of(here.out) if row["status"] == "located"]
    assert [len(row["records"]) for row in located] == [2, 1, 1]
    assert "PQ/hollow.cfg is excluded" in located[1]["warnings"][0]
    assert here.run()["new"] == 0


@pytest.mark.parametrize(("error", "again"), [(ZeroDivisionError("a bug"), 0), (MemoryError(), 1)])
def test_a_failure_in_one_event_is_a_row_and_is_tried_again_if_it_is_temporary(here, monkeypatch, error, again):
    def fail(*arguments):
        raise error

    add_event(here.archive, "a")
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "conclude", fail)
        assert here.run()["statuses"] == {"error": 1}
    assert here.run()["new"] == again


def test_recloses_join_their_event_but_another_fault_does_not(here):
    for name, at_s in (("1", 0), ("2", 0.5), ("3", 15)):
        add_record(here.archive, f"SUB/{name}", "SUB", at_s)
        add_record(here.archive, f"PQ/{name}", "PQ", at_s + 0.4)
    add_record(here.archive, "SUB/4", "SUB", 30, case=None)
    add_event(here.archive, "5", 40, LATERAL)
    here.run()
    first, second = rows_of(here.out)
    assert [shot["records"] for shot in first["later_shots"]] == [
        ["PQ/2.cfg", "SUB/2.cfg"],
        ["PQ/3.cfg", "SUB/3.cfg"],
        ["SUB/4.cfg"],
    ]
    assert len(first["records"]) == 7
    assert (second["fault_type"], second["records"]) == ("BC", ["PQ/5.cfg", "SUB/5.cfg"])


def test_a_second_copy_of_a_record_is_listed_but_not_used_twice(here):
    add_event(here.archive, "a")
    shutil.copytree(here.archive / "SUB", here.archive / "backup")
    here.run()
    (row,) = rows_of(here.out)
    assert (len(row["records"]), row["warnings"]) == (3, [])


def test_a_clock_that_is_hours_off_is_joined_with_a_warning(here):
    for k, at_s in enumerate((0, 31_000, 97_000)):
        add_record(here.archive, f"SUB/{k}", "SUB", at_s)
        add_record(here.archive, f"PQ/{k}", "PQ", at_s - 3 * HOUR_S - 20)
    here.run()
    assert here.events() == [("located", f"PQ/{k}.cfg", f"SUB/{k}.cfg") for k in range(3)]
    assert "3 h + 20.0 s slow" in rows_of(here.out)[0]["warnings"][0]


def test_a_foreign_hdf5_record_follows_its_layout_table_and_needs_a_time(here):
    record = simulated("SUB")
    with h5py.File(here.archive / "SUB.h5", "w") as file:
        file.update({name: record.values(k) for k, name in enumerate(SIGNALS)})
        file.attrs["began"] = "2026-03-14T14:01:58"
    age(here.archive / "SUB.h5")
    for start, status in (("", "error"), ("@began", "located")):
        (here.archive.parent / LAYOUT_TABLE).write_text(
            f"rate,start,{','.join(SIGNALS)}\n3840,{start},{','.join(SIGNALS)}"
        )
        assert here.run()["statuses"] == {status: 1}


def test_one_file_can_hold_several_events(here, tmp_path):
    add_event(tmp_path / "loose", "a")
    add_event(tmp_path / "loose", "b", HOUR_S, LATERAL)
    shutil.make_archive(here.archive / "march", "zip", tmp_path / "loose")
    here.run()
    assert [(row["fault_type"], row["records"]) for row in rows_of(here.out)] == [
        ("AG", ["march.zip"]),
        ("BC", ["march.zip"]),
    ]
    assert all({residual["recorder"] for residual in row["residuals"]} == {"SUB", "PQ"} for row in rows_of(here.out))


def test_each_meter_s_file_of_many_events_is_read_once_and_may_roll_on(here, tmp_path, monkeypatch):
    def download(*events):
        shutil.rmtree(tmp_path / "loose", ignore_errors=True)
        for k in events:
            add_event(tmp_path / "loose", k, k * 1.3 * HOUR_S)
        age(*(shutil.make_archive(here.archive / name, "zip", tmp_path / "loose" / name) for name in ("SUB", "PQ")))

    read, real = [], shots.read_records
    monkeypatch.setattr(shots, "read_records", lambda path: read.append(path.name) or real(path))
    download(0, 1, 2)
    assert here.run()["statuses"] == {"located": 3}
    assert read == ["PQ.zip", "SUB.zip"]
    download(1, 2, 3)
    here.run()
    assert [row["recomputable"] for row in rows_of(here.out)] == [False, True, True, True]


def test_relays_and_meters_own_files_join_their_events_and_unread_ones_are_named_once(here):
    for name in ("SUB", "PQ"):
        (here.archive / name).mkdir()
    sub, pq = simulated("SUB"), simulated("PQ")
    native.write_pqdif(
        here.archive / "PQ/march.pqd", native.pqdif_source("PQ"), *(native.observation_of(pq, s) for s in (0, 5000))
    )
    add_record(here.archive, "SUB/first", "SUB")
    start = np.datetime64(sub.start_ns + 5000 * 10**9, "ns")
    dated = native.csv_text(sub, time=lambda time_s: str(start + np.timedelta64(round(time_s * 1e9), "ns")))
    (here.archive / "SUB/second.csv").write_text(dated)
    (here.archive / "SUB/undated.csv").write_text(native.csv_text(sub))
    (here.archive / "SUB/cut.cev").write_text("\n".join(native.cev_lines(sub)[:4]))
    (here.archive / "SUB/vendor.eve").write_text("?")
    (here.archive / "truth.csv").write_text("record,line,fraction\nfirst.cfg,650632,0.5\n")
    age(*here.archive.rglob("*"))
    named = [line.split(":")[1].split(",")[0].strip() for line in here.call("--quiet").stderr.splitlines()]
    assert named == ["SUB/cut.cev", "SUB/undated.csv", "SUB/vendor.eve", "truth.csv is skipped"]
    assert here.events()[3:] == [("located", "PQ/march.pqd", f"SUB/{name}") for name in ("first.cfg", "second.csv")]
    assert here.call("--quiet").output == ""


def test_a_record_that_another_program_has_locked_is_tried_again(here):
    fcntl = pytest.importorskip("fcntl")
    write_record(simulated("SUB"), here.archive / "a.h5")
    age(here.archive / "a.h5")
    with (here.archive / "a.h5").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "in use by another program" in here.call("--quiet").stderr
    assert here.run()["statuses"] == {"located": 1}


def test_a_file_of_many_unknown_recorders_is_reported_once(here, tmp_path):
    for k in range(3):
        add_record(tmp_path / "loose", k, "SUB", k * HOUR_S, station="ELSEWHERE")
    shutil.make_archive(here.archive / "meter", "zip", tmp_path / "loose")
    (line,) = here.call("--quiet").stderr.splitlines()
    assert "meter.zip" in line
    assert "and 2 more" in line


def test_pages_can_be_skipped_and_added_later(here):
    add_event(here.archive, "a")
    here.run("--no-reports")
    assert not (here.out / "events").exists()
    results = (here.out / "results.jsonl").read_text()
    here.run("--imperial")
    assert " ft from bus" in next((here.out / "events").iterdir()).read_text()
    assert (here.out / "results.jsonl").read_text() == results
    assert here.run("--no-reports")["new"] == 0


def test_a_quiet_run_prints_only_new_errors(here, fltool):
    add_event(here.archive, "a")
    add_record(here.archive, "stranger", "SUB", station="ELSEWHERE")
    first, second = (
        fltool("batch", "--feeder", here.model, here.archive, "--out", here.out, "--quiet") for _ in range(2)
    )
    assert (first.exit_code, first.stdout, first.stderr.count("\n")) == (0, "", 1)
    assert "stranger.cfg" in first.stderr
    assert second.output == ""


def test_evaluate_finds_the_model_of_the_run(here, fltool, tmp_path):
    add_event(here.archive, "a")
    here.run()
    (tmp_path / "truth.csv").write_text("record,line,fraction\nSUB/a.cfg,650632,0.5\n")
    assert fltool("evaluate", here.out, "--truth", tmp_path / "truth.csv", "--tolerance-m", 10).exit_code == 0
    add_event(here.archive / "again", "a", HOUR_S)
    here.run()
    assert "fits several events" in fltool("evaluate", here.out, "--truth", tmp_path / "truth.csv").stderr


def test_a_later_or_damaged_state_is_refused(here):
    add_event(here.archive, "a")
    here.run()
    path = here.out / "state.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {schema.VERSION + 1}")
    assert "later fltool" in here.run()
    path.write_bytes(b"x" * 4096)
    assert "damaged" in here.run()


def test_a_file_that_another_program_holds_open_costs_only_that_file(here, monkeypatch):
    def as_on_windows(draft, target):
        if Path(target).name == "results.csv":
            raise PermissionError(13, "Access is denied")
        real(draft, target)

    add_event(here.archive, "a")
    here.run()
    add_event(here.archive, "b", HOUR_S)
    before, real = contents(here.out), os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        done = here.call("--quiet", "--notify")
    assert (done.exit_code, done.stderr.count("\n")) == (1, 1)
    assert "results.csv: can't be replaced" in done.stderr
    assert "open" in done.stderr
    assert "New fault" in done.stdout
    changed = {name for name, content in before.items() if contents(here.out)[name] != content}
    assert changed == {"results.jsonl", "index.html"}
    assert here.run()["new"] == 0
    assert here.matches_a_first_run()


def test_a_folder_is_known_whichever_way_its_accents_are_stored(here, fltool, tmp_path):
    (here.model / "recorders.csv").write_text("recorder,bus,element\nS\u00fcd,rg60,Line.650632\n", "utf-8")
    add_record(here.archive, "Su\u0308d/2026/a", "SUB", station="")
    run_project(fltool, tmp_path, 'feeders.n = {model = "model", folders = ["S\\u00fcd"]}')
    (tmp_path / "truth.csv").write_text("record,line,fraction\nS\u00fcd/2026/a.cfg,650632,0.5\n", "utf-8")
    assert fltool("evaluate", here.out, "--truth", tmp_path / "truth.csv").exit_code == 0


def run_project(fltool, folder, text, *options):
    (folder / "fltool.toml").write_text(f"archive = 'archive'\nout = 'out'\n{text}")
    return fltool("batch", "--project", folder / "fltool.toml", "--format", "json", *options)


def test_a_project_ties_records_to_feeders_and_holds_their_settings(here, fltool, tmp_path):
    add_event(here.archive / "north", "a")
    add_record(here.archive, "south 2/sub", "SUB", 0, LATERAL)
    add_record(here.archive, "south 2/pq", "PQ", 1234, LATERAL)
    add_record(here.archive, "west/a", "SUB")
    text = """
        [settings]
        ct_error = 0.01
        [feeders.n]
        model = 'model'
        folders = ['North']
        [feeders.s]
        model = 'model'
        folders = ['south*']
        clock_ahead_s = { pq = 1234 }
        settings = { vt_error = 0.004 }
    """
    run_project(fltool, tmp_path, text)
    assert [(row["feeder"], row["fault_type"], len(row["records"])) for row in rows_of(here.out)] == [
        (None, None, 1),
        ("n", "AG", 2),
        ("s", "BC", 2),
    ]
    settings = json.loads((here.out / "run.json").read_text())["feeders"]["s"]["settings"]
    assert (settings["ct_error"], settings["vt_error"]) == (0.01, 0.004)
    assert json.loads(run_project(fltool, tmp_path, text.replace("0.004", "0.005")).stdout)["new"] == 1


def test_a_changed_calibration_has_only_its_feeder_done_again(here, fltool, tmp_path):
    def calibrate(value):
        learnt = Calibration(
            ("other",),
            np.array([value]),
            np.array([0.1]),
            np.array([[1e-4]]),
            {0: CalibratedLine("any", "line any")},
            (),
        )
        write_calibration(learnt, site.feeder, site.recorders, [], None, tmp_path / "north.json")

    site = read_site(here.model)
    add_event(here.archive / "north", "a")
    add_event(here.archive / "south", "a")
    text = "feeders.s = {model = 'model', folders = ['south']}\nfeeders.n = {model = 'model', folders = ['north']}"
    run_project(fltool, tmp_path, text)
    text = text.replace("['north']", "['north'], calibration = 'north.json'")
    for value, new in ((0.01, 1), (0.01, 0), (0.02, 1)):
        calibrate(value)
        assert json.loads(run_project(fltool, tmp_path, text).stdout)["new"] == new
    feeders = json.loads((here.out / "run.json").read_text())["feeders"]
    assert (feeders["n"]["calibration"], feeders["s"]["calibration"]) == (str(tmp_path / "north.json"), None)
    assert feeders["n"]["calibration"] in feeders["n"]["sha256"]
    assert run_project(fltool, tmp_path, text, "--calibration", tmp_path / "north.json").exit_code == 2
    here.run("--calibration", tmp_path / "north.json")
    assert "north.json" in (here.out / "run.json").read_text()


def test_a_record_that_fits_two_feeders_is_not_guessed_at(here, fltool, tmp_path):
    add_record(here.archive, "shared/a", "SUB")
    text = "[feeders.n]\nmodel = 'model'\n[feeders.s]\nmodel = 'model'\n"
    assert "fits a recorder of each of n, s" in run_project(fltool, tmp_path, text).stderr
    run_project(fltool, tmp_path, text.replace("'model'", "'model'\nfolders = ['shared']"))
    assert [row["feeder"] for row in rows_of(here.out)] == ["n", "s"]


def test_a_minimum_age_delays_even_a_complete_record(here, fltool, tmp_path):
    write_comtrade(simulated("SUB"), here.archive)
    done = run_project(fltool, tmp_path, "timing.min_age_s = 600\nfeeders.n.model = 'model'")
    assert json.loads(done.stdout)["waiting"] == ["SUB.cfg"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "names no feeder"),
        ("version = 2", "later fltool"),
        ("metod = 'wls'", "did you mean 'method'"),
        ("reports = 'no'\nfeeders.n.model = 'model'", "true or false"),
        ("notify_command = ' '\nfeeders.n.model = 'model'", "give a command on one line"),
        ("feeders.n = {model = 'model', calibration = 'none.json'}", "none.json: can't be read"),
        ("feeders.n.model = model", "line 3"),
        ('feeders.n.model = "C:\\new"', "single quotes"),
        ("feeders.n.folders = ['n']", "'feeders.n.model' is missing"),
        ("feeders.n = {model = 'model', folders = 'n'}", "give a list"),
        ("feeders.n = {model = 'model', method = 'wsl'}", "'feeders.n.method' is 'wsl'"),
        ("feeders.n = {model = 'model', settings.ct_eror = 1}", "did you mean 'ct_error'"),
        ("feeders.n = {model = 'model', clock_ahead_s.PQ1 = 1}", "did you mean 'pq'"),
        ("feeders.n.model = 'model'\ntiming.window_s = nan", "'timing.window_s' is nan"),
    ],
)
def test_a_bad_project_file_gets_one_line(here, fltool, tmp_path, text, said):
    done = run_project(fltool, tmp_path, text)
    assert (done.exit_code, done.stderr.count("\n")) == (1, 1)
    assert said in done.stderr

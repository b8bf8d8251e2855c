"""Projects of several feeders: a bad model, a run with nothing new, and `--project` in other commands."""

import io
import json
from pathlib import Path

import pytest

from fltool.archive import sites
from tests.support.archives import HOUR_S, LATERAL, add_event, add_record, contents, copy_model, remove, rows_of

PROJECT = """archive = 'archive'
out = 'out'
[feeders.north]
model = 'north'
settings = { ct_error = 0.03 }
[feeders.south]
model = 'south'
folders = ['south']
"""


@pytest.fixture
def project(tmp_path, fltool):
    """Two feeders whose recorders have the same names, so that north would take any record that south let go."""
    for count, name in enumerate(("north", "south")):
        copy_model(tmp_path / name)
        add_event(tmp_path / "archive" / name, "1", count * HOUR_S)
    (tmp_path / "fltool.toml").write_text(PROJECT)
    assert fltool("batch", "--project", tmp_path / "fltool.toml").exit_code == 0
    return "--project", tmp_path / "fltool.toml"


@pytest.mark.parametrize("table", ["lines.csv", "recorders.csv"])
def test_a_bad_model_stops_only_its_own_feeder(project, fltool, tmp_path, table):
    path, out = tmp_path / "south" / table, tmp_path / "out"
    good, before = path.read_bytes(), rows_of(out)
    path.write_text("nonsense\n")
    add_event(tmp_path / "archive/north", "2", 2 * HOUR_S, LATERAL)
    add_event(tmp_path / "archive/south", "2", 3 * HOUR_S, LATERAL)
    (tmp_path / "archive/south/SUB/1.cfg").rename(tmp_path / "1.cfg")
    for _ in range(2):
        done = fltool("batch", *project, "--quiet", "--forget-missing")
        assert done.exit_code == 1
        assert "feeder 'south' is skipped" in done.stderr
        assert table in done.stderr
        assert rows_of(out)[:2] == before
        assert [row["feeder"] for row in rows_of(out)] == ["north", "south", "north"]
    path.write_bytes(good)
    (tmp_path / "1.cfg").rename(tmp_path / "archive/south/SUB/1.cfg")
    assert json.loads(fltool("batch", *project, "--format", "json").stdout)["new"] == 1
    fltool("batch", *project, "--out", tmp_path / "first")
    assert contents(out) == contents(tmp_path / "first")


def test_a_run_with_nothing_new_reads_no_model_but_sees_a_new_table(project, fltool, tmp_path, monkeypatch):
    fltool("confirm", "south/SUB/1.cfg", *project, "--bus", "632")
    read, real = [], sites.read_site
    monkeypatch.setattr(sites, "_loaded", {})
    monkeypatch.setattr(sites, "read_site", lambda model, *others: read.append(model.name) or real(model, *others))
    assert fltool("batch", *project, "--notify").exit_code == 0
    assert read == []
    (tmp_path / "south/HAZARD.CSV").write_text("nonsense\n")
    assert "HAZARD.CSV" in fltool("batch", *project).stderr


def test_an_entry_follows_a_renamed_feeder(project, fltool, tmp_path):
    fltool("dismiss", "south/SUB/1.cfg", *project, "--why", "test")
    (tmp_path / "fltool.toml").write_text(PROJECT.replace("feeders.south", "feeders.coast"))
    fltool("batch", *project)
    assert [(row["feeder"], bool(row["dismissed"])) for row in rows_of(tmp_path / "out")] == [
        ("north", False),
        ("coast", True),
    ]


def test_locate_with_a_project_gives_the_answer_of_batch(project, fltool, tmp_path):
    def zone_m(name, *options):
        records = (tmp_path / "archive" / name).glob("*/1.cfg")
        return json.loads(fltool("locate", *project, *records, *options, "--format", "json").stdout)["search_zone_m"]

    north, south = (row["search_zone_m"] for row in rows_of(tmp_path / "out"))
    assert north > south
    assert (zone_m("north"), zone_m("south")) == (north, south)
    assert zone_m("south", "--feeder", "north") == zone_m("south", "--set", "ct_error=0.03") == north


def test_a_feeder_of_a_project_is_never_guessed(project, fltool, tmp_path):
    record = tmp_path / "archive/south/SUB/1.cfg"
    for ending in (".cfg", ".dat"):
        (tmp_path / f"copy{ending}").write_bytes(record.with_suffix(ending).read_bytes())
    remove(record)
    assert "name the feeder with --feeder" in fltool("locate", *project, tmp_path / "copy.cfg").stderr
    assert fltool("select-method", *project).exit_code == 2
    assert "did you mean 'north'" in fltool("select-method", *project, "--feeder", "nort").stderr
    done = fltool("simulate", *project, "--feeder", "north", "--count", 1, "--out", tmp_path / "simulated")
    assert done.exit_code == 0, done.output


def test_a_new_event_and_its_confirmation_read_only_their_own_model(project, fltool, tmp_path, monkeypatch):
    read, real = [], sites.read_site
    monkeypatch.setattr(sites, "_loaded", {})
    monkeypatch.setattr(sites, "read_site", lambda model, *others: read.append(model.name) or real(model, *others))
    add_event(tmp_path / "archive/south", "2", 3 * HOUR_S, LATERAL)
    assert "New fault" in fltool("batch", *project, "--notify").stdout
    assert fltool("confirm", "south/SUB/2.cfg", "--out", tmp_path / "out", "--bus", "675").exit_code == 0
    assert set(read) == {"south"}


def test_a_skipped_file_is_named_once_and_an_idle_run_opens_no_input(project, fltool, tmp_path, monkeypatch):
    (tmp_path / "archive/scada.csv").write_text("time,device,amperes,phases\n")
    (tmp_path / "archive/photo.jpg").write_bytes(b"\xff\xd8")
    photo, table = fltool("batch", *project, "--quiet").stderr.splitlines()
    assert ("photo.jpg is skipped" in photo, "lacks the column current" in table) == (True, True)
    assert "photo.jpg: it is not" in (tmp_path / "out/index.html").read_text()
    (tmp_path / "archive/photo.jpg").write_bytes(b"\xff\xd8\xff")
    assert fltool("batch", *project, "--quiet").output == ""
    opened, real = [], io.open
    monkeypatch.setattr(
        io, "open", lambda path, *more, **named: opened.append(Path(path)) or real(path, *more, **named)
    )
    assert fltool("batch", *project, "--quiet").output == ""
    assert {path.relative_to(tmp_path).parts[0] for path in opened if path.is_relative_to(tmp_path)} == {
        "fltool.toml",
        "out",
    }


def test_one_scada_export_and_one_log_serve_the_whole_fleet(project, fltool, tmp_path):
    text = PROJECT.replace("model = 'north'", "model = 'north'\nfolders = ['north']")
    (tmp_path / "fltool.toml").write_text(f"switches = 'log.csv'\n{text}")
    (tmp_path / "log.csv").write_text(
        "time,feeder,switch,state\n2026-07-01 08:00,South,671692,open\n2026-07-01 09:00,,671692,open\n"
    )
    (tmp_path / "south/recorders.csv").write_text(
        (tmp_path / "south/recorders.csv").read_text() + "R7,632,Line.632670,no\n"
    )
    (tmp_path / "archive/scada.csv").write_text(
        "time,feeder,device,current,phases\n2026-08-01 10:00,North,SUB,3000,BG\n2026-08-02 10:00,,R7,2500,AG\n"
    )
    assert "log.csv, line 3: line '671692' is in each of north" in fltool("batch", *project).stderr
    reported = rows_of(tmp_path / "out")[-2:]
    assert [(row["feeder"], row["status"], row["switches"]) for row in reported] == [
        ("north", "located", {}),
        ("south", "located", {"671692": "open"}),
    ]
    assert (tmp_path / "out/index.html").read_text().count('href="waveforms/') == 2
    assert not [page for page in tmp_path.glob("out/events/202608*") if "waveforms/" in page.read_text()]
    assert json.loads(fltool("batch", *project, "--format", "json").stdout)["new"] == 0
    assert "only `batch` reads" in fltool("locate", *project, tmp_path / "archive/south/SUB/1.cfg").stderr


def test_a_recorder_that_is_not_listed_is_one_error(project, fltool, tmp_path):
    for count in range(3):
        add_record(tmp_path / "archive", f"meter{count}", "PQ", count * HOUR_S, station="PQ7")
    (said,) = fltool("batch", *project, "--quiet").stderr.splitlines()
    assert "meter0.cfg (and 2 more record(s) like it): no recorder is named like it ('PQ7'" in said
    assert rows_of(tmp_path / "out")[0]["records"] == ["meter0.cfg", "meter1.cfg", "meter2.cfg"]

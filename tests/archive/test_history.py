"""An event keeps its answer and its page when its records leave the archive."""

import json
import shutil

import jsonschema
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from fltool import read_record
from fltool.archive import sites
from fltool.archive.intake import shots
from fltool.archive.run import batch
from fltool.archive.run import job as jobs
from fltool.cli import main
from fltool.records.write import write_record
from fltool.result import Result
from tests.support.archives import (
    HOUR_S,
    LATERAL,
    add_event,
    add_record,
    age,
    contents,
    copy_model,
    remove,
    rows_of,
)
from tests.support.places import ROOT

RELEASE = ROOT / "tests/released/2f061b9"
SCHEMA = json.loads((ROOT / "fltool/result.schema.json").read_text())


def lacking(row, *names, unused=()):
    return row | {"recomputable": False, "missing_records": list(names), "unused_records": list(unused)}


@pytest.fixture
def two(here):
    """Two events that have been located, with the first one's records, the rows and the pages as they were."""
    here.sub, here.pq = add_event(here.archive, "a")
    add_event(here.archive, "b", HOUR_S, LATERAL)
    here.run()
    here.rows, here.pages = rows_of(here.out), contents(here.out / "events")
    return here


@pytest.mark.parametrize("gone", [["PQ/a.cfg"], ["SUB/a.cfg"], ["PQ/a.cfg", "SUB/a.cfg"]])
def test_an_event_keeps_its_answer_and_page_until_its_records_return(two, gone):
    remove(*(two.archive / name for name in gone))
    assert two.run().items() >= {"events": 2, "new": 0, "kept": 1}.items()
    assert rows_of(two.out) == [lacking(two.rows[0], *gone), two.rows[1]]
    assert contents(two.out / "events") == two.pages
    jsonschema.validate(rows_of(two.out)[0], SCHEMA)
    add_event(two.archive, "a")
    assert two.run().items() >= {"new": 0, "kept": 0}.items()
    assert two.matches_a_first_run()


def test_a_retained_answer_survives_a_new_model_and_an_upgrade_and_is_then_recomputed(two, monkeypatch):
    remove(two.sub)
    monkeypatch.setattr(sites, "build", lambda: "a later version")
    assert two.run("--set", "ct_error=0.05", "--imperial")["new"] == 1
    kept, redone = rows_of(two.out)
    assert kept == lacking(two.rows[0], "SUB/a.cfg")
    assert redone != two.rows[1]
    assert min(contents(two.out / "events").items()) == min(two.pages.items())
    add_event(two.archive, "a")
    assert two.run("--set", "ct_error=0.05", "--imperial")["new"] == 1
    assert two.matches_a_first_run("--set", "ct_error=0.05", "--imperial")


def test_a_retained_answer_survives_renaming_its_line_and_its_feeder(two, fltool, tmp_path):
    remove(two.pq)
    for table in ("lines.csv", "recorders.csv"):
        (two.model / table).write_text((two.model / table).read_text().replace("650632", "trunk"))
    two.run()
    (tmp_path / "truth.csv").write_text("record,line,fraction\nSUB/a.cfg,trunk,0.5\n")
    assert "no longer has line 650632" in fltool("evaluate", two.out, "--truth", tmp_path / "truth.csv").stdout
    (tmp_path / "fltool.toml").write_text("feeders.renamed.model = 'model'")
    assert fltool("batch", "--project", tmp_path / "fltool.toml", two.archive, "--out", two.out).exit_code == 0
    kept, redone = rows_of(two.out)
    assert (kept, redone["feeder"]) == (lacking(two.rows[0], "PQ/a.cfg") | {"feeder": "renamed"}, "renamed")


@pytest.mark.parametrize("harm", ["no samples", "no configuration", "half the samples", "no bytes"])
def test_a_record_that_is_no_longer_whole_counts_as_missing(two, harm):
    samples = two.sub.with_suffix(".dat")
    if harm in ("no samples", "no configuration"):
        (samples if harm == "no samples" else two.sub).unlink()
    else:
        samples.write_bytes(samples.read_bytes()[: samples.stat().st_size // 2 if harm == "half the samples" else 0])
    age(*two.sub.parent.iterdir())
    assert two.call("--quiet").output == ""
    assert rows_of(two.out) == [lacking(two.rows[0], "SUB/a.cfg"), two.rows[1]]


@pytest.mark.parametrize("way", ["moved", "zipped", "converted", "dated anew"])
def test_a_record_in_another_place_or_form_is_still_there(two, way):
    if way == "moved":
        (two.archive / "SUB").rename(two.archive / "2026")
    elif way == "zipped":
        shutil.make_archive(two.archive / "old", "zip", two.archive / "SUB")
        shutil.rmtree(two.archive / "SUB")
    elif way == "converted":
        write_record(read_record(two.sub), two.archive / "a.h5")
        remove(two.sub)
    else:
        add_event(two.archive, "a", -30 * HOUR_S)
    assert two.run().items() >= {"events": 2, "kept": 0}.items()
    assert two.matches_a_first_run()


def test_a_name_that_a_device_uses_again_is_another_event(two):
    add_event(two.archive, "a", 5 * HOUR_S, LATERAL)
    assert two.run()["new"] == 1
    assert rows_of(two.out)[:2] == [lacking(two.rows[0], "PQ/a.cfg", "SUB/a.cfg"), two.rows[1]]


def test_records_that_are_gone_still_show_a_clock_offset(here):
    events = [
        (add_record(here.archive, f"SUB/{k}", "SUB", at_s), add_record(here.archive, f"PQ/{k}", "PQ", at_s + 1234))
        for k, at_s in enumerate((0, 31_000, 97_000, 140_000))
    ]
    assert here.run()["events"] == 4
    remove(*(path for event in events[:3] for path in event))
    assert here.run().items() >= {"events": 4, "new": 0, "kept": 3}.items()


def test_a_late_record_does_not_replace_a_retained_answer_and_another_fault_is_located(here):
    sub = add_record(here.archive, "SUB/a", "SUB")
    here.run()
    (row,) = rows_of(here.out)
    remove(sub)
    add_record(here.archive, "PQ/a", "PQ")
    add_event(here.archive, "soon after", 20, LATERAL)
    here.run()
    kept, other = rows_of(here.out)
    assert (kept, other["fault_type"]) == (lacking(row, "SUB/a.cfg", unused=["PQ/a.cfg"]), "BC")


def test_a_late_record_of_a_more_important_recorder_is_located(here):
    pq = add_record(here.archive, "PQ/a", "PQ", -0.3)
    here.run()
    remove(pq)
    add_record(here.archive, "SUB/a", "SUB")
    here.run()
    assert here.events()[1] == ("located", "SUB/a.cfg")
    add_record(here.archive, "PQ/a", "PQ", -0.3)
    assert here.run()["events"] == 1
    assert here.matches_a_first_run()


@pytest.mark.parametrize("loss", ["vanishes", "can't be read"])
def test_a_share_that_goes_away_during_a_run_costs_no_answer(two, monkeypatch, loss):
    def failing(path):
        if path.parent.name == "SUB":
            raise OSError(5, "Input/output error")
        return real(path)

    def unmounting(job):
        shutil.rmtree(two.archive / "SUB", ignore_errors=True)
        return jobs.run_job(job)

    real = shots.read_records
    with monkeypatch.context() as patch:
        patch.setattr(*((batch, "run_job", unmounting) if loss == "vanishes" else (shots, "read_records", failing)))
        two.run("--set", "ct_error=0.05")
    assert [row for row in rows_of(two.out) if row["status"] != "error"] == two.rows
    assert contents(two.out / "events") == two.pages


def test_only_the_option_forgets_and_it_says_what(two):
    remove(two.sub, two.pq, two.archive / "PQ/b.cfg")
    assert "2 event(s) kept from earlier runs" in two.call().stdout
    assert two.call("--quiet", "--forget-missing").stdout.splitlines() == [
        f"Forgot {two.rows[0]['event']} (located), which lacks PQ/a.cfg, SUB/a.cfg",
        f"Forgot {two.rows[1]['event']} (located), which lacks PQ/b.cfg",
    ]
    assert two.events() == [("located", "SUB/b.cfg")]
    assert two.matches_a_first_run()
    assert two.run("--forget-missing")["forgotten"] == []


def test_an_empty_archive_is_reported_and_nothing_in_it_is_forgotten(two):
    shutil.rmtree(two.archive)
    two.archive.mkdir()
    for options in ([], ["--forget-missing"]):
        assert "not mounted" in two.run(*options)
        assert rows_of(two.out) == [lacking(row, *row["records"]) for row in two.rows]


def test_the_history_outlives_the_state_too(two):
    remove(two.sub)
    (two.out / "state.sqlite").unlink()
    assert two.run()["new"] == 1
    assert rows_of(two.out) == [lacking(two.rows[0], "SUB/a.cfg"), two.rows[1]]
    assert contents(two.out / "events") == two.pages
    add_event(two.archive, "a")
    two.run()
    assert two.matches_a_first_run()


def test_results_that_cannot_be_taken_over_are_not_overwritten(two):
    (two.out / "state.sqlite").unlink()
    with (two.out / "results.jsonl").open("a") as file:
        file.write("{cut off")
    for _ in range(2):
        assert "results.jsonl, line 3: not a result" in two.run()


@pytest.mark.parametrize("has_state", [True, False])
def test_the_folder_of_a_release_carries_over_with_its_records_pruned(fltool, tmp_path, has_state):
    folder = shutil.copytree(RELEASE, tmp_path / "faults")
    shutil.rmtree(folder / "archive/first")
    if not has_state:
        (folder / "results/state.sqlite").unlink()
    done = fltool("batch", "--project", folder / "fltool.toml", "--quiet", "--notify")
    assert done.exit_code == 0
    assert "New fault" not in done.output
    (then, _), (kept, redone) = rows_of(RELEASE / "results"), rows_of(folder / "results")
    assert (kept["missing_records"], redone["recomputable"]) == (["first/SUB.cfg"], True)
    assert kept.keys() == redone.keys() >= Result.__dataclass_fields__.keys()
    assert all(kept[name] == then[name] for name in then.keys() - {"candidates"})
    assert [now | was for now, was in zip(kept["candidates"], then["candidates"], strict=True)] == kept["candidates"]
    jsonschema.validate(kept, SCHEMA)
    page, content = min(contents(RELEASE / "results/events").items())
    assert (folder / "results/events" / page).read_bytes() == content
    assert page in (folder / "results/results.csv").read_text()
    shutil.copytree(RELEASE / "archive/first", folder / "archive" / ("moved" if has_state else "first"))
    fltool("batch", "--project", folder / "fltool.toml")
    assert [row["recomputable"] for row in rows_of(folder / "results")] == [True, True]


NAMES = [f"{recorder}/{event}.cfg" for event in ("trip", "reclose", "other", "later") for recorder in ("SUB", "PQ")]


@settings(max_examples=6)
@given(st.lists(st.tuples(st.sets(st.sampled_from(NAMES)), st.sampled_from([0.01, 0.02])), min_size=1, max_size=3))
def test_however_records_come_and_go_each_event_is_there_once_with_all_its_records(tmp_path_factory, steps):
    def fill():
        for name, *how in (("trip",), ("reclose", 10), ("other", 20, LATERAL), ("later", HOUR_S)):
            add_event(folder / "archive", name, *how)

    def run(ct_error):
        options = ["--out", folder / "out", "--no-reports", "--method", "takagi", "--set", f"ct_error={ct_error}"]
        CliRunner().invoke(
            main, ["batch", *map(str, ["--feeder", model, folder / "archive", *options])], catch_exceptions=False
        )
        return rows_of(folder / "out")

    folder = tmp_path_factory.mktemp("history")
    model = copy_model(folder / "model")
    fill()
    first = run(0.01)
    for gone, ct_error in steps:
        remove(*(folder / "archive" / name for name in gone))
        rows = run(ct_error)
        assert [row["records"] for row in rows] == [row["records"] for row in first]
        assert {name for row in rows for name in row["missing_records"]} == gone
        fill()
    assert run(0.01) == first

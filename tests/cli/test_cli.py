"""`locate` as people call it."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fltool as package
from fltool.cli import main
from fltool.records.record import Channel
from tests.support.oracle import Case, records_of, solve, write_comtrade
from tests.support.places import FEEDERS, ROOT, SAMPLES, site_of

FEEDER = FEEDERS / "ieee123"
RECORDS = sorted((SAMPLES / "ieee123-ground-fault").glob("*.cfg"))


@pytest.fixture(scope="module")
def head_record():
    site, rng = site_of("ieee13"), np.random.default_rng(0)
    return records_of(site, solve(FEEDERS / "ieee13", site, Case("650632", 0.6, "BG", 0.5)), rng)[0]


def test_json_is_one_object_with_the_fixed_fields(fltool):
    result = json.loads(fltool("locate", "--feeder", FEEDER, *RECORDS, "--format", "json").stdout)
    best = result["candidates"][0]
    assert (result["schema"], result["status"], result["method"], result["fault_type"]) == (1, "located", "wls", "AG")
    assert (best["rank"], best["line"], best["bus1"], best["bus2"]) == (1, "l73", "72", "76")
    assert best["interval_m"][0] < best["distance_m"] < best["interval_m"][1]
    assert any(span["line"] == "l73" and span["start"] <= 0.4 <= span["end"] for span in result["search_zone"])


def test_the_report_leads_with_the_answer(fltool):
    first, second, *_ = fltool("locate", "--feeder", FEEDER, *RECORDS, "--imperial").stdout.splitlines()
    assert first.startswith("AG fault on line l73")
    assert " ft from bus 149" in first
    assert second.startswith("Patrol")


def test_a_page_is_written_on_request(fltool, tmp_path):
    done = fltool("locate", "--feeder", FEEDER, *RECORDS, "--report", tmp_path / "event.html")
    assert done.stdout.splitlines()[0].partition(", ")[2] in (tmp_path / "event.html").read_text()


def test_without_a_table_of_recorders_the_report_says_so(fltool, tmp_path, head_record):
    shutil.copytree(FEEDERS / "ieee13", tmp_path / "model", ignore=shutil.ignore_patterns("recorders.csv"))
    done = fltool("locate", "--feeder", tmp_path / "model", write_comtrade(head_record, tmp_path))
    assert done.stdout.startswith("BG fault on line 650632, 366 m")
    assert "taken to be from the source end" in done.stderr


def test_channels_can_be_picked_flipped_and_summed(fltool, tmp_path, head_record):
    samples = head_record.samples
    samples = np.vstack([samples[:3], -samples[3], samples[4] / 4, samples[5], samples[4] * 3 / 4])
    channels = tuple(Channel(f"ch{k + 1}", "", "", "VA"[k > 2]) for k in range(7))
    path = write_comtrade(replace(head_record, channels=channels, samples=samples), tmp_path)
    unusable = fltool("locate", "--feeder", FEEDERS / "ieee13", path)
    assert (unusable.exit_code, unusable.stderr.count("\n")) == (1, 1)
    assert "recorders.csv" in unusable.stderr
    (tmp_path / "mine.csv").write_text(
        "recorder,bus,element,va,vb,vc,ia,ib,ic\nsub,RG60,Line.650632,1,CH2,3,-4,5+7,6\n"
    )
    done = fltool("locate", "--feeder", FEEDERS / "ieee13", "--recorders", tmp_path / "mine.csv", path)
    assert done.stdout.startswith("BG fault on line 650632, 366 m")


def test_names_stay_text_in_the_terminal(fltool, tmp_path, head_record):
    (tmp_path / "mine.csv").write_text("recorder,bus,element\n[red]S\x1b[2J,rg60,Line.650632\n")
    path = write_comtrade(replace(head_record, station="[red]S\x1b[2J"), tmp_path)
    done = fltool("locate", "--feeder", FEEDERS / "ieee13", "--recorders", tmp_path / "mine.csv", path, "--details")
    assert "[red]S\\x1b[2J" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--feeder", "nowhere.dss", RECORDS[0]], 1, "nowhere.dss: no such file"),
        (["--feeder", FEEDER, "nothing.cfg"], 1, "nothing.cfg: no such file"),
        (["--feeder", FEEDER, "--recorders", "none.csv", RECORDS[0]], 1, "none.csv"),
        (["--feeder", FEEDERS / "ieee13", RECORDS[0]], 1, "no recorder in"),
        (["--feeder", FEEDER, "--set", "ct_eror=1", RECORDS[0]], 2, "did you mean 'ct_error'"),
        (["--feeder", FEEDER], 2, "Missing argument"),
    ],
)
def test_exit_status(fltool, arguments, status, message):
    done = fltool("locate", *arguments)
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr
    assert status == 2 or done.stderr.count("\n") == 1


def test_samples_are_copied_and_never_overwritten(fltool, tmp_path):
    assert fltool("samples", tmp_path).exit_code == 0
    assert (tmp_path / "feeders/ieee123/lines.csv").read_bytes() == (FEEDER / "lines.csv").read_bytes()
    assert fltool("samples", tmp_path).exit_code == 1


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_help_has_an_example(fltool, name):
    assert f"  fltool {name}" in fltool(name, "--help").stdout.partition("Example")[2]


def test_help_imports_no_numerics():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fltool", "--help"], capture_output=True, text=True, cwd=ROOT
    )
    assert "locate" in done.stdout
    assert "numpy" not in done.stderr


def test_every_public_name_loads():
    assert all(getattr(package, name).__name__ == name for name in package.__all__)

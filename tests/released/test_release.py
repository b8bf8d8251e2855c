"""What a release stored still opens, and what it offered is still there.

Each folder here is named after the commit that wrote it, from simulated records. Never write these files again.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from fltool import locate, read_record, read_site
from tests.released.surface import surface
from tests.support.places import SAMPLES, site_of

RELEASE = Path(__file__).parent / "2f061b9"
SECOND_RELEASE = Path(__file__).parent / "f5c554a"
THIRD_RELEASE = (
    Path(__file__).parent / "1c263d1"
)  # its copy of Bokeh's script is not kept, as `batch` writes that again


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "faults")


def rows(folder):
    return [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("release", [RELEASE, SECOND_RELEASE, THIRD_RELEASE], ids=lambda folder: folder.name)
def test_every_command_flag_field_and_name_is_still_there(release):
    promised = (release / "surface.txt").read_text().splitlines()
    assert len(promised) > 500
    assert sorted(set(promised) - set(surface(release, SAMPLES))) == []


def test_the_hdf5_event_holds_its_comtrade_original():
    kept, original = read_record(RELEASE / "event.h5"), read_record(RELEASE / "archive/first/SUB.cfg")
    assert (kept.station, kept.start_ns, kept.trigger_ns) == (original.station, original.start_ns, original.trigger_ns)
    assert kept.channels == original.channels
    assert np.array_equal(kept.samples, original.samples)
    assert np.allclose(kept.time_s, original.time_s, rtol=0, atol=1e-12)


def test_the_tables_hold_the_feeder_that_was_exported():
    site, original = read_site(RELEASE / "tables"), site_of("ieee13").feeder
    order = [site.feeder.lines.index[name] for name in original.lines.names]
    assert np.allclose(site.feeder.lines.z_ohm[order], original.lines.z_ohm, rtol=1e-4, atol=1e-6)
    assert site.feeder.loads.power_va.sum() == pytest.approx(original.loads.power_va.sum())
    assert locate(site, [RELEASE / "event.h5"]).candidates[0].line == "670671"


def test_the_project_and_its_batch_folder_carry_on(stored, fltool):
    assert fltool("batch", "--project", stored / "fltool.toml").exit_code == 0
    for then, now in zip(rows(RELEASE / "results"), rows(stored / "results"), strict=True):
        assert [now[name] for name in ("records", "feeder", "status", "fault_type")] == [
            then[name] for name in ("records", "feeder", "status", "fault_type")
        ]
    assert len(list((stored / "results/events").glob("*.html"))) == 2
    run = json.loads((stored / "results/run.json").read_text())
    assert run["feeders"]["south"]["settings"]["ct_error"] == 0.01


def test_the_results_serve_as_a_baseline(stored, fltool):
    fltool("batch", "--project", stored / "fltool.toml")
    baseline = RELEASE / "results/results.jsonl"
    done = fltool("evaluate", stored / "results", "--baseline", baseline, "--tolerance-m", 300)
    assert done.exit_code == 0, done.output


@pytest.fixture
def second(tmp_path):
    """A batch folder with five events. One has lost its records, and the notification of the last was not delivered."""
    return shutil.copytree(SECOND_RELEASE, tmp_path / "faults")


def test_the_second_release_keeps_its_answers_and_its_history(second, fltool):
    assert fltool("batch", "--project", second / "fltool.toml").exit_code == 0
    before, after = rows(SECOND_RELEASE / "results"), rows(second / "results")
    for then, now in zip(before, after, strict=True):
        names = ("event", "records", "feeder", "status", "fault_type", "recomputable", "missing_records")
        assert [now[name] for name in names] == [then[name] for name in names]
        assert now["candidates"][0]["distance_m"] == pytest.approx(then["candidates"][0]["distance_m"], abs=100)
    ((then, now),) = [(then, now) for then, now in zip(before, after, strict=True) if then["missing_records"]]
    assert {name: now[name] for name in then} == then
    (page,) = (SECOND_RELEASE / "results/events").glob("20260506*.html")
    assert (second / "results/events" / page.name).read_bytes() == page.read_bytes()


def test_only_the_undelivered_notification_of_the_second_release_is_sent(second, fltool):
    (second / "send.py").write_text("import sys\nopen(sys.argv[1], 'a').write(sys.stdin.read())\n")
    command = f'"{sys.executable}" "{second / "send.py"}" "{second / "sent.jsonl"}"'
    for _ in range(2):
        done = fltool("batch", "--project", second / "fltool.toml", "--quiet", "--notify-command", command)
        assert done.exit_code == 0
        assert "New fault" not in done.output
    (sent,) = map(json.loads, (second / "sent.jsonl").read_text().splitlines())
    assert (sent["records"], sent["notice"]["kind"]) == (["owed/SUB.cfg"], "new")
    assert sent["notice"].keys() >= {"kind", "text", "page"}


def test_the_calibration_of_the_second_release_still_has_its_effect(fltool):
    call = (
        "locate",
        "--feeder",
        SECOND_RELEASE / "tables",
        SECOND_RELEASE / "archive/first/SUB.cfg",
        "--format",
        "json",
    )
    plain = json.loads(fltool(*call).stdout)
    calibrated = json.loads(fltool(*call, "--calibration", SECOND_RELEASE / "calibration.json").stdout)
    assert calibrated["warnings"] == plain["warnings"]
    assert calibrated["candidates"][0]["line"] == "670671"
    assert calibrated["search_zone_m"] < plain["search_zone_m"]
    # The release itself gives these two distances.
    distances_m = [each["candidates"][0]["distance_m"] for each in (plain, calibrated)]
    assert distances_m == pytest.approx([1056.7, 1057.9], abs=0.3)


@pytest.fixture
def third(tmp_path):
    """A recalibrating project with four confirmed faults and a dismissal. One confirmed fault has lost its records."""
    return shutil.copytree(THIRD_RELEASE, tmp_path / "faults")


def test_the_third_release_keeps_its_events_confirmations_and_dismissal(third, fltool):
    done = fltool("batch", "--project", third / "fltool.toml")
    assert done.exit_code == 0
    assert "New fault" not in done.output
    before, after = rows(THIRD_RELEASE / "results"), rows(third / "results")
    assert [sum(bool(row[name]) for row in before) for name in ("confirmed", "dismissed")] == [4, 1]
    for then, now in zip(before, after, strict=True):
        names = ("event", "records", "feeder", "status", "fault_type", "recomputable")
        assert [now[name] for name in names] == [then[name] for name in names]
        for name in ("confirmed", "dismissed"):
            assert (now[name] is None) == (then[name] is None)
            assert (now[name] or {}).items() >= (then[name] or {}).items()


def test_the_third_releases_export_restores_its_confirmations_in_a_new_folder(third, fltool):
    shutil.copytree(third / "results/confirmed_records/3/archive/pruned", third / "archive/pruned")
    shutil.rmtree(third / "results")
    fltool("batch", "--project", third / "fltool.toml")
    done = fltool("confirm", "--project", third / "fltool.toml", "--import", third / "exported.csv")
    assert done.exit_code == 0, done.output
    for then, now in zip(rows(THIRD_RELEASE / "results"), rows(third / "results"), strict=True):
        assert bool(now["dismissed"]) == bool(then["dismissed"])
        for name in ("line", "fraction", "error_m", "in_zone", "cause", "note"):
            assert (now["confirmed"] or {}).get(name) == (then["confirmed"] or {}).get(name)


def test_the_third_releases_calibration_still_narrows_the_zone(fltool):
    (calibration,) = (THIRD_RELEASE / "results/calibrations").glob("*.json")
    call = ("locate", "--feeder", THIRD_RELEASE / "tables", THIRD_RELEASE / "archive/first", "--format", "json")
    plain = json.loads(fltool(*call).stdout)
    calibrated = json.loads(fltool(*call, "--calibration", calibration).stdout)
    assert calibrated["warnings"] == plain["warnings"]
    assert calibrated["search_zone_m"] < plain["search_zone_m"]

"""Open conductors, faults behind a transformer and double faults, as an archive reports them. OpenDSS solves each state."""

import csv
import json
import sys
from dataclasses import replace
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.archive.test_notifications import now_s
from tests.archive.test_services import chat, no_proxy  # noqa: F401
from tests.support.archives import age, rows_of
from tests.support.oracle import write_comtrade
from tests.support.records import staged
from tests.weigh.test_hypotheses import TRIPPED, Small, ground_fault

DOWN = "A conductor of phase B may be down"
# Metres east of the substation, and so about as far apart in degrees on the equator as the lines are long.
EAST_M = {"sub": 0, "b1": 2000, "b2": 4000, "b3": 6000, "b4": 8000, "end": 5000, "low": 2000}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    small = Small(tmp_path_factory.mktemp("small"))
    places = [f"setbusxy bus={bus} x={10 + east_m / 111_320} y=1" for bus, east_m in EAST_M.items()]
    small.model.write_text("\n".join([small.model.read_text(), *places]))
    (small.model.parent / "crs.txt").write_text("EPSG:4326\n")
    return small


@pytest.fixture(scope="module")
def stages(small):
    load, opened = small.state(), "open line.l2 1 2"
    first, second = (small.state(f"new fault.f phases=1 bus1={bus}.1 bus2={bus}.2 r=0.3") for bus in ("b4", "b1"))
    return {
        "ordinary": [(load, 5), (small.state(ground_fault("b2.2")), 5), (load * TRIPPED, 5)],
        "open": [(load, 6), (small.state(opened), 15)],
        "fallen": [(load, 6), (small.state(opened), 15), (small.state(opened, ground_fault("b1.2")), 6)],
        "secondary": [(load, 5), (small.state("new fault.f phases=3 bus1=low r=0.0005"), 6), (load, 5)],
        "slap": [(load, 5), (first, 6), (load, 35), (second, 6), (load * TRIPPED, 5)],
    }


@pytest.fixture
def site(tmp_path, fltool, small, stages):
    def add(kind, after_s=0.0):
        record = staged(*stages[kind], name="SUB", offset_s=0.008, clock_s=began_s + after_s)
        path = write_comtrade(replace(record, path=archive / f"{kind}.cfg"), archive)
        age(path, path.with_suffix(".dat"))

    def batch(*options):
        done = fltool("batch", "--feeder", small.model, archive, "--out", out, "--quiet", *options)
        assert done.exit_code == 0, done.stderr
        return done.stdout

    def page():
        (path,) = (out / "events").iterdir()
        return path.read_text()

    archive, out, began_s = tmp_path / "archive", tmp_path / "out", now_s()
    archive.mkdir()
    return SimpleNamespace(add=add, batch=batch, page=page, archive=archive, out=out)


@pytest.mark.parametrize(("method", "status"), [("auto", "located"), ("takagi", "undetermined")])
def test_an_open_conductor_is_notified_on_every_channel(site, chat, tmp_path, method, status):  # noqa: F811
    log = tmp_path / "log.json"
    command = f'"{sys.executable}" -c "import sys; open(sys.argv[1], \'w\').write(input())" "{log}"'
    site.add("open")
    printed = site.batch("--method", method, "--notify", "--notify-command", command, "--notify-to", f"crew={chat.url}")
    sent = json.loads(log.read_text())
    assert (sent["status"], sent["open_phase"]) == (status, "B")
    for text in (printed, sent["notice"]["text"], *chat.texts):
        assert "Conductor may be down: feeder small" in text and DOWN in text
    assert len(chat.texts) == 1
    assert site.batch("--method", method, "--notify") == ""
    for text in (site.page(), (site.out / "index.html").read_text(), (site.out / "results.csv").read_text()):
        assert DOWN in text


@pytest.mark.parametrize(
    ("kind", "alert", "explanation"),
    [
        ("open", DOWN, "open_conductor"),
        ("secondary", "Fault behind transformer plant", "behind_transformer"),
        ("slap", "Two faults", "two_faults"),
        ("ordinary", None, "primary"),
    ],
)
def test_every_output_says_what_kind_of_event_it_was(site, kind, alert, explanation):
    site.add(kind)
    site.batch()
    assert f"<h1>{alert or 'Phase B to ground'}: patrol" in site.page()
    index = (site.out / "index.html").read_text()
    assert f'<b class="flag">{alert}:</b>' in index if alert else '<b class="flag">' not in index
    (cells,) = csv.DictReader((site.out / "results.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (cells["alert"], cells["explanation"]) == (alert or "", explanation)
    features = json.loads((site.out / "results.geojson").read_text())["features"]
    assert {(each["properties"]["alert"], each["properties"]["explanation"]) for each in features} == {
        (alert, explanation)
    }


def test_the_crew_is_directed_to_both_of_two_faults(site):
    site.add("slap")
    for text in (site.batch("--notify"), site.page()):
        first, second = text.split("The first fault is ")[1].split("\n")[0].split("The second is ")
        assert "bus b4" in first and "bus b1" in second


def test_load_current_is_not_called_a_fault_current(site, small, fltool):
    site.add("open")
    printed = fltool("locate", "--feeder", small.model, site.archive).stdout
    assert "the break is 95% likely" in printed
    assert "The fault" not in printed and "\nFault " not in printed
    site.batch()
    assert rows_of(site.out)[0]["fault_current_a"] is None


def test_a_conductor_that_opens_just_after_a_fault_gets_its_own_notification(site):
    site.add("ordinary")
    site.add("open", after_s=10)
    printed = site.batch("--notify")
    assert "New fault" in printed and "Conductor may be down" in printed


def test_an_open_conductor_does_not_replace_a_reported_fault(site):
    site.add("open")
    site.batch()
    time = datetime.fromisoformat(rows_of(site.out)[0]["time"]) - timedelta(seconds=60)
    (site.archive / "scada.csv").write_text(f"time,device,current,phases\n{time:%Y-%m-%d %H:%M:%S},SUB,2000,BG\n")
    age(site.archive / "scada.csv")
    site.batch()
    assert [row["method"] for row in rows_of(site.out)] == ["current", "open-conductor"]


def test_an_answer_that_becomes_an_open_conductor_is_notified_again(site, monkeypatch):
    site.add("open")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("fltool.archive.notify.notifier.alert", lambda row: None)
        site.batch("--method", "takagi", "--notify")
    assert DOWN in site.batch("--method", "reactance", "--notify")


@pytest.mark.parametrize(
    ("kind", "bus", "reason"),
    [
        ("open", "b2", "an open conductor"),
        ("fallen", "b1", "an open conductor"),
        ("secondary", "b1", "low-voltage side of a transformer"),
        ("slap", "b4", "two faults"),
    ],
)
def test_calibration_uses_only_single_faults_on_the_primary(site, small, fltool, tmp_path, kind, bus, reason):
    site.add("ordinary")
    site.add(kind, after_s=-3600)
    site.batch()
    for record, place in (("ordinary.cfg", "b2"), (f"{kind}.cfg", bus)):
        assert fltool("confirm", record, "--out", site.out, "--bus", place).exit_code == 0
    done = fltool("calibrate", "--feeder", small.model, site.out, "--out", tmp_path / "found.json", "--format", "json")
    calibrated = json.loads(done.stdout)
    (warning,) = calibrated["warnings"]
    assert reason in warning and len(calibrated["checks"]) == 1

"""Kills, full disks, concurrent runs and clusters, on real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from fltool.archive.feedback import changes, storage
from fltool.archive.notify import channels
from fltool.archive.run import batch, workers
from fltool.archive.run.workers import Workers
from fltool.archive.store import database, schema
from fltool.archive.store.database import open_state
from fltool.errors import InputError
from tests.support.archives import HOUR_S, LATERAL, TRUNK, add_event, add_record, contents, copy_model, remove, rows_of
from tests.support.places import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and resource limits")
EVENTS = 8
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    def start(out, *options, **how):
        command = [sys.executable, "-m", "fltool", "batch", *arguments, "--out", out, *options]
        return subprocess.Popen(command, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | how)

    folder = tmp_path_factory.mktemp("unattended")
    arguments = ["--feeder", copy_model(folder / "model"), folder / "archive", "--format", "json"]
    for k in range(EVENTS):
        add_event(folder / "archive", k, k * 1.3 * HOUR_S, (TRUNK, LATERAL)[k % 2])
    add_record(folder / "archive", "stranger", "SUB", station="ELSEWHERE")
    summary, _ = start(folder / "unbroken").communicate()
    assert json.loads(summary)["statuses"] == {"located": EVENTS, "error": 1}
    return SimpleNamespace(start=start, arguments=arguments, unbroken=contents(folder / "unbroken"))


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def assert_nothing_is_half_written(here, out):
    for name, content in contents(out).items():
        if not name.endswith((".unfinished", "-journal")):
            assert content == here.unbroken[name]


def is_running(process_id):
    try:
        return Path(f"/proc/{process_id}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def test_runs_that_are_killed_one_after_another_end_as_an_unbroken_run(here, fltool, tmp_path):
    moments = [
        lambda: (tmp_path / "state.sqlite").exists(),
        lambda: len(list(tmp_path.glob("events/*.html"))) >= 3,
        lambda: (tmp_path / "results.jsonl").exists(),
    ]
    for jobs, moment in zip("121", moments, strict=True):
        with here.start(tmp_path, "--jobs", jobs) as run:
            until(moment)
            listed = Path(f"/proc/{run.pid}/task/{run.pid}/children")
            workers = listed.read_text().split() if listed.exists() else []
            run.kill()
            assert run.wait() == -signal.SIGKILL
        until(lambda workers=workers: not any(map(is_running, workers)))
        assert_nothing_is_half_written(here, tmp_path)
    # What the last run had located is not located again.
    assert json.loads(fltool("batch", *here.arguments, "--out", tmp_path).stdout)["new"] == 0
    assert contents(tmp_path) == here.unbroken


def killed_after(calls, owner, name, run):
    """Call `run` in a new process, and kill it at call number `calls` of the function. Return whether it was killed."""
    real, left = getattr(owner, name), iter(range(calls - 1, -1, -1))

    def fatal(*arguments):
        returned = real(*arguments)
        if not next(left):
            os.kill(os.getpid(), signal.SIGKILL)
        return returned

    if (child := os.fork()) == 0:
        try:
            database._COMMIT_EVERY_S = 0  # so that a kill can fall between any two steps
            setattr(owner, name, fatal)
            run()
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


@pytest.mark.parametrize(
    ("owner", "name"), [(os, "fsync"), (os, "replace"), (database.State, "finish"), (database.State, "set_note")]
)
def test_a_kill_inside_any_write_loses_nothing(here, fltool, tmp_path, owner, name):
    run = partial(fltool, "batch", *here.arguments, "--out", tmp_path)
    assert killed_after(EVENTS + 1, owner, name, run)
    assert_nothing_is_half_written(here, tmp_path)
    run()
    assert contents(tmp_path) == here.unbroken


@pytest.mark.parametrize(("owner", "name"), [(database.State, "commit"), (channels.Command, "send"), (os, "replace")])
def test_a_kill_at_any_step_loses_no_notification_and_no_history(fltool, tmp_path, owner, name):
    def run(*options):
        arguments = ["--feeder", tmp_path / "model", work / "archive", "--out", work / "out", "--method", "takagi"]
        return fltool("batch", *arguments, "--notify-command", f"cat >> '{work}/notified.jsonl'", *options)

    work, changed = tmp_path / "work", ("--set", "ct_error=0.02")
    copy_model(tmp_path / "model")
    for k in range(2):
        add_event(work / "archive", f"old{k}", k * HOUR_S)
    run()
    remove(work / "archive/SUB/old0.cfg")
    for k in (2, 3):
        add_event(work / "archive", f"new{k}", k * HOUR_S, LATERAL)
    work.rename(tmp_path / "before")
    for calls in count(1):
        shutil.rmtree(work, ignore_errors=True)
        shutil.copytree(tmp_path / "before", work)
        was_killed = killed_after(calls, owner, name, partial(run, *changed))
        remove(work / "archive/SUB/old1.cfg")  # perhaps before the killed run had located it again
        assert run(*changed).exit_code == 0
        rows = rows_of(work / "out")
        assert [(len(row["records"]), row["recomputable"]) for row in rows] == 2 * [(2, False)] + 2 * [(2, True)]
        assert len(list((work / "out/events").iterdir())) == 4
        notified = [json.loads(line)["event"] for line in (work / "notified.jsonl").read_text().splitlines()]
        assert set(notified) == {row["event"] for row in rows[2:]}
        assert len(notified) <= 3  # only the notification that was being sent is repeated
        if not was_killed:
            break
    assert calls > 2


@pytest.mark.parametrize(
    ("owner", "name"), [(changes.Confirmation, "apply"), (storage, "_read"), (shutil, "copyfile"), (os, "replace")]
)
def test_a_kill_during_confirm_stores_all_of_the_entry_or_none_and_loses_no_other(fltool, tmp_path, owner, name):
    work, out = tmp_path / "work", tmp_path / "work/out"
    run = partial(fltool, "batch", "--feeder", copy_model(tmp_path / "model"), work / "archive", "--out", out)
    confirm = partial(fltool, "confirm", "0.cfg", "--out", out, "--bus", "632", "--cause", "tree")
    for k in range(2):
        add_event(work / "archive", k, k * HOUR_S)
    run()
    fltool("dismiss", "1.cfg", "--out", out, "--why", "test")
    shutil.copytree(out, tmp_path / "before")
    before = contents(out)
    confirm()
    after, outcomes = contents(out), []
    for calls in count(1):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "before", out)
        was_killed = killed_after(calls, owner, name, confirm)
        assert run().exit_code == 0
        is_stored = bool(rows_of(out)[0]["confirmed"])
        assert contents(out) | {"feedback.sqlite": b""} == (after if is_stored else before) | {"feedback.sqlite": b""}
        outcomes.append(is_stored)
        if not was_killed:
            break
    assert outcomes == sorted(outcomes)
    assert (len(outcomes) > 1, outcomes[-1]) == (True, True)


@pytest.mark.parametrize(("owner", "name"), [(database.State, "finish"), (database.State, "set_row")])
def test_a_kill_while_events_are_located_again_loses_no_entry(fltool, tmp_path, owner, name):
    out = tmp_path / "out"
    run = partial(fltool, "batch", "--feeder", copy_model(tmp_path / "model"), tmp_path / "archive", "--out", out)
    for k in range(2):
        add_event(tmp_path / "archive", k, k * HOUR_S)
    run()
    fltool("confirm", "0.cfg", "--out", out, "--bus", "632")
    fltool("dismiss", "1.cfg", "--out", out, "--why", "test")
    marks = [(row["confirmed"], row["dismissed"]) for row in rows_of(out)]
    for calls in (1, 2):
        changed = partial(run, "--set", f"ct_error=0.0{calls}")
        assert killed_after(calls, owner, name, changed)
        changed()
        assert [(row["confirmed"], row["dismissed"]) for row in rows_of(out)] == marks
        assert sum('id="feedback"' in page.read_text() for page in (out / "events").glob("*.html")) == 2


def test_a_first_run_that_is_killed_still_sends_no_flood(here, fltool, tmp_path):
    run = partial(fltool, "batch", *here.arguments, "--out", tmp_path, "--notify")
    assert killed_after(4, database.State, "finish", run)
    said = run().stderr
    assert "New fault" not in said
    assert f"No notification was sent for {EVENTS} older" in said


def test_a_kill_while_a_release_s_state_is_upgraded_loses_nothing(fltool, tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/2f061b9", tmp_path / "faults")
    shutil.rmtree(folder / "archive/first")
    run = partial(fltool, "batch", "--project", folder / "fltool.toml")
    assert killed_after(2, schema, "insert_answer", run)
    run()
    assert [row["recomputable"] for row in rows_of(folder / "results")] == [False, True]


def test_a_full_disk_gets_one_line_and_loses_nothing(here, fltool, tmp_path, monkeypatch):
    import resource

    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (50_000, 50_000))
    run = here.start(tmp_path, preexec_fn=limit)
    _, said = run.communicate()
    assert run.returncode == 1
    assert "free space" in said.splitlines()[-1]
    assert "Traceback" not in said
    assert_nothing_is_half_written(here, tmp_path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert "No space left" in fltool("batch", *here.arguments, "--out", tmp_path).stderr
    assert not list(tmp_path.rglob("*.unfinished"))
    fltool("batch", *here.arguments, "--out", tmp_path)
    assert contents(tmp_path) == here.unbroken


def test_a_second_run_on_one_folder_is_turned_away(here, tmp_path):
    with open_state(tmp_path) as state:
        state.commit()
        run = here.start(tmp_path)
        _, said = run.communicate()
    assert run.returncode == 1
    assert "another run is using this folder" in said
    assert not contents(tmp_path)


def test_several_processes_give_the_same_files_and_a_terminal_gets_a_bar(here, tmp_path):
    ours, theirs = os.openpty()
    with here.start(tmp_path, "--jobs", "2", stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):  # how a terminal ends
            while True:
                shown += os.read(ours, 4096)
    os.close(ours)
    assert run.returncode == 0
    assert b"Locating" in shown
    assert contents(tmp_path) == here.unbroken


def die_on_three(number):
    if number == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def test_only_the_task_that_kills_its_worker_is_lost():
    workers = Workers(2)
    outcomes = dict(workers.map(die_on_three, range(12)))
    workers.close()
    assert outcomes == {number: None if number == 3 else number**2 for number in range(12)}


def crashing_job(job):
    return die_on_three(3) if "SUB/3.cfg" in job.names else REAL_JOB(job)


REAL_JOB = batch.run_job


def test_an_event_that_kills_its_worker_is_an_error_until_a_later_run(here, fltool, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(batch, "run_job", crashing_job)
        assert "SUB/3.cfg: a worker died" in fltool("batch", *here.arguments, "--out", tmp_path, "--jobs", 2).stderr
    assert json.loads(fltool("batch", *here.arguments, "--out", tmp_path).stdout)["new"] == 1
    assert contents(tmp_path) == here.unbroken


@pytest.fixture
def distributed(monkeypatch):
    """Dask's own pool would leave a thread behind, and every later test would then compile its models without forking."""
    module = pytest.importorskip("distributed")
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr("distributed.utils._offload_executor", pool)
        yield module


def test_a_cluster_gives_the_same_files(here, fltool, tmp_path, monkeypatch, distributed):
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as cluster:
        run = partial(fltool, "batch", *here.arguments, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
        with monkeypatch.context() as patch:
            patch.setattr("fltool.archive.run.workers.build", _another_build)
            assert "install the same copy" in run().stderr
        assert run().exit_code == 0
        assert cluster.scheduler.n_tasks >= EVENTS
    assert contents(tmp_path) == here.unbroken


def test_a_cluster_that_loses_its_workers_ends_the_run(monkeypatch, distributed):
    monkeypatch.setattr(workers, "_CHECK_EVERY_S", 0.05)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL
    ) as cluster:
        pool = Workers(scheduler=cluster.scheduler_address)
        assert list(pool.map(abs, [-1])) == [(-1, 1)]
        cluster.scale(0)
        until(lambda: not cluster.scheduler.workers)
        monkeypatch.setattr(workers, "_NO_WORKER_S", 0.2)
        with pytest.raises(InputError, match="has had no worker"):
            list(pool.map(abs, [-2]))
        pool.close()


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    started = []
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(
        workers, "ProcessPoolExecutor", lambda count, *_: started.append(count) or ThreadPoolExecutor(1)
    )
    assert list(Workers(64).map(abs, [-1])) == [(-1, 1)]
    assert started == [61]


def _another_build():
    return str(os.getpid())

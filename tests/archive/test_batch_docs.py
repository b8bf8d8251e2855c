"""The crontab line and the CI job of the manual, run as they are written."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.archives import rows_of
from tests.support.places import FEEDERS, ROOT, SAMPLES

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
PAGES = ("batch", "confirming")
TEXT = "".join((ROOT / f"docs/reference/{page}.md").read_text() for page in PAGES)


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "faults"
    shutil.copytree(FEEDERS, folder / "feeders")
    for sample in ("ieee123-ground-fault", "ieee13-head-only"):
        shutil.copytree(SAMPLES / sample, folder / "archive" / sample)
    for name, content in re.findall(r"cat > (\S+) <<'END'\n(.*?)END\n", TEXT, re.S):
        (folder / name).write_text(content)
    command = folder / ".venv/bin/fltool"
    command.parent.mkdir(parents=True)
    command.write_text(f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" -m fltool "$@"\n')
    command.chmod(0o755)
    return folder


def test_the_crontab_line_works_with_the_little_that_cron_gives_and_is_silent_without_news(project):
    (line,) = re.findall(r"```crontab\n(.*)\n```", TEXT)
    assert "%" not in line  # which cron would turn into a new line
    bare = {"HOME": str(project.parent), "PATH": "/usr/bin:/bin"}
    first, second = (
        subprocess.run(["/bin/sh", "-c", line.split(maxsplit=5)[5]], cwd=project.parent, env=bare, capture_output=True)
        for _ in range(2)
    )
    assert first.stdout.startswith(b"No notification was sent for 2 older")
    assert (second.returncode, second.stdout, second.stderr) == (0, b"", b"")
    assert {(row["feeder"], row["status"]) for row in rows_of(project / "results")} == {
        ("north", "located"),
        ("south", "located"),
    }


def test_the_notify_command_logs_a_fault_in_the_form_that_is_shown(project, fltool, monkeypatch):
    monkeypatch.chdir(project)
    run = ("batch", "--project", "fltool.toml", "--notify-command", f"'{sys.executable}' send.py")
    Path("archive/ieee123-ground-fault").rename("later")
    fltool(*run)
    Path("later").rename("archive/ieee123-ground-fault")
    assert fltool(*run).exit_code == 0
    (shown,) = re.findall(r"```text\n(New fault.*?)```", TEXT, re.S)
    logged = Path("faults.log").read_text()
    assert logged.splitlines()[0] == shown.splitlines()[0]
    assert [line[:7] for line in logged.splitlines()[:3]] == [line[:7] for line in shown.splitlines()[:3]]


def test_the_ci_job_passes_and_then_catches_a_regression(project, fltool, monkeypatch):
    monkeypatch.chdir(project)
    batch, evaluate = (line.split() for line in re.findall(r"- run: fltool (.*)", TEXT))
    assert fltool(*batch).exit_code == 0
    shutil.copy("results/results.jsonl", "baseline.jsonl")
    assert fltool(*evaluate).exit_code == 0
    rows = rows_of(Path("results"))
    for row in rows:
        row["candidates"][0]["fraction"] = 1.0
    Path("results/results.jsonl").write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    assert fltool(*evaluate).exit_code == 1
    assert "the error grew" in Path("evaluate.xml").read_text()

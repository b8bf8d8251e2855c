import json
import os
import re
import shlex
import sys
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from fltool.archive.notify import channels, notifier
from tests.support.archives import HOUR_S, LATERAL, TRUNK, add_event, add_record, remove, rows_of, simulated

posix_only = pytest.mark.skipif(os.name != "posix", reason="the command is written for a POSIX shell")
DAY_S = 24 * HOUR_S


def now_s():
    """The `at_s` of a record that triggers now."""
    return datetime.now(UTC).timestamp() - simulated("SUB").trigger_ns / 1e9


def printed(here, *options):
    done = here.call("--quiet", "--notify", "--no-reports", *options)
    assert done.exit_code == 0, done.output
    return [notification.strip().splitlines() for notification in done.stdout.split("\n\n") if notification.strip()]


def save_model_again(here):
    """Change the model's file, so that every event is located again with the same answer."""
    table = here.model / "loads.csv"
    table.write_text(table.read_text() + "\n")


@pytest.fixture
def started(here):
    """A folder that has had its first run."""
    add_record(here.archive, "load", "SUB", -DAY_S, case=None)
    assert printed(here) == []
    return here


def test_a_new_fault_is_notified_once_in_a_few_lines(started):
    add_event(started.archive, "a")
    add_record(started.archive, "another load", "SUB", DAY_S, case=None)
    assert started.call("--quiet").output == ""
    ((title, answer, patrol, *rest),) = printed(started)
    assert title == "New fault: feeder ieee13nodeckt, 2026-03-14 14:01:58"
    assert answer.startswith("AG fault on line 650632, 50% of the way")
    assert re.match(r"Patrol \d+ m, from 2\d\d to 3\d\d m past bus rg60 toward bus 632", patrol)
    assert rest[0].startswith("Start at")
    assert len(rest) <= 5
    assert printed(started) == []


def test_only_a_change_that_matters_to_a_crew_is_notified(started):
    sub, _ = add_event(started.archive, "a")
    printed(started)
    save_model_again(started)
    assert printed(started) == []
    (started.archive / "SUB").rename(started.archive / "moved")
    assert printed(started) == []
    (started.archive / "moved").rename(started.archive / "SUB")
    remove(sub)
    assert printed(started) == []
    add_event(started.archive, "a", 0, LATERAL)
    (notification,) = printed(started)
    assert notification[0].startswith("Changed answer")
    assert notification[1].startswith("BC fault on line 692675")
    assert any(line.startswith("The earlier answer was: AG fault, on line 650632") for line in notification)
    add_event(started.archive, "a", 0, None)
    (notification,) = printed(started)
    assert notification[1].startswith("No fault")


def test_a_move_along_one_line_is_notified(started):
    add_event(started.archive, "a")
    printed(started)
    add_event(started.archive, "a", 0, replace(TRUNK, fraction=0.8))
    (notification,) = printed(started)
    assert "80% of the way" in notification[1]


def test_a_first_run_notifies_only_for_the_last_days(here):
    for day in (900, 400, 30, 0.1):
        add_event(here.archive, day, now_s() - day * DAY_S)
    notification, (summary,) = printed(here)
    assert rows_of(here.out)[-1]["time"][:10] in notification[0]
    assert summary.startswith("No notification was sent for 3 older fault(s)")
    assert printed(here) == []


def test_the_first_use_in_an_old_folder_notifies_only_for_what_is_new(here):
    add_event(here.archive, "a")
    here.run()
    add_event(here.archive, "b", HOUR_S, LATERAL)
    (notification,) = printed(here)
    assert notification[1].startswith("BC fault")


def test_years_that_are_copied_in_later_send_no_flood_but_a_storm_is_notified_in_full(started, monkeypatch):
    monkeypatch.setattr(notifier, "_MOST_OLD", 3)
    for k in range(5):
        add_event(started.archive, f"old {k}", -100 * (k + 1) * DAY_S)
    *notifications, (summary,) = printed(started)
    assert (len(notifications), "for 4 older" in summary) == (1, True)
    for k in range(5):
        add_event(started.archive, f"storm {k}", k * 700)
    assert len(printed(started)) == 5


def test_json_output_stays_one_document(started):
    add_event(started.archive, "a")
    done = started.call("--notify", "--format", "json")
    assert json.loads(done.stdout)["events"] == 2
    assert "New fault" in done.stderr


@posix_only
def test_the_command_gets_the_result_and_no_shell_gets_a_record_s_text(here, tmp_path, monkeypatch):
    name = "$(touch pwned)`touch pwned`;touch pwned\x1b[2J"
    (here.model / "recorders.csv").write_text(f'recorder,bus,element\n"{name}",rg60,Line.650632\n')
    add_record(here.archive, f"{name}/{name}", "SUB", now_s(), station="")
    monkeypatch.chdir(tmp_path)
    done = here.call("--quiet", "--notify", "--notify-command", "cat >> got.jsonl")
    (got,) = map(json.loads, (tmp_path / "got.jsonl").read_text().splitlines())
    notification = got.pop("notice")
    assert [got] == rows_of(here.out)
    assert name in got["event"]
    assert (notification["kind"], notification["text"]) == ("new", done.stdout.strip())
    assert notification["page"] == str(next((here.out / "events").iterdir()))
    assert "\x1b" not in done.output
    assert not list(tmp_path.rglob("pwned"))


@posix_only
@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("echo no network; exit 3", "exit status 3"),
        ("no-such-program", "exit status 127"),
        ("sleep 30", "stopped after"),
    ],
)
def test_a_failing_command_loses_no_notification_and_holds_back_nothing_else(
    here, tmp_path, monkeypatch, command, said
):
    add_event(here.archive, "a", now_s() - HOUR_S)
    add_event(here.archive, "b", now_s(), LATERAL)
    with monkeypatch.context() as patch:
        patch.setattr(channels, "LONGEST_DELIVERY_S", 0.2 if "sleep" in command else 60)
        done = here.call("--quiet", "--notify", "--notify-command", command)
    assert (done.exit_code, done.stdout.count("New fault"), len(rows_of(here.out))) == (1, 2, 2)
    assert said in done.stderr
    assert "the 2 pending notification(s)" in done.stderr
    # The notifications stay pending even if the faults grow old, their records are removed, or they are located again.
    monkeypatch.setattr(notifier, "_RECENT", notifier._RECENT * 0)
    monkeypatch.setattr(notifier, "_MOST_OLD", 0)
    remove(here.archive / "SUB/a.cfg")
    save_model_again(here)
    for _ in range(2):
        assert printed(here, "--notify-command", f"cat >> '{tmp_path}/got.jsonl'") == []
    got = [json.loads(line) for line in (tmp_path / "got.jsonl").read_text().splitlines()]
    assert [(row["fault_type"], row["notice"]["kind"]) for row in got] == [("AG", "new"), ("BC", "new")]


@posix_only
def test_a_notification_that_always_fails_blocks_no_other_and_a_project_s_command_runs_in_its_folder(
    here, fltool, tmp_path
):
    add_event(here.archive, "a", now_s() - HOUR_S)
    add_event(here.archive, "b", now_s(), LATERAL)
    (tmp_path / "send.py").write_text(
        "import json, sys\nassert json.load(sys.stdin)['fault_type'] == 'BC'\nprint('sent')"
    )
    command = json.dumps(f"{shlex.quote(sys.executable)} send.py")
    (tmp_path / "fltool.toml").write_text(f"notify_command = {command}\nfeeders.n.model = 'model'")
    first, second = (
        fltool("batch", "--project", tmp_path / "fltool.toml", here.archive, "--out", here.out) for _ in "12"
    )
    assert ("\nsent\n" in first.stderr, "\nsent\n" in second.stderr) == (True, False)
    assert "the 1 pending notification(s)" in second.stderr

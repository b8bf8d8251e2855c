"""Random sequences of ordinary work on an archive. No event is doubled, no entry is lost, and nothing is sent twice."""

import csv
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

from click.testing import CliRunner
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from fltool.archive.notify.channels import Printed
from fltool.archive.store.database import State
from fltool.cli import main
from tests.support.archives import add_record, copy_model, remove, rows_of
from tests.support.oracle import Case

# Each event has its own fault, because real records never have the same samples.
FAULTS = [Case("670671", 0.2 + k / 10, "ABC"[k % 3] + "G", 0.5) for k in range(7)]
APART_S = 100_000.0  # more than any clock error, which could otherwise join the records of two events
KILLED_AT = st.integers(0, 15)  # the commit at which a run is killed, or 0 for none
PICK = st.integers(0, len(FAULTS) - 1)


class KilledError(BaseException):
    """Stands for a kill: no handler catches it, and the open transaction is rolled back."""


class Upkeep(RuleBasedStateMachine):
    """Every rule ends with a run of `batch`. An event is known to the test by the stem of its files."""

    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        self.root = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.archive, self.out, self.model = self.root / "archive", self.root / "out", copy_model(self.root / "model")
        self.renames, self.is_reversed, self.arrived, self.pruned = 0, False, 0, set()
        self.reports, self.ids, self.sent = {}, {}, []
        self.stack.enter_context(patch("fltool.archive.store.database._COMMIT_EVERY_S", 0))  # commit after each job
        self.stack.enter_context(patch.object(Printed, "send", lambda _, notification: self.sent.append(notification)))

    def teardown(self):
        self.stack.close()

    def fltool(self, *words):
        (self.root / "fltool.toml").write_text(
            "archive = 'archive'\nout = 'out'\nnotify = true\nrecalibrate = true\nreports = false\n"
            f"[settings]\nct_error = 0.03\n[feeders.oak{self.renames}]\nmodel = 'model'\n"
        )
        return CliRunner().invoke(
            main, [*map(str, words), "--project", self.root / "fltool.toml"], catch_exceptions=False
        )

    def interrupt(self, killed_at, *options):
        """Run `batch`, and kill it just before this commit."""
        commits, commit = iter(range(1, 1000)), State.commit

        def commit_or_die(state):
            if next(commits) == killed_at:
                # A kill between sending a notification and storing that repeats it, as the manual says.
                del self.sent[max(self.stored, len(self.sent) - 1) :]
                raise KilledError
            commit(state)
            self.stored = len(self.sent)

        self.stored = len(self.sent)
        with patch.object(State, "commit", commit_or_die), suppress(KilledError):
            self.fltool("batch", *options)

    def run(self, killed_at=0):
        if killed_at:
            self.interrupt(killed_at)
        done = self.fltool("batch")
        assert done.exit_code == 0, done.output

    def add(self, number, recorder):
        add_record(
            self.archive / f"oak{self.renames}", f"{recorder}/{number}", recorder, number * APART_S, FAULTS[number]
        )

    @initialize(confirmed=st.sampled_from([2, 1, 0]))
    def first_events(self, confirmed):
        for number in range(3):
            self.add(number, "SUB")
        self.arrived = 3
        self.run()
        for number in range(confirmed):  # two are enough for a calibration
            self.report(number, "confirmed", with_arrival=False)
        assert bool(list(self.out.glob("calibrations/*"))) == (confirmed == 2)

    @precondition(lambda self: self.arrived < len(FAULTS))
    @rule(recorder=st.sampled_from(["SUB", "PQ"]), killed_at=KILLED_AT)
    def arrival(self, recorder, killed_at):
        self.add(self.arrived, recorder)
        self.arrived += 1
        self.run(killed_at)

    @rule(pick=PICK)
    def late_record(self, pick):
        if (number := pick % self.arrived) not in self.pruned:
            self.add(number, "SUB")
            self.add(number, "PQ")
        self.run()

    @rule(
        pick=PICK,
        kind=st.sampled_from(["confirmed", "confirmed", "not_found", "dismissed"]),
        with_arrival=st.booleans(),
    )
    def report(self, pick, kind, with_arrival):
        number = pick % self.arrived
        fraction = 1 - FAULTS[number].fraction if self.is_reversed else FAULTS[number].fraction
        command, *words = {
            "confirmed": ("confirm", "--line", "670671", "--fraction", fraction),
            "not_found": ("confirm", "--not-found"),
            "dismissed": ("dismiss", "--why", "test"),
        }[kind]
        is_refused = self.reports.get(number) == "confirmed" != kind
        assert self.fltool(command, f"{number}.cfg", *words).exit_code == is_refused
        self.reports[number] = "confirmed" if is_refused else kind
        if with_arrival and self.arrived < len(FAULTS):
            self.arrival("SUB", 0)
        self.run()

    @precondition(lambda self: self.reports)
    @rule(pick=PICK)
    def undo(self, pick):
        number = sorted(self.reports)[pick % len(self.reports)]
        command = "dismiss" if self.reports.pop(number) == "dismissed" else "confirm"
        assert self.fltool(command, f"{number}.cfg", "--undo").exit_code == 0
        self.run()

    @rule(killed_at=KILLED_AT)
    def reverse_the_line(self, killed_at):
        ends = ["670671,670,671,", "670671,671,670,"][:: -1 if self.is_reversed else 1]
        (self.model / "lines.csv").write_text((self.model / "lines.csv").read_text().replace(*ends))
        self.is_reversed ^= True
        self.run(killed_at)

    @rule(killed_at=KILLED_AT)
    def rename_feeder_and_folder(self, killed_at):
        shutil.move(self.archive / f"oak{self.renames}", self.archive / f"oak{self.renames + 1}")
        self.renames += 1
        self.run(killed_at)

    @rule(pick=PICK)
    def prune(self, pick):
        if len(self.pruned | {pick % self.arrived}) < self.arrived:
            remove(*self.archive.glob(f"*/*/{pick % self.arrived}.cfg"))
            self.pruned.add(pick % self.arrived)
        self.run()

    @rule(killed_at=KILLED_AT)
    def lose_the_entries(self, killed_at):
        """A full disk may also have ended a run that was replacing the answers."""
        if killed_at:
            self.interrupt(killed_at, "--set", "ct_error=0.031")
        (self.out / "feedback.sqlite").write_bytes(b"")
        self.run()

    @invariant()
    def each_event_is_listed_once_under_its_first_id(self):
        rows = rows_of(self.out)
        assert [int(Path(row["records"][0]).stem) for row in rows] == list(range(self.arrived))
        assert {row["feeder"] for row in rows} == {f"oak{self.renames}"}
        assert [self.ids.setdefault(k, row["event_id"]) for k, row in enumerate(rows)] == [
            row["event_id"] for row in rows
        ]
        assert len(set(self.ids.values())) == self.arrived

    @invariant()
    def no_entry_has_gone_or_moved(self):
        for number, row in enumerate(rows_of(self.out)):
            kinds = [kind for kind in ("confirmed", "not_found", "dismissed") if row[kind]]
            assert kinds == [*filter(None, [self.reports.get(number)])]
            if found := row["confirmed"]:
                assert abs(abs(self.is_reversed - found["fraction"]) - FAULTS[number].fraction) < 1e-5
        assert self.fltool("confirm", "--export", self.root / "all.csv").exit_code == 0
        assert len(list(csv.reader((self.root / "all.csv").read_text().splitlines()))) == 1 + len(self.reports)

    @invariant()
    def each_new_fault_is_sent_once_and_no_message_is_repeated(self):
        new = Counter(each.row["event_id"] for each in self.sent if each.kind == "new")
        assert [new[self.ids[number]] for number in range(3, self.arrived)] == [1] * (self.arrived - 3)
        assert max(new.values(), default=1) == 1
        last = {}
        for each in self.sent:
            answer = each.row["candidates"], each.row["search_zone"]
            assert last.get(each.row["event_id"]) != answer
            last[each.row["event_id"]] = answer


Upkeep.TestCase.settings = settings(
    max_examples=6, stateful_step_count=12, phases=[Phase.generate]
)  # shrinking takes minutes
TestUpkeep = Upkeep.TestCase

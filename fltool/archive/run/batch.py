"""Bring an output folder up to date with an archive.

A run scans the new files, plans the jobs, runs them, attaches the confirmations and dismissals, sends the notifications,
and writes the output files.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path

from fltool.archive.feedback.attach import attach_feedback
from fltool.archive.feedback.copies import copy_confirmed_records
from fltool.archive.feedback.recovery import check_feedback
from fltool.archive.feedback.scoring import TrackRecord, track_record
from fltool.archive.feedback.storage import read_feedback
from fltool.archive.notify.channels import Channel
from fltool.archive.notify.notifier import Notifier
from fltool.archive.notify.outbox import Outbox, hand_over
from fltool.archive.problems import error_row, worker_crash
from fltool.archive.project import FeederEntry, Project
from fltool.archive.rows import PAGES, VIEWERS, Json, Stored, read_rows, with_new_fields
from fltool.archive.run.description import Description, describe, read_description
from fltool.archive.run.feeders import follow_renames, open_feeders
from fltool.archive.run.job import Job, Outcome, run_job
from fltool.archive.run.log_plan import logs_of, update_logs
from fltool.archive.run.plan import plan
from fltool.archive.run.publish import publish
from fltool.archive.run.recalibration import Calibrate, recalibrate
from fltool.archive.run.scanning import scan
from fltool.archive.run.workers import Workers
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.archive.store.database import State, open_state
from fltool.archive.store.scanned import ScannedFiles
from fltool.errors import InputError, listing
from fltool.files.fingerprints import digest
from fltool.files.writing import replacing


@dataclass
class Summary:
    """The counts and failures that a run reports when it ends."""

    statuses: dict[str, int] = field(default_factory=dict)  # of all results, old and new
    new: int = 0  # results that this run made
    waiting: list[str] = field(default_factory=list)  # files that are still being copied
    retained: int = 0  # results whose records have left the archive
    not_notified: int = 0  # faults that were too old for a notification
    failures: list[str] = field(default_factory=list)  # errors that did not stop the run
    recalibrated: dict[str, int] = field(default_factory=dict)  # the number of confirmed faults used, by feeder
    track_record: TrackRecord | None = None
    skipped: dict[str, str] = field(default_factory=dict)  # the reason for each newly skipped file


@dataclass(frozen=True)
class Listener:
    """The callbacks and channels through which a run reports to its caller."""

    progress: Callable[[str, int, int], None]  # receives the stage, the count done and the total
    error: Callable[[str], None]  # the reason of each error row that this run makes, and other warnings
    forgot: Callable[[Json], None]  # the row of each event that is forgotten
    channels: Sequence[Channel] = ()


def run_batch(
    project: Project, archive: Path, out: Path, workers: Workers, listener: Listener, calibrate: Calibrate
) -> Summary:
    """Process the new and changed records of an archive, and update the output folder."""
    if not archive.is_dir():
        raise InputError(f"{archive}: no such folder; give the folder that holds the records")
    archive, out = archive.resolve(), out.resolve()
    if out.is_relative_to(archive) or any(archive.is_relative_to(out / folder) for folder in (PAGES, VIEWERS)):
        raise InputError(f"{out}: results would be written into the archive; give an --out beside it")
    entries = [entry.absolute() for entry in project.feeders]
    with open_state(out) as state, closing(workers):
        last_run = None
        with suppress(InputError):
            last_run = read_description(out)
        for warning in _check_feedback(state, out, last_run.feedback_changes if last_run else 0):
            listener.error(warning)
        feeds, stopped = _open_feeders(state, entries, out, last_run)
        run = _Run(project, archive, out, feeds, stopped, state, workers, listener)
        run.summary.failures += update_logs(state, feeds, listener.error)
        hand_over(state, listener.channels)
        for notifier in run.notifiers():
            notifier.begin()
        run.scan()
        run.update_answers()
        # Calibration comes after the first notifications, so that a crew does not wait for it.
        if recalibrated := recalibrate(state, out, feeds, calibrate, listener.error):
            feeds, stopped = open_feeders(state, entries, out)
            run = replace(run, feeds=feeds, stopped=stopped)
            run.update_answers()
        workers.close()  # now, because `confirm` waits only briefly for the lock once the outputs are written
        run.write_outputs(last_run)
        return replace(
            run.summary,
            statuses=state.statuses(),
            new=len(run.made),
            retained=state.count_retained(),
            recalibrated=recalibrated,
            track_record=track_record(entry.reports for entry in read_feedback(out).entries),
        )


def _check_feedback(state: State, out: Path, published: int) -> list[str]:
    """Recover any lost entries from the answers, before those are replaced. Return the warnings."""
    rows: Iterable[Json] = (with_new_fields(state.answer(number)[0]) for number in state.with_feedback())
    # An interrupted run has replaced some answers without giving them their entries. The published results have those.
    if state.unidentified() and (out / "results.jsonl").is_file():
        rows = chain(rows, read_rows(out / "results.jsonl", with_new_fields, "delete the file, and run again"))
    return check_feedback(out, published, rows)


def _open_feeders(
    state: State, entries: list[FeederEntry], out: Path, last_run: Description | None
) -> tuple[list[Feed], list[StoppedFeeder]]:
    """Open the feeders, and let each one that was renamed keep its events and its calibration."""
    feeds, stopped = open_feeders(state, entries, out)
    if len(entries) == 1 and stopped:
        raise InputError(stopped[0].reason)
    if not (renamed := follow_renames(state, feeds, stopped, last_run.feeders if last_run else {})):
        return feeds, stopped
    for entry in entries:
        if entry.name in renamed and (old := replace(entry, name=renamed[entry.name]).recalibration_file(out)).exists():
            old.replace(entry.recalibration_file(out))
    return open_feeders(state, entries, out)


@dataclass(frozen=True)
class _Run:
    """The stages of a run."""

    project: Project
    archive: Path
    out: Path
    feeds: Sequence[Feed]
    stopped: Sequence[StoppedFeeder]
    state: State
    workers: Workers
    listener: Listener
    summary: Summary = field(default_factory=Summary)
    made: set[str] = field(default_factory=set)  # identifies the results of this run; recalibration makes some twice

    @property
    def by_name(self) -> dict[str, Feed]:
        return {feed.name: feed for feed in self.feeds}

    def scan(self) -> None:
        """Read and store the headers of new and changed files."""
        files, logs = ScannedFiles(self.state), [path for _, path in logs_of(self.feeds)]
        progress = partial(self.listener.progress, "Reading")
        self.summary.waiting, self.summary.skipped = scan(
            files, self.archive, self.project.timing, logs, self.workers, progress
        )
        if not files.has_files() and not self.summary.waiting and self.state.statuses():
            empty = f"{self.archive}: holds no records now (is its share not mounted?), so the results in {self.out} are kept"
            if self.project.forget_missing:
                raise InputError(f"{empty}; to forget them all, delete that folder")
            self.summary.failures.append(empty)

    def update_answers(self) -> None:
        """Plan and run the jobs, and send the notifications."""
        plan(self.state, self.archive, self.feeds, self.stopped, self.project, self.listener.forgot)
        self._locate()
        # `write_outputs` does this again if it fails, and reports the failures.
        attach_feedback(self.state, read_feedback(self.out), self.by_name, self.project.imperial)
        self.state.commit()
        # Notify first. Writing the output files takes longer and may fail, which must not delay a crew.
        for notifier in self.notifiers():
            self.summary.not_notified = max(self.summary.not_notified, notifier.select_pending())
            self.summary.failures += notifier.deliver()
        self.summary.failures += copy_confirmed_records(self.state, self.out, self.archive)

    def notifiers(self) -> list[Notifier]:
        return [
            Notifier(
                Outbox(self.state, channel.name),
                channel,
                self.by_name,
                self.out,
                self.project.imperial,
                self.project.base_url,
            )
            for channel in self.listener.channels
        ]

    def write_outputs(self, last_run: Description | None) -> None:
        summary = self.summary
        summary.waiting = sorted(set(summary.waiting))
        description = describe(last_run, self.archive, self.feeds, self.stopped, summary.waiting, self.project.imperial)
        not_written = publish(self.state, self.out, description, self.by_name)
        summary.failures = list(dict.fromkeys([*description.problems, *summary.failures, *not_written]))

    def _locate(self) -> None:
        """Run the pending jobs and store their results."""
        if self._style:
            self.state.reopen_for_pages(self._style, self.out)
        self.state.commit()  # before any page is replaced
        total, pending = self.state.pending()
        for count, (job, outcome) in enumerate(self.workers.map(run_job, self._jobs(pending)), 1):
            if outcome is None:
                row = error_row(self.archive, job.names, worker_crash(listing(job.names)).reason, job.feeder)
                outcome = Outcome([Stored(row)], done=False)
            self._store(job.key, outcome)
            self.listener.progress("Locating", count, total)

    @property
    def _style(self) -> str | None:
        """The units of the event pages, or None if no pages are written."""
        return ("imperial" if self.project.imperial else "metric") if self.project.reports else None

    def _jobs(self, pending: Iterator[tuple[str, Json]]) -> Iterator[Job]:
        """Yield the jobs for the workers. A job that only reports a bad file needs no worker, and is stored here."""
        project, feeds = self.project, self.by_name
        for key, job in pending:
            if "problem" in job:
                self._store(key, Outcome([Stored(error_row(self.archive, job["names"], job["problem"], None))]))
            elif job["feeder"] in feeds:  # a stopped feeder's job is pending if one of its pages was deleted
                feed, pages = feeds[job["feeder"]], (project.reports, project.imperial)
                yield Job(
                    key,
                    self.archive,
                    feed.name,
                    feed.entry,
                    feed.hashes,
                    job["shots"],
                    job["reported"],
                    job["logged"],
                    *pages,
                )

    def _store(self, key: str, outcome: Outcome) -> None:
        """Store a job's outcome. The pages are written first, so that every stored row has its page."""
        if not outcome.done and self.state.has_answer(key):
            # Keep the earlier answer. The job may have lacked a record, for example if a network share disconnected.
            outcome = replace(outcome, rows=[each for each in outcome.rows if each.row["status"] == "error"], pages={})
        for name, page in outcome.pages.items():
            with replacing(self.out / name) as file:
                file.write(page)
        self.state.finish(key, outcome.rows, outcome.done, self._style)
        self.made.update(
            digest([each.row[name] for name in ("feeder", "time", "records", "reason")]) for each in outcome.rows
        )
        self.summary.waiting += outcome.changed
        for stored in outcome.rows:
            if stored.row["status"] == "error":
                self.listener.error(stored.row["reason"])

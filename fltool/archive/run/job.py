"""Run one job in a worker: read a sequence's records, locate each shot, and join the shots of the same fault."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

from fltool.archive.intake.recloses import same_event, shot_summary
from fltool.archive.intake.shots import Failure, names_of, read_shot
from fltool.archive.problems import error_row, problem_of, within
from fltool.archive.project import FeederEntry
from fltool.archive.rows import PAGES, VIEWERS, Json, Stored, is_report, page_name, row_of, tables_of
from fltool.archive.run.logged import Logged, logged_for
from fltool.archive.run.reported_events import analyse_reported, shot_of_same_fault, takeover_note
from fltool.archive.sites import cached_site
from fltool.errors import InputError, listing
from fltool.pipeline import Analysis, conclude
from fltool.records.record import timestamp
from fltool.result import Rank, ResultNote

# A cluster's worker may have threads, and neither OpenDSS nor the solvers' caches are thread-safe.
_ONE_AT_A_TIME = threading.Lock()
_INDEX = "../index.html"  # as seen from a page


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs to locate one sequence of shots."""

    key: str
    archive: Path
    feeder: str
    entry: FeederEntry
    site_hashes: dict[str, str]
    shots: list[list[Json]]
    reported: list[Json]  # the reported events that are near these shots, as `ReportPlan.paired` gives them
    logged: Json  # as `LogPlan.logged` gives it
    reports: bool  # whether to write pages
    imperial: bool

    @property
    def members(self) -> list[Json]:
        return [*chain(*self.shots), *(member for event in self.reported for member in event["members"])]

    @property
    def names(self) -> list[str]:
        return names_of(chain(*self.shots)) + tables_of(list(filter(is_report, self.members)))


@dataclass
class Outcome:
    """The rows and pages that a job produced.

    Workers write no files. They return this to the main process, which holds the lock on the output folder.
    """

    rows: list[Stored] = field(default_factory=list)
    pages: dict[str, str] = field(default_factory=dict)  # by their paths in the output folder
    done: bool = True
    changed: list[str] = field(default_factory=list)  # records that have changed since the scan

    def fail(self, job: Job, failure: Failure) -> None:
        """Add an error row. After a temporary error the job is not done, so the next run repeats it."""
        problem = problem_of(failure.error, listing(failure.names))
        self.rows.append(Stored(error_row(job.archive, failure.names, problem.reason, job.feeder, failure.time)))
        self.done &= not problem.is_temporary


@dataclass(frozen=True, eq=False)
class _Located:
    """The analysis of one shot, with the records that it used."""

    analysis: Analysis
    members: list[Json]
    reported: list[list[Json]] = field(default_factory=list)  # the members of each reported event that it stands for


def run_job(job: Job) -> Outcome:
    """Locate each shot of a job, and return one row for each event and each error."""
    with _ONE_AT_A_TIME:
        site = cached_site(job.entry, job.site_hashes)
        if not job.archive.is_dir():
            raise InputError(f"{job.archive}: a worker can't see this folder; mount it at the same path on each")
        logged = logged_for(site, job.entry, job.logged, {member["recorder"] for member in job.members})
        events, outcome = _events(job, logged)
        if logged.indicators and sum(shots[0].analysis.result.status != "no_fault" for shots in events) > 1:
            events, outcome = _events(job, logged := logged.without_indicators())
        for shots in events:
            _report(job, logged, shots, outcome)
        return outcome


def _events(job: Job, logged: Logged) -> tuple[list[list[_Located]], Outcome]:
    """Return the shots of each of the job's events, and an outcome with the errors."""
    events: list[list[_Located]] = []
    outcome = Outcome()
    tried = enumerate(_locate(job, logged, members, outcome) for members in job.shots)
    located = {number: shot for number, shot in tried if shot}
    for shot in located.values():
        if events and same_event(logged.switched, events[-1][0].analysis.result, shot.analysis.result):
            events[-1].append(shot)
        else:
            events.append([shot])
    if outcome.changed:
        return [], Outcome(done=False, changed=outcome.changed)
    for reported in job.reported:
        number = shot_of_same_fault(reported, {number: shot.analysis.result for number, shot in located.items()})
        if number is not None:
            located[number].reported.append(reported["members"])
        elif alone := _locate_reported(job, logged, reported["members"], outcome):
            events.append([alone])
    return events, outcome


def _locate(job: Job, logged: Logged, members: list[Json], outcome: Outcome) -> _Located | None:
    """Locate one shot. An unusable record gets its own error row, and the shot is located from the others."""
    shot = read_shot(job.archive, logged.switched, members)
    outcome.changed += shot.changed
    for failure in shot.failures:
        outcome.fail(job, failure)
    if shot.event is None:
        return None
    try:
        method, settings = job.entry.method, job.entry.settings
        if logged.switches or logged.indicators:
            analysis = logged.analyse([record for record, _ in shot.read], method, settings)
        else:
            analysis = conclude(shot.event, method, settings)
        analysis.result.to_json()  # refuses a number that is not finite
    except Exception as error:
        outcome.fail(job, shot.failure(error))
        return None
    result = analysis.result
    notes = (replace(note, text=within(job.archive, note.text)) for note in result.notes)
    result = result.with_notes([*_notes("record_left_out", "may_change_answer", shot.notes), *notes])
    result = replace(result, reason=result.reason and within(job.archive, result.reason))
    return _Located(replace(analysis, result=result), shot.used)


def _locate_reported(job: Job, logged: Logged, members: list[Json], outcome: Outcome) -> _Located | None:
    try:
        analysis = analyse_reported(logged, members, job.entry.settings)
        analysis.result.to_json()  # refuses a number that is not finite
    except Exception as error:
        outcome.fail(job, Failure(tables_of(members), error, timestamp(members[0]["trigger_ns"])))
        return None
    return _Located(analysis, [], [members])


def _report(job: Job, logged: Logged, shots: list[_Located], outcome: Outcome) -> None:
    """Add the row and page of one event to the outcome.

    The answer comes from the first shot, because only its pre-fault data show the feeder's normal state.
    """
    members = [member for shot in shots for member in shot.members]
    first, *later = shots
    result, reported = first.analysis.result, [event for shot in shots for event in shot.reported]
    result = result.with_notes([*_notes("log", "may_change_answer", logged.warnings), *result.notes])
    if members:
        result = result.with_notes(
            [*result.notes, *_notes("replaces_reported_current", "fact", map(takeover_note, reported))]
        )
        result = replace(result, records=tuple(names_of(members)))
    summaries = [shot_summary(shot.analysis.result, names_of(shot.members)) for shot in later]
    row, page = row_of(result, job.feeder) | {"later_shots": summaries, "switches": logged.states}, None
    if job.reports:
        from fltool.reports.pages.confirm_command import confirm_command
        from fltool.reports.pages.event import render_page

        files = {name: value for member in members for name, value in member["hashes"].items()} | job.site_hashes
        page = page_name(row)
        later_results = [shot.analysis.result for shot in later]
        try:
            analysis = replace(first.analysis, result=result)
            links = {"index": _INDEX, "confirm": confirm_command(result, job.feeder)}
            links["viewer"] = f"../{VIEWERS}/{page}" if members else ""
            text = render_page(analysis, job.entry.settings, files, job.imperial, later_results, links)
            viewer = {f"{VIEWERS}/{page}": _viewer(job, shots, page)} if members else {}
            outcome.pages |= {f"{PAGES}/{page}": text} | viewer
        except Exception as error:
            warning = f"no page could be written: {problem_of(error, result.event).reason}"
            row, page = (
                row | row_of(result.with_notes([*result.notes, *_notes("no_page", "fact", [warning])]), job.feeder),
                None,
            )
    outcome.rows.append(Stored(row, page, [*members, *chain(*reported)]))


def _notes(code: str, rank: Rank, texts: Iterable[str]) -> list[ResultNote]:
    return [ResultNote(code, rank, None, text) for text in texts]


def _viewer(job: Job, shots: list[_Located], page: str) -> str:
    """Return the waveform viewer of an event and its later shots. If that fails, return a page that says why."""
    from fltool.reports.viewer.page import render_for_archive, render_problem
    from fltool.reports.viewer.sources import sources_of_analysis

    result = shots[0].analysis.result
    title = f"{job.feeder}, {(result.time or result.event).replace('T', ' ', 1)}"
    links = [("This event's page", f"../{PAGES}/{page}"), ("All events", _INDEX)]
    try:
        sources = [each for count, shot in enumerate(shots, 1) for each in sources_of_analysis(shot.analysis, count)]
        return render_for_archive(title, sources, links)
    except Exception as error:
        return render_problem(title, problem_of(error, result.event).reason, links)

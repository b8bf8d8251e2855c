"""Plan the jobs from the archive's headers. A job's key is a hash of everything that its results depend on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from fltool.archive.intake.catalog import read_catalog
from fltool.archive.project import Project
from fltool.archive.rows import Json, record_status, with_new_fields
from fltool.archive.run.log_plan import LogPlan
from fltool.archive.run.report_plan import ReportPlan
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.archive.store.database import State
from fltool.archive.store.retention import History
from fltool.archive.store.scanned import ScannedFiles
from fltool.files.fingerprints import build, digest

_JobOf = dict[int | tuple[str, str] | None, str]  # by catalog entry, or by the feeder and the name of a report


def plan(
    state: State,
    archive: Path,
    feeds: Sequence[Feed],
    stopped: Sequence[StoppedFeeder],
    project: Project,
    forgot: Callable[[Json], None],
) -> None:
    """Store the jobs, and decide for each stored answer whether it is retained, replaced by a job, or removed.

    The answers of a stopped feeder stay exactly as they are.
    """
    routes = [
        (
            feed.fingerprint,
            feed.entry.folders,
            feed.entry.clock_ahead_s,
            str(feed.entry.switches),
            str(feed.entry.indicators),
        )
        for feed in feeds
    ]
    waiting = {feeder.entry.name: (feeder.entry.folders, feeder.recorders) for feeder in stopped}
    key = digest(str(archive), routes, waiting, asdict(project.timing), project.forget_missing)
    if state.note("planned") == key:
        return
    catalog = read_catalog(ScannedFiles(state), archive, feeds, project.timing, stopped)
    history = History(state, catalog, archive, project.forget_missing, waiting)
    reports = ReportPlan(state, history, stopped, project.forget_missing)
    job_of: _JobOf = {}
    state.add_jobs(_jobs(history, reports, LogPlan(state, feeds, stopped), job_of))
    for number, row in state.answers_to_review():
        if row["feeder"] in waiting:
            continue
        if missing := history.forgotten.get(number) or reports.forgotten.get(number):
            forgot(row | record_status(missing, []))
        if retained := history.retained.get(number) or reports.retained.get(number):
            state.set_successor(number, with_new_fields(row) | record_status(retained.missing, retained.unused), None)
        elif successor := job_of.get(history.first_entry.get(number)) or job_of.get(reports.first_report.get(number)):
            state.set_successor(number, with_new_fields(row) | record_status([], []), successor)
        else:
            state.remove(number)
    state.close_plan(key)


def _jobs(history: History, reports: ReportPlan, logs: LogPlan, job_of: _JobOf) -> Iterator[tuple[str, Json]]:
    """Yield the key and description of each job, and record the job of each catalog entry and report in `job_of`.

    A description has either a `feeder` with its `shots`, its `reported` events and what is `logged`, or the `names` of
    files and their `problem`.
    """
    catalog = history.catalog
    for names, problem in (*catalog.problems, *reports.problems, *logs.problems):
        if not history.leftovers.issuperset(names):
            yield digest(build(), names, problem), {"names": names, "problem": problem}
    for number, feed in enumerate(catalog.feeds):
        sequences = ([*filter(None, map(history.to_locate, sequence))] for sequence in catalog.sequences(number))
        paired = list(reports.paired(feed, filter(None, sequences)))
        moments_s = [
            catalog.time_s(wanted[0][0]) if wanted else reported[0]["members"][0]["trigger_ns"] / 1e9
            for wanted, reported in paired
        ]
        for (wanted, reported), logged in zip(paired, logs.logged(feed, moments_s), strict=True):
            shots = [catalog.shot(entries) for entries in wanted]
            key = digest(feed.fingerprint, shots, logged, *reported)
            job_of |= {entry: key for entries in wanted for entry in entries}
            job_of |= {(feed.name, member["name"]): key for event in reported for member in event["members"]}
            yield key, {"feeder": feed.name, "shots": shots, "reported": reported, "logged": logged}

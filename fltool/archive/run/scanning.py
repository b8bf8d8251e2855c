"""Bring the stored facts about the archive's files up to date. Only new and changed files are read."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fltool.archive.intake.scan import ScanTask, facts_of_problem, read_facts, walk
from fltool.archive.problems import worker_crash
from fltool.archive.project import Timing
from fltool.archive.rows import Json
from fltool.archive.run.workers import Workers
from fltool.archive.store.scanned import ScannedFiles
from fltool.files.fingerprints import build

_FILES_AT_ONCE = 25


def scan(
    files: ScannedFiles,
    archive: Path,
    timing: Timing,
    logs: Iterable[Path],
    workers: Workers,
    progress: Callable[[int, int], None],
) -> tuple[list[str], dict[str, str]]:
    """Return the files that are still being copied, and the reason for each that is skipped for the first time.

    The `logs` may lie in the archive, but are read elsewhere.
    """
    inside = (path.relative_to(archive) for path in map(Path.resolve, logs) if path.is_relative_to(archive))
    log_names = {path.as_posix() for path in inside}
    files.sync_listing(file for file in walk(archive, build()) if file[0] not in log_names)
    (total, unread), waiting, skipped = files.unread(), [], {}
    tasks = (ScanTask(archive, timing, part) for part in iter(lambda: tuple(islice(unread, _FILES_AT_ONCE)), ()))
    for count, ((name, signature, _), facts) in enumerate(_facts(workers, tasks), 1):
        signature = "again" if facts and facts.get("may_pass") else signature
        if facts is None:
            waiting.append(name)
        elif "skipped" not in facts:
            files.add_file(name, signature, facts)
        elif files.add_skipped(name, signature, facts["skipped"]):
            skipped[name] = facts["skipped"]
        progress(count, total)
    return waiting, skipped


def _facts(workers: Workers, tasks: Iterator[ScanTask]) -> Iterator[tuple[tuple[str, str, float], Json | None]]:
    """Yield each file with its facts. If a task crashes its worker, its files are retried one at a time."""
    retries: list[ScanTask] = []
    for task, found in workers.map(read_facts, tasks):
        if found is not None:
            yield from zip(task.files, found, strict=True)
        elif len(task.files) == 1:
            yield task.files[0], facts_of_problem(task.archive, worker_crash(task.files[0][0]))
        else:
            retries += [replace(task, files=(file,)) for file in task.files]
    if retries:
        yield from _facts(workers, iter(retries))

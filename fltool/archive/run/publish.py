"""Write a run's output files. The rows are read from the database one at a time, to limit memory."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fltool.archive.feedback.attach import attach_feedback
from fltool.archive.feedback.scoring import track_record
from fltool.archive.feedback.storage import Feedback, read_feedback
from fltool.archive.rows import PAGE_NAME, PAGES, VIEWERS, Json, is_reported_event, with_new_fields
from fltool.archive.run.description import Description, write_description
from fltool.archive.sites import Feed
from fltool.archive.store.database import State
from fltool.archive.store.scanned import ScannedFiles
from fltool.errors import InputError
from fltool.files.fingerprints import digest
from fltool.files.paths import cure_for
from fltool.files.writing import UNFINISHED, replacing
from fltool.reports.exports.geojson import features_of, write_features
from fltool.reports.exports.spreadsheet import write_csv
from fltool.reports.pages.archive_index import Listing, feeder_part, write_index
from fltool.reports.viewer.assets import SCRIPT_NAMES, write_scripts
from fltool.site import Site
from fltool.site.geography import geography_of

_OUTPUTS = ("results.jsonl", "results.csv", "results.geojson", "index.html", "run.json")
_SCRIPTS = tuple(f"{VIEWERS}/{name}" for name in SCRIPT_NAMES)


def publish(state: State, out: Path, run: Description, feeds: Mapping[str, Feed]) -> list[str]:
    """Write the output files, and return a message for each one that failed.

    They are written again if an event is confirmed or dismissed in the meantime.
    """
    while True:
        feedback = read_feedback(out)
        not_attached = attach_feedback(state, feedback, feeds, run.imperial)
        state.commit()
        not_written = _write_outputs(state, feedback, replace(run, feedback_changes=feedback.changes), feeds)
        if read_feedback(out).changes == feedback.changes:
            return not_attached + not_written


def _write_outputs(state: State, feedback: Feedback, run: Description, feeds: Mapping[str, Feed]) -> list[str]:
    """Write the output files, unless they are up to date and have not been modified since the last run."""
    out, record = feedback.out, track_record(entry.reports for entry in feedback.entries)
    scores = record.sentences(run.imperial) if record else None
    listing = Listing(state.statuses(), run.waiting, run.problems, ScannedFiles(state).skipped(), scores, run.imperial)
    shown = digest(vars(listing), feedback.changes, {name: feed.hashes for name, feed in feeds.items()})

    def stamp() -> str:
        statuses = [(name, (out / name).stat()) for name in _OUTPUTS + _SCRIPTS if (out / name).exists()]
        return digest([(name, status.st_size, status.st_mtime_ns) for name, status in statuses], shown)

    def rows(newest_first: bool = False) -> Iterator[Json]:
        for row in _rows(state.results(newest_first)):
            # An answer that was retained from an earlier release has a page, but no viewer.
            name = (row["page"] or "").rpartition("/")[2]
            has_viewer = name in viewers and not is_reported_event(row["event"])
            yield row | {"viewer": f"{VIEWERS}/{name}" if has_viewer else None}

    def of_each_feeder(name: str, work: Callable[[Iterator[Json], Site], Any]) -> Iterator[tuple[str, Any]]:
        """Yield each feeder's part of a file. Its model is read only if its results have changed."""
        for feeder, feed in feeds.items():
            yield feeder, feed.recall(name, partial(work, _rows_of(state, feeder)), hashes[feeder], run.imperial)

    if state.note("published") == stamp():
        return []
    problems: list[str] = []
    hashes = {feeder: _hash_of_results(state, feeder) for feeder in feeds}
    viewers = {path.name for path in (out / VIEWERS).glob("*.html") if state.has_page(path.name)}
    with _collect_errors(problems):
        if viewers:
            write_scripts(out / VIEWERS)
        else:
            for name in _SCRIPTS:
                (out / name).unlink(missing_ok=True)
    with _collect_errors(problems), replacing(out / "results.jsonl") as file:
        file.writelines(f"{row}\n" for row, _ in state.results())
    with _collect_errors(problems):
        write_csv(rows(), out / "results.csv")
    with _collect_errors(problems):
        if any(feed.recall("has a map", lambda site: bool(geography_of(site))) for feed in feeds.values()):
            parts = of_each_feeder("features", _features)
            write_features((feature for _, part in parts for feature in part), out / "results.geojson")
        else:
            (out / "results.geojson").unlink(missing_ok=True)
    with _collect_errors(problems):
        parts = of_each_feeder("index", partial(feeder_part, imperial=run.imperial))
        write_index(rows, dict(parts), listing, out / "index.html")
    with _collect_errors(problems):
        write_description(out, run)
    for folder in (PAGES, VIEWERS):
        with _collect_errors(problems):
            _delete_stale_pages(state, out / folder)
    if not problems:
        state.set_note("published", stamp())
    return problems


def _rows(results: Iterable[tuple[str, str | None]]) -> Iterator[Json]:
    return (with_new_fields(json.loads(row)) | {"page": page and f"{PAGES}/{page}"} for row, page in results)


def _rows_of(state: State, feeder: str) -> Iterator[Json]:
    """Yield a feeder's rows. The database is not queried until the first one is needed."""
    yield from _rows(state.results_of(feeder))


def _features(rows: Iterable[Json], site: Site) -> list[Json]:
    return list(features_of((row for row in rows if not row["dismissed"]), site))


def _hash_of_results(state: State, feeder: str) -> str:
    found = hashlib.sha256()
    for row, page in state.results_of(feeder):
        found.update(f"{row}{page}".encode())
    return found.hexdigest()


@contextmanager
def _collect_errors(problems: list[str]) -> Iterator[None]:
    """Append a file error to `problems` instead of raising it, so that one locked file does not stop the others."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))
    except OSError as error:
        problems.append(f"{error.filename}: can't be removed ({error.strerror}); {cure_for(error)}")


def _delete_stale_pages(state: State, folder: Path) -> None:
    """Delete the pages of removed events, and the temporary files of killed runs. Other files are not touched."""
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.name.endswith(UNFINISHED) or (PAGE_NAME.fullmatch(path.name) and not state.has_page(path.name)):
            path.unlink()

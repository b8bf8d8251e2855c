"""Open a project's feeders for a run.

A feeder whose files are the same as in the last run is not read until it is needed. One that cannot be read is stopped,
and the others go on.
"""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from fltool.archive.intake.scan import stamp_of
from fltool.archive.problems import problem_of
from fltool.archive.project import CALIBRATIONS, FeederEntry
from fltool.archive.rows import Json
from fltool.archive.sites import Feed, StoppedFeeder, cached_site, read_feed
from fltool.archive.store.database import State
from fltool.errors import InputError, suggestion
from fltool.files.fingerprints import build, digest, hashes
from fltool.files.paths import find_file, folded
from fltool.site.recorders import recorder_rows


def open_feeders(state: State, entries: Sequence[FeederEntry], out: Path) -> tuple[list[Feed], list[StoppedFeeder]]:
    """Return the feeders that can be used, and those that are stopped."""
    feeds, stopped, files_in = [], [], cache(_files_in)
    for entry in entries:
        known = json.loads(state.note(f"feeder {entry.name}") or "{}")
        try:
            feed = _open(state, entry, out, known, files_in)
            _check_clocks(feed)
            feeds.append(feed)
        except Exception as error:
            stopped.append(StoppedFeeder(entry, problem_of(error, entry.model).reason, _recorder_names(entry, known)))
    return feeds, stopped


def _open(state: State, given: FeederEntry, out: Path, known: Json, files_in: Callable[[Path], list[str]]) -> Feed:
    """Open one feeder. `known` is what was stored about it when it was last read."""
    entry = given.recalibrated(out)
    with suppress(OSError):
        if known and _is_unchanged(state, entry, known, files_in):
            return _with_memos(
                state, Feed(entry, known["name"], known["hashes"], partial(cached_site, entry, known["hashes"]))
            )
    try:
        feed = read_feed(entry)
    except InputError:
        if entry == given:
            raise
        # The calibration that `batch` made may not suit a new model. It is made again later in this run.
        feed = read_feed(given)
        given.recalibration_file(out).unlink()
    files = list(map(str, feed.site.files))
    stamps = _stamps(files)
    known = {
        "name": feed.name,
        "files": files,
        "hashes": feed.hashes,
        "stamps": stamps if hashes(feed.site.files) == feed.hashes else None,  # None if a file was saved meanwhile
        "signature": _signature(feed.entry, files, files_in),
        "recorders": list(map(folded, feed.recorders)) if feed.lists_recorders else None,
    }
    state.set_note(f"feeder {entry.name}", json.dumps(known))
    return _with_memos(state, feed)


def _with_memos(state: State, feed: Feed) -> Feed:
    """Let the feeder store what it works out from its model. That lasts until the model or fltool changes."""
    model = digest(build(), feed.hashes)
    feed = replace(feed, memo=lambda name, key, work: state.memo(feed.name, name, model + key, work))
    feed.recorders, feed.lists_recorders  # noqa: B018 (a failure now stops the feeder, and is not blamed on a record)
    return feed


def _is_unchanged(state: State, entry: FeederEntry, known: Json, files_in: Callable[[Path], list[str]]) -> bool:
    """Return whether reading the feeder would give the same as before. Its files are opened only if their stamps differ."""
    if _signature(entry, known["files"], files_in) != known["signature"]:
        return False
    if (stamps := _stamps(known["files"])) != known["stamps"]:
        if hashes(map(Path, known["files"])) != known["hashes"]:
            return False
        state.set_note(f"feeder {entry.name}", json.dumps(known | {"stamps": stamps}))
    return True


def _stamps(files: Iterable[str]) -> str:
    return digest(list(map(stamp_of, files)))


def _signature(entry: FeederEntry, files: Iterable[str], files_in: Callable[[Path], list[str]]) -> str:
    """Return a hash that changes if reading the feeder could involve other files or other code.

    The folders' listings are part of it, because a table can be added under any letter case.
    """
    folders = sorted(map(Path, {os.path.dirname(file) for file in files}))  # noqa: PTH120 (a Path for each is slow)
    listings = [files_in(folder) for folder in folders if folder.name != CALIBRATIONS]
    return digest(build(), list(map(str, entry.paths)), os.path.realpath(entry.model), listings)


def _files_in(folder: Path) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entry.name for entry in entries if entry.is_file())
    except OSError:
        return []


def _check_clocks(feed: Feed) -> None:
    known = list(map(folded, feed.recorders))
    for name in feed.entry.clock_ahead_s:
        if name not in known:
            raise InputError(
                f"feeder '{feed.entry.name}': clock_ahead_s names '{name}'{suggestion(name, known)}, "
                "which is not among its recorders; correct the project file"
            )


def _recorder_names(entry: FeederEntry, known: Json) -> tuple[str, ...] | None:
    """Return the names of a stopped feeder's recorders, from its table or else from the last run that could read it."""
    try:
        table = entry.recorders or find_file(
            entry.model if entry.model.is_dir() else entry.model.parent, "recorders.csv"
        )
        names = [folded(row.text("recorder")) for row in recorder_rows(table)]
    except (InputError, OSError):
        names = []
    return tuple(names or known.get("recorders") or ()) or None


def follow_renames(
    state: State, feeds: Sequence[Feed], stopped: Sequence[StoppedFeeder], last_run: Mapping[str, Json]
) -> dict[str, str]:
    """Move the events of each renamed feeder to its new name, including those whose records have left the archive.

    A feeder was renamed if its name has left the project, and one new feeder has its model and recorders: at the same
    paths, or else with the same files. `last_run` has the feeders of run.json, which serve if the database lists none.
    Return the old name of each renamed feeder, by its new one.
    """
    stored = state.note("models")
    models = (
        json.loads(stored)
        if stored
        else {name: _model(each["model"], each.get("recorders"), each["sha256"]) for name, each in last_run.items()}
    )
    present = {feed.name: _model(feed.entry.model, feed.entry.recorders, feed.hashes) for feed in feeds}
    gone = models.keys() - present.keys() - {feeder.entry.name for feeder in stopped}
    added, renamed = present.keys() - models.keys(), {}
    for way in ("path", "files"):
        pairs = [(old, new) for old in sorted(gone) for new in added if models[old][way] == present[new][way]]
        for old, new in pairs:
            if sum(old == other_old or new == other_new for other_old, other_new in pairs) == 1:
                state.rename_feeder(old, new)
                renamed[new] = old
                del models[old]
                gone, added = gone - {old}, added - {new}
    if (text := json.dumps(models | present)) != stored:
        state.set_note("models", text)
    return renamed


def _model(path: object, recorders: object, files: Mapping[str, str]) -> Json:
    own = [value for name, value in files.items() if not os.path.dirname(name).endswith(CALIBRATIONS)]  # noqa: PTH120
    return {"path": f"{path} {recorders}", "files": digest(sorted(own))}

"""Give each job the entries of the logs that apply to it. They are part of its key, so a late entry reopens only that job."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from fltool.archive.intake.catalog import Unusable
from fltool.archive.intake.logs import KINDS, entries_by_feeder, read_log, readings_at, states_at, states_in_model
from fltool.archive.intake.scan import stamp_of
from fltool.archive.problems import problem_of
from fltool.archive.rows import Json
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.archive.store.database import State
from fltool.errors import InputError
from fltool.files.fingerprints import build, digest
from fltool.files.paths import folded


def logs_of(feeds: Sequence[Feed]) -> list[tuple[str, Path]]:
    """Return the kind and the path of each log that the feeders use."""
    return list(dict.fromkeys((kind, path) for feed in feeds for kind in KINDS if (path := getattr(feed.entry, kind))))


def update_logs(state: State, feeds: Sequence[Feed], warn: Callable[[str], None]) -> list[str]:
    """Read and store the logs that have changed. Return a message for each that can't be read.

    The last copy of such a log stays in use, since without it every affected event would be located wrongly.
    """
    failures = []
    for kind, path in logs_of(feeds):
        name, stamp = f"{kind} {path}", digest(build(), stamp_of(path))
        if state.note(f"stamp of {name}") == stamp:
            continue
        stored = state.note(f"log of {name}")
        try:
            entries, problems = read_log(path, kind)
        except (InputError, OSError) as error:
            if stored is None:
                raise
            failures.append(f"{problem_of(error, path).reason} (the log is used as it was when it was last read)")
            continue
        earlier = json.loads(stored)[0] if stored else []
        if earlier and (not entries or entries[0]["time_s"] > earlier[0]["time_s"]):
            warn(f"{path}: its oldest entries have gone, so they no longer apply; keep the whole history in this file")
        if (text := json.dumps([entries, problems])) != stored:
            state.set_note(f"log of {name}", text)
            state.set_note("planned", "")
        state.set_note(f"stamp of {name}", stamp)
    return failures


class LogPlan:
    """The stored logs, shared among the feeders."""

    def __init__(self, state: State, feeds: Sequence[Feed], stopped: Sequence[StoppedFeeder]) -> None:
        self.problems: list[Unusable] = []
        self._entries: dict[tuple[str, str], list[Json]] = {}
        names = {folded(feed.name) for feed in feeds} | {folded(feeder.entry.name) for feeder in stopped}
        for kind, path in logs_of(feeds):
            entries, reasons = json.loads(state.note(f"log of {kind} {path}") or "[[], []]")
            users = [feed for feed in feeds if getattr(feed.entry, kind) == path]
            is_one_stopped = any(getattr(feeder.entry, kind) == path for feeder in stopped)
            others = names - {folded(feed.name) for feed in users}
            own, unassigned = entries_by_feeder(path.name, entries, users, others, is_one_stopped)
            self._entries |= {(kind, name): found for name, found in own.items()}
            if reasons := [*reasons, *unassigned]:
                self.problems.append(Unusable.of_rows(path.name, reasons))

    def logged(self, feed: Feed, moments_s: Sequence[float]) -> list[Json]:
        """Return what the logs say about each of a feeder's jobs, given the time of its first shot or report."""
        switching, readings = (self._entries.get((kind, feed.name), []) for kind in KINDS)
        states = states_at(switching, states_in_model(feed) if switching else {}, moments_s)
        return [own | more for own, more in zip(states, readings_at(readings, moments_s), strict=True)]

"""Recalibrate the feeders whose confirmed faults have changed, where the project file asks for it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from fltool.archive.feedback.storage import Entry, read_feedback
from fltool.archive.problems import problem_of
from fltool.archive.sites import Feed
from fltool.archive.store.database import State
from fltool.files.fingerprints import build, digest
from fltool.settings import Settings
from fltool.site import Site

# Calibrates a site from confirmed faults in an output folder, and writes the given file if that is shown to help. It returns
# the number of faults in that file, or 0, and the warnings. `calibrate` is a later part of fltool than `batch`, so the
# caller supplies it.
Calibrate = Callable[[Site, Path, Sequence[Entry], Path, Settings], tuple[int, Sequence[str]]]


def recalibrate(
    state: State, out: Path, feeds: Sequence[Feed], calibrate: Calibrate, warn: Callable[[str], None]
) -> dict[str, int]:
    """Return the feeders whose calibration was replaced, each with the number of faults that the new one is made from.

    The number is 0 if the calibration was removed, because the confirmed faults no longer show that one helps.
    """
    chosen = [feed for feed in feeds if feed.entry.recalibrate]
    confirmed = [each for each in read_feedback(out).entries if each.confirmed] if chosen else []
    changed = {}
    for feed in chosen:
        path, faults = feed.entry.recalibration_file(out), [each for each in confirmed if each.feeder == feed.name]
        model = {name: value for name, value in feed.hashes.items() if name != str(path)}
        places = [
            (
                [(each.confirmed or {})[name] for name in ("line", "fraction", "bus1", "bus2", "reported")],
                each.records,
                each.switches,
            )
            for each in faults
        ]
        key, note = digest(build(), model, asdict(feed.entry.settings), places), f"recalibrated {feed.name}"
        if not (faults or path.exists()) or state.note(note) == digest(key, path.exists()):
            continue
        count = 0
        try:
            if faults:
                count, warnings = calibrate(feed.site, out, faults, path, feed.entry.settings)
                for warning in warnings:
                    warn(f"feeder '{feed.name}': {warning}")
        except Exception as error:
            problem = problem_of(error, path)
            warn(f"feeder '{feed.name}' could not be recalibrated: {problem.reason}")
            if problem.is_temporary:
                continue
        if count or path.exists():
            changed[feed.name] = count
        if not count:
            path.unlink(missing_ok=True)
        state.set_note(note, digest(key, path.exists()))
    return changed

"""Use the output folder of `batch` from another command, whether or not a run is using it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from fltool.archive.feedback.changes import Change, store_changes
from fltool.archive.feedback.copies import copy_confirmed_records
from fltool.archive.feedback.lookup import Events
from fltool.archive.feedback.recovery import check_feedback, recover_feedback
from fltool.archive.feedback.storage import Entry, read_feedback
from fltool.archive.project import FeederEntry, Project
from fltool.archive.rows import FEEDBACK_FIELDS, Json, event_id_of, read_rows
from fltool.archive.run.description import read_description
from fltool.archive.run.feeders import open_feeders
from fltool.archive.run.publish import publish
from fltool.archive.sites import read_feed
from fltool.archive.store.database import FolderInUseError, open_state
from fltool.errors import InputError
from fltool.site import Site
from fltool.site.switches import with_states

# Only these fields of each result are held in memory.
_FIELDS = ("event", "time", "feeder", "records", "status", "fault_type", "search_zone", "switches", *FEEDBACK_FIELDS)


class OutputFolder:
    """The events and models of an output folder. The models are those of `project`, or else those that run.json names."""

    def __init__(self, out: Path, project: Project | None = None) -> None:
        self.path, self._description = out, read_description(out)
        self._entries = {entry.name: entry for entry in project.feeders} if project else {}
        if project and project.archive:
            self._description = replace(self._description, archive=project.archive.resolve())
        self.imperial = self._description.imperial or bool(project and project.imperial)
        self._sites: dict[str, Site] = {}

    @cached_property
    def events(self) -> Events:
        rows = read_rows(self.path / "results.jsonl", _brief, "run `fltool batch` to write the file again")
        return Events(row for row in rows if row["status"] != "error" and row["time"])

    def check(self) -> list[str]:
        """Make sure that no entry has been lost, and return any warnings. Call this before the entries are used."""
        return check_feedback(self.path, self._description.feedback_changes, self.events.rows)

    def recover(self) -> list[Entry]:
        """Copy to the entries what the results show and the entries lack. Return those that changed."""
        return recover_feedback(self.path, self._description.feedback_changes, self.events.rows)

    def entries(self) -> list[Entry]:
        return read_feedback(self.path).entries

    def marked(self, name: str, feeder: str | None, fields: Sequence[str]) -> Json:
        """Find an event that has one of these reports, even if it has been forgotten since. Failing that, find any."""
        rows = (entry.row | {"dismissed": None} for entry in self.entries() if any(map(entry.reports.get, fields)))
        with suppress(InputError):
            return Events(rows).find(name, feeder)
        return self.events.find(name, feeder, near="confirmed" in fields)

    def feeder_with_model(self, model: Path) -> str:
        """Return the name of the feeder that was run with a model. The only feeder is taken whatever its model was."""
        feeders = self._description.feeders
        names = [
            name
            for name, each in feeders.items()
            if len(feeders) == 1 or Path(each["model"]).resolve() == model.resolve()
        ]
        if len(names) != 1:
            raise InputError(
                f"{self.path}: no single feeder of this run has the model {model}; give --project with --feeder NAME"
            )
        return names[0]

    def _entry(self, feeder: str) -> FeederEntry:
        return self._entries[feeder].absolute() if feeder in self._entries else self._description.entry(feeder)

    def site_of(self, row: Json) -> Site:
        """Return the feeder of an event, as it was switched at that time."""
        if (feeder := row["feeder"]) not in self._sites:
            if feeder not in self._entries and feeder not in self._description.feeders:
                raise InputError(
                    f"feeder '{feeder}' was not part of the last run, so its model is not known; give --project"
                )
            entry = self._entry(feeder)
            if feeder not in self._entries and not entry.model.exists():
                raise InputError(
                    f"{entry.model}: the last run's model has been moved; run `fltool batch`, or give --project"
                )
            self._sites[feeder] = read_feed(replace(entry, calibration=None)).site
        return with_states(self._sites[feeder], row["switches"] or {})

    def store(self, changes: Sequence[Change], all_or_none: bool = True) -> list[Entry | InputError]:
        return store_changes(self.path, changes, all_or_none)

    def show_changes(self) -> list[str] | None:
        """Write the stored changes into the results and pages. Return a message for each file that failed.

        Return None if a run is using the folder, or was killed before it had all its answers. That run writes them before
        it ends, or else the next one does.
        """
        try:
            with open_state(self.path) as state:
                if state.unidentified():
                    return None
                entries = list(map(self._entry, self._description.feeders))
                feeds, _ = open_feeders(state, entries, self.path.resolve())  # `batch` reports a bad model
                run = replace(self._description, imperial=self.imperial)
                problems = publish(state, self.path, run, {feed.name: feed for feed in feeds})
                return problems + copy_confirmed_records(state, self.path, run.archive)
        except FolderInUseError:
            return None


def _brief(row: Json) -> Json:
    return {name: row.get(name) for name in _FIELDS} | {
        "event_id": event_id_of(row),
        "candidates": row["candidates"][:1],
    }

"""Plan the work on reported fault currents, so that each fault has one answer however it became known.

The reports of a fault join the job of the nearest records. That job decides whether the records show the same fault. If
they do, their answer replaces the one from the reports.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from fltool.archive.intake.catalog import Unusable
from fltool.archive.intake.reported import (
    REACH_S,
    grouped,
    is_same_fault,
    members_of_table,
    reporting_name,
    shows_a_short_circuit,
)
from fltool.archive.rows import Json, is_report, tables_of
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.archive.store.database import State
from fltool.archive.store.retention import History, RetainedAnswer
from fltool.files.paths import folded

Shots = list[list[int]]


def _as_listed(
    feeder: str, stored: Json, listed: list[tuple[str, Json]], feeds: Collection[str]
) -> tuple[str, str] | None:
    """Return the feeder and the name under which the tables now list a stored report. `listed` has those of its time.

    A row with the same device corrects the report. One with the same current and type is from the device, renamed.
    """

    def likeness(member: Json) -> tuple[bool, bool]:
        is_same_value = all(member["report"][name] == stored["report"][name] for name in ("current_a", "fault_type"))
        return is_same_value, folded(member["recorder"]) == folded(stored["recorder"])

    own = [(likeness(member), name, member["name"]) for name, member in listed if name == feeder or feeder not in feeds]
    return max(own)[1:] if own and any(max(own)[0]) else None


class ReportPlan:
    """The reports in the archive's tables and in the stored answers. Answers are identified by their database numbers."""

    def __init__(self, state: State, history: History, stopped: Sequence[StoppedFeeder], forget: bool) -> None:
        self.problems: list[Unusable] = []
        # The next three are as in `History`, for the answers that come from reports alone.
        self.first_report: dict[int, tuple[str, str]] = {}  # its feeder and its name
        self.retained: dict[int, RetainedAnswer] = {}
        self.forgotten: dict[int, list[str]] = {}
        self._state, self._catalog = state, history.catalog
        self._members: dict[str, dict[str, Json]] = {feed.name: {} for feed in self._catalog.feeds}
        self._history: dict[str, list[tuple[int, list[Json]]]] = {}  # by feeder: the retained answers, with members
        for table, reports, problems in self._catalog.report_tables:
            members, unassigned = members_of_table(table, reports, self._catalog.feeds, stopped)
            if reasons := [*problems, *unassigned]:
                self.problems.append(Unusable.of_rows(table, reasons))
            for feed, member in members:
                self._members[feed.name].setdefault(member["name"], member)
        self._review(history, {feeder.entry.name for feeder in stopped}, forget)

    def _review(self, history: History, stopped: set[str], forget: bool) -> None:
        """Take back the stored reports that no table lists any more, and link each answer to its reports."""
        feeds = {feed.name: feed for feed in self._catalog.feeds}
        listed: dict[int, list[tuple[str, Json]]] = {}
        for name, own in self._members.items():
            for member in own.values():
                listed.setdefault(member["trigger_ns"], []).append((name, member))
        for number, status, feeder, members in self._state.answers():
            if number in history.retained:
                self._history.setdefault(feeder, []).append((number, members))
            if number in history.retained or feeder in stopped or not (reports := list(filter(is_report, members))):
                continue
            now = [_as_listed(feeder, member, listed.get(member["trigger_ns"], []), feeds) for member in reports]
            if feeder in feeds and not forget:
                for count, member in enumerate(reports):
                    if now[count] is None and reporting_name(feeds[feeder], member["recorder"]):
                        self._members[feeder][member["name"]], now[count] = member, (feeder, member["name"])
            tables = tables_of(reports)
            if first := next(filter(None, now), None):
                self.first_report[number] = first
            elif len(reports) == len(members) and forget:
                self.forgotten[number] = tables
            elif len(reports) == len(members):
                self.retained[number] = RetainedAnswer(status, tables)

    def paired(self, feed: Feed, sequences: Iterable[Shots]) -> Iterator[tuple[Shots, list[Json]]]:
        """Yield each sequence with the reported events that are near it, and then each other reported event alone.

        A reported event has its `members`, and for each of them, how long after each shot it came (`after_s`).
        """
        if not (events := self._events(feed)):
            yield from ((shots, []) for shots in sequences)
            return
        sequences = list(sequences)
        shots_s = [np.array([self._catalog.time_s(shot[0]) for shot in shots]) for shots in sequences]
        all_s = np.concatenate([[np.inf], *shots_s])
        sequence_of = np.repeat(np.arange(-1, len(sequences)), [1, *map(len, shots_s)])
        near: dict[int, list[Json]] = {}
        for members in events:
            times_s = np.array([member["trigger_ns"] / 1e9 for member in members])[:, None]
            apart_s = np.abs(times_s - all_s).min(axis=0)
            number = int(sequence_of[apart_s.argmin()]) if apart_s.min() <= REACH_S else -1
            after_s = (times_s - shots_s[number]).round(1).tolist() if number >= 0 else [[] for _ in members]
            near.setdefault(number, []).append({"members": members, "after_s": after_s})
        yield from ((shots, near.get(number, [])) for number, shots in enumerate(sequences))
        yield from (([], [event]) for event in near.get(-1, []))

    def _events(self, feed: Feed) -> list[list[Json]]:
        """Return a feeder's reported events, except those that a retained answer already stands for."""
        events = grouped(self._members[feed.name].values(), self._catalog.timing.reclose_s)
        listed = [(number, each["trigger_ns"]) for number, own in self._history.get(feed.name, ()) for each in own]
        numbers, triggers_ns = np.array(listed, np.int64).reshape(-1, 2).T

        def is_answered(member: Json) -> bool:
            apart_s = np.abs(triggers_ns - member["trigger_ns"]) / 1e9
            near = ((self._state.answer(int(numbers[k]))[0], apart_s[k]) for k in np.flatnonzero(apart_s <= REACH_S))
            return any(
                shows_a_short_circuit(row)
                and is_same_fault(member, row["fault_type"], row.get("fault_current_a"), gap_s)
                for row, gap_s in near
            )

        return [members for members in events if not any(map(is_answered, members))]

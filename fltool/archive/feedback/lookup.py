"""Find the event that a person names: by the event's name, by one of its records, or by its time."""

import re
from collections.abc import Iterable

import numpy as np

from fltool.archive.identifiers import SAME_INCEPTION_NS
from fltool.archive.rows import Json, path_tails, plain_path, time_ns
from fltool.errors import InputError, listing, suggestion
from fltool.files.dates import SECOND_NS, WrittenTime, possible_orders, split_time
from fltool.files.paths import folded

# Engineering judgement: an outage system logs a fault within this of the recorder, given both clocks and the first call.
_NEAR_MINUTES = 10
_EVENT_NAME = re.compile(r"(?P<time>\d{8}T\d{6}\.\d{3})-(?P<recorder>.+)", re.IGNORECASE)


class NoEventError(InputError):
    """No event fits a name or a time."""


class Events:
    """An index of events, by name, by record and by time. Each event is a row of results, or has the same main fields."""

    def __init__(self, rows: Iterable[Json], name_reach_ns: int = SAME_INCEPTION_NS) -> None:
        """The time in an event's name may be `name_reach_ns` from the event's, since a new answer can move it."""
        self.rows, self._name_reach_ns = list(rows), name_reach_ns
        self.feeders = {folded(row["feeder"]) for row in self.rows if row["feeder"]}
        self._dated = [row for row in self.rows if row["time"] and row["status"] != "error"]
        self._times_ns = np.array([time_ns(row["time"]) for row in self._dated], np.int64)
        self._by_name: dict[str, list[Json]] = {}
        for row in self.rows:
            tails = {tail for record in row["records"] for tail in path_tails(record)}
            stems = {tail.rpartition(".")[0] for tail in tails}
            for name in {folded(row["event"]), *tails, *stems}:
                self._by_name.setdefault(name, []).append(row)

    def has_name(self, name: str) -> bool:
        return plain_path(name) in self._by_name or bool(self._nearly_named(name))

    def fitting(
        self, name: str, feeder: str | None = None, near: bool = False, time: tuple[int, WrittenTime] | None = None
    ) -> list[Json]:
        """Return the one or more events that `name` fits. With `near`, a time may be some minutes from that of a fault.

        `time` is the time that `name` stands for, if it has been read from a column of times.
        """
        if feeder and self.feeders and folded(feeder) not in self.feeders:
            raise NoEventError(
                f"no event belongs to a feeder named '{feeder}'{suggestion(folded(feeder), self.feeders)}; check the name"
            )
        for rows in self._fits_time(name, *time, near) if time else self._fits(name.strip(), near):
            if found := [row for row in rows if not feeder or folded(row["feeder"] or feeder) == folded(feeder)]:
                return found
        raise NoEventError(
            f"no event{f' of feeder {feeder}' if feeder else ''} fits '{name}'{suggestion(folded(name), self._by_name)}; "
            "give an event's name, a record's file name, or a time such as '2026-05-14 09:30', and run `fltool batch` first "
            "if the event is new"
        )

    def find(self, name: str, feeder: str | None = None, near: bool = False) -> Json:
        """Return the one event that `name` fits."""
        return only_event(name, self.fitting(name, feeder, near))

    def _fits(self, name: str, near: bool) -> Iterable[list[Json]]:
        """Yield the events that fit each reading of the name, the most exact reading first."""
        # The longest tail is tried first, so that a path from the current folder also finds its record.
        tails = list(path_tails(plain_path(name)))
        yield self._by_name.get(tails[0], []) if tails else []
        for tail in tails[1:]:
            yield [row for row in self._by_name.get(tail, []) if tail in map(plain_path, row["records"])]
        if _EVENT_NAME.fullmatch(name):
            yield self._nearly_named(name)
            return
        written = split_time(name)
        readings_ns = written.readings_ns(possible_orders([written.date]))
        if len(readings_ns) > 1:
            raise InputError(
                f"the order of day, month and year in '{name}' is not clear; write it as in '2026-05-14 09:30'"
            )
        if readings_ns:
            yield from self._fits_time(name, readings_ns[0], written, near)

    def _nearly_named(self, name: str) -> list[Json]:
        """Return the events whose names differ from a given one only by a slightly different time."""
        if not (parts := _EVENT_NAME.fullmatch(name)) or (wanted_ns := split_time(parts["time"]).time_ns()) is None:
            return []
        apart_ns = np.abs(self._times_ns - wanted_ns)
        near = np.flatnonzero(apart_ns <= self._name_reach_ns)
        own = [
            count
            for count in near
            if folded(self._dated[count]["event"].partition("-")[2]) == folded(parts["recorder"])
        ]
        return [self._dated[count] for count in own if apart_ns[count] == apart_ns[own].min()]

    def _fits_time(self, name: str, start_ns: int, written: WrittenTime, near: bool) -> Iterable[list[Json]]:
        """Yield the events within the last unit that a time is written to, and with `near`, the faults around it."""
        if written.utc_offset_s is not None:
            raise InputError(f"'{name}' has a time zone, and events have none; give the time by the recorder's clock")
        after_ns = self._times_ns - start_ns
        within = [self._dated[count] for count in np.flatnonzero((after_ns >= 0) & (after_ns < written.resolution_ns))]
        if not (near and written.has_clock):
            yield within
            return
        # A fault is wanted here, so it goes ahead of a switching event at the very time.
        yield _faults(within)
        yield _faults([self._dated[count] for count in np.flatnonzero(abs(after_ns) <= 60 * _NEAR_MINUTES * SECOND_NS)])
        yield within


def only_event(name: str, found: list[Json]) -> Json:
    if len(found) > 1:
        events = listing(f"{row['event']} of feeder {row['feeder']}" for row in found)
        raise InputError(f"'{name}' fits {len(found)} events ({events}); give the event's name, and its feeder")
    return found[0]


def _faults(rows: list[Json]) -> list[Json]:
    return [row for row in rows if row["status"] in ("located", "undetermined") and not row.get("dismissed")]

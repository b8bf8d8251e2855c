"""Find the event that a person names: by the event's name, by one of its records, or by its time."""

from collections.abc import Iterable

import numpy as np

from fltool.archive.rows import Json, path_tails, plain_path, time_ns
from fltool.errors import InputError, listing, suggestion
from fltool.files.dates import SECOND_NS, WrittenTime, possible_orders, split_time
from fltool.files.paths import folded

# Engineering judgement: an outage system logs a fault within this of the recorder, given both clocks and the first call.
_NEAR_MINUTES = 10


class Events:
    """An index of the events of an output folder. Errors are not events."""

    def __init__(self, rows: Iterable[Json]) -> None:
        self.rows = [row for row in rows if row["status"] != "error" and row["time"]]
        self.feeders = {folded(row["feeder"]) for row in self.rows}
        self._times_ns = np.array([time_ns(row["time"]) for row in self.rows], np.int64)
        self._by_name: dict[str, list[Json]] = {}
        for row in self.rows:
            tails = {tail for record in row["records"] for tail in path_tails(record)}
            stems = {tail.rpartition(".")[0] for tail in tails}
            for name in {folded(row["event"]), *tails, *stems}:
                self._by_name.setdefault(name, []).append(row)

    def has_name(self, name: str) -> bool:
        return plain_path(name) in self._by_name

    def find(
        self, name: str, feeder: str | None = None, near: bool = False, time: tuple[int, WrittenTime] | None = None
    ) -> Json:
        """Return the one event that `name` fits. With `near`, a time may be some minutes from that of a fault.

        `time` is the time that `name` stands for, if it has been read from a column of times.
        """
        if feeder and folded(feeder) not in self.feeders:
            raise InputError(
                f"no event belongs to a feeder named '{feeder}'{suggestion(folded(feeder), self.feeders)}; check the name"
            )
        for rows in self._fits_time(name, *time, near) if time else self._fits(name.strip(), near):
            found = [row for row in rows if not feeder or folded(row["feeder"]) == folded(feeder)]
            if len(found) == 1:
                return found[0]
            if found:
                events = listing(f"{row['event']} of feeder {row['feeder']}" for row in found)
                raise InputError(f"'{name}' fits {len(found)} events ({events}); give the event's name, and its feeder")
        raise InputError(
            f"no event{f' of feeder {feeder}' if feeder else ''} fits '{name}'{suggestion(folded(name), self._by_name)}; "
            "give an event's name, a record's file name, or a time such as '2026-05-14 09:30', and run `fltool batch` first "
            "if the event is new"
        )

    def _fits(self, name: str, near: bool) -> Iterable[list[Json]]:
        """Yield the events that fit each reading of the name, the most exact reading first."""
        # The longest tail is tried first, so that a path from the current folder also finds its record.
        tails = list(path_tails(plain_path(name)))
        yield self._by_name.get(tails[0], []) if tails else []
        for tail in tails[1:]:
            yield [row for row in self._by_name.get(tail, []) if tail in map(plain_path, row["records"])]
        written = split_time(name)
        readings_ns = written.readings_ns(possible_orders([written.date]))
        if len(readings_ns) > 1:
            raise InputError(
                f"the order of day, month and year in '{name}' is not clear; write it as in '2026-05-14 09:30'"
            )
        if readings_ns:
            yield from self._fits_time(name, readings_ns[0], written, near)

    def _fits_time(self, name: str, start_ns: int, written: WrittenTime, near: bool) -> Iterable[list[Json]]:
        """Yield the events within the last unit that a time is written to, and with `near`, the faults around it."""
        if written.utc_offset_s is not None:
            raise InputError(f"'{name}' has a time zone, and events have none; give the time by the recorder's clock")
        after_ns = self._times_ns - start_ns
        within = [self.rows[count] for count in np.flatnonzero((after_ns >= 0) & (after_ns < written.resolution_ns))]
        if not (near and written.has_clock):
            yield within
            return
        # A fault is wanted here, so it goes ahead of a switching event at the very time.
        yield _faults(within)
        yield _faults([self.rows[count] for count in np.flatnonzero(abs(after_ns) <= 60 * _NEAR_MINUTES * SECOND_NS)])
        yield within


def _faults(rows: list[Json]) -> list[Json]:
    return [row for row in rows if row["status"] in ("located", "undetermined") and not row.get("dismissed")]

"""Assign each record of an archive to its feeder and recorder, and group the records. Only headers are read.

A shot is the set of records of one occurrence of a fault. A sequence is a series of shots that are close enough in time
to be recloses.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from fltool.archive.intake.grouping import learn_clocks, sequences
from fltool.archive.intake.owners import NoOwnerError, Owners
from fltool.archive.project import Timing
from fltool.archive.rows import Json
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.errors import InputError
from fltool.files.paths import folded
from fltool.phases.arrays import Array
from fltool.records.record import Header, shows_waves

# Only these integers stay in memory for each record. `position` is the record's index in its file. `feed` and
# `recorder` are indices in the project's order. `is_fast` marks a record that can show travelling waves.
_ENTRY = np.dtype([(name, np.int64) for name in ("file", "position", "feed", "recorder", "is_fast", "trigger_ns")])
_NO_FILE = -1


class Files(Protocol):
    """An archive's numbered files, each with its name and the facts that the scan read from it."""

    def files(self) -> Iterator[tuple[int, str, Json]]: ...

    def file(self, number: int) -> tuple[str, Json]: ...


class Unusable(NamedTuple):
    """Files that can't be used, wholly or in part, for one reason."""

    names: list[str]
    reason: str

    @classmethod
    def of_rows(cls, table: str, reasons: list[str]) -> "Unusable":
        more = f" (and {len(reasons) - 1} more of its rows can't be used)" if len(reasons) > 1 else ""
        return cls([table], reasons[0] + more)


@dataclass(frozen=True, eq=False)
class Catalog:
    """The index of an archive's records.

    A record has one entry for each feeder that it serves. An entry is identified by its row in `table`.
    """

    files: Files
    feeds: Sequence[Feed]
    timing: Timing
    table: Array
    problems: list[Unusable]
    report_tables: list[
        tuple[str, list[Json], list[str]]
    ]  # a table's name, its reported currents, and its rows' problems

    def member(self, entry: int) -> Json:
        """Describe an entry as JSON. Jobs and stored results refer to their records by these members."""
        number, position, feed, recorder, is_fast, trigger_ns = self.table[entry].item()
        name, facts = self.files.file(number)
        return {
            "name": name,
            "position": position,
            "recorder": self.feeds[feed].recorders[recorder],
            "is_fast": bool(is_fast),
            "trigger_ns": trigger_ns,
            "hashes": facts["hashes"],
        }

    def shot(self, entries: Iterable[int]) -> list[Json]:
        """Return the members of a shot. Each has the clock offset that was needed to match it to the shot, or 0."""
        members = []
        for entry in entries:
            ahead_s = float(self._learnt_ahead_s[entry])
            exceeds_window = abs(ahead_s) > self.timing.window_s
            members.append(self.member(entry) | {"clock_ahead_s": round(ahead_s, 1) if exceeds_window else 0.0})
        return sorted(members, key=lambda member: (member["name"], member["position"]))

    def sequences(self, feed: int) -> Iterator[list[list[int]]]:
        """Yield a feeder's sequences in order of time. A sequence is a list of shots, and a shot a list of entries."""
        entries = np.flatnonzero(self.table["feed"] == feed)
        time_s = (self._time_s - self._learnt_ahead_s)[entries]
        for sequence in sequences(time_s, self._stream[entries], self.timing) if len(entries) else ():
            yield [entries[shot].tolist() for shot in sequence]

    def time_s(self, entry: int) -> float:
        """Return an entry's trigger time, corrected for its recorder's clock."""
        return float(self._time_s[entry] - self._learnt_ahead_s[entry])

    def of_file(self, number: int, position: int | None = None) -> list[int]:
        """Return the entries of all records in a file, or of the record at `position`."""
        entries = self._between("file", number, number)
        return list((entries if position is None else entries[self.table["position"][entries] == position]).tolist())

    def triggered_near(self, trigger_ns: int, within_ns: int) -> list[int]:
        return list(self._between("trigger_ns", trigger_ns - within_ns, trigger_ns + within_ns).tolist())

    def with_absent(self, absent: Sequence[tuple[int, int, bool, int]]) -> "Catalog":
        """Return a catalog with entries appended for records that no longer have a file.

        Each item of `absent` is (feed, recorder, is_fast, trigger_ns).
        """
        more = np.array([(_NO_FILE, 0, *record) for record in absent], _ENTRY)
        return replace(self, table=np.concatenate([self.table, more]))

    def _between(self, column: str, least: int, most: int) -> Array:
        order, values = self._sorted[column]
        return order[values.searchsorted(least) : values.searchsorted(most, "right")]

    @cached_property
    def _sorted(self) -> dict[str, tuple[Array, Array]]:
        orders = {column: np.argsort(self.table[column], kind="stable") for column in ("file", "trigger_ns")}
        return {column: (order, self.table[column][order]) for column, order in orders.items()}

    @cached_property
    def _stream(self) -> Array:
        """A number for each entry's instrument. A recorder's fast records count as a separate instrument."""
        return 2 * self.table["recorder"] + self.table["is_fast"]

    @cached_property
    def _time_s(self) -> Array:
        """The trigger times, corrected by the clock offsets that the project file states."""
        time_s = self.table["trigger_ns"] / 1e9
        for number, feed in enumerate(self.feeds):
            own = self.table["feed"] == number
            stated_s = np.array([feed.entry.clock_ahead_s.get(folded(name), 0.0) for name in feed.recorders])
            time_s[own] -= stated_s[self.table["recorder"][own]]
        return time_s

    @cached_property
    def _learnt_ahead_s(self) -> Array:
        """The remaining clock offset of each entry, estimated from the trigger times."""
        ahead_s = np.zeros(len(self.table))
        for number in np.unique(self.table["feed"]):
            own = self.table["feed"] == number
            ahead_s[own] = learn_clocks(self._time_s[own], self._stream[own], self.timing)
        return ahead_s


def read_catalog(
    files: Files, archive: Path, feeds: Sequence[Feed], timing: Timing, stopped: Sequence[StoppedFeeder] = ()
) -> Catalog:
    """Build the catalog from the files' headers, and list the files with records that cannot be assigned."""
    table, problems, report_tables, owners = array("q"), [], [], Owners(feeds, stopped)
    numbers = {feed: number for number, feed in enumerate(feeds)}
    # A recorder that is not listed is one mistake, however many records it has.
    ownerless: dict[str, list[tuple[str, str]]] = {}
    for number, name, facts in files.files():
        if "reports" in facts:
            report_tables.append((name, facts["reports"], facts["bad_rows"]))
        reasons = [facts["problem"]] if "problem" in facts else []
        for position, (station, device, origin, trigger_ns, rate_hz) in enumerate(facts.get("headers", ())):
            header = Header(archive / name, station, device, trigger_ns, trigger_ns, 0.0, rate_hz, origin)
            try:
                if abs(trigger_ns) >= 2**63:
                    raise InputError(
                        f"{name}: its date is wrong by centuries; correct it, and set the recorder's clock"
                    )
                for feed, recorder in owners.of(header, name):
                    listed = feed.recorders.index(recorder)
                    table.extend((number, position, numbers[feed], listed, shows_waves(rate_hz), trigger_ns))
            except NoOwnerError as error:
                ownerless.setdefault(error.cause, []).append((name, error.record))
            except InputError as error:
                reasons.append(str(error))
        if reasons:
            more = f" (and {len(reasons) - 1} more of its records can't be used)" if len(reasons) > 1 else ""
            problems.append(Unusable([name], reasons[0] + more))
    for cause, records in ownerless.items():
        more = f" (and {len(records) - 1} more record(s) like it)" if len(records) > 1 else ""
        problems.append(Unusable(list(dict.fromkeys(name for name, _ in records)), f"{records[0][1]}{more}: {cause}"))
    return Catalog(files, feeds, timing, np.frombuffer(table, _ENTRY), problems, report_tables)

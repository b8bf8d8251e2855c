"""Store the confirmations and dismissals of an output folder in feedback.sqlite.

They cannot be recomputed, so they are kept apart from state.sqlite. That file is locked for the whole of a run, and may be
deleted if it is damaged. This one is locked only for the moment of a change.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from fltool.archive.identifiers import Identifier, identifiers_of
from fltool.archive.rows import FEEDBACK_FIELDS, Json, first_event_id
from fltool.errors import InputError

FILE_NAME, VERSION = "feedback.sqlite", 2
COPIES = "confirmed_records"  # the folder with a copy of each confirmed fault's records
_LOCK_WAIT_S = 60.0
# The statements that lead to each version. `changes` counts what people have entered, so that an old copy is recognised.
_VERSIONS = (
    ("CREATE TABLE feedback (number INTEGER PRIMARY KEY, entry TEXT NOT NULL)",),
    ("CREATE TABLE changes (count INTEGER NOT NULL)", "INSERT INTO changes VALUES (0)"),
)


@dataclass
class Entry:
    """What has been reported about one event. After an undo, none of the three reports is set.

    `batch` keeps the description of the event up to date, for exports and for finding the event after a loss.
    """

    number: int
    feeder: str
    event: str
    time: str
    names: list[str]  # of the event's record files
    confirmed: Json | None = None  # with the place as it was on the model of that day
    dismissed: Json | None = None
    not_found: Json | None = None
    # The location and search zone that were given before the first confirmation. A later answer may have learnt from the
    # confirmation, so this one outlasts a correction and an undo.
    earlier_answer: Json | None = None
    records: list[Json] = field(default_factory=list)  # the members of the first shot, once their files are copied
    switches: dict[str, str] = field(default_factory=dict)
    event_id: str = ""
    identifiers: list[Identifier] = field(default_factory=list)
    joined: str | None = None  # the id of the event that shows this entry, because it now has this event's records

    def __post_init__(self) -> None:
        # Version 1 stored neither an id nor identifiers.
        self.event_id = self.event_id or first_event_id(self.feeder, self.event, self.names)
        self.identifiers = [Identifier(*each) for each in self.identifiers] or identifiers_of(self.row, self.records)

    @property
    def reports(self) -> Json:
        return {name: getattr(self, name) for name in FEEDBACK_FIELDS}

    @property
    def row(self) -> Json:
        """The fields of a result that the entry knows. They serve for an event that has been forgotten."""
        described = {name: getattr(self, name) for name in ("event_id", "feeder", "event", "time")}
        return described | {"records": self.names, "status": "located"} | self.reports

    def records_folder(self, out: Path) -> Path:
        """The folder that stands for the archive's root. An HDF5 record's layout table can lie one folder above it."""
        return out / COPIES / str(self.number) / "archive"


@dataclass
class Feedback:
    """The entries of an output folder."""

    out: Path
    entries: list[Entry] = field(default_factory=list)
    changes: int = 0
    exists: bool = False  # False if the file is absent or empty

    def entry_of(self, row: Json) -> Entry | None:
        """Return the entry that a row's event shows."""
        joined = (each for each in self.entries if each.joined == row["event_id"] and any(each.reports.values()))
        return next(chain(joined, (each for each in self.entries if each.event_id == row["event_id"])), None)

    def add(self, row: Json) -> Entry:
        """Append a blank entry for the event in `row`, and return it."""
        number = self.entries[-1].number + 1 if self.entries else 1
        while (self.out / COPIES / str(number)).exists():  # these were copied for an entry that was lost
            number += 1
        names = list(row["records"])
        self.entries.append(Entry(number, row["feeder"], row["event"], row["time"], names, event_id=row["event_id"]))
        return self.entries[-1]


def read_feedback(out: Path) -> Feedback:
    if not (out / FILE_NAME).exists():
        return Feedback(out)
    with _transaction(out) as (database, version):
        return _read(database, version, out)


@contextmanager
def changing_feedback(out: Path) -> Iterator[Feedback]:
    """Let the caller alter the entries or add to them, and store the result. All of it is stored, or none."""
    with _transaction(out) as (database, version):
        feedback = _read(database, version, out)
        stored = {entry.number: json.dumps(vars(entry)) for entry in feedback.entries if version == VERSION}
        yield feedback
        for statement in chain(*_VERSIONS[version:], [f"PRAGMA user_version = {VERSION}"] * (version < VERSION)):
            database.execute(statement)
        database.execute("UPDATE changes SET count = ? WHERE count != ?", (feedback.changes, feedback.changes))
        for entry in feedback.entries:
            if (text := json.dumps(vars(entry))) != stored.get(entry.number):
                database.execute("REPLACE INTO feedback VALUES (?, ?)", (entry.number, text))


def _read(database: sqlite3.Connection, version: int, out: Path) -> Feedback:
    if version == 0:
        return Feedback(out)
    entries = [Entry(**json.loads(text)) for (text,) in database.execute("SELECT entry FROM feedback ORDER BY number")]
    changes = database.execute("SELECT count FROM changes").fetchone()[0] if version > 1 else 0
    return Feedback(out, entries, changes, exists=True)


@contextmanager
def _transaction(out: Path) -> Iterator[tuple[sqlite3.Connection, int]]:
    """Lock the file, and yield its connection and its version."""
    path = out / FILE_NAME
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S)) as database:
            database.execute("BEGIN IMMEDIATE")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise InputError(f"{path}: written by a later fltool; upgrade to read it")
            yield database, version
            database.commit()
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise InputError(
                f"{path}: damaged ({error}); move it away, and the next command recovers the entries from the results"
            ) from None
        raise InputError(f"{path}: {error}; check the free space and permissions, then try again") from None

"""Define the tables of state.sqlite, and migrate the data that earlier versions stored."""

import json
import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from sqlite3 import Connection

from fltool.archive.identifiers import Identifier, identifiers_of
from fltool.archive.rows import PAGES, Json, Stored, event_id_of, page_name, read_rows, report_member, time_ns
from fltool.errors import InputError
from fltool.locators.methods import FOR_REPORTS
from fltool.records.record import shows_waves

VERSION = 3

# File names are bytes, since they need not be valid Unicode.
_SINCE_VERSION_1 = (
    "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE files (name BLOB PRIMARY KEY, signature TEXT NOT NULL, facts TEXT NOT NULL)",
    "CREATE TABLE jobs (key TEXT PRIMARY KEY, job TEXT NOT NULL, done INTEGER NOT NULL DEFAULT 0, style TEXT)",
)
# answers: `made_by` is the job that produced the answer, and `successor` is the job that will replace it. An answer
# that is retained as history has no successor. `place` is the sort key, and `members` lists the records used.
_SINCE_VERSION_2 = (
    """CREATE TABLE answers (
        id INTEGER PRIMARY KEY AUTOINCREMENT, made_by TEXT NOT NULL, successor TEXT, place TEXT NOT NULL,
        status TEXT NOT NULL, page TEXT, members TEXT NOT NULL, row TEXT NOT NULL)""",
    "CREATE INDEX answers_by_successor ON answers (successor)",
    "CREATE INDEX answers_by_place ON answers (place, made_by)",
    "CREATE INDEX answers_by_page ON answers (page)",
    """CREATE TABLE notices (
        answer INTEGER NOT NULL, channel TEXT NOT NULL, told TEXT, is_owed INTEGER NOT NULL, is_weighed INTEGER NOT NULL,
        PRIMARY KEY (answer, channel))""",
)
# answers: `event_id` is the lasting id of the answer's event, and `identifiers` has what that event is recognised by.
# notifications: `reported` has the facts that were last sent for the event. `is_reviewed` is cleared when its answer
# changes. `failures` counts the attempts to send a pending notification, of which the last was at `failed_s`.
# memos: what was worked out from a feeder's model, so that the model need not be read again. `key` hashes the other inputs.
# skipped: the archive's files that are neither records nor tables of reported currents.
_SINCE_VERSION_3 = (
    "DROP TRIGGER IF EXISTS notices_go",
    "ALTER TABLE answers ADD COLUMN event_id TEXT",
    "ALTER TABLE answers ADD COLUMN feeder TEXT",
    "CREATE UNIQUE INDEX answers_by_event ON answers (event_id)",
    "CREATE INDEX answers_by_feeder ON answers (feeder, place, made_by)",
    """CREATE TABLE identifiers (
        event_id TEXT NOT NULL, feeder TEXT NOT NULL, kind TEXT NOT NULL, value TEXT NOT NULL, time_ns INTEGER NOT NULL,
        is_of_first_shot INTEGER NOT NULL)""",
    "CREATE INDEX identifiers_by_event ON identifiers (event_id)",
    "CREATE INDEX identifiers_by_value ON identifiers (value, time_ns)",
    """CREATE TABLE notifications (
        event_id TEXT NOT NULL, channel TEXT NOT NULL, reported TEXT, is_pending INTEGER NOT NULL,
        is_reviewed INTEGER NOT NULL, failures INTEGER NOT NULL DEFAULT 0, failed_s REAL NOT NULL DEFAULT 0,
        PRIMARY KEY (event_id, channel))""",
    """CREATE TABLE memos (
        feeder TEXT NOT NULL, name TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (feeder, name))""",
    "CREATE TABLE skipped (name BLOB PRIMARY KEY, signature TEXT NOT NULL, reason TEXT NOT NULL)",
)


def bring_up_to_date(database: Connection, path: Path) -> None:
    """Create or upgrade the tables. This runs in the caller's transaction, so a kill leaves the database unchanged."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise InputError(f"{path}: written by a later fltool; upgrade, or give another --out")
    if version == VERSION:
        return
    for statement in chain(*(_SINCE_VERSION_1, _SINCE_VERSION_2, _SINCE_VERSION_3)[version:]):
        database.execute(statement)
    if version < 2:
        for stored in _of_version_1(database) if version == 1 else _published(path.parent):
            insert_answer(database, "", stored)
        for statement in ("DROP TABLE IF EXISTS results", "DELETE FROM jobs", "DELETE FROM notes"):
            database.execute(statement)
    _add_event_ids(database)
    database.execute(f"PRAGMA user_version = {VERSION}")


def _add_event_ids(database: Connection) -> None:
    """Give the stored answers their ids, and move their notifications to those ids.

    Version 2 could list an event twice after a recalibration. Only its newer answer is kept.
    """
    for (number,) in database.execute("SELECT id FROM answers WHERE status != 'error' ORDER BY id DESC").fetchall():
        row, members = map(
            json.loads, database.execute("SELECT row, members FROM answers WHERE id = ?", (number,)).fetchone()
        )
        event_id = str(event_id_of(row))
        database.execute(
            """INSERT OR IGNORE INTO notifications (event_id, channel, reported, is_pending, is_reviewed)
            SELECT ?, channel, told, is_owed, is_weighed FROM notices WHERE answer = ?""",
            (event_id, number),
        )
        update = "UPDATE OR IGNORE answers SET event_id = ?, feeder = ?, row = ? WHERE id = ?"
        if database.execute(
            update, (event_id, row["feeder"], json.dumps(row | {"event_id": event_id}), number)
        ).rowcount:
            store_identifiers(database, event_id, row["feeder"], identifiers_of(row, members))
        else:
            database.execute("DELETE FROM answers WHERE id = ?", (number,))
    database.execute("DROP TABLE notices")
    database.execute("DELETE FROM jobs")
    database.execute("DELETE FROM notes WHERE name IN ('planned', 'attached', 'published') OR name LIKE 'feeder %'")


def store_identifiers(database: Connection, event_id: str, feeder: str, identifiers: Iterable[Identifier]) -> None:
    database.execute("DELETE FROM identifiers WHERE event_id = ?", (event_id,))
    database.executemany(
        "INSERT INTO identifiers VALUES (?, ?, ?, ?, ?, ?)", [(event_id, feeder, *each) for each in identifiers]
    )


def listed_status(row: Json) -> str:
    """Return the status that an answer is counted under. A dismissed event does not count under its own."""
    return "dismissed" if row.get("dismissed") else str(row["status"])


def sort_key(row: Json) -> str:
    return json.dumps([row["time"] or "", row["feeder"] or "", row["event"], row["records"][:1]])


def insert_answer(database: Connection, job: str, stored: Stored) -> None:
    row = stored.row
    values = job, job, sort_key(row), listed_status(row), stored.page, json.dumps(stored.members), json.dumps(row)
    database.execute("INSERT INTO answers VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, NULL, ?)", (*values, row["feeder"]))


def _of_version_1(database: Connection) -> Iterator[Stored]:
    """Yield the results of a version 1 database.

    That version stored a result's records in its job, and their trigger times in the files' facts.
    """
    query = "SELECT row, page, job FROM results JOIN jobs USING (key) WHERE status != 'error' ORDER BY place, key"
    for text, page, job in database.execute(query):
        row = json.loads(text)
        members = [member for shot in json.loads(job)["shots"] for member in shot if member["name"] in row["records"]]
        yield Stored(row, page, [_with_trigger(database, member, row) for member in members])


def _with_trigger(database: Connection, member: Json, row: Json) -> Json:
    """Add the trigger time and `is_fast`, which version 1 did not store, to a member."""
    found = database.execute("SELECT facts FROM files WHERE name = ?", (os.fsencode(member["name"]),)).fetchone()
    facts = json.loads(found[0]) if found else {}
    if facts.get("hashes") != member["hashes"]:  # the run was killed after it saw the file change
        return _by_name(member["name"], row["time"])
    *_, trigger_ns, rate_hz = facts["headers"][member["position"]]
    return member | {"trigger_ns": trigger_ns, "is_fast": shows_waves(rate_hz)}


def _published(out: Path) -> Iterator[Stored]:
    """Recover the answers from results.jsonl when there is no database.

    That file is then the only trace of events whose records have left the archive.
    """
    if (path := out / "results.jsonl").is_file():
        cure = "correct or remove the line, since this file is the history now that state.sqlite is gone"
        yield from filter(None, read_rows(path, partial(_recovered, out), cure))


def _recovered(out: Path, row: Json) -> Stored | None:
    """Rebuild a stored answer from a row of results.jsonl. An error row gives None."""
    if row["status"] == "error":
        return None
    page = _page_of(out / PAGES, row)
    if row["method"] == FOR_REPORTS and row["event"].endswith(f"-{row['fault_type']}"):
        recorder = row["event"].partition("-")[2].removesuffix(f"-{row['fault_type']}")
        values = time_ns(row["time"]), row["fault_current_a"], row["fault_type"]
        return Stored(row, page, [report_member(row["records"][0], recorder, *values)])
    later = row["later_shots"]
    of_later = [_by_name(name, shot["time"]) for shot in later for name in shot["records"]]
    only_later = {member["name"] for member in of_later} - {row["records"][0]}
    of_first = [_by_name(name, row["time"]) for name in row["records"] if name not in only_later]
    return Stored(row, page, of_first + of_later)


def _page_of(folder: Path, row: Json) -> str | None:
    """Find a row's page. The hash at the end of its name differs if it was written before the feeder was renamed."""
    if (folder / (name := page_name(row))).exists():
        return name
    found = [] if row.get("recomputable", True) else list(folder.glob(f"{name.rpartition('-')[0]}-??????.html"))
    return found[0].name if len(found) == 1 else None


def _by_name(name: str, time: str) -> Json:
    """Describe a record for which only the file name and the event's time are known."""
    return {"name": name, "trigger_ns": time_ns(time)}

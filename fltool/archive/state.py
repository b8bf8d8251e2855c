"""What earlier runs have done, in SQLite. The database's lock is also what keeps a second run out of the folder."""

import json
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from fltool.errors import InputError

VERSION = 1
Json = dict[str, Any]

# File names are bytes, since they need not be valid Unicode.
_TABLES = (
    "CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE files (name BLOB PRIMARY KEY, signature TEXT NOT NULL, facts TEXT NOT NULL)",
    "CREATE TABLE jobs (key TEXT PRIMARY KEY, job TEXT NOT NULL, done INTEGER NOT NULL DEFAULT 0, style TEXT)",
    "CREATE TABLE results (key TEXT NOT NULL, place TEXT NOT NULL, status TEXT NOT NULL, page TEXT, row TEXT NOT NULL)",
    "CREATE INDEX results_by_key ON results (key)",
    "CREATE INDEX results_by_place ON results (place, key)",
    "CREATE INDEX results_by_page ON results (page)",
)
_LOCK_WAIT_S = 2.0
_COMMIT_EVERY_S = 0.5
_ROWS_AT_ONCE = 200


@contextmanager
def open_state(out: Path) -> Iterator["State"]:
    """Work that is not committed is rolled back, whether by an exception here or by the run after a kill."""
    path = out / "state.sqlite"
    out.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S)) as database:
            # In this order, of two runs that start together one gets the lock and the other holds none.
            database.execute("BEGIN EXCLUSIVE")
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise InputError(f"{path}: written by a later fltool; upgrade, or give another --out")
            for statement in (*_TABLES, f"PRAGMA user_version = {VERSION}") if version == 0 else ():
                database.execute(statement)
            database.commit()
            yield State(database)
            database.commit()
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise InputError(f"{out}: another run is using this folder; let it finish, or give another --out") from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise InputError(f"{path}: damaged ({error}); delete it, and the next run does everything again") from None
        raise InputError(f"{path}: {error}; check the free space and permissions, then run again") from None


class State:
    """Each stage clears the note of the stage after it in the same transaction, so a kill can't make one look finished."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._run = database, database.execute
        self._committed_s = time.monotonic()
        self._run("CREATE TEMP TABLE seen (name BLOB PRIMARY KEY, signature TEXT, modified_s REAL)")
        self._run("CREATE TEMP TABLE planned (key TEXT PRIMARY KEY)")

    def commit(self) -> None:
        self._database.commit()
        self._committed_s = time.monotonic()

    def _commit_now_and_then(self) -> None:
        if time.monotonic() - self._committed_s > _COMMIT_EVERY_S:
            self.commit()

    def _pages_of(self, query: str) -> Iterator[Any]:
        """The rows of a query that gives the rowid first, a few at a time, so that the tables may change meanwhile."""
        last = 0
        while rows := self._run(f"{query} ORDER BY 1 LIMIT {_ROWS_AT_ONCE}", (last,)).fetchall():
            last = rows[-1][0]
            yield from rows

    def note(self, name: str) -> str | None:
        return next((value for (value,) in self._run("SELECT value FROM notes WHERE name = ?", (name,))), None)

    def set_note(self, name: str, value: str) -> None:
        self._run("REPLACE INTO notes VALUES (?, ?)", (name, value))

    def see(self, files: Iterable[tuple[str, str, float]]) -> int:
        """Take the archive's listing, and forget the files that are gone or changed. Returns how many are listed."""
        rows = ((os.fsencode(name), signature, modified_s) for name, signature, modified_s in files)
        count = self._database.executemany("INSERT INTO seen VALUES (?, ?, ?)", rows).rowcount
        kept = "SELECT 1 FROM seen WHERE seen.name = files.name AND seen.signature = files.signature"
        if self._run(f"DELETE FROM files WHERE NOT EXISTS ({kept})").rowcount:
            self.set_note("planned", "")
        self._run("DELETE FROM seen WHERE name IN (SELECT name FROM files)")
        return count

    def unread(self) -> tuple[int, Iterator[tuple[str, str, float]]]:
        rows = self._pages_of("SELECT rowid, * FROM seen WHERE rowid > ?")
        count = self._run("SELECT count(*) FROM seen").fetchone()[0]
        return count, ((os.fsdecode(name), signature, modified_s) for _, name, signature, modified_s in rows)

    def add_file(self, name: str, signature: str, facts: Json) -> None:
        self._run("INSERT INTO files VALUES (?, ?, ?)", (os.fsencode(name), signature, json.dumps(facts)))
        self.set_note("planned", "")
        self._commit_now_and_then()

    def files(self) -> Iterator[tuple[int, str, Json]]:
        rows = self._run("SELECT rowid, name, facts FROM files ORDER BY name")
        return ((number, os.fsdecode(name), json.loads(facts)) for number, name, facts in rows)

    def file(self, number: int) -> tuple[str, Json]:
        name, facts = self._run("SELECT name, facts FROM files WHERE rowid = ?", (number,)).fetchone()
        return os.fsdecode(name), json.loads(facts)

    def plan(self, jobs: Iterable[tuple[str, Json]]) -> None:
        """Make these the jobs. One whose key is known keeps its results."""
        for key, job in jobs:
            self._run("INSERT OR IGNORE INTO planned VALUES (?)", (key,))
            self._run("INSERT OR IGNORE INTO jobs (key, job) VALUES (?, ?)", (key, json.dumps(job)))
        for table in ("jobs", "results"):
            self._run(f"DELETE FROM {table} WHERE key NOT IN (SELECT key FROM planned)")
        self.set_note("published", "")

    def want_pages(self, style: str, folder: Path) -> None:
        """Reopen the jobs whose pages are missing, or in another style."""
        self._run("UPDATE jobs SET done = 0 WHERE style IS NOT ?", (style,))
        for key, page in self._run("SELECT key, page FROM results WHERE page IS NOT NULL"):
            if not (folder / page).exists():
                self._run("UPDATE jobs SET done = 0 WHERE key = ?", (key,))

    def pending(self) -> tuple[int, Iterator[tuple[str, Json]]]:
        rows = self._pages_of("SELECT rowid, key, job FROM jobs WHERE NOT done AND rowid > ?")
        count = self._run("SELECT count(*) FROM jobs WHERE NOT done").fetchone()[0]
        return count, ((key, json.loads(job)) for _, key, job in rows)

    def finish(self, key: str, results: Iterable[tuple[Json, str | None]], done: bool, style: str | None) -> None:
        """Store a job's rows with their pages' names. One that is not `done` is tried again by the next run."""
        self._run("DELETE FROM results WHERE key = ?", (key,))
        for row, page in results:
            place = json.dumps([row["time"] or "", row["feeder"] or "", row["event"], row["records"][:1]])
            self._run("INSERT INTO results VALUES (?, ?, ?, ?, ?)", (key, place, row["status"], page, json.dumps(row)))
        self._run("UPDATE jobs SET done = ?, style = ? WHERE key = ?", (done, style, key))
        self.set_note("published", "")
        self._commit_now_and_then()

    def results(self, newest_first: bool = False) -> Iterator[tuple[str, str | None]]:
        """Each row as JSON, with its page's name. Rows with no time count as the oldest."""
        order = "DESC" if newest_first else "ASC"
        return iter(self._run(f"SELECT row, page FROM results ORDER BY place {order}, key {order}"))

    def has_page(self, name: str) -> bool:
        return self._run("SELECT 1 FROM results WHERE page = ?", (name,)).fetchone() is not None

    def statuses(self) -> dict[str, int]:
        return dict(self._run("SELECT status, count(*) FROM results GROUP BY status ORDER BY count(*) DESC, status"))

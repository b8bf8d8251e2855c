"""Store the work of earlier runs in SQLite. The database's lock also keeps a second run out of the output folder."""

import json
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from fltool.archive.rows import FEEDBACK_FIELDS, PAGES, VIEWERS, Json, Stored, is_report
from fltool.archive.store.schema import bring_up_to_date, insert_answer, listed_status, sort_key
from fltool.errors import InputError

_LOCK_WAIT_S = 2.0
_COMMIT_EVERY_S = 0.5
_ROWS_AT_ONCE = 200
_JOB_OF_ANSWER = "(SELECT made_by FROM answers WHERE id = ?)"


class FolderInUseError(InputError):
    """Another process holds the lock on an output folder."""


@contextmanager
def open_state(out: Path) -> Iterator["State"]:
    """Open and lock the database of an output folder, and upgrade it if necessary.

    Uncommitted work is rolled back after an exception. After a kill, the next run rolls it back.
    """
    path = out / "state.sqlite"
    out.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S)) as database:
            # The order matters. If two runs start together, one gets the lock and the other holds no lock at all.
            database.execute("BEGIN EXCLUSIVE")
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            bring_up_to_date(database, path)
            database.commit()
            yield State(database)
            database.commit()
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise FolderInUseError(
                f"{out}: another run is using this folder; let it finish, or give another --out"
            ) from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise InputError(
                f"{path}: damaged ({error}); delete it, and the next run starts again from results.jsonl"
            ) from None
        raise InputError(f"{path}: {error}; check the free space and permissions, then run again") from None


class State:
    """The notes, jobs and answers of an output folder. The tables are described in `schema`.

    The notes "planned", "attached" and "published" record that those stages are up to date. Each stage clears the notes of
    later stages in the same transaction as its own changes, so a kill cannot make a stage look finished.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database, self.run = database, database.execute
        self._committed_s = time.monotonic()
        self.run("CREATE TEMP TABLE planned (key TEXT PRIMARY KEY)")

    def commit(self) -> None:
        self.database.commit()
        self._committed_s = time.monotonic()

    def commit_now_and_then(self) -> None:
        if time.monotonic() - self._committed_s > _COMMIT_EVERY_S:
            self.commit()

    def in_batches(self, query: str, *values: str) -> Iterator[Any]:
        """Yield a query's rows in small batches, so that the caller may change the tables meanwhile.

        The query must select the rowid first. Its last parameter is the rowid after which to continue.
        """
        last = 0
        while rows := self.run(f"{query} ORDER BY 1 LIMIT {_ROWS_AT_ONCE}", (*values, last)).fetchall():
            last = rows[-1][0]
            yield from rows

    def note(self, name: str) -> str | None:
        return next((value for (value,) in self.run("SELECT value FROM notes WHERE name = ?", (name,))), None)

    def set_note(self, name: str, value: str) -> None:
        self.run("REPLACE INTO notes VALUES (?, ?)", (name, value))

    def answers(self) -> Iterator[tuple[int, str, str, list[Json]]]:
        """Yield the number, status, feeder and members of each answer that is not an error."""
        rows = self.run("SELECT id, status, feeder, members FROM answers WHERE status != 'error' ORDER BY id")
        return ((number, status, feeder, json.loads(members)) for number, status, feeder, members in rows)

    def answer(self, number: int) -> tuple[Json, str | None, list[Json]]:
        """Return an answer's row, page and members."""
        row, page, members = self.run("SELECT row, page, members FROM answers WHERE id = ?", (number,)).fetchone()
        return json.loads(row), page, json.loads(members)

    def answer_of(self, event_id: str) -> int | None:
        """Return the number of an event's answer, or None if the event is not listed now."""
        return next((number for (number,) in self.run("SELECT id FROM answers WHERE event_id = ?", (event_id,))), None)

    def unidentified(self) -> list[int]:
        """Return the numbers of the new answers whose events have no id yet, oldest event first."""
        query = "SELECT id FROM answers WHERE event_id IS NULL AND status != 'error' ORDER BY place, made_by"
        return [number for (number,) in self.run(query)]

    def set_event_id(self, number: int, row: Json, event_id: str) -> None:
        self.run("UPDATE answers SET event_id = ? WHERE id = ?", (event_id, number))
        self.set_row(number, row | {"event_id": event_id})

    def set_row(self, number: int, row: Json) -> None:
        values = {"row": json.dumps(row), "status": listed_status(row), "place": sort_key(row), "id": number}
        query = "UPDATE answers SET row = :row, status = :status, place = :place WHERE id = :id AND row != :row"
        if self.run(query, values).rowcount:
            self.run("UPDATE notifications SET is_reviewed = 0 WHERE event_id = ?", (row["event_id"],))
            self.set_note("published", "")

    def with_feedback(self) -> list[int]:
        """Return the numbers of the answers that are confirmed, dismissed, or marked as not found."""
        is_marked = " OR ".join(f"""instr(row, '"{name}": {{')""" for name in FEEDBACK_FIELDS)
        return [number for (number,) in self.run(f"SELECT id FROM answers WHERE {is_marked} ORDER BY place")]

    def rename_feeder(self, old: str, new: str) -> None:
        for number, row in self.in_batches("SELECT id, row FROM answers WHERE feeder = ? AND id > ?", old):
            self.set_row(number, json.loads(row) | {"feeder": new})
        for table in ("answers", "identifiers"):
            self.run(f"UPDATE {table} SET feeder = ? WHERE feeder = ?", (new, old))
        self.forget_memos(old)
        self._note_new_answers()

    def memo(self, feeder: str, name: str, key: str, work: Callable[[], Any]) -> Any:
        """Return the stored value of this name if its key is the same. Otherwise call `work`, and store its result."""
        query = "SELECT value FROM memos WHERE feeder = ? AND name = ? AND key = ?"
        if (found := self.run(query, (feeder, name, key)).fetchone()) is None:
            found = (json.dumps(work()),)
            self.run("REPLACE INTO memos VALUES (?, ?, ?, ?)", (feeder, name, key, *found))
        return json.loads(found[0])

    def forget_memos(self, feeder: str) -> None:
        self.run("DELETE FROM memos WHERE feeder = ?", (feeder,))

    def add_jobs(self, jobs: Iterable[tuple[str, Json]]) -> None:
        """Begin a plan by adding its jobs. A job whose key is already stored keeps its answers."""
        self.run("DELETE FROM planned")  # a run that recalibrates makes a second plan
        for key, job in jobs:
            self.run("INSERT OR IGNORE INTO planned VALUES (?)", (key,))
            self.run("INSERT OR IGNORE INTO jobs (key, job) VALUES (?, ?)", (key, json.dumps(job)))

    def answers_to_review(self) -> Iterator[tuple[int, Json]]:
        """Yield the answers that were not made by a planned job, or were marked as retained or to be replaced."""
        query = "SELECT id, row FROM answers WHERE (successor IS NOT made_by OR made_by NOT IN planned) AND id > ?"
        return ((number, json.loads(row)) for number, row in self.in_batches(query))

    def set_successor(self, number: int, row: Json, successor: str | None) -> None:
        """Update an answer's row, and set the job that will replace it. With None, it is retained as history."""
        self.run(
            "UPDATE answers SET row = :row, successor = :successor "
            "WHERE id = :number AND (row != :row OR successor IS NOT :successor)",
            {"row": json.dumps(row), "successor": successor, "number": number},
        )
        if successor:
            self.run(f"UPDATE jobs SET done = 0 WHERE key = {_JOB_OF_ANSWER} AND key != ?", (number, successor))

    def remove(self, number: int) -> None:
        """Delete an answer, and mark the job that made it as not done."""
        self.run(f"UPDATE jobs SET done = 0 WHERE key = {_JOB_OF_ANSWER}", (number,))
        self.run("DELETE FROM answers WHERE id = ?", (number,))

    def close_plan(self, key: str) -> None:
        """Finish a plan: delete the obsolete jobs, and reopen those that must replace an answer.

        A finished job whose answers are retained stays in the table. If its records return, as when a network share is
        mounted again, they need not be located again.
        """
        self.run("DELETE FROM jobs WHERE key NOT IN planned AND NOT (done AND key IN (SELECT made_by FROM answers))")
        self.run("UPDATE jobs SET done = 0 WHERE key IN (SELECT successor FROM answers WHERE successor != made_by)")
        self.set_note("planned", key)
        self._note_new_answers()

    def _note_new_answers(self) -> None:
        self.run("REPLACE INTO notes VALUES ('attached', ''), ('published', '')")

    def reopen_for_pages(self, style: str, out: Path) -> None:
        """Reopen the jobs whose pages are missing or use other units. A retained answer's page cannot be rebuilt."""
        self.run("UPDATE jobs SET done = 0 WHERE style IS NOT ? AND key IN (SELECT successor FROM answers)", (style,))
        query = "SELECT successor, page, members FROM answers WHERE page IS NOT NULL AND successor NOT NULL"
        for key, page, members in self.run(query):
            has_viewer = (out / VIEWERS / page).exists() or all(map(is_report, json.loads(members)))
            if not (has_viewer and (out / PAGES / page).exists()):
                self.run("UPDATE jobs SET done = 0 WHERE key = ?", (key,))

    def pending(self) -> tuple[int, Iterator[tuple[str, Json]]]:
        """Return the number of unfinished jobs, and an iterator over their keys and descriptions."""
        rows = self.in_batches("SELECT rowid, key, job FROM jobs WHERE NOT done AND rowid > ?")
        count = self.run("SELECT count(*) FROM jobs WHERE NOT done").fetchone()[0]
        return count, ((key, json.loads(job)) for _, key, job in rows)

    def has_answer(self, key: str) -> bool:
        """Return whether the job has an earlier answer to replace."""
        return bool(self.run("SELECT 1 FROM answers WHERE successor = ? AND status != 'error'", (key,)).fetchone())

    def finish(self, key: str, results: Sequence[Stored], done: bool, style: str | None) -> None:
        """Replace a job's answers. If it is not `done`, only its errors are replaced, and the next run repeats it."""
        self.run("DELETE FROM answers WHERE successor = ? AND (? OR status = 'error')", (key, done))
        for stored in results:
            insert_answer(self.database, key, stored)
        self.run("UPDATE jobs SET done = ?, style = ? WHERE key = ?", (done, style, key))
        self._note_new_answers()
        self.commit_now_and_then()

    def results(self, newest_first: bool = False) -> Iterator[tuple[str, str | None]]:
        """Yield each row as JSON text, with the name of its page. Rows with no time count as the oldest."""
        order = "DESC" if newest_first else "ASC"
        return iter(self.run(f"SELECT row, page FROM answers ORDER BY place {order}, made_by {order}"))

    def results_of(self, feeder: str) -> Iterator[tuple[str, str | None]]:
        """Do the same as `results` for the events of one feeder."""
        query = "SELECT row, page FROM answers WHERE feeder = ? AND status != 'error' ORDER BY place, made_by"
        return iter(self.run(query, (feeder,)))

    def has_page(self, name: str) -> bool:
        return self.run("SELECT 1 FROM answers WHERE page = ?", (name,)).fetchone() is not None

    def statuses(self) -> dict[str, int]:
        return dict(self.run("SELECT status, count(*) FROM answers GROUP BY status ORDER BY count(*) DESC, status"))

    def count_retained(self) -> int:
        return int(self.run("SELECT count(*) FROM answers WHERE successor IS NULL").fetchone()[0])

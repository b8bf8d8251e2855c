"""Store what the scan has read from each of the archive's files, so that no file is opened twice."""

import json
import os
from collections.abc import Iterable, Iterator
from functools import lru_cache

from fltool.archive.rows import Json
from fltool.archive.store.database import State
from fltool.files.terminal import printable

_parsed = lru_cache(16)(json.loads)  # a file's facts are requested once for each of its records


class ScannedFiles:
    """The tables `files` and `skipped` of an output folder's state."""

    def __init__(self, state: State) -> None:
        self._state, self._run = state, state.run

    def sync_listing(self, files: Iterable[tuple[str, str, float]]) -> None:
        """Compare the archive's listing with the stored files, and drop those that are gone or changed.

        The files that remain to be read are then available from `unread`.
        """
        rows = ((os.fsencode(name), signature, modified_s) for name, signature, modified_s in files)
        self._run("CREATE TEMP TABLE seen (name BLOB PRIMARY KEY, signature TEXT, modified_s REAL)")
        self._state.database.executemany("INSERT INTO seen VALUES (?, ?, ?)", rows)
        unchanged = "SELECT 1 FROM {0} WHERE seen.name = {1}.name AND seen.signature = {1}.signature"
        if self._run(f"DELETE FROM files WHERE NOT EXISTS ({unchanged.format('seen', 'files')})").rowcount:
            self._state.set_note("planned", "")
        self._run("DELETE FROM skipped WHERE name NOT IN (SELECT name FROM seen)")
        for table in ("files", "skipped"):
            self._run(f"DELETE FROM seen WHERE EXISTS ({unchanged.format(table, table)})")

    def unread(self) -> tuple[int, Iterator[tuple[str, str, float]]]:
        """Return the number of new or changed files, and an iterator over them."""
        rows = self._state.in_batches("SELECT rowid, * FROM seen WHERE rowid > ?")
        count = self._run("SELECT count(*) FROM seen").fetchone()[0]
        return count, ((os.fsdecode(name), signature, modified_s) for _, name, signature, modified_s in rows)

    def add_file(self, name: str, signature: str, facts: Json) -> None:
        self._run("INSERT INTO files VALUES (?, ?, ?)", (os.fsencode(name), signature, json.dumps(facts)))
        self._run("DELETE FROM skipped WHERE name = ?", (os.fsencode(name),))
        self._state.set_note("planned", "")
        self._state.commit_now_and_then()

    def add_skipped(self, name: str, signature: str, reason: str) -> bool:
        """Store a file that is not used. Return whether that is news, and not just a change in the file."""
        known = self._run("SELECT reason FROM skipped WHERE name = ?", (os.fsencode(name),)).fetchone()
        self._run("REPLACE INTO skipped VALUES (?, ?, ?)", (os.fsencode(name), signature, printable(reason)))
        return known != (printable(reason),)

    def skipped(self) -> dict[str, str]:
        """Return the reason for skipping each file that is not used."""
        return {
            os.fsdecode(name): reason for name, reason in self._run("SELECT name, reason FROM skipped ORDER BY name")
        }

    def has_files(self) -> bool:
        return self._run("SELECT 1 FROM files").fetchone() is not None

    def files(self) -> Iterator[tuple[int, str, Json]]:
        rows = self._run("SELECT rowid, name, facts FROM files ORDER BY name")
        return ((number, os.fsdecode(name), json.loads(facts)) for number, name, facts in rows)

    def file(self, number: int) -> tuple[str, Json]:
        name, facts = self._run("SELECT name, facts FROM files WHERE rowid = ?", (number,)).fetchone()
        return os.fsdecode(name), _parsed(facts)

    def file_named(self, name: str) -> tuple[int, Json]:
        """Return a file's number and facts. The facts are empty if the archive has no such file."""
        found = self._run("SELECT rowid, facts FROM files WHERE name = ?", (os.fsencode(name),)).fetchone()
        return (found[0], _parsed(found[1])) if found else (0, {})

"""Decide which answers to retain as history.

An answer is retained when one of its records has left the archive, because it can then no longer be recomputed.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from fltool.archive.identifiers import ROUNDING_NS, instrument_of, samples_hash, samples_of
from fltool.archive.intake.catalog import Catalog
from fltool.archive.intake.scan import is_complete
from fltool.archive.intake.shots import names_of
from fltool.archive.rows import Json, is_report
from fltool.archive.store.database import State
from fltool.archive.store.scanned import ScannedFiles
from fltool.files.paths import folded

_CLOCK_REACH_NS = 26 * 3600 * 10**9  # the largest difference between two time zones


@dataclass(eq=False)
class RetainedAnswer:
    """The status of a retained answer, its missing records, and the late records that it does not use."""

    status: str
    missing: list[str]
    unused: list[str] = field(default_factory=list)


class History:
    """A comparison of the stored answers with the present archive. Answers are identified by their database numbers."""

    def __init__(self, state: State, catalog: Catalog, archive: Path, forget: bool, stopped: Collection[str]) -> None:
        self.retained: dict[int, RetainedAnswer] = {}
        self.forgotten: dict[int, list[str]] = {}  # the missing records of each answer that is to be forgotten
        self.first_entry: dict[int, int] = {}  # the first catalog entry of each answer that can be recomputed
        self.leftovers: set[str] = set()  # files that were part of a missing record, and are no record by themselves
        self._in_use: set[int] = set()
        self._retained_by_entry: dict[int, RetainedAnswer] = {}
        self._absent: list[tuple[int, int, bool, int]] = []
        self.catalog = catalog
        finder, feeds = (
            _Finder(ScannedFiles(state), catalog, archive),
            {feed.name: count for count, feed in enumerate(catalog.feeds)},
        )
        for number, status, feeder, stored in state.answers():
            members = [member for member in stored if not is_report(member)]
            if feeder in stopped:
                self.leftovers |= _companion_files(members)
                continue
            feed = feeds.get(feeder)
            matches = [finder.match(member, feed) for member in members]
            missing = names_of(found.member for found in matches if not found.is_whole)
            if missing and not forget:
                self.retained[number] = RetainedAnswer(status, missing)
                self._reserve_entries(self.retained[number], matches, feed)
                continue
            if missing:
                self.forgotten[number] = missing
            if entries := [entry for found in matches for entry in found.own or found.elsewhere]:
                self.first_entry[number] = entries[0]
                self._in_use.update(entries)
        # A missing record is still evidence of its recorder's clock offset and of its event's time.
        self.catalog = catalog.with_absent(self._absent)

    def _reserve_entries(self, retained: RetainedAnswer, matches: list["_Match"], feed: int | None) -> None:
        """Reserve the remaining records of a retained answer, and add placeholder entries for the missing ones."""
        for found in matches:
            member = found.member
            self._retained_by_entry |= dict.fromkeys(found.own, retained)
            self.leftovers |= _companion_files([member])
            if feed is not None and not found.own:
                recorders = [folded(name) for name in self.catalog.feeds[feed].recorders]
                if (recorder := folded(member.get("recorder", ""))) in recorders:
                    self._retained_by_entry[len(self.catalog.table) + len(self._absent)] = retained
                    self._absent.append((feed, recorders.index(recorder), member["is_fast"], member["trigger_ns"]))

    def to_locate(self, shot: list[int]) -> list[int]:
        """Return the entries of a shot that should be located.

        The remaining records of a retained answer are excluded, because fewer records would give a worse answer.
        """
        reserved = [entry for entry in shot if entry in self._retained_by_entry and entry not in self._in_use]
        others = [entry for entry in shot if entry not in reserved]
        if not reserved or not others or self._in_use.intersection(others):
            return others
        retained, listed = self._retained_by_entry[reserved[0]], self.catalog.table["recorder"]
        # Late records are located if the retained answer is undetermined, or if their recorder is listed earlier.
        if retained.status == "undetermined" or listed[others].min() < listed[reserved].min():
            return others
        retained.unused += [name for name in names_of(map(self.catalog.member, others)) if name not in retained.unused]
        return []


@dataclass(frozen=True)
class _Match:
    """What the archive now contains of one record of a stored answer."""

    member: Json
    is_whole: bool
    own: list[int]  # its entries under the answer's feeder, or under any if the project no longer has that one
    elsewhere: list[int]


class _Finder:
    """Find the records of stored answers in the present archive.

    A record is recognised by the hash of its samples, or else by its recorder and trigger time. File names are
    unreliable, because users change them and devices reuse them.
    """

    def __init__(self, files: ScannedFiles, catalog: Catalog, archive: Path) -> None:
        self._files, self._catalog, self._archive = files, catalog, archive
        self._is_complete: dict[str, bool] = {}

    def match(self, member: Json, feed: int | None) -> _Match:
        is_whole, entries = self._find(member, feed) if "hashes" in member else self._find_by_name(member)
        own = [entry for entry in entries if feed in (None, self._catalog.table["feed"][entry])]
        return _Match(member, is_whole, own, [entry for entry in entries if entry not in own])

    def _find(self, member: Json, feed: int | None) -> tuple[bool, list[int]]:
        """Return whether the record is still complete, and its entries. It may have been moved or converted."""
        catalog, (number, facts) = self._catalog, self._files.file_named(member["name"])
        if samples_hash(member["name"], facts.get("hashes", {})) == samples_hash(member["name"], member["hashes"]):
            return True, catalog.of_file(number, member["position"])
        moved, altered = [], {}
        for entry in catalog.triggered_near(member["trigger_ns"], ROUNDING_NS):
            other = catalog.member(entry)
            if samples_of(other) == samples_of(member):
                moved.append(entry)
            elif instrument_of(other) == instrument_of(member) and feed in (None, catalog.table["feed"][entry]):
                altered[entry] = other
        return bool(moved) or any(map(self._is_whole, altered.values())), moved or list(altered)

    def _find_by_name(self, member: Json) -> tuple[bool, list[int]]:
        """Find a record that was stored without hashes.

        Select those in its file that are nearest to the event's time.
        """
        number, facts = self._files.file_named(member["name"])
        apart_ns = [abs(trigger_ns - member["trigger_ns"]) for *_, trigger_ns, _ in facts.get("headers", ())]
        if not apart_ns or min(apart_ns) > _CLOCK_REACH_NS:
            return False, []
        most_ns, position = min(apart_ns) + 1e9 * self._catalog.timing.window_s, self._catalog.table["position"]
        entries = [entry for entry in self._catalog.of_file(number) if apart_ns[position[entry]] <= most_ns]
        return samples_hash(member["name"], facts["hashes"]) is not None, entries

    def _is_whole(self, member: Json) -> bool:
        if (name := member["name"]) not in self._is_complete:
            has_samples = samples_hash(name, member["hashes"]) is not None
            self._is_complete[name] = has_samples and is_complete(self._archive / name)
        return self._is_complete[name]


def _companion_files(members: list[Json]) -> set[str]:
    """Return the files that belong to records without being records themselves, as a .dat file does."""
    return {file for member in members for file in member.get("hashes", {}) if file != member["name"]}

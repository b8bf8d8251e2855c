"""Read the records of one shot and build its event. An unusable record is excluded, and the others are still used."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from fltool.archive.rows import Json
from fltool.files.fingerprints import digest, hashes
from fltool.measure.event import Event
from fltool.pipeline import measured_event
from fltool.records.read import read_records
from fltool.records.record import Record, timestamp
from fltool.site import Site

# A meter may store all its events in one file, which every shot then needs, so such files are cached.
# The oldest are evicted when the cache exceeds these limits.
_MOST_CACHED_FILES = 32
_MOST_CACHED_BYTES = 200_000_000
_cache: dict[tuple[Path, str, str], tuple[list[Record], int]] = {}


@dataclass(frozen=True)
class Failure:
    """An error, with the names of the record files that it concerns."""

    names: list[str]
    error: Exception
    time: str | None = None


@dataclass(eq=False)
class Shot:
    """The records of one occurrence of a fault, the event built from them, and any problems in reading them."""

    event: Event | None = None  # None where no record can be used
    read: list[tuple[Record, list[Json]]] = field(default_factory=list)  # each with the members that are copies of it
    notes: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)  # records that have changed since the scan

    @property
    def used(self) -> list[Json]:
        return [member for _, copies in self.read for member in copies]

    def failure(self, error: Exception) -> Failure:
        """Attribute an error to all the records of the shot."""
        return Failure(names_of(self.used), error, timestamp(self.read[0][0].trigger_ns))


def names_of(members: Iterable[Json]) -> list[str]:
    return list(dict.fromkeys(member["name"] for member in members))


def read_shot(archive: Path, site: Site, members: list[Json]) -> Shot:
    """Read the records that `members` describe. Identical copies of a record are read and used only once."""
    by_content: dict[str, list[Json]] = {}
    for member in members:
        content = digest(member["recorder"], member["position"], sorted(member["hashes"].values()))
        by_content.setdefault(content, []).append(member)
    shot = Shot()
    for copies in by_content.values():
        first = copies[0]
        try:
            records = _records_of(archive, first["name"], first["hashes"])
            shot.read.append((replace(records[first["position"]], station=first["recorder"]), copies))
        except _ChangedError:
            shot.changed.append(first["name"])
        except Exception as error:
            shot.failures.append(Failure([first["name"]], error))
    # A capture may come in two formats, such as a relay's raw and filtered reports. Only the first is measured,
    # so the highest sample rate goes first.
    shot.read.sort(key=lambda each: -round(each[0].rate_hz))
    shot.event = _observed(site, shot)
    shot.notes = _notes(members, shot)
    return shot


class _ChangedError(Exception):
    """A file has changed since the scan."""


def _records_of(archive: Path, name: str, expected: dict[str, str]) -> list[Record]:
    """Read a file's records, and check the SHA-256 hashes against `expected`. A file of many records is cached."""
    key = archive, name, digest(expected)
    if key not in _cache:
        try:
            records = read_records(archive / name)
        finally:
            if hashes((archive / file for file in expected), archive) != expected:
                raise _ChangedError
        if len(records) == 1:
            return records
        while len(_cache) >= _MOST_CACHED_FILES or sum(size for _, size in _cache.values()) > _MOST_CACHED_BYTES:
            del _cache[next(iter(_cache))]
        _cache[key] = records, sum(record.samples.nbytes + record.time_s.nbytes for record in records)
    return _cache[key][0]


def _observed(site: Site, shot: Shot) -> Event | None:
    """Build the shot's event. If that fails, remove the records that also fail on their own, and try again."""
    try:
        return measured_event(site, [record for record, _ in shot.read]) if shot.read else None
    except Exception as error:
        joint_error = error
    count = len(shot.read)
    for record, copies in list(shot.read):
        try:
            measured_event(site, [record])
        except Exception as error:
            shot.failures.append(Failure(names_of(copies), error, timestamp(record.trigger_ns)))
            shot.read.remove((record, copies))
    if len(shot.read) < count:
        return _observed(site, shot)
    shot.failures.append(shot.failure(joint_error))
    return None


def _notes(members: list[Json], shot: Shot) -> list[str]:
    """Return warnings about the excluded records, and about the clock offsets that were assumed."""
    used = names_of(shot.used)
    excluded = [
        f"{name} is excluded, because it can't be used; its error row in the results says why"
        for name in names_of(members)
        if name not in used
    ]
    clocks = [
        f"recorder {member['recorder']} was joined to this event by assuming that its clock is "
        f"{_clock(member['clock_ahead_s'])}; check that clock"
        for member in shot.used
        if member["clock_ahead_s"] and len(shot.read) > 1
    ]
    return [*excluded, *dict.fromkeys(clocks)]


def _clock(ahead_s: float) -> str:
    hours = round(abs(ahead_s) / 3600)
    rest_s = abs(ahead_s) - 3600 * hours
    size = (
        f"{hours} h {'-' if rest_s < 0 else '+'} {abs(rest_s):.1f} s"
        if hours and abs(rest_s) < 600
        else f"{abs(ahead_s):.1f} s"
    )
    return f"{size} {'fast' if ahead_s > 0 else 'slow'}"

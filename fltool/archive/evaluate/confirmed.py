"""Gather confirmed faults with their records: from a table and an archive, or from the entries of `confirm`.

This module writes nothing, and does not need the state of a `batch` run.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path

import numpy as np

from fltool.archive.evaluate.truth import Point, Truth, truth_of, truth_rows
from fltool.archive.feedback.storage import Feedback
from fltool.archive.intake.catalog import read_catalog
from fltool.archive.intake.recloses import same_event
from fltool.archive.intake.scan import dated_headers, facts_of_headers, facts_of_problem, walk
from fltool.archive.intake.shots import Shot, names_of, read_shot
from fltool.archive.problems import problem_of, within
from fltool.archive.project import FeederEntry, Timing
from fltool.archive.rows import Json, path_tails, plain_path, read_rows, time_ns
from fltool.archive.sites import Feed
from fltool.errors import InputError, listing, suggestion
from fltool.files.csvfile import Row
from fltool.files.fingerprints import hashes
from fltool.files.paths import folded
from fltool.locators.methods import FOR_REPORTS
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.pipeline import conclude
from fltool.records.read import record_files
from fltool.records.record import Record
from fltool.report.wording import Wording
from fltool.result import Result
from fltool.site import Site

_EVENT_NAME = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})-(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class _Entry:
    """An entry that `confirm` made. Like a table's row, it says in an error where the trouble is."""

    event: str

    def error(self, message: str) -> InputError:
        return InputError(f"confirmed event {self.event}: {message}")


@dataclass(frozen=True, eq=False)
class ConfirmedFault:
    """A fault whose location a crew has confirmed, with its records.

    The location is either a `line` and a `fraction`, or a `distance_m` from the first recorder with an optional `line`.
    """

    source: Row | _Entry
    name: str  # the name of its record or event, as the table gives it
    line: int | None
    fraction: float | None
    distance_m: float | None
    fault_type: str | None
    event: Event  # the first shot
    records: tuple[Record, ...]  # the first shot's records; each `station` is set to the recorder's name


def read_confirmed(site: Site, archive: Path, table: Path) -> tuple[list[ConfirmedFault], list[str]]:
    """Return the table's faults, and a message for each row that cannot be used.

    The table has the same columns as the truth table of `fltool evaluate`.
    """
    rows, events = truth_rows(table), _Events(site, archive)
    several_feeders = len({folded(row.cells["feeder"]) for row in rows if "feeder" in row.cells}) > 1
    faults, problems = [], []
    first_listed: dict[tuple[int, ...], int] = {}
    for row in rows:
        try:
            if several_feeders and folded(feeder := row.text("feeder", site.feeder.name)) != folded(site.feeder.name):
                raise row.error(
                    f"belongs to feeder '{feeder}', but the model is '{site.feeder.name}'; keep one feeder's rows"
                )
            truth = truth_of(row)
            if truth.place is None:
                raise row.error(f"'kind' is '{row.text('kind')}', and only a fault has a place; remove the row")
            line = _line_of(site, row, truth.place)
            entries, shot = events.first_shot(truth)
            event = _fault_event(site, row, truth.name, shot, archive)
            if (earlier := first_listed.setdefault(tuple(entries), row.line)) != row.line:
                raise row.error(f"'{truth.name}' is of the event that line {earlier} lists; keep one row")
        except InputError as error:
            problems.append(str(error))
        else:
            place, records = truth.place, tuple(record for record, _ in shot.read)
            faults.append(
                ConfirmedFault(
                    row, truth.name, line, place.fraction, place.distance_m, truth.fault_type, event, records
                )
            )
    return faults, problems


def confirmed_in(site: Site, out: Path, entries: Sequence[Feedback]) -> tuple[list[ConfirmedFault], list[str]]:
    """Return the faults that were confirmed in an output folder, and a message for each one that cannot be used."""
    faults, problems, lines = [], [], site.feeder.lines
    for entry, found in ((entry, entry.confirmed) for entry in entries if entry.confirmed):
        source, folder = _Entry(entry.event), entry.records_folder(out)
        try:
            line = lines.index.get(found["line"])
            buses = [] if line is None else site.feeder.buses.names[[lines.bus1[line], lines.bus2[line]]].tolist()
            if buses != [found["bus1"], found["bus2"]]:
                raise source.error(
                    f"the model no longer has line '{found['line']}' from bus {found['bus1']} to bus {found['bus2']}; "
                    f"confirm the fault again (it was reported at {found['reported']})"
                )
            line = _line_of(site, source, Point(found["line"], found["fraction"], None))
            if not entry.records and _is_reported_current(out, entry):
                raise source.error(
                    "only its fault current was reported, and calibration needs waveform records, so it is not used; "
                    "it still counts in the track record"
                )
            if not entry.records or (shot := read_shot(folder, site, entry.records)).changed:
                raise source.error(
                    "no waveform records of it were kept; put them in the archive, and run `fltool batch`"
                )
            event, records = (
                _fault_event(site, source, entry.event, shot, folder),
                tuple(record for record, _ in shot.read),
            )
        except InputError as error:
            problems.append(str(error))
        else:
            faults.append(ConfirmedFault(source, entry.event, line, found["fraction"], None, None, event, records))
    return faults, problems


def _is_reported_current(out: Path, entry: Feedback) -> bool:
    """Return whether the entry's event was located from a reported current, and so never had a record."""
    if not (path := out / "results.jsonl").is_file():
        return False
    answers = read_rows(path, itemgetter("feeder", "event", "method"), "run `fltool batch` to write the file again")
    return (entry.feeder, entry.event, FOR_REPORTS) in answers


def _line_of(site: Site, row: Row | _Entry, place: Point) -> int | None:
    """Check a confirmed location against the model, and return its line's index, or None if it names no line."""
    lines = site.feeder.lines
    if place.fraction is None and place.distance_m is not None:
        furthest_m = site.bus_m[np.isfinite(site.bus_m)].max()
        if not 0 <= place.distance_m <= furthest_m:
            raise row.error(
                f"'distance_m' is {place.distance_m:g}; give metres from the first recorder, 0 to {furthest_m:.0f}"
            )
    if place.line is None:
        return None
    if place.line not in lines.index:
        raise row.error(f"unknown line '{place.line}'{suggestion(place.line, lines.index)}; name a model's line")
    if not site.feeder.faultable[lines.index[place.line]]:
        raise row.error(f"line '{place.line}' is open or has no length, so it is not searched; name the line beside it")
    return int(lines.index[place.line])


def _fault_event(site: Site, source: Row | _Entry, name: str, shot: Shot, archive: Path) -> Event:
    """Return the shot's event, with a warning for each unusable record. Raise an error if it shows no short circuit."""
    reasons = [within(archive, problem_of(each.error, listing(each.names)).reason) for each in shot.failures]
    reasons += [f"{file}: changed while it was read; run again" for file in shot.changed]
    if shot.event is None:
        raise source.error(reasons[0])
    if opened := shot.event.diagnosis.open_phase:
        raise source.error(
            f"'{name}' shows an open conductor on phase {opened.phase}, so it is not used; "
            "calibration needs a short circuit on lines that are intact"
        )
    if reason := shot.event.diagnosis.reason or shot.event.refusal:
        raise source.error(f"'{name}' shows no fault to learn from ({Wording().text(reason)}); check the record's name")
    return replace(shot.event, own_notes=(*(Note("record_file", says=each) for each in reasons), *shot.event.own_notes))


class _Headers:
    """The archive's files and their headers. A file is hashed only when `file` asks for it."""

    def __init__(self, archive: Path) -> None:
        self._archive = archive
        self._files = [(name, self._facts(name)) for name in sorted(name for name, _, _ in walk(archive, ""))]

    def _facts(self, name: str) -> Json:
        try:
            return facts_of_headers(dated_headers(self._archive / name))
        except Exception as error:
            return facts_of_problem(self._archive, problem_of(error, self._archive / name))

    def files(self) -> Iterator[tuple[int, str, Json]]:
        return ((number, name, facts) for number, (name, facts) in enumerate(self._files))

    def file(self, number: int) -> tuple[str, Json]:
        name, facts = self._files[number]
        if "hashes" not in facts:
            facts["hashes"] = hashes(record_files(self._archive / name), self._archive)
        return name, facts


class _Events:
    """An archive's records, grouped into events in the same way as in `batch`."""

    def __init__(self, site: Site, archive: Path) -> None:
        self._site, self._archive = site, archive
        files, feed = _Headers(archive), Feed(FeederEntry("", site.folder), "", {}, lambda: site)
        self._catalog = read_catalog(files, archive, [feed], Timing())
        self._problems = dict(self._catalog.problems)
        self._by_tail: dict[str, list[tuple[int, str]]] = {}
        for number, name, _ in files.files():
            for tail in path_tails(name):
                self._by_tail.setdefault(tail, []).append((number, name))
        self._shots_until = {
            entry: sequence[:count]
            for sequence in self._catalog.sequences(0)
            for count, shot in enumerate(sequence, 1)
            for entry in shot
        }

    def first_shot(self, truth: Truth) -> tuple[list[int], Shot]:
        """Return the catalog entries and the records of the first shot of the event that a row names."""
        named = {tuple(self._shots_until[entry][-1]): entry for entry in self._entries(truth)}
        if len({tuple(self._shots_until[entry][0]) for entry in named.values()}) == 1:
            firsts = [self._first_shot_of_event(self._shots_until[entry]) for entry in named.values()]
            if all(entries == firsts[0][0] for entries, _ in firsts):
                return firsts[0]
        names = names_of(self._catalog.member(entry) for entry in named.values())
        raise truth.row.error(
            f"'{truth.name}' fits several events (in {listing(names)}); give the record's folder too, or the event's name"
        )

    def _entries(self, truth: Truth) -> list[int]:
        """Return the catalog entries of the record file or the event that a row names."""
        files = self._by_tail.get(plain_path(truth.name), [])
        if entries := [entry for number, _ in files for entry in self._catalog.of_file(number)]:
            return entries
        if files:
            raise truth.row.error(self._problems.get(files[0][1], f"{files[0][1]}: holds no record; name another file"))
        if entries := self._of_event_name(truth.name):
            return entries
        raise truth.row.error(
            f"{self._archive} has no record or event '{truth.name}'; give a record's file name, as in SUB/0412.cfg"
        )

    def _of_event_name(self, name: str) -> list[int]:
        """Return a list with the catalog entry that matches an event's name, or an empty list.

        The name consists of the inception time and the reference recorder. That recorder triggers close to the
        inception.
        """
        if not (parts := _EVENT_NAME.fullmatch(name)):
            return []
        try:
            inception_ns = time_ns("{}-{}-{}T{}:{}:{}".format(*parts.groups()))
        except ValueError:
            return []
        table, recorders = self._catalog.table, self._site.recorders
        near = self._catalog.triggered_near(inception_ns, round(self._catalog.timing.window_s * 1e9))
        own = [entry for entry in near if folded(recorders[table["recorder"][entry]].name) == folded(parts[7])]
        return sorted(own, key=lambda entry: abs(table["trigger_ns"][entry] - inception_ns))[:1]

    def _first_shot_of_event(self, shots: list[list[int]]) -> tuple[list[int], Shot]:
        """Return the first shot of the event to which the last of `shots` belongs.

        The shots have to be located, because only the location distinguishes a reclose from a different fault.
        """
        read = [read_shot(self._archive, self._site, self._catalog.shot(entries)) for entries in shots]
        if len(read) == 1 or read[-1].event is None:
            return shots[-1], read[-1]
        first = 0
        first_result: Result | None = None
        for count, shot in enumerate(read):
            if shot.event is not None:
                result = conclude(shot.event).result
                if first_result is None or not same_event(self._site, first_result, result):
                    first, first_result = count, result
        return shots[first], read[first]

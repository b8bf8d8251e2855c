"""Gather confirmed faults with their records: from a table and an archive, or from the entries of `confirm`.

This module writes nothing, and does not need the state of a `batch` run.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fltool.archive.evaluate.truth import Point, confirmed_error, point_in_row, truth_table
from fltool.archive.feedback.fault_table import blamed_on, fault_type_in, is_fault
from fltool.archive.feedback.lookup import Events, NoEventError
from fltool.archive.feedback.storage import COPIES, Entry
from fltool.archive.feedback.stored_places import no_longer_in_model, point_in
from fltool.archive.intake.catalog import read_catalog
from fltool.archive.intake.recloses import same_event
from fltool.archive.intake.scan import dated_headers, facts_of_headers, facts_of_problem, record_names
from fltool.archive.intake.shots import Shot, names_of, read_shot
from fltool.archive.problems import problem_of, within
from fltool.archive.project import FeederEntry, Timing
from fltool.archive.rows import Json, is_reported_event
from fltool.archive.sites import Feed
from fltool.errors import InputError, listing, suggestion
from fltool.files.fingerprints import hashes
from fltool.files.paths import folded
from fltool.files.row import Row
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.pipeline import conclude
from fltool.records.read import record_files
from fltool.records.record import Record, timestamp
from fltool.report.wording import Wording
from fltool.result import Result
from fltool.site import Site
from fltool.site.switches import with_states

_Error = Callable[[str], InputError]  # makes an error that names the table's row or the confirmed event


@dataclass(frozen=True, eq=False)
class ConfirmedFault:
    """A fault whose location a crew has confirmed, with its records.

    The location is either a `line` and a `fraction`, or a `distance_m` from the reference recorder with an optional `line`.
    """

    error: _Error
    name: str  # the name of its record or event, as the table gives it
    line: int | None
    fraction: float | None
    distance_m: float | None
    fault_type: str | None
    event: Event  # the first shot
    records: tuple[Record, ...]  # the first shot's records; each `station` is set to the recorder's name


def read_confirmed(site: Site, archive: Path, path: Path) -> tuple[list[ConfirmedFault], list[str]]:
    """Return the faults of a table, and a message for each row that cannot be used."""
    table, shots = truth_table(path), _Shots(site, archive)
    feeders = {folded(row.cells["feeder"]) for row in table.read if isinstance(row, Row) and "feeder" in row.cells}
    faults, problems = [], []
    first_listed: dict[tuple[int, ...], Row] = {}
    for row in table.read:
        try:
            if isinstance(row, InputError):
                raise row
            if len(feeders) > 1 and folded(feeder := row.text("feeder", site.feeder.name)) != folded(site.feeder.name):
                raise row.error(
                    f"belongs to feeder '{feeder}', but the model is '{site.feeder.name}'; keep one feeder's rows"
                )
            if not is_fault(row):
                raise row.error(f"'kind' is '{row.text('kind')}', and only a fault has a place; remove the row")
            name, place, fault_type = table.name_in(row), point_in_row(row, site), fault_type_in(row)
            line = _line_of(site, row.error, place)
            with blamed_on(row):
                entries, shot = shots.first_shot(name, partial(table.events_of, row))
            event = _fault_event(row.error, name, shot, archive)
            if (earlier := first_listed.setdefault(tuple(entries), row)) is not row:
                raise row.error(f"'{name}' is of the event that {earlier.place} lists; keep one row")
        except InputError as error:
            problems.append(str(error))
        else:
            values = line, place.fraction, place.distance_m, fault_type, event, tuple(record for record, _ in shot.read)
            faults.append(ConfirmedFault(row.error, name, *values))
    return faults, problems


def confirmed_in(site: Site, out: Path, entries: Sequence[Entry]) -> tuple[list[ConfirmedFault], list[str]]:
    """Return the faults that were confirmed in an output folder, and a message for each one that cannot be used."""
    faults, problems = [], []
    for entry, confirmed in ((entry, entry.confirmed) for entry in entries if entry.confirmed):
        error, switched = partial(confirmed_error, entry.event), with_states(site, entry.switches)
        try:
            if (found := point_in(switched, confirmed)) is None:
                raise error(no_longer_in_model(confirmed))
            line = _line_of(switched, error, Point(str(site.feeder.lines.names[found[0]]), found[1], None))
            folder, shot = _copied_shot(switched, out, entry, error)
            event = _fault_event(error, entry.event, shot, folder)
        except InputError as problem:
            problems.append(str(problem))
        else:
            records = tuple(record for record, _ in shot.read)
            faults.append(ConfirmedFault(error, entry.event, line, found[1], None, None, event, records))
    return faults, problems


def _copied_shot(site: Site, out: Path, entry: Entry, error: _Error) -> tuple[Path, Shot]:
    """Return the folder with the copies of an entry's records, and their shot."""
    if not entry.records and is_reported_event(entry.event):
        raise error(
            "only its fault current was reported, and calibration needs waveform records, so it is not used; "
            "it still counts in the track record"
        )
    if entry.records and not (shot := read_shot(entry.records_folder(out), site, entry.records)).changed:
        return entry.records_folder(out), shot
    # An entry that was recovered from the results does not know which copy is its own.
    for folder in sorted(out.glob(f"{COPIES}/*/archive")):
        if (folder / entry.names[0]).is_file():
            with suppress(InputError):
                return folder, _Shots(site, folder).first_shot(entry.event, lambda events: events.fitting(entry.event))[
                    1
                ]
    raise error("no waveform records of it were kept; put them in the archive, and run `fltool batch`")


def _line_of(site: Site, error: _Error, place: Point) -> int | None:
    """Check a confirmed location against the model, and return its line's index, or None if it names no line."""
    lines = site.feeder.lines
    if place.fraction is None and place.distance_m is not None:
        furthest_m = site.bus_m[np.isfinite(site.bus_m)].max()
        if not 0 <= place.distance_m <= furthest_m:
            raise error(
                f"'distance_m' is {place.distance_m:g}; give metres from the reference recorder, 0 to {furthest_m:.0f}"
            )
    if place.line is None:
        return None
    if place.line not in lines.index:
        raise error(f"unknown line '{place.line}'{suggestion(place.line, lines.index)}; name a model's line")
    if not site.feeder.faultable[lines.index[place.line]]:
        raise error(f"line '{place.line}' is open or has no length, so it is not searched; name the line beside it")
    return int(lines.index[place.line])


def _fault_event(error: _Error, name: str, shot: Shot, archive: Path) -> Event:
    """Return the shot's event, with a warning for each unusable record. Raise an error if it shows no short circuit."""
    reasons = [within(archive, problem_of(each.error, listing(each.names)).reason) for each in shot.failures]
    reasons += [f"{file}: changed while it was read; run again" for file in shot.changed]
    if shot.event is None:
        raise error(reasons[0])
    if opened := shot.event.diagnosis.open_phase:
        raise error(
            f"'{name}' shows an open conductor on phase {opened.phase}, so it is not used; "
            "calibration needs a short circuit on lines that are intact"
        )
    if reason := shot.event.diagnosis.reason or shot.event.refusal:
        raise error(f"'{name}' shows no fault to learn from ({Wording().text(reason)}); check the record's name")
    return replace(shot.event, own_notes=(*(Note("record_file", says=each) for each in reasons), *shot.event.own_notes))


class _Headers:
    """The archive's files and their headers. A file is hashed only when `file` asks for it."""

    def __init__(self, archive: Path) -> None:
        self._archive = archive
        self._files = [(name, self._facts(name)) for name in sorted(record_names(archive))]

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


class _Shots:
    """An archive's records, grouped into shots in the same way as in `batch`."""

    def __init__(self, site: Site, archive: Path) -> None:
        self._site, self._archive = site, archive
        files, feed = _Headers(archive), Feed(FeederEntry("", site.folder), "", {}, lambda: site)
        self._catalog = catalog = read_catalog(files, archive, [feed], Timing())
        names = {number: name for number, name, _ in files.files()}
        rows = [_row(problem.names, None) | {"problem": problem.reason} for problem in catalog.problems]
        for entry, (number, _, _, recorder, _, trigger_ns) in enumerate(catalog.table.tolist()):
            rows.append(_row([names[number]], timestamp(trigger_ns), feed.recorders[recorder]) | {"entry": entry})
        # An event's name has its inception time, and its reference recorder triggers close to that.
        self._events = Events(rows, round(catalog.timing.window_s * 1e9))
        self._shots_until = {
            entry: sequence[:count]
            for sequence in catalog.sequences(0)
            for count, shot in enumerate(sequence, 1)
            for entry in shot
        }

    def first_shot(self, name: str, find: Callable[[Events], list[Json]]) -> tuple[list[int], Shot]:
        """Return the catalog entries and the records of the first shot of the event that `find` selects."""
        try:
            found = find(self._events)
        except NoEventError:
            raise InputError(
                f"{self._archive} has no record or event '{name}'; give a record's file name, as in SUB/0412.cfg"
            ) from None
        if not (named := {tuple(self._shots_until[row["entry"]][-1]): row["entry"] for row in found if "entry" in row}):
            raise InputError(found[0]["problem"])
        if len({tuple(self._shots_until[entry][0]) for entry in named.values()}) == 1:
            firsts = [self._first_shot_of_event(self._shots_until[entry]) for entry in named.values()]
            if all(entries == firsts[0][0] for entries, _ in firsts):
                return firsts[0]
        names = names_of(self._catalog.member(entry) for entry in named.values())
        raise InputError(
            f"'{name}' fits several events (in {listing(names)}); give the record's folder too, or the event's name"
        )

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


def _row(names: list[str], time: str | None, recorder: str = "") -> Json:
    """Describe a record that has not been located, so that it can be looked up as an event is."""
    event = f"{time.replace('-', '').replace(':', '')}-{recorder}" if time else ""
    return {"event": event, "time": time, "feeder": None, "records": names, "status": "undetermined"}

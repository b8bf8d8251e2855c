"""Sort the inputs for one event into records and tables of phasors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from fltool.errors import InputError, listing
from fltool.files.csvfile import has_table
from fltool.files.decoding import decode
from fltool.files.workbook import is_workbook
from fltool.records.comtrade.containers import COMPANION_ENDINGS, config_beside
from fltool.records.read import (
    RECORD_ENDINGS,
    SECOND_CHOICE_ENDINGS,
    TABLE_ENDINGS,
    first_bytes,
    is_one_recorders_log,
    looks_like_record,
    read_records,
)
from fltool.records.record import Record, timestamp

# Records this close in time are one event. This covers a reclosing sequence, and the drift of a meter's clock.
_ONE_EVENT_NS = 120 * 10**9
_MOST_FILES = 5_000  # a folder with more files is an archive, not one event
_PHASOR_COLUMNS = ("recorder", "signal", "during")


@dataclass(frozen=True)
class Inputs:
    """The records and the phasor tables of one event."""

    records: list[Record]
    tables: list[Path]
    paths: tuple[Path, ...]  # every file, once


def sort_inputs(inputs: Sequence[Record | str | Path]) -> Inputs:
    """Read and sort `inputs`, which are records, files, and folders that hold the files of one event."""
    if not inputs:
        raise InputError("no record is given; name at least one")
    records = [given for given in inputs if isinstance(given, Record)]
    named = dict.fromkeys(Path(given) for given in inputs if not isinstance(given, Record))
    within = {path: _event_files(path) if path.is_dir() else [_main_file(path)] for path in named}
    files = dict.fromkeys(file for each in within.values() for file in each)
    tables = [path for path in files if path.suffix.lower() in TABLE_ENDINGS and not looks_like_record(path)]
    held = {path: read_records(path) for path in files if path not in tables}
    logs = [path for path, own in held.items() if len(own) > 1 and is_one_recorders_log(path)]
    others = records + [record for path, own in held.items() if path not in logs for record in own]
    held |= {path: _of_this_event(held[path], others) for path in logs}
    for folder in filter(Path.is_dir, within):
        _check_one_event(folder, [record for file in within[folder] for record in held.get(file, ())])
    records += [record for own in held.values() for record in own]
    paths = [path for given in inputs for path in ([given.path] if isinstance(given, Record) else within[Path(given)])]
    return Inputs(records, tables, tuple(dict.fromkeys(paths)))


def _main_file(path: Path) -> Path:
    """Return the .cfg for another part of a COMTRADE record, so that a pattern such as `trip7.*` names one record."""
    return (path.suffix.lower() in COMPANION_ENDINGS and config_beside(path)) or path


def _event_files(folder: Path) -> list[Path]:
    """Return the records and phasor tables in a folder and its subfolders."""
    found = sorted(islice(folder.rglob("*"), _MOST_FILES + 1))
    if len(found) > _MOST_FILES:
        raise InputError(f"{folder}: too many files for one event; name its records, or use `fltool batch`")
    shown = [path for path in found if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    files = [path for path in shown if path.is_file()]
    read = {str(path.with_suffix("")).lower() for path in files if path.suffix.lower() in RECORD_ENDINGS}
    chosen = []
    for path in files:
        ending, has_twin = path.suffix.lower(), str(path.with_suffix("")).lower() in read
        if ending == ".dat" and not has_twin:
            raise InputError(f"{path}: no {path.stem}.cfg beside it; copy it there, or name the records to use")
        is_record = looks_like_record(path) and not (has_twin and ending in SECOND_CHOICE_ENDINGS)
        if is_record or (ending in TABLE_ENDINGS and _holds_phasors(path)):
            chosen.append(path)
    if not chosen:
        raise InputError(f"{folder}: holds no record and no table of phasors; give the folder of one event's records")
    return chosen


def _holds_phasors(path: Path) -> bool:
    if is_workbook(path):
        return has_table(path, _PHASOR_COLUMNS)
    lines = decode(first_bytes(path))[0].lower().splitlines()
    return any(set(_PHASOR_COLUMNS) <= set(re.findall(r"\w+", line)) for line in lines)


def _spread_ns(records: Sequence[Record]) -> int:
    return max(record.trigger_ns for record in records) - min(record.trigger_ns for record in records)


def _times(records: Sequence[Record]) -> str:
    return listing(sorted(timestamp(record.trigger_ns) for record in records), 3)


def _check_one_event(folder: Path, records: Sequence[Record]) -> None:
    """Refuse a folder that holds several events.

    Different recorders' clocks can be hours apart, so only the records of the same recorder are compared.
    """
    by_recorder: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        by_recorder.setdefault((record.station, record.device or record.station or record.path.stem), []).append(record)
    for own in by_recorder.values():
        if _spread_ns(own) > _ONE_EVENT_NS:
            raise InputError(
                f"{folder}: holds more than one event ({_times(own)}); name the records of one, or use `fltool batch`"
            )


def _of_this_event(log: list[Record], others: Sequence[Record]) -> list[Record]:
    """Select from a meter's file of many records the one that is nearest in time to the other recorders' first record."""
    if not others:
        if _spread_ns(log) <= _ONE_EVENT_NS:
            return log
        raise InputError(
            f"{log[0].path}: holds {len(log)} records of several events ({_times(log)}); use `fltool batch`, "
            "or split the file into a folder with `fltool convert` and name one record"
        )
    event_ns = min(record.trigger_ns for record in others)
    near = [record for record in log if abs(record.trigger_ns - event_ns) <= _ONE_EVENT_NS]
    if not near:
        raise InputError(
            f"{log[0].path}: none of its {len(log)} records ({_times(log)}) is from about {timestamp(event_ns)}; "
            "omit the file, or split it into a folder with `fltool convert` and name one record"
        )
    nearest = min(near, key=lambda record: abs(record.trigger_ns - event_ns))
    if len(near) > 1:
        choice = f"{nearest.name} is used, as the nearest in time of {len(near)} records from about this event"
        nearest = replace(nearest, warnings=(*nearest.warnings, choice))
    return [nearest]

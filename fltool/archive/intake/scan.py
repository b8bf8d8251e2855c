"""List the record files of an archive, and read the hashes and headers of new files. This module writes nothing."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from fltool.archive.intake.report_table import is_report_table, read_reports, why_not_a_report_table
from fltool.archive.problems import Problem, problem_of, within
from fltool.archive.project import Timing
from fltool.archive.rows import Json
from fltool.errors import InputError
from fltool.files.fingerprints import digest, hashes
from fltool.records.comtrade.containers import COMPANION_ENDINGS
from fltool.records.foreign_hdf5 import LAYOUT_TABLE, layout_tables
from fltool.records.read import (
    HDF5_ENDINGS,
    RECORD_ENDINGS,
    SECOND_CHOICE_ENDINGS,
    TABLE_ENDINGS,
    looks_like_record,
    read_headers,
    read_records,
    record_files,
    why_not_a_record,
)
from fltool.records.record import Header

# A new file that cannot be read may still be being copied. It counts as bad once it is unchanged for this long.
_UNCHANGED_S = 2.0


@dataclass(frozen=True)
class ScanTask:
    """The files for one worker to read. Each is (name, signature, modification time)."""

    archive: Path
    timing: Timing
    files: tuple[tuple[str, str, float], ...]


def walk(archive: Path, version: str) -> Iterator[tuple[str, str, float]]:
    """Yield the name, signature and latest modification time of each file in the archive. No file is opened.

    The other files of a record are not yielded, but the record's signature changes with them. A folder that cannot be
    listed is yielded too, so that it is reported as an error.
    """
    folders, visited = [""], set()
    while folders:
        prefix = folders.pop()
        try:
            if (real := os.path.realpath(archive / prefix)) in visited:
                continue
            visited.add(real)
            names: list[str] = []
            below: list[str] = []
            with os.scandir(archive / prefix) as entries:
                for entry in entries:
                    # These are the temporary files of copying tools and of Office, and macOS metadata.
                    if not entry.name.startswith((".", "~$")):
                        (below if entry.is_dir() else names).append(entry.name)
        except OSError as error:
            if not prefix:
                raise InputError(f"{archive}: {error.strerror}; give the folder that holds the records") from None
            yield prefix, "", 0.0
            continue
        folders += [f"{prefix}{name}/" for name in sorted(below, reverse=True)]
        for _, group in groupby(sorted(names, key=lambda name: (_stem(name), name)), _stem):
            family = list(group)
            stamps = [stamp_of(f"{real}/{name}") for name in family]
            has_record = any(name.lower().endswith(RECORD_ENDINGS) for name in family)
            names = [name for name in family if not (has_record and name.lower().endswith(COMPANION_ENDINGS))]
            layouts = [stamp_of(table) for name in names for table in _layout_tables(real, name)]
            signature, modified_s = digest(version, family, stamps, layouts), max(stamp[1] for stamp in stamps) / 1e9
            yield from ((prefix + name, signature, modified_s) for name in names if not _is_layout_table(name))


def record_names(archive: Path) -> Iterator[str]:
    """Yield the name of each file in the archive that is meant to be a record."""
    paths = ((name, archive / name) for name, _, _ in walk(archive, ""))
    return (name for name, path in paths if not is_report_table(path) and not _why_not_a_record(path))


def _why_not_a_record(path: Path) -> str:
    """Return why a file is not read as a record, or "". A .dat file without its record counts, so that it is an error."""
    if path.is_dir():
        return ""
    if path.suffix.lower() == ".dat":
        endings = (*TABLE_ENDINGS, *SECOND_CHOICE_ENDINGS)
        beside = filter(
            Path.is_file, (path.with_suffix(case(each)) for each in endings for case in (str.lower, str.upper))
        )
        return "its record is read from another file of the same name" if any(map(looks_like_record, beside)) else ""
    return why_not_a_record(path)


def _is_layout_table(name: str) -> bool:
    return name.rpartition(".")[0] == Path(LAYOUT_TABLE).stem and name.endswith(TABLE_ENDINGS)


def _stem(name: str) -> str:
    return name.rpartition(".")[0].lower()


def _layout_tables(folder: str | Path, name: str) -> list[Path]:
    """Return the paths at which to look for the layout table of another program's HDF5 file."""
    return layout_tables(Path(folder)) if name.lower().endswith(HDF5_ENDINGS) else []


def stamp_of(path: str | Path) -> tuple[int, int, int]:
    """Return a file's size, mtime and ctime. Copying tools can restore the mtime, but not the ctime."""
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path for each of an archive's files would double the time)
    except OSError:
        return 0, 0, 0
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_facts(task: ScanTask) -> list[Json | None]:
    """Return the `hashes` and `headers` of each file, or its `problem`. A file still being copied gives None.

    A table of reported currents gives its `reports` and `bad_rows`. Any other file gives why it is `skipped`.
    """
    return [_facts(task.archive, name, modified_s, task.timing) for name, _, modified_s in task.files]


def _facts(archive: Path, name: str, modified_s: float, timing: Timing) -> Json | None:
    path, age_s = archive / name, abs(time.time() - modified_s)
    is_new = age_s < timing.settle_s
    if age_s < timing.min_age_s:
        return None
    if (not_reports := why_not_a_report_table(path)) and (not_a_record := _why_not_a_record(path)):
        return _facts_of_skipped(
            path, [not_a_record, not_reports] if name.lower().endswith(TABLE_ENDINGS) else [not_a_record]
        )
    if is_new and path.suffix.lower() == ".dat":
        return None
    before: dict[Path, tuple[int, int, int]] = {}
    facts: Json
    try:
        before = {file: stamp_of(file) for file in record_files(path)}
        facts = {"hashes": hashes([*before, *_layout_tables(path.parent, name)], archive)}
        if not not_reports:
            reports, problems = read_reports(path)
            facts |= {"reports": reports, "bad_rows": [within(archive, problem) for problem in problems]}
        else:
            facts |= facts_of_headers(dated_headers(path))
            if is_new and not is_complete(path):
                return None
    except Exception as error:
        facts = facts_of_problem(archive, problem_of(error, path))
        time.sleep(max(0.0, _UNCHANGED_S - age_s) if is_new else 0.0)
    return facts if all(stamp_of(file) == stamp for file, stamp in before.items()) else None


def _facts_of_skipped(path: Path, reasons: list[str]) -> Json:
    """Return the facts of a file that is not used. One that is locked, or out of reach, is tried again by the next run."""
    try:
        if path.is_file():
            path.open("rb").close()
    except OSError as error:
        return {"skipped": f"it can't be opened ({error.strerror})", "may_pass": True}
    return {"skipped": ", and ".join(dict.fromkeys(reasons))}


def facts_of_headers(headers: Sequence[Header]) -> Json:
    return {"headers": [(h.station, h.device, h.origin, int(h.trigger_ns), float(h.rate_hz)) for h in headers]}


def facts_of_problem(archive: Path, problem: Problem) -> Json:
    """Return the facts of an unreadable file. The stored key `may_pass` marks a temporary problem."""
    return {"problem": within(archive, problem.reason), "may_pass": problem.is_temporary}


def dated_headers(path: Path) -> Sequence[Header]:
    """Read a file's headers. Raise an error unless it has records and each has a date."""
    if path.is_dir():
        raise InputError(f"{path}: the folder can't be listed; make it readable")
    if path.suffix.lower() == ".dat":
        raise InputError(f"{path}: no {path.stem}.cfg beside it; copy the record's configuration there")
    if not (headers := read_headers(path)):
        raise InputError(f"{path}: holds no record; move it out of the archive")
    if not all(header.start_ns for header in headers):
        raise InputError(
            f"{path}: has no date and time to find its event by; use `fltool convert --start`, or `fltool locate`"
        )
    return headers


def is_complete(path: Path) -> bool:
    """Return whether the file has all the samples that its headers state. A truncated record has a warning."""
    try:
        headers, records = read_headers(path), read_records(path)
    except (InputError, OSError):
        return False
    return not any(
        record.warnings and (not header.rate_hz or np.ptp(record.time_s) < header.duration_s - 0.5 / header.rate_hz)
        for header, record in zip(headers, records, strict=True)
    )

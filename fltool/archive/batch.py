"""Locate every event of an archive."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fltool.archive.grouping import Entry, group
from fltool.errors import InputError
from fltool.pipeline import locate
from fltool.records.read import RECORD_ENDINGS, read_record
from fltool.result import Result
from fltool.settings import Settings
from fltool.site import Site


def locate_archive(site: Site, archive: Path, method: str, settings: Settings) -> Iterator[Result]:
    """A result per event, and an `error` result per file that can't be used. Records are named from `archive`."""
    if not archive.is_dir():
        raise InputError(f"{archive}: no such folder; give the folder that holds the records")
    entries = []
    for path in sorted(path for path in archive.rglob("*") if path.suffix.lower() in RECORD_ENDINGS):
        try:
            record = read_record(path)
            entries.append(Entry(record.trigger_ns, path, site.recorder_of(record).name))
        except InputError as error:
            yield _failed((path.relative_to(archive).as_posix(),), error)
    for event in group(entries):
        names = tuple(entry.path.relative_to(archive).as_posix() for entry in event)
        try:
            yield replace(locate(site, [entry.path for entry in event], method, settings), records=names)
        except InputError as error:
            yield _failed(names, error)


def _failed(names: tuple[str, ...], error: InputError) -> Result:
    return Result(event=names[0], time=None, records=names, status="error", reason=str(error))

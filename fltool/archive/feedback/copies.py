"""Keep a copy of each confirmed fault's records, so that calibration can use them after the archive is pruned."""

import shutil
from pathlib import Path

from fltool.archive.feedback.storage import Entry, changing_feedback, read_feedback
from fltool.archive.rows import Json, first_shot
from fltool.archive.store.database import State
from fltool.archive.store.scanned import ScannedFiles
from fltool.files.fingerprints import hashes
from fltool.files.paths import cure_for


def copy_confirmed_records(state: State, out: Path, archive: Path) -> list[str]:
    """Make the copies that are missing or out of date. Return a message for each that failed.

    Every run does this, because the archive may have been out of reach when the fault was confirmed.
    """
    copied, problems = {}, []
    for entry in read_feedback(out).entries:
        if entry.confirmed and (number := state.answer_of(entry.joined or entry.event_id)) is not None:
            row, _, members = state.answer(number)
            try:
                if _copy(state, archive, records := first_shot(row, members), entry, out) and records != entry.records:
                    copied[entry.number] = records
            except OSError as error:
                problems.append(f"{error.filename or out}: {error.strerror}; {cure_for(error)}")
    if copied:
        with changing_feedback(out) as feedback:
            for entry in feedback.entries:
                entry.records = copied.get(entry.number, entry.records)
    return problems


def _copy(state: State, archive: Path, records: list[Json], entry: Entry, out: Path) -> bool:
    """Copy the records, if that is needed and the archive has them as they were located. Return whether it was done."""
    files, folder = (
        {name: value for each in records for name, value in each.get("hashes", {}).items()},
        entry.records_folder(out),
    )
    if not files or (records == entry.records and all((folder / name).is_file() for name in files)):
        return False
    if any(ScannedFiles(state).file_named(each["name"])[1].get("hashes") != each["hashes"] for each in records):
        return False
    if hashes((archive / name for name in files), archive) != files:
        return False
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(archive / name, folder / name)
    return True

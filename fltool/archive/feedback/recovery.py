"""Make sure that feedback.sqlite has every entry that the results show, before anything replaces those results."""

from collections.abc import Iterable
from pathlib import Path

from fltool.archive.feedback.storage import FILE_NAME, Entry, changing_feedback, read_feedback
from fltool.archive.rows import FEEDBACK_FIELDS, Json
from fltool.errors import InputError


def check_feedback(out: Path, published: int, rows: Iterable[Json]) -> list[str]:
    """Recover the entries of a lost or empty file, and return a warning if there were any. Refuse an old file.

    `published` is the number of changes that the results show. `rows` has at least the results that have a report.
    """
    feedback = read_feedback(out)
    if feedback.exists and feedback.changes < published:
        raise InputError(
            f"{out / FILE_NAME}: older than the results, as it lacks their last {published - feedback.changes} "
            f'change(s); restore a newer copy, or copy those changes back with `fltool confirm --recover --out "{out}"`'
        )
    known = {event_id for entry in feedback.entries for event_id in (entry.event_id, entry.joined)}
    missing = [row for row in rows if any(_reports(row).values()) and row["event_id"] not in known]
    if not missing and feedback.changes >= published:
        return []
    count = len(recover_feedback(out, published, missing))
    return [f"{out / FILE_NAME}: lacked {count} entry(s), which were recovered from the results"] if count else []


def recover_feedback(out: Path, published: int, rows: Iterable[Json]) -> list[Entry]:
    """Copy to the entries what the rows show and the file lacks. Return the entries that changed."""
    changed = []
    with changing_feedback(out) as feedback:
        is_older, feedback.changes = feedback.changes < published, max(feedback.changes, published)
        for row in rows:
            entry, reports = feedback.entry_of(row), _reports(row)
            if (is_older or entry is None) and _as_entered(reports) != _as_entered(entry.reports if entry else {}):
                changed.append(entry or feedback.add(row))
                vars(changed[-1]).update(reports)
    return changed


def _reports(row: Json) -> Json:
    return {name: row.get(name) for name in FEEDBACK_FIELDS}


def _as_entered(reports: Json) -> Json:
    """Return the parts of an event's reports that an edit of the model does not change."""
    kept = ("reported", "error_m", "cause", "note", "why")
    return {name: [report.get(key) for key in kept] for name, report in reports.items() if report}

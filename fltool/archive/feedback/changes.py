"""Make, correct and undo the reports on events: a confirmed place, a patrol that found nothing, or a dismissal."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fltool.archive.feedback.places import SAME_POINT_M, Place, point_of
from fltool.archive.feedback.scoring import answer_of, score
from fltool.archive.feedback.storage import Entry, changing_feedback
from fltool.archive.feedback.stored_places import point_in, stored_point, stored_report
from fltool.archive.rows import Json
from fltool.errors import InputError
from fltool.site import Site


@dataclass(frozen=True, eq=False)
class Confirmation:
    """A crew's report that the fault of the event in `row` was at a point on a line."""

    row: Json
    site: Site  # as it was switched for this event
    point: tuple[int, float]
    report: Json  # the place in the form in which it was given
    cause: str | None
    note: str | None
    earlier_answer: Json | None = None  # from an exported table, if the present answer came after the confirmation

    def apply(self, entry: Entry) -> None:
        earlier, site = entry.confirmed or {}, self.site
        entry.earlier_answer = entry.earlier_answer or self.earlier_answer or answer_of(self.row, site)
        point, report, scores = (
            stored_point(site, *self.point),
            self.report,
            score(site, entry.earlier_answer, *self.point),
        )
        # Repeating a place, as an import does, must not score it again on a later model.
        if earlier and self._repeats(earlier, point):
            scores = {name: earlier[name] for name in scores}
            if report["reported"].startswith("line ") and point_in(site, earlier):
                report = {name: earlier.get(name) for name in report}
        entry.confirmed = point | report | scores | {name: earlier.get(name) for name in ("cause", "note")}
        entry.dismissed = entry.not_found = None
        Remark(self.row, self.cause, self.note).apply(entry)

    def _repeats(self, earlier: Json, point: Json) -> bool:
        if (before := point_in(self.site, earlier)) is None:
            return all(earlier[name] == point[name] for name in ("line", "fraction"))
        return bool(self.site.topology.between_m(*before, *self.point) < SAME_POINT_M)


def confirmation(row: Json, site: Site, place: Place, cause: str | None, note: str | None) -> Confirmation:
    return Confirmation(row, site, point_of(site, place, row["fault_type"]), stored_report(site, place), cause, note)


@dataclass(frozen=True, eq=False)
class Remark:
    """A new cause or note for an event that a crew has reported on. None keeps the present text, and "" removes it."""

    row: Json
    cause: str | None
    note: str | None

    def apply(self, entry: Entry) -> None:
        if not (report := entry.confirmed or entry.not_found):
            raise InputError(f"event {entry.event} is not confirmed yet; give the place of the fault too")
        texts = {"cause": self.cause, "note": self.note}
        report |= {name: text.strip() or None for name, text in texts.items() if text is not None}


@dataclass(frozen=True, eq=False)
class NotFound:
    """A crew's report that it patrolled for the fault and found nothing."""

    row: Json
    cause: str | None
    note: str | None

    def apply(self, entry: Entry) -> None:
        _check_not_confirmed(entry, "marking it as not found")
        entry.not_found, entry.dismissed = entry.not_found or {"cause": None, "note": None}, None
        Remark(self.row, self.cause, self.note).apply(entry)


@dataclass(frozen=True, eq=False)
class Dismissal:
    row: Json
    why: str

    def apply(self, entry: Entry) -> None:
        _check_not_confirmed(entry, "dismissing it")
        entry.dismissed, entry.not_found = {"why": self.why.strip()}, None


def _check_not_confirmed(entry: Entry, action: str) -> None:
    if entry.confirmed:
        raise InputError(
            f"event {entry.event} is a confirmed fault, and {action} would lose the crew's report; "
            "if that report is wrong, run `fltool confirm --undo` first"
        )


@dataclass(frozen=True, eq=False)
class Undo:
    row: Json
    fields: tuple[str, ...]  # the kinds of report to withdraw. The first names them in a message.

    def apply(self, entry: Entry) -> None:
        if not any(entry.reports[name] for name in self.fields):
            raise InputError(
                f"event {entry.event} is not {self.fields[0]}, so there is nothing to undo; check the event"
            )
        vars(entry).update(dict.fromkeys(self.fields))


Change = Confirmation | Remark | NotFound | Dismissal | Undo


def store_changes(out: Path, changes: Sequence[Change], all_or_none: bool) -> list[Entry | InputError]:
    """Store the changes in one transaction. Return for each its entry, or the reason why it was refused.

    With `all_or_none`, a refusal is raised instead, and nothing is stored.
    """
    outcomes: list[Entry | InputError] = []
    with changing_feedback(out) as feedback:
        for change in changes:
            known = feedback.entry_of(change.row)
            entry = known or feedback.add(change.row)
            before = json.dumps(entry.reports)
            try:
                change.apply(entry)
                outcomes.append(entry)
                feedback.changes += json.dumps(entry.reports) != before
            except InputError as error:
                if all_or_none:
                    raise
                outcomes.append(error)
                if not known:
                    feedback.entries.pop()
    return outcomes

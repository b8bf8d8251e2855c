"""Put each entry on its event's row and page."""

from collections.abc import Iterator, Mapping
from functools import partial

from fltool.archive.feedback.storage import Entry, Feedback, changing_feedback
from fltool.archive.feedback.stored_places import POINT_FIELDS, point_in, stored_point
from fltool.archive.identifiers import identifiers_of
from fltool.archive.rows import FEEDBACK_FIELDS, PAGES, Json, with_new_fields
from fltool.archive.sites import Feed
from fltool.archive.store.database import State
from fltool.archive.store.identity import feeder_of, identify_new_answers, joined_event, remember_event
from fltool.errors import InputError
from fltool.files.fingerprints import digest
from fltool.files.paths import cure_for
from fltool.reports.pages.feedback import names_as_written, show_feedback
from fltool.site import Site
from fltool.site.switches import with_states


def attach_feedback(state: State, feedback: Feedback, feeds: Mapping[str, Feed], imperial: bool) -> list[str]:
    """Identify the events of new answers, and give them their entries. Return a message for each page that failed."""
    if state.note("attached") == _inputs(feedback, feeds, imperial):
        return []
    for known in feedback.entries:
        remember_event(state, known.event_id, known.feeder, known.identifiers)
    identify_new_answers(state, {entry.event_id for entry in feedback.entries if entry.dismissed})
    updates: dict[int, Json] = {
        entry.number: {"feeder": feeder_of(state, entry.event_id), "joined": None} for entry in feedback.entries
    }
    problems = []
    for number, entry in _shown_entries(state, feedback.entries):
        row, page, members = state.answer(number)
        row = with_new_fields(row)
        if entry and entry.event_id == row["event_id"]:
            updates[entry.number] |= {name: row[name] for name in ("event", "time", "switches")}
            updates[entry.number] |= {"names": row["records"], "identifiers": identifiers_of(row, members)}
        elif entry:
            updates[entry.number] |= {"joined": row["event_id"], "switches": row["switches"]}
        reports, names = entry.reports if entry else dict.fromkeys(FEEDBACK_FIELDS), None
        if (confirmed := reports["confirmed"]) and (feed := feeds.get(row["feeder"])):
            work = partial(_on_model, confirmed, row["switches"])
            point, names = feed.recall(f"place of {row['event_id']}", work, confirmed, row["switches"])
            reports["confirmed"] = confirmed | point
        elif confirmed and _without_point(confirmed) == _without_point(row["confirmed"] or {}):
            continue  # its model can't be read now, so the place stays as it was last found there
        state.set_row(number, row | reports)
        try:
            if page and (feedback.out / PAGES / page).is_file():
                show_feedback(feedback.out / PAGES / page, reports, names, imperial)
        except InputError as error:
            problems.append(str(error))
        except OSError as error:
            problems.append(f"{error.filename or feedback.out}: {error.strerror}; {cure_for(error)}")
    if updates:
        # The file is read again, since an entry may have been made meanwhile. That leaves the note out of date, as it should.
        with changing_feedback(feedback.out) as stored:
            for entry in (*stored.entries, *feedback.entries):
                vars(entry).update(updates.get(entry.number, {}))
    state.set_note("attached", "" if problems else _inputs(feedback, feeds, imperial))
    return problems


def _inputs(feedback: Feedback, feeds: Mapping[str, Feed], imperial: bool) -> str:
    """Return a hash of everything that attaching depends on, besides the answers."""
    models = {entry.feeder: feeds[entry.feeder].hashes for entry in feedback.entries if entry.feeder in feeds}
    return digest([vars(entry) | {"records": None} for entry in feedback.entries], models, imperial)


def _shown_entries(state: State, entries: list[Entry]) -> Iterator[tuple[int, Entry | None]]:
    """Yield the number of each answer that shows an entry, or did until now, with that entry.

    If several events have become one, a confirmation goes first, and otherwise the entry of the event that was kept.
    """
    shown: dict[str, list[Entry]] = {entry.joined: [] for entry in entries if entry.joined}
    for entry in entries:
        event_id: str | None = entry.event_id
        if state.answer_of(entry.event_id) is None and any(entry.reports.values()):
            event_id = joined_event(state, entry.event_id, as_first_shot=not entry.confirmed)
        if event_id:
            shown.setdefault(event_id, []).append(entry)
    for event_id, own in shown.items():
        if (number := state.answer_of(event_id)) is not None:
            ranks = [(not each.confirmed, not any(each.reports.values()), each.event_id != event_id) for each in own]
            yield number, own[ranks.index(min(ranks))] if own else None


def _on_model(confirmed: Json, switches: Mapping[str, str], site: Site) -> tuple[Json, Json]:
    """Return the fields that give a confirmed place in the present model, and its names as the model writes them."""
    found = point_in(with_states(site, switches), confirmed)
    point = (stored_point(site, *found) if found else {}) | {"in_model": found is not None}
    return point, names_as_written(site, confirmed | point)


def _without_point(confirmed: Json) -> Json:
    return {name: value for name, value in confirmed.items() if name not in (*POINT_FIELDS, "in_model")}

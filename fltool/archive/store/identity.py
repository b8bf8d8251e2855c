"""Give each event a lasting id. Confirmations, dismissals and notifications refer to an event by that id alone.

The database keeps the identifiers of every event that it has listed, also after the event's answer has gone. A new answer
takes the id of the event that it shares the most identifiers with.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from fltool.archive.identifiers import KINDS, Identifier, identifiers_of
from fltool.archive.rows import Json, first_event_id
from fltool.archive.store.database import State
from fltool.archive.store.schema import store_identifiers
from fltool.files.fingerprints import digest


@dataclass
class _Match:
    """The identifiers that one known event shares with an answer."""

    count: int = 0
    has_first_shot: bool = False  # one of them is of the first shot on both sides


def identify_new_answers(state: State, dismissed: Collection[str]) -> None:
    """Give an id to each answer that has none. Call this after the jobs, so that their order has no effect.

    If an event has split, its id goes to the part with its first shot. If two have joined, the earlier one's id is kept.
    """
    numbers, pairs = state.unidentified(), []
    for position, number in enumerate(numbers):
        row, _, members = state.answer(number)
        own = identifiers_of(row, members)
        for event_id, match in _matches(state, row["feeder"], own).items():
            # A dismissal must not hide an earlier fault that the dismissed event has joined.
            if state.answer_of(event_id) is None and (match.has_first_shot or event_id not in dismissed):
                share = match.count / (len(own) + len(_stored(state, event_id)))
                pairs.append((not match.has_first_shot, -share, position, event_id))
    inherited: dict[int, str] = {}
    taken = set()
    for *_, position, event_id in sorted(pairs):
        if position not in inherited and event_id not in taken:
            inherited[position] = event_id
            taken.add(event_id)
    for position, number in enumerate(numbers):
        row, _, members = state.answer(number)
        event_id = inherited.get(position) or _unused_id(state, row)
        state.set_event_id(number, row, event_id)
        store_identifiers(state.database, event_id, row["feeder"], identifiers_of(row, members))


def remember_event(state: State, event_id: str, feeder: str, identifiers: Iterable[Identifier]) -> None:
    """Add an event that is known from elsewhere, unless the database has it. It may have been lost with the database."""
    if not _stored(state, event_id):
        store_identifiers(state.database, event_id, feeder, identifiers)


def feeder_of(state: State, event_id: str) -> str:
    return str(state.run("SELECT feeder FROM identifiers WHERE event_id = ?", (event_id,)).fetchone()[0])


def joined_event(state: State, event_id: str, as_first_shot: bool) -> str | None:
    """Return the id of the listed event that now has the records of an event which is no longer listed."""
    feeder = feeder_of(state, event_id)
    unique = [each for each in _stored(state, event_id) if KINDS[each.kind].is_unique]
    found = [
        (match.count, other)
        for other, match in _matches(state, feeder, unique).items()
        if state.answer_of(other) is not None
        and feeder_of(state, other) == feeder
        and (match.has_first_shot or not as_first_shot)
    ]
    return max(found)[1] if found else None


def _stored(state: State, event_id: str) -> list[Identifier]:
    query = "SELECT kind, value, time_ns, is_of_first_shot FROM identifiers WHERE event_id = ?"
    return [Identifier(*each) for each in state.run(query, (event_id,))]


def _matches(state: State, feeder: str, identifiers: Iterable[Identifier]) -> dict[str, _Match]:
    query = """SELECT event_id, max(is_of_first_shot) FROM identifiers
        WHERE value = ? AND time_ns BETWEEN ? AND ? AND kind = ? AND (? OR feeder = ?) GROUP BY event_id"""
    matches: dict[str, _Match] = defaultdict(_Match)
    for each in identifiers:
        kind = KINDS[each.kind]
        times_ns = each.time_ns - kind.within_ns, each.time_ns + kind.within_ns
        for event_id, is_first in state.run(query, (each.value, *times_ns, each.kind, kind.crosses_feeders, feeder)):
            matches[event_id].count += 1
            matches[event_id].has_first_shot |= bool(is_first and each.is_of_first_shot)
    return matches


def _unused_id(state: State, row: Json) -> str:
    event_id = first_event_id(row["feeder"], row["event"], row["records"])
    while _stored(state, event_id):
        event_id = digest(event_id)[: len(event_id)]
    return event_id

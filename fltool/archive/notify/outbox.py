"""Track the delivered and pending notifications of each channel, in the `notifications` table of the database."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fltool.archive.notify.channels import Channel
from fltool.archive.rows import Json
from fltool.archive.store.database import State

_PHASE = "notices "  # followed by a channel's name, this names its note


class Pending(NamedTuple):
    event_id: str
    failures: int
    failed_s: float  # the time of the last failure


class Outbox:
    """The notification state of one channel. It is kept by the events' ids, so it outlasts their answers."""

    def __init__(self, state: State, channel: str) -> None:
        self._state, self._channel = state, channel

    @property
    def phase(self) -> str | None:
        """None before the channel is first used; then "first run" or "first use", and finally "in use"."""
        return self._state.note(_PHASE + self._channel)

    def set_phase(self, phase: str) -> None:
        if phase != self.phase:
            self._state.set_note(_PHASE + self._channel, phase)

    def commit(self) -> None:
        self._state.commit()

    def unreviewed(self) -> Iterator[tuple[str, Json, Json | None, bool]]:
        """Yield each answer that has not been reviewed for this channel.

        An item is the event's id, its row, the facts last reported for it, and whether a notification was already pending.
        """
        query = """SELECT id, answers.event_id, row, reported, is_pending FROM answers
            LEFT JOIN notifications ON notifications.event_id = answers.event_id AND channel = ?
            WHERE answers.event_id NOT NULL AND is_reviewed IS NOT 1 AND id > ?"""
        for _, event_id, row, reported, is_pending in self._state.in_batches(query, self._channel):
            yield event_id, json.loads(row), json.loads(reported or "null"), bool(is_pending)

    def mark_pending(self, event_id: str) -> None:
        self._state.run(
            """INSERT INTO notifications VALUES (?, ?, NULL, 1, 1, 0, 0)
            ON CONFLICT (event_id, channel) DO UPDATE SET is_pending = 1, is_reviewed = 1""",
            (event_id, self._channel),
        )

    def mark_failed(self, event_id: str, time_s: float) -> None:
        query = "UPDATE notifications SET failures = failures + 1, failed_s = ? WHERE event_id = ? AND channel = ?"
        self._state.run(query, (time_s, event_id, self._channel))

    def mark_done(self, event_id: str, reported: Json | None) -> None:
        """Record that no notification is pending. Later answers for the event are compared with `reported`."""
        values = event_id, self._channel, json.dumps(reported)
        self._state.run("REPLACE INTO notifications VALUES (?, ?, ?, 0, 1, 0, 0)", values)

    def pending(self) -> list[Pending]:
        """Return the pending notifications, oldest event first."""
        query = """SELECT event_id, failures, failed_s FROM notifications JOIN answers USING (event_id)
            WHERE channel = ? AND is_pending ORDER BY place"""
        return [Pending(*each) for each in self._state.run(query, (self._channel,))]

    def read(self, event_id: str) -> tuple[Json, str | None, Json | None]:
        """Return an event's row, its page, and the facts last reported for it."""
        query = """SELECT row, page, reported FROM answers JOIN notifications USING (event_id)
            WHERE event_id = ? AND channel = ?"""
        row, page, reported = self._state.run(query, (event_id, self._channel)).fetchone()
        return json.loads(row), page, json.loads(reported or "null")


def hand_over(state: State, channels: Sequence[Channel]) -> None:
    """Let a destination's new recipients carry on from one that it no longer has.

    A corrected address then receives what the wrong one missed. A recipient's channel is named "destination: recipient".
    """
    query = "SELECT substr(name, ?) FROM notes WHERE name LIKE ? ORDER BY name"
    stored = [name for (name,) in state.run(query, (len(_PHASE) + 1, f"{_PHASE}%"))]
    usable = [channel.name for channel in channels if channel.check() is None]
    for destination in {name.partition(":")[0] for name in usable}:
        gone = [name for name in stored if name.partition(":")[0] == destination and name not in usable]
        added = [name for name in usable if name.partition(":")[0] == destination and name not in stored]
        if gone:
            last = max(gone, key=lambda name: len(Outbox(state, name).pending()))
            for name in added:
                state.run(
                    """INSERT INTO notifications
                    SELECT event_id, ?, reported, is_pending, is_reviewed, 0, 0 FROM notifications WHERE channel = ?""",
                    (name, last),
                )
                Outbox(state, name).set_phase(str(Outbox(state, last).phase))
        for name in gone:
            state.run("DELETE FROM notifications WHERE channel = ?", (name,))
            state.run("DELETE FROM notes WHERE name = ?", (_PHASE + name,))

"""List a record's digital channels as the times at which they change."""

from collections import Counter
from typing import Any

import numpy as np

from fltool.files.terminal import printable
from fltool.phases.arrays import Array
from fltool.records.record import Record
from fltool.signals.digital_channels import Purpose, purpose_of

_FEWEST_CHANGES = 24  # each channel keeps this many, even if that exceeds the limit
# The rows follow a trip from its cause to its effect. Each kind has its place, and the number that are drawn at first.
_PLACES = {Purpose.ELEMENT: 0, Purpose.TELEPROTECTION: 0, Purpose.TRIP: 1, Purpose.BREAKER: 2, Purpose.OTHER: 3}
_MOST_SHOWN = {Purpose.ELEMENT: 10, Purpose.TELEPROTECTION: 2, Purpose.TRIP: 4, Purpose.BREAKER: 3, Purpose.OTHER: 0}
_FEWEST_SHOWN = 10  # if fewer are recognised, the first of the rest make up this number


def digital_channels(record: Record, most_changes: int) -> dict[str, Any]:
    """Return the channels that changed, and the names of those that stayed on or stayed off.

    The elements that picked up come first, then trips, breaker contacts and the rest. Each kind is in order of time.
    """
    if record.digital is None:
        return {"changed": [], "on": [], "off": []}
    names = [printable(" ".join(name.split())) for name in record.digital_names]
    ever, always = record.digital.any(axis=1), record.digital.all(axis=1)
    rows, changed = np.flatnonzero(ever & ~always), []
    for row in rows.tolist():
        states = record.digital[row]
        changes_s = record.time_s[1:][states[1:] != states[:-1]]
        kept_s = _without_shortest_gaps(changes_s, bool(states[0]), max(most_changes // len(rows), _FEWEST_CHANGES))
        purpose, first_s = purpose_of(names[row]), changes_s[0]
        if _PLACES[purpose] == 0 and states[0]:
            # An element that starts on picks up at its second change. If it only drops out, it explains no trip.
            purpose, first_s = (purpose, changes_s[1]) if len(changes_s) > 1 else (Purpose.OTHER, first_s)
        channel = {
            "name": names[row] or f"Digital channel {row + 1}",
            "purpose": None if purpose == Purpose.OTHER else purpose.name.lower(),
            "starts_on": bool(states[0]),
            "changes_s": kept_s.round(9).tolist(),
            "is_merged": len(kept_s) < len(changes_s),
        }
        changed.append(((_PLACES[purpose], first_s, row), purpose, channel))
    # SEL relays name their unused bits "*".
    on, off = ([names[row] for row in np.flatnonzero(steady) if names[row].strip("*")] for steady in (always, ~ever))
    changed.sort()
    shown = _shown_at_first([purpose for _, purpose, _ in changed])
    listed = [channel | {"is_shown": is_shown} for (*_, channel), is_shown in zip(changed, shown, strict=True)]
    return {"changed": listed, "on": on, "off": off}


def _shown_at_first(purposes: list[Purpose]) -> list[bool]:
    """Return which of the ordered channels are drawn when the page opens: the first few of each kind."""
    earlier: Counter[Purpose] = Counter()
    shown = []
    for purpose in purposes:
        shown.append(earlier[purpose] < _MOST_SHOWN[purpose])
        earlier[purpose] += 1
    hidden = [row for row, is_shown in enumerate(shown) if not is_shown]
    for row in hidden[: max(_FEWEST_SHOWN - sum(shown), 0)]:
        shown[row] = True
    return shown


def _without_shortest_gaps(changes_s: Array, starts_on: bool, most: int) -> Array:
    """Join the closest pulses of a chattering channel until at most `most` changes are left. No pulse disappears."""
    if len(changes_s) <= most:
        return changes_s
    falls = np.arange(0 if starts_on else 1, len(changes_s) - 1, 2)
    closed = falls[
        np.argsort(changes_s[falls + 1] - changes_s[falls], kind="stable")[: (len(changes_s) - most + 1) // 2]
    ]
    return np.delete(changes_s, [closed, closed + 1])

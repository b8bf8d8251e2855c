"""Which records belong to one event."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

# Wide enough for clocks that are set by hand or over a network, and short beside the time between separate faults.
WINDOW_S = 2.0


@dataclass(frozen=True, order=True)
class Entry:
    trigger_ns: int
    path: Path
    recorder: str


def group(entries: Iterable[Entry]) -> list[list[Entry]]:
    """Records that trigger within WINDOW_S of an event's first, one from each recorder, in order of time."""
    events: list[list[Entry]] = []
    for entry in sorted(entries):
        last = events[-1] if events else []
        if (
            last
            and entry.trigger_ns - last[0].trigger_ns <= WINDOW_S * 1e9
            and all(other.recorder != entry.recorder for other in last)
        ):
            last.append(entry)
        else:
            events.append([entry])
    return events

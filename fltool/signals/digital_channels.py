"""Find when the relay picked up and tripped, and when the breaker moved. Digital channels are recognised by their names."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from fltool.records.record import Record
from fltool.signals.timeline.model import Fault

_TRIP = re.compile(r"trip|(?<![a-z])trp(?![a-z])|command open|dispar|auslös|déclench|отключение|откл\. ?эмо|跳", re.I)
# Lamps, signals to and from the far end, breaker failure, reclosing and supervision all have "trip" in their names too.
_NOT_THIS_TRIP = re.compile(
    r"led\b|re-?trip|transfer|trf|[rt]x|fail|\b(?:bf|ar\b)|block|circuit|superv|alarm|enable|ready|reset|跳位", re.I
)
_CONTACT = re.compile(r"(?<![a-z\d])52(?!\d)|open|closed|рпо|[分合跳]位|开关位置", re.I)
_NOT_A_CONTACT = re.compile(r"command|cmd|reclos|trip|pole open|fail|block|coil|spring|alarm|ready|/", re.I)
# SEL's Relay Word bits are matched whole, because its supervising bits have similar names (50GF, 51GR, 59VP, 87LGE).
_SEL_BIT = re.compile(r"[A-Z\d]+")
_SEL_ELEMENT = re.compile(
    r"(?:50|67)(?:[PGNQABC]\d?|N?H|NL)[PT]?|50LT|51[PGNQABCS]?\d{0,2}[PT]?"  # overcurrent
    r"|[MZ]\d[PG]T?|Z\dT|[MX](?:AB|BC|CA|[ABC]G)\d|21[PGN]\d?|TD21[PG]"  # distance
    r"|87(?:L[ABCPGQ2]?|OP|[RU])|TW87|T[WD]32[FR]"  # differential, and time-domain directional
    r"|(?:27|59)(?:PP?|[NGQ])\d?T?|81D\dT?|SOTFT|PICKUP|PKP|START|ZONE\d"
)
_SEL_SCHEME = re.compile(r"KEY|PT|RXPRM|COMPRM|DTT|DTR|ECTT|87DTTRX")
_ELEMENT = re.compile(
    r"pick(?:ed)? ?up|pkp|(?<![a-z])(?:start|str|op|dist|oc\d?|z[1-5])(?![a-z\d])|zone ?\d|over.?current|fault detect|i[ne0]?\d?>"
    r"|(?<![a-z\d])(?:21|50|51|67|87)[a-z]{1,2}(?![a-z])|arranque|partida|anreg|пуск|(?<!\w)(?:по|ио) |启动",
    re.I,
)
_SCHEME = re.compile(r"p[ou]tt|(?<![a-z])(?:dcb|dtt|tdd|key|send)(?![a-z])|transfer.?trip|trf.?trip|carrier", re.I)
# Blocking, reclosing, breaker failure and the recorder itself also start and pick up.
_NOT_PROTECTION = re.compile(
    r"bl(?:oc)?k|blo?q|cpu|harm|restr|(?<![a-z])(?:ar|bf|led)(?![a-z])|reclos|fail|sync|osc|trig|record|alarm|enable|ready|reset|clear"
    r"|осцил|омп|уров|вч|бтнт|бл\b|мин\b|апв",
    re.I,
)
# Engineering judgement, not fitted.
_SLOWEST_BREAKER_S = 0.3  # a contact that changes later than this after the trip belongs to another operation
_INCEPTION_ERROR_S = 0.005  # inception is only known to about this, so a fast trip may seem to precede it
_SLOWEST_RESET_S = 0.05  # an element may still operate this long after the fault has ended


class Purpose(IntEnum):
    """What a digital channel reports, judged by its name. A plot with few rows keeps the channels that come first."""

    TRIP = 0
    BREAKER = 1
    ELEMENT = 2  # a protection element, such as an overcurrent level or a distance zone
    TELEPROTECTION = 3  # a signal to or from the line's other end
    OTHER = 4


@lru_cache(maxsize=4096)
def purpose_of(name: str) -> Purpose:
    if _TRIP.search(name) and not _NOT_THIS_TRIP.search(name):
        return Purpose.TRIP
    if _CONTACT.search(name) and not _NOT_A_CONTACT.search(name):
        return Purpose.BREAKER
    if _SEL_BIT.fullmatch(bit := name.strip()):
        is_scheme, is_element = _SEL_SCHEME.fullmatch(bit), _SEL_ELEMENT.fullmatch(bit)
    elif _NOT_PROTECTION.search(name):
        return Purpose.OTHER
    else:
        is_scheme, is_element = _SCHEME.search(name), _ELEMENT.search(name)
    return Purpose.TELEPROTECTION if is_scheme else Purpose.ELEMENT if is_element else Purpose.OTHER


@dataclass(frozen=True)
class Edge:
    """A change of state in one digital channel."""

    channel: str
    time_s: float  # on the record's own axis


@dataclass(frozen=True)
class BreakerTimes:
    """The trip, and the first change of an auxiliary contact after it. Either may be missing, but not both."""

    trip: Edge | None
    contact: Edge | None


@dataclass(frozen=True)
class RelayTimes:
    """How a relay answered one fault. Times are on the record's own axis."""

    inception_s: float
    pickups: tuple[Edge, ...]  # each protection element's first pickup, in order
    trip: Edge | None
    clearing_s: float | None  # None if the fault outlasts the record

    def steps(self) -> list[tuple[str, Edge]]:
        """Return the first pickup, the trip and the end of the fault, each with its label. The end has no channel."""
        steps = [("pickup", edge) for edge in self.pickups[:1] if not self.trip or edge.time_s <= self.trip.time_s]
        if self.trip:
            steps.append(("trip", self.trip))
        if self.clearing_s is not None:
            # A fault that ended before any trip was cleared by something else, or cleared itself.
            is_interrupted = self.trip is not None and self.trip.time_s <= self.clearing_s
            steps.append(("interruption" if is_interrupted else "end of the fault", Edge("", self.clearing_s)))
        return sorted(steps, key=lambda step: step[1].time_s)


def breaker_times(record: Record, inception_s: float) -> BreakerTimes | None:
    """Return the first breaker operation after inception, or None if no digital channel shows one."""
    trip = next(iter(_first_edges(record, Purpose.TRIP, inception_s - _INCEPTION_ERROR_S)), None)
    contact = next(iter(_first_edges(record, Purpose.BREAKER, trip.time_s if trip else inception_s)), None)
    if trip and contact and contact.time_s - trip.time_s > _SLOWEST_BREAKER_S:
        contact = None
    return BreakerTimes(trip, contact) if trip or contact else None


def relay_times(record: Record, fault: Fault | None) -> RelayTimes | None:
    """Return the pickups and the trip that belong to a fault, or None if the digital channels show neither.

    A record that starts within the fault has no inception from which to count, and gives None too.
    """
    if fault is None or record.digital is None or fault.inception_s <= record.time_s[0]:
        return None
    # A later pickup or trip answers another fault, such as the one that a reclose finds.
    first_s, last_s = fault.inception_s - _INCEPTION_ERROR_S, fault.clearing_s + _SLOWEST_RESET_S
    pickups = tuple(edge for edge in _first_edges(record, Purpose.ELEMENT, first_s) if edge.time_s <= last_s)
    trip = next((edge for edge in _first_edges(record, Purpose.TRIP, first_s) if edge.time_s <= last_s), None)
    if not (pickups or trip):
        return None
    return RelayTimes(fault.inception_s, pickups, trip, fault.clearing_s if fault.cleared else None)


def _first_edges(record: Record, purpose: Purpose, after_s: float) -> list[Edge]:
    """Return the first edge after `after_s` of each channel with this purpose, in order of time.

    A contact may move either way, since it can be a 52a or a 52b. Any other channel must turn on.
    """
    if record.digital is None:
        return []
    start = int(np.searchsorted(record.time_s, after_s))
    later = record.digital[:, start:]
    changing = np.flatnonzero(later.any(axis=1) & ~later.all(axis=1)).tolist()
    edges = []
    for row in (row for row in changing if purpose_of(record.digital_names[row]) == purpose):
        states = later[row]
        changes = states[1:] != states[:-1] if purpose == Purpose.BREAKER else states[1:] > states[:-1]
        if changes.any():
            name = " ".join(record.digital_names[row].split())
            edges.append(Edge(name, float(record.time_s[start + 1 + changes.argmax()])))
    return sorted(edges, key=lambda edge: edge.time_s)

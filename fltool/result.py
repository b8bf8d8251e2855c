"""The answer for one event, as `locate --format json` prints it and `batch` stores it."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

SCHEMA = 1
Status = Literal["located", "no_fault", "outside", "undetermined", "error"]
# "device" means that load was interrupted by a device on the feeder which the model does not list.
Ending = Literal["self_cleared", "fuse", "recloser", "breaker", "device", "not_cleared"]
ExplanationKind = Literal[
    "primary",
    "behind_transformer",
    "other_feeder",
    "two_faults",
    "open_conductor",
    "load_switching",
    "outside",
    "no_fault",
]
# A note may change the answer, or it is only a fact about the records.
Rank = Literal["may_change_answer", "fact"]


@dataclass(frozen=True)
class Candidate:
    """A place where the fault may be. `fraction` runs from `bus1`, and distances from the first recorder."""

    rank: int
    line: str
    bus1: str
    bus2: str
    fraction: float
    distance_m: float
    interval_m: tuple[float, float] | None = None
    probability: float | None = None
    resistance_ohm: float | None = None
    arc_v: float | None = None


@dataclass(frozen=True)
class Span:
    """A part of one line, in fractions from its `bus1`."""

    line: str
    start: float
    end: float


@dataclass(frozen=True)
class Residual:
    """One measurement beside what the first candidate predicts. `sigmas` is their difference over its expected size."""

    recorder: str
    signal: str
    unit: str
    measured: float
    fitted: float
    sigmas: float


@dataclass(frozen=True)
class ClearedBy:
    """The device that probably cleared the fault, named with its class: 'fuse.f12'."""

    device: str
    line: str
    probability: float


@dataclass(frozen=True)
class Evidence:
    """What one source besides the waveforms says. `support` is the factor by which it moves the first candidate's odds."""

    source: str
    says: str
    support: float


@dataclass(frozen=True)
class RelayLocation:
    """A relay's own answer, as its record's header gives it. With no `unit`, it is that of the relay's line length."""

    recorder: str
    location: float | None
    unit: str | None
    event: str | None


@dataclass(frozen=True)
class LineUsed:
    """The line as a relay's settings give it, in primary ohms for its whole length."""

    recorder: str
    length_m: float
    z1_ohm: float
    z1_deg: float
    z0_ohm: float
    z0_deg: float
    ct_ratio: float | None
    vt_ratio: float | None


@dataclass(frozen=True)
class FromEnd:
    """The first candidate's distance from one end of a transmission line."""

    bus: str
    distance_m: float


@dataclass(frozen=True)
class TimelineInterval:
    """A part of the reference record in which the circuit's condition does not change. Times count from its start."""

    state: str
    label: str
    start_s: float
    end_s: float
    fault_type: str | None
    phases: str  # those that are open, or whose voltage signal is lost
    current_a: float | None
    used: bool  # whether the locator's samples come from it


@dataclass(frozen=True)
class OneOfTwoFaults:
    """Where one of two faults probably is. `start_s` is on the timeline, and is null if the two can't be timed apart."""

    start_s: float | None
    fault_type: str | None
    line: str
    fraction: float
    distance_m: float
    search_zone: tuple[Span, ...]


@dataclass(frozen=True)
class Explanation:
    """One of the things that may have happened, with its probability."""

    kind: ExplanationKind
    probability: float
    says: str
    transformers: tuple[str, ...] = ()  # the likeliest first
    faults: tuple[OneOfTwoFaults, ...] = ()  # in order of time


@dataclass(frozen=True)
class ResultNote:
    """One of a result's warnings, with a code that stays the same when its text is reworded."""

    code: str
    rank: Rank
    recorder: str | None
    text: str


@dataclass(frozen=True)
class Result:
    event: str
    time: str | None
    records: tuple[str, ...]
    status: Status
    reason: str | None = None
    method: str | None = None
    method_reason: str | None = None
    fault_type: str | None = None
    candidates: tuple[Candidate, ...] = ()
    search_zone: tuple[Span, ...] = ()
    search_zone_m: float | None = None
    distance_from: str | None = None  # the bus at which `distance_m` is 0
    residuals: tuple[Residual, ...] = ()
    warnings: tuple[str, ...] = ()
    fault_current_a: float | None = None  # RMS, at the reference recorder, in the phase that carried most
    duration_s: float | None = None
    ending: Ending | None = None
    cleared_by: ClearedBy | None = None
    evidence: tuple[Evidence, ...] = ()
    relay_locations: tuple[RelayLocation, ...] = ()
    timeline: tuple[TimelineInterval, ...] = ()
    explanations: tuple[Explanation, ...] = ()  # the likeliest first
    open_phase: str | None = None  # the phase of an open conductor, which may be on the ground
    notes: tuple[ResultNote, ...] = ()  # one for each of `warnings`, in the same order
    reason_code: str | None = None
    ground_fault_strikes: int | None = None  # of a ground fault that displaced the neutral, in the reference record
    from_ends: tuple[FromEnd, ...] = ()  # of a line with two or three ends
    line_used: LineUsed | None = None  # if the line was taken from a relay's settings
    symmetrical_current_a: float | None = None  # the power-frequency part of `fault_current_a`, as a relay reports it

    def with_notes(self, notes: Iterable[ResultNote]) -> "Result":
        """Return the result with these notes, and with their texts as its warnings."""
        notes = tuple(notes)
        return replace(self, notes=notes, warnings=tuple(note.text for note in notes))

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **_plain(self)}

    def to_json(self) -> str:
        return json.dumps({"schema": SCHEMA, **vars(self)}, allow_nan=False, default=vars)


def _plain(value: Any) -> Any:
    """Do what `dataclasses.asdict` does, without its slow copy of every number and string."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    is_dataclass = hasattr(value, "__dataclass_fields__")
    return {name: _plain(each) for name, each in vars(value).items()} if is_dataclass else value

"""Read a relay's own fault location from a record's header, and undo the scaling of SEL's event reports."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from fltool.records.record import Record

SQRT2 = 2**0.5
SEL_COMPRESSED_FORMAT, SEL_TEXT_FORMAT = "SEL compressed event report", "SEL plain-text event report"

_MOST_CHARACTERS = 500_000
_MOST_LINE_CHARACTERS = 300
# 'Key: value', 'KEY = value' or 'Key,"value"'. Several can share a line, parted by wide spaces.
_FIELD = re.compile(r'(?:^|(?<=  )|(?<=[\t;|]))[ "]?([^\W\d][^:=,"\t;|]{0,50}?)["\t ]*(?::=|[:=,\uff1a])[\t "]*')
_XML_FIELDS = (
    re.compile(r"<name>([^<]{1,80})</name>\s{0,80}<value>([^<]{0,80})", re.I),
    re.compile(r'name="([^"]{1,80})"\s{1,80}value="([^"]{0,80})', re.I),
)
# Keys are compared in lower case, without spaces or underscores. A key that matches the first pattern is the relay's final
# answer, and is preferred to the next two.
_FAULT_PLACE = re.compile(
    r"(?:fault|flt)(?:location|locator|loc|distance|dist)|locator|(?:faultloc)?distance(?:tofault)?"
    r"|(?:故障)?测距(?:结果)?|故障距离|омп|расстояние.*"
)
_WAVE_PLACE = re.compile(r"(?:[sd]e)?(?:tw|travell?ingwave)(?:fault)?location1?")
_IMPEDANCE_PLACE = re.compile(r"(?:[sdm]e)?(?:z|impedance)(?:based)?(?:fault)?location")
_KIND = re.compile(r"event(?:type)?|(?:faultloc)?faulttype|故障相别|故障类型|故障选相")
_UNIT = r"km|км|miles?|mi|m|ft|%"
# An SEL-411L follows an impedance's location with its method: single-ended or multi-ended.
_DISTANCE = re.compile(rf"([-+]?\d{{1,9}}(?:[.,]\d+)?) ?(?:[(\[]? ?({_UNIT}) ?[)\]]?|\([SM]E\))?(?: \(.*\))?", re.I)
_NONE = ("", "-1")  # -1 is how some relays say that they have no answer


@dataclass(frozen=True)
class RelayReport:
    """The fault location and event type that a relay reported."""

    location: float | None
    unit: str | None  # None where the relay uses whatever unit its line's length was set in
    line_length: float | None
    event: str | None


@dataclass(frozen=True)
class _Field:
    """One key and value from a record's header text."""

    key: str
    unit: str  # in brackets after the key
    value: str
    line: int


def _field(key: str, value: str, line: int) -> _Field:
    name, _, unit = key.replace("[", "(").partition("(")
    return _Field(re.sub(r"[\s_.-]", "", name.lower()), unit.strip(")] "), value.strip(), line)


def _line_fields(line: str, number: int) -> Iterator[_Field]:
    if line.lower().startswith("event:"):
        # A summary that went through a web page or a mail has lost its wide spaces.
        line = re.sub(r" ((?:(?:Fault|TW) )?Location|Shot|Freq\w*|Targets|Group):", r"  \1:", line, flags=re.I)
    at = 0
    while found := _FIELD.search(line, at):
        value = re.split(r'"|  |[\t;|]', line[found.end() :], maxsplit=1)[0]
        is_next_key = re.match(r"[^\W\d][\w ]*:", value) is not None
        yield _field(found[1].rpartition("  ")[2], "" if is_next_key else value, number)
        at = found.end() + (0 if is_next_key else len(value))


@lru_cache(maxsize=8)
def _fields(text: str) -> list[_Field]:
    text = text[:_MOST_CHARACTERS]
    fields = [_field(key, value, -9) for pattern in _XML_FIELDS for key, value in pattern.findall(text)]
    for number, line in enumerate(text.splitlines()):
        fields += _line_fields(line.strip()[:_MOST_LINE_CHARACTERS], number)
    return fields


def relay_report(record: Record) -> RelayReport | None:
    """Return the relay's report, or None if the header gives neither a location nor an event type."""
    return _report(record.header_text)


@lru_cache(maxsize=8)
def _report(text: str) -> RelayReport | None:
    fields = _fields(text)
    event = next((field for field in fields if _KIND.fullmatch(field.key) and field.value not in _NONE), None)
    kind = event.value if event else None
    for field in _places(fields, event):
        if field.value not in _NONE and (found := _DISTANCE.fullmatch(field.value)):
            length, length_unit = _line_length(fields, field)
            unit = next(
                (unit for unit in (found[2], field.unit, length_unit) if re.fullmatch(_UNIT, unit or "", re.I)), None
            )
            return RelayReport(_number(found[1]), unit, length, kind)
    return RelayReport(None, None, None, kind) if kind else None


def _line_length(fields: list[_Field], place: _Field) -> tuple[float | None, str]:
    """Return the length of line on which a location was measured, and its unit or "".

    An SEL-411L has a length for each locator. LLUNIT is the unit of TWLL. LLR is often 100, to give a location in per cent.
    """
    written, unit = (
        _only_value(fields, "ll") or _only_value(fields, "linelength"),
        _only_value(fields, "llunit").lower(),
    )
    by_wave, by_impedance = _only_value(fields, "twll"), _only_value(fields, "llr")
    if by_wave and _WAVE_PLACE.fullmatch(place.key):
        written = by_wave
    elif by_impedance and _IMPEDANCE_PLACE.fullmatch(place.key):
        written, unit = by_impedance, unit if by_impedance == by_wave else ""
    length = _DISTANCE.fullmatch(written)
    return _number(length[1]) if length else None, unit


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _only_value(fields: list[_Field], key: str) -> str:
    """Return a setting's value, or "" if it differs between settings groups.

    The header may not say which group was active.
    """
    values = {field.value for field in fields if field.key == key}
    return values.pop() if len(values) == 1 else ""


def _places(fields: list[_Field], event: _Field | None) -> list[_Field]:
    """Return the fields that may hold the fault's location, with the relay's preferred one first."""
    plain, by_wave, by_impedance = (
        [field for field in fields if pattern.fullmatch(field.key)]
        for pattern in (_FAULT_PLACE, _WAVE_PLACE, _IMPEDANCE_PLACE)
    )
    prefers_wave = _only_value(fields, "flm").upper() in ("", "TW")
    by_method = by_wave + by_impedance if prefers_wave else by_impedance + by_wave
    # A bare 'Location' can be the recorder's own. It is taken as the fault's if it follows the event type, or has decimals
    # or a unit.
    bare = [field for field in fields if field.key == "location"]
    beside_event = [field for field in bare if event and 0 <= field.line - event.line <= 1]
    measured = [field for field in bare if field.unit or not field.value.isdecimal()]
    return plain + beside_event + by_method or measured


def is_sel(record: Record) -> bool:
    return bool(re.search(r"\bSEL-\d", f"{record.station} {record.device} {record.header_text[:2000]}"))


def is_event_report(record: Record) -> bool:
    """Return whether a record was read from one of SEL's own reports. Their scale is corrected as they are read."""
    return record.file_format.startswith((SEL_COMPRESSED_FORMAT, SEL_TEXT_FORMAT))


def stated_current_a(record: Record) -> float | None:
    """Return the largest RMS phase current in an SEL relay's summary, whether that is fields, a table or a list."""
    text = record.header_text[:20_000]
    values = [field.value for field in _fields(record.header_text) if field.key in ("ia", "ib", "ic")]
    row = r"[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)"
    for pattern in (
        rf"^ *Fault:?[^\n]{{0,200}}\s{{1,9}}MAG ?\(A[^)]{{0,9}}\){row}",
        rf"Currents \(A Pri\), ABC\w*:{row}",
    ):
        if found := re.search(pattern, text, re.I | re.M):
            values += found.groups()
    return max((float(value) for value in values if re.fullmatch(r"\d{1,9}\.?\d*", value)), default=None)


def times_sqrt2(record: Record) -> Record:
    """Undo the scaling of an SEL event report, whose waveforms peak at their RMS values."""
    channels = tuple(
        replace(channel, gain=channel.gain * SQRT2, offset=channel.offset * SQRT2)
        if channel.unit in ("V", "A") and not re.search("DC|RMS|MAG", channel.name, re.I)
        else channel
        for channel in record.channels
    )
    return replace(record, channels=channels)

"""What a relay says about the event in its HDR file, and the scaling of some SEL exports."""

import re
from dataclasses import dataclass, replace

from fltool.records.record import Record

SQRT2 = 2**0.5
_PLACE = (
    r"(?:fault[ _]?)?(?:location|locator|distance)|(?:FaultLoc)?Distance ?To ?Fault"
    r"|(?:故障)?测距(?:结果)?|故障距离|ОМП|расстояние[^=:\n]*"
)
_KIND = r"event|(?:FaultLoc)?fault[ _]?type|故障相别|故障类型|故障选相"
_NUMBER = re.compile(r"([-+]?\d+(?:[.,]\d+)?)\s*(km|км|miles?|mi|m|ft|%)?\s*$", re.I)


@dataclass(frozen=True)
class RelayReport:
    location: float | None
    unit: str | None  # None where the relay uses whatever unit its line's length was set in
    line_length: float | None
    event: str | None


def _values(text: str, name: str) -> list[str]:
    """From 'NAME = value', <name>NAME</name><value>value</value>, and name="NAME" value="value"."""
    patterns = (
        rf'^[ \t"]*(?:{name})[ \t"]*[=:,][ \t"]*([^\r\n"]*)',
        rf"<name>\s*(?:{name})\s*</name>\s*<value>([^<]*)",
        rf'name="(?:{name})"\s+value="([^"]*)',
    )
    return [value.strip() for pattern in patterns for value in re.findall(pattern, text, re.I | re.M)]


def relay_report(record: Record) -> RelayReport | None:
    """None where the header gives neither a place nor a type. -1 is how some relays say that they have none."""
    text = record.header_text[:500_000]
    places = [found for value in _values(text, _PLACE) if value != "-1" and (found := _NUMBER.match(value))]
    event = next((value for value in _values(text, _KIND) if value not in ("", "-1")), None)
    if not places:
        return RelayReport(None, None, None, event) if event else None
    length = re.search(r"\bLL *:?= *(\d+(?:\.\d+)?)", text)
    return RelayReport(float(places[0][1].replace(",", ".")), places[0][2], float(length[1]) if length else None, event)


def is_sel(record: Record) -> bool:
    return bool(re.search(r"\bSEL-\d", f"{record.station} {record.device} {record.header_text[:2000]}"))


def stated_current_a(record: Record) -> float | None:
    """The largest RMS phase current in an SEL relay's summary."""
    found = [
        float(value) for value in _values(record.header_text[:20_000], "I[ABC]") if re.fullmatch(r"\d+\.?\d*", value)
    ]
    return max(found, default=None)


def times_sqrt2(record: Record) -> Record:
    """Undo the scaling of an SEL filtered event report, whose waveforms peak at their RMS values."""
    channels = tuple(
        replace(channel, gain=channel.gain * SQRT2, offset=channel.offset * SQRT2)
        if channel.unit in ("V", "A") and not re.search("DC|RMS|MAG", channel.name, re.I)
        else channel
        for channel in record.channels
    )
    return replace(record, channels=channels)

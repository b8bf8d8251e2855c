"""The configuration of a COMTRADE record (IEEE C37.111), read as vendors write it."""

import math
import re
from dataclasses import dataclass

from fltool.errors import InputError
from fltool.files.dates import utc_offset_s
from fltool.files.decoding import decode, encoding_doubt
from fltool.files.limits import MOST_RATES, check_limit, check_size
from fltool.records.comtrade.dates import has_nanoseconds, start_and_trigger_ns
from fltool.records.record import Channel
from fltool.records.units import is_secondary, si_unit

BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_FORMATS = {"ASCII": "ASCII", "BINARY16": "BINARY", "FLOAT": "FLOAT32"} | {name: name for name in BINARY_TYPES}
_LARGEST_FACTOR = 1e38
# Revision 2013 requires a clock quality code, but has none for "unknown". This code is unassigned, so it claims nothing.
UNSTATED_CLOCK = "E"
# A date or a time of day. Some relays write only the fraction of a second.
_DATE_LINE = re.compile(r"[/:]|\d[.-]\d+[.-]\d|^[\s,]*0*\.\d+\s*$")


@dataclass(frozen=True)
class Config:
    """The contents of a .cfg file."""

    station: str
    device: str
    revision: str
    encoding: str
    channels: tuple[Channel, ...]
    ranges: tuple[tuple[float, float], ...]  # the least and greatest stored value that each channel declares
    digital_names: tuple[str, ...]
    digital_details: tuple[tuple[str, str, bool], ...]
    frequency_hz: float
    rates: tuple[tuple[float, int], ...]  # samples per second (0: timestamps alone), and the last sample at that rate
    start_ns: int
    trigger_ns: int
    data_format: str
    stamp_s: float  # what one count of a timestamp stands for
    utc_offset_s: int | None
    local_offset_s: int | None
    time_quality: str
    states_sides: bool  # whether it says that its values are primary or secondary, which revision 1991 can't
    warnings: tuple[str, ...]

    @property
    def count(self) -> int:
        return max(last for _, last in self.rates)


class _Line:
    """One line of a .cfg file, split into fields."""

    def __init__(self, where: str, text: str) -> None:
        self.where, self.text = where, text
        self.fields = [field.strip().strip('"').strip() for field in text.split(",")]

    def field(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def error(self, problem: str) -> InputError:
        return InputError(
            f"{self.where}: {problem}, in '{self.text[:60]}'; correct the line, or export the record again"
        )

    def number(self, index: int, what: str, default: float | None = None) -> float:
        value = _number(self.field(index)) if self.field(index) else default
        if value is None or abs(value) > _LARGEST_FACTOR:
            raise self.error(f"{what} is not a usable number")
        return value


def _number(text: str) -> float | None:
    try:
        value = float(text.replace("D", "E"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_config(data: bytes, name: str) -> Config:
    """Parse a .cfg file. `name` identifies it in messages."""
    text, encoding = decode(data)
    lines = _lines(text, name)
    if (counts := _counts(lines[1])) is None:
        raise lines[1].error("not COMTRADE: the channel counts should be on this line, as in 10,6A,4D")
    analog, digital = counts
    check_size(name, analog, digital)
    lines[2:] = [line for line in lines[2:] if any(line.fields)]
    first, last = 2 + analog, 2 + analog + digital
    if len(lines) <= last:
        raise lines[-1].error(
            f"the file ends before all its {analog + digital} channels and their sample rates are listed"
        )
    channels = [_channel(line) for line in lines[2:first]]
    details = [_digital(line) for line in lines[first:last]]
    # Lines for the frequency, rates and dates may be blank or missing, so they are counted back from the format's.
    at = next((k for k in range(last, len(lines)) if _format(lines[k])), None)
    if at is None:
        raise lines[-1].error("no line gives the data's format (ASCII, BINARY, BINARY32 or FLOAT32)")
    dated = [line for line in lines[max(last, at - 2) : at] if _DATE_LINE.search(line.text)]
    dates = [line.text for line in dated] or [""]
    frequency_hz, rates = _sampling(_with_points(lines[last : at - len(dated)]), lines[at])
    station, device, revision = _identity(lines[0].fields, has_ratios=analog > 0 and bool(lines[2].field(12)))
    start_ns, trigger_ns, warnings = start_and_trigger_ns((dates[0], dates[-1]), month_first=revision == "1991")
    multiplier, zone, quality = (*lines[at + 1 :], *[_Line(name, "")] * 3)[:3]
    factor = _number(".".join(filter(None, multiplier.fields[:2]))) or _number(multiplier.field(0)) or 1.0
    offset_s = utc_offset_s(zone.field(0)) if len(zone.fields) > 1 else None
    states_quality = len(quality.fields) > 1 and quality.field(0) not in ("", UNSTATED_CLOCK)
    if doubt := encoding_doubt(data, encoding):
        warnings.append(doubt)
    if quality.field(0).upper() == "F":
        warnings.append("its recorder reports that its clock had failed")
    config = Config(
        station,
        device,
        revision,
        encoding,
        tuple(channel for channel, _ in channels),
        tuple(limits for _, limits in channels),
        tuple(name for name, _ in details),
        tuple(detail for _, detail in details),
        frequency_hz,
        rates,
        start_ns - (offset_s or 0) * 10**9,
        trigger_ns - (offset_s or 0) * 10**9,
        _format(lines[at]),
        (factor if 1e-12 < factor < 1e12 else 1.0) * (1e-9 if has_nanoseconds(dates[0]) else 1e-6),
        offset_s,
        utc_offset_s(zone.field(1)),
        ",".join(quality.fields[:2]) if states_quality else "",
        any(field.upper().startswith(("P", "S")) for line in lines[2:first] for field in line.fields[12:]),
        tuple(warnings),
    )
    check_size(name, analog, digital, config.count, 2 if config.data_format == "BINARY" else 4)
    return config


def _lines(text: str, name: str) -> list[_Line]:
    """Return the lines from the station's line onward. Blank lines are dropped, except a blank station line."""
    # In a locale with decimal commas, a spreadsheet saves the file with semicolons.
    if re.search(r"^\d+ ?; ?\d+ ?A ?; ?\d+ ?D", text[:10_000], re.I | re.M):
        text = text.translate(str.maketrans(",;", ".,"))
    numbered = enumerate(re.split(r"\r{0,2}\n|\r", re.sub("[\x00\x1a]", "", text)), 1)
    lines = [_Line(f"{name}, line {number}", line.strip()) for number, line in numbered if line.strip()]
    while len(lines) > 2 and lines[0].text.startswith(("#", ";")) and not _counts(lines[1]):
        del lines[0]
    if lines and not lines[0].where.endswith(" 1") and _counts(lines[0]):
        lines.insert(0, _Line(name, ""))
    if len(lines) < 2:
        raise InputError(f"{name}: empty, or not a COMTRADE configuration; copy it from the recorder again")
    return lines


def _format(line: _Line) -> str:
    return _FORMATS.get(line.field(0).upper().replace(" ", ""), "")


def _counts(line: _Line) -> tuple[int, int] | None:
    found = {kind.upper(): int(count) for count, kind in re.findall(r",\s*(\d{1,12})\s*([AD])\b", line.text, re.I)}
    return (found.get("A", 0), found.get("D", 0)) if found and line.field(0).isdecimal() else None


def _identity(fields: list[str], has_ratios: bool) -> tuple[str, str, str]:
    """Return the station, the device and the revision year. Any year is accepted, even if no such revision exists."""
    while len(fields) > 2 and not fields[-1]:
        fields = fields[:-1]
    if len(fields) > 2 and re.fullmatch(r"(19|20)\d\d", fields[-1]):
        return ",".join(fields[:-2]), fields[-2], fields[-1]
    # A device can be numbered like a year, but 1991 has no ratios in its channels' lines.
    if has_ratios and len(fields) == 2 and fields[1] in ("1999", "2001", "2013"):
        return fields[0], "", fields[1]
    return fields[0], ",".join(fields[1:]), "1991"


def _channel(line: _Line) -> tuple[Channel, tuple[float, float]]:
    """Parse an analog channel's line. Return the channel and its declared range."""
    fields = line.fields
    if len(fields) < 7:
        raise line.error("an analog channel should be on this line (are the counts on line 2 right?)")
    # A comma in the name moves every later field, so look for the unit: the text that numbers follow.
    unit_at = next(
        (k for k in range(4, len(fields) - 2) if _number(fields[k]) is None and _number(fields[k + 1]) is not None), 4
    )
    if not fields[5] or _number(fields[5]) is not None or not fields[unit_at]:
        unit_at = 4
    if any(_number(field) is not None for field in fields[unit_at + 8 :]):
        raise line.error("an analog channel has too many fields, perhaps because its numbers have decimal commas")
    unit, scale = si_unit(fields[unit_at])
    gain = line.number(unit_at + 1, "the multiplier", 1.0)
    offset, skew_us = line.number(unit_at + 2, "the offset", 0.0), line.number(unit_at + 3, "the skew", 0.0)
    least, most, primary, secondary = (_number(line.field(unit_at + k)) or 0.0 for k in (4, 5, 6, 7))
    if not (1e-12 < primary < 1e12 and 1e-12 < secondary < 1e12):
        primary = secondary = 1.0
    is_flagged = line.field(unit_at + 8).upper().startswith("S")
    # No instrument transformer gives kilovolts or kiloamps, so values in those are primary whatever the flag says.
    lacks_ratio = primary == secondary if is_flagged else is_secondary(fields[unit_at])
    lacks_ratio = lacks_ratio and unit in ("V", "A") and scale <= 1
    if is_flagged:
        scale *= primary / secondary
    name, (phase, circuit) = ",".join(fields[1 : unit_at - 2]), fields[unit_at - 2 : unit_at]
    scaling = gain * scale, offset * scale, skew_us / 1e6, primary, secondary
    return Channel(name, phase, circuit, unit, *scaling, lacks_ratio=lacks_ratio), (least, most)


def _digital(line: _Line) -> tuple[str, tuple[str, str, bool]]:
    fields = line.fields
    if len(fields) < 2 or (len(fields) > 9 and _number(fields[5]) is not None):
        raise line.error("a digital channel should be on this line (are the counts on line 2 right?)")
    if len(fields) < 5:
        return fields[1], ("", "", len(fields) > 2 and fields[-1] == "1")
    return fields[1], (fields[2], fields[3], fields[4] == "1")


def _with_points(lines: list[_Line]) -> list[_Line]:
    """Replace unambiguous decimal commas with points in the lines that give the frequency and the sample rates."""
    # Only the frequency precedes the count of rates, so two numbers there must be one number with a decimal comma.
    has_commas = len(lines) > 2 and bool(re.fullmatch(r"\d\d,\d+", lines[0].text)) and lines[1].text.isdecimal()
    pointed = []
    for number, line in enumerate(lines):
        rate = re.fullmatch(r"(\d+),(\d+), *\d+", line.text)
        could_be_thousands = rate and len(rate[1]) <= 3 and int(rate[1]) > 0 and len(rate[2]) == 3
        is_decimal = (number == 0 and has_commas) or (rate and (has_commas or not could_be_thousands))
        pointed.append(_Line(line.where, line.text.replace(",", ".", 1)) if is_decimal else line)
    return pointed


def _sampling(lines: list[_Line], after: _Line) -> tuple[float, tuple[tuple[float, int], ...]]:
    """Return the frequency, and each rate with its last sample.

    The frequency and the count of rates are alone on their lines.
    """
    check_limit(after.where, len(lines), MOST_RATES, "sample rates")
    alone = [line for line in lines if not line.field(1)]
    rates = []
    for line in lines:
        if any(line.fields[2:]) or len(alone) > 3:
            raise line.error("the frequency and sample rates should be on this line (are the counts on line 2 right?)")
        if line.field(1):
            rate_hz, last = line.number(0, "the sample rate", 0.0), line.number(1, "the last sample")
            if last < 0 or not (rate_hz == 0 or 1e-6 < rate_hz < 1e12):
                raise line.error("the sample rate or its last sample is impossible")
            rates.append((rate_hz, int(last)))
    if not rates and not (alone and _number(alone[-1].field(0)) == 0):
        raise after.error("no sample rate comes before this line")
    frequency_hz = _number(alone[0].field(0).lower().removesuffix("hz")) if len(alone) > 1 else None
    return frequency_hz or 0.0, tuple(rates) or ((0.0, 0),)

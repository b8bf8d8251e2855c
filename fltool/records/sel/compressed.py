"""Read SEL's compressed ASCII event report (.cev).

The file is CSV, and each line ends in a checksum, the sum of its bytes. It starts with alternating lines of labels and
values, for the relay, the time and the summary. Then come the column labels, a row for each sample, and the relay's
settings as text.
"""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from fltool.errors import InputError, listing
from fltool.files.dates import split_time
from fltool.files.limits import check_limit, check_size
from fltool.phases.arrays import Array
from fltool.records.record import Channel
from fltool.records.relay import SEL_COMPRESSED_FORMAT
from fltool.records.sel.report import (
    AGAIN,
    CURRENT,
    VOLTAGE,
    Report,
    bare_voltage_unit,
    frequency_hz,
    measured_per_cycle,
    nominal_hz,
    number,
    setting,
)
from fltool.records.units import si_unit

_FID_LABELS = re.compile(r'"?FID"? ?,')
_DATE_LABELS = re.compile(r'"?MONTH"? ?, ?"?DAY')
_REPORT_LABELS = re.compile(r'SAM/CYC_A|^"?IA.{0,200}TRIG')
_SETTINGS = re.compile(r'"?SETTINGS"?(,|$)')
_CHECKSUM = re.compile(r'(.*,) ?"([0-9A-Fa-f]{4})"', re.S)
_LABEL = re.compile(r"(.*?) ?(?:\(([^()]*)\)|(kV))")
_MOST_LABELS = 3 * 5_000  # in one line: the columns, or the summary with a magnitude and angle for each


@dataclass(frozen=True)
class _Line:
    """One parsed line of a report, with whether its checksum is correct."""

    where: str
    cells: list[str]  # without the checksum
    is_intact: bool


def compressed_reports(path: Path, lines: Sequence[str], encoding: str) -> Iterator[Report]:
    """Yield each report among the lines of a file. A history, a summary or a status starts as a report does, and is skipped."""
    lines = [line.strip() for line in lines]
    for first, following in pairwise([*_starts(lines), len(lines)]):
        prompt = next((at for at in range(first, following) if lines[at].startswith("=")), following)
        end = next((at for at in range(first, prompt) if _SETTINGS.match(lines[at])), prompt)
        if any(map(_REPORT_LABELS.search, lines[first:end])):
            settings = "\n".join(lines[end + 1 : following]) if end < following else None
            yield _report(path, _lines(path, lines[first:end], first + 1, encoding), settings)


def _starts(lines: Sequence[str]) -> Iterator[int]:
    """Yield where each answer of the relay starts: at its FID, or at its date in a relay that sends no FID, as the SEL-551."""
    filled = [at for at, line in enumerate(lines) if line.strip(", ")]
    for k, at in enumerate(filled):
        follows_fid = k >= 2 and _FID_LABELS.match(lines[filled[k - 2]])
        if _FID_LABELS.match(lines[at]) or (_DATE_LABELS.match(lines[at]) and not follows_fid):
            yield at


def _report(path: Path, lines: Sequence[_Line], settings: str | None) -> Report:
    """Parse one report. `settings` is None if nothing follows its samples."""
    at = next((k for k, line in enumerate(lines) if "TRIG" in line.cells and k % 2 == 0), None)
    if at is None or at + 1 == len(lines):
        raise InputError(f"{lines[-1].where}: the report ends before its samples begin; {AGAIN}")
    labels, rows = lines[at].cells, lines[at + 1 :]
    facts = _header_values(lines[:at])
    stated_per_cycle = number(facts.get("SAM/CYC_A"))
    warnings = _checksum_warnings(lines[: at + 1], rows)
    warnings += _length_warnings(rows, number(facts.get("NUM_OF_CYC")) * stated_per_cycle, settings is not None)
    text = "".join(f"{label} = {value}\n" for label, value in facts.items()) + f"\n{settings or ''}"

    width = labels.index("TRIG")
    bit_names = "".join(labels[width + 1 : width + 2]).split()
    check_size(path, width, len(bit_names), len(rows), 8)
    if short := next((row for row in rows if not width < len(row.cells) <= len(labels) + 1), None):
        raise InputError(f"{short.where}: {len(short.cells)} values under {len(labels)} labels; {AGAIN}")
    samples = np.array([_values(row, width) for row in rows]).reshape(len(rows), width).T
    used = [k for k in range(width) if labels[k] not in ("", "*") and not np.isnan(samples[k]).all()]
    names, samples = [labels[k] for k in used], samples[used]
    channels, of_units = _channels(names, samples, facts, text)
    # The SEL-551 gives one label to all of its bits, and so names none of them.
    named_bits = [k for k, name in enumerate(bit_names) if name not in ("*", "RLY_BITS")]
    return Report(
        SEL_COMPRESSED_FORMAT,
        *_identity(facts, settings or ""),
        _trigger_ns(facts),
        *_marked_rows(rows, width),
        {re.sub(r"\(.*", "", label): number(value) for label, value in facts.items()},
        round(stated_per_cycle) if 1 <= stated_per_cycle <= 1e6 else measured_per_cycle(path, names, samples),
        frequency_hz(number(facts.get("FREQ"))),
        frequency_hz(number(facts.get("NFREQ")), nominal_hz(settings or "")),
        channels,
        samples,
        tuple(bit_names[k] for k in named_bits),
        _bits(rows, width + 1, len(bit_names))[named_bits],
        text,
        warnings + of_units,
    )


def _identity(facts: Mapping[str, str], settings: str) -> tuple[str, str]:
    """Return the station name and the device name."""
    station = facts.get("SID") or facts.get("TID") or setting(settings, "TID") or setting(settings, "SID")
    return station, facts.get("RID") or setting(settings, "RID") or facts.get("FID", "").removeprefix("FID=")


def _marked_rows(rows: Sequence[_Line], column: int) -> tuple[int, int | None]:
    """Return the trigger row, marked '>', and the summary row, marked '*'. If they are the same row, it shows only '*'."""
    marks = [row.cells[column] for row in rows]
    summary_row = marks.index("*") if "*" in marks else None
    return marks.index(">") if ">" in marks else summary_row or 0, summary_row


def _lines(path: Path, text: Sequence[str], first_number: int, encoding: str) -> list[_Line]:
    """Parse the lines of a report. A long quoted list, such as the Relay Word bits, can span several lines of the file."""
    lines, parts, quotes = [], [], 0
    for line_number, part in enumerate(text, first_number):
        parts.append(part)
        quotes += part.count('"')
        where = f"{path}, line {line_number + 1 - len(parts)}"
        if quotes % 2 == 0:
            if (whole := "".join(parts)).strip(", "):
                lines.append(_line(where, whole, encoding))
            parts = []
    if parts:
        raise InputError(f"{where}: the line is cut short or damaged; {AGAIN}")
    return lines


def _line(where: str, text: str, encoding: str) -> _Line:
    check_limit(where, text.count(","), _MOST_LABELS, "values")
    summed = _CHECKSUM.fullmatch(text)
    try:
        cells = next(csv.reader([summed[1][:-1] if summed else text], skipinitialspace=True), [])
    except csv.Error:
        raise InputError(f"{where}: not a line of a compressed event report; {AGAIN}") from None
    spellings = ("latin-1", encoding)
    is_intact = summed is not None and any(
        sum(summed[1].encode(spelling, "replace")) % 0x10000 == int(summed[2], 16) for spelling in spellings
    )
    return _Line(where, [cell.strip() for cell in cells], is_intact)


def _header_values(lines: Sequence[_Line]) -> dict[str, str]:
    """Return the values that precede the samples, keyed by their labels."""
    facts: dict[str, str] = {}
    for labels, values in zip(lines[::2], lines[1::2], strict=False):
        if len(labels.cells) != len(values.cells):
            raise InputError(f"{values.where}: {len(values.cells)} values under {len(labels.cells)} labels; {AGAIN}")
        facts |= zip(labels.cells, values.cells, strict=True)
    return facts


def _checksum_warnings(head: Sequence[_Line], rows: Sequence[_Line]) -> list[str]:
    """Check the checksums, and return warnings.

    A few wrong ones among the samples mean damage, which is an error. If most are wrong, another program has rewritten the
    file.
    """
    broken = [row for row in rows if not row.is_intact]
    if 2 * len(broken) > len(rows):
        return ["its checksums are missing or wrong throughout, so damage to it can't be detected"]
    if broken:
        raise InputError(f"{broken[0].where}: its checksum is wrong, so the line is damaged or cut short; {AGAIN}")
    edited = [line.where.rpartition(" ")[2] for line in head if not line.is_intact]
    return [f"the checksum is wrong in line {listing(edited)}, which was edited or damaged"] if edited else []


def _length_warnings(rows: Sequence[_Line], declared: float, has_settings: bool) -> list[str]:
    """Warn if the report has fewer samples than it declares.

    Raise if its settings are missing too, as it was then cut short.
    """
    if not len(rows) < declared - 0.5:
        return []
    if not has_settings:
        raise InputError(f"{rows[-1].where}: the report ends after {len(rows)} of its {declared:.0f} samples; {AGAIN}")
    return [f"it holds {len(rows)} of the {declared:.0f} samples that it declares, so its times may be wrong"]


def _trigger_ns(facts: Mapping[str, str]) -> int | None:
    parts = [number(facts.get(label)) for label in ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")]
    milliseconds = number(facts.get("MSEC", "0"))
    if not (np.min(parts) >= 0 and 0 <= milliseconds < 1000):
        return None
    year, month, day, hour, minute, second = map(int, parts)
    whole_ns = split_time(f"{year:02}-{month}-{day} {hour}:{minute}:{second}").time_ns(["YMD"]) if hour < 24 else None
    return None if whole_ns is None else whole_ns + round(milliseconds * 1e6)


def _values(row: _Line, width: int) -> list[float]:
    """Return a row's analog values. A blank column, or the dollar signs that mark an overflow, give NaN."""
    values = [number(cell) for cell in row.cells[:width]]
    for cell, value in zip(row.cells, values, strict=False):
        if value != value and cell.strip("$*") not in ("", "NA"):
            raise InputError(f"{row.where}: '{cell[:30]}' is not a number; {AGAIN}")
    return values


def _channels(
    labels: Sequence[str], samples: Array, facts: Mapping[str, str], text: str
) -> tuple[tuple[Channel, ...], list[str]]:
    """Return the channels and warnings. Older relays put no units in their labels."""
    found = [_LABEL.fullmatch(label[:200]) for label in labels]
    units = [
        (each[1], each[2] or each[3] or "") if each else (label, "") for label, each in zip(labels, found, strict=True)
    ]
    is_secondary = facts.get("PRIM_VAL", "").upper() == "NO"
    voltage_unit, warnings = ("V", []) if is_secondary else bare_voltage_unit(labels, samples, text)
    # The SEL-311L's IAL is in amps. The SEL-411L's is in per unit, beside an IA whose label says amps.
    states_amps = any(unit == "A" for _, unit in units)
    channels = []
    for name, unit in units:
        is_current = CURRENT.fullmatch(name) and not (states_amps and name.endswith("L"))
        bare = "A" if is_current else voltage_unit if VOLTAGE.fullmatch(name) else "V" if name == "VDC" else ""
        channels.append(_channel(name, unit or bare, facts))
    return tuple(channels), warnings


def _channel(name: str, written_unit: str, facts: Mapping[str, str]) -> Channel:
    unit, gain = si_unit(written_unit)
    if facts.get("PRIM_VAL", "").upper() != "NO" or unit not in ("V", "A") or name == "VDC":
        return Channel(name, "", "", unit, gain)
    ratio = number(facts.get(f"{'PTR' if unit == 'V' else 'CTR'}_{name}"))
    if not ratio > 0:
        return Channel(name, "", "", unit, gain, lacks_ratio=True)
    return Channel(name, "", "", unit, gain * ratio, primary=ratio)


def _bits(rows: Sequence[_Line], column: int, count: int) -> Array:
    """Decode the Relay Word bits from hexadecimal, highest bit first. A row with a blank cell keeps the previous states."""
    size = -(-count // 8)
    words, sampled = [], []
    for k, row in enumerate(rows):
        if digits := "".join(row.cells[column : column + 1]):
            if not re.fullmatch("[0-9A-Fa-f]+", digits):
                raise InputError(f"{row.where}: the relay's bits are not hexadecimal; {AGAIN}")
            words.append(bytes.fromhex(digits[: 2 * size].ljust(2 * size, "0")))
            sampled.append(k)
    if not words:
        return np.zeros((count, len(rows)), bool)
    packed = np.frombuffer(b"".join(words), np.uint8).reshape(len(words), size)
    latest = np.maximum(np.searchsorted(sampled, np.arange(len(rows)), "right") - 1, 0)
    return np.unpackbits(packed[latest], axis=1, count=count).T.view(bool)

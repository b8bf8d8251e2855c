"""Read SEL's plain-text event report, which the EVE command prints.

It starts with the relay's name, the date and the FID. Then come the units, a line of labels and a row for each sample.
Sections of relay elements, the summary and the settings may follow. The columns differ from one relay to the next, so they
are found from the labels.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from fltool.errors import listing
from fltool.files.dates import day_of, split_time
from fltool.phases.arrays import Array, or_zero
from fltool.records.common_warnings import missing_warnings
from fltool.records.record import Channel
from fltool.records.relay import SEL_TEXT_FORMAT
from fltool.records.sel.report import (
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
from fltool.records.sel.text_rows import CYCLE_MARK, Table, bits_beside, later_sections, read_table, row_at
from fltool.records.units import si_unit

_MOST_CHARACTERS = 1000  # in a line
_MOST_HEADING_LINES = 30  # between the date and the labels, and between the labels and the first rows
_DATE = re.compile(
    r"Date ?: *(?P<date>\d{1,4}[/.-]\d\d?[/.-]\d{1,4})\s+Time ?: *(?P<time>\d\d?:\d\d:\d\d(?:\.\d+)?)", re.I
)
_LABELS = re.compile(r"\s*(?:(?:K\*|3)?[IV]\w{1,4}\s+){0,8}IA(\w{0,2})\s+IB\1\s+IC\1(?!\S)", re.I)
_FID = re.compile(r"FID ?= ?SEL")
_PROMPT = re.compile(r"\s*=>")
_SIDE = r"[ ,]{0,2}(?P<side>pri|sec)"
# A lone A or V could be a letter of an element's name, so it needs brackets, or 'pri' or 'sec' after it.
_CURRENT_UNITS = (
    re.compile(rf"\b(?P<unit>k?A|Amps){_SIDE}", re.I),
    re.compile(rf"Currents? ?\((?P<unit>){_SIDE}", re.I),
    re.compile(r"\((?P<unit>k?A|Amps)(?P<side>)\)", re.I),
)
_VOLTAGE_UNITS = (
    re.compile(rf"\b(?P<unit>k?V|Volts){_SIDE}", re.I),
    re.compile(r"\((?P<unit>k?V|Volts)(?P<side>)\)", re.I),
)
_DATE_ORDERS = ("MDY", "YMD", "DMY")  # the first is the factory setting, and the only order of older relays


def holds_text_report(lines: Sequence[str]) -> bool:
    """Return whether the lines hold samples under SEL's heading. Another table of samples must not be scaled as SEL's are."""
    lines = _tidied(lines)
    for at in _tables_at(lines):
        heading = "\n".join(lines[max(0, at - _MOST_HEADING_LINES) : at])
        if _FID.search(heading) or (_DATE.search(heading) and any(each.search(heading) for each in _CURRENT_UNITS[:2])):
            return True
    return False


def text_reports(path: Path, lines: Sequence[str]) -> Iterator[Report]:
    """Yield each report among the lines of a file."""
    lines = _tidied(lines)
    labels_of: dict[int, int] = {}  # where each report's labels are, by where it starts
    for at in _tables_at(lines):
        above = range(max(0, at - _MOST_HEADING_LINES), at)
        if dated := [each for each in above if _DATE.search(lines[each])]:
            labels_of.setdefault(dated[-1], at)
        # Without a date above it, a second table belongs to the first one's report, as differential currents do.
        elif not labels_of:
            labels_of[above.start] = at
    for start, following in pairwise([*labels_of, len(lines)]):
        end = next((at for at in range(labels_of[start], following) if _PROMPT.match(lines[at])), following)
        yield _report(path, lines, start, labels_of[start], end)


def _tidied(lines: Sequence[str]) -> list[str]:
    return [line[:_MOST_CHARACTERS].replace("\xa0", " ").rstrip() for line in lines]


def _tables_at(lines: Sequence[str]) -> Iterator[int]:
    """Yield the index of each line of labels that has samples under it."""
    return (at for at, line in enumerate(lines) if _LABELS.match(line) and _samples_follow(lines, at))


def _samples_follow(lines: Sequence[str], labels_at: int) -> bool:
    """Return whether two rows of samples in succession follow the labels. In a meter or SER report, they don't."""
    are_rows = []
    for at in range(labels_at + 1, min(labels_at + _MOST_HEADING_LINES, len(lines))):
        if _PROMPT.match(lines[at]) or _DATE.search(lines[at]) or re.match(r"\s*Event\b", lines[at]):
            break
        if lines[at] and not CYCLE_MARK.fullmatch(lines[at]):
            are_rows.append(row_at(lines, at) is not None)
    return any(map(all, pairwise(are_rows)))


def _report(path: Path, lines: Sequence[str], start: int, labels_at: int, end: int) -> Report:
    table = read_table(path, lines, labels_at, end)
    above, after = lines[start:labels_at], lines[table.rows[-1].at + 1 : end]
    summary_at = next((k for k, line in enumerate(after) if re.search("[:=]", line)), len(after))
    heading_at = next((k for k in range(len(above), 0, -1) if re.search("[:=]", above[k - 1])), 0)
    heading = [line for line in lines[start + heading_at : table.rows[0].at] if not CYCLE_MARK.fullmatch(line)]
    summary = "\n".join(after[summary_at:])
    text = "\n".join([*above[:heading_at], "", summary])

    samples = table.samples
    channels, of_units = _channels(table.labels, samples, "\n".join(heading), text)
    bits, later_trigger_row = later_sections(after[:summary_at], len(table.rows))
    bits |= bits_beside(table, heading, lines[labels_at])
    trigger_row, summary_row = _marked_rows(table, later_trigger_row)
    trigger_ns, of_date = _trigger_ns(lines[start], summary)
    warnings = [*table.warnings, *of_units, *of_date, *missing_warnings(channels, samples)]
    if trigger_row is None and trigger_ns is not None:
        warnings.append("no row is marked as the trigger, so the report's time is taken as that of its first row")
    currents = re.search(r"Currents \(A Pri\), ABC\w*: *(\d+) +(\d+) +(\d+)", summary)
    return Report(
        SEL_TEXT_FORMAT,
        *_identity(above, summary),
        trigger_ns,
        trigger_row or 0,
        summary_row,
        dict(zip(("IA", "IB", "IC"), map(number, currents.groups()), strict=True)) if currents else {},
        table.per_cycle or measured_per_cycle(f"{path}, line {labels_at + 1}", table.labels, samples),
        _tracked_hz(table.labels, samples, summary),
        nominal_hz(summary),
        channels,
        samples,
        tuple(bits),
        np.array(list(bits.values()), bool).reshape(len(bits), len(table.rows)),
        text,
        warnings,
    )


def _identity(above: Sequence[str], settings: str) -> tuple[str, str]:
    """Return the station and the device, from the settings or else from the first two lines."""
    device = station = ""
    if above and (dated := _DATE.search(above[0])):
        device = above[0][: dated.start()].strip()
        second = re.split(r"Serial N|Time Source|FID\b|CID\b|  ", "".join(above[1:2]).strip())[0].strip()
        station = "" if any(pattern.search(second) for pattern in _CURRENT_UNITS) else second
    return setting(settings, "TID") or setting(settings, "SID") or station, setting(settings, "RID") or device


def _channels(labels: Sequence[str], samples: Array, heading: str, text: str) -> tuple[tuple[Channel, ...], list[str]]:
    """Return the channels, with the units that the heading gives above their labels, and warnings."""
    names = [label.upper() for label in labels]
    amps, volts = (
        next(filter(None, (pattern.search(heading) for pattern in patterns)), None)
        for patterns in (_CURRENT_UNITS, _VOLTAGE_UNITS)
    )
    voltage_unit, warnings = (volts["unit"], []) if volts else bare_voltage_unit(names, samples, text)
    if not amps:
        currents = listing(filter(CURRENT.fullmatch, names))
        warnings.append(f"it gives no unit for {currents}, so they are read as primary amps")
    channels = []
    for label, name in zip(labels, names, strict=True):
        if CURRENT.fullmatch(name):
            written, stated = (amps and amps["unit"]) or "A", amps
        else:
            written, stated = (voltage_unit, volts) if VOLTAGE.fullmatch(name) else ("", None)
        is_secondary = stated is not None and stated["side"].lower() == "sec"
        channels.append(Channel(label, "", "", *si_unit(written), lacks_ratio=is_secondary))
    return tuple(channels), warnings


def _marked_rows(table: Table, marked_later: int | None) -> tuple[int | None, int | None]:
    """Return the trigger row, marked '>', and the summary's row, marked '*'. If they are one row, it shows only '*'."""
    tails = table.tails
    summary_row = next((k for k, tail in enumerate(tails) if tail.startswith("*")), None)
    unmarked = summary_row if marked_later is None else marked_later
    return next((k for k, tail in enumerate(tails) if ">" in tail), unmarked), summary_row


def _tracked_hz(labels: Sequence[str], samples: Array, summary: str) -> float:
    stated = re.search(r"\bFreq(?:uency)? ?(?:\(Hz\))? ?[:= ] *(\d\d(?:\.\d+)?)\b", summary, re.I)
    columns = [row for label, row in zip(labels, samples, strict=True) if label.upper().startswith("FREQ")]
    return frequency_hz(number(stated and stated[1]), *(float(np.median(or_zero(row))) for row in columns))


def _trigger_ns(line: str, settings: str) -> tuple[int | None, list[str]]:
    """Return the time in a report's first line, and a warning if its date can be read in more than one way."""
    if not (found := _DATE.search(line)):
        return None, []
    stated = setting(settings, "DATE_F")[:3]
    written = split_time(f"{found['date']} {found['time']}")
    times_ns = written.readings_ns((stated,) if stated in _DATE_ORDERS else _DATE_ORDERS)
    if len(times_ns) < 2:
        return next(iter(times_ns), None), []
    return times_ns[0], [
        f"its date {found['date']} is read as {day_of(times_ns[0])}, since no DATE_F setting gives the order of its parts"
    ]

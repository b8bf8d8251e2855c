"""Build the data that a viewer's scripts read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fltool.files.terminal import printable
from fltool.records.record import Record, shows_waves, timestamp
from fltool.records.relay_settings import RelaySettings, channel_ratio, relay_settings, relay_text
from fltool.reports.colours import STATE_COLOURS
from fltool.reports.viewer.digital import digital_channels
from fltool.reports.viewer.impedance import impedance_plane
from fltool.reports.viewer.packing import Reduction, pack_samples, time_axis_cost
from fltool.reports.viewer.sources import Source
from fltool.reports.viewer.traces import Trace, other_traces, phase_traces
from fltool.signals.classification.fault_type import turns_acb
from fltool.signals.digital_channels import relay_times

# An archive keeps the pages of pruned events, so every later script must still read every earlier version.
# Version 2 added the relay's times and text, the impedance plane, the ratios, and the digital channels to draw at first.
VERSION = 2

# Engineering judgement, not fitted.
_CLOCKS_AGREE_S = 0.002  # inception is known to about this plus a sample; clocks that agree as well are more exact
_FRONT_REACH_S = 0.02  # the first wavefront is within this time of the inception

_LEAST_WAVEFORM_RATE_HZ = 150  # Derived: three samples in a 50 Hz cycle. A slower record holds trends.
_TIME_ZONE_STEP_S = 900  # Standard: time zones differ by multiples of a quarter of an hour


@dataclass(frozen=True)
class Limits:
    """The most that one page holds, over all of its records."""

    values: int  # each takes 2.7 bytes in the page
    digital_changes: int
    text_characters: int  # of the relays' summaries and settings
    keeps_every_channel: bool  # if not, a record that does not fit first loses its other channels


@dataclass(frozen=True)
class _Contents:
    """A record's traces, and the room that they need."""

    main: list[Trace]  # the phases that fltool analyses
    others: list[Trace]
    samples: int
    time_cost: int

    def values(self, trace_count: int) -> int:
        return self.samples * (trace_count + self.time_cost)


def viewer_content(sources: Sequence[Source], limits: Limits, detail_at_s: float | None = None) -> dict[str, Any]:
    """Return the records as plain values. A long record keeps every sample around `detail_at_s`, or else the fault."""
    contents = [_contents(source) for source in sources]
    shares = _shares([each.values(len(each.main + each.others)) for each in contents], limits.values)
    records = []
    for source, own, share in zip(sources, contents, shares, strict=True):
        record, traces, notes = source.waveforms.record, own.main + own.others, source.notes
        room = max((share - own.values(len(own.main))) // own.samples, 0)
        if own.main and not limits.keeps_every_channel and (dropped := own.others[room:]):
            traces = own.main + own.others[:room]
            notes += (f"this page has no room for {len(dropped)} more of its channels; fltool view shows them all",)
        reduction = None
        if own.values(len(traces)) > share:
            reduction = Reduction(share, _focus_s(source, traces) if detail_at_s is None else detail_at_s)
        settings = relay_settings(record)
        records.append(
            _description(source, sources[0], notes)
            | {
                "traces": [_trace_description(record, trace, settings) for trace in traces],
                "samples": pack_samples(record, traces, reduction),
                "digital": digital_channels(record, limits.digital_changes // len(sources)),
                "relay_times": _relay_times(source),
                "texts": _texts(record, limits.text_characters // len(sources)),
                "plane": impedance_plane(record, settings, source.path),
            }
        )
    return {"version": VERSION, "records": records}


def _contents(source: Source) -> _Contents:
    record, found = source.waveforms.record, source.disturbance
    has_waveforms = source.waveforms.rate_hz >= _LEAST_WAVEFORM_RATE_HZ
    main = phase_traces(source.waveforms, bool(found and found.has_neutral_shift)) if has_waveforms else []
    return _Contents(main, list(other_traces(record, main)), len(record.time_s), time_axis_cost(record))


def _shares(needs: list[int], total: int) -> list[int]:
    """Divide `total` equally. What a small record does not need goes to the larger ones."""
    shares = [0] * len(needs)
    for done, number in enumerate(sorted(range(len(needs)), key=needs.__getitem__)):
        shares[number] = min(needs[number], total // (len(needs) - done))
        total -= shares[number]
    return shares


def _zero(source: Source) -> tuple[str, float]:
    """Return the name and the time of the instant from which the viewer counts time."""
    record = source.waveforms.record
    if source.inception_s is not None:
        return "inception", float(source.inception_s)
    is_inside = record.time_s[0] <= record.trigger_s <= record.time_s[-1]
    return ("trigger", record.trigger_s) if is_inside else ("first sample", float(record.time_s[0]))


def _focus_s(source: Source, traces: Sequence[Trace]) -> float:
    """Return the instant around which every sample is kept. In a record of travelling waves it is the steepest front."""
    record, zero_s = source.waveforms.record, _zero(source)[1]
    if not shows_waves(source.waveforms.rate_hz) or not traces:
        return zero_s
    reach_s = np.inf if source.inception_s is None else _FRONT_REACH_S
    near = slice(*np.searchsorted(record.time_s, [zero_s - reach_s, zero_s + reach_s]))
    part = source.waveforms.cropped(near).record
    steps = sum(np.abs(np.diff(trace.values(part))) for trace in traces[:3])
    return float(part.time_s[np.nan_to_num(steps).argmax()]) if len(part.time_s) > 1 else zero_s


def _alignment(source: Source, first: Source) -> dict[str, Any]:
    """Return the time on this record's axis that is the first record's zero, by each way of aligning them."""
    apart_s = (first.waveforms.record.start_ns - source.waveforms.record.start_ns) / 1e9
    by_clock_s, by_fault_s = apart_s + _zero(first)[1], _zero(source)[1]
    # One recorder may keep UTC and another local time.
    by_clock_s -= round((by_clock_s - by_fault_s) / _TIME_ZONE_STEP_S) * _TIME_ZONE_STEP_S
    if source.inception_s is None or first.inception_s is None:
        time_s = source.waveforms.record.time_s
        clocks_agree = time_s[0] <= by_clock_s <= time_s[-1]
    else:
        step_s = 1 / max(min(source.waveforms.rate_hz, first.waveforms.rate_hz), 1)
        clocks_agree = abs(by_clock_s - by_fault_s) < _CLOCKS_AGREE_S + step_s
    return {"zero_by_clock_s": by_clock_s, "zero_by_fault_s": by_fault_s, "clocks_agree": bool(clocks_agree)}


def _description(source: Source, first: Source, notes: Sequence[str]) -> dict[str, Any]:
    record, found = source.waveforms.record, source.disturbance
    # A meter's record that was measured by following the reference record has no timeline, but only its fault.
    intervals = (found.timeline.intervals or filter(None, [found.chosen])) if found else ()
    timeline = [
        {"label": each.label, "colour": STATE_COLOURS.get(each.state), "start_s": each.start_s, "end_s": each.end_s}
        for each in intervals
    ]
    if found and found.is_filtered:
        notes = (*notes, "the relay filtered these waveforms, so they take about a cycle to follow any change")
    return _alignment(source, first) | {
        "name": printable(source.name),
        "file": printable(record.name),
        "station": printable(", ".join(filter(None, (record.station.strip(), record.device.strip())))),
        "start": timestamp(record.start_ns),
        "start_extra_s": record.start_ns % 1_000_000 / 1e9,  # the part of the start that is finer than a millisecond
        "trigger_s": record.trigger_s,
        "zero_is": _zero(source)[0],
        "rate_hz": source.waveforms.rate_hz,
        "frequency_hz": found.frequency_hz if found else record.frequency_hz,
        "turns_acb": bool(found and turns_acb(found.phasors)),
        "lacks_zero_sequence": source.waveforms.lacks_zero_sequence,
        "is_filtered": bool(found and found.is_filtered),
        "fault_type": found.timeline.main.fault_type if found and found.timeline.main else None,
        "timeline": timeline,
        "used_s": source.used_s,
        "notes": [printable(note) for note in notes],
    }


def _relay_times(source: Source) -> list[dict[str, Any]]:
    """Return the pickup, the trip and the interruption, as `inspect` gives them."""
    found = source.disturbance
    times = relay_times(source.waveforms.record, found.timeline.main if found else None)
    if times is None:
        return []
    return [
        {
            "label": label,
            "channel": printable(edge.channel),
            "time_s": edge.time_s,
            "after_s": edge.time_s - times.inception_s,
        }
        for label, edge in times.steps()
    ]


def _texts(record: Record, most_characters: int) -> list[dict[str, str]]:
    """Return the relay's summary and settings. Text that does not fit is cut at its end, where the logic equations are."""
    texts, text = [], relay_text(record)
    for title, whole in (("Summary" if text.settings else "Header", text.summary), ("Settings", text.settings)):
        lines = [printable(line) for line in whole[:most_characters].expandtabs().split("\n")]
        if len(whole) > most_characters:
            lines[-1] = "(The rest does not fit in this page.)"
        most_characters = max(most_characters - len(whole), 0)
        if whole:
            texts.append({"title": title, "text": "\n".join(lines)})
    return texts


def _ratio(record: Record, trace: Trace, settings: RelaySettings | None) -> float | None:
    """Return the CT or VT ratio that all of a trace's channels share, from the file or else from the relay's settings."""
    ratios: set[float | None] = set()
    for channel in (record.channels[number] for number, _ in trace.terms):
        if channel.lacks_ratio or channel.unit not in ("V", "A"):
            return None
        # A file that does not know its ratios writes 1 and 1.
        if channel.primary > 0 and channel.secondary > 0 and channel.primary != channel.secondary:
            ratios.add(channel.primary / channel.secondary)
        else:
            ratios.add(channel_ratio(record, settings, channel.name) if settings else None)
    return ratios.pop() if len(ratios) == 1 else None


def _trace_description(record: Record, trace: Trace, settings: RelaySettings | None) -> dict[str, Any]:
    channel = record.channels[max(trace.terms, key=lambda term: abs(term[1]))[0]]
    return {
        "name": printable(trace.name),
        "panel": printable(trace.panel),
        "unit": printable(trace.unit),
        "colour": trace.colour,
        "phase": trace.phase,
        "is_shown": trace.is_shown,
        "skew_s": channel.skew_s,
        "ratio": _ratio(record, trace, settings),
    }

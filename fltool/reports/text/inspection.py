"""Print an inspected record: first what happened, then the channels that show it."""

from collections.abc import Mapping, Sequence
from typing import Any

from fltool.files.terminal import print_line, print_table
from fltool.reports.wording import sequence_of_events
from fltool.result import TimelineInterval
from fltool.signals.digital_channels import Edge, RelayTimes

_MOST_PICKUPS = 12


def _amount(value: float | None, unit: str) -> str | None:
    if value is None:
        return None
    return f"{value / 1e3:,.2f} k{unit}" if unit in ("V", "A") and value >= 1e3 else f"{value:.4g} {unit}"


def _lowest_voltage_v(interval: TimelineInterval, segments: Sequence[Mapping[str, Any]]) -> float | None:
    """Return the figure of the segment that overlaps the interval most."""
    segment = max(
        segments,
        key=lambda each: (
            min(each["start_s"] + each["duration_s"], interval.end_s) - max(each["start_s"], interval.start_s)
        ),
    )
    return segment["lowest_voltage_v"]


def _relay(relay: Mapping[str, Any]) -> str:
    parts = [f"event {relay['event']}"] if relay["event"] else []
    if relay["location"] is not None:
        unit = relay["unit"] or "(in the unit of its line length)"
        length = f", on a line of {relay['line_length']:g}" if relay["line_length"] else ""
        parts.append(f"location {relay['location']:g} {unit}{length}")
    return "; ".join(parts)


def _print_relay_times(fields: Mapping[str, Any]) -> None:
    """Print the times from inception, each with the name of the channel from which its meaning was inferred."""
    trip, pickups = fields["trip"] and Edge(**fields["trip"]), tuple(Edge(**each) for each in fields["pickups"])
    times = RelayTimes(fields["inception_s"], pickups, trip, fields["clearing_s"])
    steps = [
        f"{label} {(edge.time_s - times.inception_s) * 1e3:,.1f} ms" + f" ({edge.channel})" * bool(edge.channel)
        for label, edge in times.steps()
    ]
    print_line(f"Times     from inception: {', '.join(steps)}")
    if len(pickups) > 1:
        more = f" and {len(pickups) - _MOST_PICKUPS} more" * (len(pickups) > _MOST_PICKUPS)
        print_line(
            f"Elements  picked up in this order: {', '.join(each.channel for each in pickups[:_MOST_PICKUPS])}{more}"
        )


def _edges(channel: Mapping[str, Any]) -> str:
    shown = [f"{'on' if edge['state'] else 'off'} {edge['time_s'] * 1e3:.1f}" for edge in channel["changes"][:6]]
    return ", ".join(shown) + (f" and {channel['count'] - 6} more" if channel["count"] > 6 else "")


def print_summary(summary: Mapping[str, Any]) -> None:
    kind = f" ({summary['fault_type']})" if summary["fault_type"] else ""
    print_line(f"{summary['origin'] or summary['path']}: {summary['event']}{kind}", "bold")
    timeline = [TimelineInterval(**each) for each in summary["timeline"]]
    if sequence := sequence_of_events(timeline):
        print_line(sequence)
    recorder = ", ".join(filter(None, (summary["station"], summary["device"]))) or "not named"
    print_line(f"Recorder  {recorder} ({summary['format']})")
    clock = "by its own clock" if summary["utc_offset_s"] is None else "UTC"
    print_line(f"Start     {summary['start']} {clock}; trigger at {summary['trigger_s'] * 1e3:.1f} ms")
    system = f"; the system is at {summary['frequency_hz']:.2f} Hz" if summary["frequency_hz"] else ""
    print_line(
        f"Samples   {summary['samples']:,} at {summary['rate_hz']:,.0f} Hz over {summary['duration_s']:.4g} s{system}"
    )
    if direction := summary["ground_fault_direction"]:
        count = summary["ground_fault_strikes"]
        struck = f" that struck {'once' if count == 1 else f'{count} times'}" if count else ""
        print_line(f"Neutral   displaced by a ground fault{struck}, whose direction is {direction}")
    if summary["filtered"]:
        print_line("Filter    the samples have passed through a relay's one-cycle filter")
    if summary["relay"]:
        print_line(f"Relay     {_relay(summary['relay'])}")
    if summary["relay_times"]:
        _print_relay_times(summary["relay_times"])
    if timeline:
        print_line()
        print_table(
            ("interval", "from ms", "lasts ms", "current", "lowest voltage", ""),
            (
                (
                    each.label,
                    f"{each.start_s * 1e3:.1f}",
                    f"{(each.end_s - each.start_s) * 1e3:.1f}",
                    _amount(each.current_a, "A"),
                    _amount(_lowest_voltage_v(each, summary["segments"]), "V"),
                    "used for locating" * each.used,
                )
                for each in timeline
            ),
        )
    print_line()
    print_table(
        ("no.", "channel", "peak", "understood as", "used for"),
        (
            (c["number"], c["name"], _amount(c["peak"], c["unit"]), c["understood_as"], " ".join(c["used_for"]))
            for c in summary["channels"]
        ),
    )
    for word, labels in summary["choices"].items():
        if len(labels) > 1:
            print_line(f"Sets of {word}: {'; '.join(labels)}")
    if summary["digital_count"]:
        print_line()
        print_line(f"{len(summary['digital_changes'])} of {summary['digital_count']} digital channels changed")
    if summary["digital_changes"]:
        print_table(
            ("no.", "channel", "at ms"), ((c["number"], c["name"], _edges(c)) for c in summary["digital_changes"])
        )

"""Phrases that describe a result, shared by the terminal, the pages and the notifications. No numerics are imported."""

from collections.abc import Mapping, Sequence
from typing import Any

from fltool.files.terminal import distance, likely
from fltool.files.units import FOOT_M, LENGTH_UNITS, METRES_PER_UNIT, MILE_M
from fltool.result import Candidate, ClearedBy, Evidence, Explanation, LineUsed, RelayLocation, Result, TimelineInterval

_HEADINGS = {"no_fault": "No fault", "outside": "Outside this feeder", "undetermined": "Can't tell", "error": "Error"}
_CLEARERS = {"fuse": "A fuse", "recloser": "A recloser", "breaker": "The breaker", "device": "A device on the feeder"}
_CONDITIONS = {"normal": "normal load", "unknown": "nothing that can be measured"}
_MOST_STEPS = 7  # of a timeline, in one sentence
_NO_WEIGHT = 1.2  # evidence that changes the odds by less than this factor is reported as having no weight


def headline(result: Result, imperial: bool = False, *, is_brief: bool = False) -> str:
    """Return the result in one sentence. It gives no probability, since that belongs to an area and not to a point.

    A brief one leaves out the place along the line, for a text that goes on to give directions.
    """
    alarm = f"A conductor of phase {result.open_phase} may be down. " if result.open_phase else ""
    if result.status != "located":
        return f"{alarm}{_HEADINGS[result.status]}: {result.reason}."
    best = result.candidates[0]
    along = "" if is_brief else f"{best.fraction:.0%} of the way from bus {best.bus1} to bus {best.bus2}, "
    ends = [(result.distance_from, best.distance_m)]
    ends += [(end.bus, end.distance_m) for end in result.from_ends if end.bus != result.distance_from]
    longest_m = max(away_m for _, away_m in ends)
    distances = " and ".join(f"{distance(away_m, imperial, longest_m)} from bus {bus}" for bus, away_m in ends)
    return f"{alarm}{_what_was_located(result)} line {best.line}, {along}{distances}."


def _what_was_located(result: Result) -> str:
    fault = f"{result.fault_type} fault" if result.fault_type else "fault"
    likeliest = result.explanations[0] if result.explanations else Explanation("primary", 1.0, "")
    if likeliest.kind == "behind_transformer":
        return f"Fault on the low-voltage side of transformer {likeliest.transformers[0]}, which is fed from"
    if likeliest.kind == "two_faults":
        return "Two faults; look first on"
    if likeliest.kind == "other_feeder":
        return f"Probably on another feeder. If the {fault} is on this one, it is on"
    if is_break(result):
        return "The break is likeliest on"
    return f"{fault[0].upper()}{fault[1:]} on"


def is_break(result: Result) -> bool:
    """Return whether the candidates are the places of a broken conductor, and not those of a short circuit."""
    return any(each.kind == "open_conductor" for each in result.explanations)


def title(result: Result) -> str:
    """Name a located event in a few words, as in 'Phase A to ground'."""
    said = alert(result.to_dict()) or phases(result.fault_type)
    return said[0].upper() + said[1:]


def alert(row: Mapping[str, Any]) -> str | None:
    """Say in a few words why a result is not one ordinary fault on this feeder's primary, or return None."""
    if phase := row.get("open_phase"):
        return f"A conductor of phase {phase} may be down"
    if row["status"] != "located":
        return None
    kind = likeliest_kind(row)
    if kind == "behind_transformer":
        return f"Fault behind transformer {row['explanations'][0]['transformers'][0]}"
    return {"two_faults": "Two faults", "other_feeder": "Probably on another feeder"}.get(kind or "")


def likeliest_kind(row: Mapping[str, Any]) -> str | None:
    """Return the kind of a result's likeliest explanation. A row that an earlier release stored has none."""
    return row["explanations"][0]["kind"] if row.get("explanations") else None


def sequence_of_events(timeline: Sequence[TimelineInterval]) -> str | None:
    """Tell a record's timeline in one sentence, or return None if its condition never changes."""
    if len(timeline) < 2:
        return None
    steps = [
        f"{_CONDITIONS.get(each.label, each.label)} for {duration(each.end_s - each.start_s)}"
        for each in timeline[:_MOST_STEPS]
    ]
    more = len(timeline) - _MOST_STEPS
    ending = f", and {more} more, which --format json lists." if more > 0 else ", to the end of the record."
    return f"{steps[0][0].upper()}{', then '.join(steps)[1:]}{ending}"


def phases(fault_type: str | None) -> str:
    """Spell out a fault type: 'CAG' becomes 'phases C and A to ground'."""
    if not fault_type:
        return "phase unknown"
    *others, last = list(fault_type.removesuffix("G"))
    named = f"phases {', '.join(others)} and {last}" if others else f"phase {last}"
    return f"{named} to ground" if fault_type.endswith("G") else named


def duration(time_s: float) -> str:
    """Format a duration in a suitable unit, from milliseconds to days."""
    for unit, unit_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if time_s >= 2 * unit_s:
            return f"{time_s / unit_s:,.0f} {unit}"
    return f"{time_s:.3g} s" if time_s >= 1 else f"{time_s * 1e3:.0f} ms"


def length_unit(length_m: float, imperial: bool) -> tuple[str, float]:
    """Return the unit that shows lengths up to `length_m` in at most four digits, and its size in metres."""
    short, long = (("ft", FOOT_M), ("mi", MILE_M)) if imperial else (("m", 1.0), ("km", 1e3))
    return long if length_m / short[1] > 9000 else short


def furthest_m(candidates: Sequence[Candidate]) -> float:
    """Return the longest distance in a table of candidates, which sets the one unit of the whole table."""
    return max((place.interval_m[1] if place.interval_m else place.distance_m for place in candidates), default=0.0)


def device_name(device: str) -> str:
    """Format a device's name: 'fuse.f12' becomes 'fuse f12'."""
    return device.replace(".", " ", 1)


def how_large(result: Result) -> str | None:
    """Describe the fault's current, duration and arc, as far as known: '2,310 A RMS for 83 ms, with an arc of 450 V'."""
    if result.symmetrical_current_a is not None:
        parts = [f"{result.symmetrical_current_a:,.0f} A symmetrical"]
    else:
        parts = [] if result.fault_current_a is None else [f"{result.fault_current_a:,.0f} A RMS"]
    if result.duration_s is not None:
        at_least = "at least " if result.ending == "not_cleared" else ""
        parts.append(f"{'for' if parts else 'lasted'} {at_least}{duration(result.duration_s)}")
    arc_v = result.candidates[0].arc_v if result.candidates else None
    return ", ".join(filter(None, (" ".join(parts), f"with an arc of {arc_v:,.0f} V" if arc_v else ""))) or None


def how_it_ended(result: Result) -> str | None:
    """Describe how the fault was cleared, or return None if that is unknown."""
    if result.ending == "self_cleared":
        return "The fault probably cleared itself: no load was interrupted. The line is still live."
    if result.ending == "not_cleared":
        return "The fault had not been cleared when the record ended."
    if device := result.cleared_by:
        return f"Cleared by {device_name(device.device)}, on line {device.line} ({device_odds(device)})."
    return f"{_CLEARERS[result.ending]} cleared the fault." if result.ending else None


def device_odds(device: ClearedBy) -> str:
    return f"{likely(device.probability)} likely to be the device that operated"


def relay_says(relay: RelayLocation) -> str:
    """Describe the relay's own fault location, as in 'SUB: 12.4 km, event AG'."""
    parts = [f"event {relay.event}"] if relay.event else []
    if relay.location is not None:
        parts.insert(0, f"{relay.location:g} {relay.unit or '(in the unit of its line length)'}")
    return f"{relay.recorder}: {', '.join(parts)}"


def relay_compared_with_fltool(relay: RelayLocation, ours_m: float | None, imperial: bool) -> str:
    """Describe the relay's location next to fltool's. `ours_m` is the first candidate's distance from the same recorder."""
    if ours_m is None or relay.location is None:
        return relay_says(relay)
    if unit_m := METRES_PER_UNIT.get(LENGTH_UNITS.get((relay.unit or "").lower(), "")):
        longest_m = max(ours_m, relay.location * unit_m)
        theirs, ours = (distance(each, imperial, longest_m) for each in (relay.location * unit_m, ours_m))
    else:
        theirs, ours = (
            f"{relay.location:g} {relay.unit or 'in the unit of its line length'}",
            distance(ours_m, imperial),
        )
    event = f" for the event {relay.event}" if relay.event else ""
    return f"{relay.recorder} gives {theirs}{event}; fltool has {ours} from there"


def line_settings(line: LineUsed, imperial: bool) -> str:
    """Describe the settings from which the line was modelled."""
    ratios = f" (CT ratio {line.ct_ratio:g}, VT ratio {line.vt_ratio:g})" if line.ct_ratio and line.vt_ratio else ""
    return (
        f"{distance(line.length_m, imperial)}, Z1 {line.z1_ohm:.4g} ohm at {line.z1_deg:.1f}°, Z0 {line.z0_ohm:.4g} ohm at "
        f"{line.z0_deg:.1f}°, in primary ohms from the settings of {line.recorder}{ratios}"
    )


def evidence_says(evidence: Evidence) -> str:
    """Describe a piece of evidence, with the odds that it gives for or against the first candidate."""
    support = evidence.support
    if 1 / _NO_WEIGHT < support < _NO_WEIGHT:
        return f"{evidence.says}, which favours no place"
    factor = support if support > 1 else 1 / max(support, 1e-9)
    times = "over 1,000" if factor > 1000 else f"{factor:,.{0 if factor >= 10 else 1}f}"
    return f"{evidence.says}, which makes the first place {times} times {'more' if support > 1 else 'less'} likely"


def cautions(row: Mapping[str, Any]) -> list[str]:
    """Return the warnings that may change a result's answer. A row that an earlier release stored does not rank them."""
    facts = {note["text"] for note in row.get("notes", ()) if note["rank"] == "fact"}
    return [warning for warning in row["warnings"] if warning not in facts]

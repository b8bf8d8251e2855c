"""Describe what a record holds and what happened in it, for `fltool inspect`. No feeder model is needed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fltool.records.channel_sets import ChannelSet, channel_sets, sections
from fltool.records.channels import CURRENTS, SIGNALS, VOLTAGES, Waveforms, waveforms_of
from fltool.records.naming import Role, roles
from fltool.records.record import Record, timestamp
from fltool.records.relay import SQRT2, is_sel, relay_report, stated_current_a
from fltool.records.voltage_connection import wired_sets
from fltool.signals.analysis import analyse
from fltool.signals.classification.fault_type import DisturbanceKind, turns_acb
from fltool.signals.classification.features import Features
from fltool.signals.digital_channels import relay_times
from fltool.signals.disturbance import Disturbance
from fltool.signals.sampling.coarse import COARSE_PER_CYCLE, cycle_grid, is_dead
from fltool.signals.segmentation.segments import Segment

# Tuned: set with the vendors' COMTRADE files and the recorded medium-voltage switchgear events in view.
_CLEAR_SAG = 0.05  # a faint fault is reported only if the voltage sags by this share
_CLEAR_STEP = 0.05  # or the current steps by this share of the load
_FAULT_SWING = 0.08  # a bus was disturbed if its voltage moved by this share of the highest voltage
_AS_DISTURBED = 0.8  # a bus is a candidate if it moved by this share of the largest movement
_LIVE = 0.02  # if no bus was disturbed, any with this share of the highest voltage is a candidate

# Engineering judgement, not fitted.
_MOST_EDGES = 20  # the number of changes that are listed for each digital channel
_AS_STATED = 0.15  # the tolerance on a relay's stated current, which is from another moment of the fault

# Derived: half the difference between 50 and 60 Hz.
_OTHER_HZ = 5
_DIRECTIONS = {"forward": "forward", "reverse": "reverse"}  # any other direction needs a model to interpret it
_BEHIND = "a fault behind the recorder (or its CTs face the bus)"


@dataclass(frozen=True, eq=False)
class Inspection:
    """A record's waveforms, their analysis, and a summary of both."""

    waveforms: Waveforms
    disturbance: Disturbance | None
    summary: dict[str, Any]  # plain values, ready for JSON


def inspect_record(record: Record, picks: Mapping[str, str] | None = None) -> Inspection:
    """Analyse and summarise a record. If it has several bays, the one that changed most is described.

    `picks` chooses channels in the same way as recorders.csv.
    """
    picks = picks or {}
    choices = {"voltages": channel_sets(record, "V"), "currents": channel_sets(record, "A")}
    unpicked = {
        word: [] if any(signal in picks for signal in SIGNALS[rows]) else choices[word]
        for word, rows in (("voltages", VOLTAGES), ("currents", CURRENTS))
    }
    unpicked["voltages"] = wired_sets(record, unpicked["voltages"])
    shown = _most_disturbed(record, *unpicked.values())
    waveforms = waveforms_of(record, shown, picks)
    warnings = [*record.warnings, *waveforms.notes]
    warnings += [
        f"it has {len(sets)} sets of {word}, and {each.label(record)} is described, as its bus or bay changed most; "
        "choose with --pick here, and under va to ic in recorders.csv for locating"
        for word, sets in unpicked.items()
        for each in sets
        if len(sets) > 1 and each in shown
    ]
    found = analyse(waveforms) if waveforms.present.any() else None
    event, faulted = _verdict(waveforms, found)
    relay, used_s = relay_report(record), [found.windows[1]] if found and found.chosen else []
    timeline = found.timeline if found else None
    ground_fault = timeline.ground_fault if timeline and _is_displaced(found) else None
    summary = {
        "schema": 1,
        "path": str(record.path),
        "origin": record.origin or None,
        "format": record.file_format,
        "station": record.station,
        "device": record.device,
        "start": timestamp(record.start_ns),
        "start_ns": record.start_ns,
        "trigger_s": record.trigger_s,
        "utc_offset_s": record.utc_offset_s,
        "samples": len(record.time_s),
        "duration_s": float(record.time_s[-1] - record.time_s[0]),
        "rate_hz": round(record.rate_hz, 4),
        "stated_frequency_hz": record.frequency_hz,
        "frequency_hz": round(found.frequency_hz, 3) if found else None,
        "analog_count": len(record.channels),
        "digital_count": len(record.digital_names),
        "event": event,
        "fault_type": faulted,
        "channels": _channels(waveforms, choices),
        "choices": {word: [each.label(record) for each in sets] for word, sets in choices.items()},
        "segments": [_segment(segment, found) for segment in found.segments] if found else [],
        "timeline": [asdict(entry) for entry in timeline.entries(used_s)] if timeline else [],
        "ground_fault_direction": _DIRECTIONS.get(ground_fault.direction, "unknown") if ground_fault else None,
        "ground_fault_strikes": ground_fault.strike_count if ground_fault else None,
        "filtered": found.is_filtered if found else None,
        "voltages_between_phases": waveforms.lacks_zero_sequence,
        "digital_changes": _digital_changes(record),
        "relay": asdict(relay) if relay else None,
        "relay_times": asdict(times) if (times := relay_times(record, timeline.main if timeline else None)) else None,
        "warnings": warnings + (_analysis_warnings(record, found) if found else []),
    }
    return Inspection(waveforms, found, summary)


def _most_disturbed(record: Record, voltages: list[ChannelSet], currents: list[ChannelSet]) -> list[ChannelSet]:
    """Return the channel sets of one bus section.

    It is the section whose voltages were clearly disturbed, or else the one whose current rose most.
    """
    if len(voltages) < 2 and len(currents) < 2:
        return [*voltages, *currents]
    rises_a = {min(each.members): _swing(record, each)[0] for each in currents}
    if not voltages:
        return [max(currents, key=lambda each: rises_a[min(each.members)])]
    swings_v, levels_v = np.array([_swing(record, each) for each in voltages]).T
    is_disturbed = swings_v.max() > _FAULT_SWING * levels_v.max()
    is_candidate = swings_v >= _AS_DISTURBED * swings_v.max() if is_disturbed else levels_v >= _LIVE * levels_v.max()
    options = []
    for k in np.flatnonzero(is_candidate):
        amps = sorted(sections(record, voltages, currents)[k], key=lambda each: -rises_a[min(each.members)])[:1]
        options.append((sum(rises_a[min(each.members)] for each in amps), swings_v[k], [voltages[k], *amps]))
    return max(options, key=lambda option: option[:2])[2]


def _swing(record: Record, channels: ChannelSet) -> tuple[float, float]:
    """Return how far a channel set's RMS value moved, and its highest value.

    For currents the movement is the rise. For voltages it is the sag or the neutral displacement while the bus was
    live.
    """
    grid = cycle_grid(waveforms_of(record, [channels], {}, residual=False))
    if grid is None:
        return 0.0, 0.0
    whole = len(grid.time_s) // COARSE_PER_CYCLE * COARSE_PER_CYCLE
    recorded = grid.recorded[:whole].reshape(-1, COARSE_PER_CYCLE).all(axis=1)
    cycles = grid.values[:, :whole].reshape(6, whole // COARSE_PER_CYCLE, COARSE_PER_CYCLE)[:, recorded]
    if not (rms := cycles.std(axis=2)).size:
        return 0.0, 0.0
    if channels.kind == "A":
        return float((rms - rms[:, :1]).max()), float(rms.max())
    # A line's own VTs fall to nothing whenever it opens, which is no sign of a fault.
    live = rms.max(axis=0) > 0.5 * rms.max()
    neutral_v = cycles[:, live].sum(axis=0).std(axis=1).max(initial=0) / 3 * grid.present[VOLTAGES].all()
    return float(max((rms[:, :1] - rms[:, live]).max(initial=0), neutral_v)), float(rms.max())


def _is_displaced(found: Disturbance | None) -> bool:
    """Return whether the main fault displaces the neutral, so that its direction comes from the zero sequence."""
    return found is not None and (found.timeline.shows_only_a_displaced_neutral or found.has_neutral_shift)


def _verdict(waveforms: Waveforms, found: Disturbance | None) -> tuple[str, str | None]:
    """Return a phrase that describes the event, and the fault type."""
    if not waveforms.present.any():
        return "no phase voltage or current", None
    if found is None and len(waveforms.record.time_s) > COARSE_PER_CYCLE and is_dead(waveforms):
        return "a dead circuit: nothing but noise and pickup", None
    if found is None:
        return "no power-frequency waveform, or too little of one", None
    if (ground_fault := found.timeline.ground_fault) and _is_displaced(found):
        return _BEHIND if ground_fault.direction == "reverse" else "fault", found.fault_type
    disturbance_kind = found.disturbance_kind
    if found.timeline.open_phase and found.chosen is None:
        return f"phase {found.timeline.open_phase.phase} is open, so a conductor may be down", None
    if found.chosen is not None:
        if waveforms.residual_alone and found.fault_type is None:
            return "a ground fault, on an unknown phase", None
        return _BEHIND if disturbance_kind == DisturbanceKind.BEHIND else "fault", found.fault_type
    if found.ends_disturbed and disturbance_kind not in (
        DisturbanceKind.FAULT,
        DisturbanceKind.INRUSH,
        DisturbanceKind.ARCING,
    ):
        return "a disturbance that begins too near the record's end to be identified", None
    if disturbance_kind == DisturbanceKind.ARCING:
        return str(disturbance_kind), found.fault_type
    if disturbance_kind not in (DisturbanceKind.FAULT, DisturbanceKind.BEHIND):
        return str(disturbance_kind), None
    features = Features(found.phasors, found.shape)
    is_clear = features.sag > _CLEAR_SAG or (
        features.has_currents and features.current_step > _CLEAR_STEP and not features.was_idle
    )
    return (
        ("a faint fault", found.fault_type)
        if disturbance_kind == DisturbanceKind.FAULT and is_clear
        else ("a small disturbance", None)
    )


def _meaning(role: Role, in_a_set: bool, used: bool) -> str:
    """Return a phrase that says how a channel was understood."""
    if role.place is None:
        return "picked" if used and not role.is_residual else role.note
    phases = ("AB", "BC", "CA") if role.between_phases else "ABC"
    name = f"{'voltage' if role.kind == 'V' else 'current'} {phases[role.place]}"
    return name if used else f"{name}, of another set" if in_a_set else f"{name}, but no plain waveform of a whole set"


def _channels(waveforms: Waveforms, choices: Mapping[str, list[ChannelSet]]) -> list[dict[str, Any]]:
    record, described = waveforms.record, []
    in_sets = {channel for sets in choices.values() for each in sets for channel in each.members}
    for k, (channel, role) in enumerate(zip(record.channels, roles(record.channels), strict=True)):
        stored = record.samples[k]
        stored = stored[np.isfinite(stored)] if stored.dtype.kind == "f" else stored
        stored = stored if channel.missing is None else stored[stored != channel.missing]
        ends = (
            [float(end) * channel.gain + channel.offset for end in (stored.min(), stored.max())] if len(stored) else []
        )
        used = [SIGNALS[signal] for signal in np.flatnonzero(waveforms.weights[:, k])]
        described.append(
            {
                "number": k + 1,
                "name": channel.name,
                "phase": channel.phase,
                "circuit": channel.circuit,
                "unit": channel.unit,
                "ratio": channel.primary / channel.secondary if channel.secondary else None,
                "understood_as": _meaning(role, k in in_sets, bool(used)),
                "used_for": used,
                "peak": max(map(abs, ends), default=None),
                "missing_samples": len(record.time_s) - len(stored),
            }
        )
    return described


def _segment(segment: Segment, found: Disturbance) -> dict[str, Any]:
    volts = np.abs(segment.coarse_phasors[VOLTAGES])
    return {
        "state": str(segment.state),
        "label": segment.label,
        "fault_type": segment.fault_type,
        "open_phases": segment.open_phases,
        "shot": segment.shot,
        "start_s": round(segment.start_s, 6),
        "duration_s": round(segment.duration_s, 6),
        "current_a": segment.current_a,
        "lowest_voltage_v": float(np.nanmin(volts)) if np.isfinite(volts).any() else None,
        "used": segment is found.chosen,
    }


def _digital_changes(record: Record) -> list[dict[str, Any]]:
    """List the digital channels that changed, in the order of their first changes."""
    changed: list[dict[str, Any]] = []
    for k, states in enumerate(() if record.digital is None else record.digital):
        if len(edges := np.flatnonzero(states[1:] != states[:-1]) + 1):
            shown = [
                {"time_s": round(float(record.time_s[at]), 6), "state": int(states[at])} for at in edges[:_MOST_EDGES]
            ]
            changed.append({"number": k + 1, "name": record.digital_names[k], "count": len(edges), "changes": shown})
    return sorted(changed, key=lambda channel: channel["changes"][0]["time_s"])


def _analysis_warnings(record: Record, found: Disturbance) -> list[str]:
    warnings = [*(f"at first {defect}" for defect in found.avoided), *map(str, found.defects)]
    if record.frequency_hz and abs(record.frequency_hz - found.frequency_hz) > _OTHER_HZ:
        warnings.append(
            f"its header says {record.frequency_hz:g} Hz, but the waveforms are at {found.frequency_hz:.1f} Hz"
        )
    if np.isnan(found.phasors.before).all():
        warnings.append("it starts within the fault, so the pre-fault state is not known")
    if (ground_fault := found.timeline.ground_fault) and ground_fault.direction == "disputed":
        warnings.append("the ground fault's strikes disagree on its direction")
    if turns_acb(found.phasors):
        warnings.append("its phases turn A-C-B; the fault's type is by the channels' own names")
    stated_a, largest_a = stated_current_a(record), max((s.current_a or 0 for s in found.segments), default=0)
    if is_sel(record) and stated_a and abs(SQRT2 * largest_a / stated_a - 1) < _AS_STATED:
        warnings.append(
            f"the relay states {stated_a:.0f} A and the waveforms give {largest_a:.0f} A: this SEL export is low by the "
            "square root of 2; correct it with --sqrt2, here or in `fltool convert`"
        )
    return warnings

"""Find the three phase voltages and currents among a record's channels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fltool.errors import InputError, listing
from fltool.phases.arrays import PHASES, Array, or_zero
from fltool.records.channel_sets import ChannelSet, alternates, channel_sets, from_pairs, numbers_in, one_terminal
from fltool.records.naming import roles
from fltool.records.record import Record, shows_waves
from fltool.records.resolution import stored_steps
from fltool.records.stalls import stalled_intervals_s
from fltool.records.voltage_connection import grounded_corner, wired_sets

SIGNALS = ("va", "vb", "vc", "ia", "ib", "ic")
VOLTAGES, CURRENTS = slice(0, 3), slice(3, 6)
_LIKE_THE_OTHERS = 3.0  # a phase's load is within this factor of the other two's
_MOST_KEPT_SAMPLES = 50_000
_FAULTED = 3.0  # a current this many times the load is taken as a fault current


@dataclass(frozen=True, eq=False)
class Waveforms:
    """A record seen as the six SIGNALS, each a weighted sum of its channels."""

    record: Record
    weights: Array  # (6, channels); a row of zeros for a signal that the record lacks
    lacks_zero_sequence: bool = False  # the voltages were measured between phases
    rebuilt_error_a: tuple[float, ...] = ()  # each phasor's error after correction for CT saturation
    uses_residual: bool = False  # a residual CT replaces a phase CT, and its polarity is uncertain
    residual_alone: bool = False  # there are no phase currents, and each of the three rows holds their sum
    residual_may_be_i0: bool = False  # that channel is named as the zero sequence, so it may hold a third of the sum
    frozen_s: tuple[tuple[float, float], ...] = ()  # intervals of a recorder stall, which are read as missing
    notes: tuple[str, ...] = ()  # what was assumed or ignored
    uncorrected: "Waveforms | None" = None  # the waveforms as recorded, if these are corrected for CT saturation

    @cached_property
    def present(self) -> Array:
        return np.any(self.weights, axis=1)

    @cached_property
    def rate_hz(self) -> float:
        return self.record.rate_hz

    @cached_property
    def skew_s(self) -> Array:
        return np.array([self.record.channels[channel].skew_s for channel in np.abs(self.weights).argmax(axis=1)])

    @cached_property
    def count(self) -> Array:
        """The value of the converter's least significant bit in each signal, or 0 if the samples show no quantisation."""
        used = np.flatnonzero(self.weights.any(axis=0))
        gains = np.abs([self.record.channels[channel].gain for channel in used])
        return np.abs(self.weights[:, used]) @ (gains * stored_steps(self.record, used))

    def values(self, signal: int | np.integer) -> Array:
        """Return one of the present signals in primary volts or amps."""
        weights = self.weights[signal]
        first, *others = np.flatnonzero(weights).tolist()
        values = self.record.values(first)
        if weights[first] != 1:
            values *= weights[first]
        for channel in others:
            values += weights[channel] * self.record.values(channel)
        for interval_s in self.frozen_s:
            values[slice(*np.searchsorted(self.record.time_s, interval_s))] = np.nan
        return values

    def table(self, samples: slice) -> Array:
        """Return the present signals as rows. Do not write to the array, because it is cached for a short record."""
        if len(self.record.time_s) <= _MOST_KEPT_SAMPLES:
            return self._table[:, samples]
        return self.cropped(samples)._table

    @cached_property
    def _table(self) -> Array:
        return np.array([self.values(signal) for signal in np.flatnonzero(self.present)])

    def cropped(self, samples: slice) -> "Waveforms":
        record = self.record
        return replace(self, record=replace(record, time_s=record.time_s[samples], samples=record.samples[:, samples]))


def find_waveforms(record: Record, picks: Mapping[str, str] | None = None, *, currents: bool = True) -> Waveforms:
    """Find the six signals in a record.

    `picks` assigns channels to signals by number or name, as in recorders.csv. Voltages or currents with no pick are found
    from the channel names. Several possible sets of currents are an error, unless `currents` is False.
    """
    picks, chosen, choices, notes = picks or {}, [], [], []
    combined = None
    for rows, kind, word in ((VOLTAGES, "V", "voltages"), (CURRENTS, "A", "currents")):
        sets = [] if any(signal in picks for signal in SIGNALS[rows]) else channel_sets(record, kind)
        if kind == "V":
            sets = wired_sets(record, sets)
        if len(sets) == 1:
            chosen += sets
        elif kind == "A" and len(sets) == 2 and (combined := one_terminal(record, *sets)):
            chosen.append(sets[0])
            notes.append(combined[1])
        elif sets and (currents or kind == "V"):
            choices.append(
                f"{word} {' or '.join(each.label(record) for each in sets[:12])}{' or more' * (len(sets) > 12)}"
            )
    if choices:
        raise InputError(
            f"{record.path}: several channels could be the same phase: {'; '.join(choices)}; "
            "choose the channels under va to ic in recorders.csv"
        )
    found = waveforms_of(record, chosen, picks, residual=currents)
    weights = np.vstack([found.weights[VOLTAGES], combined[0]]) if combined else found.weights
    in_other_units = any(each.unit not in ("V", "A") for each in record.channels)
    if not weights.any() and in_other_units and shows_waves(record.rate_hz):
        # Wavefronts can be timed in any unit. Take each channel as a current, unless it is named as a voltage.
        guesses = ("V" if re.search(r"(?i)(?<![a-z])(TW)?[UV]", each.name) else "A" for each in record.channels)
        channels = tuple(
            each if each.unit in ("V", "A") else replace(each, unit=guess)
            for each, guess in zip(record.channels, guesses, strict=True)
        )
        return find_waveforms(replace(record, channels=channels), picks, currents=currents)
    if not weights.any():
        raise InputError(
            f"{record.path}: no waveform of a phase voltage or current was recognised among its channels "
            f"({listing(channel.name for channel in record.channels)}); name them under va to ic in recorders.csv"
        )
    return replace(found, weights=weights, notes=(*notes, *found.notes))


def waveforms_of(
    record: Record, sets: list[ChannelSet], picks: Mapping[str, str], *, residual: bool = True
) -> Waveforms:
    """Build the signals from the given sets and picks.

    With `residual`, a residual current replaces missing phase currents.
    """
    weights, between_phases = np.zeros((6, len(record.channels))), any(each.between_phases for each in sets)
    for each in sets:
        weights[VOLTAGES if each.kind == "V" else CURRENTS] = each.weights(len(record.channels))
    for rows in (VOLTAGES, CURRENTS):
        if any(signal in picks for signal in SIGNALS[rows]):
            weights[rows], paired = _picked_weights(record, picks, rows)
            between_phases |= paired
    frozen_s = stalled_intervals_s(record, np.flatnonzero(weights.any(axis=0)))
    notes = tuple(
        f"every channel is frozen at one value from {start_s * 1e3:.0f} to {end_s * 1e3:.0f} ms, as when a recorder "
        "stalls, so those samples are ignored"
        for start_s, end_s in frozen_s[:3]
    )
    if weights[VOLTAGES].any(axis=1).all() and (corner := grounded_corner(record, weights)) is not None:
        weights[VOLTAGES], between_phases = weights[VOLTAGES] - weights[VOLTAGES].mean(axis=0), True
        notes += (
            f"input V{PHASES[corner]} reads nothing and the other two are 60 degrees apart, so the VTs are taken to be in "
            f"open delta with phase {PHASES[corner]} grounded",
        )
    found = Waveforms(record, weights, between_phases, frozen_s=frozen_s, notes=notes)
    return _with_residual(found) if residual and not any(signal in picks for signal in SIGNALS[CURRENTS]) else found


def _with_residual(found: Waveforms) -> Waveforms:
    """Derive the third phase current from the other two and the residual.

    If there is no phase current, use the residual alone.
    """
    record, measured = found.record, found.present[CURRENTS]
    if measured.sum() not in (0, 2) or (channel := _residual_channel(found)) is None:
        return found
    weights, name = found.weights.copy(), record.channels[channel].name
    if not measured.any():
        weights[CURRENTS, channel] = 1
        note = f"its only current is the residual (ground) current, {name}"
        found = replace(found, weights=weights, residual_alone=True, uses_residual=True, notes=(*found.notes, note))
        return replace(
            found, residual_may_be_i0=bool(found.present[VOLTAGES].any()) and roles(record.channels)[channel].doubtful
        )
    missing = int(measured.argmin())
    two_a = [or_zero(found.values(signal)) for signal in 3 + np.flatnonzero(measured)]
    residual_a, pair_a = or_zero(record.values(channel)), two_a[0] + two_a[1]
    first = record.time_s < record.time_s[0] + 0.02
    if (residual_a - pair_a)[first].std() * _LIKE_THE_OTHERS < min(each[first].std() for each in two_a):
        return found  # the relay worked this residual out from the same two CTs
    # The residual's polarity depends on the manufacturer. A fault on a measured phase reveals it, because the fault current
    # then appears in both.
    is_flipped = np.abs(pair_a).max() > _FAULTED * np.abs(pair_a[first]).max() and residual_a @ pair_a < 0
    weights[3 + missing] = -weights[CURRENTS].sum(axis=0)
    weights[3 + missing, channel] = -1 if is_flipped else 1
    note = f"phase {PHASES[missing]} has no CT, so its current is calculated as the residual, {name}, minus the other two phases"
    return replace(found, weights=weights, uses_residual=True, notes=(*found.notes, note))


def _residual_channel(found: Waveforms) -> int | None:
    """Return the residual current's channel, or None if there is not exactly one.

    A channel named 'I0' may be a third of the residual, so it is used only if the record has no phase current.
    """
    record = found.record
    channels = [
        channel
        for channel, role in enumerate(roles(record.channels))
        if role.kind == "A" and role.is_residual and not (role.doubtful and found.present[CURRENTS].any())
        if alternates(record, channel)
    ]
    if len(channels) > 1 and found.present.any():
        own = numbers_in(record, int(np.flatnonzero(found.weights.any(axis=0))[0]))
        channels = [channel for channel in channels if numbers_in(record, channel) == own]
    return channels[0] if len(channels) == 1 else None


def _picked_weights(record: Record, picks: Mapping[str, str], rows: slice) -> tuple[Array, bool]:
    """Return the weights of three signals, and whether the channels picked for them are AB, BC and CA."""
    weights = np.array([_picked(record, signal, picks.get(signal, "")) for signal in SIGNALS[rows]])
    known, (places, channels) = roles(record.channels), np.nonzero(weights)
    paired = len(set(places)) == len(places) > 1 and all(known[channel].between_phases for channel in channels)
    return (from_pairs(weights * [role.sign for role in known]) if paired else weights), paired


def _picked(record: Record, signal: str, pick: str) -> Array:
    """Convert a pick such as '4', 'IA', '-3', '4+7' or '600*4' to channel weights."""
    names = [channel.name.lower() for channel in record.channels]
    weights = np.zeros(len(names))
    whole = pick.lower().removeprefix("-") in names
    for term in filter(None, [pick] if whole else re.split(r"\+|(?=-\s*[\d.*]+\s*(?:[+-]|$))", pick)):
        name, factor = term.strip().removeprefix("-").strip().lower(), 1.0
        if name not in names and (scaled := re.fullmatch(r"(\d{1,9}(?:[.,]\d+)?)\s*\*\s*(.+)", name)):
            factor, name = float(scaled[1].replace(",", ".")), scaled[2]
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(names):
            channel = int(name) - 1
        elif names.count(name) == 1:
            channel = names.index(name)
        else:
            raise InputError(
                f"{record.path}: '{name}' is set for {signal}, but the record has no such channel, or has several; "
                f"give a channel number from 1 to {len(names)} in recorders.csv"
            )
        weights[channel] += -factor if term.strip().startswith("-") else factor
    return weights

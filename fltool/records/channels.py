"""Which channels of a record are the three phase voltages and currents."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fltool.arrays import Array
from fltool.errors import InputError, listing
from fltool.records.record import Channel, Record

SIGNALS = ("va", "vb", "vc", "ia", "ib", "ic")
VOLTAGES, CURRENTS = slice(0, 3), slice(3, 6)
_PHASE_NAMES = {name: k for names in ("ABC", "RST", ("L1", "L2", "L3")) for k, name in enumerate(names)}
_PAIR_NAMES = {name: k for names in (("AB", "BC", "CA"), ("L12", "L23", "L31")) for k, name in enumerate(names)}


@dataclass(frozen=True, eq=False)
class Waveforms:
    """A record seen as the six SIGNALS, each a weighted sum of its channels."""

    record: Record
    weights: Array  # (6, channels); a row of zeros for a signal that the record lacks
    lacks_zero_sequence: bool = False  # the voltages were measured between phases

    @property
    def present(self) -> Array:
        return np.count_nonzero(self.weights, axis=1) > 0

    @property
    def skew_s(self) -> Array:
        return np.array([self.record.channels[channel].skew_s for channel in np.abs(self.weights).argmax(axis=1)])

    def values(self, signal: int | np.integer) -> Array:
        """One present signal in primary volts or amps."""
        weights = self.weights[signal]
        first, *others = (weights[channel] * self.record.values(int(channel)) for channel in np.flatnonzero(weights))
        return sum(others, first)


def find_waveforms(record: Record, picks: Mapping[str, str] | None = None) -> Waveforms:
    """`picks` sets signals by channel number or name, as in recorders.csv. A kind with no pick is found by its names."""
    picks = picks or {}
    weights, between_phases = np.zeros((6, len(record.channels))), False
    for rows, unit in ((VOLTAGES, "V"), (CURRENTS, "A")):
        if any(signal in picks for signal in SIGNALS[rows]):
            weights[rows] = [_picked(record, signal, picks.get(signal, "")) for signal in SIGNALS[rows]]
            continue
        weights[rows] = _named(record, unit, _PHASE_NAMES)
        if unit == "V" and not weights[rows].any():
            pairs = _named(record, unit, _PAIR_NAMES)
            if between_phases := bool(pairs.any(axis=1).sum() >= 2):
                pairs[~pairs.any(axis=1)] = -pairs.sum(axis=0)
                weights[rows] = (pairs - np.roll(pairs, 1, axis=0)) / 3
    if not weights.any():
        raise InputError(
            f"{record.path}: no phase voltage or current among its channels "
            f"({listing(channel.name for channel in record.channels)}); name them under va to ic in recorders.csv"
        )
    return Waveforms(record, weights, between_phases)


def _phase(channel: Channel, names: Mapping[str, int]) -> int | None:
    words = [channel.phase.upper(), *re.split(r"[^A-Z0-9]+", channel.name.upper())]
    bare = [re.sub(r"^[VUI]|(?<=[ABC123])-?[NGE]$", "", word) for word in words]
    word = next((word for word in bare if word in _PHASE_NAMES or word in _PAIR_NAMES or word == "N"), "")
    return names.get(word)


def _named(record: Record, unit: str, names: Mapping[str, int]) -> Array:
    weights = np.zeros((3, len(record.channels)))
    for number, channel in enumerate(record.channels):
        if channel.unit == unit and (phase := _phase(channel, names)) is not None:
            weights[phase, number] = 1
    if (weights.sum(axis=1) > 1).any():
        twins = (f"{k + 1} {record.channels[k].name}" for k in np.flatnonzero(weights[weights.sum(axis=1).argmax()]))
        raise InputError(
            f"{record.path}: several channels could be the same phase ({listing(twins)}); "
            "choose under va to ic in recorders.csv"
        )
    return weights


def _picked(record: Record, signal: str, pick: str) -> Array:
    """'4', 'IA', '-3' or '4+7' as weights."""
    names = [channel.name.lower() for channel in record.channels]
    weights = np.zeros(len(names))
    whole = pick.lower().removeprefix("-") in names
    for term in filter(None, [pick] if whole else re.split(r"\+|(?=-\s*\d+\s*(?:[+-]|$))", pick)):
        name = term.strip().removeprefix("-").strip().lower()
        if name.isdecimal() and 1 <= int(name) <= len(names):
            channel = int(name) - 1
        elif names.count(name) == 1:
            channel = names.index(name)
        else:
            raise InputError(
                f"{record.path}: '{name}', set for {signal}, is not exactly one of its channels; "
                f"give a number from 1 to {len(names)} in recorders.csv"
            )
        weights[channel] += -1 if term.strip().startswith("-") else 1
    return weights

"""Guess where on its feeder an instrument is, and check the guess against the voltage and load that it recorded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np

from fltool.archive.drafting.instruments import Instrument, Reading
from fltool.archive.drafting.models import Model
from fltool.archive.drafting.names import Words, bare, words_of
from fltool.errors import listing
from fltool.network.model import Feeder
from fltool.phases.arrays import largest
from fltool.site import Recorder, Site
from fltool.site.modelled_load import modelled_load_a

# Engineering judgement, not fitted.
_VOLTAGE_PU = (0.65, 1.25)  # the lower limit allows for SEL's filtered reports, which read low by the square root of 2
_LOAD_SHARE = (0.15, 2.0)  # of the model's load, which is usually the peak
_LEAST_LOAD_A = 1.0  # a model with less load than this on a line is taken to have none
_SAME_HZ = 3.0
_SAME_BUS_M = 0.01


@dataclass(frozen=True)
class Check:
    """How an instrument's levels compare with the model at a position. None means that there is nothing to compare."""

    text: str
    voltage_fits: bool | None
    load_fits: bool | None

    @property
    def fits(self) -> bool:
        return self.voltage_fits is not False and self.load_fits is not False


@dataclass(frozen=True)
class Position:
    """An instrument's guessed position. If `recorder` is None there is no guess, and `basis` says why."""

    instrument: Instrument
    recorder: Recorder | None
    basis: str


def check(feeder: Feeder, recorder: Recorder, reading: Reading) -> Check:
    said, voltage_fits, load_fits = [], None, None
    if reading.voltage_v is not None and (base_v := feeder.buses.base_v[recorder.bus]):
        voltage_fits = bool(_VOLTAGE_PU[0] < reading.voltage_v / base_v < _VOLTAGE_PU[1])
        said.append(f"{reading.voltage_v:,.0f} V to ground, {reading.voltage_v / base_v:.0%} of the bus's")
    if reading.load_a is not None and (modelled_a := largest(modelled_load_a(feeder, recorder))) > _LEAST_LOAD_A:
        load_fits = bool(_LOAD_SHARE[0] < reading.load_a / modelled_a < _LOAD_SHARE[1])
        said.append(f"{reading.load_a:,.0f} A of load, {reading.load_a / modelled_a:.0%} of the model's")
    if reading.frequency_hz and abs(reading.frequency_hz - feeder.frequency_hz) > _SAME_HZ:
        said.append(f"{reading.frequency_hz:.0f} Hz, where the model has {feeder.frequency_hz:g} Hz")
    return Check(
        "; ".join(said) or "not checked, because there is no voltage or load to compare", voltage_fits, load_fits
    )


def has_voltage_level(feeder: Feeder, reading: Reading) -> bool:
    """Return whether any bus of a model could give a reading's voltage. An unknown voltage rules nothing out."""
    base_v = feeder.buses.base_v[feeder.buses.base_v > 0]
    if reading.voltage_v is None or not len(base_v):
        return True
    return bool(((_VOLTAGE_PU[0] * base_v < reading.voltage_v) & (reading.voltage_v < _VOLTAGE_PU[1] * base_v)).any())


def positions(model: Model, instruments: Sequence[Instrument]) -> list[Position]:
    """Place each instrument by its names. One that has currents and no such name may be the substation recorder."""
    site, serials, found, unnamed = model.site, _serial_numbers(instruments), [], []
    for instrument in instruments:
        if instrument.reading.problem:
            found.append(Position(instrument, None, instrument.reading.problem))
        elif position := _by_name(model, instrument, serials):
            found.append(position)
        elif instrument.reading.has_currents:
            unnamed.append(instrument)
        else:
            found.append(Position(instrument, None, "it records only voltages, and no bus is named like it"))
    placed = [*(site.recorders if site.recorders_path else ()), *(each.recorder for each in found if each.recorder)]
    is_taken = any(each.line is not None and _is_at_source(site, each.bus) for each in placed)
    guesses = [
        _at_bus(site, instrument, _source_end(site), "it is taken for the substation recorder")
        for instrument in unnamed
    ]
    fitting = [each for each in guesses if each.recorder and each.recorder.line is not None and _check(site, each).fits]
    for guess in guesses:
        if is_taken or (guess in fitting and len(fitting) > 1):
            why = (
                "another recorder is at the source end"
                if is_taken
                else "it is one of several that could be at the source end"
            )
            guess = Position(guess.instrument, None, f"no bus or device is named like it, and {why}")
        elif guess.recorder and guess not in fitting:
            why = _check(site, guess).text if guess.recorder.line is not None else guess.basis
            guess = Position(
                guess.instrument, None, f"no bus or device is named like it, and it does not fit the source end ({why})"
            )
        found.append(guess)
    return found


def _check(site: Site, position: Position) -> Check:
    assert position.recorder
    return check(site.feeder, position.recorder, position.instrument.reading)


def _source_end(site: Site) -> int:
    """Return the bus at which the searched lines start."""
    lines, rows = site.feeder.lines, np.flatnonzero(site.feeder.faultable)
    ends = np.concatenate([lines.bus1[rows], lines.bus2[rows]])
    return int(ends[site.from_source_m[ends].argmin()])


def _is_at_source(site: Site, bus: int) -> bool:
    return bool(site.from_source_m[bus] <= site.from_source_m[_source_end(site)] + _SAME_BUS_M)


def _by_name(model: Model, instrument: Instrument, serials: set[Words]) -> Position | None:
    """Place an instrument at the protective device, generator or bus that is named like it, if there is exactly one."""
    site, feeder = model.site, model.site.feeder
    for kind, row, name in _named_parts(model, instrument, serials):
        if kind == "bus":
            position = _at_bus(site, instrument, row, f"'{name}' is named like the bus")
        elif kind == "generator":
            generator, bus = str(feeder.loads.names[row]), int(feeder.node_bus[feeder.loads.nodes[row, 0]])
            recorder = Recorder("", bus, generator=generator if instrument.reading.has_currents else None)
            position = Position(instrument, recorder, f"'{name}' is named like {generator}")
        else:
            line = int(feeder.protection.line[row])
            recorder = Recorder("", _upstream_end(site, line), line if instrument.reading.has_currents else None)
            position = Position(instrument, recorder, f"'{name}' is named like {feeder.protection.names[row]}")
        if (checked := _check(site, position)).voltage_fits is False:
            return replace(
                position, recorder=None, basis=f"{position.basis}, but the voltage does not fit ({checked.text})"
            )
        return position
    return None


def _named_parts(model: Model, instrument: Instrument, serials: set[Words]) -> Iterator[tuple[str, int, str]]:
    """Yield the kind and row of each part that alone fits one of an instrument's names, with that name, best first."""
    parts, header, own_words = _parts(model.site), instrument.header, Words().union(*model.words)
    # A device's plain number is no bus's name. Devices may share a station, so the device's name goes first.
    names = [
        name
        for name in instrument.names
        if not (name.isdigit() and (name == header.device or words_of(name) in serials))
    ]
    names.sort(key=lambda name: name != header.device)
    for kind, listed in parts.items():
        for name in names:
            if len(rows := [row for row, part in listed if bare(part) == bare(name)]) == 1:
                yield kind, rows[0], name
    for name in names:
        words = words_of(name) - own_words
        # A number after the feeder's own name is more likely to be the feeder's than a bus's.
        if words and words not in serials and not (all(map(str.isdigit, words)) and words != words_of(name)):
            fits = [
                (kind, row, name)
                for kind, listed in parts.items()
                for row, part in listed
                if words_of(part) - own_words == words
            ]
            yield from fits if len(fits) == 1 else ()


def _parts(site: Site) -> dict[str, list[tuple[int, str]]]:
    """Return the rows and names of the closed protective devices, the generators and the supplied buses."""
    protection, loads, buses = site.feeder.protection, site.feeder.loads, site.feeder.buses
    closed, supplied = (
        np.flatnonzero(site.feeder.lines.closed[protection.line]),
        np.flatnonzero(np.isfinite(site.from_source_m)),
    )
    return {
        "device": [(int(row), protection.names[row].partition(".")[2]) for row in closed],
        "generator": [(row, name.partition(".")[2]) for name, row in loads.index.items() if loads.is_generator[row]],
        "bus": [(int(row), str(buses.names[row])) for row in supplied],
    }


def _serial_numbers(instruments: Sequence[Instrument]) -> set[Words]:
    """Return the numbers that probably only count the instruments, as in PQ1 and PQ2: 0 to 9, and any that carry on."""
    named = {words_of(name) for instrument in instruments for name in instrument.names}
    return set(takewhile(lambda words: len(min(words)) == 1 or words in named, (words_of(str(n)) for n in count())))


def _upstream_end(site: Site, line: int) -> int:
    """Return the bus from which a line is fed. The ends of a switch are equally far, so the test is which stays fed."""
    ends, topology = (int(site.feeder.lines.bus1[line]), int(site.feeder.lines.bus2[line])), site.topology
    is_fed = topology.fed(topology.edge_line != line)
    return min(ends, key=lambda bus: (not is_fed[bus], site.from_source_m[bus]))


def _at_bus(site: Site, instrument: Instrument, bus: int, basis: str) -> Position:
    """Place an instrument at a bus. Its currents are used only if one line that leaves the bus fits them."""
    lines, reading = site.feeder.lines, instrument.reading
    if not reading.has_currents:
        return Position(instrument, Recorder("", bus), basis)
    touching = np.flatnonzero(lines.closed & ((lines.bus1 == bus) | (lines.bus2 == bus))).tolist()
    leaving = [Recorder("", bus, line) for line in touching if _upstream_end(site, line) == bus]
    if not leaving and _is_at_source(site, bus):
        return (
            _at_bus(site, instrument, _source_end(site), basis)
            if bus != _source_end(site)
            else Position(instrument, Recorder("", bus), basis)
        )
    fitting = (
        leaving if len(leaving) == 1 else [each for each in leaving if check(site.feeder, each, reading).load_fits]
    )
    if len(fitting) == 1:
        return Position(instrument, fitting[0], basis)
    choices = listing(lines.names[each.line] for each in leaving if each.line is not None)
    why = f"its load does not show which line it measures ({choices})" if leaving else "no line leaves the bus"
    return Position(instrument, Recorder("", bus), f"{basis}; only its voltages are used, because {why}")

"""Make the site of one line from the settings in its relays' records, for an event that comes with no model."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import TypeVar

import numpy as np

from fltool.errors import InputError
from fltool.files.units import METRES_PER_UNIT
from fltool.network import model
from fltool.network.line_constants import from_sequences, overhead_capacitances_f
from fltool.network.model import Buses, Devices, Feeder, Lines, Named, Spellings, table_of
from fltool.network.protection import protection_of
from fltool.records.record import Record
from fltool.records.relay_settings import LineSettings, relay_settings
from fltool.result import LineUsed
from fltool.site.model import Site
from fltool.site.recorders import Recorder
from fltool.site.stations import distinct_names

# Engineering judgement, not fitted.
_SAME_LINE = 0.1  # the relays at one line's ends agree on its impedance to within this share
_BUNDLED_V = 300e3  # lines above this have bundled conductors
# The reactance of an overhead line at 60 Hz in ohm per km, with single conductors and with bundles.
_OHM_PER_KM = {False: (0.35, 0.56), True: (0.24, 0.39)}
_GIVE_A_MODEL = "give the line's model with --feeder"


def site_from_settings(records: Sequence[Record], line_length_m: float | None = None) -> Site:
    """Return the line that the records' settings describe. The records are from one of its ends, or from both.

    `line_length_m` is needed if the settings give no length, or give it in per cent or in a unit that is not clear.
    """
    first_of = dict(reversed(list(zip(distinct_names(records), records, strict=True))))
    names, (near, *far) = list(first_of)[::-1], list(first_of.values())[::-1]
    if len(far) > 1:
        raise InputError(
            f"{far[1].path}: the records are from {len(names)} relays, and a line has two ends; {_GIVE_A_MODEL}"
        )
    line, settings = _line_of(near), relay_settings(near)
    assert settings is not None and line.z0_ohm is not None
    for other in far:
        _check_same_line(near, line, other)
    frequency_hz = settings.nominal_hz or near.frequency_hz or 60.0
    unit = (
        None
        if line_length_m or line.length_m
        else _unit_of_length(near, line, frequency_hz, settings.nominal_voltage_v)
    )
    length_m = line_length_m or line.length_m or (line.length or 0) * METRES_PER_UNIT[unit or "km"]
    buses = [names[0], names[1] if far else "REMOTE"]
    warnings = []
    if unit:
        warnings.append(
            f"the settings give the line's length as {line.length:g} with no unit, and its reactance suggests {unit}; "
            "if that is wrong, give --line-length"
        )
    if line.series_capacitor_ohm and not far:
        warnings.append(
            "the relay is set for a series capacitor; if that is on this line, a fault beyond it is further than stated; "
            "add the far end's record, or give a model with --feeder"
        )
    used = LineUsed(
        names[0], length_m, *_polar(line.z1_ohm), *_polar(line.z0_ohm), settings.ct_ratio, settings.vt_ratio
    )
    return Site(
        _one_line(buses, line.z1_ohm, line.z0_ohm, length_m, frequency_hz, warnings),
        tuple(Recorder(name, bus, 0) for bus, name in enumerate(names)),
        near.path.parent,
        is_placed_by_station=True,
        line_used=used,
    )


def _polar(ohm: complex) -> tuple[float, float]:
    return round(abs(ohm), 3), round(float(np.angle(ohm, deg=True)), 2)


def _line_of(record: Record) -> LineSettings:
    settings = relay_settings(record)
    if settings is None or settings.line is None or settings.line.z0_ohm is None:
        raise InputError(f"{record.path}: holds no settings with the line's Z1, Z0 and ratios; {_GIVE_A_MODEL}")
    if settings.line.is_factory_default:
        raise InputError(f"{record.path}: the line's settings are the relay's factory values; {_GIVE_A_MODEL}")
    return settings.line


def _check_same_line(near: Record, line: LineSettings, far: Record) -> None:
    """Refuse a second record whose own settings, if it has any, are those of another line."""
    theirs = (settings := relay_settings(far)) and settings.line
    if theirs and abs(theirs.z1_ohm - line.z1_ohm) > _SAME_LINE * abs(line.z1_ohm):
        raise InputError(
            f"{far.path}: its line has a Z1 of {abs(theirs.z1_ohm):.4g} ohm, and that of {near.path.name} has "
            f"{abs(line.z1_ohm):.4g} ohm, so they are not the ends of one line; locate each alone, or {_GIVE_A_MODEL}"
        )


def _unit_of_length(record: Record, line: LineSettings, frequency_hz: float, nominal_v: float | None) -> str:
    """Return the one unit in which the stated length gives an overhead line's reactance."""
    low, high = (each * frequency_hz / 60 for each in _OHM_PER_KM[(nominal_v or 0) > _BUNDLED_V])
    is_a_length = line.length not in (None, 1, 100)  # these make the relay's location per unit or per cent
    units = [
        unit
        for unit in ("km", "mi")
        if is_a_length and low < line.z1_ohm.imag / (line.length or 1) / METRES_PER_UNIT[unit] * 1e3 < high
    ]
    if len(units) != 1:
        stated = f"give the line's length as {line.length:g}, in no clear unit" if line.length else "give no length"
        raise InputError(f"{record.path}: the settings {stated}; give it, as in --line-length 94km")
    return units[0]


Table = TypeVar("Table", bound=Named)


def _empty(kind: type[Table], **shapes: tuple[int, ...]) -> Table:
    """Return a table with no rows. `shapes` gives the further axes of the columns that have any."""
    types = {"names": str, "in_service": bool, "is_generator": bool}
    return kind(*(np.zeros((0, *shapes.get(each.name, ())), types.get(each.name, int)) for each in fields(kind)))


def _one_line(
    buses: list[str], z1_ohm: complex, z0_ohm: complex, length_m: float, frequency_hz: float, warnings: list[str]
) -> Feeder:
    c1_f, c0_f = overhead_capacitances_f(z1_ohm.imag, length_m, frequency_hz) or (0.0, 0.0)
    y_shunt_s, nodes = 2j * math.pi * frequency_hz * from_sequences(c1_f, c0_f), np.arange(6).reshape(2, 3)
    name = "-".join(buses)
    row = (name.lower(), 0, 1, *nodes, from_sequences(z1_ohm, z0_ohm), y_shunt_s, length_m, "", True)
    return Feeder(
        name=name.lower(),
        frequency_hz=frequency_hz,
        node_bus=np.repeat([0, 1], 3),
        buses=Buses(np.char.lower(buses), nodes, np.zeros(2), np.full((2, 2), np.nan)),
        lines=table_of(Lines, [row], row),
        devices=_empty(Devices, nodes=(6,), bus=(6,), terminal=(6,), y_s=(6, 6), emf_v=(6,)),
        loads=_empty(model.Loads, nodes=(2,)),
        regulators=_empty(model.Regulators, limits=(2,), sensed_nodes=(2,)),
        capacitor_controls=_empty(model.CapacitorControls),
        protection=protection_of([]),
        warnings=tuple(warnings),
        reactances_are_stated=True,
        spellings=table_of(
            Spellings, [(f"line.{name.lower()}", name), *((f"bus.{bus.lower()}", bus) for bus in buses)], ("", "")
        ),
    )

"""COMTRADE (IEEE C37.111) configuration and data files."""

import io
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fltool.arrays import Array
from fltool.errors import InputError
from fltool.records.record import Channel, Record

_UNITS = {"v": ("V", 1.0), "kv": ("V", 1e3), "a": ("A", 1.0), "ka": ("A", 1e3)}
_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


@dataclass(frozen=True)
class _Config:
    station: str
    device: str
    channels: tuple[Channel, ...]
    digital_names: tuple[str, ...]
    frequency_hz: float
    rates: list[tuple[float, int]]  # samples per second, and the last sample at that rate
    start_ns: int
    trigger_ns: int
    data_format: str
    stamp_s: float


def read_comtrade(path: Path) -> Record:
    config = _read_config(path)
    data = next((twin for twin in (path.with_suffix(".dat"), path.with_suffix(".DAT")) if twin.is_file()), None)
    if data is None:
        raise InputError(f"{path}: no {path.stem}.dat beside it; copy the record's data file there")
    stamps, samples, digital = _read_data(data, config)
    count, warnings = min(len(stamps), config.rates[-1][1]), []
    if not count:
        raise InputError(f"{data}: holds no samples; copy it from the recorder again")
    if count < config.rates[-1][1]:
        warnings.append(f"{data.name} holds {count} of the {config.rates[-1][1]} samples that it should")
    return Record(
        path,
        config.station,
        config.device,
        config.start_ns,
        config.trigger_ns,
        config.frequency_hz,
        _time_s(config, stamps[:count]),
        config.channels,
        np.ascontiguousarray(samples[:count].T),
        config.digital_names,
        digital[:count].T,
        tuple(warnings),
    )


def _read_config(path: Path) -> _Config:
    lines, number = path.read_text(encoding="utf-8-sig", errors="replace").splitlines(), 0

    def fields() -> list[str]:
        nonlocal number
        number += 1
        return [field.strip() for field in lines[number - 1].split(",")]

    try:
        station, device, *revision = fields()
        _, analog, digital = fields()[:3]
        channels = tuple(_channel(fields()) for _ in range(int(analog.rstrip("Aa"))))
        digital_names = tuple(fields()[1] for _ in range(int(digital.rstrip("Dd"))))
        frequency_hz = float(fields()[0] or 0)
        rates = [(float(row[0]), int(row[1])) for row in [fields() for _ in range(max(1, int(fields()[0])))]]
        start_ns, trigger_ns = (_time_ns(fields(), month_first=not any(revision)) for _ in range(2))
        data_format = fields()[0].upper()
        if data_format not in ("ASCII", *_BINARY_TYPES):
            raise ValueError(f"unknown data format '{data_format}'")
        stamp_s = 1e-6 * float(fields()[0] or 1) if number < len(lines) else 1e-6
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}, line {number}: not valid COMTRADE ({error}); export the record again") from None
    return _Config(
        station, device, channels, digital_names, frequency_hz, rates, start_ns, trigger_ns, data_format, stamp_s
    )


def _channel(fields: list[str]) -> Channel:
    _, name, phase, circuit, unit, gain, offset, skew_us = fields[:8]
    unit, scale = _UNITS.get(unit.lower(), (unit, 1.0))
    if len(fields) > 12 and fields[12].upper() == "S" and float(fields[11]):
        scale *= float(fields[10]) / float(fields[11])
    return Channel(
        name, phase, circuit, unit, float(gain) * scale, float(offset or 0) * scale, float(skew_us or 0) * 1e-6
    )


def _time_ns(fields: list[str], month_first: bool) -> int:
    day, month, year = map(int, fields[0].split("/"))
    if month_first:
        day, month = month, day
    clock, _, decimals = fields[1].partition(".")
    hour, minute, second = map(int, clock.split(":"))
    whole_s = int(datetime(year + 2000 * (year < 100), month, day, hour, minute, second, tzinfo=UTC).timestamp())
    return whole_s * 10**9 + int(decimals.ljust(9, "0")[:9])


def _read_data(path: Path, config: _Config) -> tuple[Array, Array, Array]:
    """Timestamps, analog samples and digital states, a row per sample."""
    analog, digital = len(config.channels), len(config.digital_names)
    if config.data_format == "ASCII":
        text = path.read_text(encoding="latin-1").strip("\x1a \r\n")
        try:
            rows = (
                np.loadtxt(io.StringIO(text), delimiter=",", ndmin=2) if text else np.empty((0, 2 + analog + digital))
            )
        except ValueError as error:
            raise InputError(f"{path}: {error}; export the record again") from None
        if rows.shape[1] != 2 + analog + digital:
            raise InputError(f"{path}: rows of {rows.shape[1]} values don't match the .cfg; export the record again")
        return rows[:, 1], rows[:, 2 : 2 + analog], rows[:, 2 + analog :] != 0
    layout = [
        ("number", "<u4"),
        ("stamp", "<u4"),
        ("analog", _BINARY_TYPES[config.data_format], (analog,)),
        ("digital", "u1", (2 * -(-digital // 16),)),
    ]
    table: Array = np.fromfile(path, np.dtype(layout))
    states = np.unpackbits(table["digital"], axis=1, count=digital, bitorder="little") != 0
    return table["stamp"], table["analog"], states


def _time_s(config: _Config, stamps: Array) -> Array:
    if not all(rate > 0 for rate, _ in config.rates):
        return (stamps.astype(np.float64) - float(stamps[0])) * config.stamp_s
    ends = np.array([1, *(last for _, last in config.rates)]) - 1
    ends_s = np.cumsum([0, *np.diff(ends) / [rate for rate, _ in config.rates]])
    return np.interp(np.arange(len(stamps), dtype=np.float64), ends, ends_s)

"""Read waveforms from an HDF5 file that fltool did not write. The user names the datasets and the rate."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fltool.errors import InputError, listing
from fltool.files.csvfile import read_table
from fltool.files.dates import EPOCH_S, SECOND_NS, split_time
from fltool.files.headings import spelt_as
from fltool.files.limits import check_size
from fltool.files.table_files import TABLE_ENDINGS
from fltool.records.channels import SIGNALS
from fltool.records.record import Channel, Record, even_time_s

LAYOUT_TABLE = "hdf5_layout.csv"


@dataclass(frozen=True)
class Layout:
    """Where to find the waveforms in an HDF5 file. For a CSV table of waveforms, only `rate` and `start` apply.

    `datasets` maps a signal (va to ic) to 'path', 'path[2]' (one channel of a 2-D dataset) or '1000*path'. `rate` is in
    hertz, and `start` is ISO 8601 or seconds since 1970. `rate`, `start` and `station` may instead be 'path@attribute'.
    `rate` and `start` may also name a dataset that holds one value.
    """

    datasets: Mapping[str, str] = field(default_factory=dict)
    rate: str = ""
    start: str = ""
    station: str = ""


def layout_tables(folder: Path) -> list[Path]:
    """Return where the layout table can be: in a record's folder, or in the folder above, where it serves a whole archive."""
    # Only the exact names are tried, since searching an archive's folder once for each record would be slow.
    return [(home / LAYOUT_TABLE).with_suffix(ending) for home in (folder, folder.parent) for ending in TABLE_ENDINGS]


def layout_beside(path: Path) -> Layout:
    if (table := next(filter(Path.is_file, layout_tables(path.resolve().parent)), None)) is None:
        from fltool.records.hdf5 import opened

        with opened(path) as file:
            raise InputError(
                f"{path}: not in fltool's HDF5 layout ({_contents(file)}); name the datasets and the rate, "
                f"with --dataset and --rate in `fltool convert`, or in {LAYOUT_TABLE} beside the file"
            )
    rows = read_table(table, ("rate",), spelt_as(("rate", "start", "station", *SIGNALS)))
    if len(rows) != 1:
        raise InputError(f"{table}: has {len(rows)} rows; give one, under the columns rate and va to ic")
    datasets = {signal: rows[0].text(signal) for signal in SIGNALS if signal in rows[0].cells}
    return Layout(datasets, rows[0].text("rate"), rows[0].text("start", ""), rows[0].text("station", ""))


def read_foreign(path: Path, layout: Layout) -> Record:
    from fltool.records.hdf5 import numbers, opened, text

    if not layout.datasets or not layout.rate or set(layout.datasets) - set(SIGNALS):
        raise InputError(f"{path}: its layout needs a rate, and a dataset for some of {', '.join(SIGNALS)}; name them")
    with opened(path) as file:
        rate_hz = parse_rate_hz(path, _value(path, file, layout.rate))
        start_ns = parse_start_ns(path, _value(path, file, layout.start)) if layout.start else 0
        station = text(_value(path, file, layout.station)) if "@" in layout.station else layout.station
        found = {signal: _waveform(path, file, wanted) for signal, wanted in layout.datasets.items()}
        lengths = {max(dataset.shape) for _, dataset, _ in found.values()}
        if len(lengths) > 1:
            raise InputError(
                f"{path}: the datasets hold {listing(map(str, sorted(lengths)))} samples; name datasets of the same length"
            )
        check_size(path, len(found), 0, max(lengths), 8)
        samples = np.array([numbers(dataset, index) for _, dataset, index in found.values()])
    channels = tuple(
        Channel(signal.upper(), signal[1].upper(), "", "V" if signal[0] == "v" else "A", gain)
        for signal, (gain, _, _) in found.items()
    )
    warnings = (
        () if layout.start else (f"{path.name}: its layout gives no start time, so the time of the event is not known",)
    )
    time_s = even_time_s(samples.shape[1], rate_hz)
    return Record(
        path, station, "", start_ns, start_ns, 0.0, time_s, channels, samples, warnings=warnings, file_format="HDF5"
    )


def _contents(file: Any) -> str:
    names: list[str] = []

    def note(name: str, item: Any) -> bool | None:
        if hasattr(item, "shape"):
            names.append(f"{name} {item.shape}")
        return True if len(names) > 200 else None

    file.visititems(note)
    return f"it holds {listing(names, 8) or 'no dataset'}"


def _named(path: Path, file: Any, name: str) -> Any:
    from fltool.records.hdf5 import member

    try:
        return member(file, name)
    except KeyError:
        raise InputError(f"{path}: no '{name}' in it ({_contents(file)}); name one of these") from None


def _value(path: Path, file: Any, wanted: str) -> Any:
    """Return `wanted` itself if it is a number or a date. Otherwise return the attribute or dataset that it names."""
    if wanted[0].isdigit() or wanted[0] in "+-.":
        return wanted
    name, _, attribute = wanted.partition("@")
    item = _named(path, file, name)
    if attribute and attribute not in item.attrs:
        raise InputError(f"{path}: no attribute '{wanted}' (there are: {listing(item.attrs) or 'none'}); name one")
    if not attribute and getattr(item, "size", 0) != 1:
        raise InputError(f"{path}: '{name}' is not a single value; give the value itself, or path@attribute")
    return np.ravel(item.attrs[attribute] if attribute else item[()])[0]


def parse_rate_hz(path: Path, value: Any) -> float:
    try:
        if 1e-6 < float(value) < 1e12:
            return float(value)
    except ValueError:
        pass
    raise InputError(f"{path}: the rate is '{value}'; give samples per second")


def parse_start_ns(path: Path, value: Any) -> int:
    written = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    seconds = re.fullmatch(r"(\d{1,10})(?:[.,](\d+))?", written)
    if seconds and int(seconds[1]) < EPOCH_S[1]:
        return int(seconds[1]) * SECOND_NS + int((seconds[2] or "").ljust(9, "0")[:9])
    if (start_ns := split_time(written).time_ns()) is not None:
        return start_ns
    raise InputError(f"{path}: the start is '{written}'; give it as 2026-03-14T14:01:58.004, or as seconds since 1970")


def _waveform(path: Path, file: Any, wanted: str) -> tuple[float, Any, tuple[Any, ...]]:
    """Return the scale factor, the dataset and the channel's index in it.

    The shorter axis of a 2-D dataset is its channels.
    """
    found = re.fullmatch(r"(?:([-+]?\d*\.?\d+(?:e[-+]?\d{1,2})?)\s*\*\s*)?(.*?)(?:\[(\d+)\])?", wanted.strip(), re.S)
    assert found
    factor, name, column = found.groups()
    dataset = _named(path, file, name)
    shape: tuple[int, ...] = tuple(getattr(dataset, "shape", None) or ())
    if len(shape) == 1 and column is None and shape[0]:
        return float(factor or 1), dataset, ()
    if len(shape) == 2 and int(column or 0) < min(shape) and (column or min(shape) == 1):
        index = int(column or 0)
        return float(factor or 1), dataset, (index, slice(None)) if shape[0] < shape[1] else (slice(None), index)
    raise InputError(
        f"{path}: '{wanted}' is not one waveform, as its shape is {shape}; name a list of samples, "
        f"or one channel of a table as {name}[0]"
    )

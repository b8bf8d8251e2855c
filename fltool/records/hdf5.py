"""fltool's own HDF5 layout, for one record or a whole event. docs/reference/records.md describes it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fltool.errors import InputError
from fltool.files.limits import MOST_BYTES, MOST_RECORDS, MOST_TEXT_BYTES, check_limit, check_size
from fltool.phases.arrays import Array
from fltool.records.record import Channel, Header, Record, even_rate_hz, even_time_s

FORMAT, FORMAT_VERSION = "fltool-records", 1
_TEXT_COLUMNS = ("name", "phase", "circuit", "unit")
_NUMBER_COLUMNS = tuple(field for field in fields(Channel) if field.type is float)
_IN_USE = re.compile("unable to lock file|already open for write", re.I)  # in the HDF5 library's words


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open an HDF5 file. h5py can report damage at any read, with many exception types, and all become an InputError."""
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError, OverflowError) as error:
        if _IN_USE.search(str(error)):
            raise InputError(f"{path}: in use by another program; close it there") from None
        if isinstance(error, PermissionError):
            raise InputError(f"{path}: Permission denied; make the file readable") from None
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"{path}: damaged, or not an HDF5 record ({cause}); copy or convert it again") from None


def member(group: Any, name: str) -> Any:
    """Return a dataset or group stored in this file.

    Links are refused, so that a record can't make fltool read another file.
    """
    for part in filter(None, name.split("/")):
        link = group.get(part, getlink=True)
        if link is None:
            raise KeyError(f"no '{name}' in {group.name}")
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"'{name}' is a link, not the data itself")
        group = group[part]
    if isinstance(group, h5py.Dataset):
        if group.external or group.is_virtual:
            raise ValueError(f"'{name}' keeps its data in another file")
        chunk_bytes = int(np.prod(group.chunks or 0)) * group.dtype.itemsize
        check_limit(group.file.filename, max(group.nbytes, chunk_bytes), MOST_BYTES, "unpacked bytes")
    return group


def numbers(dataset: Any, index: tuple[Any, ...] = ()) -> Array:
    if dataset.dtype.kind not in "biuf":
        raise ValueError(f"'{dataset.name}' does not hold real numbers")
    return np.asarray(dataset[index])


def text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def is_own_layout(path: Path) -> bool:
    with opened(path) as file:
        return text(file.attrs.get("format")) == FORMAT


def read_hdf5_headers(path: Path) -> list[Header]:
    with opened(path) as file:
        return [_header(path, group) for group in _groups(path, file)]


def read_hdf5(path: Path) -> list[Record]:
    with opened(path) as file:
        return [_record(path, group) for group in _groups(path, file)]


def _groups(path: Path, file: Any) -> list[Any]:
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(f"{path}: its format {version} is newer than format {FORMAT_VERSION}; upgrade fltool")
    records = member(file, "records")
    check_limit(path, len(records), MOST_RECORDS, "records")
    groups = [member(records, name) for name in sorted(records)]
    if not groups:
        raise ValueError("it holds no record")
    arrays = [member(group, name) for group in groups for name in ("samples", "digital", "time_s") if name in group]
    check_limit(path, sum(array.nbytes for array in arrays), MOST_BYTES, "unpacked bytes")
    return groups


def _header(path: Path, group: Any) -> Header:
    analog, count = member(group, "samples").shape
    check_size(path, analog, len(member(group, "digital")) if "digital" in group else 0, count)
    if not count:
        raise ValueError(f"{group.name} holds no samples")
    if "time_s" in group:
        time_s = member(group, "time_s")
        duration_s, steps_s = float(time_s[-1]), np.diff(time_s[:200])
        rate_hz = float(1 / np.median(steps_s)) if len(steps_s) and steps_s.min() > 0 else 0.0
    elif 1e-9 < (rate_hz := float(group.attrs["rate_hz"])) < 1e15:
        duration_s = (count - 1) / rate_hz
    else:
        raise ValueError(f"the rate_hz of {group.name} is {rate_hz}")
    station, device, origin = (text(group.attrs.get(name, "")) for name in ("station", "device", "origin"))
    start_ns = int(np.int64(group.attrs["start_ns"]))
    trigger_ns = int(np.int64(group.attrs.get("trigger_ns", start_ns)))
    return Header(path, station, device, start_ns, trigger_ns, duration_s, rate_hz, origin)


def _texts(group: Any, name: str, count: int | None = None) -> list[str]:
    if name not in group:
        return [""] * (count or 0)
    dataset = member(group, name)
    check_limit(group.file.filename, dataset.nbytes, MOST_TEXT_BYTES, "bytes of text")
    if count is not None and dataset.shape != (count,):
        raise ValueError(f"'{dataset.name}' should have {count} entries")
    return [text(value) for value in np.atleast_1d(dataset[()])]


def _channels(table: Any, count: int) -> tuple[Channel, ...]:
    columns: list[Sequence[Any]] = [_texts(table, name, count) for name in _TEXT_COLUMNS]
    for column in _NUMBER_COLUMNS:
        values = numbers(member(table, column.name)) if column.name in table else np.full(count, column.default)
        if not np.isfinite(values).all():
            raise ValueError(f"a channel's {column.name} is not a number")
        columns.append(values.astype(float).tolist())
    marks = numbers(member(table, "missing")) if "missing" in table else np.full(count, np.nan)
    columns.append([int(mark) if np.isfinite(mark) else None for mark in marks])
    flags = numbers(member(table, "lacks_ratio")) if "lacks_ratio" in table else np.zeros(count)
    columns.append([bool(flag) for flag in flags])
    return tuple(Channel(*row) for row in zip(*columns, strict=True))


def _record(path: Path, group: Any) -> Record:
    header, samples = _header(path, group), numbers(member(group, "samples"))
    count = samples.shape[1]
    time_s = numbers(member(group, "time_s")).astype(float) if "time_s" in group else even_time_s(count, header.rate_hz)
    if time_s.shape != (count,) or not np.isfinite(time_s).all() or (time_s[1:] <= time_s[:-1]).any():
        raise ValueError(f"the time_s of {group.name} must rise, with one entry for each sample")
    digital = numbers(member(group, "digital")) != 0 if "digital" in group else np.zeros((0, count), bool)
    if digital.shape[1:] != (count,):
        raise ValueError(f"the digital channels of {group.name} are not as long as its samples")
    names, phases, circuits, normal = (
        _texts(group, f"digital_{name}", len(digital)) for name in ("name", "phase", "circuit", "normal")
    )
    return Record(
        path,
        header.station,
        header.device,
        header.start_ns,
        header.trigger_ns,
        float(group.attrs.get("frequency_hz", 0)),
        time_s,
        _channels(member(group, "channels"), len(samples)),
        samples,
        tuple(names),
        digital,
        tuple(_texts(group, "warnings")),
        digital_details=tuple(zip(phases, circuits, (state == "1" for state in normal), strict=True)),
        utc_offset_s=int(group.attrs["utc_offset_s"]) if "utc_offset_s" in group.attrs else None,
        local_offset_s=int(group.attrs["local_offset_s"]) if "local_offset_s" in group.attrs else None,
        time_quality=text(group.attrs.get("time_quality", "")),
        header_text="".join(_texts(group, "header_text")),
        info_text="".join(_texts(group, "info_text")),
        origin=header.origin,
        file_format=f"HDF5, format {int(group.file.attrs['format_version'])}",
    )


def write_hdf5(records: Sequence[Record], path: Path) -> None:
    with h5py.File(path, "w") as file:
        file.attrs.update(format=_fixed(FORMAT), format_version=FORMAT_VERSION)
        for number, record in enumerate(records):
            _write_record(file.create_group(f"records/{number:04d}"), record)


def _fixed(texts: str | Sequence[str]) -> Array:
    """Encode text as fixed-length UTF-8.

    Variable-length text is avoided, because damage to its heap can hang the HDF5 library.
    """
    encoded = np.char.encode(np.array(texts, str), "utf-8", "replace")
    return np.asarray(encoded).astype(h5py.string_dtype("utf-8", max(1, encoded.itemsize)))


def _write_record(group: Any, record: Record) -> None:
    def store(name: str, values: Array) -> None:
        chunks = (1, min(values.shape[1], 2**18)) if values.ndim == 2 else True
        packed = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
        group.create_dataset(name, data=values, **(packed if values.size else {}))

    origin = record.origin or f"{record.path.resolve().parent.name}/{record.path.name}"
    texts = {"station": record.station, "device": record.device, "origin": origin, "time_quality": record.time_quality}
    group.attrs.update({name: _fixed(value) for name, value in texts.items()})
    group.attrs.update(start_ns=record.start_ns, trigger_ns=record.trigger_ns, frequency_hz=float(record.frequency_hz))
    for name in ("utc_offset_s", "local_offset_s"):
        if (offset_s := getattr(record, name)) is not None:
            group.attrs[name] = offset_s
    if rate_hz := even_rate_hz(record.time_s):
        group.attrs["rate_hz"] = rate_hz
    else:
        store("time_s", record.time_s)
    store("samples", record.samples)
    for name in _TEXT_COLUMNS:
        group[f"channels/{name}"] = _fixed([getattr(channel, name) for channel in record.channels])
    for name in (*(column.name for column in _NUMBER_COLUMNS), "missing", "lacks_ratio"):
        group[f"channels/{name}"] = np.array([getattr(channel, name) for channel in record.channels], float)
    if record.digital is not None and record.digital_names:
        store("digital", record.digital.astype(np.uint8))
        group["digital_name"] = _fixed(record.digital_names)
    if record.digital_details:
        phases, circuits, normal = zip(*record.digital_details, strict=True)
        group["digital_phase"], group["digital_circuit"] = _fixed(phases), _fixed(circuits)
        group["digital_normal"] = np.array(normal, np.uint8)
    for name in ("warnings", "header_text", "info_text"):
        if value := getattr(record, name):
            group[name] = _fixed(value)

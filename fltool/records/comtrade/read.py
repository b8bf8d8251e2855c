"""COMTRADE (IEEE C37.111) records, put together from their parts."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from fltool.errors import InputError
from fltool.files.decoding import decode
from fltool.records.common_warnings import missing_warnings, ratio_warnings
from fltool.records.comtrade.config import Config, parse_config
from fltool.records.comtrade.containers import Bundle, bundles
from fltool.records.comtrade.data import parse_data
from fltool.records.comtrade.secondary import marked_if_secondary
from fltool.records.comtrade.timeaxis import declared_rates, time_axis
from fltool.records.record import Header, Record

# `batch` reads a record's header to find its event, and then the whole record. Short configurations are cached between the
# two.
_MOST_CACHED, _MOST_CACHED_BYTES = 1024, 2048
_cached_config = lru_cache(_MOST_CACHED)(parse_config)


def read_comtrade(path: Path) -> list[Record]:
    with bundles(path) as found:
        return [_record(bundle, _config(bundle)) for bundle in found]


def read_comtrade_headers(path: Path) -> list[Header]:
    with bundles(path) as found:
        return [_header(bundle, _config(bundle)) for bundle in found]


def _config(bundle: Bundle) -> Config:
    data, name = bytes(bundle.parts["cfg"].read()), bundle.parts["cfg"].name
    return _cached_config(data, name) if len(data) <= _MOST_CACHED_BYTES else parse_config(data, name)


def _header(bundle: Bundle, config: Config) -> Header:
    """Build a header from the declared rates, ignoring any gaps. With timestamps only, the rate and duration are 0."""
    rates = declared_rates(config, config.count)
    counts = np.diff([1, *(last for _, last in rates)])
    duration_s = sum(max(0, int(count)) / rate for (rate, _), count in zip(rates, counts, strict=True) if rate)
    times_ns = config.start_ns, config.trigger_ns
    return Header(bundle.path, config.station, config.device, *times_ns, duration_s, rates[0][0], bundle.origin)


def _record(bundle: Bundle, config: Config) -> Record:
    if "dat" not in bundle.parts:
        stem = Path(bundle.origin or bundle.path).stem
        lacking = "no DAT section" if bundle.path.suffix.lower() == ".cff" else f"no {stem}.dat beside it"
        raise InputError(f"{bundle.parts['cfg'].name}: {lacking}; copy the whole record again")
    part, warnings = bundle.parts["dat"], list(config.warnings)
    data = parse_data(part.read(), config, part.name)
    rows = len(data.stamps)
    rates = declared_rates(config, rows)
    declared = rates[-1][1]
    count = min(rows, declared)
    if rows < declared:
        warnings.append(f"its data holds only {rows} of the {declared} samples that it declares")
    # Some recorders count samples from 0, so one extra sample is normal.
    elif rows > declared + 1:
        warnings.append(f"its data holds {rows - declared} samples beyond the {declared} declared, which are not used")
    time_s, of_time = time_axis(config, rates, data.stamps[:count], part.name)
    texts = {}
    for kind in {"hdr", "inf"} & bundle.parts.keys():
        try:
            text = decode(bytes(bundle.parts[kind].read()))[0].replace("\0", "")
            texts[kind] = text if text.strip() else ""
        except InputError:
            warnings.append(f"its {kind.upper()} file can't be read, so it is ignored")
    warnings += [*of_time, *missing_warnings(data.channels, data.samples), *ratio_warnings(data.channels)]
    label = Path(bundle.origin or bundle.path).name
    record = Record(
        bundle.path,
        config.station,
        config.device,
        config.start_ns,
        config.trigger_ns,
        config.frequency_hz,
        time_s,
        data.channels,
        data.samples[:, :count],
        config.digital_names,
        data.digital[:, :count],
        tuple(f"{label}: {warning}" for warning in warnings),
        digital_details=config.digital_details,
        utc_offset_s=config.utc_offset_s,
        local_offset_s=config.local_offset_s,
        time_quality=config.time_quality,
        header_text=texts.get("hdr", ""),
        info_text=texts.get("inf", ""),
        origin=bundle.origin,
        file_format=f"COMTRADE {config.revision}, {config.data_format}, text in {config.encoding}",
    )
    return record if config.states_sides else marked_if_secondary(record, label)

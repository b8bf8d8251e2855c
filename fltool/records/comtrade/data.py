"""The samples of a COMTRADE record, from text or binary."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fltool.errors import InputError
from fltool.files.decoding import marked_encoding
from fltool.files.limits import MOST_BYTES, check_limit
from fltool.phases.arrays import Array
from fltool.records.comtrade.config import BINARY_TYPES, Config
from fltool.records.record import Channel

_TEXT_MARKS = (99_999, 999_999)  # a missing sample, in the revisions of 1999 and of 1991
_LARGEST_FLOAT = 3.4e38  # FLOAT32 marks a missing sample with its most negative number
_CACHE_BYTES = 2**18
_BLANK_FIELD = re.compile(rb",[ \t]*(?=,|$)")


@dataclass(frozen=True, eq=False)
class Data:
    """The contents of a .dat file."""

    stamps: Array
    samples: Array  # (channels, samples)
    digital: Array
    channels: tuple[Channel, ...]  # the configuration's, each with its mark for a missing sample


def row_type(data_format: str, analog: int, digital: int) -> np.dtype:
    """Return the NumPy type of one sample in a binary file."""
    states = ("digital", "u1", (2 * -(-digital // 16),))
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("analog", BINARY_TYPES[data_format], (analog,)), states])


def parse_data(data: bytes | memoryview, config: Config, name: str) -> Data:
    """Parse every complete row in the file, regardless of how many the configuration declares."""
    is_text = config.data_format == "ASCII"
    stamps, samples, digital = _text(bytes(data), config, name) if is_text else _binary(data, config, name)
    if not len(stamps):
        raise InputError(f"{name}: holds no samples; copy it from the recorder again")
    if samples.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            samples[~(np.abs(samples) < _LARGEST_FLOAT)] = np.nan
    if is_text:
        for row, limits in zip(samples, config.ranges, strict=True):
            for mark in _TEXT_MARKS:
                if _marks_missing(row, mark, limits):
                    row[row == mark] = np.nan
        samples, marked = _narrowed(samples)
    elif samples.dtype.kind == "i":
        lowest = np.iinfo(samples.dtype).min
        rows = zip(samples, config.ranges, strict=True)
        marked = [row.min() == lowest and _marks_missing(row, lowest, limits) for row, limits in rows]
    else:
        marked = [False] * len(samples)
    channels = tuple(
        replace(channel, missing=int(np.iinfo(samples.dtype).min)) if has_mark else channel
        for channel, has_mark in zip(config.channels, marked, strict=True)
    )
    return Data(stamps, samples, digital, channels)


def _marks_missing(row: Array, mark: int, limits: tuple[float, float]) -> bool:
    """Return whether the value `mark` means a missing sample in this channel.

    A waveform at full scale can also reach that value, but then the neighbouring samples are close to it.
    """
    marked = row == mark
    if not marked.any():
        return False
    edges = np.flatnonzero(marked[1:] != marked[:-1])
    beside = row[edges + marked[edges]] / mark
    if not len(edges) or np.mean(beside > 0.5) < 0.75:
        return True
    return not (limits[0] <= mark <= limits[1] or len(edges) > 4 or (row / mark > 1).any())


def _narrowed(samples: Array) -> tuple[Array, list[bool]]:
    """Convert whole numbers to the smallest integer type.

    Also return which channels use its lowest value for missing samples.
    """
    missing = np.isnan(samples)
    known = np.where(missing, 0, samples)
    largest = np.abs(known).max(initial=0)
    if largest >= 2**31 or (known != np.rint(known)).any():
        return samples, [False] * len(samples)
    whole: Array = known.astype(np.int16 if largest < 2**15 else np.int32)
    whole[missing] = np.iinfo(whole.dtype).min
    return whole, [bool(row.any()) for row in missing]


def _binary(data: bytes | memoryview, config: Config, name: str) -> tuple[Array, Array, Array]:
    layout = row_type(config.data_format, len(config.channels), len(config.digital_names))
    rows: Array = np.frombuffer(data, layout, len(data) // layout.itemsize)
    # Files are padded to a block with 0x1A, and an unfinished one can end in zeros.
    for padding in (b"\x1a", b"\0"):
        if len(rows) > 1 and rows[-1].tobytes() == padding * layout.itemsize and rows["number"][1]:
            used = len(rows.tobytes().rstrip(padding))
            rows = rows[: -(-used // layout.itemsize)]
    steps = np.diff(rows["number"][:200].astype(np.int64))
    if len(steps) and len(data) != config.count * layout.itemsize and np.mean(steps == 1) <= 0.5:
        raise InputError(
            f"{name}: the data is not in {config.data_format} rows of {layout.itemsize} bytes, as the .cfg says it is; "
            "check that the two files belong to the same record, or export it again"
        )
    check_limit(name, len(rows) * len(config.digital_names), MOST_BYTES, "unpacked bytes")
    states = np.unpackbits(rows["digital"], axis=1, count=len(config.digital_names), bitorder="little")
    return rows["stamp"], _by_channel(rows["analog"]), states.T.view(bool)


def _by_channel(analog: Array) -> Array:
    """Transpose the samples in cache-sized blocks, so that each row is fetched from memory only once."""
    samples = np.empty(analog.shape[::-1], analog.dtype)
    block = max(1, _CACHE_BYTES // analog.strides[0]) if analog.size else len(analog) + 1
    for start in range(0, len(analog), block):
        samples[:, start : start + block] = analog[start : start + block].T
    return samples


def _text(data: bytes, config: Config, name: str) -> tuple[Array, Array, Array]:
    analog = len(config.channels)
    width = 2 + analog + len(config.digital_names)
    if encoding := marked_encoding(data):
        data = data.decode(encoding, "replace").encode("ascii", "replace")
    if b"," not in data:
        data = data.replace(b";", b",").replace(b"\t", b",")
    lines = data.translate(None, b'\x1a\0"').splitlines()
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(b" \t,")]
    rows = [lines[number - 1] for number in numbers]
    check_limit(name, len(rows) * width * 8, MOST_BYTES, "unpacked bytes")
    widths = np.array([row.count(b",") + 1 for row in rows], int)
    # The last row of a file that was cut short is incomplete, even if only by a digit.
    if len(rows) > 1 and (widths[-1] < width or (len(rows) < config.count and data[-1:] not in b"\r\n\x1a")):
        rows, widths = rows[:-1], widths[:-1]
    for row in np.flatnonzero(widths != width):
        if widths[row] < width or b"".join(rows[row].split(b",")[width:]).strip():
            raise InputError(
                f"{name}, line {numbers[row]}: {widths[row]} values, where the configuration has {width}; "
                "check that the two files belong to the same record, or export it again"
            )
    table = _numbers(rows, width, numbers, name) if rows else np.empty((0, width))
    return table[:, 1].copy(), table[:, 2 : 2 + analog].T.copy(), (table[:, 2 + analog :] > 0).T


def _numbers(rows: list[bytes], width: int, line_numbers: list[int], name: str) -> Array:
    def load(rows: list[bytes]) -> Array:
        return np.loadtxt(rows, delimiter=",", ndmin=2, usecols=range(width), comments=None, encoding="latin-1")

    try:
        return load(rows)
    except ValueError:
        rows = [_BLANK_FIELD.sub(b",nan", b"," + row)[1:] for row in rows]
    try:
        return load(rows)
    except ValueError as error:
        found = re.search(r"string (.*) to .* row (\d+)", str(error))
        place = f", line {line_numbers[int(found[2])]}: {found[1][:30]} is" if found else ": a value is"
        raise InputError(f"{name}{place} not a number; correct it, or export the record again") from None

"""Read a record in any supported format. Each reader except COMTRADE's is imported only when it is needed."""

from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING

from fltool.errors import InputError
from fltool.files.limits import MOST_TEXT_BYTES
from fltool.files.workbook import WORKBOOK_ENDINGS
from fltool.records.comtrade.containers import COMPANION_ENDINGS, ZIP_ENDINGS, companions, config_beside
from fltool.records.comtrade.read import read_comtrade, read_comtrade_headers
from fltool.records.foreign_hdf5 import Layout, layout_beside, parse_rate_hz, parse_start_ns, read_foreign
from fltool.records.record import Header, Record

if TYPE_CHECKING:
    from comtrade import Comtrade


class _Format(Enum):
    COMTRADE = auto()
    HDF5 = auto()
    SEL = auto()
    PQDIF = auto()
    TABLE = auto()
    WORKBOOK = auto()


HDF5_ENDINGS = (".h5", ".hdf5")
_BY_ENDING = {
    **dict.fromkeys((".cfg", ".cff", *ZIP_ENDINGS), _Format.COMTRADE),
    **dict.fromkeys(HDF5_ENDINGS, _Format.HDF5),
    ".cev": _Format.SEL,
    **dict.fromkeys((".pqd", ".pqdif"), _Format.PQDIF),
}
RECORD_ENDINGS = tuple(_BY_ENDING)
# A file with one of these endings may or may not be a record, depending on its contents.
TABLE_ENDINGS = (".csv", ".tsv", ".txt", *WORKBOOK_ENDINGS)
# Proprietary formats of recorders and simulators. They are not read, but the user must be told about them.
_PROPRIETARY_ENDINGS = (".evt", ".dfr", ".osc", ".pqz", ".pqzip", ".pl4", ".tdms")
# Such a file is ignored if the same record is beside it in a better format. A plain-text report has few digits.
SECOND_CHOICE_ENDINGS = (".eve", ".log", ".cap", *_PROPRIETARY_ENDINGS)
_COPY_ENDINGS = (".bak", ".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")
# A text file has next to none of these, and a compressed or binary file has many.
_CONTROL_BYTES = bytes([*range(4, 8), *range(20, 26), *range(28, 32)])
_HEAD_BYTES = 2**16
_UNDATED_NS = 10**17  # a start before early 1973 is a relative time, not a date


def first_bytes(path: Path, most: int = _HEAD_BYTES) -> bytes:
    """Return the first bytes of a file, or no bytes if it can't be read."""
    try:
        if not path.is_file():  # opening a named pipe would wait for a writer
            return b""
        with path.open("rb") as file:
            return file.read(most)
    except OSError:
        return b""


def _is_sel_report(path: Path, head: bytes) -> bool:
    """Return whether a file that starts with `head` holds an SEL event report."""
    plain = head.replace(b"\0", b"")
    if not any(sign in plain for sign in (b"FID", b"TRIG", b"Date")):
        return False
    from fltool.records.sel.read import holds_report

    # In a terminal session, which shows the relay's prompt, long listings can come before the report.
    is_session = b"=>" in plain and len(plain.translate(None, _CONTROL_BYTES)) > 0.99 * len(plain)
    return holds_report(first_bytes(path, MOST_TEXT_BYTES) if is_session else head)


def looks_like_record(path: str | Path) -> bool:
    """Return whether a file is meant to be a record, even if it is unreadable. This never raises."""
    return not why_not_a_record(path)


def why_not_a_record(path: str | Path) -> str:
    """Return why a file is not taken for a record, or "" if it is meant to be one. This never raises."""
    name, path = str(path).lower(), Path(path)
    if name.endswith((*RECORD_ENDINGS, ".eve", *_PROPRIETARY_ENDINGS)):
        return ""
    if name.endswith(_COPY_ENDINGS):
        return "its name marks it as a backup or an unfinished copy"
    if name.endswith(COMPANION_ENDINGS):
        return "it is one part of a COMTRADE record, which is read from its .cfg"
    if name.endswith(WORKBOOK_ENDINGS):
        from fltool.records.table.workbook import workbook_holds_waveforms

        try:
            return "" if workbook_holds_waveforms(path) else "none of its sheets holds waveforms"
        except InputError as error:
            return str(error).removeprefix(f"{path}: ")
    if not (head := first_bytes(path)):
        return "it is empty, or can't be opened"
    # A terminal program may save a relay's report under any name.
    if _is_sel_report(path, head):
        return ""
    if not name.endswith(TABLE_ENDINGS):
        return "it is not in a format of records that fltool reads"
    from fltool.records.table.read import holds_waveforms, lines_of

    return "" if holds_waveforms(lines_of(head)) else "it holds neither waveforms nor a relay's event report"


def _format_of(path: Path) -> _Format:
    if not path.is_file():
        problem = "a folder" if path.is_dir() else "no such file"
        raise InputError(f"{path}: {problem}; give the record's .cfg, or a single file that holds the whole record")
    ending = path.suffix.lower()
    if ending in _BY_ENDING:
        return _BY_ENDING[ending]
    if ending in WORKBOOK_ENDINGS:
        return _Format.WORKBOOK
    if ending == ".eve" or _is_sel_report(path, first_bytes(path)):
        return _Format.SEL
    if ending in TABLE_ENDINGS:
        return _Format.TABLE
    if ending in _PROPRIETARY_ENDINGS:
        raise InputError(f"{path}: fltool does not read {ending} records; export it as COMTRADE")
    if ending in COMPANION_ENDINGS:
        if config := config_beside(path):
            raise InputError(f"{path}: this is one part of a COMTRADE record; give {config.name} instead")
        raise InputError(
            f"{path}: this is one part of a COMTRADE record, and {path.stem}.cfg, which describes it, is missing; "
            "copy that file into the same folder, and give it instead"
        )
    raise InputError(f"{path}: not a record; give a file that ends in {', '.join(RECORD_ENDINGS)}, .eve, .csv or .xlsx")


def record_files(path: str | Path) -> list[Path]:
    """Return the file and, for a .cfg, its existing .dat, .hdr and .inf files in any letter case."""
    path = Path(path)
    return [path, *companions(path).values()] if path.suffix.lower() == ".cfg" else [path]


def is_one_recorders_log(path: Path) -> bool:
    """Return whether the file holds one device's records of many events. A zip or HDF5 file holds one event instead."""
    return _format_of(path) in (_Format.PQDIF, _Format.SEL)


def read_headers(path: str | Path) -> list[Header]:
    """Return the header of each record in a file. The samples are not parsed, if the format allows that."""
    path = Path(path)
    file_format = _format_of(path)
    if file_format is _Format.COMTRADE:
        return read_comtrade_headers(path)
    if file_format is _Format.HDF5:
        from fltool.records.hdf5 import is_own_layout, read_hdf5_headers

        if is_own_layout(path):
            return read_hdf5_headers(path)
    return [_header(record) for record in read_records(path)]


def _header(record: Record) -> Header:
    times_ns = (record.start_ns, record.trigger_ns) if abs(record.start_ns) > _UNDATED_NS else (0, 0)
    duration_s = float(record.time_s[-1])
    return Header(record.path, record.station, record.device, *times_ns, duration_s, record.rate_hz, record.origin)


def read_records(path: str | Path, layout: Layout | None = None) -> list[Record]:
    """Read every record in a file. `layout` describes an HDF5 file that fltool didn't write, or a table's rate and start."""
    try:
        return _records(Path(path), layout)
    except MemoryError:
        raise InputError(
            f"{path}: there is not enough memory to read it; export a shorter period or fewer channels"
        ) from None


def _records(path: Path, layout: Layout | None) -> list[Record]:
    file_format = _format_of(path)
    if file_format is _Format.HDF5:
        from fltool.records.hdf5 import is_own_layout, read_hdf5

        if not layout and is_own_layout(path):
            return read_hdf5(path)
        return [read_foreign(path, layout or layout_beside(path))]
    if layout and layout.datasets:
        raise InputError(f"{path}: only an HDF5 file has datasets to name; omit them")
    if file_format in (_Format.TABLE, _Format.WORKBOOK):
        from fltool.records.table.read import read_waveform_table
        from fltool.records.table.workbook import read_waveform_workbook

        rate_hz = parse_rate_hz(path, layout.rate) if layout and layout.rate else None
        start_ns = parse_start_ns(path, layout.start) if layout and layout.start else None
        if file_format is _Format.WORKBOOK:
            return read_waveform_workbook(path, rate_hz, start_ns)
        return [read_waveform_table(path, rate_hz, start_ns)]
    if layout:
        raise InputError(f"{path}: it states its own rate and start; omit --rate and --start")
    if file_format is _Format.SEL:
        from fltool.records.sel.read import read_sel

        return read_sel(path)
    if file_format is _Format.PQDIF:
        from fltool.records.pqdif.read import read_pqdif

        return read_pqdif(path)
    return read_comtrade(path)


def read_record(path: "str | Path | Comtrade") -> Record:
    """Read a file that holds one record, or convert a record that the `comtrade` package has loaded."""
    if not isinstance(path, str | Path):
        from fltool.records.comtrade_package import from_package

        return from_package(path)
    first, *others = read_records(path)
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} records; read them with read_records")
    return first

"""One entry point over the record formats."""

from pathlib import Path

from fltool.errors import InputError
from fltool.records.comtrade import _read_config, read_comtrade
from fltool.records.record import Header, Record

RECORD_ENDINGS = (".cfg", ".h5", ".hdf5")


def _checked(path: str | Path) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the record's .cfg")
    if path.suffix.lower() not in RECORD_ENDINGS:
        raise InputError(f"{path}: not a record; give a file that ends in {', '.join(RECORD_ENDINGS)}")
    return path


def record_files(path: str | Path) -> list[Path]:
    """The file, and for a .cfg those of its .dat, .hdr and .inf that exist, in any letter case."""
    path = Path(path)
    if path.suffix.lower() != ".cfg":
        return [path]
    twins = (path.with_suffix(case(ending)) for ending in (".dat", ".hdr", ".inf") for case in (str.lower, str.upper))
    return [path, *filter(Path.is_file, twins)]


def read_headers(path: str | Path) -> list[Header]:
    """Who recorded and when, for each record of a file, without reading samples."""
    path = _checked(path)
    if path.suffix.lower() != ".cfg":
        from fltool.records.hdf5 import read_hdf5_headers

        return read_hdf5_headers(path)
    config = _read_config(path)
    rate_hz, count = config.rates[0][0], config.rates[-1][1]
    duration_s = (count - 1) / rate_hz if rate_hz else 0.0
    return [Header(path, config.station, config.device, config.start_ns, config.trigger_ns, duration_s, rate_hz)]


def read_records(path: str | Path) -> list[Record]:
    """Every record of a file."""
    path = _checked(path)
    if path.suffix.lower() != ".cfg":
        from fltool.records.hdf5 import read_hdf5

        return read_hdf5(path)
    try:
        return [read_comtrade(path)]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; make the file readable") from None


def read_record(path: str | Path) -> Record:
    """The one record of a file."""
    first, *others = read_records(path)
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} records; read them with read_records")
    return first

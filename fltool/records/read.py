"""One entry point over the record formats."""

from pathlib import Path

from fltool.errors import InputError
from fltool.records.comtrade import read_comtrade
from fltool.records.record import Record

RECORD_ENDINGS = (".cfg",)


def read_record(path: str | Path) -> Record:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the record's .cfg")
    if path.suffix.lower() not in RECORD_ENDINGS:
        raise InputError(f"{path}: not a record; give a file that ends in {', '.join(RECORD_ENDINGS)}")
    try:
        return read_comtrade(path)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; make the file readable") from None

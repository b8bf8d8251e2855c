"""Read a record file's bytes, subject to a size limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fltool.errors import InputError
from fltool.files.limits import check_limit
from fltool.files.paths import cure_for


def load_bytes(path: Path, most: int) -> bytes:
    with _within(path, most):
        return path.read_bytes()


def load_buffer(path: Path, most: int) -> memoryview:
    """Do the same several times faster for a large file, since NumPy asks the system for large pages of memory."""
    with _within(path, most):
        return np.fromfile(path, np.uint8).data


@contextmanager
def _within(path: Path, most: int) -> Iterator[None]:
    try:
        check_limit(path, path.stat().st_size, most, "bytes")
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; {cure_for(error)}") from None

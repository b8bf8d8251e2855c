"""Writing files whole or not at all, and telling when a file has changed."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TextIO

from fltool import __version__
from fltool.errors import InputError

UNFINISHED = ".unfinished"


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that takes the place of `path` once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: can't be written ({error.strerror}); check the path and the free space") from None
    finally:
        if draft.exists():
            draft.unlink()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hashes(paths: Iterable[Path], root: Path | None = None) -> dict[str, str]:
    """The SHA-256 of each of the files that exist, by its name from `root`."""
    return {
        Path(os.path.relpath(path, root)).as_posix() if root else str(path): sha256(path)
        for path in paths
        if path.is_file()
    }


def digest(*values: object) -> str:
    """A short name for values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


@cache
def build() -> str:
    """The version with a digest of the code, since an install from a checkout changes without a new number."""
    sources = sorted(path for path in Path(__file__).parent.rglob("*") if path.suffix in (".py", ".html", ".css"))
    return f"{__version__}+{digest(*map(sha256, sources))[:8]}"

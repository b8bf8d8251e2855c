"""Telling when a file, or fltool itself, has changed."""

import hashlib
import json
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from fltool import __version__

_BLOCK_BYTES = 2**18  # `hashlib.file_digest` clears as much first, which takes longer than most records


def sha256(path: Path) -> str:
    found = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        while block := file.read(_BLOCK_BYTES):
            found.update(block)
    return found.hexdigest()


def hashes(paths: Iterable[Path], root: Path | None = None) -> dict[str, str]:
    """The SHA-256 of each of the files that exist, by its name from `root`."""
    return {_name_from(root, path) if root else str(path): sha256(path) for path in paths if path.is_file()}


def _name_from(root: Path, path: Path) -> str:
    """`relpath` takes longer than hashing a record, and is needed only for a path that does not lead straight down."""
    below = str(path).removeprefix(f"{root}{os.sep}")
    is_below = below != str(path) and os.pardir not in below
    return (below if is_below else os.path.relpath(path, root)).replace(os.sep, "/")


def digest(*values: object) -> str:
    """A short name for values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


@cache
def build() -> str:
    """The version with a digest of the code, since an install from a checkout changes without a new number."""
    sources = sorted(path for path in Path(__file__).parents[1].rglob("*") if path.suffix in (".py", ".html", ".css"))
    return f"{__version__}+{digest(*map(sha256, sources))[:8]}"

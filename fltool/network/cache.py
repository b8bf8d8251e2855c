"""Cache compiled feeders on disk, because compiling takes longer than locating.

An entry is an .npz file of plain arrays with a JSON header, and holds no pickles. It is valid only while the model's files
and the code that compiled them are unchanged. If an entry can't be read or written, fltool runs without it.
"""

import hashlib
import json
import os
import tempfile
import zipfile
import zlib
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from fltool.files.fingerprints import sha256
from fltool.files.paths import find_file
from fltool.files.table_files import TABLE_ENDINGS
from fltool.network.model import Feeder, Named

_FORMAT_VERSION = 2
_MOST_ENTRIES = (
    2000  # more than a large utility has feeders in one project, or each run would evict what the next needs
)
_TABLES = {
    name: kind for name, kind in get_type_hints(Feeder).items() if isinstance(kind, type) and issubclass(kind, Named)
}
# The fields of a Feeder that are stored in the JSON header.
_HEADER_FIELDS = (
    "name",
    "frequency_hz",
    "warnings",
    "inputs",
    "warning_buses",
    "placeholders",
    "reactances_are_stated",
)
_CODE = [path for folder in ("network", "files") for path in sorted((Path(__file__).parents[1] / folder).rglob("*.py"))]


def _entry(model: Path) -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path("~/.cache").expanduser()
    folder = Path(os.environ.get("FLTOOL_CACHE") or Path(home, "fltool"))
    return folder / f"feeder-{hashlib.sha256(os.fsencode(model.absolute())).hexdigest()[:32]}.npz"


@cache
def _code_hashes() -> list[str]:
    return list(map(sha256, _CODE))


def _fingerprint(model: Path, inputs: list[str]) -> str:
    """Hash the model's files and the compiling code.

    File times are not used, as a copy or a quick edit can leave them unchanged.
    """
    # A table can be added under any letter case, and a link can be pointed elsewhere.
    beside = model.iterdir() if model.is_dir() else model.parent.glob("[dD][eE][vV][iI][cC][eE][sS].*")
    tables = sorted(path.name for path in beside if path.suffix.lower() in TABLE_ENDINGS and path.name[:2] != "~$")
    digest = hashlib.sha256(repr((_FORMAT_VERSION, _code_hashes(), model.resolve(), tables)).encode())
    for path in (find_file(path.parent, path.name) for path in map(Path, inputs)):
        digest.update(hashlib.sha256(path.read_bytes()).digest() if path.is_file() else b"absent")
    return digest.hexdigest()


def load(model: Path) -> Feeder | None:
    """Return the cached feeder, or None if the entry is missing, stale or damaged."""
    damaged = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
    with suppress(*damaged), _entry(model).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
        if header["fingerprint"] == _fingerprint(model, header["inputs"]):
            tables: dict[str, Any] = {
                name: kind(*(arrays[f"{name}.{field.name}"] for field in fields(kind)))
                for name, kind in _TABLES.items()
            }
            values = {name: header[name] for name in _HEADER_FIELDS}
            values |= {name: tuple(header[name]) for name in ("warnings", "inputs")}
            return Feeder(node_bus=arrays["node_bus"], **(values | tables))
    return None


def store(model: Path, feeder: Feeder, started_ns: int) -> None:
    """Cache a feeder, unless one of its files was edited after compiling began at `started_ns`."""
    with suppress(OSError, RuntimeError):
        header = {name: getattr(feeder, name) for name in _HEADER_FIELDS}
        header["fingerprint"] = _fingerprint(model, list(feeder.inputs))
        # On Windows ctime is the file's creation, which an edit leaves alone.
        changed = "st_mtime_ns" if os.name == "nt" else "st_ctime_ns"
        if any(path.is_file() and getattr(path.stat(), changed) > started_ns for path in map(Path, feeder.inputs)):
            return
        arrays = {
            f"{name}.{field.name}": getattr(getattr(feeder, name), field.name)
            for name, kind in _TABLES.items()
            for field in fields(kind)
        }
        arrays |= {"node_bus": feeder.node_bus, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        entry = _entry(model)
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            np.savez(Path(scratch, entry.name), **arrays)
            Path(scratch, entry.name).replace(entry)
        for old in sorted(entry.parent.glob("feeder-*.npz"), key=lambda path: path.stat().st_mtime)[:-_MOST_ENTRIES]:
            old.unlink()

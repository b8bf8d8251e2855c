"""Find the parts of a COMTRADE record in separate files, in one CFF file, or in a zip."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from fltool.errors import InputError
from fltool.files.decoding import decode, marked_encoding
from fltool.files.limits import MOST_BYTES, MOST_RECORDS, MOST_TEXT_BYTES, check_limit
from fltool.records.loading import load_buffer, load_bytes

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

ZIP_ENDINGS = (".zip", ".zic")
_OTHER_PARTS = ("dat", "hdr", "inf")
COMPANION_ENDINGS = tuple(f".{kind}" for kind in _OTHER_PARTS)
_SECTION = re.compile(
    rb"(?:^|(?<=\r))(?:\xef\xbb\xbf)?[- \t]*file[ _]*type[ \t:=]*(cfg|inf|hdr|dat)\b([^\r\n]*)(?:\r\n|\n|\r)?",
    re.I | re.M,
)


@dataclass(frozen=True)
class Part:
    """One file or CFF section of a record, which is read on demand."""

    name: str  # for messages
    read: Callable[[], bytes | memoryview]


@dataclass(frozen=True)
class Bundle:
    """One record's parts by kind: cfg, dat, hdr and inf. None is read until it is asked for."""

    path: Path
    parts: Mapping[str, Part]
    origin: str = ""


@cache
def _spellings(ending: str) -> list[str]:
    return ["".join(letters) for letters in product(*zip(ending, ending.upper(), strict=True))]


def config_beside(path: Path) -> Path | None:
    """Return the .cfg that goes with a .dat, .hdr or .inf file, in any letter case."""
    return next(filter(Path.is_file, (path.with_suffix(f".{ending}") for ending in _spellings("cfg"))), None)


def companions(path: Path) -> dict[str, Path]:
    """Return the files that go with a .cfg, in any letter case."""
    found, stem = {}, str(path.with_suffix(""))
    for kind in _OTHER_PARTS:
        # Plain strings and os.access are used because Path objects and exceptions would take longer than reading the
        # record.
        names = (f"{stem}.{ending}" for ending in _spellings(kind))
        if name := next((each for each in names if os.access(each, os.F_OK) and Path(each).is_file()), None):
            found[kind] = Path(name)
    if "dat" not in found and path.parent.is_dir():
        wanted = f"{path.stem}.dat".lower()
        if twin := next((other for other in path.parent.iterdir() if other.name.lower() == wanted), None):
            found["dat"] = twin
    return found


@contextmanager
def bundles(path: Path) -> Iterator[list[Bundle]]:
    """Open a .cfg, .cff or zip file, and yield the parts of each record in it."""
    if path.suffix.lower() in ZIP_ENDINGS:
        from zipfile import ZipFile

        with _unzipping(path):
            archive = ZipFile(path)
        with archive:
            yield _zipped(path, archive)
    elif path.suffix.lower() == ".cff":
        yield [Bundle(path, _sections(load_bytes(path, _most_bytes("cff")), str(path)))]
    else:
        files = {"cfg": path, **companions(path)}
        yield [Bundle(path, {kind: Part(str(file), partial(_read_file, file, kind)) for kind, file in files.items()})]


def _most_bytes(kind: str) -> int:
    return MOST_BYTES if kind in ("dat", "cff") else MOST_TEXT_BYTES


def _read_file(path: Path, kind: str) -> bytes | memoryview:
    return (load_buffer if kind == "dat" else load_bytes)(path, _most_bytes(kind))


def _sections(data: bytes, name: str) -> dict[str, Part]:
    """Split a CFF file into its sections."""
    if (marked_encoding(data) or "utf-8").startswith(("utf-16", "utf-32")):
        data = decode(data)[0].encode()
    sections, found = {}, _SECTION.search(data)
    while found:
        kind, start = found[1].decode().lower(), found.end()
        end = None
        # Binary data can hold anything, so nothing is looked for within its stated length.
        if kind == "dat" and re.search(rb"bin|float", found[2], re.I):
            stated = re.search(rb"[:\s](\d{1,12})[-\s]*$", found[2])
            end = start + int(stated[1]) if stated and int(stated[1]) else len(data)
        found = _SECTION.search(data, end or start)
        sections[kind] = data[start : end or (found.start() if found else None)]
    if "cfg" not in sections:
        raise InputError(f"{name}: no '--- file type: CFG ---' line, so it is not a CFF file; export the record again")
    check_limit(name, len(sections["cfg"]), MOST_TEXT_BYTES, "bytes")
    return {kind: Part(f"{name}, {kind.upper()} section", partial(bytes, part)) for kind, part in sections.items()}


@contextmanager
def _unzipping(name: object) -> Iterator[None]:
    """Turn any error from a damaged zip into an InputError."""
    import lzma
    import zlib
    from zipfile import BadZipFile

    try:
        yield
    except (
        BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
        OverflowError,
    ) as error:
        raise InputError(
            f"{name}: can't be unpacked ({str(error)[:120]}); unpack it by hand, or copy it again"
        ) from None


def _member_name(info: "ZipInfo") -> PurePosixPath:
    is_utf8 = info.flag_bits & 0x800
    name = info.filename if is_utf8 else decode(info.filename.encode("cp437", "replace"))[0]
    return PurePosixPath(name.replace("\\", "/").lstrip("/"))


def _zipped(path: Path, archive: "ZipFile") -> list[Bundle]:
    def unpack(info: "ZipInfo", kind: str) -> bytes:
        check_limit(f"{path}, {info.filename}", info.file_size, _most_bytes(kind), "bytes")
        # Asking for the stated size bounds the memory, whatever the stream really holds.
        with _unzipping(path), archive.open(info) as file:
            return file.read(info.file_size + 1)

    stems: dict[str, dict[str, ZipInfo]] = {}
    for info in archive.infolist():
        name = _member_name(info)
        # macOS adds a "._" twin of every file.
        if (kind := name.suffix[1:].lower()) in ("cfg", "cff", *_OTHER_PARTS) and not name.name.startswith("._"):
            stems.setdefault(str(name.with_suffix("")).lower(), {})[kind] = info
    records = [infos for _, infos in sorted(stems.items()) if "cfg" in infos or "cff" in infos]
    if not records:
        raise InputError(f"{path}: holds no .cfg or .cff; only COMTRADE is read from a zip, so unpack any other record")
    check_limit(path, len(records), MOST_RECORDS, "records")
    check_limit(path, sum(info.file_size for infos in records for info in infos.values()), MOST_BYTES, "unpacked bytes")
    found = []
    for infos in records:
        origin = str(_member_name(infos.get("cfg") or infos["cff"]))
        parts = {
            kind: Part(f"{path}, {_member_name(info)}", partial(unpack, info, kind)) for kind, info in infos.items()
        }
        found.append(
            Bundle(path, parts if "cfg" in parts else _sections(bytes(parts["cff"].read()), parts["cff"].name), origin)
        )
    return found

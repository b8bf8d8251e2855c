"""Find the model in a folder, and recognise the models of other programs, which must be converted first."""

import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from fltool.errors import InputError, listing
from fltool.files.decoding import decode
from fltool.files.limits import MOST_TEXT_BYTES
from fltool.files.paths import cure_for, find_file
from fltool.files.table_files import find_table
from fltool.files.workbook import is_workbook, sheet_named

_MODELS = "an OpenDSS file, a workbook, a folder with lines.csv, or a network that pandapower.to_json saved"
# These would otherwise be run as OpenDSS scripts. A pickle is never loaded, because loading one can run code.
_NO_MODEL_ENDINGS = (".csv", ".xlsb", ".p", ".pkl", ".pickle", ".db", ".sqlite", ".zip", ".xml")
_CIRCUIT = re.compile(r"""^\s*new\s+(?:object\s*=\s*)?["']?circuit\.""", re.IGNORECASE | re.MULTILINE)
_INCLUDED = re.compile(
    r"""^\s*(?:redirect|compile)\s+(?:file\s*=\s*)?["'(\[]?(.+?\.dss)""", re.IGNORECASE | re.MULTILINE
)
_HEAD_BYTES = 2**12
_MOST_PARTS = 20  # of a zip file, that are examined

_RECIPE = "convert it to OpenDSS with DiTTo (pip install nrel-ditto), as the manual's page on feeder models shows"
_CYME_TEXT = re.compile(r"^(?:CYME?(?:DIST)?_VERSION|FORMAT_[A-Z]+) *=", re.MULTILINE)
_CIM_XML = re.compile(
    r"""xmlns(?::\w+)?\s*=\s*["']https?://(?:iec\.ch/TC57/[^"']*CIM|cim\.ucaiug\.io)""", re.IGNORECASE
)


def model_path(path: str | Path) -> Path:
    """Return the file or the folder of tables to read. A folder that holds one model's file stands for that file."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; give {_MODELS}")
    if not path.is_dir():
        if advice := _conversion_advice(path):
            raise InputError(f"{path}: this is {advice}")
        if path.suffix.lower() in _NO_MODEL_ENDINGS:
            raise InputError(f"{path}: a {path.suffix} file is not read as a model; give {_MODELS}")
        return path
    if find_table(path, "lines").exists():
        return path
    try:
        files = [each for each in visible_entries(path) if each.is_file()]
        found = model_files(files, path)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; {cure_for(error)}") from None
    if len(found) > 1:
        raise InputError(
            f"{path}: holds several models ({listing(each.name for each in found)}); give one of these files"
        )
    if not found and (advice := next(filter(None, map(_conversion_advice, files)), "")):
        raise InputError(f"{path}: this folder holds {advice}")
    return found[0] if found else path


def visible_entries(folder: Path) -> list[Path]:
    """List a folder without its hidden entries, and without the lock files that Excel starts with ~$."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def model_files(files: list[Path], root: Path) -> list[Path]:
    """Return those of one folder's files that are whole models. `root` is the folder that all the models are under."""
    scripts = [path for path in files if path.suffix.lower() == ".dss"]
    return [*_master_scripts(scripts, root), *filter(_is_model_file, files)]


def _master_scripts(scripts: list[Path], root: Path) -> list[Path]:
    """Return those of a folder's OpenDSS scripts that are whole models."""
    texts = {path: _text(path) for path in scripts}
    included = {
        path: {find_file(path.parent, name) for name in _INCLUDED.findall(text)} for path, text in texts.items()
    }
    masters = []
    for path in (path for path, text in texts.items() if _CIRCUIT.search(text)):
        # A circuit's script that includes others is complete. One that does not may be a part of a master script.
        callers = [other for other, files in included.items() if path in files and len(files) > 1]
        masters.append(callers[0] if len(callers) == 1 and not included[path] else path)
    # A script may also adapt a circuit that is kept outside the folder of models.
    return list(dict.fromkeys(masters)) or [
        path
        for path, files in included.items()
        if any(not file.resolve().is_relative_to(root.resolve()) and _CIRCUIT.search(_text(file)) for file in files)
    ]


def _text(script: Path) -> str:
    return decode(script.read_bytes())[0] if script.is_file() and script.stat().st_size <= MOST_TEXT_BYTES else ""


def _is_model_file(path: Path) -> bool:
    """Return whether a file is a workbook with a sheet of lines, or a network that pandapower saved."""
    with suppress(InputError, OSError):
        if path.suffix.lower() == ".json":
            with path.open("rb") as file:
                return b"pandapowerNet" in file.read(_HEAD_BYTES)
        return is_workbook(path) and bool(sheet_named(path, "lines"))
    return False


def _conversion_advice(path: Path) -> str:
    """Return what a file is and how to convert it, if it is a model in another program's format. Otherwise return ""."""
    ending = path.suffix.lower()
    if ending in (".mdb", ".accdb"):
        return (
            "an Access database, as Synergi and CYME keep their models in; a Synergi model needs an export to OpenDSS; "
            f"from CYME, export the network, equipment and loads as text, and {_RECIPE}"
        )
    if ending in (".sxst", ".xst"):
        return f"a CYME study; in CYME, export its network, equipment and loads as text, and {_RECIPE}"
    for text in (decode(head)[0] for head in _heads(path)):
        if _CIM_XML.search(text):
            return f"a CIM model; {_RECIPE}"
        if _CYME_TEXT.search(text):
            return f"a CYME export; {_RECIPE}"
    return ""


def _heads(path: Path) -> list[bytes]:
    """Return the first bytes of a file, or of each file in a zip. A file that can't be read gives none."""
    with suppress(OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                return [archive.open(part).read(_HEAD_BYTES) for part in archive.infolist()[:_MOST_PARTS]]
        if path.is_file() and path.suffix.lower() != ".dss":
            with path.open("rb") as file:
                return [file.read(_HEAD_BYTES)]
    return []

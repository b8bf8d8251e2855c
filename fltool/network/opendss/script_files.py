"""Find and read the files that a script names. Paths that were written on another computer may not be valid here."""

import re
import shutil
import unicodedata
from pathlib import Path, PureWindowsPath
from typing import Any

from fltool.errors import InputError
from fltool.files.decoding import decode, encoding_doubt
from fltool.files.paths import find_file
from fltool.network.notes import Notes
from fltool.network.opendss.solving import expanded
from fltool.network.opendss.syntax import Parameter, parameters

_SHAPES = ("loadshape", "tshape", "priceshape", "growthshape", "spectrum")
_FILE_PROPERTIES = ("file", "csvfile", "sngfile", "dblfile", "pqcsvfile")


class ScriptFiles:
    """The files of one model, and the folder in which its script is looking for them."""

    def __init__(self, engine: Any, scratch: Path, notes: Notes) -> None:
        self.engine, self.scratch, self.notes = engine, scratch, notes
        self.inputs: list[Path] = []  # the files that the script reads, and those that it would read if they were there
        self.folder = Path()
        self._missing_shapes: dict[str, str] = {}  # their files, by name
        self._code_page = ""

    def text(self, path: Path) -> str:
        """Read a file. All of a model's files are decoded with one code page, so that their names match."""
        data = path.read_bytes()
        text, encoding = decode(data)
        if not encoding.startswith(("ascii", "utf")):
            self._code_page = self._code_page or encoding
            text = data.decode(self._code_page, "replace")
            if doubt := encoding_doubt(re.sub(rb"(?:!|//).*", b"", data), self._code_page):
                self.notes.add(f"{path.name}: {doubt}", buses=())
        return unicodedata.normalize("NFC", text)

    def find(self, written: str, endings: tuple[str, ...] = ("",)) -> Path | None:
        """Find a file that the script names.

        If an absolute path does not exist, try its trailing parts in the script's folder.
        """
        written = expanded(self.engine, written.strip())
        for name in _trailing_paths(written):
            for ending in endings:
                path = find_file(self.folder, name + ending)
                if path.is_file():
                    if name != written:
                        self.notes.add(
                            "this file was not found, so the file of that name beside the script is read",
                            written,
                            buses=(),
                        )
                    return path
                self.inputs.append(path)
        return None

    def change_folder(self, written: str) -> None:
        folders = (find_file(self.folder, name) for name in _trailing_paths(expanded(self.engine, written)))
        self.folder = next((folder for folder in folders if folder.is_dir()), self.folder)

    def with_local_file(self, given: Parameter, element: str, where: str) -> str:
        """Return the parameter's text, with any file that it names replaced by a scratch copy whose name needs no quotes."""
        if given.name in _FILE_PROPERTIES:
            named, form = given, "{}"
        elif (inner := list(parameters(given.value))) and inner[0].name in _FILE_PROPERTIES:
            others = " ".join(each.text for each in inner[1:])
            named, form = inner[0], f"{given.name and f'{given.name}='}({{}} {others})"
        else:
            return given.text
        if (path := self.find(named.value)) is not None:
            self.inputs.append(path)
            copy = shutil.copyfile(path, self.scratch / f"data{len(self.inputs)}")
            return form.format(f"{named.name}={copy.name}")
        kind = element.partition(".")[0]
        if kind not in _SHAPES:
            raise InputError(f"{where}: no file {named.value} in {self.folder}; correct the name")
        self.notes.add(
            "this file was not found, so the load shape or other time series in it is ignored", named.value, buses=()
        )
        if kind != "loadshape":
            return ""
        self._missing_shapes[element.partition(".")[2]] = named.value
        return "npts=1 mult=[1]"

    def note_lost_loads(self) -> None:
        """Warn of each missing load shape that is in actual kW, because such a shape sets the size of its loads."""
        for shape in self.engine.ActiveCircuit.LoadShapes:
            if shape.UseActual and shape.Name.lower() in self._missing_shapes:
                self.notes.add(
                    "this file was not found, so the loads that take their kW from it are lost from the model",
                    self._missing_shapes[shape.Name.lower()],
                )


def _trailing_paths(written: str) -> list[str]:
    """Return the path and, if it is absolute, each of its trailing parts from the longest to the shortest."""
    path = PureWindowsPath(written)
    return [written, *("/".join(path.parts[k:]) for k in range(1, len(path.parts)) if path.anchor)]

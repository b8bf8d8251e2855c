"""Stage an OpenDSS script and all that it includes in a scratch folder.

Run in place, a script can write reports beside the model, and one saved on Windows can name files in the wrong letter case
or with backslashes. The staged copies keep their line numbers, name every file by its full path, and hold no command that
only shows or saves something. OpenDSS itself parses everything else.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fltool.errors import InputError

_FILE = r"""(?:"[^"\n]*"|'[^'\n]*'|\([^)\n]*\)|\[[^]\n]*\]|[^\s!)\]}"']+)"""
_OF_INTEREST = re.compile(
    rf"""^[ \t]*(?P<verb>redirect|compile|buscoords|latlongcoords|cd|set[ \t]+datapath[ \t]*=)
           [ \t]*(?<=[ \t=])(?:file=)?(?P<target>{_FILE})
       | ^[ \t]*(?P<output>show|export\w*|plot|save|dump|visualize|summary|fileedit|formedit|doscmd|alignfile|rephase
           |distribute|cvrtloadshapes|di_plot|closedi|comparecases|yearlycurves|top|help|panel|about|quit)\b(?![.=]).*
       | (?<=file=)(?P<data>{_FILE})""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_LINE_UNITS = re.compile(
    r"^[ \t]*new[ \t]+(?:object=)?\"?line\.([^\s\"]+)(?:[^\n!]|\n[ \t]*~)*?\bunits[ \t]*=[ \t]*(\w+)",
    re.IGNORECASE | re.MULTILINE,
)
_BLOCK_COMMENT = re.compile(r"^/\*.*?\*/[^\n]*", re.MULTILINE | re.DOTALL)


def find_file(folder: Path, name: str) -> Path:
    """`name` under `folder`, read as Windows would: either slash, any letter case. The path may not exist."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        twins = [] if (path / part).exists() or not path.is_dir() else sorted(path.iterdir())
        path = next((twin for twin in twins if twin.name.lower() == part.lower()), path / part)
    return path


@dataclass
class Stage:
    folder: Path
    originals: dict[str, Path] = field(default_factory=dict)  # by staged path
    inputs: list[Path] = field(default_factory=list)  # every file that the model reads
    # OpenDSS forgets a line's length unit when an impedance follows it, since it needs none. A distance does.
    line_units: dict[str, str] = field(default_factory=dict)

    def add(self, script: Path, parents: tuple[Path, ...] = ()) -> Path:
        """Stage `script`, and return the copy's path."""
        if script.resolve() in parents:
            raise InputError(f"{parents[-1]}: redirects back to {script.name}; remove that line")
        copy = self.folder / f"script{len(self.originals)}.dss"
        self.originals[str(copy)] = script
        self.inputs.append(script)
        folder = script.resolve().parent

        def rewrite(match: re.Match[str]) -> str:
            nonlocal folder
            if match["output"]:
                return ""
            path = find_file(folder, (match["target"] or match["data"]).strip("\"'()[]"))
            verb = (match["verb"] or "").lower()
            if verb in ("redirect", "compile"):
                path = path if path.is_file() else find_file(path.parent, f"{path.name}.dss")
                if not path.is_file():
                    line = match.string.count("\n", 0, match.start()) + 1
                    raise InputError(f"{script}, line {line}: no file {match['target']} in {folder}; correct the name")
                folder = path.parent if verb == "compile" else folder
                return f'redirect "{self.add(path, (*parents, script.resolve()))}"'
            if verb.startswith(("cd", "set")):
                folder = path if path.is_dir() else folder
                return ""
            self.inputs.append(path)
            if verb:
                return f'{verb} "{path}"'
            return f'"{path}"' if path.exists() else match[0]

        text = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), _read(script))
        self.line_units.update((name.lower(), units.lower()) for name, units in _LINE_UNITS.findall(text))
        copy.write_text(_OF_INTEREST.sub(rewrite, text), encoding="utf-8")
        return copy


def _read(script: Path) -> str:
    raw = script.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")

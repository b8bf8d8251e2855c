"""The configuration of `batch`, which comes from a TOML project file, the command line, or both."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from fltool.errors import InputError, suggestion
from fltool.files.fingerprints import digest
from fltool.files.paths import folded
from fltool.locators import METHODS
from fltool.settings import Settings

VERSION = 1
CALIBRATIONS = "calibrations"  # the folder in the output folder for those that `batch` makes
_TOP_KEYS = (
    "version archive out method reports imperial notify notify_command notify_to base_url recalibrate "
    "switches indicators settings timing feeders"
)
_FEEDER_KEYS = "model recorders calibration recalibrate folders method settings clock_ahead_s switches indicators"
# The address is sent to every recipient, so it may hold no user name or password.
BASE_URL = re.compile(r"https?://[^\s/?#@<>]+(/[^\s?#@<>]*)?", re.IGNORECASE)
BASE_URL_CURE = (
    "give the web address of the output folder, as in https://example.com/faults, with no password, '?' or '#'"
)
# A destination's name appears in messages, so it must not be a URL with its password.
DESTINATION_NAME = re.compile(r"\w[\w -]*")


@dataclass(frozen=True)
class Timing:
    """The time limits for grouping records into events, and for waiting on files that are being copied."""

    window_s: float = 2.0  # records of one shot trigger within this of each other, once their clocks are corrected
    reclose_s: float = 45.0  # a shot within this of the last may be a reclose onto the same fault
    drift_s: float = 120.0  # the largest clock drift accepted on one event's evidence; 0 disables offset estimation
    settle_s: float = 300.0  # an incomplete record that changed within this is still being copied
    min_age_s: float = 0.0  # any record that changed within this is still being copied


@dataclass(frozen=True)
class FeederEntry:
    """The configuration of one feeder in a project."""

    name: str  # if blank, the model's name is used
    model: Path
    recorders: Path | None = None
    method: str = "auto"
    settings: Settings = field(default_factory=Settings)
    folders: tuple[str, ...] = ()
    clock_ahead_s: Mapping[str, float] = field(default_factory=dict)  # by the recorder's folded name
    calibration: Path | None = None
    recalibrate: bool = False  # whether `batch` makes the calibration, from the confirmed faults
    switches: Path | None = None  # a log of switching
    indicators: Path | None = None  # a log of fault indicators

    @property
    def paths(self) -> tuple[Path, Path | None, Path | None]:
        """The arguments of `read_site`."""
        return self.model, self.recorders, self.calibration

    def absolute(self) -> "FeederEntry":
        """Return a copy with absolute paths, because workers may start in another folder."""
        return replace(
            self,
            model=self.model.absolute(),
            recorders=self.recorders and self.recorders.absolute(),
            calibration=self.calibration and self.calibration.absolute(),
            switches=self.switches and self.switches.absolute(),
            indicators=self.indicators and self.indicators.absolute(),
        )

    def recalibration_file(self, out: Path) -> Path:
        """Return where `batch` keeps the calibration that it makes. The hash keeps similar names apart."""
        return out / CALIBRATIONS / f"{re.sub(r'[^A-Za-z0-9-]+', '_', self.name)[:80]}-{digest(self.name)[:6]}.json"

    def recalibrated(self, out: Path | None) -> "FeederEntry":
        """Return a copy that uses the calibration which `batch` has made in `out`, if there is one."""
        if out and self.recalibrate and (path := self.recalibration_file(out)).is_file():
            return replace(self, calibration=path)
        return self

    def covers(self, folder: str) -> bool:
        """Return whether a folder of the archive is in or below one of the feeder's. With no folders, all are."""
        return not self.folders or any(fnmatchcase(path, own) for path in _with_parents(folder) for own in self.folders)


@lru_cache(maxsize=1)
def _with_parents(folder: str) -> list[str]:
    path = PurePosixPath(folded(folder))
    return [each.as_posix() for each in (path, *path.parents)]


@dataclass(frozen=True)
class Project:
    """The complete configuration of a `batch` run."""

    feeders: tuple[FeederEntry, ...]
    archive: Path | None = None
    out: Path | None = None
    reports: bool = True
    imperial: bool = False
    timing: Timing = Timing()
    notify: bool = False
    notify_command: str | None = None
    notify_to: Mapping[str, str] = field(default_factory=dict, repr=False)  # each destination's URL, by its name
    base_url: str | None = None
    forget_missing: bool = False  # command line only, so that a stray project file cannot delete history


@dataclass(frozen=True)
class _Table:
    """A table of the project file, whose errors name the file and the key."""

    path: Path
    prefix: str
    values: Mapping[str, Any]

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.path}: '{self.prefix}{key}' {message}")

    def allow(self, keys: Iterable[str]) -> None:
        keys = list(keys)
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"is unknown{suggestion(key, keys)}; use {', '.join(keys)}")

    def get(self, key: str, default: Any, kinds: tuple[type, ...], cure: str) -> Any:
        if key in self.values and type(self.values[key]) not in kinds:
            raise self.error(key, f"is {self.values[key]!r}; give {cure}")
        return self.values.get(key, default)

    def table(self, key: str) -> "_Table":
        return _Table(self.path, f"{self.prefix}{key}.", self.get(key, {}, (dict,), f"a table, [{self.prefix}{key}]"))

    def flag(self, key: str, default: bool) -> bool:
        return bool(self.get(key, default, (bool,), "true or false, without quotes"))

    def file(self, key: str) -> Path | None:
        text = self.get(key, None, (str,), "a path in quotes")
        if text is not None and not (text.strip() and text.isprintable()):
            raise self.error(key, f"is {text!r}; give a path, in single quotes if it has backslashes")
        return None if text is None else self.path.parent / Path(text).expanduser()

    def command(self, key: str) -> str | None:
        text: str | None = self.get(key, None, (str,), "a command line in quotes")
        if text is not None and not (text.strip() and text.isprintable()):
            raise self.error(key, f"is {text!r}; give a command on one line, in single quotes if it has backslashes")
        return text

    def web_address(self, key: str) -> str | None:
        text = self.values.get(key)
        if text is not None and not (isinstance(text, str) and BASE_URL.fullmatch(text)):
            raise self.error(key, f"can't be used in a link; {BASE_URL_CURE}")
        return text

    def destinations(self, key: str) -> dict[str, str]:
        """Return a table of names and URLs. An error never quotes them, since a URL may hold a password."""
        urls = self.values.get(key, {})
        if not isinstance(urls, dict) or not all(
            DESTINATION_NAME.fullmatch(name) and isinstance(url, str) and url.strip() for name, url in urls.items()
        ):
            raise self.error(
                key, f"is not a table of names and URLs; under [{key}], write lines such as dispatch = 'URL'"
            )
        return urls

    def seconds(self, key: str, least: float) -> float:
        value = self.get(key, None, (int, float), "a number of seconds")
        if not (math.isfinite(value) and least <= value < 1e10):
            raise self.error(key, f"is {value}; give a number of seconds" + (", 0 or more" if least == 0 else ""))
        return float(value)

    def method(self, default: str) -> str:
        name, known = self.get("method", default, (str,), "a method's name in quotes"), ["auto", *METHODS]
        if name not in known:
            raise self.error("method", f"is '{name}'{suggestion(name, known)}; use {', '.join(known)}")
        return str(name)

    def settings(self, inherited: Settings) -> Settings:
        return inherited.updated(self.table("settings").values, f"{self.path}, [{self.prefix}settings]")


def read_project(path: Path) -> Project:
    """Read and validate a project file. Paths in it are relative to its folder."""
    top = _Table(path, "", _read_toml(path))
    if (version := top.get("version", VERSION, (int,), "a whole number")) > VERSION:
        raise top.error("version", f"is {version}, from a later fltool; upgrade to read it")
    top.allow(_TOP_KEYS.split())
    timing, feeders = top.table("timing"), top.table("feeders")
    timing.allow(field.name for field in fields(Timing))
    if not feeders.values:
        raise InputError(f"{path}: names no feeder; add a table [feeders.NAME] with model = 'PATH'")
    if "" in feeders.values:
        raise InputError(f"{path}: a feeder's name is blank; name it, as in [feeders.north]")
    shared = FeederEntry(
        "",
        path,
        method=top.method("auto"),
        settings=top.settings(Settings()),
        recalibrate=top.flag("recalibrate", False),
        switches=top.file("switches"),
        indicators=top.file("indicators"),
    )
    return Project(
        tuple(_feeder(name, feeders.table(name), shared) for name in feeders.values),
        top.file("archive"),
        top.file("out"),
        top.flag("reports", Project.reports),
        top.flag("imperial", Project.imperial),
        Timing(**{key: timing.seconds(key, 0) for key in timing.values}),
        top.flag("notify", Project.notify),
        top.command("notify_command"),
        top.destinations("notify_to"),
        top.web_address("base_url"),
    )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        # Windows editors add a byte order mark to UTF-8, and PowerShell writes UTF-16.
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the project's .toml file") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}; put text in quotes, single ones if it has backslashes"
        ) from None


def _feeder(name: str, table: _Table, shared: FeederEntry) -> FeederEntry:
    """Read a feeder's table. `shared` has the values that the project gives for all its feeders."""
    table.allow(_FEEDER_KEYS.split())
    if (model := table.file("model")) is None:
        raise table.error("model", "is missing; give an OpenDSS file or a folder of tables")
    cure = "a list of the archive's folders, as in ['north']"
    folders = table.get("folders", [], (list,), cure)
    if not all(isinstance(folder, str) for folder in folders):
        raise table.error("folders", f"is {folders!r}; give {cure}")
    if (calibration := table.file("calibration")) and table.flag("recalibrate", False):
        raise table.error("recalibrate", "would replace the feeder's 'calibration'; keep one of the two")
    clocks = table.table("clock_ahead_s")
    return FeederEntry(
        name,
        model,
        table.file("recorders"),
        table.method(shared.method),
        table.settings(shared.settings),
        tuple(PurePosixPath(folded(folder).replace("\\", "/")).as_posix() for folder in folders),
        {folded(recorder): clocks.seconds(recorder, -1e10) for recorder in clocks.values},
        calibration,
        table.flag("recalibrate", shared.recalibrate and not calibration),
        table.file("switches") or shared.switches,
        table.file("indicators") or shared.indicators,
    )

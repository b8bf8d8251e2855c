"""Write and read run.json, which says what the results in an output folder were made from."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from fltool.archive.project import FeederEntry
from fltool.archive.rows import Json
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.errors import InputError
from fltool.files.fingerprints import build
from fltool.files.writing import replacing
from fltool.settings import Settings
from fltool.site.recorders import recorder_rows

FILE_NAME, VERSION = "run.json", 1


@dataclass(frozen=True)
class Description:
    """What the output files show besides the results."""

    fltool: str  # the version that made the results
    archive: Path
    feeders: dict[str, Json]  # a feeder that is stopped has a `problem`
    waiting: list[str]
    imperial: bool
    feedback_changes: int = 0  # how many of the changes in feedback.sqlite the results show

    def entry(self, name: str) -> FeederEntry:
        """Return the configuration that a feeder was run with."""
        feeder = self.feeders[name]
        recorders, calibration = (feeder.get(key) and Path(feeder[key]) for key in ("recorders", "calibration"))
        if "recorders" not in feeder:
            # Earlier releases did not name this table, but it is among the hashed files.
            tables = [path for path in map(Path, feeder["sha256"]) if path.suffix.lower() == ".csv"]
            recorders = next((path for path in reversed(tables) if _lists_recorders(path)), None)
        settings = Settings().updated(feeder["settings"], FILE_NAME)
        return FeederEntry(name, Path(feeder["model"]), recorders, feeder["method"], settings, calibration=calibration)

    @property
    def problems(self) -> list[str]:
        return [
            f"feeder '{name}' is skipped, and keeps its earlier results: {feeder['problem']}"
            for name, feeder in self.feeders.items()
            if feeder.get("problem")
        ]


def _lists_recorders(table: Path) -> bool:
    try:
        return bool(recorder_rows(table))
    except InputError:
        return False


def describe(
    last_run: Description | None,
    archive: Path,
    feeds: Sequence[Feed],
    stopped: Sequence[StoppedFeeder],
    waiting: list[str],
    imperial: bool,
) -> Description:
    """Describe a run. A stopped feeder keeps its description from the last run, since its results are from then."""
    feeders = {feed.name: _of_feeder(feed.entry, feed.hashes) for feed in feeds}
    earlier = last_run.feeders if last_run else {}
    for each in stopped:
        feeders[each.entry.name] = earlier.get(each.entry.name, _of_feeder(each.entry, {})) | {"problem": each.reason}
    return Description(build(), archive, feeders, waiting, imperial)


def _of_feeder(entry: FeederEntry, hashes: dict[str, str]) -> Json:
    return {
        "model": str(entry.model),
        "recorders": entry.recorders and str(entry.recorders),
        "calibration": entry.calibration and str(entry.calibration),
        "switches": entry.switches and str(entry.switches),
        "indicators": entry.indicators and str(entry.indicators),
        "method": entry.method,
        "settings": asdict(entry.settings),
        "sha256": hashes,
    }


def write_description(out: Path, description: Description) -> None:
    content = {"version": VERSION, **vars(description), "archive": str(description.archive)}
    with replacing(out / FILE_NAME) as file:
        file.write(json.dumps(content, indent=2))


def read_description(out: Path) -> Description:
    path = out / FILE_NAME
    try:
        content = json.loads(path.read_bytes())
        if content["version"] > VERSION:
            raise InputError(f"{path}: written by a later fltool; upgrade to read it")
        feeders = dict(content["feeders"])
        return Description(
            content["fltool"],
            Path(content["archive"]),
            feeders,
            content.get("waiting", []),
            content.get("imperial", False),
            int(content.get("feedback_changes", 0)),
        )
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{out}: has no {FILE_NAME}; give the --out folder of a finished run of `fltool batch`"
        ) from None
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: damaged; run `fltool batch` to write it again") from None

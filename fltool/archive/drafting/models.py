"""Find the models under a folder, and name them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fltool.archive.drafting.names import Words, words_of
from fltool.archive.project import FeederEntry
from fltool.archive.sites import Feed
from fltool.errors import InputError
from fltool.files.paths import folded
from fltool.files.table_files import find_table, folder_of
from fltool.network.model_files import model_files, visible_entries
from fltool.network.read import read_feeder
from fltool.network.topology import Topology
from fltool.site import Site, read_site
from fltool.site.recorders import substation_recorder


@dataclass(frozen=True, eq=False)
class Model:
    """A model that was found. If it has no table of recorders yet, its site has the assumed substation recorder."""

    entry: FeederEntry
    site: Site
    table: Path  # of its recorders, which may not exist yet

    @cached_property
    def feed(self) -> Feed:
        return Feed(self.entry, self.entry.name, {}, lambda: self.site)

    @cached_property
    def words(self) -> list[Words]:
        """The words of each name that the feeder may go by."""
        return [words for name in (self.entry.name, self.site.feeder.name) if (words := words_of(name))]


def table_of(entry: FeederEntry) -> Path:
    """Return the feeder's table of recorders, which may not exist yet."""
    return entry.recorders or find_table(entry.model, "recorders")


def separate_table(model: Path) -> Path | None:
    """Return the table of recorders for a model that shares its folder. A model that is a folder needs none."""
    return None if model.is_dir() else model.with_name(f"{model.stem}.recorders.csv")


def read_model(entry: FeederEntry) -> Model:
    table = table_of(entry)
    if table.exists():
        return Model(entry, read_site(entry.model, entry.recorders), table)
    feeder = read_feeder(entry.model)
    if not feeder.faultable.any():
        raise InputError(
            f"{entry.model}: no closed line has a length, so there is nothing to search; give lengths and units"
        )
    return Model(entry, Site(feeder, (substation_recorder(Topology(feeder)),), folder_of(entry.model)), table)


def find_models(root: Path) -> list[FeederEntry]:
    """Return an entry for each model. One that is alone in its folder is named after the folder, and others by their files."""
    if not root.is_dir():
        raise InputError(f"{root}: no such folder; give the folder that holds the models")
    paths = list(_models_in(root, root, set()))
    neighbours = Counter(map(folder_of, paths))
    places = [
        folder_of(path)
        if path.is_dir() or (neighbours[path.parent] == 1 and path.parent != root)
        else path.with_suffix("")
        for path in paths
    ]
    short = [place.resolve().name if place == root else place.name for place in places]
    counts, entries = Counter(map(folded, short)), []
    for path, name in zip(paths, short, strict=True):
        # Models that share a folder cannot share its recorders.csv, unless it is there already.
        shares = neighbours[folder_of(path)] > 1 and not find_table(path, "recorders").exists()
        table = separate_table(path) if shares else None
        entries.append(
            FeederEntry(name if counts[folded(name)] == 1 else "-".join(path.relative_to(root).parts), path, table)
        )
    return entries


def _models_in(folder: Path, root: Path, visited: set[Path]) -> Iterator[Path]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    paths = visible_entries(folder)
    found = model_files([path for path in paths if path.is_file()], root)
    yield from (
        [folder]
        if find_table(folder, "lines").exists() and not any(path.suffix.lower() == ".dss" for path in found)
        else found
    )
    for below in filter(Path.is_dir, paths):
        yield from _models_in(below, root, visited)

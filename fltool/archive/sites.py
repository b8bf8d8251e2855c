"""Load a project's feeders, and cache them so that each process reads them only once."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from fltool.archive.project import FeederEntry
from fltool.errors import InputError
from fltool.files.fingerprints import build, digest, hashes
from fltool.files.paths import folded
from fltool.records.record import Header
from fltool.site import Site, read_site
from fltool.site.model import recorder_names_of
from fltool.site.structures import structures_of

Value = TypeVar("Value")

_loaded: dict[tuple[Path | None, ...], "LoadedSite"] = {}


@dataclass(frozen=True, eq=False)
class LoadedSite:
    """A site, with the hashes of the files that it was read from."""

    site: Site
    hashes: dict[str, str]


@dataclass(frozen=True, eq=False)
class Feed:
    """A project's feeder. Its model is read only when `site` is first used."""

    entry: FeederEntry
    name: str
    hashes: dict[str, str]
    read_site: Callable[[], Site]
    memo: Callable[[str, str, Callable[[], Any]], Any] = lambda name, key, work: work()  # as `State.memo`

    @cached_property
    def site(self) -> Site:
        return self.read_site()

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything, other than the records, that the feeder's results depend on."""
        entry = self.entry
        return digest(build(), self.name, self.hashes, entry.method, asdict(entry.settings))

    def recall(self, name: str, work: Callable[[Site], Value], *inputs: object) -> Value:
        """Return `work(site)`, which must be plain JSON. The model is not read if an earlier run has stored the value.

        `inputs` are everything besides the model that the value depends on.
        """
        value: Value = self.memo(name, digest(inputs), lambda: work(self.site))
        return value

    @cached_property
    def recorders(self) -> list[str]:
        """The names of the recorders, in the order of their table."""
        return self.recall("recorders", lambda site: [recorder.name for recorder in site.recorders])

    @cached_property
    def lists_recorders(self) -> bool:
        """False if there is no table of recorders, so that a single substation recorder is assumed."""
        return self.recall("lists recorders", lambda site: site.recorders_path is not None)

    @cached_property
    def _recorder_by_name(self) -> dict[str, str]:
        return {folded(name): name for name in self.recorders}

    def recorder_of(self, header: Header, name: str) -> str | None:
        """Find a record's recorder as `locate` does, or else by the name of a parent folder, as in SUB/2026/03."""
        if not self.lists_recorders:
            return self.recorders[0]
        names = chain(map(folded, recorder_names_of(header)), _folders_above(name))
        return next(filter(None, map(self._recorder_by_name.get, names)), None)


@dataclass(frozen=True)
class StoppedFeeder:
    """A project's feeder whose files cannot be read. Its records wait, so that no other feeder takes them."""

    entry: FeederEntry
    reason: str
    recorders: tuple[str, ...] | None  # their folded names, or None if they are not known

    def owns(self, header: Header, name: str) -> bool:
        """Return whether a record in the feeder's folders is known to be its own."""
        if self.recorders is None:
            return bool(self.entry.folders)
        return not {*map(folded, recorder_names_of(header)), *_folders_above(name)}.isdisjoint(self.recorders)


def _folders_above(name: str) -> list[str]:
    """Return the folded names of the folders above a record, nearest first."""
    return folded(name).split("/")[-2::-1]


def read_feed(entry: FeederEntry) -> Feed:
    """Read a feeder's files now."""
    loaded = _load(entry)
    return Feed(entry, entry.name or loaded.site.feeder.name, loaded.hashes, lambda: loaded.site)


def _load(entry: FeederEntry) -> LoadedSite:
    """Read the feeder from its files and cache it. Workers that are forked afterwards inherit the cache."""
    # The hashes must match what was read, so the model is read again if it was saved in the meantime.
    for _ in range(2):
        began_ns, site = time.time_ns(), read_site(*entry.paths)
        structures_of(site)  # read now, so that a bad table stops the feeder and not each page
        loaded = LoadedSite(site, hashes(site.files))
        if all(Path(name).stat().st_ctime_ns < began_ns for name in loaded.hashes):
            break
    _loaded[entry.paths] = loaded
    return loaded


def cached_site(entry: FeederEntry, expected: dict[str, str]) -> Site:
    """Return the site, from the cache if possible. Its files must have the `expected` hashes."""
    loaded = _loaded.get(entry.paths)
    if loaded is None or loaded.hashes != expected:
        loaded = _load(entry)
    if loaded.hashes != expected:
        raise InputError(f"{entry.model}: changed during the run, or differs on a worker; run again on one copy of it")
    return loaded.site

"""Decide which feeder of a project a record belongs to."""

from collections.abc import Sequence
from functools import cache

from fltool.archive.sites import Feed, StoppedFeeder
from fltool.errors import InputError, listing
from fltool.records.record import Header


class NoOwnerError(InputError):
    """A record belongs to no single feeder. All records with the same `cause` need the same cure."""

    def __init__(self, record: str, cause: str) -> None:
        super().__init__(f"{record}: {cause}")
        self.record, self.cause = record, cause


class Owners:
    """The rules by which records are assigned to feeders: first by their folders, then by the recorders' names."""

    def __init__(self, feeds: Sequence[Feed], stopped: Sequence[StoppedFeeder] = ()) -> None:
        self._covering = cache(lambda folder: [feed for feed in feeds if feed.entry.covers(folder)])
        self._stopped = cache(lambda folder: [feeder for feeder in stopped if feeder.entry.covers(folder)])

    def of(self, header: Header, name: str) -> list[tuple[Feed, str]]:
        """Return the feeders that a record belongs to, each with its recorder's name. `name` is its path in the archive.

        A substation's record may serve several feeders, but only if each of them lists the record's folder. The list is
        empty if the record has to wait for a stopped feeder.
        """
        folder = name.rpartition("/")[0]
        covering, stopped = self._covering(folder), self._stopped(folder)
        found = [(feed, recorder) for feed in covering if (recorder := feed.recorder_of(header, name))]
        if by_folder := [(feed, recorder) for feed, recorder in found if feed.entry.folders]:
            return by_folder
        if any(feeder.owns(header, name) or (not found and feeder.recorders is None) for feeder in stopped):
            return []
        what = f"{name} ({header.origin})" if header.origin else name
        if not covering and not stopped:
            raise NoOwnerError(what, "lies in no feeder's folders; add its folder to one in the project file")
        if not found:
            names = listing(dict.fromkeys(repr(name) for name in (header.station, header.device) if name))
            like = f"like it ({names}), its file" if names else "like its file"
            raise NoOwnerError(what, f"no recorder is named {like} or its folders; add one to recorders.csv")
        if len(found) > 1:
            feeders = listing(feed.name for feed, _ in found)
            raise NoOwnerError(
                what, f"fits a recorder of each of {feeders}; give these feeders their folders in the project file"
            )
        return found

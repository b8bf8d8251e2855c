"""index.html: every event of an archive, and the places where faults repeat."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fltool.files.fingerprints import build
from fltool.files.writing import replacing
from fltool.reports.geography.directions import directions
from fltool.reports.geography.patrol import patrol_parts, route
from fltool.reports.pages.environment import template
from fltool.reports.pages.maps import feeder_maps
from fltool.reports.pages.scripts import inline_script, own_script
from fltool.reports.recurrence.chance import MOST_CHANCE
from fltool.reports.recurrence.places import HALF_LIFE_DAYS, LEAST_PROBABILITY, REACH_M, Place, Recurrence
from fltool.site import Site
from fltool.site.model_warnings import standing_warnings

Row = Mapping[str, Any]
_MOST_SPLICES, _MOST_SPLICES_MAPPED = 20, 3
_ROWS_IN_A_PART = 200
_LIST_SCRIPT = Path(__file__).with_name("event_list.js")


@dataclass(frozen=True)
class Listing:
    """What the page shows besides the events and the feeders."""

    statuses: Mapping[str, int]
    waiting: Sequence[str] = ()
    problems: Sequence[str] = ()  # about feeders that could not be processed
    skipped: Mapping[str, str] = field(default_factory=dict)  # the reason for each file that is not used
    track_record: str | None = None
    imperial: bool = False


def feeder_part(rows: Iterable[Row], site: Site, imperial: bool = False) -> dict[str, Any]:
    """Return all that the page needs from one feeder's model. It is plain JSON, so it can be kept until the rows change."""
    spellings, written = site.feeder.spellings, {}

    def noting_names(row: Row) -> Row:
        for kind, name in _names_in(row):
            written[f"{kind} {name}"] = spellings.of_device(name) if kind == "device" else spellings.of(kind, name)
        return row

    found = Recurrence(site, map(noting_names, rows))
    splices = sorted(
        (place for place in found.splices if place.chance <= MOST_CHANCE), key=lambda place: -place.urgency
    )
    others = [place for place in found.others if place.chance <= MOST_CHANCE]
    return {
        "written": written | {f"circuit {site.feeder.name}": spellings.of("circuit", site.feeder.name)},
        "warnings": list(standing_warnings(site)),
        "unplaced": found.unplaced.most_common(),
        "splice_count": len(splices),
        "splices": [_splice(site, place, imperial, rank) for rank, place in enumerate(splices[:_MOST_SPLICES])],
        "others": _others(site, others, imperial) if others else "",
    }


def _names_in(row: Row) -> Iterator[tuple[str, str]]:
    """Yield the kind and the name of each part of the model that the list shows for a row."""
    yield from (("line", place["line"]) for place in (*row["candidates"][:1], row.get("confirmed")) if place)
    yield from [("bus", row["distance_from"])] if row.get("distance_from") else []
    yield from [("device", row["cleared_by"]["device"])] if row.get("cleared_by") else []


def _macros() -> Any:
    return template("recurrence.html").module


def _splice(site: Site, place: Place, imperial: bool, rank: int) -> dict[str, Any]:
    """Describe a suspected failing splice. Only a feeder's most urgent ones can be among the few that get a map."""
    parts, _ = patrol_parts(site, place.overlap, [place.centre])
    routes = [route(site, part, imperial) for part in parts]
    maps = feeder_maps(site, [place.centre], parts, imperial) if rank < _MOST_SPLICES_MAPPED else []
    return {
        "urgency": place.urgency,
        "fault_type": place.faults[0].fault_type,
        "count": len(place.faults),
        "details": _macros().splice(place, directions(site, *place.centre), routes, imperial),
        "maps": _macros().splice_maps(maps) if maps else "",
    }


def _others(site: Site, places: list[Place], imperial: bool) -> str:
    maps = feeder_maps(site, [place.centre for place in places], imperial=imperial)
    return str(_macros().others([(place, directions(site, *place.centre)) for place in places], maps, imperial))


def write_index(
    rows: Callable[[bool], Iterator[Row]], parts: Mapping[str, Mapping[str, Any]], listing: Listing, path: Path
) -> None:
    """Write the index page. `parts` has each feeder's `feeder_part`.

    `rows(newest_first)` returns a new iterator over the results at each call, so they need not be held in memory.
    """
    feeders, kept = set(parts), False
    for row in rows(False):
        kept |= not row.get("recomputable", True)
        feeders.add(row["feeder"])
    splices = [(name, splice) for name, part in parts.items() for splice in part["splices"]]
    splices = sorted(splices, key=lambda found: -found[1]["urgency"])[:_MOST_SPLICES]

    def as_written(feeder: str, kind: str, name: str | None) -> str | None:
        """Return a name in the letter case of the feeder's model. A device's name includes its kind."""
        return parts[feeder]["written"].get(f"{kind} {name}", name) if feeder in parts else name

    def of_feeders(field: str) -> dict[str, Any]:
        return {name: part[field] for name, part in parts.items() if part[field]}

    with replacing(path) as file:
        file.writelines(
            template("index.html").generate(
                **vars(listing),
                feeders=list(parts),
                has_several_feeders=len(feeders - {None}) > 1,
                script=inline_script(own_script([_LIST_SCRIPT])),
                most_chance=MOST_CHANCE,
                as_written=as_written,
                model_warnings=of_feeders("warnings"),
                splices=splices,
                most_mapped=_MOST_SPLICES_MAPPED,
                unlisted=sum(of_feeders("splice_count").values()) - len(splices),
                unplaced=of_feeders("unplaced"),
                half_life_days=HALF_LIFE_DAYS,
                hot_spots=of_feeders("others"),
                kept=kept,
                rows_in_a_part=_ROWS_IN_A_PART,
                reach_m=REACH_M,
                least_probability=LEAST_PROBABILITY,
                events=(row for row in rows(True) if row["status"] != "error"),
                errors=(row for row in rows(False) if row["status"] == "error"),
                version=build(),
            )
        )

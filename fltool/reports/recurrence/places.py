"""Find the places on a feeder where faults recur.

Each fault has a footprint, which is the line on which it may have been. A place is where several footprints overlap.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from itertools import islice, pairwise
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases
from fltool.reports.recurrence.chance import MOST_CHANCE, chance_of_meeting
from fltool.reports.recurrence.overlaps import Overlap, overlaps
from fltool.result import Span
from fltool.site import Site

# All of these are engineering judgement.
REACH_M = 100.0  # the footprint of a fault with a clear place extends this far from it, along the wires
LEAST_PROBABILITY = 0.5  # a first candidate is a clear place if it is this likely
HALF_LIFE_DAYS = (
    14  # recent faults weigh more in the urgency, because a failing splice flashes over more and more often
)
_CELL_M = 10.0  # faults within one such cell of a line share a footprint, which spares a search of the network for each
_MOST_PLACES = 15
_MOST_GAPS = 4
_DAY_S = 86_400


@dataclass(frozen=True, eq=False)
class Fault:
    """One fault that has a place in the model."""

    time: str
    page: str | None
    fault_type: str
    point: tuple[int, float]  # the line and the fraction of its confirmed place, or else of its first candidate
    is_clear: bool  # no other branch is about as likely
    is_self_clearing: bool
    zone: Array  # the search zone of a self-clearing fault, as in `overlaps`. It is empty for any other.

    @property
    def time_s(self) -> float:
        return (datetime.fromisoformat(self.time) - datetime(1970, 1, 1)).total_seconds()


@dataclass(frozen=True)
class Place:
    """Faults whose footprints overlap."""

    faults: list[Fault]  # oldest first
    overlap: list[Span]
    overlap_m: float
    usual_footprint_m: float
    centre: tuple[str, float]  # a line and a fraction that most of the footprints cover
    chance: float  # the probability that as many footprints would overlap somewhere if the faults were unrelated
    followed_by: Fault | None = None  # after self-clearing faults, a later one there that did not clear itself

    @property
    def urgency(self) -> float:
        """The logarithm of the faults' summed weights.

        A weight halves every HALF_LIFE_DAYS. All weights decay at the same rate, so the ranking does not depend on the
        current date.
        """
        return float(np.logaddexp2.reduce([fault.time_s / (HALF_LIFE_DAYS * _DAY_S) for fault in self.faults]))

    @property
    def gaps_s(self) -> list[float]:
        """The intervals between the latest faults, oldest first."""
        return [later.time_s - earlier.time_s for earlier, later in pairwise(self.faults[-_MOST_GAPS - 1 :])]

    @property
    def types(self) -> Counter[str]:
        return Counter(fault.fault_type or "unknown" for fault in self.faults)


class Recurrence:
    """The recurring places of one feeder. No fault is in two of those that chance does not explain.

    Self-clearing faults are grouped first, by their type and their search zones, since that is how a failing cable splice
    shows. Every other fault counts if its place is clear.
    """

    def __init__(self, site: Site, rows: Iterable[Mapping[str, Any]]) -> None:
        self._site, self._around = site, cache(self._lines_around)
        self.unplaced: Counter[str] = Counter()  # self-clearing faults with no place in today's model, by type
        types, faults = Counter[str](), []
        for row in rows:
            if row.get("dismissed") or not (row.get("confirmed") or row["status"] in ("located", "undetermined")):
                continue
            if fault := _fault_of(site, row):
                faults.append(fault)
            elif row.get("ending") == "self_cleared":
                self.unplaced[row["fault_type"] or ""] += 1
            types[row["fault_type"] or ""] += bool(row.get("confirmed")) or row["status"] == "located"
        self.splices = [self._with_sequel(place, faults) for place in self._splices(faults)]
        grouped = {fault for place in self.splices if place.chance <= MOST_CHANCE for fault in place.faults}
        others = [fault for fault in faults if fault.is_clear and fault not in grouped]
        types -= Counter(fault.fault_type for fault in grouped)
        places = islice(self._places(others, list(map(self._near, others)), types), _MOST_PLACES)
        self.others = [replace(place, centre=self._middle_fault(place)) for place in places]

    def _splices(self, faults: list[Fault]) -> Iterator[Place]:
        by_type = defaultdict(list)
        for fault in (fault for fault in faults if fault.is_self_clearing):
            by_type[fault.fault_type].append(fault)
        for fault_type, own in by_type.items():
            footprints = [fault.zone if len(fault.zone) else self._near(fault) for fault in own]
            yield from self._places(own, footprints, Counter({fault_type: len(own)}))

    def _places(self, faults: list[Fault], footprints: list[Array], types: Counter[str]) -> Iterator[Place]:
        """Yield the places of some faults, the fullest first. `types` counts all the faults that could have met."""
        lines = self._site.feeder.lines
        for found in overlaps(footprints):
            lengths_m = [self._length_m(footprints[member], faults[member]) for member in found.members]
            own = sorted((faults[member] for member in found.members), key=lambda fault: fault.time)
            line = (found.shared[:, 0] // 2).astype(int)
            fractions = found.shared - 2 * line[:, None]
            centre = _centre(found, np.array([_on_axis(fault) for fault in own]), lines.length_m)
            yield Place(
                own,
                [Span(str(lines.names[row]), *ends) for row, ends in zip(line, fractions.tolist(), strict=True)],
                float(np.diff(fractions).ravel() @ lines.length_m[line]),
                float(np.median(lengths_m)),
                (str(lines.names[int(centre // 2)]), centre % 2),
                chance_of_meeting(found.most, types.total(), self._share(float(np.mean(lengths_m)), types)),
            )

    def _length_m(self, footprint: Array, fault: Fault) -> float:
        length_m = float(
            np.diff(footprint).ravel() @ self._site.feeder.lines.length_m[(footprint[:, 0] // 2).astype(int)]
        )
        # The test scans the whole feeder, so a point at the end of a line gets no credit for its short reach.
        return length_m if footprint is fault.zone else max(length_m, 2 * REACH_M)

    def _share(self, footprint_m: float, types: Counter[str]) -> float:
        """Return the share of the faults that would fall in a footprint, if each were anywhere on the lines with its phases."""
        feeder = self._site.feeder
        could_be = [feeder.faultable & feeder.lines.has_phase[:, faulted_phases(kind)].all(axis=1) for kind in types]
        shares = footprint_m / np.maximum(np.array(could_be) @ feeder.lines.length_m, footprint_m)
        return float(np.average(shares, weights=list(types.values())))

    def _near(self, fault: Fault) -> Array:
        """Return the footprint around a fault's point."""
        line, fraction = fault.point
        cells = math.ceil(max(self._site.feeder.lines.length_m[line], _CELL_M) / _CELL_M)
        return self._around(line, round(fraction * cells) / cells)

    def _lines_around(self, line: int, fraction: float) -> Array:
        """Return the searched line within REACH_M of a point."""
        feeder, lines = self._site.feeder, self._site.feeder.lines
        from_ends_m = dijkstra(self._site.topology.graph, indices=[lines.bus1[line], lines.bus2[line]], limit=REACH_M)
        left_m = REACH_M - (from_ends_m + np.array([[fraction], [1 - fraction]]) * lines.length_m[line]).min(axis=0)
        rows = np.flatnonzero(feeder.faultable & (np.maximum(left_m[lines.bus1], left_m[lines.bus2]) > 0))
        rows = rows[rows != line]
        first, second = ((left_m[bus[rows]] / lines.length_m[rows]).clip(0, 1) for bus in (lines.bus1, lines.bus2))
        reach = REACH_M / max(lines.length_m[line], REACH_M)
        starts = np.concatenate([[max(fraction - reach, 0)], 0 * first, np.maximum(1 - second, first)])
        ends = np.concatenate([[min(fraction + reach, 1)], first, 1 + 0 * second])
        return (2 * np.concatenate([[line], rows, rows])[:, None] + np.column_stack([starts, ends]))[ends > starts]

    def _middle_fault(self, place: Place) -> tuple[str, float]:
        """Return the point of the fault that has the most others near it. The overlap itself may be on a healthy branch."""
        points = np.sort([_on_axis(fault) for fault in place.faults])
        near = [np.diff(np.searchsorted(points, self._near(fault))).sum() for fault in place.faults]
        line, fraction = place.faults[int(np.argmax(near))].point
        return str(self._site.feeder.lines.names[line]), fraction

    def _with_sequel(self, place: Place, faults: Sequence[Fault]) -> Place:
        """Add the first later fault on the same phase, within the overlap, that did not clear itself."""
        last, index = place.faults[-1], self._site.feeder.lines.index
        later = (
            fault
            for fault in faults
            if not fault.is_self_clearing
            and fault.time > last.time
            and set(fault.fault_type) & set(last.fault_type) - {"G"}
            if any(
                index[span.line] == fault.point[0] and span.start <= fault.point[1] <= span.end
                for span in place.overlap
            )
        )
        return replace(place, followed_by=min(later, key=lambda fault: fault.time, default=None))


def _fault_of(site: Site, row: Mapping[str, Any]) -> Fault | None:
    """Return a result's fault, or None if it has no place. A retained answer may be on a line of an older model."""
    index, confirmed = site.feeder.lines.index, row.get("confirmed")
    best = confirmed or (row["candidates"][0] if row["status"] == "located" else None)
    if not best or best["line"] not in index or not best.get("in_model", True) or not row["time"]:
        return None
    is_self_clearing = row.get("ending") == "self_cleared"
    spans = [span for span in row["search_zone"] if span["line"] in index] if is_self_clearing else []
    zone = np.array([[2 * index[span["line"]] + span[end] for end in ("start", "end")] for span in spans]).reshape(
        -1, 2
    )
    point, is_clear = (index[best["line"]], best["fraction"]), bool(confirmed) or _is_unambiguous(row)
    return Fault(row["time"], row["page"], row["fault_type"] or "", point, is_clear, is_self_clearing, zone)


def _is_unambiguous(row: Mapping[str, Any]) -> bool:
    # A break is placed in the middle of its line, so two unrelated breaks would seem to be in the same place.
    if row.get("open_phase"):
        return False
    probability = row["candidates"][0]["probability"]
    return len(row["candidates"]) == 1 if probability is None else probability >= LEAST_PROBABILITY


def _on_axis(fault: Fault) -> float:
    return 2 * fault.point[0] + fault.point[1]


def _centre(found: Overlap, points: Array, length_m: Array) -> float:
    """Return the middle of the densest run that contains the most of the faults' points. The longest run wins a tie."""
    points, runs = np.sort(points), found.densest
    point_count = np.searchsorted(points, runs[:, 1], "right") - np.searchsorted(points, runs[:, 0])
    run_m = (runs[:, 1] - runs[:, 0]) * length_m[(runs[:, 0] // 2).astype(int)]
    return float(runs[np.lexsort((run_m, point_count))[-1]].mean())

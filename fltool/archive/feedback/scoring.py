"""Compare a confirmed place with the answer that was given before it, and sum these up as the archive's track record."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

import numpy as np

from fltool.archive.feedback.places import SAME_POINT_M
from fltool.archive.rows import Json
from fltool.files.terminal import distance
from fltool.site import Site


def answer_of(row: Json, site: Site) -> Json:
    """Return the parts of a result that a confirmation is compared with. `bus1` keeps the direction of each line."""
    best = row["candidates"][0] if row["status"] == "located" else None
    zone = [[span["line"], span["start"], span["end"]] for span in row["search_zone"]] if best else []
    lines, buses = site.feeder.lines, site.feeder.buses.names
    bus1 = {name: str(buses[lines.bus1[lines.index[name]]]) for name, _, _ in zone if name in lines.index}
    bus1 |= {best["line"]: best["bus1"]} if best else {}
    return {"point": best and [best["line"], best["fraction"]], "zone": zone, "bus1": bus1}


def score(site: Site, answer: Json, line: int, fraction: float) -> Json:
    """Return `error_m` and `in_zone` for a fault that was found at a point.

    A fault that was not located has no error, and is not in the zone. `in_zone` is None if the method gives no zone.
    Both are None if the answer was given on lines that the model no longer has.
    """
    if answer["point"] is None:
        return {"error_m": None, "in_zone": False}
    index, (answer_line, answer_fraction) = site.feeder.lines.index, answer["point"]
    if not {answer_line, *(name for name, _, _ in answer["zone"])} <= index.keys():
        return {"error_m": None, "in_zone": None}
    last_bus = site.feeder.buses.names[site.feeder.lines.bus2]
    turned = {name for name, bus in answer.get("bus1", {}).items() if name in index and last_bus[index[name]] == bus}
    answer_fraction = 1 - answer_fraction if answer_line in turned else answer_fraction
    error_m, in_zone = float(site.topology.between_m(line, fraction, index[answer_line], answer_fraction)), None
    if answer["zone"]:
        spans = [
            (name, 1 - end, 1 - start) if name in turned else (name, start, end) for name, start, end in answer["zone"]
        ]
        names, starts, ends = zip(*spans, strict=True)
        rows = np.array([index[name] for name in names])
        # A fault at a bus is in the zone if any line's part of the zone reaches that bus.
        nearest = np.stack([starts, ends, np.clip(fraction, starts, ends)])
        in_zone = bool((site.topology.between_m(line, fraction, rows, nearest) <= SAME_POINT_M).any())
    return {"error_m": round(error_m, 1) if math.isfinite(error_m) else None, "in_zone": in_zone}


@dataclass(frozen=True)
class TrackRecord:
    """How the answers that were given beforehand compare with the places that crews confirmed."""

    confirmed: int
    in_zone: int
    not_located: int  # these count as outside the zone
    no_zone: int  # these count neither way
    median_error_m: float | None
    not_found: int  # patrols that found nothing. They count apart, since a fault may leave no trace.

    def sentences(self, imperial: bool) -> str:
        judged = self.confirmed - self.no_zone
        parts = [f"The search zone contained {self.in_zone} of {judged} confirmed fault(s)."] if judged else []
        if self.not_located:
            parts.append(f"{self.not_located} of these had not been located.")
        if self.no_zone:
            parts.append(f"{self.no_zone} confirmed fault(s) had no search zone to compare with.")
        if self.median_error_m is not None:
            parts.append(f"The median error was {distance(self.median_error_m, imperial)}.")
        if self.not_found:
            parts.append(f"{self.not_found} patrol(s) found nothing.")
        return " ".join(parts)


def track_record(reports: Iterable[Json]) -> TrackRecord | None:
    """Sum up the fields `confirmed` and `not_found` of events. Return None if no crew has reported on any."""
    reports = list(reports)
    faults, not_found = ([each[name] for each in reports if each.get(name)] for name in ("confirmed", "not_found"))
    if not faults and not not_found:
        return None
    errors_m = [fault["error_m"] for fault in faults if fault["error_m"] is not None]
    return TrackRecord(
        len(faults),
        sum(fault["in_zone"] is True for fault in faults),
        sum(fault["in_zone"] is False and fault["error_m"] is None for fault in faults),
        sum(fault["in_zone"] is None for fault in faults),
        round(median(errors_m), 1) if errors_m else None,
        len(not_found),
    )

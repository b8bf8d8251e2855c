"""One event from end to end: observe it, screen it, locate it, and state the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fltool.errors import InputError, suggestion
from fltool.event import Event
from fltool.locators import AUTO_ORDER, METHODS
from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.ranking import search_zone
from fltool.observe import observe
from fltool.records.record import Record, timestamp
from fltool.result import Candidate, Result, Span
from fltool.screening import screen
from fltool.settings import Settings
from fltool.site import Site


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result with the evidence behind it."""

    site: Site
    event: Event
    finding: Finding
    result: Result


def locate(
    site: Site, records: Sequence[Record | str | Path], method: str = "auto", settings: Settings | None = None
) -> Result:
    """Locate the one event that all of `records` belong to. Raises InputError for input that can't be used."""
    return analyse(site, observe(site, records), method, settings).result


def analyse(site: Site, event: Event, method: str = "auto", settings: Settings | None = None) -> Analysis:
    if method != "auto" and method not in METHODS:
        raise InputError(f"unknown method '{method}'{suggestion(method, METHODS)}; use auto, {', '.join(METHODS)}")
    chosen = why = None
    if (finding := screen(site, event)) is None:
        chosen, why = _choose(site, event, method)
        if chosen is None:
            finding, why = undetermined("; ".join((*event.set_aside, why))), None
        else:
            finding = METHODS[chosen].module.locate(site, event, settings or Settings())
    result = _result(site, event, finding)
    return Analysis(site, event, finding, replace(result, method=chosen or method, method_reason=why))


def _choose(site: Site, event: Event, method: str) -> tuple[str | None, str]:
    """The method and why it was taken; or None, and why none applies."""
    passed_over: list[str] = []
    for name in AUTO_ORDER if method == "auto" else (method,):
        if (obstacle := METHODS[name].module.obstacle(site, event)) is None:
            return name, "; ".join(
                [f"the best that the data allows: {METHODS[name].summary}", *passed_over]
            ) if method == "auto" else "asked for"
        passed_over.append(f"not {name}: {obstacle}")
    return None, "; ".join(passed_over)


def _result(site: Site, event: Event, finding: Finding) -> Result:
    lines = site.feeder.lines
    zone = search_zone(finding.posterior) if finding.posterior else []
    time = None if event.time_ns is None else timestamp(event.time_ns)
    return Result(
        event=event_name(time, event.lead.recorder.name),
        time=time,
        records=tuple(map(str, event.paths)),
        status=finding.status,
        reason=finding.reason,
        fault_type=None if finding.status == "no_fault" else finding.fault_type or event.fault_type,
        candidates=tuple(_candidate(site, rank + 1, place) for rank, place in enumerate(finding.places)),
        search_zone=tuple(Span(str(lines.names[line]), round(start, 7), round(end, 7)) for line, start, end in zone),
        search_zone_m=round(float(sum((end - start) * lines.length_m[line] for line, start, end in zone)), 1)
        if zone
        else None,
        distance_from=str(site.feeder.buses.names[site.recorders[0].bus]),
        residuals=finding.residuals,
        warnings=(*event.set_aside, *finding.warnings, *event.warnings, *site.feeder.warnings),
    )


def event_name(time: str | None, recorder: str) -> str:
    """'20260314T140158.004-SUB'."""
    return f"{time.replace('-', '').replace(':', '')}-{recorder}" if time else recorder


def _candidate(site: Site, rank: int, place: Place) -> Candidate:
    lines, buses = site.feeder.lines, site.feeder.buses.names
    return Candidate(
        rank=rank,
        line=str(lines.names[place.line]),
        bus1=str(buses[lines.bus1[place.line]]),
        bus2=str(buses[lines.bus2[place.line]]),
        fraction=round(float(place.fraction), 7),
        distance_m=round(float(site.topology.to_points_m(site.bus_m, place.line, place.fraction)), 1),
        interval_m=None if place.interval_m is None else (round(place.interval_m[0], 1), round(place.interval_m[1], 1)),
        probability=None if place.probability is None else round(place.probability, 4),
        resistance_ohm=None if place.resistance_ohm is None else round(float(place.resistance_ohm), 3),
    )

"""Give the candidates and the search zone, with names and distances in place of the model's rows."""

from dataclasses import replace

import numpy as np

from fltool.locators.finding import Finding, Place
from fltool.locators.ranking import distinct_places
from fltool.locators.zone import margin_m, merged_spans, search_zone
from fltool.network.terminals import ends_of_lines
from fltool.phases.limits import HIGHEST_FEEDER_V
from fltool.result import Candidate, FromEnd, Span
from fltool.site import Site
from fltool.weigh.weighing import Weighing

_MOST_ENDS = 3
_TIED = 0.95  # Engineering judgement: probabilities whose ratio is above this are not known to differ


def places_of(weighing: Weighing) -> list[Place]:
    """Return the likeliest places, each with the details of the hypothesis that puts the fault there."""
    leading = next(iter(weighing.placed)).finding
    if weighing.posterior is None or (len(weighing.placed) == 1 and leading.places):
        return list(leading.places)
    places = _with_tie_broken(weighing, distinct_places(weighing.event.site, weighing.posterior))
    return [details.completed(place) if (details := finding_at(weighing, place).details) else place for place in places]


def _with_tie_broken(weighing: Weighing, places: list[Place]) -> list[Place]:
    """Of the places that are as likely as the first, put first the one that the measurements fit best."""

    def misfit(place: Place) -> float:
        details = finding_at(weighing, place).details
        return sum(each.sigmas**2 for each in details.residuals(place)) if details else 0.0

    tied = [place for place in places if (place.probability or 0) > _TIED * (places[0].probability or 0)]
    best = min(tied, key=misfit) if len(tied) > 1 else places[0]
    return [best, *(place for place in places if place is not best)]


def finding_at(weighing: Weighing, place: Place) -> Finding:
    """Return the finding of the hypothesis that contributes most to a place."""
    if len(weighing.placed) == 1:
        return next(iter(weighing.placed)).finding
    point = np.array([place.line]), np.array([place.fraction])
    densities = {
        hypothesis: probability * posterior.per_m_at(*point)[0]
        for hypothesis, probability in weighing.placed.items()
        if (posterior := hypothesis.finding.posterior)
    }
    return max(densities, key=densities.__getitem__).finding


def zone_of(weighing: Weighing) -> tuple[Span, ...]:
    """Return the search zone. If there may have been two faults, it includes the zone of each."""
    if weighing.posterior is None:
        return ()
    site, leading = weighing.event.site, next(iter(weighing.placed)).finding
    zone = search_zone(site, weighing.posterior, leading.unmodelled_error_m)
    of_two = [span for each in weighing.placed for fault in each.faults for span in search_zone(site, fault.posterior)]
    return merged_spans(site, [*zone, *of_two]) if of_two else zone


def candidates_of(weighing: Weighing, places: list[Place]) -> tuple[Candidate, ...]:
    site, leading = weighing.event.site, next(iter(weighing.placed)).finding
    on_the_feeder = sum(probability for each, probability in weighing.probabilities.items() if each.is_on_the_feeder)
    return tuple(
        _candidate(site, rank, _with_margin(place, leading.unmodelled_error_m), on_the_feeder)
        for rank, place in enumerate(places, 1)
    )


def distance_m(site: Site, place: Place) -> float:
    return round(float(site.topology.to_points_m(site.bus_m, place.line, place.fraction)), 1)


def _with_margin(place: Place, unmodelled_error_m: float) -> Place:
    """Widen a candidate's interval by the same rule as the search zone."""
    if place.interval_m is None:
        return place
    low_m, high_m = place.interval_m
    margin = margin_m(high_m - low_m, unmodelled_error_m)
    return replace(place, interval_m=(max(low_m - margin, 0.0), high_m + margin))


def _candidate(site: Site, rank: int, place: Place, on_the_feeder: float) -> Candidate:
    lines, buses = site.feeder.lines, site.feeder.buses.names
    return Candidate(
        rank=rank,
        line=str(lines.names[place.line]),
        bus1=str(buses[lines.bus1[place.line]]),
        bus2=str(buses[lines.bus2[place.line]]),
        fraction=round(float(place.fraction), 7),
        distance_m=distance_m(site, place),
        interval_m=None if place.interval_m is None else (round(place.interval_m[0], 1), round(place.interval_m[1], 1)),
        probability=None if place.probability is None else round(on_the_feeder * place.probability, 4),
        resistance_ohm=None if place.resistance_ohm is None else round(float(place.resistance_ohm), 3),
        arc_v=None if place.arc_v is None else round(place.arc_v),
    )


def from_ends(site: Site, place: Place) -> tuple[FromEnd, ...]:
    """Return a place's distance from each end of a transmission line. A feeder has no such ends."""
    if 0 < site.feeder.buses.base_v[site.feeder.lines.bus1[place.line]] < HIGHEST_FEEDER_V:
        return ()
    ends = ends_of_lines(site.topology, preferred=[recorder.bus for recorder in site.recorders])
    return tuple(
        FromEnd(str(site.feeder.buses.names[bus]), round(float(away_m), 1))
        for bus in (ends if len(ends) <= _MOST_ENDS else ())
        if np.isfinite(away_m := site.topology.to_points_m(site.topology.from_bus_m(bus), place.line, place.fraction))
    )

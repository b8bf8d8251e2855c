"""What a crew is told about a located fault. The page, the terminal and the notifications all take it from here."""

from dataclasses import dataclass

from fltool.files.terminal import distance
from fltool.reports.geography.directions import Directions, directions
from fltool.reports.geography.patrol import ZonePart, patrol_parts, route
from fltool.reports.geography.supply import is_upstream
from fltool.reports.wording import is_break
from fltool.result import Result
from fltool.site import Site
from fltool.site.geography import coordinate_doubt

_MOST_PARTS_IN_TEXT = 3


@dataclass(frozen=True)
class Briefing:
    """Where to patrol and where to start. Each text is one or more whole sentences, or None if there is nothing to say."""

    parts: list[ZonePart]  # of the patrol, which is the search zone with each part at least one span long
    patrol_m: float
    zone_odds: str | None
    start: Directions  # to the first candidate
    start_odds: str | None
    two_faults: str | None  # where each one is, if there were probably two
    device_conflict: str | None  # the device that probably cleared the fault does not feed the starting point
    position_doubt: str | None


def briefing_of(site: Site, result: Result, imperial: bool) -> Briefing | None:
    """Return the briefing, or None if the result has no location or names a line that the model no longer has."""
    points = [(place.line, place.fraction) for place in result.candidates]
    named = {*(line for line, _ in points), *(span.line for span in result.search_zone)}
    if not points or not named <= site.feeder.lines.index.keys():
        return None
    parts, is_lengthened = patrol_parts(site, result.search_zone, points)
    start, doubt = directions(site, *points[0]), coordinate_doubt(site)
    if start.off_m and not start.position:
        off = distance(start.off_m, imperial)
        doubt = f"the line's route is not known here, so no position is given; a guess could be {off} off"
    return Briefing(
        parts,
        sum(part.length_m for part in parts),
        _zone_odds(result, len(parts), is_lengthened),
        start,
        _start_odds(result),
        _two_faults(site, result, imperial),
        _device_conflict(site, result),
        doubt and f"{doubt[0].upper()}{doubt[1:]}.",
    )


def briefing_lines(site: Site, briefing: Briefing, imperial: bool, details: bool = False) -> list[str]:
    """Return the briefing as a few lines of plain text, without the device conflict, which follows how the fault ended."""
    parts, start, texts = briefing.parts, briefing.start, []
    most_parts = len(parts) if details else _MOST_PARTS_IN_TEXT
    patrol = f"Patrol {distance(briefing.patrol_m, imperial)}"
    if len(parts) == 1:
        texts.append(f"{patrol}, {route(site, parts[0], imperial)}. {briefing.zone_odds}")
    elif parts:
        texts.append(f"{patrol}, in {len(parts)} parts. {briefing.zone_odds}")
        texts += [
            f"  {distance(part.length_m, imperial)}: {route(site, part, imperial)}" for part in parts[:most_parts]
        ]
        if rest := parts[most_parts:]:
            texts.append(
                f"  {distance(sum(part.length_m for part in rest), imperial)}: {len(rest)} more part{'s' * (len(rest) > 1)}"
            )
    landmark = start.structure and start.structure.sentence(imperial)
    texts.append(" ".join(filter(None, (f"Start at {start.point(imperial)}.", briefing.start_odds, landmark))))
    if briefing.two_faults:
        texts.append(briefing.two_faults)
    if start.position:
        within = f", to within {distance(start.off_m, imperial)}" if start.off_m else ""
        texts.append(f"That is at {start.position.text}{within}: {start.position.link}")
    if start.is_protected or details:
        texts.append(f"Device upstream: {start.device}")
    return [*texts, *filter(None, [briefing.position_doubt])]


def _zone_odds(result: Result, parts: int, is_lengthened: bool) -> str | None:
    if not parts:
        return None
    odds = "at least 95%" if is_lengthened else "95%"
    subject = "The fault"
    if is_break(result):
        subject = "If a conductor is broken, the break"
    elif result.explanations and result.explanations[0].kind == "other_feeder":
        subject = "If the fault is on this feeder, it"
    return f"{subject} is {odds} likely to be in {'this search zone' if parts == 1 else 'one of the parts'}."


def _two_faults(site: Site, result: Result, imperial: bool) -> str | None:
    """Give directions to both faults, since the search zone may contain only the first."""
    faults = result.explanations[0].faults if result.explanations else ()
    if not faults or any(each.line not in site.feeder.lines.index for each in faults):
        return None
    first, second = (
        f"on line {way.line}, near {way.point(imperial)}"
        for way in (directions(site, each.line, each.fraction) for each in faults)
    )
    if faults[1].start_s is None:
        return f"One fault is {first}. The other is {second}."
    return f"The first fault is {first}. The second is {second}."


def _start_odds(result: Result) -> str | None:
    """Say how the first candidate compares with the others. The search zone has the one probability that a crew needs."""
    if (count := len(result.candidates)) == 1:
        return None
    if result.candidates[0].probability is None:
        return f"It is one of {count} places that fit, and this method gives no probabilities."
    return f"It is the likeliest of {count} places that fit."


def _device_conflict(site: Site, result: Result) -> str | None:
    """Explain a clearing device that is not upstream of the first candidate, and say what to do about it."""
    index, device = site.feeder.lines.index, result.cleared_by
    if device is None or device.line not in index:
        return None
    ranks = [place.rank for place in result.candidates if is_upstream(site, index[device.line], index[place.line])]
    if result.candidates[0].rank in ranks:
        return None
    kind, branch = device.device.partition(".")[0], "another branch"
    if ranks:
        *others, last = map(str, ranks)
        branch += f", with candidates {', '.join(others)} and {last}" if others else f", with candidate {last}"
    return (
        f"That {kind} is not upstream of the starting point: it protects {branch}. "
        f"If it has {'blown' if kind == 'fuse' else 'operated'}, patrol beyond it first."
    )

"""Every method on one event: which of them apply, what each finds, and whether they agree."""

from dataclasses import dataclass, replace
from typing import Any

from fltool.files.terminal import distance
from fltool.locators import METHODS
from fltool.locators.dispatch import obstacle_to
from fltool.measure.event import Event
from fltool.pipeline import Analysis
from fltool.report.step import report
from fltool.report.wording import Wording
from fltool.result import SCHEMA, Candidate, Result
from fltool.settings import Settings
from fltool.site import Site
from fltool.weigh.step import weigh

# Two places agree within this share of their distance from the first recorder, or within a span or two.
_CLOSE_SHARE, _CLOSE_M = 0.1, 100.0


@dataclass(frozen=True)
class Comparison:
    """`reference` is the answer of `auto`. `disagreements` has a phrase for each method that departs from it."""

    reference: Result
    results: tuple[Result, ...]
    disagreements: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "auto": self.reference.to_dict(),
            "results": [result.to_dict() for result in self.results],
            "disagreements": self.disagreements,
        }


def obstacles(event: Event) -> dict[str, str | None]:
    """For each method, why it can't be used on this event, or None."""
    if reason := event.diagnosis.reason or event.refusal:
        return dict.fromkeys(METHODS, Wording(event.turns_acb).text(reason))
    return {name: obstacle_to(name, event.site, event) for name in METHODS}


def compare(automatic: Analysis, settings: Settings) -> Comparison:
    """Run every method on the event that `auto` analysed, and compare their answers."""
    site, event, reference = automatic.site, automatic.event, automatic.result
    results = tuple(
        replace(reference, method_reason="asked for")
        if name == reference.method
        else report(weigh(event, name, settings, automatic.weighing.indicators))
        for name in METHODS
    )
    # If `auto` gives no answer, the methods are compared with the first one that does.
    standard = next((result for result in (reference, *results) if result.status != "undetermined"), reference)
    found = {str(result.method): _disagreement(site, result, standard) for result in results}
    return Comparison(reference, results, {name: phrase for name, phrase in found.items() if phrase})


def _disagreement(site: Site, result: Result, standard: Result) -> str | None:
    if result.status == "undetermined":
        return None
    if result.status != standard.status:
        return f"says {result.status}, where {standard.method} says {standard.status}"
    if result.status != "located":
        return None
    best = standard.candidates[0]
    low_m, high_m = best.interval_m or (0, 0)
    close_m = max(_CLOSE_M, _CLOSE_SHARE * best.distance_m, (high_m - low_m) / 2)
    apart_m = [_apart_m(site, best, candidate) for candidate in result.candidates]
    if apart_m[0] <= close_m:
        return None
    rank = next((rank for rank, gap_m in enumerate(apart_m, 1) if gap_m <= close_m), None)
    phrase = f"is {distance(apart_m[0])} from the place that {standard.method} gives"
    return f"{phrase}, but has that place as candidate {rank}" if rank else phrase


def _apart_m(site: Site, one: Candidate, other: Candidate) -> float:
    index = site.feeder.lines.index
    return float(site.topology.between_m(index[one.line], one.fraction, index[other.line], other.fraction))

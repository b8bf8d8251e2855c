"""Derive an event's status from the probabilities. No other module sets it."""

from fltool.locators.zone import is_too_wide
from fltool.measure.on_samples import arc_limitation
from fltool.notes import Note
from fltool.result import Status
from fltool.weigh.hypothesis import SIGNIFICANT
from fltool.weigh.weighing import Weighing

# Engineering judgement, not fitted: no crew is sent if a method finds it this likely that the lines are healthy.
_PROBABLY_HEALTHY = 0.7


def status_of(weighing: Weighing) -> tuple[Status, Note | None]:
    """Return the status, with the reason unless the event is located."""
    significant, placed = weighing.significant, weighing.placed
    likeliest, probability = next(iter(weighing.probabilities.items()))
    if not any(each.is_on_the_feeder for each in significant):
        is_fault = likeliest.kind in ("outside", "other_feeder")
        reason = Note("on_another_feeder") if likeliest.kind == "other_feeder" else likeliest.says
        return "outside" if is_fault else "no_fault", reason
    if likeliest.kind in ("outside", "no_fault") and probability > _PROBABLY_HEALTHY:
        return "undetermined", Note("probably_not_here", probability=probability, says=likeliest.says)
    # A conductor that may be down must be looked for, whatever else is unclear.
    if any(each.kind == "open_conductor" for each in placed):
        return "located", None
    unplaced = [each for each in significant if each.is_on_the_feeder and each not in placed]
    if sum(significant[each] for each in unplaced) >= SIGNIFICANT:
        return "undetermined", unplaced[0].finding.reason
    searched_m, posterior = next(iter(placed)).finding.searched_m, weighing.posterior
    if posterior and searched_m is not None and is_too_wide(posterior, searched_m):
        because = arc_limitation(weighing.event.interval, weighing.event.arc) or Note("places_look_alike")
        return "undetermined", Note("zone_too_wide", because=because)
    return "located", None

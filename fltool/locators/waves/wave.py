"""`wave`: locate a fault from travelling waves, by a fit that tolerates wrong arrivals. See docs/methods/wave.md."""

from dataclasses import replace

from fltool.errors import listing
from fltool.locators.finding import Finding
from fltool.locators.waves.arrivals import Arrivals, arrivals_of, lack_of_fronts, searched_lines
from fltool.locators.waves.branches import Branch, sole_branch
from fltool.locators.waves.fault_type import fault_type_of
from fltool.locators.waves.matching import could_be_one_event
from fltool.locators.waves.network import locate_by_arrivals
from fltool.locators.waves.reflections import locate_by_reflections
from fltool.locators.waves.switching import check_for_switching
from fltool.measure.event import Event
from fltool.notes import in_own_words
from fltool.settings import Settings
from fltool.site import Site


def obstacle(site: Site, event: Event) -> str | None:
    if lack := lack_of_fronts(site, event):
        return lack
    arrivals = arrivals_of(site, event)
    if arrivals.can_be_compared or (arrivals.synchronized and arrivals.silences) or _one_line(site, arrivals):
        return None
    lack = (
        f"wavefronts reached {listing(arrival.recorder.name for arrival in arrivals.seen)}, but a location needs two "
        "synchronized recorders at different buses, or reflections on a model of a single line"
    )
    return "; ".join((lack, *arrivals.warnings))


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    """Locate from the synchronized fronts, or from reflections if the model is a single line without usable clocks."""
    arrivals = arrivals_of(site, event)
    warnings, branch = list(arrivals.warnings), _one_line(site, arrivals)
    gap = _impossible_gap(branch, arrivals) if branch and arrivals.can_be_compared else None
    if gap:
        warnings.append(gap)
    if branch and (gap or not arrivals.can_be_compared):
        used = list(arrivals.seen)
        finding = locate_by_reflections(site, event, settings, branch, used)
    else:
        used = arrivals.synchronized
        finding = locate_by_arrivals(site, used, arrivals.silences, searched_lines(site, event))
        if unsynchronized := [one.recorder.name for one in arrivals.seen if not one.recorder.synchronized]:
            warnings.append(f"these recorders are not synchronized, so they are not used: {listing(unsynchronized)}")
    finding = check_for_switching(site, event, used, finding)
    # Phasors identify the fault type more reliably than one front does, so their result is kept.
    kind = fault_type_of(site, finding.places[0].line, used) if finding.places and not event.fault_type else None
    return replace(finding, fault_type=kind, notes=(*in_own_words("wave_arrivals", warnings), *finding.notes))


def _one_line(site: Site, arrivals: Arrivals) -> Branch | None:
    """Return the model's only branch if all the arrivals are at its ends, and otherwise None."""
    buses = {arrival.recorder.bus for arrival in arrivals.seen}
    branch = sole_branch(site, buses) if len(buses) <= 2 else None
    return branch if branch and buses <= set(branch.ends) else None


def _impossible_gap(branch: Branch, arrivals: Arrivals) -> str | None:
    """Return a warning if the two ends' fronts are further apart in time than the line's length allows."""
    first, last = arrivals.synchronized[0], arrivals.synchronized[-1]
    gap_s, end_to_end_s = last.time_s - first.time_s, branch.bounds_s[-1]
    if could_be_one_event(first, last, end_to_end_s):
        return None
    return (
        f"the wavefronts at {first.recorder.name} and {last.recorder.name} are {gap_s * 1e6:.0f} microseconds apart on "
        f"a line whose travel time is {end_to_end_s * 1e6:.0f} microseconds, so their clocks disagree; check both"
    )

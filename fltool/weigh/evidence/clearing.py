"""How a fault was cleared, as evidence of where it was.

A fault on any line can end in three ways: a listed device on its path operates, a device that the model does not list
operates, or the fault clears itself. Each way has a likelihood, from the devices' time-current curves and from the load that
was interrupted. Their sum is the evidence for the line, and the likeliest way is reported as the ending.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fltool.diagnose.diagnosis import EventKind
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.phases.faults import faulted_phases
from fltool.result import ClearedBy, Ending
from fltool.signals.sampling.fine import FINE_PER_CYCLE
from fltool.signals.timeline.fault_interval import FaultInterval
from fltool.signals.timeline.model import Condition, Timeline
from fltool.site import Site
from fltool.weigh.evidence.curves import Chances, chances_of
from fltool.weigh.evidence.device_currents import device_currents
from fltool.weigh.evidence.lost_load import LostLoad, lost_load
from fltool.weigh.evidence.paths import Paths, paths_from
from fltool.weigh.evidence.term import Term
from fltool.weigh.hypothesis import Hypothesis

# These priors are engineering judgement, and were not fitted.
_SELF_CLEARING_SHARE = 0.15
# The share of faults that an unlisted device clears: where the model lists some devices, and where it lists none.
_UNLISTED_SHARES = (0.05, 0.4)
_LONGEST_SELF_CLEARING_S = 0.06  # a device that interrupts little load is as likely to have cleared a longer fault
_DEVICE_SPAN = 5.0  # the natural logarithm of the range of clearing times, from half a cycle to over a second
_KINDS: dict[str, Ending] = {"fuse": "fuse", "recloser": "recloser", "relay": "breaker"}


@dataclass(frozen=True, eq=False)
class _ClearingLikelihoods:
    """The likelihood of each way of clearing. Arrays by bus are for a fault on the line that feeds the bus."""

    paths: Paths
    devices: Array  # the rows of `feeder.protection` that could have cleared the fault
    not_sooner: (
        Array  # by bus: the probability that no device on the path operated earlier; it multiplies the next three
    )
    by_device: Array  # for each of `devices`, given a fault downstream of it
    by_itself: Array  # by bus
    by_unlisted: Array  # by bus
    device_bus: Array  # the bus just downstream of each of `devices`

    @cached_property
    def by_line(self) -> Array:
        listed = self.paths.along_paths(np.bincount(self.device_bus, self.by_device, len(self.not_sooner)))
        return (self.not_sooner * (listed + self.by_itself + self.by_unlisted))[self.paths.far_bus]


@dataclass(frozen=True, eq=False)
class Clearing:
    """The evidence from the clearing, and what is needed to name the ending once the location is known."""

    terms: list[Term]
    plain_ending: Ending | None  # what the reference record shows without the model
    ways: _ClearingLikelihoods | None = None


def clearing_of(event: Event) -> Clearing:
    """Weigh the fault's duration against the devices' curves, and the interrupted load against each line's load."""
    site, fault, interval = event.site, event.timeline.main, event.interval
    if fault is None:
        return Clearing([], None)
    has_breaker = event.reference.recorder.line is not None and fault.current_a is not None
    ending: Ending | None = (
        "not_cleared" if not fault.cleared else "breaker" if fault.breaker_opened and has_breaker else None
    )
    if event.kind == EventKind.DISPLACED_NEUTRAL and (ground_fault := event.timeline.ground_fault):
        # Its few amps operate no fuse, and no curve describes its relay.
        return Clearing([], ending or ("self_cleared" if ground_fault.is_self_clearing else "device"))
    if interval is None:
        return Clearing([], ending)
    if interval.melted_at is not None:
        return Clearing([], ending or "fuse")  # time-current curves do not reach down to a fraction of a cycle
    lost = None if ending else lost_load(site, event.reference.recorder, interval)
    if lost is None and not len(site.feeder.protection):
        return Clearing([], ending)
    timed = _likelihoods(site, event, interval, ending is None, None)
    terms = []
    if len(timed.devices):
        i2t_a2s = np.sum(interval.fault_a[:, interval.conducting] ** 2, axis=1).max() / (
            FINE_PER_CYCLE * interval.frequency_hz
        )
        says = Note("duration_and_i2t", duration_ms=interval.duration_s * 1e3, i2t_a2s=i2t_a2s)
        terms.append(Term("devices", np.log(timed.by_line), says, Note("devices_contradicted", observed=says)))
    if lost is None:
        return Clearing(terms, ending)
    ways = _likelihoods(site, event, interval, True, lost)
    says = (
        Note("load_interrupted", load_kw=lost.lost_w / 1e3)
        if lost.is_seen
        else Note("no_load_interrupted", load_kw=lost.least_seen_w / 1e3)
    )
    term = Term("lost load", np.log(ways.by_line / timed.by_line), says)
    return Clearing([*terms, term], "device" if lost.is_seen else None, ways)


def _likelihoods(
    site: Site, event: Event, interval: FaultInterval, cleared_ahead: bool, lost: LostLoad | None
) -> _ClearingLikelihoods:
    """`cleared_ahead` says that the fault ended with the recorder's breaker still closed. Otherwise no device operated."""
    reference, protection, lines = event.reference.recorder, site.feeder.protection, site.feeder.lines
    paths, count = paths_from(site, reference.bus), len(site.feeder.buses)
    carries = paths.cuts_off & lines.has_phase[:, faulted_phases(interval.fault_type)].any(axis=1)
    devices = np.flatnonzero(carries[protection.line] & (protection.line != reference.line))
    bus = paths.far_bus[protection.line[devices]]
    chances = Chances(np.empty(0), np.empty(0))
    if len(devices):
        chances = chances_of(protection, interval, device_currents(site.feeder, reference, interval))
    operated, held = chances.operated[devices] * cleared_ahead, chances.held[devices]
    steps = [np.bincount(bus, np.log(each), count) for each in (held + operated, held / (held + operated))]
    not_sooner, all_held = np.exp(paths.along_paths(np.column_stack(steps)).T)
    # Of two devices that operate together, the one nearer to the source decides what is lost.
    by_device = all_held[paths.parent[bus]] * operated / (held + operated)
    # The probability of ending at exactly this current zero. Half of all self-clearing faults end at the first one.
    zeros = max(1, round(2 * (interval.end - interval.start)))
    by_itself = all_held * _SELF_CLEARING_SHARE / (zeros * (zeros + 1))
    by_unlisted = all_held * _UNLISTED_SHARES[not len(devices)] * np.log1p(1 / zeros) / _DEVICE_SPAN
    if lost is not None:
        by_device = by_device * lost.likelihood(lost.carried_w[protection.line[devices]])
        by_itself = by_itself * lost.likelihood(0.0)
        by_unlisted = by_unlisted * _at_any_fork(paths, carries, lost)
    return _ClearingLikelihoods(paths, devices, not_sooner, by_device, by_itself, by_unlisted, bus)


def _at_any_fork(paths: Paths, carries: Array, lost: LostLoad) -> Array:
    """For each bus, average the likelihood of the interrupted load over the laterals that begin on its path."""
    count, near_bus = len(paths.parent), paths.parent[paths.far_bus]
    branches = np.bincount(near_bus[carries], minlength=count)
    starts = np.flatnonzero(carries & (branches[near_bus] > 1))
    steps = [
        np.bincount(paths.far_bus[starts], each, count) for each in (lost.likelihood(lost.carried_w[starts]), None)
    ]
    total, forks = paths.along_paths(np.column_stack(steps)).T
    # The extra term stands for a device at any other place, which could interrupt any amount of load.
    return (total + 1) / (forks + 1)


def ending_of(leading: Hypothesis, event: Event, clearing: Clearing) -> tuple[Ending | None, ClearedBy | None]:
    """Return how the fault ended and which device cleared it, if the leading hypothesis is true."""
    if leading.event:
        event, clearing = leading.event, clearing_of(leading.event)
    site, posterior = event.site, leading.finding.posterior
    protection, ways = site.feeder.protection, clearing.ways
    # Interrupted load says nothing about a fault behind a transformer, or about one on a conductor that was already open.
    if ways and leading.kind in ("behind_transformer", "open_conductor"):
        return None, None
    if ways is None:
        at_reference = np.flatnonzero(protection.line == event.reference.recorder.line)
        switching = [device for device in at_reference if not protection.names[device].startswith("fuse.")]
        if clearing.plain_ending != "breaker" or not switching:
            return clearing.plain_ending, None
        return _named(site, int(switching[0]), 1 / len(switching))
    if posterior:
        by_line = np.bincount(posterior.line, posterior.probability, len(site.feeder.lines))
    else:
        by_line = ways.by_line * site.feeder.lines.length_m * site.feeder.faultable
    # Bayes' rule: multiplying the likelihood of one way of clearing by this factor gives its probability.
    count = len(ways.not_sooner)
    per_way = np.bincount(ways.paths.far_bus, by_line / by_line.sum() / ways.by_line, count) * ways.not_sooner
    by_device = ways.by_device * ways.paths.over_subtrees(per_way)[ways.device_bus]
    by_itself, by_unlisted = per_way @ ways.by_itself, per_way @ ways.by_unlisted
    if by_device.sum() < max(by_itself, by_unlisted):
        return _if_no_device_operated(event.timeline) if by_itself > by_unlisted else clearing.plain_ending, None
    return _named(site, ways.devices[by_device.argmax()], by_device.max())


def _if_no_device_operated(timeline: Timeline) -> Ending | None:
    """A fault cleared itself only if it was brief, and the rest of the record shows nothing but normal load."""
    assert timeline.main is not None
    later = {interval.state for interval in timeline.after(timeline.main)} - {Condition.UNKNOWN}
    if Condition.BREAKER_OPEN in later:
        return "breaker"
    return (
        "self_cleared" if later == {Condition.NORMAL} and timeline.main.duration_s < _LONGEST_SELF_CLEARING_S else None
    )


def _named(site: Site, device: int, probability: float) -> tuple[Ending, ClearedBy]:
    name, line = str(site.feeder.protection.names[device]), site.feeder.lines.names[site.feeder.protection.line[device]]
    return _KINDS[name.partition(".")[0]], ClearedBy(name, str(line), round(float(probability), 4))

"""A recorder may measure the current of the substation transformer, and so the load of feeders that the model lacks.

That load belongs at the bus. Spread along this feeder, it would draw current through the lines and move the location.
"""

import math
from dataclasses import replace

import numpy as np

from fltool.measure.event import Event
from fltool.network.spread_load import with_bus_load
from fltool.notes import Note
from fltool.phases.arrays import BALANCED
from fltool.phases.limits import USUAL_LOAD_SHARE
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Recorder, Site
from fltool.site.modelled_load import modelled_load_a

# Engineering judgement, not fitted: a feeder's load is lognormal, as a share of the model's.
_LOAD_SPREAD = 0.3
_BUS_LOAD_RANGE = (1.4, 10.0)  # a bus with other feeders carries from this to that many times one feeder's load
# The prior probability of other feeders, for a recorder that is listed at the transformer and for one listed on a line.
_AT_TRANSFORMER = 0.7
_ON_A_LINE = 0.003
_WRONG_LOAD = 0.003  # the prior probability that the model simply lacks much of its own feeder's load
_WHOLE_BUS_TRIPS = (
    0.02  # the probability that the transformer's breaker clears a feeder's fault, and not the feeder's own
)


def with_other_feeders(event: Event) -> Event:
    """If the reference recorder probably measures other feeders too, add their load at the bus and note their share."""
    site, recorder, phasors = event.site, event.reference.recorder, event.reference.phasors
    if phasors is None or not (phasors.has(VOLTAGES) and phasors.has(CURRENTS)):
        return event
    if recorder.line is None or not _is_at_the_source_end(site, recorder):
        return event
    feeder, before_v = site.feeder, phasors.before[VOLTAGES]
    measured_va = np.vdot(phasors.before[CURRENTS], before_v)
    modelled_va = np.vdot(modelled_load_a(feeder, recorder), np.abs(before_v) * BALANCED)
    at_transformer = feeder.lines.length_m[recorder.line] == 0 and _is_fed_by_a_device(site, recorder)
    if not 0 < modelled_va.real < measured_va.real or (feeder.loads.is_generator.any() and not at_transformer):
        return event
    ratio = measured_va.real / modelled_va.real
    as_modelled, with_excess = _load_likelihoods(ratio)
    prior = _AT_TRANSFORMER if at_transformer else _ON_A_LINE
    if prior * with_excess < (1 - prior) * as_modelled:
        return event
    # A recorder that is listed on a line, and whose whole current stopped, is on a feeder's own breaker.
    if not at_transformer and event.timeline.main and event.timeline.main.breaker_opened:
        prior *= _WHOLE_BUS_TRIPS
    measures_the_bus = (
        prior * with_excess / (prior * with_excess + (1 - prior) * (as_modelled + _WRONG_LOAD * with_excess))
    )
    # Feeders are taken to have faults in proportion to their load.
    event = replace(event, other_feeders_chance=measures_the_bus * (1 - USUAL_LOAD_SHARE / ratio))
    if not at_transformer:
        return replace(event, own_notes=(*event.own_notes, Note("load_far_above_model", recorder.name, ratio=ratio)))
    bus = int(feeder.lines.bus1[recorder.line] + feeder.lines.bus2[recorder.line] - recorder.bus)
    # The fit scales all loads together, so this one is stated as it would be with the feeder at the model's load.
    feeder = with_bus_load(feeder, bus, measured_va / USUAL_LOAD_SHARE - modelled_va)
    return replace(event, site=replace(site, feeder=feeder))


def _is_at_the_source_end(site: Site, recorder: Recorder) -> bool:
    ahead = site.ahead_of(recorder)
    is_radial = ahead is not None and not ahead[site.topology.source_buses].any()
    return is_radial and bool(site.from_source_m[recorder.bus] < 1)


def _is_fed_by_a_device(site: Site, recorder: Recorder) -> bool:
    """Return whether the recorder's line is the one that site/meters.py put in series with a source or a transformer."""
    return str(site.feeder.lines.names[recorder.line]).startswith(("vsource.", "transformer.", "reactor."))


def _load_likelihoods(ratio: float) -> tuple[float, float]:
    """Return the likelihood of this multiple of the model's load: from the modelled feeder alone, and with far more load."""
    excess = math.log(ratio / USUAL_LOAD_SHARE)
    alone = math.exp(-((excess / _LOAD_SPREAD) ** 2) / 2) / (_LOAD_SPREAD * math.sqrt(2 * math.pi))
    least, most = map(math.log, _BUS_LOAD_RANGE)
    return alone, math.erfc((least - excess) / (_LOAD_SPREAD * math.sqrt(2))) / 2 / (most - least)

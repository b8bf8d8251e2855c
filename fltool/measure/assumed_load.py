"""Add the recorded load to a feeder model that has lines but no loads."""

from dataclasses import replace

import numpy as np

from fltool.measure.event import Event
from fltool.network.loadflow import base_flow, line_currents_a
from fltool.network.spread_load import with_spread_load
from fltool.notes import Note
from fltool.phases.limits import HIGHEST_FEEDER_V
from fltool.records.channels import CURRENTS, VOLTAGES

# A smaller load moves a location by less than the CTs' errors do.
_LEAST_SHARE_OF_FAULT = 0.003


def with_assumed_load(event: Event) -> Event:
    """Return the event with the pre-fault load spread along its site's lines, and with a note that says so.

    It is unchanged unless the reference recorder measures load into a radial feeder on which the model has none.
    """
    site = event.site
    feeder, reference, phasors = site.feeder, event.reference.recorder, event.reference.phasors
    if phasors is None or phasors.magnitudes_only or reference.line is None or not len(feeder.sources):
        return event
    if not (
        phasors.has(VOLTAGES) and phasors.has(CURRENTS) and 0 < feeder.buses.base_v[reference.bus] < HIGHEST_FEEDER_V
    ):
        return event
    loads, ahead = feeder.loads, site.ahead_of(reference)
    load_buses = feeder.node_bus[loads.nodes.max(axis=1)][~loads.is_generator & (loads.power_va != 0)]
    if ahead is None or ahead[load_buses].any() or ahead[site.topology.source_buses].any():
        return event
    voltage_v = base_flow(feeder).voltage_v
    idle_a = line_currents_a(feeder, voltage_v, np.array([reference.line]))[
        int(feeder.lines.bus1[reference.line] != reference.bus)
    ][0]
    idle_va = voltage_v[feeder.buses.nodes[reference.bus]] * idle_a.conj()
    power_va = phasors.before[VOLTAGES] * phasors.before[CURRENTS].conj() - idle_va
    fault_va = np.abs(phasors.before[VOLTAGES] * phasors.during[CURRENTS]).max()
    rows = np.flatnonzero(feeder.faultable & (ahead[feeder.lines.bus1] | ahead[feeder.lines.bus2]))
    if not len(rows) or power_va.real.mean() < _LEAST_SHARE_OF_FAULT * fault_va:
        return event
    note = Note("load_assumed", reference.name, load_kw=power_va.real.sum() / 1e3)
    loaded = replace(site, feeder=with_spread_load(feeder, reference.bus, rows, power_va))
    return replace(event, site=loaded, own_notes=(*event.own_notes, note))

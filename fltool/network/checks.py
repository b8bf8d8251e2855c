"""Solve a model and warn of anything that looks wrong."""

import numpy as np

from fltool.network.loadflow import Flow, across, base_flow, load_flow
from fltool.network.model import COUPLING, LOWEST_PRIMARY_V, Feeder
from fltool.network.notes import Notes
from fltool.network.topology import Topology
from fltool.phases.arrays import Array

UNFED = "no closed path feeds these buses"
_ODD_VOLTAGE = 0.2
# Engineering judgement: a load flow that stopped within this share of its solution serves as well as the solution.
_NEAR_SOLUTION, _MOST_FURTHER_RUNS = 1e-3, 3
# This accepts a 240 V load on 208 V, but catches a line-to-line voltage entered as line-to-neutral.
_ODD_RATING = 0.35
# Wrongly rated loads that draw less than this share of the feeder's power do not affect a location.
_NEGLIGIBLE_SHARE = 0.02
# Engineering judgement: a transformer that carries this multiple of all the sources' and loads' power must be in a loop.
_CIRCULATING_MULTIPLE = 1.5
_LEAST_VA = 1e5  # a smaller circulating power, in a model with no load, does not affect a location


def bus_voltages_pu(feeder: Feeder) -> Array:
    """Return the voltages (buses, 3) at the model's stated load, with NaN for an absent or dead phase."""
    buses = feeder.buses
    magnitude_v = np.abs(base_flow(feeder).voltage_v[buses.nodes])
    live = (magnitude_v > 0) & (buses.base_v[:, None] > 0)
    return np.where(live, magnitude_v / np.maximum(buses.base_v, 1)[:, None], np.nan)


def check(feeder: Feeder, notes: Notes) -> None:
    """Add notes on unfed buses, dead phases, abnormal voltages and wrongly rated loads."""
    if not len(feeder.sources):
        return
    buses, lines, topology = feeder.buses, feeder.lines, Topology(feeder)
    fed = topology.fed()
    if not fed.all():
        # Dead buses affect a location only if the fault could be among them.
        with_wire = lines.bus1[
            feeder.faultable | (lines.closed & (lines.length_m > 0) & (buses.base_v[lines.bus1] == 0))
        ]
        notes.add(UNFED, *buses.names[~fed], buses=with_wire[~fed[with_wire]])
    flow = base_flow(feeder)
    if not (flow.converged or _has_nearly_converged(flow)):
        notes.add("the load flow does not converge; check the loads")
    dead = feeder.faultable & fed[lines.bus1] & (lines.has_phase & (flow.voltage_v[lines.nodes1] == 0)).any(axis=1)
    if dead.any():
        notes.add(
            "nothing feeds a phase of these lines; check their phases", *lines.names[dead], buses=lines.bus1[dead]
        )
    if (odd := (np.abs(bus_voltages_pu(feeder) - 1) > _ODD_VOLTAGE).any(axis=1)).any():
        searched = np.flatnonzero(odd & (buses.base_v > min(LOWEST_PRIMARY_V, buses.base_v.max() / 2)))
        notes.add(
            "the model's voltage is over 20 % from nominal; check the phases and ratings at these buses",
            *buses.names[odd],
            buses=searched,
        )
    _check_ratings(feeder, notes, odd)
    _check_circulation(feeder, notes)


def _has_nearly_converged(flow: Flow) -> bool:
    """Return whether further iterations converge, close to the present voltages. A heavily loaded grid converges slowly."""
    further = flow
    for _ in range(_MOST_FURTHER_RUNS):
        further = load_flow(flow.feeder, flow.drive, further.voltage_v)
        if further.converged:
            return bool(np.allclose(flow.voltage_v, further.voltage_v, rtol=_NEAR_SOLUTION, atol=1))
    return False


def _check_circulation(feeder: Feeder, notes: Notes) -> None:
    """Warn of a transformer or regulator that carries far more power than the whole model generates or consumes."""
    devices, voltage_v = feeder.devices, base_flow(feeder).voltage_v
    port_v = voltage_v[devices.nodes]
    port_va = (
        np.abs(port_v * np.einsum("dij,dj->di", devices.y_s, port_v - devices.emf_v)) * devices.in_service[:, None]
    )
    through_va = np.sum(port_va * (devices.terminal == 0), axis=1)
    is_transformer = devices.of_class("transformer") | devices.of_class("autotrans")
    is_shunt = ~is_transformer & ~devices.of_class(COUPLING) & ~devices.of_class("reactor")
    whole_va = through_va[is_shunt].sum() + np.abs(feeder.loads.power_va).sum()
    if (circulating := is_transformer & (through_va > _CIRCULATING_MULTIPLE * max(whole_va, _LEAST_VA))).any():
        note = (
            "a large current circulates through a transformer and a path in parallel with it; "
            "open any bypass switch or line, or correct the taps and connections of these transformers"
        )
        notes.add(note, *devices.names[circulating])


def _check_ratings(feeder: Feeder, notes: Notes, odd_buses: Array) -> None:
    loads = feeder.loads
    per_unit = np.abs(across(loads, base_flow(feeder).voltage_v)) / loads.base_v
    misrated = (per_unit > 0) & (np.abs(per_unit - 1) > _ODD_RATING) & (loads.power_va != 0)
    misrated &= ~odd_buses[feeder.node_bus[loads.nodes.max(axis=1)]]
    if misrated.any():
        drawn_va = np.abs(loads.power_va) * np.maximum(per_unit, 1) ** 2
        matters = drawn_va[misrated].sum() > _NEGLIGIBLE_SHARE * drawn_va.sum()
        note = (
            "the rated voltage is far from the bus's voltage, "
            "so these loads or generators do not run at their stated power; check 'kv' of"
        )
        notes.add(note, *loads.names[misrated], buses=None if matters else ())

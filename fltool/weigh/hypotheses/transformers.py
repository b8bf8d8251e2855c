"""A fault on the low-voltage side of one of the model's distribution transformers.

Seen from the primary, a transformer with a faulted secondary is a shunt admittance. It is found by Kron reduction of the
transformer's own admittance matrix, so it has the winding connection's pattern of currents and the transformer's high X/R.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from fltool.errors import listing
from fltool.locators.finding import Finding
from fltool.locators.posterior import Posterior, on_cells
from fltool.locators.wls.search import Search
from fltool.measure.event import Event
from fltool.network.model import GROUND, LOWEST_PRIMARY_V
from fltool.notes import Note
from fltool.phases.arrays import Array, or_zero
from fltool.phases.faults import FAULT_TYPES, faulted_phases, loops, resistance_patterns
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Site
from fltool.weigh.hypotheses.trial_faults import Points, TrialFaults, shunt_chi2
from fltool.weigh.hypothesis import Hypothesis

# Engineering judgement, not fitted.
# The odds of a secondary fault, among the faults that trigger a recorder and that the recorder's breaker does not clear.
_ODDS = 0.1
_ODDS_IF_TRIPPED = 0.005  # the transformer's own protection should clear it before the feeder's breaker
_IMPEDANCE_FACTORS = np.array([0.93, 1.0, 1.07])  # a transformer's impedance is within about 7 % of the model's
_AT_THE_POLE_M = 25.0  # the length of primary line that stands for a transformer in the search zone
_NAMED_SHARE = 0.05
# A numerical choice: fault resistances, in multiples of the transformer's impedance, in steps of 3 degrees of the current.
_RESISTANCES = np.tan(np.radians(np.arange(1, 71, 3)))
# A candidate is solved only if it could draw the recorded current. These limits allow for the line's impedance.
_LEAST_LIKENESS = 0.7
_CURRENT_RANGE = (0.8, 3.0)


@dataclass(frozen=True, eq=False)
class _Transformers:
    """The model's transformers that feed a low-voltage bus from a searched line."""

    device: Array
    line: Array  # a searched line that ends at the primary bus
    fraction: Array  # 0 or 1
    design: Array  # identical transformers share a row of the next two
    y_s: Array  # (designs, faults, 3, 3): the admittance at the primary, for each fault on the secondary
    log_prior: Array  # (designs, faults): minus infinity where the secondary lacks the fault's phases


def behind_a_transformer(site: Site, event: Event, search: Search) -> TrialFaults | None:
    """Return None if no transformer could pass the recorded current."""
    known, phasors = _transformers(site), search.prefault.measured[0][1]
    if known is None or not (phasors.has(CURRENTS) and phasors.has(VOLTAGES)):
        return None
    change_a = or_zero(phasors.change[CURRENTS])
    drawn_a = (known.y_s.reshape(-1, 3) @ phasors.during[VOLTAGES]).reshape(*known.log_prior.shape, 3)
    size_a, recorded_a = np.linalg.norm(drawn_a, axis=2), np.linalg.norm(change_a)
    is_possible = (size_a > _CURRENT_RANGE[0] * recorded_a) & (size_a < _CURRENT_RANGE[1] * recorded_a)
    is_possible &= np.abs(drawn_a @ change_a.conj()) > _LEAST_LIKENESS * size_a * recorded_a
    if not is_possible.any():
        return None
    tried = np.flatnonzero(is_possible.any(axis=1)[known.design] & np.isin(known.line, search.rows))
    if not len(tried):
        return None
    among_tried, fault = np.nonzero(is_possible[known.design[tried]])
    transformer = tried[among_tried]
    used, point = np.unique(transformer, return_inverse=True)
    design, points = known.design[transformer], Points(search, known.line[used], known.fraction[used])
    chi2 = [shunt_chi2(points, point, known.y_s[design, fault] / factor) for factor in _IMPEDANCE_FACTORS]
    log_prior = known.log_prior[design, fault] - np.log(len(known.device) * len(chi2))
    main = event.timeline.main
    odds = _ODDS_IF_TRIPPED if main and main.breaker_opened else _ODDS
    return TrialFaults(
        np.tile(log_prior, len(chi2)),
        np.concatenate(chi2),
        partial(_hypothesis, site, known, np.tile(transformer, len(chi2)), odds),
        covers_all_types=True,
    )


def _hypothesis(site: Site, known: _Transformers, transformer: Array, odds: float, shares: Array) -> Hypothesis:
    share = np.bincount(transformer, shares, len(known.device))
    named = np.argsort(-share)[: max(1, np.count_nonzero(share > _NAMED_SHARE))]
    names = tuple(str(name).removeprefix("transformer.") for name in site.feeder.devices.names[known.device[named]])
    says = Note("behind_transformer", transformers=listing(names).replace(", ", " or "))
    at_the_poles = Finding(posterior=_at_the_poles(site, known, share))
    return Hypothesis("behind_transformer", says, np.log(odds), finding=at_the_poles, transformers=names)


def _at_the_poles(site: Site, known: _Transformers, share: Array) -> Posterior:
    """Put each transformer's probability on the last few metres of the primary line that reaches it."""
    ends, which = np.unique(np.column_stack([known.line, known.fraction])[share > 0], axis=0, return_inverse=True)
    line, length_m = ends[:, 0].astype(int), site.feeder.lines.length_m
    width = np.minimum(_AT_THE_POLE_M / length_m[line], 0.5)
    start, end = np.where(ends[:, 1] > 0, [1 - width, np.ones(len(line))], [np.zeros(len(line)), width])
    return on_cells(line, start, end, np.bincount(which.ravel(), share[share > 0]), length_m)


@lru_cache(maxsize=4)
def _transformers(site: Site) -> _Transformers | None:
    feeder, topology, lines, devices = site.feeder, site.topology, site.feeder.lines, site.feeder.devices
    rows = np.flatnonzero(devices.of_class("transformer") & devices.in_service)
    bus = np.where(devices.bus[rows] >= 0, devices.bus[rows], devices.bus[rows, :1])
    base_v, each = feeder.buses.base_v[bus], np.arange(len(rows))
    high, low = bus[each, base_v.argmax(axis=1)], bus[each, base_v.argmin(axis=1)]
    # The primary bus may be joined to the searched line by a switch or a fuse of no length.
    junction = topology.islands((topology.edge_m == 0) & (topology.edge_line >= 0))
    searched, ends_at = np.flatnonzero(feeder.faultable), np.full((len(junction), 2), -1)
    for end, buses in enumerate((lines.bus1, lines.bus2)):
        ends_at[junction[buses[searched]]] = np.column_stack([searched, np.full(len(searched), end)])
    line, fraction = ends_at[junction[high]].T
    is_service = (feeder.buses.base_v[low] < LOWEST_PRIMARY_V) & (feeder.buses.base_v[high] > LOWEST_PRIMARY_V)
    if not (keep := is_service & (line >= 0)).any():
        return None
    terminals = np.hstack([feeder.buses.nodes[high[keep]], feeder.buses.nodes[low[keep]]])
    is_port = (devices.nodes[rows[keep], :, None] == terminals[:, None]) & (terminals[:, None] != GROUND)
    y_s = is_port.mT @ devices.y_s[rows[keep]] @ is_port
    _, first, design = np.unique(y_s.reshape(len(y_s), -1).view(float).astype("f4"), True, True, axis=0)
    return _Transformers(rows[keep], line[keep], fraction[keep].astype(float), design.ravel(), *_faulted(y_s[first]))


def _faulted(y_s: Array) -> tuple[Array, Array]:
    """Return the primary admittance and the log prior of every secondary fault, given (designs, 6, 6) matrices.

    The first three rows of a matrix are the primary's phases, and the last three are the secondary's.
    """
    own_s = np.abs(y_s[:, 3:, 3:].diagonal(axis1=1, axis2=2))
    kinds = [kind for kind in FAULT_TYPES if kind != "ABCG"]
    per_ohm = np.array([loops(k) @ np.linalg.inv(resistance_patterns(k)[0]) @ loops(k).T for k in kinds])
    fault_s = own_s.max(axis=1).reshape(-1, 1, 1, 1, 1) * per_ohm[:, None] / _RESISTANCES[:, None, None]
    y_s = y_s[:, None, None]
    secondary_s = y_s[..., 3:, 3:] + fault_s + 1e-6 * own_s.max() * np.eye(3)
    primary_s = y_s[..., :3, :3] - y_s[..., :3, 3:] @ np.linalg.solve(secondary_s, y_s[..., 3:, :3])
    has_phases = np.array([(own_s[:, faulted_phases(kind)] > 0).all(axis=1) for kind in kinds]).T
    count = has_phases.sum(axis=1, keepdims=True).clip(1) * len(_RESISTANCES)
    log_prior = np.where(has_phases, -np.log(count), -np.inf).repeat(len(_RESISTANCES), axis=1)
    return (primary_s * has_phases[:, :, None, None, None]).reshape(*log_prior.shape, 3, 3), log_prior

"""What the records do not show of the network's condition: the sources at unrecorded terminals, and the varistors.

These are too uncertain for a linear model of their errors, so the fit is repeated for several values of each.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fltool.locators.line.network import CutNetwork
from fltool.locators.line.readings import BEFORE, DURING, Readings
from fltool.phases.arrays import BALANCED, TO_SEQUENCE, Array
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES

# An unknown source has one of these multiples of the impedance behind the first recorder. They are equally likely.
# Tuned: engineering judgement, with the recorded 230 and 500 kV faults of docs/reference/figures.md in view.
_UNKNOWN_SOURCES = np.geomspace(1 / 9, 9, 7) * np.exp(1j * np.radians(80))
_STIFFEST_SHARE = 0.2  # a stiff bus says little about the others, so this share of the line's impedance is a floor
# The rest are engineering judgement, not fitted.
_ONLY_LOAD = 1 / 8  # the probability that a terminal with no modelled source has only load behind it
_OPEN_IF_IDLE = 0.5  # the probability that a terminal's breaker is open, if no current passed it before the fault
_IDLE_SHARE = (
    0.005  # of the fault current; add a fifth of the lines' charging current, and less than that is no current
)
_OPEN_POLE_SHARE = 0.2  # a pole was open if its phase had less than this share of the others' voltage or current
# A capacitor's current, as multiples of that at which its varistor begins to conduct.
_OVERLOADS = np.array([1.25, 1.55, 2.0, 2.8, 5.0])


@dataclass(frozen=True, eq=False)
class Condition:
    """One possible condition of the network, with its prior probability."""

    prior: float
    behind_s: dict[int, Array]  # the admittance among the three phases behind each terminal that has no record
    capacitor_shares: dict[int, Array]  # each series capacitor's impedance in the fault, over its own, for each phase
    open_pole: int | None = None  # the phase that is open at the terminals with no record


def varistor_shares() -> Array:
    """Return the impedances that a protected capacitor may have, over its own: as it is, conducting, and bypassed.

    The curves of the varistor's equivalent resistance and reactance are Goldsworthy's (IEEE Trans. Power Systems, 1987).
    """
    i = _OVERLOADS
    resistance = 0.0745 + 0.49 * np.exp(-0.243 * i) - 35 * np.exp(-5 * i) - 0.6 * np.exp(-1.4 * i)
    reactance = 0.101 - 0.005749 * i + 2.088 * np.exp(-0.8566 * i)
    return np.array([1, *(reactance + 1j * resistance), 0.01])


def as_modelled(network: CutNetwork, readings: Readings) -> Condition:
    """Return the condition with the modelled sources, an unknown one like the first recorder's, and no varistor."""
    change_v, change_a = readings.change[0, :6].reshape(2, 3) @ TO_SEQUENCE[1]
    line_ohm = abs(BALANCED.conj() @ network.feeder.lines.z_ohm[network.searched].sum(axis=0) @ BALANCED / 3)
    source_ohm = max(abs(change_v) / max(abs(change_a), 1e-3), _STIFFEST_SHARE * line_ohm)
    unknown_s = np.eye(3) / (source_ohm * np.median(_UNKNOWN_SOURCES))
    behind_s = dict.fromkeys(network.unknown, unknown_s)
    for bus, source_s in map(network.source_s, network.sources):
        behind_s[bus] = behind_s.get(bus, 0) + source_s
    return Condition(1.0, behind_s, dict.fromkeys(network.capacitors, np.ones(3)))


def conditions_of(
    network: CutNetwork, readings: Readings, fault_type: str, loads_s: dict[int, complex]
) -> list[Condition]:
    """Return the conditions to try. `loads_s` is the load that left each unrecorded terminal before the fault."""
    usual, phases = as_modelled(network, readings), faulted_phases(fault_type)
    if len(phases) == 1 and usual.behind_s and _was_open(readings, phases[0]):
        # After a single-pole trip, one end recloses first. The other end's pole stays open until that has held.
        is_closed = np.arange(3) != phases[0]
        behind_s = {bus: each * np.outer(is_closed, is_closed) for bus, each in usual.behind_s.items()}
        sources = [replace(usual, behind_s=behind_s, open_pole=phases[0])]
    else:
        sources = _sources(network, readings, usual, loads_s)
    shares = [np.where(np.isin(range(3), phases), share, 1) for share in varistor_shares()]
    banks = [
        dict(zip(network.capacitors, each, strict=True)) for each in product(shares, repeat=len(network.capacitors))
    ]
    return [replace(each, prior=each.prior / len(banks), capacitor_shares=bank) for each in sources for bank in banks]


def _was_open(readings: Readings, phase: int) -> bool:
    """Return whether a pole was open at the first recorder before the fault. Its VTs may be on the line or on the bus."""
    before = np.abs(readings.values[BEFORE, 0])
    is_loaded = np.delete(before[CURRENTS], phase).min() > 10 * _IDLE_SHARE * abs(readings.values[DURING, 0, 3 + phase])
    is_dead = [
        before[rows][phase] < _OPEN_POLE_SHARE * np.delete(before[rows], phase).min() for rows in (VOLTAGES, CURRENTS)
    ]
    return bool(is_dead[0] or (is_dead[1] and is_loaded))


def _sources(network: CutNetwork, readings: Readings, usual: Condition, loads_s: dict[int, complex]) -> list[Condition]:
    """Return the usual condition, or its unknown sources at several strengths, and one with no source behind them."""
    strengths = np.median(_UNKNOWN_SOURCES) / _UNKNOWN_SOURCES if network.unknown else np.ones(1)
    charging_s = abs(network.feeder.lines.y_shunt_s[network.rows, 0, 0].sum())
    idle_s = _IDLE_SHARE * readings.largest_a / readings.level_v + charging_s / 5
    is_idle = len(loads_s) == 1 and all(abs(each) < idle_s for each in loads_s.values())
    passive = _OPEN_IF_IDLE if is_idle else _ONLY_LOAD * bool(network.unknown)
    fed = [
        replace(
            usual,
            prior=(1 - passive) / len(strengths),
            behind_s=usual.behind_s | {bus: usual.behind_s[bus] * strength for bus in network.unknown},
        )
        for strength in strengths
    ]
    if not passive:
        return fed
    buses = list(loads_s) if is_idle else network.unknown
    only_load_s = {bus: np.eye(3) * loads_s[bus] * (loads_s[bus].real > 0) for bus in buses}
    return [*fed, replace(usual, prior=passive, behind_s=usual.behind_s | only_load_s)]

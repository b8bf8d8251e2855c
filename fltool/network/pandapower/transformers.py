"""Build a pandapower network's transformers, with their phase shifts, taps and zero-sequence paths."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fltool.network.pandapower.circuit import Circuit
from fltool.network.pandapower.lines import is_connected, terminal
from fltool.network.pandapower.saved import Element

_WINDING = re.compile(r"(yn|y|d|zn|z)(\d{0,2})")
# The nodes of a second winding that delay its voltages by a further 0, 120 or 240 degrees, keyed by clock hours.
_NODES = {0: ".1.2.3", 4: ".3.1.2", 8: ".2.3.1"}
_OPEN_PER_Z0 = 1e5
_MAG0_IN_PERCENT_SINCE = (3, 4)  # earlier versions of pandapower read mag0_percent as a plain ratio
# pandapower draws the magnetising current at the middle of the impedance, and OpenDSS at one end. Engineering judgement: a
# smaller difference in voltage does not deserve a warning.
_NOTABLE_DROP_PU = 1e-3
_LEAST_PU = 1e-6  # a leg of a three-winding transformer's star can have no impedance, which OpenDSS refuses


@dataclass(frozen=True)
class _Winding:
    bus: str
    kv: float
    connection: str  # yn, y, d, zn or z
    tap: float = 1.0
    neutral_ohm: complex = 0j


@dataclass(frozen=True)
class _Unit:
    """A two-winding transformer. Its impedances are per unit of its rating."""

    name: str
    windings: tuple[_Winding, _Winding]
    clock: int  # the second winding lags by this many times 30 degrees
    mva: float
    z1_pu: complex
    z0_pu: complex
    magnetising0_pu: complex | None = None  # the zero-sequence magnetising impedance; None if it is infinite
    first_share: float | None = None  # of z0_pu, that belongs to the first winding
    has_core: bool = True


def add_transformers(circuit: Circuit) -> None:
    neutrals: Counter[str] = Counter()
    for row in circuit.connected("trafo", "hv_bus", "lv_bus"):
        # A transformer that is open on one side still grounds the other.
        if _is_connected(circuit, row, "hv", "lv"):
            _add(circuit, row, _two_winding(circuit, row), neutrals)
    for row in circuit.network.rows("trafo3w"):
        for unit in _star(circuit, row) if row.in_service and _is_connected(circuit, row, "hv", "mv", "lv") else ():
            _add(circuit, row, unit, neutrals)


def _is_connected(circuit: Circuit, row: Element, *sides: str) -> bool:
    return any(is_connected(circuit, row, circuit.bus(row, f"{side}_bus")) for side in sides)


def _two_winding(circuit: Circuit, row: Element) -> _Unit:
    connections, (clock,) = _vector_group(circuit, row, ["shift_degree"])
    # pandapower's Zd is a grounding transformer, although it is written without an N.
    connections = ["zn", "d"] if connections == ["z", "d"] else connections
    z1_pu, z0_pu = _impedances_pu(circuit, row, "", set(connections))
    magnetising_pu = None
    if row.number("mag0_percent", 0):
        angle, version = complex(row.number("mag0_rx", 0), 1), circuit.network.version
        ratio = row.positive("mag0_percent") / (1 if version and version < _MAG0_IN_PERCENT_SINCE else 100)
        magnetising_pu = abs(z0_pu) * ratio * angle / abs(angle)
    elif "yn" in connections and set(connections) & {"y", "z", "zn"}:
        circuit.note(
            "no mag0_percent is given, so no zero-sequence current can flow in the grounded wye winding of", row
        )
    share = row.number("si0_hv_partial") if "si0_hv_partial" in row.cells else None
    if connections[0] in ("yn", "zn") and connections != ["yn", "d"] and not 0 <= (share or 0) <= 1:
        raise row.error(f"'si0_hv_partial' is {share:g}; give a share from 0 to 1")
    if abs(z1_pu) * abs(row.number("i0_percent", 0)) / 100 / 2 > _NOTABLE_DROP_PU:
        circuit.note("the magnetising current is so large that voltages differ a little from pandapower's near", row)
    high, low = _windings(circuit, row, ("hv", "lv"), connections)
    mva = row.positive("sn_mva") * row.positive("parallel", 1)
    return _Unit(row.name, (high, low), clock, mva, z1_pu, z0_pu, magnetising_pu, share)


def _star(circuit: Circuit, row: Element) -> list[_Unit]:
    """Return the legs of a three-winding transformer's equivalent star. Each leads from the star point to one winding."""
    sides, mva = ("hv", "mv", "lv"), row.positive("sn_hv_mva")
    connections, clocks = _vector_group(circuit, row, ["shift_mv_degree", "shift_lv_degree"])
    # pandapower names each pair of windings after its first (hv-mv, mv-lv, lv-hv), and rates it as the smaller of the two.
    pairs = []
    for side, other in zip(sides, (*sides[1:], sides[0]), strict=True):
        scale = mva / min(row.positive(f"sn_{side}_mva"), row.positive(f"sn_{other}_mva"))
        pairs.append([z_pu * scale for z_pu in _impedances_pu(circuit, row, f"_{side}", set(connections))])
    if row.flag("tap_at_star_point", False) and _tap(circuit, row, row.text("tap_side")) != 1:
        circuit.note("the tap changer is modelled at its winding's terminal, and not at the star point, for", row)
    star = _Winding(circuit.new_name("bus", f"{row.name} star point"), row.positive("vn_hv_kv"), "yn")
    star_clock = int(connections[0] not in ("y", "yn"))
    legs = []
    # An open winding keeps its leg, because a delta carries zero-sequence current even with nothing connected to it.
    for k, (winding, clock) in enumerate(zip(_windings(circuit, row, sides, connections), (0, *clocks), strict=True)):
        z1_pu, z0_pu = ((pairs[k][n] + pairs[k - 1][n] - pairs[k - 2][n]) / 2 for n in range(2))
        name, own_clock = f"{row.name} {sides[k]}", (clock - star_clock) % 12
        legs.append(_Unit(name, (star, winding), own_clock, mva, z1_pu, z0_pu, has_core=not k))
    return legs


def _windings(circuit: Circuit, row: Element, sides: Sequence[str], connections: list[str]) -> list[_Winding]:
    """Return a transformer's windings. Its one neutral impedance belongs to the first that is grounded."""
    neutral_ohm = complex(row.number("rn_ohm", 0), row.number("xn_ohm", 0))
    grounded = [side for side, connection in zip(sides, connections, strict=True) if connection.endswith("n")]
    if neutral_ohm and len(grounded) > 1 and len(sides) > 2:
        circuit.note("rn_ohm and xn_ohm are put in the neutral of the first of the grounded windings of", row)
    return [
        _Winding(
            terminal(circuit, row, circuit.bus(row, f"{side}_bus")),
            row.positive(f"vn_{side}_kv"),
            connection,
            _tap(circuit, row, side),
            neutral_ohm * (side in grounded[:1]),
        )
        for side, connection in zip(sides, connections, strict=True)
    ]


def _tap(circuit: Circuit, row: Element, side: str) -> float:
    """Return the ratio by which the tap changers raise one winding's voltage."""
    ratio = 1.0
    for tap in ("tap", "tap2"):
        neutral = row.number(f"{tap}_neutral", 0)
        steps = row.number(f"{tap}_pos", neutral) - neutral
        # From version 3 on, pandapower ignores a tap changer that has no type.
        kind = row.text(f"{tap}_changer_type") if f"{tap}_changer_type" in row.columns else "Ratio"
        if row.text(f"{tap}_side") != side or not steps or not kind:
            continue
        shifts_only = kind == "Ideal" or row.flag(f"{tap}_phase_shifter", False)
        if shifts_only or row.number(f"{tap}_step_degree", 0) or row.flag("tap_dependency_table", False):
            circuit.note("a tap changer's phase shift or table is not modelled, so the flows can be wrong near", row)
        if not shifts_only:
            angle = math.radians(row.number(f"{tap}_step_degree", 0))
            step = steps * row.number(f"{tap}_step_percent", 0) / 100
            ratio *= math.hypot(1 + step * math.cos(angle), step * math.sin(angle))
    if ratio < _LEAST_PU:
        raise row.error("its tap position leaves a winding with no voltage; correct 'tap_pos' or 'tap_step_percent'")
    return ratio


def _vector_group(circuit: Circuit, row: Element, shift_columns: list[str]) -> tuple[list[str], list[int]]:
    """Return each winding's connection, and the clock number of each winding after the first."""
    hours = [row.number(column, 0) / 30 for column in shift_columns]
    clocks = [round(hour) % 12 for hour in hours]
    group = row.text("vector_group")
    windings = _WINDING.findall(group.lower())
    if not group:
        # Engineering judgement: a two-winding transformer that shifts by an odd hour is most often Dyn.
        connections = (
            ["d", "yn"] if clocks[0] % 2 and len(clocks) == 1 else ["yn", *("d" if c % 2 else "yn" for c in clocks)]
        )
        circuit.note(
            f"no vector_group is given, so {connections[0].upper()}{''.join(connections[1:])} is assumed; the "
            "zero-sequence network, and ground faults seen through the transformer, can be wrong for",
            row,
        )
    elif len(windings) != len(clocks) + 1 or "".join(map("".join, windings)) != group.lower():
        raise row.error(f"'vector_group' is '{group}'; write the windings' connections, as in Dyn, YNd or YNynd")
    else:
        connections = [connection for connection, _ in windings]
        for k, (connection, digits) in enumerate(windings[1:]):
            if clocks[k] % 2 != (connection[0] == "y") ^ (connections[0][0] == "y"):
                clocks[k] = int(digits) % 12 if digits else (clocks[k] + 1) % 12
    # OpenDSS can shift by 30 degrees and rotate the phases, but can't reverse a three-phase winding.
    clocks = [clock if clock % 4 != 2 else (clock + 6) % 12 for clock in clocks]
    if any(abs((hour - clock + 6) % 12 - 6) > 1e-3 for hour, clock in zip(hours, clocks, strict=True)):
        shifts = " and ".join(f"{30 * clock}°" for clock in clocks)
        circuit.note(f"the stated phase shift can't be modelled with these windings, so {shifts} is used for", row)
    return connections, clocks


def _impedances_pu(circuit: Circuit, row: Element, pair: str, connections: set[str]) -> tuple[complex, complex]:
    """Return the positive-sequence and zero-sequence short-circuit impedances of a pair of windings."""

    def impedance_pu(sequence: str) -> complex:
        size, resistance = row.number(f"vk{sequence}{pair}_percent"), row.number(f"vkr{sequence}{pair}_percent", 0)
        # For a two-winding transformer, pandapower takes a vkr0_percent of 0 to mean that it equals vkr_percent.
        if not (pair or resistance) and abs(row.number("vkr_percent", 0)) < abs(size):
            resistance = row.number("vkr_percent", 0)
        if abs(size) <= abs(resistance):
            raise row.error(f"'vk{sequence}{pair}_percent' is not above 'vkr{sequence}{pair}_percent'; correct them")
        return complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) / 100

    if row.number(f"vk0{pair}_percent", 0):
        return impedance_pu(""), impedance_pu("0")
    if row.text("vector_group") and connections & {"yn", "zn"}:
        circuit.note(
            "no vk0_percent is given, so the zero-sequence impedance is taken to equal the positive-sequence impedance for",
            row,
        )
    return impedance_pu(""), impedance_pu("")


def _add(circuit: Circuit, row: Element, unit: _Unit, neutrals: Counter[str]) -> None:
    """Add a transformer. `neutrals` counts the neutral nodes that each bus already has."""
    series_pu, shunts_pu = _zero_sequence(unit)
    connections = [winding.connection for winding in unit.windings]
    if series_pu is None:
        # No zero-sequence current passes through the windings, so any ungrounded pair with the right shift will do.
        connections = ["d", "y" if unit.clock % 2 else "d"]
    lags = unit.clock % 4 == 1
    rotation = (unit.clock - (unit.clock % 2) * (1 if lags else -1)) % 12
    z1_pu = unit.z1_pu if abs(unit.z1_pu.imag) > _LEAST_PU else complex(unit.z1_pu.real, _LEAST_PU)
    name = circuit.new(
        "transformer",
        unit.name,
        row,
        phases=3,
        windings=2,
        kvs=[winding.kv for winding in unit.windings],
        kvas=[unit.mva * 1e3] * 2,
        conns=["delta" if connection == "d" else "wye" for connection in connections],
        taps=[winding.tap for winding in unit.windings],
        # OpenDSS's 'lag' means that the winding with the lower voltage lags.
        leadlag="lag" if lags == (unit.windings[0].kv >= unit.windings[1].kv) else "lead",
        xhl=100 * z1_pu.imag,
        pct_rs=[50 * z1_pu.real] * 2,
        **(_core(row, unit) if unit.has_core else {}),
    )
    last_grounded = max((k for k, connection in enumerate(connections) if connection == "yn"), default=None)
    for k, (winding, connection) in enumerate(zip(unit.windings, connections, strict=True)):
        base_ohm = (winding.kv * winding.tap) ** 2 / unit.mva
        # An impedance in the neutral makes up the difference between the zero-sequence and the positive-sequence one.
        neutral_ohm = (series_pu - z1_pu) * base_ohm / 3 if series_pu is not None and k == last_grounded else 0j
        nodes, grounding = _NODES[rotation if k else 0], ""
        if connection == "y" or abs(neutral_ohm) > _LEAST_PU * base_ohm:
            neutrals[winding.bus] += 1
            nodes += f".{3 + neutrals[winding.bus]}"
            grounding = "rneut=-1"  # which OpenDSS takes for an open neutral
            if neutral_ohm.real < -_LEAST_PU * base_ohm:
                bus = f"{winding.bus}.{3 + neutrals[winding.bus]}"
                circuit.new(
                    "reactor", f"{unit.name} neutral", row, phases=1, bus1=bus, r=neutral_ohm.real, x=neutral_ohm.imag
                )
            elif connection != "y":
                grounding = f"rneut={max(neutral_ohm.real, 0)} xneut={neutral_ohm.imag}"
        circuit.engine.Text.Command = f"edit transformer.{name} wdg={k + 1} bus={winding.bus}{nodes} {grounding}"
        if shunt_pu := shunts_pu[k]:
            _add_grounding(circuit, row, f"{unit.name} zero sequence", winding.bus, shunt_pu * base_ohm)


def _add_grounding(circuit: Circuit, row: Element, name: str, bus: str, z0_ohm: complex) -> None:
    """Add a shunt that passes only zero-sequence current. OpenDSS's own z1 and z0 lose too many digits for this."""
    z1_ohm = _OPEN_PER_Z0 * z0_ohm
    mutual, own = (z0_ohm - z1_ohm) / 3, (z0_ohm + 2 * z1_ohm) / 3
    r, x = (f"{a} | {b} {a} | {b} {b} {a}" for a, b in ((own.real, mutual.real), (own.imag, mutual.imag)))
    circuit.new("reactor", name, row, bus1=bus, rmatrix=r, xmatrix=x)


def _core(row: Element, unit: _Unit) -> dict[str, float]:
    loss_percent = row.number("pfe_kw", 0) * row.number("parallel", 1) / unit.mva / 10
    return {
        "pct_noloadloss": loss_percent,
        "pct_imag": math.sqrt(max(row.number("i0_percent", 0) ** 2 - loss_percent**2, 0)),
    }


def _zero_sequence(unit: _Unit) -> tuple[complex | None, list[complex | None]]:
    """Return the zero-sequence impedance through the windings, and that from each terminal to ground. None is no path."""
    high, low = (winding.connection for winding in unit.windings)
    neutral_pu = sum(3 * winding.neutral_ohm * unit.mva / (winding.kv * winding.tap) ** 2 for winding in unit.windings)
    z0_pu, core = unit.z0_pu + neutral_pu, unit.magnetising0_pu
    if {high, low} == {"yn", "d"} or (high == low == "yn" and core is None):
        return z0_pu, [None, None]
    if high == low == "yn" and core is not None:
        # The T of the two leakage impedances and the core is converted to a pi.
        first = z0_pu * (0.5 if unit.first_share is None else unit.first_share)
        products = first * (z0_pu - first) + core * z0_pu
        return products / core, [products / other if other else None for other in (z0_pu - first, first)]
    # A grounded zigzag balances its own ampere-turns. A grounded wye with no delta must magnetise the core.
    own_pu = [z0_pu, z0_pu]
    if high == "zn" and unit.first_share:
        own_pu = [unit.first_share * unit.z0_pu + neutral_pu, (1 - unit.first_share) * unit.z0_pu]
    return None, [
        {"zn": z_pu, "yn": None if core is None else z_pu + core}.get(connection)
        for connection, z_pu in zip((high, low), own_pu, strict=True)
    ]

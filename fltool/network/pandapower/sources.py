"""Build a pandapower network's external grids and voltage-controlled generators.

pandapower holds the voltage at a source's bus. A fault study needs the voltage behind the source's impedance, so each source
gets the internal voltage that reproduces pandapower's load flow.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fltool.errors import InputError
from fltool.network.notes import SOURCE_IMPEDANCE
from fltool.network.opendss.solving import rebuild
from fltool.network.pandapower.circuit import Circuit
from fltool.network.pandapower.saved import Element
from fltool.phases.arrays import Array

# Standard: the voltage factors c of IEC 60909, by which a grid's impedance is c Un² / Sk.
_VOLTAGE_FACTOR = {"max": 1.1, "min": 1.0}
# Engineering judgement: a source that states no impedance is taken to be strong.
_ASSUMED_FAULT_KA, _ASSUMED_R_PER_X = 20.0, 0.1
_ASSUMED_XDSS_PU = 0.2  # engineering judgement: a typical synchronous machine
_UNGROUNDED_PER_Z1 = 1e5
_STIFF = 1e-3  # the share of its impedance that a source has while the load flow is found
_SETTLED_PU, _MOST_ROUNDS = 1e-6, 60


@dataclass(frozen=True)
class _Source:
    row: Element
    name: str  # in OpenDSS
    kv: float
    z1_ohm: complex
    z0_ohm: complex
    voltage_pu: complex
    mw: float | None  # None for a slack source, which holds its voltage's angle instead


def add_sources(circuit: Circuit) -> None:
    """Add the sources, and solve for their internal voltages. The rest of the network must be complete."""
    sources = [_external_grid(circuit, row) for row in circuit.connected("ext_grid")]
    sources += [_generator(circuit, row) for row in circuit.connected("gen")]
    if not sources:
        return
    bus_pu, drop_pu = _load_flow(circuit, sources)
    _set_impedances(circuit, sources, 1.0)
    _set_emf(circuit, sources, bus_pu + drop_pu)


def _assumed_ohm(circuit: Circuit, row: Element, missing: str) -> complex:
    circuit.notes.placeholders[SOURCE_IMPEDANCE] = (
        f"a source has no impedance, so {_ASSUMED_FAULT_KA:g} kA of fault current is assumed; faults are located only from "
        f"records with both voltages and currents, and studies can be very inaccurate; fill in {missing} for"
    )
    circuit.note(circuit.notes.placeholders[SOURCE_IMPEDANCE], row)
    size_ohm = circuit.bus(row).positive("vn_kv") / math.sqrt(3) / _ASSUMED_FAULT_KA
    return cmath.rect(size_ohm, math.atan2(1, _ASSUMED_R_PER_X))


def _external_grid(circuit: Circuit, row: Element) -> _Source:
    kv = circuit.bus(row).positive("vn_kv")
    case = next((case for case in _VOLTAGE_FACTOR if f"s_sc_{case}_mva" in row.cells), None)
    if case is None:
        z1_ohm = z0_ohm = _assumed_ohm(circuit, row, "s_sc_max_mva")
    else:
        size_ohm = _VOLTAGE_FACTOR[case] * kv**2 / row.positive(f"s_sc_{case}_mva")
        z1_ohm = z0_ohm = cmath.rect(size_ohm, math.atan2(1, row.number(f"rx_{case}", _ASSUMED_R_PER_X)))
        if f"x0x_{case}" in row.cells:
            z0_ohm = (
                row.positive(f"x0x_{case}") * z1_ohm.imag * complex(row.number(f"r0x0_{case}", _ASSUMED_R_PER_X), 1)
            )
        else:
            circuit.note(f"no zero-sequence impedance (x0x_{case}) is given, so solid grounding is assumed for", row)
    voltage_pu = cmath.rect(row.positive("vm_pu", 1), math.radians(row.number("va_degree", 0)))
    return _source(circuit, row, z1_ohm, z0_ohm, voltage_pu, None)


def _generator(circuit: Circuit, row: Element) -> _Source:
    ratings = ("sn_mva",) if "sn_mva" in row.cells else ("p_mw", "max_p_mw", "max_q_mvar", "min_q_mvar")
    if mva := max(abs(row.number(column, 0)) for column in ratings):
        base_ohm = row.positive("vn_kv", circuit.bus(row).positive("vn_kv")) ** 2 / mva
        z_ohm = complex(row.number("rdss_ohm", 0), row.positive("xdss_pu", _ASSUMED_XDSS_PU) * base_ohm)
        if not {"xdss_pu", "sn_mva"} <= row.cells.keys():
            circuit.note(
                f"xdss_pu or sn_mva is missing, so a synchronous machine of the stated power and {_ASSUMED_XDSS_PU} pu is "
                "assumed, and its fault current can be very inaccurate; fill them in for",
                row,
            )
    else:
        z_ohm = _assumed_ohm(circuit, row, "sn_mva and xdss_pu")
    mw = None if row.flag("slack", False) else row.number("p_mw") * row.number("scaling", 1)
    # pandapower takes every generator to be ungrounded.
    return _source(circuit, row, z_ohm, _UNGROUNDED_PER_Z1 * z_ohm, row.positive("vm_pu", 1), mw)


def _source(
    circuit: Circuit, row: Element, z1_ohm: complex, z0_ohm: complex, voltage_pu: complex, mw: float | None
) -> _Source:
    bus = circuit.bus(row)
    kv, bus_name = bus.positive("vn_kv"), circuit.name_of(bus)
    # OpenDSS has already given the name 'source' to its own.
    wanted = row.name if row.name != "source" else f"source ({row.index})"
    name = circuit.new("vsource", wanted, row, bus1=bus_name, basekv=kv)
    return _Source(row, name, kv, z1_ohm, z0_ohm, voltage_pu, mw)


def _load_flow(circuit: Circuit, sources: list[_Source]) -> tuple[Array, Array]:
    """Meet the sources' set points. Return each one's bus voltage, and the drop that its current makes in its impedance.

    With the loads as fixed impedances, the buses' voltages are linear in the sources'. Each round solves that linear model
    for the set points, and then lets OpenDSS correct it for the loads. It converges because the sources are stiff.
    """
    admittance_mva = np.array([source.kv**2 / source.z1_ohm for source in sources])  # the current in MVA for 1 pu
    wanted_pu = np.array([source.voltage_pu for source in sources], complex)
    is_slack = np.array([source.mw is None for source in sources])
    wanted_mw = np.array([source.mw or 0.0 for source in sources])

    def misses(step: Array, emf_pu: Array, bus_pu: Array) -> Array:
        emf_pu, bus_pu = emf_pu + _complex(step), bus_pu + response @ _complex(step)
        made_mw = (bus_pu * ((emf_pu - bus_pu) / _STIFF * admittance_mva).conj()).real
        off_mw_pu = (made_mw - wanted_mw) / np.abs(admittance_mva)
        off_pu = np.where(is_slack, bus_pu - wanted_pu, np.abs(bus_pu) - np.abs(wanted_pu) + 1j * off_mw_pu)
        return off_pu.view(float)

    circuit.engine.Text.Command = "set maxiterations=200 tolerance=1e-9"
    rebuild(circuit.engine.ActiveCircuit)
    # The transformers' phase shifts give the generators' first angles, while the generators are all but disconnected.
    _set_impedances(circuit, sources, _STIFF)
    _set_impedances(circuit, [source for source in sources if source.mw is not None], 1 / _STIFF)
    alone_pu = _bus_voltages_pu(circuit, sources, wanted_pu * is_slack, loaded=False)
    emf_pu = np.where(is_slack, wanted_pu, np.abs(wanted_pu) * np.exp(1j * np.angle(alone_pu)))
    _set_impedances(circuit, sources, _STIFF)
    response = np.column_stack([_bus_voltages_pu(circuit, sources, one, loaded=False) for one in np.eye(len(sources))])
    for _ in range(_MOST_ROUNDS):
        bus_pu, no_step = _bus_voltages_pu(circuit, sources, emf_pu, loaded=True), np.zeros(2 * len(sources))
        if not np.isfinite(bus_pu).all():
            break
        if np.abs(misses(no_step, emf_pu, bus_pu)).max() < _SETTLED_PU:
            return bus_pu, (emf_pu - bus_pu) / _STIFF
        emf_pu = emf_pu + _complex(least_squares(misses, no_step, method="lm", args=(emf_pu, bus_pu)).x)
    raise InputError(
        f"{circuit.network.path}: no load flow meets the set points of its external grids and generators; "
        "check that pandapower.runpp converges, and that the transformers in each loop have the same phase shift"
    )


def _set_impedances(circuit: Circuit, sources: list[_Source], share: float) -> None:
    for source in sources:
        z1_ohm, z0_ohm = share * source.z1_ohm, share * source.z0_ohm
        circuit.engine.Text.Command = (
            f"edit vsource.{source.name} r1={z1_ohm.real} x1={z1_ohm.imag} r0={z0_ohm.real} x0={z0_ohm.imag}"
        )


def _set_emf(circuit: Circuit, sources: list[_Source], emf_pu: Array) -> None:
    active = circuit.engine.ActiveCircuit.Vsources
    for source, emf in zip(sources, emf_pu.tolist(), strict=True):
        active.Name = source.name
        active.pu, active.AngleDeg = abs(emf), math.degrees(cmath.phase(emf))


def _complex(pairs: Array) -> Array:
    return pairs[::2] + 1j * pairs[1::2]


def _bus_voltages_pu(circuit: Circuit, sources: list[_Source], emf_pu: Array, *, loaded: bool) -> Array:
    """Return the positive-sequence voltage at each source's bus. If not `loaded`, the loads are fixed impedances."""
    active = circuit.engine.ActiveCircuit
    _set_emf(circuit, sources, emf_pu)
    active.Solution.SolveDirect()
    if loaded:
        active.Solution.Solve()
    voltages = []
    for source in sources:
        active.SetActiveElement(f"vsource.{source.name}")
        voltages.append(active.ActiveCktElement.CplxSeqVoltages.view(complex)[1] * math.sqrt(3) / (source.kv * 1e3))
    return np.array(voltages)

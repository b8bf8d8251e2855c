"""Build a pandapower network's lines, switches and series impedances."""

from fltool.network.notes import ZERO_SEQUENCE
from fltool.network.pandapower.circuit import Circuit
from fltool.network.pandapower.saved import Element

# Where a line has no zero-sequence impedance, this multiple of Z1 lets the network be solved. No fault is located with it.
_PLACEHOLDER_Z0_PER_Z1 = 3.0
_SWITCH_OHM = 1e-4  # of a closed switch, which pandapower treats as ideal
_SWITCH_LENGTH = 1e-3  # OpenDSS gives a switch this length
_MOST_PARALLEL = 100
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}  # a switch's `et` for each table


def add_lines(circuit: Circuit) -> None:
    """Add the lines and switches."""
    codes: dict[tuple[object, ...], str] = {}
    for line in circuit.network.rows("line"):
        ends = [terminal(circuit, line, circuit.bus(line, column)) for column in ("from_bus", "to_bus")]
        if ends[0] == ends[1]:
            raise line.error("both ends are on one bus; correct 'from_bus' or 'to_bus'")
        z1_ohm = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
        if not z1_ohm:
            raise line.error("its impedance is 0; give it one, or replace it by a switch")
        has_zero_sequence = "r0_ohm_per_km" in line.cells and line.number("x0_ohm_per_km", 0) != 0
        z0_ohm = _PLACEHOLDER_Z0_PER_Z1 * z1_ohm
        if has_zero_sequence:
            z0_ohm = complex(line.number("r0_ohm_per_km"), line.number("x0_ohm_per_km"))
        c1_nf = line.number("c_nf_per_km", 0)
        values = {"r1": z1_ohm.real, "x1": z1_ohm.imag, "r0": z0_ohm.real, "x0": z0_ohm.imag}
        values |= {"c1": c1_nf, "c0": line.number("c0_nf_per_km", c1_nf)}
        if (key := (line.text("std_type"), *values.values())) not in codes:
            name = line.text("std_type") or f"type {len(codes) + 1}"
            codes[key] = circuit.new("linecode", name, line, nphases=3, units="km", **values)
        if not (count := line.positive("parallel", 1)).is_integer() or count > _MOST_PARALLEL:
            raise line.error(f"'parallel' is {count:g}; give the number of circuits")
        # A fault is on only one of several parallel circuits, so they can't be lumped together.
        for _ in range(int(count)):
            name = circuit.new(
                "line",
                line.name,
                line,
                bus1=ends[0],
                bus2=ends[1],
                linecode=codes[key],
                length=line.positive("length_km"),
                units="km",
                enabled=line.in_service,
            )
            if not has_zero_sequence:
                circuit.notes.placeholders[ZERO_SEQUENCE] = (
                    "no zero-sequence impedance is given, so ground faults can't be located or studied (phase-to-phase and "
                    "three-phase faults can); fill in r0_ohm_per_km, x0_ohm_per_km and c0_nf_per_km for these lines"
                )
                circuit.notes.add_for_line(circuit.notes.placeholders[ZERO_SEQUENCE], name)
        if has_zero_sequence and c1_nf and "c0_nf_per_km" not in line.cells:
            circuit.note("no zero-sequence capacitance is given, so it is taken to equal c_nf_per_km for", line)
    for switch in circuit.network.rows("switch"):
        if switch.text("et") == "b":
            buses = circuit.bus(switch), circuit.bus(switch, "element")
            closed = switch.flag("closed", True) and all(bus.in_service for bus in buses)
            _add_switch(circuit, switch, circuit.name_of(buses[0]), circuit.name_of(buses[1]), closed)


def is_connected(circuit: Circuit, branch: Element, bus: Element) -> bool:
    return bus.in_service and (_SWITCHED[branch.table], branch.index, bus.index) not in circuit.open_switches


def terminal(circuit: Circuit, branch: Element, bus: Element) -> str:
    """Return the bus at which a line or transformer ends. An open end is still live from the other, so it gets its own."""
    if is_connected(circuit, branch, bus):
        return circuit.name_of(bus)
    name = circuit.new_name("bus", f"{branch.name} at {bus.name}")
    circuit.buses[name] = bus
    switch = circuit.open_switches.get((_SWITCHED[branch.table], branch.index, bus.index))
    if switch and bus.in_service:
        _add_switch(circuit, switch, circuit.name_of(bus), name, closed=False)
    return name


def _add_switch(circuit: Circuit, switch: Element, near: str, far: str, closed: bool) -> None:
    ohm = max(switch.number("z_ohm", 0), _SWITCH_OHM) / _SWITCH_LENGTH
    name = switch.name if "name" in switch.cells else f"switch {switch.name}"
    values = {"r1": ohm, "r0": ohm, "x1": 0, "x0": 0, "c1": 0, "c0": 0}
    circuit.new("line", name, switch, bus1=near, bus2=far, switch=True, **values, enabled=closed)


def add_impedances(circuit: Circuit) -> None:
    """Add the series impedances, which pandapower gives per unit of their own rating."""
    for element in circuit.connected("impedance", "from_bus", "to_bus"):
        near, far = circuit.bus(element, "from_bus"), circuit.bus(element, "to_bus")
        forward, back = (complex(element.number(f"r{way}_pu"), element.number(f"x{way}_pu")) for way in ("ft", "tf"))
        has_shunt = any(element.number(column, 0) for column in ("gf_pu", "bf_pu", "gt_pu", "bt_pu"))
        if near.positive("vn_kv") != far.positive("vn_kv") or forward != back or has_shunt or not forward:
            raise element.error(
                "only a plain series impedance, the same in both directions and within one voltage level, can be "
                "modelled; replace this one by a line or a transformer"
            )
        zero = complex(element.number("rft0_pu", 0), element.number("xft0_pu", 0))
        if not zero:
            circuit.note(
                "the zero-sequence impedance is not given, so it is taken to equal the positive-sequence impedance for",
                element,
            )
        base_ohm = near.positive("vn_kv") ** 2 / element.positive("sn_mva")
        ends = {"bus1": circuit.name_of(near), "bus2": circuit.name_of(far)}
        circuit.new("reactor", element.name, element, **ends, z1=forward * base_ohm, z0=(zero or forward) * base_ohm)

"""Read what a pandapower network attaches to its lines and OpenDSS has no place for: protective devices and routes."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fltool.network.model import Feeder, Routes, table_of
from fltool.network.pandapower.circuit import Circuit
from fltool.network.pandapower.saved import DAMAGE, Element, coordinates, unwrapped
from fltool.network.protection import Curve, Device
from fltool.network.rooted_tree import RootedTree
from fltool.network.tables.names import plain, tidy
from fltool.network.topology import Topology

_KINDS = {"Fuse": "fuse", "OCRelay": "relay"}


@dataclass(frozen=True)
class Attachments:
    """The parts of a network that are read once its feeder has been extracted from OpenDSS."""

    circuit: Circuit

    def routes(self) -> Routes:
        """Return the points of each line's route. From version 3 on they are GeoJSON in `geo`, and before that a table."""
        network, points = self.circuit.network, list[tuple[Any, ...]]()
        listed = {row.index: row.cells.get("coords") for row in network.rows("line_geodata")}
        for line in network.rows("line"):
            with suppress(*DAMAGE):  # the line is then drawn straight
                written = listed.get(line.index) or coordinates(line)
                route = [(float(x), float(y)) for x, y, *_ in written]
                points += [(plain(name), xy) for name in self.circuit.lines["line", line.index] for xy in route]
        return table_of(Routes, points, ("", (0.0, 0.0)))

    def devices(self, feeder: Feeder) -> Iterator[Device]:
        """Yield the fuses and relays of the table `protection`. The feeder's names must still be those in OpenDSS."""
        circuit = self.circuit
        if not (rows := [row for row in circuit.network.rows("protection") if row.in_service]):
            return
        topology = Topology(feeder)
        tree = RootedTree(topology.graph, topology.source_buses if len(topology.source_buses) else 0)
        switches = {switch.index: switch for switch in circuit.network.rows("switch")}
        curves = {row.index: row.cells.get("object") for row in circuit.network.rows("characteristic")}
        for row in rows:
            try:
                kind, settings = _KINDS[row.cells["object"]["_class"]], unwrapped(row.cells["object"])
                switch = switches[unwrapped(settings["switch_index"])]
            except DAMAGE:
                note = (
                    "these rows of the table 'protection' are ignored, because they hold no fuse or relay on a switch"
                )
                circuit.notes.add(note, str(row.index), buses=())
                continue
            wanted = tidy(str(settings.get("name") or "")) or switch.name
            name = f"{kind}.{circuit.new_name(kind, wanted)}"
            if (line := self._opened_line(feeder, tree, switch)) is None:
                note = "these devices are ignored, because their switches do not disconnect exactly one line"
                circuit.notes.add(note, name, buses=())
                continue
            own = _melting_curve(settings, curves) if kind == "fuse" else []
            if not own:
                circuit.notes.add(
                    "the operating time of these devices is not used as evidence; give their curves in devices.csv",
                    name,
                    buses=(),
                )
            yield Device(name, line, own)

    def _opened_line(self, feeder: Feeder, tree: RootedTree, switch: Element) -> int | None:
        """Return the first line that a switch disconnects from the source, or None if there is not exactly one."""
        circuit, lines = self.circuit, feeder.lines
        if own := circuit.lines.get(("switch", switch.index)):
            return lines.index.get(own[0])
        bus = feeder.buses.index.get(circuit.name_of(circuit.bus(switch)))
        if bus is None:
            return None
        far = np.where(lines.bus1 == bus, lines.bus2, lines.bus1)
        leaving = np.flatnonzero(((lines.bus1 == bus) | (lines.bus2 == bus)) & (far != tree.parent[bus])).tolist()
        element = (switch.text("et"), switch.number("element"))
        if element[0] == "l":
            rows = [lines.index[name] for name in circuit.lines.get(("line", element[1]), ()) if name in lines.index]
            if not rows or rows[0] in leaving:
                return rows[0] if len(rows) == 1 else None
        elif not self._feeds(element, switch):
            return None
        # The switch is at the load end of its line or transformer, so it protects only what lies beyond its bus.
        leaving = [row for row in leaving if lines.closed[row]]
        return leaving[0] if len(leaving) == 1 else None

    def _feeds(self, element: tuple[str, float], switch: Element) -> bool:
        """Return whether a switch is on a lower-voltage side of its transformer."""
        rows = self.circuit.network.rows("trafo" if element[0] == "t" else "trafo3w")
        return any(row.index == element[1] and row.number("hv_bus") != switch.number("bus") for row in rows)


def _melting_curve(settings: Mapping[str, Any], curves: Mapping[object, Any]) -> list[Curve]:
    """Return a fuse's curve, if it has a usable one. pandapower stores the logarithms of its amps and seconds."""
    with suppress(*DAMAGE), np.errstate(over="ignore"):
        stored = unwrapped(curves[unwrapped(settings["characteristic_index"])])
        current_a, time_s = (
            10 ** np.array([unwrapped(value) for value in unwrapped(stored[name])], float)
            for name in ("_x_vals", "_y_vals")
        )
        is_curve = current_a.shape == time_s.shape == (len(time_s),) and len(time_s) > 1
        if (
            is_curve
            and np.isfinite([current_a, time_s]).all()
            and (np.diff(current_a, prepend=0) > 0).all()
            and time_s.all()
        ):
            return [Curve(current_a, time_s)]
    return []

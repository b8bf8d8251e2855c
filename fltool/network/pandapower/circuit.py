"""The OpenDSS circuit that a pandapower network is being built into."""

from collections import defaultdict
from typing import Any

from dss import DSSException

from fltool.network.notes import Notes
from fltool.network.opendss.solving import cause_of
from fltool.network.pandapower.saved import Element, Network
from fltool.network.tables.names import encoded, plain


class Circuit:
    """Creates OpenDSS elements with unique names, and looks up the network's buses."""

    def __init__(self, engine: Any, network: Network, notes: Notes) -> None:
        self.engine, self.network, self.notes = engine, network, notes
        self._buses = {bus.index: bus for bus in network.rows("bus")}
        self._taken: dict[str, set[str]] = defaultdict(set)
        self._bus_names = {bus.index: self.new_name("bus", bus.name) for bus in self._buses.values()}
        # For each bus in OpenDSS, the network's bus that it is or that it stands beside.
        self.buses = {self.name_of(bus): bus for bus in self._buses.values()}
        # The lines in OpenDSS that stand for a line or a switch, keyed by its table and index.
        self.lines: dict[tuple[str, object], list[str]] = defaultdict(list)
        # The open switches, keyed by the kind and index of the element that each disconnects, and by its bus.
        self.open_switches: dict[tuple[str, object, object], Element] = {
            (switch.text("et"), switch.number("element"), self.bus(switch).index): switch
            for switch in network.rows("switch")
            if not switch.flag("closed", True)
        }

    def bus(self, element: Element, column: str = "bus") -> Element:
        if (index := element.number(column)) not in self._buses:
            raise element.error(f"'{column}' is {index:g}, which is not in the table 'bus'; correct it")
        return self._buses[index]

    def name_of(self, bus: Element) -> str:
        return self._bus_names[bus.index]

    def connected(self, table: str, *columns: str) -> list[Element]:
        """Return the rows of a table that are in service, and whose buses are too."""
        return [
            element
            for element in self.network.rows(table)
            if element.in_service and all(self.bus(element, column).in_service for column in columns or ("bus",))
        ]

    def new_name(self, kind: str, wanted: str) -> str:
        """Return an encoded name that nothing else of this kind has."""
        name, count = encoded(wanted), 1
        while name in self._taken[kind]:
            count += 1
            name = encoded(f"{wanted} ({count})")
        self._taken[kind].add(name)
        return name

    def new(self, kind: str, name: str, origin: Element, **properties: object) -> str:
        """Create an element for the row `origin`, and return its name in OpenDSS. 'pct_' in a property stands for %."""
        name = self.new_name(kind, name)
        values = (f'{key.replace("pct_", "%")}="{_text(value)}"' for key, value in properties.items())
        try:
            self.engine.Text.Command = " ".join([f"new {kind}.{name}", *values])
        except DSSException as error:
            raise origin.error(plain(f"OpenDSS refuses its values ({cause_of(error)}); correct them")) from None
        if kind == "line":
            self.lines[origin.table, origin.index].append(name)
        return name

    def note(self, text: str, element: Element) -> None:
        self.notes.add(text, f"{element.table} '{encoded(element.name)}'")


def _text(value: object) -> str:
    if isinstance(value, complex):
        value = [value.real, value.imag]
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)

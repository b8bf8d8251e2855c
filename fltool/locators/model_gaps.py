"""Find the gaps in a model that rule out locating a particular event."""

import numpy as np

from fltool.errors import listing
from fltool.measure.event import Event
from fltool.network.notes import LINE_IMPEDANCE, SOURCE_IMPEDANCE, ZERO_SEQUENCE
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Site

_WITHOUT_ZERO_SEQUENCE = ("AB", "BC", "CA", "ABC", "ABCG")


def zero_sequence_obstacle(site: Site, event: Event) -> str | None:
    """Refuse a ground fault on lines that have no zero-sequence impedance, as in many pandapower networks.

    Only the lines that are connected to a recorder without a transformer in between are considered.
    """
    buses = site.feeder.warning_buses.get(site.feeder.placeholders.get(ZERO_SEQUENCE, ""))
    if not buses or event.fault_type in _WITHOUT_ZERO_SEQUENCE:
        return None
    level = site.topology.islands(site.topology.edge_line >= 0)
    seen = np.isin(level[buses], level[[each.recorder.bus for each in event.measurements]])
    if not seen.any():
        return None
    names = listing(dict.fromkeys(site.feeder.buses.names[buses][seen]), 3)
    return (
        f"a ground fault can't be located, because the model has no zero-sequence impedance for the lines that start at {names}; "
        "add it to the model, and `fltool feeder` will list any lines that still lack it"
    )


def impedance_obstacle(site: Site) -> str | None:
    """Refuse a model in which every line has OpenDSS's default impedance."""
    if LINE_IMPEDANCE not in site.feeder.placeholders:
        return None
    return "no line of the model has an impedance of its own; add them, and check the model with `fltool feeder`"


def source_obstacle(site: Site, event: Event) -> str | None:
    """Refuse an event whose location would rest on a source impedance that the model does not state."""
    if SOURCE_IMPEDANCE not in site.feeder.placeholders:
        return None
    if any(phasors.has(VOLTAGES) and phasors.has(CURRENTS) for _, phasors in event.measured):
        return None
    return (
        "no recorder gives both voltages and currents, so the distance depends on the source's impedance, which the model "
        "lacks; add it to the model (`fltool feeder` says where)"
    )


def frequency_obstacle(site: Site, event: Event) -> str | None:
    """Refuse records at another frequency than that of a script.

    A script may compute its reactances from geometry, or scale them from another frequency. They are then about 20 % wrong.
    """
    if (recorded_hz := event.diagnosis.other_frequency_hz) is None or site.feeder.reactances_are_stated:
        return None
    return (
        f"the records are at {recorded_hz} Hz and the model at {site.feeder.frequency_hz:g} Hz, which can move the "
        f"location by 20 %; begin its script with `Set DefaultBaseFrequency={recorded_hz}`"
    )

"""The load current that the model expects in a recorder's line."""

from functools import lru_cache

import numpy as np

from fltool.network.loadflow import base_flow, line_currents_a, load_currents_a, load_injection_a
from fltool.network.model import Feeder
from fltool.phases.arrays import BALANCED, Array
from fltool.site.recorders import Recorder

# Engineering judgement, not fitted.
_LEAST_LOAD_SHARE = 0.05  # the model is not compared if its loads draw less than this share of the line's current


def modelled_load_a(feeder: Feeder, recorder: Recorder) -> Array:
    """Return the model's load currents in a recorder's line, with its voltage at 0 degrees; zeros if there are none."""
    parts_a = None if recorder.line is None else modelled_currents_a(feeder, recorder.line, recorder.bus)
    return np.zeros(3, complex) if parts_a is None else parts_a[0] + parts_a[1]


@lru_cache(maxsize=32)
def modelled_currents_a(feeder: Feeder, line: int, bus: int) -> Array | None:
    """Return a line's modelled currents in three parts: the fixed part, the loads' and the generators'.

    The voltage is at 0 degrees. The result is None if the model has no source, or too little load on the line.
    """
    if not len(feeder.sources):
        return None
    flow, loads = base_flow(feeder), feeder.loads
    drawn_a = load_currents_a(loads, flow.voltage_v)
    parts_v = [
        flow.circuit.response(load_injection_a(feeder, drawn_a * (loads.is_generator == kind))) for kind in (0, 1)
    ]
    end = int(feeder.lines.bus1[line] != bus)
    total, by_loads, by_generators = (
        line_currents_a(feeder, v, np.array([line]))[end][0] for v in (flow.voltage_v, *parts_v)
    )
    if np.abs(by_loads).max() < _LEAST_LOAD_SHARE * np.abs(total).max() + 1e-3:
        return None
    turn = np.exp(-1j * np.angle(flow.voltage_v[feeder.buses.nodes[bus]] @ BALANCED.conj()))
    return np.array([total - by_loads - by_generators, by_loads, by_generators]) * turn

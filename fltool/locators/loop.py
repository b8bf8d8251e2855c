"""The one fault loop that a distance measurement reads."""

from fltool.arrays import Array
from fltool.faults import faulted_phases, loops


def measuring_loop(fault_type: str) -> tuple[Array, Array]:
    """Weights on the phase voltages and on the fault's phase currents, whose ratio is the reported fault resistance.

    The second ignore the zero sequence, which divides between a line's ends in a way of its own.
    """
    if len(faulted_phases(fault_type)) == 1:
        phase = loops(fault_type)[:, 0]
        return phase, 1.5 * (phase - 1 / 3)
    pair = loops(fault_type.removesuffix("G"))[:, 0]
    return pair, pair / 2

"""The list of methods, and the order in which `auto` tries them."""

from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from types import ModuleType


class Reads(Enum):
    """What a method reads from an event. That decides which events it can be used on."""

    PHASORS = auto()
    WAVEFRONTS = auto()
    CHARGING_TRANSIENT = auto()
    REPORTED_CURRENT = auto()


@dataclass(frozen=True)
class Method:
    """One entry in the list of methods. `module_name` is relative to `fltool.locators`."""

    name: str
    summary: str
    needs: str
    module_name: str
    reads: Reads = Reads.PHASORS

    @property
    def module(self) -> ModuleType:
        """The method's module. It is imported on first use, so that listing the methods stays quick."""
        return import_module(f"fltool.locators.{self.module_name}")


_SUBSTATION = "three voltages and three currents at the source end of a radial feeder"
_WAVES = "records of 100 kHz or more"
_ALL = (
    Method(
        "wls",
        "weighted fit of the whole network to every recorder",
        "line currents from one recorder, or voltages from two",
        "wls.method",
    ),
    Method(
        "line",
        "weighted fit of transmission lines between their terminals",
        "voltages and currents at one or more ends of a line",
        "line.method",
    ),
    Method("wave", "robust fit of travelling-wave arrivals over every line", _WAVES, "waves.wave", Reads.WAVEFRONTS),
    Method(
        "charging",
        "direction and charging transient of a ground fault on an ungrounded or resonant-grounded network",
        "waveforms of the voltages to ground and the residual current",
        "charging.method",
        Reads.CHARGING_TRANSIENT,
    ),
    Method(
        "current",
        "a reported current against the model's short-circuit currents",
        "a fault current and its phases, as SCADA reports them",
        "magnitudes.current",
        Reads.REPORTED_CURRENT,
    ),
    Method(
        "rms",
        "every fault type and resistance against RMS values without angles",
        "RMS line currents from one recorder, or RMS voltages from two",
        "magnitudes.rms",
    ),
    Method(
        "wave-tree",
        "travelling waves on a directed tree (Galvez and Abur)",
        f"{_WAVES}, synchronized",
        "waves.tree",
        Reads.WAVEFRONTS,
    ),
    Method(
        "dlf", "direct load flow (Arsoniadis and Nikolaidis)", f"{_SUBSTATION}, and at its generators", "radial.dlf"
    ),
    Method("sweep", "iterative phase-domain search on a backward/forward sweep", _SUBSTATION, "radial.sweep"),
    Method("das", "iterative sequence-domain search (Das)", _SUBSTATION, "radial.das"),
    Method("min-reactance", "least fault reactance (Hamdouche's FLA1)", _SUBSTATION, "radial.min_reactance"),
    Method(
        "current-ratio",
        "a heuristic on currents alone (Hamdouche's FLA2)",
        "three currents at the source end of a radial feeder",
        "radial.current_ratio",
    ),
    Method(
        "sag",
        "impedance candidates ranked by voltage sags (Lotfifard)",
        f"{_SUBSTATION}, and voltage meters",
        "radial.sag",
    ),
    Method("simple", "magnitude of the apparent impedance", _SUBSTATION, "classic.simple"),
    Method("reactance", "apparent reactance", _SUBSTATION, "classic.reactance"),
    Method("takagi", "reactance polarised by the superimposed current", _SUBSTATION, "classic.takagi"),
    Method("modified-takagi", "reactance polarised by a sequence current", _SUBSTATION, "classic.modified_takagi"),
    Method("novosel", "quadratic with the source and load impedances", _SUBSTATION, "classic.novosel"),
    Method(
        "eriksson",
        "quadratic with both sources' impedances",
        f"{_SUBSTATION} or line, and the far source",
        "classic.eriksson",
    ),
    Method(
        "two-ended",
        "equal fault voltage seen from both ends",
        "voltages and currents at both ends of a line",
        "classic.two_ended",
    ),
)
METHODS = {method.name: method for method in _ALL}
# An event that is known only by a reported current has no records, so only this method applies to it.
FOR_REPORTS = "current"

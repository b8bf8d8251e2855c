"""The properties of the network that are fitted to the waveforms, and how uncertain each is beforehand."""

from dataclasses import dataclass

import numpy as np

from fltool.locators.waves.paths import is_cable, shared_speed_error, speed_errors
from fltool.locators.waves.waveforms.modal_network import ModalNetwork
from fltool.phases.arrays import Array
from fltool.site import Site

# The prior standard deviations. Engineering judgement, not fitted to data.
# Each pair is for one element alone, and for all the elements of one kind and voltage together. These are of logarithms:
_CAPACITANCE_ERROR = (0.35, 1.0)
_LOSS_ERROR = (0.15, 0.7)
_SURGE_ERROR = (0.03, 0.05)
_LEAKAGE_ERROR = (0.1, 0.2)
_FAULT_ERROR = 2.0  # the fault's conductance
_SOURCE_ERROR = 1.0  # the conductance that stands for the network beyond a source
# These two may be absent altogether, so they are fitted as they are, and not as logarithms. Each has a typical value too.
_UNTRANSPOSED_ERROR, _USUAL_UNTRANSPOSED = (0.1, 1.0), 0.4  # in per unit of the slower mode of a flat line
_WINDING_ERROR, _USUAL_WINDING = (0.5, 1.0), 0.6  # in per unit of the smaller capacitance of the transformer's buses


@dataclass(frozen=True, eq=False)
class Property:
    """Some rows of the column `name` of a ModalNetwork.

    If `unit` is None, each unknown is the logarithm of a factor on its row. Otherwise the row is `unit` times the unknown.
    """

    name: str
    rows: Array
    covariance: Array
    unit: Array | None = None
    usual: float = 0.0  # a second value from which the fit may start, besides 0


def fitted_properties(site: Site, network: ModalNetwork) -> list[Property]:
    """List the properties of a network whose last node is a fault."""
    line, level = network.line, np.round(2 * np.log(network.base_v))
    sections, buses, shunts = np.arange(len(line)), np.arange(len(network.bus) - 1), np.flatnonzero(network.shunt_s)
    kind, overhead = 2 * level[network.ends[:, 0]] + is_cable(site)[line], np.flatnonzero(~is_cable(site)[line])
    transformers = np.flatnonzero(np.ptp(level[network.link_ends], axis=1) > 0)
    alike = np.zeros(len(transformers))
    untransposed = _covariance(line[overhead], kind[overhead], *_UNTRANSPOSED_ERROR)
    bus_f = (network.shunt_f / network.turns**2)[network.link_ends[transformers]].min(axis=1)
    return [
        Property("travel_s", sections, _covariance(line, kind, speed_errors(site)[line], shared_speed_error(site))),
        Property("conductor_ohm", sections, _covariance(line, kind, *_LOSS_ERROR)),
        Property("surge_ohm", sections, _covariance(line, kind, *_SURGE_ERROR)),
        Property("untransposed_s", overhead, untransposed, network.travel_s[overhead], _USUAL_UNTRANSPOSED),
        Property("shunt_f", buses, _covariance(buses, level[buses], *_CAPACITANCE_ERROR)),
        Property("shunt_s", shunts, np.diag(np.where(shunts < len(buses), _SOURCE_ERROR, _FAULT_ERROR) ** 2)),
        Property("link_h", transformers, _covariance(transformers, alike, *_LEAKAGE_ERROR)),
        Property("winding_f", transformers, _covariance(transformers, alike, *_WINDING_ERROR), bus_f, _USUAL_WINDING),
    ]


def _covariance(element: Array, kind: Array, own: Array | float, shared: float) -> Array:
    """Return the covariance of errors that have one part for each element and one part for each kind of element."""
    return (element == element[:, None]) * own**2 + (kind == kind[:, None]) * shared**2

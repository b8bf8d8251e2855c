"""Describe what stays fixed in the impedance plane: the line, the fault's location and the relay's zones.

All values are in primary ohms, and each point is a pair of R and X. The page calculates the loops' impedances itself.
"""

from typing import Any

import numpy as np

from fltool.phases.arrays import Array
from fltool.records.record import Record
from fltool.records.relay import relay_report
from fltool.records.relay_settings import DistanceZone, LineSettings, RelaySettings
from fltool.reports.viewer.fault_path import FaultPath


def impedance_plane(record: Record, settings: RelaySettings | None, path: FaultPath | None) -> dict[str, Any]:
    """Return the plane's fixed parts. The relay's k0 is preferred to the model's, because its zones are set for it."""
    k0, k0_source, plane = None, None, dict[str, Any]()
    if settings and settings.line and not settings.line.is_factory_default:
        k0, k0_source = settings.zone1_k0 or settings.line.k0, "relay"
        plane["relay_line"] = _points([0, settings.line.z1_ohm])
        plane["relay_location"] = _relay_location(record, settings.line)
        plane["zones"] = [_zone(zone) for zone in settings.zones]
    if path and k0 is None:
        k0, k0_source = _k0_of(path.z_ohm), "model"
    if k0 is not None:
        plane |= {"k0": _points(k0), "k0_source": k0_source}
    if path:
        along_ohm = _bolted_fault_ohm(path, k0 or 0)
        plane |= {"model_line": _points(along_ohm), "fault": _points(along_ohm[-2])}
    return plane


def _points(values: Any) -> list[Any]:
    """Return a complex number as a pair, or a sequence of them as a list of pairs."""
    return np.array(values, complex)[..., None].view(float).round(5).tolist()


def _k0_of(z_ohm: Array) -> complex | None:
    """Return the k0 of the three-phase lines together: their mean mutual impedance over their Z1."""
    total = z_ohm[z_ohm.diagonal(axis1=1, axis2=2).all(axis=1)].sum(axis=0)
    own = total.trace() / 3
    mutual = (total.sum() - total.trace()) / 6
    return complex(mutual / (own - mutual)) if own != mutual else None


def _bolted_fault_ohm(path: FaultPath, k0: complex) -> Array:
    """Return what the fault's loop would measure for a bolted fault at each end of each piece, with no load or infeed.

    On a transposed line this is Z1. It also holds on a single-phase lateral, which has no Z1.
    """
    divisor = 1 + k0 if np.count_nonzero(path.loop) == 1 else 2
    return np.append(0, np.cumsum(path.z_ohm @ path.loop @ path.loop)) / divisor


def _relay_location(record: Record, line: LineSettings) -> list[float] | None:
    report = relay_report(record)
    if report is None or report.location is None:
        return None
    whole = 100 if report.unit == "%" else report.line_length
    return _points(line.z1_ohm * report.location / whole) if whole else None


def _zone(zone: DistanceZone) -> dict[str, Any]:
    """Return a zone's static characteristic.

    A mho circle passes through the origin and the reach. A quadrilateral has a level top, two sides that are parallel to
    the line, and a base at right angles to the line.
    """
    reach_ohm, sign = zone.reach_ohm, 1 if zone.is_forward else -1
    described = {"number": zone.number, "loops": zone.loops, "reach": _points(sign * reach_ohm)}
    if (side_ohm := zone.resistive_reach_ohm) is None:
        return described
    along_line = reach_ohm / abs(reach_ohm)
    base_ohm = -1j * along_line * along_line.imag * side_ohm
    corners = np.array([base_ohm, reach_ohm + side_ohm, reach_ohm - side_ohm, -base_ohm])
    return described | {"corners": _points(sign * corners)}

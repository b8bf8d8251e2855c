"""The device that is known to have cleared the fault, as evidence of where the fault is."""

import numpy as np

from fltool.measure.event import Event
from fltool.notes import Note
from fltool.observe.observation import OperatedDevice
from fltool.phases.arrays import Array
from fltool.site import Site
from fltool.weigh.evidence.paths import paths_from
from fltool.weigh.evidence.term import Term

# These chances are engineering judgement, and were not fitted.
_WRONG_CHANCE = 0.005  # that the wrong device was named, or that it opened for a fault elsewhere
_MISCOORDINATED_CHANCE = 0.05  # that a device nearer to the fault did not clear it first
_FUSE_SAVED_CHANCE = 0.3  # the same for a fuse behind a recloser or a breaker, which may trip fast to save the fuse


def operated_terms(event: Event) -> list[Term]:
    """Favour the lines that the operated device protects, and that no other device protects from nearer."""
    site, reported = event.site, event.diagnosis.reference.reported
    if reported is None or (device := reported.operated) is None or not len(site.feeder.sources):
        return []
    paths = paths_from(site, int(site.topology.source_buses[0]))
    if not paths.cuts_off[device.line]:
        says = Note("operated_shows_no_side", device=device.name)
        return [Term("operated device", np.zeros(len(site.feeder.lines)), says)]
    protection, own_bus = site.feeder.protection, paths.far_bus[device.line]
    device_bus = paths.far_bus[protection.line]
    is_nearer = paths.cuts_off[protection.line] & paths.feeds(own_bus, device_bus) & (device_bus != own_bus)
    # One poor setting can defeat several devices in series, so only the least chance on a path counts.
    not_sooner = np.ones(len(site.feeder.buses))
    np.minimum.at(not_sooner, device_bus[is_nearer], _chances_of_holding(site, device)[is_nearer])
    by_bus = paths.along_paths(not_sooner, np.minimum)
    likelihood = np.where(paths.feeds(own_bus, paths.far_bus), by_bus[paths.far_bus], _WRONG_CHANCE)
    says, contradiction = Note("operated", device=device.name), Note("operated_device_contradicted", device=device.name)
    return [Term("operated device", np.log(likelihood), says, contradiction)]


def _chances_of_holding(site: Site, operated: OperatedDevice) -> Array:
    """Return, for each device, the chance that it lets the operated one clear a fault downstream of both."""
    protection = site.feeder.protection
    is_fuse = np.char.startswith(protection.names, "fuse.")
    may_be_saved = is_fuse & ~is_fuse[protection.line == operated.line].any()
    return np.where(may_be_saved, _FUSE_SAVED_CHANCE, _MISCOORDINATED_CHANCE)

"""The path by which each bus is fed, and the nearest protective device upstream of a line."""

from functools import lru_cache

import numpy as np

from fltool.network.rooted_tree import RootedTree
from fltool.phases.arrays import Array
from fltool.reports.wording import device_name
from fltool.site import Site
from fltool.weigh.evidence.paths import paths_from


class Supply(RootedTree):
    """The shortest paths from the sources, or from the first recorder in a model with no source.

    For each bus, `line` is the line that feeds it, or -1 where no line does.
    """

    def __init__(self, site: Site) -> None:
        topology = site.topology
        super().__init__(topology.graph, topology.source_buses if len(topology.source_buses) else site.recorders[0].bus)
        self.line = np.full(len(self.parent), -1)
        for near, far in (topology.edge_buses.T, topology.edge_buses.T[::-1]):
            self.line[far[self.parent[far] == near]] = topology.edge_line[self.parent[far] == near]

    def nearest_upstream(self, is_wanted: Array) -> Array:
        """For each bus, return the nearest line upstream that feeds a wanted bus, or -1 where there is none."""
        # Along a path, the position in depth-first order only grows.
        position = self.along_paths(np.where(is_wanted & (self.line >= 0), self.position, -1), np.maximum)
        return np.where(position >= 0, self.line[self.order[position]], -1)


supply_of = lru_cache(maxsize=16)(Supply)


@lru_cache(maxsize=16)
def is_meshed(site: Site) -> bool:
    return site.topology.loop_count > 0


@lru_cache(maxsize=16)
def _nearest_devices(site: Site) -> tuple[Array, Array]:
    """For each bus, return the nearest upstream line that has a protective device, and the nearest upstream switch."""
    feeder, supply = site.feeder, supply_of(site)
    is_protected, is_switch = np.isin(supply.line, feeder.protection.line), feeder.lines.length_m[supply.line] == 0
    return supply.nearest_upstream(is_protected), supply.nearest_upstream(is_switch)


def protecting_line(site: Site, line: int) -> int:
    """Return the line of the nearest fuse, recloser or relay at or upstream of a line, or -1 if there is none."""
    return line if line in site.feeder.protection.line else int(_nearest_devices(site)[0][supply_end(site, line)])


def supply_end(site: Site, line: int) -> int:
    """Return the bus of a line that is nearer to a source."""
    lines = site.feeder.lines
    return int(min(lines.bus1[line], lines.bus2[line], key=lambda end: site.from_source_m[end]))


def devices_on(site: Site, line: int) -> str:
    """Name the protective devices that open a line, as in 'fuse F12'."""
    protection, spellings = site.feeder.protection, site.feeder.spellings
    return ", ".join(device_name(spellings.of_device(name)) for name in protection.names[protection.line == line])


@lru_cache(maxsize=4096)
def device_upstream(site: Site, line: int) -> str:
    """Name the nearest fuse, recloser or relay upstream of a line. Without one, name a switch or the substation breaker."""
    feeder, names = site.feeder, site.feeder.lines.names
    if (protected := protecting_line(site, line)) >= 0:
        return f"{devices_on(site, protected)}, on line {feeder.spellings.of('line', names[protected])}"
    if len(feeder.sources) != 1 or is_meshed(site):
        return "none in the model; check the nearest breaker on each side"
    if (switch := _nearest_devices(site)[1][supply_end(site, line)]) >= 0:
        return f"none in the model; the nearest switch is {feeder.spellings.of('line', names[switch])}"
    return "none in the model; check the substation breaker"


def is_upstream(site: Site, device_line: int, line: int) -> bool:
    """Return whether a device's line is on the path to `line` from the source, or with several from the reference recorder."""
    sources = site.topology.source_buses
    paths = paths_from(site, int(sources[0]) if len(sources) == 1 else site.recorders[0].bus)
    return bool(paths.feeds(paths.far_bus[device_line], paths.far_bus[line]))

"""Describe points from one end, the reference recorder, and with the names as the user wrote them."""

from dataclasses import dataclass, replace
from functools import lru_cache

from fltool.files.terminal import distance
from fltool.result import Candidate, Result
from fltool.site import Site

AT_M = 1.0  # a point closer than this to a bus counts as being at the bus


@dataclass(frozen=True)
class OutwardLine:
    """A line as a crew meets it when it drives away from the reference recorder."""

    name: str
    near: str  # the bus nearer to the reference recorder
    far: str
    length_m: float
    is_reversed: bool  # the model lists the far bus first

    def past_m(self, fraction: float) -> float:
        """Convert a fraction from the model's bus1 to the distance from the near bus."""
        return (1 - fraction if self.is_reversed else fraction) * self.length_m

    def point(self, fraction: float, imperial: bool, longest_m: float = 0.0) -> str:
        """Describe a point, as in 'bus 632' or '120 m past bus 632 toward bus 671'.

        The unit suits the line's length, or `longest_m` if that is more. So all distances along one line share a unit.
        """
        past_m = self.past_m(fraction)
        if min(past_m, self.length_m - past_m) < AT_M:
            return f"bus {self.near if past_m < AT_M else self.far}"
        return f"{distance(past_m, imperial, max(self.length_m, longest_m))} past bus {self.near} toward bus {self.far}"


@lru_cache(maxsize=4096)
def outward_line(site: Site, line: int) -> OutwardLine:
    lines, buses, spellings = site.feeder.lines, site.feeder.buses.names, site.feeder.spellings
    ends = lines.bus1[line], lines.bus2[line]
    is_reversed = bool(site.bus_m[ends[0]] > site.bus_m[ends[1]])
    near, far = (spellings.of("bus", buses[bus]) for bus in (ends[::-1] if is_reversed else ends))
    return OutwardLine(spellings.of("line", lines.names[line]), near, far, float(lines.length_m[line]), is_reversed)


def for_reading(site: Site, result: Result) -> Result:
    """Return a result for display only: names are as the user wrote them, and each candidate's `bus1` is the nearer one."""
    spellings = site.feeder.spellings

    def outward(place: Candidate) -> Candidate:
        if (row := site.feeder.lines.index.get(place.line)) is None:
            return place
        line = outward_line(site, row)
        fraction = 1 - place.fraction if line.is_reversed else place.fraction
        return replace(place, line=line.name, bus1=line.near, bus2=line.far, fraction=fraction)

    device = result.cleared_by
    return replace(
        result,
        candidates=tuple(map(outward, result.candidates)),
        distance_from=result.distance_from and spellings.of("bus", result.distance_from),
        from_ends=tuple(replace(end, bus=spellings.of("bus", end.bus)) for end in result.from_ends),
        cleared_by=device
        and replace(device, device=spellings.of_device(device.device), line=spellings.of("line", device.line)),
    )

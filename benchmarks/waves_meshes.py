"""`wave` on simulated faults in small random networks with few recorders, where the reflections often have to decide.

`python -m benchmarks.waves_meshes [COUNT [SEED]]` draws a new network for each fault.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase as NAMES

import numpy as np

from benchmarks.waves_accuracy import random_fault
from fltool import locate
from fltool.studies.transients import AsBuilt, transient_records
from tests.support.waves import CABLE, OVERHEAD, in_zone, miss_m, warned, write_site

FAR_M = 500
CLOCK_ERROR_NS = 50


def random_lines(bus_count, rng):
    """Return a tree with up to three further lines. Some networks have a cable."""
    pairs = [(rng.integers(bus), bus) for bus in range(1, bus_count)]
    pairs += [sorted(rng.choice(bus_count, 2, replace=False)) for _ in range(rng.integers(4))]
    lines = {NAMES[first] + NAMES[second]: (round(rng.uniform(5, 60), 2), OVERHEAD) for first, second in pairs}
    if rng.random() < 0.3:
        lines[list(lines)[-1]] = (round(rng.uniform(2, 8), 2), CABLE)
    return lines


def random_recorders(bus_count, lines, rng):
    """Return two to four rows of recorders.csv. In some networks the recorders have currents too."""
    has_currents = rng.random() < 0.4
    buses = [NAMES[bus] for bus in rng.choice(bus_count, rng.integers(2, 5), replace=False)]
    measured = [f"Line.{next(line for line in lines if bus in line)}" * has_currents for bus in buses]
    return [f"{bus.upper()},{bus},{line},yes" for bus, line in zip(buses, measured, strict=True)]


def trial(folder, lacks_lines, rng):
    """Return the error, whether the zone contains the fault, the zone's length, and whether `wave` fell back."""
    bus_count, has_speeds = rng.integers(5, 12), rng.random() < 0.6
    lines = random_lines(bus_count, rng)
    recorders = random_recorders(bus_count, lines, rng)
    spurs = {
        NAMES[rng.integers(bus_count)] + NAMES[bus_count + k]: (round(rng.uniform(1, 40), 2), OVERHEAD)
        for k in range(rng.integers(1, 4) * lacks_lines)
    }
    site = write_site(folder / "model", lines, recorders, speeds=has_speeds)
    real = write_site(folder / "real", lines | spurs, recorders, speeds=has_speeds)
    speeds = real.travel.speed_m_per_s
    speed_error = 0.0007 if has_speeds else np.where(speeds < 2.5e8, 0.06, 0.005)
    real = replace(real, wave_speeds=dict(enumerate(speeds * rng.normal(1, speed_error, len(speeds)))))
    fault, as_built = (
        random_fault(site, rng),
        AsBuilt(rng.random() < 0.7, capacitance_scatter=0.8, resistance_scatter=0.2),
    )
    records = transient_records(real, fault, 1e6, rng, after_s=1.2e-3, noise_db=rng.uniform(55, 70), as_built=as_built)
    result = locate(
        site, [replace(one, start_ns=one.start_ns + round(rng.normal(0, CLOCK_ERROR_NS))) for one in records]
    )
    if not result.candidates:
        return None
    place = str(site.feeder.lines.names[fault.line]), fault.fraction
    error_m = miss_m(site, result.candidates[0], *place)
    return error_m, in_zone(result, *place), result.search_zone_m, warned(result, "does not reproduce")


def main(count: int = 80, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    for label, lacks_lines in (("has every line", False), ("lacks one to three spurs", True)):
        outcomes = []
        for _ in range(count):
            with tempfile.TemporaryDirectory() as folder:
                outcomes.append(trial(Path(folder), lacks_lines, rng))
        error_m, contains, zone_m, fell_back = np.array([each for each in outcomes if each]).T
        print(
            f"The model {label}: {len(error_m)} of {count} located, median {np.median(error_m):.1f} m, "
            f"{(error_m > FAR_M).sum()} over {FAR_M} m, coverage {contains.mean():.0%}, "
            f"median zone {np.median(zone_m):.0f} m, {fell_back.sum():.0f} from first arrivals alone"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

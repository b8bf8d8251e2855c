"""The methods `current` and `rms` on faults that OpenDSS solves, with errors in the model and in the readings.

python -m benchmarks.magnitudes FAULTS MODEL...

The first recorder of each model gives the readings.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from fltool import locate_current, read_site
from fltool.phases.faults import faulted_phases
from fltool.pipeline import conclude
from tests.support.oracle import random_case, rms_event_of, solve, zone_holds

READING_ERROR = 0.02
# Each row draws its resistances evenly on a logarithmic scale, from 0.05 ohm up to this.
ROWS = (("current", 3.0), ("current", 10.0), ("rms", 30.0), ("wls", 30.0))


def result_of(site, method, case, solved, rng):
    if method != "current":
        return conclude(rms_event_of(site, solved), method).result
    currents_a = np.abs(solved.signals[1][site.recorders[0].name][3:])[faulted_phases(case.fault_type)]
    return locate_current(site, currents_a.max() * rng.normal(1, READING_ERROR), case.fault_type)


def main(count, models):
    print("| model | method | up to | located | coverage of those | median zone |\n" + "| --- " * 6 + "|")
    for model in map(Path, models):
        site = read_site(model)
        site = replace(site, recorders=site.recorders[:1])
        for method, most_ohm in ROWS:
            rng, located = np.random.default_rng([1, round(most_ohm)]), []
            for _ in range(count):
                case = random_case(site, rng, most_ohm)
                result = result_of(site, method, case, solve(model, site, case, rng), rng)
                if result.status == "located":
                    located.append((zone_holds(case, result), result.search_zone_m))
            contained, zones_m = np.transpose(located)
            figures = f"{len(located) / count:.0%} | {contained.mean():.0%} | {np.median(zones_m) / 1e3:.1f} km"
            print(f"| {model.parent.name}/{model.name} | {method} | {most_ohm:g} ohm | {figures} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:]) if len(sys.argv) > 2 else sys.exit(__doc__)

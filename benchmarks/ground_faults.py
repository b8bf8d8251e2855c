"""`charging` on faults that ngspice solves, its coverage on random networks, and its time and memory as the network grows.

python -m benchmarks.ground_faults accuracy [FAULTS]
python -m benchmarks.ground_faults networks [NETWORKS [SEED]]
python -m benchmarks.ground_faults scale
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fltool import locate
from fltool.network.shortcircuit import Fault
from fltool.studies.simulation.equipment import read_equipment
from fltool.studies.simulation.records import Conditions, simulate
from tests.support.random_ground_networks import Network
from tests.support.spice_network import CODES, LINES, Case, records_of, write_model


def accuracy(folder, count):
    rng, rows = np.random.default_rng(1), []
    sites = {grounding: write_model(folder / grounding, grounding) for grounding in ("ungrounded", "coil")}
    points = [(line, km) for line, (*_, length_km, _) in LINES.items() for km in range(1, int(length_km) + 1)]
    for _ in range(count):
        (line, km), grounding = points[rng.integers(len(points))], rng.choice(list(sites))
        restrike_v = rng.choice([0, rng.uniform(2000, 6000)])
        case = Case(grounding, line, km, rng.integers(3), 40 ** rng.random() / 2, restrike_v)
        site = sites[grounding]
        try:
            records = records_of(case)
        except AssertionError:  # ngspice does not converge on every arc
            continue
        result, index = locate(site, records), site.feeder.lines.index

        def away_m(other, fraction, site=site, index=index, line=line, km=km):
            return site.topology.between_m(index[line], km / LINES[line][2], index[other], fraction)

        # A fault at the end of a line is also at the start of the next.
        inside = any(
            away_m(span.line, span.start) + away_m(span.line, span.end)
            < (span.end - span.start) * LINES[span.line][2] * 1e3 + 1
            for span in result.search_zone
        )
        error_m = min((away_m(best.line, best.fraction) for best in result.candidates[:1]), default=np.inf)
        rows.append((inside, result.search_zone_m or np.inf, error_m))
    inside, zone_m, error_m = np.array(rows).T
    print(
        f"{len(rows)} faults solved: coverage {inside.mean():.0%}, "
        f"median zone {np.median(zone_m):,.0f} m, median error {np.median(error_m):,.0f} m"
    )


def networks(folder, count=16, seed=1, faults=20):
    """Print the coverage of each network's search zones. A fault that is not located counts as a miss."""
    every = []
    for number in range(count):
        network, rows = Network(np.random.default_rng([seed, number])), []
        site = network.site(folder / str(number))
        for arc in [network.draw_arc() for _ in range(faults)]:
            result, at = locate(site, [network.record(arc)]), network.fractions[arc.node]
            inside = any(span.line == f"l{arc.node}" and span.start <= at <= span.end for span in result.search_zone)
            rows.append((inside, (result.search_zone_m or np.inf) / (network.km[: network.own].sum() * 1e3)))
        every += rows
        inside, share = np.array(rows).T
        print(
            f"{network.kv:4g} kV, {network.hz} Hz, {'coil' if network.has_coil else 'ungrounded':10} "
            f"{network.km[: network.own].sum():3.0f} km, {network.cable_share:3.0%} cable, {network.per_cycle:3} samples "
            f"a cycle: coverage {inside.mean():4.0%}, median zone {np.median(share):3.0%} of the feeder"
        )
    inside, share = np.array(every).T
    print(f"{len(every)} faults: coverage {inside.mean():.1%}, median zone {np.median(share):.0%} of the feeder")


def scale(folder):
    """Add short cable laterals to the feeder. Their capacitance is scaled down, so the transient stays the same."""
    for count in (100, 1000):
        buses, lines = ["p", "q", "r", "t"], dict(LINES)
        for k in range(count - len(LINES)):
            lines[f"c{k}"] = (buses[k // 2], f"c{k}", 0.1, "lateral")
            buses.append(f"c{k}")
        codes = CODES | {"lateral": (*CODES["cable"][:4], 6e4 / count, 6e4 / count)}
        site = write_model(folder / str(count), "coil", lines, codes=codes)
        fault, rng = Fault(site.feeder.lines.index["a2"], 0.5, "AG", 2.0), np.random.default_rng(1)
        records = simulate(site, read_equipment(site), fault, Conditions(cycles=1, noise_db=66), rng)
        start_s = time.process_time()
        result = locate(site, records)
        took_s, peak_mb = time.process_time() - start_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            f"{count} lines: {took_s:.2f} s, {peak_mb:.0f} MB, distance {result.candidates[0].distance_m:,.0f} m of 2,500 m"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        if sys.argv[1:2] == ["scale"]:
            scale(Path(temporary))
        elif sys.argv[1:2] == ["networks"]:
            networks(Path(temporary), *map(int, sys.argv[2:]))
        else:
            accuracy(Path(temporary), int(sys.argv[2]) if len(sys.argv) > 2 else 30)

"""Meters placed by `place --budget` against as many at random buses, by the search zone of `wls` on simulated faults.

python -m benchmarks.placement FEEDER METERS [FAULTS]

The feeder keeps only its substation recorder. Each fault has its own true network and transducers. The planned meters see it,
and so do RANDOM_SETS sets of buses that are drawn anew for each fault.
"""

import sys
import time
from dataclasses import replace

import numpy as np

from fltool import Settings, read_site
from fltool.observe.observation import Observation
from fltool.pipeline import analyse
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Recorder
from fltool.studies.placement.budget import place_within_budget
from fltool.studies.placement.signatures import substation_recorder
from fltool.studies.simulation.equipment import read_equipment
from fltool.studies.simulation.model_errors import draw_deviations
from fltool.studies.simulation.scenarios import draw_faults
from fltool.studies.simulation.steady_state import solve_fault

RANDOM_SETS = 2
NOISE = 1e-4


def outcomes(site, fault, layouts, rng):
    """Return the zone's length, and whether it contains the fault, for each list of metered buses.

    If there is no answer, the zone is the whole feeder.
    """
    meters = {bus: Recorder(f"PQ{bus}", int(bus)) for layout in layouts for bus in layout}
    everywhere = replace(site, recorders=(*site.recorders, *meters.values()))
    solution = solve_fault(everywhere, fault, draw_deviations(everywhere, rng), Settings())
    seen = {}
    for recorder, before, during in zip(everywhere.recorders, solution.before, solution.during, strict=True):
        noise = NOISE * np.abs(before)
        before, during = np.array([before, during]) + noise * (rng.normal(size=(2, 6, 2)) @ [1, 1j])
        seen[recorder.name] = Observation(recorder, phasors=Phasors(before, during, noise))
    lines = site.feeder.lines
    for layout in layouts:
        recorders = (*site.recorders, *(meters[bus] for bus in layout))
        result = analyse(everywhere, [seen[r.name] for r in recorders], "wls").result
        holds = any(
            s.line == lines.names[fault.line] and s.start <= fault.fraction <= s.end for s in result.search_zone
        )
        yield result.search_zone_m or lines.length_m[site.feeder.faultable].sum(), holds


def compare(site, meters, faults, seed=0):
    """Return the plan and the outcomes, shaped (faults, layouts, 2).

    The layouts are the substation recorder alone, the plan, and the random sets.
    """
    equipment, rng, lines = read_equipment(site), np.random.default_rng(seed), site.feeder.lines
    site = replace(site, recorders=(substation_recorder(site),))
    plan = place_within_budget(site, equipment, np.ones(len(site.feeder.buses)), meters, Settings())
    buses = np.setdiff1d([lines.bus1[site.feeder.faultable], lines.bus2[site.feeder.faultable]], site.recorders[0].bus)
    found = []
    for fault in draw_faults(site, faults, rng):
        chance = [rng.choice(buses, meters, replace=False) for _ in range(RANDOM_SETS)]
        found.append(list(outcomes(site, fault, [[], [added.bus for added in plan.additions], *chance], rng)))
    return plan, np.array(found)


def main(feeder, meters, faults="100"):
    started_s = time.process_time()
    plan, found = compare(read_site(feeder), int(meters), int(faults))
    print("| meters | forecast | mean zone | median zone | zone holds |\n| --- | --- | --- | --- | --- |")
    forecasts = (f"{plan.zone_m[0]:.0f} m", f"{plan.zone_m[-1]:.0f} m", "")
    for name, forecast, own in zip(
        ("none", "planned", "random"), forecasts, np.split(found, [1, 2], axis=1), strict=True
    ):
        zone_m, holds = own[..., 0], own[..., 1]
        print(f"| {name} | {forecast} | {zone_m.mean():.0f} m | {np.median(zone_m):.0f} m | {holds.mean():.0%} |")
    saved_m = found[:, 2:, 0].mean(axis=1) - found[:, 1, 0]
    print(f"planned is shorter than random by {saved_m.mean():.0f} ± {saved_m.std(ddof=1) / len(saved_m) ** 0.5:.0f} m")
    print(f"{time.process_time() - started_s:.0f} s of CPU")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""`min-reactance` and `current-ratio` on the IEEE 13-node feeder: Tables 2 and 3 of Hamdouche et al. (2022)."""

import numpy as np

from benchmarks.papers.common import nearest_miss_m, print_table, recorded, with_sensors
from fltool.locators.radial.current_ratio import share_of_length
from fltool.locators.radial.subsystems import mono_lateral_subsystems
from fltool.pipeline import conclude
from tests.support.oracle import Case, solve
from tests.support.places import FEEDERS, site_of

# The line that ends at each node, and the paper's errors for FLA1 and FLA2, in per cent.
THEIRS = {
    ("684", "671684"): {"AG": (0.146, 17.44), "CA": (6.4, 18.64), "CAG": (6.6, 10.14)},
    ("680", "671680"): {"AG": (2.9, 17.44), "CA": (6.9, 18.64), "CAG": (7.9, 10.14)},
    ("675", "692675"): {"AG": (0.0, 8.99), "CA": (1.0, 12.09), "CAG": (4.0, 6.61)},
}
# The substation's transformer as the feeder's data sheet rates it. The OpenDSS model divides both figures by 1000.
RATED_SOURCE = ("edit transformer.sub xhl=8 %rs=[0.5 0.5]",)


def main():
    site, rows = site_of("ieee13"), []
    total_m = site.feeder.lines.length_m[np.concatenate(mono_lateral_subsystems(site))].sum()
    for (node, line), by_type in THEIRS.items():
        true_m = site.bus_m[site.feeder.buses.index[node]]
        for kind, (fla1, fla2) in by_type.items():
            case = Case(line, 0.999, kind, commands=RATED_SOURCE)
            event = recorded(site, solve(FEEDERS / "ieee13", site, case))
            found = conclude(with_sensors(site, case, event), "min-reactance").result.candidates
            alone = conclude(event, "min-reactance").result.candidates
            # The formula's own estimate, as in the paper: the method then moves it onto the subsystem, or refuses.
            by_ratio_m = share_of_length(kind, event.reference.phasors) * total_m
            our_fla1, our_fla2 = (f"{100 * abs(m - true_m) / total_m:.2f}" for m in (found[0].distance_m, by_ratio_m))
            by_auto = 100 * nearest_miss_m(site, case, conclude(event).result) / total_m
            rows.append(
                [node, kind, f"{our_fla1} ({fla1})", f"{our_fla2} ({fla2})", f"{by_auto:.2f}", len(found), len(alone)]
            )
    print_table(
        f"Solid faults, error in per cent of the feeder's {total_m:.0f} m: ours (theirs, Tables 2 and 3)",
        ["node", "type", "`min-reactance`", "`current-ratio`", "`auto`", "FLA1's candidates", "without sensors"],
        rows,
    )

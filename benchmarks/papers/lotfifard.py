"""`sweep`, `das` and `sag` in the case study of Lotfifard (2011), chapter 7.

The dissertation does not give its 25 kV SaskPower feeder, so the IEEE 34-node one, of the same voltage, stands in.
"""

from dataclasses import replace

import numpy as np

from benchmarks.papers.common import nearest_miss_m, print_table, recorded
from fltool.locators.radial import sweep
from fltool.pipeline import conclude
from fltool.settings import Settings
from fltool.site import Recorder
from fltool.studies.placement.costs import read_costs
from fltool.studies.placement.sags import place_sag_meters
from fltool.studies.selection.ranking import make_trials, select_method
from fltool.studies.simulation.equipment import read_equipment
from tests.support.generation import scaled
from tests.support.oracle import Case, event_of, miss_m, random_case, solve
from tests.support.places import FEEDERS, site_of

MODEL = FEEDERS / "ieee34"
PLACES = (("l1", 0.5), ("l14", 0.5), ("l30", 0.9))
# The worst of each row of Tables 3 to 8, in per cent, without and with measurement error. The dissertation's method [3] is
# `sweep`, and [4] is `das`. It tries the first on a BC fault, and the second on an AB fault.
THEIRS = {
    ("sweep", "AG"): {0: (0.91, 10.85), 10: (10.71, 10.82)},
    ("sweep", "BC"): {0: (0.91, 6.11), 10: (10.66, 10.68)},
    ("sweep", "ABC"): {0: (0.81, 5.87), 10: (2.10, 7.42)},
    ("das", "AG"): {0: (9.88, 12.90), 10: (9.44, 12.42)},
    ("das", "AB"): {0: (11.36, 12.59), 10: (11.20, 12.71)},
    ("das", "ABC"): {0: (9.92, 12.61), 10: (8.81, 12.91)},
}
VOLTAGES_HIGH = np.repeat([1.05, 1], 3)
THEIR_BOUNDS_PCT = {"sweep": 11.38, "das": 13.26}  # section 7.2
# The dissertation's 5 % error of measurement, read as three standard deviations of each transformer.
ROUGH_TRANSFORMERS = Settings(vt_error=0.05 / 3, ct_error=0.05 / 3)
# The dissertation's study has no error in the lines.
INSTRUMENTS_ALONE = replace(ROUGH_TRANSFORMERS, conductor_error=0, length_error=0, earth_error=0)
SELECTION_DRAWS = 4
RESOLUTION_PU = 0.01  # the default of `place --for sag`
RANDOM_FAULTS = 100


def main():
    site = site_of("ieee34")
    for experiment in (distance_errors, line_models, choice_of_method, false_places):
        experiment(site)


def reach_m(site):
    return site.bus_m[np.isfinite(site.bus_m)].max()


def metered(site, buses):
    """Return the site with the substation recorder, and a voltage meter at each of these buses."""
    meters = [Recorder(f"PQ{site.feeder.buses.names[bus]}", int(bus)) for bus in buses]
    return replace(site, recorders=(site.recorders[0], *meters))


def distance_errors(site):
    rows = []
    for (method, kind), by_ohm in THEIRS.items():
        cells = []
        for ohm, theirs in by_ohm.items():
            by_gain = worst_errors_pct(site, kind, max(ohm, 0.001), (method, "auto"))
            cells += [
                f"{named:.2f} / {auto:.2f} ({their})" for (named, auto), their in zip(by_gain, theirs, strict=True)
            ]
        rows.append([f"`{method}`", kind, *cells])
    print_table(
        "The nearest candidate's worst error at three places and two angles of incidence, in per cent of the feeder's "
        f"{reach_m(site) / 1000:.0f} km: the method / `auto` (theirs, Tables 3 to 8)",
        ["method", "type", "0 ohm", "0 ohm, voltages 5 % high", "10 ohm", "10 ohm, voltages 5 % high"],
        rows,
    )


def worst_errors_pct(site, kind, ohm, methods):
    """Return each method's worst error, with true voltages and with high ones, as (2, methods)."""
    worst_m = np.zeros((2, len(methods)))
    for line, fraction in PLACES:
        case = Case(line, fraction, kind, ohm)
        solved = solve(MODEL, site, case)
        for degrees in (0, 90):
            # Phase A's voltage is a cosine, so it rises through zero where its angle is -90 degrees.
            inception_s = (5 + (degrees - 90 - np.angle(solved.signals[0]["SUB"][0], deg=True)) / 360) / 60
            for row, gain in enumerate((1, VOLTAGES_HIGH)):
                event = recorded(site, scaled(solved, {"SUB": gain}), inception_s=inception_s)
                misses_m = [nearest_miss_m(site, case, conclude(event, method).result) for method in methods]
                worst_m[row] = np.maximum(worst_m[row], misses_m)
    return 100 * worst_m / reach_m(site)


def line_models(site):
    """Run the experiment with known regulator taps, because a tap error would hide the difference."""
    regulators = replace(site.feeder.regulators, automatic=np.zeros(len(site.feeder.regulators), bool))
    site = replace(site, feeder=replace(site.feeder, regulators=regulators))
    rng, misses_m = np.random.default_rng(0), []
    for _ in range(40):
        case = random_case(site, rng, 20)
        event, line = event_of(site, solve(MODEL, site, case)), site.feeder.lines.index[case.line]
        findings = [sweep.locate(site, event, Settings(), pi_line) for pi_line in (True, False)]
        misses_m.append(
            [min(site.topology.between_m(line, case.fraction, p.line, p.fraction) for p in f.places) for f in findings]
        )
    print_table(
        "`sweep` by line equation: the nearest candidate's error in metres, on the exact phasors of 40 faults up to 20 ohm",
        ["equation", "median", "worst"],
        [
            [name, f"{np.median(column):.1f}", f"{column.max():.1f}"]
            for name, column in zip(("pi line", "short line"), np.transpose(misses_m), strict=True)
        ],
    )


def choice_of_method(site):
    head_only, methods, rows = metered(site, []), [*THEIR_BOUNDS_PCT, "wls"], []
    for label, settings in {
        "instruments alone": INSTRUMENTS_ALONE,
        "instruments and lines": ROUGH_TRANSFORMERS,
    }.items():
        bounds_pct = []
        for seed in range(SELECTION_DRAWS):
            trials = make_trials(head_only, read_equipment(site), settings, count=12, most_ohm=10.0, seed=seed)
            bounds_m = {rating.method: rating.bound_m for rating in select_method(trials, methods).ranking}
            bounds_pct.append([100 * bounds_m[name] / reach_m(site) for name in methods])
        rows.append(
            [label, *(f"{each.mean():.2f} ({each.min():.1f} to {each.max():.1f})" for each in np.transpose(bounds_pct))]
        )
    print_table(
        f"`select-method` on 12 faults up to 10 ohm: the mean error's size plus four deviations, in per cent of the feeder. "
        f"The mean and the range of {SELECTION_DRAWS} draws",
        ["errors", *(f"`{name}`" for name in methods)],
        [*rows, ["theirs", *THEIR_BOUNDS_PCT.values(), ""]],
    )


def false_places(site):
    cost = read_costs(site.feeder, None, ())
    plan = place_sag_meters(metered(site, []), read_equipment(site), cost, RESOLUTION_PU)
    planned = metered(site, [addition.bus for addition in plan.additions])
    rows = []
    for case, theirs_m in (
        (Case("l31", 0.2, "BG", 5), 133),
        (Case("l22", 0.3, "AB", 10), 240),
        (Case("l22", 0.3, "CAG", 5, 5), 220),
    ):
        found = conclude(recorded(planned, solve(MODEL, planned, case)), "sag").result.candidates
        right = "yes" if found[0].line == case.line else "no"
        ours_m = f"{miss_m(site, case, found[0]):.0f} ({theirs_m})"
        rows.append(
            [f"{case.fault_type}, {case.ohm} ohm, on {case.line}", f"{len(found)} (2)", f"{right} (yes)", ours_m]
        )
    names = ", ".join(meter.name.removeprefix("PQ") for meter in planned.recorders[1:])
    print_table(
        f"`sag` with the meters that `place --for sag` chose, at {names}: ours (theirs, with three, Table 9)",
        ["fault", "candidates", "right one first", "error, m"],
        rows,
    )
    planned_against_random(planned, np.setdiff1d(np.flatnonzero(np.isfinite(cost)), site.recorders[0].bus))


def planned_against_random(planned, buses):
    """Each fault is solved once with a meter at every bus, and is then shown to each set of meters."""
    everywhere, rng, outcomes = metered(planned, buses), np.random.default_rng(0), []
    for _ in range(RANDOM_FAULTS):
        case = random_case(planned, rng, 10)
        solved = solve(MODEL, everywhere, case, rng)
        by_chance = metered(planned, rng.choice(buses, len(planned.recorders) - 1, replace=False))
        layouts = ((metered(planned, []), "sweep"), (by_chance, "sag"), (planned, "sag"))
        outcomes.append([choice(site, case, solved, method) for site, method in layouts])
    several, right = np.moveaxis(outcomes, 2, 0)
    ambiguous = several[:, 0]
    print_table(
        f"Of {RANDOM_FAULTS} faults up to 10 ohm with a real feeder's errors, the {ambiguous.sum()} that leave `sweep` a choice",
        ["meters", "right candidate first"],
        zip(("none (`sweep`)", "as many at random buses", "planned"), right[ambiguous].sum(axis=0), strict=True),
    )


def choice(site, case, solved, method):
    """Whether there are several candidates, and whether the first is the nearest to the fault."""
    found = conclude(recorded(site, solved), method).result.candidates
    misses_m = [miss_m(site, case, candidate) for candidate in found]
    return len(found) > 1, bool(found) and misses_m[0] == min(misses_m)

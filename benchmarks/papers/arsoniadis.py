"""`dlf` on the modified IEEE 123-bus feeder of Arsoniadis and Nikolaidis (2024), section VII."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.papers.common import nearest_miss_m, print_table, recorded
from fltool.locators.radial import dlf
from fltool.locators.radial.loading import loaded_feeder
from fltool.pipeline import conclude
from fltool.settings import Settings
from tests.support.generation import Plant, scaled
from tests.support.oracle import Case, Solved, event_of

TYPES = ("AG", "AB", "ABG", "ABC", "ABCG")
SOLID_OHM = 0.001
NOISE_DRAWS = 15
SHORT_SECTION = "l92"  # 68.58 m, like the one in the paper's sensitivity analysis
CLASSES_M = (0, 76.3, 152.5, 228.7, np.inf)
THEIR_TABLE_V = {
    "AG": (1.56, 1.39, 1.21, 0.75),
    "AB": (2.43, 1.83, 1.69, 1.27),
    "ABG": (2.28, 1.82, 1.75, 1.31),
    "ABC": (1.16, 0.88, 0.73, 0.45),
    "ABCG": (1.29, 0.72, 0.59, 0.37),
}
THEIR_TABLE_IX = {
    "AG": (2.21, 3.89, 5.93, 7.21),
    "ABG": (2.30, 4.17, 6.76, 7.58),
    "AB": (3.17, 7.15, 8.24, 9.24),
    "ABCG": (2.19, 3.92, 5.89, 6.77),
}
# The worst of the six sections of Table X, in per cent of the feeder's length, by fault resistance. The paper's bus numbers
# are not the IEEE's, so six three-phase sections from the substation to the ends of the feeder stand in.
TABLE_X_OHMS, TABLE_X_SECTIONS, FEEDER_M = (0, 0.1, 1, 5, 100), ("l3", "l13", "l41", "l48", "l77", "l105"), 11_800
THEIR_TABLE_X = {
    "AG": (0.114, 0.117, 0.125, 0.139, 0.211),
    "ABCG": (0.111, 0.111, 0.124, 0.142, 0.198),
    "AB": (0.187, 0.205, 0.221, 0.253, 0.303),
}
METHODS = ("dlf", "auto")
CLOCK_ERRORS_DEG = ((0, 0, 0, 0), (1.8, 3.6, 5.4, 7.2), (9.0, 10.8, 12.6, 14.4), (3.0, 12.1, 31.2, 23.4))
MEASUREMENT_ERRORS_PCT = ((1, 0), (3, 0), (5, 0), (1, -1), (3, -1), (5, -1))
LINE_ERRORS_PCT = (
    (1, 1, -1, 1, -1, -1, 1, 1, -1, 1, -1),
    (2, -2, 1, 3, -2, 3, -3, 1, 2, -1, 3),
    (3, 4, -2, -3, 3, 4, -2, 3, 3, -4, -2),
    (5, -4, 5, -2, 3, 5, -4, 3, 5, -2, 4),
)


def main():
    with tempfile.TemporaryDirectory() as folder:
        plant = Plant(Path(folder), regulated=False)
        for experiment in (solid_faults, fault_resistance, other_sections, clock_error, load_errors, other_errors):
            experiment(plant)


def judged(site, case, event, method="dlf"):
    """Return whether the faulted section ranks first, and the nearest candidate's error.

    The error is the paper's FDEAE, equation (47), in per cent of the section.
    """
    result, lines = conclude(event, method).result, site.feeder.lines
    right = bool(result.candidates) and result.candidates[0].line == case.line
    return right, 100 * nearest_miss_m(site, case, result) / lines.length_m[lines.index[case.line]]


def first_by_fdeei(site, event):
    places = dlf.locate(site, event, Settings(), fdeei_alone=True).places
    return site.feeder.lines.names[places[0].line] if places else None


def shown(right, error_pct):
    return "no answer" if np.isinf(error_pct) else f"{error_pct:.2f}{'' if right else '*'}"


def solid_faults(plant):
    site, lines, rng = plant.site, plant.site.feeder.lines, np.random.default_rng(0)
    rows = rng.choice(np.flatnonzero(site.feeder.faultable & lines.has_phase.all(axis=1)), 50, replace=False)
    cases = [Case(str(lines.names[row]), 0.5, kind, SOLID_OHM, SOLID_OHM) for kind in TYPES for row in rows]
    solved = [plant.solve(case) for case in cases]
    events_by_data = {
        "exact phasors": [event_of(site, each) for each in solved],
        "waveforms": [recorded(site, each) for each in solved],
        "waveforms, and a real feeder's errors": [recorded(site, plant.solve(case, rng)) for case in cases],
    }
    table, errors_pct = [], {}
    for data, events in events_by_data.items():
        start_s = time.process_time()
        right, errors_pct[data] = np.transpose([judged(site, *pair) for pair in zip(cases, events, strict=True)])
        each_s = (time.process_time() - start_s) / len(cases)
        right_alone = sum(first_by_fdeei(site, event) == case.line for case, event in zip(cases, events, strict=True))
        by_auto, auto_pct = np.transpose([judged(site, *pair, "auto") for pair in zip(cases, events, strict=True)])
        medians = f"{np.median(errors_pct[data]):.2f} / {np.median(auto_pct):.2f}"
        table.append([data, right_alone, f"{right.sum():.0f} / {by_auto.sum():.0f}", medians, f"{each_s:.2f}"])
    print_table(
        "`dlf`: 250 solid faults, of five types, in the middle of 50 three-phase sections",
        ["data", "right section first, by FDEEI alone", "by `dlf` / `auto`", "median FDEAE, %", "CPU s of `dlf`"],
        [*table, ["theirs", 247, "", "", "2.1, and 4.3 to rank"]],
    )
    error_pct = errors_pct["waveforms"].reshape(len(TYPES), -1)
    size = np.digitize(lines.length_m[rows], CLASSES_M) - 1
    header = [
        f"{name} ({(size == k).sum()} sections)" for k, name in enumerate(("to 76 m", "to 152 m", "to 229 m", "longer"))
    ]
    print_table(
        "Mean FDEAE in per cent by the section's length, from waveforms: ours (theirs, Table V)",
        ["type", *header],
        [
            [kind, *(f"{errors[size == k].mean():.2f} ({theirs})" for k, theirs in enumerate(THEIR_TABLE_V[kind]))]
            for kind, errors in zip(TYPES, error_pct, strict=True)
        ],
    )


def fault_resistance(plant):
    """The fault resistance is connected between the phases, and again between their star point and ground.

    The faintest of these faults look like load, so each is declared to be a fault of its type, as in the paper.
    """
    site, ohms, rows = plant.site, (0.1, 20, 50, 100), []
    for kind, theirs in THEIR_TABLE_IX.items():
        cases = [Case(SHORT_SECTION, 0.5, kind, ohm, ohm) for ohm in ohms]
        exact, noisy = [], []
        for case, solved in zip(cases, map(plant.solve, cases), strict=True):
            exact.append(" / ".join(shown(*judged(site, case, event_of(site, solved, kind), each)) for each in METHODS))
            events = [recorded(site, solved, seed, kind) for seed in range(NOISE_DRAWS)]
            outcomes = [np.transpose([judged(site, case, event, each) for event in events]) for each in METHODS]
            noisy.append(" / ".join(f"{np.median(error_pct):.2f} ({right.sum():.0f})" for right, error_pct in outcomes))
        rows += [[kind, "theirs", *theirs], ["", "exact phasors", *exact], ["", "waveforms", *noisy]]
    print_table(
        "FDEAE of `dlf` / `auto` in per cent of a 68.58 m section by fault resistance (Table IX). * marks a wrong section "
        f"first. Waveforms: the median of {NOISE_DRAWS} draws of noise (and how many put the right section first)",
        ["type", "data", *(f"{ohm} ohm" for ohm in ohms)],
        rows,
    )


def other_sections(plant):
    site, rows = plant.site, []
    for kind, theirs in THEIR_TABLE_X.items():
        cells = []
        for ohm, their_pct in zip(TABLE_X_OHMS, theirs, strict=True):
            cases = [Case(line, 0.5, kind, max(ohm, SOLID_OHM), max(ohm, SOLID_OHM)) for line in TABLE_X_SECTIONS]
            events = [(case, event_of(site, plant.solve(case), kind)) for case in cases]
            worst_m = [
                max(nearest_miss_m(site, case, conclude(event, each).result) for case, event in events)
                for each in METHODS
            ]
            cells.append(" / ".join(f"{100 * miss_m / FEEDER_M:.3f}" for miss_m in worst_m) + f" ({their_pct})")
        rows.append([kind, *cells])
    print_table(
        "The worst error in six sections, from exact phasors, in per cent of 11.8 km: `dlf` / `auto` (theirs, Table X)",
        ["type", *(f"{ohm} ohm" for ohm in TABLE_X_OHMS)],
        rows,
    )


def short_section_cases(**changes):
    return [Case(SHORT_SECTION, 0.5, kind, SOLID_OHM, SOLID_OHM, **changes) for kind in TYPES]


def clock_error(plant):
    """Rotate only the fault phasors.

    If the pre-fault phasors were rotated too, the load flow would cancel the error.
    """
    rows = []
    for case, theirs in zip(short_section_cases(), (2.27, 3.12, 2.56, 2.38, 2.16), strict=True):
        solved, cells = plant.solve(case), []
        for angles in CLOCK_ERRORS_DEG:
            turned = scaled(solved, dict(zip(plant.generators, np.exp(-1j * np.radians(angles)), strict=True)))
            slipped = Solved([solved.signals[0], turned.signals[1]])
            # A clock that is listed as synchronized is trusted, so section IV is not applied to it.
            recovered, believed = (
                shown(*judged(site, case, event_of(site, slipped))) for site in (plant.unsynchronized_site, plant.site)
            )
            cells.append(f"{recovered} ({believed})")
        rows.append([case.fault_type, *cells, theirs])
    print_table(
        "FDEAE in per cent with the generators' phasors turned by these degrees (Table VI): with section IV (without it)",
        ["type", *(", ".join(map(str, angles)) for angles in CLOCK_ERRORS_DEG), "theirs, at every angle"],
        rows,
    )


def uncompensated_pct(site, case, event):
    """Return the FDEAE of `dlf` with the loads as the model gives them, whatever the substation measured."""
    loaded, line = loaded_feeder(site, event), site.feeder.lines.index[case.line]
    fitted = loaded.prefault.feeder
    # The generators stay as the fit has them, since their measured currents replace their models.
    power_va = np.where(fitted.loads.is_generator, fitted.loads.power_va, site.feeder.loads.power_va)
    flow = replace(loaded.prefault.flow, feeder=replace(fitted, loads=replace(fitted.loads, power_va=power_va)))
    as_modelled = replace(loaded, prefault=replace(loaded.prefault, flow=flow), unmodelled_a=np.zeros(3))
    places = dlf.locate_on(as_modelled, event).places
    miss_m = min(site.topology.between_m(line, case.fraction, place.line, place.fraction) for place in places)
    return 100 * miss_m / site.feeder.lines.length_m[line]


def load_errors(plant):
    site, rows = plant.site, []
    for pct in (-25, -10, 10, 25):
        cases = short_section_cases(commands=(f"set loadmult={1 + pct / 100}",))
        events = [(case, recorded(site, plant.solve(case))) for case in cases]
        compensated = [max(judged(site, *pair, method)[1] for pair in events) for method in METHODS]
        uncompensated = max(uncompensated_pct(site, *pair) for pair in events)
        rows.append([f"{pct:+} %", *(f"{each:.2f}" for each in (uncompensated, *compensated))])
    print_table(
        "The worst FDEAE of the five types, in per cent of the 68.58 m section, by the error in the load (Fig. 9)",
        ["load", "`dlf`, uncompensated", "`dlf`", "`auto`"],
        [*rows, ["theirs", "up to 10.5", "under 5.3", ""]],
    )


def other_errors(plant):
    site, lines, rows = plant.site, plant.site.feeder.lines, []

    def add(name, theirs, cases, model=site, gains=None):
        events = [(case, recorded(model, scaled(plant.solve(case), gains or {}))) for case in cases]
        by_method = [np.transpose([judged(model, *pair, method) for pair in events]) for method in METHODS]
        rows.append([name, *(f"{error_pct.max():.2f} ({right.sum():.0f})" for right, error_pct in by_method), theirs])

    for head_pct, generator_pct in MEASUREMENT_ERRORS_PCT:
        gains = {"SUB": 1 + head_pct / 100} | dict.fromkeys(plant.generators, 1 + generator_pct / 100)
        add(
            f"substation {head_pct:+} %, generators {generator_pct:+} %",
            "in a figure only",
            short_section_cases(),
            gains=gains,
        )
    for scenario, errors_pct in enumerate(LINE_ERRORS_PCT, 2):
        by_code = {str(code): 1 + pct / 100 for code, pct in enumerate(errors_pct, 1)}
        z_ohm = lines.z_ohm * np.array([by_code.get(code, 1) for code in lines.code])[:, None, None]
        model = replace(site, feeder=replace(site.feeder, lines=replace(lines, z_ohm=z_ohm)))
        add(
            f"lines, scenario {scenario}",
            "up to 9.5" if scenario == 5 else "less than in 5",
            short_section_cases(),
            model,
        )
    print_table(
        "The worst FDEAE of the five types (and how many put the right section first), in per cent of the 68.58 m section, "
        "under errors in measurement (Table VII) and lines (Table VIII)",
        ["error", "`dlf`", "`auto`", "theirs"],
        rows,
    )

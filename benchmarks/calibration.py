"""Measure how often the search zones contain new faults after `calibrate`, over many draws of a network's errors.

python -m benchmarks.calibration DRAWS CONFIRMED MODEL...

OpenDSS solves every fault, and only the first recorder is used. Each draw has its own errors of the constructions, the
earth return, the lengths and the instrument transformers, with heavy tails. They stay the same in all its faults, while
the load changes. Crews report the confirmed faults about 20 m off. In every other draw, one report is 10 to 30 % of its
distance off. A calibration is used only if it is shown to help, as in `batch`.
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fltool import InputError, calibrate, read_site
from fltool.pipeline import conclude
from tests.support.confirmed import report, write_archive
from tests.support.oracle import event_of, random_case, solve, zone_holds
from tests.support.transmission import turned

NEW_FAULTS = 10
FREEDOM = 3  # of Student's t


def true_impedance(own, earth, longer, z, mutual):
    return longer * (own[0] * z.real + earth[0] * mutual.real + 1j * (own[1] * z.imag + earth[1] * mutual.imag))


def network_errors(seed):
    """Return a change of the circuit that is the same for its lines at every call, and draws new loads."""

    def change(circuit, _):
        rng, constructions = np.random.default_rng(seed), {}
        earth, length = 0.12 * rng.standard_t(FREEDOM, 2).clip(-4, 4), 0.02 * rng.standard_t(FREEDOM)
        total = loads.uniform(0.5, 1.1)
        for load in circuit.Loads:
            kw, kvar, scale = load.kW, load.kvar, total * max(0.2, loads.normal(1, 0.2))
            load.kW, load.kvar = kw * scale, kvar * scale
        for line in circuit.Lines:
            own = constructions.setdefault(
                line.LineCode or line.Geometry, 1 + [0.04, 0.02] * rng.standard_t(FREEDOM, 2).clip(-8, 8)
            )
            yield line, partial(true_impedance, own, earth, 1 + length + rng.normal(0, 0.01))

    loads = np.random.default_rng([seed, 1])
    return change


def wrong_report(site, case, rng):
    """Return a place with the fault's phases that is 10 to 30 % of its distance away."""
    line = site.feeder.lines.index[case.line]
    distance_m = site.topology.to_points_m(site.bus_m, line, case.fraction)
    for _ in range(10_000):
        other = random_case(site, rng)
        there = site.feeder.lines.index[other.line]
        has_phases = (site.feeder.lines.has_phase[there] >= site.feeder.lines.has_phase[line]).all()
        if has_phases and 0.1 < site.topology.between_m(line, case.fraction, there, other.fraction) / distance_m < 0.3:
            break
    return report(site, other, rng)


def draw(model, seed, confirmed, folder):
    """Return whether a calibration was adopted, and for each new fault, the figures without and with it."""
    rng, errors, site = np.random.default_rng([seed, 2]), network_errors(seed), read_site(model)
    site = replace(site, recorders=site.recorders[:1])
    gains = 1 + np.repeat([0.003, 0.007], 3) * (rng.normal(size=6) + 1j * rng.normal(size=6))
    gains[3:] *= 1 + 0.015 * rng.standard_t(FREEDOM)
    cases = [random_case(site, rng, 2.0) for _ in range(confirmed + NEW_FAULTS)]
    solved = [turned(solve(model, site, case, gross_error=errors), site.recorders[0].name, gains) for case in cases]
    reports = [
        (wrong_report if seed % 2 and not k else report)(site, case, rng) for k, case in enumerate(cases[:confirmed])
    ]
    try:
        archive, table = write_archive(folder, site, list(zip(reports, solved, strict=False)))
        is_adopted = calibrate(site, archive, table, folder / "calibration.json").doubt is None
    except InputError:
        is_adopted = False
    calibrated = (
        replace(read_site(model, calibration=folder / "calibration.json"), recorders=site.recorders)
        if is_adopted
        else site
    )
    figures = []
    for case, solution in zip(cases[confirmed:], solved[confirmed:], strict=True):
        results = [conclude(event_of(each, solution)).result for each in dict.fromkeys((site, calibrated))]
        figures.append([(zone_holds(case, each), each.search_zone_m or np.inf) for each in (results[0], results[-1])])
    return is_adopted, figures


def main(draws, confirmed, *models):
    print("| model | confirmed | adopted | coverage without | with | worst draw with | median zone without | with |")
    print("| --- " * 8 + "|")
    for number, model in enumerate(map(Path, models)):
        with tempfile.TemporaryDirectory() as folder:
            seeds = range(1000 * number, 1000 * number + int(draws))
            adopted, figures = zip(
                *(draw(model, seed, int(confirmed), Path(folder, str(seed))) for seed in seeds), strict=True
            )
        contains, zone_m = np.moveaxis(np.array(figures), -1, 0)
        cells = [model.parent.name if model.is_file() else model.name, confirmed, f"{sum(adopted)} of {draws}"]
        cells += [
            f"{100 * share:.0f} %" for share in (*contains.mean(axis=(0, 1)), contains[..., 1].mean(axis=1).min())
        ]
        cells += [f"{length_m:,.0f} m" for length_m in np.median(zone_m, axis=(0, 1))]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

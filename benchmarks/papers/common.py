"""What the three papers' experiments share."""

from dataclasses import replace

import numpy as np

from fltool.locators.radial.subsystems import mono_lateral_subsystems
from fltool.pipeline import measured_event
from tests.support.oracle import miss_m, records_of


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def recorded(site, solved, seed=0, fault_type=None, **options):
    """Return the event as measured from waveforms with DC offset, harmonics and noise."""
    return measured_event(site, records_of(site, solved, np.random.default_rng(seed), **options), fault_type)


def with_sensors(site, case, event):
    """Return the event after Hamdouche's sensors have identified the faulted mono-lateral subsystem."""
    lines = site.feeder.lines
    (run,) = (run for run in mono_lateral_subsystems(site) if lines.index[case.line] in run)
    return replace(event, indicated=np.isin(np.arange(len(lines)), run))


def nearest_miss_m(site, case, result):
    """Return the method's error in distance, regardless of which branch it chose."""
    return min((miss_m(site, case, candidate) for candidate in result.candidates), default=np.inf)

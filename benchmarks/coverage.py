"""How often the 50, 80 and 95 % zones contain the fault, over simulated archives whose faults are known.

python -m benchmarks.coverage SUITE_FOLDER...

A folder has feeder.dss, archive/ and truth.csv. One with a confirmed.csv is calibrated on that first.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from fltool import calibrate, read_site
from fltool.archive.evaluate.confirmed import read_confirmed
from fltool.pipeline import conclude

SHARES = (0.5, 0.8, 0.95)


def site_of(folder, scratch):
    site = read_site(folder / "feeder.dss")
    if not (folder / "confirmed.csv").exists():
        return site
    calibrate(site, folder / "archive", folder / "confirmed.csv", scratch / "calibration.json")
    return read_site(folder / "feeder.dss", calibration=scratch / "calibration.json")


def held(site, fault):
    """Return whether the shortest zone of each probability contains the fault. No answer counts as a miss."""
    posterior = conclude(fault.event).posterior
    if posterior is None:
        return [False] * len(SHARES)
    own = (posterior.line == fault.line) & (posterior.start <= fault.fraction) & (fault.fraction <= posterior.end)
    return [bool((posterior.densest(share) & own).any()) for share in SHARES]


def print_row(name, rows):
    print(
        f"| {name} | {len(rows)} | " + " | ".join(f"{share:.0%}" for share in np.mean(rows, axis=0)) + " |", flush=True
    )


def main(folders):
    print("| suite | faults | " + " | ".join(f"{share:.0%} zone" for share in SHARES) + " |\n" + "| --- " * 5 + "|")
    everywhere = []
    for folder in map(Path, folders):
        with tempfile.TemporaryDirectory() as scratch:
            site = site_of(folder, Path(scratch))
        faults, _ = read_confirmed(site, folder / "archive", folder / "truth.csv")
        rows = [held(site, fault) for fault in faults]
        print_row(folder.name, rows)
        everywhere += rows
    print_row("all", everywhere)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))

"""What a second process gains, and what the pages cost, on the reference archive of the 8500-node feeder.

python -m benchmarks.archive_jobs [ROUNDS]

The runs take turns, and the quickest of each kind counts. The gain needs two idle cores.
"""

import sys
import tempfile

from benchmarks.archive import run_batch
from tests.places import SHARED

SUITE = SHARED / "bench/suites/ieee8500-meters"
RUNS = ("--jobs 1", "--jobs 2", "--jobs 1 --no-reports")


def measure(options):
    with tempfile.TemporaryDirectory() as out:
        summary, cpu_s, clock_s, _ = run_batch(
            "--feeder", SUITE / "feeder.dss", SUITE / "archive", "--out", out, *options.split()
        )
    return clock_s / summary["events"], cpu_s / summary["events"]


def main(rounds="3"):
    best = [min(times) for times in zip(*([measure(run) for run in RUNS] for _ in range(int(rounds))), strict=True)]
    print("| options | per event | CPU per event | throughput |\n|---|---|---|---|")
    for run, (clock_s, cpu_s) in zip(RUNS, best, strict=True):
        print(f"| `{run}` | {1e3 * clock_s:.0f} ms | {1e3 * cpu_s:.0f} ms | {best[0][0] / clock_s:.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])

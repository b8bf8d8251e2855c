"""`line` and the classic methods on simulated transmission lines that differ from their data, solved by OpenDSS.

python -m benchmarks.lines [FAULTS]
"""

import sys
import tempfile

import numpy as np

from fltool.pipeline import conclude, measured_event
from tests.support.oracle import records_of
from tests.support.transmission import random_fault

ONE_ENDED = ("line", "simple", "reactance", "takagi", "modified-takagi", "novosel")
RUNS = [*(("A", method) for method in ONE_ENDED), *(("AB", method) for method in ("line", "eriksson", "two-ended"))]


def measure(count, folder):
    """Return the error and interval width in % of the line, and whether the interval contains the fault.

    There is one result for each run and fault.
    """
    rng, rows = np.random.default_rng(1), {run: [] for run in RUNS}
    for _ in range(count):
        line, share, kind, ohm = random_fault(rng)
        solved = line.solve(folder, share, kind, ohm, rng)
        for ends in ("A", "AB"):
            site = line.site(folder, ends)
            event = measured_event(site, records_of(site, solved, rng))
            for run in (run for run in RUNS if run[0] == ends):
                for best in conclude(event, run[1]).result.candidates[:1]:
                    at, low, high = np.array([best.distance_m, *(best.interval_m or [np.nan] * 2)]) / line.km / 10
                    rows[run].append((abs(at - 100 * share), high - low, low <= 100 * share <= high))
    return rows


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    with tempfile.TemporaryDirectory() as scratch:
        measured = measure(count, scratch)
    print("| method | ends | located | median error | 90 % error | median interval | interval holds |")
    print("| --- " * 7 + "|")
    for (ends, method), rows in measured.items():
        error, width, holds = np.array(rows).T
        interval = "- | -" if np.isnan(width).all() else f"{np.median(width):.1f} % | {holds.mean():.0%}"
        errors = f"{np.median(error):.2f} % | {np.quantile(error, 0.9):.2f} %"
        print(f"| `{method}` | {len(ends)} | {len(rows)} of {count} | {errors} | {interval} |")

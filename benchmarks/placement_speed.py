"""Every kind of placement on one feeder, each as a whole run of the command: what it adds, CPU time and peak memory.

python -m benchmarks.placement_speed FEEDER
"""

import json
import os
import subprocess
import sys

KINDS = ("--for wave", "--for wave --strategy dominating", "--for sag", "--for indicators", "--budget 8")


def main(feeder):
    print("| placement | added | proven cheapest | unobservable | CPU | memory |\n" + "| --- " * 6 + "|")
    for kind in KINDS:
        command = [sys.executable, "-m", "fltool", "place", "--feeder", feeder, *kind.split(), "--format", "json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            printed = process.stdout.read()
            usage = os.wait4(process.pid, 0)[2]
        if not printed:
            print(f"| `{kind}` | refused | | | | |")
            continue
        plan = json.loads(printed)
        proven = {True: "yes", False: "no", None: ""}[plan["optimal"]]
        lost = "" if plan["curve"] else f"{plan['unobservable_m'] / plan['searched_m']:.1%}"
        used = f"{usage.ru_utime + usage.ru_stime:.1f} s | {usage.ru_maxrss / 1024:.0f} MB"
        print(f"| `{kind}` | {len(plan['added'])} | {proven} | {lost} | {used} |")


if __name__ == "__main__":
    main(*sys.argv[1:])

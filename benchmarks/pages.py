"""Measure the processor time to write pages and for Chromium to open them, or take the manual's pictures.

python -m benchmarks.pages [EVENTS ...] [viewer]
python -m benchmarks.pages docs/report.png docs/viewer.png docs/events.png

The archive's events are made-up self-clearing faults on IEEE 123, each with a zone of twelve lines.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fltool import Settings
from fltool.observe.step import observe
from fltool.pipeline import analyse
from fltool.records.write import write_record
from fltool.reports.pages.event import write_page
from fltool.reports.viewer.page import render_one_file
from fltool.reports.viewer.sources import sources_of_analysis
from tests.reports.inputs import row_of, write_list
from tests.support.browser import open_browser
from tests.support.places import FEEDERS, SAMPLES, site_of
from tests.support.records import AG, ALL_OPEN, LOAD, quantised, staged


def time_index(browser, site, count, path):
    rng, names = np.random.default_rng(1), site.feeder.lines.names[site.feeder.faultable].tolist()
    zones = ([(line, 0.0, 1.0) for line in names[first : first + 12]] for first in rng.integers(len(names), size=count))
    rows = [row_of(k / 10, zone, "ABC"[k % 3] + "G") | {"feeder": "ieee123"} for k, zone in enumerate(zones)]
    began_s = time.process_time()
    write_list(rows, {"ieee123": site}, path)
    written_s = time.process_time() - began_s
    print(f"{count:,} events: {path.stat().st_size / 1e6:.1f} MB, written in {written_s:.2f} s")
    search = "filters.search.value = 'line l1'; filters.dispatchEvent(new Event('input'))"
    time_actions(browser, path, sort="document.querySelectorAll('th button')[3].click()", search=search)


def time_viewer(browser, folder):
    """Time `fltool view` on a made-up record of six channels, with 8 million samples in each."""
    write_record(quantised(staged((LOAD, 200), (AG, 6), (ALL_OPEN, 274), rate_hz=1e6), 0.5), folder / "long.cfg")
    path, began = folder / "long.html", os.times()
    subprocess.run(
        [sys.executable, "-m", "fltool", "view", folder / "long.cfg", "--out", path, "--no-open"], check=True
    )
    written_s = sum(os.times()[2:4]) - sum(began[2:4])
    print(f"8 million samples: {path.stat().st_size / 1e6:.1f} MB, written in {written_s:.2f} s")
    clicks = {name: f"document.querySelector('#{name}').click()" for name in ("zoom-all", "zoom-in", "rms")}
    time_actions(browser, path, **clicks)


def time_actions(browser, path, **scripts):
    """Print the time of Chromium's main thread for opening a page, and then for each script."""
    browser.get("about:blank")
    browser.get(path.as_uri())
    spent_s = 0.0
    for name, script in {"open": "", **scripts}.items():
        browser.execute_async_script(f"{script}; setTimeout(() => requestAnimationFrame(arguments[0]), 2000)")
        metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
        total_s = next(each["value"] for each in metrics if each["name"] == "TaskDuration")
        print(f"  {name}: {total_s - spent_s:.2f} s")
        spent_s = total_s


def simulated_archive(folder):
    """Locate a few simulated faults, and return the archive's page."""
    feeder = ("--feeder", FEEDERS / "ieee123")
    for arguments in (
        ("simulate", *feeder, "--count", "8", "--dc-offset", "--noise-db", "60", "--model-errors", "--out", "past"),
        ("batch", *feeder, "past/archive", "--out", "results"),
    ):
        subprocess.run([sys.executable, "-m", "fltool", *arguments], cwd=folder, check=True)
    return folder / "results/index.html"


def take_picture(browser, site, path, picture):
    event = observe(site, sorted((SAMPLES / "ieee123-ground-fault").glob("*.cfg")))
    size = {"width": 1000, "height": 1570, "deviceScaleFactor": 1, "mobile": False}
    if Path(picture).stem == "viewer":
        path.write_text(
            render_one_file("A simulated fault on IEEE 123", sources_of_analysis(analyse(site, event))), "utf-8"
        )
        size |= {"width": 1280, "height": 820}
    elif Path(picture).stem == "events":
        path = simulated_archive(path.parent)
        size |= {"width": 1280, "height": 460}
    else:
        write_page(analyse(site, event), Settings(), path)
    browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get(path.as_uri())
    time.sleep(3)  # for the plots to be drawn
    browser.save_screenshot(picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, open_browser() as browser:
        browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
        for argument in sys.argv[1:] or ("1000", "10000", "viewer"):
            if argument.endswith(".png"):
                take_picture(browser, site_of("ieee123"), Path(folder, "event.html"), argument)
            elif argument == "viewer":
                time_viewer(browser, Path(folder))
            else:
                time_index(browser, site_of("ieee123"), int(argument), Path(folder, f"{argument}.html"))

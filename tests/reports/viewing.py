"""Open a viewer in Chromium, operate it, and read what it shows."""

import re
from dataclasses import replace

import numpy as np

from fltool.reports.viewer.assets import write_scripts
from fltool.reports.viewer.page import render_for_archive
from fltool.reports.viewer.sources import source_of_inspection
from fltool.signals.inspection import inspect_record
from tests.support.browser import find
from tests.support.records import AG, ALL_OPEN, LOAD, staged

FIGURES = "return Bokeh.index.roots.filter(view => view.model.x_range)"
MARKUP = "</script><img src=x onerror=alert(1)><!--$$x$$"


def fault(**options):
    """Return a record of a six-cycle fault, with a trip 25 ms after inception and a breaker that opens at 90 ms."""
    record = staged((LOAD, 6), (AG, 6), (ALL_OPEN, 12), offset_s=0.002, **options)
    since_s = record.time_s - 0.1
    digital = np.array([since_s > 0.005, since_s < 0.09, since_s > 0.025, since_s > 9])
    return replace(record, digital_names=("50G", "52A", "TRIP", "SPARE"), digital=digital)


def sources(*records):
    return [source_of_inspection(inspect_record(record)) for record in records]


def settle(browser):
    """Wait for the viewer's next frame, and for Bokeh to build and draw its figures."""
    browser.execute_async_script("""
        const frames = () => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
        (async () => {
            do await frames(); while (!Bokeh.documents.every(each => each.is_idle));
            await frames();
        })().then(arguments[0])""")


def show(browser, folder, page):
    (folder / "page.html").write_text(page, "utf-8")
    size = {"width": 1280, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get((folder / "page.html").as_uri())
    settle(browser)


def show_in_archive(browser, folder, *records):
    write_scripts(folder)
    show(browser, folder, render_for_archive("event", sources(*records), ()))


def click(browser, selector, number=0):
    find(browser, selector)[number].click()
    settle(browser)


def put_cursor(browser, cursor, time_ms):
    find(browser, f"#cursor-{cursor}")[0].send_keys("\ue009a\ue000", str(time_ms), "\ue007")  # select all, type, Enter
    settle(browser)


def cursor_ms(browser, cursor):
    return float(find(browser, f"#cursor-{cursor}")[0].get_property("value"))


def number(text):
    return float(re.search(r"-?[\d,.]+", text)[0].replace(",", ""))


def readouts(browser, name):
    """Return the values of each trace with this name, at the two cursors."""
    entries = [entry for entry in find(browser, ".legend button") if find(entry, ".name")[0].text == name]
    return [[number(output.text) for output in find(entry, "output")] for entry in entries]


def phasors(browser):
    """Return the table of phasors in volts and amps, by the first word of each row."""
    rows = browser.execute_script(
        "return [...document.querySelectorAll('#phasor-values tr')].map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return {
        name.split()[0]: number(size) * (1000 if "k" in size else 1) * np.exp(1j * np.radians(number(angle)))
        for name, size, angle in rows
        if angle
    }


def plots(browser):
    """Return what Bokeh has drawn: each plot's time range, and the highest value and the number of points of its lines."""
    settle(browser)
    return browser.execute_script(
        FIGURES
        + """.map(({model}) => {
            const values = model.renderers.flatMap(each => Array.from(each.data_source.data.y ?? []));
            return {range: [model.x_range.start, model.x_range.end], peak: Math.max(0, ...values), points: values.length};
        })"""
    )

"""The waveform viewer, driven in Chromium. The expected values are the phasors from which the records were made."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from fltool.pipeline import analyse
from fltool.records.write import write_record
from fltool.reports.colours import STATE_COLOURS
from fltool.reports.viewer.assets import write_scripts
from fltool.reports.viewer.content import Limits, viewer_content
from fltool.reports.viewer.digital import digital_channels
from fltool.reports.viewer.page import render_one_file
from fltool.reports.viewer.sources import sources_of_analysis
from fltool.signals.timeline.model import Condition
from tests.reports.viewing import (
    FIGURES,
    MARKUP,
    click,
    cursor_ms,
    fault,
    number,
    phasors,
    plots,
    put_cursor,
    readouts,
    settle,
    show,
    show_in_archive,
    sources,
)
from tests.support.archives import simulated
from tests.support.browser import PHONE, find, resize
from tests.support.places import ROOT, site_of
from tests.support.records import AG, ALL_OPEN, LOAD, only, staged, with_channel, written

CYCLE_MS = 1000 / 60
THIRD = np.exp(2j * np.pi / 3)


def shared_range(browser):
    (only_range,) = {tuple(plot["range"]) for plot in plots(browser)}
    return np.array(only_range)


def mouse(browser, share):
    """Start a gesture at a share of the first waveform's width."""
    from selenium.webdriver import ActionChains

    frame = find(browser, ".panel:has(.legend) .frame")[0]
    width = frame.rect["width"]
    return ActionChains(browser, duration=0).move_to_element_with_offset(frame, round((share - 0.5) * width), 0), width


def test_every_plot_zooms_and_pans_together(browser, tmp_path):
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    show(browser, tmp_path, render_one_file("event", sources(fault())))
    first = shared_range(browser)
    assert len(plots(browser)) == 4  # the time axis, currents, voltages and digital channels
    assert first == pytest.approx([-3 * CYCLE_MS, 9 * CYCLE_MS], abs=3)
    gesture, width = mouse(browser, 0.3)
    gesture.click_and_hold().move_by_offset(round(0.25 * width), 0).release().perform()
    zoomed = shared_range(browser)
    assert zoomed == pytest.approx(first[0] + np.array([0.3, 0.55]) * np.ptp(first), abs=0.5)
    gesture, _ = mouse(browser, 0.2)
    gesture.key_down("\ue008").click_and_hold().move_by_offset(round(width / 5), 0).release().key_up("\ue008").perform()
    panned = shared_range(browser)
    assert panned == pytest.approx(zoomed - np.ptp(zoomed) / 5, abs=0.2)
    gesture, _ = mouse(browser, 0.5)
    gesture.scroll_from_origin(
        ScrollOrigin.from_element(find(browser, ".panel:has(.legend) .frame")[0]), 0, -300
    ).perform()
    assert shared_range(browser) == pytest.approx(panned.mean() + np.array([-0.25, 0.25]) * np.ptp(panned), abs=0.2)
    mouse(browser, 0.9)[0].double_click().perform()
    assert shared_range(browser) == pytest.approx(first)
    click(browser, "#zoom-all")
    assert shared_range(browser) == pytest.approx([-100, 300], abs=1)
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_two_fingers_zoom_on_a_phone(browser, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    show(browser, tmp_path, render_one_file("event", sources(fault())))
    resize(browser, PHONE[0])
    first, frame = shared_range(browser), find(browser, ".panel:has(.legend) .frame")[0].rect
    for kind, xs in (("touchStart", (150, 200)), ("touchMove", (150, 250)), ("touchEnd", ())):
        fingers = [{"x": x, "y": frame["y"] + 40, "id": k} for k, x in enumerate(xs)]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    WebDriverWait(browser, 30, 0.05).until(lambda _: plots(browser)[1]["range"] != list(first))  # touches arrive late
    assert np.ptp(plots(browser)[1]["range"]) == pytest.approx(np.ptp(first) / 2)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= PHONE[0]


def test_the_cursors_read_the_samples_and_the_time_between_them(browser, tmp_path):
    record = fault()
    (source,) = sources(record)
    show(browser, tmp_path, render_one_file("event", [source]))
    start_ms, end_ms = shared_range(browser)
    mouse(browser, 0.6)[0].click().perform()
    mouse(browser, 0.1)[0].context_click().perform()
    gesture, width = mouse(browser, 0.1)
    gesture.click_and_hold().move_by_offset(round(0.25 * width), 0).release().perform()
    assert shared_range(browser) == pytest.approx([start_ms, end_ms])
    times_ms = np.array([cursor_ms(browser, 1), cursor_ms(browser, 2)])
    assert times_ms == pytest.approx(start_ms + np.array([0.6, 0.35]) * (end_ms - start_ms), abs=0.6)
    between_ms, cycles = map(number, find(browser, "#between")[0].text.split(", "))
    assert (between_ms, cycles * CYCLE_MS) == pytest.approx([times_ms[0] - times_ms[1]] * 2, abs=0.1)
    at = np.rint((times_ms / 1e3 + source.inception_s) * 3840).astype(int)
    assert readouts(browser, "IA")[0] == pytest.approx(record.samples[3, at], abs=1)
    assert readouts(browser, "3I0")[0] == pytest.approx(record.samples[3:, at].sum(axis=0), abs=1)
    assert find(browser, ".states > div")[1].text == "10"  # the trip is on at cursor 1, and off at cursor 2
    mouse(browser, 0.9)[0].send_keys("\ue014").perform()  # the right arrow
    settle(browser)
    assert cursor_ms(browser, 2) - times_ms[1] == pytest.approx(1000 / 3840, abs=0.011)


@pytest.mark.parametrize(("rate_hz", "order"), [(3840, [0, 1, 2]), (1000, [0, 2, 1])])
def test_rms_phasors_and_sequence_components(browser, tmp_path, rate_hz, order):
    """The second case has A-C-B rotation, and no whole number of samples in a cycle."""
    rows = np.array([*order, *np.add(order, 3)])
    record = staged((LOAD[rows], 6), (AG[rows], 8), offset_s=0.002, rate_hz=rate_hz)
    show(browser, tmp_path, render_one_file("event", sources(record)))
    put_cursor(browser, 1, 80)
    put_cursor(browser, 2, -20)
    click(browser, "#rms")
    assert readouts(browser, "IA")[0] == pytest.approx(np.abs([AG[3], LOAD[3]]), rel=0.004)
    assert plots(browser)[2]["peak"] == pytest.approx(abs(AG[1]) / 1e3, rel=0.01)
    ia, ib, ic = AG[3:]
    expected = {"VA": AG[0], "VB": AG[rows][1], "IA": ia, "3I0": ia + ib + ic, "I0": (ia + ib + ic) / 3}
    expected |= {"I1": (ia + THIRD * ib + THIRD**2 * ic) / 3, "I2": (ia + THIRD**2 * ib + THIRD * ic) / 3}
    assert {name: phasors(browser)[name] for name in expected} == pytest.approx(expected, rel=0.003)
    label = next(text for text in find(browser, "#phasors text") if text.text == "IA")
    assert np.degrees(np.angle(complex(*(float(label.get_dom_attribute(k)) for k in "xy")) * ia)) == pytest.approx(
        0, abs=12
    )
    click(browser, "[name=analysis-cursor]", 1)
    assert phasors(browser)["I1"] == pytest.approx(LOAD[3], rel=0.003)


def test_the_timeline_is_shaded_and_the_used_samples_are_marked(browser, tmp_path):
    (source,) = sources(fault())
    show(browser, tmp_path, render_one_file("event", [replace(source, used_s=((0.15, 0.18),))]))
    (start_ms, end_ms), frame = shared_range(browser), find(browser, ".timeline .frame")[0].rect

    def edges_ms(node):
        pixels = node.rect["x"] - frame["x"] + np.array([0, node.rect["width"]])
        return start_ms + pixels / frame["width"] * (end_ms - start_ms)

    (band,) = [band for band in find(browser, ".timeline .band") if band.text == "AG fault"]
    assert edges_ms(band) == pytest.approx([0, 100], abs=2)
    assert edges_ms(find(browser, ".timeline .used")[0]) == pytest.approx([50, 80], abs=1)
    # Bokeh's plotting areas must lie exactly under the shading and the cursors.
    areas = FIGURES + ".map(v => [v.el.getBoundingClientRect().x + v.frame.bbox.left, v.frame.bbox.width])"
    assert np.array(browser.execute_script(areas)) == pytest.approx(
        np.tile([frame["x"], frame["width"]], (4, 1)), abs=1
    )


def test_channels_can_be_chosen_and_their_names_stay_text(browser, tmp_path):
    record = fault()
    record = with_channel(record, MARKUP, 10 + record.time_s)
    record = replace(record, station=MARKUP, digital_names=("50G", "52A", "TRIP", MARKUP))
    show(browser, tmp_path, render_one_file(MARKUP, sources(record)))
    assert [bit.text for bit in find(browser, ".bit")] == ["50G", "TRIP", "52A"]
    with_residual = plots(browser)[1]["points"]
    click(browser, ".legend button", 3)
    assert plots(browser)[1]["points"] == pytest.approx(0.75 * with_residual, rel=0.02)
    click(browser, "#choose")
    find(browser, "#chooser [type=search]")[0].send_keys("onerror")
    for label in [label for label in find(browser, "fieldset > label") if label.is_displayed()]:
        label.click()
    click(browser, "#chooser button")
    assert find(browser, ".bit")[-1].text == MARKUP
    assert readouts(browser, MARKUP)[0][1] == pytest.approx(10.1, abs=0.011)
    assert MARKUP in browser.title
    assert not find(browser, "img")
    next(button for button in find(browser, "#sequence button") if "TRIP on" in button.text).click()
    settle(browser)
    assert cursor_ms(browser, 1) == pytest.approx(25, abs=1)
    assert browser.get_log("browser") == []


def test_records_are_aligned_by_their_clocks_only_where_those_agree(browser, tmp_path):
    from selenium.webdriver.support.select import Select

    local_time = staged((LOAD, 9), (AG, 6), (ALL_OPEN, 3), name="local", offset_s=0.002, clock_s=3600 - 0.05)
    show_in_archive(browser, tmp_path, fault(), local_time, fault(name="late", clock_s=0.06))
    facts = [note.text.rpartition("aligned by its ")[2] for note in find(browser, ".record > summary span.note")]
    assert facts[1:] == ["clock", "inception"]
    for selector in ("#rms", ".record > summary"):  # folding the first record brings the others into sight
        click(browser, selector)
    put_cursor(browser, 1, 40)
    at_cursor = (
        "return [...document.querySelectorAll('.record')].map(each => each.querySelector('.legend output').value)"
    )
    assert list(map(number, browser.execute_script(at_cursor)[1:])) == pytest.approx([abs(AG[3])] * 2, rel=0.01)
    click(browser, "#menu summary")
    Select(find(browser, "#alignment")[0]).select_by_value("clock")
    settle(browser)
    assert list(map(number, browser.execute_script(at_cursor)[1:])) == pytest.approx(np.abs([AG[3], LOAD[3]]), rel=0.01)
    find(browser, ".shift input")[1].send_keys("\ue009a\ue000", "-60", "\ue007")
    settle(browser)
    assert number(browser.execute_script(at_cursor)[2]) == pytest.approx(abs(AG[3]), rel=0.01)
    assert browser.get_log("browser") == []


def test_a_long_record_keeps_its_peaks_and_its_rms_within_an_archives_limit(browser, tmp_path):
    record = fault(rate_hz=500_000)
    record.samples[4, 170_003] = 9000  # one sample, long after the fault
    show_in_archive(browser, tmp_path, record)
    assert (tmp_path / "page.html").stat().st_size < 300_000
    click(browser, "#zoom-all")
    assert plots(browser)[1]["peak"] == pytest.approx(9000, rel=1e-4)
    assert "highest and lowest" in find(browser, ".notes")[0].get_property("textContent")
    put_cursor(browser, 1, 80)
    click(browser, "#rms")
    assert readouts(browser, "IA")[0][0] == pytest.approx(abs(AG[3]), rel=0.003)
    assert phasors(browser)["IA"] == pytest.approx(AG[3], rel=0.003)


def test_a_released_page_opens_with_todays_scripts(browser, tmp_path):
    (page,) = (ROOT / "tests/released/1c263d1/results/waveforms").glob("20260506*.html")
    write_scripts(tmp_path)
    show(browser, tmp_path, page.read_text(encoding="utf-8"))
    put_cursor(browser, 1, 50)
    currents_a = [abs(phasors(browser)[name]) for name in ("IA", "IB", "IC")]
    assert currents_a[2] > 3 * max(currents_a[:2]) > 0  # it was a CG fault
    for tab, row in (("#show-impedance", "CG"), ("#show-harmonics", "THD")):
        click(browser, tab)
        assert re.search(rf"{row}\s+-?\d", find(browser, "#analysis")[0].text)
    assert browser.get_log("browser") == []


def test_an_archives_page_drops_other_channels_before_samples():
    record = only(fault(), "ia ib ic")
    for k in range(4):
        record = with_channel(record, f"spare {k}", record.time_s)
    (packed,) = viewer_content(sources(record), Limits(6 * len(record.time_s), 100, 100, False))["records"]
    assert [trace["name"] for trace in packed["traces"]] == ["IA", "IB", "IC", "3I0", "spare 0", "spare 1"]
    assert packed["samples"]["count"] == len(record.time_s)
    assert "no room for 2 more" in packed["notes"][-1]


@pytest.mark.parametrize("starts_on", [False, True])
def test_a_chattering_channel_loses_no_pulse(starts_on):
    record = fault()
    states = np.random.default_rng(1).random(len(record.time_s)) < 0.1
    states[0] = starts_on
    (bit,) = digital_channels(replace(record, digital_names=("X",), digital=states[None]), 50)["changed"]
    drawn = (np.searchsorted(bit["changes_s"], record.time_s + 1e-8) % 2 == 1) != starts_on
    assert (len(bit["changes_s"]) <= 50, bit["is_merged"], drawn[states].all(), drawn.all()) == (
        True,
        True,
        True,
        False,
    )


def test_every_condition_but_normal_load_has_a_shade():
    assert STATE_COLOURS.keys() == set(Condition) - {Condition.NORMAL}


def test_an_events_viewer_shows_an_a_c_b_system_as_it_was_recorded():
    record = simulated("SUB")
    rows = [0, 2, 1, 3, 5, 4]
    gains = [record.channels[row].gain for row in rows]
    channels = tuple(replace(channel, gain=gain) for channel, gain in zip(record.channels, gains, strict=True))
    record = replace(record, channels=channels, samples=record.samples[rows])
    analysis = analyse(site_of("ieee13"), [record])
    (source,) = sources_of_analysis(analysis)
    assert analysis.event.turns_acb
    assert source.waveforms.values(1) == pytest.approx(record.values(1))


def test_view_writes_one_file_and_opens_it_only_on_a_desktop(fltool, tmp_path, monkeypatch):
    opened = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("webbrowser.open", opened.append)
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    write_record(fault(), tmp_path / "r.cfg")
    assert fltool("view", "r.cfg").stderr == "Wrote r-waveforms.html\n"
    monkeypatch.setenv("DISPLAY", ":9")
    fltool("view", "r.cfg", "--no-open")
    assert opened == []
    fltool("view", "r.cfg", "--out", "v.html")
    assert opened == [(tmp_path / "v.html").as_uri()]
    content = json.loads(re.search('id="content">(.*?)</script>', (tmp_path / "v.html").read_text("utf-8"))[1])
    assert content["records"][0]["digital"]["off"] == ["SPARE"]
    for arguments, message in ((["gone.cfg"], "gone.cfg"), (["r.cfg", "--out", "r.dat"], "one of the records")):
        done = fltool("view", *arguments)
        assert (done.exit_code, message in done.stderr) == (1, True)


def test_a_record_with_no_power_waveform_is_drawn(browser, fltool, tmp_path):
    fltool("view", written(tmp_path, names=("Oil", "Gas"), unit="bar"), "--out", tmp_path / "v.html", "--no-open")
    show(browser, tmp_path, (tmp_path / "v.html").read_text("utf-8"))
    assert plots(browser)[1]["peak"] == pytest.approx(81)
    assert not find(browser, "#phasors")[0].is_displayed()
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("oddity", ["one sample", "only digital", "missing", "gap", "no frequency"])
def test_an_odd_record_opens(browser, tmp_path, oddity):
    record = fault()
    with_holes = np.where(np.arange(6)[:, None] == 4, np.nan, record.samples)
    with_holes[3, 500] = np.nan
    changes = {
        "one sample": {"time_s": record.time_s[:1], "samples": record.samples[:, :1], "digital": record.digital[:, :1]},
        "only digital": {"channels": (), "samples": record.samples[:0]},
        "missing": {"samples": with_holes},
        "gap": {"time_s": record.time_s + 5 * (record.time_s > 0.3)},
        "no frequency": {"frequency_hz": 0.0, "samples": np.zeros_like(record.samples)},
    }
    show_in_archive(browser, tmp_path, replace(record, **changes[oddity]))
    click(browser, "#zoom-all")
    assert len(plots(browser)) > 1
    assert not re.search("NaN|Infinity|undefined", find(browser, "body")[0].text)
    for tab in find(browser, "#analysis:not([hidden]) .tabs input"):
        tab.click()
        settle(browser)
        assert not re.search("NaN|Infinity|undefined", find(browser, "#analysis")[0].get_property("innerHTML"))
    assert browser.get_log("browser") == []

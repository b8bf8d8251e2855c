"""The viewer's relay times, impedance plane, harmonics, secondary values and exports, driven in Chromium."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from fltool import Site, read_site
from fltool.records.relay_settings import relay_settings
from fltool.records.write import write_record
from fltool.reports.colours import PHASE_COLOURS
from fltool.reports.viewer.content import Limits, viewer_content
from fltool.reports.viewer.fault_path import fault_path
from fltool.reports.viewer.impedance import impedance_plane
from fltool.reports.viewer.page import render_one_file
from fltool.result import Candidate
from fltool.site import Recorder
from tests.reports.viewing import (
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
from tests.support.archives import copy_model
from tests.support.browser import find, resize
from tests.support.oracle import Case, solve
from tests.support.places import FEEDERS, SHARED, needs_shared, site_of
from tests.support.records import AG, LOAD, only, staged

# With these ratios, one secondary ohm is half a primary ohm.
HEADER = """Event: AG T   Location: 2.00
Group 1
CTR = 120   PTR = 60.00   Z1MAG = 8.00   Z1ANG = 70.00   Z0MAG = 24.00   Z0ANG = 70.00   LL = 5.00
Z1MG = 6.00   XG1 = 6.00   RG1 = 3.00   Z3P = 2.00   DIR3 = R
"""
Z1_OHM = 4 * np.exp(1j * np.radians(70))


def table(browser, panel):
    """Return the numbers in each row of a panel's table, by the row's heading."""
    script = (
        f"return [...document.querySelectorAll('{panel} tbody tr')].map(row => [...row.cells].map(c => c.textContent))"
    )
    rows = browser.execute_script(script)
    return {name: [number(cell) if re.search(r"\d", cell) else np.nan for cell in cells] for name, *cells in rows}


def loops(browser):
    return {name: complex(r, x) for name, (r, x, *_) in table(browser, "#impedance").items()}


def drawn_ohm(browser, selector):
    """Return the box around each shape in the plane, as its two corners, going by the labels on the axes."""
    scales = []
    for part, attribute in (("re", "x"), ("im", "y")):
        ticks = [
            (float(tick.get_dom_attribute(attribute)), number(tick.text)) for tick in find(browser, f".tick.{part}")
        ]
        scales.append(np.poly1d(np.polyfit(*np.transpose(ticks), 1)))
    script = """return [...document.querySelectorAll(arguments[0])].map(shape => {
        const {x, y, width, height} = shape.getBBox(), {e, f} = shape.transform.baseVal[0]?.matrix ?? {e: 0, f: 0};
        return [x + e, y + f + height, x + e + width, y + f]})"""
    boxes = np.array(browser.execute_script(script, f"#plane > svg {selector}"))
    return scales[0](boxes[:, ::2]) + 1j * scales[1](boxes[:, 1::2])


def saved(browser, folder, kind):
    from selenium.webdriver.support.wait import WebDriverWait

    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
    if not find(browser, "#menu[open]"):
        click(browser, "#menu summary")
    click(browser, f"#save-{kind}")
    (path,) = WebDriverWait(browser, 60, 0.05).until(
        lambda _: [p for p in folder.glob(f"*.{kind}") if p.stat().st_size]
    )
    return path


def test_the_elements_come_first_and_their_times_place_the_cursor(browser, tmp_path):
    record = fault()
    since_s = record.time_s - 0.1
    channels = {f"OUT1{k:02}": since_s > 0.001 for k in range(12)} | {"52A": since_s < 0.09, "TRIP": since_s > 0.025}
    channels |= {"51G": since_s > 0.012, "KEY": since_s > 0.01, "50G1": since_s > 0.008, "27P1": since_s < 0.002}
    show_in_archive(
        browser, tmp_path, replace(record, digital_names=tuple(channels), digital=np.array([*channels.values()]))
    )
    assert [bit.text for bit in find(browser, ".bit")][:6] == ["50G1", "KEY", "51G", "TRIP", "52A", "OUT100"]
    texts = [button.text for button in find(browser, ".relay-times button")]
    assert [re.sub(r" [\d.]+ ms", "", text) for text in texts] == ["pickup (50G1)", "trip (TRIP)", "interruption"]
    assert list(map(number, texts)) == pytest.approx([8, 25, 100], abs=1)
    click(browser, ".relay-times button", 1)
    assert cursor_ms(browser, 1) == pytest.approx(number(texts[1]), abs=0.06)


def test_the_six_loops_follow_the_cursor_among_the_relays_zones(browser, tmp_path):
    show_in_archive(browser, tmp_path, replace(fault(), header_text=HEADER))
    click(browser, "#show-impedance")
    for time_ms, state in ((-20, LOAD), (80, AG)):
        put_cursor(browser, 1, time_ms)
        volts, amps = state[:3], state[3:]
        between = (volts - np.roll(volts, -1)) / (amps - np.roll(amps, -1))
        expected = [*volts / (amps + 2 / 3 * amps.sum()), *between]
        assert loops(browser) == pytest.approx(
            dict(zip(("AG", "BG", "CG", "AB", "BC", "CA"), expected, strict=True)), rel=0.005
        )
    assert drawn_ohm(browser, ".loop.AG").mean() == pytest.approx(expected[0], abs=0.02)
    assert drawn_ohm(browser, ".relay_line")[0] == pytest.approx([0, Z1_OHM], abs=0.02)
    assert drawn_ohm(browser, ".relay_location").mean() == pytest.approx(0.4 * Z1_OHM, abs=0.02)
    mho, quadrilateral = drawn_ohm(browser, ".zone")
    assert mho == pytest.approx(0.375 * Z1_OHM + np.array([-1.5, 1.5]) * (1 + 1j), abs=0.02)
    assert quadrilateral[1] == pytest.approx(0.75 * Z1_OHM + 1.5, abs=0.02)
    click(browser, "#phase-loops")
    click(browser, "#plane-out")
    assert drawn_ohm(browser, ".zone").mean() == pytest.approx(-Z1_OHM / 8, abs=0.03)
    assert browser.get_log("browser") == []


def test_a_relays_location_in_per_cent_is_a_share_of_its_line():
    record = replace(fault(), header_text=HEADER.replace("2.00", "30.0 %", 1))
    plane = impedance_plane(record, relay_settings(record), None)
    assert complex(*plane["relay_location"]) == pytest.approx(0.3 * Z1_OHM, abs=1e-4)


def test_k0_can_be_typed_where_it_is_not_known(browser, tmp_path):
    show_in_archive(browser, tmp_path, fault(), only(fault(name="meter"), "va vb vc"))
    click(browser, "#show-impedance")
    put_cursor(browser, 1, 80)
    assert loops(browser)["AG"] == pytest.approx(AG[0] / AG[3], rel=0.005)
    for field, text in (("#k0-size", "0.8"), ("#k0-angle", "-10")):
        find(browser, field)[0].send_keys("\ue009a\ue000", text, "\ue007")
    settle(browser)
    k0 = 0.8 * np.exp(1j * np.radians(-10))
    assert loops(browser)["AG"] == pytest.approx(AG[0] / (AG[3] + k0 * AG[3:].sum()), rel=0.005)
    click(browser, "#analysis-record option", 1)
    assert "needs three voltages and three currents" in find(browser, "#impedance")[0].text


@pytest.mark.parametrize(
    ("case", "loop"), [(Case("684652", 0.95, "AG", 0.001), "AG"), (Case("692675", 0.7, "BC", 0.001), "BC")]
)
def test_a_bolted_fault_that_opendss_solved_lies_on_the_located_fault(browser, fltool, tmp_path, case, loop):
    """The first fault is on a single-phase cable. The feeder has no load, which would move the loops."""
    model = copy_model(tmp_path / "model")
    for name in ("loads.csv", "capacitors.csv"):
        (model / name).unlink()
    site = read_site(model)
    before, during = (state["SUB"] for state in solve(model, site, case).signals)
    write_record(replace(staged((before, 6), (during, 8), offset_s=0.002), station="SUB"), tmp_path / "r.cfg")
    fltool("view", tmp_path / "r.cfg", "--feeder", model, "--out", tmp_path / "v.html", "--no-open")
    show(browser, tmp_path, (tmp_path / "v.html").read_text("utf-8"))
    click(browser, "#show-impedance")
    located_ohm = drawn_ohm(browser, ".fault").mean()
    assert drawn_ohm(browser, f".loop.{loop}").mean() == pytest.approx(located_ohm, rel=0.01)
    start_ohm, end_ohm = drawn_ohm(browser, ".model_line")[0]
    assert abs(start_ohm) < 0.001 < abs(end_ohm) - abs(located_ohm)
    assert "from the model" in find(browser, "#impedance-note")[0].text


def path_of(name, bus, line, faulted, fraction=0.25):
    feeder = site_of(name).feeder
    recorder = Recorder("R", feeder.buses.index[bus], feeder.lines.index[line])
    return fault_path(Site(feeder, (recorder,), FEEDERS), recorder, Candidate(1, faulted, "", "", fraction, 0), "ABC")


def test_a_path_is_measured_from_the_recorders_own_end_and_only_ahead_of_it():
    near, far = (impedance_plane(None, None, path_of("ieee13", bus, "650632", "650632")) for bus in ("rg60", "632"))
    whole_ohm = np.array(near["model_line"][-1])
    assert np.array([near["fault"], far["fault"]]) == pytest.approx(np.outer([0.25, 0.75], whole_ohm), abs=1e-4)
    assert path_of("ieee13", "632", "632645", "692675") is None


def test_a_path_passes_a_regulator_but_no_other_transformer():
    names = site_of("ieee34").feeder.lines
    buses = site_of("ieee34").feeder.buses.names
    line_to = {str(buses[bus]): str(name) for name, bus in zip(names.names, names.bus2, strict=True)}
    assert path_of("ieee34", "800", line_to["802"], line_to["824"]) is not None
    assert path_of("ieee34", "800", line_to["802"], line_to["890"]) is None


@pytest.mark.parametrize(("rate_hz", "highest"), [(3840, 15), (1000, 7)])
def test_harmonics_are_those_that_were_put_in(browser, tmp_path, rate_hz, highest):
    """The second rate has no whole number of samples in a cycle."""
    record = staged((LOAD, 12), rate_hz=rate_hz)
    angle = 120 * np.pi * record.time_s
    record.samples[4] += abs(LOAD[4]) * (-0.1 + 2**0.5 * (0.3 * np.cos(2 * angle + 1) + 0.04 * np.sin(7 * angle)))
    show_in_archive(browser, tmp_path, record)
    click(browser, "#show-harmonics")
    put_cursor(browser, 1, 50)
    rows = table(browser, "#harmonics")
    assert rows.pop("1, in A")[:3] == pytest.approx(np.abs(LOAD[3:]), rel=0.002)
    expected = dict.fromkeys(map(str, range(2, highest + 1)), 0) | {"DC": -10, "2": 30, "7": 4, "THD": np.hypot(30, 4)}
    assert {name: cells[1] for name, cells in rows.items()} == pytest.approx(expected, abs=0.11)
    assert rows["THD"][0] <= 0.1


@pytest.mark.parametrize("ratios_in", ["settings", "channels"])
def test_secondary_values(browser, tmp_path, ratios_in):
    record = fault()
    rated = [
        replace(each, primary=600 if each.unit == "A" else 7200, secondary=5 if each.unit == "A" else 120)
        for each in record.channels
    ]
    record = replace(record, header_text=HEADER) if ratios_in == "settings" else replace(record, channels=tuple(rated))
    show_in_archive(browser, tmp_path, record, fault(name="no ratios"))
    put_cursor(browser, 1, 80)
    click(browser, "#show-impedance")
    primary_ohm = loops(browser)["AG"]
    for selector in ("#rms", "#menu summary", "#secondary"):
        click(browser, selector)
    assert loops(browser)["AG"] == pytest.approx(2 * primary_ohm, rel=0.005)
    assert [each[0] for each in readouts(browser, "IA")] == pytest.approx(abs(AG[3]) / np.array([120, 1]), rel=0.004)
    assert plots(browser)[2]["peak"] == pytest.approx(abs(AG[1]) / 60, rel=0.01)
    assert [title.text for title in find(browser, ".title")][:3:2] == [
        "Current, secondary, RMS",
        "Current, primary, RMS",
    ]
    click(browser, "[name=analysis]")
    assert [phasors(browser)[name] for name in ("VA", "3I0")] == pytest.approx(
        [AG[0] / 60, AG[3:].sum() / 120], rel=0.004
    )


def test_a_ratio_that_leaves_kilovolts_on_the_secondary_is_not_offered(browser, tmp_path):
    record = only(fault(), "va vb vc")
    channels = tuple(replace(each, primary=7.2, secondary=120) for each in record.channels)
    show_in_archive(browser, tmp_path, replace(record, channels=channels))
    assert not find(browser, "#secondary")[0].is_enabled()


def test_the_relays_text_stays_text_and_is_cut_to_fit(browser, tmp_path):
    record = replace(fault(), header_text=f"{HEADER}TR = {MARKUP}\x1b")
    show_in_archive(browser, tmp_path, record)
    assert not any(each.is_displayed() for each in find(browser, "pre"))
    for heading in find(browser, ".relay-text summary"):
        heading.click()
    summary, settings = (each.text for each in find(browser, "pre"))
    assert summary == "Event: AG T   Location: 2.00"
    assert (settings.startswith("Group 1\nCTR = 120"), MARKUP in settings, "\x1b" in settings) == (True, True, False)
    assert not find(browser, "img")
    (packed,) = viewer_content(sources(record), Limits(10_000, 100, 50, False))["records"]
    assert packed["texts"][1]["text"] == "Group 1\n(The rest does not fit in this page.)"


def test_the_csv_holds_the_drawn_samples_in_view(browser, tmp_path):
    record = replace(fault(), digital_names=("50G", "52A", "TRIP", '=HYPERLINK("x")'))
    record.digital[3, 500:] = True
    (source,) = sources(record)
    show(browser, tmp_path, render_one_file("event", [source]))
    click(browser, ".legend button", 1)
    start_ms, end_ms = plots(browser)[0]["range"]
    headings, *rows = csv.reader(saved(browser, tmp_path, "csv").read_text("utf-8-sig").splitlines())
    assert headings[:4] + headings[-2:] == ["time (ms)", "IA (A)", "IC (A)", "3I0 (A)", "52A", '\'=HYPERLINK("x")']
    columns, time_ms = np.array(rows, float).T, (record.time_s - source.inception_s) * 1e3
    in_view = (time_ms >= start_ms - 1e-6) & (time_ms <= end_ms + 1e-6)
    assert columns[0] == pytest.approx(time_ms[in_view], abs=1e-3)
    assert columns[[1, 2, 4]] == pytest.approx(record.samples[[3, 5, 0]][:, in_view], abs=0.3)
    assert (columns[-2] == record.digital[1, in_view]).all()


def test_records_share_a_row_of_the_csv_only_where_their_samples_coincide(browser, tmp_path):
    show_in_archive(browser, tmp_path, fault(), fault(name="slow", rate_hz=1920))
    rows = list(csv.DictReader(saved(browser, tmp_path, "csv").read_text("utf-8-sig").splitlines()))
    both = np.array([(row["R.cfg: IA (A)"], row["slow.cfg: IA (A)"]) for row in rows if row["slow.cfg: IA (A)"]], float)
    assert len(both) == pytest.approx(len(rows) / 2, abs=1)
    assert both[:, 0] == pytest.approx(both[:, 1], abs=0.02 * abs(AG[3]))


def test_the_png_holds_the_plots_that_are_out_of_sight_and_the_side_panel(browser, tmp_path):
    show_in_archive(browser, tmp_path, *(fault(name=name) for name in "ABCD"))
    pixels = imread(saved(browser, tmp_path, "png"))[..., :3]
    is_phase_b = np.abs(pixels - to_rgb(PHASE_COLOURS[1])).max(axis=2) < 0.25
    boxes = [each.rect for each in find(browser, ".panel:has(.legend) .frame, #phasors svg")]
    assert boxes[-2]["y"] > 1000
    for box in boxes:
        left, top, width, height = (round(2 * box[key]) for key in ("x", "y", "width", "height"))
        assert 0.001 < is_phase_b[top : top + height, left : left + width].mean() < 0.1
    assert browser.get_log("browser") == []


def test_view_takes_its_channels_from_the_model_or_from_picks(fltool, tmp_path):
    write_record(fault(), tmp_path / "r.cfg")
    for extra in (["--feeder", FEEDERS / "ieee13", "--pick", "ia=4"], ["--recorders", "recorders.csv"]):
        done = fltool("view", tmp_path / "r.cfg", "--out", tmp_path / "v.html", *extra)
        assert (done.exit_code, "--feeder" in done.stderr) == (2, True)


@needs_shared
def test_a_recorded_report_shows_why_its_relay_tripped(browser, fltool, tmp_path):
    fltool("view", SHARED / "native/sel421_500kv_near.cev", "--out", tmp_path / "v.html", "--no-open")
    show(browser, tmp_path, (tmp_path / "v.html").read_text("utf-8"))
    bits = [bit.text for bit in find(browser, ".bit")]
    assert [name for name in bits if name in ("M2P", "KEY", "TRIP", "52AA1")] == ["M2P", "KEY", "TRIP", "52AA1"]
    click(browser, "#show-impedance")
    # The relay located this fault between phases C and A from the same samples, and its zone 2 picked up.
    assert loops(browser)["CA"].imag == pytest.approx(drawn_ohm(browser, ".relay_location").mean().imag, rel=0.05)
    assert len(find(browser, "#plane .zone")) == 3
    resize(browser, 390)
    for selector in ("#menu summary", "#secondary", "#show-harmonics", ".relay-text summary", ".more"):
        browser.execute_script("arguments[0].click()", find(browser, selector)[0])
        settle(browser)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
    assert "filtered" in find(browser, "#harmonics")[0].text
    assert "TARGETS = COMM ZONE_2" in find(browser, "pre")[0].text
    assert len(find(browser, ".bit")) == 114
    assert browser.get_log("browser") == []

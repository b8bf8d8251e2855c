"""The pages, opened in Chromium."""

import base64
import hashlib
import re
from dataclasses import replace

import pytest

from fltool import Settings, __version__, read_site
from fltool.observe.step import observe
from fltool.pipeline import analyse
from fltool.reports.pages.event import write_page
from fltool.result import Evidence, RelayLocation
from tests.reports.inputs import on_utm_grid
from tests.support.archives import HOUR_S, add_event, add_record, copy_model
from tests.support.browser import PHONE, assert_is_sound, find, resize
from tests.support.places import FEEDERS, SAMPLES, SHARED, needs_shared


def centre(element):
    box = element.rect
    return complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def dots(panel, selector):
    """Where the dots of one path are on the page."""
    box = panel.rect
    scale = (box["width"] - 2) / int(panel.get_dom_attribute("viewBox").split()[2])
    moves = re.findall(r"M(\d+) (\d+)", find(panel, selector)[0].get_dom_attribute("d"))
    return [complex(box["x"] + 1, box["y"] + 1) + scale * complex(int(x), int(y)) for x, y in moves]


def test_from_the_index_to_an_event_on_ieee_13(browser, fltool, tmp_path):
    sub, _ = add_event(tmp_path / "archive", "a")
    add_event(tmp_path / "archive", "b", HOUR_S)
    add_record(tmp_path / "archive", "step", "SUB", -HOUR_S, None)
    fltool("batch", "--feeder", copy_model(tmp_path / "model"), tmp_path / "archive", "--out", tmp_path / "out")
    browser.get((tmp_path / "out/index.html").as_uri())
    assert_is_sound(browser)
    links = find(browser, "#events .time a")
    assert len(links) == 3
    links[1].click()
    assert_is_sound(browser)
    assert find(browser, "h1")[0].text.startswith("Phase A to ground: patrol")
    assert "on line 650632" in find(browser, "#go")[0].text
    assert "the substation breaker" in find(browser, "#go")[0].text

    # The fault is half way from the substation's recorder to bus 632, which the map must show.
    panel = find(browser, "svg.map")[0]
    (label,) = [text for text in find(panel, "text.bus") if text.text == "632"]
    bus = min(dots(panel, "path.bus"), key=lambda dot: abs(dot - centre(label)))
    middle = (centre(find(panel, "rect.recorder")[0]) + bus) / 2
    assert abs(centre(find(panel, ".place.first circle")[0]) - middle) < 4
    assert abs(centre(find(panel, "path.zone")[0]) - middle) < 4

    assert [len(find(browser, f"#waveforms {part}")) for part in ("svg.chart", "rect.before", "rect.during")] == [3] * 3
    assert all(trace.rect["height"] > 30 for trace in find(browser, "#fit path.fit, .chart path.phase-a"))
    made_by = find(browser, "#provenance")[0].text
    for fact in (
        __version__,
        "ct_error=0.007",
        "lines.csv",
        hashlib.sha256(sub.with_suffix(".dat").read_bytes()).hexdigest(),
    ):
        assert fact in made_by
    assert 1 <= len(re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page()))) <= 3

    page = browser.current_url
    browser.find_element("link text", "Waveform viewer").click()
    assert [heading.text for heading in find(browser, ".record h2")] == ["SUB", "PQ"]
    browser.find_element("link text", "This event's page").click()
    assert browser.current_url == page
    browser.find_element("link text", "All events").click()
    assert len(find(browser, "#events .link a")) == 3


def test_names_stay_text_in_the_pages(browser, fltool, tmp_path):
    name, model = "<img src=x onerror=alert(1)><i>&amp;'", copy_model(tmp_path / "model")
    (model / "recorders.csv").write_text((model / "recorders.csv").read_text().replace("SUB", name))
    (model / "structures.csv").write_text(f"name,line,distance,units\n{name},650632,900,ft\n")
    (tmp_path / "fltool.toml").write_text(f'[feeders."{name}"]\nmodel = "model"')
    for at_s in (0, HOUR_S, 2 * HOUR_S, 3 * HOUR_S):
        add_record(tmp_path / "archive", f"{name}{at_s}", "SUB", at_s, station=name)
    add_record(tmp_path / "archive", f"{name} stranger", "SUB", station="</li><script>alert(2)</script>")
    fltool("batch", "--project", tmp_path / "fltool.toml", tmp_path / "archive", "--out", tmp_path / "out")
    pages = [tmp_path / "out/index.html", *(tmp_path / "out/events").iterdir()]
    assert len(pages) == 5
    for page in pages:
        browser.get(page.as_uri())
        assert len(find(browser, "img, i, script")) == (page.name == "index.html")  # the list's own script
        assert name in browser.title
        assert name in [text.text for text in find(browser, "text.recorder")]
        assert f"past structure {name}" in find(browser, "table.cards")[0].text


def test_the_first_screen_of_a_phone_says_where_to_go(browser, tmp_path):
    site = read_site(on_utm_grid(copy_model(tmp_path / "model"), poles=True))
    analysis = analyse(site, observe(site, add_event(tmp_path / "archive", "a")))
    result = replace(
        analysis.result,
        warnings=("a long warning " * 30,) * 3,
        ending="self_cleared",
        symmetrical_current_a=2310.4,
        duration_s=0.007,
        evidence=(Evidence("hazard", "<i>trees</i> line this stretch", 3.0),),
        relay_locations=(RelayLocation("SUB", 0.35, "km", "<i>AG</i>"),),
    )
    write_page(replace(analysis, result=result), Settings(), tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    assert_is_sound(browser)
    resize(browser, PHONE[0])
    shown = [
        each for each in find(browser, "header > *, #go > *") if sum(each.rect[k] for k in ("y", "height")) <= PHONE[1]
    ]
    first_screen = " ".join(each.text for each in shown)
    for fact in (
        "Phase A to ground",
        "Patrol",
        "structure P-10",
        "the substation breaker",
        "cleared itself",
        "3 warnings",
    ):
        assert fact in first_screen
    (link,) = find(shown[-1], "a.button")
    latitude, longitude = map(float, link.get_dom_attribute("href").partition("query=")[2].split("%2C"))
    # Half way down the 2000 ft that run south from where zone 33's middle meridian, 15 E, crosses 45 N.
    assert (longitude, (45 - latitude) * 111_132) == (15, pytest.approx(305, abs=15))
    assert "P-10" in [text.text for text in find(browser, "text.structure")]
    facts = find(browser, "#fault")[0].text
    for fact in (
        "2,310 A symmetrical for 7 ms",
        "350 m for the event <i>AG</i>; fltool has 305 m",
        "<i>trees</i> line this stretch, which makes the first place 3.0 times more likely",
    ):
        assert fact in facts


def test_a_wave_page_shows_the_arrivals(browser, tmp_path):
    site = read_site(FEEDERS / "line230")
    analysis = analyse(site, observe(site, sorted((SAMPLES / "line230-waves").glob("*.cfg"))))
    write_page(analysis, Settings(), tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    assert_is_sound(browser)
    assert len(find(browser, "#arrivals svg.chart")) == 4
    # The fault is 56 km from one end and 24 km from the other, and a front is a little slower than light.
    nearer, further = (row.text.split() for row in find(browser, "#arrivals tbody tr"))
    assert (nearer[:2], further[0]) == (["EAST", "0.00"], "WEST")
    assert 1 < float(further[1]) / (32e3 / 299.8) < 1.05


@needs_shared
def test_a_page_of_the_8500_node_feeder_has_a_close_up(browser, tmp_path):
    suite = SHARED / "bench/suites/ieee8500-meters"
    site = read_site(suite / "feeder.dss")
    records = [min(folder.glob("*.cfg")) for folder in (suite / "archive").iterdir()]
    analysis = analyse(site, observe(site, records))
    write_page(analysis, Settings(), tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    assert_is_sound(browser)
    close, whole = find(browser, "svg.map")
    assert len(find(whole, "text.recorder")) == len(site.recorders)
    best = analysis.result.candidates[0]
    assert {best.bus1, best.bus2} & {text.text.lower() for text in find(close, "text.bus")}
    assert (tmp_path / "page.html").stat().st_size < 300_000

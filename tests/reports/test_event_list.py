"""The archive's list of events, driven in Chromium."""

import pytest

from tests.reports.inputs import row_of, write_list
from tests.support.browser import PHONE, assert_is_sound, find, resize
from tests.support.places import site_of

MARKUP = "</td></table><img src=x onerror=alert(1)>\"'"
CONFIRMED = {"line": "632670", "fraction": 0.5, "error_m": 42.0, "in_zone": False, "cause": "tree", "note": MARKUP}


def event(day, **fields):
    return row_of(day, [("650632", 0.2, 0.6)], ending="breaker") | fields


ROWS = [
    event(0, fault_current_a=900.0, duration_s=2.0, confirmed=CONFIRMED),
    event(1, fault_current_a=12_000.0, duration_s=0.05, fault_type="BC", feeder=MARKUP),
    event(2, status="no_fault", candidates=[], reason="a motor started", fault_type=None, ending=None),
    event(3, fault_current_a=2500.0, duration_s=0.3, cleared_by={"device": "fuse.f7", "probability": 0.9}),
    event(4, fault_current_a=50_000.0, dismissed={"why": "a relay test"}),
]


def show(browser, folder, rows):
    sites, path = {"ieee13": site_of("ieee13")}, folder / "index.html"
    write_list(rows, sites, path)
    resize(browser, 1280)
    browser.get(path.as_uri())


def days(browser):
    """Return the day of the month of each listed event."""
    return [int(cell.text[8:10]) for cell in find(browser, ".event-list td.time")]


def choose(browser, **choices):
    from selenium.webdriver.support.select import Select

    for name, value in choices.items():
        (field,) = find(browser, f"#filters [name={name.removesuffix('_')}]")
        if field.tag_name == "select":
            Select(field).select_by_visible_text(value)
        elif name == "search":
            field.send_keys(value)
        else:  # how a date is typed depends on the browser's language
            script = (
                "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input', {bubbles: true}))"
            )
            browser.execute_script(script, field, value)


def sort_by(browser, heading):
    next(button for button in find(browser, "th button") if button.text == heading).click()
    return days(browser)


def test_the_list_comes_first_and_names_stay_text(browser, tmp_path):
    show(browser, tmp_path, ROWS)
    newest, _, other_feeder, confirmed = (row.text for row in find(browser, ".event-list tbody tr"))
    assert "2,500 A 300 ms fuse f7" in newest
    assert MARKUP in other_feeder
    assert (
        f"Confirmed on line 632670, 42 m from the location given beforehand and outside the search zone; tree; {MARKUP}"
        in confirmed
    )
    assert not find(browser, "img")
    assert_is_sound(browser)
    resize(browser, PHONE[0])
    assert find(browser, ".event-list tbody tr")[0].rect["y"] < PHONE[1] / 2


def test_sorting_is_by_value_with_blank_cells_last(browser, tmp_path):
    show(browser, tmp_path, ROWS)
    assert days(browser) == [4, 3, 2, 1]
    assert sort_by(browser, "Current") == [2, 4, 1, 3]
    assert sort_by(browser, "Current") == [1, 4, 2, 3]
    assert sort_by(browser, "Duration") == [1, 4, 2, 3]
    assert sort_by(browser, "Cleared by") == [4, 2, 1, 3]
    assert sort_by(browser, "Time") == [4, 3, 2, 1]
    assert sort_by(browser, "Time") == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({"feeder": "ieee13"}, [4, 3, 1]),
        ({"from_": "2026-01-02", "to": "2026-01-03"}, [3, 2]),
        ({"status": "no fault"}, [3]),
        ({"status": "dismissed"}, [5]),
        ({"type": "AG", "confirmed": "Not confirmed"}, [4]),
        ({"confirmed": "Confirmed"}, [1]),
        ({"search": "F7 fuse"}, [4]),
        ({"search": "relay test"}, []),
    ],
)
def test_filters_survive_a_reload_and_can_be_cleared(browser, tmp_path, choices, expected):
    show(browser, tmp_path, ROWS)
    choose(browser, **choices)
    assert days(browser) == expected
    browser.refresh()
    assert days(browser) == expected
    find(browser, "#filters [type=reset]")[0].click()
    assert days(browser) == [4, 3, 2, 1]


def test_a_long_archive_is_paged_and_searched_whole(browser, tmp_path):
    show(browser, tmp_path, [row_of(day, [("650632", 0.2, 0.6)]) | {"recomputable": day > 0} for day in range(450)])
    assert find(browser, "#splices h3")[0].text == "1. On phase A to ground, 450 faults"
    assert len(find(browser, ".event-list tbody tr")) == 100
    for _ in range(4):
        find(browser, "#pages button")[1].click()
    assert (len(find(browser, ".event-list tbody tr")), find(browser, "#pages output")[0].text) == (50, "Page 5 of 5")
    choose(browser, search="records missing")
    assert days(browser) == [1]


def test_without_scripts_the_list_is_a_plain_table(browser, tmp_path):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        show(browser, tmp_path, ROWS)
        assert [row.is_displayed() for row in find(browser, ".event-list tbody tr")] == [False, True, True, True, True]
        assert not find(browser, "#filters")[0].is_displayed()
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_dismissed_events_make_no_repeat(browser, tmp_path):
    rows = [row_of(day, [("650632", 0.2, 0.3)]) | {"search_zone_m": 60.0} for day in range(5)]
    show(browser, tmp_path, rows)
    assert len(find(browser, "#splices article")) == 1
    show(browser, tmp_path, [row | {"dismissed": {"why": ""}} for row in rows])
    assert not find(browser, "#splices article")

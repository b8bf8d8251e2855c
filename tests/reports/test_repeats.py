import numpy as np
import pytest

from fltool import read_site
from fltool.reports.recurrence.chance import MOST_CHANCE
from fltool.reports.recurrence.places import Recurrence
from tests.reports.inputs import row_of, write_list
from tests.support.models import write_model
from tests.support.places import site_of


def fault(day, line, fraction, probability=1.0, fault_type="AG"):
    row = row_of(day, [(line, fraction, fraction)], fault_type, "breaker")
    row["candidates"][0]["probability"] = probability
    return row


def places(feeder, rows):
    return Recurrence(site_of(feeder), rows).others


def test_faults_repeat_along_the_wires_and_not_across_branches():
    near = [("650632", 0.99, 1), ("632670", 0.1, 1), ("632670", 0.12, 0.9), ("632670", 0.1, 0.3)]
    rows = [fault(day, *each) for day, each in enumerate(near)]
    assert places("ieee13", [fault(0, "632645", 0.9), fault(1, "632633", 0.9)]) == []
    (place,) = places("ieee13", rows)
    assert (place.centre[0], len(place.faults), place.faults[0].time[:10], place.faults[-1].time[:10]) == (
        "650632",
        3,
        "2026-01-01",
        "2026-01-03",
    )


def test_a_confirmed_fault_counts_where_the_crew_found_it():
    found = {"confirmed": {"line": "692675", "fraction": 0.5}}
    rows = [
        fault(0, "650632", 0.1) | found,
        fault(1, "650632", 0.9) | found | {"status": "undetermined", "candidates": []},
    ]
    assert [(place.centre[0], len(place.faults)) for place in places("ieee13", rows)] == [("692675", 2)]


def test_unrelated_faults_rarely_make_a_place_and_a_weak_spot_among_them_does():
    feeder, rng = site_of("ieee34").feeder, np.random.default_rng(1)
    length_m = feeder.lines.length_m * (feeder.faultable & feeder.lines.has_phase[:, 0])

    def unrelated(count):
        lines = rng.choice(feeder.lines.names, count, p=length_m / length_m.sum())
        return [fault(day, str(line), rng.random()) for day, line in enumerate(lines)]

    archives = [places("ieee34", unrelated(40)) for _ in range(100)]
    # Of 780 pairs of faults on 90 km of line, 1.7 are expected within 100 m of each other. So most archives have one.
    assert np.mean([bool(found) for found in archives]) > 0.7
    assert np.mean([any(place.chance <= MOST_CHANCE for place in found) for found in archives]) <= 0.08
    weak = str(feeder.lines.names[length_m.argmax()])
    found = places("ieee34", unrelated(40) + [fault(50 + k, weak, 0.5) for k in range(5)])
    assert [place.centre[0] for place in found if place.chance <= MOST_CHANCE] == [weak]


@pytest.mark.parametrize("line", ["tie", "beyond"])
@pytest.mark.parametrize("ending", ["self_cleared", "breaker"])
def test_faults_on_a_line_that_was_switched_in_for_them_are_listed(tmp_path, line, ending):
    tie = "new line.tie bus1=b1 bus2=t1 linecode=oh length=1 units=km\nopen line.tie 1"
    beyond = "new line.beyond bus1=t1 bus2=t2 linecode=oh length=1 units=km"
    site = read_site(write_model(tmp_path / "model", tie=tie, beyond=beyond))
    rows = [
        fault(day, line, 0.5) | {"ending": ending, "search_zone": [{"line": line, "start": 0.45, "end": 0.55}]}
        for day in range(5)
    ]
    assert "keep happening in the same place" in write_list(rows, {"ieee13": site}, tmp_path / "index.html")

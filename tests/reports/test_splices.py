import numpy as np
import pytest

from fltool import Span
from fltool.reports.recurrence.chance import chance_of_meeting
from fltool.reports.recurrence.places import Recurrence
from tests.reports.inputs import FOOT_M, row_of, write_list
from tests.support.places import site_of


def places(rows):
    return sorted(Recurrence(site_of("ieee13"), rows).splices, key=lambda splice: -splice.urgency)


def test_zones_on_several_branches_meet_where_they_overlap():
    (splice,) = places(
        [
            row_of(0, [("632645", 0.0, 0.9), ("632670", 0.1, 0.6)]),
            row_of(8, [("632633", 0.2, 1.0), ("632670", 0.3, 0.9)]),
            row_of(10, [("632645", 0.5, 1.0), ("632670", 0.2, 0.5)]),
        ]
    )
    assert splice.overlap == [Span("632670", pytest.approx(0.3), pytest.approx(0.5))]
    assert splice.overlap_m == pytest.approx(0.2 * 667 * FOOT_M)
    assert splice.centre == ("632670", pytest.approx(0.4))
    assert splice.gaps_s == [8 * 86_400, 2 * 86_400]


@pytest.mark.parametrize(
    "other",
    [
        row_of(1, [("650632", 0.2, 0.6)], "BG"),
        row_of(1, [("650632", 0.6, 0.9)]),
        row_of(1, [("632670", 0.2, 0.6)]),
        row_of(1, [("650632", 0.2, 0.6)], ending="fuse"),
        row_of(1, [("650632", 0.2, 0.6)], ending=None),
        row_of(1, [("of an older model", 0.2, 0.6)]),
    ],
)
def test_another_phase_place_or_ending_is_no_repeat(other):
    assert places([row_of(0, [("650632", 0.2, 0.6)]), other]) == []


def test_one_zone_that_misses_does_not_veto_the_place_of_many():
    rows = [row_of(day, [("650632", 0.4, 0.6)]) for day in range(9)] + [row_of(9, [("650632", 0.59, 0.9)])]
    (splice,) = places(rows)
    assert (len(splice.faults), splice.overlap) == (10, [Span("650632", pytest.approx(0.4), pytest.approx(0.6))])


def test_a_few_faults_this_week_come_before_many_last_spring():
    old = [row_of(day, [("650632", 0.2, 0.6)]) for day in range(12)]
    slow = [row_of(day, [("632645", 0.2, 0.6)], "BG") for day in (100, 150, 200)]
    quick = [row_of(day, [("692675", 0.2, 0.6)]) for day in (196, 198, 199)]
    assert [splice.centre[0] for splice in places(old + slow + quick)] == ["692675", "632645", "650632"]


def test_a_later_fault_there_that_did_not_clear_itself_is_named():
    flashes = [row_of(day, [("650632", 0.2, 0.6)]) for day in (5, 6)]
    others = [
        row_of(1, [("650632", 0.3, 0.5)], ending="breaker"),
        row_of(7, [("650632", 0.7, 0.9)], ending="breaker"),
        row_of(8, [("650632", 0.3, 0.5)], "BG", "breaker"),
    ]
    assert places(flashes + others)[0].followed_by is None
    assert (
        places([*flashes, *others, row_of(9, [("650632", 0.3, 0.5)], "CAG", "breaker")])[0].followed_by.time
        < "2026-01-11"
    )


def test_a_method_with_no_zone_repeats_by_its_candidates():
    rows = [
        row_of(day, [("650632", at, at)]) | {"search_zone": [], "search_zone_m": None}
        for day, at in enumerate((0.5, 0.55, 0.9))
    ]
    assert [len(splice.faults) for splice in places(rows)] == [2]


def test_the_index_counts_those_that_have_no_place_and_lists_rows_of_other_models(tmp_path):
    unsure = row_of(0, [("650632", 0, 1)], "CG") | {"status": "undetermined", "candidates": [], "reason": "too short"}
    released = {name: value for name, value in row_of(1, [("650632", 0, 1)]).items() if name != "ending"}
    rows = [unsure, unsure, released, row_of(2, [("gone", 0, 1)]) | {"feeder": "retired"}]
    page = write_list(rows, {"ieee13": site_of("ieee13")}, tmp_path / "index.html")
    assert "could not be located: 2 of phase C to ground." in page
    assert "line gone" in page


@pytest.mark.parametrize(("meeting", "count", "share"), [(2, 2, 0.1), (3, 5, 0.05), (6, 7, 0.4), (9, 40, 0.07)])
def test_the_chance_of_meeting_is_that_of_random_points(meeting, count, share):
    points = np.sort(np.random.default_rng(1).random((40_000, count)))
    met = (points[:, meeting - 1 :] - points[:, : count - meeting + 1] < share).any(axis=1)
    assert chance_of_meeting(meeting, count, share) == pytest.approx(met.mean(), rel=0.1)


def test_long_zones_that_may_meet_by_chance_are_not_shown(tmp_path):
    sharp = [row_of(day, [("692675", 0.5, 0.6)], "BG") | {"search_zone_m": 15.0} for day in (0, 1)]
    wide = [row_of(day, [("650632", 0, 1)]) | {"search_zone_m": 610.0} for day in (90, 91)]
    _, only = write_list(sharp + wide, {"ieee13": site_of("ieee13")}, tmp_path / "index.html").split("<article>")
    assert "phase B" in only


def test_the_faults_of_a_failing_splice_are_not_listed_again_as_other_faults():
    flashes = [row_of(day, [("692675", 0.5, 0.6)], "BG") for day in range(4)]
    trips = [row_of(day, [("650632", 0.3, 0.32)], ending="breaker") for day in range(5, 8)]
    for row in flashes + trips:
        row["candidates"][0]["probability"] = 1.0
    found = Recurrence(site_of("ieee13"), flashes + trips)
    assert [(place.centre[0], len(place.faults)) for place in found.splices + found.others] == [
        ("692675", 4),
        ("650632", 3),
    ]

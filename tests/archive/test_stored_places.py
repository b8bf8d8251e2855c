"""A confirmed place is found again after the model has been edited."""

import pytest

from fltool import read_site
from fltool.archive.feedback.places import Place, point_of
from fltool.archive.feedback.stored_places import point_in, stored_point, stored_report

LINES = {"a": ("sub", "n1", 1000), "b": ("n1", "n2", 1000), "c": ("n2", "n3", 1000), "d": ("n2", "n4", 1000)}
ON_B, BY_DISTANCE = Place(line="b", fraction=0.2), Place(distance_m=1200)


def site_with(folder, lines):
    folder.mkdir()
    text = [
        f"new line.{name} bus1={line[0]} bus2={line[1]} length={line[2]} units=m"
        for name, line in lines.items()
        if line
    ]
    (folder / "model.dss").write_text(
        "\n".join(["new circuit.oak bus1=sub basekv=12.47", *text, "set voltagebases=[12.47]", "calcv"])
    )
    return read_site(folder / "model.dss")


@pytest.mark.parametrize(
    ("place", "edits", "expected"),
    [
        (ON_B, {"b": ("n2", "n1", 1000)}, ("b", 0.8)),
        (ON_B, {"b": None, "main": ("n1", "n2", 1000)}, ("main", 0.2)),
        (ON_B, {"a": ("sub", "mill", 1000), "b": ("n2", "mill", 1000)}, ("b", 0.8)),
        (ON_B, {"b": ("n1", "mid", 100), "b2": ("mid", "n2", 900), "tap": ("mid", "end", 900)}, ("b2", 1 / 9)),
        (ON_B, {"b": ("n1", "n2", 1300)}, ("b", 0.2)),
        (ON_B, {"a": None, "b": ("sub", "n2", 2000)}, None),
        (ON_B, {"b": ("n1", "far", 3000), "b2": ("far", "n2", 3000)}, None),
        (BY_DISTANCE, {"a": ("sub", "n1", 700)}, ("b", 0.5)),
        (BY_DISTANCE, {"a": ("sub", "n1", 1600)}, ("a", 0.75)),
        (BY_DISTANCE, {"a": ("sub", "n1", 100)}, None),
        (Place(bus="n2"), {"b": ("n1", "mid", 2000), "b2": ("mid", "n2", 900)}, ("b2", 1)),
    ],
    ids=[
        *("reversed", "renamed", "reversed with a bus renamed", "split", "longer", "merged", "rerouted"),
        *("distance further on", "distance further back", "distance beyond a fork", "bus"),
    ],
)
def test_the_place_stays_or_is_known_to_be_lost(tmp_path, place, edits, expected):
    then, now = site_with(tmp_path / "then", LINES), site_with(tmp_path / "now", LINES | edits)
    found = point_in(now, stored_point(then, *point_of(then, place, None)) | stored_report(then, place))
    assert (found and (now.feeder.lines.names[found[0]], pytest.approx(found[1]))) == expected

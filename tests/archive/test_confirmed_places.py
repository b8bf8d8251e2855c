"""The forms in which a crew gives a place, on a feeder whose geometry is known by construction."""

import pytest

from fltool import InputError, read_site
from fltool.archive.feedback.places import Place, length_m, point_of
from fltool.archive.feedback.scoring import score, track_record

# A trunk runs 1,000 m north from the equator to a fork. One branch goes on north, and one of phase B goes east.
MODEL = """New Circuit.fork bus1=sub basekv=12.47
New Line.trunk bus1=sub bus2=fork length=1 units=km
New Line.fuse bus1=fork.2 bus2=tap.2 phases=1 switch=yes
New Line.east bus1=end.2 bus2=tap.2 phases=1 length=0.5 units=km
New Line.north bus1=fork bus2=top length=0.5 units=km
New Load.a bus1=top kv=12.47 kw=100
Set voltagebases=[12.47]
Calcvoltagebases
Buscoords xy.csv
"""
KM = 1 / 111.195  # in degrees


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fork")
    (folder / "fork.dss").write_text(MODEL)
    (folder / "xy.csv").write_text(f"sub,10,0\nfork,10,{KM}\ntap,10,{KM}\nend,{10 + KM / 2},{KM}\ntop,10,{1.5 * KM}\n")
    (folder / "structures.csv").write_text(
        f"name,line,distance,units,latitude,longitude\nP-1,trunk,250,m,,\nP-2,,,,{1.25 * KM},10\n"
        "P-3,trunk,1,m,,\nP-3,north,1,m,,\n"
    )
    return read_site(folder / "fork.dss")


@pytest.mark.parametrize(
    ("place", "fault_type", "line", "fraction"),
    [
        (Place(structure="p-1"), None, "trunk", 0.25),
        (Place(structure="P-2"), None, "north", 0.5),
        (Place(bus="FORK.1.2"), None, "trunk", 1),
        (Place(bus="tap"), None, "east", 1),
        (Place(line="Line.fuse", fraction=0.2), None, "trunk", 1),
        (Place(distance_m=length_m("0.5 mi")), None, "trunk", 0.804672),
        (Place(distance_m=1100, line="east"), None, "east", 0.8),
        (Place(distance_m=1100), "AG", "north", 0.2),
        (Place(latitude=1.03 * KM, longitude=10 + 0.4 * KM), None, "east", 0.2),
    ],
)
def test_a_place_becomes_a_point(site, place, fault_type, line, fraction):
    row, found = point_of(site, place, fault_type)
    assert (site.feeder.lines.names[row], found) == (line, pytest.approx(fraction, abs=1e-3))


@pytest.mark.parametrize(
    ("place", "said"),
    [
        (Place(distance_m=1100), "several branches.*(east, north|north, east)"),
        (Place(structure="P-3"), "several places"),
        (Place(structure="P-11"), "did you mean 'p-1'"),
        (Place(latitude=10, longitude=KM), "order and signs"),
        (Place(distance_m=100, line="north"), "no point of line"),
    ],
)
def test_a_doubtful_place_is_refused(site, place, said):
    with pytest.raises(InputError, match=said):
        point_of(site, place, "BG")


def test_the_track_record_counts_a_fault_that_was_not_located_as_a_miss(site):
    index, answer = site.feeder.lines.index, {"point": ["north", 0.1], "zone": [["north", 0.0, 0.3]]}
    scores = [
        score(site, answer, index["trunk"], 1.0),
        score(site, answer, index["east"], 0.8),
        score(site, {"point": None, "zone": []}, index["trunk"], 0.5),
        score(site, answer | {"zone": []}, index["north"], 0.5),
    ]
    assert [tuple(each.values()) for each in scores] == [(50, True), (150, False), (None, False), (200, None)]
    assert vars(track_record([*({"confirmed": each} for each in scores), {"not_found": {"note": None}}])) == {
        "confirmed": 4,
        "in_zone": 1,
        "not_located": 1,
        "no_zone": 1,
        "median_error_m": 150,
        "not_found": 1,
    }

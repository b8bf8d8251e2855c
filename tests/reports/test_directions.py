import csv
import json
import math
import subprocess
import sys
from dataclasses import replace

import pytest

from fltool import Candidate, InputError, Result, Span, read_site
from fltool.reports.exports.spreadsheet import write_csv
from fltool.reports.geography.directions import directions
from fltool.reports.geography.patrol import route, zone_parts
from fltool.reports.text.result import print_result
from fltool.result import ClearedBy, Evidence, RelayLocation
from fltool.site.structures import structures_of
from tests.reports.inputs import FEET, FOOT_M, NORTHING_M, on_utm_grid, row_of
from tests.support.archives import add_event, copy_model, rows_of
from tests.support.places import site_of

NORTH_M = 111_132.0  # in a degree at 45 N on WGS 84


@pytest.fixture
def model(tmp_path):
    return on_utm_grid(copy_model(tmp_path / "model"))


def long_line(folder, *structures):
    """50 km of wire between two buses that are 40 km apart on the equator."""
    (folder / "lines.csv").write_text("name,bus1,bus2,length,units\nab,a,b,50,km\n")
    (folder / "buscoords.csv").write_text(f"bus,x,y\na,10,0\nb,{10 + 40 / 111.195},0\n")
    if structures:
        (folder / "structures.csv").write_text("\n".join(["name,line,distance,units,latitude,longitude", *structures]))
    return read_site(folder)


def test_projected_coordinates_give_a_position_once_their_crs_is_stated(model):
    way = directions(read_site(model), "650632", 0.5)
    assert way.position.longitude == pytest.approx(15, abs=1e-7)
    assert (45 - way.position.latitude) * NORTH_M == pytest.approx(1000 * FOOT_M / 0.9996, abs=0.1)
    assert way.position.link.endswith("query=44.99726%2C15.00000")
    (model / "crs.txt").unlink()
    assert directions(read_site(model), "650632", 0.5).position is None


def test_a_crs_may_be_the_text_of_a_prj_file_as_notepad_saves_it(model):
    from pyproj import CRS

    (model / "crs.txt").write_text(CRS("EPSG:32633").to_wkt("WKT1_ESRI") + "\r\n", encoding="utf-16")
    assert directions(read_site(model), "650632", 0.0).position.text == "45.00000, 15.00000"


@pytest.mark.parametrize(
    ("crs", "complaint"),
    [
        ("", "names no coordinate system"),
        ("EPSG:999999", "names no coordinate system"),
        ("EPSG:4326", "outside the area"),
        ("EPSG:27700", "outside the area"),
        ("+proj=utm +zone=33 +datum=WGS84 +units=ft", "0.3. times their length"),
    ],
)
def test_a_crs_that_does_not_suit_the_model_is_refused(model, crs, complaint):
    (model / "crs.txt").write_text(crs)
    with pytest.raises(InputError, match=f"crs.txt: .*{complaint}"):
        directions(read_site(model), "650632", 0.5)


def test_no_pin_is_given_on_a_line_whose_route_is_unknown(tmp_path):
    site = long_line(tmp_path)
    middle = directions(site, "ab", 0.5)
    # The worst route is a 15-20-25 triangle on each side of the middle.
    assert (middle.position, middle.off_m) == (None, pytest.approx(15e3, rel=1e-3))
    assert directions(site, "ab", 0.0).position.text == "0.00000, 10.00000"


def test_towers_with_coordinates_give_the_route(tmp_path):
    east = 0.4 / 111.195
    site = long_line(tmp_path, "T61,ab,24.8,km,0.13,10.18", f"T62,ab,25.2,km,0.13,{10.18 + east}")
    way = directions(site, "ab", 0.502)
    assert (way.structure, way.off_m) == ((pytest.approx(100), "T62", "before"), 0)
    assert (way.position.latitude, way.position.longitude) == pytest.approx((0.13, 10.18 + 0.75 * east))


def test_a_bus_parked_at_zero_counts_as_having_no_coordinates(model):
    with (model / "buscoords.csv").open("a") as file:
        file.write("\n645,0,0")
    site = read_site(model)
    way = directions(site, "632645", 0.5)
    assert (way.position.text, way.off_m >= 250 * FOOT_M) == (directions(site, "650632", 1.0).position.text, True)
    assert directions(site, "650632", 0.0).position.text == "45.00000, 15.00000"


def test_a_bus_with_no_coordinates_widens_the_position(model):
    way = directions(read_site(model), "632645", 0.5)
    assert way.position.text == directions(read_site(model), "650632", 1.0).position.text
    assert way.off_m >= 250 * FOOT_M


@pytest.mark.parametrize(
    "table",
    [
        "name,line,distance,units\nfar,650632,100,ft\nnear,Line.650632,1900,ft",
        f"name,x,y\nfar,500000,{NORTHING_M}\nnear,500000,{NORTHING_M - 1900 * FOOT_M}",
        f"name,latitude,longitude\nfar,45,15\nnear,{45 - 1900 * FOOT_M / NORTH_M},15",
        "name,bus,line,distance,units\nfar,671,,,\nnear,,650632,0.57912,km",
    ],
)
def test_the_nearest_structure_however_it_is_placed(model, table):
    (model / "structures.csv").write_text(table)
    assert directions(read_site(model), "650632", 0.9).structure == (
        pytest.approx(100 * FOOT_M, abs=0.5),
        "near",
        "before",
    )


def test_structures_in_the_models_own_feet_need_no_crs(model):
    (model / "crs.txt").unlink()
    (model / "buscoords.csv").write_text("\n".join(["bus,x,y", *(f"{bus},{x},{y}" for bus, (x, y) in FEET.items())]))
    (model / "structures.csv").write_text("name,x,y,bus\n007,30,-1040,\n1.250,,,632")
    site = read_site(model)
    assert directions(site, "650632", 0.5).structure == (pytest.approx(math.hypot(30, 40) * FOOT_M), "007", "before")
    assert directions(site, "632645", 0.1).structure == (pytest.approx(50 * FOOT_M), "1.250", "past")


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("name,bus", "lists no structure"),
        ("what,bus\np,632", "no column 'name'"),
        ("name,bus\np,6322", "line 2: unknown bus '6322' .did you mean '632'"),
        ("name,bus\np,632\nq,", "line 3: structure 'q' has no place"),
        ("name,line,distance,units\np,650632,2000,m", "line '650632' is 609.6 m long"),
        ("name,line,distance,units\np,650632,20,yd", "'units' is 'yd'"),
        ("name,line,distance\np,650632,20", "'distance' has no unit"),
        ("name,bus,line\np,632,650632", "both 'bus' and 'line'"),
        ("name,latitude,longitude\np,15,45", "check the order and the signs"),
        ("name,latitude,longitude\np,4500,15", "give decimal degrees"),
        ("name,latitude\np,45", "'longitude' is blank"),
    ],
)
def test_a_bad_table_of_structures_names_its_cure(model, table, complaint):
    (model / "structures.csv").write_text(table)
    with pytest.raises(InputError, match=f"structures.csv.*{complaint}"):
        structures_of(read_site(model))


def test_a_zone_is_joined_into_parts_through_buses_and_switches():
    site = site_of("ieee13")
    zone = [Span("692675", 0, 0.2), Span("632645", 0.2, 0.6), Span("670671", 0.5, 1), Span("671680", 0, 0.5)]
    lateral, trunk = zone_parts(site, zone, [("632645", 0.3), ("692675", 0.1)])
    assert (lateral.ranks, trunk.ranks) == ([1], [2])
    assert trunk.length_m == pytest.approx((666.5 + 500 + 100) * FOOT_M)
    assert route(site, lateral, True) == "from 100 to 300 ft past bus 632 toward bus 645"
    assert (
        route(site, trunk, False)
        == "from 203 m past bus 670 toward bus 671, to 152 m past bus 671 toward bus 680, with its branches"
    )


def test_a_zone_part_is_named_by_structures_that_bracket_it(model):
    site = read_site(on_utm_grid(model, poles=True))
    long, short = zone_parts(site, [Span("650632", 0.2, 0.52), Span("650632", 0.7, 0.71)])
    assert route(site, long, True) == "from structure P-4 to 40 ft past structure P-10"
    assert route(site, short, True) == "from 1,400 to 1,420 ft past bus rg60 toward bus 632"


def test_batch_redoes_its_pages_for_new_structures_and_stops_at_bad_ones(fltool, model, tmp_path):
    add_event(tmp_path / "archive", "a")
    command = ("batch", "--feeder", model, tmp_path / "archive", "--out", tmp_path / "out")
    fltool(*command)
    point = json.loads((tmp_path / "out/results.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert point == pytest.approx([15, 45 - 1000 * FOOT_M / NORTH_M], abs=2e-4)
    on_utm_grid(model, poles=True)
    fltool(*command)
    (page,) = (tmp_path / "out/events").iterdir()
    assert "P-10" in page.read_text()
    (model / "structures.csv").write_text("name,bus\np,nowhere")
    done = fltool(*command)
    assert (done.exit_code, "structures.csv, line 2" in done.stderr) == (1, True)
    assert [row["status"] for row in rows_of(tmp_path / "out")] == ["located"]


def test_the_terminal_gives_the_ending_and_the_relays_place_beside_ours(model, capsys):
    site = read_site(on_utm_grid(model, poles=True))
    best = Candidate(1, "650632", "rg60", "632", 0.5, 304.8, (250.0, 350.0), 0.9, 0.1, arc_v=450.0)
    result = Result(
        "e", None, (), "located", fault_type="AG", candidates=(best,), fault_current_a=2310.4, duration_s=0.007
    )
    print_result(
        replace(result, ending="self_cleared", relay_locations=(RelayLocation("PQ", 0.7, "mi", None),)), False, site
    )
    said = capsys.readouterr().out
    # Bus 675 is 1000 + 2000 + 500 ft from the fault.
    for fact in (
        "cleared itself",
        "2,310 A RMS for 7 ms, with an arc of 450 V",
        "PQ gives 1,127 m; fltool has 1,067 m",
        "Structure P-10 stands there.",
    ):
        assert fact in said
    print_result(replace(result, ending="fuse", cleared_by=ClearedBy("fuse.f\x1b", "632645", 0.85)), False, site)
    assert "Cleared by fuse f\\x1b, on line 632645 (85% likely to be" in capsys.readouterr().out


def test_the_spreadsheet_has_the_later_fields_and_takes_rows_without_them(tmp_path):
    new = row_of(0, [("650632", 0, 1)], ending="fuse") | {
        "duration_s": 0.02,
        "cleared_by": vars(ClearedBy("fuse.f", "632645", 0.85)),
        "relay_locations": [vars(RelayLocation("=SUB", 1.5, "km", "AG"))],
        "evidence": [vars(Evidence("indicators", "agree", 9.0))],
        "recomputable": False,
    }
    added = ("fault_current_a", "duration_s", "ending", "cleared_by", "evidence", "relay_locations", "recomputable")
    write_csv([new, {name: value for name, value in new.items() if name not in added}], tmp_path / "results.csv")
    with (tmp_path / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        header, first, second = csv.reader(file)
    added_columns = slice(header.index("page") + 1, header.index("recomputable") + 1)
    assert first[added_columns] == [
        "",
        "0.02",
        "fuse",
        "fuse.f",
        "0.85",
        "",
        "'=SUB: 1.5 km, event AG",
        "indicators: agree",
        "no",
    ]
    assert second[added_columns] == [""] * 8 + ["yes"]
    assert len(header) == len(first) == len(second) and set(second[added_columns.stop :]) == {""}


def test_a_page_loads_neither_pyproj_nor_networkx_for_a_model_with_no_crs(model, tmp_path):
    (model / "crs.txt").unlink()
    arguments = ["locate", "--feeder", model, *add_event(tmp_path / "archive", "a"), "--report", tmp_path / "page.html"]
    script = "import sys; from fltool.cli import main; main(standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "jinja2" in loaded
    assert not {"pyproj", "networkx"} & set(loaded)

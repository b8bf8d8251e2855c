"""Swapped, parked and unusual coordinates. The buses are placed with PROJ's geodesics, which the product does not use."""

import json

import numpy as np
import pytest
from pyproj import CRS, Geod, Transformer

from fltool import InputError, read_site
from fltool.reports.exports.geojson import features_of, write_features
from fltool.reports.geography.directions import directions
from fltool.reports.geography.layout import layout_of
from fltool.site.geography import coordinate_doubt, geography_of
from fltool.site.structures import structures_of
from tests.reports.inputs import row_of

EARTH = Geod(ellps="WGS84")
BEARINGS = (90, 10, 50, 120, 170, 80)


def chain(start, bearings=BEARINGS, step_m=400):
    """Return (longitude, latitude) of buses that are `step_m` apart."""
    points = [start]
    for bearing in bearings:
        points.append(EARTH.fwd(*points[-1], bearing, step_m)[:2])
    return np.array(points)


def site_at(folder, points, crs=None, wire_m=400):
    lines = (f"l{k},b{k},b{k + 1},{length_m},m" for k, length_m in enumerate(np.broadcast_to(wire_m, len(points) - 1)))
    (folder / "lines.csv").write_text("\n".join(["name,bus1,bus2,length,units", *lines]))
    (folder / "buscoords.csv").write_text("\n".join(["bus,x,y", *(f"b{k},{x},{y}" for k, (x, y) in enumerate(points))]))
    if crs:
        (folder / "crs.txt").write_text(crs)
    return read_site(folder)


def projected(points, crs):
    return np.column_stack(Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*points.T))


def features(site, folder, line):
    write_features(features_of([row_of(0, [(line, 0.1, 0.9)])], site), folder / "out.geojson")
    return json.loads((folder / "out.geojson").read_text())["features"]


def test_swapped_degrees_never_give_a_position_without_a_doubt_and_right_ones_are_rarely_withheld(tmp_path):
    rng, withheld = np.random.default_rng(3), 0
    for trial in range(25):
        points = chain((rng.uniform(-89, 89), rng.uniform(-60, 65)), rng.uniform(0, 180, 12))
        wire_m = 400 * rng.uniform(1, 1.15, 12)  # the routes wind
        for order in (1, -1):
            (folder := tmp_path / f"{trial} {order}").mkdir()
            site = site_at(folder, points[:, ::order], wire_m=wire_m)
            if order == 1:
                withheld += geography_of(site) is None
            else:
                assert coordinate_doubt(site)
    assert withheld == 0


def test_the_order_is_not_doubted_where_the_lengths_settle_it_or_crs_txt_states_it(tmp_path):
    assert coordinate_doubt(site_at(tmp_path, chain((-47.6, -23.4)))) is None
    unsure = site_at(tmp_path, chain((7.5, 9.0)))
    assert "check that the position is in your area" in coordinate_doubt(unsure)
    assert features(unsure, tmp_path, "l1")[0]["properties"]["approximate"]
    assert coordinate_doubt(site_at(tmp_path, chain((7.5, 9.0)), "EPSG:4326")) is None
    with pytest.raises(InputError, match="latitude first"):
        geography_of(site_at(tmp_path, chain((-47.6, -23.4))[:, ::-1], "EPSG:4326"))


def test_a_bend_does_not_overrule_a_stated_order_but_an_overstretched_line_does(tmp_path):
    points = chain((9.4, 48.2), (90, 0))
    swapped_m = EARTH.inv(*points[:-1, ::-1].T, *points[1:, ::-1].T)[2]
    assert geography_of(site_at(tmp_path, points, "EPSG:4326", swapped_m * 400 / swapped_m.min())) is not None
    with pytest.raises(InputError, match="latitude first"):
        geography_of(site_at(tmp_path, points[:, ::-1], "EPSG:4326"))


def test_the_feeder_command_reports_swapped_coordinates(fltool, tmp_path):
    site_at(tmp_path, chain((-47.6, -23.4))[:, ::-1])
    done = fltool("feeder", tmp_path, "--imperial")
    assert ("latitude first" in done.stderr, "6 lines, 7,874 ft" in done.stdout) == (True, True)


@pytest.mark.parametrize(
    "crs",
    [CRS("EPSG:26916").to_wkt("WKT1_ESRI"), "+proj=tmerc +lon_0=-86.9 +x_0=480000 +k=0.9999 +datum=WGS84"],
    ids=["prj text", "unregistered"],
)
def test_a_system_that_states_no_area_still_refuses_swapped_axes(tmp_path, crs):
    xy = projected(chain((-86.8, 36.1)), crs)
    assert geography_of(site_at(tmp_path, xy, crs)).buses[0] == pytest.approx([-86.8, 36.1], abs=1e-4)
    with pytest.raises(InputError, match="outside the area"):
        geography_of(site_at(tmp_path, xy[:, ::-1], crs))


def test_a_system_with_a_regional_ellipsoid_and_no_datum_is_doubted(tmp_path):
    grid = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy"
    xy = projected(chain((-1.25, 51.8)), "EPSG:27700")
    assert "no datum" in coordinate_doubt(site_at(tmp_path, xy, grid))
    assert coordinate_doubt(site_at(tmp_path, xy, f"{grid} +towgs84=446,-125,542")) is None
    assert coordinate_doubt(site_at(tmp_path, xy, "EPSG:27700")) is None


@pytest.mark.parametrize("crs", [None, "EPSG:27700"])
@pytest.mark.parametrize("where", ["zero", "substation", "far away"])
def test_two_neighbouring_parked_buses_give_no_wrong_position(tmp_path, crs, where):
    true = chain((-1.25, 51.8), (*BEARINGS, *BEARINGS))
    points = true.copy()
    points[[8, 9]] = true[0] if where == "substation" else (-1.6, 52.0)
    points = projected(points, crs) if crs else points
    if where == "zero":
        points[[8, 9]] = 0
    site = site_at(tmp_path, points, crs)
    way, middle = directions(site, "l8", 0.5), true[[8, 9]].mean(axis=0)
    assert way.off_m >= 200
    assert way.position is None or EARTH.inv(way.position.longitude, way.position.latitude, *middle)[2] <= way.off_m
    for feature in features(site, tmp_path, "l8"):
        assert feature["properties"]["approximate"]
        assert feature["geometry"] is None or np.abs(np.array(feature["geometry"]["coordinates"]) - middle).max() < 0.01
    assert directions(site, "l3", 0.5).off_m == 0
    assert np.ptp(layout_of(site).xy, axis=0).max() < 12 * 400


def test_a_bus_parked_at_zero_does_not_shrink_a_map_that_has_no_crs(tmp_path):
    xy = projected(chain((-1.25, 51.8)), "EPSG:27700")
    xy[3] = 0
    layout = layout_of(site_at(tmp_path, xy))
    assert (np.ptp(layout.xy, axis=0).max() < 6 * 400, layout.unit_m) == (True, pytest.approx(1, abs=0.01))


def test_a_line_across_the_180th_meridian_is_taken_the_short_way_and_cut_there(tmp_path):
    site = site_at(tmp_path, chain((179.999, -16.8)))
    position = directions(site, "l0", 0.5).position
    assert (position.longitude, position.latitude) == pytest.approx(EARTH.fwd(179.999, -16.8, 90, 200)[:2], abs=1e-5)
    (_, east_end), (west_start, _) = features(site, tmp_path, "l0")[1]["geometry"]["coordinates"]
    assert (east_end[0], west_start[0], east_end[1]) == (180, -180, west_start[1])
    assert np.ptp(layout_of(site).xy, axis=0).max() < 6 * 400


def test_swapped_or_parked_towers_give_no_position(tmp_path):
    def with_towers(points):
        (tmp_path / "lines.csv").write_text("name,bus1,bus2,length,units\nab,a,b,2400,m")
        rows = (f"T{k},ab,{400 * k},m,{x},{y}" for k, (x, y) in enumerate(points))
        (tmp_path / "structures.csv").write_text("\n".join(["name,line,distance,units,longitude,latitude", *rows]))
        return read_site(tmp_path)

    points = chain((-47.6, -23.4))
    with pytest.raises(InputError, match="latitude and longitude swapped"):
        structures_of(with_towers(points[:, ::-1]))
    points[[0, 1]] = 0
    assert directions(with_towers(points), "ab", 0.1).position is None

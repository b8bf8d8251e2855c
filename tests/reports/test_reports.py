import csv
import json
import re
from dataclasses import fields, replace
from importlib.resources import files
from itertools import combinations
from typing import get_args

import jsonschema
import numpy as np
import pytest

from fltool import Candidate, Result, Span, read_site
from fltool.network.protection import Device, protection_of
from fltool.reports.geography.directions import directions
from fltool.reports.geography.layout import layout_of
from fltool.reports.pages.chart import Chart
from fltool.result import Residual, Status
from fltool.site.geography import geography_of
from tests.support.archives import HOUR_S, LATERAL, add_event, add_record, copy_model, rows_of
from tests.support.places import site_of

SCHEMA = json.loads(files("fltool").joinpath("result.schema.json").read_text())
FOOT_M = 0.3048
NORTH_M = 111_195.0
EAST_M = NORTH_M / 2  # at 60 degrees north


@pytest.fixture
def run(fltool, tmp_path):
    def batch():
        done = fltool("batch", "--feeder", tmp_path / "model", tmp_path / "archive", "--out", tmp_path / "out")
        assert done.exit_code == 0
        return done

    copy_model(tmp_path / "model")
    return batch


def test_the_schema_names_every_field_of_a_result():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert set(SCHEMA["properties"]) == {field.name for field in fields(Result)} | {
        "schema",
        "feeder",
        "later_shots",
        "recomputable",
        "missing_records",
        "unused_records",
        "notice",
        "confirmed",
        "dismissed",
        "not_found",
        "event_id",
        "switches",
    }
    for name, kind in (("candidate", Candidate), ("span", Span), ("residual", Residual)):
        assert set(SCHEMA["$defs"][name]["properties"]) == {field.name for field in fields(kind)}
    assert SCHEMA["$defs"]["status"]["enum"] == list(get_args(Status))


def test_real_results_keep_to_the_schema_and_corrupted_ones_do_not(run, fltool, tmp_path):
    archive = tmp_path / "archive"
    records = add_event(archive, "fault")
    add_event(archive, "reclose", 5)
    add_record(archive, "step", "SUB", HOUR_S, None)
    add_record(archive, "meter", "PQ", 2.3 * HOUR_S)
    add_record(archive, "stranger", "SUB", station="ELSEWHERE")
    run()
    rows = rows_of(tmp_path / "out")
    assert {row["status"] for row in rows} >= {"located", "no_fault", "undetermined", "error"}
    located = json.loads(fltool("locate", "--feeder", tmp_path / "model", *records, "--format", "json").stdout)
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for row in (*rows, located):
        validator.validate(row)
    beyond = [located["candidates"][0] | {"fraction": 1.5}]
    for change in ({"candidates": []}, {"candidates": beyond}, {"status": "outside"}, {"fault_type": "GA"}):
        assert not validator.is_valid(located | change)


def test_names_stay_text_in_the_spreadsheet_and_the_terminal(run, tmp_path):
    add_record(tmp_path / "archive", "=1+1", "SUB")
    add_record(tmp_path / "archive", "@[red]\x1b[2J\udcff", "SUB", station="ELSEWHERE")
    assert "@[red]\\x1b[2J" in run().stderr
    with (tmp_path / "out/results.csv").open(encoding="utf-8-sig", newline="") as file:
        error, located = csv.DictReader(file)
    assert (located["records"], located["line"]) == ("'=1+1.cfg", "650632")
    assert float(located["distance_m"]) == pytest.approx(1000 * FOOT_M, abs=15)
    assert (tmp_path / "out" / located["page"]).is_file()
    assert error["event"] == "'@[red]\\x1b[2J\\udcff.cfg"


def test_geojson_is_written_only_where_coordinates_are_degrees(run, tmp_path):
    add_event(tmp_path / "archive", "a")
    # The trunk runs 4000 ft south from (10 E, 60 N), and the lateral 500 ft east.
    feet = {
        "rg60": (0, 0),
        "632": (0, -2000),
        "670": (0, -2667),
        "671": (0, -4000),
        "692": (0, -4000),
        "675": (500, -4000),
    }
    rows = [f"{bus},{10 + x * FOOT_M / EAST_M},{60 + y * FOOT_M / NORTH_M}" for bus, (x, y) in feet.items()]
    (tmp_path / "model/buscoords.csv").write_text("\n".join(["bus,x,y", *rows]))
    run()
    candidate, zone = json.loads((tmp_path / "out/results.geojson").read_text())["features"]
    east, north = candidate["geometry"]["coordinates"]
    assert (east, (60 - north) * NORTH_M) == (10, pytest.approx(1000 * FOOT_M, abs=15))
    (((_, start), (_, end)),) = zone["geometry"]["coordinates"]
    assert (start - end) * NORTH_M == pytest.approx(zone["properties"]["length_m"], abs=0.2)

    # A sketch whose numbers happen to be small is no map of the world.
    rows = [f"{bus},{x / 100},{y / 100}" for bus, (x, y) in feet.items()]
    (tmp_path / "model/buscoords.csv").write_text("\n".join(["bus,x,y", *rows]))
    run()
    assert not (tmp_path / "out/results.geojson").exists()
    assert not any(geography_of(site_of(name)) for name in ("ieee13", "ieee34", "ieee123"))


def test_the_device_upstream_is_the_nearest_and_is_called_what_it_is():
    site = site_of("ieee13")
    way = directions(site, "692675", 0.8)
    assert way.point(imperial=True) == "400 ft past bus 692 toward bus 675"
    assert way.device == "none in the model; the nearest switch is 671692"
    assert directions(site, "645646", 0.5).device == "none in the model; check the substation breaker"
    index = site.feeder.lines.index
    protection = protection_of([Device("relay.r", index["650632"], []), Device("fuse.f", index["632645"], [])])
    site = replace(site, feeder=replace(site.feeder, protection=protection))
    assert directions(site, "645646", 0.5).device == "fuse f, on line 632645"
    assert directions(site, "632645", 0.5).device == "fuse f, on line 632645"
    assert directions(site, "692675", 0.5).device == "relay r, on line 650632"


def test_a_feeder_with_no_coordinates_is_laid_out_with_no_crossing():
    site = site_of("ieee123")
    buses = replace(site.feeder.buses, xy=site.feeder.buses.xy * np.nan)
    layout = layout_of(replace(site, feeder=replace(site.feeder, buses=buses)))
    points = layout.xy[np.unique(layout.edges)]
    assert layout.schematic
    assert len(np.unique(points[np.isfinite(points[:, 0])], axis=0)) == len(points) > 120
    ends = [sorted(map(tuple, pair)) for pair in layout.xy[layout.edges]]
    for (a, b), (c, d) in combinations(ends, 2):
        assert a[0] != c[0] or (a[1] - c[1]) * (b[1] - d[1]) >= 0


def test_a_meshed_network_with_no_coordinates_keeps_neighbours_close(tmp_path):
    pairs = [((x, y), (x + right, y + 1 - right)) for x in range(4) for y in range(4) for right in (0, 1)]
    rows = [f"l{k},b{a[0]}{a[1]},b{b[0]}{b[1]},1,km" for k, (a, b) in enumerate(pairs) if max(b) < 4]
    (tmp_path / "lines.csv").write_text("\n".join(["name,bus1,bus2,length,units", *rows]))
    site = read_site(tmp_path)
    layout = layout_of(site)
    drawn = np.linalg.norm(np.diff(layout.xy[layout.edges], axis=1), axis=2)
    assert drawn.max() < 1.3 * drawn.min()
    assert "each side" in directions(site, "l0", 0.5).device


def test_a_long_trace_keeps_its_peak_and_its_gap():
    chart, y = Chart("", "", (0, 1), (0, 1)), np.zeros(100_000)
    y[12_345], y[50_000:60_000] = 1, np.nan
    chart.trace("", np.linspace(0, 1, len(y)), y)
    first, _ = chart.traces[0][1].split("M")[1:]
    steps = np.array(re.findall(r"-?\d+", first), int).reshape(-1, 2)
    assert len(steps) < 1000
    assert steps.cumsum(axis=0)[:, 1].min() == chart.top


def test_a_method_that_does_not_apply_still_gives_a_page(fltool, tmp_path):
    add_event(tmp_path / "archive", "a")
    model = copy_model(tmp_path / "model")
    fltool("batch", "--feeder", model, tmp_path / "archive", "--out", tmp_path / "out", "--method", "wave")
    (page,) = (tmp_path / "out/events").iterdir()
    assert "100 kHz" in page.read_text()
    assert 'id="waveforms"' in page.read_text()


def test_a_model_of_one_line_has_a_page(run, tmp_path):
    for table in (tmp_path / "model").iterdir():
        table.unlink()
    (tmp_path / "model/lines.csv").write_text(
        "name,bus1,bus2,length,units,r1,x1,r0,x0\nab,a,b,2,km,0.12,0.37,0.4,1.2\n"
    )
    add_record(tmp_path / "archive", "a", "SUB", case=LATERAL)
    run()
    (page,) = (tmp_path / "out/events").iterdir()
    assert "schematic, not to scale" in page.read_text()
    assert not read_site(tmp_path / "model").feeder.sources.size

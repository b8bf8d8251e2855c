"""The page, the terminal and the notification must tell a crew the same thing, and must not contradict themselves."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from fltool import Candidate, Result, Settings, Span, read_site
from fltool.archive.notify.text import notification_text
from fltool.diagnose.rotation import exchanged
from fltool.files.terminal import interval
from fltool.observe.step import observe
from fltool.pipeline import analyse
from fltool.reports.geography.briefing import briefing_lines, briefing_of
from fltool.reports.pages.event import render_page
from fltool.reports.pages.maps import feeder_maps
from fltool.reports.pages.panels import waveform_charts
from fltool.reports.text.result import print_result
from fltool.result import ClearedBy
from fltool.site.model_warnings import warnings_on
from tests.reports.inputs import write_list
from tests.support.archives import add_event
from tests.support.places import site_of

# The line FarmTap is listed against the flow, and the tie is open.
FORK = """New Circuit.Elm bus1=OakSub basekv={kv}  ! a comment about bus1=OAKSUB
New Line.Trunk bus1=OakSub bus2=Cross length=9 units=km
New Line.Mill Cross.1.2.3 P-1017.1.2.3 length=2 units=km
New Line.FarmTap bus1=Farm bus2=CROSS length=4 units=km
New Line.Stub bus1=Farm bus2="Barn" length=8 units=m
New Line.Tie bus1=Barn bus2=P-1017 length=1 units=km
Open Line.Tie 1
New Fuse.F7 MonitoredObj=Line.FarmTap
New Recloser.R1 MonitoredObj=Line.Mill
Set voltagebases=[{kv}]
CalcVoltageBases
"""


def fork(folder, kv=12.47):
    (folder / "model.dss").write_text(FORK.format(kv=kv))
    (folder / "recorders.csv").write_text("recorder,bus,element\nSUB,oaksub,Line.trunk")
    return read_site(folder / "model.dss")


def located(zone, *places, **more):
    candidates = tuple(
        Candidate(k, line, "", "", at, 10e3, (9.5e3, 10.5e3), odds) for k, (line, at, odds) in enumerate(places, 1)
    )
    spans = tuple(Span(*span) for span in zone)
    return Result(
        "e",
        "2026-01-01T00:00:00",
        (),
        "located",
        fault_type="AG",
        candidates=candidates,
        search_zone=spans,
        distance_from="oaksub",
        **more,
    )


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    """Any analysis, to lend its records to the pages of results that are written by hand."""
    site = site_of("ieee13")
    found = analyse(site, observe(site, add_event(tmp_path_factory.mktemp("archive"), "a")[:1]))
    return replace(found, weighing=replace(found.weighing, probabilities={}))


@pytest.fixture
def everywhere(analysis, capsys):
    """A function that returns the text of the page, of the terminal and of the notification."""

    def texts(site, result):
        page = render_page(at_site(analysis, site, result), Settings(), {})
        print_result(result, False, site)
        notification = notification_text(result.to_dict() | {"feeder": "elm"}, None, site, None, False)
        return html.unescape(re.sub(r"<[^>]+>", "", page.partition("<body>")[2])), capsys.readouterr().out, notification

    return texts


def at_site(analysis, site, result):
    weighing = replace(analysis.weighing, event=replace(analysis.event, site=site))
    return replace(analysis, weighing=weighing, result=result)


def test_distances_run_from_the_recorders_end_and_names_keep_their_case(tmp_path, everywhere):
    for text in everywhere(fork(tmp_path), located([("farmtap", 0.1, 0.4)], ("farmtap", 0.2, 0.999))):
        assert "from 2,400 to 3,600 m past bus Cross toward bus Farm" in text
        assert re.search(r"Start at\s+3,200 m past bus Cross toward bus Farm", text)
        assert re.search(
            r"line FarmTap, (80% of the way from bus Cross to bus Farm, )?10.00 km from bus OakSub\.", text
        )
        assert "fuse F7, on line FarmTap" in text
        assert "The fault is 95% likely to be in this search zone." in text
        assert "99%" not in text


def test_a_device_on_another_branch_is_explained(tmp_path, everywhere):
    site, zone = fork(tmp_path), [("mill", 0.2, 0.5), ("farmtap", 0.6, 0.9)]
    result = located(
        zone,
        ("mill", 0.3, 0.45),
        ("farmtap", 0.8, 0.4),
        ending="fuse",
        cleared_by=ClearedBy("fuse.f7", "farmtap", 0.44),
    )
    for text in everywhere(site, result):
        assert "It is the likeliest of 2 places that fit." in text
        assert "That fuse is not upstream of the starting point: it protects another branch, with candidate 2." in text
    for upstream in ("trunk", "mill"):
        assert (
            briefing_of(site, replace(result, cleared_by=ClearedBy("relay.r", upstream, 0.9)), False).device_conflict
            is None
        )


@pytest.mark.parametrize(
    ("kv", "zone", "said"),
    [
        (12.47, ("mill", 0.499, 0.501), "Patrol 50 m, from 975 to 1,025 m past bus Cross toward bus P-1017"),
        (12.47, ("mill", 0.0, 0.002), "Patrol 50 m, from bus Cross to 50 m past it toward bus P-1017"),
        (12.47, ("stub", 0.4, 0.6), "Patrol 50 m, from 3,958 m past bus Cross toward bus Farm, to bus Barn"),
        (230, ("mill", 0.49, 0.51), "Patrol 300 m, from 850 to 1,150 m past bus Cross"),
    ],
)
def test_a_patrol_is_at_least_one_span(tmp_path, kv, zone, said):
    site = fork(tmp_path, kv)
    first = briefing_lines(site, briefing_of(site, located([zone], (zone[0], zone[1], 1.0)), False), False)[0]
    assert first.startswith(said)
    assert "at least 95% likely" in first


def test_listed_structures_set_the_span(tmp_path):
    poles = (f"P-{k},mill,{80 * k},m" for k in range(25))
    (tmp_path / "structures.csv").write_text("\n".join(["name,line,distance,units", *poles]))
    site = fork(tmp_path)
    briefing = briefing_of(site, located([("mill", 0.405, 0.435)], ("mill", 0.42, 1.0)), False)
    assert briefing_lines(site, briefing, False)[0].startswith("Patrol 80 m, from structure P-10 to structure P-11.")


def test_a_lengthened_patrol_contains_the_whole_zone_and_has_no_short_part():
    site, rng = site_of("ieee123"), np.random.default_rng(5)
    names = site.feeder.lines.names[site.feeder.faultable]
    for _ in range(40):
        zone = [
            (str(line), *np.sort(rng.uniform(-0.2, 1.2, 2)).clip([0, 0.01], [0.99, 1]))
            for line in rng.choice(names, 12, replace=False)
        ]
        parts = briefing_of(site, located(zone, (zone[0][0], zone[0][1], 1.0)), False).parts
        assert min(part.length_m for part in parts) > 50 - 1e-6
        patrolled = [span for part in parts for span in part.spans]
        for line, start, end in zone:
            assert any(span.line == line and span.start <= start and end <= span.end for span in patrolled)


def test_an_interval_has_one_unit_and_ends_that_differ():
    assert interval(2972, 3589, imperial=True) == "1.85 to 2.23 mi"
    assert interval(55_996, 56_004) == "55.996 to 56.004 km"


def test_names_in_tables_keep_their_case_and_a_phase_does_not_respell_a_bus(tmp_path):
    (tmp_path := tmp_path / "North").mkdir()
    (tmp_path / "lines.csv").write_text(
        "name,phase,bus1,bus2,length,units\nMain St,ABC,OAK SUB,b,1,km\nb,B,b,P-1017,1,km"
    )
    (tmp_path / "fuses.csv").write_text("name,monitoredobj\nF-9,Line.b")
    for site in (read_site(tmp_path), read_site(tmp_path)):  # the second comes from the cache
        spellings = site.feeder.spellings
        assert [spellings.of("bus", name) for name in site.feeder.buses.names] == ["OAK SUB", "b", "P-1017"]
        assert [spellings.of("line", name) for name in site.feeder.lines.names] == ["Main St", "b"]
        assert (spellings.of_device("fuse.f-9"), spellings.of("circuit", site.feeder.name)) == ("fuse.F-9", "North")


def test_a_control_that_cannot_move_a_location_is_kept_from_the_crew(fltool, tmp_path):
    fork(tmp_path)
    with (tmp_path / "model.dss").open("a") as file:
        file.write(
            "New Capacitor.C bus1=Farm kvar=300\nNew CapControl.Clock capacitor=C element=Line.Trunk type=time\n"
        )
    site = read_site(tmp_path / "model.dss")
    assert not [text for text in warnings_on(site, [site.feeder.lines.index["farmtap"]]) if "CapControl" in text]
    assert "CapControl.clock" in fltool("feeder", tmp_path / "model.dss").stderr
    assert "CapControl.clock" in write_list([], {"elm": site}, tmp_path / "index.html")


def test_a_phase_keeps_its_colour_under_acb_rotation(tmp_path):
    site = site_of("ieee13")
    (seen,) = observe(site, add_event(tmp_path, "a")[:1])
    as_recorded = [dict(chart.traces) for chart in waveform_charts(seen, False)]
    swapped = replace(exchanged(seen), disturbance=seen.disturbance)
    assert [dict(chart.traces) for chart in waveform_charts(swapped, True)] == as_recorded


def test_the_map_shows_the_devices_and_the_open_point_and_a_scale_only_if_it_has_one(tmp_path):
    site = fork(tmp_path)
    whole = feeder_maps(site, [("farmtap", 0.5)])[-1]
    assert (set(whole.symbols), whole.scale_bar) == ({"fuse", "breaker", "open-point"}, None)
    assert "fuse F7" in [label.text for label in feeder_maps(site, [("farmtap", 0.5)])[0].labels]

    def with_coordinates(metres):
        xy = np.array([metres[name] for name in site.feeder.buses.names]) / 0.3048
        return feeder_maps(
            replace(site, feeder=replace(site.feeder, buses=replace(site.feeder.buses, xy=xy))),
            [("trunk", 0.0), ("trunk", 1.0)],
        )[-1]

    places = {"oaksub": (1, 1), "cross": (9001, 1), "p-1017": (9001, 2001), "farm": (13001, 1), "barn": (13001, 9)}
    drawn = with_coordinates(places)
    bar_m = float(re.fullmatch(r"about ([\d,]+) m", drawn.scale_bar[1])[1].replace(",", ""))
    assert drawn.scale_bar[0] / (drawn.places[1].x - drawn.places[0].x) == pytest.approx(bar_m / 9000, rel=0.02)
    sketch = with_coordinates(places | {"cross": (12001, 1)})
    assert (sketch.scale_bar, "not to scale" in sketch.caption) == (None, True)

"""Sums along the paths from a recorder, against networkx."""

import networkx as nx
import numpy as np
import pytest

from fltool import read_site
from fltool.weigh.evidence.paths import paths_from
from tests.support.models import write_model
from tests.support.places import site_of


def test_sums_run_toward_the_root_and_away_from_it():
    site = site_of("ieee123")
    buses, root = site.feeder.buses, site.recorders[0].bus
    paths, values = paths_from(site, root), np.random.default_rng(0).random(len(buses))
    values[root] = 0
    summed, gathered = np.zeros((2, len(buses)))
    routes = nx.shortest_path(site.feeder.graph(), buses.names[root])
    for route in routes.values():
        on_it = [buses.index[name] for name in route]
        summed[on_it[-1]] = values[on_it].sum()
        gathered[on_it] += values[on_it[-1]]
    reached = [buses.index[name] for name in routes]
    assert paths.along_paths(values)[reached] == pytest.approx(summed[reached])
    assert paths.over_subtrees(values)[reached] == pytest.approx(gathered[reached])


SPUR = "new line.spur bus1=b4 bus2=b3 linecode=oh length=1 units=km\n"
TIE = "new line.tie bus1=b1 bus2=b3 linecode=oh length=4 units=km"


@pytest.mark.parametrize(
    ("more", "root", "cutting"),
    [(SPUR, "sub", {"l1", "l2", "l3", "spur"}), (SPUR + TIE, "sub", {"l1", "spur"}), (SPUR, "b2", {"l3", "spur"})],
    ids=["radial", "mesh", "midway"],
)
def test_a_line_cuts_supply_off_unless_it_is_in_a_loop_or_toward_the_source(tmp_path, more, root, cutting):
    site = read_site(write_model(tmp_path, more=more))
    buses, lines = site.feeder.buses, site.feeder.lines
    paths = paths_from(site, buses.index[root])
    assert set(lines.names[paths.cuts_off]) == cutting
    assert buses.names[paths.far_bus[lines.index["spur"]]] == "b4"


def test_the_lines_that_cut_supply_off_in_a_mesh_are_its_bridges(tmp_path):
    rng = np.random.default_rng(0)
    ends = {(int(rng.integers(max(0, bus - 4), bus)), bus) for bus in range(1, 60)} | {(3, 12), (10, 17), (40, 52)}
    rows = "".join(f"l{a}_{b},{a},{b},{rng.uniform(0.1, 2):.2f},km\n" for a, b in sorted(ends))
    (tmp_path / "lines.csv").write_text("name,bus1,bus2,length,units\n" + rows)
    (tmp_path / "sources.csv").write_text("name,bus1,basekv\ngrid,0,12.47\n")
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nSUB,0,Line.l0_1\n")
    site = read_site(tmp_path)
    cutting = site.feeder.lines.names[paths_from(site, site.recorders[0].bus).cuts_off]
    assert set(cutting) == {f"l{min(pair)}_{max(pair)}" for pair in nx.bridges(nx.Graph(ends))}
    assert 0 < len(cutting) < len(ends) - 10

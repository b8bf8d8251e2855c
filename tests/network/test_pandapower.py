"""pandapower networks, checked against pandapower's own load flow and short-circuit results."""

import copy
import functools
import json

import numpy as np
import pytest

from fltool import InputError, locate, read_feeder, read_site
from fltool.network.loadflow import base_flow
from fltool.network.tables.export import export_tables
from fltool.reports.geography.position import position_of
from fltool.site.geography import geography_of

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore")

A = np.exp(2j * np.pi / 3)
POSITIVE = np.array([1, A**2, A])
ZERO_SEQUENCE = {"r0_ohm_per_km": 0.45, "x0_ohm_per_km": 1.5, "c0_nf_per_km": 5}


@functools.cache
def empty_network():
    return pp.create_empty_network("Small")


def small(group="Dyn", shift=150, zero_sequence=ZERO_SEQUENCE, **transformer):
    """Return a 110/20 kV substation that feeds 9 km of line."""
    net = copy.deepcopy(empty_network())
    grid = pp.create_bus(net, 110, "Grid")
    sub, mid, end = (pp.create_bus(net, 20, name) for name in ("Oak Sub", "P12.4", "End"))
    pp.create_ext_grid(net, grid, 1.02, 10, s_sc_max_mva=2000, rx_max=0.1, x0x_max=1.5, r0x0_max=0.2)
    zero = {"vk0_percent": 10, "vkr0_percent": 0.5, "mag0_percent": 900, "mag0_rx": 0.1, "si0_hv_partial": 0.7}
    pp.create_transformer_from_parameters(
        net, grid, sub, 25, 110, 21, 0.3, 12, 14, 0.07, shift, vector_group=group, **zero, **transformer
    )
    for name, near, far, km in (("Trunk", sub, mid, 4), ("Spur", mid, end, 5)):
        pp.create_line_from_parameters(net, near, far, km, 0.3, 0.38, 10, 0.4, name, **zero_sequence)
    pp.create_load(net, end, 2, 0.6)
    return net


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def nodes_of(feeder, net, bus):
    name = net.bus.name[bus]
    return feeder.buses.nodes[feeder.buses.index[str(bus if name is None else name).lower()]]


def assert_same_load_flow(net, folder, within=2e-4):
    feeder = read_feeder(saved(net, folder))
    pp.runpp(net, calculate_voltage_angles=True, numba=False)
    live = net.res_bus.dropna()
    volts = base_flow(feeder).voltage_v[[nodes_of(feeder, net, bus) for bus in live.index]]
    ours = volts @ POSITIVE.conj() / 3 / (net.bus.vn_kv[live.index] * 1e3 / 3**0.5)
    np.testing.assert_allclose(ours, live.vm_pu * np.exp(1j * np.radians(live.va_degree)), atol=within)
    return feeder


@pytest.mark.parametrize(
    "name",
    [
        "mv_oberrhein",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
        "case14",
        "case39",
    ],
)
def test_published_networks_have_pandapowers_load_flow(tmp_path, name):
    feeder = assert_same_load_flow(getattr(networks, name)(), tmp_path)
    assert not [warning for warning in feeder.warnings if "differs" in warning or "converge" in warning]


@pytest.mark.parametrize(
    ("group", "shift"),
    [
        *(("Dyn", 30 * hour) for hour in range(1, 12, 2)),
        ("YNd", 150),
        ("YNd", 330),
        ("YNyn", 0),
        ("Yzn", 150),
        ("Dd", 120),
    ],
)
def test_each_clock_number_shifts_as_in_pandapower(tmp_path, group, shift):
    assert assert_same_load_flow(small(group, shift), tmp_path).warnings == ()


@pytest.mark.parametrize(("side", "kind"), [("hv", "Ratio"), ("lv", "Ratio"), ("hv", None)])
def test_taps(tmp_path, side, kind):
    net = small(tap_side=side, tap_neutral=1, tap_pos=-3, tap_step_percent=1.5, tap_changer_type=kind, parallel=2)
    assert_same_load_flow(net, tmp_path)


def test_a_load_flow_that_converges_slowly_gives_no_warning(tmp_path):
    feeder = assert_same_load_flow(networks.create_cigre_network_hv(), tmp_path, within=1e-3)
    assert not [warning for warning in feeder.warnings if "converge" in warning]


def test_a_very_large_magnetising_current_is_named(tmp_path):
    net = small()
    net.trafo.i0_percent = 20.0
    assert "magnetising current is so large" in read_feeder(saved(net, tmp_path)).warnings[0]


def test_every_other_element_has_pandapowers_load_flow(tmp_path):
    net = small()
    spare, behind, dead = (
        pp.create_bus(net, 20, name, in_service=name != "dead") for name in ("spare", "behind", "dead")
    )
    middle, low = pp.create_bus(net, 20, "middle"), pp.create_bus(net, 10, "low")
    pp.create_transformer3w_from_parameters(
        net, 0, middle, low, 110, 20, 10, 40, 25, 15, 10, 6, 14, 0.3, 0.3, 0.3, 30, 0.1, 0, 150, vector_group="YNynd"
    )
    pp.create_load(net, low, 5, 2)
    pp.create_load(net, middle, 9, 1, const_z_p_percent=100, const_i_q_percent=100)
    pp.create_switch(net, 3, spare, "b")
    pp.create_switch(net, middle, spare, "b", closed=False)
    pp.create_impedance(net, spare, behind, 0.01, 0.03, 10)
    pp.create_line_from_parameters(net, 1, 2, 6, 0.2, 0.1, 300, 0.4, "pair", parallel=2)
    pp.create_switch(
        net, 3, pp.create_line_from_parameters(net, 1, 3, 9, 0.2, 0.1, 300, 0.4, "ring"), "l", closed=False
    )
    pp.create_line_from_parameters(net, 3, dead, 2, 0.2, 0.1, 300, 0.4)
    pp.create_load(net, dead, 9)
    pp.create_load(net, 3, 9, in_service=False)
    pp.create_sgen(net, behind, 2, 0.4, scaling=0.5)
    pp.create_storage(net, 2, 0.7, 1)
    pp.create_motor(net, 2, 0.8, 0.85, efficiency_percent=90, loading_percent=70)
    pp.create_ward(net, 2, 0.3, 0.1, 0.2, 0.1)
    pp.create_shunt(net, 3, -0.6, 0.05, 22, step=2, max_step=2)
    pp.create_shunt(net, 2, 0.3)
    pp.create_asymmetric_load(net, 2, 0.03, 0.02, 0.01)
    pp.create_gen(net, 3, 1.5, 1.05, sn_mva=5, xdss_pu=0.2, vn_kv=21)
    feeder = assert_same_load_flow(net, tmp_path)
    searched = set(feeder.lines.names[feeder.faultable])
    assert {"pair", "pair (2)", "ring"} <= searched and len(feeder.sources) == 2


def fault_table(folder, during):
    """Write the substation's phasors for a fault on the almost unloaded line. `during` gives its voltages and currents."""
    before = [*(12e3 * POSITIVE), 0, 0, 0]
    rows = [
        f"SUB,{signal},{abs(was)},{np.angle(was, True)},{abs(now)},{np.angle(now, True)}"
        for signal, was, now in zip(("va", "vb", "vc", "ia", "ib", "ic"), before, during, strict=True)
    ]
    (folder / "fault.csv").write_text("\n".join(["recorder,signal,before,before_deg,during,during_deg", *rows]))
    (folder / "recorders.csv").write_text("recorder,bus,element\nSUB,Oak Sub,Line.Trunk\n")
    return folder / "fault.csv"


def bolted_fault(path, km):
    """Return the substation's phasors from the loop equation. `path` is the fault current in each phase, per amp."""
    z1, z0, source = km * (0.3 + 0.38j), km * (0.45 + 1.5j), np.eye(3) * (0.1 + 2.3j)
    line, path = np.eye(3) * z1 + (z0 - z1) / 3, np.array(path)
    amps = path * (path @ (12e3 * POSITIVE)) / (path @ (source + line) @ path)
    return [*(12e3 * POSITIVE - source @ amps), *amps]


@pytest.mark.parametrize("zero_sequence", [ZERO_SEQUENCE, {}])
def test_only_ground_faults_need_zero_sequence_data(tmp_path, zero_sequence):
    net = small(zero_sequence=zero_sequence)
    net.load.scaling = 1e-3
    results = []
    for path in ([0, 1, -1], [1, 0, 0]):
        table = fault_table(tmp_path, bolted_fault(path, 6.5))
        results.append(locate(read_site(saved(net, tmp_path)), [table]))
    for result in results if zero_sequence else results[:1]:
        assert result.status == "located", result.reason
        assert (result.candidates[0].line, result.candidates[0].distance_m) == ("spur", pytest.approx(6500, abs=50))
    if not zero_sequence:
        assert (results[1].status, results[1].candidates) == ("undetermined", ())
        assert "no zero-sequence impedance" in results[1].reason


def test_what_is_missing_or_ignored_is_named(tmp_path):
    net = small(None, 150, {})
    net.ext_grid.s_sc_max_mva = np.nan
    pp.create_gen(net, 3, 1, 1.05, name="Hydro")
    pp.create_xward(net, 2, 1, 1, 1, 1, 1, 1, 1)
    said = "\n".join(read_feeder(saved(net, tmp_path)).warnings)
    for words in (
        "ground faults can't be located",
        "trunk, spur",
        "s_sc_max_mva",
        "Dyn is assumed",
        "gen 'hydro'",
        "xward '0'",
    ):
        assert words in said


def test_a_current_alone_is_not_located_with_an_assumed_source(tmp_path):
    net = small()
    net.load.scaling, net.ext_grid["s_sc_max_mva"] = 1e-3, np.nan
    table = fault_table(tmp_path, bolted_fault([0, 1, -1], 6.5))
    site = read_site(saved(net, tmp_path))
    assert locate(site, [table]).candidates[0].distance_m == pytest.approx(6500, abs=50)
    table.write_text("\n".join(line for line in table.read_text().splitlines() if not line.startswith("SUB,v")))
    assert "the source's impedance, which the model lacks" in locate(site, [table]).reason
    with pytest.raises(InputError, match="would show placeholders"):
        export_tables(tmp_path / "net.json", tmp_path / "tables")


def test_the_layout_of_version_2_reads_alike(tmp_path):
    net = small(tap_side="hv", tap_neutral=0, tap_pos=2, tap_step_percent=1.5, tap_changer_type="Ratio")
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 60
    expected_v = base_flow(read_feeder(saved(net, tmp_path))).voltage_v
    net.trafo = net.trafo.drop(columns="tap_changer_type")
    net.load = net.load.drop(columns="const_z_q_percent").rename(columns={"const_z_p_percent": "const_z_percent"})
    net["bus_geodata"] = net.bus[[]].assign(x=7.5, y=48.0)
    content = json.loads(saved(net, tmp_path).read_text())
    (tmp_path / "net.json").write_text(json.dumps(content | {"_object": json.dumps(content["_object"])}))
    feeder = read_feeder(tmp_path / "net.json")
    np.testing.assert_allclose(base_flow(feeder).voltage_v, expected_v)
    assert feeder.buses.xy.tolist() == [[7.5, 48.0]] * 4


def with_fuse(net, bus, element, kind):
    from pandapower.protection.protection_devices.fuse import Fuse

    fuse = Fuse(net, pp.create_switch(net, bus, element, kind, name="F12"), rated_i_a=63)
    fuse.create_characteristic(net, [189, 315, 1260], [10, 0.8, 0.01])
    return net


@pytest.mark.parametrize(
    ("bus", "element", "kind", "line"), [(2, 1, "l", "spur"), (2, 0, "l", "spur"), (1, 0, "t", "trunk")]
)
def test_a_fuse_protects_what_lies_beyond_its_switch(tmp_path, bus, element, kind, line):
    feeder = read_feeder(saved(with_fuse(small(), bus, element, kind), tmp_path))
    fuses = feeder.protection
    assert (fuses.names.tolist(), feeder.lines.names[fuses.line].tolist(), feeder.warnings) == (
        ["fuse.f12"],
        [line],
        (),
    )
    np.testing.assert_allclose([fuses.curve_a[0, 0], fuses.curve_s[0, 0]], [[189, 315, 1260], [10, 0.8, 0.01]])


@pytest.mark.parametrize(("bus", "element", "kind"), [(3, 1, "l"), (0, 0, "t")])
def test_a_fuse_that_protects_no_line_is_named(tmp_path, bus, element, kind):
    feeder = read_feeder(saved(with_fuse(small(), bus, element, kind), tmp_path))
    assert not len(feeder.protection) and "fuse.f12" in feeder.warnings[0]


@pytest.mark.parametrize("form", ["geo", "reversed", "table"])
def test_a_position_follows_the_lines_route(tmp_path, form):
    """The trunk runs 3 km north and then 1 km east."""
    net, north, east = small(), 1 / 111.195, 1 / 111.195 / np.cos(np.radians(48))
    places = [(9, 48), (9, 48), (9 + east, 48 + 3 * north), (9 + 6 * east, 48 + 3 * north)]
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": place}) for place in places]
    route = [places[1], (9, 48 + north), (9, 48 + 3 * north), places[2]][:: -1 if form == "reversed" else 1]
    if form == "table":
        net["line_geodata"] = net.line[[]].assign(coords=[route[1:-1], None])
    else:
        net.line["geo"] = [json.dumps({"type": "LineString", "coordinates": route}), None]
    (tmp_path / "crs.txt").write_text("EPSG:4326")
    site = read_site(saved(net, tmp_path))
    position = position_of(site, site.feeder.lines.index["trunk"], 0.5)
    assert (position.longitude, position.latitude) == pytest.approx((9, 48 + 2 * north), abs=2e-5)
    assert position.off_m < 25


def test_the_two_sides_of_an_open_point_keep_their_position(tmp_path):
    site = read_site(saved(networks.mv_oberrhein(), tmp_path))
    assert np.isfinite(geography_of(site).buses[site.feeder.buses.index["bus 25"]]).all()


def test_a_network_exports_to_tables_that_solve_alike(tmp_path):
    net = small()
    net.bus.loc[2, "name"] = "Mid"
    assert export_tables(saved(net, tmp_path), tmp_path / "tables") == []


def test_no_class_that_a_file_names_is_run(tmp_path):
    path, marker = saved(small(), tmp_path), tmp_path / "ran"
    content = json.loads(path.read_text())
    content["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": str(marker)}
    content["_object"]["bus"]["_module"] = "no_such_module"
    path.write_text(json.dumps(content))
    assert len(read_feeder(path).lines) == 2 and not marker.exists()


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("line", "length_km", np.nan, "table 'line', index 0: 'length_km' is missing"),
        ("line", "to_bus", 77, "'to_bus' is 77, which is not in the table 'bus'"),
        ("line", "r_ohm_per_km", "0.3 bus1=x", "give a number"),
        ("trafo", "vector_group", "Dq", "'vector_group' is 'Dq'"),
        ("trafo", "vk_percent", 0, "is not above"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, table, column, value, cause):
    net = small()
    net[table][column] = value
    with pytest.raises(InputError, match=cause):
        read_feeder(saved(net, tmp_path))


@pytest.mark.parametrize("text", ["", "[1]", '{"a": 1}', '{"_class": "pandapowerNet", "_object": 5}', "[" * 10**5])
def test_another_json_file_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"pandapower\.to_json"):
        read_feeder(tmp_path / "net.json")

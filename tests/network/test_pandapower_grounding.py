"""The zero-sequence impedance at every bus of a pandapower network, against pandapower's own short-circuit study."""

import json

import pytest

from fltool import InputError, read_feeder
from fltool.network.agreement import short_circuit_ohm, unloaded
from tests.network.test_pandapower import POSITIVE, ZERO_SEQUENCE, nodes_of, pp, saved, small

shortcircuit = pytest.importorskip("pandapower.shortcircuit")
pytestmark = pytest.mark.filterwarnings("ignore")

NEUTRALS = [{}, {"rn_ohm": 38.5, "xn_ohm": 12}]


@pytest.fixture(autouse=True)
def without_the_correction_factor(monkeypatch):
    """IEC 60909 scales a transformer's impedance to stand in for the load flow, which fltool solves instead."""
    for module in ("pd2ppc_zero", "build_branch"):
        monkeypatch.setattr(f"pandapower.{module}._transformer_correction_factor", lambda *_: 1.0)


def impedances_ohm(path, net, bus):
    feeder = read_feeder(path)
    z_ohm = short_circuit_ohm(unloaded(feeder), nodes_of(feeder, net, bus))
    return POSITIVE.conj() @ z_ohm @ POSITIVE / 3, z_ohm.sum() / 3


def assert_same_impedances(net, folder):
    net.load.in_service = False
    path = saved(net, folder)
    shortcircuit.calc_sc(net, fault="1ph")
    for bus, theirs in net.res_bus_sc.dropna().iterrows():
        z1_ohm, z0_ohm = impedances_ohm(path, net, bus)
        assert z1_ohm == pytest.approx(complex(theirs.rk_ohm, theirs.xk_ohm), rel=2e-3), bus
        if abs(theirs_ohm := complex(theirs.rk0_ohm, theirs.xk0_ohm)) > 1e4:  # only stray capacitance grounds the bus
            assert abs(z0_ohm) > 1e4, bus
        else:
            assert z0_ohm == pytest.approx(theirs_ohm, rel=2e-3), bus


def shift_of(group):
    return 150 * ((group[0] == "Y") != ("y" in group))


@pytest.mark.parametrize("neutral", NEUTRALS)
@pytest.mark.parametrize(
    "group", ["Dyn", "YNd", "YNyn", "Yyn", "YNy", "Yy", "Yd", "Dy", "Dd", "ZNyn", "ZNd", "ZNy", "Zd"]
)
def test_each_vector_group(tmp_path, group, neutral):
    net = small(group, shift_of(group), **neutral)
    if group[0] == "Z" or (group == "YNyn" and neutral):
        # pandapower wrongly scales these impedances of the first winding by the second winding's off-nominal ratio.
        net.trafo.vn_lv_kv = 20.0
    assert_same_impedances(net, tmp_path)


@pytest.mark.parametrize("group", ["Dyn", "YNyn"])
@pytest.mark.parametrize("vkr0_percent", [0, 0.05])
def test_a_zero_sequence_resistance_that_is_blank_or_below_the_positive_sequence_one(tmp_path, group, vkr0_percent):
    net = small(group, shift_of(group), parallel=2)
    net.trafo.vkr0_percent = vkr0_percent
    assert_same_impedances(net, tmp_path)


def with_second_transformer(group, **neutral):
    """Return a network with no ground of its own at 20 kV, and a transformer from there to an auxiliary bus."""
    net = small("Dd", 0)
    zero = {"vk0_percent": 4, "vkr0_percent": 1.2, "mag0_percent": 500, "mag0_rx": 0.2, "si0_hv_partial": 0.5}
    low = pp.create_bus(net, 0.4, "Auxiliary")
    pp.create_transformer_from_parameters(
        net, 1, low, 1, 20, 0.4, 1, 6, 0, 0, shift_of(group), vector_group=group, **zero, **neutral
    )
    return net


@pytest.mark.parametrize("neutral", NEUTRALS)
@pytest.mark.parametrize("group", ["YNd", "YNyn", "YNy", "ZNd", "ZNyn"])
@pytest.mark.parametrize("state", ["closed", "open", "out of service"])
def test_a_grounding_transformer_in_each_state(tmp_path, group, neutral, state):
    net = with_second_transformer(group, **neutral)
    pp.create_switch(net, 4, 1, "t", closed=state != "open")
    net.trafo.loc[1, "in_service"] = state != "out of service"
    assert_same_impedances(net, tmp_path)


@pytest.mark.parametrize("open_buses", [[0], [1], [0, 1]])
def test_a_standby_transformer(tmp_path, open_buses):
    net = small("Dyn", rn_ohm=20)
    net.trafo.loc[1] = net.trafo.loc[0]
    for bus in open_buses:
        pp.create_switch(net, bus, 1, "t", closed=False)
    assert_same_impedances(net, tmp_path)


def three_winding(group):
    net = small()
    net.trafo = net.trafo.iloc[:0]
    low = pp.create_bus(net, 10, "Low")
    pp.create_line_from_parameters(net, low, pp.create_bus(net, 10, "Far"), 1, 0.3, 0.38, 10, 0.4, **ZERO_SEQUENCE)
    first, *others = [letter for letter in group.lower() if letter != "n"]
    shifts = [150 * (other != first) for other in others]
    zero = {f"vk0_{side}_percent": vk for side, vk in (("hv", 9), ("mv", 5), ("lv", 12))}
    zero |= {f"vkr0_{side}_percent": 0.25 for side in ("hv", "mv", "lv")}
    pp.create_transformer3w_from_parameters(
        net, 0, 1, low, 110, 20, 10, 40, 25, 15, 10, 6, 14, 0.3, 0.3, 0.3, 0, 0, *shifts, vector_group=group, **zero
    )
    return net


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("group", ["YNyd", "YNdy", "Yynd", "Ydyn", "YNynd", "YNdyn", "YNdd", "YNyy", "Dynyn", "Ydd"])
def test_each_three_winding_group_with_its_tertiary_closed_and_open(tmp_path, group, is_open):
    net = three_winding(group)
    pp.create_switch(net, 4, 0, "t3", closed=not is_open)
    assert_same_impedances(net, tmp_path)


def test_a_three_winding_transformers_neutral_adds_three_times_its_impedance(tmp_path):
    """pandapower ignores these columns, so the reference is the closed form."""
    net = three_winding("Yynd")
    net.line.c0_nf_per_km = 0.0
    solid_ohm = impedances_ohm(saved(net, tmp_path), net, 1)[1]
    net.trafo3w[["rn_ohm", "xn_ohm"]] = 38.5, 12.0
    assert impedances_ohm(saved(net, tmp_path), net, 1)[1] == pytest.approx(solid_ohm + 3 * (38.5 + 12j), rel=1e-3)


def test_a_zigzag_secondary_has_the_whole_zero_sequence_impedance(tmp_path):
    """pandapower's result for Yzn changes with the network's per-unit base, so the reference is the nameplate."""
    net = small("Yzn")
    assert abs(impedances_ohm(saved(net, tmp_path), net, 1)[1]) == pytest.approx(0.1 * 21**2 / 25, rel=1e-3)


def with_version(path, version):
    content = json.loads(path.read_text())
    content["_object"]["version"] = version
    path.write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(("version", "mag0"), [("2.14.11", 9), ("3.3.2", 9), ("3.4.0", 900), ("3.10.0.dev0", 900)])
@pytest.mark.parametrize("group", ["Yyn", "YNyn"])
def test_the_magnetising_impedance_was_a_plain_ratio_before_version_3_4(tmp_path, group, version, mag0):
    net = small(group, 0)
    expected_ohm = impedances_ohm(saved(net, tmp_path), net, 1)
    net.trafo.mag0_percent = mag0
    assert impedances_ohm(with_version(saved(net, tmp_path), version), net, 1) == pytest.approx(expected_ohm)


def test_version_1_is_named(tmp_path):
    (tmp_path / "old.json").write_text(json.dumps({"version": 1.3, "f_hz": 50, "bus": {"vn_kv": {"0": 20}}}))
    net = small()
    net.load = net.load.rename(columns={"p_mw": "p_kw"})
    for path in (tmp_path / "old.json", with_version(saved(net, tmp_path), "1.6.1")):
        with pytest.raises(InputError, match=r"pandapower 1\.\d saved this network"):
            read_feeder(path)

"""Networks that are more than three wires on nodes 1, 2 and 3, with faults that OpenDSS solves."""

import numpy as np
import pytest

from fltool import locate, read_feeder, read_site
from fltool.network.loadflow import base_flow
from fltool.network.shortcircuit import Fault, short_circuit
from fltool.network.tables.export import export_tables
from fltool.observe.phasor_table import read_phasors
from fltool.site.switches import with_switches
from tests.support.models import CODE, PARTS, POLE, script, write_fault, write_model


def triangle(own, near, far):
    return " | ".join(
        " ".join(str(own if j == k else near if j // 3 == k // 3 else far) for j in range(k + 1)) for k in range(6)
    )


DOUBLE = (
    f"{CODE}\nnew linecode.double nphases=6 units=km rmatrix=[{triangle(0.287, 0.097, 0.097)}] "
    f"xmatrix=[{triangle(0.677, 0.287, 0.24)}] cmatrix=[{triangle(8, 0, 0)}]"
)
PAIR = (
    f"{CODE}\nnew linecode.pair nphases=2 rmatrix=[0.4 | 0.06 0.4] xmatrix=[0.8 | 0.3 0.8] cmatrix=[8 | -2 8] units=km"
)
FOUR_WIRES = {
    "codes": POLE,
    "l1": "new line.l1 bus1=sub.1.2.3.0 bus2=b1.1.2.3.4 geometry=pole length=2 units=km",
    "l2": "new line.l2 bus1=b1.1.2.3.4 bus2=b2.1.2.3.4 geometry=pole length=3 units=km",
    "l3": "new line.l3 bus1=b2.1.2.3.4 bus2=b3.1.2.3.4 geometry=pole length=3 units=km",
    "loads": "new load.b3 bus1=b3.2.4 phases=1 kv=7.2 kw=500 pf=0.95\nnew load.b2 bus1=b2.1.2.3.4 kv=12.47 kw=900",
}
RODS = "\n".join(f"new reactor.rod{k} phases=1 bus1=b{k}.4 r=8 x=0" for k in (1, 2, 3))
TWO_PLACES = {
    "codes": DOUBLE,
    "l2": "new line.l2 bus1=b1.1.2.3.1.2.3 bus2=b2.1.2.3.4.5.6 linecode=double length=3 units=km",
    "l3": "new line.l3 bus1=b2.4.5.6 bus2=b3 linecode=oh length=3 units=km",
    "more": "new load.b2 bus1=b2 kv=12.47 kw=900",
}
IN_PARALLEL = {
    "codes": DOUBLE,
    "l2": "new line.l2 bus1=b1.1.2.3.1.2.3 bus2=b2.1.2.3.1.2.3 linecode=double length=3 units=km",
}
# The changes to the feeder, the node that the fault is on, and its type. It is 5 km out, at the end of l2.
NETWORKS = {
    "high nodes": (
        {"l2": PARTS["l2"].replace("=b2", "=b2.4.5.6"), "l3": PARTS["l3"].replace("=b2", "=b2.4.5.6")},
        "b2.5",
        "BG",
    ),
    "phase B on node 1": (
        {
            "l2": "new line.l2 phases=1 bus1=b1.2 bus2=b2.1 r1=0.3 x1=0.7 length=3 units=km",
            "l3": "new line.l3 phases=1 bus1=b2.1 bus2=b3.1 r1=0.3 x1=0.7 length=3 units=km",
            "loads": "new load.b3 phases=1 bus1=b3.1 kv=7.2 kw=100\nnew load.b1 bus1=b1 kv=12.47 kw=900",
        },
        "b2.1",
        "BG",
    ),
    "bundle": (
        {
            "codes": PAIR,
            "l2": "new line.l2 bus1=b1.3.3 bus2=b2.3.3 linecode=pair length=3 units=km",
            "l3": "new line.l3 phases=1 bus1=b2.3 bus2=b3.3 r1=0.3 x1=0.7 length=3 units=km",
            "loads": "new load.b3 phases=1 bus1=b3.3 kv=7.2 kw=100\nnew load.b1 bus1=b1 kv=12.47 kw=900",
        },
        "b2.3",
        "CG",
    ),
    "double circuit in parallel": (IN_PARALLEL, "b2.1", "AG"),
    "double circuit to two places": (TWO_PLACES, "b2.4", "AG"),
    "neutral grounded once": (FOUR_WIRES, "b2.1", "AG"),
    "neutral grounded by rods": (FOUR_WIRES | {"more": RODS}, "b2.1", "AG"),
    "open pole": (
        {
            "l2": PARTS["l2"].replace("=b1", "=past"),
            "more": "new transformer.t buses=[b1 past] kvs=[12.47 12.47] kvas=[9000 9000] xhl=2\nopen transformer.t 1 3",
            "loads": f"{PARTS['loads']}\nnew load.b1 bus1=b1 kv=12.47 kw=900",
        },
        "b2.1",
        "AG",
    ),
    "autotransformer": (
        {
            "l2": PARTS["l2"].replace("=b1", "=past"),
            "more": "new autotrans.t buses=[b1 past] conns=[s w] kvs=[12.47 4.16] kvas=[9000 9000] xhx=2",
            "loads": "new load.b3 bus1=b3 kv=4.16 kw=500",
        },
        "b2.1",
        "AG",
    ),
    "generator on a delta winding": (
        {
            "more": "new transformer.g buses=[b1 plant] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500]\n"
            "new generator.g bus1=plant kv=0.48 kw=50 pf=1"
        },
        "b2.1",
        "AG",
    ),
}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_fault_is_found_where_opendss_put_it(tmp_path, network):
    changed, node, fault_type = NETWORKS[network]
    site = read_site(write_model(tmp_path, **changed))
    result = locate(site, [write_fault(tmp_path / "fault.csv", script(**changed), f"new fault.f bus1={node} r=1")])
    assert (result.status, result.fault_type) == ("located", fault_type)
    assert result.candidates[0].distance_m == pytest.approx(5000, rel=0.03)
    (seen,) = read_phasors(site, tmp_path / "fault.csv")
    line = site.feeder.lines.index["l2#2" if node == "b2.4" else "l2"]
    flow = short_circuit(base_flow(site.feeder), Fault(line, 1.0, fault_type, 1.0))
    np.testing.assert_allclose(flow.line_currents_a()[0][site.recorders[0].line], seen.phasors.during[3:], atol=0.5)
    assert not [warning for warning in site.feeder.warnings if "differs from OpenDSS" in warning]


@pytest.mark.parametrize(
    "changed",
    [
        *(NETWORKS[name][0] for name in NETWORKS if name not in ("open pole", "autotransformer")),
        {"more": "new capacitor.c bus1=b2 kv=12.47 cuf=10"},
        {"more": "new reactor.x bus1=b3 bus2=b4 z1=[0.05 0.8] z0=[0.2 2]"},
        {"more": "new reactor.x bus1=b3 kv=12.47 kvar=300 conn=delta"},
    ],
)
def test_each_exports_without_a_difference(tmp_path, changed):
    assert export_tables(write_model(tmp_path / "model", **changed), tmp_path / "tables") == []


def test_an_export_that_loses_something_says_so(tmp_path):
    (warning,) = export_tables(write_model(tmp_path / "model", **NETWORKS["open pole"][0]), tmp_path / "tables")
    assert "keep using the model itself" in warning


def test_a_second_circuit_has_a_row_and_a_bus_of_its_own(tmp_path):
    feeder = read_feeder(write_model(tmp_path, **TWO_PLACES))
    assert feeder.lines.names.tolist() == ["l1", "l2", "l2#2", "l3"]
    assert feeder.buses.names[feeder.lines.bus2].tolist() == ["b1", "b2", "b2.4.5.6", "b3"]


def test_switching_one_circuit_out_leaves_the_other_alone(tmp_path):
    (tmp_path / "switches.csv").write_text("Switch,Status\nl2#2,open\n")
    switched = with_switches(read_site(write_model(tmp_path / "two", **IN_PARALLEL)), tmp_path / "switches.csv").feeder
    one_out = "\n".join(f"open line.l2 1 {conductor}" for conductor in (4, 5, 6))
    opened = read_feeder(write_model(tmp_path / "one", **IN_PARALLEL, more=one_out))
    np.testing.assert_allclose(*(base_flow(each).voltage_v[each.buses.nodes] for each in (switched, opened)), rtol=1e-6)

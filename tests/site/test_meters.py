"""Recorders whose current is not a line's."""

import pytest

from fltool import InputError, locate, read_site
from tests.support.models import PARTS, SOURCE, script, write_fault, write_model

REACTOR = {"l1": PARTS["l1"].replace("=sub", "=exit"), "more": "new reactor.x bus1=sub bus2=exit r=0.02 x=0.6"}
TRANSFORMER = {
    "source": "new circuit.elm bus1=grid basekv=115 mvasc3=4000 mvasc1=4000",
    "more": "new transformer.t buses=[grid sub] conns=[delta wye] kvs=[115 12.47] kvas=[20000 20000] xhl=8",
}


@pytest.mark.parametrize(
    ("changed", "element", "terminal", "sign"),
    [
        (REACTOR, "Reactor.x", 0, 1),
        (TRANSFORMER, "Transformer.t", 1, -1),
        ({"source": SOURCE}, "Vsource.source", 0, -1),
    ],
)
def test_a_recorder_on_a_device_locates(tmp_path, changed, element, terminal, sign):
    site = read_site(write_model(tmp_path, f"SUB,sub,{element}", **changed))
    fault = write_fault(tmp_path / "f.csv", script(**changed), "new fault.f bus1=b2.1 r=1", element, terminal, sign)
    result = locate(site, [fault])
    assert (result.status, result.distance_from, result.warnings) == ("located", "sub", ())
    assert result.method == "wls"  # a source behind the recorder is no far end of a line
    assert result.candidates[0].distance_m == pytest.approx(5000, abs=50)


def test_a_device_at_another_bus_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*set the bus to sub or exit"):
        read_site(write_model(tmp_path, "SUB,b2,Reactor.x", **REACTOR))

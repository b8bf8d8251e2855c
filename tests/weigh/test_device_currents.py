"""A device's current, as worked out from the recorder's, against the current that OpenDSS finds in its line."""

from types import SimpleNamespace

import numpy as np
import pytest
from dss import DSS

from fltool.network.read import read_feeder
from fltool.site import Recorder
from fltool.weigh.evidence.device_currents import device_currents

MODEL = """
new circuit.c basekv=12.47 bus1=a mvasc3=200 mvasc1=200
new line.trunk bus1=a bus2=b length=1 units=km
new transformer.bank buses=[b t] kvs=[12.47 {kv}] kvas=[5000 5000] xhl=4 conns=[{conns}]
new line.low bus1=t bus2=u length=1 units=km
new load.near bus1=b kv=12.47 kw=1500 model=2
new load.far bus1=u kv={kv} kw={kw} model=2
new relay.r monitoredobj=line.low enabled=yes
set voltagebases=[12.47 {kv}]
calcvoltagebases
set controlmode=off
solve
"""
FAULTS = {"AG": "bus1=u.1", "AB": "bus1=u.1 bus2=u.2", "ABG": "bus1=u.1.2 phases=2", "ABC": "bus1=u phases=3"}


def currents_a(engine, line):
    engine.ActiveCircuit.SetActiveElement(f"line.{line}")
    return engine.ActiveCircuit.ActiveCktElement.Currents.view(complex)[:3]


def compare(folder, fault, **model):
    """Return fltool's phase and residual currents of the relay, and then OpenDSS's."""
    path, engine = folder / "model.dss", DSS.NewContext()
    path.write_text(MODEL.format(**model))
    engine.Text.Commands(path.read_text())
    prefault_a = currents_a(engine, "trunk")
    engine.Text.Commands([f"new fault.f {fault}", "solve"])
    recorded_a, own_a = currents_a(engine, "trunk"), currents_a(engine, "low")
    turning = np.sqrt(2) * np.exp(2j * np.pi * np.arange(64) / 64)
    interval = SimpleNamespace(
        fault_a=np.outer(recorded_a - prefault_a, turning).real,
        conducting=np.ones(64, bool),
        samples=SimpleNamespace(values=np.outer([0, 0, 0, *recorded_a], turning).real),
    )
    feeder = read_feeder(path)
    found = device_currents(feeder, Recorder("sub", feeder.buses.index["a"], feeder.lines.index["trunk"]), interval)
    return [found.phase_a[0], found.residual_a[0]], [np.abs(own_a).max(), abs(own_a.sum())]


@pytest.mark.parametrize("conns", ["wye wye", "delta wye"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_device_behind_a_transformer_has_its_own_current(tmp_path, conns, fault):
    found, true = compare(tmp_path, f"{FAULTS[fault]} r=0.1", kv=4.16, kw=300, conns=conns)
    assert found == pytest.approx(true, abs=0.03 * true[0])


def test_a_devices_current_includes_its_own_load(tmp_path):
    found, true = compare(tmp_path, "bus1=u.1 r=25", kv=12.47, kw=4000, conns="wye wye")
    assert true[0] > 1.5 * true[1]
    assert found == pytest.approx(true, rel=0.02)

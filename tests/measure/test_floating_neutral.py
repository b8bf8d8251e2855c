"""A fault between phases on an ungrounded feeder, simulated in OpenDSS, with an error in a remote neutral voltage."""

import numpy as np
import pytest
from dss import DSS

import fltool

MODEL = """new circuit.c basekv=10 bus1=a bus2=a.4.4.4 r1=0.1 x1=1 r0=0.1 x0=1
new linecode.oh r1=0.45 x1=0.45 r0=0.6 x0=1.7 c1=10 c0=4 units=km
new line.near bus1=a bus2=b linecode=oh length=6
new line.middle bus1=b bus2=c linecode=oh length=2
new line.far bus1=c bus2=d linecode=oh length=3
new load.d bus1=d conn=delta kv=10 kw=150 model=2
solve
"""


def phasors(circuit, bus):
    circuit.SetActiveElement("line.near")
    current_a = circuit.ActiveCktElement.Currents.view(complex)[: 3 * (bus == "a")]
    circuit.SetActiveBus(bus)
    return np.append(circuit.ActiveBus.Voltages.view(complex)[:3], current_a)


def test_a_remote_neutral_voltage_does_not_spoil_the_location(tmp_path):
    engine = DSS.NewContext()
    engine.Text.Commands(MODEL)
    prefault = {bus: phasors(engine.ActiveCircuit, bus) for bus in "acd"}
    engine.Text.Commands(["new fault.f bus1=b.1 bus2=b.2 r=0.5", "solve"])
    rows = ["recorder,signal,before,before_deg,during,during_deg"]
    for bus, before in prefault.items():
        during = phasors(engine.ActiveCircuit, bus) + 120j * (bus != "a")
        for signal, *values in zip(["va", "vb", "vc", "ia", "ib", "ic"], before, during, strict=False):
            rows.append(f"{bus},{signal}," + ",".join(f"{abs(each)},{np.angle(each, deg=True)}" for each in values))
    (tmp_path / "model.dss").write_text(MODEL)
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\na,a,line.near\nc,c,\nd,d,\n")
    (tmp_path / "fault.csv").write_text("\n".join(rows))
    result = fltool.locate(fltool.read_site(tmp_path / "model.dss"), [tmp_path / "fault.csv"])
    assert result.status == "located"
    assert result.candidates[0].distance_m == pytest.approx(6000, abs=60)

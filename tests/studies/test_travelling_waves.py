"""The transient simulation, against closed forms and the phasor solver."""

import numpy as np
import pytest
from dss import DSS

from fltool import read_site
from fltool.network.loadflow import base_flow
from fltool.network.shortcircuit import Fault, short_circuit
from fltool.studies.simulation.travelling_waves import transient_records
from fltool.studies.simulation.wave_network import AsBuilt
from tests.support.waves import transformer_site

LINE = "name,bus1,bus2,length,units,r1,x1,r0,x0,c1,c0\nab,a,b,90,km,{r},0.48,0.27,1.2,9,6\n"


def line_site(folder, r=0.001):
    (folder / "lines.csv").write_text(LINE.format(r=r))
    (folder / "recorders.csv").write_text("recorder,bus,element,synchronized\nA,a,Line.ab,yes\nB,b,Line.ab,yes\n")
    (folder / "wave_speeds.csv").write_text("line,speed_m_per_s\nab,3e8\n")
    return read_site(folder)


def test_fronts_and_reflections_follow_the_lattice_diagram(tmp_path):
    near, far = transient_records(
        line_site(tmp_path), Fault(0, 0.2, "ABC"), 1e6, np.random.default_rng(0), before_s=50e-6, angle_deg=90
    )
    steps_a = np.diff(near.samples[3] - near.samples[4], n=1)
    surge_ohm = 1 / (3e8 * 9e-12)
    reflection = (120 - surge_ohm) / (120 + surge_ohm)
    first_a = 230e3 * np.sqrt(2) / surge_ohm * (1 - reflection)
    assert np.abs(steps_a[:105]).max() < 0.01 * first_a
    assert steps_a[106:114].sum() == pytest.approx(first_a, rel=0.02)
    assert steps_a[226:234].sum() == pytest.approx(-reflection * first_a, rel=0.03)
    assert np.abs(np.diff(far.samples[3]))[:400].argmax() in (289, 290)


def test_the_waves_settle_to_the_short_circuit_current(tmp_path):
    (tmp_path / "sources.csv").write_text("name,bus1,basekv,r1,x1,r0,x0\nsource,a,138,8,8,8,8\n")
    site, fault = line_site(tmp_path, r=0.1), Fault(0, 0.5, "BC", 10.0)
    record = transient_records(site, fault, 2e4, np.random.default_rng(0), after_s=0.05)[0]
    expected_a = np.abs(short_circuit(base_flow(site.feeder), fault).line_currents_a()[0][0, 1])
    assert np.sqrt(np.mean(record.samples[4, -333:] ** 2)) == pytest.approx(expected_a, rel=0.05)


def simulated(site, fault, as_built, rate_hz=1e6, after_s=4e-4):
    options = {"before_s": 50 / rate_hz, "after_s": after_s, "angle_deg": 90, "noise_db": 200, "as_built": as_built}
    return transient_records(site, fault, rate_hz, np.random.default_rng(0), **options)


def test_an_untransposed_line_damps_its_outer_phases_as_opendss_calculates(tmp_path):
    site, height_m, spacing_m, frequency_hz = line_site(tmp_path), 15.8, 5.8, 1e5
    engine = DSS.NewContext()
    engine.Text.Commands(
        [
            "new circuit.flat",
            "set earthmodel=deri",
            "new wiredata.w radius=0.015 radunits=m gmrac=0.015 gmrunits=m rac=1e-9 runits=m",
            "new linegeometry.g nconds=3 nphases=3",
            *(f"~ cond={k + 1} wire=w x={k * spacing_m} h={height_m} units=m" for k in range(3)),
        ]
    )
    geometry, outer = engine.ActiveCircuit.LineGeometries, np.array([1, 0, -1]) / np.sqrt(2)
    geometry.Name = "g"
    ohm_per_m = outer @ np.reshape(geometry.Rmatrix(frequency_hz, 1, 4), (3, 3)) @ outer
    farad_per_m = outer @ np.reshape(geometry.Cmatrix(frequency_hz, 1, 4), (3, 3)) @ outer * 1e-9
    expected_nepers = ohm_per_m * 45_000 * 3e8 * farad_per_m / 2

    def sharpness(as_built):
        steps = np.diff(outer @ simulated(site, Fault(0, 0.5, "CA"), as_built)[1].samples[:3])[180:400]
        return abs(steps @ np.exp(-2j * np.pi * frequency_hz * 1e-6 * np.arange(len(steps))) / steps.sum())

    nepers = np.log(sharpness(AsBuilt()) / sharpness(AsBuilt(untransposed=True)))
    assert nepers == pytest.approx(expected_nepers, rel=0.15)


def test_the_capacitance_between_windings_passes_the_charge_of_a_front(tmp_path):
    # A small transformer has too much inductance to carry any of the charge.
    site, fault = transformer_site(tmp_path, kva=3000), Fault(1, 0.1, "BC")
    plain, coupled = (simulated(site, fault, each, 1e7, 6e-5) for each in (AsBuilt(), AsBuilt(winding_f=1e-9)))
    across = np.array([0, 1, -1])
    pulse_v = across @ (coupled[1].samples - plain[1].samples)
    step_v = across @ (coupled[2].samples[:, 550] - coupled[2].samples[:, 440])
    # The charge C * step drains through the surge impedance of the one line on the low-voltage side.
    assert pulse_v[:550].sum() / 1e7 == pytest.approx(1e-9 * step_v / (2.98e8 * 9.3e-12), rel=0.03)


def test_an_inverter_plant_drains_a_front_through_its_transformer(tmp_path):
    site, fault = transformer_site(tmp_path), Fault(1, 0.5, "BC")
    plant = AsBuilt(inverter_va={site.feeder.buses.index["q"]: 500e6})
    open_v, loaded_v = (np.array([0, 1, -1]) @ simulated(site, fault, each)[3].samples for each in (AsBuilt(), plant))
    henry, surge_ohm = 0.12 * 345e3**2 / 500e6 / (120 * np.pi), 1 / (2.98e8 * 11.8e-12)
    left = (loaded_v[351] - loaded_v[245]) / (open_v[351] - open_v[245])
    assert left == pytest.approx(np.exp(-100e-6 * surge_ohm / henry), abs=0.02)


def test_scatter_changes_the_fronts_and_not_the_steady_state(tmp_path):
    site, fault = line_site(tmp_path, r=0.1), Fault(0, 0.5, "BC")
    plain = simulated(site, fault, AsBuilt())[0].samples[1]
    for scatter in ({"capacitance_scatter": 1.0}, {"resistance_scatter": 1.0}):
        change_v = np.abs(simulated(site, fault, AsBuilt(**scatter))[0].samples[1] - plain)
        assert change_v[:190].max() < 0.01 * change_v.max()
        assert change_v.max() > 100

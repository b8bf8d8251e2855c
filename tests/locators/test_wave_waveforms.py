"""`wave` compares whole waveforms with those that the network predicts."""

from dataclasses import replace

import numpy as np
import pytest

from fltool import locate
from fltool.locators.waves.arrivals import arrivals_of
from fltool.locators.waves.waveforms.modal_network import modal_network
from fltool.locators.waves.waveforms.prediction import Prediction
from fltool.locators.waves.waveforms.traces import Transform, traces_of
from fltool.pipeline import measured_event
from fltool.studies.simulation.wave_network import AsBuilt
from tests.support.waves import (
    GRID,
    OVERHEAD,
    grid_site,
    in_zone,
    miss_m,
    shifted,
    simulate,
    transformer_site,
    warned,
    without_reflections,
    write_site,
)

AS_BUILT = AsBuilt(untransposed=True, capacitance_scatter=0.5, resistance_scatter=0.2)
# Both ways from a to c are without a recorder, so a fault on one has a twin on the other.
RING = {
    name: (km, OVERHEAD) for name, km in {"ab": 21, "bc": 33, "ad": 37, "dc": 14, "be": 11, "xa": 25, "cy": 18}.items()
}
VOLTAGES, CURRENTS = ["A,a,,yes", "C,c,,yes"], ["A,a,Line.xa,yes", "C,c,Line.bc,yes"]


@pytest.mark.parametrize("recorders", [VOLTAGES, CURRENTS])
@pytest.mark.parametrize(("name", "fraction", "kind"), [("bc", 0.37, "AG"), ("ad", 0.81, "BC")])
def test_reflections_separate_two_places_with_the_same_first_arrivals(tmp_path, recorders, name, fraction, kind):
    site = write_site(tmp_path, RING, recorders, source="x")
    records = simulate(site, name, fraction, kind, as_built=AS_BUILT)
    assert locate(site, without_reflections(records)).candidates[0].probability < 0.6
    result = locate(site, records)
    assert miss_m(site, result.candidates[0], name, fraction) < 15
    assert result.candidates[0].probability > 0.9
    assert in_zone(result, name, fraction)
    assert not result.warnings


def test_reflections_give_the_distance_along_a_lateral_without_a_recorder(tmp_path):
    site = grid_site(tmp_path)
    result = locate(site, simulate(site, "df", 0.8, as_built=AS_BUILT))
    assert miss_m(site, result.candidates[0], "df", 0.8) < 15
    assert result.search_zone_m < 500


def test_reflections_correct_a_small_error_in_the_only_clock_beyond_the_fault(tmp_path):
    site = grid_site(tmp_path)
    records = shifted(simulate(site, "bg", 0.35, as_built=AS_BUILT), G=0.8e-6)
    assert miss_m(site, locate(site, without_reflections(records)).candidates[0], "bg", 0.35) > 80
    result = locate(site, records)
    assert miss_m(site, result.candidates[0], "bg", 0.35) < 15
    assert in_zone(result, "bg", 0.35)


def test_reflections_correct_the_speeds_that_the_model_gives(tmp_path):
    site = write_site(tmp_path, GRID, [f"{bus.upper()},{bus},,yes" for bus in "abcegh"], speeds=False)
    speeds = site.travel.speed_m_per_s * np.random.default_rng(0).normal(1, 0.004, len(GRID))
    result = locate(site, simulate(replace(site, wave_speeds=dict(enumerate(speeds))), "ab", 0.22))
    assert miss_m(site, result.candidates[0], "ab", 0.22) < 10
    assert in_zone(result, "ab", 0.22)


def test_a_model_that_does_not_reproduce_the_records_falls_back_to_the_first_arrivals(tmp_path):
    stubs = {"ap": 2.1, "aq": 3.7, "ar": 6.4, "cs": 1.6, "ct": 4.4, "cu": 7.3}
    real = write_site(tmp_path / "real", RING | {name: (km, OVERHEAD) for name, km in stubs.items()}, VOLTAGES, "x")
    site = write_site(tmp_path / "model", RING, VOLTAGES, "x")
    result = locate(site, simulate(real, "bc", 0.37))
    assert warned(result, "does not reproduce", "first arrivals")
    assert result.candidates[0].probability < 0.6
    assert in_zone(result, "bc", 0.37)


@pytest.mark.parametrize("winding_f", [0, 1e-9])
def test_a_front_is_timed_beyond_a_transformer_and_under_harmonics(tmp_path, winding_f):
    site = transformer_site(tmp_path)
    site = replace(site, recorders=tuple(one for one in site.recorders if one.name != "P"))
    options = {"before_s": 0.019, "harmonics": {5: 0.05, 7: 0.04, 23: 0.015, 47: 0.01}, "after_s": 5e-4}
    result = locate(site, simulate(site, "pq", 0.45, ohm=100, as_built=AsBuilt(winding_f=winding_f), **options))
    assert miss_m(site, result.candidates[0], "pq", 0.45) < 40
    assert in_zone(result, "pq", 0.45)


def test_the_derivatives_of_a_prediction_match_finite_differences(tmp_path):
    site = transformer_site(tmp_path)
    site = replace(
        site, recorders=(replace(site.recorders[0], line=0), site.recorders[1], replace(site.recorders[2], line=1))
    )
    event = measured_event(site, simulate(site, "pq", 0.1))
    traces = traces_of(site, arrivals_of(site, event).seen, 3)
    assert {trace.line for trace in traces} > {-1, 1}
    network = modal_network(site, np.ones(4, bool), np.zeros(3, bool)).with_fault(1, 0.1, 0.6)
    prediction = Prediction(site, network, traces, Transform(400, 1e-6, 2), np.zeros(3))
    rng, sigma = np.random.default_rng(0), np.sqrt(np.diag(prediction.covariance)).clip(max=0.3)
    unknowns = rng.uniform(size=len(sigma)) * sigma
    steps, derivatives = prediction.with_derivatives(unknowns, 0)
    height = np.abs(steps).max(axis=1, keepdims=True)
    for k, change in enumerate(np.diag(1e-3 * sigma)):
        expected = (prediction.steps(unknowns + change, 0) - prediction.steps(unknowns - change, 0)) / (
            2 * change[k] * height
        )
        assert np.abs(derivatives[:, k] / height - expected).max() < 0.01 * np.abs(expected).max()

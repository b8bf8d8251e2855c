import pytest

from fltool import read_site
from fltool.pipeline import conclude, measured_event
from tests.support.models import script, write_fault, write_model

LOADS = "new load.a bus1=b1 kv=12.47 kw=700\nnew load.b bus1=b2 kv=12.47 kw=900\nnew load.c bus1=b3 kv=12.47 kw=600"


def seen(tmp_path, in_model, in_truth):
    site = read_site(write_model(tmp_path, loads=in_model))
    return site, measured_event(
        site, [write_fault(tmp_path / "f.csv", script(loads=in_truth), "new fault.f bus1=b2.1 r=2")]
    )


def test_a_model_without_loads_gets_the_records(tmp_path):
    _, event = seen(tmp_path, "", LOADS)
    assert event.site.feeder.loads.power_va.real.sum() == pytest.approx(2.2e6, rel=0.03)
    result = conclude(event).result
    assert result.candidates[0].distance_m == pytest.approx(5000, abs=150)
    assert "no loads" in result.warnings[0]


@pytest.mark.parametrize("loads", ["", LOADS])
def test_a_model_that_is_true_is_left_alone(tmp_path, loads):
    site, event = seen(tmp_path, loads, loads)
    assert event.site is site

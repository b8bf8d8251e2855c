"""A meter's record that is measured with the guidance of a line recorder, against the phasors that it was made from."""

import numpy as np
import pytest

from fltool.records.channels import find_waveforms
from fltool.signals.alignment import analyse_guided
from fltool.signals.analysis import analyse
from tests.support.records import ABG, AG, ALL_OPEN, LOAD, only, staged

DEAD = 0 * LOAD
SIMPLE_FAULT = ((LOAD, 4), (AG, 5), (ALL_OPEN, 3))


def beside(lead_stages, *stages):
    reference = analyse(find_waveforms(staged(*lead_stages)))
    return analyse_guided(find_waveforms(only(staged(*stages, rate_hz=1920), "va vb vc")), reference)


@pytest.mark.parametrize("after", [LOAD, DEAD], ids=["recovers", "goes dead"])
def test_a_meter_on_its_own_clock_gives_its_sag(after):
    found = beside(SIMPLE_FAULT, (LOAD, 5.3), (AG, 5), (after, 3))
    assert [found.timing.inception_s, found.timing.clearing_s] == pytest.approx([5.3 / 60, 10.3 / 60], abs=0.15 / 60)
    assert found.phasors.during[:3] / found.phasors.before[:3] == pytest.approx(AG[:3] / LOAD[:3], abs=1e-3)
    assert np.abs(found.phasors.before[:3]) == pytest.approx(7200, rel=1e-3)


@pytest.mark.parametrize(
    "stages",
    [
        ((LOAD, 4), (AG, 3), (LOAD, 5)),
        ((LOAD, 4), (AG, 8)),
        ((LOAD, 12),),
        ((LOAD, 4), (ABG, 2), (AG, 5), (DEAD, 3)),
    ],
    ids=["a shorter sag", "one that lasts", "none", "an earlier stage"],
)
def test_a_meter_that_shows_something_else_is_left_to_its_own_analysis(stages):
    assert beside(SIMPLE_FAULT, *stages) is None


def test_a_fault_of_two_stages_guides_no_meter():
    stages = (LOAD, 4), (AG, 3), (ABG, 3), (ALL_OPEN, 3)
    assert beside(stages, *stages) is None

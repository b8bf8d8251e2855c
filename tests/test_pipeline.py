"""How `auto` goes from the waves to the phasors. The wave method's own findings are stood in for."""

from pathlib import Path

import numpy as np
import pytest

from fltool.locators.finding import Finding, Place, undetermined
from fltool.locators.waves import wave
from fltool.observe.observation import Observation
from fltool.phases.arrays import BALANCED
from fltool.pipeline import analyse, conclude, locate
from fltool.signals.phasors.estimation import Phasors
from tests.support.oracle import Case, event_of, solve
from tests.support.places import FEEDERS, SAMPLES, site_of


@pytest.fixture
def waves_find(monkeypatch):
    def arrange(finding):
        monkeypatch.setattr("fltool.locators.dispatch.has_fast_record", lambda event: True)
        monkeypatch.setattr(wave, "obstacle", lambda site, event: None)
        monkeypatch.setattr(wave, "locate", lambda site, event, settings: finding)

    return arrange


def test_fronts_that_cannot_be_read_leave_the_event_to_the_phasors(waves_find):
    site = site_of("ieee13")
    waves_find(undetermined("the fronts are too soft"))
    result = conclude(event_of(site, solve(FEEDERS / "ieee13", site, Case("650632", 0.5, "AG")))).result
    assert (result.method, result.candidates[0].line) == ("wls", "650632")
    assert "the travelling waves are not used: the fronts are too soft" in result.warnings


def test_an_earth_fault_on_an_isolated_network_is_left_to_the_waves(waves_find):
    site = site_of("ieee13")
    before = np.concatenate([2400 * BALANCED, 400 * np.exp(-0.4j) * BALANCED])
    shifted = Phasors(before, before - np.repeat([2400, 0], 3), np.zeros(6))
    event = [Observation(site.recorders[0], phasors=shifted)]
    assert "ungrounded" in analyse(site, event).result.reason
    waves_find(Finding((Place(0, 0.5),)))
    assert analyse(site, event).result.method == "wave"


@pytest.mark.parametrize("as_given", [str, Path])
def test_one_folder_needs_no_list_around_it(as_given):
    site, folder = site_of("ieee13"), SAMPLES / "ieee13-head-only"
    assert locate(site, as_given(folder)) == locate(site, [folder])

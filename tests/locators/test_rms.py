"""Locating from RMS values without angles, on faults that OpenDSS solved."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from fltool import locate, read_site
from fltool.pipeline import conclude
from tests.support.models import write_model
from tests.support.oracle import Case, miss_m, random_case, rms_event_of, solve, zone_holds
from tests.support.places import FEEDERS, SHARED, needs_shared, site_of


@pytest.fixture
def model(tmp_path):
    return write_model(tmp_path)


def result_of(model, case, rng=None):
    site = read_site(model)
    return conclude(rms_event_of(site, solve(model, site, case, rng))).result


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
def test_a_nearly_bolted_fault_gets_its_type_and_place(model, fault_type):
    case = Case("l2", 0.6, fault_type, 0.1, 0.1)
    result = result_of(model, case)
    assert (result.method, result.fault_type) == ("rms", fault_type)
    assert zone_holds(case, result) and miss_m(read_site(model), case, result.candidates[0]) < 200


def test_a_near_resistive_fault_is_not_taken_for_a_distant_bolted_one(model):
    case = Case("l1", 0.6, "ABC", 6.0)
    weaker_source = replace(case, commands=("edit vsource.source r1=0.12 x1=1.1 r0=0.2 x0=1.2",))
    assert zone_holds(case, result_of(model, case)) and zone_holds(case, result_of(model, weaker_source))


def test_every_type_that_fits_is_named(model):
    result = result_of(model, Case("l2", 0.5, "BCG", 1.0, 30.0))
    assert any("BC (" in warning and "BCG (" in warning for warning in result.warnings)


def test_meters_narrow_the_zone_and_it_still_contains_the_faults():
    site, rng, zones_m, contained = site_of("ieee34"), np.random.default_rng(0), [], []
    alone = replace(site, recorders=site.recorders[:1])
    for _ in range(6):
        case = random_case(site, rng, 20.0)
        solved = solve(FEEDERS / "ieee34", site, case, rng)
        results = [conclude(rms_event_of(each, solved)).result for each in (site, alone)]
        zones_m.append([result.search_zone_m for result in results])
        contained += [zone_holds(case, result) for result in results]
    with_meters_m, alone_m = np.median(zones_m, axis=0)
    assert sum(contained) >= 11 and with_meters_m < 0.7 * alone_m


def write_values(path, model, case, with_before=True, current_factor=1.0):
    before, during = (np.abs(state["SUB"]) for state in solve(model, read_site(model), case).signals)
    during[3:] *= current_factor
    rows = zip(("va", "vb", "vc", "ia", "ib", "ic"), before, during, strict=True)
    lines = [f"SUB,{signal},{f'{old:.1f}' if with_before else ''},{new:.1f}" for signal, old, new in rows]
    path.write_text("\n".join(["recorder,signal,before,during", *lines]))
    return path


def test_a_table_without_pre_fault_values(model, tmp_path):
    case = Case("l3", 0.3, "BG", 0.5)
    result = locate(read_site(model), write_values(tmp_path / "rms.csv", model, case, with_before=False))
    assert result.method == "rms" and zone_holds(case, result)


def test_values_that_no_fault_gives_are_refused(model, tmp_path):
    table = write_values(tmp_path / "rms.csv", model, Case("l1", 0.1, "AG"), current_factor=20.0)
    assert "no place fits" in locate(read_site(model), table).reason


@needs_shared
def test_faults_from_another_simulator():
    folder = SHARED / "outside" / "simulink-rms"
    site = read_site(folder / "model.dss")
    for truth in list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))[::3]:
        result = locate(site, folder / truth["file"])
        assert zone_holds(Case(truth["line"], float(truth["fraction"]), ""), result)
        assert result.fault_type == truth["fault_type"]

"""`calibrate` on faults that OpenDSS solves, on networks with a known gross error."""

import json
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from fltool import InputError, Site, calibrate, locate, read_site
from fltool.pipeline import conclude
from tests.support.confirmed import copy_of, report, scale, write_archive
from tests.support.models import write_model
from tests.support.oracle import Case, event_of, miss_m, solve, zone_holds
from tests.support.places import FEEDERS
from tests.support.transmission import HEAVY, Line, turned

CASES = [
    Case("l3", 0.6, "AG", 0.5),
    Case("l5", 0.7, "BC", 1.0),
    Case("l6", 0.5, "BG", 0.3),
    Case("l14", 0.4, "CG", 1.0),
    Case("l16", 0.8, "AB", 0.2),
    Case("l6", 0.9, "CG", 0.5),
]
HIGH_CTS = np.repeat([1, 1.08], 3)


@dataclass
class Study:
    site: Site
    faults: list
    archive: Path
    table: Path
    out: Path

    def run(self):
        return calibrate(self.site, self.archive, self.table, self.out)

    def rewrite(self, *rows):
        self.table.write_text("\n".join(rows))


def study_of(folder, site, faults):
    return Study(site, faults, *write_archive(folder, site, faults), folder / "calibration.json")


def on_ieee34(folder, cases, recorders=1, truth=FEEDERS / "ieee34", gains=1.0, wanders=True):
    """With `wanders`, the usual errors are drawn anew for each fault, so no calibration can remove them."""
    site, rng = read_site(copy_of("ieee34", folder / "model", recorders)), np.random.default_rng(1)
    solved = [solve(truth, site, case, rng if wanders else None) for case in cases]
    faults = [(report(site, case, rng), turned(each, "SUB", gains)) for case, each in zip(cases, solved, strict=True)]
    return study_of(folder, site, faults)


def percent(findings, subject):
    """The signed size that the finding about `subject` states."""
    (finding,) = [each for each in findings if subject in each]
    size, word = re.search(r"about (\d+) % (\w+)", finding).groups()
    return int(size) * (1 if word in ("above", "high", "longer") else -1)


def median(calibrated, field):
    return np.median([getattr(check, field) for check in calibrated.checks])


@pytest.fixture(scope="module")
def high_cts(tmp_path_factory):
    study = on_ieee34(tmp_path_factory.mktemp("cts"), CASES, gains=HIGH_CTS, wanders=False)
    return study, study.run()


@pytest.fixture
def again(high_cts, tmp_path):
    """The same records, with a model, a table and a calibration that a test may spoil."""
    study, _ = high_cts
    model = shutil.copytree(study.site.folder, tmp_path / "model")
    table, out = (Path(shutil.copy(path, tmp_path)) for path in (study.table, study.out))
    return replace(study, site=read_site(model), table=table, out=out)


def test_high_cts_are_found_and_the_leave_one_out_errors_shrink(high_cts):
    _, calibrated = high_cts
    assert calibrated.warnings == ()
    assert percent(calibrated.findings, "As SUB measures it") == pytest.approx(-7.4, abs=2.5)
    assert median(calibrated, "after_m") < median(calibrated, "before_m") / 3
    assert all(check.in_zone_after for check in calibrated.checks)


def test_what_one_recorder_cannot_tell_from_its_cts_is_not_blamed_on_the_lines(high_cts):
    assert [each for each in high_cts[1].findings if "construction" in each or "shorter" in each] == []


def test_zones_narrow_on_tested_lines_alone(tmp_path):
    """Two like branches leave the substation, and every confirmed fault was on one of them."""
    model = write_model(
        tmp_path / "model",
        l1="new line.l1 bus1=sub bus2=b1 linecode=oh length=0.05 units=km",
        l3="new line.l3 bus1=b1 bus2=b3 linecode=oh length=3 units=km",
        # Loads that stray phase by phase, or the uncalibrated model would take the records for a simulator's exact ones.
        loads="\n".join(f"new load.p{k} bus1=b1.{k} phases=1 kv=7.2 kw=300 pf=0.95" for k in (1, 2, 3)),
    )
    site, rng = read_site(model), np.random.default_rng(1)
    cases = [Case("l2", 0.5 + k / 10, kind, 0.1) for k, kind in enumerate(("AG", "BC", "BG", "CG", "AG"))]
    study = study_of(tmp_path, site, [(report(site, case, rng), solve(model, site, case, rng)) for case in cases])
    study.run()
    sites = site, read_site(model, calibration=study.out)

    def kept(case):
        """The share of its interval that a new fault keeps."""
        solved = solve(model, site, case, rng)
        before, after = (conclude(event_of(each, solved)).result for each in sites)
        assert zone_holds(case, after)
        before_m, after_m = ({c.line: np.ptp(c.interval_m) for c in r.candidates}[case.line] for r in (before, after))
        return after_m / before_m

    tested, untested = (np.median([kept(Case(line, 0.7, "AG", 0.1)) for _ in range(5)]) for line in ("l2", "l3"))
    assert tested < 0.8
    assert untested == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("factor", [0.6, 1.4])
def test_meters_find_a_wrong_conductor_and_no_good_report_is_rejected(tmp_path, factor):
    truth = copy_of("ieee34", tmp_path / "truth")
    scale(truth / "linecodes.csv", "rmatrix", factor, ["301"])
    calibrated = on_ieee34(tmp_path, CASES[2:5], recorders=5, truth=truth).run()
    assert calibrated.warnings == ()
    assert percent(calibrated.findings, "resistance of construction 301") == pytest.approx(100 * (factor - 1), abs=8)


def test_one_fault_is_enough(fltool, tmp_path):
    study = on_ieee34(tmp_path, CASES[2:3], recorders=5, gains=HIGH_CTS)
    done = fltool(
        "calibrate", "--feeder", study.site.folder, study.archive, "--confirmed", study.table, "--out", study.out
    )
    assert (done.exit_code, done.stderr) == (0, "")
    assert "checking it needs a second" in done.stdout
    calibrated, case = read_site(study.site.folder, calibration=study.out), Case("l6", 0.8, "BG", 0.5)
    solved = turned(solve(FEEDERS / "ieee34", study.site, case), "SUB", HIGH_CTS)
    assert "has not been shown to help" in calibrated.calibration.warnings[0]
    substation_only = [replace(site, recorders=site.recorders[:1]) for site in (study.site, calibrated)]
    before, after = (conclude(event_of(site, solved)).result for site in substation_only)
    assert miss_m(study.site, case, after.candidates[0]) < miss_m(study.site, case, before.candidates[0]) / 2


def test_a_report_of_another_fault_is_named_and_rejected(again):
    rows = again.table.read_text().splitlines()
    again.rewrite(*rows[:3], "SUB/f2.cfg,l5,0.2", *rows[4:])
    (warning,) = again.run().warnings
    assert "line 4: the records of 'SUB/f2.cfg' do not fit the reported place" in warning
    with_stray = read_site(again.site.folder, calibration=again.out).calibration
    again.rewrite(*rows[:3], *rows[4:])
    again.run()
    without = read_site(again.site.folder, calibration=again.out).calibration
    assert with_stray.names == without.names
    assert with_stray.value == pytest.approx(without.value, abs=1e-4)


def test_a_distance_serves_in_place_of_a_line(again, high_cts):
    site, rows = again.site, ["record,distance_m"]
    for day, (cells, _) in enumerate(again.faults):
        distance_m = site.topology.to_points_m(site.bus_m, site.feeder.lines.index[cells["line"]], cells["fraction"])
        rows.append(f"f{day}.cfg,{distance_m:.0f}")
    again.rewrite(*rows)
    calibrated = again.run()
    assert [check.line for check in calibrated.checks] == [case.line for case in CASES]
    assert median(calibrated, "after_m") == pytest.approx(median(high_cts[1], "after_m"), abs=5)
    # The high CTs put the fifth fault short of the fork into l16 and l32.
    (warning,) = calibrated.warnings
    assert "is taken to be on line l16, but its records fit l32 as well" in warning


def test_each_bad_row_gets_a_line_and_the_rest_serve(again):
    bad = {
        "f1.cfg,l55x,0.5,": "unknown line 'l55x'",
        "f2.cfg,l6,50,": "'fraction' is 50",
        "f99.cfg,l6,0.5,": "no record or event 'f99.cfg'",
        "SUB/f0.cfg,l3,0.6,": "the event that line 2 lists",
        "f3.cfg,l4,0.5,": "can't have the CG fault",
        "f5.cfg,l6,0.9,AG": "type CG, not AG",
    }
    again.rewrite("record,line,fraction,fault_type", "f0.cfg,l3,0.6,", *bad)
    calibrated = again.run()
    assert [check.record for check in calibrated.checks] == ["f0.cfg"]
    for number, (warning, expected) in enumerate(zip(calibrated.warnings, bad.values(), strict=True), 3):
        assert f"confirmed.csv, line {number}: " in warning
        assert expected in warning


def test_with_no_good_row_the_last_calibration_stays(again):
    before = again.out.read_bytes()
    again.rewrite("record,line,fraction", "f99.cfg,l6,0.5")
    with pytest.raises(InputError, match=r"no fault is left to learn from.*f99"):
        again.run()
    assert again.out.read_bytes() == before


def test_an_input_is_not_written_over(again):
    with pytest.raises(InputError, match="one of the files that are read"):
        replace(again, out=again.site.folder / "lines.csv").run()


def test_the_command_and_python_apply_a_calibration_alike(fltool, again):
    record = again.archive / "SUB/f2.cfg"
    done = fltool("locate", "--feeder", again.site.folder, "--calibration", again.out, "--format", "json", record)
    best = locate(read_site(again.site.folder, calibration=again.out), [record]).candidates[0]
    assert json.loads(done.stdout)["candidates"][0]["distance_m"] == best.distance_m
    assert (
        miss_m(again.site, CASES[2], best)
        < miss_m(again.site, CASES[2], locate(again.site, [record]).candidates[0]) / 2
    )


def test_another_models_calibration_is_refused(again):
    with pytest.raises(InputError, match="made for another model"):
        read_site(FEEDERS / "ieee123", calibration=again.out)


def test_an_edited_model_is_served_where_it_is_unchanged(again):
    before = read_site(again.site.folder, calibration=again.out).calibration
    scale(again.site.folder / "lines.csv", "length", 1.02, ["l14"])
    site = read_site(again.site.folder, calibration=again.out)
    assert set(before.tested) - set(site.calibration.tested) == {site.feeder.lines.index["l14"]}
    result = locate(site, [again.archive / "SUB/f2.cfg"])
    assert any("edited since it was made (line l14)" in warning for warning in result.warnings)
    assert zone_holds(CASES[2], result)


@pytest.mark.parametrize(
    ("pattern", "spoilt", "message"),
    [
        ('"version": 1', '"version": 2', "written by a later fltool"),
        (r'"correlation.*', "", "line .* damaged"),
        ('"errors"', '"other"', "damaged"),
        (r'"value": [^,]*', '"value": NaN', "damaged"),
        (r'"value": [^,]*', '"value": -7', "damaged"),
        (r'"after_sd": [^}]*', '"after_sd": 5', "damaged"),
        (r"\[1\.0, [^,]*", "[1.0, 9", "damaged"),
        (".*", "[]", "not a calibration"),
    ],
)
def test_a_damaged_or_later_file_gets_one_line(again, pattern, spoilt, message):
    again.out.write_text(re.sub(pattern, spoilt, again.out.read_text(), count=1, flags=re.DOTALL))
    with pytest.raises(InputError, match=f"calibration.json.*{message}"):
        read_site(again.site.folder, calibration=again.out)


def test_a_system_that_turns_acb_is_calibrated_under_its_own_phases_names(tmp_path):
    cases = [replace(case, commands=("edit vsource.source sequence=negative",)) for case in CASES]
    cases[0] = replace(cases[0], line="l4", fault_type="BG")  # a lateral of that phase alone
    calibrated = on_ieee34(tmp_path, cases, gains=HIGH_CTS).run()
    assert calibrated.warnings == ()
    assert median(calibrated, "after_m") < median(calibrated, "before_m") / 2


def test_a_model_without_loads_is_calibrated(again):
    (again.site.folder / "loads.csv").unlink()
    calibrated = replace(again, site=read_site(again.site.folder)).run()
    assert calibrated.warnings == ()
    # The load is spread by length, and what that misplaces is no error of the lines or the CTs, so it stays.
    assert median(calibrated, "after_m") < median(calibrated, "before_m")
    assert all(check.in_zone_after for check in calibrated.checks)


@pytest.mark.parametrize("ends", ["A", "AB"])
def test_a_transmission_line_is_calibrated_from_one_end_or_both(tmp_path, ends):
    """Its zero-sequence reactance is 30 % above the model's, and the CTs at A read 8 % high."""
    truth = Line(sections=((*HEAVY[:3], 1.3 * HEAVY[3], *HEAVY[4:]),))
    faults = [
        ({"distance_m": share * 1e5}, turned(truth.solve(tmp_path, share, kind, 1.0), "A", HIGH_CTS))
        for share, kind in ((0.31, "AG"), (0.52, "BG"), (0.73, "CG"), (0.64, "AG"))
    ]
    calibrated = study_of(tmp_path, Line().site(tmp_path / "model", ends), faults).run()
    assert calibrated.warnings == ()
    assert median(calibrated, "after_m") < median(calibrated, "before_m") / 2
    assert all(check.in_zone_after for check in calibrated.checks)


def test_an_error_of_the_earth_return_is_corrected_on_untested_lines_too(tmp_path):
    """The soil makes the earth return 50 % larger everywhere, and every confirmed fault was on one of two branches."""
    model = write_model(
        tmp_path / "model",
        l1="new line.l1 bus1=sub bus2=b1 linecode=oh length=0.05 units=km",
        l3="new line.l3 bus1=b1 bus2=b3 linecode=oh length=3 units=km",
    )
    site, rng = read_site(model), np.random.default_rng(1)

    def solved(case):
        return solve(
            model,
            site,
            case,
            rng,
            lambda circuit, _: ((line, lambda z, mutual: z + mutual / 2) for line in circuit.Lines),
        )

    cases = [Case("l2", 0.5 + k / 10, kind, 0.1) for k, kind in enumerate(("AG", "BC", "BG", "CG", "AG"))]
    study = study_of(tmp_path, site, [(report(site, case, rng), solved(case)) for case in cases])
    assert study.run().doubt is None
    calibrated, case = read_site(model, calibration=study.out), Case("l3", 0.7, "AG", 0.1)
    solutions = [solved(case) for _ in range(5)]
    before, after = ([conclude(event_of(each, one)).result for one in solutions] for each in (site, calibrated))
    assert all(zone_holds(case, result) for result in after)
    off = [[abs({c.line: c.fraction for c in each.candidates}["l3"] - 0.7) for each in own] for own in (before, after)]
    assert np.median(off[1]) < np.median(off[0]) / 2

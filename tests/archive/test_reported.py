"""`batch` on tables of reported fault currents, alone and beside the records of the same faults."""

import shutil

import numpy as np
import pytest

from tests.support.archives import LATERAL, TRUNK, add_event, age, remove, rows_of
from tests.support.oracle import START_NS, solve
from tests.support.places import FEEDERS, site_of

HEADER = "time,device,current,phases"


@pytest.fixture(scope="module")
def trunk_a():
    """The current of the fault that `add_event` records by default."""
    return round(np.abs(next(iter(solve(FEEDERS / "ieee13", site_of("ieee13"), TRUNK).signals[1].values()))[3]))


def at(after_s):
    return str(np.datetime64(START_NS + round(after_s * 1e9), "ns").astype("datetime64[s]")).replace("T", " ")


def export(here, *rows, header=HEADER, name="scada.csv"):
    """Write a table. Each row is the seconds after the simulated records' start, and then its other cells."""
    path = here.archive / name
    lines = [",".join([time if isinstance(time, str) else at(time), *map(str, cells)]) for time, *cells in rows]
    path.write_text("\n".join([header, *lines]) + "\n")
    age(path)
    return path


def answers(here):
    return [(row["method"], row["fault_type"]) for row in rows_of(here.out)]


def test_each_report_is_located_once_as_the_table_grows(here, trunk_a):
    export(here, (0, "SUB", trunk_a, "A"))
    assert here.run("--method", "wls")["statuses"] == {"located": 1}
    (row,) = rows_of(here.out)
    assert (row["records"], row["fault_current_a"], row["time"][:19]) == (
        ["scada.csv"],
        trunk_a,
        at(0).replace(" ", "T"),
    )
    assert any(z["line"] == TRUNK.line and z["start"] <= TRUNK.fraction <= z["end"] for z in row["search_zone"])
    assert len(list((here.out / "events").iterdir())) == 1
    export(here, (0, "SUB", trunk_a, "A"), (5000, "SUB", 3000, "BC"))
    assert here.run("--method", "wls")["new"] == 1 and here.matches_a_first_run("--method", "wls")


def test_the_records_take_over_and_the_crew_gets_a_change(here, trunk_a):
    here.run("--notify")
    export(here, (20, "SUB", trunk_a, "AG"), (35, "SUB", trunk_a + 40, "AG"))
    first = here.call("--notify", "--quiet").stdout
    assert answers(here) == [("current", "AG")]
    add_event(here.archive, "one")
    second = here.call("--notify", "--quiet").stdout
    assert answers(here) == [("wls", "AG")] and here.matches_a_first_run()
    assert "in place of the" in rows_of(here.out)[0]["warnings"][-1]
    assert first and "change" not in first.lower() and "change" in second.lower()


@pytest.mark.parametrize(("after_s", "factor", "phases"), [(3, 1, "BC"), (60, 0.5, "AG"), (600, 1, "AG")])
def test_another_fault_near_the_records_is_kept(here, trunk_a, after_s, factor, phases):
    add_event(here.archive, "one")
    export(here, (after_s, "SUB", trunk_a * factor, phases))
    here.run()
    assert answers(here) == [("wls", "AG"), ("current", phases)]


def test_a_record_of_no_fault_does_not_take_over(here, trunk_a):
    add_event(here.archive, "step", case=None)
    export(here, (2, "SUB", trunk_a, "AG"))
    assert here.run()["statuses"] == {"located": 1, "no_fault": 1}


@pytest.mark.parametrize("loses_state", [False, True])
def test_a_report_outlives_its_table_until_the_records_come(here, trunk_a, loses_state):
    export(here, (1, "SUB", trunk_a, "AG"))
    here.run()
    export(here, (9000, "SUB", 3000, "BC"))
    if loses_state:
        (here.out / "state.sqlite").unlink()
    here.run()
    assert answers(here) == [("current", "AG"), ("current", "BC")]
    add_event(here.archive, "one")
    here.run()
    assert answers(here) == [("wls", "AG"), ("current", "BC")]


def test_a_report_does_not_return_when_its_records_are_pruned(here, trunk_a):
    records = add_event(here.archive, "one")
    add_event(here.archive, "two", 9000, LATERAL)
    here.run()
    remove(*records)
    export(here, (1, "SUB", trunk_a, "AG"))
    here.run()
    assert answers(here) == [("wls", "AG"), ("wls", "BC")]


def test_a_corrected_row_replaces_its_answer_and_a_removed_one_can_be_forgotten(here):
    export(here, (0, "SUB", 30, "AG"), (9000, "SUB", 3000, "BC"))
    assert here.run()["statuses"] == {"located": 1, "undetermined": 1}
    export(here, (0, "SUB", 3000, "AG"))
    assert here.run()["statuses"] == {"located": 2}
    assert len(here.run("--forget-missing")["forgotten"]) == 1 and answers(here) == [("current", "AG")]


def test_the_device_furthest_out_and_the_operated_one_narrow_the_zone(here):
    with (here.model / "recorders.csv").open("a") as table:
        table.write("R2,671,Line.671684,no\n")
    rows = (0, "SUB", 1900, "C", ""), (1, "R2", 1750, "C", ""), (9000, "SUB", 2200, "B", "Line.632645")
    export(here, *rows, (20000, "SUB", 2200, "B", "F9"), header=f"{HEADER},operated")
    here.run()
    by_recloser, by_switch, unknown = rows_of(here.out)
    assert {span["line"] for span in by_recloser["search_zone"]} <= {"671684", "684611"}
    assert by_switch["candidates"][0]["line"] in ("632645", "645646")
    assert unknown["status"] == "located" and any("unknown device 'F9'" in each for each in unknown["warnings"])


def test_a_confirmation_passes_to_the_records(here, fltool, trunk_a):
    export(here, (30, "SUB", trunk_a, "AG"))
    here.run()
    event = rows_of(here.out)[0]["event"]
    done = fltool("confirm", "--out", here.out, event, "--line", TRUNK.line, "--fraction", TRUNK.fraction)
    assert done.exit_code == 0, done.output
    add_event(here.archive, "one")
    here.run()
    assert [(row["method"], row["confirmed"]["line"]) for row in rows_of(here.out)] == [("wls", TRUNK.line)]


def test_bad_rows_get_one_error_and_the_others_are_located(here):
    export(here, (0, "SUB", "n/a", "AG"), (5000, "SUBB", 3000, "AG"), (9000, "SUB", 3000, "AG"), ("", "SUB", 1, "A"))
    here.run()
    error, located = rows_of(here.out)
    assert located["status"] == "located"
    assert error["reason"].startswith("scada.csv, line 2: the current 'n/a'") and "2 more" in error["reason"]


def test_an_export_with_its_own_headings_and_dates(here):
    header = "Date,Time,Relay,Fault Current (kA),Targets"
    export(
        here, ("03/04/2026,1:05:00 PM", "sub", 3.1, "A-G"), ("03/14/2026,08:00:00", "SUB", 3, "L2-L3"), header=header
    )
    here.run()
    found = [(row["time"][:16], row["fault_current_a"], row["fault_type"]) for row in rows_of(here.out)]
    assert found == [("2026-03-04T13:05", 3100, "AG"), ("2026-03-14T08:00", 3000, "BC")]
    shutil.rmtree(here.out)
    export(here, ("03/04/2026,13:05:00", "SUB", 3.1, "AG"), header=header)
    here.run()
    assert "year first" in rows_of(here.out)[0]["reason"]


def test_without_recorders_one_device_is_taken_for_the_source_end(here):
    (here.model / "recorders.csv").unlink()
    export(here, (0, "CB12", 3000, "AG"))
    here.run()
    assert any("source end" in warning for warning in rows_of(here.out)[0]["warnings"])
    export(here, (0, "CB12", 3000, "AG"), (9000, "CB13", 3000, "AG"))
    here.run()
    assert "'CB12'" in rows_of(here.out)[0]["reason"] and len(rows_of(here.out)) == 2


def test_calibration_says_that_a_reported_current_is_not_enough(here, trunk_a, fltool, tmp_path):
    export(here, (0, "SUB", trunk_a, "AG"))
    here.run()
    assert fltool("confirm", at(0), "--out", here.out, "--bus", "632").exit_code == 0
    done = fltool("calibrate", "--feeder", here.model, here.out, "--out", tmp_path / "calibration.json")
    assert "only its fault current was reported" in done.stderr and "put them in the archive" not in done.stderr


def test_a_bad_cell_costs_only_its_row(here):
    header = "Time (UTC),Relay,Current (kA),Targets"
    export(here, ("2026-03-04 13:05", "SUB", "N/A", "AG"), ("2026-03-14 08:00", "SUB", 3, "BC"), header=header)
    here.run()
    error, located = rows_of(here.out)
    assert "line 2" in error["reason"] and located["fault_current_a"] == 3000

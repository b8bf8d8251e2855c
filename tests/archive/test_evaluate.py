import json
from xml.etree import ElementTree

import pytest

from fltool import Candidate, Result, Span
from tests.support.places import FEEDERS

MODEL = FEEDERS / "ieee13"
FOOT_M = 0.3048
HEADER = "record,kind,fault_type,line,fraction,resistance_ohm"


def located(name, line="650632", fraction=0.5, zone=(0.4, 0.6), method="wls", fault_type="AG", zone_m=100.0):
    """Return a located result. Its distances are valid for line 650632, the published 2000 ft at the source end."""
    distance_m = fraction * 2000 * FOOT_M
    place = Candidate(1, line, "a", "b", fraction, distance_m, (distance_m - 20, distance_m + 20))
    spans = (Span(line, *zone),) if zone else ()
    return Result(
        name,
        None,
        (f"SUB/{name}.cfg",),
        "located",
        None,
        method,
        None,
        fault_type,
        (place,),
        spans,
        zone_m if zone else None,
    )


def declined(name, status="no_fault"):
    return Result(name, None, (f"SUB/{name}.cfg",), status, "a load step", "auto")


@pytest.fixture
def evaluate(fltool, tmp_path):
    def run(results, *options, truth=None, baseline=None):
        for name, rows in (("now", results), ("baseline", baseline or ())):
            (tmp_path / name).write_text("".join(f"{row.to_json()}\n" for row in rows))
        (tmp_path / "truth.csv").write_text("\n".join(truth or ()))
        options += ("--truth", tmp_path / "truth.csv") if truth else ()
        options += ("--baseline", tmp_path / "baseline") if baseline is not None else ()
        done = fltool("evaluate", tmp_path / "now", "--format", "json", *options)
        return done.exit_code, json.loads(done.stdout) if done.stdout else done.stderr

    return run


def test_error_runs_along_the_wires_and_is_given_per_method(evaluate):
    # 632645 and 632633 are both 500 ft, and leave bus 632: their middles are equally far from the source, yet 500 ft apart.
    results = [
        located("a", "632645"),
        located("b", fraction=0.55),
        located("c", zone=None, method="takagi"),
        declined("d"),
    ]
    truth = [HEADER, "a.cfg,fault,AG,632633,0.5,", "B.CFG,fault,BG,Line.650632,0.5,", "c.cfg,fault,AG,650632,0.5,"]
    status, report = evaluate(results, "--feeder", MODEL, truth=[*truth, "d.cfg,load step,,,,"])
    assert status == 1
    assert [event["error_m"] for event in report["events"]] == pytest.approx(
        [500 * FOOT_M, 100 * FOOT_M, 0, None], abs=0.01
    )
    assert [bool(event["failure"]) for event in report["events"]] == [True, False, False, False]
    methods = {row["method"]: row for row in report["methods"]}
    assert (methods["wls"]["zone_coverage"], methods["wls"]["type_right"]) == (0.5, 0.5)
    assert methods["takagi"]["zone_coverage"] is None


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ((), 1),
        (("--tolerance-m", 123), 0),
        (("--tolerance-m", 121), 1),
        (("--allow-failures", 0.5), 0),
        (("--allow-failures", 0.49), 1),
        (("--allow-failures", 1, "--min-coverage", 0.5), 0),
        (("--allow-failures", 1, "--min-coverage", 0.6), 1),
        (("--tolerance-m", "nan"), 2),
    ],
)
def test_tolerances_decide_the_exit_status(evaluate, options, status):
    truth = ["event,distance_m", "a,304.8", f"b,{304.8 + 122}"]
    assert evaluate([located("a"), located("b")], *options, truth=truth)[0] == status


@pytest.mark.parametrize(
    ("result", "row", "said"),
    [
        (located("a"), "a.cfg,capacitor,,,,", "yet one was located"),
        (declined("a"), "a.cfg,fault,AG,650632,0.5,", "no_fault: a load step"),
        (declined("a", "error"), "a.cfg,capacitor,,,,", "error"),
        (located("a"), "b.cfg,fault,AG,650632,0.5,", "no result"),
    ],
)
def test_false_alarms_and_missed_faults_fail(evaluate, result, row, said):
    status, report = evaluate([result], "--feeder", MODEL, truth=[HEADER, row])
    assert status == 1
    assert said in report["events"][0]["failure"]


@pytest.mark.parametrize(
    ("now", "said"),
    [
        ([located("a", fraction=0.501), located("new")], None),
        ([located("a", fraction=0.51)], "moved by 6.1 m"),
        ([located("a", "632645")], "moved from line 650632"),
        ([located("a", fault_type="BG")], "was of type AG"),
        ([located("a", zone_m=200.0)], "grew to 200 m"),
        ([declined("a")], "was located, now no_fault"),
        ([], "no result"),
    ],
)
def test_a_run_must_repeat_its_baseline(evaluate, now, said):
    status, report = evaluate(now, baseline=[located("a")])
    (event,) = report["events"]
    assert status == bool(said)
    assert said in event["failure"] if said else event["failure"] is None


@pytest.mark.parametrize(
    ("now", "status"),
    [
        (located("a", fraction=0.8), 0),
        (located("a", fraction=0.95), 1),
        (located("a", zone=(0, 0.1)), 1),
        (declined("a"), 1),
    ],
)
def test_with_truth_and_baseline_only_getting_worse_fails(evaluate, now, status):
    truth = [HEADER, "a.cfg,fault,AG,650632,0.5,"]
    assert evaluate([now], "--feeder", MODEL, truth=truth, baseline=[located("a", fraction=0.9)])[0] == status


@pytest.mark.parametrize(("options", "failures", "skipped"), [((), "2", "0"), (("--allow-failures", 1), "0", "1")])
def test_junit_agrees_with_the_exit_status_and_keeps_names_as_text(evaluate, tmp_path, options, failures, skipped):
    name = "<b>&\x1b"
    evaluate([located(name)], "--junit", tmp_path / "j.xml", *options, truth=["event,distance_m", f"{name},0"])
    suite = ElementTree.parse(tmp_path / "j.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.get("skipped")) == ("2", failures, skipped)
    assert suite[0].get("name") == "<b>&\\x1b"
    assert "from the confirmed place" in suite[0][0].text


def test_headings_may_be_worded_freely_and_one_that_is_ignored_is_named(fltool, tmp_path):
    (tmp_path / "now").write_text(located("a").to_json())
    (tmp_path / "truth.csv").write_text("File;Type;Distance (m);Crew;Span\na.cfg;AG;305;4;2\n")
    done = fltool("evaluate", tmp_path / "now", "--truth", tmp_path / "truth.csv")
    assert (done.exit_code, done.stderr) == (0, "warning: truth.csv: column 'span' is ignored\n")
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_the_printed_table_cuts_no_figure_in_a_log(fltool, tmp_path):
    results = [located(name, method=name, zone_m=11_382.8) for name in ("wls", "min-reactance", "current")]
    (tmp_path / "now").write_text("\n".join(result.to_json() for result in results))
    printed = fltool("evaluate", tmp_path / "now", "--baseline", tmp_path / "now").stdout
    assert (printed.count("11,382.8 m"), "coverage" in printed, "min-reactance" in printed) == (4, True, True)


@pytest.mark.parametrize(
    ("written", "meant"), [("A-G", "AG"), ("c n", "CG"), ("AC", "CA"), ("L1-L2-E", "ABG"), ("b/c/g", "BCG")]
)
def test_a_confirmed_type_may_be_written_as_crews_write_it(evaluate, written, meant):
    truth = ["record,fault_type,distance_m", f"a.cfg,{written},305", f"b.cfg,{written},305"]
    _, report = evaluate([located("a", fault_type=meant), located("b", fault_type="BG")], truth=truth)
    assert [event["type_right"] for event in report["events"]] == [True, False]


@pytest.mark.parametrize(
    ("row", "options", "said"),
    [
        ("a.cfg,fault,AG,650632,50,", (), "line 2: 'fraction' is 50"),
        ("a.cfg,fault,SLG,650632,0.5,", (), "line 2: 'fault_type' is 'SLG'; write AG, BG"),
        ("a.cfg,fault,AG,,,", (), "line 2: the fault has no place"),
        ("a.cfg,falt,AG,650632,0.5,", (), "'kind' is 'falt', yet it has a place"),
        (",fault,AG,650632,0.5,", (), "names no event"),
        ("a.cfg,fault,AG,650632,0.5,", (), "give --feeder"),
        ("a.cfg,fault,AG,650623,0.5,", ("--feeder", MODEL), "did you mean '650632'"),
        ("", (), "lists no event"),
    ],
)
def test_a_bad_truth_table_gets_one_line(evaluate, row, options, said):
    status, message = evaluate([located("a")], *options, truth=[HEADER, row])
    assert (status, message.count("\n")) == (1, 1)
    assert said in message


def test_nothing_to_compare_with_is_no_pass(evaluate, fltool, tmp_path):
    assert "holds no event" in evaluate([located("a")], baseline=[])[1]
    assert evaluate([located("a")])[0] == 2
    (tmp_path / "now").write_text('{"schema": 1}\n')
    assert "line 1: not a result" in fltool("evaluate", tmp_path / "now", "--baseline", tmp_path / "now").stderr

"""Fault indicators, switch states and the comparison of methods, on a small feeder with two like branches and a tie."""

import json

import numpy as np
import pytest

from fltool import InputError, locate, read_site
from fltool.locators import METHODS
from tests.support import oracle

MODEL = """
new circuit.fork basekv=12.47 bus1=sub r1=0.1 x1=1 r0=0.1 x0=1
new linecode.wire r1=0.2 x1=0.4 r0=0.5 x0=1.3 units=km
new line.trunk bus1=sub bus2=fork linecode=wire length=2 units=km
new line.east bus1=fork bus2=e1 linecode=wire length=2 units=km
new line.east2 bus1=e1 bus2=e2 linecode=wire length=1 units=km
new line.gate bus1=fork bus2=w0 switch=yes
new line.west bus1=w0 bus2=w1 linecode=wire length=3 units=km
new line.tie bus1=e2 bus2=w1 switch=yes
new load.east bus1=e2 kv=12.47 kw=500
new load.west bus1=w1 kv=12.47 kw=500
open line.tie 1
set voltagebases=[12.47]
calcvoltagebases
"""
PLACES = {"T": "sub,Line.trunk", "E": "fork,Line.east", "E2": "e1,Line.east2", "W": "w0,Line.west"}
ON_WEST = oracle.Case("west", 0.4, "AG", 0.5)
BACK_FED = ("open line.gate 1", "close line.tie 1")


class Fork:
    def __init__(self, folder):
        self.folder, self.model = folder, folder / "fork.dss"
        self.model.write_text(MODEL)
        self.table("recorders", "recorder,bus,element", "SUB,sub,Line.trunk")
        self.site = read_site(self.model)

    def table(self, name, *rows):
        (path := self.folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
        return path

    def indicators(self, **tripped):
        rows = (f"{name},{PLACES[name]},{state}" for name, state in tripped.items())
        return self.table("indicators", "indicator,bus,element,tripped", *rows)

    def records(self, case=ON_WEST):
        return oracle.records_of(self.site, oracle.solve(self.model, self.site, case), np.random.default_rng(0))

    def locate(self, method="auto", case=ON_WEST, **tables):
        return locate(self.site, self.records(case), method, **tables)


@pytest.fixture
def fork(tmp_path):
    return Fork(tmp_path)


def lines_of(items):
    """Without the candidates that only a wrong indicator would leave possible."""
    return {item.line for item in items if (getattr(item, "probability", None) or 1) > 0.02}


@pytest.mark.parametrize("method", ["auto", "takagi"])
def test_indicators_choose_between_branches_that_look_alike(fork, method):
    assert lines_of(fork.locate(method).candidates) == {"east", "west"}
    result = fork.locate(method, indicators=fork.indicators(T="yes", E="no", W=""))
    assert lines_of(result.candidates) == {"west"} >= lines_of(result.search_zone)
    assert oracle.miss_m(fork.site, ON_WEST, result.candidates[0]) < 40
    assert not result.warnings


def test_an_indicator_that_faces_the_source_watches_what_is_at_its_back(fork):
    table = fork.table("indicators", "indicator,bus,element,tripped", "G,w0,Line.gate,yes")
    assert lines_of(fork.locate(indicators=table).candidates) == {"west"}


def test_indicators_that_contradict_each_other_are_named_and_outvoted(fork):
    result = fork.locate(indicators=fork.indicators(T="yes", E="no", E2="yes", W="yes"))
    assert "contradict each other: at least 1 of E2 must" in result.warnings[0]
    assert lines_of(result.candidates) == {"west"}


@pytest.mark.parametrize("method", ["auto", "takagi"])
def test_indicators_that_contradict_the_waveforms_are_reported_and_outweighed(fork, method):
    result = fork.locate(method, indicators=fork.indicators(T="yes", E="yes", E2="yes"))
    assert any("contradict the waveforms" in warning and "east2" in warning for warning in result.warnings)
    free = fork.locate(method)
    # The two branches are twins, so either may come first.
    assert {c.line: c.fraction for c in result.candidates[:2]} == pytest.approx(
        {c.line: c.fraction for c in free.candidates[:2]}
    )


def test_a_method_that_misses_the_indicated_lines_has_no_answer(fork):
    case = oracle.Case("trunk", 0.8, "AG", 5)
    result = fork.locate("simple", case, indicators=fork.indicators(T="yes", E="no", W="no"))
    assert result.status == "undetermined" and result.reason.endswith("point to line trunk")


def test_indicators_of_which_none_tripped_are_not_used(fork):
    result = fork.locate(indicators=fork.indicators(T="no"))
    assert lines_of(result.candidates) == {"east", "west"} and "no fault indicator tripped" in result.warnings[0]


def test_an_indicator_in_a_loop_is_not_used(fork):
    result = fork.locate(
        case=oracle.Case("west", 0.4, "AG", 0.5, commands=BACK_FED[1:]),
        indicators=fork.indicators(E="yes"),
        switches=fork.table("switches", "element,state", "Line.tie,closed"),
    )
    assert "west" in lines_of(result.candidates) and "in a loop" in " ".join(result.warnings)


def test_switch_states_change_the_path_to_the_fault(fork):
    case = oracle.Case("west", 0.4, "AG", 0.5, commands=BACK_FED)
    result = fork.locate(case=case, switches=fork.table("switches", "element,state", "Line.gate,open", "TIE,Closed"))
    best = result.candidates[0]
    assert (best.line, best.distance_m) == ("west", pytest.approx(6800, abs=60))
    assert not result.warnings


def test_switch_states_that_contradict_the_waveforms_are_reported(fork):
    result = fork.locate(switches=fork.table("switches", "element,state", "gate,open", "east,open"))
    assert "switch states contradict the waveforms" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("option", "rows", "message"),
    [
        ("indicators", ["X,fork,Line.trunc,yes"], r"line 2: unknown element.*line\.trunk"),
        ("indicators", ["X,sub,Line.east,yes"], "line 2: .* set the bus to fork or e1"),
        ("indicators", ["X,fork,Line.east,maybe"], "line 2: .*yes or no"),
        ("indicators", ["X,fork,east,yes", "x,w0,west,no"], "line 3: .*twice"),
        ("indicators", [], "lists no indicator"),
        ("switches", ["gate,ajar"], "line 2: .*open or closed"),
        ("switches", ["gate,open", "Line.gate,closed"], "line 3: .*twice"),
        ("switches", ["trunk,open"], "cut off recorder SUB"),
    ],
)
def test_a_bad_table_gets_its_place_and_cure(fork, option, rows, message):
    header = "indicator,bus,element,tripped" if option == "indicators" else "element,state"
    with pytest.raises(InputError, match=message):
        fork.locate(**{option: fork.table(option, header, *rows)})


def test_all_methods_side_by_side_flag_the_one_that_resistance_misleads(fork, fltool):
    record = oracle.write_comtrade(fork.records(oracle.Case("trunk", 0.5, "AG", 2))[0], fork.folder)
    call = ("locate", "--feeder", fork.model, record, "--method", "all")
    answer = json.loads(fltool(*call, "--format", "json").stdout)
    status = {result["method"]: result["status"] for result in answer["results"]}
    assert list(status) == list(METHODS) and (status["takagi"], status["two-ended"]) == ("located", "undetermined")
    assert "simple" in answer["disagreements"] and not {"wls", "takagi"} & set(answer["disagreements"])
    assert "Disagreement: simple is" in fltool(*call).stdout


def test_the_command_takes_both_tables(fork, fltool):
    record = oracle.write_comtrade(fork.records()[0], fork.folder)
    tables = ("--indicators", fork.indicators(W="yes"), "--switches", fork.table("s", "element,state", "tie,open"))
    assert "fault on line west" in fltool("locate", "--feeder", fork.model, record, *tables).stdout


def test_the_table_says_when_a_method_leaves_several_places_open(fork, fltool):
    record = oracle.write_comtrade(fork.records()[0], fork.folder)
    assert "one of 2 places" in fltool("locate", "--feeder", fork.model, record, "--method", "takagi").stdout


def test_methods_lists_needs_and_what_applies(fork, fltool):
    assert all(name in fltool("methods").stdout for name in METHODS)
    record = oracle.write_comtrade(fork.records()[0], fork.folder)
    listed = json.loads(fltool("methods", "--feeder", fork.model, record, "--format", "json").stdout)["methods"]
    by_name = {method["name"]: method for method in listed}
    assert by_name["takagi"]["applies"] and not by_name["two-ended"]["applies"]
    assert "both ends" in by_name["two-ended"]["needs"] and "no two recorders" in by_name["two-ended"]["reason"]
    assert fltool("methods", record).exit_code == 2

"""Logs of switching and of fault indicators in `batch`, on faults that OpenDSS solves with the switches as logged."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fltool import read_site
from fltool.archive.intake.logs import readings_at, states_at
from tests.support.archives import age, rows_of
from tests.support.oracle import Case, records_of, solve, write_comtrade

MODEL = """new circuit.oak bus1=sub basekv=12.47 mvasc3=200 mvasc1=180
new linecode.oh r1=0.3 x1=0.4 r0=0.7 x0=1.3 units=km
new line.head bus1=sub bus2=fork linecode=oh length=0.5 units=km
new line.short bus1=fork bus2=s1 linecode=oh length=1 units=km
new line.long bus1=fork bus2=l1 linecode=oh length=3 units=km
new line.sw bus1=s1 bus2=end1 switch=yes
new line.tie bus1=l1 bus2=end1 switch=yes
new line.end bus1=end1 bus2=end2 linecode=oh length=4 units=km
new load.far bus1=end2 kv=12.47 kw=900
set voltagebases=[12.47]
calcv
open line.tie 1
"""
TRANSFER = ("close line.tie 1", "open line.sw 1")
# The simulated faults are at 14:01:58 on 14, 15 and 16 March.
LOG = "time,element,state\n2026-03-15 07:15,Line.tie,closed\n2026-03-15 07:17,sw,open\n"
RESTORED = "2026-03-16 09:00,sw,closed\n2026-03-16 09:02,tie,open\n"


@pytest.fixture
def switched(tmp_path, fltool):
    """Three faults at one place. The second occurs while the far end is fed through the tie."""

    def run(*options):
        return fltool(
            "batch", "--feeder", model, tmp_path / "archive", "--out", tmp_path / "out", "--format", "json", *options
        )

    (model := tmp_path / "model.dss").write_text(MODEL)
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nSUB,sub,Line.head\n")
    site, rng = read_site(model), np.random.default_rng(1)
    for day, commands in enumerate(((), TRANSFER, ())):
        (record,) = records_of(site, solve(model, site, Case("end", 0.2, "AG", 0.5, commands=commands)), rng)
        times_ns = {name: getattr(record, name) + day * 86_400 * 10**9 for name in ("start_ns", "trigger_ns")}
        write_comtrade(replace(record, path=record.path.with_stem(str(day)), **times_ns), tmp_path / "archive")
    age(*(tmp_path / "archive").iterdir())
    run.log, run.rows = tmp_path / "archive/log.csv", lambda: rows_of(tmp_path / "out")
    return run


def in_zone(rows):
    return [
        any(span["line"] == "end" and span["start"] <= 0.2 <= span["end"] for span in row["search_zone"])
        for row in rows
    ]


def test_each_event_uses_the_states_of_its_moment_and_a_late_entry_relocates_only_its_own(switched, fltool, tmp_path):
    switched()
    assert in_zone(switched.rows()) == [True, False, True]
    for text, new in ((LOG, 2), (LOG + RESTORED, 1), (f"{LOG}2026-03-01 10:00,sw,closed\n{RESTORED}", 0)):
        switched.log.write_text(text)
        done = switched("--switches", switched.log)
        assert (json.loads(done.stdout)["new"], done.stderr) == (new, "")
    assert in_zone(switched.rows()) == [True] * 3
    assert [row["switches"] for row in switched.rows()] == [{}, {"tie": "closed", "sw": "open"}, {}]
    fltool("confirm", "1.cfg", "--out", tmp_path / "out", "--distance", "4300m")
    assert switched.rows()[1]["confirmed"]["fraction"] == pytest.approx(0.2, abs=0.01)
    done = fltool(
        "calibrate", "--feeder", tmp_path / "model.dss", tmp_path / "out", "--out", tmp_path / "c", "--format", "json"
    )
    assert json.loads(done.stdout)["checks"][0]["in_zone_before"]


def test_a_bad_row_or_a_lost_log_costs_no_answer(switched):
    switched.log.write_text(f"{LOG}{RESTORED}2026-03-13 10:00,head,open\n2026-03-13 11:00,swx,open\n")
    assert "log.csv, line 7: unknown element 'swx'" in switched("--switches", switched.log).stderr
    _, *events = before = switched.rows()
    assert in_zone(events) == [True] * 3
    assert all("has head open, which would cut off a recorder" in row["warnings"][0] for row in events)
    switched.log.unlink()
    done = switched("--switches", switched.log)
    assert (done.exit_code, "as it was when it was last read" in done.stderr, switched.rows()) == (1, True, before)


def test_a_table_without_times_is_refused(switched):
    switched.log.write_text("element,state\nsw,open\n")
    done = switched("--switches", switched.log)
    assert (done.exit_code, "log.csv" in done.stderr, "time" in done.stderr) == (1, True, True)


def test_indicators_are_evidence_for_their_own_event_only(switched):
    switched.log.write_text(
        "time,indicator,bus,element,tripped\n2026-03-14 14:03,F1,fork,short,yes\n2026-03-14 14:03,F2,fork,long,no\n"
        "2026-03-14 14:03,F3,sub,end,yes\n"
    )
    switched("--indicators", switched.log)
    first, *_ = rows = switched.rows()
    assert ["indicators" in json.dumps(row["evidence"]) for row in rows] == [True, False, False]
    assert "indicator F3 is not used" in first["warnings"][0]


def entry(time_s, resolution_s=1, **cells):
    return {"time_s": time_s, "latest_s": time_s + resolution_s, "cells": cells}


def test_an_entry_that_may_have_followed_the_fault_is_not_applied():
    found = states_at([entry(600, 60, element="sw", state="open")], {"sw": "closed"}, [700, 500, 630])
    assert found == [{"switches": {"sw": "open"}}, {}, {"changing": ["sw"]}]


def test_a_reading_goes_to_one_event_or_to_none_and_a_reset_does_not_undo_it():
    readings = [(1, "F1", "yes"), (30, "F1", "no"), (201, "F2", "yes"), (300, "F3", "yes"), (5000, "F4", "yes")]
    found = readings_at([entry(at_s, indicator=name, tripped=tripped) for at_s, name, tripped in readings], [0, 200])
    assert [[tuple(each.values()) for each in own["indicators"]] for own in found] == [[("F1", "yes")], [("F2", "yes")]]

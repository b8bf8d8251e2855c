"""Damage small valid files. Each then gives a result, or one line that names a file, and never a traceback."""

import json
import re
import shutil
import zipfile
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fltool import InputError, read_feeder, read_site
from fltool.archive.feedback.exchange import read_changes
from fltool.archive.feedback.lookup import Events
from fltool.archive.intake.report_table import read_reports, why_not_a_report_table
from fltool.observe.phasor_table import read_phasors
from fltool.records.read import read_records, why_not_a_record
from fltool.site.structures import structures_of
from fltool.site.switches import with_switches
from fltool.studies.placement.costs import read_costs
from fltool.weigh.evidence.indicators import read_indicators
from tests.records.test_sel_text import SEL_351, SEL_421, report
from tests.support.native import cev_lines, csv_text, observation_of, pqdif_source, write_cev, write_pqdif
from tests.support.records import AG, LOAD, staged
from tests.support.workbooks import write_workbook

TRUE = staged((LOAD, 2), (AG, 2), rate_hz=480)
WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e999",
        b"1e-320",
        b"nan",
        b"9" * 30,
        b"9" * 5000,
        b"1,234",
        b"0,5",
        b"1 2",
        b"[1 2]",
        b"N/A",
    ),
    *(
        b'"',
        b",",
        b";",
        b"\n",
        b"\0",
        b"\xff",
        b"(",
        b"x.9",
        b"(km)",
        "²٣".encode(),
        b"31/31/31",
        b"9999-12-31",
        b"25:61",
    ),
    *(b"\xff\xff\xff\x7f", bytes(4), b"\x01\0\0\0"),
]
# Each edit has a place, what it replaces there, and the new bytes.
EDITS = st.lists(
    st.tuples(
        st.randoms(use_true_random=True),
        st.sampled_from(["word", "word", "word", "line", "bytes", "nothing", "rest"]),
        st.sampled_from(WORDS) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)
MODEL = {
    "feeder": "name,frequency_hz\nOak,50\n",
    "sources": "bus1,basekv,r1,x1,r0,x0\nsub,20,0.1,1.2,0.1,1\n",
    "linecodes": "name,r1,x1,r0,x0,units\nal,0.3,0.38,0.45,1.5,km\n",
    "lines": "name,from,to,length (km),linecode,phases\ntrunk,sub,mid,2,al,ABC\nspur,mid,end,1.5,al,3\n",
    "transformers": "name,bus1,bus2,kv1,kv2,kva,xhl\nt1,end,low,20,0.4,400,4\n",
    "capacitors": "name,bus,kv,kvar\nc1,mid,20,300\n",
    "loads": "bus,kv,P (MW),pf\nend,20,0.8,0.95\n",
    "buscoords": "bus,x,y\nsub,9,48\nmid,9,48.018\nend,9.02,48.018\n",
    "recorders": "recorder,bus,element,synchronized\nSUB,sub,Line.trunk,yes\n",
    "devices": "device,element,kind,curve,rating_a,time_dial\nF1,spur,fuse,Klink,65,\nR1,trunk,relay,very_inv,300,1\n",
    "structures": "name,line,distance (m),latitude,longitude\nP1,trunk,500,48.0045,9\n",
    "hazard": "line,faults_per_km_year\ntrunk,0.1\nspur,0.3\n",
    "wave_speeds": "line,speed (m/us)\ntrunk,295\n",
}
EVENT = {"status": "located", "time": "2024-03-14T14:01:58.000", "feeder": "oak", "event": "e1", "records": ["a.cfg"]}
# Each of the other tables, with the function that reads it.
TABLES = {
    "switches": ("element,state\nLine.spur,open\n", with_switches),
    "indicators": (
        "indicator,bus,element,tripped\nI1,mid,spur,yes\n",
        lambda site, path: read_indicators(site.feeder, path),
    ),
    "costs": ("bus,cost,allowed\nmid,2.5,yes\n", lambda site, path: read_costs(site.feeder, path)),
    "phasors": (
        "recorder,signal,before,before_deg,during,during_deg,unit,time\nSUB,va,11.5,0,6,-5,kV,2024-03-14 14:01:58\n"
        "SUB,ia,20,-18,2100,-70,A,\n",
        read_phasors,
    ),
    "reported": (
        "Date,Time,Relay,Current (kA),Phases\n3/14/24,2:01:58 PM,SUB,1.94,BG\n45366,0.5,SUB,2.2,AB\n",
        lambda _, path: (why_not_a_report_table(path), read_reports(path)),
    ),
    "outages": (
        "Outage start,Line,Distance (ft),Dismissed\n3/14/2024 14:03,trunk,3730,N\n",
        lambda site, path: read_changes(path, Events([EVENT | {"fault_type": "BG", "event_id": "e"}]), lambda _: site),
    ),
}


def damaged(data, edits):
    for random, kind, new in edits:
        spans = [found.span() for found in re.finditer(rb"[\w.:/-]+" if kind == "word" else rb".+\n?", data)]
        at = random.randrange(len(data) + 1)
        start, end = {"bytes": (at, at + len(new)), "rest": (at, len(data))}.get(kind, (at, at))
        if kind in ("word", "line") and spans:
            start, end = random.choice(spans)
        data = data[:start] + new + data[end:]
    return data


@contextmanager
def result_or_one_line(folder):
    try:
        yield
    except InputError as error:
        assert str(folder) in str(error)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "model").mkdir()
    for name, text in MODEL.items():
        (folder / "model" / f"{name}.csv").write_text(text)
    return folder


@pytest.fixture(scope="module")
def site(home):
    return read_site(home / "model")


@pytest.fixture(scope="module")
def records(home):
    """Return the bytes of a valid record in each format."""
    write_cev(home / "r.cev", cev_lines(TRUE))
    write_pqdif(home / "r.pqd", pqdif_source(), observation_of(TRUE), packed=False)
    for name, text in (("351.txt", report(SEL_351)), ("421.log", report(SEL_421)), ("r.csv", csv_text(TRUE))):
        (home / name).write_text(text)
    paths = [path for path in home.iterdir() if path.name in ("r.cev", "r.pqd", "351.txt", "421.log", "r.csv")]
    assert all(map(read_records, paths))
    return {path.name: path.read_bytes() for path in paths}


@pytest.mark.parametrize("name", ["r.cev", "r.pqd", "351.txt", "421.log", "r.csv"])
@given(EDITS)
def test_a_record(home, records, name, edits):
    (home / name).write_bytes(damaged(records[name], edits))
    why_not_a_record(home / name)
    with result_or_one_line(home):
        for record in read_records(home / name):
            assert record.samples.shape == (len(record.channels), len(record.time_s))


@pytest.mark.parametrize("name", TABLES)
@given(EDITS)
def test_a_table(home, site, name, edits):
    (text, read), path = TABLES[name], home / f"{name}.csv"
    path.write_text(text)
    read(site, path)
    path.write_bytes(damaged(text.encode(), edits))
    with result_or_one_line(home):
        read(site, path)


@given(st.sampled_from(sorted(MODEL)), EDITS)
def test_a_table_of_the_model(home, name, edits):
    copy = shutil.copytree(home / "model", home / "copy", dirs_exist_ok=True)
    (copy / f"{name}.csv").write_bytes(damaged(MODEL[name].encode(), edits))
    with result_or_one_line(home):
        structures_of(read_site(copy))


@given(st.sampled_from(["sheet1.xml", "workbook.xml", "styles.xml", "sharedStrings.xml", ".rels"]), EDITS)
def test_a_workbook(home, part, edits):
    rows = [line.split(",") for line in TABLES["reported"][0].splitlines()]
    with (
        zipfile.ZipFile(write_workbook(home / "whole.xlsx", March=[*rows, [45366, 0.5, "SUB", 2.2, "AB"]])) as whole,
        zipfile.ZipFile(home / "t.xlsx", "w") as copy,
    ):
        for name in whole.namelist():
            copy.writestr(name, damaged(whole.read(name), edits if name.endswith(part) else ()))
    why_not_a_record(home / "t.xlsx")
    with result_or_one_line(home):
        read_reports(home / "t.xlsx")


def unpacked(value):
    """Parse the JSON that pandapower stores inside strings, so that any value in it can be damaged."""
    if isinstance(value, str) and value.startswith("{"):
        return unpacked(json.loads(value))
    if isinstance(value, dict):
        return {key: unpacked(each) for key, each in value.items()}
    return list(map(unpacked, value)) if isinstance(value, list) else value


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        if key not in ("columns", "dtype", "_module"):
            yield value, key
            yield from places(value[key])


@pytest.fixture(scope="module")
def network(home):
    from tests.network.test_pandapower import pp, saved, with_fuse
    from tests.network.test_pandapower_grounding import with_second_transformer

    net = with_fuse(with_second_transformer("ZNyn", rn_ohm=20), 2, 1, "l")
    net.line["geo"] = json.dumps({"coordinates": [[9, 48], [9.1, 48]]})
    pp.create_gen(net, 3, 0.5, 1.05, sn_mva=5, xdss_pu=0.2)
    pp.create_shunt(net, 2, -0.3)
    content = unpacked(json.loads(saved(net, home).read_text()))["_object"]
    tables = [name for name in content if hasattr(net[name], "columns") and len(net[name])]
    used = {name: content[name] for name in ("f_hz", "version", "name", *tables)}
    (home / "net.json").write_text(json.dumps(used))
    assert len(read_feeder(home / "net.json").protection) == 1
    return json.dumps(used)


VALUES = [
    None,
    0,
    -1,
    1,
    2.5,
    1e11,
    1e-300,
    10**400,
    float("nan"),
    True,
    "",
    "x y=1",
    '"',
    "YNd",
    "l",
    "t",
    [],
    [[1]],
    {},
]


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@given(st.randoms(use_true_random=True), st.lists(st.sampled_from(VALUES), min_size=1, max_size=2))
def test_a_pandapower_network(home, network, random, values):
    content = json.loads(network)
    for value in values:
        holder, key = random.choice(list(places(content)))
        holder[key] = json.loads(json.dumps(value))
    (home / "net.json").write_text(json.dumps(content))
    with result_or_one_line(home):
        read_site(home / "net.json")

"""CEV, PQDIF and CSV alike: through the commands, under damage, and as real devices wrote them."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import fltool as package
from fltool.errors import InputError
from fltool.observe.step import observe
from fltool.records.channels import find_waveforms
from fltool.records.read import looks_like_record, read_headers, read_record, read_records
from fltool.records.relay import relay_report
from fltool.signals.inspection import inspect_record
from tests.support.native import (
    cev_lines,
    csv_text,
    observation_of,
    pqdif_channel,
    pqdif_observation,
    pqdif_source,
    write_cev,
    write_pqdif,
)
from tests.support.places import FEEDERS, ROOT, SAMPLES
from tests.support.records import AG, LOAD, staged

NATIVE = ROOT.parent / "shared" / "native"
needs_native = pytest.mark.skipif(not NATIVE.is_dir(), reason="needs the recordings in ../shared/native")
KINDS = ["cev", "pqd", "unpacked.pqd", "csv"]


def written_as(kind, record, folder):
    path = folder / f"SUB.{kind}"
    if kind == "cev":
        return write_cev(path, cev_lines(record))
    if kind == "csv":
        path.write_text(csv_text(record))
        return path
    return write_pqdif(path, pqdif_source("SUB"), observation_of(record), packed=kind == "pqd")


@pytest.mark.parametrize("kind", ["cev", "pqd", "csv"])
def test_a_fault_is_located_as_from_comtrade(fltool, tmp_path, kind):
    original = read_record(SAMPLES / "ieee123-ground-fault" / "SUB.cfg")
    values = np.array([find_waveforms(original).values(k) for k in range(6)])
    path = written_as(kind, replace(staged((LOAD, 1)), time_s=original.time_s, samples=values), tmp_path)
    site = package.read_site(FEEDERS / "ieee123")
    expected, found = (package.locate(site, [given]).candidates[0] for given in (original, path))
    assert (found.line, found.distance_m) == (expected.line, pytest.approx(expected.distance_m, abs=2))
    for target in ("out.cfg", "out.h5"):
        done = fltool("convert", path, tmp_path / target, "--check")
        assert done.exit_code == 0, done.output


def test_a_record_timed_in_cycles_takes_the_models_frequency(tmp_path):
    (tmp_path / "m.dss").write_text(
        "Set DefaultBaseFrequency=50\nNew Circuit.c basekv=12.47 bus1=a\n"
        "New Line.ab bus1=a bus2=b length=9 units=km r1=0.3 x1=0.4 r0=0.6 x0=1.2\nNew Load.b bus1=b kv=12.47 kw=3000\n"
    )
    true = staged((LOAD, 4), (AG, 4), rate_hz=960)
    observation = pqdif_observation([pqdif_channel(k, true.samples[k], 16) for k in range(6)], true.start_ns)
    path = write_pqdif(tmp_path / "SUB.pqd", pqdif_source(in_cycles=True), observation)
    (seen,) = observe(package.read_site(tmp_path / "m.dss"), [path])
    assert seen.disturbance.frequency_hz == pytest.approx(50, abs=0.05)
    assert any("the model's 50 Hz is assumed" in warning for warning in seen.waveforms.record.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_a_record_or_one_clear_line(tmp_path, kind):
    path = written_as(kind, staged((LOAD, 2), (AG, 2), rate_hz=480), tmp_path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(14), 0
    marks = [b"", b",", b"\n", b'"', b"-", b"9" * 12, b"e99", b"nan", b":", b"\xff\xff\xff\x7f", bytes(4)]
    for trial in range(300):
        at, added = rng.integers(len(whole)), marks[trial % 11] if trial % 2 else rng.bytes(rng.integers(1, 4))
        path.write_bytes(whole[:at] + added + whole[at + rng.choice([len(added)] * 4 + [0, 40, 10**6]) :])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            looks_like_record(path)
            try:
                records = read_records(path)
            except InputError as error:
                assert str(error).startswith(str(path))
                assert "\n" not in str(error)
                refused += 1
                continue
        for record in records:
            assert (np.diff(record.time_s) > 0).all()
            assert record.samples.shape == (len(record.channels), len(record.time_s))
            if trial % 10 == 0:
                json.dumps(inspect_record(record).summary, allow_nan=False)
    assert refused > 30


@pytest.mark.parametrize("name", ["r.EVE", "r.dfr"])
def test_a_format_that_is_not_read_is_named(tmp_path, name):
    (tmp_path / name).write_text("FEEDER 2  Date: 03/04/26")
    assert looks_like_record(tmp_path / name)
    with pytest.raises(InputError, match="export it as COMTRADE"):
        read_headers(tmp_path / name)


@pytest.mark.parametrize("name", ["trip7.DAT", "trip7.hdr"])
def test_one_part_of_a_comtrade_record_leads_to_its_cfg(tmp_path, name):
    (tmp_path / name).write_text("1,0,5")
    with pytest.raises(InputError, match=r"trip7\.cfg, which describes it, is missing"):
        read_records(tmp_path / name)
    (tmp_path / "trip7.CFG").touch()
    with pytest.raises(InputError, match=r"(?i)give trip7\.CFG instead"):
        read_records(tmp_path / name)


@pytest.mark.parametrize(
    ("units", "gain", "side", "is_secondary"),
    [
        (("V", "A"), 1, "", True),
        (("V", "A"), 60, "", False),
        (("kV", "A"), 1, "", False),
        (("A", "A"), 0.05, "", True),
        (("A", "A"), 1, "", False),
        (("V", "A"), 1, ",1,1,P", False),
        (("V sec", "A sec"), 1, ",1,1,P", True),
    ],
)
def test_comtrade_values_that_may_be_secondary(tmp_path, units, gain, side, is_secondary):
    lines = [f"{k + 1},Ch {k},A,,{unit},{gain},0,0,-999,999{side}" for k, unit in enumerate(units)]
    dates = ["03/14/26,12:00:05.0"] * 2
    (tmp_path / "r.cfg").write_text("\n".join(["SUB,7", "2,2A,0D", *lines, "60", "1", "240,4", *dates, "ASCII"]))
    (tmp_path / "r.dat").write_text("1,0,100,5\n2,0,0,0\n3,0,-100,-5\n4,0,0,0\n")
    record = read_record(tmp_path / "r.cfg")
    assert record.channels[1].lacks_ratio == ("secondary" in "".join(record.warnings)) == is_secondary


@needs_native
@pytest.mark.parametrize(
    ("name", "stated_v", "location"),
    [
        ("sel421_500kv_near", 309e3, 68.2),
        ("sel421_500kv_far", 301e3, 256.39),
        ("sel411l_220kv", 131e3, 174.07),
        ("sel751_480v_filtered", 281.7, None),
        ("sel751_480v_raw", 281.7, None),
    ],
)
def test_real_reports_agree_with_their_own_summaries(name, stated_v, location):
    record = read_record(NATIVE / f"{name}.cev")
    first_cycle = find_waveforms(record, currents=False).values(0)[: round(record.rate_hz / record.frequency_hz)]
    assert first_cycle.std() == pytest.approx(stated_v, rel=0.01)
    assert (relay_report(record).location, record.warnings) == (location, ())


@needs_native
@pytest.mark.parametrize(
    ("name", "count", "nominal_v"),
    [("satec_22kv_sag", 1, 22e3), ("satec_66kv_voltage_lost", 1, 66e3), ("electrotek_1999_many", 20, 34e3)],
)
def test_real_meters_read_their_nominal_voltage(name, count, nominal_v):
    records = read_records(NATIVE / f"{name}.pqd")
    assert len(records) == count
    assert find_waveforms(records[0]).values(0)[:256].std() * 3**0.5 == pytest.approx(nominal_v, rel=0.05)

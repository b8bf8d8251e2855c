# ruff: noqa: RUF001
"""COMTRADE as vendors write it: each oddity on a small file."""

import csv
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from fltool.errors import InputError
from fltool.records.channels import find_waveforms
from fltool.records.read import read_headers, read_record, read_records, record_files
from fltool.records.record import Channel, timestamp
from fltool.signals.inspection import inspect_record
from tests.support.places import SHARED, needs_shared
from tests.support.records import AG, DAT, LOAD, VALUES, binary, config, staged, written


@pytest.mark.parametrize(
    "changes",
    [
        *({"identity": f"North,R1,{year}"} for year in (1997, 2000, 2001, 2011, 2013)),
        {"identity": "North,R1", "date": "04/03/21", "tail": ""},
        {"date": "2021-04-03"},
        {"date": "03.04.21"},
        {"format": "binary", "dat": binary() + b"\x1a" * 30},
        {"format": "BINARY", "dat": binary(stamps=[2**32 - 1] * 4)},
        {"format": "BINARY32", "dat": binary("<i4")},
        {"format": "float32", "dat": binary("<f4")},
        {"dat": DAT.replace("\n", "\r\n\r\n") + "\x1a"},
        {"dat": DAT.replace("\n", ",\n").replace(",", " , ")},
        {"dat": DAT.encode("utf-16"), "encoding": "utf-16"},
        {"encoding": "utf-16-le"},
        {"dat": DAT.replace(",", ";"), "cfg": "# exported\n" + config()},
        {"dat": "0,,10,-10,0\n1,,20,-20,0\n2,,30,-30,1\n3,,40,-40,1"},
        {"rates": "0\n0,4", "tail": "10", "dat": DAT.replace("000,", "00,")},
        {"rates": "3\n1000,2\n1000,4\n1000,4"},
        {"rates": "2\n1000,2\n1000,2"},
        {"names": ("Bay 1, IA", "IB")},
        {"ratio": ",,"},
        {"cfg": config().replace("\n50\n", "\n\n").replace("\n", "\r\n\r\n")},
    ],
    ids=str,
)
def test_every_spelling_gives_the_same_record(tmp_path, changes):
    path = written(tmp_path, **changes)
    record = read_record(path)
    assert record.values(0).tolist() == VALUES
    np.testing.assert_allclose(record.time_s, [0, 0.001, 0.002, 0.003])
    assert record.digital.tolist() == [[False, False, True, True]]
    assert (timestamp(record.start_ns), record.trigger_s) == ("2021-04-03T10:00:00.000", 0.002)
    assert (record.station, record.warnings) == ("North", ())
    assert read_headers(path)[0].start_ns == record.start_ns


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Подстанция Северная", "cp1251"),
        ("ПС Лесная", "cp866"),
        ("ЮЖНАЯ", "cp1251"),
        ("北郊变电站", "gbk"),
        ("线路", "gbk"),
        ("Subestação São João", "latin-1"),
        ("Süd", "latin-1"),
        ("Süd 线路", "utf-8-sig"),
    ],
)
def test_the_encoding_is_found(tmp_path, name, encoding):
    assert read_record(written(tmp_path, encoding=encoding, identity=f"{name},R1,1999")).station == name


@pytest.mark.parametrize(
    ("unit", "ratio", "factor"), [("kA", "1,1,P", 1e3), ("mA", "600,5,s", 0.12), ("кА", "9,1,P", 1e3)]
)
def test_values_become_primary_amps(tmp_path, unit, ratio, factor):
    record = read_record(written(tmp_path, unit=unit, ratio=ratio))
    assert record.channels[0].unit == "A"
    np.testing.assert_allclose(record.values(0), np.multiply(VALUES, factor))


@pytest.mark.parametrize(
    "changes",
    [
        *({"dat": DAT.replace(",20,", f",{mark},")} for mark in ("", "99999", "999999")),
        {"format": "BINARY", "dat": binary(first=(10, -(2**15), 30, 40))},
        {"format": "BINARY32", "dat": binary("<i4", (10, -(2**31), 30, 40))},
        {"format": "FLOAT32", "dat": binary("<f4", (10, np.finfo("f4").min, 30, 40))},
    ],
)
def test_a_missing_sample_is_not_a_number(tmp_path, changes):
    record = read_record(written(tmp_path, **changes))
    np.testing.assert_array_equal(record.values(0), [21, np.nan, 61, 81])
    assert "1 samples are missing" in record.warnings[0]


def test_a_waveform_that_reaches_full_scale_is_not_missing(tmp_path):
    cfg = config(format="BINARY").replace("-32767", "-32768")
    record = read_record(written(tmp_path, binary(first=(-30000, -32768, -31000, 0)), cfg=cfg))
    assert record.values(0)[1] == -65535
    assert record.samples.dtype == np.int16


def test_time_lines_that_hold_only_a_fraction_of_a_second_give_no_date(tmp_path):
    record = read_record(written(tmp_path, cfg=config().replace("03/04/2021,10:00:00", "")))
    assert "time of the event is not known" in record.warnings[0]
    assert (record.rate_hz, record.values(0).tolist()) == (pytest.approx(1000), VALUES)


def test_times(tmp_path):
    zoned = read_record(written(tmp_path, identity="N,R,2013", decimals="000000007", tail="1000\n-5h30,-5h30\n0,0"))
    assert (timestamp(zoned.start_ns), zoned.start_ns % 1000) == ("2021-04-03T15:30:00.000", 7)
    assert timestamp(read_record(written(tmp_path, date="04/23/2021")).start_ns).startswith("2021-04-23")
    impossible = read_record(written(tmp_path, date="00/00/0000"))
    assert "impossible" in impossible.warnings[0]
    assert impossible.values(0).tolist() == VALUES
    slower = read_record(
        written(tmp_path, DAT.replace("3000", "6000").replace("2000", "3500"), rates="2\n1000,2\n400,4")
    )
    np.testing.assert_allclose(slower.time_s, [0, 0.001, 0.0035, 0.006])
    rows = "".join(f"{k + 1},{1000 * k + 2_000_000 * (k >= 20)},1,1,0\n" for k in range(40))
    paused = read_record(written(tmp_path, rows, rates="2\n1000,20\n1000,40"))
    np.testing.assert_allclose(paused.time_s[19:21], [0.019, 2.020])
    assert "pauses" in paused.warnings[0]
    wrapped = binary(stamps=(2**32 - 1500, 2**32 - 500, 500, 1500))
    np.testing.assert_allclose(
        read_record(written(tmp_path, wrapped, format="BINARY", rates="0\n0,4")).time_s[-1], 0.003
    )


@pytest.mark.parametrize("changes", [{"dat": DAT[:-8]}, {"format": "BINARY", "dat": binary()[:-3]}])
def test_a_short_file_gives_what_it_has(tmp_path, changes):
    record = read_record(written(tmp_path, **changes))
    assert record.values(0).tolist() == VALUES[:3]
    assert "3 of the 4 samples" in record.warnings[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dat": DAT.replace("-20,", "")}, "line 2: 4 values"),
        ({"dat": DAT.replace("\n", ",7\n")}, "line 1: 6 values"),
        ({"dat": DAT.replace(",30,", ",3x,")}, "line 3: '3x' is not a number"),
        ({"format": "BINARY", "dat": binary("<i4")}, "rows of 14 bytes"),
        ({"format": "XML"}, "format"),
        ({"rates": "1\n1000,4000000000"}, "over the limit"),
        ({"cfg": config().replace("2A", "900000A")}, "over the limit"),
        ({"cfg": config().replace("2A,1D", "1A,2D")}, "line 4"),
        ({"cfg": config().replace(",A,2,1,", ",A,2,5,1,")}, "decimal commas"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_record(written(tmp_path, **changes))


def test_cff_zip_and_letter_case(tmp_path):
    text = f"--- file type  CFG ---\n{config()}\n-- File Type: HDR --\nnotes\n-- file type DAT ---\n{DAT}"
    (tmp_path / "a.CFF").write_text(text)
    start = f"--- file type: CFG ---\r\n{config(format='BINARY')}--- file type: DAT BINARY: 56 ---\r\n"
    (tmp_path / "b.cff").write_bytes(start.encode() + binary() + b"\r\n")
    with zipfile.ZipFile(tmp_path / "c.zic", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"x/R.CFG": config(), "x/r.Dat": DAT, "y.cff": text, "__MACOSX/x/._R.CFG": "?"}.items():
            archive.writestr(name, content)
    for name, content in {"d.Cfg": config(), "d.dAT": DAT, "d.HDR": "\0\xff"}.items():
        (tmp_path / name).write_text(content, "latin-1")
    records = [record for name in ("a.CFF", "b.cff", "c.zic", "d.Cfg") for record in read_records(tmp_path / name)]
    assert [record.values(0).tolist() for record in records] == [VALUES] * 5
    assert records[0].header_text.strip() == "notes"
    assert len(record_files(tmp_path / "d.Cfg")) == 3


def test_a_zip_is_refused_by_the_size_that_it_states(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.zip", "w") as archive:
        archive.writestr("r.cfg", config())
        archive.writestr("r.dat", DAT)
        archive.getinfo("r.dat").file_size = 3 * 2**30
    with pytest.raises(InputError, match="over the limit"):
        read_record(tmp_path / "big.zip")


def named(*names, unit="A"):
    record = staged((LOAD, 3))
    channels = tuple(Channel(name, "", "", unit) for name in names)
    return replace(record, channels=channels, samples=record.samples[np.arange(len(names)) % 3])


@pytest.mark.parametrize(
    "names",
    [
        "IA|IB|IC|3I0",
        "HV IR|HV IS|HV IT|HV IN",
        "IL1|IL2|IL3",
        "I1|I2|I3|I4",
        "I_L1|I_L2|I_L3",
        "IR|IY|IB",
        "Red Ph Current|White Ph Current|Blue Ph Current",
        "Ток фазы А|Ток фазы В|Ток фазы С",
        "Ia|Iв|Iс|I1|I2|I0",
        "A相电流|B相电流|C相电流",
        "IAW|IBW|ICW",
        "IA|IB|IC|IAX|IBX|ICX",
        "LINE ILA|LINE ILB|LINE ILC|REM1 ILA|REM1 ILB|REM1 ILC",
        "IA|IB|IC|IA RMS|IB RMS|IC RMS",
    ],
)
def test_phases_are_found_by_name(names):
    names = names.split("|")
    np.testing.assert_array_equal(find_waveforms(named(*names)).weights[3:], np.eye(3, len(names)))


def test_two_voltages_between_phases_give_all_three():
    record = named("U12", "U23", unit="V")
    phases = staged((LOAD, 3)).samples
    waveforms = find_waveforms(replace(record, samples=phases[:2] - phases[1:3]))
    assert waveforms.lacks_zero_sequence
    np.testing.assert_allclose(waveforms.values(2), phases[2], atol=15)


def test_several_bays_are_named_and_not_guessed():
    record = named("F1 IA", "F2 IA", "F1 IB", "F2 IB", "F1 IC", "F2 IC")
    with pytest.raises(InputError, match=r"1,3,5 \(F1 IA\) or 2,4,6 \(F2 IA\)"):
        find_waveforms(record)
    weights = find_waveforms(record, {"ia": "-2", "ib": "3+4", "ic": "2.5*F2 IC"}).weights[3:]
    assert weights.tolist() == [[0, -1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 2.5]]
    with pytest.raises(InputError, match="no such channel, or has several"):
        find_waveforms(named("I", "I"), {"ia": "I"})


def test_rms_channels_with_plain_names_yield_to_waveforms():
    record = staged((LOAD, 4), (AG, 4))
    doubled = replace(record, channels=record.channels * 2, samples=np.vstack([np.abs(record.samples), record.samples]))
    np.testing.assert_array_equal(find_waveforms(doubled).weights, np.eye(6, 12, 6))


def test_channels_in_per_unit_are_taken_only_from_a_wave_record():
    record = named("TWA", "TWB", "TWC", unit="PU")
    record = replace(record, channels=tuple(replace(each, phase=each.name[-1]) for each in record.channels))
    with pytest.raises(InputError, match="no waveform of a phase"):
        find_waveforms(record)
    fast = replace(record, time_s=np.arange(len(record.time_s)) / 5e6)
    assert find_waveforms(fast).present.tolist() == [False] * 3 + [True] * 3


@needs_shared
def test_vendors_files():
    with (SHARED / "records/index.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            seen = inspect_record(read_record(SHARED / "records" / row["file"])).summary
            assert (seen["analog_count"], seen["samples"]) == (int(row["analog_count"]), int(row["samples"])), row[
                "file"
            ]
            assert row["fault_type"] in ("", seen["fault_type"] or "none"), row["file"]

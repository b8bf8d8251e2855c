"""SEL's plain-text event report. The samples are simulated, and the layouts follow the examples in the relays' manuals."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

from fltool.errors import InputError
from fltool.records.channels import find_waveforms
from fltool.records.read import looks_like_record, read_record, read_records
from fltool.records.record import timestamp
from fltool.records.relay import relay_report
from fltool.signals.phasors.estimation import to_six_signals
from tests.support.native import cev_lines, write_cev
from tests.support.records import AG, LOAD, staged

TRUE = staged((LOAD, 4), (AG, 4), rate_hz=240)
TRIGGER = 17
DATED = "FEEDER 2                      Date: 03/14/26    Time: 09:41:07.250"
SUMMARY = "Event: AG T  Location:    3.21  Shot: 0  Frequency:  60.00\nTargets: INST 50"


@dataclass(frozen=True)
class Layout:
    head: str
    labels: str
    titles: tuple[str, ...]  # the units, each with any symbols' headings after a |
    symbols: tuple[str, str, str] = ("", "", "")  # their lowest heading, and their states before and from the trigger
    below: str = ""
    volts: float = 1e3
    numbers_cycles: bool = True
    marks_trigger: bool = True
    tail: str = SUMMARY


SEL_351 = Layout(
    f"{DATED}\nSUB\n\nFID=SEL-351-7-R305-V0-Z002002-D20001005   CID=1A2B",
    "IA IB IC IN IG VA VB VC VS Vdc Freq",
    ("|Out  In", "Currents (Amps Pri)    Voltages (kV Pri)|1357 135"),
    ("246A 246", ".... b..", "1..7 2.."),
)
SEL_651R = Layout(
    f"{DATED.replace('/26', '/2026')}\nSUB      Time Source: internal\n\nFID=SEL-651R-2-R411-V1   CID=0000\nEvent Number = 7",
    "IA IB IC IG VAY VBY VCY Freq",
    ("|  5G", "Currents (Amps Pri)    Voltages (kV Pri)|TC2N"),
    ("RLAD", "..*N", "*..G"),
)
SEL_421 = Layout(
    f"{DATED}\nSUB        Serial Number: 1\n\nFID=SEL-421-R117-V0   Event Number = 10007   CID=0x3425",
    "IA IB IC IG VA VB VC VS1 VS2 V1mem",
    ("Currents (Amps Pri)    Voltages (kV Pri)|",),
)
SEL_321 = Layout(
    f"{DATED}\n\nFID=SEL-321-1-R400-V0-D980101",
    "IR IA IB IC VA VB VC",
    ("CURRENTS (pri)   VOLTAGES (kV pri)|RELAY  OUT", "|ZZ     13", "|AB     &&"),
    ("GG     24", "..     ..", "1.     B."),
    numbers_cycles=False,
    marks_trigger=False,
)
SEL_251 = replace(
    SEL_321,
    titles=("Currents      Voltages|", "A pri      V pri|"),
    symbols=("55", "..", "p."),
    below="10",
    volts=1,
    tail="Event   : AG T   Location: 3.21   Shot: 0\n\nNFREQ = 60",
)
SEL_751 = replace(
    SEL_421, labels="IA IB IC IN IG VA VB VC VS VDC FREQ", titles=("Currents (A Pri)  Voltages (V Pri)|",), volts=1
)
SEL_311 = replace(SEL_421, labels="IA IB IC IP IG VA VB VC VS Mem FREQ Vdc")
SEL_551 = replace(
    SEL_351, labels="IA IB IC IN IG", titles=("Amps Pri|",), symbols=("", "", ""), tail="Event: ER1  Shot: 2"
)


def report(layout, record=TRUE, width=9):
    labels, per_cycle = layout.labels.split(), round(record.rate_hz / 60)
    scaled = record.samples / np.sqrt(2) / np.repeat([layout.volts, 1], 3)[:, None]
    columns = dict(zip(("VA", "VB", "VC", "IA", "IB", "IC"), scaled, strict=True))
    columns |= {"IG": scaled[3:].sum(axis=0), "FR": np.full(scaled.shape[1], 60.0)}
    left = width * len(labels) + 1
    lines = [layout.head, "", *(title.split("|")[0].ljust(left) + title.split("|")[1] for title in layout.titles)]
    lines += ["".join(label.rjust(width) for label in labels) + f" {layout.symbols[0]}", " " * left + layout.below]
    for k in range(scaled.shape[1]):
        if k % per_cycle == 0:
            lines.append(f"[{k // per_cycle + 1}]" if layout.numbers_cycles else "")
        values = (columns[label[:2].upper()][k] if label[:2].upper() in columns else 0 for label in labels)
        cells = (
            f"{value:{width}.{2 * (label[0] == 'V' and layout.volts > 1)}f}"
            for label, value in zip(labels, values, strict=True)
        )
        mark = ">" if k == TRIGGER and layout.marks_trigger else " "
        lines.append("".join(cells) + mark + layout.symbols[1 + (k >= TRIGGER)])
    return "\n".join([*lines, "", layout.tail, ""])


def saved(folder, text, name="r.eve", encoding="ascii"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def assert_true_values(record, true=TRUE):
    waveforms = find_waveforms(record)
    np.testing.assert_allclose([waveforms.values(k) for k in range(3)], true.samples[:3], atol=8)
    np.testing.assert_allclose([waveforms.values(k) for k in range(3, 6)], true.samples[3:], atol=0.8)
    assert record.rate_hz == pytest.approx(true.rate_hz)


@pytest.mark.parametrize("layout", [SEL_351, SEL_651R, SEL_421, SEL_311, SEL_751, SEL_321, SEL_251], ids=range(7))
def test_each_familys_layout_gives_primary_waveforms(tmp_path, layout):
    path = saved(tmp_path, report(layout), "r.txt")
    record = read_record(path)
    assert looks_like_record(path)
    assert_true_values(record)
    assert (record.device, timestamp(record.trigger_ns)) == ("FEEDER 2", "2026-03-14T09:41:07.250")
    assert (relay_report(record).location, relay_report(record).event) == (3.21, "AG T")
    if layout.marks_trigger:
        assert (record.station, record.trigger_s, record.warnings) == ("SUB", pytest.approx(TRIGGER / 240), ())
    else:
        assert ["no row is marked as the trigger" in warning for warning in record.warnings] == [True]


@pytest.mark.parametrize(
    ("name", "is_record"), [("r.log", True), ("r.cap", True), ("session", True), ("r.txt.bak", False)]
)
def test_a_terminal_log_is_a_record_whatever_its_name(tmp_path, name, is_record):
    assert looks_like_record(saved(tmp_path, "=>EVE\n" + report(SEL_351), name)) == is_record
    assert not looks_like_record(saved(tmp_path, "=>STA\nDate: 03/14/26\nRelay enabled\n", name))


def test_a_current_that_reads_zero_amps_is_known_only_to_its_rounding(tmp_path):
    idle = replace(TRUE, samples=TRUE.samples * np.array([1, 1, 1, 1, 0, 0])[:, None])
    waveforms = find_waveforms(read_record(saved(tmp_path, report(SEL_351, idle))))
    phasors = to_six_signals(waveforms, 60, np.array([7200, 7200, 7200, 100, 0, 0]), np.zeros(6), np.zeros(6))
    assert phasors.noise.tolist() == pytest.approx([0, 0, 0, 0, np.sqrt(2 / 12), np.sqrt(2 / 12)])


def test_currents_alone_with_no_frequency(tmp_path):
    record = read_record(saved(tmp_path, report(SEL_551)))
    np.testing.assert_allclose(find_waveforms(record).values(3), TRUE.samples[3], atol=0.8)
    assert record.frequency_is_assumed
    assert "60 Hz is assumed" in record.warnings[0]


@pytest.mark.parametrize(
    ("layout", "before", "after"),
    [
        (SEL_351, {"IN1", "IN2"}, {"OUT1", "OUT7", "IN2"}),
        (SEL_651R, {"52A", "GND"}, {"TRIP", "GND"}),
        (SEL_321, set(), {"ZAG", "OUT1", "OUT2"}),
    ],
    ids=range(3),
)
def test_the_symbols_beside_the_samples_become_digital_channels(tmp_path, layout, before, after):
    record = read_record(saved(tmp_path, report(layout)))
    names = np.array(record.digital_names)
    assert (set(names[record.digital[:, TRIGGER - 1]]), set(names[record.digital[:, TRIGGER]])) == (before, after)


def test_a_later_section_gives_the_trip_and_the_trigger(tmp_path):
    rows = [f"[{k // 4 + 1}]\n" * (k % 4 == 0) + ("..." if k < 20 else ".*.") + ">" * (k == 19) for k in range(32)]
    section = "\n".join(["Protection and Control Elements", "", " T", "MRL", "1IO", "PPP", *rows, "", SUMMARY])
    record = read_record(saved(tmp_path, report(replace(SEL_421, marks_trigger=False, tail=section))))
    assert (record.digital_names, record.digital[0].argmax()) == (("TRIP",), 20)
    assert record.trigger_s == pytest.approx(19 / 240)
    assert_true_values(record)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: "\n".join(" ".join(line.split()) for line in text.splitlines()),
        lambda text: text.replace("       -", "-"),
        lambda text: text.replace("1..7 2..", "1357 2.."),
        lambda text: text.replace("[6]", "Breaker opens\n[6]"),
        lambda text: (
            f"=>HIS\n{DATED}\n1 03/14/26 09:41:07.250 AG T\n=>EVE 1\n\x02{text}\x03\n=>MET\n{DATED}\nIA IB IC\n"
        ),
        lambda text: text.replace(" ", "\xa0").replace("\n", "\x1b[0m\n"),
        lambda text: f"=>SER\n{DATED}\n" + "1 03/14/26 09:41:07.250 TRIP Asserted\n" * 2000 + f"=>EVE\n{text}",
    ],
    ids=range(9),
)
@pytest.mark.parametrize("layout", [SEL_351, SEL_321], ids=["numbered", "spaced"])
def test_a_report_that_was_pasted_or_logged(tmp_path, change, layout):
    assert_true_values(read_record(saved(tmp_path, change(report(layout)), "r.txt", "utf-16")))


@pytest.mark.parametrize("layout", [SEL_351, SEL_321], ids=["numbered", "spaced"])
def test_sixteen_samples_a_cycle(tmp_path, layout):
    raw = staged((LOAD, 4), (AG, 4), rate_hz=960)
    assert_true_values(read_record(saved(tmp_path, report(layout, raw))), raw)


def test_several_reports_in_one_session(tmp_path):
    later = report(SEL_351).replace("09:41", "10:41")
    same_event = write_cev(tmp_path / "r.cev", cev_lines(staged((LOAD, 4), (AG, 4), rate_hz=960))).read_text()
    first = report(SEL_351).replace("03/14", "03/04")
    records = read_records(saved(tmp_path, f"{first}=>CEV\n{same_event}=>EVE 2\n{later}"))
    assert [(record.rate_hz, timestamp(record.trigger_ns)[5:13]) for record in records] == [
        (pytest.approx(960), "03-04T09"),
        (pytest.approx(240), "03-14T10"),
    ]


@pytest.mark.parametrize(
    ("date", "order", "day", "warns"),
    [
        ("03/04/26", "MDY", "2026-03-04", False),
        ("12/03/04", "YMD", "2012-03-04", False),
        ("03/04/2026", "DMY", "2026-04-03", False),
        ("2026/03/04", "", "2026-03-04", False),
        ("03/04/26", "", "2026-03-04", True),
        ("00/00/00", "", "1970-01-01", True),
    ],
)
def test_the_order_of_the_date(tmp_path, date, order, day, warns):
    text = report(SEL_351).replace("03/14/26", date) + f"DATE_F := {order}\n" * bool(order)
    record = read_record(saved(tmp_path, text))
    assert (timestamp(record.trigger_ns)[:10], bool(record.warnings)) == (day, warns)


def test_secondary_amps_and_missing_units_are_warned_of(tmp_path):
    record = read_record(saved(tmp_path, report(SEL_351).replace("Amps Pri", "Amps Sec").replace("(kV Pri)", " " * 8)))
    assert_true_values(record)
    assert "read as primary kV" in record.warnings[0]
    assert "IA, IB, IC as secondary" in record.warnings[1]


def without(text, *numbers):
    return "\n".join(line for number, line in enumerate(text.split("\n"), 1) if number not in numbers)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (without(report(SEL_351), 17), "line 16: this cycle has 3 rows"),
        (without(report(SEL_321), 17), "line 16: this cycle has 3 rows"),
        (without(report(SEL_351), *range(15, 20)), "line 15: cycle 3 follows cycle 1"),
        (report(SEL_351).replace("60>", "60 60 60>"), "line 32: this row does not have 11 values"),
        (report(SEL_351).replace("       60>", "x"), "line 32: this row does not have 11 values"),
        (report(SEL_421).replace("       IG", "       IG       IN").replace("V1mem", "VS3"), "line 7: these labels"),
        (report(SEL_421).replace("       IG", ""), "line 7: these labels"),
        (f"{DATED}\nSUB\n{SUMMARY}\n", "a history or a summary has none"),
    ],
    ids=range(8),
)
def test_damage_is_named_by_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_record(saved(tmp_path, text))


def test_a_report_that_breaks_off_keeps_its_whole_rows(tmp_path):
    text = report(SEL_421)
    record = read_record(saved(tmp_path, text[: text.index("[7]") - 3]))
    assert (len(record.time_s), "cut short" in record.warnings[0]) == (23, True)


def test_another_table_with_a_date_is_not_scaled_as_a_report(tmp_path):
    rows = (" ".join(f"{value:.6f}" for value in row) for row in np.vstack([TRUE.time_s, TRUE.samples[3:]]).T)
    record = read_record(saved(tmp_path, "\n".join([DATED, "time IA IB IC", *rows]), "r.txt"))
    np.testing.assert_allclose(record.values(0), TRUE.samples[3], atol=1e-3)


def test_random_damage_gives_a_record_or_one_clear_line(tmp_path):
    whole, rng, refused = report(SEL_351), np.random.default_rng(3), 0
    for _ in range(300):
        at, added = rng.integers(len(whole)), rng.choice(["", "\n", " ", "-", "$$", "[9]\n", "x", "\nEvent\n", "=>"])
        path = saved(tmp_path, whole[:at] + added + whole[at + rng.choice([0, 1, 40, 400, 10**6]) :])
        try:
            record = read_record(path)
        except InputError as error:
            refused += str(error).startswith(str(path))
        else:
            assert record.samples.shape == (len(record.channels), len(record.time_s))
    assert refused > 30


def test_inspect_finds_the_fault_and_does_not_scale_it_twice(fltool, tmp_path):
    seen = json.loads(fltool("inspect", saved(tmp_path, report(SEL_351)), "--sqrt2", "--format", "json").stdout)
    assert (seen["fault_type"], seen["channels"][5]["peak"]) == (
        "AG",
        pytest.approx(np.abs(TRUE.samples[0]).max(), rel=0.01),
    )

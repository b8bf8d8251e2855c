import cmath
import math
from dataclasses import replace

import pytest

from fltool import read_record
from fltool.records.relay_settings import relay_settings, relay_text
from tests.support.native import cev_lines, summed, write_cev
from tests.support.places import SHARED, needs_shared
from tests.support.records import LOAD, staged

# 2,000 / 400 = 5 primary ohms for each secondary ohm.
GROUP = """CTRW    := 400      CTRX    := 200      PTRY    := 2000.0   VNOMY   := 115
Z1MAG   := {z1:.2f}     Z1ANG   := 80.00    Z0MAG   := 18.00    Z0ANG   := 70.00    LL      := 61.50
"""
SUMMARY = "NORTH 21A   Date: 03/04/2026  Time: 09:41:07.250\nFID=SEL-421-5-R318-V0\nEvent: AG T   Location: 12.00{}\n\n"


def headed(text):
    return replace(staged((LOAD, 1)), header_text=text)


def settings_of(lines="", model="SEL-421"):
    return relay_settings(headed(f"FID={model}-R1\nGroup 1\n{lines}\n{GROUP.format(z1=6)}"))


def polar(size, degrees):
    return pytest.approx(cmath.rect(size, math.radians(degrees)))


def test_a_compressed_report_gives_its_line_in_primary_ohms(tmp_path):
    text = f'"\nGroup 1\n{GROUP.format(z1=6)}Global\nSID := ""NORTH YARD""\nRID := ""21A""\nNFREQ := 60\n"'
    lines = [*cev_lines(staged((LOAD, 3), rate_hz=960))[:-1], summed(text), "=>SHO 2", "Group 2", GROUP.format(z1=9)]
    record = read_record(write_cev(tmp_path / "a.cev", lines))
    found = relay_settings(record)
    assert (found.station, found.relay, found.group, found.nominal_hz) == ("NORTH YARD", "21A", 1, 60)
    assert (found.ct_ratio, found.vt_ratio) == (400, 2000)
    assert (found.line.z1_ohm, found.line.z0_ohm) == (polar(30, 80), polar(90, 70))
    assert (found.line.length, found.line.length_unit, found.line.length_m) == (61.5, None, None)
    text = relay_text(record)
    assert text.summary.endswith("LOCATION = 3.21")
    assert text.settings.startswith("Group 1\nCTRW")
    assert text.settings.endswith("NFREQ := 60")


def test_a_comtrade_header_lists_its_settings_as_csv():
    values = {"CTRW": 400, "PTR": "2000.00", "Z1MAG": 6, "Z1ANG": 80, "LL": 50, "LLUNIT": "mi", "SID": "WEST, BAY 2"}
    for form in ('"{}",{}', '{},"{}"'):
        rows = "\r\n".join(form.format(*each) for each in values.items())
        record = headed(
            f'Event_Type,"AG"\r\n[1]\r\n{rows}\r\n[P5]\r\nIPADDR,"10.1.1.9"\r\n[Fault_Location]\r\nA,"1"\x1a'
        )
        found = relay_settings(record)
        assert (found.station, found.line.z1_ohm, found.line.z0_ohm) == ("WEST, BAY 2", polar(30, 80), None)
        assert found.line.length_m == pytest.approx(80467.2)
        assert relay_text(record).summary == "Event_Type = AG\n\n[Fault_Location]\nA = 1"
        assert "10.1.1.9" not in relay_text(record).settings


@pytest.mark.parametrize("heading", ["Group {}\n", "SET_S{0}.TXT\n[INFO]\n[S{0}]\n"])
@pytest.mark.parametrize(("active", "z1_ohm"), [("   Group: 1", 30), ("   Group: 2", 45), ("", None)])
def test_only_the_active_group_counts(heading, active, z1_ohm):
    groups = "".join(heading.format(number) + GROUP.format(z1=z1) for number, z1 in ((1, 6), (2, 9)))
    record = headed(SUMMARY.format(active) + groups + "Global\nNFREQ := 50")
    found = relay_settings(record)
    assert (found.ct_ratio, found.nominal_hz) == (400, 50)
    assert (found.line and found.line.z1_ohm) == (z1_ohm and polar(z1_ohm, 80))
    assert relay_text(record).settings.count("Z1MAG") == (1 if active else 2)


def test_the_settings_of_an_inactive_group_are_not_used():
    assert relay_settings(headed(SUMMARY.format("   Group: 3") + "Group 1\n" + GROUP.format(z1=6))) is None


def test_an_older_relays_r_and_x_are_primary_ohms_already():
    text = "ID =MILL 12\nCTR =120.00  PTR =60.00\nR1 =0.58   X1 =1.50   R0 =1.44   X0 =4.56   LL =2.42"
    line = relay_settings(headed(f"FID=SEL-251-R400\n{text}")).line
    assert (line.z1_ohm, line.z0_ohm, line.length) == (0.58 + 1.5j, 1.44 + 4.56j, 2.42)
    assert relay_settings(headed(text)).line is None


def test_z0_follows_from_k0_when_it_is_not_given():
    line = relay_settings(headed("CTR = 400\nPTR = 2000\nZ1MAG = 6\nZ1ANG = 80\nk0M1 = 0.5\nk0A1 = 0")).line
    assert line.z0_ohm == polar(75, 80)
    assert line.k0 == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("lines", "ct_ratio"),
    [
        ("LINEI := IX", 200),
        ("ESS := N   LINEI := IX", 400),
        ("LINEI := COMB", 400),
        ("LINEI := COMB   CTRX := 800", None),
    ],
)
def test_the_ct_ratio_is_that_of_the_lines_current(lines, ct_ratio):
    found = settings_of(lines)
    assert found.ct_ratio == ct_ratio
    assert (found.line and found.line.z1_ohm) == (ct_ratio and polar(6 * 2000 / ct_ratio, 80))


@pytest.mark.parametrize(
    ("model", "lines", "kv"),
    [
        ("SEL-421", "", 230),
        ("SEL-351S", "PTR = 60   VNOM = 120.00", 12.47),
        ("SEL-351S", "PTR = 104   VNOM = 120.00   PTCONN= DELTA", 12.48),
        ("SEL-651R", "VSELECT := VZ   PTRZ := 60   VNOM := 120.00", 12.47),
        ("SEL-351S", "VNOM = OFF", None),
    ],
)
def test_the_nominal_voltage_is_line_to_line(model, lines, kv):
    assert settings_of(lines, model).nominal_voltage_v == (kv and pytest.approx(kv * 1e3, abs=5))


@pytest.mark.parametrize(
    ("lines", "length"),
    [
        ("ETWFL := Y   LLR := 100.00   LLUNIT := KM   TWLL := 80.20", (80.2, "km")),
        ("ETWFL := N   LLR := 100.00   LLUNIT := MI   TWLL := 80.20", (100, None)),
        ("Fault Location: 3.2 km", (61.5, "km")),
    ],
)
def test_the_length_has_a_unit_only_if_the_record_gives_it(lines, length):
    line = settings_of(lines).line
    assert (line.length, line.length_unit) == length


def test_only_enabled_zones_are_listed():
    zones = settings_of(
        "E21P := 3C   E21MG := N   E21XG := 1   DIR3 := R\nZ1P := 4.80   Z2P := OFF   Z3P := 2.00   Z4P := 9.00\n"
        "Z1PD := 1.000   Z1MG := 4.80   XG1 := 4.00   RG1 := 10.00   XG2 := 7.00   RG2 := 10.00"
    ).zones
    assert [tuple(vars(zone).values()) for zone in zones] == [
        (1, "phase", "mho", True, polar(24, 80), None),
        (1, "ground", "quadrilateral", True, polar(20, 80), 50),
        (3, "phase", "mho", False, polar(10, 80), None),
    ]


def test_a_series_capacitor_counts_only_if_it_is_enabled():
    assert settings_of("ESERCMP := Y   XC := 2.00").line.series_capacitor_ohm == 10
    assert settings_of("ESERCMP := N   XC := 2.00").line.series_capacitor_ohm is None


def test_a_line_that_was_never_entered_is_marked():
    assert settings_of("Z1MAG := 2.14  Z1ANG := 68.86  Z0ANG := 72.47  LL := 4.84").line.is_factory_default
    assert not settings_of().line.is_factory_default


@pytest.mark.parametrize(
    "lines", ["Z1MAG := 0", "Z1MAG := -3", "Z1ANG := nan", "PTRY := 0", "Z1MAG := 6,5", "CTRW := x"]
)
def test_an_unusable_value_gives_no_line(lines):
    assert settings_of(lines).line is None


def test_another_makers_header_is_all_summary():
    record = headed("[Oscillography]\ntriggerNumber=267")
    assert relay_settings(record) is None
    assert (relay_text(record).summary, relay_text(record).settings) == (record.header_text, "")


@needs_shared
def test_a_recorded_report_and_its_comtrade_export_agree():
    report = relay_settings(read_record(SHARED / "native/sel421_500kv_far.cev"))
    assert report == relay_settings(read_record(SHARED / "recorded/lines/restless-2019-03-28/B.cfg"))
    assert report.group == 3
    # The relay works out its own k0 from the line's impedances.
    assert report.line.k0 == pytest.approx(report.zone1_k0, abs=1e-3)

"""A line as a relay's settings give it: in the tables, or in the record alone."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fltool import InputError, locate, read_feeder, read_site, site_from_settings
from fltool.phases.arrays import BALANCED
from fltool.records.write import write_record
from tests.support.records import staged

Z1, Z0 = 30 * np.exp(1j * np.radians(80)), 90 * np.exp(1j * np.radians(70))  # for the whole 61.5 km
K0 = (Z0 - Z1) / 3 / Z1
SETTINGS = """FID=SEL-421-5-R318-V0
Group 1
CTRW := 400  PTRY := 2000.0  VNOMY := 115
Z1MAG := {z1}  Z1ANG := 80.00  Z0MAG := 18.00  Z0ANG := 70.00  LL := {length}
"""


def model(folder, headings, cells, **tables):
    (folder / "lines.csv").write_text(f"Name,From,To,Length (km),{headings}\nL1,North,South,61.5,{cells}\n")
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def record_at(share, station="NORTH YARD", z1="6.00", length="61.50"):
    """A bolted fault of phase A on a line with no load, from the closed form V = x (Z1 I + (Z0 - Z1) I / 3)."""
    before = np.concatenate([133e3 * BALANCED, np.zeros(3)]) + np.concatenate([np.zeros(3), 20 * BALANCED])
    loop_ohm = share * (2 * Z1 + Z0) / 3
    amps = 133e3 / (loop_ohm + 15j)
    during = before + np.array([-15j * amps, 0, 0, amps, 0, 0])
    record = staged((before, 5), (during, 4), (1e-4 * before, 3), name=station)
    return replace(record, header_text=SETTINGS.format(z1=z1, length=length))


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Z1MAG,Z1ANG,Z0MAG,Z0ANG", "30,80,90,70"),
        ("Z1MAG (ohm/km),Z1ANG (deg),Z0MAG (ohm/km),Z0ANG (deg)", f"{30 / 61.5},80,{90 / 61.5},70"),
        ("Z1MAG,Z1ANG,Z0MAG,Z0ANG,CTR,PTR", "6,80,18,70,2000/5,2000"),
        ("Z1MAG,Z1ANG,Z0MAG,Z0ANG,CTR,PTR,secondary", "30,80,90,70,400,2000,no"),
        ("Z1MAG,Z1ANG,k0M,k0A", f"30,80,{abs(K0)},{np.angle(K0, deg=True)}"),
        ("Z1 (ohm),Z0 (ohm)", f"{Z1.real}+j{Z1.imag},90∠70°"),
        (
            "R1 (secondary ohm),X1 (ohm sec),R0 (ohm sec),X0 (ohm sec),CT ratio,VT ratio",
            f"{Z1.real / 5},{Z1.imag / 5},{Z0.real / 5},{Z0.imag / 5},400,2000",
        ),
        ("R1 (ohm),X1 (ohm),R0 (ohm),X0 (ohm),CTR,PTR", f"{Z1.real},{Z1.imag},{Z0.real},{Z0.imag},400,2000"),
    ],
)
def test_every_form_gives_the_same_line(tmp_path, headings, cells):
    feeder = read_feeder(model(tmp_path, headings, cells))
    own, mutual = feeder.lines.z_ohm[0, 0, :2]
    assert (own - mutual, own + 2 * mutual, feeder.warnings) == (pytest.approx(Z1), pytest.approx(Z0), ())


@pytest.mark.parametrize(
    ("headings", "cells", "says"),
    [
        ("Z1MAG,Z0MAG", "30,90", "'z1ang' is blank"),
        ("Z1MAG,Z1ANG", "30,1.4", "an angle of up to 90 degrees"),
        ("Z1MAG,Z1ANG,X1", "30,80,0.4", "keep one"),
        ("Z1MAG,Z1ANG,CTR", "6,80,400", "'ptr' is ''"),
        ("Z1MAG,Z1ANG,Z0MAG,Z0ANG,Z0MMAG,Z0MANG", "30,80,90,70,95,70", "Z0m is not less than Z0"),
    ],
)
def test_incomplete_or_impossible_settings_are_refused(tmp_path, headings, cells, says):
    with pytest.raises(InputError, match=f"lines.csv, line 2: .*{says}"):
        read_feeder(model(tmp_path, headings, cells))


def test_secondary_ohms_without_their_ratios_are_questioned_by_name(tmp_path):
    (warning,) = read_feeder(model(tmp_path, "Z1MAG,Z1ANG,Z0MAG,Z0ANG", "6,80,18,70")).warnings
    assert "secondary ohms" in warning and warning.endswith("l1")


def test_a_model_without_any_impedance_gives_no_location(tmp_path):
    result = locate(read_site(model(tmp_path, "Impedance", "30")), [record_at(0.3)])
    assert (result.status, "no line of the model has an impedance" in result.reason) == ("undetermined", True)


def test_a_sources_fault_level_is_read_in_mva_and_shown(fltool, tmp_path):
    model(tmp_path, "Z1MAG,Z1ANG,Z0MAG,Z0ANG", "30,80,90,70", sources="Bus,kV,Fault level (MVA)\nNorth,230,4000\n")
    summary = json.loads(fltool("feeder", tmp_path, "--format", "json").stdout)
    assert (summary["fault_level_va"], summary["warnings"]) == (pytest.approx(4e9, rel=0.01), [])
    (tmp_path / "sources.csv").write_text("Bus,kV\nNorth,230\n")
    assert "a source has no impedance" in fltool("feeder", tmp_path).stderr


def test_a_record_is_placed_at_the_end_that_its_station_names(tmp_path):
    site = read_site(model(tmp_path, "Z1MAG,Z1ANG,Z0MAG,Z0ANG", "30,80,90,70"))
    result = locate(site, [record_at(0.3, "SE_SOUTH")])
    assert (result.distance_from, result.candidates[0].fraction) == ("south", pytest.approx(0.7, abs=0.01))
    with pytest.raises(InputError, match="do not each name one end"):
        locate(site, [record_at(0.3, "EAST"), record_at(0.7, "WEST")])


def test_a_record_with_the_lines_settings_needs_no_model(fltool, tmp_path):
    write_record(record_at(0.3), path := tmp_path / "r.cfg")
    result = json.loads(fltool("locate", path, "--format", "json").stdout)
    assert [end["distance_m"] for end in result["from_ends"]] == pytest.approx([18450, 43050], abs=300)
    assert (result["line_used"]["z1_ohm"], result["line_used"]["length_m"]) == (30, 61500)
    assert "Z1 30 ohm at 80.0°" in fltool("locate", path).stdout


def test_a_length_in_per_cent_or_in_no_clear_unit_is_asked_for():
    assert site_from_settings([record_at(0.3, length="38.2")]).line_used.length_m == pytest.approx(61477, abs=1)
    with pytest.raises(InputError, match="--line-length"):
        site_from_settings([record_at(0.3, length="100.0")])
    assert site_from_settings([record_at(0.3, length="100.0")], 70e3).line_used.length_m == 70e3


def test_two_relays_of_different_lines_are_not_taken_for_two_ends():
    with pytest.raises(InputError, match="not the ends of one line"):
        site_from_settings([record_at(0.3), record_at(0.7, "SOUTH", z1="9.00")])

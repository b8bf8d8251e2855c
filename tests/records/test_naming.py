"""Phases in names that also hold bay letters, indexes or node names, and names in other scripts."""

import pytest

from fltool.files.decoding import decode, encoding_doubt
from fltool.records.naming import roles
from fltool.records.record import Channel


def places(names, unit):
    return [role.place for role in roles([Channel(name, "", "", unit) for name in names])]


@pytest.mark.parametrize(
    "form",
    [
        "V L{n}-N (TT A)",
        "End B V L{n}",
        "Line {p} bay C",
        "Bay A phase {p}",
        "Phase {p} feeder B",
        "V{n} bus A",
        "BUS{p} LINE{p}",
    ],
)
def test_the_phase_is_the_label_that_varies(form):
    assert places([form.format(n=n, p=p) for n, p in zip("123", "ABC", strict=True)], "V") == [0, 1, 2]


def test_three_bays_lettered_like_phases():
    assert places([f"I L{n} (CT {bay})" for bay in "ABC" for n in "123"], "A") == [0, 1, 2] * 3


def test_three_lines_numbered_like_phases():
    assert places([f"Line L{n} current {phase}" for n in "123" for phase in "ABC"], "A") == [0, 1, 2] * 3


def test_one_phase_of_three_bays():
    assert places([f"Bay {bay} phase B" for bay in "ABC"], "A") == [1, 1, 1]


def test_a_phase_field_outranks_the_order_of_the_columns():
    assert [role.place for role in roles([Channel("Vabc", phase, "", "V") for phase in "BCA"])] == [1, 2, 0]


def test_a_neutral_keeps_its_role_beside_a_bay_letter():
    assert roles([Channel("I N (CT A)", "", "", "A")])[0].is_residual


def test_a_voltage_between_two_nodes_is_not_taken_for_a_phase():
    assert places(["Voltage BUS A BUS B", "Voltage BUS B BUS C", "Voltage BUS C BUS A"], "V") == [None] * 3


@pytest.mark.parametrize(
    "names",
    [
        "Vabc_1 Vabc_2 Vabc_3",
        "Iabc[0] Iabc[1] Iabc[2]",
        "Vabc(1) Vabc(2) Vabc(3)",
        "Vabc_B1:1 Vabc_B1:2 Vabc_B1:3",
        "Vabc Vabc.1 Vabc.2",
        "Iabc_B2 Iabc_B2 Iabc_B2",
        "out.I_abc_a out.I_abc_b out.I_abc_c",
    ],
)
def test_the_columns_of_a_three_phase_signal(names):
    assert places(names.split(), "") == [0, 1, 2]


@pytest.mark.parametrize(
    "names", ["V0 V1 V2", "V012_1 V012_2 V012_3", "Vabc_rms_1 Vabc_rms_2 Vabc_rms_3", "Vabc_1 Vabc_2"]
)
def test_columns_that_are_no_phases(names):
    assert set(places(names.split(), "")) == {None}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("北山変電所", "cp932"),
        ("さくら線", "cp932"),
        ("东山变电站", "gbk"),
        ("Подстанция", "cp866"),
        ("Müller\u2019s Süd", "cp1252"),
    ],
)
def test_a_stations_name_is_decoded(name, encoding):
    data = f"{name},7,1999".encode(encoding)
    assert (decode(data), encoding_doubt(data, encoding)) == ((f"{name},7,1999", encoding), "")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("서울변전소", "cp949"),
        ("臺北變電所", "big5"),
        ("Łódź", "cp1250"),
        ("서울", "cp949"),
        ("Čakovec", "cp1250"),
        ("Πάτρα", "cp1253"),
    ],
)
def test_a_name_that_is_not_decoded_is_doubted(name, encoding):
    data = f"{name},7,1999".encode(encoding)
    assert encoding_doubt(data, decode(data)[1])

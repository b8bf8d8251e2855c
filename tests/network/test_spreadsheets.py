"""Feeder tables as people make them."""

import numpy as np
import pytest

from fltool import InputError, read_feeder, read_site
from fltool.network.loadflow import base_flow
from fltool.network.tables.export import export_tables

PLAIN = {
    "sources": "name,bus1,basekv,mvasc3\ngrid,a,4.16,200\n",
    "lines": "name,bus1,bus2,length,units,r1,x1,r0,x0,c1,c0\nab,a,b,2,km,.2,.4,.5,1.2,10,5\nbc,b,c,3,km,.2,.4,.5,1.2,10,5\n",
    "loads": "name,bus1,kv,kw,kvar\nmill,c,4.16,600,200\n",
}
PER_KM = "R1 (ohm/km),X1 (ohm/km),R0 (ohm/km),X0 (ohm/km),C1 (nF/km),C0 (nF/km)"


def folder(path, **changed):
    path.mkdir(exist_ok=True)
    for name, text in (PLAIN | changed).items():
        (path / f"{name}.csv").write_text(text, encoding="utf-8")
    return path


def lines(header, first, second):
    return f"{header}\nab,a,b,{first}\nbc,b,c,{second}\n"


def assert_plain(tmp_path, feeder):
    plain = read_feeder(folder(tmp_path / "plain"))
    assert feeder.warnings == ()
    for column in ("length_m", "z_ohm", "y_shunt_s"):
        np.testing.assert_allclose(getattr(feeder.lines, column), getattr(plain.lines, column), rtol=2e-4)
    np.testing.assert_allclose(base_flow(feeder).voltage_v, base_flow(plain).voltage_v, rtol=1e-4)


@pytest.mark.parametrize(
    "changed",
    [
        {"lines": PLAIN["lines"].replace("name,bus1,bus2", "Line ID,From Bus,To Bus")},
        {"lines": PLAIN["lines"].replace("name,bus1,bus2", "Section,FROM_NODE,to-node").replace("km", "Kilometres")},
        {"lines": lines(f"Name,From,To,Length (ft),{PER_KM}", "6562,.2,.4,.5,1.2,10,5", "9843,.2,.4,.5,1.2,10,5")},
        {
            "lines": lines(
                "name,bus 1,bus 2,length_m,R [Ω/km],X [Ω/km],r0_ohm_per_km,x0_ohm_per_km,C (µF/km),c0_nf_per_km",
                "2000,.2,.4,.5,1.2,.01,5",
                "3000,.2,.4,.5,1.2,.01,5",
            )
        },
        {
            "lines": lines(
                "name,from,to,Length km,R1 (ohms),X1 (ohms),R0 (ohms),X0 (ohms),c1,c0",
                "2,.4,.8,1,2.4,10,5",
                "3,.6,1.2,1.5,3.6,10,5",
            )
        },
        {
            "lines": lines(
                "name,from,to,Conductor,Length (miles),Phase,Status",
                "Dog 1/0,1.2427,ABC,closed",
                "dog 1/0,1.8641,ABCN,",
            ),
            "linecodes": f"Code,{PER_KM}\nDog 1/0,.2,.4,.5,1.2,10,5\n",
        },
        {"loads": "Name,Bus,Voltage (V),P (MW),Q (Mvar)\nmill,c,4160,0.6,0.2\n"},
        {
            "loads": "name,node,kW,kVAr\nOld Mill (east),C,600,200\n",
            "sources": "Name,Bus,kV,Fault level (MVA)\ngrid,a,4.16,200\n",
        },
    ],
)
def test_other_headings_and_units_give_the_same_feeder(tmp_path, changed):
    assert_plain(tmp_path, read_feeder(folder(tmp_path / "other", **changed)))


@pytest.mark.parametrize(
    "names",
    [
        ("P12", "P12.4", "P12.9"),
        ("12.1", "12.2", "12.3"),
        ("7.20", "8.31", "9.42"),
        ("St. Mary", "Mill Road (N)", "100% Süd"),
    ],
)
def test_names_stay_names(tmp_path, names):
    renamed = dict(PLAIN)
    for old, new in zip("abc", names, strict=True):
        renamed = {table: text.replace(f",{old},", f",{new},") for table, text in renamed.items()}
    tables = folder(
        tmp_path / "named", **renamed, recorders=f"recorder,bus\nR,{names[1]}\n", buscoords=f"bus,x,y\n{names[2]},5,6\n"
    )
    site = read_site(tables)
    assert site.feeder.buses.names.tolist() == [name.lower() for name in names]
    assert (site.recorders[0].bus, site.feeder.buses.xy[2].tolist()) == (1, [5, 6])
    assert_plain(tmp_path, site.feeder)
    assert export_tables(tables, tmp_path / "again") == []


def test_phases_can_be_letters_or_a_laterals_nodes(tmp_path):
    table = lines("name,from,to,phase,length,units,r1,x1,r0,x0", "ABC,1,km,1,1,1,1", "CA,1,km,1,1,1,1")
    table += "cd,c.3,d.3,,1,km,1,1,1,1\n"
    feeder = read_feeder(folder(tmp_path, lines=table, loads="name,bus,phase,kw\nx,c,A,10\ny,d.3,,10\n"))
    assert feeder.lines.has_phase.tolist() == [[True] * 3, [True, False, True], [False, False, True]]
    assert feeder.loads.base_v == pytest.approx([2402, 2402], abs=1)
    assert feeder.warnings == ()


def test_a_transformer_joins_buses_with_spaces_in_their_names(tmp_path):
    for table in (
        'name,buses,kvs,kvas,xhl\nt,"c, Mill Pond",4.16 0.48,500 500,5\n',
        "Name,From,To,Primary kV,Secondary kV,Rating (kVA),XHL (%)\nt,c,Mill Pond,4.16,0.48,500,5\n",
    ):
        tables = folder(tmp_path / str(len(table)), transformers=table, loads="name,bus1,kw\nx,Mill Pond,50\n")
        feeder = read_feeder(tables)
        assert (feeder.warnings, round(feeder.buses.base_v[feeder.buses.index["mill pond"]])) == ((), 277)
        assert export_tables(tables, tables / "again") == []


@pytest.mark.parametrize(
    ("changed", "warning"),
    [
        ({"sources": "name,bus1\ngrid,a\n"}, "sources.csv, line 2: no basekv"),
        ({"linecodes": "name,units,r0,x0\noh,km,1,1\n"}, "linecodes.csv, line 2: no r1, x1"),
        ({"loads": "name,bus1,Peak demand\nmill,c,5\n"}, "loads.csv: column 'peak_demand' is ignored"),
        ({"capacitor": "name,bus1\n"}, "capacitor.csv is not read; name it capacitors.csv"),
        ({"feeder": "name,freq\nelm,50\n"}, "feeder.csv: column 'freq' is ignored"),
        ({"lines": PLAIN["lines"].replace("3,km", "3000,m")}, "no wire has such an impedance"),
        ({"lines": PLAIN["lines"].replace("bc,b,", "bc,bb,")}, "no closed path feeds these buses: bb, c"),
    ],
)
def test_what_is_doubtful_is_named(tmp_path, changed, warning):
    assert any(warning in each for each in read_feeder(folder(tmp_path, **changed)).warnings)


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        ({"loads": "name,bus1,kw\nx,c,inf\n"}, "loads.csv, line 2: 'kw' is 'inf'"),
        ({"loads": "name,bus1,kw\nx,c,1 200\n"}, "loads.csv, line 2: 'kw' is '1 200'"),
        ({"loads": "name,bus1,kw\nx,c,#N/A\n"}, "loads.csv, line 2: 'kw' is '#N/A'"),
        ({"loads": "name,bus1,kvar\nx,c,(50)\n"}, "loads.csv, line 2: 'kvar' is '.50.'"),
        ({"loads": "name,bus1,kw\nx,c,600 kW\n"}, "loads.csv, line 2: OpenDSS refuses kw '600 kW'"),
        ({"loads": "name,bus1,kW (hp)\nx,c,5\n"}, "loads.csv, line 2: the heading .* give it in kw"),
        ({"linecodes": "name,rmatrix\noh,1 | NaN 1 | 0 0 1\n"}, "linecodes.csv, line 2: 'rmatrix'"),
        ({"lines": lines("name,from,to,Length (ft),units", "5,km", "5,km")}, "line 2: 'units' is 'km' under"),
        ({"lines": lines("name,from,to,length,X1 (ohm/km)", "5,1", "5,1")}, "line 2: .* the length has none"),
        ({"lines": lines("name,from,to,length,X1 (pu)", "5,1", "5,1")}, "line 2: .* give it in ohm/km"),
        ({"lines": PLAIN["lines"].replace("bc,b,c", "bc,b.2,c.3")}, "line 3: in 'c.3' the numbers after the dot"),
        ({"lines": PLAIN["lines"].replace("bc,b,c", "bc,c,c")}, "line 3: both ends are bus 'c'"),
        ({"transformers": "name,buses\nt,c Mill Pond\n"}, "transformers.csv, line 2: .* spaces"),
        (
            {"lines": "name,from,to,phases\nab,a,a.4,3\nbc,a.4,c,1\n"},
            "line 3: buses such as 'a.4' are taken as names",
        ),
    ],
)
def test_what_cannot_be_read_one_way_is_refused(tmp_path, changed, complaint):
    with pytest.raises(InputError, match=complaint):
        read_feeder(folder(tmp_path, **changed))


SEQUENCES = "R1 (ohm/km),X1 (ohm/km),R0 (ohm/km),X0 (ohm/km)"
Z1, Z0 = 0.55 + 0.45j, 0.85 + 1.35j


@pytest.mark.parametrize("phases", ["B", "AC", "ABC"])
@pytest.mark.parametrize("code_phases", [None, "", "1", "3"])
def test_a_tap_has_the_self_impedance_of_its_sequence_values(tmp_path, phases, code_phases):
    values = ".55,.45,.85,1.35,12,6"
    changed = {"lines": lines(f"name,from,to,phase,Length (km),{PER_KM}", f"ABC,2,{values}", f"{phases},3,{values}")}
    if code_phases is not None:
        changed = {
            "lines": lines("name,from,to,phase,Length (km),conductor", "ABC,2,#2 ACSR", f"{phases},3,#2 ACSR"),
            "linecodes": f"Conductor,nphases,{PER_KM}\n#2 ACSR,{code_phases},{values}\n",
        }
    feeder = read_feeder(folder(tmp_path, loads="name,bus1,kw\nmill,b,50\n", **changed))
    present = np.array([letter in phases for letter in "ABC"])
    both = np.outer(present, present)
    np.testing.assert_allclose(feeder.lines.z_ohm[1], 3 * (np.eye(3) * Z1 + (Z0 - Z1) / 3) * both, atol=1e-9)
    farad = 3e-9 * (np.eye(3) * 12 + (6 - 12) / 3) * both
    np.testing.assert_allclose(feeder.lines.y_shunt_s[1].imag, 120 * np.pi * farad, atol=1e-12)
    assert feeder.warnings == ()
    assert set(feeder.lines.code) == {"" if code_phases is None else "#2 acsr"}


def test_a_tap_with_no_zero_sequence_values_is_warned_of(tmp_path):
    table = lines(f"name,from,to,phase,Length (km),{SEQUENCES}", "ABC,2,.2,.4,.5,1.2", "B,3,.55,.45")
    feeder = read_feeder(folder(tmp_path, lines=table, loads="name,bus1,kw\nmill,b,50\n"))
    assert feeder.lines.z_ohm[1, 1, 1] == pytest.approx(3 * Z1)
    assert feeder.warnings[0].startswith(
        "lines.csv, line 3: no r0, x0 is given, so r1 and x1 are taken as the impedance"
    )


def test_a_count_of_phases_that_contradicts_a_matrix_is_refused(tmp_path):
    codes = "name,units,rmatrix,xmatrix\nbig,km,1 | 0 1 | 0 0 1,1 | 0 1 | 0 0 1\n"
    table = lines("name,from,to,phases,Length (km),linecode", "3,2,big", "1,3,big")
    with pytest.raises(InputError, match="line 3: the line has 1 phases, and its line code 3"):
        read_feeder(folder(tmp_path, lines=table, linecodes=codes))


def test_a_first_spreadsheet_loads_as_it_was_typed(tmp_path):
    table = (
        "From,To,Phase,Conductor,Length,R1,X1,Ro,Xo,C1,C0,Status,Notes\n"
        ",,,,(m),ohm/km,ohm/km,ohm/km,ohm/km,nF/km,nF/km,,\n"
        'a,b,3-phase,336 ACSR,"2,000",0.2,0.4,0.5,1.2,10,5,N.C.,Main Street\n'
        'b,c,ABC,336 ACSR,"3,000",0.2,0.4,0.5,1.2,10,5,normally closed,\n'
    )
    changed = {
        "sources": "Bus,Voltage (kV L-L),Fault level (MVA)\na,4.16,200\n",
        "loads": "Bus,kW,kvar\nc,400,100\nc,200,100\n",
    }
    feeder = read_feeder(folder(tmp_path / "typed", lines=table, **changed))
    assert_plain(tmp_path, feeder)
    assert feeder.lines.names.tolist() == ["a-b", "b-c"]


def test_an_ambiguous_length_gets_both_readings(tmp_path):
    with pytest.raises(InputError, match=r"write 2640 if it marks thousands, or 2\.640 if it marks decimals"):
        read_feeder(folder(tmp_path, lines='name,bus1,bus2,length\nab,a,b,"2,640"\n'))


@pytest.mark.parametrize(
    "element",
    [
        "reactor.x bus1=b bus2=c rmatrix=[.1 | 0 .1 | 0 0 .1] xmatrix=[1.5 | .3 1.5 | .3 .3 1.5]",
        "reactor.x bus1=b rmatrix=[900 | 0 900 | 0 0 900] xmatrix=[500 | 30 500 | 30 30 500] parallel=yes",
        "capacitor.x bus1=b cmatrix=[20 | -3 20 | -3 -3 20]",
    ],
)
def test_an_element_given_by_matrices_exports_as_it_solves(tmp_path, element):
    (tmp_path / "m.dss").write_text(
        f"new circuit.m bus1=a basekv=22\nnew line.ab bus1=a bus2=b length=9 units=km\nnew {element}\n"
        "new line.bc bus1=b bus2=c length=9 units=km\nnew load.c bus1=c kv=22 kw=900\n"
    )
    assert export_tables(tmp_path / "m.dss", tmp_path / "tables") == []

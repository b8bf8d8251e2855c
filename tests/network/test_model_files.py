"""A folder stands for the one model in it, and another program's model gets advice."""

import zipfile

import pytest

from fltool import InputError, read_feeder, read_site

MASTER = "new circuit.oak basekv=12.47 bus1=sub\nredirect lines.dss\nset voltagebases=[12.47]\ncalcv\n"
CYME = "[GENERAL]\nCYME_VERSION=9.0\n\n[NODE]\nFORMAT_NODE=NodeID,CoordX,CoordY\n"
CIM = '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"></rdf:RDF>'


def test_a_folder_with_one_master_file_is_that_model(tmp_path):
    (tmp_path / "Master.dss").write_text(MASTER)
    (tmp_path / "lines.dss").write_text("new line.trunk bus1=sub bus2=end r1=0.3 x1=0.6 r0=0.8 x0=2 length=2 units=km")
    (tmp_path / "recorders.csv").write_text("recorder,bus,element\nR1,sub,Line.trunk\n")
    site = read_site(tmp_path)
    assert (site.feeder.name, site.recorders[0].name) == ("oak", "R1")
    (tmp_path / "Winter.dss").write_text(MASTER)
    with pytest.raises(InputError, match=r"several models \(Master.dss, Winter.dss\)"):
        read_feeder(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("Network.txt", CYME, "CYME export.*DiTTo"),
        ("study.sxst", "<Cyme>", "CYME study.*DiTTo"),
        ("feeder.xml", CIM, "CIM model.*DiTTo"),
        ("feeder.mdb", "", "Synergi model needs an export to OpenDSS"),
    ],
)
def test_another_programs_model_gets_advice(tmp_path, name, text, advice, encoding):
    (tmp_path / name).write_text(text, encoding)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=advice):
            read_feeder(path)


def test_a_zip_of_cim_profiles_gets_advice(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w") as archive:
        archive.writestr("grid_EQ.xml", CIM)
    with pytest.raises(InputError, match="CIM model"):
        read_feeder(tmp_path / "grid.zip")

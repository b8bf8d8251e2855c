import pytest

from fltool.errors import InputError
from fltool.observe.inputs import sort_inputs
from fltool.records.write import write_record
from tests.support.native import csv_text, observation_of, pqdif_source, write_pqdif
from tests.support.records import AG, LOAD, staged


def recorded(name, clock_s=0.0):
    return staged((LOAD, 2), (AG, 2), name=name, rate_hz=960, clock_s=clock_s)


def test_a_folder_gives_its_records_and_phasors_and_nothing_else(tmp_path):
    write_record(recorded("SUB"), tmp_path / "SUB.cfg")
    write_record(recorded("END", clock_s=3600), tmp_path / "END" / "1.cfg")
    (tmp_path / "scope.csv").write_text(csv_text(recorded("scope")))
    (tmp_path / "meters.csv").write_text("Recorder;Signal;During\nPQ;va;5000\n")
    for other in ("truth.csv", "notes.txt", "._SUB.cfg", "SUB.eve"):
        (tmp_path / other).write_text("event,line\n1,2\n")
    given = sort_inputs([tmp_path, tmp_path / "SUB.cfg"])
    assert [record.path.name for record in given.records] == ["1.cfg", "SUB.cfg", "scope.csv"]
    assert (given.tables, len(given.paths)) == ([tmp_path / "meters.csv"], 4)


def test_the_parts_of_a_comtrade_record_name_it_once(tmp_path):
    write_record(recorded("SUB"), tmp_path / "SUB.cfg")
    given = sort_inputs([tmp_path / "SUB.dat", tmp_path / "SUB.cfg"])
    assert (len(given.records), given.paths) == (1, (tmp_path / "SUB.cfg",))


def test_a_folder_that_is_not_one_whole_event(tmp_path):
    with pytest.raises(InputError, match="holds no record"):
        sort_inputs([tmp_path])
    write_record(recorded("SUB"), tmp_path / "1.cfg")
    write_record(recorded("SUB", clock_s=3600), tmp_path / "2.cfg")
    with pytest.raises(InputError, match=r"more than one event.*fltool batch"):
        sort_inputs([tmp_path])
    (tmp_path / "2.cfg").unlink()
    with pytest.raises(InputError, match=r"no 2\.cfg beside it"):
        sort_inputs([tmp_path])


def test_a_meters_file_gives_the_record_of_this_event(tmp_path):
    observations = (observation_of(recorded("PQ"), later_s) for later_s in (-86_400, 1, 30, 86_400))
    path = write_pqdif(tmp_path / "m.pqd", pqdif_source(), *observations)
    _, chosen = sort_inputs([recorded("SUB"), path]).records
    assert chosen.origin == "observation-2"
    assert "nearest in time of 2" in chosen.warnings[0]
    with pytest.raises(InputError, match="4 records of several events"):
        sort_inputs([path])
    with pytest.raises(InputError, match="none of its 4 records"):
        sort_inputs([recorded("SUB", clock_s=3600), path])

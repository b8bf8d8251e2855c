"""One table, as spreadsheets and people save it."""

import pytest

from fltool.errors import InputError
from fltool.files.csvfile import read_table, write_rows, write_table
from fltool.files.headings import ignored_columns

PLAIN = "name,bus1,length,rmatrix\nSüd,632.1,1234.5,0.34 | 0.15 0.33\n"
CELLS = {"name": "Süd", "bus1": "632.1", "length": "1234.5", "rmatrix": "0.34 | 0.15 0.33"}
GERMAN = "name;bus1;length;rmatrix\r\nSüd;632.1;1234,5;0,34 | 0,15 0,33\r\n"


def cells(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return [row.cells for row in read_table(tmp_path / "t.csv", ("name", "bus1"))]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        GERMAN,
        "sep=;\n" + GERMAN.replace("1234,5", "1.234,5"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , ").replace("name", "NAME").replace("\n", "\r"),
        "Lines of the feeder,,,\n\n" + PLAIN.replace("\n", ",,\n,,,\n"),
        PLAIN.replace("1234.5", '"1,234.5"'),
        'name,bus1,length,rmatrix\nSüd,632.1,"1234,5","0,34 | 0,15 0,33"\n',
    ],
)
def test_every_way_of_saving_reads_the_same(tmp_path, text, encoding):
    assert cells(tmp_path, text, encoding) == [CELLS]


def test_a_list_in_a_file_of_commas_stays_a_list(tmp_path):
    assert cells(tmp_path, 'name,bus1,kvs\na,b,"[115,4]"\n')[0]["kvs"] == "[115,4]"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name;bus1;length\na;b;1,234\n", "line 2.*decimals or thousands"),
        ("name;bus1;length;r1\na;b;1.234;0,5\n", "decimals or thousands"),
        ("name,bus1,length\na,b,1,5\n", "more cells"),
        ("name,bus1,Name\n", "two columns"),
        ("title\nname,bus\n", "line 2: no column 'bus1'"),
        ('name,bus1\n"a,b\nc,d\n', "quote"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        cells(tmp_path, text)


def test_a_written_table_has_every_column_and_unchanged_cells(tmp_path):
    write_table(tmp_path / "t.csv", [{"name": "Süd, 1", "ia": "-3"}, {"name": "b", "length": 1.5}])
    assert (tmp_path / "t.csv").read_bytes() == 'name,ia,length\n"Süd, 1",-3,\nb,,1.5\n'.encode()


def test_protected_text_is_never_a_formula(tmp_path):
    write_rows(tmp_path / "t.csv", [["=1+1", "a\tb", -2]], line_ending="\r\n", byte_order_mark=True, protect_text=True)
    assert (tmp_path / "t.csv").read_bytes() == b'\xef\xbb\xbf"\'=1+1","a\\tb",-2\r\n'


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("서울".encode("cp949"), "is only a guess; to state it, save the file as UTF-8"),
        ("Müller Süd".encode() + b"\xff", "line 2 has a byte that is no character"),
        ("서울".encode(), ""),
        ("Süd".encode("cp1252"), ""),
    ],
)
def test_a_name_that_may_be_garbled_gets_a_warning(tmp_path, name, warning):
    (tmp_path / "t.csv").write_bytes(b"name\n" + name)
    warnings = ignored_columns(read_table(tmp_path / "t.csv", ("name",)), ("name",))
    assert [warning in each for each in warnings] == [True] * bool(warning)

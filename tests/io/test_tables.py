"""Tables as people and spreadsheets save them."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerolign.errors import InputError
from aerolign.io import text as text_io
from aerolign.io.tables import read_table, write_csv
from aerolign.settings.inputs import TableSettings

PLAIN = "name,x,y\nÉglise,500012.25,-3.5\nb,7,1234.5\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "plain": PLAIN,
    "Windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old Mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "blanks": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "thousands points": SEMICOLONS.replace("500012", "500.012").replace("1234", "1.234"),
    "thousands blanks": SEMICOLONS.replace("500012", "500\u00a0012").replace("-", "\u2212"),
    "thousands commas": PLAIN.replace("500012.25", '"500,012.25"'),
    "upper case": PLAIN.replace("name,x,y", "NAME,X,Y"),
    "aliases and units": PLAIN.replace("x,y", "Easting (m),Northing [m]"),
    "title": "Checks, May 2020\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,\n\n# a remark\n"),
    "empty columns": PLAIN.replace("\n", ",,\n"),
    "repeated header": PLAIN.replace("b,", "name,x,y\nb,"),
}
VALUES = [[500012.25, -3.5], [7, 1234.5]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "a.csv"

    def run(content, **settings):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, ["name", "x", "y"], TableSettings(**settings))
        return table.texts("name"), table.numbers("x", "y").tolist()

    return run


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(read, name):
    assert read(SPELLINGS[name]) == (["Église", "b"], VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert read(SEMICOLONS.encode(encoding)) == (["Église", "b"], VALUES)


def test_another_code_page_is_a_setting(read):
    content = PLAIN.replace("Église", "Łódź").encode("cp1250")
    with pytest.raises(InputError, match=r"a\.csv: .*tables\.encoding"):
        read(content + "ť".encode("cp1250"))
    assert read(content, encoding="cp1250") == (["Łódź", "b"], VALUES)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_decimals_or_thousands_is_a_setting(read, cell, point, comma):
    text = f"name;x;y\na;{cell};5\n"
    with pytest.raises(InputError, match=r"a\.csv: .*tables\.decimal"):
        read(text)
    assert read(text, decimal="point")[1] == [[point, 5]]
    assert read(text, decimal="comma")[1] == [[comma, 5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no column named name, x, y"),
        ("name,x\na,1\n", "has no column named y"),
        ("name,x,y,X\na,1,2,3\n", "2 columns named 'x'"),
        ("name,x,y\n\na,1,5,2,5\n", "line 3: has 5 values for 3 columns"),
        ("name;x;y\na;1,5;2.5\n", "line 2: y is '2.5'"),
        (PLAIN + "c,#DIV/0!,1\n", "line 4: x is '#DIV/0!'"),
        (PLAIN + "c,inf,1\n", "line 4: x is 'inf'"),
        (PLAIN + "c,1\n", "line 4: y is ''"),
        (PLAIN + '"c,1,2\n', "Check its quotes"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        read(content)


def test_the_limit_on_size(read, monkeypatch):
    monkeypatch.setattr(text_io, "MAX_TEXT_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        read(PLAIN)


def test_formulas_are_written_as_text():
    file = io.StringIO()
    write_csv(file, ["=a"], [["=1+1", " @b", "-x", "-1.5", -2.5, np.nan, None, '<i>"c",\r']])
    assert list(csv.reader(io.StringIO(file.getvalue()))) == [
        ["'=a"],
        ["'=1+1", "' @b", "'-x", "-1.5", "-2.5", "", "", '<i>"c",\n'],
    ]


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=4),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ,", "|."]),
    st.sampled_from(["utf-8", "utf-16", "utf-16-le"]),
    st.integers(0, 6),
)
def test_numbers_come_back_or_the_mark_is_asked_for(read, rows, marks, encoding, digits):
    cells = [[f"{value:.{digits}f}" for value in row] for row in rows]
    lines = [marks[0].join(row) for row in [["name", "x", "y"], *(["a", *row] for row in cells)]]
    try:
        values = read("\n".join(lines).replace(".", marks[1]).encode(encoding))[1]
    except InputError as error:
        assert digits == 3
        assert "decimals or thousands" in str(error)
    else:
        assert values == np.array(cells, float).tolist()


@given(st.binary(max_size=4), st.text('ab1.,;\t "#-e\n\r\0\ufeff', max_size=40))
def test_any_content_is_read_or_named(read, start, body):
    try:
        values = read(start + b"\nname,x,y\n" + body.encode())[1]
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert np.isfinite(values).all()

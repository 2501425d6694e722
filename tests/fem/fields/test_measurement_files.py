import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem
from fem.fields.measurements._csv import read_table

TABLE = [[7, 0.5, 28284], [13, -1.25, 1.5e-3]]
CLEAN = "x,y,value\n7,0.5,28284\n13,-1.25,0.0015\n"
SAVED = {
    "clean": CLEAN.encode(),
    "semicolons and decimal commas": b"x;y;value\n7;0,5;28284\n13;-1,25;1,5E-03\n",
    "quoted decimal commas": b'x,y,value\n7,"0,5",28284\n13,"-1,25","0,0015"\n',
    "tabs": CLEAN.replace(",", "\t").encode(),
    "aligned": b"  x     y   value\n  7   0.5   28284\n 13 -1.25  1.5d-3",
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "case, order and units": b"Value (kPa), Y [m], X\n28284, 0.5, 7\n0.0015, -1.25, 13\n",
    "extra columns": 'hole,x,y,value,note\nBü,7,0.5,28284,"a, b"\n#2,13,-1.25,0.0015,\n'.encode(
        "cp1252"
    ),
    "title and empty rows": b"Site A, 2024\n\nx,y,value\n,,\n7,0.5,28284\n\n13,-1.25,0.0015\n,,\n",
    "a row of units": b"x;y;value\nm;[m];kN/m2\n7;0,5;28284\n13;-1,25;0,0015\n",
    "a note in two lines": b'x,y,value,note\n7,0.5,28284,"wet,\nat 3 m"\n13,-1.25,0.0015\n',
    "wide digits": CLEAN.replace("0.5", "\uff10\uff0e\uff15").encode(),
    "comments": b"# x,y,value\n7,0.5,28284\n# second hole\n13,-1.25,0.0015\n",
    "thousands": "x;y;value\n7;0,5;28\xa0284\n13;\u22121,25;0,0015\n".encode(),
    "thousands with decimals": b'x,y,value\n7,0.5,"28,284.0"\n13,-1.25,0.0015\n',
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_file_reads_as_the_clean_one_does(data, tmp_path):
    (tmp_path / "a.csv").write_bytes(data)
    assert read_table(tmp_path / "a.csv")[0].tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x;y;value\n7;1;28,284\n", "line 2, the comma in '28,284' may mark decimals or thousands"),
        ("x;y;value\n7;0,5;28.284\n", "line 2, the point in '28.284' may mark"),
        ("x;y;value\n7;0,5;1\n7;1.5;1\n", "line 2 has a decimal comma.*line 3 a decimal point"),
        ("x,y,value\n\n7,0,5,28284\n", "line 3 has 4 cells, but the header has 3"),
        ("x,y,value\n7,0.5,\n", "line 2, value is empty"),
        ("x,y,value\n7,0.5,<0.1\n", "line 2, value is '<0.1'"),
        ("value,x,y\n#N/A,7,0.5\n", "line 2, value is '#N/A'"),
        ("x,y,value\n7,0.5,nan\n", "no finite number"),
        ("x,y,value,Value\n7,0.5,1,2\n", "two columns called value"),
        ("x,depth,E\n7,0.5,1\n", "no line names the columns.*line 1 has 'x', 'depth', 'E'"),
        ("x,y,value\n", "no reading below"),
        ('x,y,value,note\n7,0.5,1,"wet\n8,0.5,2,dry\n', "a quote opens in line 2"),
        pytest.param("x,y,value\n" + "1,2,3\n" * 5001, "over 5,000 readings", id="too many"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named_with_its_line(text, cause, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "a.csv")


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 4), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (";", ".")]),
)
def test_numbers_come_back_unchanged_or_are_called_ambiguous(tmp_path_factory, rows, dialect):
    separator, decimal = dialect
    lines = ["x y z value", *(" ".join(map(repr, row)).replace(".", decimal) for row in rows)]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("\n".join(lines).replace(" ", separator))
    try:
        assert np.array_equal(read_table(path)[0], rows)
    except ValueError as error:
        assert "decimals or thousands" in str(error)


@pytest.mark.filterwarnings("error")
def test_a_column_of_errors_is_not_dropped_in_silence(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y,value,Std (kPa)\n7,0.5,28284,900\n")
    stated = {"median": 3e4, "log_std": 0.5, "length": 2.0, "measurements": path}
    with pytest.warns(UserWarning, match="'std' is not read.*measurement_std"):
        fem.LogNormalField(**stated)
    fem.LogNormalField(**stated, measurement_std=0.03)

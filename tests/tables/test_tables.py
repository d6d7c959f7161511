from datetime import date

import pytest

import ocp
from ocp.problem.definition import Series
from ocp.tables.table import read_columns

CLEAN = Series((0, 14, 45), (0.07, 1234.5, 2), steps=False)


def series(tmp_path, content, start=None, **options):
    path = tmp_path / "beds.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    parameters = {"beds": {"file": path, **options}}
    return ocp.Problem(parameters=parameters, states={"x": 0}, time={"end": 50, "start": start})


@pytest.mark.parametrize(
    "content",
    [
        "t,beds\n0,0.07\n14,1234.5\n45,2\n",
        "\ufefft,beds\r\n0,0.07\r\n14,1234.5\r\n45,2",
        "t\tbeds\r\n0\t0,07\r\n14\t1234,5\r\n45\t2\r\n".encode("utf-16"),
        "Capacité, région nord\n\nJour;Lits\n0;0,07\n14;1.234,5\n45;2\n".encode("cp1252"),
        "sep=;\nt;beds\n0;0,07\n14;1\u202f234,5\n45;2\n",
        'Beds,,\nExported,2020-01-01,\n,,\n T , BEDS ,\n0, 0.07 ,\n\n14,"1,234.5",\n45,2,\n,,\n',
        "# a comment\nday,beds\n0,7%\n14,123450 %\n45,200%\n",
        "day,beds (%)\n0,7\n14,123450\n45,200\n",
        ",t,beds,note\n0,0,0.07,start\n1,14,1234.5,\n2,45,2,end\n",
        "0,0.07\n14,1234.5\n45,2\n",
        "date,beds\n2020-03-01,0.07\n2020-03-15,1234.5\n2020-04-15,2\n",
        "date,beds\n01/03/2020,0.07\n15/03/2020,1234.5\n15/04/2020,2\n",
        "date,beds\n3/1/20,0.07\n3/15/20,1234.5\n4/15/20,2\n",
        "Datum;beds\n01.03.2020;0,07\n15.03.2020;1234,5\n15.04.2020;2\n",
        'date,beds\n"Mar 1, 2020",0.07\n"Mar 15, 2020",1234.5\n"Apr 15, 2020",2\n',
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert series(tmp_path, content)._definition.series["beds"] == CLEAN


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("t,beds\n0,1\n9,2\n5,3\n", "row 4, column 't': 5 comes after 9"),
        ("t,beds\n0,1\n0,2\n", "row 3.*repeated"),
        ("t,beds\n0,\n5,2\n9,3\n", "row 2, column 'beds': the cell is empty"),
        ("t,beds\nn/a,n/a\n5,2\n9,3\n", "row 2.*'n/a'"),
        ("t,beds\n0,1\n#N/A,2\n", "row 3.*#N/A"),
        ("t,beds\n0,1\n5,2\nTotal,3\n", "row 4.*'Total'"),
        ("t,beds\n0,1,5\n5,2,5\n", "row 2 has 3 cells"),
        ('t,beds\n0,"1,234"\n', "row 2.*could be 1.234 or 1234"),
        ("t;beds\n0;1.234\n", "row 2.*could be 1.234 or 1234"),
        ("t,beds\n0,50%\n5,30\n", "row 3.*has no %"),
        ("date,beds\n01/02/2020,1\n01/03/2020,2\n", "row 2.*01 February 2020 or 02 January 2020"),
        ("date,beds\n2020-02-01,1\n2020-02-30,2\n", "row 3.*not a date"),
        ("t,beds\n43891,1\n43900,2\n", "after the end time"),
        ("t,Beds,BEDS\n0,1,2\n", "could be 'Beds' or 'BEDS'"),
        ("t,north,south\n0,1,2\n", "say which column"),
        ("t,beds\n", "nothing below"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_doubt_gets_the_row_and_the_cause(tmp_path, content, complaint):
    with pytest.raises(ocp.InputError, match=f"parameters.beds.*{complaint}"):
        series(tmp_path, content)


def test_dates_count_from_the_problems_start(tmp_path):
    problem = series(
        tmp_path, "date,a,b\n2020-03-01,1,3\n2020-03-11,2,4\n", date(2020, 3, 5), column="b", steps=True
    )
    assert problem._definition.series["beds"] == Series((-4, 6), (3, 4), steps=True)


def test_a_problem_carries_its_data(tmp_path):
    (tmp_path / "saved.toml").write_text(series(tmp_path, "t,beds\n0,0.07\n14,1234.5\n45,2\n").to_toml())
    (tmp_path / "beds.csv").unlink()
    assert ocp.load(tmp_path / "saved.toml")._definition.series["beds"] == CLEAN


def test_named_columns(tmp_path):
    path = tmp_path / "draws.csv"
    path.write_text("r0;Gamma\n2,5;0,1\n3;0,2\n")
    assert read_columns(path, ["R0", "gamma", "N"]) == {"R0": [2.5, 3], "gamma": [0.1, 0.2]}
    with pytest.raises(ocp.InputError, match="Did you mean 'gamma1'"):
        read_columns(path, ["R0", "gamma1"])

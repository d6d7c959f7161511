from datetime import date, datetime, timedelta

import pytest

import ocp
from ocp.problem.definition import Series
from ocp.problem.language.arithmetic import fixed_values
from ocp.problem.problem import notes_on
from ocp.problem.reading.data import read_readings
from ocp.problem.samples import read_samples
from ocp.tables.calendar import Calendar, TimeUnit

CLEAN = Series((0, 14, 45), (0.07, 1234.5, 2), steps=False)


def series(tmp_path, content, start=None, unit=None, **options):
    path = tmp_path / "beds.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    parameters = {"beds": {"file": path, **options}}
    return ocp.Problem(parameters=parameters, states={"x": 0}, time={"end": 50, "start": start, "unit": unit})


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
        "t,beds\n45,2\n14,1234.5\n0,0.07\n",
        "t,beds\n0,0.07\n7,\n14,1234.5\n20,NA\n45,2\n",
        "beds,elapsed\n0.07,0\n1234.5,14\n2,45\n",
        "x,beds,icu\n0,0.07,1\n14,1234.5,2\n45,2,3\n",
        "Lits,Jour\n0.07,0\n1234.5,14\n2,45\n",
        '"t" "beds"\n"1" 0 0.07\n"2" 14 1234.5\n"3" 45 2\n',
        "id,reported,n\n1,2020-03-01,0.07\n2,2020-03-15,1234.5\n3,2020-04-15,2\n",
        "week,ending,beds\n9,20200301,0.07\n11,20200315,1234.5\n16,20200415,2\n",
        "year,month,day,beds\n2020,3,1,0.07\n2020,3,15,1234.5\n2020,4,15,2\n",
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
        ("t,beds\n,1\n5,2\n9,3\n", "row 2, column 't': the cell is empty"),
        ("t,beds\n0,<5\n5,2\n9,3\n", "row 2.*'<5'"),
        ("t,beds\n0,NA\n5,\n", "empty in all"),
        ("onset,report,beds\n2020-03-01,2020-03-02,1\n", "'onset' or 'report'.*time = "),
        ("ward,floor,beds\n1,2,3\n2,3,4\n", "'ward' or 'floor'"),
        ("capacity,elapsed\n100,0\n200,4\n", "'capacity' or 'elapsed'"),
        ("year,week,beds\n2020,10,1\n2020,11,2\n", "'year' or 'week'"),
        ("epiweek,beds\n2020-10,1\n2020-11,2\n", "may begin on Sunday"),
        ("date,beds\nspring,1\nsummer,2\n", "row 2.*'spring'.*a date"),
        ("date,beds\n2010-01-01,1\n2011-01-01,2\n", "time.unit"),
        ("year,beds\n2010,1\n2011,2\n", "time.unit"),
        ("t,place,beds\n0,A,1\n1,A,1\n0,B,2\n", "row 4.*repeated from row 2.*rows = { place = .*A.*B"),
        ("id,icu,beds\n1,2,3\n2,3,4\n", "'id' or 'icu'"),
        ("id,beds\n1,5\n2,6\n", "no times"),
        ("id,date\n1,2020-03-01\n2,2020-03-02\n", "no values"),
        ("date,beds\n43891,5\n43892,6\n", "spreadsheet's number"),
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


@pytest.mark.parametrize(
    ("header", "cells", "start", "unit", "times"),
    [
        ("date", "2020-03 2020-04 2020-05", None, None, (0, 31, 61)),
        ("date", "Mar-20 Apr-20 May-20", None, "months", (0, 1, 2)),
        ("date", "2020-W10 2020-W53 2021-W01", date(2020, 3, 1), None, (1, 302, 309)),
        ("year_week", "2020-10 2020-11 2020-12", None, "week", (0, 1, 2)),
        ("year", "2010 2011 2013", None, "year", (0, 1, 3)),
        ("year", "2013 2012 2011", 2012, "day", (-365, 0, 366)),
        ("t", "2010.5 2011 2012", 2010, "year", (0.5, 1, 2)),
        ("date", "2020-01-31 2020-02-29 2020-04-15", None, "month", (0, 1, 2.5)),
        ("day", "0 7 21", None, "week", (0, 1, 3)),
        ("week", "1 2 3", None, None, (1, 2, 3)),
    ],
)
def test_times_are_in_the_problems_unit(tmp_path, header, cells, start, unit, times):
    content = f"{header},beds\n" + "".join(f"{cell},1\n" for cell in cells.split())
    assert series(tmp_path, content, start, unit)._definition.series["beds"].times == times


@pytest.mark.parametrize("unit", [None, *TimeUnit])
def test_a_time_has_its_date(unit):
    calendar, day = Calendar(date(2020, 1, 31), unit), datetime(2023, 7, 4)
    assert abs(calendar.date_at(*calendar.times([day])) - day) < timedelta(seconds=1)


def test_a_count_that_the_dates_contradict_is_not_guessed(tmp_path):
    content = "day,date,beds\n1,2020-03-01,1\n2,2020-03-02,2\n"
    with pytest.raises(ocp.InputError, match="'date' or 'day'"):
        series(tmp_path, content, date(2020, 3, 1))
    assert series(tmp_path, content, date(2020, 3, 1), time="date")._definition.series["beds"].times == (0, 1)


def test_series_that_each_count_from_their_own_first_date_get_a_note():
    def notes(**time):
        parameters = {
            name: {"times": [date(2020, 3, day)], "values": [1]} for name, day in (("a", 1), ("b", 5))
        }
        return notes_on(ocp.Problem(parameters=parameters, states={"x": 0}, time={"end": 9, **time}))

    assert "time.start" in notes()[0]
    assert notes(start=date(2020, 3, 1)) == []


def test_a_long_file_with_gaps(tmp_path):
    (tmp_path / "all.csv").write_text(
        "date,place,age,n\n2020-03-04,A,5,7\n2020-03-04,B,5,9\n2020-03-03,A,5,6\n2020-03-03,A,6,1\n"
        "2020-03-01,A,5,NA\n"
    )
    entry = {"file": "all.csv", "column": "n", "rows": {"place": "A", "age": 5}}
    found = read_readings(entry, "beds", tmp_path, Calendar())
    assert (found.times, found.values, found.lines, found.gaps) == ([2, 3], [6, 7], [4, 2], [6])
    with pytest.raises(ocp.InputError, match=r"rows.place: no row has 'C'.*A, B"):
        read_readings(entry | {"rows": {"place": "C"}}, "beds", tmp_path, Calendar())


def test_a_workbook(tmp_path):
    from openpyxl import Workbook

    def read(**options):
        book.save(tmp_path / "beds.xlsx")
        parameters = {"beds": {"file": tmp_path / "beds.xlsx", **options}}
        return ocp.Problem(parameters=parameters, states={"x": 0}, time={"end": 50})._definition.series[
            "beds"
        ]

    book = Workbook()
    book.active.append(["Read the next sheet"])
    sheet = book.create_sheet("North")
    days = [date(2020, 3, 1), date(2020, 3, 15), date(2020, 4, 15)]
    for row in (["Beds"], [], ["Reported", "beds"], *zip(days, CLEAN.values, strict=True)):
        sheet.append(row)
    assert read() == CLEAN
    book.create_sheet("South").append([0, 1])
    with pytest.raises(ocp.InputError, match="'North', 'South'"):
        read()
    assert read(sheet="north") == CLEAN
    sheet["B5"] = "=B4*2"
    with pytest.raises(ocp.InputError, match=r"row 5.*=B4"):
        read(sheet="North")


@pytest.mark.parametrize("ages", [["0-4", "5-9", "10+"], ["[0,5)", "[5,10)", "10+"]])
@pytest.mark.parametrize(
    "content",
    [
        ",0–4,5–9,10+\n0–4,1,2,3\n5–9,4,5,6\n10+,7,8,9\n",
        "10+,age,0-4,5-9,note\n3,0-4,1,2,a\n6,5-9,4,5,b\n9,10+,7,8,c\n",
        "X1,X2,X3\n1,2,3\n4,5,6\n7,8,9\n",
        '"","V1","V2","V3"\n"1",1,2,3\n"2",4,5,6\n"3",7,8,9\n',
        ",0,1,2\n0,1,2,3\n1,4,5,6\n2,7,8,9\n",
        '"0-4" "5-9" "10+"\n"0-4" 1 2 3\n"5-9" 4 5 6\n"10+" 7 8 9\n',
        '"","[0,5)","[5,10)","10+"\n"1",1,2,3\n"2",4,5,6\n"3",7,8,9\n',
        "[0,5),[5,10),[10,Inf)\n[10,Inf),7,8,9\n[0,5),1,2,3\n[5,10),4,5,6\n",
        "X0.4,X5.9,X10.\n1,2,3\n4,5,6\n7,8,9\n",
        "age,contact,mean\n"
        + "".join(
            f"{one},{other},{3 * row + column + 1}\n"
            for column, other in enumerate(["0 to 4", "5 to 9", "10+"])
            for row, one in enumerate(["0 to 4", "5 to 9", "10+"])
        ),
    ],
)
def test_matrices_as_r_and_pandas_write_them(tmp_path, content, ages):
    (tmp_path / "C.csv").write_text(content, "utf-8")
    parameters = {"C[age, age]": {"file": tmp_path / "C.csv"}, "corner": f"C[{ages[1]}, {ages[0]}]"}
    problem = ocp.Problem(groups={"age": ages}, parameters=parameters, states={"x": 0}, time={"end": 1})
    assert problem._document["parameters"]["C[age, age]"] == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    assert fixed_values(problem._definition)["corner"] == 4


def test_samples_as_stan_writes_them(tmp_path, caplog):
    parameters = {"R0": 1, "gamma": 1, "risk[age]": 1}
    problem = ocp.Problem(groups={"age": ["a", "b"]}, parameters=parameters, states={"x": 0}, time={"end": 1})
    path = tmp_path / "draws.csv"
    path.write_text(
        '# model = "sir\nlp__,r0,risk.2,y.1\n# Adaptation terminated\n-7,2.5,0.1,nan\n-8,3,0.2,1\n'
    )
    assert read_samples(problem, path) == {"R0": [2.5, 3], "risk[b]": [0.1, 0.2]}
    assert "'y.1'" in caplog.text
    path.write_text("R0;Gama\n2,5;0,1\n")
    with pytest.raises(ocp.InputError, match="Did you mean 'gamma'"):
        read_samples(problem, path)

"""Small files of every kind, with "|" for a line end: what each gives, or the error it gets."""

import datetime as dt
import re

import pytest

from rabiesjax.base.errors import InputError
from rabiesjax.cases import read_cases, read_groups
from rabiesjax.cases.read.files import grid
from tests.cases.labels import labelled

MONTHLY = {"start": "2002-01", "period": "month"}


@pytest.mark.parametrize(
    "text",
    [
        "year,dogs|2008,3|2009,5",
        "sep=;|YEAR;Dogs|2009;5|2008;3",
        "year   dogs|2008   3|2009  5",
        "# exported|year,dogs||2008,3||2009,5||Source: annual reports, 2010",
        "Exported,2024-01-01|year,dogs|2008,3|2009,5",
        "Rabies, Pemba|year,dogs|2008,3|year,dogs|2009,5|TOTAL,8|* provisional",
        "Region:,Pemba|Date:,2024-01-01||year,dogs|2008,3|2009,5|Total 2008-2009,8",
        "year,dogs|2008,3|2009,5|,8",
        "year,dogs|-,(n)|2008,3|2009,5",
        ",year,dogs|0,2008,3|1,2009,5",
        "X,year,dogs|1,2008,3|2,2009,5",
        '"year" "dogs"|"1" 2008 3|"2" 2009 5',
        ",dogs|2008,3|2009,5",
        "Année;dogs|2008;3|2009;5",
        "year,dogs,peak|2008,3,March|2009 (provisional),5,July",
        "rok,dogs|2008,3|2009,5",
        "Report Year,dogs|2008.0,3.0|2009.0,5.0",
        'year,dogs,remarks|2008,3,"two,|lines"|2009,5,see 2008',
        "year,dogs,district_id|2008,3,7|2009,5,7",
        "year,dogs,updated|2008,3,2024-01-05|2009,5,2024-03-09",
        "date,dogs|2008-12-31,3|2009-12-31,5",
        "date,dogs|01/01/2008,3|01/01/2009,5",
        "date,dogs|2008-07-01 00:00:00,3|2009-07-01T00:00:00Z,5",
        "date,dogs|39448,3|39814,5",
        "time,dogs|2008.5,3|2009.5,5",
        "year,dogs|2008/09,3|2009/10,5",
        "year,2008,2009,Total|dogs,3,5,8",
        "Rabies|,2009,2008|Dogs,5,3|Total,5,3",
        "species,X2008,X2009,source|dogs,3,5,lab",
        "year,species,cases|2008,Dogs,3|2009,dogs.,5",
        "year,dogs|\uff12008,\uff13|2009,'5",
        "\ufeffyear,dogs\n2008,3\n2009,5".encode("utf-16-be"),
        "Année,dogs\r\r\n2008,3\r\r\n2009,5\x1a".encode("cp1252"),
        b"| year | dogs |\n|---|---|\n| 2008 | 3 |\n| 2009 | 5 |",
    ],
)
def test_yearly_forms(read, text):
    table = read(text)
    assert labelled(table) == "dogs: 2008=3 2009=5"
    assert table.ends.tolist() == [2009, 2010]


@pytest.mark.parametrize(
    "text",
    [
        "month,cases|2008-11,3|2008-12,5|2009-02,1",
        "month,cases|Nov 2008,3|December 2008,5|févr. 2009,1",
        "month,cases|Nov-08,3|Dec-08,5|Feb-09,1",
        "month,cases|11/2008,3|12/2008,5|2/2009,1",
        "month;cases|11.2008;3|12.2008;5|02.2009;1",
        "period,cases|200811,3|200812,5|200902,1",
        "period,cases|2008M11,3|2008M12,5|2009M02,1",
        "month,cases|2008.11,3|2008.12,5|2009.02,1",
        "time,cases|2008.833,3|2008.917,5|2009.083,1",
        "date,cases|30/11/2008,3|31/12/2008,5|28/02/2009,1",
        "date,cases|11/15/08,3|12/15/08,5|2/15/09,1",
        'date,cases|"Nov 1, 2008",3|1st December 2008,5|01-Feb-2009,1',
        "date,cases|20081101,3|20081201,5|20090201,1",
        "year,month,cases|2008,11,3|2008,12,5|2008,Total,8|2009,2,1",
        "Month,Year,cases|feb,2009,1|NOV,2008,3|Dec,2008,5",
        "year,month,cases|2008,Nov,3|,Dec,5|2009,Jan,|,Feb,1",
        "year,month,day,cases|2008,11,1,3|2008,12,1,5|2009,2,1,1",
        "year,month,date,cases|2008,11,2008-11-01,3|2008,12,2008-12-01,5|2009,2,2009-02-01,1",
        "start date,end date,cases|2008-11-01,2008-11-30,3|2008-12-01,2008-12-31,5|2009-02-01,2009-02-28,1",
        "Year,Feb,Nov,Dec,Total|2008,,3,5,8|2009,1,,,1|Total,1,3,5,9",
        "Month,2008,2009|Feb,,1|Nov,3,|Dec,5,",
        ",2008-11,2008-12,2009-02|cases,3,5,1",
        "2008-11,3|2008-12,5|2009-02,1",
    ],
)
def test_monthly_forms(read, text):
    table = read(text)
    assert labelled(table) == "cases: 2008-11=3 2008-12=5 2009-02=1"
    assert table.observed("cases")[1] == pytest.approx([2008 + 11 / 12, 2009, 2009 + 2 / 12])


READ = [
    ("week,n|2020-W53,3|2021-W01,5", {}, "n: 2020-12-28=3 2021-01-04=5"),
    ("year,epi week,n|2014,53,3|2015,1,5", {}, "n: 2014-12-28=3 2015-01-04=5"),
    ("week ending,n|2021-01-10,3|2021-01-17,5", {}, "n: 2021-01-04=3 2021-01-11=5"),
    ("date,n|2021-01-10,3|2021-01-11,5|2021-01-15,1", {}, "n: 2021-01-10=3 2021-01-11=5 2021-01-15=1"),
    ("year,quarter,n|2008,Q1,3|2008,Q3,5", {}, "n: 2008-01=3 2008-07=5"),
    ("date,n|01/02/2008,3|01/03/2008,5", {"date_order": "day-first"}, "n: 2008-02=3 2008-03=5"),
    ("date,n|01/02/2008,3|01/03/2008,5", {"date_order": "month-first"}, "n: 2008-01-02=3 2008-01-03=5"),
    ("month,n|Dec,3|Jan,5", {"start": "2008-12"}, "n: 2008-12=3 2009-01=5"),
    ("year,Q1,Q2|2008,3,5", {}, "cases: 2008-01=3 2008-04=5"),
    ("country,indicator,2008,2009|Chad,r,1,2|Mali,r,3,", {}, "chad: 2008=1 2009=2; mali: 2008=3"),
    ("t,y|0,3|0.5,5|1.5,1", {}, "y: 0=3 0.5=5 1.5=1"),
    ("week,n|Week 1,3|Week 2,5", {}, "n: 1=3 2=5"),
    ("day,1,2,3|dogs,3,5,1", {}, "dogs: 1=3 2=5 3=1"),
    ("month,n|3,1|1,3", MONTHLY, "n: 2002-01=3 2002-03=1"),
    ("4||0|NA|2", MONTHLY, "cases: 2002-01=4 2002-03=0 2002-05=2"),
    ("NA|4|2", MONTHLY, "cases: 2002-02=4 2002-03=2"),
    ("dogs|2001|2002", MONTHLY, "dogs: 2002-01=2001 2002-02=2002"),
    ("4,0,1", {"start": dt.date(2002, 1, 7), "period": "week"}, "cases: 2002-01-07=4 2002-01-14=0 2002-01-21=1"),
    ("a,4,0|b,1,", {"start": 2010, "period": "year"}, "a: 2010=4 2011=0; b: 2010=1"),
    ("4,1|0,2", {"start": 0, "period": 7}, "column 1: 0=4 7=0; column 2: 0=1 7=2"),
    ("2008,1900,2000|2009,1950,2100", {}, "column 2: 2008=1900 2009=1950; column 3: 2008=2000 2009=2100"),
    ('year,n|2008,"1,234"|2009,987', {}, "n: 2008=1234 2009=987"),
    ("year;n|2008;1.234,5|2009;1 234", {}, "n: 2008=1234.5 2009=1234"),
    ("year;n;v|2008;1.234;0,5|2009;987;45", {}, "n: 2008=1234 2009=987; v: 2008=0.5 2009=45"),
    ("year;n|2008;1.234|2009;987", {"decimal": ","}, "n: 2008=1234 2009=987"),
    ("year,v,log|2008,45%,-1.5|2009,0%,0", {}, "v: 2008=0.45 2009=0; log: 2008=-1.5 2009=0"),
    ("year,n|2008,-99|2009,5|2010,<5", {"missing": [-99, "<5"]}, "n: 2009=5"),
    ("year,n,bad|2008,3,3O|2009,5,-1", {"columns": "N"}, "n: 2008=3 2009=5"),
    (
        "year,dogs,,men,|,cases,dead,cases,dead|2008,1,2,3,4",
        {},
        "dogs cases: 2008=1; dogs dead: 2008=2; men cases: 2008=3; men dead: 2008=4",
    ),
    (
        "year,area,a,b|2008,X,1,2|2008,Y,3,oops|2009,x,5,6",
        {"where": {"AREA": "x"}},
        "a: 2008=1 2009=5; b: 2008=2 2009=6",
    ),
    ("year,n|2008,3|2009,5|2010,1", {"where": {"year": [2008, 2010]}}, "n: 2008=3 2010=1"),
    ("year,area,n|2008,X,1|2008,Y,3|2009,X,5|2009,Y,0", {}, "x: 2008=1 2009=5; y: 2008=3 2009=0"),
    ("year,k,n,pop|2008,a,1,9|2008,b,3,9", {"series": "k", "value": "n", "columns": ["b"]}, "b: 2008=3"),
    ("area,species,2008,2009|X,dog,1,2|Y,dog,3,4", {"where": {"area": "Y"}}, "dog: 2008=3 2009=4"),
    ("date,species|2020-01-05,Dog|2020-01-20,Cat|2020-03-09,dog", {}, "cases: 2020-01=2 2020-02=0 2020-03=1"),
    ("2020-01-05|2020-01-05|2020-02-09", {}, "cases: 2020-01=2 2020-02=1"),
    ("date,age,lat|2020-01-05,3,-1.5|2020-01-07,4,2.5", {}, "cases: 2020-01=2"),
    (
        "id,date|1,2020-01-05|1,2020-01-05|2,2020-01-06|3,",
        {"id": "ID", "period": "week"},
        "cases: 2019-12-30=1 2020-01-06=1",
    ),
    (
        "id,date,k|1,2020-01-05,Dog|2,2020-02-05,",
        {"id": "id", "series": "k"},
        "dog: 2020-01=1 2020-02=0; unknown: 2020-01=0 2020-02=1",
    ),
    ("id,date,k|1,2020-01-05,a|2,2020-02-05,b", {"where": {"k": "a"}}, "cases: 2020-01=1 2020-02=0"),
    ("id,year|1,2008|2,2008|3,2010", {}, "cases: 2008=2 2009=0 2010=1"),
    ("id,date,year|1,2019-01-05,2019|2,2020-02-05,2020", {"where": {"year": 2020}}, "cases: 2020-02=1"),
    ("id,date|1,2020-02-05|2,2020-02-07", {"start": "2020-01"}, "cases: 2020-01=0 2020-02=2"),
    ("date,n|2020-01-05,2|2020-01-05,3", {"layout": "line-list", "value": "n"}, "n: 2020-01=5"),
    ("Год;n\n2008;3\n2009;5".encode("cp1251"), {}, "n: 2008=3 2009=5"),
    ("month,n|Mrz 08,3|Aprili 2008,5|mei 2008,1|juin 2008,2", {}, "n: 2008-03=3 2008-04=5 2008-05=1 2008-06=2"),
    ("год,собаки\n2008,3", {}, "собаки: 2008=3"),
    ("year,dogs\n2008,3".encode("utf-16-le"), {"encoding": "utf-16-le"}, "dogs: 2008=3"),
    ("год,собаки\n2008,3".encode("cp1251"), {"encoding": "cp1251"}, "собаки: 2008=3"),
]


@pytest.mark.parametrize(("text", "options", "expected"), READ)
def test_what_is_read(read, text, options, expected):
    assert labelled(read(text, **options)) == expected


REFUSED = [
    ("", {}, "empty"),
    ("year,dogs", {}, "no numbers or dates"),
    (b"%PDF-1.7", {}, "is a PDF"),
    (bytes(range(256)), {}, "binary"),
    ("year,dogs\n2008,3".encode("utf-16-le"), {}, "--encoding.*utf-16-le"),
    (b"PK\x03\x04broken", {}, "not a workbook"),
    (b"\xd0\xcf\x11\xe0broken", {}, "not a workbook"),
    ("<html><table>", {}, "web page"),
    ("year,n|2008,inf|2009,1", {}, "row 2: 'inf'.*not a number"),
    ("year,n|2008,1e999|2009,1", {}, "row 2: '1e999'.*not a number"),
    ("year,n,m|2008,1,<5|2009,1,<5|2010,1,7", {}, "row 2: '<5'.*--missing"),
    ("year,dogs|2008,38 dogs|2009,30 dogs", {}, "no column of counts.*row 2"),
    ("year,dogs,cats|2008,3O,1", {}, "row 2: '3O'"),
    ("year,dogs|2008,|2009,", {}, "no column of counts"),
    ("year,n|2008,1|20O9,2|2010,3", {}, "row 3: '20O9'.*not a valid time"),
    ("year,n|2008,1|209,2|2010,3", {}, "row 3: '209'.*not a valid time"),
    ("year,n|2008,1|,2|2010,3", {}, "row 3 has values but no time"),
    ("year,n|2008,1,234|2009,987", {}, "row 2 has more cells"),
    ('year,n,r|2008,1,"a|2009,2,b|2010,3,c', {}, "row 2: a quotation mark"),
    ('year,n,r|2008,1,"|2009,2,"|2010,3,c', {}, "row 2: a quotation mark"),
    ("year,n,N|2008,1,2", {}, "two columns are named"),
    ("year;n|2008;1.234|2009;987", {}, "row 2.*1.234 with a decimal point and 1234.*--decimal"),
    ("year,n|2008,1.234|2009,987", {}, "row 2.*--decimal"),
    ("date,n|01/02/2008,3|01/03/2008,5", {}, "row 2.*1 February 2008 or 2 January 2008.*--date-order"),
    ("date,n|13/02/2008,3|14/02/2008,3|02/15/2008,5", {}, "row 4.*order of day and month"),
    ("date,n|2008-01-31,3|2008-02-30,5", {}, "row 3.*not a valid time"),
    ("date,n|2008-01-01,3|2008-01-15,5|2008-01-29,5", {}, "how long a period.*--period"),
    ("date,n|2008-01-01,3|2008-01-02,5", {"period": "month"}, "row 3.*never added up"),
    ("year,n|2008,3", {"period": "month"}, "cannot be split"),
    ("year,n|2008,3", {"start": 2010}, "its own times"),
    ("month,n|2008-01,3|2008-02,5|2008,8", {}, "row 4.*for a year here and by month elsewhere"),
    ("year,month,n|2008,12,3|2008,13,5", {}, "row 3.*no such time"),
    ("month,n|Jan,3|Feb,5", {}, "no year.*--start"),
    ("4|0|1", {}, "--start.*--period"),
    ("4|3O|1", MONTHLY, "row 2: '3O'"),
    ("3O|4|1", MONTHLY, "row 1: '3O'"),
    ("4|1|abc|1|2", MONTHLY, "row 3: 'abc'"),
    ("4,1||1,2", MONTHLY, "row 2 holds no values"),
    ("area,n|a,1|a,2|b,3|b,4", MONTHLY, "--where"),
    ("day,n|0,1|7,2", {"start": "2002-01-07", "period": "week"}, "what they count"),
    ("species,2008,2008,2009|dog,1,2,3", {}, "2008 appears twice"),
    ("species,2008,2O09,2010|dog,1,2,3", {}, "'2O09'"),
    ("year,area,species,n|2008,X,dog,1|2008,Y,dog,2|2008,X,cat,1", {}, "row 3.*differ in 'area'.*--where"),
    ("year,area,dogs,cats|2008,X,1,1|2008,Y,2,1", {}, "differ in 'area'.*--where"),
    ("year,n,remarks|2008,1,a|2009,2,b|2009,3,c|2010,1,d", {}, "row 4: the time 2009 appears twice"),
    ("year,species,n|2008,dog,1|2008,,2|2009,dog,1|2009,cat,1", {"series": "species"}, "row 3 has a value but no"),
    ("bitten,died|2020-01-05,2020-03-01|2020-01-09,2020-02-11", {}, "several columns.*--time"),
    ("id,date|1,2020-01-05|1,2020-02-05", {"id": "id"}, "row 3.*also in row 2, with another period"),
    ("id,date|1,2020-01-05|2,soon|3,2020-02-05", {"id": "id"}, "row 3: 'soon'"),
    ("year,area,n|2008,Wete,1", {"where": {"area": "Wette"}}, "Did you mean 'Wete'"),
    ("year,dogs|2008,1", {"columns": ["dog"]}, "Did you mean 'dogs'"),
    ("year,dogs|2008,1", {"time": "yeer"}, "Did you mean 'year'"),
    ("year,dogs|2008,1", {"encoding": "nonsense"}, "not an encoding"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED)
def test_what_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=f"cases.csv: .*{message}"):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("year,n,source|2008,1,lab", "left out: source"),
        ("Année,n\n2008,1".encode("cp1252"), "read as Windows-1252"),
        ("year,n|2008,1|2010,2", "a gap after 2008"),
        ("year,a,b|2008,1|2009,2,3", "fewer cells"),
        ("year,a,b,all|2008,1,2,3|2009,2,2,4|2010,0,1,1", "'all' is the total of a, b"),
        ("year,species,n|2008,dog,1|2009,dogs,2", "'dog' and 'dogs' were read as two series"),
        ("date,k|2020-01-05,a|2020-01-05,a|2020-01-07,a", "1 rows repeat another row exactly"),
        ("id,date|1,2002-01-05|2,2020-01-05|3,2020-01-07", "no event for 18 years after 2002-01"),
        (
            "id,date,result|1,2020-01-05,Negative|2,2020-01-07,Positive",
            "'result' is negative ('Negative') were not counted",
        ),
    ],
)
def test_notes(read, text, note):
    assert note in " ".join(read(text).notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shet": 1}, "Did you mean 'sheet'"),
        ({"period": "fortnight"}, "`period` (--period) must be"),
        ({"period": -1}, "positive"),
        ({"where": "a=b"}, "mapping"),
        ({"columns": []}, "at least one"),
        ({"date_order": "dmy"}, "'day-first'"),
        ({"separator": "ab"}, "one character"),
        ({"id": ["a"]}, "text or a number"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read("year,n|2008,1", **options)


def test_bad_paths(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "absent.csv", "no such file"), (None, "path")]:
        with pytest.raises(InputError, match=message):
            read_cases(path)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS", "MAX_BYTES"])
def test_size_limits(read, monkeypatch, limit):
    monkeypatch.setattr(grid, limit, 2)
    with pytest.raises(InputError, match="too large"):
        read("year,n|2008,1|2009,2|2010,3")


def test_each_series_of_a_long_file_keeps_its_own_period(read):
    table = read("time,series,value|2002-01,dogs,4|2002-02,dogs,1|2002,deaths,2|2003,deaths,0")
    assert [a.tolist() for a in table.observed("deaths")] == [[2002, 2003], [2003, 2004], [2, 0]]
    assert table.observed("dogs")[1] == pytest.approx([2002 + 1 / 12, 2002 + 2 / 12])
    assert type(table).from_dict(table.to_dict()).observed("deaths")[1].tolist() == [2003, 2004]


def test_a_column_filled_once_a_year_is_noted_and_can_be_widened(read):
    table = read("month,dogs,deaths|2002-11,4,|2002-12,1,2|2003-12,0,3")
    assert "'deaths' has one value a year" in " ".join(table.notes)
    assert [a.tolist() for a in table.observed("deaths", period="year")] == [[2002, 2003], [2003, 2004], [2, 3]]
    with pytest.raises(InputError, match="several values in 2002"):
        table.observed("dogs", period="year")


def test_groups_return_their_errors_and_share_the_date_order(save):
    path = save("area,date,n|A,01/02/2008,1|a,01/03/2008,2|B,31/01/2008,3|B,29/02/2008,-4")
    groups = read_groups(path, "Area")
    assert labelled(groups["A"]) == "n: 2008-02=1 2008-03=2"
    assert isinstance(groups["B"], InputError)
    assert "area 'B': row 5" in str(groups["B"])
    with pytest.raises(InputError, match="Did you mean 'area'"):
        read_groups(path, "aera")


def test_groups_of_a_table_whose_time_runs_across(save):
    groups = read_groups(save("country,2008,2009|Chad,1,2|Mali,3,"), "country")
    assert {name: labelled(table) for name, table in groups.items()} == {
        "Chad": "cases: 2008=1 2009=2",
        "Mali": "cases: 2008=3",
    }

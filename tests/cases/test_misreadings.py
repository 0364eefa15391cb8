"""Files that were once misread without a word, and their ordinary neighbours that must raise no doubt."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import with_code
from rabiesjax.cases import CaseTable, calendar
from rabiesjax.cases.shares import share_doubts, share_scale, unit_doubts

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=50)


def doubts(table):
    return [doubt.code for doubt in table.doubts]


def last(table):
    return table.label(table.times[-1])


def monthly(counts, year=2023):
    return "month,cases|" + "|".join(f"{year + i // 12}-{i % 12 + 1:02},{n}" for i, n in enumerate(counts))


@pytest.fixture
def today(monkeypatch):
    def set_today(*date):
        monkeypatch.setattr(calendar, "today", lambda: dt.date(*date))

    set_today(2024, 6, 15)
    return set_today


def test_zeros_filled_in_ahead_are_left_out_from_where_they_begin(read, today):
    table = read(monthly([7, 9, 6, 8] * 3 + [0] * 24))
    assert (last(table), doubts(table)) == ("2023-12", ["future_periods"])
    assert "`end`" in table.doubts[0]
    assert last(read(monthly([7, 9, 6, 8] * 3 + [0] * 24), end="2024-03")) == "2024-03"


def test_zeros_after_dwindling_cases_stay_up_to_today(read, today):
    text = monthly([7, 4, 2, 1, 0, 1] + [0] * 30)
    assert last(read(text)) == last(read(text, end=2025)) == "2024-05"
    today(2024, 6, 30)
    assert last(read(text)) == "2024-06"
    today(2025, 12, 31)
    assert (last(read(text)), doubts(read(text))) == ("2025-12", [])


def test_a_year_that_is_not_over_is_left_out_and_a_planned_coverage_stays(read, today):
    table = read("year,cases,coverage|2022,9,0.2|2023,8,0.3|2024,3,0.4|2025,,0.7")
    assert table.to_dict()["series"] == {"cases": [9, 8, None, None], "coverage": [0.2, 0.3, 0.4, 0.7]}
    assert not doubts(read("year,cases,coverage|2022,9,0.2|2023,8,0.3|2025,,0.7"))


def test_simulated_counts_can_lie_ahead(read, today):
    for table in (read("year,cases|2023,9|2024,8|2025,3", end=2025), read("year,cases|2025,9|2026,8|2027,3")):
        assert (table["cases"].tolist(), doubts(table)) == ([9, 8, 3], ["future_periods"])


def test_a_mistyped_year_adds_no_zeros_to_a_line_list(read, today):
    table = read("id,date|1,2022-01-02|2,2022-02-11|3,2032-02-12|4,2022-03-30")
    assert (table["cases"].tolist(), doubts(table)) == ([1, 1, 1], ["future_dates"])


def test_a_file_in_two_encodings_is_read_with_a_note(read):
    table = read("year,place,cases\n2020,Álamos,3\n".encode() + "2021,Cabaña,4\n".encode("cp1252"))
    assert table["cases"].tolist() == [3, 4]
    assert with_code(table.notes, "encoding_assumed")[0].details["encoding"] == "latin_1"


@pytest.mark.parametrize("closing", ["Avg_2018_2023,32.67", "Promedio,33", ",32.7", "Somme,196|Moyenne,32.7"])
def test_a_closing_row_of_means_or_sums_is_left_out(read, closing):
    table = read(f"year,rabid dogs|2018,31|2019,43|2020,28|2021,37|2022,30|2023,27|{closing}")
    assert table["rabid dogs"].sum() == 196
    assert with_code(table.notes, "total_rows")


def test_another_closing_row_is_refused_with_the_way_out(read):
    with pytest.raises(InputError, match=r"row 5.*`last_row` \(--last-row\) to 4"):
        read("year,dogs|2018,31|2019,43|2020,28|Peak,43")


def test_numbers_of_tests_are_no_results(read):
    rows = "|".join(f"{i:03}-21,2021-{i // 2 + 1:02}-{1 + 29 * i // 11:02},positive" for i in range(12))
    table = read(f"fat_test_no,date,result|{rows}")
    assert table["cases"].sum() == 12
    assert "unclear_results_counted" not in doubts(table)


@pytest.mark.parametrize("code", ["organisationunitcode", "organisationunitid", "cod_unit"])
def test_the_code_of_a_place_is_no_series(read, code):
    rows = "|".join(f"{2015 + i},Lakeside,4107,800,{n}" for i, n in enumerate([6, 7, 12, 5]))
    assert list(read(f"year,organisationunitname,{code},dogs,deaths|{rows}").series) == ["dogs", "deaths"]


@pytest.mark.parametrize("between", ["", "0"])
def test_weekly_totals_among_days_are_doubted(read, between):
    days = [dt.date(2021, 5, 3) + dt.timedelta(i) for i in range(42)]
    text = "date,cases|" + "|".join(f"{day},{25 - day.day % 9 if day.weekday() == 6 else between}" for day in days)
    assert doubts(read(text)) == ["longer_totals"]
    assert "longer_totals" not in doubts(read(text, period="day"))


def test_epidemiological_weeks_are_doubted_in_a_year_when_it_matters(read):
    def weeks(year, name="semana epidemiológica", **options):
        return read(f"año,{name},casos|{year},1,4|{year},2,2|{year},3,3", **options)

    assert doubts(weeks(2015)) == ["weeks_unclear"]
    assert weeks(2015, weeks="mmwr").label(weeks(2015, weeks="mmwr").times[0]) == "2015-01-04"
    assert doubts(weeks(2015, weeks="iso")) == doubts(weeks(2022)) == doubts(weeks(2015, "week")) == []


@pytest.mark.parametrize("name", ["no_sick", "affected"])
def test_a_column_of_counts_in_a_line_list_is_named_or_added_up(read, name):
    sick = [1, 1, 2, 1, 6, 1, 3, 1, 2, 1, 1, 2]
    rows = (f"2021-{i + 1:02}-{1 + i * 30 // 11:02},{i % 4 + 1},{40 + i},{i % 5 + 1},{n}" for i, n in enumerate(sick))
    text = f"date,ward_no,herd_size,age,{name}|" + "|".join(rows)
    found = with_code(read(text, layout="line-list").doubts, "counts_not_added")
    assert [doubt.details["column"] for doubt in found] == [name]
    assert read(text, layout="line-list", value=name)[name].tolist() == sick


@pytest.mark.parametrize(
    ("times", "period", "first"),
    [
        (pd.date_range("2015-01-01", periods=3, freq="MS"), "month", "2015-01"),
        (pd.date_range("2015-01-31", periods=3, freq="ME"), "month", "2015-01"),
        (pd.Series(pd.date_range("2015-01-01", periods=3, freq="YS", tz="Africa/Nairobi")), "year", "2015"),
        (pd.period_range("2015Q2", periods=3, freq="Q"), "quarter", "2015-04"),
        (np.array(["2015-01", "2015-02", "2015-04"], dtype="datetime64[M]"), "month", "2015-01"),
        (np.array(["2015-01-05", "2015-01-12", "2015-01-19"], dtype="datetime64[ns]"), "week", "2015-01-05"),
        ([dt.date(2015, 3, day) for day in (1, 2, 3)], "day", "2015-03-01"),
    ],
)
def test_dates_from_a_script_are_dates(times, period, first):
    table = CaseTable.from_arrays(times, {"dogs": [3, 1, 4]})
    assert (table.period, table.label(table.times[0]), table["dogs"].tolist()) == (period, first, [3, 1, 4])


def test_dates_that_cannot_be_used_are_refused():
    dates = pd.date_range("2015-01-01", periods=2, freq="MS")
    with pytest.raises(InputError, match="NaT"):
        CaseTable.from_arrays(pd.to_datetime(["2015-01-01", None]), {"dogs": [3, 1]})
    with pytest.raises(InputError, match="set `period`"):
        CaseTable.from_arrays(dates[:1], {"dogs": [3]})
    with pytest.raises(InputError, match="from_arrays"):
        CaseTable(dates, dates, {"dogs": [3, 1]})


def shares(values, name="coverage"):
    return CaseTable.from_arrays(2000 + np.arange(len(values)), {name: values})


@seeded
@given(st.lists(st.floats(0.05, 1.5), min_size=1, max_size=8))
def test_shares_read_the_same_as_fractions_and_as_percentages(values):
    for written in (np.array(values), 100 * np.array(values)):
        assert written * share_scale(shares(written), "coverage") == pytest.approx(values)


@pytest.mark.parametrize(
    ("name", "values", "found"),
    [
        ("coverage", [0.5, 1, 2.3], ["share_unit_unclear"]),
        ("coverage %", [0.2, 0.8, 1], ["share_unit_unclear"]),
        ("coverage %", [0.5, 1, 2.3], []),
        ("coverage", [0.2, 0.8, 1], []),
        ("coverage", [2, 30, 55], []),
    ],
)
def test_shares_that_suit_both_units_are_doubted(name, values, found):
    table = shares(values, name)
    assert [one.code for one in unit_doubts(table, name, share_scale(table, name))] == found


def test_fractions_and_percentages_in_one_column_are_named():
    with pytest.raises(InputError, match="61 in 2002"):
        share_scale(shares([0.35, 0.48, 61]), "coverage")
    found = share_doubts(shares([35, 0.48, 61]), "coverage", 0.01)
    assert [(one.code, one.details["values"]) for one in found] == [("fraction_among_percentages", [0.48])]
    assert share_scale(shares([0.4, 1.2], "coverage %"), "coverage %") == 0.01

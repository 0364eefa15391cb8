"""Seeded properties: a table saved in any style reads back, and any damage gives a table or a clear error."""

import csv
import datetime as dt
import io
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rabiesjax.base.errors import InputError
from rabiesjax.cases import read_cases

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
COUNTS = st.one_of(st.integers(0, 60), st.integers(0, 3000), st.integers(0, 10**7))
TIME_FORMATS = {"year": ["%Y", "%Y-01-01", "31/12/%Y"], "month": ["%Y-%m", "%b %Y", "%m/%Y", "%Y-%m-15", "%m/28/%Y"]}
CELLS = [
    "",
    "NA",
    "0",
    "1",
    "7",
    "-3",
    "1.5",
    "1,234",
    "2008",
    "2009",
    "2008-01",
    "2008-02-01",
    "01/02/08",
    "Jan",
    "Q1",
]
CELLS += ["2020-W53", "1e308", "year", "month", "week", "date", "time", "id", "species", "cases", "Total", "dog", '"']
OPTIONS = {
    "start": [2008, "2008-01", 0, "x"],
    "period": ["year", "month", "week", 1, 2.5],
    "layout": ["wide", "long", "across", "line-list"],
    "header": [0, 1, 2],
    "time": ["year", ["year", "month"], "column 1"],
    "where": [{"species": "dog"}, {"year": 2008}],
    "columns": [["cases"], ["year"]],
    "id": ["id"],
    "series": ["species", "year"],
    "value": ["cases"],
}


@st.composite
def saved_tables(draw):
    """The bytes of a file, and the months and series that it holds."""
    period = draw(st.sampled_from(list(TIME_FORMATS)))
    first, step = draw(st.integers(1990 * 12, 2015 * 12)), 12 if period == "year" else 1
    months = [first // step * step + step * i for i in sorted({0, 1, 2} | draw(st.sets(st.integers(3, 9))))]
    names = draw(st.lists(st.sampled_from(["dogs", "human", "bétail"]), min_size=1, unique=True))
    series = {name: [draw(COUNTS if i == 1 else st.none() | COUNTS) for i in range(len(months))] for name in names}
    time_format = draw(st.sampled_from(TIME_FORMATS[period]))
    times = [dt.date(month // 12, month % 12 + 1, 1).strftime(time_format) for month in months]
    gap, thousands, decimals = (
        draw(st.sampled_from(["", "NA", "-", "No data"])),
        *draw(st.sampled_from([("", ""), (" ", ""), (",", ".0"), (".", ",0"), ("'", "")])),
    )
    cells = {
        name: [gap if value is None else f"{value:,}".replace(",", thousands) + decimals for value in values]
        for name, values in series.items()
    }
    header, rows = draw(
        st.sampled_from(
            [
                ([period, *names], list(zip(times, *cells.values(), strict=True))),
                ([*names, "date"], list(zip(*cells.values(), times, strict=True))),
                (["species", *times], [(name, *cells[name]) for name in names]),
                (["time", "species", "n"], [(t, n, v) for n in names for t, v in zip(times, cells[n], strict=True)]),
            ]
        )
    )
    title = draw(st.sampled_from([[], [["Rabies, 1990 to 2030"], []]]))
    footer = draw(st.sampled_from([[], [[], ["Source: annual reports"]]]))
    style = {"delimiter": draw(st.sampled_from(",;\t|")), "lineterminator": draw(st.sampled_from(["\n", "\r\n", "\r"]))}
    case = draw(st.sampled_from([str.lower, str.upper]))
    csv.writer(out := io.StringIO(), **style).writerows(
        [*title, map(case, header), *draw(st.permutations(rows)), *footer]
    )
    return out.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), months, series


@seeded
@given(saved_tables())
def test_a_table_reads_back_in_any_style(read, saved):
    data, months, series = saved
    table = read(data)
    assert table.times * 12 == pytest.approx(months, abs=1e-6)
    assert table.to_dict()["series"] == series


@seeded
@given(st.lists(st.dates(dt.date(2019, 1, 1), dt.date(2021, 1, 1)), min_size=1, max_size=15), st.data())
def test_a_line_list_counts_each_event_once(read, dates, data):
    rows = [f"E{i},{date:%d/%m/%Y}" for i, date in enumerate(dates) for _ in range(data.draw(st.integers(1, 3)))]
    table = read("|".join(["id,date", *data.draw(st.permutations(rows))]), id="id", date_order="day-first")
    counted = {table.label(time): n for time, n in zip(table.times, table["cases"], strict=True) if n}
    assert counted == Counter(f"{date:%Y-%m}" for date in dates)


@seeded
@given(st.lists(st.integers(10, 999), min_size=3, max_size=8), st.data())
def test_one_mistyped_count_is_refused_with_its_row(read, counts, data):
    at = data.draw(st.integers(0, len(counts) - 1))
    counts[at] = data.draw(st.sampled_from(["-{}", "{}O", "l{}", "{} 1", "{}..5", "{},5"])).format(counts[at])
    with pytest.raises(InputError, match=rf"row {at + 2}\b"):
        read("|".join(["year,dogs,cats", *(f"{2000 + i},{count},1" for i, count in enumerate(counts))]))


@settings(seeded, max_examples=500)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), min_size=1, max_size=5),
    st.lists(st.sampled_from([(key, value) for key, values in OPTIONS.items() for value in values]), max_size=2),
)
def test_any_grid_gives_a_table_or_an_error_that_names_the_file(save, rows, options):
    path = save("|".join(map(";".join, rows)))
    try:
        table = read_cases(path, **dict(options))
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        assert all(len(values) == len(table.times) for values in table.series.values())

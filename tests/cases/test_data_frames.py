"""A DataFrame reads as the same table saved as CSV does, and what pandas knows besides is never lost in silence."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal

import rabiesjax as rj
from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import bundled_folder
from rabiesjax.cases import CaseTable, read_cases, read_groups

DOGS = [3, 5, 2, 8]
YEARS = [2010, 2011, 2012, 2013]
COUNTS = st.one_of(st.integers(0, 60), st.integers(2030, 2060), st.integers(0, 10**7))
PERIODS = {"YS": "year", "QS": "quarter", "MS": "month", "W-MON": "week", "D": "day"}
seeded = settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])


def content(table):
    return table.period, table.calendar, table.times, table.ends, dict(table.series)


def labels(table):
    return list(map(table.label, table.times))


def codes(table):
    return [warning.code for warning in table.warnings]


def monthly(**options):
    return pd.Series(DOGS, pd.date_range("2015-01-01", periods=4, freq="MS", **options), name="dogs")


@pytest.fixture(scope="module")
def events():
    """A line list of two years."""
    random = np.random.default_rng(0)
    hours = np.sort(random.integers(0, 730 * 24, 600))
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2015-01-01") + pd.to_timedelta(hours, "h"),
            "species": pd.Categorical(random.choice(["dog", "cat"], 600), ["dog", "cat", "fox"]),
            "district": random.choice(["Wete", "Mkoani"], 600),
        }
    )


@st.composite
def typed_frames(draw):
    """A frame in any of pandas' types and shapes, the period of its rows, and its counts by series."""
    frequency, length = draw(st.sampled_from(list(PERIODS))), draw(st.integers(4, 8))
    zone = draw(st.sampled_from([None, "UTC", "Africa/Nairobi", "America/Lima"]))
    first = f"{draw(st.integers(1995, 2015))}-{draw(st.integers(1, 12))}-01"
    dates = pd.date_range(first, periods=length, freq=frequency, tz=zone, name="date")
    if draw(st.booleans()):
        dates = dates.tz_localize(None).to_period({"W-MON": "W-SUN"}.get(frequency, frequency[0]))
    names = draw(st.lists(st.sampled_from(["dogs", "human", "bétail"]), min_size=1, unique=True))
    counts = {
        name: [draw(COUNTS if i in (0, 1, length - 1) else st.none() | COUNTS) for i in range(length)] for name in names
    }
    frame = pd.DataFrame(counts, dates, dtype="Int64")
    frame = frame.astype({name: draw(st.sampled_from(["Int64", "Float64", "float64", "category"])) for name in names})
    frame = frame.iloc[draw(st.permutations(range(length)))] if draw(st.booleans()) else frame
    shape = draw(st.sampled_from(["indexed", "flat", "long", "stacked"]))
    if shape != "indexed":
        frame = frame.reset_index()
    if shape in ("long", "stacked") and len(names) > 1:
        frame = frame.astype(dict.fromkeys(names, "Float64")).melt("date", var_name="species", value_name="cases")
        frame = frame.set_index(["species", "date"]) if shape == "stacked" else frame.astype({"species": "category"})
    return frame, PERIODS[frequency], counts


@seeded
@given(typed_frames())
def test_a_frame_reads_as_its_csv_does(save, drawn):
    frame, period, counts = drawn
    table = read_cases(frame)
    assert table.period == period
    assert_equal(dict(table.series), {name: np.array(values, dtype=float) for name, values in counts.items()})
    as_csv = frame.to_csv(index=frame.index.names != [None])
    assert_equal(content(table), content(read_cases(save(as_csv))))


@pytest.mark.parametrize("options", [{}, {"series": "species", "period": "quarter"}, {"where": {"district": "Wete"}}])
def test_a_line_list_reads_as_its_csv_does(save, events, options):
    expected = content(read_cases(save(events.to_csv(index=False)), **options))
    assert_equal(content(read_cases(events, **options)), expected)
    assert_equal(content(read_cases(events.set_index("date"), **options)), expected)


def test_what_pandas_counts_is_what_the_reader_counts(events):
    expected = content(read_cases(events, series="species"))
    by_month = events.groupby(["species", pd.Grouper(key="date", freq="ME")], observed=True).size()
    parts = [events.date.dt.year.rename("year"), events.date.dt.month.rename("month")]
    shapes = [by_month, by_month.unstack(0), by_month.unstack(1), by_month.rename_axis([None, None])]
    for counted in (*shapes, pd.crosstab(parts, events.species)):
        assert_equal(content(read_cases(counted)), expected)


def test_the_levels_of_a_heading_are_joined(events):
    table = read_cases(pd.crosstab(events.date.dt.to_period("Q"), [events.species, events.district]))
    assert table["dog wete"].sum() == len(events.query("species == 'dog' and district == 'Wete'"))


def test_groups_come_from_a_frame(events):
    tables = read_groups(events, "district")
    assert {name: table["cases"].sum() for name, table in tables.items()} == events.district.value_counts().to_dict()


@pytest.mark.parametrize(
    ("index", "period", "first"),
    [
        (pd.date_range("2015-01-01", periods=4, freq="YE-JUN"), "year", "2014-07"),
        (pd.date_range("2015-01-01", periods=4, freq="YS-JUL"), "year", "2015-07"),
        (pd.date_range("2015-01-01", periods=4, freq="QE-JAN"), "quarter", "2014-11"),
        (pd.period_range("2015", periods=4, freq="Y-JUN"), "year", "2014-07"),
        (pd.period_range("2015Q1", periods=4, freq="Q-JUN"), "quarter", "2014-07"),
        (pd.period_range("2015-01-01", periods=4, freq="W-SAT"), "week", "2014-12-28"),
        (pd.Index(YEARS), "year", "2010"),
    ],
)
def test_a_period_begins_where_pandas_says(index, period, first):
    wide = pd.DataFrame({"dog": DOGS, "cat": DOGS[::-1]}, index)
    stacked = pd.Series([*DOGS, *DOGS[::-1]], pd.MultiIndex.from_product([["dog", "cat"], index.rename("time")]))
    for table in map(read_cases, (wide, wide.T, stacked)):
        assert (table.period, labels(table)[0], table["dog"].tolist()) == (period, first, DOGS)


def test_the_days_that_resample_gives_to_weeks_are_doubted_until_they_are_named(events):
    weekly = events.set_index("date").resample("W").size().rename("dogs")
    by_species = events.set_index("date").groupby("species", observed=True).resample("W-SAT").size()
    across = by_species.unstack(1).rename_axis(columns="week ending")
    for counted in (weekly, weekly.reset_index(), by_species, across):
        assert "weeks_unclear" in codes(read_cases(counted))
    for name, first in (("week ending", "2014-12-29"), ("week starting", "2015-01-04")):
        table = read_cases(weekly.rename_axis(name))
        assert (labels(table)[0], codes(table)) == (first, [])


def test_a_date_is_the_day_in_its_own_zone():
    local = monthly(tz="Africa/Nairobi")
    assert labels(read_cases(local))[0] == "2015-01"
    with pytest.raises(InputError, match=r"21:00 UTC.*tz_convert"):
        read_cases(local.tz_convert("UTC"))


def test_a_number_keeps_the_value_that_pandas_has():
    """As text, 1.234 beside 987 would be ambiguous, and years and counts near 2000 would look alike."""
    frame = pd.DataFrame({"tests": [2001, 2002, 2003, 2004], "rate": np.float32([1.234, 987, 0.1, 12.2015])}, YEARS)
    for table in (read_cases(frame), read_cases(frame.set_axis(pd.period_range("2010", periods=4, freq="Y")))):
        assert table.times.tolist() == YEARS
        assert_equal(dict(table.series), {"tests": [2001, 2002, 2003, 2004], "rate": [1.234, 987, 0.1, 12.2015]})


def test_row_numbers_are_neither_years_nor_counts():
    table = read_cases(monthly().reset_index().set_axis(range(2000, 2004)))
    assert (labels(table)[0], list(table.series)) == ("2015-01", ["dogs"])


def test_text_in_a_frame_is_read_as_in_a_file():
    frame = pd.DataFrame({"date": ["01/02/2020", "01/03/2020", "01/04/2020"], "dogs": ["4", "n/a", "1 200"]})
    with pytest.raises(InputError, match=r"row 0.*ambiguous"):
        read_cases(frame)
    assert_equal(read_cases(frame, date_order="day-first")["dogs"], [4, np.nan, 1200])


def test_undated_rows_keep_their_places():
    counts, dating = pd.Series([None, 3, None, 8], dtype="Int64"), {"start": 2010, "period": "year"}
    assert_equal(read_cases(counts, **dating)["cases"], [np.nan, 3, np.nan, 8])
    assert read_cases(counts, blank="zero", **dating)["cases"].tolist() == [0, 3, 0, 8]
    with pytest.raises(InputError, match=r"dropna.*reset_index"):
        read_cases(counts.dropna(), **dating)
    numbered = pd.Series([3, 5, 8], pd.Index([0, 1, 3], name="time"))
    assert read_cases(numbered, **dating).observed("cases")[0].tolist() == [2010, 2011, 2013]


def test_a_header_that_pandas_left_among_the_rows_is_found(save):
    path = save("Rabies in Wete,,|year,dogs,human|2010,3,1|2011,5,0|Total,8,1")
    for frame in (pd.read_csv(path), pd.read_csv(path, header=None)):
        assert_equal(content(read_cases(frame)), content(read_cases(path)))
        with pytest.raises(InputError, match=r"header.*is for files"):
            read_cases(frame, header=2)


@pytest.mark.parametrize("frequency", PERIODS)
def test_a_table_comes_back_from_its_own_frame(frequency):
    table = CaseTable.from_arrays(pd.date_range("2015-01-01", periods=4, freq=frequency), {"dogs": DOGS})
    assert_equal(content(read_cases(table.to_pandas())), content(table))


def test_a_frame_is_left_as_it_was_and_its_checksum_follows_its_values():
    frame = monthly().to_frame()
    first, again, other = (read_cases(given).checksum for given in (frame, frame.copy(), frame + 1))
    assert first == again != other
    pd.testing.assert_frame_equal(frame, monthly().to_frame())


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (pd.DataFrame(columns=["year", "dogs"]), {}, "no rows"),
        (pd.DataFrame(index=range(3)), {}, "no columns"),
        (pd.DataFrame({"year": YEARS, "dogs": [[1], [2], [3], [4]]}), {}, "'dogs' holds lists"),
        (pd.DataFrame({"year": YEARS, "dogs": [1, np.inf, 2, 3]}), {}, "<DataFrame>: row 1: 'inf' in 'dogs'"),
        (pd.Series(DOGS, pd.period_range("2015-01", periods=4, freq="2M")), {}, "periods of '2M'"),
        (pd.Series(DOGS, pd.to_datetime(["2015-01", None, "2015-03", "2015-04"])), {}, "row 1 has values but no time"),
        (pd.Series(DOGS, pd.date_range("2015-01-01", periods=4, freq="h")), {"period": "day"}, "appears twice"),
        (pd.Series(DOGS, pd.to_timedelta(range(4), "D")), {}, "no time column"),
        (monthly(), {"last_row": 2}, "is for files"),
        ({"year": YEARS, "dogs": DOGS}, {}, "a pandas DataFrame, not from dict"),
    ],
)
def test_what_cannot_be_read_is_refused(given, options, message):
    with pytest.raises(InputError, match=message):
        read_cases(given, **options)


def test_a_recipe_takes_a_frame_in_place_of_its_file():
    path = bundled_folder("data") / "ephi.csv"
    problem = rj.load_recipe("ega", pd.read_csv(path))
    assert_equal(content(problem.data), content(read_cases(path)))
    assert problem.data.source == "<DataFrame>"


def test_places_come_from_a_long_frame_or_a_wide_one(save, events):
    recipe = save(
        'model = "canine"|[observe.cases]|flow = "dog_onset"|[free]|R0 = [0.5, 3]|[places]|column = "district"',
        "districts.toml",
    )
    wide = pd.crosstab(events.date.dt.to_period("M"), events.district)
    for frame in (events[["date", "district"]], wide.stack().rename("cases"), wide):
        places = rj.load_recipe(recipe, frame)
        assert_equal({name: table["cases"] for name, table in places.tables.items()}, wide.to_dict("list"))


def test_reading_a_file_does_not_import_pandas(save):
    script = (
        "import sys; from rabiesjax.cases import read_cases; read_cases(sys.argv[1]); sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, save("year,dogs|2010,3|2011,5")], check=True)

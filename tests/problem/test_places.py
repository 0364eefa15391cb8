"""Reading places: their tables, their links, and `init --places`."""

import dataclasses
import json
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.forecasting.newer_counts import with_newer
from rabiesjax.forecasting.origins import places_before
from rabiesjax.problem.newer.files import NewerFile
from rabiesjax.problem.places.caveats import place_caveats
from rabiesjax.problem.places.links import by_distance
from rabiesjax.problem.places.tables import read_places

COUNTS = "district,year,cases\n" + "".join(
    f"{place},{year},{(year * 7 + i) % 5}\n"
    for i, place in enumerate(["Wete", "Mkoani", "Chake"])
    for year in range(2015, 2021)
)
TABLE = "District;dogs;x;y\nmkoani;3000;3;4\nWete;1000;0;0\nChake;4000;6;8\n"
RECIPE = """
model = "canine"
data = "counts.csv"
observe.cases = { flow = "dog_onset" }
free = { R0 = [0.5, 3], imports = [0.1, 50] }
[places]
column = "district"
table = "places.csv"
given = { dogs = "dogs" }
"""


@pytest.fixture
def load(tmp_path):
    def load(keys="", **files):
        for name, text in ({"counts": COUNTS, "places": TABLE} | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "r.toml").write_text(RECIPE + keys)
        return rj.load_recipe(tmp_path / "r.toml")

    return load


def test_a_table_gives_each_place_its_values_and_its_share_of_a_total(load):
    places = load('size = "dogs"\ntotals = ["imports", "initial_cases"]')
    dogs = {name: float(one.model.parameters["dogs"]) for name, one in zip(places.names, places.problems, strict=True)}
    assert dogs == {"Wete": 1000, "Mkoani": 3000, "Chake": 4000}
    shares = np.array(list(dogs.values())) / 8000
    assert places.values(np.ones((3, 2)))["imports"] == approx(50 * shares)
    assert [float(one.model.parameters["initial_cases"]) for one in places.problems] == approx(100 * shares)


def test_a_table_may_have_a_title_a_total_and_decimal_commas(load):
    table = "Dog census\n\n" + TABLE.replace(";3;4", ";3,5;4") + "Total;8000;;\n"
    places = load('x = "x"\ny = "y"', places=table.replace("\n", ";\n"))
    assert places.coordinates[places.names.index("Mkoani")].tolist() == [3.5, 4]


def mixing(places, away=0.5, reach=5.0):
    order = [places.names.index(name) for name in ("Wete", "Mkoani", "Chake")]
    return places.links.mixing(away, reach).toarray()[np.ix_(order, order)]


def test_each_kind_of_link_shares_out_the_contacts(load):
    near, far = 3000 * np.exp(-1), 4000 * np.exp(-2)
    found = mixing(load('link = "distance"\nx = "x"\ny = "y"\nsize = "dogs"'))
    assert found[:, 0] == approx([0.5, 0.5 * near / (near + far), 0.5 * far / (near + far)])
    found = mixing(load('link = "borders"\nborders = "borders.csv"', borders="a,b\nWete,Mkoani\n"))
    assert found == approx(np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]]))
    matrix = "from,Chake,Wete,Mkoani\nWete,1,9,3\nMkoani,0,2,0\nChake,,,\n"
    found = mixing(load('link = "matrix"\nmatrix = "matrix.csv"', matrix=matrix))
    assert found == approx(np.array([[0.5, 0.25, 0], [0.375, 0.75, 0], [0.125, 0, 1]]))


@settings(max_examples=20)
@given(st.integers(2, 40), st.floats(0, 1), st.floats(1e-3, 1e3), st.integers(0, 99))
def test_no_contact_is_lost_or_made_up(count, away, reach, seed):
    random = np.random.default_rng(seed)
    links = by_distance(random.uniform(0, 100, (count, 2)), random.uniform(1, 1000, count))
    assert links.mixing(away, reach).sum(axis=0) == approx(np.ones(count))


@pytest.mark.parametrize(
    ("keys", "files", "message"),
    [
        ("", {"places": TABLE.replace("mkoani", "Mkoni")}, "'Mkoani' is not in this table. Did you mean 'Mkoni'"),
        ("", {"places": TABLE.replace("Chake;4000;6;8\n", "")}, "'Chake' is not in this table"),
        ("", {"places": TABLE + "Wete;1;1;1\n"}, "two rows"),
        ("", {"places": TABLE.replace("3000", "3OOO")}, "row 2: '3OOO' in 'dogs' is not a number"),
        ('link = "borders"\nborders = "borders.csv"', {"borders": "a,b\nWete,Chak\n"}, "Did you mean 'Chake'"),
        ('link = "distance"', {}, "need coordinates"),
        ('pooled = ["r0"]', {}, "Did you mean 'R0'"),
        ('size = "turnover"', {}, "same in every place"),
        ('map = "places.csv"', {}, "no GeoJSON"),
    ],
)
def test_mistakes_are_named(load, keys, files, message):
    with pytest.raises(rj.InputError, match=message):
        load(keys, **files)


def feature(name, x):
    ring = [[x, 0], [x + 1, 0], [x, 1], [x, 0]]
    return {"properties": {"id": x, "NAME": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def test_a_corner_that_is_no_number_is_refused(load):
    features = [feature(name, x) for name, x in {"Chake": 0, "Wete": float("nan"), "Mkoani": 2}.items()]
    with pytest.raises(rj.InputError, match="not a number"):
        load('map = "map.csv"', map=json.dumps({"features": features}))


def test_outlines_are_matched_by_name(load):
    features = [feature(name, x) for x, name in enumerate(["CHAKE", "Zanzibar", "Wete", "Mkoani"])]
    places = load('map = "map.csv"', map=json.dumps({"features": features}))
    assert {name: one[0][0][0] for name, one in zip(places.names, places.outlines, strict=True)} == {
        "Chake": 0,
        "Wete": 2,
        "Mkoani": 3,
    }


def test_init_writes_a_pooled_recipe(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS)
    flags = ["--places", "district", "--dogs", "9000", "--out", str(tmp_path / "r.toml")]
    assert main(["init", str(tmp_path / "counts.csv"), *flags]) == 0
    places = rj.load_recipe(tmp_path / "r.toml")
    assert "R0" in places.pooled
    assert [float(one.model.parameters["dogs"]) for one in places.problems] == [3000] * 3


def test_init_chooses_the_model_with_wildlife(tmp_path):
    (tmp_path / "counts.csv").write_text("year,dog,fox,jackal\n2019,3,1,9\n2020,4,0,7\n2021,2,2,8\n")
    assert main(["init", str(tmp_path / "counts.csv"), "--dogs", "9000", "--out", str(tmp_path / "r.toml")]) == 0
    recipe = tomllib.loads((tmp_path / "r.toml").read_text())
    assert recipe["model"] == "canine_wild"
    assert {name: one["flow"] for name, one in recipe["observe"].items()} == {
        "dog": "dog_onset",
        "jackal": "wild_onset",
    }
    assert "R0_wild" in rj.load_recipe(tmp_path / "r.toml").free


def test_a_small_population_is_not_taken_for_cases(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS.replace("\n", ",800\n").replace("cases,800", "cases,dogs"))
    assert main(["init", str(tmp_path / "counts.csv"), "--places", "district", "--out", str(tmp_path / "r.toml")]) == 0
    template = rj.load_recipe(tmp_path / "r.toml").template
    assert (list(template.observe), list(template.vary)) == (["cases"], ["dogs"])


def test_a_place_may_have_no_count_before_a_backtest_s_origin(load):
    late = "".join(line + "\n" for line in COUNTS.splitlines() if not line.startswith(("Wete,2015", "Wete,2016")))
    earlier = places_before(load(counts=late), 2.0)
    assert {name: one.count for name, one in zip(earlier.names, earlier.problems, strict=True)} == {
        "Wete": 0,
        "Mkoani": 2,
        "Chake": 2,
    }


def with_yearly_deaths(tmp_path, counts):
    (tmp_path / "counts.csv").write_text("district,date,cases,deaths\n" + counts)
    observe = 'observe.deaths = { flow = "human_death", period = "year" }\nfree ='
    (tmp_path / "r.toml").write_text(RECIPE.replace("free =", observe).split("table =")[0])
    return rj.load_recipe(tmp_path / "r.toml")


@pytest.mark.parametrize("order", [("Wete", "Mkoani", "Chake"), ("Chake", "Mkoani", "Wete")])
@pytest.mark.parametrize("unit", ["M", "W"])
def test_places_may_lack_some_or_all_of_a_yearly_series(tmp_path, order, unit):
    """The table stops within its last year, whose deaths only one place has given."""
    dates = np.arange("2015-01-01", "2017-08-01", dtype=f"datetime64[{unit}]").astype(str)
    in_may = {year: next(date for date in dates if date.startswith(f"{year}-05")) for year in (2015, 2016, 2017)}
    deaths = {("Wete", in_may[2015]): 4, ("Wete", in_may[2016]): 2, ("Mkoani", in_may[2015]): 1}
    deaths["Mkoani", in_may[2017]] = 3
    rows = [
        f"{place},{date},{(7 * i + len(place)) % 5},{deaths.get((place, date), '')}\n"
        for place in order
        for i, date in enumerate(dates)
    ]
    places = with_yearly_deaths(tmp_path, "".join(rows))
    expected = {"Wete": [4, 2, np.nan], "Mkoani": [1, np.nan, 3], "Chake": [np.nan] * 3}
    np.testing.assert_array_equal(places.counts("deaths"), [expected[name] for name in places.names])
    for problem in places.problems:
        assert problem.points["deaths"].ends == approx([1, 2, 3], abs=0.005)
    np.testing.assert_array_equal(places.totals["deaths"].values, [5, 2, 3])

    # A yearly table repeats one total, fills a gap, and adds a year.
    (tmp_path / "new.csv").write_text("district,year,deaths\nWete,2016,2\nWete,2017,5\nWete,2018,7\nChake,2018,1\n")
    newer, _ = with_newer(places, [NewerFile(read_places(tmp_path / "new.csv", "district", {}))])
    expected = {"Wete": [4, 2, 5, 7], "Mkoani": [1, np.nan, 3, np.nan], "Chake": [np.nan] * 3 + [1]}
    np.testing.assert_array_equal(newer.counts("deaths"), [expected[name] for name in places.names])
    assert np.nansum(newer.counts("cases")) == np.nansum(places.counts("cases"))


def test_a_yearly_period_settles_the_doubts_about_a_series_blank_months(tmp_path):
    rows = [
        f"{place},{2015 + i // 12}-{i % 12 + 1:02d},{i % 5},{1 + i % 7 if i % 12 == 11 and i != skipped else ''}\n"
        for place, skipped in (("Wete", None), ("Mkoani", 35))
        for i in range(72)
    ]
    places = with_yearly_deaths(tmp_path, "".join(rows))
    settled = {"one_value_a_year", "blank_zeros"}
    assert settled <= {doubt.code for table in places.tables.values() for doubt in table.doubts}
    assert not settled & {notice.code for notice in place_caveats(places)}


def test_a_series_in_a_file_of_its_own_is_refused_for_that_reason(load):
    with pytest.raises(rj.InputError, match="all counts must be in the one file"):
        load('[observe.deaths]\nflow = "human_death"\ndata = "deaths.csv"', deaths=COUNTS.replace("cases", "deaths"))


def test_places_may_not_count_a_series_over_periods_of_different_lengths(load):
    places = load()
    months = 2015 + np.arange(72) / 12
    monthly = rj.CaseTable.from_arrays(months, {"cases": np.ones(72)}, "month")
    by_year = dataclasses.replace(monthly, series={"cases": np.where(months % 1, np.nan, 3)}, periods={"cases": "year"})
    with pytest.raises(rj.InputError, match="In 'Mkoani', the periods of 'cases' overlap"):
        places.with_tables({"Wete": monthly, "Mkoani": by_year, "Chake": monthly})


@pytest.mark.parametrize("command", [["compare", "ega"], ["fit", "--by", "district"]])
def test_commands_for_one_place_refuse_many(load, command, tmp_path, capsys):
    load()
    assert main([command[0], str(tmp_path / "r.toml"), *command[1:], "--out", str(tmp_path / "out")]) == 2
    assert "places" in capsys.readouterr().err.lower().replace("one place", "places")

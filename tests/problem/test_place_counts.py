"""Which rows of a file are which place, and the doubts that reach the user."""

import datetime as dt
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rabiesjax as rj
from rabiesjax.base.notices import with_code
from rabiesjax.cases.names import are_near_names, near_pairs
from rabiesjax.cli import main
from rabiesjax.formats.documents import plain
from rabiesjax.problem.caveats import caveats, data_warnings
from rabiesjax.problem.places.caveats import place_caveats
from rabiesjax.problem.places.places import places_from_dict, places_to_dict
from rabiesjax.problem.places.tables import in_all, read_places
from rabiesjax.problem.places.totals import not_places

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
A, B, C, D = np.random.default_rng(1).poisson([[6], [3], [4], [2]], (4, 24))
EARLY = np.arange(24) < 12


def month(i):
    return f"{2020 + i // 12}-{i % 12 + 1:02}"


def long(places, header="district,month,cases"):
    rows = [f"{name},{month(i)},{n:g}" for name, own in places.items() for i, n in enumerate(own) if n == n]
    return "\n".join([header, *rows])


def line_list(places, header="district"):
    cases = [(name, i) for name, own in places.items() for i, n in enumerate(own) for _ in range(n)]
    rows = [f"K{k},{month(i)}-{1 + i * 30 // 23:02},{name}" for k, (name, i) in enumerate(cases)]
    return "\n".join([f"case_id,date,{header}", *rows])


def only(mask, counts):
    return np.where(mask, counts, np.nan)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "counts.csv").write_text(text, encoding="utf-8")
        tables = read_places(tmp_path / "counts.csv", "district", options)
        doubts = {one.code: one for one in in_all(tables).doubts}
        return {name: table["cases"] for name, table in tables.items()}, doubts

    return read


@pytest.fixture
def init(tmp_path, capsys):
    """The notices of `init` by code, and what its recipe loads as."""

    def init(text, *flags):
        (tmp_path / "counts.csv").write_text(text, encoding="utf-8")
        recipe = tmp_path / "r.toml"
        assert main(["init", str(tmp_path / "counts.csv"), "--dogs=60000", f"--out={recipe}", "--json", *flags]) == 0
        notices = json.loads(capsys.readouterr().out)["notices"]
        return {one["code"]: one for one in notices}, rj.load_recipe(recipe)

    return init


def sums(counts):
    return {name: np.nansum(own) for name, own in counts.items()}


@pytest.mark.parametrize("write", [long, line_list])
def test_ordinary_places_raise_no_doubt(read, write):
    places = {"Ward 1": A, "Ward 2": B, "Ward 12": C, "Mirwa": D, "Mirwa East": B + D[::-1], "Nan": A[::-1]}
    counts, doubts = read(write(places))
    assert (sums(counts), doubts) == (sums(places), {})


@pytest.mark.parametrize(
    "totals",
    [
        {"Total": A + B + C + D},
        {"Zanzibar": A + B + C + D + (np.arange(24) == 5)},
        {"North": A + C, "South": B + D, "Country": A + B + C + D},
    ],
)
def test_a_row_that_adds_up_others_is_no_place(read, totals):
    counts, doubts = read(long({"Wete": A, "Selo": B, **totals, "Kantu": C, "Chake": D}))
    assert list(counts) == ["Wete", "Selo", "Kantu", "Chake"]
    assert set(doubts["total_place"].details["places"]) == set(totals)


def test_unknown_is_no_place_and_takes_no_dogs(init):
    notices, places = init(long({"Wete": A, "Selo": B, "Unknown": D, "National": A + B + D}), "--places=district")
    assert notices["unknown_place"]["details"]["cases"] == D.sum()
    assert [float(one.model.parameters["dogs"]) for one in places.problems] == [30000, 30000]


def test_a_row_that_is_nearly_a_total_is_doubted(read):
    counts, doubts = read(long({"Wete": 9 * A, "Selo": 9 * B, "Island": 9 * (A + B) + D}))
    assert "Island" in counts
    assert doubts["place_near_total"].details["places"] == ["Island"]


@seeded
@given(st.integers(0, 10**6), st.integers(3, 30), st.integers(6, 40), st.sampled_from([0.05, 0.5, 5]))
def test_a_total_is_found_and_no_place_is_taken_for_one(seed, places, periods, level):
    random = np.random.default_rng(seed)
    cases = random.poisson(level * random.lognormal(size=(places, 1)), (places, periods)).astype(float)
    counts = {f"place {i}": own for i, own in enumerate(cases)}
    assert not_places(counts)[0] == []
    if level == 5:
        assert not_places({"Whole": cases.sum(axis=0), **counts})[0] == ["Whole"]


@pytest.mark.parametrize("write", [lambda places, names: long(places, f"{names},month,cases"), line_list])
def test_one_name_in_two_regions_is_two_places(read, write):
    places = {"Upper,Santa Rosa": A, "Upper,Belmira": B, "Coast,Torvales": C, "Coast,Santa Rosa": D}
    counts, doubts = read(write(places, "province,district"))
    expected = {"Santa Rosa (Upper)": A, "Santa Rosa (Coast)": D, "Belmira": B, "Torvales": C}
    assert sums(counts) == sums(expected)
    assert doubts["twin_places_apart"].details["places"] == ["Santa Rosa"]


def test_a_column_of_unknown_name_that_parts_one_place_is_named(read):
    places = {"Upper,Santa Rosa": A, "Upper,Belmira": B, "Coast,Torvales": C, "Coast,Santa Rosa": D}
    assert read(line_list(places, "kanda,district"))[1]["twin_places_together"].details["column"] == "kanda"
    places = {"male,Wete": A, "female,Wete": B, "male,Selo": C, "female,Selo": D}
    assert not read(line_list(places, "sex,district"))[1]


@pytest.mark.parametrize(
    ("write", "parts"),
    [
        (line_list, {"San Jerónimo": A, "San Jeronimo": B}),
        (line_list, {"Mirwa": (A + B) * EARLY, "Mirwa East": A * ~EARLY, "Mirwa West": B * ~EARLY}),
        (long, {"Mirwa": only(~EARLY, A + B), "Mirwa East": only(EARLY, A), "Mirwa West": only(EARLY, B)}),
        (long, {"Mkoani": only(EARLY, A + B), "Mkoan": only(~EARLY, A + B)}),
        (long, {"Mkoani": only(np.arange(24) != 7, A + B), "Mkaoni": only(np.arange(24) == 7, A + B)}),
    ],
)
def test_a_place_that_is_respelt_split_or_merged_is_one_place(read, write, parts):
    counts, doubts = read(write({**parts, "Selo": C}))
    assert set(counts) == {next(iter(parts)), "Selo"}
    assert counts[next(iter(parts))].tolist() == (A + B).tolist()
    assert doubts["places_joined"].details["places"] == list(parts)


def test_names_that_may_be_one_are_named(read):
    counts, doubts = read(line_list({"Kantu": A, "Kanto": 1 * (np.arange(24) == 9), "Selo": C}))
    assert (len(counts), doubts["lookalike_places"].details["places"]) == (3, ["Kantu", "Kanto"])
    assert "lookalike_places" in read(long({"Ward 1": only(EARLY, A), "Ward 7": only(~EARLY, A), "Ward 2": B}))[1]


@seeded
@given(st.lists(st.text("abé 1", min_size=3, max_size=5), unique=True, max_size=12))
def test_near_pairs_are_all_the_pairs_that_are_near(names):
    expected = [(one, other) for i, one in enumerate(names) for other in names[i + 1 :] if are_near_names(one, other)]
    assert near_pairs(names) == expected


def test_a_place_that_ends_as_another_begins_has_no_zeros_after_it(init):
    notices, places = init(line_list({"Oldham": A * EARLY, "Newton": A * ~EARLY, "Selo": C}), "--places=district")
    assert notices["places_succeed"]["details"]["ended"] == ["Oldham"]
    assert np.isnan(places.tables["Oldham"]["cases"]).tolist() == (~EARLY).tolist()
    assert with_code(place_caveats(places), "places_lapsed")[0].details["places"] == ["Oldham"]


def test_a_doubt_about_any_place_reaches_init_the_fit_and_its_saved_copy(init):
    places = {"Wete,positive": A, "Selo,positive": B, "Selo,negative": C, "Kantu,positive": A, "Kantu,negative": D}
    notices, loaded = init(line_list(places, "district,result"), "--places=district")
    doubt = notices["negative_results_left_out"]
    assert doubt["details"]["count"] == C.sum() + D.sum()
    assert "Selo" in doubt["text"] and "Kantu" in doubt["text"]
    for one in (loaded, places_from_dict(plain(places_to_dict(loaded)))):
        assert with_code(place_caveats(one), "negative_results_left_out")[0].details["count"] == C.sum() + D.sum()


def test_a_place_without_counts_stops_no_other(read):
    text = long({"Kantu": np.full(24, -1), "Wete": A, "Selo": B}).replace("-1\n", "\n")
    counts, doubts = read(text)
    assert np.isnan(counts["Kantu"]).all() and counts["Wete"].tolist() == A.tolist()
    assert doubts["place_without_counts"].details["places"] == ["Kantu"]
    counts, doubts = read(text, blank="zero")
    assert (counts["Kantu"].tolist(), doubts) == ([0] * 24, {})


@pytest.mark.parametrize("header", ["Wete,Fox Hill,Total", "Wete,Fox Hill,All"])
def test_a_table_may_have_a_column_for_each_place(init, header):
    rows = [f"{month(i)},{a},{b},{a + b}" for i, (a, b) in enumerate(zip(A, B, strict=True))]
    notices, places = init("\n".join([f"month,{header}", *rows]), "--places=district")
    assert {name: one["cases"].tolist() for name, one in places.tables.items()} == {"Wete": [*A], "Fox Hill": [*B]}
    assert "places_in_columns" in notices


def test_an_empty_column_is_a_place_without_counts(read):
    text = "year,Wete,Kantu,Selo,Remarks\n2020,5,,7,\n2021,3,,2,"
    assert read(text)[1]["place_without_counts"].details["places"] == ["Kantu"]
    assert read(text, blank="zero")[0]["Kantu"].tolist() == [0, 0]


def test_one_month_of_newer_counts_keeps_its_twins_apart(read):
    places = {"Upper,Santa Rosa": A[:1], "Upper,Belmira": B[:1], "Coast,Santa Rosa": D[:1], ",National": [99]}
    counts, _ = read(long(places, "province,district,month,cases"))
    assert sums(counts) == {"Santa Rosa (Upper)": A[0], "Santa Rosa (Coast)": D[0], "Belmira": B[0]}


def test_columns_may_name_a_place_and_a_series(read):
    counts, _ = read("year,Wete cases,Wete deaths,Selo cases,Selo deaths\n2020,5,1,7,0\n2021,3,0,2,2")
    assert sums(counts) == {"Wete": 8, "Selo": 9}
    with pytest.raises(rj.InputError, match="no column 'district'"):
        read("year,dogs,human deaths\n2020,5,1\n2021,3,0")
    with pytest.raises(rj.InputError, match="Did you mean 'distrct'"):
        read("distrct,year,lab,field\nWete,2020,5,1\nSelo,2020,3,0")


def test_a_share_over_one_is_full_coverage_and_the_others_keep_theirs(init):
    notices, problem = init("year,rabid dogs,coverage\n2019,22,0.72\n2020,13,1.04\n2021,6,0.69\n2022,4,0.7")
    assert notices["share_over_one"]["details"]["values"] == [1.04]
    assert problem.variations["coverage"].curve.values == pytest.approx([0.72, 0.999, 0.69, 0.7])
    assert with_code(caveats(problem), "share_over_one")


def test_one_place_may_have_full_coverage(init):
    rows = [
        f"{name},{2020 + i},{n},{share}" for name, share in (("Wete", 100), ("Selo", 40)) for i, n in enumerate(A[:4])
    ]
    notices, places = init("\n".join(["district,year,cases,coverage", *rows]), "--places=district")
    assert [one.variations["coverage"].curve.values[0] for one in places.problems] == pytest.approx([0.999, 0.4])
    assert "share_over_one" not in notices


def test_cattle_and_goats_are_not_taken_for_dogs(init, tmp_path):
    _, problem = init(line_list({"Dog": A, "Cattle": B, "Goat": C}, "species_affected"))
    assert (problem.observe["dog"].sources, problem.data["dog"].sum()) == (("dog_onset",), A.sum())
    notices, problem = init(line_list({"Stray dog": A, "Cattle": B}, "kind"), "--force")
    assert {"species_together", "species_taken_as_dogs"} <= set(notices)
    assert with_code(data_warnings(problem), "species_taken_as_dogs")


def test_periods_after_today_are_doubted_by_init_and_by_the_fit(init):
    year = dt.date.today().year
    notices, problem = init(
        "year,cases\n" + "\n".join(f"{year - 4 + i},{n}" for i, n in enumerate([9, 7, 8, 0, 0, 0, 0]))
    )
    assert "future_periods" in notices
    assert with_code(data_warnings(problem), "future_periods")
    assert problem.data["cases"].tolist() == [9, 7, 8]


@pytest.mark.parametrize(
    ("name", "slip"),
    [("Morogoro", "M0r0goro"), ("Kilosa", "Ki1osa"), ("Ward 10", "Ward 1O"), ("Kilosa", "Kilosa District")],
)
def test_a_slip_that_fills_a_gap_is_the_same_place(read, name, slip):
    once = np.arange(24) == 7
    counts, doubts = read(long({name: only(~once, A), slip: only(once, A), "Wete": B}))
    assert sums(counts) == {name: A.sum(), "Wete": B.sum()}
    assert list(doubts) == ["places_joined"]


@pytest.mark.parametrize("name", ["Não informado", "Non précisé", "Município ignorado - MA", "Moyenne"])
def test_no_place_in_other_languages(read, name):
    assert list(read(long({"Wete": A, "Mkoani": B, name: C}))[0]) == ["Wete", "Mkoani"]


def test_a_region_or_a_code_names_no_series_when_years_run_across(read):
    counts, _ = read("zone,pcode,district,2020,2021,2022\nN,T1,Wete,5,3,4\nN,T2,Konde,2,1,0\nS,T3,Mkoani,1,6,2")
    assert sums(counts) == {"Wete": 12, "Konde": 3, "Mkoani": 9}

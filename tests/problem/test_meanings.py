"""A column's meaning is asked for unless only one is plausible."""

import json
from pathlib import Path

import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.problem.caveats import caveats
from tests.notices.reading import details_of

SENT_AND_RABID = "year,reported dogs,rabid dogs|2015,276,11|2016,333,12|2017,320,9"
SPECIES_RETURN = "year,species,cases,at risk,deaths|2014,Dog,43,260,27|2015,Dog,30,232,23|2016,Dog,25,238,15"
DAYS = [f"2021-{month:02}-{day:02}" for month in range(1, 7) for day in (1, 9, 17, 28)]
CLINIC = "visit_id,visit_date,biting_animal,wound_category,triage" + "".join(
    f"|V{row},{day},dog,III,{'healthy' if row % 8 else 'suspect rabid'}" for row, day in enumerate(DAYS)
)
OUTBREAKS = "reported_on,ward,species_affected,no_sick" + "".join(
    f"|{day},Selo,{'Dog' if row % 2 else 'Cattle'},{1 + row % 3}" for row, day in enumerate(DAYS)
)
ORIGINS = "id,date,origin" + "".join(
    f"|{row},{day},{'local' if row % 6 else 'imported'}" for row, day in enumerate(DAYS)
)


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags, file="a.csv", dogs=("--dogs", "60000")):
        Path(file).write_text(text.replace("|", "\n"))
        main(["init", file, *flags, *dogs, "--force", "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def totals():
    problem = rj.load_recipe("a.toml")
    return {entry.flow[0]: problem.points[name].values.sum() for name, entry in problem.observe.items()}


def test_dogs_sent_for_testing_are_asked_about(init):
    shown = init(SENT_AND_RABID)
    assert not shown["ready"]
    assert ['--column "reported dogs"=MEANING' in blank for blank in shown["to_fill"]] == [True]
    with pytest.raises(rj.InputError, match="not filled in"):
        rj.load_recipe("a.toml")
    assert init(SENT_AND_RABID, "--column", "Reported Dogs=ignore")["ready"]
    assert totals() == {"dog_onset": 32}


def test_the_users_column_takes_the_place_of_its_rival(init):
    assert init(SENT_AND_RABID, "--column", "reported dogs=dog_onset")["ready"]
    assert totals() == {"dog_onset": 929}


def test_the_rows_of_a_clinics_register_are_not_taken_for_dogs(init):
    assert "'triage'" in init(CLINIC)["to_fill"][0]
    assert init(CLINIC, "--column", "cases=patients")["ready"]
    assert totals() == {"human_prophylaxis": 24}
    assert init(CLINIC, "--column", "cases=patients", "--subset", "triage=suspect rabid")["ready"]
    assert totals() == {"human_prophylaxis": 3, "healthy_prophylaxis": 21}


def test_a_line_lists_numbers_are_asked_about(init):
    flags = ("--layout", "line-list")
    assert "no_sick" in init(OUTBREAKS, *flags)["to_fill"][0]
    assert init(OUTBREAKS, *flags, "--value", "no_sick")["ready"]
    assert totals() == {"dog_onset": 24, "livestock_case": 24}
    assert init(OUTBREAKS, *flags, "--column", "no_sick=ignore")["ready"]
    assert totals() == {"dog_onset": 12, "livestock_case": 12}


def test_a_total_is_fitted_if_none_of_its_parts_is(init):
    assert init("year,patients,men,women,human deaths|2015,161,82,79,4|2016,171,91,80,5|2017,167,87,80,5")["ready"]
    assert totals() == {"human_prophylaxis": 499, "human_death": 14}


def test_the_deaths_in_a_return_of_animals_are_not_taken_for_people(init):
    shown = init(SPECIES_RETURN)
    assert (shown["ready"], shown["columns"]["deaths"]["role"]) == (False, "unknown")
    assert init(SPECIES_RETURN, "--column", "deaths=ignore")["ready"]
    assert totals() == {"dog_onset": 98}


def test_names_in_another_language_are_asked_and_can_be_told(init):
    text = "year,chiens,couverture|2015,11,20|2016,12,35"
    assert len(init(text)["to_fill"]) == 2
    shown = init(text, "--column", "chiens=dog_onset", "--column", "couverture=coverage")
    assert shown["rows"] == [
        {
            "file": "a.csv",
            "periods": ["2015", "2016"],
            "columns": {"chiens": [11, 12], "couverture": approx([0.2, 0.35])},
        }
    ]


@pytest.mark.parametrize(
    ("told", "message"),
    [
        (["rabid dog=ignore"], "rabid dogs"),
        (["rabid dogs=dog"], "meaning"),
        (["rabid dogs"], "NAME=MEANING"),
        (["rabid dogs=dog_onset", "reported dogs=dog_onset"], "cannot both be"),
        (["reported dogs=coverage"], "too large"),
        (["rabid dogs=ignore", "reported dogs=ignore"], "no column of whole counts"),
    ],
)
def test_a_meaning_that_cannot_be_is_refused(init, told, message):
    assert message in init(SENT_AND_RABID, *(part for each in told for part in ("--column", each)))["error"]


def test_cases_can_be_marked_as_imports(init):
    assert "'origin'" in init(ORIGINS, "--subset", "origin=imported")["to_fill"][0]
    assert init(ORIGINS, "--subset", "origin=imported", "--column", "origin=dog_import")["ready"]
    assert totals() == {"dog_onset": 24, "dog_import": 4}
    notices = init(ORIGINS, "--subset", "origin=abroad")["notices"]
    assert "subset_without_rows" in [notice["code"] for notice in notices]


@pytest.mark.parametrize(
    "text",
    [
        "year,local cases,imported cases|2015,96,12|2016,90,9",
        "year,rabid dogs,imported|2015,12,70|2016,9,60",
        "year,human deaths,imported|2015,12,1|2016,9,2",
    ],
)
def test_imports_must_be_a_part_of_the_rabid_dogs(init, text):
    assert "all the rabid dogs" in init(text)["to_fill"][0]


def test_local_cases_are_not_all_cases(init):
    told = ("--column", "local=dog_onset", "--column", "imported=dog_import")
    assert "with the imports added in" in init("year,local,imported|2015,96,12|2016,90,9", *told)["error"]


@pytest.mark.parametrize(
    ("file", "text", "asked"),
    [
        ("bites_by_species.csv", "year,dog,cattle,human|2015,300,4,2|2016,280,5,1", ["dog", "cattle", "human"]),
        ("bites.csv", "year,rabid dogs,patients|2015,30,400|2016,28,500", []),
        ("a.csv", "year,dogs,cats|2015,3600,900|2016,3500,800", ["dogs"]),
        ("a.csv", "year,human,dogs|2015,480,72|2016,450,70", ["human"]),
        ("a.csv", "year,human deaths,dogs|2015,48,7|2016,45,7", []),
    ],
)
def test_a_table_by_species_may_be_of_something_else(init, file, text, asked):
    columns = init(text, file=file)["columns"]
    assert [name for name, column in columns.items() if column["role"] == "unknown"] == asked


def test_more_rabid_dogs_than_the_field_has_seen_make_a_fit_unsound(init):
    text = "year,rabid dogs|2015,80|2016,80"
    assert "160% of your 50 dogs" in init(text, dogs=("--dogs", "50"))["to_fill"][0]
    init(text, "--column", "rabid dogs=dog_onset", dogs=("--dogs", "50"))
    found = details_of(caveats(rj.load_recipe("a.toml")), "far_beyond_the_field")
    assert found == [{"share": approx(1.6), "series": "rabid_dogs"}]


def test_a_plain_population_may_be_of_dogs(init):
    text = "year,rabid dogs,population|2015,8,40000|2016,8,40000"
    assert any("of people, or of dogs" in blank for blank in init(text, dogs=())["to_fill"])
    assert init(text, dogs=("--region", "asia"))["ready"]
    assert init(text, "--column", "population=dogs", dogs=())["ready"]


def test_a_file_of_coverage_by_district_is_used(init):
    """It is laid out as Pemba's is: no header, and a row for each district."""
    Path("vcYearDist.csv").write_text("North,0.3,0.1,0.5\nSouth,0.1,0.2,0.7\n")
    reading = ("--read", "vcYearDist.csv:start=2015", "--read", "vcYearDist.csv:period=year")
    assert init("year,dogs|2015,11|2016,12|2017,9", "vcYearDist.csv", *reading)["ready"]
    assert rj.load_recipe("a.toml").variations["coverage"].curve.values == approx([0.2, 0.15, 0.6])

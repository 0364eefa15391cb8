"""Newer counts, and what counts as silence."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.forecasting.freedom import silence_before
from rabiesjax.forecasting.newer_counts import with_newer
from rabiesjax.formats.documents import plain
from rabiesjax.problem.newer.counts import with_newer_counts
from rabiesjax.problem.newer.files import read_newer
from rabiesjax.problem.newer.overlap import judge_line_list
from rabiesjax.problem.saved import problem_from_dict, problem_to_dict


def monthly(counts):
    table = rj.CaseTable.from_arrays(2020 + np.arange(len(counts)) / 12, {"cases": counts}, "month")
    return rj.Problem(rj.models.canine, table, {"cases": {"flow": "dog_onset"}}, {"R0": (0.5, 3)})


def test_a_missing_count_is_no_silence():
    problem = monthly([3, 1, 0, np.nan, np.nan, 0, 0])
    assert 12 * silence_before(problem, problem.points, problem.end) == approx(3)


def test_months_before_a_newer_line_list_are_silent_and_those_before_a_table_missing(tmp_path):
    (tmp_path / "list.csv").write_text("id,date\na,2020-07-03\nb,2020-07-19\nc,2020-08-02\n")
    longer, warnings = with_newer_counts(
        monthly([3, 1, 0]), rj.read_cases(tmp_path / "list.csv", id="id", period="month")
    )
    assert longer.points["cases"].values.tolist() == [3, 1, 0, 0, 0, 0, 2, 1]
    assert [notice.details for notice in warnings if notice.code == "periods_silent"] == [{"periods": 3}]
    (tmp_path / "table.csv").write_text("month,cases\n2020-07,2\n2020-08,1\n")
    longer, warnings = with_newer_counts(monthly([3, 1, 0]), rj.read_cases(tmp_path / "table.csv"))
    np.testing.assert_equal(longer.points["cases"].values, [3, 1, 0, np.nan, np.nan, np.nan, 2, 1])
    assert [notice.code for notice in warnings] == ["periods_skipped"]


FITTED = [12, 8, 6, 8, 11, 5, 11, 12, 7, 8, 9, 11]  # The months of 2024.


def table_text(counts, header="month,cases", year=2024, first=1):
    rows = [f"{year + (first + i - 1) // 12}-{(first + i - 1) % 12 + 1:02},{row}" for i, row in enumerate(counts)]
    return "\n".join([header, *rows])


def list_text(counts, first=1, extra=()):
    """A line list with so many cases in each month from 2024 on, spread from its first day to its 28th."""
    months = [f"{2024 + (first + i - 1) // 12}-{(first + i - 1) % 12 + 1:02}" for i in range(len(counts))]
    dates = [f"{month}-{day:02.0f}" for month, n in zip(months, counts, strict=True) for day in np.linspace(1, 28, n)]
    return "\n".join(["id,date", *(f"A{i},{date}" for i, date in enumerate([*extra, *dates]))])


def written(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_saved(table, observe=None, **more):
    """A problem as a forecast gets it, from a saved fit."""
    problem = rj.Problem(rj.models.canine, table, observe or {"cases": {"flow": "dog_onset"}}, {"R0": (0.5, 3)}, **more)
    return problem_from_dict(plain(problem_to_dict(problem)))


def fitted_list(text=None):
    return as_saved(rj.read_cases(written("list.csv", text or list_text(FITTED)), id="id"), reading={"id": "id"})


def fitted_table():
    return as_saved(rj.read_cases(written("table.csv", table_text(FITTED))))


def fitted_wide(coverage=45, scale=0.01):
    text = table_text([f"{n},1,{coverage}" for n in FITTED], "month,rabid dogs,human deaths,coverage (%)")
    observe = {"rabid dogs": {"flow": "dog_onset"}, "human deaths": {"flow": "human_death"}}
    vary = {"coverage": {"column": "coverage (%)", "scale": scale}}
    return as_saved(rj.read_cases(written("wide.csv", text)), observe, vary=vary)


def fitted_files(deaths=None, **read):
    people = rj.read_cases(written("human_deaths.csv", deaths or table_text([1] * 12)), **read)
    doses = rj.read_cases(written("coverage.csv", "year,coverage (%)\n2023,35\n2024,40"))
    observe = {
        "dogs_cases": {"column": "cases", "flow": "dog_onset"},
        "deaths": {"column": "cases", "flow": "human_death", "data": people},
    }
    vary = {"coverage": {"column": "coverage (%)", "scale": 0.01, "data": doses}}
    return as_saved(rj.read_cases(written("dogs.csv", table_text(FITTED))), observe, vary=vary)


def updated(problem, files, overlap=None, **read):
    """The longer problem, and the details of its warnings by code."""
    files = {"newer.csv": files} if isinstance(files, str) else files
    newer = [read_newer(problem, written(f"new/{name}", text), read) for name, text in files.items()]
    longer, warnings = with_newer_counts(problem, *newer, overlap=overlap)
    return longer, {notice.code: notice.details for notice in warnings}


def counts(problem, name="cases"):
    return [None if np.isnan(value) else value for value in problem.points[name].values]


def last_coverage(problem):
    return float(problem.variations["coverage"].curve(100.0))


@pytest.mark.parametrize("name", ["human_deaths.csv", "Human_Deaths 2025 Jan.csv", "human-deaths-new.txt"])
def test_a_column_that_two_files_have_is_matched_by_the_files_name(name):
    longer, warnings = updated(fitted_files(), {name: table_text([0, 1, 0], year=2025)})
    assert (counts(longer, "deaths"), counts(longer, "dogs_cases")) == ([1] * 12 + [0, 1, 0], FITTED)
    assert warnings == {"series_not_updated": {"series": ["dogs_cases"]}}


def test_it_is_refused_under_another_name_unless_the_column_names_its_series():
    with pytest.raises(rj.InputError, match=r"dogs\.csv and human_deaths\.csv.*'dogs_cases' or 'deaths'"):
        updated(fitted_files(), table_text(["9,40"], "month,cases,coverage (%)", 2025))
    longer, warnings = updated(fitted_files(), table_text(["9,2"], "month,cases,deaths", 2025))
    assert (counts(longer, "dogs_cases")[-1], counts(longer, "deaths")[-1], warnings) == (9, 2, {})


def test_several_files_are_taken_in_and_coverage_is_among_them():
    coverage = {"coverage.csv": "year,coverage (%)\n2025,10"}
    files = {"dogs_feb.csv": table_text([7], year=2025, first=2), "dogs_jan.csv": table_text([9], year=2025)}
    longer, warnings = updated(fitted_files(), files | coverage | {"human_deaths.csv": table_text([2], year=2025)})
    assert (counts(longer, "dogs_cases")[-3:], counts(longer, "deaths")[-2:]) == ([11, 9, 7], [1, 2])
    assert (last_coverage(longer), warnings) == (approx(0.1), {})
    longer, warnings = updated(fitted_files(), coverage)
    assert (last_coverage(longer), list(warnings)) == (approx(0.1), ["no_newer_counts"])


def test_a_second_file_is_read_with_its_own_options():
    def by_area(year):
        return "month,area,cases\n" + "".join(f"{year}-{m:02},A,1\n{year}-{m:02},B,5\n" for m in range(1, 13))

    longer, _ = updated(fitted_files(by_area(2024), where={"area": "A"}), {"human_deaths.csv": by_area(2025)})
    assert counts(longer, "deaths") == [1] * 24


def test_no_column_is_dropped_in_silence():
    with pytest.raises(rj.InputError, match=r"no series 'rabid dogs'\. Did you mean 'rabid dog'"):
        updated(fitted_wide(), table_text(["90,0,45"], "month,Rabid dog,human deaths,coverage (%)", 2025))
    _, warnings = updated(fitted_wide(), table_text(["9,0,45,3"], "month,rabid dogs,human deaths,coverage (%),x", 2025))
    assert warnings == {"newer_columns_unused": {"columns": ["x"]}}


@pytest.mark.parametrize("fitted", [(40, 0.01), ("40%", None), (0.4, None)])
@pytest.mark.parametrize("newer", ["45%", 45, 0.45])
def test_a_share_is_scaled_on_its_own_evidence(fitted, newer):
    text = table_text([f"9,0,{newer}"] * 2, "month,Rabid dogs,human deaths,coverage (%)", 2025)
    assert last_coverage(updated(fitted_wide(*fitted), text)[0]) == approx(0.45)


def test_a_share_that_could_be_either_is_asked_about():
    with pytest.raises(rj.InputError, match="1% or 100%"):
        updated(fitted_wide(), table_text(["9,0,1"], "month,rabid dogs,human deaths,coverage (%)", 2025))


@pytest.mark.parametrize(
    ("date", "ending"), [("2024-11-03", [10, 11]), ("2024-11-29", [10, 11]), ("2024-12-04", [9, 12])]
)
def test_a_late_case_is_added_to_its_month(date, ending):
    longer, warnings = updated(fitted_list(), list_text([9, 10], first=13, extra=[date]))
    assert counts(longer) == [*FITTED[:10], *ending, 9, 10]
    assert warnings == {"late_cases_added": {"series": "cases", "cases": 1}}


@pytest.mark.parametrize("first", [1, 10, 12])
def test_a_list_that_is_exported_again_is_not_counted_twice(first):
    longer, warnings = updated(fitted_list(), list_text([*FITTED[first - 1 :], 9], first))
    assert (counts(longer), warnings) == ([*FITTED, 9], {})


def test_an_export_with_late_cases_revises_and_one_from_mid_month_loses_nothing():
    longer, warnings = updated(fitted_list(), list_text([*FITTED[:9], 9, 11, 15, 9]))
    assert (counts(longer)[9:], warnings) == ([9, 11, 15, 9], {"counts_revised": {"series": "cases", "counts": 3}})
    longer, warnings = updated(fitted_list(), list_text([9, 11, 9], first=11, extra=["2024-10-25", "2024-10-28"]))
    assert (counts(longer), warnings) == ([*FITTED, 9], {})


@pytest.mark.parametrize(
    ("text", "added", "replaced"),
    [
        (list_text([7, 9], first=12), 18, 7),
        (list_text([20, 20], first=13, extra=["2024-12-29", "2024-12-30"]), 13, 2),
        (table_text([1, 9], first=12), 12, 1),
    ],
    ids=["many", "from mid-month", "table"],
)
def test_where_it_cannot_be_told_the_user_is_asked(text, added, replaced):
    problem = fitted_table() if text.startswith("month") else fitted_list()
    with pytest.raises(rj.InputError, match=r"in 2024-12, where 11 were fitted.*--overlap add.*--overlap replace"):
        updated(problem, text)
    assert [counts(updated(problem, text, answer)[0])[11] for answer in ("add", "replace")] == [added, replaced]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(4, 30), st.integers(0, 1)), min_size=2, max_size=12), st.integers(0, 11))
def test_late_cases_and_exports_are_never_taken_for_each_other(months, skipped):
    old, late = np.array(months, dtype=float).T[:, None]
    assert judge_line_list(old, late, False) in ("add", None)
    export = np.where(np.arange(len(months)) < skipped % len(months), 0, old + late)
    assert judge_line_list(old, export, False) in ("replace", None)
    assert judge_line_list(old, old + late, False) == "replace"


def test_a_late_case_does_not_stand_for_a_missing_count():
    problem = as_saved(rj.read_cases(written("table.csv", table_text([*FITTED[:9], "", 9, 11]))))
    longer, warnings = updated(problem, list_text([9, 10], first=13, extra=["2024-10-02"]), layout="line-list")
    assert (counts(longer)[9:], warnings["late_cases_left_out"]["cases"]) == ([None, 9, 11, 9, 10], 1)


def test_the_rest_of_a_month_that_the_fitted_list_ended_within_is_no_whole_month():
    problem = fitted_list(list_text([20] * 11, extra=["2024-12-01", "2024-12-02"]))
    assert counts(problem) == [20] * 11
    for text in (list_text([15, 20], first=12), list_text([20], first=13)):
        longer, warnings = updated(problem, text)
        assert (counts(longer)[11:], warnings["period_split"]) == ([None, 20], {"period": "2024-12"})
    assert counts(updated(problem, list_text([20] * 11 + [17, 20]))[0])[11:] == [17, 20]


def test_rows_before_the_fit_and_gaps_after_it_are_named():
    longer, warnings = updated(fitted_table(), "month,cases\n2023-12,4\n2025-01,3\n2025-02,5\n2025-04,2")
    assert counts(longer) == [*FITTED, 3, 5, None, 2]
    assert (warnings["rows_before_fit"], warnings["periods_skipped"]) == ({"periods": 1, "cases": 4}, {"periods": 1})


def test_the_fits_start_dates_a_file_without_dates_and_pads_no_other():
    reading = {"start": "2024-01", "period": "month", "absent": "zero"}
    problem = as_saved(rj.read_cases(written("table.csv", table_text(FITTED)), **reading), reading=reading)
    for text in (table_text([9], year=2025), "\n".join(["cases", *map(str, FITTED), "9"])):
        assert counts(updated(problem, text)[0]) == [*FITTED, 9]
    with pytest.raises(rj.InputError, match="--start"):
        updated(problem, "cases\n11\n7")


def test_a_table_that_differs_throughout_is_refused():
    with pytest.raises(rj.InputError, match="in 12 of the 'cases' counts"):
        updated(fitted_table(), table_text([n + 1 for n in FITTED] + [9]))


@pytest.mark.parametrize("remark", ["to 3rd", "partial", "1-15 Mar", "so far"])
def test_a_part_of_a_month_is_left_out(remark):
    longer, warnings = updated(fitted_table(), f"Month,cases\n2025-01,12\n2025-02 (final),10\n2025-03 ({remark}),1")
    assert 12 * longer.counts_end == approx(14)
    assert warnings["period_partial"]["time"] == f"2025-03 ({remark})"


@pytest.mark.parametrize("rows", ["2025-01,12\n2025-02,10\n2152-03,13", "2152-01,9", "2025-01,12\n2026-02,10"])
def test_a_mistyped_year_is_refused(rows):
    with pytest.raises(rj.InputError, match="mistyped year"):
        updated(fitted_table(), f"month,cases\n{rows}")


def test_the_first_running_total_is_no_count():
    longer, warnings = updated(fitted_table(), table_text([12, 20, 29], year=2025, first=2), cumulative=True)
    assert counts(longer)[12:] == [None, None, 8, 9]
    assert "opening_total_left_out" in warnings


def by_place(rows, overlap=None):
    """Places A and B, fitted from one line list. The rows are each place's newer list."""

    def text(lists):
        return "\n".join(["area,id,date", *(f"{n},{n}{r}" for n, own in lists.items() for r in own.split("\n")[1:])])

    written("counts.csv", text({"A": list_text(FITTED), "B": list_text([1, 0] * 6)}))
    recipe = 'model = "canine"\ndata = "counts.csv"\nread.id = "id"\nobserve.cases.flow = "dog_onset"\n'
    places = rj.load_recipe(written("r.toml", recipe + 'free.R0 = [0.5, 3]\nplaces.column = "area"'))
    file = read_newer(places.template, written("newer.csv", text(rows)), {}, "area")
    updated, warnings = with_newer(places, [file], overlap)
    np.testing.assert_equal(updated.counts("cases")[0, :10], FITTED[:10])
    return updated.counts("cases")[:, 10:], {notice.code: notice.details for notice in warnings}


def test_a_file_of_places_is_judged_as_a_whole():
    found, warnings = by_place({"a": list_text([9], first=13), "B": list_text([1, 0, 1], first=11)})
    assert (found.tolist(), warnings["late_cases_added"]["cases"]) == ([[9, 11, 9], [2, 0, 1]], 1)
    found, warnings = by_place({"A": list_text([9, 11, 9], first=11), "B": list_text([1, 0, 1], first=11)})
    assert (found.tolist(), warnings) == ([[9, 11, 9], [1, 0, 1]], {})


def test_places_that_are_absent_or_unknown_are_named():
    found, warnings = by_place({"A": list_text([9], first=13)})
    np.testing.assert_equal(found, [[9, 11, 9], [1, 0, np.nan]])
    assert warnings["places_absent"]["names"] == ["B"]
    with pytest.raises(rj.InputError, match="'Coast' is not in the fit"):
        by_place({"A": list_text([9], first=13), "Coast": list_text([2], first=13)})


def test_a_part_of_a_month_is_left_out_in_every_place_however_that_is_spelt():
    places = rj.load_recipe(Path(__file__).parents[1] / "released" / "formats" / "1-chance" / "places-fit.json")
    text = "place,month,cases\nnorth,2025-01,3\nSouth,2025-01,1\nNorth,2025-02 (to 3rd),0\nSouth,2025-02 (to 3rd),0"
    file = read_newer(places.template, written("newer.csv", text), {}, "place")
    updated, _ = with_newer(places, [file])
    np.testing.assert_equal(updated.counts("cases")[:, -2:], [[3, np.nan], [1, np.nan]])


@pytest.mark.parametrize("line", ["fit --data a.csv b.csv", "--data a.csv fit --data b.csv"])
def test_the_command_takes_several_files(line, monkeypatch):
    def forecast(fit, horizon, data, *, overlap, **_):
        calls.append((fit, data, overlap))
        raise rj.InputError("Stop here.")

    calls = []
    monkeypatch.setattr("rabiesjax.workflows.forecast.forecast", forecast)
    assert main(["forecast", *line.split(), "--read", "b.csv:id=case", "--overlap", "add"]) == 2
    assert calls == [(Path("fit"), {Path("a.csv"): {}, Path("b.csv"): {"id": "case"}}, "add")]


def test_one_dated_row_has_the_period_of_the_fit():
    assert counts(updated(fitted_table(), "month,cases\n2025-01-31,4")[0]) == [*FITTED, 4]


def test_a_table_may_follow_a_line_list_but_a_list_keeps_its_ids():
    assert counts(updated(fitted_list(), table_text([4, 0], year=2025))[0]) == [*FITTED, 4, 0]
    with pytest.raises(rj.InputError, match="names no column: 'id'"):
        updated(fitted_list(), list_text([9, 9], first=13).replace("id,", "sample,"))


def test_other_animals_in_a_newer_list_do_not_pass_for_dogs_in_silence():
    text = "id,date,species\nN1,2025-01-02,dog\nN2,2025-01-15,cat\nN3,2025-01-30,dog"
    longer, warnings = updated(fitted_list(), text)
    assert (counts(longer)[-1], list(warnings)) == (2, ["other_species_left_out"])
    assert warnings["other_species_left_out"]["species"] == ["cat"]
    longer, warnings = updated(fitted_list(), text, where={"species": "dog"})
    assert (counts(longer)[-1], warnings) == (2, {})
    already_read = rj.read_cases(written("read.csv", text), id="id", period="month")
    assert "species_taken_as_dogs" in [one.code for one in with_newer_counts(fitted_list(), already_read)[1]]


def test_a_newer_list_without_a_dog_is_refused():
    with pytest.raises(rj.InputError, match="'species' has only"):
        updated(fitted_list(), "id,date,species\nN1,2025-01-02,cattle\nN2,2025-01-15,cat")


def test_a_list_that_was_fitted_with_all_its_species_goes_on_with_all():
    header, *rows = list_text(FITTED).splitlines()
    mixed = [f"{row},{'dog' if i % 4 else 'cat'}" for i, row in enumerate(rows)]
    text = "id,date,species\nN1,2025-01-02,dog\nN2,2025-01-15,cat\nN3,2025-01-30,dog"
    longer, warnings = updated(fitted_list("\n".join([f"{header},species", *mixed])), text)
    assert (counts(longer)[-1], list(warnings)) == (3, ["species_taken_as_dogs"])


@pytest.mark.parametrize(("coverage", "expected"), [(0.45, {}), (70, {"column": "coverage (%)", "values": 12})])
def test_a_change_to_the_fitted_coverage_is_named(coverage, expected):
    text = table_text([f"{n},1,{coverage}" for n in [*FITTED, 9]], "month,rabid dogs,human deaths,coverage (%)")
    assert updated(fitted_wide(), text)[1].get("values_revised", {}) == expected


def test_a_column_for_each_place_goes_on_with_the_only_series():
    rows = [f"{place},2024-{month:02},{n}" for place in ("Wete", "Chake") for month, n in enumerate(FITTED, 1)]
    written("counts.csv", "\n".join(["area,month,dogs", *rows]))
    recipe = 'model = "canine"\ndata = "counts.csv"\nobserve.dogs.flow = "dog_onset"\n'
    places = rj.load_recipe(written("r.toml", recipe + 'free.R0 = [0.5, 3]\nplaces.column = "area"'))
    file = read_newer(places.template, written("newer.csv", "month,Chake,Wete\n2025-01,3,7"), {}, "area")
    updated, warnings = with_newer(places, [file])
    assert dict(zip(places.names, updated.counts("dogs")[:, -1], strict=True)) == {"Wete": 7, "Chake": 3}
    assert [notice.code for notice in warnings] == ["newer_series_assumed"]


def test_newer_weeks_start_on_the_day_that_the_fitted_ones_do():
    weeks = "".join(f"2025,{week},2\n" for week in range(1, 54))  # Only from Sunday does 2025 have 53.
    fitted = as_saved(rj.read_cases(written("weeks.csv", f"year,epiweek,cases\n{weeks}")))
    assert counts(updated(fitted, "year,epiweek,cases\n2026,1,7\n2026,2,8")[0]) == [2] * 53 + [7, 8]

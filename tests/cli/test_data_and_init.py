"""`rabiesjax data` and `rabiesjax init`."""

import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rabiesjax as rj
from rabiesjax.base.questions import Range
from rabiesjax.base.wording import typed
from rabiesjax.cli import main
from rabiesjax.problem.caveats import data_warnings
from rabiesjax.problem.drafting.draft import File
from rabiesjax.problem.drafting.first_recipe import draft_recipe
from rabiesjax.problem.drafting.meanings import meanings_of
from rabiesjax.problem.recipes import Recipe

ROOT = Path(__file__).parents[2]
EPHI = ROOT / "data" / "ephi.csv"
FORMS = sorted((ROOT / "tests" / "cases" / "forms").glob("[!.]*"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(*arguments):
        code = main([*map(str, arguments), "--json"])
        return code, json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("file", FORMS, ids=lambda file: file.name)
def test_every_form(file, run, capsys):
    code, shown = run("data", file)
    if file.name.startswith("bad"):
        assert code == 2 and "row" in shown["error"]
        return
    gap = file.name.startswith("gap")
    assert shown["times"] == list(range(2008, 2015))
    assert shown["series"] == {
        "human": [38, 30, 33, None if gap else 37, 44, 52, 60],
        "livestock": [15, 14, 14, 13, 16, 18, 22],
    }
    assert main(["data", str(file)]) == 0
    screen = capsys.readouterr().out
    assert "7 years, from 2008 to 2014" in screen and ("257" if gap else "294") in screen
    assert not list(Path().iterdir())


def test_data_saves_a_tidy_table_but_not_over_its_source(run):
    assert run("data", FORMS[0].with_name("gap-no-data.csv"), "--out", "tidy")[0] == 0
    assert "2011,,13" in Path("tidy/counts.csv").read_text() and Path("tidy/counts.png").exists()
    assert "would replace" in run("data", "tidy/counts.csv", "--out", "tidy")[1]["error"]


def test_neither_command_imports_jax():
    script = "import sys; from rabiesjax.cli import main\n"
    script += "sys.exit(main(['data', sys.argv[1]]) or main(['init', sys.argv[1]]) or 'jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, EPHI], capture_output=True).returncode == 0


def test_an_unfilled_recipe_names_its_line_and_runs_once_filled(run):
    assert run("init", EPHI)[1]["ready"] is False
    lines = Path("ephi.toml").read_text().splitlines()
    place = next(i for i, line in enumerate(lines) if line.startswith("dogs ="))
    code, shown = run("fit", "ephi.toml")
    assert code == 2 and f"line {place + 1} (`dogs`)" in shown["error"]
    lines[place] = "dogs = 1234"
    Path("ephi.toml").write_text("\n".join(lines))
    problem = rj.load_recipe("ephi.toml")
    assert problem.model.parameters["dogs"] == 1234
    assert {name: one.flow for name, one in problem.observe.items()} == {
        "human": ("human_death",),
        "livestock": ("livestock_case",),
    }
    unknown = {"reporting", "livestock_reporting", "coverage", "imports", "prophylaxis"}
    usual = {"R0", "initial_cases", "endemic_share", "bites", "bite_risk", "dispersion"}
    assert problem.dynamics == "stochastic"
    assert set(problem.free) == {"R0_drift", "incubation", *usual, *unknown}
    assert run("init", EPHI, "--dogs", 900, "--dynamics", "deterministic", "--force")[1]["ready"]
    assert set(rj.load_recipe("ephi.toml").free) == usual | unknown


def test_nothing_is_replaced_without_force(run):
    Path("ephi.toml").write_text("mine")
    assert "--force" in run("init", EPHI)[1]["error"]
    assert Path("ephi.toml").read_text() == "mine"
    for _ in range(2):
        assert run("init", EPHI, "--dogs", 900, "--force")[1]["ready"]
    assert [copy.read_text() for copy in Path().glob("*.bak")] == ["mine"]
    assert rj.load_recipe("ephi.toml").model.parameters["dogs"] == 900


@pytest.mark.parametrize("flag", [("--dogs", "0"), ("--dogs", "nan"), ("--reporting", "90"), ("--time-unit", "day")])
def test_bad_flags_write_nothing(flag, run):
    code, shown = run("init", EPHI, *flag)
    assert code == 2 and flag[0] in shown["error"] and not list(Path().iterdir())


def test_options_percentages_and_plain_times_carry_over(run):
    rows = [f"{t},{place},{t + i},{25 * t},9000" for t in range(1, 5) for i, place in enumerate("AB")]
    Path("my cases.csv").write_text("\n".join(["t,district,Rabid dogs,Coverage (%),dog population", *rows]))
    arguments = ("init", "my cases.csv", "--where", "district=B", "--out", "recipes/b.toml")
    assert "`time_unit`" in run(*arguments)[1]["to_fill"][0]
    assert run(*arguments, "--time-unit", "month", "--force")[1]["ready"]
    problem = rj.load_recipe("recipes/b.toml")
    assert problem.points["rabid_dogs"].values.tolist() == [2, 3, 4, 5]
    assert problem.points["rabid_dogs"].ends[-1] == pytest.approx(4 / 12)
    assert problem.variations["coverage"].curve.values == pytest.approx([0.25, 0.5, 0.75, 1], rel=2e-3)
    assert problem.variations["dogs"].curve.values[0] == 9000


def test_another_model_gets_a_section_for_every_count(run):
    Path("two.csv").write_text("year,owned dogs,stray dogs\n2020,3,5\n2021,4,9\n2022,1,7\n")
    observe = tomllib.loads(run("init", "two.csv", "--model", "ega")[1]["text"])["observe"]
    assert list(observe) == ["owned_dogs", "stray_dogs"]


def test_another_model_leaves_its_flows_to_the_user(run):
    shown = run("init", EPHI, "--model", "ega")[1]
    assert len(shown["to_fill"]) == 3 and "human_onset" in shown["text"]
    text = shown["text"].replace('"FILL IN: the flow', '"human_onset" #').replace("# beta_h", "beta_h")
    Path("ephi.toml").write_text(text.replace("parameter =", "#"))
    assert "beta_h" in rj.load_recipe("ephi.toml").free


@pytest.mark.parametrize(
    ("name", "values", "role"),
    [
        ("dog bites", [3, 4], "patients"),
        ("deaths", [3, 4], "human_death"),
        ("cattle deaths", [3, 4], "livestock_case"),
        ("dogs", [3, 4], "dog_onset"),
        ("dogs", [30000, 31000], "dogs"),
        ("immune", [0.1, 0.2], "immune"),
        ("humans", [30000, 31000], "people"),
        ("dogs vaccinated", [30, 40], None),
        ("vaccination", [0, 1], None),
        ("dogs tested", [3, 4], None),
        ("cat cases", [3, 4], None),
        ("cases", [0.3, 0.4], None),
    ],
)
def test_a_name_that_has_one_plausible_meaning(name, values, role):
    table = rj.CaseTable.from_arrays([1, 2], {name: values, "exposures": [1, 2]})
    assert meanings_of(table)[name].role == role


@pytest.mark.parametrize(("file", "role"), [("human_deaths_2002.csv", "human_death"), ("export.csv", "unknown")])
def test_counts_without_a_header_are_not_taken_for_dogs(file, role, run):
    Path(file).write_text("4\n0\n1\n2\n")
    shown = run("init", file, "--start", "2002-01", "--period", "month", "--dogs", 900)[1]
    assert shown["columns"]["cases"]["role"] == role and shown["ready"] == (role != "unknown")


@settings(max_examples=60)
@given(st.lists(st.text() | st.sampled_from(['"dogs"', "cows\\", "cows.", "cases"]), min_size=1, max_size=4), st.text())
def test_the_recipe_is_toml_for_any_text(names, text):
    series = {" ".join(name.split()).lower(): [1, 2] for name in names}
    table = rj.CaseTable.from_arrays([2008, 2009], series)
    read = {"sheet": text, "where": {text: [text]}}
    keys = tomllib.loads(draft_recipe(File(table, text, read), answers={"dogs": Range(100, 100)}).text)
    assert keys["data"] == text and keys["read"] == read
    columns = [entry.get("column", name) for name, entry in keys["observe"].items()]
    assert columns and set(columns) <= set(table.series)


@pytest.mark.parametrize(
    ("file", "flags", "observed", "varied"),
    [
        ("serengeti/incidence_coverage_model_data_district.csv", (), ["cases"], {"immune", "dogs"}),
        ("pemba/cases_y.csv", ("--dogs", 5000), ["dogs", "cows", "goats"], set()),
        ("pemba/bite_summary.csv", ("--dogs", 5000), ["exposures", "deaths", "healthy"], set()),
        ("israel/df_rabies_cleaned.csv", ("--dogs", 5e5, "--id", "OBJECTID"), ["dog", "jackal"], set()),
    ],
)
def test_public_files(file, flags, observed, varied, public_data, run):
    assert run("init", public_data / file, *flags, "--out", "r.toml")[1]["ready"]
    problem = rj.load_recipe("r.toml")
    assert (
        list(problem.observe) == observed
        and {name for name, one in problem.vary.items() if one.kind == "column"} == varied
    )


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace("|", "\n"))
    return [f"{name}.csv" for name in files]


def test_init_takes_several_files_each_with_its_options(run):
    files = write(
        people="year,cases|2019,1|2020,0|2021,2",
        dogs="sample,date,result|a,2020-01-04,pos|a,2020-01-04,pos|b,2020-02-09,neg|c,2020-03-24,pos",
        coverage="year,value|2019,40|2020,55|2021,60",
    )
    code, shown = run("init", *files, "--dogs", 9000, "--read", "dogs.csv:id=sample", "--out", "r.toml")
    assert (code, shown["ready"]) == (0, True)
    roles = {name: one["role"] for name, one in shown["columns"].items()}
    assert roles == {"people cases": "human_death", "dogs cases": "dog_onset", "value": "coverage"}
    assert any(note.startswith("Warning: dogs.csv: 1 of 4 rows whose 'result'") for note in shown["notes"])
    problem = Recipe.find("r.toml").problem()
    assert {name: points.values.tolist() for name, points in problem.points.items()} == {
        "dogs_cases": [1, 0, 1],
        "people_cases": [1, 0, 2],
    }
    assert problem.vary["coverage"].data["value"].tolist() == [40, 55, 60]
    assert [doubt[:16] for doubt in data_warnings(problem)] == ["dogs.csv: 1 of 4"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["a.csv"], "given twice"),
        (["--read", "c.csv:id=x"], "--read takes one of the files"),
        (["--read", "b.csv:path=x"], "reading option 'path'"),
        (["--columns", "dogs"], "--read b.csv:KEY=VALUE"),
        ([], "b.csv has plain numbers for times"),
    ],
)
def test_what_init_refuses_of_several_files(run, flags, message):
    code, shown = run("init", *write(a="year,dogs|2008,3|2009,5", b="month,deaths|1,0|2,1"), *flags)
    assert code == 2 and message in shown["error"]


def test_init_asks_about_a_file_that_it_has_no_use_for(run):
    files = write(a="year,dogs|2008,3|2009,5", b="year,rain|2008,0.5|2009,1.5")
    assert ["'rain'" in blank for blank in run("init", *files, "--dogs", 900)[1]["to_fill"]] == [True]
    shown = run("init", *files, "--dogs", 900, "--column", "b.csv=ignore", "--force")[1]
    assert shown["ready"] and "Warning: b.csv: no column is used" in " ".join(shown["notes"])


def test_a_doubt_reaches_init_and_the_fit_until_an_option_settles_it(run):
    totals = "".join(f"|2020-0{month},{3 * month},{5 * month}" for month in range(1, 9))
    (file,) = write(a="month,rabid dogs,rainy days so far" + totals)
    for flags, doubts in [((), 1), (("--cumulative",), 0), (("--no-cumulative",), 0)]:
        shown = run("init", file, "--dogs", 9000, "--force", *flags)[1]
        problem = Recipe.find("a.toml").problem()
        assert sum(note.startswith("Warning") for note in shown["notes"]) == doubts
        assert [doubt.code for doubt in data_warnings(problem)] == ["cumulative_counts"] * doubts
        assert problem.points["rabid_dogs"].values[-1] == (3 if flags == ("--cumulative",) else 24)


def test_init_suggests_a_command_that_every_shell_reads(capsys):
    assert main(["init", str(EPHI), "--out", "my cases.toml"]) == 0
    assert 'rabiesjax fit "my cases.toml"' in " ".join(capsys.readouterr().out.split())


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")))
def test_a_typed_argument_comes_back_whole(argument):
    assert shlex.split(typed(argument)) == [argument]

"""Results saved by each release. Add a folder for each release, and never change an old one.

Beside the folder `N`, `N.files.json` lists the files that `rabiesjax report --format svg` made of each result.
"""

import json
from pathlib import Path

import pytest

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.forecasting.fitted import fitted_from
from tests.released.earlier import as_released

FOLDER = Path(__file__).parent / "formats"


def saved(*patterns):
    """Runs a test on the results that match, as "folder/name"."""
    paths = sorted(path for pattern in patterns for path in FOLDER.glob(f"{pattern}.json"))
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}")


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def held(stored, found):
    """`found` without the keys that were added to it since `stored`, at any depth."""
    if isinstance(stored, dict) and isinstance(found, dict):
        return {key: held(stored[key], found[key]) for key in stored if key in found}
    if isinstance(stored, list) and isinstance(found, list) and len(stored) == len(found):
        return list(map(held, stored, found))
    return found


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a command that must succeed, and gives its JSON."""

    def run(*arguments, figures="none"):
        code = main([*map(str, arguments), "--out", str(tmp_path), "--json", "--format", figures])
        printed = capsys.readouterr()
        assert code == 0, printed.err
        return json.loads(printed.out)

    return run


def quick_plan(folder, scratch):
    """A copy of the saved plan that skips the search for the least coverage, which is slow to compile."""
    stored, path = read(folder / "plan.json"), scratch / "quick.json"
    stored["plan"]["least_coverage"] = False
    path.write_text(json.dumps(stored), encoding="utf-8")
    return path


@saved("*/*")
def test_a_saved_result_opens_whole(path):
    stored, result = read(path), rj.load_result(path)
    del stored["format_version"]  # A later release may bring the result up to its own format.
    assert held(stored, json.loads(result.to_json())) == stored
    assert stored.keys() <= result.keys()


@saved("*/*")
def test_a_saved_result_is_drawn_again(path, run, tmp_path):
    assert run("report", path, figures="svg")["kind"] == read(path)["kind"]
    assert "</html>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    written = read(path.parent.with_suffix(".files.json"))[path.stem]
    assert set(written) <= {file.name for file in tmp_path.iterdir()}


@saved("*/fit*", "*/sample")
def test_a_saved_fit_serves_as_a_recipe(path):
    stored, problem = read(path), as_released(rj.load_recipe(path))
    best = stored.get("best", stored)
    assert float(problem.loss(best["estimates"])) == pytest.approx(best["loss"], abs=1e-4)
    assert rj.load_result(path).to_problem().count == problem.count


@saved("1/plan")
def test_a_saved_plan_holds_its_fit(path):
    assert rj.Result(rj.load_result(path).fit).to_problem().count == 14


@saved("1/fit", "1/sample")
def test_a_saved_fit_can_be_simulated(path, run):
    result = run("simulate", path, "--until", 6, "--points", 7, "--states", "I_h")
    assert result["states"]["I_h"][-1] == pytest.approx(60.6559, rel=1e-4)


@saved("1/fit")
def test_a_saved_fit_can_be_analyzed(path, run):
    assert run("analyze", path)["reproduction_number"] == pytest.approx(read(path)["reproduction_number"])


@saved("1/fit")
def test_saved_fits_can_be_compared(path, run):
    other = path.with_stem("fit-mle")
    found = {one["name"]: one["aic"] for one in run("compare", path, other)["fits"]}
    assert sorted(found.values()) == pytest.approx([read(other)["aic"], read(path)["aic"]])


@saved("1/fit")
def test_a_saved_fit_can_be_sampled(path, run):
    result = run("sample", path, "--chains", 2, "--draws", 20, "--warmup", 50, "--starts", 16)
    assert result["best"]["loss"] == pytest.approx(read(path)["loss"], abs=1e-4)
    assert result["draws"].keys() >= read(path)["estimates"].keys()


@saved("1/fit", "1/sample")
def test_a_saved_fit_serves_a_plan(path, run, tmp_path):
    result = run("plan", quick_plan(path.parent, tmp_path), "--fit", path, "--draws", 20)
    assert result["fit"]["kind"] == path.stem
    assert result["scenarios"]["70%"]["averted"]["human_deaths"]["mean"] > 0


@saved("1/plan")
def test_a_saved_plan_can_be_repeated(path, run, tmp_path):
    stored, result = read(path), run("plan", quick_plan(path.parent, tmp_path), "--draws", 20)
    assert result["scenarios"].keys() == stored["scenarios"].keys()
    # The draws come from a random walk, whose path depends on rounding.
    deaths = stored["scenarios"]["70%"]["human_deaths"]
    assert deaths["low"] < result["scenarios"]["70%"]["human_deaths"]["mean"] < deaths["high"]


@saved("*/chance-fit", "*/places-fit")
def test_a_saved_fit_under_chance_has_its_counts_and_its_draws(path):
    stored, found = read(path), rj.load_recipe(path)
    if isinstance(found, rj.Places):
        assert fitted_from(stored, None).draws["R0"][0].tolist() == [
            one["estimates"]["R0"] for one in stored["places"].values()
        ]
        for name, series in stored["series"].items():
            assert found.counts(name).sum(axis=0).tolist() == series["observed"]
    else:
        assert fitted_from(stored, None).draws["R0"][0, 0] == stored["estimates"]["R0"]
        assert as_released(found).loss(stored["estimates"]) == pytest.approx(stored["loss"], abs=0.01)

"""`rabiesjax fit`, in this process where it can be, so that it shares compilations."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import rabiesjax as rj
from rabiesjax.cli import main
from tests.inference.examples import COUNTS, YEARS

ROOT = Path(__file__).parents[2]
RECIPE = """
model = "mine.py:model"
solver = { method = "explicit" }
observe = { cases = { flow = "onset" }, deaths = { flow = "onset", reporting = "share" } }
free = { a = [0.1, 1000], g = [-0.5, 0.5], share = [0.01, 1] }
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def own_recipe(header="year,cases", row="{},{}", recipe=RECIPE):
    Path("mine.py").write_text("from tests.inference.examples import trend as model\nprint('hello')\n")
    Path("mine.toml").write_text(recipe)
    Path("mine.csv").write_text("\n".join([header, *map(row.format, YEARS, COUNTS.astype(int))]))
    return ["fit", "mine.toml", "--data", "mine.csv", "--starts", "16", "--format", "none", "--json"]


def test_with_no_recipe_it_fits_ega_and_prints_one_screen(capsys, monkeypatch, ega_result):
    monkeypatch.setenv("COLUMNS", "120")
    assert main(["fit", "--format", "none"]) == 0
    screen, progress = capsys.readouterr()
    assert all(words in screen for words in ("Thesis", "\nRe ", "\nR0 ", "Sensitivity", "Stability", "Cautions"))
    assert len(screen.splitlines()) < 45
    assert "256 starts" in progress
    assert rj.load_result("rabiesjax-results/ega") == ega_result


def test_json_is_strict_and_a_blank_is_a_missing_count(capsys):
    Path("mine.csv").write_text((ROOT / "data" / "ephi.csv").read_text().replace("2011,37", "2011,"))
    assert main(["fit", "--data", "mine.csv", "--json", "--seed", "4", "--out", "here", "--format", "none"]) == 0
    result = strict(capsys.readouterr().out)
    assert result["series"]["human"]["observed"][:7] == [38, 30, 33, None, 44, 52, 60]
    assert result["reproduction_number"] == pytest.approx(1.645, rel=0.02)
    assert result["seed"] == 4
    assert result == strict(Path("here/result.json").read_text())


@pytest.mark.parametrize("layout", [("year,cases", "{},{}"), ("year,cases,deaths", "{},{},")], ids=["absent", "blank"])
def test_a_series_that_the_file_lacks_is_left_out(capsys, trend_result, layout):
    assert main(own_recipe(*layout)) == 0
    result = strict(capsys.readouterr().out)
    assert result["estimates"] == pytest.approx(trend_result.estimates)
    assert any("'deaths'" in warning and "leaves it out" in warning for warning in result["warnings"])
    assert rj.load_result("rabiesjax-results/mine").to_problem().warnings[0] in result["warnings"]


def test_a_misspelt_series_is_not_left_out(capsys):
    assert main(own_recipe("year,cases,deths", "{0},{1},{1}")) == 2
    assert "Did you mean 'deths'" in strict(capsys.readouterr().out)["error"]


def test_a_failed_computation_exits_with_1(capsys):
    assert main(own_recipe(recipe=RECIPE + "set = { cliff = -1 }")) == 1
    assert "Error: Every start failed" in capsys.readouterr().err
    assert not Path("rabiesjax-results").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["egaa"], "Did you mean 'ega'"),
        (["--data", "gone.csv"], "gone.csv"),
        (["cases.csv"], "--data"),
        (["--starts", "0"], "`starts` is 0"),
        (["--starts", "many"], "many"),
        (["--seed", "-1"], "`seed` is -1"),
        (["--strats", "4"], "--strats"),
        (["--device", "tpu"], "tpu"),
        (["--out", "cases.csv/here"], "is a file"),
        (["--where", "Wete"], "COLUMN=VALUE"),
    ],
)
def test_bad_input_exits_with_2(capsys, arguments, words):
    Path("cases.csv").write_text("year,human\n2008,1\n")
    assert main(["fit", *arguments]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert words in err
    assert "Traceback" not in err


def test_a_gpu_that_is_not_there(capsys, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    assert main(["fit", "--device", "gpu"]) == 2
    assert "pip install" in capsys.readouterr().err


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 1)])
def test_surprises_show_no_traceback(capsys, monkeypatch, error, code):
    def fail(*_, **__):
        raise error

    monkeypatch.delenv("RABIESJAX_TRACEBACK", raising=False)
    monkeypatch.setattr("rabiesjax.workflows.fit.fit", fail)
    assert main(["fit"]) == code
    assert capsys.readouterr().err.splitlines()[-1].startswith("Error: ")


@pytest.mark.parametrize("module", [["rabiesjax.fit"], ["rabiesjax", "fit"]])
def test_help_needs_no_jax_and_gives_no_runpy_warning(module):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-X", "importtime", "-m", *module, "--help"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "--starts" in run.stdout
    assert "cyclopts" in imported
    assert not imported & {"jax", "matplotlib"}

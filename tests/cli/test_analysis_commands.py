"""`rabiesjax analyze` and `rabiesjax bifurcate`, in this process, so that they share compilations."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import rabiesjax as rj
from rabiesjax.cli import main
from tests.analysis.examples import REFERENCE

MODELS = """
import numpy as np
import rabiesjax as rj
from tests.analysis.examples import arino, patches

def growing(t, y, p):
    return {"birth": rj.Flow(None, "S", 1.0), "infection": rj.Flow("S", "I", p.beta * y.S * y.I),
            "death": rj.Flow("I", None, y.I)}

tie = patches.replace(beta=2 * np.eye(4))
endless = rj.Model(growing, {"S": 1, "I": 1}, {"beta": 2}, ["I"])
bare = rj.Model.from_vector_field(lambda t, y, p: {"I": y.I * (p.beta - 1 - y.I)}, {"I": 1}, {"beta": 3}, ["I"])
"""


@pytest.fixture(autouse=True)
def beside_a_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my_model.py").write_text(MODELS)


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        shutil.rmtree("out", ignore_errors=True)  # It may hold a result of another kind.
        assert main([*line.split(), "--out", "out", *([] if "--format" in line else ["--format", "none"])]) == code
        out, error = capsys.readouterr()
        return json.loads(out) if "--json" in line else " ".join((error if code else out).split())

    return run


def test_analyze_gives_the_fixed_keys_and_its_files(run):
    result = run("analyze ega --threshold phi_d --json --format svg")
    expected = REFERENCE["ega"]["analyses"][0]
    assert result["reproduction_number"] == pytest.approx(expected["reproduction_number"])
    assert result["elasticities"]["mu_d"] == pytest.approx(expected["elasticities"]["mu_d"], abs=1e-6)
    assert result["disease_free"]["state"] == pytest.approx(expected["disease_free"]["state"])
    assert result["endemic"][0]["state"] == pytest.approx(expected["endemic"][0]["state"])
    assert result["endemic"][0]["characteristic_polynomial"]["stable"] is True
    assert result["threshold"]["value"] == pytest.approx(0.534043, abs=5e-7)
    assert {"diagram.svg", "next_generation.csv", "polynomial.csv"} <= {file.name for file in Path("out").iterdir()}
    assert "the bifurcation is forward" in " ".join(str(rj.load_result("out")).split())


def test_a_threshold_that_does_not_exist_is_an_answer(run):
    assert "No threshold of beta_h was found" in run("analyze ega --set phi_d=0.6 --threshold beta_h")


def test_a_tie_and_a_series_by_patch(run):
    screen = run("analyze my_model.py:tie --series 2 --format png")
    assert "The reproduction number is 2." in screen
    assert "tie for the dominant eigenvalue" in screen
    assert "I[3] 0.1 0.5" in screen  # 2 * 3 * 0.1 - 0.1
    assert Path("out/series.png").exists()


def test_no_disease_free_state(run):
    result = run("analyze my_model.py:endless --json")
    assert result["reproduction_number"] is result["disease_free"] is None
    assert result["notes"][0].startswith("No disease-free state was found")
    assert result["endemic"][0]["state"] == pytest.approx({"S": 0.5, "I": 1})
    assert result["conditions"]["metzler"]["verdict"] == "not tested"


def test_a_vector_field_without_new_infections(run):
    assert "Pass new_infections=f" in run("analyze my_model.py:bare --threshold beta")
    (point,) = run("bifurcate my_model.py:bare beta --json")["points"]
    assert (point["kind"], point["value"]) == ("threshold", pytest.approx(1))
    assert "new_infections" in point["note"]


def test_bifurcate(run):
    screen = run("bifurcate my_model.py:arino s=0.05:0.15 --format png")
    assert "At the fold, s = 0.0891306" in screen
    assert "the bifurcation is backward" in screen
    assert "disease-free stable 0.05 0.1094" in screen
    rows = list(csv.DictReader(Path("out/branches.csv").read_text().splitlines()))
    assert min(float(row["s"]) for row in rows if row["branch"] == "2") == pytest.approx(0.089131, abs=5e-7)
    ax = rj.plots.bifurcation(rj.load_result("out"), ax=Figure().add_subplot())
    assert {"Stable", "Unstable", "Fold", "Threshold"} <= {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("analyze ega --threshold phid", "Did you mean 'phi_d'"),
        ("analyze ega --series 0", "1 or more"),
        ("bifurcate ega phi_d=1", "NAME=LOW:HIGH"),
        ("bifurcate ega phi_d=-1:1", "cannot be negative"),
        ("bifurcate ega phi_l", "give a range"),
    ],
)
def test_bad_input(run, line, words):
    assert words in run(line, 2)


def test_the_diagram_has_every_state_and_flow():
    ax = rj.plots.flow_diagram(rj.models.ega, Figure().add_subplot())
    assert {*rj.models.ega.states, "dog", "vaccination"} <= {text.get_text() for text in ax.texts}
    arrows, dashed = len({(link.source, link.target) for link in rj.models.ega.links}), 3  # one to each host
    assert len(ax.patches) == 12 + arrows + dashed


def test_a_saved_fit_is_analysed_at_its_estimates(ega_mle_result, tmp_path, capsys):
    ega_mle_result.save(tmp_path / "fit.json")
    assert main(["analyze", "fit.json", "--json", "--format", "none"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["reproduction_number"] == pytest.approx(ega_mle_result.reproduction_number)
    assert "do not determine" in found["model"]["caveat"]

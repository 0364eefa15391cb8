"""The commands `simulate` and `sensitivity`, on a user's own model file."""

import csv
import json

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.cli import main

SOURCE = """
import rabiesjax as rj

def flows(t, y, p):
    return {
        "birth": rj.Flow(None, "S", p.birth),
        "infection": rj.Flow("S", "I", p.beta * y.S * y.I),
        "removal": rj.Flow("I", None, p.gamma * y.I),
        "death": rj.Flow("S", None, p.mu * y.S),
    }

print("loading")
mine = rj.Model(flows, {"S": 90, "I": 2}, {"birth": 10, "beta": 0.03, "gamma": 1, "mu": 0.1}, ["I"])
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "my_model.py"
    path.write_text(SOURCE)
    return f"{path}:mine"


@pytest.fixture
def run(model, tmp_path, capsys):
    def call(command, *options):
        assert main([command, model, *options, "--json", "--out", str(tmp_path)]) == 0
        assert str(rj.load_result(tmp_path))
        assert list(tmp_path.glob("*.png"))
        return json.loads(capsys.readouterr().out)

    return call


def test_simulate(run, tmp_path):
    result = run("simulate", "--until", "2", "--points", "3", "--set", "beta=0", "I=5", "--flows", "removal")
    assert result["states"]["I"] == pytest.approx(5 * np.exp([0, -1, -2]), rel=1e-6)
    last = list(csv.DictReader((tmp_path / "trajectory.csv").open()))[-1]
    assert float(last["removal"]) == pytest.approx(5 * (np.exp(-1) - np.exp(-2)), rel=1e-6)


def test_exact_indices(run):
    result = run("sensitivity")
    assert result["elasticities"]["mu"] == pytest.approx(-1)
    assert result["eigenvalue"]["gamma"] == pytest.approx(-0.5)
    assert result["equilibrium"]["elasticities"]["I"]["birth"] == pytest.approx(1.5)
    over_time = run("sensitivity", "--of", "I@2", "--vary", "gamma", "--set", "beta=0")
    assert over_time["indices"]["gamma"][-1] == pytest.approx(-2, rel=1e-5)


def test_sampled_indices_and_sweeps(run):
    assert run("sensitivity", "--method", "prcc", "--samples", "200")["indices"]["mu"]["high"] < -0.8
    shares = run("sensitivity", "--method", "sobol", "--vary", "beta", "birth", "--samples", "512")["totals"]
    assert shares["beta"]["value"] == pytest.approx(0.505, abs=0.02)
    swept = run("sensitivity", "--method", "sweep", "--vary", "beta=0.005:0.02", "birth=5:10", "--samples", "2")
    assert np.array(swept["values"]) == pytest.approx(np.array([[0.25, 0.5], [1, 2]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["simulate", "--set", "beta=0,3"], "NAME=VALUE"),
        (["simulate", "--until", "-1"], "above 0"),
        (["sensitivity", "--method", "sweep"], "one or two parameters"),
        (["sensitivity", "--vary", "beta=0:1"], "For ranges"),
    ],
)
def test_bad_options(model, options, message, capsys):
    assert main([options[0], model, *options[1:]]) == 2
    assert message in capsys.readouterr().err

"""Slips in a model that would otherwise give a wrong answer in silence."""

import json

import pytest

import rabiesjax as rj
from rabiesjax.cli import main

SOURCE = """import rabiesjax as rj

def flows(t, y, p):
    return {
        "birth": rj.Flow(None, "S", 1.0),
        "death": rj.Flow("S", None, y.S),
        "infection": rj.Flow("S", "E", p.beta * y.S * y.I),
        "progress": rj.Flow("E", "F", y.E),
        "onset": rj.Flow("F", "I", y.F),
        "rabies": rj.Flow("I", None, y.I),
    }

about = rj.About(controls="beta")
dogs = rj.Model(flows, {"S": 1, "E": 0, "F": 0, "I": 0.1}, {"beta": 2}, ["E", "F", "I"], about=about)
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["E", "F", "I"]', '["I"]', "'F' looks like a stage of infection"),
        ('["E", "F", "I"]', '["F", "I"]', "'E' looks like a stage of infection"),
        ('"progress"', '"onset"', "the name 'onset' twice"),
        ("p.beta *", "max(p.beta, 1) *", "line 7: .* jnp.where"),
        ("p.beta *", "sum(y) *", r"line 7: .* y\.values"),
    ],
)
def test_slips_are_named(tmp_path, old, new, message):
    (tmp_path / "own.py").write_text(SOURCE.replace(old, new))
    with pytest.raises(rj.InputError, match=message):
        rj.load_model("own.py", tmp_path)


def test_a_steady_risk_from_outside_is_no_slip(tmp_path):
    (tmp_path / "own.py").write_text(SOURCE.replace("y.S * y.I", "y.S"))
    model = rj.load_model("own.py", tmp_path)
    assert [link.name for link in model.links if link.new_infection] == ["infection"]
    assert model.about.controls == ("beta",)


def test_a_state_below_zero_gets_a_warning(tmp_path, capsys):
    (tmp_path / "own.py").write_text(SOURCE.replace('"F", y.E)', '"F", 1.0)').replace('"beta": 2', '"beta": 0'))
    assert main(["simulate", str(tmp_path / "own.py"), "--out", str(tmp_path), "--format", "none"]) == 0
    assert "takes E below zero" in capsys.readouterr().out
    assert json.loads((tmp_path / "result.json").read_text())["states"]["E"][-1] == pytest.approx(-40)

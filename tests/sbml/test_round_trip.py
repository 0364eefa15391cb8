"""Models written as SBML: libSBML validates them, libRoadRunner runs them, and they come back as they were."""

import dataclasses
import pickle

import jax.numpy as jnp
import libsbml
import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from tests.sbml.files import assert_same_run, by_roadrunner, by_scipy, generation_number


def written(model, folder):
    path = folder / "model.xml"
    rj.to_sbml(model, path)
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    return path


@pytest.mark.parametrize("model", rj.models.BUNDLED.values(), ids=list(rj.models.BUNDLED))
def test_a_bundled_model_runs_elsewhere_and_comes_back(model, tmp_path):
    path = written(model, tmp_path)
    assert_same_run(by_scipy(model), by_roadrunner(path, model.states))
    back = rj.load_model(path)
    for part in ("states", "links", "infected", "time_unit", "derived_states"):
        assert getattr(back, part) == getattr(model, part)
    assert back.about == dataclasses.replace(model.about, restatements=())  # Those are for recipes, and no equations.
    assert list(back.parameters) == list(model.parameters)
    for name in (*model.states, *model.parameters):
        assert back.describe(name) == model.describe(name)
        assert back.describe(name).value == approx(model.describe(name).value, rel=1e-13)
    y = {name: value + 2.0 for name, value in model.initial.items()}
    p = {name: value + 0.01 for name, value in model.parameters.items()}
    ours, theirs = model.flows(0.0, y, p), back.flows(0.0, y, p)
    for name in ours:
        for part in ("rate", "whole_rate", "clustering"):
            expected = getattr(ours[name], part)
            assert getattr(theirs[name], part) == (None if expected is None else approx(expected, rel=1e-12))


def test_initial_values_follow_the_parameters_after_pickling(tmp_path):
    back = pickle.loads(pickle.dumps(rj.load_model(written(rj.models.canine, tmp_path))))
    assert dict(back.replace(coverage=0.4).initial) == approx(dict(rj.models.canine.replace(coverage=0.4).initial))


def test_a_value_in_place_of_an_initial_rule_is_kept(tmp_path):
    model = rj.models.canine.with_values({"I_d": np.float64(7)})
    assert rj.load_model(written(model, tmp_path)).initial["I_d"] == 7


def sis(t, y, p):
    return {"infection": rj.Flow("S", "I", p.beta * y.S * y.I), "cure": rj.Flow("I", "S", (1 + p.cure) * y.I)}


def sis_model(**values):
    return rj.Model(sis, {"S": 9, "I": 1}, {"beta": 0.3, "cure": 1} | values, "I", about=rj.About(controls="cure"))


@pytest.mark.parametrize(
    "curve",
    [
        rj.Seasonal(0.3, 0.5, 0.2),
        rj.Steps([0, 0.7, 1.2, 2.1], [0.3, 0.1, 0.5, 0.2]),
        rj.Lines([0.4, 1, 2.2], [0.3, 0.1, 0.5]),
        rj.Smooth([0.4, 1, 1.6, 2.2], [0.3, 0.1, 0.5, 0.2], log=True),
    ],
    ids=lambda curve: type(curve).__name__,
)
def test_curves_are_written_exactly_and_stay_controls(curve, tmp_path):
    model = sis_model(cure=curve)
    path = written(model, tmp_path)
    assert_same_run(by_scipy(model), by_roadrunner(path, model.states))
    back = rj.load_model(path)
    for t in (-1.0, 0.7, 1.1, 9.0):
        assert back.flows(t, {"S": 1, "I": 1}, back.parameters)["cure"].rate == approx(1 + float(curve(t)))
    assert back.about.controls == ("cure_factor",)
    assert generation_number(back.replace(cure_factor=0), S=10.0) == approx(3)


def test_each_patch_gets_species_of_its_own(tmp_path):
    def flows(t, y, p):
        return {
            "infection": rj.Flow("S", "I", y.S * (p.contact @ y.I)),
            "death": rj.Flow("I", None, p.cull * y.I),
            "arrival": rj.Flow(None, "I", 0.1),
        }

    contact, cull = np.array([[0.3, 0.1], [0.05, 0.2]]), np.array([1.0, 2.0])
    about = rj.About(controls="cull")
    model = rj.Model(flows, {"S": [9, 5], "I": [1, 0]}, {"contact": contact, "cull": cull}, "I", about=about)
    path = written(model, tmp_path)
    back = rj.load_model(path)
    assert (back.states, back.about.controls) == (("S_0", "S_1", "I_0", "I_1"), ("cull_0", "cull_1"))
    assert [link.name for link in back.links if link.imported] == ["arrival_0", "arrival_1"]
    assert_same_run(by_scipy(model), by_roadrunner(path, back.states))
    expected = np.linalg.eigvals(np.diag([9, 5]) @ contact / cull).max()
    assert generation_number(back, S_0=9.0, S_1=5.0) == approx(expected)


def test_a_vector_field_keeps_its_new_infections_until_it_is_edited(tmp_path):
    def field(t, y, p):
        return {"I": y.I * (p.beta - 2) * jnp.where((t > 1) & (y.I > 0), 0.5, 1)}

    model = rj.Model.from_vector_field(field, {"I": 1}, {"beta": 3}, "I", lambda t, y, p: {"I": p.beta * y.I})
    path = written(model, tmp_path)
    assert_same_run(by_scipy(model), by_roadrunner(path, ["I"]))
    assert generation_number(rj.load_model(path)) == approx(1.5)
    path.write_text(path.read_text().replace("<cn> 0.5 </cn>", "<cn> 0.7 </cn>", 1))
    edited = rj.load_model(path)
    assert edited.equations.new_infections is None
    assert "no reproduction number" in edited.about.caveat


def test_an_edited_rate_loses_its_whole_rate(tmp_path):
    document = libsbml.readSBMLFromFile(str(written(rj.models.canine, tmp_path)))
    document.getModel().getReaction("dog_infection").getKineticLaw().setMath(libsbml.parseL3Formula("S_d * I_d"))
    libsbml.writeSBMLToFile(document, str(tmp_path / "edited.xml"))
    back = rj.load_model("edited.xml", tmp_path)
    assert back.flows(0.0, back.initial, back.parameters)["dog_infection"].whole_rate is None
    assert "'dog_infection' was edited" in back.about.caveat


def test_any_names_and_texts_come_back(tmp_path):
    def flows(t, y, p):
        return {"time": rj.Flow("2 dogs", "t", p["β"] * p.beta * y["2 dogs"] * t * p.time * p.population)}

    text = 'a <b> &amp; "c" ]]> \x01 é\n  犬'
    parameters = {"β": rj.Parameter(0.5, text, text, text, (0, 1)), "beta": 2, "time": 3, "population": 0.1}
    model = rj.Model(flows, {"2 dogs": 9, "t": 0}, parameters, time_unit="week", about=rj.About("m", text, text, text))
    path = written(model, tmp_path)
    back = rj.load_model(path)
    assert (back.about, back.links, back.time_unit) == (model.about, model.links, "week")
    assert back.describe("β") == model.describe("β")
    assert_same_run(by_scipy(back), by_roadrunner(path, ["_2_dogs", "t"]))
    assert by_scipy(back)[-1, 0] == approx(9 * np.exp(-0.3 * 9 / 2))


def test_a_name_from_a_file_is_no_path(tmp_path):
    model = rj.Model(sis, {"S": 9, "I": 1}, {"beta": 0.3, "cure": 1}, about=rj.About("../elsewhere"))
    assert rj.load_model(written(model, tmp_path)).name == "model"


def test_what_cannot_be_written_is_named(tmp_path):
    odd = rj.Model(lambda t, y, p: {"loss": rj.Flow("y", None, jnp.sort(y.y))}, {"y": [1, 2]}, {})
    for model, cause in ((odd, "flow 'loss'.*sort"), (sis_model().replace(beta=[1, 2]), "batch"), ("ega", "Model")):
        with pytest.raises(rj.InputError, match=cause):
            rj.to_sbml(model, tmp_path / "model.xml")
    assert list(tmp_path.iterdir()) == []

"""Files from other tools mean here what they mean to libRoadRunner, or are refused by name."""

import libsbml
import numpy as np
import pytest
import roadrunner
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rabiesjax as rj
from tests.sbml.files import TIMES, assert_same_run, by_roadrunner, by_scipy, document, math, saved

DECAY = {"species": {"A": 5, "B": 1}, "parameters": {"k": 0.4}, "reactions": {"r": "A -> B; k * A"}}
CASES = {
    "compartments": {
        "sizes": {"c": 2.5, "d": 0.4},
        "species": {
            "A": {"InitialConcentration": 3},
            "B": {"InitialAmount": 2, "Compartment": "d"},
            "C": {"InitialConcentration": 1, "HasOnlySubstanceUnits": True},
            "D": {"InitialAmount": 4, "HasOnlySubstanceUnits": True, "Compartment": "d"},
        },
        "reactions": {"r": "A -> B; c * 0.3 * A * D", "s": "B + C -> D; 0.1 * B * C / d"},
    },
    "fixed species": {
        "sizes": {"c": 2},
        "species": {
            "A": 1,
            "X": {"InitialAmount": 3, "BoundaryCondition": True},
            "Y": {"InitialConcentration": 0.7, "BoundaryCondition": True, "Constant": True},
            "Z": {"InitialConcentration": 0.2, "Constant": True, "HasOnlySubstanceUnits": True},
            "W": {"InitialConcentration": 0.5, "BoundaryCondition": True},
        },
        "reactions": {"r": "X -> A; X * Z", "s": "A + W -> Y; A * Y * W"},
        "rates": {"W": "0.3 * A"},
    },
    "stoichiometry": {
        "species": {"S": 9, "I": 1, "R": 0, "C": 0},
        "reactions": {
            "r": "S + I -> 2 I + C; 0.2 * S * I",
            "s": "I -> 0.3 R + 0.5 S; I",
            "t": "2 R + R -> S; 0.1 * R",
            "u": "C -> C; 5",
        },
    },
    "both ways": DECAY | {"reactions": {"r": "A -> 2 B; c * (k * A - 0.3 * B^2)", "s": "-> A; k * (7 - A)"}},
    "local parameters": DECAY
    | {"reactions": {"r": "A -> B; k * A * c; k = 2; c = 0.3", "s": "B -> ; k * j * B; j = 3", "t": "-> A; j; j = 1"}},
    "rules in any order": {
        "species": {"A": 5, "N": 0},
        "parameters": {"u": None, "v": None, "k": 0.4, "x": -1},
        "assigned": {"u": "v * N + r / 9", "N": "A + 1", "v": "k * exp(-time)"},
        "rates": {"k": "-0.2 * k", "x": "u"},
        "reactions": {"r": "A -> ; v * A"},
    },
    "initial assignments": {
        "sizes": {"c": 1},
        "species": {"A": {}, "B": {"InitialConcentration": 2}},
        "parameters": {"N": 9, "half": None, "first": 77, "now": None},
        "assigned": {"now": "A + B + time"},
        "initially": {"first": "now", "A": "N - B", "half": "N / 2", "c": "half"},
        "reactions": {"r": "A -> B; half * A * now / first^2"},
    },
    "functions": DECAY
    | {
        "functions": {"swap": "lambda(A, k, A / (1 + k))", "outer": "lambda(k, A, swap(k, 2 * A))"},
        "reactions": {"r": "A -> B; outer(A, B) + swap(k, A)"},
    },
}


def assert_read_as_by_roadrunner(found, folder):
    path = saved(found, folder)
    model = rj.load_model(path)
    assert_same_run(by_scipy(model), by_roadrunner(path, model.states))
    return model


@pytest.mark.parametrize("level", [(2, 4), (3, 1)], ids=["L2", "L3"])
@pytest.mark.parametrize("case", CASES)
def test_runs_match_roadrunner(case, level, tmp_path):
    assert_read_as_by_roadrunner(document(level, **CASES[case]), tmp_path)


def test_every_function_matches_roadrunner(tmp_path):
    formulas = """log(2, x); log10(x); ln(x); sqrt(x); root(3, x); x^-2; 2^x; -x; abs(1.5 - x); floor(x); ceil(-x)
        sin(x) + cos(x); tan(x / 9); sec(x / 9); csc(x / 9); cot(x / 9); sinh(x) / cosh(x); tanh(x); sech(x); csch(x)
        coth(x); arcsin(x / 9); arccos(x / 9); arctan(x); pi * exponentiale; avogadro / 6e23; plus(x, x, 1); times(x)
        max(x, 2, 1); min(x, 3, 2); rem(x, 2); piecewise(1, x < 2, 5, x <= 3, 2); piecewise(1, x < 2, 3, x >= 2)
        piecewise(1, xor(x > 2, x > 3, true), 0); piecewise(1, and(x > 1, x < 3, x != 7), 0); 2 * (x > 2)
        piecewise(1, or(x < 1.5, !(x < 3), false), 0); piecewise(1, implies(x > 2, x > 3), 0)"""
    rates = {f"y{i}": text for i, text in enumerate(formulas.replace("\n", ";").split(";"))}
    found = document(species={}, parameters=dict.fromkeys(["x", *rates], 0), assigned={"x": "1.1 + time"}, rates=rates)
    assert_read_as_by_roadrunner(found, tmp_path)


@pytest.mark.parametrize(
    ("formula", "value"),
    [("quotient(-7, k)", -3), ("rem(-7, k)", -1), ("lt(1, k, 3)", 1), ("lt(1, k, 2)", 0), ("plus() + times()", 1)],
)
def test_functions_of_the_specification(formula, value, tmp_path):
    found = document(species={}, parameters={"y": 0, "k": 2}, rates={"y": formula})
    model = rj.load_model(saved(found, tmp_path))
    assert model.vector_field(0.0, model.initial, model.parameters)["y"] == value


@pytest.mark.parametrize("own", [False, True])
def test_conversion_factors(own, tmp_path):
    found = document(**DECAY | {"parameters": {"k": 0.4, "f": 3, "g": 0.5}})
    found.getModel().setConversionFactor("f")
    if own:
        found.getModel().getSpecies("B").setConversionFactor("g")
    assert_read_as_by_roadrunner(found, tmp_path)


def test_stoichiometry_by_formula(tmp_path):
    older = document((2, 4), **DECAY)
    older.getModel().getReaction("r").getProduct(0).createStoichiometryMath().setMath(math("3 * k"))
    newer = document(**DECAY, initially={"n": "3 * k"})
    newer.getModel().getReaction("r").getProduct(0).setId("n")
    for found in (older, newer):
        model = assert_read_as_by_roadrunner(found, tmp_path)
        assert by_scipy(model)[-1, 1] == approx(1 + 1.2 * 5 * (1 - np.exp(-1.2)))


def test_computed_values_follow_their_parameters(tmp_path):
    model = rj.load_model(saved(document(**CASES["initial assignments"]), tmp_path))
    assert dict(model.replace(N=4, B_start=1).initial) == {"A": 6, "B": 2}
    assert "'B_start'" in model.about.caveat
    assert "States are amounts" in model.about.caveat


def test_local_parameters_get_names_of_their_own(tmp_path):
    model = rj.load_model(saved(document(**CASES["local parameters"]), tmp_path))
    assert dict(model.parameters) == {"k": 0.4, "r_k": 2, "r_c": 0.3, "s_j": 3, "t_j": 1}


def test_a_reaction_that_runs_both_ways_is_two_flows_and_an_inexact_one_is_named(tmp_path):
    reactions = {"r": "A -> B; k * (A - B)", "s": "A + B -> ; A * B"}
    model = rj.load_model(saved(document(**DECAY | {"reactions": reactions}), tmp_path))
    assert [link[:3] for link in model.links[:2]] == [("r", "A", "B"), ("r_reverse", "B", "A")]
    assert "also in 's'," in model.about.caveat


def with_time(level, seconds):
    found = document(level, **DECAY | {"reactions": {"r": "A -> B; k * A * time / 9"}})
    definition = found.getModel().createUnitDefinition()
    definition.setId("time")
    unit = definition.createUnit()
    unit.initDefaults()
    unit.setKind(libsbml.UNIT_KIND_SECOND)
    unit.setMultiplier(seconds / 10)
    unit.setScale(1)
    found.getModel().setTimeUnits("time")
    return found


@pytest.mark.parametrize("level", [(2, 4), (3, 2)])
def test_time_units(level, tmp_path):
    for seconds, unit in ((86400, "day"), (30 * 86400, "month"), (365 * 86400, "year"), (1, "year")):
        model = rj.load_model(path := saved(with_time(level, seconds), tmp_path))
        assert (model.time_unit, "unit of time" in model.about.caveat) == (unit, seconds == 1)
    assert rj.load_model(f"{path}:time=week").time_unit == "week"
    hourly = rj.load_model(path := saved(with_time(level, 3600), tmp_path))
    assert hourly.time_unit == "day"
    assert_same_run(by_scipy(hourly, TIMES / 24), by_roadrunner(path, "AB"))


@pytest.mark.parametrize(("days", "unit"), [(28, "day"), (29, "day"), (30, "month"), (31, "month"), (360, "year")])
def test_a_unit_that_is_nearly_ours_is_converted(days, unit, tmp_path):
    model = rj.load_model(path := saved(with_time((3, 2), days * 86400), tmp_path))
    assert model.time_unit == unit
    days_in_ours = {"day": 1, "month": 365.25 / 12, "year": 365.25}[unit]
    assert_same_run(by_scipy(model, TIMES * days / days_in_ours), by_roadrunner(path, "AB"))


def test_a_stoichiometry_with_a_rate_rule_is_refused_by_name(tmp_path):
    found = with_time((3, 2), 86400)
    reference = found.getModel().getReaction(0).getProduct(0)
    reference.setId("litter")
    reference.setConstant(False)
    rule = found.getModel().createRateRule()
    rule.setVariable("litter")
    rule.setMath(math("0.1"))
    with pytest.raises(rj.InputError, match=r"stoichiometries with a rate rule \('litter'\)"):
        rj.load_model(saved(found, tmp_path))


def add_event(model):
    event = model.createEvent()
    event.setId("cull")
    event.createTrigger().setMath(math("time > 1"))


def with_rate(text):
    return lambda model: model.getReaction("r").getKineticLaw().setMath(math(text))


def with_element_of(package, create):
    def change(model):
        with_package(package, True)(model)
        getattr(model.getPlugin(package), create)().setId("one")

    return change


def with_package(name, required):
    def change(model):
        model.getSBMLDocument().enablePackage(f"http://www.sbml.org/sbml/level3/version1/{name}/version1", name, True)
        model.getSBMLDocument().setPackageRequired(name, required)

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (add_event, r"events \('cull'\)"),
        (lambda model: model.createAlgebraicRule().setMath(math("A - B")), "algebraic rules"),
        (lambda model: model.createConstraint().setMath(math("A > 0")), "constraints"),
        (lambda model: model.getReaction("r").setFast(True), r"fast reactions \('r'\)"),
        (lambda model: model.getReaction("r").unsetKineticLaw(), r"without a kinetic law \('r'\)"),
        (with_element_of("comp", "createPort"), "package 'comp'"),
        (with_element_of("fbc", "createObjective"), "package 'fbc'"),
        (with_rate("delay(A, 1)"), "reaction 'r' uses `delay`"),
        (with_rate("factorial(A)"), "`factorial`"),
        (with_rate("k * nowhere"), "nowhere"),
        (with_rate("unheard_of(A)"), "unheard_of"),
        (with_rate("r"), "Circular|itself"),
        (lambda model: model.getParameter("k").unsetValue(), "parameter 'k' has no value"),
        (lambda model: model.getSpecies("B").unsetInitialAmount(), "species 'B' has no value"),
        (lambda model: model.getCompartment("c").unsetSize(), "compartment 'c' has no value"),
        (lambda model: model.getReaction("r").getProduct(0).unsetStoichiometry(), "stoichiometry of 'B'"),
        (lambda model: model.getSpecies("B").setId("A"), "not valid SBML. Line"),
        (lambda model: model.appendAnnotation('<rabiesjax xmlns="urn:rabiesjax:sbml:1">{}</rabiesjax>'), "damaged"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(change, cause, tmp_path):
    found = document((3, 1), **DECAY)
    change(found.getModel())
    with pytest.raises(rj.InputError, match=f"model.xml: .*({cause})"):
        rj.load_model(saved(found, tmp_path))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"rates": {"c": "1"}}, "compartment 'c' varies"),
        ({"assigned": {"k": "rateOf(B)"}, "reactions": {"r": "A -> ; k"}}, "`rateOf`"),
        ({"functions": {"f": "lambda(x, f(x))"}, "reactions": {"r": "A -> B; f(A)"}}, "not valid SBML"),
    ],
)
def test_more_refusals(more, cause, tmp_path):
    with pytest.raises(rj.InputError, match=cause):
        rj.load_model(saved(document(**DECAY | more), tmp_path))


def test_files_that_are_no_sbml(tmp_path):
    whole = libsbml.writeSBMLToString(document(**DECAY)).encode()
    for content in (b"", b"<COPASI/>", b"PK\x03\x04\0\0\x81\x8d", whole[: len(whole) // 2], b"year,cases\n2020,3"):
        (tmp_path / "model.xml").write_bytes(content)
        with pytest.raises(rj.InputError, match=r"no SBML model|not a text file|not valid SBML"):
            rj.load_model("model.xml", tmp_path)
    with pytest.raises(rj.InputError, match="Cannot read"):
        rj.load_model("missing.sbml", tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding, tmp_path):
    found = document(**DECAY)
    found.getModel().getSpecies("A").setName("chiens enragés")
    path = tmp_path / "Modèle 1.XML"
    path.write_bytes(libsbml.writeSBMLToString(found).replace("\n", "\r\n").encode(encoding))
    assert rj.load_model(path).describe("A").meaning == "chiens enragés"


SIDES = st.lists(st.sampled_from(["A", "B", "X", "2 A", "0.5 B", "3 X"]), max_size=3).map(" + ".join)
RATES = st.recursive(
    st.sampled_from(["A", "B", "X", "k", "c", "0", "1", "2.5"]),
    lambda parts: st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts) | parts.map("-({})".format),
    max_leaves=7,
)


@settings(max_examples=15)
@given(st.lists(st.builds("{} -> {}; {}".format, SIDES, SIDES, RATES), min_size=1, max_size=3), st.booleans())
def test_flows_add_up_to_roadrunners_derivatives(tmp_path_factory, reactions, as_amounts):
    species = {
        "A": {"InitialConcentration": 1.3, "HasOnlySubstanceUnits": as_amounts},
        "B": 0.7,
        "X": {"InitialAmount": 3, "BoundaryCondition": True},
    }
    by_id = {f"r{i}": text for i, text in enumerate(reactions)}
    path = saved(document((3, 2), {"c": 2}, species, {"k": 0.4}, by_id), tmp_path_factory.mktemp("random"))
    model, runner = rj.load_model(path), roadrunner.RoadRunner(str(path))
    ours = model.vector_field(0.0, model.initial, model.parameters)
    assert [ours["A"], ours["B"]] == approx([runner["A'"], runner["B'"]], abs=1e-9)


def test_a_package_that_is_only_declared_changes_nothing(tmp_path):
    found = document((3, 1), species={"A": 2}, reactions={"r": "A -> ; 3 * A"})
    with_package("comp", True)(found.getModel())
    assert rj.simulate(rj.load_model(saved(found, tmp_path)), [1])["A"][0] == pytest.approx(2 * np.exp(-3), rel=1e-6)


def test_amounts_below_the_solvers_tolerance_come_with_a_remedy_that_works(tmp_path):
    found = document(species={"A": 1e-18}, reactions={"r": "A -> ; 30 * A"})
    model = rj.load_model(saved(found, tmp_path))
    assert "atol = 1e-30" in model.about.caveat
    run = rj.simulate(model, [0.3], solver=rj.Solver(atol=1e-30))
    assert run["A"][0] == pytest.approx(1e-18 * np.exp(-9), rel=1e-5, abs=0)

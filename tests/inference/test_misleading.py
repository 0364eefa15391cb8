"""Fits that converge, yet whose headline would mislead without more care."""

import jax.numpy as jnp
import numpy as np
from pytest import approx

import rabiesjax as rj
from rabiesjax.summaries.fit import caveats


def flows(t, y, p):
    return {"infection": rj.Flow("S", "I", p.beta * y.S * y.I / 1000), "recovery": rj.Flow("I", "S", 10 * y.I)}


SIS = rj.Model(flows, {"S": 900, "I": 100}, {"beta": 12.0}, ["I"])
MONTHS = np.arange(31) / 12


def fitted(model, truth, free, **options):
    counts = np.round(rj.simulate(truth, MONTHS)["I"])
    table = rj.CaseTable.from_arrays(MONTHS, {"dogs": counts})
    return rj.summarize(rj.fit(rj.Problem(model, table, {"dogs": {"state": "I"}}, free, **options), starts=16))


def test_equations_that_read_the_time_and_never_repeat_get_no_verdict():
    def forced(t, y, p):
        return flows(t, y, p | {"beta": p.beta * jnp.exp(-0.1 * t)})

    model = rj.Model(forced, dict(SIS.initial), {"beta": 12.0}, ["I"])
    result = fitted(model, model, {"beta": (5, 30)})
    findings = " ".join(result.page().findings)
    assert result.reproduction_number == approx(np.exp(-0.25) * 12 * 0.9 / 10, abs=0.01)
    assert "for that moment alone" in findings
    assert "fades" not in findings


def test_a_level_that_a_large_scatter_excuses_is_warned_of():
    table = rj.CaseTable.from_arrays(np.arange(6.0), {"dogs": [30, 2, 60, 0, 8, 20]})
    observe = {"dogs": {"state": "I", "likelihood": "negative_binomial", "dispersion": 0.1}}
    result = rj.summarize(rj.fit(rj.Problem(SIS, table, observe, {"beta": (11.1, 30)}), starts=8))
    assert any(text.startswith("The fit misses the dogs counts") and "120 were" in text for text in result.warnings)
    assert result.trust["level"] == "unsound" and not result.page().findings


def test_assuming_no_vaccination_is_said():
    table = rj.CaseTable.from_arrays(np.arange(2010, 2014), {"dogs": [3, 4, 5, 6]})

    def said(model, **free):
        problem = rj.Problem(model, table, {"dogs": {"flow": "dog_onset"}}, {"R0": (1, 2), **free})
        return any("assumes no control" in text for text in caveats(problem))

    assert said(rj.models.canine)
    assert not said(rj.models.canine.replace(coverage=0.2))
    assert not said(rj.models.canine, coverage=(0.01, 0.5))


def test_a_column_named_month_is_not_taken_as_years(tmp_path):
    (tmp_path / "cases.csv").write_text("Month,dogs\n" + "".join(f"{i},{100 + i}\n" for i in range(1, 26)))
    problem = rj.Problem(SIS, rj.read_cases(tmp_path / "cases.csv"), {"dogs": {"state": "I"}}, {"beta": (5, 30)})
    assert problem.last_time == approx(2)

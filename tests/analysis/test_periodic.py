"""The reproduction number of models whose rates repeat, against SciPy's Floquet multipliers."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rabiesjax as rj
from rabiesjax.analysis.periods import long_run
from rabiesjax.base.notices import with_code
from rabiesjax.model.doubts import ModelWarning
from tests.analysis.seasons import Reference, over_a_period


def si(season, **options):
    def flows(t, y, p):
        return {
            "birth": rj.Flow(None, "S", p.A),
            "death": rj.Flow("S", None, p.m * y.S),
            "rabies": rj.Flow("I", None, p.g * y.I),
            "infection": rj.Flow("S", "I", p.a * season(t, p) * y.S * y.I),
        }

    values = {"A": 400, "m": 0.4, "g": 10, "a": 0.012, "b": 0.4, "T": 1.0}
    return rj.Model(flows, {"S": 1000, "I": 1}, values, ["I"], **options)


WAVE = si(lambda t, p: 1 + p.b * jnp.sin(2 * jnp.pi * t / p.T + 5.5))


def seirv_flows(t, y, p):
    return {
        "birth": rj.Flow(None, "S", p.births),
        "infection": rj.Flow("S", "E", p.beta * y.S * y.I),
        "onset": rj.Flow("E", "I", p.sigma * y.E),
        "rabies": rj.Flow("I", None, p.alpha * y.I),
        "vaccination": rj.Flow("S", "V", p.v * y.S),
        "waning": rj.Flow("V", "S", 0.5 * y.V),
        **{f"death_{name}": rj.Flow(name, None, p.mu * y[name]) for name in "SEIV"},
    }


VALUES = {"births": 400.0, "beta": 0.09, "sigma": 6.0, "alpha": 50.0, "v": 0.1, "mu": 0.4}
SEIRV = rj.Model(seirv_flows, {"S": 900, "E": 1, "I": 1, "V": 0}, VALUES, ["E", "I"], about=rj.About(controls="v"))
SEASONAL = SEIRV.replace(beta=rj.Seasonal(0.09, 0.9, 0.2))
BREEDING = SEASONAL.replace(births=rj.Seasonal(400, 1.0, 0.6))


def seirv_reference(beta_swing=0.0, birth_swing=0.0, factor=lambda t: 1.0, values=VALUES, **options):
    births, beta, sigma, alpha, v, mu = values.values()

    def healthy(t, x):
        born = births * (1 + birth_swing * np.cos(2 * np.pi * (t - 0.6)))
        return [born + 0.5 * x[1] - (v + mu) * x[0], v * x[0] - (0.5 + mu) * x[1]]

    def matrices(t, x):
        force = factor(t) * beta * (1 + beta_swing * np.cos(2 * np.pi * (t - 0.2))) * x[0]
        return [[0, force], [0, 0]], [[sigma + mu, 0], [-sigma, alpha + mu]]

    return Reference(healthy, matrices, [900, 100], **options)


def period_of(model):
    regime = long_run(model)
    return float(regime.period(model)) if regime.is_periodic else None


def codes(notices):
    return {notice.code for notice in notices}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(0.002, 0.05), st.floats(1, 300), st.floats(0.3, 4))
def test_without_incubation_the_number_is_that_of_the_mean_rate(b, a, g, period):
    assert rj.reproduction_number(WAVE.replace(b=b, a=a, g=g, T=period)) == pytest.approx(1000 * a / g, rel=1e-8)


def test_the_amplitude_has_no_index_there_and_a_named_time_still_freezes():
    assert rj.elasticities(WAVE) == pytest.approx({"A": 1, "m": -1, "g": -1, "a": 1, "b": 0, "T": 0}, abs=1e-8)
    assert rj.reproduction_number(WAVE) == pytest.approx(1.2)
    assert rj.reproduction_number(WAVE, 0.0) == pytest.approx(1.2 * (1 + 0.4 * np.sin(5.5)))
    assert rj.threshold(WAVE, "a") == pytest.approx(0.01)
    assert rj.herd_immunity_threshold(WAVE) == pytest.approx(1 - 1 / 1.2)


def test_with_incubation_the_number_and_the_growth_are_scipys():
    reference = seirv_reference(0.9)
    assert rj.reproduction_number(SEASONAL) == pytest.approx(reference.number(), rel=1e-8)
    assert rj.reproduction_number(SEASONAL) < 0.99 * rj.reproduction_number(SEIRV)
    free, endemic = rj.equilibria(SEASONAL)
    assert np.exp(free.eigenvalues[0].real) == pytest.approx(reference.multiplier(), rel=1e-7)
    assert free.stable is False

    def field(t, y):
        S, E, I, V = y
        new = 0.09 * (1 + 0.9 * np.cos(2 * np.pi * (t - 0.2))) * S * I
        return [400 + 0.5 * V - 0.5 * S - new, new - 6.4 * E, 6 * E - 50.4 * I, 0.1 * S - 0.9 * V]

    state = list(endemic.state.values())
    assert state[2] > 0.1
    assert over_a_period(field, state, (0, 1)) == pytest.approx(state, rel=1e-6)


def test_seasonal_births_give_a_disease_free_cycle_and_indices_that_finite_differences_confirm():
    reference = seirv_reference(0.9, 1.0)
    analysis = rj.analyze(BREEDING)
    assert analysis.reproduction_number == pytest.approx(reference.number(), rel=1e-8)
    assert [analysis.disease_free.state[name] for name in "SV"] == pytest.approx(reference.cycle, rel=1e-7)
    assert (analysis.period, analysis.time, codes(analysis.notes)) == (1.0, None, {"periodic_threshold"})
    for name in ("sigma", "mu"):
        up, down = (seirv_reference(0.9, 1.0, values=VALUES | {name: VALUES[name] * f}) for f in (1.001, 1 / 1.001))
        index = np.log(up.number() / down.number()) / (2 * np.log(1.001))
        assert analysis.elasticities[name] == pytest.approx(index, abs=1e-6)
    assert analysis.elasticities["births"] == pytest.approx(1, abs=1e-7)
    uncontrolled = seirv_reference(0.9, 1.0, values=VALUES | {"v": 0.0})
    assert analysis.basic_reproduction_number == pytest.approx(uncontrolled.number(), rel=1e-8)


def test_repeated_pulses_and_changes_count():
    campaign = rj.Pulse(0.25, "S", "V", 0.4, every=0.5)
    tethering = rj.Change(2.9, {"beta": 0.3}, end=3.1, every=1.0, scale=True)

    def vaccinated(x):
        return np.array([0.6 * x[0], x[1] + 0.4 * x[0]])

    reference = seirv_reference(
        factor=lambda t: 1.0 if 0.1 < t < 0.9 else 0.3,
        edges=(0, 0.1, 0.25, 0.75, 0.9, 1),
        jumps={0.25: vaccinated, 0.75: vaccinated},
    )
    assert rj.reproduction_number(SEIRV, events=[campaign, tethering]) == pytest.approx(reference.number(), rel=1e-8)


@pytest.mark.parametrize(
    ("season", "period", "mean"),
    [
        (lambda t, p: jnp.where(t % 1 < p.b, 2.0, 0.0), 1, 0.8),
        (lambda t, p: jnp.arange(12.0)[jnp.floor(t).astype(int) % 12] / 11, 12, 0.5),
        (lambda t, p: 1 + p.b * jnp.cos(4 * jnp.pi * t) * jnp.sin(6 * jnp.pi * t), 1, 1),
        (lambda t, p: 1 + jnp.cos(2 * jnp.pi * t / 365), 365, 1),
    ],
    ids=["window", "table", "two waves", "days"],
)
def test_the_period_is_read_off_the_equations(season, period, mean):
    model = si(season)
    assert period_of(model) == pytest.approx(period)
    assert rj.reproduction_number(model) == pytest.approx(1.2 * mean, rel=1e-8)


def test_the_length_of_a_season_has_an_index():
    assert rj.elasticities(si(lambda t, p: jnp.where(t % 1 < p.b, 2.0, 0.0)))["b"] == pytest.approx(1, abs=1e-7)


def test_a_period_that_cannot_be_read_is_declared_and_checked():
    def by_day(t, p):
        return jnp.where(jnp.floor(t).astype(int) % 100 < 25, 2.0, 1.0)

    assert period_of(si(by_day)) is None
    assert period_of(si(by_day, period=100)) == 100
    with pytest.raises(rj.InputError, match=r"declares period=0\.7"):
        rj.reproduction_number(si(lambda t, p: 1 + jnp.cos(t), period=0.7))


@pytest.mark.parametrize(
    "model",
    [
        si(lambda t, p: jnp.exp(-0.01 * t) * (1 + p.b * jnp.sin(2 * jnp.pi * t))),
        si(lambda t, p: jnp.where(t > 500, 0.5, 1.0) * (1 + p.b * jnp.sin(2 * jnp.pi * t))),
        si(lambda t, p: 1 + p.b * (jnp.sin(t) + jnp.sin(2 * jnp.pi * t)) / 2),
        si(lambda t, p: 1.0).replace(a=rj.Steps([0, 3], [0.012, 0.001])),
    ],
    ids=["trend", "late switch", "no common period", "steps"],
)
def test_a_model_that_never_repeats_says_so_and_names_the_time(model):
    with pytest.warns(ModelWarning, match="no single reproduction number.*time 0"):
        assert rj.reproduction_number(model) == pytest.approx(1.2)
    with warnings.catch_warnings(action="error"):
        assert rj.reproduction_number(model, 0.0) == pytest.approx(1.2)


def test_seasons_go_on_while_steps_are_held():
    result = rj.sensitivity(WAVE.replace(g=rj.Steps([0, 3], [10, 20])), of="reproduction_number")
    (notice,) = with_code(result.warnings, "no_single_number")
    assert notice.details == {"time": 0, "through": ["g"]}
    assert result["elasticities"]["b"] == 0


def test_batches_transformations_and_sampled_indices_use_the_periodic_number():
    assert rj.reproduction_number(WAVE.replace(a=[0.006, 0.012])) == pytest.approx([0.6, 1.2])
    slope = jax.jit(jax.grad(lambda a: rj.reproduction_number(WAVE.replace(a=a))))(0.012)
    assert slope == pytest.approx(100)
    indices = rj.prcc(WAVE, ranges=["a", "b", "g"], samples=200).indices
    assert indices["a"].low > 0.9
    assert indices["b"].low < 0 < indices["b"].high
    assert rj.eigenvalue_elasticities(WAVE)["a"] == pytest.approx(12 / 2)


def test_the_threshold_of_a_seasonal_parameter_is_that_of_its_mean():
    assert rj.threshold(SEASONAL, "beta", (0.01, 1)) == pytest.approx(0.09 / seirv_reference(0.9).number(), rel=1e-8)


def test_the_search_for_a_periodic_threshold_keeps_to_rates_that_can_be_solved():
    with pytest.raises(rj.ComputationError, match=r"from 0 to 10, the reproduction number never falls below"):
        rj.threshold(SEASONAL.replace(beta=rj.Seasonal(9, 0.9, 0.2)), "v")


@pytest.mark.internals("analysis.periods")
def test_values_that_stop_repeating_under_a_transformation_give_nan():
    model = si(lambda t, p: 1 + p.b * jnp.sin(2 * jnp.pi * t) + (p.T - 1) * t)
    numbers = rj.reproduction_number(model.replace(T=[1.0, 1.1]))
    assert numbers[0] == pytest.approx(1.2)
    assert np.isnan(numbers[1])


def test_no_transmission_gives_zero():
    assert rj.reproduction_number(WAVE.replace(a=0)) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": rj.Pulse(1, "S", None, 0.5)}, "repeat without end"),
        ({"events": rj.Pulse(1, "S", None, 0.5, every=1, count=3)}, "repeat without end"),
        ({"events": rj.Pulse(1, "S", None, 0.5, every=np.pi)}, "do not repeat together"),
        ({"events": rj.Pulse(1, "S", "I", 0.5, every=1)}, "infected state"),
        ({"events": rj.Pulse(1, "X", None, 0.5, every=1)}, "unknown state"),
        ({"events": rj.Pulse(1, "S", None, 0.5, every=1), "time": 0.0}, "only one"),
    ],
)
def test_events_that_give_no_threshold_are_refused(options, message):
    with pytest.raises(rj.InputError, match=message):
        rj.reproduction_number(WAVE, **options)


def test_the_report_of_a_seasonal_model_has_its_number_threshold_and_cycles(tmp_path):
    from rabiesjax.workflows.analyze import analysis_result

    result = analysis_result(WAVE, threshold="a")
    assert (result["reproduction_number"], result["threshold"]["value"]) == pytest.approx((1.2, 0.01))
    assert result["host_numbers"][0]["number"] == pytest.approx(1.2)
    assert result["disease_free"]["stable"] is False
    assert "periodic reproduction number is 1.2" in str(result)


def growing_flows(t, y, p):
    return {
        "dog_birth": rj.Flow(None, "S", 400.0),
        "dog_death": rj.Flow("S", None, 0.4 * y.S),
        "dog_infection": rj.Flow("S", "I", p.beta * y.S * y.I),
        "dog_rabies": rj.Flow("I", None, 10 * y.I),
        "human_birth": rj.Flow(None, "H", 0.017 * y.H),
        "human_death": rj.Flow("H", None, 0.014 * y.H),
        "human_infection": rj.Flow("H", "E_h", 1e-5 * y.H * y.I),
        "human_rabies": rj.Flow("E_h", None, 4 * y.E_h),
        "cattle_birth": rj.Flow(None, "C", 50.0),
        "cattle_death": rj.Flow("C", None, (0.1 + 1e-4 * y.I) * y.C),
    }


def test_people_who_grow_in_number_need_no_equilibrium():
    model = rj.Model(growing_flows, {"S": 1000, "I": 1, "H": 15000, "E_h": 0, "C": 10}, {"beta": 0.02}, ["I", "E_h"])
    analysis = rj.analyze(model)
    assert analysis.reproduction_number == pytest.approx(2)
    assert dict(analysis.disease_free.state) == pytest.approx({"S": 1000, "I": 0, "H": 15000, "E_h": 0, "C": 500})
    (endemic,) = analysis.endemic
    assert (endemic.state["I"], endemic.state["H"], endemic.stable) == (pytest.approx(20), pytest.approx(15000), True)
    assert with_code(analysis.notes, "hosts_held")[0].details == {"states": ["H"]}
    assert rj.next_generation(model).matrix[1, 0] == pytest.approx(1e-5 * 15000 / 10)
    assert rj.centre_manifold(model, "beta").direction == "forward"
    assert rj.reproduction_number(model.replace(beta=rj.Seasonal(0.02, 0.5))) == pytest.approx(2)
    assert rj.floquet_multiplier(model, "S", None, coverage=0.0) == pytest.approx(np.exp(10), rel=1e-5)


def test_an_empty_state_that_moves_between_patches_does_not_spoil_the_derivatives():
    def flows(t, y, p):
        return {
            "birth": rj.Flow(None, "S", p.mu * 2e4),
            "infection": rj.Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.V)),
            "rabies": rj.Flow("I", None, 100 * y.I),
            "vaccination": rj.Flow("S", "V", p.phi * y.S),
            **{f"death_{x}": rj.Flow(x, None, p.mu * y[x]) for x in "SV"},
            **{f"move_{x}": rj.Flow(x, x, p.travel * y[x][:, None] * (1 - np.eye(2))) for x in "SIV"},
        }

    values = {"beta": 160, "mu": rj.Seasonal(0.5, 0.3), "phi": 0, "travel": 20}
    indices = rj.elasticities(rj.Model(flows, {"S": [2e4, 2e4], "I": [1, 0], "V": [0, 0]}, values, ["I"]))
    assert (indices["beta"], indices["travel"]) == pytest.approx((1, 0), abs=1e-8)

"""Every number that a drafted recipe fits has a prior, so that zeros cannot stand for an epidemic."""

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.cli import main


def drafted(folder, columns, months, *flags, count=lambda month: 2 + month % 3):
    rows = [f"{2019 + month // 12}-{month % 12 + 1:02}" + f",{count(month)}" * len(columns) for month in range(months)]
    (folder / "counts.csv").write_text("\n".join([",".join(["month", *columns]), *rows]))
    assert main(["init", str(folder / "counts.csv"), "--out", str(folder / "counts.toml"), *flags]) == 0
    return folder / "counts.toml"


@pytest.mark.parametrize("dynamics", ["stochastic", "deterministic"])
@pytest.mark.parametrize("months", [8, 36])
@pytest.mark.parametrize(
    "columns", [["rabid dogs"], ["rabid dogs", "human deaths", "patients"], ["rabid dogs", "foxes"], ["human deaths"]]
)
def test_all_that_init_frees_has_a_prior(tmp_path, columns, months, dynamics):
    problem = rj.load_recipe(drafted(tmp_path, columns, months, "--dogs", "50000", "--dynamics", dynamics))
    assert [name for name, entry in problem.free.items() if entry.prior is None] == []


def test_so_has_all_that_it_suggests_for_another_model(tmp_path):
    recipe = drafted(tmp_path, ["rabid dogs"], 12, "--model", "ega")
    lines = [line for line in recipe.read_text().splitlines() if not line.startswith(("parameter =", "flow ="))]
    text = (
        "\n".join(lines).replace("# beta_d =", "beta_d =").replace("likelihood =", 'flow = "dog_onset"\nlikelihood =')
    )
    recipe.write_text(text)
    free = rj.load_recipe(recipe).free
    assert {name: entry.prior.kind for name, entry in free.items()} == {
        "reporting": "logitnormal",
        "beta_d": "lognormal",
        "rabid_dogs_dispersion": "lognormal",
    }


def test_a_dispersion_has_its_prior_only_under_chance_and_unless_it_is_listed():
    table = rj.CaseTable.from_arrays(range(2015, 2023), {"dogs": np.arange(8)})
    observe = {"dogs": rj.Observe(flow="dog_onset", likelihood="negative_binomial")}
    smooth = rj.Problem(rj.models.canine, table, observe, {"R0": (0.5, 3)})
    by_chance = smooth.with_dynamics("stochastic")
    listed = by_chance.replace(free={"R0": (0.5, 3), "dogs_dispersion": (0.01, 5)})
    problems = (smooth, by_chance, by_chance.with_dynamics("deterministic"), listed)
    assert [one.free["dogs_dispersion"].prior is not None for one in problems] == [False, True, False, False]


def test_six_years_of_zeros_hide_no_epidemic(tmp_path):
    """With a tenth reported, 50 cases in the last year would have gone unseen with a chance of 0.9^50, or 0.5%."""
    recipe = drafted(tmp_path, ["rabid dogs"], 72, "--dogs", "200000", "--reporting", "0.1", count=lambda month: 0)
    result = rj.summarize(rj.fit(rj.load_recipe(recipe), starts=8))
    assert sum(result.true_numbers["dog_onset"]["values"][-12:]) < 10
    assert result.intervals["rabid_dogs_dispersion"][1] < 1
    ahead = rj.forecast(result)
    assert ahead.probability_free > 0.8
    assert ahead.series["rabid_dogs"]["mean"][0] < 0.2

"""From `init` to an answer for many places, where guesses once gave confident wrong ones."""

import numpy as np

import rabiesjax as rj
from tests.workflows.drafting import drafted, monthly


def steady_places(sizes, months):
    random = np.random.default_rng(0)
    rows = (
        f"P{index},{row}" for index, size in enumerate(sizes) for row in monthly(random.poisson(size, months), 2021)
    )
    return "\n".join(["district,month,rabid dogs", *rows])


def test_forty_steady_places_that_differ_in_size_have_one_reproduction_number(tmp_path):
    text = steady_places(np.geomspace(0.2, 12, 40), 36)
    result = rj.fit_places(drafted(tmp_path, text, "--places", "district", "--dogs", "800000"))
    assert result.trust["level"] != "unsound"
    assert result.intervals["R0"][0] < result.estimates["R0"] < result.intervals["R0"][1]
    numbers = [place["reproduction_number"] for place in result.places.values()]
    assert max(numbers) < 1.5 * min(numbers)
    assert all(place["intervals"]["reproduction_number"][0] < 1 for place in result.places.values())


def test_an_outbreak_in_one_place_is_refitted(tmp_path):
    problem = drafted(tmp_path, steady_places([0.2, 1, 4], 36), "--places", "district", "--dogs", "80000")
    rows = [f"P{place},{row}" for place, count in enumerate([25, 1, 4]) for row in monthly([count] * 3, 2024)]
    (tmp_path / "new.csv").write_text("\n".join(["district,month,rabid dogs", *rows]))
    ahead = rj.forecast(rj.fit_places(problem), data=tmp_path / "new.csv")
    assert ahead.refitted
    assert ahead.places["P0"]["totals"]["rabid_dogs"]["mean"] > 75

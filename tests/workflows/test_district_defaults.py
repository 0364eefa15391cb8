"""From `init` to an answer for one district, where guesses once gave confident wrong ones."""

import numpy as np
import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.workflows.fit import fit_result
from tests.cases.test_late_reports import late_list
from tests.notices.reading import details_of
from tests.workflows.drafting import drafted, monthly


# With the incubation taken as exact, the second holds only 59%.
@pytest.mark.parametrize(("kept", "seed"), [(0.02, 0), (0.1, 4)])
def test_serengeti_thinned_holds_its_busy_months(public_data, tmp_path, kept, seed):
    (file,) = (public_data / "serengeti").glob("*monthly_rabid_dogs*")
    true = rj.read_cases(file, start="2002-01", period="month")["cases"].astype(int)
    seen = np.random.default_rng(seed).binomial(true, kept)
    problem = drafted(tmp_path, "\n".join(["month,rabid dogs", *monthly(seen)]), "--dogs", "60000")
    result = fit_result(problem, starts=8)
    bands = result.true_numbers["dog_onset"]
    assert np.mean(((bands["low"] <= true) & (true <= bands["high"]))[true >= 20]) >= 0.8
    assert result.find_out["name"] == "reporting"


def test_late_results_are_not_read_as_a_fall(tmp_path):
    problem = drafted(tmp_path, late_list(15), "--time", "onset_date", "--end", "2024-12", "--dogs", "80000")
    ahead = rj.forecast(fit_result(problem, starts=8))
    assert sum(ahead.series["cases"]["mean"]) == approx(180, rel=0.2)
    assert details_of(ahead, "mixed_with_recent_level") == [{"shares": {"cases": 0.5}}]

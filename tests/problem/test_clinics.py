"""Clinic records: all patients, the healthy background, and triage."""

import tomllib

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.problem.caveats import caveats
from rabiesjax.problem.drafting.meanings import meanings_of

PATIENTS = [40, 55, 30, 20]


def drafted(tmp_path, **columns):
    rows = zip(range(2015, 2019), *columns.values(), strict=True)
    lines = [",".join(["year", *columns]), *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "clinic.csv").write_text("\n".join(lines))
    assert main(["init", str(tmp_path / "clinic.csv"), "--dogs", "9000", "--out", str(tmp_path / "r.toml")]) == 0
    return tomllib.loads((tmp_path / "r.toml").read_text()), rj.load_recipe(tmp_path / "r.toml")


@pytest.mark.parametrize(
    ("name", "role"),
    [
        *((name, "patients") for name in ("bite patients", "PEP courses", "dog bites", "post-exposure prophylaxis")),
        *((name, "human_exposure") for name in ("exposures", "bites by rabid dogs")),
        *((name, "healthy_prophylaxis") for name in ("healthy", "healthy dog bites")),
        ("healthy dogs", None),
        ("pep vials", None),
    ],
)
def test_clinic_columns_are_recognised(name, role):
    table = rj.CaseTable.from_arrays(range(2015, 2019), {name: PATIENTS, "cows": PATIENTS})
    assert meanings_of(table)[name.lower()].role == role


def test_patients_are_exposures_and_a_background_with_uncertain_ratios(tmp_path):
    recipe, problem = drafted(tmp_path, patients=PATIENTS)
    assert recipe["observe"]["patients"]["flow"] == ["human_prophylaxis", "healthy_prophylaxis"]
    assert {"rabid_share", "bites", "prophylaxis"} <= set(problem.free)
    assert "ratios_taken_as_exact" not in [notice.code for notice in caveats(problem)]
    fixed = problem.replace(free={name: entry for name, entry in problem.free.items() if name != "bites"})
    assert [one.details for one in caveats(fixed) if one.code == "ratios_taken_as_exact"] == [{"parameters": ["bites"]}]


@pytest.mark.parametrize("triage", [{"high risk": [10, 11, "", 0]}, {"rabid share": [0.25, 0.2, "", 0]}])
def test_triage_splits_the_patients_and_counts_nobody_twice(triage, tmp_path):
    _, problem = drafted(tmp_path, patients=PATIENTS, **triage)
    parts = {problem.observe[name].part: points.values for name, points in problem.points.items()}
    np.testing.assert_equal(parts["rabid"], [10, 11, np.nan, 0])
    np.testing.assert_equal(parts["healthy"], [30, 44, np.nan, 20])
    np.testing.assert_equal(parts["untriaged"], [np.nan, np.nan, 30, np.nan])


def test_more_rabid_bites_than_patients_are_refused(tmp_path):
    with pytest.raises(rj.InputError, match="In 2016, 'high risk' is 56 of 55 patients"):
        drafted(tmp_path, patients=PATIENTS, **{"high risk": [10, 56, 1, 0]})

"""The caveats that follow from a recipe alone, without a fit."""

import pytest

import rabiesjax as rj
from rabiesjax.base.notices import with_code
from rabiesjax.problem.caveats import caveats, data_warnings

RECIPE = """
model = "canine"
data = "counts.csv"
observe.dogs = { flow = "dog_onset", likelihood = "poisson" }
free.R0 = [0.5, 3]
"""
COUNTS = "year,dogs,human\n2018,4,1\n2019,6,0\n2020,3,2\n"


@pytest.fixture
def notices(tmp_path):
    def notices(keys="", counts=COUNTS, replaced=False):
        (tmp_path / "counts.csv").write_text(counts)
        (tmp_path / "r.toml").write_text(RECIPE + keys)
        problem = rj.load_recipe(tmp_path / "r.toml", tmp_path / "counts.csv" if replaced else None)
        return [*data_warnings(problem), *caveats(problem)]

    return notices


@pytest.mark.parametrize(
    ("code", "changes", "details"),
    [
        ("not_whole_numbers", {"counts": COUNTS.replace(",6,", ",6.5,")}, {"series": "dogs"}),
        ("time_unit_assumed", {"counts": "month,dogs\n1,4\n2,6\n3,3\n"}, {"unit": "month"}),
        ("events_left_out", {"keys": "change = [{ set = { coverage = 0.5 }, date = 2018, end = 2018.5 }]"}, {}),
        (
            "series_absent",
            {"keys": 'observe.human.flow = "human_death"', "counts": "year,dogs\n2018,4\n2019,6\n", "replaced": True},
            {"series": "human"},
        ),
    ],
)
def test_a_caveat_arises_only_with_its_cause(notices, code, changes, details):
    assert [notice.details for notice in with_code(notices(**changes), code)] == [details]
    assert not with_code(notices(), code)

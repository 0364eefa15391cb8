"""What an analysis has to remark comes as notices, with codes and numbers."""

import json

import pytest

import rabiesjax as rj
from rabiesjax.analysis.summary import analysis_content, bifurcation_content
from rabiesjax.base.notices import records_of
from tests.analysis.examples import sir


def codes(notices):
    return [notice.code for notice in notices]


def test_an_outbreak_that_burns_out():
    assert codes(rj.analyze(sir).notes) == ["zero_eigenvalue", "no_endemic_state"]


def test_a_part_without_an_answer_gives_its_reason():
    model = sir.replace(gamma=0)
    with pytest.raises(rj.ComputationError) as failure:
        rj.reproduction_number(model)
    note = rj.analyze(model).notes[0]
    assert (note.code, note) == ("not_computed", str(failure.value))


def test_the_time_of_freezing_is_a_number_and_survives_saving():
    content = analysis_content(sir.replace(beta=rj.Steps([0, 1], [0.3, 0.4])), time=2.0)
    saved = json.loads(json.dumps(content | {"notices": records_of(content["notes"])}, default=repr))
    note = rj.Analysis.from_dict(saved).notes[0]
    assert (note.code, note.details) == ("frozen_in_time", {"time": 2.0})


def test_a_diagram_without_disease():
    assert codes(bifurcation_content(sir, "beta", (0.01, 0.05))["notes"]) == ["no_endemic_branch"]

"""Results in a notebook: every table as a DataFrame, completion under Tab, and warnings under one name."""

import copy
import io
import json
import pickle
from pathlib import Path

import jax
import pandas as pd
import pytest
from IPython.core.completer import IPCompleter, provisionalcompleter
from pytest import approx

import rabiesjax as rj
from rabiesjax.base.records import Record, Records, explorable
from rabiesjax.report.page import Table
from rabiesjax.report.render.files import csv_bytes

FOLDER = Path(__file__).parents[1] / "released" / "formats"
every_kind = pytest.mark.parametrize(
    "path",
    [*sorted(FOLDER.glob("8e4311e/*.json")), FOLDER / "1" / "sensitivity-sweep.json"],
    ids=lambda path: path.stem,
)


def saved(name):
    return rj.load_result(FOLDER / "8e4311e" / f"{name}.json")


def nested(value):
    """The dicts and the lists of dicts in a value, at every depth."""
    entries = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if isinstance(value, dict) or any(isinstance(entry, dict) for entry in entries):
        yield value
    for entry in entries:
        yield from nested(entry)


def completions(text, **names):
    completer = IPCompleter(namespace=names, use_jedi=False)
    completer.disable_matchers = ["IPCompleter.magic_matcher"]  # It needs a whole shell.
    with provisionalcompleter():
        return {found.text.rpartition(".")[2].strip("\"'[]") for found in completer.completions(text, len(text))}


@every_kind
def test_every_table_of_a_report_is_a_frame(path):
    result = rj.load_result(path)
    blocks = [block for block in result.page().blocks if isinstance(block, Table)]
    assert len(result.tables) + len(result.shown_tables) == len(blocks)
    for block in blocks:
        if block.file:
            frame, in_file = result.to_pandas(block.file), pd.read_csv(io.BytesIO(csv_bytes(block)))
            assert frame.shape == in_file.shape
            numbers = frame.select_dtypes("number")
            assert numbers.to_numpy() == approx(in_file[numbers.columns].to_numpy(), nan_ok=True)
    shown = [block for block in blocks if not block.file]
    for title, block in list(zip(result.shown_tables, shown, strict=True))[-3:]:
        assert result.to_pandas(title).shape == (len(block.rows), len(block.columns))


@every_kind
def test_every_key_is_an_attribute_and_every_part_a_frame(path):
    result = rj.load_result(path)
    assert result._ipython_key_completions_() == list(result)
    assert set(result) <= set(dir(result))
    for key in result.keys() - {"warnings", "values"}:
        assert getattr(result, key) == result[key]
        for part in nested(getattr(result, key)):
            assert not part or len(part.to_pandas().columns)
            if isinstance(part, dict):
                assert part._ipython_key_completions_() == list(part)
                assert set(filter(str.isidentifier, part)) <= set(dir(part))


def test_parts_become_the_frames_that_their_shapes_suggest():
    fit, plan = saved("fit"), saved("plan-canine")
    assert fit.estimates.to_pandas()["value"].to_dict() == fit["estimates"]
    assert fit.series.human.to_pandas()["low"].tolist() == fit["series"]["human"]["low"]
    assert len(plan.scenarios.to_pandas()) == len(plan["scenarios"])
    by_place = explorable({"Wete": {"total": {"low": 1}}, "Mkoani": {"total": {"low": None}}}).to_pandas()
    assert by_place["total.low"].fillna(0).to_dict() == {"Wete": 1, "Mkoani": 0}
    assert Records([{"a": 1}, {"b": 2}]).to_pandas().columns.tolist() == ["a", "b"]


def test_a_key_never_hides_a_method_of_its_dict():
    record = explorable({"values": [1, 2], "items": 3, "low": 4})
    assert (list(record.values()), record["items"], record.low) == ([[1, 2], 3, 4], 3, 4)


@pytest.mark.parametrize(
    ("text", "offered"),
    [
        ("result.", {"estimates", "warnings", "to_pandas"}),
        ("result.series.", {"human", "livestock"}),
        ("result.series.human.", {"low", "high", "to_pandas"}),
        ('result["', {"estimates", "series"}),
        ('result["series"]["human"]["', {"low", "high"}),
        ("result.notices[0].", {"code", "details"}),
        ('table["', {"dogs"}),
        ('parameters["', {"beta_d"}),
    ],
)
def test_ipython_completes_at_every_depth(text, offered):
    table = rj.CaseTable.from_arrays([2020, 2021], {"dogs": [1, 2]})
    assert offered <= completions(text, result=saved("fit"), table=table, parameters=rj.models.ega.parameters)


@every_kind
def test_every_kind_has_its_warnings_as_notices(path):
    result = rj.load_result(path)
    assert all(isinstance(warning, rj.Notice) for warning in result.warnings)
    if "warnings" in result:
        assert result.warnings == result["warnings"]
        assert [warning.code for warning in result.warnings] == [note["code"] for note in result.get("notices", [])]


def test_notes_and_doubts_are_also_called_warnings():
    analysis = saved("analyze")
    assert analysis.warnings == analysis.notes == rj.Analysis.from_dict(analysis).warnings != []
    table = rj.read_cases(pd.Series(range(1, 31), pd.period_range("2015-01", periods=30, freq="M")))
    as_result = rj.Result({"kind": "data", **table.to_dict()})
    assert table.warnings == table.doubts == as_result.warnings
    assert [warning.code for warning in as_result.warnings] == ["cumulative_counts"]
    groups = saved("groups")
    assert {warning.partition(":")[0] for warning in groups.warnings} == set(groups["groups"])


def test_the_algebra_and_a_continuation_have_warnings_too(decay):
    algebra = rj.symbolic(decay.replace(k=rj.Steps([0, 1], [1, 2])))
    assert algebra.warnings == algebra.notes != []
    assert rj.Continuation("k", (0, 1), (), (), tuple(algebra.notes)).warnings == algebra.notes


def test_a_result_is_still_plain_data_that_cannot_be_changed():
    result = saved("fit")
    assert json.loads(json.dumps(result.series)) == result["series"]
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert (twin, twin.series.human.low) == (result, result.series.human.low)
    assert isinstance(pickle.loads(pickle.dumps(result.series)).human, Record)
    with pytest.raises(TypeError, match="cannot be changed"):
        result["estimates"] = {}


def test_the_estimates_go_through_jax_as_a_dict_does():
    estimates = saved("fit").estimates
    gradient = jax.grad(lambda values: 3 * values["beta_d"])(estimates)
    assert gradient == dict.fromkeys(estimates, 0) | {"beta_d": 3}

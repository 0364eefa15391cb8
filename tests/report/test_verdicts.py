"""A verdict comes before any headline, and nothing is computed from an unsound fit."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rabiesjax as rj
from rabiesjax.base import notices
from rabiesjax.base.severities import CAUTION, NOTE, UNSOUND
from rabiesjax.base.trust import trust_in
from rabiesjax.cli import main
from rabiesjax.report.result import new_result
from tests.notices.finding import read_source


def with_codes(result, *codes):
    warnings = [rj.Notice(code, f"Sentence {index} is on {code}.") for index, code in enumerate(codes)]
    return new_result(result.kind, {key: result[key] for key in result.keys() - {"notices"}} | {"warnings": warnings})


def test_every_code_has_exactly_one_severity():
    codes = read_source(Path(rj.__file__).parent, Path(notices.__file__)).codes
    assert sorted([*UNSOUND, *CAUTION, *NOTE]) == sorted(codes)


@given(st.lists(st.sampled_from([*UNSOUND[:3], *CAUTION[:3], *NOTE[:3]])))
def test_the_level_is_that_of_the_gravest_code(codes):
    reasons = [code for code in (*UNSOUND, *CAUTION) if code in codes]
    level = "unsound" if set(codes) & set(UNSOUND) else "caution" if reasons else "sound"
    assert trust_in(rj.Notice(code, code) for code in codes) == {"level": level, "reasons": reasons}


def test_the_front_has_three_cautions_in_order_of_effect_and_the_report_all(ega_result, tmp_path):
    codes = ("on_bound", "lasting_levels", "cumulative_counts", "rival_optimum", "cumulative_counts", "residuals_run")
    result = with_codes(ega_result, *codes)
    page, screen = result.page(), str(result)
    assert [notice.code for notice in page.warnings] == ["cumulative_counts", "rival_optimum", "residuals_run"]
    assert screen.index("Use with caution") < screen.index("Each case causes")
    assert screen.count("Sentence") == 3
    result.save(tmp_path, formats=[])
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("Sentence") == len(codes)


def test_an_unsound_result_opens_with_the_evidence_and_has_no_headline(ega_result):
    result = with_codes(ega_result, "on_bound", "not_converged")
    assert result.trust == {"level": "unsound", "reasons": ["not_converged", "on_bound"]}
    assert ega_result.page().findings and not result.page().findings
    assert str(result).index("Unsound") < str(result).index("on not_converged") < str(result).index("Estimates")


@pytest.mark.parametrize("command", [["forecast"], ["analyze"], ["simulate"], ["plan", "ega_scenarios", "--fit"]])
def test_nothing_is_computed_from_an_unsound_fit(command, ega_result, tmp_path, capsys):
    with_codes(ega_result, "total_missed").save(tmp_path / "fit.json")
    assert main([*command, str(tmp_path / "fit.json"), "--out", str(tmp_path / "out"), "--json"]) == 2
    assert "--anyway" in json.loads(capsys.readouterr().out)["error"]
    assert not (tmp_path / "out").exists()


def test_what_is_computed_anyway_is_unsound_too(trend_fit, trend_result):
    unsound, model = with_codes(trend_result, "total_missed"), trend_fit.problem.model
    with pytest.raises(rj.InputError, match="anyway=True"):
        rj.forecast(unsound, model=model)
    assert rj.forecast(unsound, model=model, anyway=True).trust["reasons"][0] == "total_missed"
    assert rj.forecast(trend_result, model=model).trust["level"] != "unsound"

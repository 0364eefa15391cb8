"""A damaged result is refused by naming its field, and a fault of ours is never called damage."""

import json
import math
from pathlib import Path

import pytest

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.formats.documents import SchemaWarning, checked_document, new_document
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.formats.schemas import SCHEMAS
from rabiesjax.report.pages import compare_page

SAMPLES = sorted((Path(__file__).parents[1] / "released" / "formats").glob("1*/*.json"))
GONE = object()


def sample(name):
    return json.loads(next(path for path in SAMPLES if path.stem == name).read_text(encoding="utf-8"))


def changed(data, path, value):
    """A copy with `value` at the end of `path`."""
    key, *rest = path
    copy = data.copy()
    if rest:
        copy[key] = changed(data[key], rest, value)
    elif value is GONE:
        del copy[key]
    else:
        copy[key] = value
    return copy


def places(data, path=()):
    """Each field, but only the first of those that have the same form."""
    if isinstance(data, list):
        keys = range(len(data))[:1]
    elif isinstance(data, dict):
        forms = {tuple(value) if isinstance(value, dict) else type(value) for value in data.values()}
        keys = list(data)[:1] if len(data) > 5 and len(forms) == 1 else data
    else:
        keys = ()
    for key in keys:
        yield (*path, key), data[key]
        yield from places(data[key], (*path, key))


def test_every_kind_has_a_sample():
    assert {sample(path.stem)["kind"] for path in SAMPLES} == set(SCHEMAS)


@pytest.mark.parametrize("name", [path.stem for path in SAMPLES if path.stem != "fit-mle"])
def test_what_the_schema_lets_through_makes_a_page(name):
    document, refused = sample(name), 0
    for path, value in places(document):
        if path[0] == "fit" and len(path) > 2:  # The fit within a plan has its own sample.
            continue
        for junk in (GONE, None, "x" if isinstance(value, str) else type(value)()):
            damaged = changed(document, path, junk)
            try:
                rj.Result(checked_document(damaged, name)).page()
            except rj.InputError:
                refused += 1
            except Exception as error:
                error.add_note(f"With {junk!r} at {path}")
                raise
    assert refused


@pytest.mark.parametrize(
    ("name", "path", "value", "field"),
    [
        ("fit", ["starts"], None, "`starts`"),
        ("fit", ["cut"], GONE, "`cut`"),
        ("fit", ["series", "human", "low"], [1.0], "`series.human.low`"),
        ("fit", ["series", "human", "low", 2], math.nan, "`series.human.low`"),
        ("fit", ["model", "flows", 0, "target"], "nowhere", "`model.flows[0]`"),
        ("fit", ["estimates", "beta_d"], GONE, "`estimates`"),
        ("sample", ["draws", "beta_d", 0], [1.0], "`draws.beta_d`"),
        ("plan", ["fit", "loss"], math.inf, "`fit.loss`"),
        ("plan", ["fit", "level"], "high", "`fit.level`"),
        ("plan", ["frontier", 0, "scenario"], "Another", "`frontier`"),
        ("groups", ["groups", "North", "estimates"], [], "`groups.North.estimates`"),
        ("sensitivity-sweep", ["values", 0], [1.0], "`values`"),
        ("reproduce", ["figures", 0, "file"], "../elsewhere", "`figures[0].file`"),
        ("groups", ["groups", "North", "file"], "groups/../../result.json", "`groups.North.file`"),
    ],
)
def test_a_damaged_file_is_refused_by_naming_the_field(tmp_path, name, path, value, field):
    (tmp_path / "result.json").write_text(json.dumps(changed(sample(name), path, value)))
    with pytest.raises(rj.InputError, match="has been edited") as refusal:
        rj.load_result(tmp_path)
    assert field in str(refusal.value)


def test_unknown_keys_survive(tmp_path):
    document = changed(sample("fit"), ["series", "human", "later"], [1]) | {"newer": {"a": 1}}
    (tmp_path / "result.json").write_text(json.dumps(document))
    assert dict(rj.load_result(tmp_path)) == document


def test_work_that_fails_its_schema_is_kept_and_called_our_fault(tmp_path):
    with pytest.warns(SchemaWarning, match="fault in rabiesjax.*`seed`"):
        document = new_document("fit", sample("fit") | {"seed": "seven"})
    rj.Result(document).save(tmp_path, formats=())
    with pytest.warns(SchemaWarning, match="fault in rabiesjax"):
        assert rj.load_result(tmp_path).estimates == sample("fit")["estimates"]


def test_a_fault_in_a_page_is_not_called_damage_and_loses_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(compare_page, "Section", None)
    assert main(["report", str(SAMPLES[0].with_stem("compare")), "--out", str(tmp_path)]) == 1
    message = capsys.readouterr().err
    assert "fault in rabiesjax" in message
    assert "unreported-result.json" in message
    assert json.loads((tmp_path / "unreported-result.json").read_text()) == sample("compare")


@pytest.mark.parametrize(
    ("sentence", "code", "level"),
    [
        ("The fit misses the dog counts: it expects 9 in all, and 90 were reported.", "total_missed", "unsound"),
        (
            "The dog counts are much noisier than the likelihood assumes (3 times its scatter), so the intervals are "
            "too narrow.",
            "noisier_than_likelihood",
            "caution",
        ),
        ("The dog counts stay above or below the fit for long stretches.", "residuals_run", "caution"),
    ],
)
def test_a_page_reads_codes_and_older_sentences_get_theirs(sentence, code, level):
    older = {key: value for key, value in sample("fit").items() if key != "notices"} | {"warnings": [sentence]}
    assert warnings_of(older)[0].code == code
    assert rj.Result(older).page().verdict.level == level

    def saved(notice):
        content = {key: value for key, value in sample("fit").items() if key != "warnings"}
        return new_document("fit", content | {"warnings": [notice]})

    assert saved(rj.Notice(code, "In other words."))["trust"] == {"level": level, "reasons": [code]}
    assert saved(rj.Notice("lasting_levels", sentence))["trust"] == {"level": "sound", "reasons": []}

"""What cannot be combined is in one table. To update the manual's copy, paste in `refusals.as_markdown()`."""

import re
from pathlib import Path

import pytest

import rabiesjax as rj
from rabiesjax.base.refusals import Refused, as_markdown

ROOT = Path(__file__).parents[1]
PRICED = {"costs": {"dog_vaccination": 2}}


def test_the_manual_has_the_table():
    manual = (ROOT / "docs" / "faq.md").read_text(encoding="utf-8")
    assert f"<!-- refusals -->\n\n{as_markdown()}\n<!-- /refusals -->" in manual


def test_every_row_is_used():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "rabiesjax").rglob("*.py"))
    assert [row.name for row in Refused if f"Refused.{row.name}.error(" not in source] == []


@pytest.mark.parametrize(
    ("keys", "refused"),
    [
        ({"scenario": {"name": "a", "rule": {"stop_after": 24}}}, Refused.REPORTS_WITHOUT_NOISE),
        ({"scenario": {"name": "a", "detection": 0.5}}, Refused.REPORTS_WITHOUT_NOISE),
        ({"baseline": {"detection": 0.5}}, Refused.REPORTS_WITHOUT_NOISE),
        ({"optimise": {"by": 5, "probability": 0.9}} | PRICED, Refused.PROBABILITY_WITHOUT_NOISE),
        ({"scenario": {"name": "a", "stop": True}, "elimination": {}}, Refused.ELIMINATION_WITH_STOP),
        ({"allocate": {"doses": 1000}}, Refused.ALLOCATE_IN_ONE_PLACE),
    ],
)
def test_a_bare_model_refuses_with_the_reason_and_the_remedy(keys, refused):
    with pytest.raises(rj.InputError, match=re.escape(f"{refused.value.reason} {refused.value.remedy}")):
        rj.plan({"model": "canine"} | keys)

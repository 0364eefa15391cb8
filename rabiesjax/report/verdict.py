"""A page with its verdict: that comes before any headline, and only the weightiest cautions follow on the front."""

from collections.abc import Sequence
from dataclasses import replace

from rabiesjax.base.notices import Notice
from rabiesjax.base.trust import gravest_first, trust_in
from rabiesjax.base.wording import counted
from rabiesjax.report.page import Block, Page, Section, Table, Text, Verdict

_FRONT_CAUTIONS = 3
_VERDICTS = {
    "sound": "Sound: the checks found nothing wrong.",
    "caution": "Use with caution: see the cautions before you quote it.",
    "unsound": "Unsound: do not quote or act on these figures. They are shown only to help find the fault.",
}


def with_verdict(page: Page, warnings: Sequence[Notice]) -> Page:
    """An unsound result keeps its tables, and loses its headline."""
    level, faults = trust_in(warnings)["level"], gravest_first(warnings, "unsound")
    cautions = gravest_first(warnings, "caution")
    front = _one_of_each(cautions)[:_FRONT_CAUTIONS]
    rest = [("caution", notice) for notice in cautions if notice not in front]
    rest += [("note", notice) for notice in gravest_first(warnings, "note")]
    page = replace(page, verdict=Verdict(level, _VERDICTS[level], faults), warnings=front)
    if level == "unsound":
        page = replace(page, findings=[], opens_with_section=False)
    return replace(page, sections=[*page.sections, _appendix(rest)]) if rest else page


def _one_of_each(cautions: Sequence[Notice]) -> list[Notice]:
    """One code must not fill the front page."""
    by_code: dict[str, Notice] = {}
    for notice in cautions:
        by_code.setdefault(notice.code, notice)
    return list(by_code.values())


def _appendix(rest: Sequence[tuple[str, Notice]]) -> Section:
    kinds = [severity for severity, _ in rest]
    told = " and ".join(counted(kinds.count(kind), f"further {kind}") for kind in dict.fromkeys(kinds))
    blocks: list[Block] = [
        Text(f"The report ends with {told}. The result's `warnings` hold them all.", only_screen=True),
        Table("In order of their effect", ("Kind", "What"), [(kind, str(text)) for kind, text in rest], screen=False),
    ]
    return Section("Further cautions and notes", blocks)

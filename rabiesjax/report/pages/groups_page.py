"""The page of `fit --by`: one table for all groups."""

from collections.abc import Mapping

from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.wording import interval, listed, number, percent
from rabiesjax.formats.schemas.common import Number
from rabiesjax.formats.schemas.groups import FittedGroup, GroupsDocument
from rabiesjax.report import plots
from rabiesjax.report.labels import EFFECTIVE
from rabiesjax.report.page import Block, Cell, Page, Section, Table, chart_of, csv_table

_MOST_WARNINGS = 10
_OPEN: list[Number] = [None, None]


def groups_page(result: GroupsDocument) -> Page:
    groups = result["groups"]
    fitted = {name: group for name, group in groups.items() if group["error"] is None}
    blocks: list[Block] = [_shown(result), _saved(result, fitted)]
    if any(EFFECTIVE in group["intervals"] for group in fitted.values()):
        chart = chart_of(
            "groups",
            "The reproduction number of each group, with its interval. A dashed line is one that the data leave open.",
            lambda ax: plots.fit_plots.groups(result, ax),
            height=1.2 + 0.25 * min(len(fitted), 60),
        )
        blocks.append(chart)
    subtitle = f"{len(fitted)} of {len(groups)} groups fitted"
    if resumed := sum(group["resumed"] for group in fitted.values()):
        subtitle += f", {resumed} of them in an earlier run"
    failures = [f"{name} failed. {group['error']}" for name, group in groups.items() if group["error"] is not None]
    title = f"Fits by {result['by']}: {result['name']}"
    return Page(title, subtitle, [], failures + _warnings(fitted), [Section("Groups", blocks)])


def _shown(result: GroupsDocument) -> Table:
    rows = []
    for name, group in result["groups"].items():
        if group["error"] is not None:
            rows.append((name, "failed", "", ""))
            continue
        value = number(group["reproduction_number"]) if group["reproduction_number_determined"] else "not determined"
        ends = group["intervals"].get(EFFECTIVE)
        rows.append((name, value, interval(ends[0], ends[1]) if ends else "", ", ".join(group["not_identified"])))
    return Table(
        "Reproduction numbers", (result["by"], "Estimate", f"{percent(LEVEL)} interval", "Not determined"), rows
    )


def _saved(result: GroupsDocument, fitted: Mapping[str, FittedGroup]) -> Table:
    free = list(dict.fromkeys(name for group in fitted.values() for name in group["estimates"]))
    columns = [result["by"], "error", "reproduction_number", "reproduction_low", "reproduction_high"]
    columns += ["reproduction_determined", "negative_log_likelihood"]
    columns += [f"{name}{end}" for name in free for end in ("", "_low", "_high")]
    columns += ["not_identified", "warnings"]
    rows = []
    for group, fit in result["groups"].items():
        row: list[Cell] = [group, fit["error"]]
        if fit["error"] is None:
            row += [fit["reproduction_number"], *fit["intervals"].get(EFFECTIVE, _OPEN)]
            row += [fit["reproduction_number_determined"], fit["negative_log_likelihood"]]
            for name in free:
                row += [fit["estimates"].get(name), *fit["intervals"].get(name, _OPEN)]
            row += [" ".join(fit["not_identified"]), " ".join(fit["warnings"])]
        rows.append(row + [None] * (len(columns) - len(row)))
    return csv_table("groups", "All estimates", columns, rows)


def _warnings(fitted: Mapping[str, FittedGroup]) -> list[str]:
    """Each once, after the groups that have it."""
    warned: dict[str, list[str]] = {}
    for group, fit in fitted.items():
        for warning in fit["warnings"]:
            warned.setdefault(warning, []).append(group)
    lines = [f"{'All' if len(who) == len(fitted) else listed(who)}: {text}" for text, who in warned.items()]
    if len(lines) <= _MOST_WARNINGS:
        return lines
    return [*lines[:_MOST_WARNINGS], f"{len(lines) - _MOST_WARNINGS} more warnings are in groups.csv."]

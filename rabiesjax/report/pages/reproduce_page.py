"""The page of a reproduced paper."""

from dataclasses import replace
from operator import itemgetter

from rabiesjax.base.wording import number
from rabiesjax.formats.schemas.papers import ReproduceDocument, SavedClaim, SavedFigure
from rabiesjax.report import plots
from rabiesjax.report.page import Block, Cell, Chart, Page, Section, Table, Text, csv_table
from rabiesjax.report.pages.blocks.model_blocks import diagram_block

_SAVED = tuple(key for key in SavedClaim.__annotations__ if key != "counterexample")


def reproduce_page(result: ReproduceDocument) -> Page:
    claims = result["claims"]
    saved = csv_table("claims", "Claims", _SAVED, [itemgetter(*_SAVED)(claim) for claim in claims])
    return Page(
        f"Reproduction: {result['title']}",
        result["citation"],
        [
            f"Of {len(claims)} claims, {result['agreeing']} agree with our values and {result['differing']} differ.",
            "We follow the paper's equations and its table of values, and adjust nothing to match.",
        ],
        [result["caveat"]] if result["caveat"] else [],
        [
            Section("Claims", [*claim_blocks(claims), *_counterexamples(claims), saved]),
            *_diagrams(result),
            Section("Figures", [*map(_chart, result["figures"]), _curves(result["figures"])]),
            Section("Notes", [Text(note) for note in result["notes"]]),
        ],
    )


def claim_blocks(claims: list[SavedClaim]) -> list[Block]:
    """The claims, and their reasons as numbered notes, since several claims often share one."""
    reasons = list(dict.fromkeys(claim["reason"] for claim in claims if claim["reason"]))

    def verdict(claim: SavedClaim) -> str:
        if claim["agrees"]:
            return "agrees"
        return f"differs ({reasons.index(claim['reason']) + 1})" if claim["reason"] else "differs"

    def adjusted(claim: SavedClaim) -> str:
        if claim["adjusted"] is None:
            return ""
        return f"{_shown(claim['adjusted'])}, {'agrees' if claim['adjusted_agrees'] else 'differs'}"

    rows = [
        (
            claim["where"],
            claim["subject"],
            claim["printed"],
            _shown(claim["ours"]),
            claim["test"],
            verdict(claim),
            adjusted(claim),
        )
        for claim in claims
    ]
    columns = ("Where", "Claim", "Printed", "Ours", "Test", "Verdict", "With the reason")
    return [
        Table("Claims", columns, rows),
        Table("Reasons for the differences", ("", "Reason"), [(f"({i + 1})", text) for i, text in enumerate(reasons)]),
    ]


def _counterexamples(claims: list[SavedClaim]) -> list[Block]:
    """A column for each claim for which a search found values."""
    examples = [(claim["where"], values) for claim in claims if (values := claim.get("counterexample"))]
    if not examples:
        return []
    names = dict.fromkeys(name for _, values in examples for name in values)
    rows = [(name, *(values.get(name) for _, values in examples)) for name in names]
    columns = ("Name", *(where for where, _ in examples))
    return [Table("The parameters and states that the searches found", columns, rows, "counterexamples", digits=6)]


def _diagrams(result: ReproduceDocument) -> list[Section]:
    """A result that an earlier release saved has no model to draw."""
    blocks: list[Block] = []
    for file, model in (("diagram", result.get("model")), ("diagram-simpler", result.get("simpler_model"))):
        if model is not None:
            block = diagram_block(model)
            if isinstance(block, Chart):
                block = replace(block, file=file, caption=f"The model {model['name']}. {block.caption}")
            blocks.append(block)
    return [Section("Flow diagram", blocks)] if blocks else []


def _shown(value: Cell) -> str:
    """Without separators, as the printed values are, and as years must be."""
    return value if isinstance(value, str) else number(value, 6).replace(",", "")


def _chart(figure: SavedFigure) -> Chart:
    panels = figure["panels"]
    height = 3.4 if len(panels) == 1 else 2.7
    if panels[0]["bars"]:
        height = 1.2 + 0.28 * len(panels[0]["x"])
    return Chart(
        figure["file"],
        figure["caption"],
        lambda axes: plots.paper_plots.draw_panels(panels, axes),
        len(panels),
        columns=3 if len(panels) in (3, 6) else 2,
        height=height,
    )


def _curves(figures: list[SavedFigure]) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for figure in figures:
        for panel in figure["panels"]:
            lines = {label: (panel["x"], values) for label, values in panel["series"].items()}
            for label, (xs, ys) in (lines | panel["points"]).items():
                rows += [(figure["file"], panel["title"], label, x, y) for x, y in zip(xs, ys, strict=True)]
    return csv_table("curves", "The figures as numbers", ("Figure", "Panel", "Series", "x", "y"), rows)

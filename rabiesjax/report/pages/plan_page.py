"""The page of a plan. It opens with what a decision maker needs, and ends with an appendix.

Plans differ in what they hold: only those with process noise have probabilities, and only those on places an
allocation. Each part of the page is empty unless the plan holds its data, and an empty section is not shown.
"""

from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.wording import percent
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.formats.schemas import is_of_places
from rabiesjax.formats.schemas.plans import PlanDocument
from rabiesjax.report.page import Page, Section, Text, background
from rabiesjax.report.pages.blocks.fit_blocks import unfixed_names
from rabiesjax.report.pages.blocks.input_blocks import INPUTS_TITLE, input_sections
from rabiesjax.report.pages.blocks.model_blocks import model_section
from rabiesjax.report.pages.blocks.plan_costs import allocation_blocks, budget_blocks, value_blocks
from rabiesjax.report.pages.blocks.plan_findings import plan_findings
from rabiesjax.report.pages.blocks.plan_outcomes import (
    coverage_blocks,
    elimination_blocks,
    health_blocks,
    option_blocks,
    probability_blocks,
    schedule_blocks,
)
from rabiesjax.report.pages.blocks.plan_text import has_process_noise
from rabiesjax.report.pages.blocks.repeat_blocks import repeat_section, settings_table
from rabiesjax.report.pages.fit_page import fit_page
from rabiesjax.report.pages.places_page import places_page
from rabiesjax.report.pages.sample_page import sample_page
from rabiesjax.report.verdict import with_verdict


def plan_page(result: PlanDocument) -> Page:
    sections = [
        Section("The options", option_blocks(result)),
        Section("Where the doses go", allocation_blocks(result)),
        Section("The budget", budget_blocks(result)),
        Section("What each option prevents", health_blocks(result)),
        Section("The chances, year by year", probability_blocks(result)),
        Section("Value for money", value_blocks(result)),
        Section("What it takes", [*coverage_blocks(result), *schedule_blocks(result)]),
        Section("Elimination", elimination_blocks(result)),
        *input_sections(result),
        *_fit_sections(result),
        *_closing_sections(result),
    ]
    return Page(
        title=f"Plan: {result['title']}",
        subtitle=_subtitle(result),
        findings=plan_findings(result),
        warnings=result["warnings"],
        sections=sections,
        opens_with_section=True,
        findings_are_paragraphs=True,
    )


def _subtitle(result: PlanDocument) -> str:
    imports = ", with imports on" if has_process_noise(result) else ""
    span = f"{len(result['years'])} years from {result['start']}"
    return f"{span}, on {result['basis']}{imports}. Means, with {percent(LEVEL)} intervals."


def _fit_sections(result: PlanDocument) -> list[Section]:
    """The fit's own page, as an appendix. Its model and how to repeat it are left out, since the plan gives its own."""
    if (fit := result["fit"]) is None:
        return []
    if is_of_places(fit):
        page = places_page(fit)
        first, others = Section("The fit", []), page.sections[:-1]
    else:
        page = sample_page(fit) if fit["kind"] == "sample" else fit_page(fit)
        first, others = page.sections[0], page.sections[1:-2]
    headline = " ".join(with_verdict(page, warnings_of(fit)).findings)
    opening = Text(f"The plan stands on a fit to {page.subtitle}. {headline}")
    sections = [
        Section(first.title, [opening, *first.blocks]),
        *(each for each in others if each.title != INPUTS_TITLE),
    ]
    return [_in_the_appendix(section) for section in sections]


def _in_the_appendix(section: Section) -> Section:
    return Section(f"Appendix: {section.title[0].lower()}{section.title[1:]}", background(section.blocks))


def _closing_sections(result: PlanDocument) -> list[Section]:
    """The model, and how to repeat the run."""
    fit = result["fit"]
    curves = unfixed_names(fit["problem"]) if fit else ()
    options = {"draws": result["draws"] if result["draws"] > 1 else None, "seed": result["seed"]}
    settings = {key: value for key, value in result["plan"].items() if key not in ("fit", "recipe", "model")}
    if fit is not None and "model" in result["plan"]:  # They stood in for a fit.
        settings |= {"set": None, "uncertain": None}
    return [
        model_section(result["model"], unfixed=[*result["drawn"], *curves]),
        repeat_section(result, options, settings_table("The plan", settings)),
    ]

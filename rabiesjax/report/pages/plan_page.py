"""The page of a plan. It opens with what a decision maker needs, and ends with an appendix.

Plans differ in what they hold: only those with process noise have probabilities, and only those on places an
allocation. Each part of the page is empty unless the plan holds its data, and an empty section is not shown.
"""

from rabiesjax.base.conventions import LEVEL
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import counted, percent
from rabiesjax.formats.migrations import warnings_of
from rabiesjax.formats.schemas import is_of_places
from rabiesjax.formats.schemas.plans import PlanDocument
from rabiesjax.report.labels import largest_first
from rabiesjax.report.page import Block, Page, Section, Table, Text, background
from rabiesjax.report.pages.blocks.model_blocks import model_section
from rabiesjax.report.pages.blocks.plan_costs import allocation_blocks, budget_blocks, value_blocks
from rabiesjax.report.pages.blocks.plan_findings import foremost_warnings, plan_findings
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

# The page says these in other words, or they bear on no decision.
_FOR_THE_APPENDIX = (
    "dalys_assumed",
    "last_values_held",
    "schedule_ends",
    "elimination_replaced",
    "set_by_prior",
    "upkeep_costed",
    "corrected_by_particles",
)
# A parameter whose elasticity is above this moves the reproduction number enough to decide the plan, so a warning about
# it stays on the first page. It is a judgement: a lower one would crowd that page.
_DECISIVE_ELASTICITY = 0.3


def plan_page(result: PlanDocument) -> Page:
    foremost = foremost_warnings(result)
    warnings = [notice for notice in warnings_of(result) if notice not in foremost]
    minor = [notice for notice in warnings if _is_minor(notice, result)]
    sections = [
        Section("The options", option_blocks(result)),
        Section("Where the doses go", allocation_blocks(result)),
        Section("The budget", budget_blocks(result)),
        Section("What each option prevents", health_blocks(result)),
        Section("The chances, year by year", probability_blocks(result)),
        Section("Value for money", value_blocks(result)),
        Section("What it takes", [*coverage_blocks(result), *schedule_blocks(result)]),
        Section("Elimination", elimination_blocks(result)),
        Section("Appendix: further assumptions", _further_assumptions(minor)),
        *_fit_sections(result),
        *_closing_sections(result),
    ]
    return Page(
        title=f"Plan: {result['title']}",
        subtitle=_subtitle(result),
        findings=plan_findings(result),
        warnings=[notice for notice in warnings if notice not in minor],
        sections=sections,
        opens_with_section=True,
        findings_are_paragraphs=True,
    )


def _subtitle(result: PlanDocument) -> str:
    imports = ", with imports on" if has_process_noise(result) else ""
    span = f"{len(result['years'])} years from {result['start']}"
    return f"{span}, on {result['basis']}{imports}. Means, with {percent(LEVEL)} intervals."


def _is_minor(notice: Notice, result: PlanDocument) -> bool:
    """Whether a warning can wait for the appendix."""
    if notice.code == "reporting_assumed":  # The findings give the share reported, if the plan has it.
        return "situation" in result and result["situation"]["detection"] is not None
    fit = result["fit"] or {}
    elasticities = dict(largest_first(fit.get("elasticities")))
    elasticity = elasticities.get(str(notice.details.get("name")), 0)
    return notice.code in _FOR_THE_APPENDIX and abs(elasticity) <= _DECISIVE_ELASTICITY


def _further_assumptions(minor: list[Notice]) -> list[Block]:
    if not minor:
        return []
    return [
        Text(f"The report's appendix has {counted(len(minor), 'further assumption')}.", only_screen=True),
        Table("From the plan and its fit", ("Note",), [(str(notice),) for notice in minor], screen=False),
    ]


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
    opening = Text(f"The plan stands on a fit to {page.subtitle}. {' '.join(page.findings)}")
    sections = [Section(first.title, [opening, *first.blocks]), *others]
    return [_in_the_appendix(section) for section in sections]


def _in_the_appendix(section: Section) -> Section:
    return Section(f"Appendix: {section.title[0].lower()}{section.title[1:]}", background(section.blocks))


def _closing_sections(result: PlanDocument) -> list[Section]:
    """The model, and how to repeat the run."""
    fit = result["fit"]
    curves = fit["problem"]["vary"] if fit else ()
    options = {"draws": result["draws"] if result["draws"] > 1 else None, "seed": result["seed"]}
    settings = {key: value for key, value in result["plan"].items() if key not in ("fit", "recipe", "model")}
    if fit is not None and "model" in result["plan"]:  # They stood in for a fit.
        settings |= {"set": None, "uncertain": None}
    return [
        model_section(result["model"], unfixed=[*result["drawn"], *curves]),
        repeat_section(result, options, settings_table("The plan", settings)),
    ]

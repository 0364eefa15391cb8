"""The page of a posterior of many places: that of their fit, with the chains after what the places share."""

from dataclasses import replace

from rabiesjax.formats.schemas.samples import PlacesSampleDocument, SavedExplanation
from rabiesjax.report.labels import EFFECTIVE
from rabiesjax.report.page import Block, Page, Section, Text
from rabiesjax.report.pages.blocks.chain_blocks import (
    HOW_TO_READ,
    PROVISIONAL,
    chain_charts,
    describe_chains,
    posterior_table,
    sample_options,
    saved_tables,
)
from rabiesjax.report.pages.blocks.repeat_blocks import repeat_section
from rabiesjax.report.pages.places_page import describe_places, places_page

_MEDIANS = (
    "Estimates are medians of the draws. Expected counts, true cases and alerts are those of the best single fit."
)


def places_sample_page(result: PlacesSampleDocument) -> Page:
    of_fit = places_page(result)
    shared, *others = of_fit.sections
    findings = ["The chains agree.", *of_fit.findings, *([PROVISIONAL] if result["divergences"] else [])]
    return replace(
        of_fit,
        title=f"Posterior: {result['name']}",
        subtitle=f"{describe_places(result)}; {describe_chains(result)}",
        findings=findings if result["chains_agree"] else [],
        sections=[
            Section(shared.title, [Text(_MEDIANS, screen=False), *shared.blocks]),
            Section("The chains", _chain_blocks(result)),
            *others,
            repeat_section(result, sample_options(result)),
        ],
    )


def _chain_blocks(result: PlacesSampleDocument) -> list[Block]:
    """The places' own numbers are too many to show, so only the one that has mixed worst joins the shared ones."""
    posterior = result["posterior"]
    shown = [name for name in (*result["estimates"], EFFECTIVE) if name in posterior]
    if of_places := [name for name in posterior if name not in shown]:
        shown.append(max(of_places, key=lambda name: posterior[name]["r_hat"] or 0))
    all_chains = SavedExplanation(chains=list(range(len(result["weights"]))), share=1.0, posterior=posterior)
    title = "What is shared, and the place's number that has mixed worst" if of_places else "What is shared"
    return [
        Text(HOW_TO_READ, screen=False),
        posterior_table(result, title, {name: posterior[name] for name in shown}, settled=result["chains_agree"]),
        *saved_tables(result, [all_chains]),
        *chain_charts(result, shown),
    ]

"""The page of a posterior."""

import numpy as np

from rabiesjax.base.wording import interval, listed, number, percent
from rabiesjax.formats.schemas.samples import SampleDocument
from rabiesjax.report.labels import BASIC, EFFECTIVE, sampled_label
from rabiesjax.report.page import Block, Page, Section, Table, Text, background
from rabiesjax.report.pages.blocks.analysis_blocks import sensitivity_blocks, stability_blocks
from rabiesjax.report.pages.blocks.chain_blocks import (
    HOW_TO_READ,
    PROVISIONAL,
    chain_charts,
    describe_chains,
    posterior_table,
    sample_options,
    saved_tables,
)
from rabiesjax.report.pages.blocks.fit_blocks import (
    SNAPSHOT,
    describe_counts,
    prior_charts,
    series_blocks,
    unfixed_names,
    when_it_holds,
)
from rabiesjax.report.pages.blocks.input_blocks import input_sections, worth_finding_out
from rabiesjax.report.pages.blocks.model_blocks import model_section
from rabiesjax.report.pages.blocks.repeat_blocks import repeat_section

_IMPLAUSIBLE = 5  # Hampson et al. (2009), PLoS Biol 7:e53, found R0 from 1.05 to 1.72.
_ONE_POINT = "These indices, and the stability below, hold at the best single fit. Other draws may give others."


def sample_page(result: SampleDocument) -> Page:
    series = series_blocks(result)
    if not result["chains_agree"]:
        series.insert(0, Text("The bands span chains that disagree, and the line is only their median.", screen=False))
    indices = sensitivity_blocks(result)
    stability = stability_blocks(result, preface="Stability at the best fit")
    posterior: list[Block] = [
        Text(HOW_TO_READ, screen=False),
        *_shown_tables(result),
        *saved_tables(result, result["groups"]),
        *prior_charts(result),
        *chain_charts(result, [name for name in result["posterior"] if name != BASIC]),
    ]
    return Page(
        f"Posterior: {result['model']['title'] or result['name']}",
        f"{describe_counts(result)}; {describe_chains(result)}",
        _findings(result),
        result["warnings"],
        [
            Section("The data and the fit", series),
            Section("The posterior", posterior),
            *input_sections(result),
            Section("Sensitivity", background([Text(_ONE_POINT), *indices] if indices else [])),
            Section("Stability", background([*stability, *map(Text, result["analysis"]["notes"])])),
            model_section(result["model"], unfixed_names(result["problem"])),
            repeat_section(result, sample_options(result)),
        ],
    )


def _share(share: float) -> str:
    return "under 5%" if share < 0.05 else "over 95%" if share > 0.95 else f"roughly {5 * round(20 * share)}%"


def _findings(result: SampleDocument) -> list[str]:
    if len(result["groups"]) > 1:
        return _separate_findings(result)
    if not result["chains_agree"]:
        return ["The chains disagree, so this run gives no estimates. See the warnings."]
    doubts = []
    if result["divergences"] or result["missed_optima"]:
        doubts.append(PROVISIONAL)
    return ["The chains agree.", *_reproduction_findings(result), *doubts, *worth_finding_out(result)]


def _reproduction_findings(result: SampleDocument) -> list[str]:
    marginal, name = result["posterior"].get(EFFECTIVE), sampled_label(result, EFFECTIVE)
    if marginal is None or marginal["mean"] is None:
        return []
    if marginal["sd"] == 0:
        return [f"The model's fixed values give {name} = {number(marginal['mean'])}. The counts do not test it."]
    if limits := result["reproduction_limited_by"]:
        return [
            f"These counts do not show how fast it spreads: {name} ranges from "
            f"{interval(marginal['low'], marginal['high'], 2)}, "
            f"and other search bounds for {listed(limits)} would change that."
        ]
    estimate = (
        f"Each case causes about {number(marginal['median'])} more{when_it_holds(result)} ({name}, median; "
        f"{percent(result['level'])} credible interval {interval(marginal['low'], marginal['high'])})."
    )
    if result["reads_time"]:
        return [estimate, SNAPSHOT]
    above = np.mean(np.array(result["draws"][EFFECTIVE], dtype=float) > 1)
    chance = "over 99%" if above > 0.99 else "under 1%" if above < 0.01 else f"{above:.0%}"
    return [
        estimate,
        "Given this model and its priors, the chance that this is above 1, so that the disease can keep "
        f"spreading, is {chance}.",
    ]


def _separate_findings(result: SampleDocument) -> list[str]:
    groups, name = result["groups"], sampled_label(result, EFFECTIVE)
    findings = [f"The chains disagree: the counts have {len(groups)} separate explanations, and no single estimate."]
    numbers = [group["posterior"][EFFECTIVE] for group in groups if EFFECTIVE in group["posterior"]]
    if len(numbers) < len(groups) or not all(marginal["sd"] for marginal in numbers):
        return findings
    for i, (group, marginal) in enumerate(zip(groups, numbers, strict=True), 1):
        findings.append(
            f"Explanation {i} has {name} from {interval(marginal['low'], marginal['high'])}, "
            f"with {_share(group['share'])} of the probability."
        )
    lows = [marginal["low"] or 0 for marginal in numbers]
    wild = [str(i) for i, low in enumerate(lows, 1) if low > _IMPLAUSIBLE]
    if 0 < len(wild) < len(groups):
        findings.append(
            f"Outbreaks of dog rabies have an R0 of about 1 to 2, so for rabies explanation {listed(wild)} is hard "
            "to believe, though nothing in the recipe rules it out."
        )
    if result["reproduction_limited_by"]:
        findings.append("The ranges and shares depend on the search bounds, not only on the counts.")
    elif min(lows) > 1:
        findings.append(f"In each, {name} is above 1, so in this model the disease can keep spreading.")
    return findings


def _shown_tables(result: SampleDocument) -> list[Table]:
    if len(result["groups"]) <= 1:
        return [posterior_table(result, "Posterior", result["posterior"], settled=result["chains_agree"])]
    tables = []
    for i, group in enumerate(result["groups"], 1):
        chains = f"{'chains' if len(group['chains']) > 1 else 'chain'} {listed(map(str, group['chains']))}"
        title = f"Explanation {i}: {_share(group['share'])} of the probability ({chains})"
        tables.append(posterior_table(result, title, group["posterior"], settled=True))
    return tables

"""The page of a posterior."""

from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from rabiesjax.base.wording import interval, listed, number, percent
from rabiesjax.formats.schemas.samples import SampleDocument, SavedMarginal
from rabiesjax.report import plots
from rabiesjax.report.labels import BASIC, EFFECTIVE, sampled_label
from rabiesjax.report.page import Block, Cell, Chart, Page, Section, Table, Text, background, chart_per, csv_table
from rabiesjax.report.pages.blocks.analysis_blocks import sensitivity_blocks, stability_blocks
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
_HOW_TO_READ = (
    "The posterior weighs every set of values by the counts and the priors, if the model is right. R-hat near 1 says "
    "that the chains agree, and ESS is how many independent draws they are worth."
)
_ONE_POINT = "These indices, and the stability below, hold at the best single fit. Other draws may give others."


def sample_page(result: SampleDocument) -> Page:
    chains = result["sample_stats"]["lp"]
    series = series_blocks(result)
    if not result["chains_agree"]:
        series.insert(0, Text("The bands span chains that disagree, and the line is only their median.", screen=False))
    indices = sensitivity_blocks(result)
    stability = stability_blocks(result, preface="Stability at the best fit")
    posterior: list[Block] = [
        Text(_HOW_TO_READ, screen=False),
        *_shown_tables(result),
        *_saved_tables(result),
        *prior_charts(result),
        *_charts(result),
    ]
    options = {
        "chains": len(chains),
        "draws": len(chains[0]),
        "starts": result["start_count"],
        "warmup": result["warmup"],
        "acceptance": result["acceptance"],
        "seed": result["seed"],
    }
    return Page(
        f"Posterior: {result['model']['title'] or result['name']}",
        f"{describe_counts(result)}; {len(chains)} chains of {len(chains[0])} draws, {result['divergences']} divergent",
        _findings(result),
        result["warnings"],
        [
            Section("The data and the fit", series),
            Section("The posterior", posterior),
            *input_sections(result),
            Section("Sensitivity", background([Text(_ONE_POINT), *indices] if indices else [])),
            Section("Stability", background([*stability, *map(Text, result["analysis"]["notes"])])),
            model_section(result["model"], unfixed_names(result["problem"])),
            repeat_section(result, options),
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
        doubts.append("The sampler may have missed part of the posterior, so treat these numbers as provisional.")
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


def _posterior_table(
    result: SampleDocument, title: str, posterior: Mapping[str, SavedMarginal], settled: bool
) -> Table:
    meanings = {BASIC: "new cases per case, without controls"}
    meanings |= {name: free["meaning"] for name, free in result["parameters"].items()}
    rows = []
    for name, marginal in posterior.items():
        estimate: tuple[Cell, str] = ("not settled", "")
        if settled and marginal["mean"] is not None:
            estimate = (marginal["mean"], interval(marginal["low"], marginal["high"]))
        r_hat = f"{marginal['r_hat']:.3f}" if marginal["r_hat"] else marginal["r_hat"]
        ess = round(marginal["ess"]) if marginal["ess"] else marginal["ess"]
        rows.append((sampled_label(result, name), *estimate, r_hat, ess, meanings.get(name, "new cases per case")))
    return Table(title, ("Name", "Mean", f"{percent(result['level'])} interval", "R-hat", "ESS", "Meaning"), rows)


def _shown_tables(result: SampleDocument) -> list[Table]:
    if len(result["groups"]) <= 1:
        return [_posterior_table(result, "Posterior", result["posterior"], settled=result["chains_agree"])]
    tables = []
    for i, group in enumerate(result["groups"], 1):
        chains = f"{'chains' if len(group['chains']) > 1 else 'chain'} {listed(map(str, group['chains']))}"
        title = f"Explanation {i}: {_share(group['share'])} of the probability ({chains})"
        tables.append(_posterior_table(result, title, group["posterior"], settled=True))
    return tables


def _saved_tables(result: SampleDocument) -> list[Table]:
    keys = ("mean", "sd", "low", "median", "high", "r_hat", "ess", "ess_tail")
    summaries: list[tuple[Cell, ...]] = [
        (i, group["share"], name, *itemgetter(*keys)(marginal))
        for i, group in enumerate(result["groups"], 1)
        for name, marginal in group["posterior"].items()
    ]
    draws: list[tuple[Cell, ...]] = []
    for chain, diverging in enumerate(result["sample_stats"]["diverging"]):
        weight = result["weights"][chain] / len(diverging)
        columns = [values[chain] for values in result["draws"].values()]
        draws += [(chain, i, weight, *row) for i, row in enumerate(zip(diverging, *columns, strict=True))]
    return [
        csv_table("posterior", "Posterior", ("explanation", "share", "name", *keys), summaries),
        csv_table("draws", "Draws", ("chain", "draw", "weight", "diverging", *result["draws"]), draws),
    ]


def _charts(result: SampleDocument) -> list[Chart]:
    names = [name for name, marginal in result["posterior"].items() if marginal["sd"] and name != BASIC]
    marginals = chart_per(
        names,
        "marginals",
        "Each number's draws, chain by chain. The outlines should coincide.",
        lambda name, ax: plots.sample_plots.marginal(result, name, ax, legend=name == names[0]),
        columns=3,
        height=2.1,
    )
    traces = chart_per(
        names,
        "traces",
        "The draws in order. Chains should overlap, with no drift and no flat stretches.",
        lambda name, ax: plots.sample_plots.trace(result, name, ax, legend=name == names[0]),
        height=2.1,
    )
    return [marginals, traces] if names else []

"""The tables and figures of a sampler's chains, for one place or many."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter

from rabiesjax.base.wording import interval, percent
from rabiesjax.formats.schemas.samples import AnySample, SavedExplanation, SavedMarginal
from rabiesjax.report import plots
from rabiesjax.report.labels import BASIC, sampled_label
from rabiesjax.report.page import Cell, Chart, Table, chart_per, csv_table

HOW_TO_READ = (
    "The posterior weighs every set of values by the counts and the priors, if the model is right. R-hat near 1 says "
    "that the chains agree, and ESS is how many independent draws they are worth."
)
PROVISIONAL = "The sampler may have missed part of the posterior, so treat these numbers as provisional."


def describe_chains(result: AnySample) -> str:
    chains = result["sample_stats"]["lp"]
    return f"{len(chains)} chains of {len(chains[0])} draws, {result['divergences']} divergent"


def sample_options(result: AnySample) -> dict[str, object]:
    """Those of the command that repeats the run."""
    chains = result["sample_stats"]["lp"]
    return {
        "chains": len(chains),
        "draws": len(chains[0]),
        "starts": result["start_count"],
        "warmup": result["warmup"],
        "acceptance": result["acceptance"],
        "seed": result["seed"],
    }


def posterior_table(result: AnySample, title: str, posterior: Mapping[str, SavedMarginal], settled: bool) -> Table:
    meanings = {BASIC: "new cases per case, without controls"}
    meanings |= {name: free["meaning"] for name, free in result["parameters"].items()}
    rows = []
    for name, marginal in posterior.items():
        estimate: tuple[Cell, str] = ("not settled", "")
        if settled and marginal["mean"] is not None:
            estimate = (marginal["mean"], interval(marginal["low"], marginal["high"]))
        r_hat = f"{marginal['r_hat']:.3f}" if marginal["r_hat"] else marginal["r_hat"]
        ess = round(marginal["ess"]) if marginal["ess"] else marginal["ess"]
        meaning = meanings.get(name, meanings.get(name.partition("[")[0], "new cases per case"))  # as in R0[Wete]
        rows.append((sampled_label(result, name), *estimate, r_hat, ess, meaning))
    columns = ("Name", "Mean", f"{percent(result['level'])} interval", "R-hat", "ESS", "Meaning")
    return Table(title, columns, rows, latex="posterior")


def saved_tables(result: AnySample, groups: Sequence[SavedExplanation]) -> list[Table]:
    """The summaries of each group of chains, and every draw."""
    keys = ("mean", "sd", "low", "median", "high", "r_hat", "ess", "ess_tail")
    summaries: list[tuple[Cell, ...]] = [
        (i, group["share"], name, *itemgetter(*keys)(marginal))
        for i, group in enumerate(groups, 1)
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


def chain_charts(result: AnySample, wanted: Iterable[str]) -> list[Chart]:
    """The marginals and the traces of those of these numbers that vary."""
    names = [name for name in wanted if result["posterior"][name]["sd"]]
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

"""The parts that the pages of a fit, a posterior and a plan share."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

from rabiesjax.base.paths import file_name
from rabiesjax.base.wording import listed, number
from rabiesjax.formats.schemas.fits import BANDS, Fitted, FittedSeries, SavedProblem
from rabiesjax.report import plots
from rabiesjax.report.labels import with_priors
from rabiesjax.report.page import Block, Cell, Chart, Table, Text, chart_per, csv_table

_ON_BOUND = 1e-4  # of the value
SNAPSHOT = "The equations change with time, so this holds for that moment alone, and not for the long run."


def describe_counts(result: Fitted) -> str:
    seen = [
        (time, label)
        for series in result["series"].values()
        for time, label, value in zip(series["times"], series["labels"], series["observed"], strict=True)
        if value is not None
    ]
    source = file_name(result["problem"]["data"]["source"])
    return f"{len(seen)} counts ({listed(result['series'])}) from {source}, {min(seen)[1]} to {max(seen)[1]}"


def prior_charts(result: Mapping[str, Any]) -> list[Chart]:
    """For a fit of one place or many, or a posterior. Where places share no value, there is none to draw."""
    names = with_priors(result)
    chart = chart_per(
        names,
        "priors",
        "Each prior, in grey, beside what the counts made of it, in blue, with its interval below. Where the two are "
        "alike, the counts have added little, and the answer rests on the prior.",
        lambda name, ax: plots.prior_plots.prior(result, name, ax, legend=name == names[0]),
        columns=3,
        height=1.7,
    )
    return [chart] if names else []


def unfixed_names(problem: SavedProblem) -> list[str]:
    """The parameters whose value in the model is not the one that was used."""
    return [*problem["free"], *problem["vary"], *problem.get("uncertain", ()), *problem.get("restated", ())]


def when_it_holds(result: Fitted) -> str:
    """The words that follow a reproduction number."""
    when = f" in {result['reproduction_time']}" if result["reproduction_time"] else ""
    if result["seasonal"]:
        when += ", over a whole round of the seasons"
    if result.get("repeated_events"):
        when += ", as long as the repeated campaigns or changes go on"
    return when


def series_blocks(result: Fitted) -> list[Block]:
    """The counts with the fit, the residuals and the outlook."""
    series = result["series"]
    columns = 1 if max(frame["fitted"] for frame in series.values()) > 40 else 2
    compared = listed(f"{name} with {frame['compared_with']} ({frame['likelihood']})" for name, frame in series.items())
    headings = ("series", "period", "time", "observed", *BANDS)
    rows = {name: _rows(name, frame) for name, frame in series.items()}
    fitted = [row for name, of_series in rows.items() for row in of_series[: series[name]["fitted"]]]
    curve = "the prediction of each from the counts before it" if result["process_noise"] else "the fit"
    return [
        _counts(series),
        *(Text(note, screen=False) for note in result["problem"]["data"]["notes"]),
        Text(f"The fit compares {compared}.", screen=False),
        chart_per(
            series,
            "fit",
            f"Reported counts and {curve}. The dark band shows how unsure the fit is; the light one adds chance.",
            lambda name, ax: plots.fit_plots.fit(result, name, ax),
            columns=columns,
            height=3.0,
        ),
        chart_per(
            series,
            "residuals",
            "Each count's distance from the fit. Most should lie between the dashed lines, in no pattern.",
            lambda name, ax: plots.fit_plots.residuals(result, name, ax),
            columns=columns,
            height=2.4,
        ),
        chart_per(
            series,
            "outlook",
            "The model carried forward, if nothing changes. It is a projection, not a tested forecast.",
            lambda name, ax: plots.fit_plots.outlook(result, name, ax),
            columns=columns,
            height=3.0,
        ),
        csv_table("fitted", "Fitted values", headings, fitted),
        csv_table("outlook", "Outlook", headings, [row for of_series in rows.values() for row in of_series]),
    ]


def _rows(name: str, series: FittedSeries) -> list[tuple[Cell, ...]]:
    columns = itemgetter("labels", "times", "observed", *BANDS)(series)
    return [(name, *row) for row in zip(*columns, strict=True)]


def _counts(series: Mapping[str, FittedSeries]) -> Table:
    """Every count of a short series, and a summary of long ones."""
    seen = {
        name: {
            label: value for label, value in zip(frame["labels"], frame["observed"], strict=True) if value is not None
        }
        for name, frame in series.items()
    }
    periods = sorted(
        {p for frame in series.values() for p in zip(frame["times"], frame["labels"][: frame["fitted"]], strict=False)}
    )
    rows: list[tuple[Cell, ...]]
    if len(periods) <= 15:
        rows = [(label, *(counts.get(label) for counts in seen.values())) for _, label in periods]
        return Table("The counts; a blank is missing", ("Period", *series), rows, screen=False, digits=7)
    rows = [
        (
            name,
            f"{next(iter(reported))} to {next(reversed(reported))}",
            len(reported),
            sum(reported.values()),
            max(reported.values()),
        )
        for name, reported in seen.items()
    ]
    return Table("The counts", ("Series", "Span", "Counts", "Sum", "Largest"), rows, screen=False, digits=7)


def shown_estimate(value: float | None, determined: bool, bounds: Sequence[float | None]) -> str:
    """A search bound is no estimate."""
    if not determined or value is None:
        return "not determined"
    on_bound = any(bound is not None and math.isclose(value, bound, rel_tol=_ON_BOUND) for bound in bounds)
    return "at a search bound" if on_bound else number(value)

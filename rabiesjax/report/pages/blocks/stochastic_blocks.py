"""The sections that only a fit under chance has."""

from operator import itemgetter

from rabiesjax.base.wording import listed, number, percent
from rabiesjax.formats.schemas.fits import FitDocument
from rabiesjax.report import plots
from rabiesjax.report.page import Block, Section, Table, Text, chart_of, chart_per, csv_table

_CURVE = ("times", "values", "low", "high")
_VERDICTS = {
    "agree": "The particle filter, which is exact, agrees with the fit as far as its own noise lets it tell",
    "disagree": "The particle filter, which is exact, disagrees with the fit",
    "corrected": "The particle filter, which is exact, gave these estimates",
    "opened": "The particle filter, which is exact, agrees with the fit but for the ends that it opened",
    "unclear": "The particle filter could not check the fit",
}


def what_happened(result: FitDocument) -> Section:
    true, through_time, band = result["true_numbers"], result["reproduction_through_time"], percent(result["level"])
    blocks: list[Block] = [
        chart_per(
            true,
            "true_cases",
            f"What there was to report, given the counts up to each period, with its {band} band. It scales with the "
            "share that is taken to be reported.",
            lambda name, ax: plots.stochastic_plots.true_cases(result, name, ax),
            columns=1,
            height=2.6,
        ),
        csv_table(
            "true_cases",
            "True numbers",
            ("counting", "time", "mean", "low", "high"),
            [(name, *row) for name, curve in true.items() for row in zip(*itemgetter(*_CURVE)(curve), strict=True)],
        ),
    ]
    if through_time:
        caption = (
            f"New cases per case through time, with its {band} band: for a lone case among the animals that were then "
            "susceptible, and with any drift. In a large outbreak each case causes fewer."
        )
        rows = list(zip(*itemgetter(*_CURVE)(through_time), strict=True))
        blocks += [
            chart_of("reproduction", caption, lambda ax: plots.stochastic_plots.reproduction(result, ax), height=2.6),
            csv_table("reproduction", "Re through time", ("time", "median", "low", "high"), rows),
        ]
    return Section("What happened", blocks)


def checks(result: FitDocument) -> Section:
    check, calibration = result["particle_check"], result["calibration"]
    best = check["points"][0]
    held = listed(f"{check['inside']} of {check['counts']} for {name}" for name, check in calibration.items())
    rows = [
        (
            "the estimates" if point["name"] is None else f"{point['name']} = {number(point['value'])}",
            point["moments"],
            point["particles"],
            number(point["standard_error"], 2),
        )
        for point in check["points"]
    ]
    blocks: list[Block] = [
        Text(
            f"{_VERDICTS[check['verdict']]} (negative log-likelihood {number(best['particles'], 4)}, standard error "
            f"{number(best['standard_error'], 1)}). "
            f"The {percent(result['level'])} bands of the one-step predictions held {held}."
        ),
        Table(
            f"Negative log-likelihoods at the estimates and the intervals' ends, with {check['particles']:,} particles",
            ("At", "The fit's", "The particles'", "Standard error"),
            rows,
            screen=False,
            digits=5,
        ),
        chart_per(
            calibration,
            "calibration",
            "Where each count fell in its prediction. Calibrated predictions give bars within the grey band. A U means "
            "that they are too sure, and a hump too unsure.",
            lambda name, ax: plots.stochastic_plots.calibration(result, name, ax),
            height=2.2,
        ),
    ]
    return Section("Checks", blocks)

"""The page of a comparison of fits."""

from operator import itemgetter

from rabiesjax.base.wording import listed
from rabiesjax.formats.schemas.checks import CompareDocument, RankedFit
from rabiesjax.report.page import Page, Section, Table, csv_table

_CLOSE, _FAR = 2, 10


def compare_page(result: CompareDocument) -> Page:
    fits, key = result["fits"], result["criterion"]
    label = {"aic": "AIC", "aicc": "AICc"}[key]
    difference = itemgetter(f"{key}_difference")
    gap = difference(fits[1])
    if gap < _CLOSE:
        close = listed(f"'{fit['name']}'" for fit in fits if difference(fit) < _CLOSE)
        finding = f"The counts do not choose between {close}: their {label}s are within {_CLOSE} of the best."
    else:
        strength = "strongly favour" if gap > _FAR else "favour"
        finding = f"The counts {strength} '{result['best']}': its {label} is {gap:.1f} below the next."

    def fixed(value: float | None) -> str:
        return "n/a" if value is None else f"{value:.2f}"

    numbers = itemgetter("negative_log_likelihood", "aic", "aicc", f"{key}_difference", f"{key}_weight")
    saved = [name for name in RankedFit.__annotations__ if name != "priors"]
    tables = [
        Table(
            f"Best first, by {label}",
            ("Fit", "Free", "Neg. log-likelihood", "AIC", "AICc", "Difference", "Weight"),
            [(fit["name"], fit["free"], *map(fixed, numbers(fit))) for fit in fits],
        ),
        csv_table("comparison", "Fits", saved, [itemgetter(*saved)(fit) for fit in fits]),
    ]
    return Page(
        "Comparison of fits",
        f"{len(fits)} fits of the same {result['counts']} counts",
        [finding, "This only ranks them: the best may still fit or forecast badly, which a backtest can show."],
        result["warnings"],
        [Section("Ranking", tables)],
    )

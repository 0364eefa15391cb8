"""Bringing a newer column of shares to the unit of the fitted one, to which the recipe's `scale` applies."""

from collections.abc import Collection

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import with_code
from rabiesjax.cases import CaseTable
from rabiesjax.cases.shares import PERCENT, share_scale
from rabiesjax.cases.table import series_name
from rabiesjax.problem.newer.columns import Feed
from rabiesjax.problem.problem import Problem

_LOW_PERCENTAGE = 5  # Where the fit has seen less, a newer 0.5 may well be a percentage too.


def to_fitted_unit(problems: Collection[Problem], feed: Feed, newer: Collection[CaseTable], column: str) -> float:
    """The factor for the newer column, over all places. It is 1 for anything but a share."""
    problem = next(iter(problems))
    if feed.is_counts or tuple(problem.model.describe(feed.name).limits) > (0, 1):
        return 1.0
    # A recipe's scale may also allow for a vaccine's efficacy. One that turns doses into shares is neither unit.
    scale = problem.vary[feed.name].scale or 1.0
    fitted_unit = next((unit for unit in (1.0, PERCENT) if unit / 2 <= scale <= unit), None)
    telling = max(newer, key=lambda table: np.nan_to_num(table[column]).max())
    largest = np.nan_to_num(telling[column]).max()
    if fitted_unit is None or largest == 0:
        return 1.0
    has_signs = any(series_name(note.details["column"]) == column for note in with_code(telling.notes, "percentages"))
    if fitted_unit == PERCENT and largest <= 1 and not has_signs:
        fitted = np.concatenate([feed.table(one)[feed.column] for one in problems])
        if largest == 1 or ((fitted > 0) & (fitted < _LOW_PERCENTAGE)).any():
            raise InputError(
                f"{telling.source}: the {largest:g} in '{column}' may be {largest:g}% or {100 * largest:g}%. "
                "Write its values with a % sign."
            )
    elif fitted_unit == PERCENT and not has_signs:
        return 1.0
    return share_scale(telling, column) / fitted_unit

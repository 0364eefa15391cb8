"""Whether a newer file's numbers for periods that were fitted are late cases, or those periods' counts over again.

A fit keeps its counts and not its rows, so only the numbers can tell. A line list that is exported again repeats most
periods exactly and loses few cases. A list of late cases has far fewer than were fitted.
"""

from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

Overlap = Literal["add", "replace"]
Counts = Float[np.ndarray, "series periods"]

_CONVINCING = 5  # cases in periods that are repeated exactly, which late cases would hardly match by chance
_CONVINCING_PERIODS = 3  # with cases, none of which has fewer than before
_FEW = 0.25  # of the last period's cases: an export that begins within it would usually repeat more
_SHARP_FALL = 3  # cases, and over half of the count: more than a correction would take away


def first_with_cases(new: Counts) -> int:
    """The first period in which any series has a case; without one, the number of periods."""
    return int(np.argmax(np.r_[(new > 0).any(axis=0), True]))


def judge_totals(old: Counts, new: Counts) -> Overlap | None:
    """A table gives each period's whole count, unless one is so much lower that it may hold only the late cases."""
    return None if _falls_sharply(old, new).any() else "replace"


def judge_line_list(old: Counts, new: Counts, begins_mid_period: bool) -> Overlap | None:
    """None where it cannot be told. Both run from the fit's first period to its last, for every place and series."""
    first, all_fitted = first_with_cases(new), np.nansum(old)
    new = np.where(np.isnan(old), 0, np.nan_to_num(new))[:, first:]
    old = np.nan_to_num(old)[:, first:]
    fitted, in_common = old.sum(), np.minimum(old, new).sum()
    if in_common == 0:
        return "add"
    exact = np.where(old == new, old, 0)
    loses_none = bool((new >= old).all())
    is_whole = loses_none and fitted == all_fitted > 1
    is_long = loses_none and fitted >= _CONVINCING and old.any(axis=0).sum() >= _CONVINCING_PERIODS
    # An export may begin within its first period, so a lower count there says nothing.
    is_repeated = exact.sum() >= max(_CONVINCING, old[:, 1:].sum() / 2) and not _falls_sharply(old, new)[:, 1:].any()
    if is_whole or is_long or is_repeated:
        return "replace"
    if (exact.sum(axis=1) >= np.maximum(_CONVINCING, old.sum(axis=1) / 2)).any():
        return None  # One place was exported again, and the others were not.
    if (new < old)[:, 1:].any():
        return "add" if in_common <= fitted / 2 else None
    is_only_last = not old[:, 1:].any()
    return "add" if is_only_last and in_common <= _FEW * fitted and not begins_mid_period else None


def _falls_sharply(old: Counts, new: Counts) -> Bool[np.ndarray, "series periods"]:
    return (old - new >= _SHARP_FALL) & (new < old / 2)

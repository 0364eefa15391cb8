"""Whether a file's week numbers are those of ISO weeks, from Monday, or of MMWR weeks, from Sunday."""

import re
from collections.abc import Callable

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.dates import Stamp, WeekSystem
from rabiesjax.cases.read.messages import option
from rabiesjax.cases.read.options import ReadOptions


def week_system(
    parse: Callable[[WeekSystem], list[Stamp | None]], name: str, options: ReadOptions
) -> tuple[WeekSystem, list[Notice]]:
    """The system that the user or the column's `name` gives, else the one that the numbers fit better, with notes."""
    if options.weeks:
        return "cdc" if options.weeks == "mmwr" else "iso", []
    iso, sunday = _misfits(parse("iso")), _misfits(parse("cdc"))
    if iso is None and sunday is None:
        return "iso", []
    named = {"mmwr", "mmwrweek", "cdc"} & set(words.tokens(name))
    fits_better = sunday is not None and (iso is None or sunday < iso)
    if named or (fits_better and "iso" not in name.lower()):
        reason = "the column's name says" if named else "the number of weeks in its years shows"
        text = f"Week numbers were read as MMWR weeks, which start on Sunday, as {reason}."
        return "cdc", [Notice("sunday_weeks", f"{text} If not, set {option('weeks')} to 'iso'.")]
    if _names_epidemiological(name) and sunday == iso and _differ_by_a_week(parse("iso"), parse("cdc")):
        text = (
            "the week numbers were read as ISO weeks, but epidemiological weeks start on Sunday in the Americas and "
            f"elsewhere, and in these years they fall six days later. Set {option('weeks')} to 'mmwr' or 'iso'."
        )
        return "iso", [doubt("weeks_unclear", text)]
    text = "Week numbers were read as ISO weeks, which start on Monday."
    return "iso", [Notice("iso_weeks", f"{text} For weeks from Sunday, set {option('weeks')} to 'mmwr'.")]


def _names_epidemiological(name: str) -> bool:
    tokens = words.tokens(name)
    return "iso" not in name.lower() and any(re.fullmatch("epi.*|semanas?|sem|se|ew", token) for token in tokens)


def _differ_by_a_week(iso: list[Stamp | None], sunday: list[Stamp | None]) -> bool:
    """In most years the two systems are a day apart, which no fit can tell."""
    return any(by_iso and other and abs(by_iso[1] - other[1]) > 1 for by_iso, other in zip(iso, sunday, strict=True))


def _misfits(stamps: list[Stamp | None]) -> tuple[int, int] | None:
    """How many times do not exist, and how many gaps the weeks have. None if there are no weeks."""
    days = np.unique([stamp[1] for stamp in stamps if stamp and stamp[0] == "week"])
    return (stamps.count(None), int((np.diff(days) > 7).sum())) if days.size else None

"""The questions that counts cannot answer, in one table. `init`'s flags and prompts and a result's inputs come from it.

An answer is a number, which is exact, or a 95% range. Where there is none, the question's own wide range stands. A
range becomes a prior, so it reaches every interval, forecast and plan.
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.wording import number


class Range(NamedTuple):
    """What is known of a number: its central 95%. Both ends are the same for one that is exact."""

    low: float
    high: float

    @property
    def is_exact(self) -> bool:
        return self.low == self.high


class Default(NamedTuple):
    """The range that stands where a question has no answer, and why."""

    range: Range
    source: str


@dataclass(frozen=True)
class Question:
    """One thing that only the user knows.

    Attributes:
        name: That of its flag, with dashes, and of the number that it sets in a recipe.
        label: A few words for a table or a sentence.
        wording: The question, for someone who has not read the manual.
        unit: "share" for a number from 0 to 1.
        default: None where no range could be right for every place.
        may_be_zero: Whether exactly 0 is an answer.
    """

    name: str
    label: str
    wording: str
    unit: str
    default: Default | None = None
    may_be_zero: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def is_share(self) -> bool:
        return self.unit == "share"

    @property
    def example(self) -> str:
        """Of a range, as it is typed."""
        return "10%:40%" if self.is_share else "20000:90000" if self.unit in _HEAD_COUNTS else "5:20"

    def told(self, known: Range) -> str:
        """A number or a range, as it reads in a sentence."""
        ends = [f"{number(100 * end, 2 + (end > 0.99))}%" if self.is_share else number(end) for end in known]
        return " to ".join(dict.fromkeys(ends))

    def answer(self, text: str) -> Range:
        """Read a number or LOW:HIGH. A share may be written in percent, with its sign."""
        parts = [part.strip() for part in text.split(":")]
        if len(parts) > 2 or not all(map(_NUMBER.fullmatch, parts)) or ("%" in text and not self.is_share):
            raise InputError(f"{self.flag} takes a number or LOW:HIGH, such as {self.example}, not '{text}'.")
        if self.unit in _HEAD_COUNTS and any(map(_DOTTED_THOUSANDS.fullmatch, parts)):
            raise InputError(f"{self.flag} is '{text}', whose point may mark thousands. Write it without one.")
        in_percent = parts[-1].endswith("%")  # In 20:50%, the sign is for both.
        ends = [float(part.rstrip("% ").replace(",", "")) / (100 if in_percent or "%" in part else 1) for part in parts]
        known = Range(ends[0], ends[-1])
        if known.low > known.high:
            raise InputError(f"{self.flag} is '{text}', which falls. Give the lower end first.")
        if self.is_share and known.high > 1:
            raise InputError(f"{self.flag} is '{text}', but a share is at most 1. For a percentage, add the sign %.")
        if known.high > _LARGEST:
            raise InputError(f"{self.flag} is '{text}', but it must be at most {_LARGEST:,.0f}. Check its zeros.")
        if known.high == 0 and not self.may_be_zero:
            raise InputError(f"{self.flag} is 0, but it must be above 0. If you do not know it, leave it out.")
        if self.unit in (*_HEAD_COUNTS, "people per dog") and known.low < 1:
            raise InputError(f"{self.flag} is '{text}', but it is a number of {self.unit}, and so at least 1.")
        return known


# A comma counts only between groups of three digits, after a first group that is not 0. So 0,5 is refused.
_NUMBER = re.compile(r"([1-9]\d{0,2}(,\d{3})+|\d+\.?\d*|\.\d+)(e[+-]?\d+)? ?%?", re.IGNORECASE | re.ASCII)
_DOTTED_THOUSANDS = re.compile(r"\d{1,3}\.\d{3}")
_LARGEST = 1e10
_HEAD_COUNTS = ("people", "dogs", "animals")

_WALLACE = "Wallace et al. 2017"
PEOPLE_PER_DOG = {
    "africa": Default(Range(5, 30), f"7.4 in rural and 21.2 in urban Africa ({_WALLACE}), widened by half"),
    "asia": Default(Range(5, 22), f"7.5 in urban and 14.3 in rural Asia ({_WALLACE}), widened by half"),
    "china": Default(Range(24, 97), f"48.3 in China ({_WALLACE}), within a factor of two"),
    "americas": Default(Range(3.8, 15), f"7.5 in the Americas ({_WALLACE}), within a factor of two"),
    "europe": Default(Range(3.3, 13), f"6.5 in Europe ({_WALLACE}), within a factor of two"),
}
"""By region."""

_OF_ANIMALS = Default(
    Range(0.005, 0.9), "Routine work confirmed 1.6% in Mindoro. Tracing found 60% on Pemba, and 90% in Serengeti"
)
REPORTING = {
    "dog_onset": _OF_ANIMALS,
    "wild_onset": Default(Range(0.002, 0.6), "A judgement: about half as often as rabid dogs"),
    "livestock_case": _OF_ANIMALS,
    "human_exposure": Default(Range(0.1, 0.95), "About 75% seek care, in Mindoro and on Pemba; fewer are recorded"),
    "human_death": Default(Range(0.01, 0.95), "From 1% to 6% in Tanzania (Cleaveland et al. 2002), to nearly all"),
}
"""The share reported, by the flow that a series counts."""

_ALL = (
    Question("people", "the number of people", "How many people live in the area?", "people"),
    Question("dogs", "the number of dogs", "How many dogs live in the area?", "dogs"),
    Question(
        "people_per_dog",
        "the people per dog",
        "How many people are there for each dog?",
        "people per dog",
        Default(Range(4, 100), f"From 6.5 in Europe to 48.3 in China ({_WALLACE}), and up to 100 in planning tools"),
    ),
    Question(
        "reporting",
        "the share reported",
        "What share of all cases gets into your records? Of rabid dogs, laboratories alone confirm 1% to 5%, and "
        "tracing every bite finds 50% to 95%.",
        "share",
        _OF_ANIMALS,
    ),
    Question(
        "coverage",
        "today's vaccination",
        "What share of the dogs is vaccinated in a year?",
        "share",
        Default(Range(0.01, 0.6), "From next to none, to campaigns that fall short of the 70% that WHO advises"),
        may_be_zero=True,
    ),
    Question(
        "imports",
        "the imports",
        "How many infected dogs arrive from outside the area in a year?",
        "dogs per year",
        Default(Range(0.5, 50), "Tracing found about 7 in Serengeti. An island has fewer, and a country more"),
        may_be_zero=True,
    ),
    Question(
        "prophylaxis",
        "access to prophylaxis",
        "Of the people whom a rabid dog bites, what share is treated in time?",
        "share",
        Default(Range(0.25, 0.99), "75% on Pemba (Lushasi et al. 2023); a judgement takes in far worse and far better"),
        may_be_zero=True,
    ),
    Question(
        "rabid_share",
        "the share of patients who met a rabid dog",
        "Of the patients treated for a bite when your records begin, what share had met a rabid dog?",
        "share",
        Default(Range(0.01, 0.6), "1.4% in Bohol (Rysava et al. 2019); half or more in Pemba's outbreaks"),
    ),
    Question(
        "wildlife",
        "the number of wild hosts",
        "How many animals of the wild host live in the area?",
        "animals",
        Default(Range(1000, 2_000_000), "A judgement: from a small district's foxes or jackals to a country's"),
    ),
)
QUESTIONS = {question.name: question for question in _ALL}


def people_per_dog(region: str | None) -> Default:
    """For a region, or for anywhere."""
    if region is None:
        anywhere = QUESTIONS["people_per_dog"].default
        assert anywhere is not None
        return anywhere
    check_name(region, PEOPLE_PER_DOG, "region")
    return PEOPLE_PER_DOG[region]


def default_behind(name: str, known: Range) -> Default | None:
    """The default of a question that has just this range, if one has. Any other range is the user's own."""
    others = {"reporting": REPORTING.values(), "people_per_dog": PEOPLE_PER_DOG.values()}.get(name, ())
    defaults = filter(None, (QUESTIONS[name].default, *others))
    return next((default for default in defaults if all(map(math.isclose, default.range, known))), None)

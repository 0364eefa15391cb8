"""The numbers of a first recipe: which are fitted, which are only drawn, which are fixed, and their priors.

No prior depends on the counts, which a backtest relies on.
"""

import tomllib
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import tomlkit

from rabiesjax.base.questions import QUESTIONS, Default, Range
from rabiesjax.problem.drafting.draft import Draft, toml_value
from rabiesjax.problem.usual_priors import USUAL_DISPERSION

_DRIFT_YEARS = 10
# Log-normal priors, as their median and sigma.
_DRIFT_SIZES = {"R0": (0.15, 0.5), "imports": (0.5, 0.25), "healthy_bites": (0.2, 0.75)}
_SMOOTH_DISPERSION = (0.2, 1)  # About one smooth run, the scatter also stands for the process noise.
_ENDEMIC_SHARE = Range(0.001, 0.04)
_BITES, _BITE_RISK = Range(0.22, 1.05), Range(0.11, 0.24)
_INCUBATION = Range(15, 45)  # days
_FIRST_SHARE = 0.002
"""Of dogs that become rabid in a year, about which the prior of the cases at the start is spread."""
_OF_PEOPLE = {"human_exposure", "patients", "human_death"}


class _Line(NamedTuple):
    name: str
    value: object
    comment: str
    is_assumption: bool


class Numbers:
    """The lines of [free], [uncertain] and [set], gathered in any order and written at the end."""

    def __init__(self, draft: Draft, answers: Mapping[str, Range]) -> None:
        self.draft, self.answers = draft, answers
        self._sections: dict[str, list[_Line]] = {"free": [], "uncertain": [], "set": []}

    def add(self, section: str, name: str, value: object, comment: str = "", assumed: bool = False) -> None:
        self._sections[section].append(_Line(name, value, comment, assumed))

    def is_free(self, name: str) -> bool:
        return any(line.name == name for line in self._sections["free"])

    def add_range(self, name: str, known: Range, comment: str, *, fitted: bool = True, assumed: bool = False) -> None:
        """One that no count depends on need not be `fitted`."""
        if known.is_exact:
            self.add("set", name, known.low, comment, assumed)
        else:
            self.add("free" if fitted else "uncertain", name, {"range": list(known)}, comment, assumed)

    def settle(self, name: str, default: Default | None = None) -> Range:
        """The answer to a question, or else its default. The draft keeps which it was."""
        known = self.answers.get(name) or default or QUESTIONS[name].default
        assert known is not None, "a question without a default is only settled once it has an answer"
        self.draft.known[name] = known
        return known if isinstance(known, Range) else known.range

    def comment_on(self, name: str) -> str:
        """Of a question that has been settled."""
        question, known = QUESTIONS[name], self.draft.known[name]
        if isinstance(known, Range):
            return f"Your answer: {question.label}."
        return f"Not known: {question.label}. This range stands until you give {question.flag}. {known.source}."

    def add_question(self, name: str, default: Default | None = None, *, fitted: bool = True) -> Range:
        known = self.settle(name, default)
        self.add_range(name, known, self.comment_on(name), fitted=fitted)
        return known

    def write(self) -> None:
        headings = {
            "free": "These are fitted. A `range` is the central 95% of a prior.",
            "uncertain": "No count depends on these. A plan draws them from their ranges.",
            "set": "These are exact. `rabiesjax models canine` lists the other values, with their sources.",
        }
        for section, lines in self._sections.items():
            if lines:
                self.draft.section(section)
                self.draft.say(headings[section])
            for line in lines:
                (self.draft.assume if line.is_assumption else self.draft.say)(line.comment)
                self.draft.put(line.name, line.value)


def _lognormal(median: float, sigma: float, bounds: Sequence[float] | None = None) -> dict[str, object]:
    prior = {"prior": {"kind": "lognormal", "median": median, "sigma": sigma}}
    return {"bounds": bounds, **prior} if bounds else dict(prior)


def add_spread(numbers: Numbers, dogs: float) -> None:
    """Counts alone can hardly tell spread from imports. `dogs` is roughly the number in one place."""
    as_studied = "R0 is near 1.2, and between 0.9 and 1.6, as in most outbreaks studied (Hampson et al. 2009)."
    numbers.add("free", "R0", _lognormal(1.2, 0.15, [0.5, 3]), as_studied, assumed=True)
    first_cases = float(f"{max(_FIRST_SHARE * dogs, 1):.2g}")
    at_start = "Rabid dogs per year at the start, reported or not. The prior only rules out none at all."
    numbers.add("free", "initial_cases", _lognormal(first_cases, 2.5, [first_cases / 1e4, first_cases * 250]), at_start)
    endemic = "Without vaccination, 0.1% to 4% of dogs become rabid in a year. Field studies find about 1%."
    numbers.add_range("endemic_share", _ENDEMIC_SHARE, endemic, assumed=True)
    numbers.add_question("imports")


def add_incubation(numbers: Numbers) -> None:
    """For a fit that reads the share reported from the scatter of the counts.

    Chance moves the cases by a variance that falls with their number, and with the square of the time between
    generations. So to take that time as exact would be to claim to know how many cases lie behind the reports.
    """
    comment = "The mean incubation is 15 to 45 days. Tracing found 22 in Tanzania; some models take two months."
    numbers.add_range("incubation", _INCUBATION, comment, assumed=True)


def add_people(numbers: Numbers, roles: Collection[str], has_triage: bool) -> None:
    """What leads from rabid dogs to patients and deaths. Those on the way to a series are fitted with it."""
    has_patients, has_deaths = "patients" in roles, "human_death" in roles
    exposed = "0.2 to 1.1 people are exposed for each rabid dog."
    numbers.add_range("bites", _BITES, exposed, fitted=not _OF_PEOPLE.isdisjoint(roles), assumed=True)
    numbers.add_range(
        "bite_risk", _BITE_RISK, "11% to 24% of those who are not treated die.", fitted=has_deaths, assumed=True
    )
    numbers.add_question("prophylaxis", fitted=has_patients or has_deaths)
    if has_triage or "healthy_prophylaxis" in roles:
        healthy = "People treated in a year after bites by healthy dogs. They still come when rabies has gone."
        numbers.add("free", "healthy_bites", _lognormal(300, 3, [0.1, 1e7]), healthy)
    else:
        numbers.add_question("rabid_share", fitted=has_patients)


def add_wildlife(numbers: Numbers) -> None:
    between = "Cases that one rabid animal causes: among wild animals, and from each host to the other."
    numbers.add("free", "R0_wild", _lognormal(1, 0.5, [0.05, 3]), between)
    numbers.add("free", "wild_to_dog", _lognormal(0.2, 1.2, [0.001, 5]))
    numbers.add("free", "dog_to_wild", _lognormal(0.1, 1.2, [0.001, 5]))
    numbers.add("free", "wild_imports", _lognormal(3, 1.5, [0.01, 1e4]))
    numbers.add("free", "wild_initial_cases", _lognormal(100, 2.5, [0.01, 1e5]))
    numbers.add_question("wildlife")
    if "wildlife" in numbers.answers:  # The counts show only the product of the two, so one wide range is enough.
        numbers.add("free", "wild_saturation", _lognormal(9e-4, 1.5, [1e-6, 0.1]))
    no_baits = "No baits are laid. If some are, set `baiting`, the share of the wild host immunised in a year."
    numbers.add("set", "baiting", 0, no_baits, assumed=True)


def write_drifts(numbers: Numbers, with_imports: bool, with_background: bool) -> None:
    """The sections under [vary], and the size of each drift."""
    reasons = {
        "R0": "What the model lacks, such as unrecorded vaccination, makes spread wander about its lasting level."
    }
    if with_imports:
        reasons["imports"] = "Rabies comes and goes next door too."
    if with_background:
        reasons["healthy_bites"] = "More people seek care when awareness or access grows."
    for name, reason in reasons.items():
        numbers.draft.section("vary", name)
        numbers.draft.say(reason)
        numbers.draft.put_all({"kind": "drift", "timescale": _DRIFT_YEARS})
        numbers.add(
            "free", f"{name}_drift", _lognormal(*_DRIFT_SIZES[name]), f"The size of the drift in {name}, in logs."
        )


def add_dispersions(numbers: Numbers, process_noise: bool) -> None:
    """Those of the series that the draft has so far."""
    series = tomllib.loads(numbers.draft.text)["observe"]
    scattered = {title: entry for title, entry in series.items() if entry["likelihood"] != "poisson"}
    names = dict.fromkeys(entry.get("dispersion", f"{title}_dispersion") for title, entry in scattered.items())
    comment = "The scatter of the reports. With no limit to it, a run of zeros could stand for an unseen epidemic."
    median, sigma = USUAL_DISPERSION if process_noise else _SMOOTH_DISPERSION
    for index, name in enumerate(names):
        numbers.add("free", name, _lognormal(median, sigma, [1e-4, 100]), "" if index else comment)


def suggestion_for(name: str, value: float, limits: tuple[float, float]) -> str:
    """A line for a parameter of another model: within a factor of fifty of the model's own value."""
    bounds = [max(limits[0], value / 100), min(limits[1], value * 100)]
    return tomlkit.dumps({name: toml_value(_lognormal(value, 2, bounds))})

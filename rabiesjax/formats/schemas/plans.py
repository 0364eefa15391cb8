"""The result of `plan`."""

from typing import Annotated, Any, Literal, NotRequired, TypeAlias, TypedDict, get_args

from rabiesjax.formats.requirements import require, require_known, require_lengths, require_names
from rabiesjax.formats.schemas.common import NOT_EMPTY, Axis, Judged, Number, Share, Whole
from rabiesjax.formats.schemas.models import SavedModel, check_model

OutcomeName: TypeAlias = Literal["rabid_dogs", "livestock_cases", "human_deaths"]
CostKind: TypeAlias = Literal["vaccine", "prophylaxis", "livestock_losses", "other"]


class Spread(TypedDict):
    """The mean and the central 95% over the draws. None is an open end."""

    mean: float
    low: Number
    high: Number


class SpreadOverTime(TypedDict):
    mean: list[float]
    low: list[float]
    high: list[float]


BudgetLine: TypeAlias = Literal[
    "doses", "courses", "healthy_courses", "vials", "vaccine", "delivery", "prophylaxis", "fixed", "total"
]
YearlyProbability: TypeAlias = Literal[
    "probability_no_deaths",
    "probability_no_deaths_from",
    "probability_free",
    "probability_no_local",
    "probability_stopped",
]
YEARLY_PROBABILITIES: tuple[YearlyProbability, ...] = get_args(YearlyProbability)


class StochasticScenario(TypedDict, total=False):
    """A scenario has all of these if the fit has process noise, and otherwise none. Lists are by year."""

    simulation_error: dict[str, float]
    """The standard error of the mean of each outcome `averted`, and of `net_cost`."""
    probability_no_deaths: list[Share] | None
    probability_no_deaths_from: list[Share] | None
    probability_free: list[Share]
    probability_no_local: list[Share]
    probability_stopped: list[Share]
    probability_ended: Share
    risk_of_return: Share | None
    reported: list[float]


class SavedRecentCounts(TypedDict):
    flows: list[str]
    years: float
    yearly: float
    reporting: float
    places_lacking: NotRequired[int]
    """How many places have no count in that year."""


class Driver(TypedDict):
    name: str
    correlation: float
    low: float
    high: float


class Situation(TypedDict):
    """Where the counts left off."""

    time: str
    probability_free: Share
    probability_no_local: Share
    silent_months: float
    detection: Number
    recent: dict[str, SavedRecentCounts]
    outbreak: Whole
    vials_per_course: float
    drivers: list[Driver]


class WithoutObstacle(TypedDict):
    chance_met: Share
    """As in the schedule."""
    met: bool


class SavedScenario(StochasticScenario):
    """An outcome for which the model has no flow is left out. Without human deaths there are no DALYs."""

    rabid_dogs: Spread
    livestock_cases: NotRequired[Spread]
    human_deaths: NotRequired[Spread]
    averted: dict[OutcomeName, Spread]
    yearly: dict[OutcomeName, SpreadOverTime]
    doses: SpreadOverTime
    costs: dict[CostKind, Spread]
    """Discounted. That of `vaccine` includes its delivery."""
    total_cost: Spread
    net_cost: Spread
    dalys_averted: Spread | None
    cost_per_death_averted: Spread | None
    cost_per_daly_averted: Spread | None
    budget: NotRequired[dict[BudgetLine, SpreadOverTime]]
    """What is bought and paid in each year, undiscounted."""
    budget_total: NotRequired[Spread]


class SavedBaseline(TypedDict):
    dogs: Number
    controls: dict[str, Number]
    changes: list[str]
    regrowth: Share
    """The share of draws in which rabies grows back from less than one case a year."""


class UnitCosts(TypedDict):
    dog_vaccination: Number
    prophylaxis: Number
    livestock_case: Number
    currency: str
    examples: bool


class FrontierStep(TypedDict):
    scenario: str
    cost_per_further_daly: Spread | None


class Quantiles(TypedDict):
    """None is beyond reach: a coverage over 100%, or a date after the plan ends."""

    median: Number
    low: Number
    high: Number


class NeededCoverage(Quantiles):
    coverages: list[float]
    """Each whole percentage from 0 to 100."""
    chances: list[float]


class SavedSchedule(TypedDict):
    """It aims at either a `budget`, or at fewer than `deaths` a year from `by` on."""

    budget: Number
    by: object
    judged_from: NotRequired[str]
    """The start of the plan's year in which `by` falls."""
    deaths: float
    max_coverage: float
    coverage: list[float]
    chance_met: Number
    """With process noise, the probability of no death from `by` on. Without it, the share of draws whose deaths stay
    under the target in every year."""
    highest_mean_deaths: float
    usual: float
    scenario: str
    probability: NotRequired[Number]
    met: NotRequired[bool]
    obstacles: NotRequired[dict[Literal["imports", "prophylaxis", "both"], WithoutObstacle] | None]
    """Where the highest coverage misses the target, what it would achieve without each."""


class ScenarioChances(TypedDict):
    chance: SpreadOverTime
    date: Quantiles
    outbreak_risk: Spread


class SavedElimination(TypedDict):
    runs: Whole
    outbreak: Whole
    reintroduction: float
    lone_spread: Number
    times: Axis
    scenarios: dict[str, ScenarioChances]


class RuleResult(TypedDict):
    scenario: str
    human_deaths: Number
    rabid_dogs: float


class SavedAllocation(TypedDict):
    doses: Annotated[dict[str, list[Whole]], NOT_EMPTY]
    """By place and year."""
    coverage: dict[str, list[float]]
    rules: dict[Literal["best", "even", "by_cases"], RuleResult]
    better: bool
    """Whether `best` beats both simple rules by more than twice the simulation error."""
    limit: float
    limit_is_money: bool


class PlanDocument(Judged):
    kind: Literal["plan"]
    name: str
    title: str
    seed: Whole
    basis: str
    draws: Whole
    drawn: list[str]
    years: Axis
    start: str
    time_axis: str
    discount: float
    life_years_per_death: float
    baseline: SavedBaseline
    measures: dict[str, list[str]]
    unpriced: list[str]
    outcomes: dict[str, list[str]]
    """The flows that each outcome counts."""
    unit_costs: UnitCosts
    scenarios: Annotated[dict[str, SavedScenario], NOT_EMPTY]
    """The baseline first."""
    frontier: list[FrontierStep]
    situation: NotRequired[Situation]
    """Only on a fit with process noise."""
    vials_per_course: NotRequired[float | None]
    least_coverage: NeededCoverage | None
    schedule: SavedSchedule | None
    elimination: SavedElimination | None
    model: SavedModel
    plan: dict[str, object]
    """The keys of the plan's file."""
    allocation: NotRequired[SavedAllocation | None]
    """Only on a fit of places."""
    fit: Any
    """The whole result that the plan stands on, or None for a model alone. It is checked by its own schema."""
    model_reference: str | None


def yearly_probabilities(scenario: SavedScenario) -> list[YearlyProbability]:
    """Those that a stochastic scenario has. The two about deaths are None if the model has no human deaths."""
    if "human_deaths" in scenario:
        return list(YEARLY_PROBABILITIES)
    return [key for key in YEARLY_PROBABILITIES if not key.startswith("probability_no_deaths")]


def check_plan(plan: PlanDocument) -> None:
    scenarios, years = plan["scenarios"], len(plan["years"])
    check_model(plan["model"])
    require(plan["time_axis"] != "Year" or max(map(abs, plan["years"])) < 10_000, "years", "Expected years")
    baseline = next(iter(scenarios.values()))
    outcomes = [key for key in get_args(OutcomeName) if key in baseline]
    # What one scenario has, all must have.
    keys = set().union(*scenarios.values())
    is_stochastic = "situation" in plan or not keys.isdisjoint(StochasticScenario.__optional_keys__)
    has_budget = is_stochastic or not keys.isdisjoint({"budget", "budget_total"})
    require("situation" in plan or not is_stochastic, "situation", "Expected `object`")
    for name, scenario in scenarios.items():
        _check_scenario(scenario, outcomes, years, f"scenarios.{name}")
        if is_stochastic:
            _check_probabilities(scenario, outcomes, years, f"scenarios.{name}")
        if has_budget:
            _check_budget(scenario, years, f"scenarios.{name}")
    require_known((step["scenario"] for step in plan["frontier"]), scenarios, "frontier", "scenarios")
    has_deaths = "human_deaths" in outcomes
    require(has_deaths or not (plan["frontier"] or plan["schedule"]), "scenarios", "Expected `human_deaths`")
    require(plan["fit"] is None or isinstance(plan["fit"], dict), "fit", "Expected `object | null`")
    if allocation := plan.get("allocation"):
        require_names(allocation["rules"], ("best", "even", "by_cases"), "allocation.rules")
        require_known((rule["scenario"] for rule in allocation["rules"].values()), scenarios, "allocation", "scenarios")
        require_names(allocation["coverage"], allocation["doses"], "allocation.coverage")
        for key in ("doses", "coverage"):
            require_lengths(allocation[key], allocation[key], years, f"allocation.{key}")
    if needed := plan["least_coverage"]:
        require_lengths(needed, ("coverages", "chances"), 101, "least_coverage")
    if schedule := plan["schedule"]:
        require_lengths(schedule, ["coverage"], years, "schedule")
        has_verdict = {"met", "obstacles", "probability"} <= set(schedule)
        require(has_verdict or not has_budget, "schedule", "Expected `met`, `obstacles` and `probability`")
        has_aim = schedule["budget"] or schedule["chance_met"] is not None
        require(has_aim, "schedule", "Expected a `budget` or a `chance_met`")
        require_known([schedule["scenario"]], scenarios, "schedule.scenario", "scenarios")
    if elimination := plan["elimination"]:
        require_names(elimination["scenarios"], scenarios, "elimination.scenarios")
        for name, chances in elimination["scenarios"].items():
            _check_over_time(chances["chance"], len(elimination["times"]), f"elimination.scenarios.{name}.chance")


def _check_scenario(scenario: SavedScenario, outcomes: list[str], years: int, field: str) -> None:
    require_known(outcomes, scenario, "scenarios", field)
    require_names(scenario.keys() & get_args(OutcomeName), outcomes, field)
    require_names(scenario["averted"], outcomes, f"{field}.averted")
    require_names(scenario["yearly"], outcomes, f"{field}.yearly")
    require_names(scenario["costs"], get_args(CostKind), f"{field}.costs")
    require(scenario["dalys_averted"] or "human_deaths" not in outcomes, f"{field}.dalys_averted", "Expected `object`")
    _check_over_time(scenario["doses"], years, f"{field}.doses")
    for outcome, spread in scenario["yearly"].items():
        _check_over_time(spread, years, f"{field}.yearly.{outcome}")


def _check_probabilities(scenario: SavedScenario, outcomes: list[str], years: int, field: str) -> None:
    require_known(StochasticScenario.__optional_keys__, scenario, "scenarios", field)
    require_lengths(scenario, [*yearly_probabilities(scenario), "reported"], years, field)
    require_names(scenario["simulation_error"], [*outcomes, "net_cost"], f"{field}.simulation_error")


def _check_budget(scenario: SavedScenario, years: int, field: str) -> None:
    require_known(("budget", "budget_total"), scenario, "scenarios", field)
    require_names(scenario["budget"], get_args(BudgetLine), f"{field}.budget")
    for line, spread in scenario["budget"].items():
        _check_over_time(spread, years, f"{field}.budget.{line}")


def _check_over_time(spread: SpreadOverTime, length: int, field: str) -> None:
    require_lengths(spread, ("mean", "low", "high"), length, field)

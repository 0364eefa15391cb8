"""The particle check: whether a stochastic fit, which rests on an approximate likelihood, can be believed.

A stochastic fit searches the likelihood of the moment filter, which carries only the means and covariances of the
states. That is quick and differentiable, but can fail near elimination. The bootstrap particle filter (Gordon, Salmond
and Smith 1993) simulates the events themselves, so its likelihood is exact but for a Monte Carlo error. It is too slow
and too noisy to search, so it recomputes the likelihood at a few points: the estimates, and both ends of each interval.

An interval ends where the negative log-likelihood has risen above its least value by the *cut*, which is about 1.92.
A constant difference between the two filters therefore moves no interval, and what matters is how the difference
varies. With negative log-likelihoods, at each point

    gap  = by the particles - by the moments
    gain = usual gap - gap - 2.5 * (standard error of that difference)

The gain is how much likelier the point is than the fit says, beyond what Monte Carlo error explains. If it is over half
the cut, the interval ends too soon there. The verdict is

- "unclear", if the particles are too noisy at the estimates to show anything;
- "disagree", if an interval ends too soon, or the gap at the estimates is large, or no particle can give some count;
- "agree" otherwise.

Points are in the *unit cube*, in which each free number runs from 0 at its lower bound to 1 at its upper one.
The thresholds are judgements of ours. Stricter ones would catch slighter faults, and send more sound fits to a
correction that takes minutes.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed
from rabiesjax.engines.bootstrap_filter import collapsed_variance
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.particles.likelihood import filtered, no_particle_gives, period_labels
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.problem.caveats import next_remedy
from rabiesjax.problem.objective import penalties
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName

# What the check may cost. Work is counted in simulated cases.
_WORK_BUDGET = 1.6e8  # for all particles at all points together, which takes some seconds
_FEWEST_PARTICLES, _MOST_PARTICLES = 250, 4000  # Fewer are too noisy to judge by, and more add time but little else.
_WORK_PER_PERIOD = 4  # Weighing and resampling a particle costs about as much as this many cases.
_MOST_WORK_PER_RUN = 100_000  # A run with more cases leaps over them, and costs no more.

# When the particles are too noisy to judge.
_NOISY = 1.5  # a standard error of the log-likelihood that is nearly as large as the cut
_SATURATED = 0.75  # The estimated variance has a ceiling. Above this share of it, the true one may be far larger.

# When they disagree with the fit.
_STANDARD_ERRORS = 2.5  # Monte Carlo error passes this at 0.6% of the points, so at few fits even with ten ends.
_SHARE_OF_CUT = 0.5  # An end with this gain belongs about 40% further out, if the loss is quadratic.
_POINTS_FOR_MEDIAN = 5  # Among fewer, the two ends of one faulty interval would set the median gap themselves.
_GAP_ALLOWED, _GAP_PER_COUNT = 5, 0.05  # A sound approximation is still a little off at each count, and that adds up.
_MOST_ENDS_OPENED = 0.2  # the share of faulty ends up to which the rest of a fit is still worth showing


class CheckedPoint(TypedDict):
    """The negative log-likelihood at one point, by both filters."""

    name: str | None
    """The free number that is at an end of its range there, or None for the estimates."""
    value: float | None
    """That number's value there."""
    moments: float
    particles: float
    """It and its standard error are infinite where no particle could give some count."""
    standard_error: float
    too_soon: NotRequired[bool]
    """Whether the particles show that the interval ends too soon there."""


class ParticleCheck(TypedDict):
    """The result of the check, as it is saved with a fit."""

    verdict: str
    """One of "agree", "disagree" and "unclear". A fit that disagrees may then be "corrected", or have ends "opened"."""
    particles: int
    """How many ran at each point."""
    points: list[CheckedPoint]
    """The estimates first, and then the lower and upper end of each interval."""
    doubtful: list[str]
    """The free numbers whose intervals end too soon."""
    impossible: NotRequired[list[str]]
    """The periods whose counts no particle could give, at the estimates."""
    effective_draws: NotRequired[float]
    """After a correction, how many independent draws its weighted ones are worth."""
    best_by_moments: NotRequired[float]
    """For a corrected fit, minus the moment filter's log-likelihood at the search's best point."""


class _End(NamedTuple):
    """One end of a free number's interval, and the point of the unit cube at which it is reached."""

    name: str
    point: np.ndarray


def cases_in_a_run(problem: Problem, values: ByName) -> float:
    """The work of taking one particle through all the counts at these values, as a rough number of simulated cases."""
    all_series = problem.engine.measurement.series
    true_cases = max(np.abs(series.observed).sum() / series.share(values) for series in all_series)
    return float(min(true_cases + _WORK_PER_PERIOD * problem.count, _MOST_WORK_PER_RUN))


def _affordable_particles(problem: Problem, values: ByName) -> int:
    """How many to run at each point. The number goes by doublings, since each new one compiles a new program."""
    checked_names = [name for name in problem.free if name not in problem.noise_names]
    points = 1 + 2 * len(checked_names)
    affordable = _WORK_BUDGET / points / cases_in_a_run(problem, values)
    doublings = np.floor(np.log2(affordable / _FEWEST_PARTICLES))
    return int(np.clip(_FEWEST_PARTICLES * 2**doublings, _FEWEST_PARTICLES, _MOST_PARTICLES))


def prepare_check(problem: Problem) -> None:
    """Run the filter at the problem's initial values, so that its program is compiled before the check needs it."""
    values = problem.initial_values
    points = 1 + 2 * len(values)
    repeated = {name: np.full(points, value) for name, value in values.items()}
    filtered(problem, repeated, _affordable_particles(problem, values), seed=0, whole_model=False)


def particle_check(fit: Fit, region: np.ndarray, cut: float) -> ParticleCheck:
    """Compare the two filters at a fit's estimates and at the ends of its intervals.

    Args:
        fit: A fit by the moment filter.
        region: Points of the unit cube that lie within the intervals, one to a row. Those at which a free number is
            least and greatest stand for the ends of its interval.
        cut: The rise in the loss at which the intervals end.

    Returns:
        The verdict, with the likelihoods that led to it.
    """
    problem, space = fit.problem, fit.objective.space
    ends = _interval_ends(fit, region)
    points = np.vstack([fit.found.point[0], *(end.point for end in ends)])  # Row 0 is the estimates, here and below.
    values = space.values(points)
    particles = _affordable_particles(problem, fit.estimates)
    runs = filtered(problem, values, particles, fit.seed, whole_model=False)

    by_moments = fit.loss_at(points) - penalties(fit.objective, values)  # The loss includes the priors.
    by_particles = -runs.penalised
    gaps = by_particles - by_moments
    errors, lost = runs.standard_error, runs.lost
    too_soon = _gains(gaps, errors, lost) > _SHARE_OF_CUT * cut
    too_soon[0] = False  # The estimates are no end.

    names = [None, *(end.name for end in ends)]
    rows = [
        CheckedPoint(
            name=name,
            value=None if name is None else float(values[name][i]),
            moments=float(by_moments[i]),
            particles=float(-runs.log_likelihood[i]),
            standard_error=np.inf if lost[i] else float(errors[i]),
            too_soon=bool(too_soon[i]),
        )
        for i, name in enumerate(names)
    ]
    faulty_names = [end.name for end, is_faulty in zip(ends, too_soon[1:], strict=True) if is_faulty]
    disagrees = bool(faulty_names or lost[0] or _is_large(gaps[0], errors[0], problem.count))
    check = ParticleCheck(
        verdict=_verdict(problem, disagrees, errors[0]),
        particles=particles,
        points=rows,
        doubtful=list(dict.fromkeys(faulty_names)),
    )
    if lost[0]:
        check["impossible"] = period_labels(problem, runs.starts[runs.effective[0] == 0])
    return check


def _interval_ends(fit: Fit, region: np.ndarray) -> list[_End]:
    """The lower and the upper end of each free number, but for the dispersions and spreads of the reports."""
    ends = []
    for axis, name in enumerate(fit.objective.space.names):
        if name not in fit.problem.noise_names:
            ends.append(_End(name, region[np.argmin(region[:, axis])]))
            ends.append(_End(name, region[np.argmax(region[:, axis])]))
    return ends


def _gains(gaps: np.ndarray, errors: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """How much likelier the particles find each point than the fit does, beyond the usual gap and Monte Carlo error.

    A point is `lost` if no particle could give some count there. Its gap is then only a penalty.
    """
    if len(gaps) < _POINTS_FOR_MEDIAN:
        usual_gap, usual_error = gaps[0], errors[0]
    else:
        usual_gap = np.median(gaps if lost[0] else gaps[~lost])
        # The median of n has the standard error 1.25 / sqrt(n) of a single one, which is about a half for five to nine.
        usual_error = errors[0] / 2
    gains = usual_gap - gaps - _STANDARD_ERRORS * np.hypot(errors, usual_error)
    return np.where(lost, -np.inf, gains)


def _is_large(gap: float, error: float, counts: int) -> bool:
    """Whether the filters differ, at one point, by more than a sound approximation to so many counts would."""
    return bool(abs(gap) > _GAP_ALLOWED + _GAP_PER_COUNT * counts + _STANDARD_ERRORS * error)


def _verdict(problem: Problem, disagrees: bool, error: float) -> str:
    """`error` is the particles' standard error at the estimates."""
    if not error < _NOISY:
        return "unclear"
    if disagrees:
        return "disagree"
    # With few counts, the variance's ceiling is so low that even collapsed particles would pass the test above.
    resampling_times = set()
    for periods in problem.points.values():
        resampling_times.update(periods.ends[periods.present])
    if error**2 > _SATURATED * collapsed_variance(len(resampling_times)):
        return "unclear"
    return "agree"


def with_ends_opened(profiles: Profiles, check: ParticleCheck) -> tuple[Profiles, ParticleCheck] | None:
    """Show as open the ends that the particles fault, if they accept the rest of the fit.

    Args:
        profiles: The intervals by the moment filter.
        check: Their check, with the verdict "disagree".

    Returns:
        The intervals without those ends, and the check with the verdict "opened". None if the particles also fault the
        estimates, or more than a few ends.
    """
    if "impossible" in check:
        return None
    at_estimates, *ends = check["points"]
    faulty = [end for end in ends if end.get("too_soon")]
    if len(faulty) > _MOST_ENDS_OPENED * len(ends):
        return None
    gap = at_estimates["particles"] - at_estimates["moments"]
    if _is_large(gap, at_estimates["standard_error"], profiles.fit.problem.count):
        return None

    opened = dict(profiles)
    for end in faulty:
        name = str(end["name"])
        if (end["value"] or 0) < opened[name].estimate:
            opened[name] = replace(opened[name], low=None, unfinished=True)
        else:
            opened[name] = replace(opened[name], high=None, unfinished=True)
    return replace(profiles, profiles=opened), {**check, "verdict": "opened"}


def check_warnings(check: ParticleCheck, problem: Problem) -> Iterator[Notice]:
    """What a user should be told of a check: nothing if the filters agree."""
    if impossible := check.get("impossible"):
        text = f"{no_particle_gives(impossible)} If it is right: {next_remedy(problem)}"
        yield Notice("particles_collapsed", text, counts=len(impossible), first=impossible[0], impossible=impossible)
    if check["verdict"] == "unclear":
        text = (
            f"The particle filter could not check this fit: its {check['particles']:,} particles collapse on these "
            "counts. That happens with very large counts, and with counts that the model can hardly give. The "
            "intervals rest on the moment filter alone."
        )
        yield Notice("particle_check_unclear", text, standard_error=check["points"][0]["standard_error"])
    elif check["verdict"] == "corrected":
        text = (
            "The quick approximation failed on these counts, as it can near elimination and for long periods. So the "
            "estimates and intervals are the medians and central ranges of draws weighted by the particle filter, "
            f"which is exact. They are worth {check['effective_draws']:.0f} independent draws: "
            "trust two digits at most."
        )
        yield Notice("corrected_by_particles", text, effective_draws=check["effective_draws"])
    elif check["verdict"] == "opened":
        text = (
            f"Do not trust the estimate of {listed(check['doubtful'])}: the particle filter, which is exact, "
            "finds an end of its interval much likelier than the fit does, so that end is shown as open. "
            "It accepts the other ends. Forecasts and plans may be somewhat too sure."
        )
        yield Notice("ends_opened_by_particles", text, names=check["doubtful"])
    elif check["verdict"] == "disagree":
        text = (
            f"Do not trust these estimates and intervals: the particle filter, which is exact, {_objection(check)}. "
            "The fit's approximation is weakest near elimination, and for long periods. Use shorter periods if you "
            "have them, and compare values with rj.particle_filter."
        )
        yield Notice("engines_disagree", text, names=check["doubtful"])


def _objection(check: ParticleCheck) -> str:
    """The gravest way in which the particle filter disagrees, as the rest of a sentence about it."""
    if check.get("impossible"):
        return "cannot give all the counts at the estimates"
    if check["doubtful"]:
        return f"finds an end of the interval of {listed(check['doubtful'])} much likelier than the fit does"
    exact, fitted = check["points"][0]["particles"], check["points"][0]["moments"]
    return f"gives a negative log-likelihood of {exact:.1f}, where the fit has {fitted:.1f}"

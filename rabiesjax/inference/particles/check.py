"""Whether a fit under chance can be believed: the particle filter's verdict, and the calibration of its predictions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed
from rabiesjax.engines.bootstrap_filter import collapsed_variance
from rabiesjax.inference.optimize.multistart import Fit
from rabiesjax.inference.particles.likelihood import filtered, no_particle_gives, period_labels
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.problem.problem import Problem
from rabiesjax.runtime.arrays import ByName

_PARTICLES = (250, 4000)
_EVENTS = 1.6e8  # for all particles at all points together, which is some seconds' work
_LEAPS = 100_000  # the events in a run beyond which it leaps, and costs no more
_NOISY = 1.5  # a standard error above which the particles can show little
_SATURATED = 0.75  # of the most that the variance can show, which on few counts is below the limit above
_ERRORS = 2.5  # standard errors that are put down to chance


class CheckedPoint(TypedDict):
    name: str | None
    """The free number that is at an end of its range there, or None for the estimates."""
    value: float | None
    moments: float
    particles: float
    """It and its standard error are infinite where no particle could give some count."""
    standard_error: float
    too_soon: NotRequired[bool]
    """Whether the particles show that the interval ends too soon there."""


class ParticleCheck(TypedDict):
    """Negative log-likelihoods by both engines. `verdict` is "agree", "disagree" or "unclear".

    A fit that disagrees may then be "corrected", or have some ends "opened".
    """

    verdict: str
    particles: int
    points: list[CheckedPoint]
    doubtful: list[str]
    impossible: NotRequired[list[str]]
    """The periods whose counts no particle could give, at the estimates."""
    effective_draws: NotRequired[float]


def cases_in_a_run(problem: Problem, values: ByName) -> float:
    """Roughly, as a measure of what one particle costs. Each period is as much work as a few cases."""
    cases = max(np.abs(one.observed).sum() / one.share(values) for one in problem.engine.measurement.series)
    return float(min(cases + 4 * problem.count, _LEAPS))


def _particles(problem: Problem, values: ByName) -> int:
    """The more cases there are in a run, the fewer can be afforded at each point of the check."""
    points = 1 + 2 * sum(name not in problem.noise_names for name in problem.free)
    affordable = _EVENTS / points / cases_in_a_run(problem, values)
    return int(np.clip(250 * 2 ** np.floor(np.log2(affordable / 250)), *_PARTICLES))


def prepare_check(problem: Problem) -> None:
    values, particles = problem.initial_values, _particles(problem, problem.initial_values)
    sets = {name: np.full(1 + 2 * len(values), value) for name, value in values.items()}
    filtered(problem, sets, particles, seed=0, whole_model=False)


def particle_check(fit: Fit, region: np.ndarray, cut: float) -> ParticleCheck:
    """Run the particle filter at the estimates, and where each free number is least and greatest in `region`.

    The engines disagree if the particles find such a point much better than the moments do: the interval then ends
    too soon.
    """
    problem, space = fit.problem, fit.objective.space
    ends = [(name, side(region[:, i])) for i, name in enumerate(space.names) for side in (np.argmin, np.argmax)]
    ends = [(name, row) for name, row in ends if name not in problem.noise_names]
    points = np.vstack([fit.found.point[0], region[[row for _, row in ends]]])
    values = space.values(points)
    particles = _particles(problem, fit.estimates)
    found = filtered(problem, values, particles, fit.seed, whole_model=False)
    by_moments, by_particles = fit.loss_at(points) - space.penalty(values), -found.penalised
    errors, lost = found.standard_error, found.lost
    # The gap between the engines matters only where it varies, so each end is set against the typical gap.
    gaps = by_particles - by_moments
    precise = errors < _NOISY
    usual = gaps[0] if len(gaps) < 5 else np.median(gaps if lost[0] else gaps[~lost])
    gains = usual - gaps - _ERRORS * np.hypot(errors, errors[0] / (1 if len(gaps) < 5 else 2))
    gains[lost] = -np.inf  # Its gap is a penalty, which says nothing in favour of a point.
    doubtful = list(dict.fromkeys(name for (name, _), gain in zip(ends, gains[1:], strict=True) if gain > cut / 2))
    far_apart = lost[0] or _is_far(gaps[0], errors[0], problem.count)
    verdict = "unclear" if not precise[0] else "disagree" if doubtful or far_apart else "agree"
    resamplings = len({end for own in problem.points.values() for end in own.ends[own.present]})
    if verdict == "agree" and errors[0] ** 2 > _SATURATED * collapsed_variance(resamplings):
        verdict = "unclear"
    names = [None, *(name for name, _ in ends)]
    rows = [
        CheckedPoint(
            name=name,
            value=None if name is None else float(values[name][i]),
            moments=float(by_moments[i]),
            particles=float(-found.log_likelihood[i]),
            standard_error=np.inf if lost[i] else float(errors[i]),
            too_soon=bool(i and gains[i] > cut / 2),
        )
        for i, name in enumerate(names)
    ]
    check = ParticleCheck(verdict=verdict, particles=particles, points=rows, doubtful=doubtful)
    if lost[0]:
        check["impossible"] = period_labels(problem, found.starts[found.effective[0] == 0])
    return check


def _is_far(gap: float, error: float, counts: int) -> bool:
    return bool(abs(gap) > 5 + 0.05 * counts + _ERRORS * error)


def with_ends_opened(profiles: Profiles, check: ParticleCheck) -> tuple[Profiles, ParticleCheck] | None:
    """For a fit that the particles accept at its estimates and at all but a few ends. None for any other."""
    best, *ends = check["points"]
    if "impossible" in check:
        return None
    failed = [end for end in ends if end.get("too_soon")]
    gap = best["particles"] - best["moments"]
    if len(failed) > len(ends) / 5 or _is_far(gap, best["standard_error"], profiles.fit.problem.count):
        return None
    opened = dict(profiles)
    for end in failed:
        one = opened[str(end["name"])]
        is_low = (end["value"] or 0) < one.estimate
        opened[str(end["name"])] = replace(
            one, low=None if is_low else one.low, high=one.high if is_low else None, unfinished=True
        )
    return replace(profiles, profiles=opened), {**check, "verdict": "opened"}


def check_warnings(check: ParticleCheck) -> Iterator[Notice]:
    best = check["points"][0]
    if impossible := check.get("impossible"):
        text = f"{no_particle_gives(impossible)} If it is right, try the negative_binomial likelihood, or a drift."
        yield Notice("particles_collapsed", text, counts=len(impossible), first=impossible[0], impossible=impossible)
    if check["verdict"] == "unclear":
        text = (
            f"The particle filter could not check this fit: its {check['particles']:,} particles collapse on these "
            "counts. That happens with very large counts, and with counts that the model can hardly give. The "
            "intervals rest on the moment filter alone."
        )
        yield Notice("particle_check_unclear", text, standard_error=best["standard_error"])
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
        if impossible:
            where = "cannot give all the counts at the estimates"
        elif check["doubtful"]:
            where = f"finds an end of the interval of {listed(check['doubtful'])} much likelier than the fit does"
        else:
            exact, fitted = best["particles"], best["moments"]
            where = f"gives a negative log-likelihood of {exact:.1f}, where the fit has {fitted:.1f}"
        text = (
            f"Do not trust these estimates and intervals: the particle filter, which is exact, {where}. The fit's "
            "approximation is weakest near elimination, and for long periods. Use shorter periods if you have them, "
            "and compare values with rj.particle_filter."
        )
        yield Notice("engines_disagree", text, names=check["doubtful"])

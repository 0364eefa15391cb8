"""What holds for any result of a problem, whatever the estimates."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.wording import interval, listed, percent
from rabiesjax.cases.notes import about_file, doubts_among
from rabiesjax.cases.read.layouts.unused import doubts_as_dogs
from rabiesjax.dynamics.network import background_flows, parameters_read, spreading_states, states_behind
from rabiesjax.engines.likelihoods import family_of
from rabiesjax.engines.own_likelihood import OwnLikelihood
from rabiesjax.model.curves import Curve
from rabiesjax.model.doubts import model_notices
from rabiesjax.model.values import entry_of
from rabiesjax.problem.field import beyond_the_field
from rabiesjax.problem.observe import open_doubts
from rabiesjax.problem.priors import Free
from rabiesjax.problem.problem import Problem

_NORMALISED_WITHIN = 0.05  # A user's likelihood is summed on a coarse table, so only a clear miss is reported.
_LEAST_PRIOR_INSIDE = 0.1  # Bounds may trim a prior's tails. Cutting off nearly all of it suggests a wrong unit.
_FAR_TAIL, _TINY = 0.005, 1e-300  # the share of a prior that lies beyond an estimate which contradicts it; and nearly 0


def data_warnings(problem: Problem) -> Iterator[Notice]:
    """Doubts about the counts themselves, and about how they were read."""
    for name, entry in problem.observe.items():
        values = np.nan_to_num(problem.points[name].values)
        if family_of(entry.likelihood).counts and np.abs(values - values.round()).max() > 1e-6:
            text = (
                f"The {name} values are not all whole numbers, but the {entry.likelihood} likelihood is for counts. "
                "If they are rates or averages, the intervals are wrong: use likelihood = 'normal'."
            )
            yield Notice("not_whole_numbers", text, series=name)
        if entry.counts_rabid_dogs:
            yield from doubts_among(doubts_as_dogs(entry.data or problem.data))
        if isinstance(entry.likelihood, OwnLikelihood):
            yield from _total_warnings(problem, name, entry.likelihood)
    yield from map(as_notice, problem.warnings)
    yield from dict.fromkeys(_reading_doubts(problem))


def _total_warnings(problem: Problem, name: str, likelihood: OwnLikelihood) -> Iterator[Notice]:
    """A log-density that leaves out a term in its mean or its noise gives wrong estimates without a sign."""
    noise = problem.observe[name].dispersion or problem.observe[name].spread or 1.0
    typical = float(np.nanmean(problem.points[name].values)) or 1.0
    total = likelihood.total(typical, problem.initial_values[noise] if isinstance(noise, str) else noise)
    if not abs(total - 1) < _NORMALISED_WITHIN:
        text = (
            f"The probabilities that your likelihood gives to {name} add up to {total:.3g}, not 1. If what it leaves "
            "out depends on the mean or the noise, the estimates are wrong. Its AIC cannot be compared with another's."
        )
        yield Notice("likelihood_not_normalised", text, series=name, total=total)


def _reading_doubts(problem: Problem) -> Iterator[Notice]:
    """The reader's doubts on each file, without those on series that the problem does not use."""
    several = len({table.source for table in problem.tables}) > 1
    for table in problem.tables:
        used = {
            entry.column or name: entry.period
            for name, entry in problem.observe.items()
            if (entry.data or problem.data) is table
        }
        for name, vary in problem.vary.items():
            if vary.kind == "column" and (vary.data or problem.data) is table:
                used |= dict.fromkeys(vary.columns(name))
        for doubt in open_doubts(table, used):
            yield about_file(doubt, Path(table.source).name) if several else doubt


def caveats(problem: Problem) -> Iterator[Notice]:
    """What the model and the recipe assume."""
    about = problem.model.about
    if about.caveat:
        yield Notice("model_caveat", about.caveat, model=about.name)
    yield from model_notices(problem.model)
    for variation in problem.variations.values():
        yield from variation.warnings
    yield from prior_warnings(problem.free)
    yield from _joint_priors(problem)
    yield from _too_many_reports(problem)
    if problem.pulse or problem.change:
        yield from _events_left_out(problem)
    elif (
        about.controls
        and set(about.controls).isdisjoint(problem.answered)
        and all(_stays_zero(problem, name) for name in about.controls)
    ):
        text = (
            f"The fit assumes no control, with {listed(about.controls)} at 0. If there was some, such as vaccination, "
            "R0 comes out too low, and so does the coverage that a plan asks for."
        )
        yield Notice("no_control_assumed", text, controls=list(about.controls))
    shares = {name: entry.reporting for name, entry in problem.observe.items()}
    if assumed := {name: share for name, share in shares.items() if not isinstance(share, str) and share < 1}:
        each = listed(f"{percent(share)} for '{name}'" for name, share in assumed.items())
        text = f"The share reported is assumed: {each}. True numbers of cases scale with that."
        yield Notice("reporting_assumed", text, shares=assumed)
    if problem.traits.process_noise:
        yield from _fixed_ratios(problem)
    if not problem.data.calendar and problem.time_unit is None:
        unit = problem.data.named_unit or problem.model.time_unit
        source = "the name of their column" if problem.data.named_unit else "the model's unit"
        text = (
            f"The data's times are plain numbers, and were taken as {unit}s, {source}. Set `time_unit` in the recipe "
            "to confirm or change that."
        )
        yield Notice("time_unit_assumed", text, unit=unit)


def _fixed_ratios(problem: Problem) -> Iterator[Notice]:
    """Where no series counts the animals that spread it, their number rests on what links the series to them."""
    model = problem.model
    counted = {entry_of(source)[0] for entry in problem.observe.values() for source in entry.sources}
    counted_states = counted & set(model.states)
    counted_flows = counted - counted_states

    # The core is the states on which transmission depends.
    core = states_behind(model, (), spreading_states(model), ())
    core_flows = [link.name for link in model.links if core & {link.source, link.target}]
    if not core or counted & {*core, *core_flows}:
        return

    # The ratios are the parameters of the flows that lead from the core to what is counted, such as bites per dog.
    between = states_behind(model, (), counted_states, counted_flows) - core
    linking = {link.name for link in model.links if link.target in between}
    linking |= {link.name for link in model.links if link.name in counted and not link.source}
    ratios = parameters_read(model, linking - background_flows(model)) - parameters_read(model, core_flows)
    if fixed := [
        name for name in model.parameters if name in ratios and name not in (*problem.free, *problem.answered)
    ]:
        text = (
            f"No series counts the animals that spread rabies, so their number rests on {listed(fixed)}, "
            "taken as exact. "
            "To include that uncertainty, list them under [free] with priors, as `init` does."
        )
        yield Notice("ratios_taken_as_exact", text, parameters=fixed)


def _too_many_reports(problem: Problem) -> Iterator[Notice]:
    """Against an exact number of dogs. Among places, that number may be no more than an even share of the total."""
    if problem.among_places or "dogs" not in problem.answered or "dogs" in (*problem.free, *problem.vary):
        return
    for name in (name for name, entry in problem.observe.items() if entry.flow == ("dog_onset",)):
        points = problem.points[name]
        years = np.sum((points.ends - points.starts)[points.present]) / problem.clock.year
        share = np.nansum(points.values) / years / np.sum(problem.model.parameters["dogs"])
        remedy = "Check the number of dogs, and that the column counts only rabid ones."
        yield from beyond_the_field(float(share), f"By the counts of {name}", remedy, series=name)


def next_remedy(problem: Problem) -> str:
    """For a model that misses what the counts do: the first thing that this recipe does not do yet."""
    if not problem.traits.process_noise:
        return 'Fit under chance, with dynamics = "stochastic" or --dynamics stochastic.'
    if any(entry.likelihood in ("poisson", "binomial") for entry in problem.observe.values()):
        return 'Try likelihood = "negative_binomial".'
    if not problem.engine.process.drifts:
        return 'Let a parameter drift, with kind = "drift" under [vary].'
    return "Look for a change in reporting or vaccination that the recipe lacks."


def check_uncertain(problem: Problem) -> None:
    """Refuse a number under [uncertain] that the counts depend on, since its draws would then not fit them."""
    model, measurement = problem.model, problem.engine.measurement
    if not problem.uncertain or not model.links:
        return
    behind = states_behind(model, (), measurement.states, measurement.flows)
    flows = [link.name for link in model.links if link.name in measurement.flows or behind & {link.source, link.target}]
    read = parameters_read(model, flows)
    read |= {name for each in model.about.restatements if each.parameter in read for name, _ in each.numbers}
    if informed := [name for name in problem.uncertain if name in read]:
        raise InputError(f"The counts depend on '{informed[0]}'. Move it from [uncertain] to [free].")


def prior_warnings(free: Mapping[str, Free]) -> Iterator[Notice]:
    for name, entry in free.items():
        share = 1.0 if entry.prior is None else entry.prior.share_between(*entry.bounds)
        if share < _LEAST_PRIOR_INSIDE:
            text = (
                f"The prior of {name}, {entry.prior}, lies almost wholly outside its bounds, which hold {share:.1%} "
                f"of it ({interval(*entry.bounds)}). It mostly pushes {name} against a bound. Check the units of both."
            )
            yield Notice("prior_outside_bounds", text, name=name, share=share)


def _joint_priors(problem: Problem) -> Iterator[Notice]:
    """No table of the free numbers shows them, so they are said."""
    for name, prior in problem.priors.items():
        text = (
            f"The {name.replace('_', ' ')} has a prior, {prior}, on top of any that the free numbers have. "
            "Its estimate and its interval rest on that as well as on the counts."
        )
        yield Notice("joint_prior", text, name=name)
    if problem.log_prior is not None:
        text = "The estimates and intervals rest on a prior from your script, `log_prior`, as well as on the counts."
        yield Notice("joint_prior", text, name="log_prior")


def _events_left_out(problem: Problem) -> Iterator[Notice]:
    counted = len(problem.threshold.regime.events) + len(problem.threshold.in_force)
    if counted < len(problem.pulse) + len(problem.change):
        text = (
            "The reproduction number and the equilibria leave out some of the recipe's pulses or changes. They take in "
            "only changes in force at the last count, and events that go on repeating, with an `every` and no `count`."
        )
        yield Notice("events_left_out", text)


def prior_conflicts(problem: Problem, estimates: Mapping[str, float | None]) -> Iterator[Notice]:
    """The priors on a reproduction number that the counts have pulled its estimate far out of."""
    for name, prior in problem.priors.items():
        if (estimate := estimates.get(name)) is None:
            continue
        if min(prior.share_between(_TINY, estimate), prior.share_between(estimate, np.inf)) < _FAR_TAIL:
            text = (
                f"The counts pull the {name.replace('_', ' ')} to {estimate:.3g}, far out in its prior, {prior}. The "
                "estimate is a compromise that neither supports. Check the prior and the model, and fit without it too."
            )
            yield Notice("prior_contradicted", text, name=name)


def _stays_zero(problem: Problem, name: str) -> bool:
    value = problem.model.parameters[name]
    return not (name in (*problem.free, *problem.vary, *problem.uncertain) or isinstance(value, Curve) or np.any(value))

"""Whether repeated campaigns stop transmission, allowing for turnover and waning between them.

Between campaigns immunity falls, so no single reproduction number says whether rabies can persist. Floquet theory does,
as it is used for pulse vaccination (Shulgin, Stone and Agur 1998):

1. Without disease, repeat a campaign and the time to the next, until the uninfected states come back to where they
   were. That is the disease-free cycle.
2. Add a trace of infection to one infected state, and run one more turn. Doing so for each infected state gives the
   monodromy matrix M, with (infected after a turn) = M @ (infected before it).
3. The *Floquet multiplier* is the largest eigenvalue of M: the factor by which a small outbreak grows in a turn.
   Under 1, the campaigns stop transmission.

The least coverage is that at which the multiplier is 1. It is found by bisection, taking more coverage to be no worse.
Imports are off throughout, since with them there is no disease-free cycle.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.equilibrium.disease_free import behind_threshold, disease_free_kernel, with_infected
from rabiesjax.analysis.linear import perron_root
from rabiesjax.analysis.state_vector import labels, pack, uninfected
from rabiesjax.base.errors import ComputationError, InputError, check_name
from rabiesjax.base.settings import as_float
from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.equations import Equations
from rabiesjax.model.events import Change, Event, Pulse
from rabiesjax.model.model import UNITS_PER_YEAR, Model
from rabiesjax.model.values import Values
from rabiesjax.problem.dated import as_share
from rabiesjax.runtime.arrays import Array, ByName, Count, Scalar, Vector
from rabiesjax.runtime.compiler import compiled

_SETTLED = 1e-7  # the share by which a state may still change in a turn, once it is on the cycle
_SOLVER = Solver(rtol=1e-8, max_steps=50_000, method="explicit")  # Its error must be well under that.
_NEGLIGIBLE = 1e-9  # A state under this share of the largest need not settle, since it may be dying away.
_MOST_TURNS = 2000  # enough for a population that comes 1% nearer its cycle in each
_TRACE = 1e-100  # so few infected that their growth stays linear however fast it is, yet far from underflow
_HALVINGS = 17  # of the range of coverage, which leave under 1e-5
_UNDECIDED = -1  # stands for the least coverage while the bisection must still find it


class Campaigns(eqx.Module):
    """Campaigns at even intervals, of a coverage that is given apart."""

    source: str = eqx.field(static=True)
    """The state from which each moves animals."""
    target: str | None = eqx.field(static=True)
    """The state to which it moves them, or None if it removes them."""
    every: Scalar
    """The length of a turn."""
    time: Scalar
    """At which the turn begins, with a campaign. What varies in time repeats its course over that turn."""
    changes: tuple[Change, ...] = ()
    """To the parameters, in force then."""


class _Bisection(NamedTuple):
    too_low: Array
    enough: Array
    """The least coverage lies between these two."""
    answer: Array
    """0, inf or NaN if a probe has shown that there is no such coverage, and otherwise `_UNDECIDED`."""
    state: Vector
    """The uninfected states from which the next probe looks for its cycle."""


def floquet_multiplier(
    model: Model, source: str, target: str | None, coverage: float, every: float | None = None, time: Scalar = 0.0
) -> float:
    """The growth of a small outbreak from one campaign to the next. Under 1, the campaigns stop transmission.

    It is taken once the campaigns have settled into a cycle without disease, so it allows for the births, deaths and
    waning between them. Imports are off.

    Args:
        model: It must name its infected states.
        source: The uninfected state from which a campaign moves animals, such as "S_d".
        target: The state to which it moves them, such as "V_d", or None if it removes them.
        coverage: The share of `source` that each campaign moves.
        every: The time between campaigns, in the model's unit. It is a year by default.
        time: That of a campaign. What varies in time repeats its course from there to the next, so seasons count.

    Returns:
        The factor by which the number infected grows in that time.

    Raises:
        InputError: If the model names no infected states, or `source` or `target` is not an uninfected one.
        ComputationError: If the population settles into no cycle.

    Examples:
        >>> import rabiesjax as rj
        >>> rj.floquet_multiplier(rj.models.canine, "S_d", "V_d", coverage=0.1) > 1
        True
        >>> rj.floquet_multiplier(rj.models.canine, "S_d", "V_d", coverage=0.7) < 1
        True
    """
    campaigns = _checked_campaigns(model, source, target, every, time)
    share = np.asarray(as_share(coverage, "coverage"))
    return _unless_unsettled(_compiled_multiplier(model, campaigns, share))


def least_coverage(
    model: Model, source: str, target: str | None, every: float | None = None, time: Scalar = 0.0
) -> float:
    """The least coverage at which repeated campaigns stop transmission: that at which `floquet_multiplier` is 1.

    Args:
        model: It must name its infected states.
        source: The uninfected state from which a campaign moves animals, such as "S_d".
        target: The state to which it moves them, such as "V_d", or None if it removes them.
        every: The time between campaigns, in the model's unit. It is a year by default.
        time: That of a campaign. What varies in time repeats its course from there to the next, so seasons count.

    Returns:
        The share of `source` that each campaign must move, to within 1e-5. It is 0 if no campaign is needed.

    Raises:
        InputError: If the model names no infected states, or `source` or `target` is not an uninfected one.
        ComputationError: If even a coverage of 1 is not enough, or the population settles into no cycle.

    Examples:
        >>> import rabiesjax as rj
        >>> round(rj.least_coverage(rj.models.canine, "S_d", "V_d", every=1), 3)
        0.155
    """
    campaigns = _checked_campaigns(model, source, target, every, time)
    coverage = _unless_unsettled(_compiled_least_coverage(model, campaigns))
    if np.isinf(coverage):
        raise ComputationError("Even campaigns that reach every animal do not stop transmission. Hold them more often.")
    return coverage


def multiplier_kernel(model: Model, campaigns: Campaigns, coverage: Scalar) -> Array:
    """The Floquet multiplier of a model's campaigns at this coverage, as a pure function. It is NaN on failure."""
    without_campaigns = _without_campaigns(model, campaigns)
    multiplier, _ = _multiplier(model, campaigns, without_campaigns, coverage)
    return multiplier


def least_coverage_kernel(model: Model, campaigns: Campaigns) -> Array:
    """The least coverage, as a pure function: 0 if none is needed, inf if 1 is not enough, and NaN on failure."""
    without_campaigns = _without_campaigns(model, campaigns)

    def probe(i: Count, known: _Bisection) -> _Bisection:
        # The first two probes are of no coverage and of full coverage. In the loop, they compile nothing more.
        coverage = jnp.select([i == 0, i == 1], [0.0, 1.0], (known.too_low + known.enough) / 2)
        multiplier, on_cycle = _multiplier(model, campaigns, known.state, coverage)
        is_enough = multiplier < 1
        failed = jnp.isnan(multiplier)
        none_needed = (i == 0) & is_enough
        out_of_reach = (i == 1) & ~is_enough
        return _Bisection(
            too_low=jnp.where(is_enough, known.too_low, coverage),
            enough=jnp.where(is_enough, coverage, known.enough),
            answer=jnp.select([failed, none_needed, out_of_reach], [jnp.nan, 0.0, jnp.inf], known.answer),
            # The cycle of the highest coverage that is too low is near the next one, and no cull has wiped it out.
            state=jnp.where(is_enough | failed, known.state, on_cycle),
        )

    start = _Bisection(jnp.float64(0), jnp.float64(1), jnp.float64(_UNDECIDED), without_campaigns)
    last = lax.fori_loop(0, 2 + _HALVINGS, probe, start)
    return jnp.where(last.answer == _UNDECIDED, last.enough, last.answer)


_compiled_multiplier = compiled(multiplier_kernel)
_compiled_least_coverage = compiled(least_coverage_kernel)


def _needed(model: Model, campaigns: Campaigns) -> tuple[str, ...]:
    """The uninfected states that must settle. Others, such as people who grow in number, pass nothing back."""
    return behind_threshold(model, [(campaigns.source, campaigns.target)])


def _without_campaigns(model: Model, campaigns: Campaigns) -> Vector:
    return disease_free_kernel(model.at(campaigns.time), campaigns.time, _needed(model, campaigns))


@functools.cache  # The same function each time, so that JAX does not trace and compile it again.
def _without_imports(equations: Equations) -> Callable[[Scalar, Values, Values], ByName]:
    return lambda t, y, p: equations.derivatives(t, y, p, imports=False)


def _multiplier(model: Model, campaigns: Campaigns, start: Vector, coverage: Scalar) -> tuple[Array, Vector]:
    """The multiplier, and the uninfected states just before a campaign on the cycle that is reached from `start`."""
    closed = Model.from_vector_field(_without_imports(model.equations), model.initial, model.parameters, model.infected)
    campaign = Pulse(campaigns.time, campaigns.source, campaigns.target, coverage)
    events: tuple[Event, ...] = (*campaigns.changes, campaign)

    def after_a_turn(state: Vector, infected: Vector | None, wanted: Sequence[str]) -> Vector:
        """The `wanted` states, from this uninfected `state` and these `infected`."""
        at_start = closed.with_values(with_infected(closed, state, infected))
        end = jnp.reshape(campaigns.time + campaigns.every, 1)
        run = solve(at_start, end, events, _SOLVER, begin=campaigns.time)
        return pack({name: run[name][0] for name in wanted}, wanted)

    must_settle = np.isin(labels(model.initial, uninfected(model)), labels(model.initial, _needed(model, campaigns)))

    def turn(carry: tuple[Vector, Array, int]) -> tuple[Vector, Array, int]:
        state, _, turns = carry
        following = jnp.where(must_settle, after_a_turn(state, None, uninfected(model)), state)
        change = jnp.max(jnp.abs(following - state) / (following + _NEGLIGIBLE * following.max()))
        return following, change, turns + 1

    def is_unsettled(carry: tuple[Vector, Array, int]) -> Array:
        _, change, turns = carry
        return (change > _SETTLED) & (turns < _MOST_TURNS)

    on_cycle, change, _ = lax.while_loop(is_unsettled, turn, (start, jnp.float64(jnp.inf), 0))

    # The solver holds even a trace to its relative tolerance, and this compiles in half the time of a Jacobian.
    # It gives the transpose of M, which has the same eigenvalues.
    traces = _TRACE * np.eye(len(labels(model.initial, model.infected)))
    monodromy = jax.vmap(lambda infected: after_a_turn(on_cycle, infected, model.infected))(traces) / _TRACE
    return jnp.where(change <= _SETTLED, perron_root(jnp.abs(monodromy)), jnp.nan), on_cycle


def _checked_campaigns(model: Model, source: str, target: str | None, every: float | None, time: Scalar) -> Campaigns:
    time = checked_time(model, time, "A Floquet multiplier")
    if not model.infected:
        raise InputError("A Floquet multiplier needs the infected states. Name them, as in infected=['E', 'I'].")
    check_name(source, uninfected(model), "uninfected state")
    if target is not None:
        check_name(target, uninfected(model), "uninfected state")
    every = UNITS_PER_YEAR[model.time_unit] if every is None else as_float(every, "every", positive=True)
    return Campaigns(source, target, np.asarray(every, float), np.asarray(time))


def _unless_unsettled(result: Array) -> float:
    if np.isnan(result):
        raise ComputationError(
            "Without disease, the campaigns settle into no cycle. Check that the population is stable."
        )
    return float(result)

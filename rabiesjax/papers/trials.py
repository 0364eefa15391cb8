"""A theorem, tried on seeded random states or values. Each function says which samples break it; none proves it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import SupportsFloat, TypeAlias

import numpy as np

from rabiesjax.analysis.equilibrium.disease_free import disease_free_vector
from rabiesjax.analysis.equilibrium.equilibria import spectrum
from rabiesjax.analysis.rates import rate_and_jacobian_at, rates_and_jacobians
from rabiesjax.analysis.reproduction import reproduction_number
from rabiesjax.base.notices import Notice
from rabiesjax.model.model import Model
from rabiesjax.papers.figures import runs

Region: TypeAlias = Mapping[tuple[str, ...], float]
"""For each host: its states, and the most that they may add up to."""

BELOW_ONE = (0.1, 0.9)
ABOVE_ONE = (1.1, 3.0)
_MODELS = 50
_EDGE_STATES = 1000
_SPREAD = 1.5
_ARRIVED = 1e-6  # as a share of the host's bound

CHECKED_NOT_PROVED = Notice(
    "paper_theorems_sampled",
    "A theorem is tried on seeded random states or values. That no sample breaks it is a check, not a proof.",
)


def birth_death_region(model: Model) -> Region:
    """No host outnumbers birth/mu. A host's states and parameters share a suffix, such as `_d`, or have none."""
    p = model.parameters
    suffixes = [name.removeprefix("birth") for name in p if name.startswith("birth")]
    return {
        tuple(state for state in model.states if state.endswith(suffix)): p[f"birth{suffix}"] / p[f"mu{suffix}"]
        for suffix in suffixes
    }


def _state_in(region: Region, random: np.random.Generator, filled: tuple[str, ...] = ()) -> dict[str, float]:
    """The host `filled` is at its bound. Shares are uneven, so that some states are almost empty."""
    state: dict[str, float] = {}
    for host, bound in region.items():
        total = bound if host == filled else bound * random.uniform()
        state.update(zip(host, total * random.dirichlet(np.full(len(host), 0.3)), strict=True))
    return state


def leaving_region(model: Model, region: Region) -> np.ndarray:
    """For states in which one host is at its bound: whether that host still grows."""
    random, hosts = np.random.default_rng(0), list(region)
    filled = [hosts[i % len(hosts)] for i in range(_EDGE_STATES)]
    states = [_state_in(region, random, host) for host in filled]
    rates, _ = rates_and_jacobians(model, 0.0, np.array([[state[name] for name in model.states] for state in states]))
    counted = rates * np.array([[name in host for name in model.states] for host in filled])
    rounding = 1e-12 * abs(counted).sum(axis=1)
    return ~(counted.sum(axis=1) <= rounding)


def varied_models(model: Model, count: int = _MODELS) -> list[Model]:
    """Copies in which each parameter is up to 1.5 times larger or smaller."""
    random = np.random.default_rng(0)
    return [
        model.replace(**{name: value * _SPREAD ** random.uniform(-1, 1) for name, value in model.parameters.items()})
        for _ in range(count)
    ]


def with_numbers(
    models: Sequence[Model],
    transmission: str,
    between: tuple[float, float],
    number_of: Callable[[Model], SupportsFloat] = reproduction_number,
) -> list[Model]:
    """Scale `transmission`, to which the reproduction number is proportional, so that the numbers span a range."""
    return [
        model.replace(**{transmission: model.parameters[transmission] * target / float(number_of(model))})
        for model, target in zip(models, np.linspace(*between, len(models)), strict=True)
    ]


def eigenvalues_at(model: Model, state: np.ndarray) -> np.ndarray:
    """Of the Jacobian, by falling real part."""
    return spectrum(rate_and_jacobian_at(model, 0.0, state)[1])


def growth_rates(models: Iterable[Model]) -> np.ndarray:
    """The largest real part of an eigenvalue at each disease-free state. It is negative where that state is stable."""
    return np.array([eigenvalues_at(model, disease_free_vector(model, 0.0))[0].real for model in models])


def staying_away(models: Sequence[Model], time: float) -> np.ndarray:
    """For a run of each model from a random state of its region: whether it ends away from the disease-free state."""
    random, regions = np.random.default_rng(0), [birth_death_region(model) for model in models]
    variants = {str(i): {**model.parameters, **_state_in(regions[i], random)} for i, model in enumerate(models)}
    trajectories = runs(models[0], np.array([time]), variants)
    away = []
    for model, region, run in zip(models, regions, trajectories.values(), strict=True):
        free = dict(zip(model.states, disease_free_vector(model, 0.0), strict=True))
        gaps = [abs(run[name][-1] - free[name]) / bound for host, bound in region.items() for name in host]
        away.append(not np.max(gaps) <= _ARRIVED)
    return np.array(away)

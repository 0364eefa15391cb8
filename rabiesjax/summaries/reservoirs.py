"""Which hosts can keep rabies going alone, with the fit's uncertainty."""

import jax
import numpy as np

from rabiesjax.analysis.hosts import connected_parts, joined_by_flows
from rabiesjax.analysis.reproduction import threshold_kernel
from rabiesjax.analysis.state_vector import infected_positions, labels
from rabiesjax.dynamics.network import spreading_states
from rabiesjax.engines.process import Process
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.problem.reproduction import ReproductionNumber
from rabiesjax.runtime.arrays import ByName, Matrix, Vector
from rabiesjax.runtime.batching import batch_map

_MOST_POINTS = 256


def _own_numbers(values: ByName, process: Process, number: ReproductionNumber, hosts: Matrix) -> Vector:
    """`hosts` has a row for each, with a 1 for each infected state that is its own."""
    model, regime = number.setting(process, values)
    return jax.vmap(lambda own: threshold_kernel(model, regime, own).number)(hosts)


def reservoirs(profiles: Profiles, draws: ByName | None) -> dict[str, dict[str, object]] | None:
    """Each spreading host's own reproduction number, with the controls of the last count. None for a single host.

    Its ends are the central range of the `draws`, or without them the range over the profiles' points.
    """
    problem, space = profiles.fit.problem, profiles.fit.objective.space
    model = problem.model
    if not (model.links and model.infected) or any(map(np.ndim, model.initial.values())):
        return None
    names, where, spreading = labels(model.initial), infected_positions(model), spreading_states(model)
    hosts = {
        " + ".join(names[i] for i in part if names[i] in spreading): np.isin(where, part)
        for part in connected_parts(joined_by_flows(model))
        if any(names[i] in spreading for i in part)
    }
    if len(hosts) < 2:
        return None
    values = draws or space.values(profiles.region[:: -(-len(profiles.region) // _MOST_POINTS)])
    own_states = np.array(list(hosts.values()), dtype=float)
    by_draw = batch_map(_own_numbers, dict(values), problem.engine.process, problem.threshold, own_states, heavy=True)
    if not np.isfinite(by_draw[0]).all():
        return None
    by_draw, found = by_draw[np.isfinite(by_draw).all(axis=1)], {}
    tails = [(1 - profiles.level) / 2, (1 + profiles.level) / 2] if draws else [0, 1]
    for name, numbers in zip(hosts, by_draw.T, strict=True):
        low, high = np.quantile(numbers, tails)
        meanings = [model.describe(state).meaning or state for state in name.split(" + ")]
        found[name] = {
            "meaning": meanings[0],
            "estimate": numbers[0],
            "low": min(low, numbers[0]),
            "high": max(high, numbers[0]),
        }
    return found

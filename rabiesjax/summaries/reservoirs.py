"""Which hosts can keep rabies going alone, with the fit's uncertainty."""

import numpy as np

from rabiesjax.analysis.hosts import connected_parts, joined_by_flows
from rabiesjax.analysis.reproduction import generation_kernel
from rabiesjax.analysis.state_vector import infected_positions, labels
from rabiesjax.dynamics.network import spreading_states
from rabiesjax.engines.process import Process
from rabiesjax.inference.profile.profiles import Profiles
from rabiesjax.runtime.arrays import ByName, Matrix, Scalar
from rabiesjax.runtime.batching import batch_map

_MOST_POINTS = 256


def _matrix(values: ByName, process: Process, time: Scalar) -> Matrix:
    return generation_kernel(process.model_at(values).without_seasons(), time).matrix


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
        " + ".join(names[i] for i in part if names[i] in spreading): np.flatnonzero(np.isin(where, part))
        for part in connected_parts(joined_by_flows(model))
        if any(names[i] in spreading for i in part)
    }
    if len(hosts) < 2:
        return None
    values = draws or space.values(profiles.region[:: -(-len(profiles.region) // _MOST_POINTS)])
    matrices = batch_map(_matrix, dict(values), problem.engine.process, np.float64(problem.last_time), heavy=True)
    if not np.isfinite(matrices[0]).all():
        return None
    matrices, found = matrices[np.isfinite(matrices).all(axis=(1, 2))], {}
    tails = [(1 - profiles.level) / 2, (1 + profiles.level) / 2] if draws else [0, 1]
    for name, own in hosts.items():
        numbers = np.abs(np.linalg.eigvals(matrices[:, own][:, :, own])).max(axis=1)
        low, high = np.quantile(numbers, tails)
        meanings = [model.describe(state).meaning or state for state in name.split(" + ")]
        found[name] = {
            "meaning": meanings[0],
            "estimate": numbers[0],
            "low": min(low, numbers[0]),
            "high": max(high, numbers[0]),
        }
    return found

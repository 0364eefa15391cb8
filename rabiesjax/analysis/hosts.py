"""The hosts of a model, found from its structure, and the reproduction number of each by itself."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rabiesjax.analysis.arguments import Events, When, concrete_time, threshold_regime
from rabiesjax.analysis.reproduction import threshold_kernel
from rabiesjax.analysis.state_vector import infected_positions, labels
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of


def joined_by_flows(model: Model) -> np.ndarray:
    """Which entries of the state vector a flow joins."""
    sizes = [np.size(value) for value in model.initial.values()]
    first = dict(zip(model.states, np.cumsum([0, *sizes]), strict=False))
    joined = np.zeros((sum(sizes), sum(sizes)), bool)
    for link in model.links:
        if link.source is not None and link.target is not None:
            routes = routes_of(model)[link.name]
            joined[first[link.source] + routes.sources, first[link.target] + routes.targets] = True
    return joined


def connected_parts(joined: np.ndarray) -> list[np.ndarray]:
    """The positions in each connected part."""
    count, part = connected_components(joined, directed=False)
    return [np.flatnonzero(part == i) for i in range(count)]


def host_numbers(model: Model, time: When = None, *, events: Events = ()) -> dict[tuple[str, ...], float]:
    """Each host's reproduction number if it infected only its own kind.

    A host is a set of states between which individuals move, so patches are hosts unless the infected travel. The
    model's number is at least the largest of these, and is larger only if hosts infect each other in a circle.

    Args:
        model: One model, not a batch.
        time: As for `reproduction_number`.
        events: As for `reproduction_number`.

    Returns:
        The spectral radius of each host's block of the next-generation matrix, by the names of its infected states.
    """
    regime = threshold_regime(model, time, events, "host_numbers")
    concrete_time(model, regime.time, "host_numbers")
    names = labels(model.initial, model.infected)
    generation = threshold_kernel(model, regime, np.ones(len(names)))
    generation.check()
    joined = joined_by_flows(model)
    where = infected_positions(model)
    joined[np.ix_(where, where)] |= np.asarray(generation.V) != 0
    numbers = {}
    for group in connected_parts(joined):
        if (members := np.flatnonzero(np.isin(where, group))).size:
            counted = np.isin(np.arange(len(names)), members).astype(float)
            numbers[tuple(names[i] for i in members)] = float(threshold_kernel(model, regime, counted).number)
    return numbers

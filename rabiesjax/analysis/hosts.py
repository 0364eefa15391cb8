"""The hosts of a model, found from its structure, and the reproduction number of each by itself."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rabiesjax.analysis.arguments import concrete_time
from rabiesjax.analysis.reproduction import next_generation
from rabiesjax.analysis.state_vector import infected_positions, labels
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Scalar


def joined_by_flows(model: Model) -> np.ndarray:
    """Which entries of the state vector a flow joins."""
    position = {label: i for i, label in enumerate(labels(model.initial))}
    joined = np.zeros((len(position), len(position)), bool)
    for link in model.links:
        if link.source is not None and link.target is not None:
            ends = ([position[label] for label in labels(model.initial, [name])] for name in (link.source, link.target))
            joined[tuple(ends)] = True
    return joined


def connected_parts(joined: np.ndarray) -> list[np.ndarray]:
    """The positions in each connected part."""
    count, part = connected_components(joined, directed=False)
    return [np.flatnonzero(part == i) for i in range(count)]


def host_numbers(model: Model, time: Scalar = 0.0) -> dict[tuple[str, ...], float]:
    """Each host's reproduction number if it infected only its own kind.

    A host is a set of states between which individuals move, so patches are hosts unless the infected travel. The
    model's number is at least the largest of these, and is larger only if hosts infect each other in a circle.

    Args:
        model: One model, not a batch.
        time: The model time at which parameters that vary are frozen.

    Returns:
        The spectral radius of each host's block of the next-generation matrix, by the names of its infected states.
    """
    generation = next_generation(model, concrete_time(model, time, "host_numbers"))
    joined = joined_by_flows(model)
    where = infected_positions(model)
    joined[np.ix_(where, where)] |= generation.V != 0
    numbers = {}
    for group in connected_parts(joined):
        if (members := np.flatnonzero(np.isin(where, group))).size:
            roots = np.linalg.eigvals(generation.matrix[np.ix_(members, members)])
            numbers[tuple(generation.states[i] for i in members)] = float(abs(roots).max())
    return numbers

"""Running one function for every draw of the parameters in every place.

Everything after a fit has the leading axes (draws, places). This is the one spot at which one place is treated
differently from many, and only for speed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.stacking import Stacked

PlaceFunction = Callable[..., tuple[PyTree, PyTree]]
"""`function(inputs, member, *shared)`. It gives what belongs to the place, and what is the same in all places."""


def across_places(
    function: PlaceFunction,
    inputs: PyTree,
    members: Sequence[PyTree],
    *shared: PyTree,
    always_stacked: Sequence[bool] = (),
    **batching: Any,
) -> tuple[PyTree, PyTree]:
    """Call `function` for each draw and place.

    Many places run side by side, under a `vmap` along which they can reach one another, a draw at a time. One place
    needs no such axis, and its draws run side by side instead.

    Args:
        function: It is defined at the top of a module, so that its compiled program is found again.
        inputs: With the leading axes (draws, places).
        members: For each place, what is particular to it, such as its engine.
        shared: What all draws and places share.
        always_stacked: See `Stacked.of`.
        batching: The options of `batch_map` for one place.

    Returns:
        The function's first result with the leading axes (draws, places), and its second with that of draws.
    """
    if len(members) == 1:
        only = jax.tree.map(lambda leaf: leaf[:, 0], inputs)
        by_place, common = batch_map(function, only, members[0], *shared, **batching)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:, None], by_place), common
    stacked = Stacked.of(members, always_stacked)
    particles = len(members) * batching.get("particles", 0)
    return batch_map(_in_each_place, inputs, stacked, function, *shared, particles=particles, block=1, heavy=True)


def _in_each_place(
    inputs: PyTree, members: Stacked[PyTree], function: PlaceFunction, *shared: PyTree
) -> tuple[PyTree, PyTree]:
    def in_one_place(member: PyTree, place_inputs: PyTree) -> tuple[PyTree, PyTree]:
        return function(place_inputs, member, *shared)

    return members.map(in_one_place, inputs, axis_name=PLACE, out_axes=(0, None))

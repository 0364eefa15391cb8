"""Many pytrees of one shape as one, to run side by side. What they have in common is kept once."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Generic, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

Member = TypeVar("Member")


class Stacked(eqx.Module, Generic[Member]):
    tree: Member
    """With a leading axis on the leaves that differ. A loop over common times thus stays one loop."""
    differs: tuple[bool, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, members: Sequence[Member], always: Sequence[bool] = ()) -> "Stacked[Member]":
        """`always` marks leaves that get the axis even where they are alike, so that other members compile nothing."""
        structure = jax.tree.structure(members[0])
        columns = list(zip(*map(jax.tree.leaves, members), strict=True))
        stacked = [np.stack(column) if eqx.is_array_like(column[0]) else None for column in columns]
        differs = tuple(
            values is not None and not np.array_equal(values[1:], values[:-1], equal_nan=True) for values in stacked
        )
        differs = tuple(map(any, zip_longest(differs, always)))
        leaves = [values if flag else column[0] for values, flag, column in zip(stacked, differs, columns, strict=True)]
        return cls(jax.tree.unflatten(structure, leaves), differs)

    def map(self, function: Callable[..., PyTree], *each: PyTree, axis_name: str, out_axes: PyTree = 0) -> PyTree:
        """`function(member, *arguments)`, where `each` has a leading axis of members."""
        leaves, structure = jax.tree.flatten(self.tree)

        def of_one(own_leaves: list[jax.Array], *arguments: PyTree) -> PyTree:
            given = iter(own_leaves)
            member = [next(given) if flag else leaf for leaf, flag in zip(leaves, self.differs, strict=True)]
            return function(jax.tree.unflatten(structure, member), *arguments)

        differing = [leaf for leaf, flag in zip(leaves, self.differs, strict=True) if flag]
        return jax.vmap(of_one, axis_name=axis_name, out_axes=out_axes)(differing, *each)

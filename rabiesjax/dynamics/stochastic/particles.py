"""`Particles`: the states of many runs that go in step, with one array for each entry of their network."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from rabiesjax.dynamics.network import Network

Column = Float[jax.Array, " particles"]


class Shift(NamedTuple):
    """What is added to some of a swarm's entries."""

    counts: dict[int, Column]
    imported: dict[int, Column]


class Particles(NamedTuple):
    counts: list[Column]
    """The network's entries. Some are NaN for a run that has failed."""
    departures: list[Column]
    """Of the parameters that drift."""
    imported: dict[int, Column]
    """For each infected entry that is followed in this way, how many of its number were infected elsewhere."""
    lately: dict[str, Column] | None = None
    """In a linked place, the mean number in each infectious state over the last stretch. Others feel it in the next."""

    def carriers(self, network: Network) -> tuple[Column, Column]:
        """How many can pass rabies on, now or later, and how many of those were infected here."""
        everyone = sum((self.counts[i] for i in network.carriers), start=jnp.zeros_like(self.counts[0]))
        return everyone, everyone - sum(self.imported.values())

    def with_counts(self, counts: Mapping[int, Column]) -> "Particles":
        return self._replace(counts=[counts.get(entry, own) for entry, own in enumerate(self.counts)])

    def shifted(self, shift: Shift) -> "Particles":
        counts = {entry: jnp.maximum(self.counts[entry] + own, 0.0) for entry, own in shift.counts.items()}
        imported = {entry: self.imported[entry] + own for entry, own in shift.imported.items()}
        return self.with_counts(counts)._replace(imported=self.imported | imported)

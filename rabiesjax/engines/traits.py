"""What an engine declares about itself. It needs no JAX, so that `init` can draft a recipe without waiting for that."""

from typing import NamedTuple


class Traits(NamedTuple):
    """What an engine declares about itself. Other code may ask these, and never which engine it has."""

    process_noise: bool = False
    """Whether the state itself is random, so that rabies can die out and each run of the future differs."""
    approximate: bool = False
    """Whether its likelihood approximates that of the jump process, so that the particle filter should check it."""
    costly: bool = False
    """Whether a likelihood takes so long to compute, or to compile, that searches should be sparing with it."""
    stiff_fallback: bool = True
    """Whether a run that fails can be tried again with the stiff solver."""


BUNDLED_TRAITS = {
    "deterministic": Traits(),
    "stochastic": Traits(process_noise=True, approximate=True, costly=True, stiff_fallback=False),
}
"""By the name that a recipe gives as its `dynamics`."""

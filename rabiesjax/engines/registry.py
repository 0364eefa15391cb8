"""The engines, by the name that a problem gives as its `dynamics`."""

from rabiesjax.base.errors import check_name
from rabiesjax.engines.base import Engine
from rabiesjax.engines.deterministic import DeterministicEngine
from rabiesjax.engines.stochastic import StochasticEngine
from rabiesjax.engines.traits import Traits

ENGINES: dict[str, type[Engine]] = {"deterministic": DeterministicEngine, "stochastic": StochasticEngine}


def traits_of(dynamics: str) -> Traits:
    """What the engine of that name declares about itself."""
    check_name(dynamics, ENGINES, "`dynamics`")
    return ENGINES[dynamics].traits

"""The engines, by the name that a problem gives as its `dynamics`."""

from rabiesjax.base.errors import check_name
from rabiesjax.engines.base import Engine, Traits
from rabiesjax.engines.deterministic import DeterministicEngine
from rabiesjax.engines.moment_filter import MomentFilter

ENGINES: dict[str, type[Engine]] = {"deterministic": DeterministicEngine, "stochastic": MomentFilter}


def traits_of(dynamics: str) -> Traits:
    """What the engine of that name declares about itself."""
    check_name(dynamics, ENGINES, "`dynamics`")
    return ENGINES[dynamics].traits

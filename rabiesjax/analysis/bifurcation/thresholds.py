"""Where the reproduction number is 1: in any parameter, and in the share that is immune."""

import numpy as np

from rabiesjax.analysis.arguments import Events, When, concrete_time, threshold_regime
from rabiesjax.analysis.bifurcation.crossings import crossings, scan
from rabiesjax.analysis.bifurcation.parameter import BifurcationParameter
from rabiesjax.analysis.periods import Regime
from rabiesjax.analysis.reproduction import basic_reproduction_number, reproduction_kernel, reproduction_number
from rabiesjax.base.errors import ComputationError
from rabiesjax.base.wording import listed, number
from rabiesjax.model.model import Model

_NOISE = 1e-12
_FACTORS = 10 ** np.r_[np.arange(-10, -2, 0.25), np.arange(-2, 2, 0.05), np.arange(2, 10.1, 0.25)]
# A periodic number takes a solve, with as many steps as its fastest rate needs. So its search reaches less far up.
_PERIODIC_FACTORS = 10 ** np.r_[np.arange(-10, -2, 0.5), np.arange(-2, 2.01, 0.1)]


def _grid(value: float, low: float, high: float, factors: np.ndarray) -> np.ndarray:
    sizes = (abs(value) or 1.0) * factors
    even = np.linspace(low, high, 65) if np.isfinite(high - low) else np.zeros(0)
    grid = np.r_[-sizes, 0.0, sizes, low, high, even]
    return np.unique(grid[np.isfinite(grid) & (grid >= low) & (grid <= high)])


def _search(
    model: Model, name: str, between: tuple[float, float] | None, regime: Regime
) -> tuple[list[float], dict[float, float]]:
    """The thresholds, and the reproduction number minus 1 at each value tried where it is defined."""
    concrete_time(model, regime.time, "threshold")
    model = regime.held(model)
    parameter = BifurcationParameter.of(model, name)
    ends = parameter.limits(model) if between is None else parameter.checked_range(model, between)

    def excess(value: float) -> float:
        return float(reproduction_kernel(parameter.set_to(model, value), regime)) - 1

    factors = _PERIODIC_FACTORS if regime.is_periodic else _FACTORS
    seen = scan(excess, _grid(parameter.value(model), *ends, factors))
    defined = {value: excess_there for value, excess_there in seen.items() if not np.isnan(excess_there)}
    if not defined:
        nearest = float(np.clip(parameter.value(model), *ends))
        reproduction_number(parameter.set_to(model, nearest), regime)  # It says why.
    roots = crossings(excess, seen, _NOISE)
    if np.ptp(list(defined.values())) > 1e-9:
        roots += [end for end in ends if abs(seen.get(end, 1)) <= _NOISE]
    return sorted(roots), defined


def all_thresholds(
    model: Model, name: str, between: tuple[float, float] | None = None, time: When = None, *, events: Events = ()
) -> list[float]:
    """Every value of a parameter at which the reproduction number is found to pass 1.

    Args:
        model: One model, not a batch.
        name: The parameter or initial value. For a seasonal parameter, its mean is varied.
        between: The range to search; by default ten powers of ten each side of its current value, within its limits.
            A periodic number is followed up to 100 times that value.
        time: As for `reproduction_number`.
        events: As for `reproduction_number`.

    Returns:
        The values in rising order. There may be none.
    """
    return _search(model, name, between, threshold_regime(model, time, events, "all_thresholds"))[0]


def threshold(
    model: Model, name: str, between: tuple[float, float] | None = None, time: When = None, *, events: Events = ()
) -> float:
    """The value of a parameter at which the reproduction number is 1.

    Args:
        model: One model, not a batch.
        name: The parameter or initial value. For a seasonal parameter, its mean is varied.
        between: The range to search, as for `all_thresholds`. It picks one threshold of several.
        time: As for `reproduction_number`.
        events: As for `reproduction_number`.

    Returns:
        The threshold, in the parameter's unit.

    Raises:
        ComputationError: None was found, or several. The message says which.

    Examples:
        The rate of vaccinating dogs that would stop rabies in Ega's model:

        >>> round(rj.threshold(rj.models.ega, "phi_d"), 2)
        0.53
    """
    roots, seen = _search(model, name, between, threshold_regime(model, time, events, "threshold"))
    if len(roots) == 1:
        return roots[0]
    if roots:
        raise ComputationError(
            f"The threshold of {name} is not unique: the reproduction number is 1 at "
            f"{listed(number(root, 7) for root in roots)}. Give a range that holds one of them."
        )
    least, most = min(seen.values()) + 1, max(seen.values()) + 1
    if most - least <= 1e-9 * most:
        reason = f"it leaves the reproduction number at {number(most, 6)}"
    elif least < 1 - _NOISE and most > 1 + _NOISE:
        reason = "the reproduction number passes 1 only by a jump, or where it is not defined"
    elif most > 1 + _NOISE:
        reason = f"the reproduction number never falls below {number(least, 6)}"
    else:
        reason = f"the reproduction number never rises above {number(most, 6)}"
    raise ComputationError(
        f"No threshold of {name} was found: from {number(min(seen))} to {number(max(seen))}, {reason}. "
        "Try another parameter."
    )


def herd_immunity_threshold(model: Model, time: When = None) -> float:
    """The share of hosts that must be immune for infection to decline.

    Keeping that share of every transmitting host fully immune, at random, brings the reproduction number to 1 if new
    infections are proportional to the susceptible.

    Args:
        model: One model, not a batch.
        time: As for `reproduction_number`.

    Returns:
        1 - 1/R0, or 0 if R0 is at most 1. R0 has the model's controls at zero.
    """
    concrete_time(model, 0.0, "herd_immunity_threshold")
    return 1 - 1 / max(basic_reproduction_number(model, time), 1.0)

"""Priors, and the ranges in which free parameters are searched."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import special

from rabiesjax.base.conventions import TAILS
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_float, as_table, as_text, build, unbuild
from rabiesjax.runtime.arrays import ArrayModule, Numbers

_KEYS = {
    "lognormal": ("median", "sigma"),
    "logitnormal": ("median", "sigma"),
    "normal": ("mean", "sd"),
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
    "uniform": (),
}
_DEVIATIONS = 6  # A normal distribution has one part in a billion beyond so many standard deviations, on each side.
_RANGE_DEVIATIONS = 5  # how far the search goes beyond the middle of a range, which itself ends at 1.96
_OPEN_END = 20  # A range from 0 starts at a twentieth of its other end, since a logarithm cannot reach 0.
_TINY = 1e-300  # keeps a logarithm finite at a bound of 0


@jax.tree_util.register_pytree_node_class
class Prior:
    """What is believed of a parameter before the counts are seen. It is cut off at the parameter's bounds.

    Args:
        kind: "lognormal", "logitnormal", "normal", "exponential", "gamma", "beta" or "uniform".
        **numbers: `median` and `sigma` for a log-normal or a logit-normal; `mean` and `sd` for a normal; `rate` for an
            exponential; `shape` and `rate` for a gamma; `a` and `b` for a beta.

    Examples:
        >>> births = rj.Prior("lognormal", median=20_000, sigma=0.25)
        >>> round(births.share_between(15_000, 25_000), 2)
        0.69
    """

    def __init__(self, kind: str, **numbers: float) -> None:
        check_name(kind, _KEYS, "kind of prior")
        as_table(numbers, "A prior", _KEYS[kind])
        if missing := [key for key in _KEYS[kind] if key not in numbers]:
            raise InputError(f"A {kind} prior needs `{missing[0]}`. Add it.")
        self.kind = kind
        self.numbers = tuple(np.float64(as_float(numbers[key], key, positive=key != "mean")) for key in _KEYS[kind])
        if kind == "logitnormal" and self.numbers[0] >= 1:
            raise InputError("A logitnormal prior is for a share, so its `median` must be below 1.")

    @classmethod
    def spanning(cls, low: float, high: float, is_share: bool) -> "Prior":
        """The prior whose central 95% is a range.

        Args:
            low: Its lower end. One of 0 is taken as a twentieth of the upper end.
            high: Its upper end. For a share, one of 1 is brought in likewise.
            is_share: Whether the number cannot pass 1.

        Returns:
            A logit-normal for a share, and else a log-normal.
        """
        low = low or high / _OPEN_END
        if is_share and high == 1:
            high = 1 - (1 - low) / _OPEN_END
        to_scale, from_scale = (special.logit, special.expit) if is_share else (np.log, np.exp)
        ends = to_scale([low, high])
        sigma = np.ptp(ends) / 2 / special.ndtri(TAILS[1])
        return cls("logitnormal" if is_share else "lognormal", median=from_scale(ends.mean()), sigma=sigma)

    def penalty(self, value: Numbers, xp: ArrayModule = np) -> Numbers:
        """What a point fit adds to its loss.

        Args:
            value: The parameter's value.
            xp: `numpy`, or `jax.numpy` if the value is traced.

        Returns:
            Minus the log density, without its constant. For a log-normal that is the density of log(value), and for a
            logit-normal that of its log odds.
        """
        match self.kind, self.numbers:
            case "lognormal", (median, sigma):
                return (xp.log(value / median) / sigma) ** 2 / 2
            case "logitnormal", (median, sigma):
                return (xp.log(value / (1 - value) * (1 - median) / median) / sigma) ** 2 / 2
            case "normal", (mean, sd):
                return ((value - mean) / sd) ** 2 / 2
            case "exponential", (rate,):
                return rate * value
            case "gamma", (shape, rate):
                return rate * value - (shape - 1) * xp.log(value + _TINY)
            case "beta", (a, b):
                return -(a - 1) * xp.log(value + _TINY) - (b - 1) * xp.log(xp.maximum(1 - value, 1e-16))
        return 0.0 * value

    @property
    def natural_bounds(self) -> tuple[float, float] | None:
        """A range that holds practically all of the prior."""
        return self._reach(_DEVIATIONS)

    def _reach(self, deviations: float) -> tuple[float, float] | None:
        match self.kind, tuple(map(float, self.numbers)):
            case "lognormal", (median, sigma):
                reach = min(deviations * sigma, 50)  # The limit keeps a vague prior's bounds far from overflow.
                return median * math.exp(-reach), median * math.exp(reach)
            case "logitnormal", (median, sigma):
                reach = min(deviations * sigma, 15)  # Further out, a share would round to 1.
                low, high = special.expit(special.logit(median) + np.array([-reach, reach]))
                return float(low), float(high)
            case "normal", (mean, sd):
                return mean - deviations * sd, mean + deviations * sd
            # The others start just above 0, so that they are searched in logs.
            case "exponential", (rate,):
                return 1e-6 / rate, 20 / rate  # exp(-20) is two parts in a billion.
            case "gamma", (shape, rate):
                # The 14 allows for the skew. At a shape of 1, it gives about the exponential's bound.
                return 1e-6 * shape / rate, (shape + deviations * math.sqrt(shape) + 14) / rate
            case "beta", _:
                return 1e-6, 1 - 1e-6
        return None

    def share_between(self, low: float, high: float) -> float:
        """The prior probability of a range.

        Args:
            low: Its lower end.
            high: Its upper end.

        Returns:
            The probability before the prior is cut off at any bounds. For a uniform prior it is 1.
        """
        ends = np.array([low, high])
        match self.kind, self.numbers:
            case "lognormal", (median, sigma):
                below = special.ndtr(np.log(ends / median) / sigma)
            case "logitnormal", (median, sigma):
                below = special.ndtr((special.logit(ends) - special.logit(median)) / sigma)
            case "normal", (mean, sd):
                below = special.ndtr((ends - mean) / sd)
            case "exponential", (rate,):
                below = -np.expm1(-rate * ends)
            case "gamma", (shape, rate):
                below = special.gammainc(shape, rate * ends)
            case "beta", (a, b):
                below = special.betainc(a, b, ends)
            case _:
                return 1.0
        return float(below[1] - below[0])

    def to_dict(self) -> dict[str, str | float]:
        """Its kind and numbers, as a recipe writes them."""
        return {"kind": self.kind, **dict(zip(_KEYS[self.kind], map(float, self.numbers), strict=True))}

    def tree_flatten(self) -> tuple[tuple[float, ...], str]:
        return self.numbers, self.kind

    @classmethod
    def tree_unflatten(cls, kind: str, numbers: Iterable[np.float64]) -> "Prior":
        prior = object.__new__(cls)
        prior.kind, prior.numbers = kind, tuple(numbers)
        return prior

    def __repr__(self) -> str:
        numbers = ", ".join(f"{key}={value:g}" for key, value in zip(_KEYS[self.kind], self.numbers, strict=True))
        return f"{self.kind}({numbers})"


@dataclass(frozen=True)
class Free:
    """A parameter to fit.

    Attributes:
        bounds: The two ends of the range to search, kept as a tuple. The search is in logs if the lower is above 0. A
            prior can stand in for them.
        prior: A `Prior` or a dict of its keys, kept as a `Prior`.
        range: Its central 95% before the counts are seen, in place of a prior. See `Prior.spanning`.
    """

    bounds: Any = None
    prior: Any = None
    range: Any = None

    def __post_init__(self) -> None:
        if self.prior is not None and not isinstance(self.prior, Prior):
            numbers = dict(as_table(self.prior, "`prior`"))
            if "kind" not in numbers:
                raise InputError(f"The prior needs a `kind`. Choose from: {', '.join(_KEYS)}.")
            kind = numbers.pop("kind")
            check_name(kind, _KEYS, "kind of prior")
            object.__setattr__(self, "prior", Prior(kind, **as_table(numbers, "A prior", _KEYS[kind])))
        for key in ("bounds", "range"):
            if (ends := getattr(self, key)) is not None:
                object.__setattr__(self, key, _rising_pair(ends, key))

    @classmethod
    def of(cls, given: object) -> "Free":
        """Accept any of the ways to write a free parameter.

        Args:
            given: A `Free`, a dict of its fields, or just the bounds.

        Returns:
            The same as a `Free`.
        """
        if isinstance(given, int | float | str):
            raise InputError(f"Give a range, as in {{ bounds = [0.01, 10] }}, not {given!r}. Fix values under [set].")
        return cls(given) if isinstance(given, list | tuple | np.ndarray) else build(cls, given)

    def within(self, limits: tuple[float, float], default: tuple[float, float] | None = None) -> "Free":
        """Settle its bounds, and check them.

        Args:
            limits: The lowest and highest values that the parameter can take.
            default: The bounds to use if it has none. Without these, they are the range that holds its prior.

        Returns:
            A copy that has bounds.
        """
        if self.range is not None:
            return self._from_range(limits)
        bounds = self.bounds or default
        if bounds is None and self.prior is not None and (natural := self.prior.natural_bounds):
            bounds = max(natural[0], limits[0]), min(natural[1], limits[1])
            if bounds[0] >= bounds[1]:
                raise InputError(f"The prior leaves no range within [{limits[0]:g}, {limits[1]:g}]. Check its numbers.")
        if bounds is None:
            raise InputError("Say where to search, as in { bounds = [0.01, 10] }.")
        if bounds[0] < limits[0] or bounds[1] > limits[1]:
            raise InputError(f"The bounds must lie within [{limits[0]:g}, {limits[1]:g}], the values that it can take.")
        kind = self.prior.kind if self.prior else "uniform"
        if (kind == "lognormal" and bounds[0] <= 0) or (kind in ("exponential", "gamma", "beta") and bounds[0] < 0):
            raise InputError(f"A {kind} prior needs a lower bound above 0.")
        if kind == "logitnormal" and not 0 < bounds[0] < bounds[1] < 1:
            raise InputError("A logitnormal prior needs bounds above 0 and below 1.")
        if kind == "beta" and bounds[1] > 1:
            raise InputError("A beta prior needs an upper bound of at most 1.")
        return Free(bounds, self.prior)

    def _from_range(self, limits: tuple[float, float]) -> "Free":
        low, high = self.range
        is_share = limits[1] <= 1
        if low < 0 or (is_share and high > 1):
            rule = "of a share lies between 0 and 1" if is_share else "cannot go below 0; give a normal `prior`"
            raise InputError(f"The `range` {rule}.")
        prior = Prior.spanning(low, high, is_share)
        # One that has been settled, as a saved one has, holds both.
        if self.prior is not None and (
            self.prior.kind != prior.kind or not np.allclose(self.prior.numbers, prior.numbers)
        ):
            raise InputError("Give a `range` or a `prior`, not both.")
        reach = prior._reach(_RANGE_DEVIATIONS)
        assert reach is not None
        bounds = self.bounds or (max(reach[0], limits[0]), min(reach[1], limits[1]))
        return Free(Free(bounds, prior).within(limits).bounds, prior, self.range)

    def to_dict(self) -> dict[str, object]:
        """Its bounds and prior, as a recipe writes them."""
        return unbuild(self) | ({"prior": self.prior.to_dict()} if self.prior else {})


def _rising_pair(given: object, key: str) -> tuple[float, float]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"`{key}` must be two numbers, [low, high], not {given!r}.")
    low, high = (as_float(end, key, -1e150, 1e150) for end in given)
    if low >= high:
        raise InputError(f"The {key} [{low:g}, {high:g}] must rise. To fix a value, put it under [set].")
    return low, high


def check_free_name(value: str, key: str) -> None:
    """A number in quotes would otherwise become a free parameter of that name."""
    if re.fullmatch(r"[\d\s.,%/+-]+(e[+-]?\d+)?", as_text(value, key), re.IGNORECASE):
        share = " For 70%, write 0.7." if "%" in value else ""
        raise InputError(
            f"`{key}` is the text {value!r}. Give a number without quotes, or a free parameter's name.{share}"
        )

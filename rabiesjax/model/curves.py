"""Parameters that vary in time. Give one to `model.replace` in place of a number. Times are the model's."""

import abc
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import InputError
from rabiesjax.model.flows import as_number
from rabiesjax.runtime.arrays import Floats, Numbers, Scalar, Times, Vector
from rabiesjax.runtime.backend import is_traced

Given = TypeVar("Given")


class Curve(eqx.Module):
    """A parameter's value as a function of the model's time, which tells the solver where it is not smooth.

    For a curve of your own, subclass it and write `__call__(t)`, and `breaks` if it has jumps or corners. It is an
    Equinox module, so its fields can be differentiated.
    """

    @abc.abstractmethod
    def __call__(self, t: Scalar) -> Numbers: ...

    @property
    def breaks(self) -> Times:
        """The times at which the solver must stop."""
        return np.zeros(0)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its value, which may have an entry per patch."""
        return ()

    def near(self, t: Scalar) -> "Numbers | Curve":
        """A cheaper form of the curve, which the solver uses from one break to the next.

        Args:
            t: A time between two breaks.

        Returns:
            A number, or a curve without look-ups, that equals this one between those breaks.
        """
        return self


def value_at(value: Numbers | Curve, t: Scalar) -> Numbers:
    """A parameter's value at time `t`, whether or not it is a curve."""
    return value(t) if isinstance(value, Curve) else value


class Scaled(Curve):
    """Another curve times a factor."""

    curve: Curve
    factor: Numbers

    def __call__(self, t: Scalar) -> Numbers:
        return self.factor * self.curve(t)

    @property
    def breaks(self) -> Times:
        return self.curve.breaks

    @property
    def shape(self) -> tuple[int, ...]:
        return self.curve.shape


def scaled(value: Numbers | Curve, factor: Numbers) -> Numbers | Curve:
    """A parameter times a factor, whether or not it is a curve."""
    return Scaled(value, factor) if isinstance(value, Curve) else value * factor


class Learned(Curve):
    """An Equinox module of the time, such as a network. Only its arrays are leaves, so it can be compiled."""

    weights: eqx.Module
    rest: eqx.Module = eqx.field(static=True)

    def __init__(self, module: eqx.Module) -> None:
        self.weights, self.rest = eqx.partition(module, eqx.is_array_like)

    @property
    def module(self) -> eqx.Module:
        return eqx.combine(self.weights, self.rest)

    def __call__(self, t: Scalar) -> Numbers:
        module, t = self.module, jnp.asarray(t, dtype=np.float64)
        takes_vector = 1 in (getattr(module, "in_size", None), getattr(module, "in_features", None))
        return jnp.reshape(module(t[None] if takes_vector else t), self.shape).astype(np.float64)  # type: ignore[operator]

    @property
    def breaks(self) -> Times:
        return self.module.breaks if isinstance(self.rest, Curve) else np.zeros(0)  # type: ignore[attr-defined]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.module.shape if isinstance(self.rest, Curve) else ()  # type: ignore[attr-defined]


def as_curve(value: Given, what: str) -> Given | Learned:
    """A module that is no curve, or that holds functions as a network does, as a `Learned`. All else is as it was."""
    if not isinstance(value, eqx.Module) or not callable(value):
        return value
    if isinstance(value, Curve) and all(map(eqx.is_array_like, jax.tree.leaves(value))):
        return value
    learned = Learned(value)
    try:
        jax.eval_shape(lambda: learned(0.0))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{what} is a module that does not turn one time into one number ({error}). For an MLP, give "
            "in_size='scalar' and out_size='scalar'."
        ) from None
    return learned


def _checked_points(kind: str, times: ArrayLike, values: ArrayLike, least: int) -> tuple[Times, Vector]:
    times = as_number(times, f"A time of {kind}")
    values = as_number(values, f"A value of {kind}")
    if times.ndim != 1 or times.shape != values.shape or len(times) < least:
        raise InputError(f"{kind} needs two lists of one length, at least {least}: the times and the values.")
    if not is_traced(times) and (np.diff(times) <= 0).any():
        raise InputError(f"The times of {kind} must increase. Sort them and remove repeats.")
    return times, values


def _piece(times: Times, t: Scalar, last: int) -> jax.Array:
    """The index of the latest of `times` that is not after `t`, from 0 to `last`."""
    return jnp.clip(jnp.searchsorted(times, t, side="right") - 1, 0, last)


class Steps(Curve):
    """A piecewise constant curve. The first and last values extend outwards.

    Args:
        times: The rising times at which it takes a new value.
        values: The value from each of those times until the next.

    Examples:
        >>> vaccination = rj.Steps([0, 5], [0.1, 0.6])
        >>> float(vaccination(4.9)), float(vaccination(5.0))
        (0.1, 0.6)
        >>> model = rj.models.ega.replace(phi_d=vaccination)
    """

    times: Times
    values: Vector

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times, self.values = _checked_points("Steps", times, values, 1)

    def __call__(self, t: Scalar) -> Numbers:
        return jnp.asarray(self.values)[_piece(self.times, t, len(self.times) - 1)]

    @property
    def breaks(self) -> Times:
        """The times at which it jumps."""
        return self.times[1:]

    def near(self, t: Scalar) -> Numbers:
        """The curve between two jumps.

        Args:
            t: A time between them.

        Returns:
            Its value there.
        """
        return self(t)


class _Cubic(Curve):
    """A cubic in the time since `origin`, or its exponential."""

    origin: Scalar
    coefficients: tuple[Scalar, ...]
    log: bool = eqx.field(static=True)

    def __call__(self, t: Scalar) -> Numbers:
        u = t - self.origin
        a, b, c, d = self.coefficients
        value = a + u * (b + u * (c + u * d))
        return jnp.exp(value) if self.log else value


class Smooth(Curve):
    """A smooth curve through some points, which is constant outside them.

    It is the cubic Hermite interpolant whose slopes are central differences, so each value acts only locally.

    Args:
        times: The rising times of the points, at least two.
        values: The value at each.
        log: Whether to interpolate the logarithms, so that it stays positive.
    """

    times: Times
    values: Vector
    log: bool = eqx.field(static=True)

    def __init__(self, times: ArrayLike, values: ArrayLike, log: bool = False) -> None:
        self.times, self.values = _checked_points("Smooth", times, values, 2)
        if log and not is_traced(self.values) and (self.values <= 0).any():
            raise InputError("A Smooth curve with log=True needs positive values.")
        self.log = log

    def __call__(self, t: Scalar) -> Numbers:
        return self.near(t)(t)

    @property
    def breaks(self) -> Times:
        """The times of its points, where one cubic gives way to the next."""
        return self.times

    def near(self, t: Scalar) -> Curve:
        """The curve between two points.

        Args:
            t: A time between them.

        Returns:
            The one cubic that holds there.
        """
        times = jnp.asarray(self.times)
        values = jnp.log(self.values) if self.log else jnp.asarray(self.values)
        slopes = jnp.asarray(jnp.gradient(values)) / jnp.asarray(jnp.gradient(times))
        i = _piece(times, t, len(times) - 2)
        width = times[i + 1] - times[i]
        chord = (values[i + 1] - values[i]) / width
        higher_terms = (
            slopes[i],
            (3 * chord - 2 * slopes[i] - slopes[i + 1]) / width,
            (slopes[i] + slopes[i + 1] - 2 * chord) / width**2,
        )
        inside = (t >= times[0]) & (t < times[-1])
        level = jnp.where(t >= times[-1], values[-1], values[i])
        return _Cubic(times[i], (level, *(jnp.where(inside, term, 0.0) for term in higher_terms)), self.log)


class _Line(Curve):
    origin: Scalar
    level: Scalar
    slope: Scalar

    def __call__(self, t: Scalar) -> Numbers:
        return self.level + self.slope * (t - self.origin)


class Lines(Curve):
    """Straight lines between some points. It is constant outside them.

    Args:
        times: The rising times of the points, at least two.
        values: The value at each.
    """

    times: Times
    values: Vector

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times, self.values = _checked_points("Lines", times, values, 2)

    def __call__(self, t: Scalar) -> Numbers:
        return self.near(t)(t)

    @property
    def breaks(self) -> Times:
        """The times of its corners."""
        return self.times

    def near(self, t: Scalar) -> Curve:
        """The curve between two points.

        Args:
            t: A time between them.

        Returns:
            The one line that holds there.
        """
        times, values = jnp.asarray(self.times), jnp.asarray(self.values)
        i = _piece(times, t, len(times) - 2)
        inside = (t >= times[0]) & (t < times[-1])
        slope = jnp.where(inside, (values[i + 1] - values[i]) / (times[i + 1] - times[i]), 0.0)
        return _Line(origin=times[i], level=jnp.where(t >= times[-1], values[-1], values[i]), slope=slope)


class Seasonal(Curve):
    """The wave `mean * (1 + amplitude * cos(2 pi (t - peak) / period))`.

    Each argument is one number, or one for each patch.

    Args:
        mean: Its mean over a period.
        amplitude: How far it swings each way, as a share of the mean, from 0 to 1.
        peak: A time at which it is highest.
        period: The time between peaks, in the model's unit. The default is a year only if that unit is the year.
    """

    mean: Floats
    amplitude: Floats
    peak: Floats
    period: Floats

    def __init__(self, mean: ArrayLike, amplitude: ArrayLike, peak: ArrayLike = 0.0, period: ArrayLike = 1.0) -> None:
        self.mean = as_number(mean, "The seasonal mean")
        self.amplitude = as_number(amplitude, "The seasonal amplitude", (0, 1))
        self.peak = as_number(peak, "The seasonal peak")
        self.period = as_number(period, "The seasonal period", (1e-12, np.inf))
        if len({np.shape(value) for value in (self.mean, self.amplitude, self.peak, self.period)} - {()}) > 1:
            raise InputError("Give each part of a Seasonal curve one number, or one for each patch.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its value, which may have an entry per patch."""
        return np.broadcast_shapes(*map(np.shape, (self.mean, self.amplitude, self.peak, self.period)))

    def __call__(self, t: Scalar) -> Numbers:
        return self.mean * (1 + self.amplitude * jnp.cos(2 * jnp.pi * (t - self.peak) / self.period))


def level_of(value: Numbers | Curve) -> Numbers | Curve:
    """The number that stands for a parameter when it is varied: for a seasonal one, its mean."""
    return value.mean if isinstance(value, Seasonal) else value


def at_level(value: Numbers | Curve | None, level: Numbers | Curve) -> Numbers | Curve:
    """The parameter with another `level_of`. A seasonal one keeps its seasons, unless it is given another curve."""
    if isinstance(value, Seasonal) and not callable(level):
        return Seasonal(level, value.amplitude, value.peak, value.period)
    return level

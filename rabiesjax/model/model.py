"""`Model`: a pure function of time, state and parameters, with the values to run it on."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_float
from rabiesjax.base.tabular import Tabular, by_column, entries
from rabiesjax.model.curves import Curve, Lines, Seasonal, Smooth, Steps, as_curve, at_level, value_at
from rabiesjax.model.equations import Equations, ModelFunction, plain_errors
from rabiesjax.model.flows import Flow, Link, Parameter, as_number
from rabiesjax.model.restatement import Restatement
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import ByName, Floats, Numbers, Scalar
from rabiesjax.runtime.fingerprint import lowered_with_derivatives

UNITS_PER_YEAR = {"year": 1.0, "month": 12.0, "week": 365.25 / 7, "day": 365.25}
_ANY_NUMBER = (-math.inf, math.inf)
_STATE, _PARAMETER = "state", "parameter"

ParameterValues: TypeAlias = Mapping[str, Numbers | Curve]
InitialRule: TypeAlias = Callable[[Values], Numbers]
"""An initial value as a function of the parameters."""


@dataclass(frozen=True)
class About:
    """What a model says of itself.

    Attributes:
        name: A short name, for results and files.
        title: One line on its hosts and setting.
        citation: Where it was published.
        caveat: A warning that every result of the model repeats.
        controls: The parameters that are zero without intervention. Setting them to zero turns Re into R0.
        restatements: Other numbers that a recipe may give in place of some parameters.
    """

    name: str = "model"
    title: str = ""
    citation: str = ""
    caveat: str = ""
    controls: tuple[str, ...] = ()
    restatements: tuple[Restatement, ...] = dataclasses.field(default=(), repr=False)

    def __post_init__(self) -> None:
        controls = (self.controls,) if isinstance(self.controls, str) else tuple(self.controls)
        object.__setattr__(self, "controls", controls)


@dataclass(frozen=True)
class _Structure:
    """All that `replace` cannot change, and so all that a compilation depends on."""

    equations: Equations
    time_unit: str
    about: About
    details: tuple[tuple[str, Parameter], ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    rules: tuple[tuple[str, InitialRule], ...]
    states: tuple[str, ...]
    period: float | None

    @functools.cache  # noqa: B019 (only a command asks, and it has few models)
    def traced_form(self) -> list[object]:
        """With the trace of its functions in place of them."""
        equations = self.equations
        functions = [function for function in (equations.function, equations.new_infections) if function is not None]
        y = Values({name: np.ones(shape) for name, shape in self.shapes if name in self.states}, _STATE)
        p = Values({name: np.ones(shape) for name, shape in self.shapes if name not in self.states}, _PARAMETER)

        def results(t: Scalar, y: Values, p: Values) -> list[dict[str, object]]:
            return [dict(function(t, y, p)) for function in functions] + [{name: rule(p) for name, rule in self.rules}]

        plain = dataclasses.replace(equations, function=None, new_infections=None)  # type: ignore[arg-type]
        trace = lowered_with_derivatives(results, np.float64(1), y, p)
        return [plain, self.time_unit, self.about, self.details, self.shapes, self.period, trace]


@jax.tree_util.register_pytree_node_class
class Model(Tabular):
    """A compartment model, written as a pure JAX function that returns named flows.

    The differential equations, the stochastic process, the reproduction number and the diagram are all derived from
    that function. A model is an immutable pytree whose leaves are its initial values and parameters. Each of those is a
    number, a `Parameter`, or an array with one entry per patch.

    Args:
        flows: `flows(t, y, p) -> {name: Flow}`. It reads states as `y.S` and parameters as `p.beta`.
        initial: The value of each state at time 0. One may be a function of the parameters, as `lambda p: p.dogs` is.
        parameters: The value of each parameter. One may be a `Curve`.
        infected: The states that carry infection, whether or not they are infectious yet. The reproduction number needs
            them.
        time_unit: What the rates are per: "year", "month", "week" or "day".
        about: Its name, source and controls. By default it is named after `flows`.
        period: The time after which its rates repeat. It is needed only where that cannot be read off the equations.

    Raises:
        InputError: A name, a value or the function is wrong. The function is tried once, here.

    Examples:
        >>> def sir_flows(t, y, p):
        ...     return {
        ...         "infection": rj.Flow("S", "I", p.beta * y.S * y.I / p.n),
        ...         "recovery": rj.Flow("I", "R", p.gamma * y.I),
        ...     }
        >>> initial = {"S": 990, "I": 10, "R": 0}
        >>> sir = rj.Model(sir_flows, initial, {"beta": 0.3, "gamma": 0.1, "n": 1000}, ["I"], time_unit="day")
        >>> sir
        <Model sir: states S, I, R; 3 parameters>
        >>> change = sir.vector_field(0.0, sir.initial, sir.parameters)
        >>> print(f"{change['I']:.2f}")
        1.97
    """

    __slots__ = ("_fixed", "_initial", "_parameters")

    def __init__(
        self,
        flows: ModelFunction,
        initial: Mapping[str, object],
        parameters: Mapping[str, object],
        infected: Iterable[str] = (),
        time_unit: str = "year",
        about: About | None = None,
        *,
        period: float | None = None,
    ) -> None:
        self._build(Equations(flows), initial, parameters, infected, time_unit, about, period)

    @classmethod
    def from_vector_field(
        cls,
        f: ModelFunction,
        initial: Mapping[str, object],
        parameters: Mapping[str, object],
        infected: Iterable[str] = (),
        new_infections: ModelFunction | None = None,
        time_unit: str = "year",
        about: About | None = None,
        *,
        period: float | None = None,
    ) -> "Model":
        """A model from its differential equations. It has no flows, so none can be counted or made stochastic.

        Args:
            f: `f(t, y, p)`, which returns the derivatives by state name.
            initial: The value of each state at time 0.
            parameters: The value of each parameter.
            infected: The states that carry infection.
            new_infections: `new_infections(t, y, p)`, which returns rates by infected state. Only the reproduction
                number needs it.
            time_unit: What the rates are per: "year", "month", "week" or "day".
            about: Its name, source and controls.
            period: The time after which its rates repeat, where that cannot be read off the equations.

        Returns:
            The model.
        """
        model = object.__new__(cls)
        equations = Equations(f, has_flows=False, new_infections=new_infections)
        model._build(equations, initial, parameters, infected, time_unit, about, period)
        return model

    def _build(
        self,
        equations: Equations,
        initial: Mapping[str, object],
        parameters: Mapping[str, object],
        infected: Iterable[str],
        time_unit: str,
        about: About | None,
        period: float | None,
    ) -> None:
        _check_names(initial, parameters)
        check_name(time_unit, UNITS_PER_YEAR, "time unit")
        about = about or About(getattr(equations.function, "__name__", "model").removesuffix("_flows"))
        for name in about.controls:
            check_name(name, parameters, "parameter", "In `controls`")
        details = {name: _as_parameter(value, (0.0, math.inf)) for name, value in initial.items()}
        details |= {name: _as_parameter(value, _ANY_NUMBER) for name, value in parameters.items()}
        rules = {name: details[name].value for name in initial if callable(details[name].value)}

        def checked(values: Mapping[str, object], kind: str) -> Values:
            return Values({name: _checked(name, values[name], details[name], kind == _STATE) for name in values}, kind)

        self._parameters = p = checked(parameters, _PARAMETER)
        by_rule = {name: _by_rule(name, rule, p) for name, rule in rules.items()}
        self._initial = y = checked({**initial, **by_rule}, _STATE)
        infected = (infected,) if isinstance(infected, str) else tuple(infected)
        self._fixed = _Structure(
            equations=equations.inspected(y, _at(p, 0.0), infected),
            time_unit=time_unit,
            about=about,
            details=tuple((name, dataclasses.replace(detail, value=None)) for name, detail in details.items()),
            shapes=tuple((name, value.shape) for name, value in {**y, **p}.items()),
            rules=tuple(rules.items()),
            states=tuple(y),
            period=None if period is None else as_float(period, "period", positive=True),
        )

    def tree_flatten(self) -> tuple[tuple[Values, Values], _Structure]:
        return (self._initial, self._parameters), self._fixed

    @classmethod
    def tree_unflatten(cls, fixed: _Structure, children: Iterable[Values]) -> "Model":
        model = object.__new__(cls)
        model._fixed = fixed
        model._initial, model._parameters = children
        return model

    @property
    def initial(self) -> Values:
        """The value of each state at time 0, as `model.initial.S` or `model.initial["S"]`."""
        return self._initial

    @property
    def parameters(self) -> Values:
        """The value of each parameter, as `model.parameters.beta` or `model.parameters["beta"]`."""
        return self._parameters

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order in which they were given."""
        return tuple(self._initial)

    @property
    def derived_states(self) -> tuple[str, ...]:
        """The states whose initial values are functions of the parameters."""
        return tuple(name for name, _ in self._fixed.rules)

    @property
    def initial_rules(self) -> dict[str, InitialRule]:
        """For each of those states, that function."""
        return dict(self._fixed.rules)

    @property
    def infected(self) -> tuple[str, ...]:
        """The names of the states that carry infection."""
        return self._fixed.equations.infected

    @property
    def links(self) -> tuple[Link, ...]:
        """Where each flow goes. Empty for a model made from a vector field."""
        return self._fixed.equations.links

    @property
    def equations(self) -> Equations:
        """The model's function, with what was learned from trying it. It holds none of the values."""
        return self._fixed.equations

    @property
    def time_unit(self) -> str:
        """What the rates are per: "year", "month", "week" or "day"."""
        return self._fixed.time_unit

    @property
    def period(self) -> float | None:
        """The period that the model declares, if any."""
        return self._fixed.period

    @property
    def about(self) -> About:
        """Its name, source, caveat and controls."""
        return self._fixed.about

    @property
    def name(self) -> str:
        """Its short name."""
        return self._fixed.about.name

    def describe(self, name: str) -> Parameter:
        """What is known of one parameter or state.

        Args:
            name: The parameter or state.

        Returns:
            Its current value, or a state's initial one, with its unit, meaning, source and limits.
        """
        details = dict(self._fixed.details)
        check_name(name, details, "parameter or state")
        return dataclasses.replace(details[name], value={**self._initial, **self._parameters}[name])

    def flows(self, t: Scalar, y: ByName, p: ParameterValues) -> dict[str, Flow]:
        """The flows at one time and state.

        Args:
            t: The time, at which any curves are read.
            y: The value of each state.
            p: The value of each parameter, such as `model.parameters`.

        Returns:
            Each flow by its name, with its rate.
        """
        return self.equations.flows(t, Values(y, _STATE), _at(p, t))

    def vector_field(self, t: Scalar, y: ByName, p: ParameterValues, imports: bool = True) -> Mapping[str, jax.Array]:
        """The right-hand side of the differential equations. This is what `diffrax.ODETerm` takes.

        Args:
            t: The time, at which any curves are read.
            y: The value of each state.
            p: The value of each parameter, such as `model.parameters`.
            imports: Whether to include the flows that bring infection from outside.

        Returns:
            The derivative of every state, in the form of `y`.
        """
        change = self.equations.derivatives(t, Values(y, _STATE), _at(p, t), imports)
        return y | change if isinstance(y, Values) else change

    def new_infections(self, t: Scalar, y: ByName, p: ParameterValues) -> dict[str, jax.Array]:
        """The incidence at one time and state, from which the next-generation matrix is made.

        Args:
            t: The time, at which any curves are read.
            y: The value of each state.
            p: The value of each parameter, such as `model.parameters`.

        Returns:
            The rate of new infections into each infected state.
        """
        return self.equations.infections(t, Values(y, _STATE), _at(p, t))

    def replace(self, /, **values: object) -> "Model":
        """A copy with other parameters or initial values.

        Args:
            **values: New values by name, which are checked against their limits. Arrays of one length make a batch of
                models. An initial value that is a function follows the new parameters, unless it is given too.

        Returns:
            The new model, or batch.

        Examples:
            >>> rj.models.ega.replace(phi_d=[0.1, 0.3, 0.5]).batch_size
            3
        """
        details = dict(self._fixed.details)
        for name in values:
            check_name(name, details, "parameter or state")
        values = {name: 0.0 for name in self.derived_states if details[name].split_from in values} | values
        checked = {n: _checked(n, value, details[n], n in self._initial) for n, value in values.items()}
        p = self._parameters | {name: value for name, value in checked.items() if name in self._parameters}
        start = {name: value for name, value in checked.items() if name in self._initial}
        rules = tuple((name, rule) for name, rule in self._fixed.rules if name not in start)
        fixed = dataclasses.replace(self._fixed, rules=rules)
        model = Model.tree_unflatten(fixed, (self._initial | start, p))
        if fixed.rules and checked.keys() & p.keys():
            batched = model._batched(p)
            _common_length(batched)
            for name, rule in fixed.rules:
                value = _by_rule(name, rule, p, batched)
                model._initial |= {name: _checked(name, value, details[name], is_state=True)}
        model.batch_size  # noqa: B018 (it checks the shapes)
        return model

    def with_levels(self, values: Mapping[str, Any]) -> "Model":
        """`replace`, except that a number for a `Seasonal` parameter is its mean, and leaves its seasons.

        Args:
            values: New values by name.

        Returns:
            The new model.
        """
        return self.replace(**{name: at_level(self._parameters.get(name), value) for name, value in values.items()})

    def extended(self, function: ModelFunction, parameters: Mapping[str, Parameter]) -> "Model":
        """A copy with more parameters, and another function that uses them.

        Args:
            function: In place of the model's own. It must return the same flows, which is not checked.
            parameters: The added parameters, each a single number.

        Returns:
            The new model.
        """
        values = {
            name: _checked(name, parameter.value, parameter, is_state=False) for name, parameter in parameters.items()
        }
        fixed = dataclasses.replace(
            self._fixed,
            equations=dataclasses.replace(self.equations, function=function),
            details=(*self._fixed.details, *parameters.items()),
            shapes=(*self._fixed.shapes, *((name, ()) for name in parameters)),
        )
        return Model.tree_unflatten(fixed, (self._initial, Values({**self._parameters, **values}, _PARAMETER)))

    def holding(self, states: Iterable[str]) -> "Model":
        """A copy in whose differential equations some states do not change.

        Args:
            states: Their names.

        Returns:
            The new model.
        """
        fixed = dataclasses.replace(self._fixed, equations=dataclasses.replace(self.equations, held=tuple(states)))
        return Model.tree_unflatten(fixed, (self._initial, self._parameters))

    def at(self, time: Scalar) -> "Model":
        """The model frozen at one time.

        Args:
            time: The model time.

        Returns:
            A copy in which each parameter that is a curve keeps its value at that time. The initial state is unchanged.
        """
        return Model.tree_unflatten(self._fixed, (self._initial, _at(self._parameters, time)))

    def without_seasons(self) -> "Model":
        """A copy in which each seasonal parameter keeps its mean."""
        seasonal = {name: value for name, value in self._parameters.items() if isinstance(value, Seasonal)}
        return self.with_values({name: value.mean * np.ones(value.shape) for name, value in seasonal.items()})

    def with_caveat(self, caveat: str) -> "Model":
        """Add a warning to the model.

        Args:
            caveat: A sentence, which goes before any caveat that the model already has.

        Returns:
            A copy whose every result also says this.
        """
        about = dataclasses.replace(self.about, caveat=f"{caveat} {self.about.caveat}".strip())
        return Model.tree_unflatten(dataclasses.replace(self._fixed, about=about), (self._initial, self._parameters))

    def split_batch(self) -> tuple[dict[str, Floats], "Model"]:
        """The values that differ across a batch, and the batch's first model, which `with_values` turns into any."""
        batched = self._batched(self._initial | self._parameters)
        return batched, self.with_values({name: value[0] for name, value in batched.items()})

    def with_values(self, values: ParameterValues) -> "Model":
        """`replace` for kernels: nothing is checked, and initial values do not follow the parameters.

        Args:
            values: New values by name. A name that the model lacks is ignored.

        Returns:
            The new model.
        """
        initial = self._initial | {name: values[name] for name in self._initial if name in values}
        parameters = self._parameters | {name: values[name] for name in self._parameters if name in values}
        return Model.tree_unflatten(self._fixed, (initial, parameters))

    def _batched(self, values: Values) -> dict[str, Floats]:
        """Those of `values` that have a leading axis of runs."""
        batched, shapes = {}, dict(self._fixed.shapes)
        for name, value in values.items():
            shape = shapes[name]
            if isinstance(value, Curve) and value.shape not in ((), shape):
                raise InputError(f"The curve for '{name}' has shape {value.shape}. For a batch of curves use jax.vmap.")
            if isinstance(value, Curve) or np.shape(value) == shape:
                continue
            if np.shape(value)[1:] != shape or not np.size(value):
                expected = f"shape {shape}, or one such row per run" if shape else "a number or a list of numbers"
                raise InputError(f"'{name}' has shape {np.shape(value)}. Give {expected}.")
            batched[name] = value
        return batched

    @property
    def batch_size(self) -> int | None:
        """The number of models in a batch, or None for a single model."""
        return _common_length(self._batched(self._initial | self._parameters))

    def __repr__(self) -> str:
        return f"<Model {self.name}: states {', '.join(self.states)}; {len(self._parameters)} parameters>"

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        rows = [
            {"name": label, "kind": _STATE if name in self._initial else _PARAMETER, "value": value}
            | {key: getattr(detail, key) for key in ("unit", "meaning", "source")}
            for name, detail in self._fixed.details
            for label, value in self._shown(name).items()
        ]
        batch = f" A batch of {self.batch_size:,}, of which this is the first." if self.batch_size else ""
        caption = f"{self.about.title or self.name}. Time is in {self.time_unit}s.{batch} {self.about.caveat}"
        return caption.strip(), by_column(rows), 1

    def _shown(self, name: str) -> Mapping[str, object]:
        value = (self.split_batch()[1] if self.batch_size else self).describe(name).value
        return {name: "varies"} if isinstance(value, Curve) else entries({name: value})


def _as_parameter(value: object, limits: tuple[float, float]) -> Parameter:
    return value if isinstance(value, Parameter) else Parameter(value, limits=limits)


def _at(parameters: ParameterValues, t: Scalar) -> Values:
    return Values({name: value_at(value, t) for name, value in parameters.items()}, _PARAMETER)


def _common_length(batched: Mapping[str, Floats]) -> int | None:
    lengths = {name: len(value) for name, value in batched.items()}
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"The arrays of a batch need one length, but {listing}.")
    return next(iter(lengths.values()), None)


def _by_rule(name: str, rule: InitialRule, p: Values, batched: ByName | None = None) -> Numbers:
    """An initial value that is a function of the parameters. In a batch, the function sees one run at a time."""

    def for_one_run(values: ByName) -> jax.Array:
        return jax.numpy.asarray(rule(_at(p | values, 0.0)))

    with plain_errors(f"The function for the initial value of '{name}'", "f(p)"):
        return jax.vmap(for_one_run)(batched) if batched else rule(_at(p, 0.0))


def _checked(name: str, value: object, detail: Parameter, is_state: bool) -> Floats | Curve:
    what = f"The initial value of '{name}'" if is_state else f"The parameter '{name}'"
    value = value.value if isinstance(value, Parameter) else value
    value = value if is_state else as_curve(value, what)
    if callable(value) and not (is_state or isinstance(value, Curve)):
        raise InputError(f"{what} must be a number or a curve, such as Seasonal. Or use `t` in the model's function.")
    if isinstance(value, Curve) and not is_state:
        if isinstance(value, Steps | Lines | Smooth):
            as_number(value.values, what, detail.limits)
        elif isinstance(value, Seasonal):
            for sign in (-1, 1):
                as_number(value.mean * (1 + sign * value.amplitude), what, detail.limits)
        return value
    return as_number(value, what, detail.limits)


def _check_names(initial: Mapping[str, object], parameters: Mapping[str, object]) -> None:
    for label, values in (("initial", initial), ("parameters", parameters)):
        if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
            raise InputError(f"`{label}` must be a dict from names to values, such as {{'S': 100.0}}.")
    if not initial:
        raise InputError("`initial` is empty. Give a starting value for each state.")
    if both := [name for name in initial if name in parameters]:
        raise InputError(f"'{both[0]}' names both a state and a parameter. Rename one of them.")

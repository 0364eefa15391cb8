"""Equilibria and their stability, from the Jacobian's eigenvalues."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rabiesjax.analysis.arguments import checked_time
from rabiesjax.analysis.equilibrium import roots
from rabiesjax.analysis.equilibrium.disease_free import (
    NOT_SETTLED,
    disease_free_vector,
)
from rabiesjax.analysis.rates import conserved_totals, rate_and_jacobian_at, rates_and_jacobians, trial_states
from rabiesjax.analysis.state_vector import infected_mask, named_state, on_host
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.tabular import Tabular, by_column, entries
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Scalar, Vector
from rabiesjax.runtime.backend import is_staging, is_traced


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at rest, with its local stability.

    Attributes:
        state: The value of each state.
        eigenvalues: Those of the Jacobian there, by falling real part.
        stable: Judged without the zero eigenvalue of each conserved total. It is None if the largest real part of the
            others is zero to rounding, as at a threshold or on a continuum of equilibria, for which one point stands.
        disease_free: Whether nobody is infected.
        imports_off: Whether it was found by switching off imports that the model does have.
    """

    state: Mapping[str, Any]
    eigenvalues: np.ndarray
    stable: bool | None
    disease_free: bool
    imports_off: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "state", Values(on_host(self.state), "state"))
        for array in (self.eigenvalues, *self.state.values()):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, with each eigenvalue as [real, imaginary]."""
        return {
            "state": {name: np.asarray(value).tolist() for name, value in self.state.items()},
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues.tolist()],
            "stable": self.stable,
            "disease_free": self.disease_free,
            "imports_off": self.imports_off,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Equilibrium":
        """The inverse of `to_dict`.

        Args:
            data: What `to_dict` returned.

        Returns:
            The equilibrium.
        """
        eigenvalues = np.array([complex(*pair) for pair in data["eigenvalues"]])
        return cls(data["state"], eigenvalues, data["stable"], data["disease_free"], data.get("imports_off", False))


class Equilibria(list[Equilibrium], Tabular):
    """A list of equilibria that shows as a table."""

    def _table(self) -> tuple[str, Mapping[str, Any], int]:
        rows = [
            {
                "disease_free": equilibrium.disease_free,
                "stable": equilibrium.stable,
                "largest real part": equilibrium.eigenvalues[0].real,
            }
            | entries(equilibrium.state)
            for equilibrium in self
        ]
        return "Equilibria.", by_column(rows), 0


def spectrum(jacobian: np.ndarray) -> np.ndarray:
    """The eigenvalues in order, with parts that are rounding noise at exactly zero."""
    values = np.linalg.eigvals(jacobian)
    noise = 1e-12 * max(abs(values).max(), abs(jacobian.diagonal()).max(), 1e-2)
    real, imaginary = (np.where(abs(part) > noise, part, 0.0) for part in (values.real, values.imag))
    return (real + 1j * imaginary)[np.lexsort((-imaginary, -real))]


def is_stable(eigenvalues: np.ndarray, conserved: int) -> bool | None:
    """From a `spectrum`. None if more real parts are zero than the `conserved` totals explain."""
    if eigenvalues[0].real > 0:
        return False
    return True if np.sum(eigenvalues.real == 0) <= conserved else None


def find_equilibria(
    model: Model, time: Scalar, settled: Vector | None = None
) -> tuple[Equilibrium | None, list[Equilibrium]]:
    """The disease-free state, if any, and the other equilibria. `settled` is what `disease_free_kernel` gives."""
    infected = infected_mask(model)
    free = disease_free_vector(model, time, settled)
    totals = conserved_totals(model, time, free)

    def equilibrium(x: np.ndarray, jacobian: np.ndarray, conserved: int, imports_off: bool = False) -> Equilibrium:
        eigenvalues = spectrum(jacobian)
        stable = is_stable(eigenvalues, conserved)
        return Equilibrium(named_state(model, x), eigenvalues, stable, not x[infected].any(), imports_off)

    rate_with_imports, jacobian_with_imports = rate_and_jacobian_at(model, time, free)
    rate, jacobian = rate_and_jacobian_at(model, time, free, imports=False)
    first = None
    if np.isfinite(free).all() and np.isfinite(jacobian).all() and not rate[infected].any():
        pairs = ((rate_with_imports, rate), (jacobian_with_imports, jacobian))
        imports_matter = not all(np.allclose(on[infected], off[infected], rtol=1e-12, atol=0) for on, off in pairs)
        conserved = conserved_totals(model, time, free, imports=False) if imports_matter else totals
        first = equilibrium(free, jacobian, len(conserved), imports_off=imports_matter)

    field = functools.partial(rates_and_jacobians, model, time)
    at_rest = roots.find_roots(field, trial_states(model, free), infected, totals)
    others, continua = [], set()
    for x, jacobian in sorted(at_rest, key=lambda root: root[0] @ infected):
        candidate = equilibrium(x, jacobian, len(totals))
        zeros = np.sum(candidate.eigenvalues == 0)
        if first is not None and not rate_with_imports[infected].any():
            trace = x @ infected <= 1e-11 * x.max()
            if trace and (zeros or np.allclose(x, free, rtol=1e-5, atol=1e-10 * x.max())):
                continue  # the disease-free state again, or another point of its continuum
        if zeros > len(totals):
            if (support := tuple(x[infected] > 0)) in continua:
                continue
            continua.add(support)
        others.append(candidate)
    return first, others


def equilibria(model: Model, time: Scalar = 0.0) -> Equilibria:
    """The non-negative equilibria of a model, stable or not.

    They are sought from the initial state and from seeded random states, by implicit steps that follow the dynamics and
    by Newton's method, which also finds unstable ones. The search can miss some.

    Args:
        model: One model, not a batch.
        time: The model time at which parameters that vary are frozen.

    Returns:
        A list that starts with the disease-free state of the reproduction number, with imports off. The others have
            imports on, and follow by rising number of infected. In a closed population they hold the whole initial
            state's totals, where the first holds those of its uninfected.

    Raises:
        ComputationError: None was found.

    Examples:
        >>> disease_free, endemic = rj.equilibria(rj.models.ega)
        >>> disease_free.stable, endemic.stable
        (False, True)
        >>> round(float(endemic.state["I_d"]))
        4790
    """
    time = checked_time(model, time, "equilibria")
    if is_traced(model, time) or is_staging():
        raise InputError("equilibria returns a list of unknown length, so call it outside jit, vmap and grad.")
    first, others = find_equilibria(model, time)
    if first is None and not others:
        raise ComputationError(f"{NOT_SETTLED}. The search found no other equilibrium either.")
    return Equilibria(others if first is None else [first, *others])

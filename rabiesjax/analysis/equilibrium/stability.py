"""An `Equilibrium`, and how its eigenvalues decide its stability."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rabiesjax.analysis.state_vector import on_host
from rabiesjax.model.values import Values


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at rest, with its local stability.

    Where the rates repeat it is a cycle, with its state at the start of a period and its Floquet exponents.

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

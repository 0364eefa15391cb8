"""The search for a model's equilibria."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from rabiesjax.analysis.arguments import Events, When, moment, regime_for
from rabiesjax.analysis.equilibrium import roots
from rabiesjax.analysis.equilibrium.cycles import find_cycles
from rabiesjax.analysis.equilibrium.disease_free import NOT_SETTLED, able_to_rest, disease_free_vector
from rabiesjax.analysis.equilibrium.stability import Equilibrium, is_stable, spectrum
from rabiesjax.analysis.periods import Regime, varying
from rabiesjax.analysis.rates import conserved_totals, rate_and_jacobian_at, rates_and_jacobians, trial_states
from rabiesjax.analysis.state_vector import infected_mask, named_state
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.tabular import Tabular, by_column, entries
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Scalar
from rabiesjax.runtime.backend import is_staging, is_traced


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


def find_equilibria(model: Model, time: Scalar) -> tuple[Equilibrium | None, list[Equilibrium]]:
    """The disease-free state, if any, and the other equilibria."""
    model = able_to_rest(model, time)
    infected = infected_mask(model)
    free = disease_free_vector(model, time)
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


def steady_states(model: Model, regime: Regime) -> tuple[Equilibrium | None, list[Equilibrium]]:
    """`find_equilibria`, or in a periodic regime the cycles that take their place."""
    return find_cycles(model, regime) if regime.is_periodic else find_equilibria(model, regime.time)


def equilibria(model: Model, time: When = None, *, events: Events = ()) -> Equilibria:
    """The non-negative equilibria of a model, stable or not.

    They are sought from the initial state and from seeded random states, by implicit steps that follow the dynamics and
    by Newton's method, which also finds unstable ones. The search can miss some.

    Where the rates repeat, they are cycles: each has its state at the start of a period, and its Floquet exponents in
    place of eigenvalues.

    Args:
        model: One model, not a batch.
        time: As for `reproduction_number`.
        events: As for `reproduction_number`.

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
    regime = regime_for(model, time, events, "equilibria")
    if is_traced(model, regime) or is_staging():
        raise InputError("equilibria returns a list of unknown length, so call it outside jit, vmap and grad.")
    if time is None and set(varying(model)) - set(regime.repeating):
        moment(model, time, "equilibria")  # It warns.
    first, others = steady_states(model, regime)
    if first is None and not others:
        raise ComputationError(f"{NOT_SETTLED}. The search found no other equilibrium either.")
    return Equilibria(others if first is None else [first, *others])

"""Where the rates repeat, cycles take the place of equilibria: states that come back after each period.

A cycle is stable if all its Floquet multipliers, the eigenvalues of the Jacobian over one period, are under 1 in size.
Their logarithms over the period are the Floquet exponents, which are read as an equilibrium's eigenvalues are.
"""

import functools
from collections.abc import Iterator

import jax
import numpy as np
import scipy

from rabiesjax.analysis.equilibrium.disease_free import able_to_rest, with_infected
from rabiesjax.analysis.equilibrium.stability import Equilibrium, is_stable
from rabiesjax.analysis.periodic import Turn, cycle_kernel
from rabiesjax.analysis.periods import Regime, compiled_period
from rabiesjax.analysis.rates import conserved_totals
from rabiesjax.analysis.state_vector import infected_mask, named_state, pack, state_vector, unpack
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import ByName, Scalar, Vector
from rabiesjax.runtime.compiler import compiled

SEARCH = (
    "The rates repeat, so these are cycles, each shown at the start of a period, and the eigenvalues are Floquet "
    "exponents. An endemic cycle was sought from where a long run ends. Cycles of several periods were not sought. "
    "Exponents so fast that nothing of them is left after a period are not listed."
)
_TURNS = 200  # of a run, before Newton's method takes over
_MOST_STEPS = 40
_RESOLVED = 1e-8  # the accuracy of a cycle, and of a multiplier as a share of the largest
_FAINTEST = 1e-30  # the solver's absolute tolerance, since infection that is nearly gone can grow back
_GONE = 1e-200


@functools.partial(compiled, static_argnums=3)
def _after_a_turn(x: Vector, model: Model, regime: Regime, imports: bool) -> Vector:
    def field(t: Scalar, y: Values, p: Values) -> ByName:
        return model.equations.derivatives(regime.clock(t), y, p, imports)

    start = unpack(x, model.initial, model.states)
    return pack(Turn.of(model, regime).after(field, start, model.states, _FAINTEST), model.states)


_monodromy = compiled(jax.jacfwd(_after_a_turn), static_argnums=3)


@compiled
def _on_the_cycle(model: Model, regime: Regime) -> Vector:
    return cycle_kernel(Turn.of(model, regime))


class _Cycles:
    """The search for the cycles of one model, with imports on or off."""

    def __init__(self, model: Model, regime: Regime, imports: bool) -> None:
        self.model, self.arguments = model, (model, regime, imports)
        self.period = float(compiled_period(regime, model))
        self.totals = conserved_totals(model, regime.time, state_vector(model, model.initial), imports)
        self.is_removed_from = any(target is None for _, target in regime.moves)

    def after(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_after_a_turn(x, *self.arguments))

    def monodromy(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_monodromy(x, *self.arguments))

    def run(self, x: np.ndarray) -> Iterator[np.ndarray]:
        for _ in range(_TURNS):
            x = self.after(x)
            yield x

    def near(self, guess: np.ndarray, totals_of: np.ndarray) -> np.ndarray | None:
        """The cycle with the conserved totals of `totals_of`, by Newton's method in the logs of the occupied states."""
        occupied = guess > _GONE
        totals = self.totals[:0] if self.is_removed_from else self.totals / (totals_of.max() or 1.0)

        def state(logs: np.ndarray) -> np.ndarray:
            x = np.zeros(len(guess))
            x[occupied] = np.exp(logs)
            return x

        def misses(logs: np.ndarray) -> np.ndarray:
            x = state(logs)
            return np.r_[np.log(self.after(x)[occupied]) - logs, totals @ (x - totals_of)]

        def slopes(logs: np.ndarray) -> np.ndarray:
            x = state(logs)
            relative = self.monodromy(x)[np.ix_(occupied, occupied)] * x[occupied] / self.after(x)[occupied, None]
            return np.vstack([relative - np.eye(len(logs)), (totals * x)[:, occupied]])

        with np.errstate(all="ignore"):
            logs = np.log(guess[occupied])
            if not np.isfinite(guess).all() or not np.isfinite(misses(logs)).all():
                return None
            if not occupied.any():
                return state(logs)
            found = scipy.optimize.least_squares(misses, logs, slopes, max_nfev=_MOST_STEPS, xtol=1e-12, gtol=None)
        return state(found.x) if abs(found.fun).max() < _RESOLVED else None

    def judged(self, x: np.ndarray, imports_off: bool = False) -> Equilibrium:
        infected, monodromy = infected_mask(self.model), self.monodromy(x)
        is_free = not x[infected].any()
        # Without disease the two blocks have their own multipliers, so those of the infected keep their accuracy.
        blocks = [infected, ~infected] if is_free else [np.ones(len(x), bool)]
        logs = np.concatenate([_resolved_logs(monodromy[np.ix_(block, block)]) for block in blocks if block.any()])
        real, imaginary = (np.where(abs(part) > _RESOLVED, part, 0.0) / self.period for part in (logs.real, logs.imag))
        exponents = (real + 1j * imaginary)[np.lexsort((-imaginary, -real))]
        stable = is_stable(exponents, len(self.totals))
        return Equilibrium(named_state(self.model, x), exponents, stable, is_free, imports_off)


def _resolved_logs(monodromy: np.ndarray) -> np.ndarray:
    """What dies away entirely within a period leaves only rounding errors, and is left out."""
    multipliers = np.linalg.eigvals(monodromy).astype(complex)
    kept = multipliers[abs(multipliers) >= _RESOLVED * abs(multipliers).max()]
    return np.log(np.where(kept == 0, _GONE, kept))


def find_cycles(model: Model, regime: Regime) -> tuple[Equilibrium | None, list[Equilibrium]]:
    """The disease-free cycle, if there is one, and the endemic cycle if one is found."""
    model = able_to_rest(model, regime.time)
    infected, has_imports = infected_mask(model), any(link.imported for link in model.links)
    closed = _Cycles(model, regime, imports=False)
    # The kernel leaves the hosts that pass nothing back as they began.
    start = state_vector(model, with_infected(model, np.asarray(_on_the_cycle(model, regime))))
    *_, end = closed.run(start)
    free = closed.near(np.where(end > _RESOLVED**2 * end.max(), end, 0.0), start)
    first = None if free is None else closed.judged(free, imports_off=has_imports)

    search = _Cycles(model, regime, imports=True) if has_imports else closed
    start = state_vector(model, model.initial)
    if not (start[infected].any() or has_imports):
        start = start + infected * _RESOLVED * start.max()
    late = np.array(list(search.run(start)))[_TURNS // 2 :]
    with np.errstate(all="ignore"):
        middle = np.exp(np.log(late).mean(axis=0))  # An unstable cycle lies amid the swings around it.
    for guess in (late[-1], middle):
        if (guess[infected] > _GONE).any() and (cycle := search.near(guess, start)) is not None:
            return first, [search.judged(cycle)]
    return first, []

"""What the two CasADi peers share: the equations as symbols, and calls that copy nothing."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from benchmarks import workload as w

START = np.r_[w.INITIAL, np.zeros(len(w.SENSITIVITIES))]


def stacked_equations(runs: int) -> ca.Function:
    """From the states and all the parameters to the rates, for several runs side by side."""
    y, p = ca.SX.sym("y", runs, 12), ca.SX.sym("p", runs, len(w.NAMES))
    rates = ca.vertcat(*w.derivatives(ca.horzsplit(y), ca.horzsplit(p)))
    return ca.Function("rates", [ca.vec(y), ca.vec(p)], [ca.cse(rates)])


def sensitivity_equations() -> ca.Function:
    """From the states with their sensitivities to log10 of the free parameters, and those parameters, to the rates."""
    y, s, free = ca.SX.sym("y", 12), ca.SX.sym("s", len(w.SENSITIVITIES)), ca.SX.sym("free", 4)
    f, matrix = ca.vertcat(*w.derivatives(ca.vertsplit(y), w.with_free(ca.vertsplit(free)))), ca.SX(12, 4)
    for n, pair in enumerate(w.SENSITIVITIES):
        matrix[pair] = s[n]
    slopes = ca.jacobian(f, y) @ matrix + ca.jacobian(f, free) @ ca.diag(np.log(10) * free)
    rates = ca.vertcat(f, *(slopes[pair] for pair in w.SENSITIVITIES))
    return ca.Function("rates", [ca.vertcat(y, s), free], [ca.cse(rates)])


def _counts_and_loss() -> ca.Function:
    """From the states and sensitivities of each later year to the counts, their Jacobian, the loss and its gradient."""
    later, pairs = ca.SX.sym("later", len(START), len(w.YEARS) - 1), w.SENSITIVITIES
    ys, cells = ca.horzcat(START, later), [(i, t) for t in range(len(w.YEARS)) for i in w.OBSERVED_AT]
    mean = ca.vertcat(*(ys[cell] for cell in cells))
    rows = [[ys[12 + pairs.index((i, k)), t] if (i, k) in pairs else 0 for k in range(4)] for i, t in cells]
    jacobian, counts = ca.densify(ca.blockcat(rows)), ca.DM(w.COUNTS)
    loss = w.SATURATED + ca.sum1(mean - counts + counts * ca.log(counts / mean))
    outputs = [ca.vertcat(mean, ca.vec(jacobian.T)), ca.vertcat(loss, jacobian.T @ (1 - counts / mean))]
    return ca.Function("observed", [later], outputs)


def of_point(years: Callable[[ca.MX], ca.MX], loss: bool) -> ca.Function:
    """From log10 of the free parameters to one vector: the loss and its gradient, or the counts and their Jacobian."""
    x = ca.MX.sym("x", 4)
    return ca.Function("run", [x], [_counts_and_loss().slice("observed", [0], [int(loss)])(years(10**x))])


def _direct(function: ca.Function) -> Callable[[np.ndarray], np.ndarray]:
    """A call through CasADi's buffers, which skips its slow conversions."""
    (buffer, evaluate), given, result = function.buffer(), np.zeros(4), np.zeros(function.nnz_out(0))
    buffer.set_arg(0, memoryview(given))
    buffer.set_res(0, memoryview(result))

    def call(x: np.ndarray) -> np.ndarray:
        given[:] = x
        evaluate()
        return np.full_like(result, np.nan) if buffer.ret() else result.copy()

    return call


def as_gradient(function: ca.Function) -> w.Gradient:
    call = _direct(function)
    return lambda x: ((result := call(x))[0], result[1:])


def as_solve(function: ca.Function) -> w.Solve:
    call, count = _direct(function), len(w.COUNTS)
    return lambda x: ((result := call(x))[:count], result[count:].reshape(count, 4))


def as_ensemble(function: ca.Function) -> w.Ensemble:
    """`function` takes the parameters of stacked runs to their states, with a column for each time."""
    stacked = function.nnz_in(0) // len(w.NAMES)

    def run(parameters: np.ndarray) -> list[np.ndarray]:
        given = parameters.reshape(len(w.NAMES), -1, stacked).swapaxes(0, 1).copy()
        result = np.empty((len(given), len(w.OUTLOOK), 12, stacked))
        buffer, evaluate = function.map(len(given)).buffer()
        buffer.set_arg(0, memoryview(given.reshape(-1)))
        buffer.set_res(0, memoryview(result.reshape(-1)))
        evaluate()
        return list(result.transpose(2, 0, 3, 1))

    return run

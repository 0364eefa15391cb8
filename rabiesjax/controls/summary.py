"""Strategies side by side as plain data: what each averts, at what cost, and what is doubtful."""

from collections.abc import Mapping, Sequence

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, number
from rabiesjax.controls.criterion import Criterion, Term
from rabiesjax.controls.strategies import SPENDING, Strategy
from rabiesjax.model.description import describe_model
from rabiesjax.model.doubts import model_notices
from rabiesjax.planning.economics import standings

# Two totals are tied within these shares: what a converged search may leave to gain, and ten times the solver's default
# relative tolerance.
_SEARCH_NOISE = 1e-5
_SOLVER_NOISE = 1e-8
_CLEARLY_NEGATIVE = 1e-6  # of a state's largest value, which is well beyond the solver's error
_COARSE = 0.01  # the share of J that a finer schedule must promise to be worth a warning


def control_content(criterion: Criterion, times: np.ndarray, strategies: Sequence[Strategy]) -> dict[str, object]:
    """The incremental analysis of cost and effect. The first strategy is that with no control.

    A strategy's average ratio is its extra cost for each infection that it averts, against no control. Its incremental
    ratio is the same against the next cheaper strategy that is not dominated.
    """
    by_term = [_counted_totals(criterion, strategy) for strategy in strategies]
    infections = _with_ties([sum(parts.values()) for parts in by_term])
    costs = _with_ties([strategy.run.totals[SPENDING] for strategy in strategies])
    ranking = standings(costs, gains=[-total for total in infections])
    entries = {}
    for i, (strategy, standing) in enumerate(zip(strategies, ranking, strict=True)):
        averted = infections[0] - infections[i]
        entries[strategy.name] = {
            "active": strategy.active,
            "objective": strategy.run.cost,
            "converged": strategy.converged,
            "infections": infections[i],
            "infections_by_name": by_term[i],
            "averted": averted,
            "cost": costs[i],
            "average_ratio": (costs[i] - costs[0]) / averted if averted > 0 else None,
            "incremental_ratio": standing.ratio,
            "status": standing.status,
            "against": None if standing.against is None else strategies[standing.against].name,
            "controls": dict(zip(criterion.controls, strategy.run.values, strict=True)),
            "states": strategy.run.states,
            "adjoints": strategy.run.adjoints,
        }
    return {
        "times": times,
        "controls": {name: control._asdict() for name, control in criterion.controls.items()},
        "weights": _records(criterion.weights),
        "terminal": _records(criterion.terminal),
        "prices": _records(criterion.prices),
        "counted": {"kind": criterion.counted[0].kind, "names": [term.name for term in criterion.counted]},
        "strategies": entries,
        "model": describe_model(criterion.model),
        "warnings": [
            *_search_notices(strategies),
            *_negative_states(strategies),
            *_missed_benefits(strategies, infections),
            *_criterion_notices(criterion),
            *model_notices(criterion.model),
        ],
    }


def _counted_totals(criterion: Criterion, strategy: Strategy) -> dict[str, float]:
    return {term.name: strategy.run.totals[term.label] for term in criterion.counted}


def _with_ties(totals: Sequence[float]) -> list[float]:
    """Each total, or an earlier one that differs from it only by noise, from which a ratio would mean nothing.

    Where a search stops blurs both the total and its change from no control, so the smaller sets the noise.
    """
    tied: list[float] = []
    for total in totals:
        noise = _SEARCH_NOISE * min(abs(total), abs(total - totals[0])) + _SOLVER_NOISE * abs(total)
        tied.append(next((earlier for earlier in tied if abs(earlier - total) <= noise), total))
    return tied


def _records(numbers: Mapping[Term, float]) -> list[dict[str, object]]:
    return [{**term._asdict(), "value": value} for term, value in numbers.items()]


def _quoted(names: Sequence[str]) -> str:
    return listed(f"'{name}'" for name in names)


def _search_notices(strategies: Sequence[Strategy]) -> list[Notice]:
    notices = []
    if names := [strategy.name for strategy in strategies if not strategy.converged]:
        text = (
            f"The search has not converged for {_quoted(names)}, so J may be too high there and the ranking wrong. "
            "Raise --iterations, or give the controls larger weights."
        )
        notices.append(Notice("control_not_converged", text, strategies=names))
    if names := [strategy.name for strategy in strategies if strategy.converged and strategy.pontryagin_gap > _COARSE]:
        text = (
            f"For {_quoted(names)}, the best controls change faster than the intervals allow, so they miss "
            "Pontryagin's condition and J could be lower. Raise --intervals."
        )
        notices.append(Notice("control_grid_coarse", text, strategies=names))
    if names := [strategy.name for strategy in strategies if strategy.several_optima]:
        text = (
            f"For {_quoted(names)}, the two searches ended at different local optima. The better is shown, and there "
            "may be a better one still."
        )
        notices.append(Notice("control_several_optima", text, strategies=names))
    return notices


def _negative_states(strategies: Sequence[Strategy]) -> list[Notice]:
    for strategy in strategies:
        paths = strategy.run.states.items()
        if names := [name for name, path in paths if path.min() < -_CLEARLY_NEGATIVE * np.abs(path).max()]:
            text = (
                f"With '{strategy.name}', the run takes {listed(names)} below zero. If those are numbers of "
                "individuals, the results mean nothing. Check that no control can make a rate negative, as 1 - u does "
                "above 1."
            )
            return [Notice("control_negative_states", text, strategy=strategy.name, states=names)]
    return []


def _missed_benefits(strategies: Sequence[Strategy], infections: Sequence[float]) -> list[Notice]:
    """Strategies that help by the measure of J, but not by that of the table."""
    clearly_lower = strategies[0].run.cost - _SEARCH_NOISE * abs(strategies[0].run.cost)
    pairs = zip(strategies, infections, strict=True)
    names = [strategy.name for strategy, total in pairs if strategy.run.cost < clearly_lower and total >= infections[0]]
    if not names:
        return []
    text = (
        f"With {_quoted(names)}, J falls but nothing that is counted is averted, as with a treatment after infection. "
        "To give that its due in the table, count onsets or deaths instead, with --count."
    )
    return [Notice("control_benefit_not_counted", text, strategies=names)]


def _criterion_notices(criterion: Criterion) -> list[Notice]:
    notices = []
    for name, control in criterion.controls.items():
        usual = float(criterion.model.parameters[name])
        if usual != control.off:
            text = (
                f"The model has {name} = {number(usual, 6)}, but where that control is off it is "
                f"{number(control.off, 6)}. So 'no control' is not the model as it stands. To start from the model's "
                "value, give it as OFF."
            )
            notices.append(Notice("control_off_differs", text, control=name, own=usual, off=control.off))
    if names := criterion.free_of_charge():
        text = (
            f"The cost in the table charges nothing for {_quoted(names)} directly, which flatters the strategies that "
            "use it. Give a price to each control, or to a flow that it drives."
        )
        notices.append(Notice("control_not_priced", text, controls=names))
    return notices

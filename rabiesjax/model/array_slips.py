"""Slips in a flow between array states that would give a wrong answer without any error."""

from collections.abc import Collection

import jax
import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.model.flows import Link
from rabiesjax.model.movement import TRIAL_TIME, Trial, ordinary
from rabiesjax.runtime.backend import is_traced


def refuse_array_slips(trial: Trial, link: Link) -> None:
    if link.source is None or link.target is None or np.size(trial.y[link.source]) < 2:
        return
    if link.between_entries:
        _refuse_transposed(trial, link, link.source)
    elif link.source == link.target:
        _refuse_move_as_vector(trial, link, link.source)
    is_square = link.between_entries and np.shape(trial.y[link.source]) == np.shape(trial.y[link.target])
    if is_square and link.new_infection and trial.flows[link.name].new_infection is None:
        _ask_about_contact_matrix(trial, link, link.source)


def _halves(size: int) -> list[np.ndarray]:
    first = np.arange(size) < size / 2
    return [first, ~first]


def _rates(trial: Trial, link: Link, states: Collection[str], occupied: np.ndarray) -> np.ndarray:
    """A row for each entry of the source, when only the `occupied` entries of these states are. NaN if it is traced."""
    y, size = ordinary(trial.y), len(occupied)
    emptied = {name: y[name] * occupied.reshape(np.shape(y[name])) for name in states}
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        found = trial.function(TRIAL_TIME, y | emptied, ordinary(trial.p))[link.name].rate
    return np.full((size, size), np.nan) if is_traced(found) or not np.ndim(found) else np.reshape(found, (size, -1))


def _takes_from_empty_entries(trial: Trial, link: Link, source: str) -> bool:
    """A flow that goes on when the whole source is empty is of a set number, and is not counted."""
    size = np.size(trial.y[source])
    if _rates(trial, link, [source], np.zeros(size, bool)).any():
        return False
    return any((_rates(trial, link, [source], occupied)[~occupied] > 0).any() for occupied in _halves(size))


def _refuse_transposed(trial: Trial, link: Link, source: str) -> None:
    """`y.S * shares` multiplies the columns, where it is the rows that individuals leave."""
    if _takes_from_empty_entries(trial, link, source):
        raise InputError(
            f"The flow '{link.name}' takes from entries of '{source}' that are empty. rate[i, j] moves from entry i "
            f"to entry j, so multiply each row by its entry, as in y.{source}[:, None] * shares."
        )


def _refuse_move_as_vector(trial: Trial, link: Link, source: str) -> None:
    """`shares.T @ y.I` gives the arrivals, but as a rate it stays within each entry."""
    if _takes_from_empty_entries(trial, link, source):
        raise InputError(
            f"The flow '{link.name}' leads from each entry of '{source}' back to the same one, so it moves nobody. For "
            f"a move, give a matrix, as in y.{source}[:, None] * shares. To only count it, use Flow(None, None, rate)."
        )


def _ask_about_contact_matrix(trial: Trial, link: Link, source: str) -> None:
    """`S[:, None] * contact * I`, not summed over its columns, would send each who is bitten to the biter's group."""
    shape, size = np.shape(trial.y[source]), np.size(trial.y[source])
    infected = [name for name in trial.infected if np.shape(trial.y[name]) == shape]
    changes_entry = (_rates(trial, link, infected, np.ones(size, bool))[~np.eye(size, dtype=bool)] > 0).any()
    if changes_entry and not any(_rates(trial, link, infected, half)[:, ~half].any() for half in _halves(size)):
        raise InputError(
            f"The flow '{link.name}' moves each who is infected into the entry of the one who infected them. If they "
            f"stay where they are, add up each row, as in y.{source} * (contact @ y.{infected[-1]}). If they do move, "
            "as when the entries are strains, give it new_infection=True."
        )

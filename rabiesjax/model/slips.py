"""Slips in a model function that would give a wrong answer without any error."""

import ast
import functools
import inspect
import textwrap
import tokenize
import types
from collections.abc import Callable, Collection, Sequence

from rabiesjax.base.errors import InputError
from rabiesjax.model.flows import Link, MadeFlow
from rabiesjax.runtime.jaxprs import closure


@functools.lru_cache(maxsize=256)
def refuse_repeated_names(code: types.CodeType | None) -> None:
    """Of two equal keys in a dict, Python keeps the last, so a copied line can drop a flow."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(code))) if code else ast.Pass()
    except (OSError, SyntaxError, tokenize.TokenError):
        return
    for node in ast.walk(tree):
        names = [key.value for key in node.keys if isinstance(key, ast.Constant)] if isinstance(node, ast.Dict) else []
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The model function gives the name {twice[0]!r} twice, so the first is lost. Rename one.")


def refuse_lost_flows(code: types.CodeType | None, made: Sequence[MadeFlow], links: Sequence[Link]) -> None:
    """A loop that gives its flows one name keeps only the last. Another file's flows may be dropped on purpose."""
    kept = [(link.source, link.target) for link in links]
    for i, flow in enumerate(made):
        file, line, _ = flow.location
        lost = code and file == code.co_filename and (flow.source, flow.target) not in kept
        if lost and any(later.location == flow.location and (later.source, later.target) in kept for later in made[i:]):
            raise InputError(
                f"Line {line} of the model makes a flow from {flow.source!r} to {flow.target!r}, which is lost, "
                "probably because a later turn of its loop uses the same name. Give each flow its own name."
            )


def refuse_unlisted_stage(
    links: Sequence[Link], infected: Collection[str], by_contact: Callable[[Link], bool], unmarked: Collection[str]
) -> None:
    """Refuse an incubating state that is missing from `infected`: its onsets would count as new infections.

    Such a state is entered by contact, and left for an infected one without any. `by_contact` says whether a flow's
    rate depends on the infected, and `unmarked` names the flows that do not set `new_infection` themselves.
    """

    def before(state: str | None) -> list[Link]:
        return [link for link in links if state and link.target == state and link.source not in infected]

    for onset in links:
        if onset.new_infection and onset.name in unmarked and not by_contact(onset):
            stages = closure(
                [onset.source], lambda state: (inflow.source for inflow in before(state) if not by_contact(inflow))
            )
            entries = [link for state in stages for link in before(state)]
            if all(link.source for link in entries) and any(map(by_contact, entries)):
                raise InputError(
                    f"'{onset.source}' looks like a stage of infection, since contact leads to it and the flow "
                    f"'{onset.name}' leads on to '{onset.target}' without any. Add it to `infected`. If that flow "
                    "really is a new infection, give it new_infection=True."
                )

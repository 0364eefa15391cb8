"""All that a file says: its equations, its unit of time, and our annotation if it has one."""

from collections.abc import Iterable

import libsbml
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.model.formula import Formula
from rabiesjax.sbml.annotation import Companion, ModelNote, attached_note
from rabiesjax.sbml.read.kinetics import read_processes
from rabiesjax.sbml.read.symbols import Symbols, label_of
from rabiesjax.sbml.time_units import file_time


class FileContents:
    """All is by the file's ids. Only the finished model has the names that the annotation keeps."""

    def __init__(self, sbml: libsbml.Model, stem: str, time_unit: str | None) -> None:
        note = attached_note(sbml)
        self.is_ours = note is not None
        self.note = note or ModelNote(name=stem, title=sbml.getName())
        self.time = file_time(sbml, time_unit)
        self.symbols = Symbols(sbml, self.time.ticks)
        self.states = frozenset(self.symbols.states)
        if not self.states:
            raise InputError("Nothing in it changes. Give it a species with a reaction, or a rate rule.")
        self.processes = read_processes(sbml, self.symbols, self.time.ticks)
        self.reactions = [process for process in self.processes if not process.is_rule]
        read = {name for reaction in self.reactions for name in reaction.rate.names}
        self.driving_rules = [sid for sid in self.symbols.rate_rules if sid in read]
        # A stochastic run moves whole individuals. A quantity with a rate rule need not be whole, so may drive no flow.
        self.has_flows = bool(self.reactions) and not self.driving_rules

    def name_of(self, sid: str) -> str:
        """The model's name for a state, a parameter or a flow."""
        noted = self.note.quantities.get(sid) or self.note.flows.get(sid)
        return noted.name if noted else sid

    def label(self, sid: str) -> str:
        return label_of(self.symbols.elements[sid]) if sid in self.symbols.elements else ""

    def ids_of(self, given: Iterable[str], valid: Iterable[str], kind: str) -> tuple[str, ...]:
        """Each may be given by its id, or by a name that nothing else of its kind has."""
        aliases = {sid: {self.name_of(sid), self.label(sid)} for sid in valid}
        ids = []
        for name in given:
            meant = [sid for sid in aliases if name in aliases[sid]]
            sid = meant[0] if len(meant) == 1 and name not in aliases else name
            check_name(sid, aliases, kind)
            ids.append(sid)
        return tuple(dict.fromkeys(ids))

    def if_unedited(self, companion: Companion, rate: Formula) -> Formula | None:
        """The companion's formula, if the rate is as it was written. The two are compared at arbitrary values."""
        if not {companion.formula, companion.rate_as_written} <= self.symbols.elements.keys():
            return None
        written = self.symbols.meaning(companion.rate_as_written)
        generator = np.random.default_rng(0)
        spreads = np.linspace(0.1, 5, 200)  # from values that could all be shares, to those of any size
        trial = {name: generator.lognormal(-1, spreads) for name in sorted(rate.names | written.names)}
        with np.errstate(all="ignore"):
            now, then = (formula.evaluated(trial.__getitem__, np) for formula in (rate, written))
        is_same = np.allclose(now, then, rtol=1e-9, atol=0, equal_nan=True)
        return self.symbols.meaning(companion.formula) if is_same else None

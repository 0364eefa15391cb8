"""A file's infected states, flows and new infections: as the user says, else as our annotation does, else inferred."""

import contextlib

from rabiesjax.base.errors import InputError
from rabiesjax.base.wording import listed
from rabiesjax.model.formula import Formula
from rabiesjax.sbml.choices import Choices
from rabiesjax.sbml.constant_folding import sum_of
from rabiesjax.sbml.read.contents import FileContents
from rabiesjax.sbml.read.infected import DoubtError, inferred_infected
from rabiesjax.sbml.read.kinetics import RateLaw
from rabiesjax.sbml.read.new_infections import is_infection, marked_by_form
from rabiesjax.sbml.read.transfers import Transfer, is_one_event, moves_of, transfers_of


class Epidemic:
    """A model with flows takes `transfers`, and one without takes `infections`, which is empty if they are unknown."""

    def __init__(self, file: FileContents, choices: Choices) -> None:
        self._file, self._choices = file, choices
        self.caveats: list[str] = []
        self.infections: dict[str, Formula] = {}
        self.infected = file.ids_of(choices.infected or file.note.infected, file.symbols.states, "state")
        self._is_as_noted = file.is_ours and set(self.infected) == set(file.note.infected)
        if self.infected and not self._is_as_noted:
            self._look_for_other_infected()
        elif not self._is_as_noted:
            self._infer_infected()
        self.transfers = [transfer for process in file.processes for transfer in self._transfers_of(process)]
        if choices.new_infections:
            self._take_named_infections()
        elif self._is_as_noted and self._annotation_still_holds():
            self.infections = self._noted_infections()
        elif self.infected:
            self._infer_infections()

    def _infer_infected(self) -> None:
        try:
            self.infected = inferred_infected(self._file.processes, self._file.symbols.states)
        except DoubtError as doubt:
            self.caveats.append(
                f"SBML does not say which states are infected, and {doubt}, so there is no reproduction number. "
                "Name them after the file, as in file.xml:E,I."
            )

    def _look_for_other_infected(self) -> None:
        with contextlib.suppress(DoubtError):
            inferred = inferred_infected(self._file.processes, self._file.symbols.states)
            if missed := [f"'{sid}'" for sid in inferred if sid not in self.infected]:
                self.caveats.append(
                    f"Infection also seems to spread through {listed(missed)}. If so, the reproduction number is "
                    "wrong until the infected states include that."
                )

    def _transfers_of(self, process: RateLaw) -> list[Transfer]:
        """A reaction that we wrote is the flow that it was."""
        file, note = self._file, self._file.note.flows.get(process.name)
        if note is None or not is_one_event(process):
            return transfers_of(process, file.states, self.infected, file.symbols.identifiers)
        ((source, target, _),) = moves_of(process, self.infected)
        whole_rate = file.if_unedited(note.whole_rate, process.rate) if note.whole_rate else None
        if note.whole_rate and whole_rate is None:
            self.caveats.append(f"The rate of '{note.name}' was edited, so its `whole_rate` is left out.")
        transfer = Transfer(
            name=process.name,
            process=process.name,
            source=source,
            target=target,
            rate=process.rate,
            new_infection=note.new_infection if self._is_as_noted else None,
            whole_rate=whole_rate,
            clustering=file.symbols.meaning(note.clustering) if note.clustering else None,
        )
        return [transfer]

    def _annotation_still_holds(self) -> bool:
        file = self._file
        if file.has_flows:
            return all(transfer.new_infection is not None for transfer in self.transfers)
        return not file.reactions and self._noted_infections().keys() == file.note.new_infections.keys()

    def _noted_infections(self) -> dict[str, Formula]:
        """Those of a model that we wrote from a vector field, for the states whose rules nobody has edited."""
        rules = {
            state: process.rate for process in self._file.processes if process.is_rule for state in process.changes
        }
        infections = {}
        for sid, companion in self._file.note.new_infections.items():
            if sid in rules and (formula := self._file.if_unedited(companion, rules[sid])):
                infections[sid] = formula
        return infections

    def _take(self, marked: list[Transfer]) -> None:
        self.transfers = marked
        new = [transfer for transfer in marked if is_infection(transfer, self.infected)]
        self.infections = {
            sid: sum_of(transfer.rate for transfer in new if transfer.target == sid) for sid in self.infected
        }

    def _take_named_infections(self) -> None:
        """A reaction's name stands for all its flows into the infected, except those that run backwards."""
        if not self.infected:
            raise InputError("New infections need infected states. Name those too, as in file.xml:E,I,infection=bite.")
        reactions = {reaction.name for reaction in self._file.reactions}
        entering = [
            transfer
            for transfer in self.transfers
            if transfer.target in self.infected and transfer.process in reactions
        ]
        valid = [transfer.name if transfer.is_reverse else transfer.process for transfer in entering]
        named = self._file.ids_of(self._choices.new_infections, valid, "reaction into an infected state")
        new = {transfer.name for transfer, name in zip(entering, valid, strict=True) if name in named}
        self._take([transfer._replace(new_infection=transfer.name in new) for transfer in self.transfers])

    def _infer_infections(self) -> None:
        file = self._file
        negative = {name for name, parameter in file.symbols.all_parameters().items() if parameter.value < 0}
        try:
            self._take(marked_by_form(self.transfers, file.states, self.infected, negative, file.symbols.identifiers))
        except DoubtError as doubt:
            self._give_up(doubt)
        else:
            self.caveats.append(self._what_was_inferred())

    def _give_up(self, doubt: DoubtError) -> None:
        example = f"file.xml:{','.join(self.infected)},infection=REACTION"
        remedy = f"Give new infections reactions of their own and name them, as in {example}."
        if self._choices.infected and self._file.has_flows:
            raise InputError(f"The new infections cannot be told from its equations: {doubt}. {remedy}")
        self.caveats.append(f"There is no reproduction number, because {doubt}. {remedy}")
        if self._file.has_flows:  # With infected states, flows would give one.
            self.infected = ()
            self.transfers = [transfer._replace(new_infection=None) for transfer in self.transfers]

    def _what_was_inferred(self) -> str:
        new = [transfer for transfer in self.transfers if is_infection(transfer, self.infected)]
        if self._file.has_flows:
            routes = listed(f"'{self._file.name_of(transfer.name)}'" for transfer in new)
        else:
            routes = listed(f"{transfer.rate} into '{transfer.target}'" for transfer in new)
        if self._choices.infected or self._file.is_ours:
            return f"The new infections were inferred from the equations, as {routes}."
        states = listed(f"'{sid}'" for sid in self.infected)
        return (
            f"The reproduction number rests on an inference from the equations: infection spreads through {states}, "
            f"and the new infections are {routes}. To choose the infected states yourself, name them after the file, "
            "as in file.xml:E,I."
        )

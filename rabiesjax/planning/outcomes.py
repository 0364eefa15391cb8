"""Which of a model's flows are a plan's outcomes, and which of its states are dogs that a campaign reaches.

A plan knows no model by name. It reads all this off the flows: where each comes from, and where it goes.
"""

from collections.abc import Mapping

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_table, as_text, located
from rabiesjax.dynamics.network import background_flows, parameters_read
from rabiesjax.engines.policy import IMMUNE, Routine
from rabiesjax.model.model import Model
from rabiesjax.runtime.jaxprs import closure

Outcomes = Mapping[str, tuple[str, ...]]
"""By outcome, the flows that add up to it."""

HEALTH_OUTCOMES = ("rabid_dogs", "livestock_cases", "human_deaths")
"""Those that a scenario can avert. The others are things bought."""
_USUAL_FLOWS = {
    "rabid_dogs": ("dog_onset",),
    "livestock_cases": ("livestock_case", "livestock_onset"),
    "human_deaths": ("human_rabies_death", "human_death"),
    "prophylaxis": ("human_prophylaxis", "human_treatment"),
    "dog_vaccination": ("dog_vaccination",),
}
"""The names that the bundled models use, of which the first that a model has is taken. [outcomes] names others."""
_HEALTHY_BITES = "healthy_prophylaxis"
"""The flow of courses that follow bites by healthy dogs."""


def outcome_flows(model: Model, given: object) -> Outcomes:
    """The flows of each outcome that the model has. `given` is the plan's [outcomes] table."""
    names = [link.name for link in model.links]
    if not names:
        raise InputError("A plan counts flows, and this model is a vector field. Write it with Flow.")
    flows = {outcome: tuple(name for name in usual if name in names)[:1] for outcome, usual in _USUAL_FLOWS.items()}
    with located("[outcomes]"):
        for outcome, entry in as_table(given, "This", _USUAL_FLOWS).items():
            chosen = [as_text(name, outcome) for name in (entry if isinstance(entry, list | tuple) else [entry])]
            for name in chosen:
                check_name(name, names, "flow")
            flows[outcome] = tuple(dict.fromkeys(chosen))
        if not flows["rabid_dogs"]:
            raise InputError(
                'Say which flows count rabid dogs, as in rabid_dogs = "onset" or a list of names. The model has: '
                f"{', '.join(names)}."
            )
    return {outcome: chosen for outcome, chosen in flows.items() if chosen}


def tallies_of(model: Model, flows: Outcomes, routine: Routine) -> Outcomes:
    """All that a ledger must add up: the outcomes, the dogs infected here, and the courses after healthy bites."""
    dogs = dog_states(model, flows)
    local = [link.name for link in model.links if link.new_infection and not link.imported and link.target in dogs]
    healthy = background_flows(model) & {_HEALTHY_BITES} - set(flows.get("prophylaxis", ()))
    tallies = {**flows, "local_infections": tuple(local), "healthy_courses": tuple(healthy)}
    if routine.flow and not routine.flow_is_doses:
        del tallies["dog_vaccination"]
    return tallies


def host_of(model: Model, state: str) -> tuple[str, ...]:
    """The states that flows connect with this one: all the dogs, for a state of dogs."""
    pairs = [{link.source, link.target} for link in model.links if link.source and link.target]

    def neighbours(name: str) -> list[str]:
        return [other for pair in pairs if name in pair for other in pair]

    reached = closure([state], neighbours)
    return tuple(name for name in model.states if name in reached)


def dog_states(model: Model, flows: Outcomes) -> list[str]:
    """The states of the host, or hosts, that `rabid_dogs` counts."""
    dogs: set[str] = set()
    for link in model.links:
        if link.name in flows["rabid_dogs"]:
            dogs.update(name for end in (link.source, link.target) if end for name in host_of(model, end))
    return [name for name in model.states if name in dogs]


def reached_by_campaign(model: Model, source: str, target: str | None) -> tuple[str, ...]:
    """The dogs that a vaccinator cannot tell from those in `source`: the immune, and those infected from there.

    Strays, say, are left out of a campaign for owned dogs, although dogs move between the two.
    """
    infections = [link for link in model.links if link.target in model.infected]

    def infected_from(name: str) -> list[str]:
        return [link.target for link in infections if link.target and link.source == name]

    reached = closure([source], infected_from)
    return tuple(name for name in model.states if name in reached or name == target)


def can_vaccinate(model: Model, flows: Outcomes) -> bool:
    """Whether one flow moves dogs from one state to another when they are vaccinated."""
    links = [link for link in model.links if link.name in flows.get("dog_vaccination", ())]
    return len(links) == 1 and links[0].source is not None and links[0].target is not None


def campaign_states(model: Model, flows: Outcomes) -> tuple[str, str]:
    """The states that a campaign moves dogs from and to."""
    if not can_vaccinate(model, flows):
        raise InputError(
            "A campaign moves dogs as the model's vaccination flow does. Name that one flow under [outcomes], as "
            "dog_vaccination, or write the campaign as a `pulse` with its `source` and `target`."
        )
    (link,) = (link for link in model.links if link.name in flows["dog_vaccination"])
    return str(link.source), str(link.target)


def routine_of(model: Model, flows: Outcomes, flow_is_doses: bool) -> Routine:
    """Today's vaccination of dogs: the controls that its flow reads, and any share that is held immune besides."""
    if not can_vaccinate(model, flows):
        return Routine()
    read = parameters_read(model, flows["dog_vaccination"])
    source, target = campaign_states(model, flows)
    return Routine(
        steady=tuple(name for name in model.about.controls if name in read),
        has_share=IMMUNE in model.about.controls and IMMUNE not in read,
        flow=flows["dog_vaccination"][0],
        source=source,
        target=target,
        dogs=reached_by_campaign(model, source, target),
        flow_is_doses=flow_is_doses,
    )

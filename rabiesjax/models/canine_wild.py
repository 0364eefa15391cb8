"""Dogs and one wild host, such as jackals or foxes. Everything about the dogs is as in `canine`."""

from rabiesjax.model.flows import Flow, Parameter
from rabiesjax.model.model import About, Model
from rabiesjax.model.values import Values
from rabiesjax.models.canine import (
    DAYS,
    INITIAL,
    LOCAL,
    PARAMETERS,
    POSITIVE,
    RESTATEMENTS,
    Host,
    dogs_of,
    host_flows,
    incubating,
    infection,
    spillover_flows,
    vaccinated_share,
)
from rabiesjax.runtime.arrays import Scalar


def _wild_of(p: Values) -> Host:
    return Host("wild", "w", p.wildlife, p.wild_turnover, p.baiting, p.wild_imports, p.wild_saturation)


def canine_wild_flows(t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
    dogs, wild = dogs_of(p), _wild_of(p)
    rabid_dogs, rabid_wild = (DAYS / p.infectious_period * y[state] for state in ("I_d", "I_w"))
    exposures = p.bites * rabid_dogs + p.wild_bites * rabid_wild
    return {
        **host_flows(y, p, dogs, p.R0),
        **host_flows(y, p, wild, p.R0_wild),
        "dog_infection_by_wild": infection(y, p, wild, dogs, p.wild_to_dog),
        "wild_infection_by_dog": infection(y, p, dogs, wild, p.dog_to_wild),
        **spillover_flows(y, p, exposures, p.livestock_spillover * (rabid_dogs + rabid_wild)),
    }


_RHODES = "Side-striped jackals in Rhodes et al. 1998, Phil. Trans. R. Soc. B 353:999"
_FOXES = "Foxes in Anderson et al. 1981, Nature 289:765"

canine_wild = Model(
    canine_wild_flows,
    INITIAL
    | {
        "S_w": Parameter(
            lambda p: p.wildlife * (1 - vaccinated_share(p, _wild_of(p))), "animals", "susceptible wild animals"
        ),
        "E_w": Parameter(
            lambda p: incubating(p, p.wild_initial_cases) * (1 - p.dormant_share),
            "animals",
            "wild animals incubating rabies",
        ),
        "L_w": Parameter(
            lambda p: incubating(p, p.wild_initial_cases) * p.dormant_share,
            "animals",
            "wild animals in which rabies lies dormant",
            split_from="E_w",
        ),
        "I_w": Parameter(lambda p: p.wild_initial_cases * p.infectious_period / DAYS, "animals", "rabid wild animals"),
        "V_w": Parameter(
            lambda p: p.wildlife * vaccinated_share(p, _wild_of(p)), "animals", "wild animals immunised by baits"
        ),
    },
    PARAMETERS
    | {
        "R0_wild": Parameter(
            0.7, "", "wild animals infected by one rabid wild animal", f"{LOCAL}. Below 1, as for s{_RHODES[1:]}"
        ),
        "wild_to_dog": Parameter(0.2, "", "dogs infected by one rabid wild animal where none is immune", LOCAL),
        "dog_to_wild": Parameter(0.1, "", "wild animals infected by one rabid dog", LOCAL),
        "wildlife": Parameter(10_000, "animals", "size of the wild population", LOCAL, POSITIVE),
        "wild_initial_cases": Parameter(20, "animals per year", "rabid wild animals at the start", LOCAL),
        "wild_imports": Parameter(0, "animals per year", "infected wild animals arriving from elsewhere", LOCAL),
        "wild_turnover": Parameter(0.5, "per year", "births, and natural deaths, per wild animal", _FOXES),
        "wild_saturation": Parameter(
            9e-4, "", "share of wild animals rabid at which spread halves", "Taken as in dogs", POSITIVE
        ),
        "baiting": Parameter(
            0, "", "share of susceptible wild animals immunised by baits in a year", LOCAL, (0.0, 0.999)
        ),
        "wild_bites": Parameter(0.48, "people", "people exposed for each rabid wild animal", "Taken as in dogs"),
    },
    infected=["E_d", "L_d", "I_d", "E_w", "L_w", "I_w", "E_h"],
    time_unit="year",
    about=About(
        name="canine_wild",
        title="Rabies in dogs and one wild host, with spillover to people and livestock",
        citation="This package's own model; each value names its source",
        controls=("coverage", "immune", "baiting"),
        restatements=RESTATEMENTS,
    ),
)

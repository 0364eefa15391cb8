"""Dog rabies with field values, and its spillover to people and livestock. The model for real work."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rabiesjax.model.flows import Flow, Parameter
from rabiesjax.model.model import UNITS_PER_YEAR, About, Model
from rabiesjax.model.restatement import Restatement
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Numbers, Scalar

DAYS = UNITS_PER_YEAR["day"]


class Host(NamedTuple):
    """An animal that spreads rabies. Its states are S, E, L, I and V with its `letter`; its flows bear its name."""

    name: str
    letter: str
    number: Numbers
    turnover: Numbers
    coverage: Numbers
    imports: Numbers
    saturation: Numbers
    immune: Numbers = 0.0


def dogs_of(p: Values) -> Host:
    return Host("dog", "d", p.dogs, p.turnover, p.coverage, p.imports, p.saturation, p.immune)


class Incubation(NamedTuple):
    """Yearly rates. Rabies breaks out from E, but may first lie dormant in L, which gives incubation its long tail.

    The time to onset is then a mixture of two exponentials, a short and a long, with the mean `incubation`.
    """

    onset: Numbers
    dormancy: Numbers
    reactivation: Numbers

    @classmethod
    def of(cls, p: Values) -> "Incubation":
        onset = DAYS / (p.incubation * (1 - p.dormant_share))
        reactivation = DAYS / p.dormant_period
        return cls(onset, reactivation * p.dormant_share / (1 - p.dormant_share), reactivation)

    def infections_per_case(self, turnover: Numbers) -> Numbers:
        """More than one, since some die of other causes first."""
        dormant_per_active = self.dormancy / (self.reactivation + turnover)
        return 1 + turnover * (1 + dormant_per_active) / self.onset


def infection(y: Values, p: Values, biter: Host, bitten: Host, cases: Numbers) -> Flow:
    """One rabid `biter` causes so many `cases` where none is immune.

    Bites are shared among all the bitten host, and an outbreak saturates its neighbourhood long before the population.
    """
    death = DAYS / p.infectious_period
    # Some die of other causes first, which this rate makes up for.
    transmission = cases * (death + biter.turnover) * Incubation.of(p).infections_per_case(bitten.turnover)
    S, E, L, I, V = (y[f"{state}_{bitten.letter}"] for state in "SELIV")
    susceptible, rabid = (1 - bitten.immune) * S / (S + E + L + I + V), y[f"I_{biter.letter}"]

    def rate(other_cases: Numbers) -> Numbers:
        return transmission * susceptible * (rabid / (1 + other_cases / (biter.saturation * biter.number)))

    whole_rate = rate((rabid > 1) * (rabid - 1))
    return Flow(f"S_{bitten.letter}", f"E_{bitten.letter}", rate(rabid), whole_rate=whole_rate, clustering=p.clustering)


def host_flows(y: Values, p: Values, host: Host, R0: Numbers) -> dict[str, Flow]:
    S, E, L, I, V = (f"{state}_{host.letter}" for state in "SELIV")
    incubation = Incubation.of(p)
    flows = {
        "birth": Flow(None, S, host.turnover * host.number),
        "infection": infection(y, p, host, host, R0),
        "import": Flow(None, E, host.imports),
        "onset": Flow(E, I, incubation.onset * y[E]),
        "dormancy": Flow(E, L, incubation.dormancy * y[E]),
        "reactivation": Flow(L, E, incubation.reactivation * y[L]),
        "rabies_death": Flow(I, None, DAYS / p.infectious_period * y[I]),
        "vaccination": Flow(S, V, _vaccination_rate(host.coverage) * y[S]),
        "waning": Flow(V, S, p.waning * y[V]),
        **{f"death_{state[0]}": Flow(state, None, host.turnover * y[state]) for state in (S, E, L, I, V)},
    }
    return {f"{host.name}_{name}": flow for name, flow in flows.items()}


def spillover_flows(y: Values, p: Values, exposures: Numbers, livestock_bitten: Numbers) -> dict[str, Flow]:
    """People and livestock, who pass nothing on."""
    return {
        "human_exposure": Flow(None, None, exposures),
        "human_prophylaxis": Flow(None, None, p.prophylaxis * exposures),
        "human_infection": Flow(None, "E_h", p.bite_risk * (1 - p.prophylaxis) * exposures, new_infection=True),
        "human_death": Flow("E_h", None, DAYS / p.human_incubation * y.E_h),
        # A dead animal is replaced, so a case leaves the herd as it is.
        "livestock_case": Flow(None, None, livestock_bitten * y.S_l / (y.S_l + y.V_l)),
        "livestock_birth": Flow(None, "S_l", p.livestock_turnover * p.livestock),
        "livestock_waning": Flow("V_l", "S_l", p.livestock_waning * y.V_l),
        **{f"livestock_death_{x}": Flow(f"{x}_l", None, p.livestock_turnover * y[f"{x}_l"]) for x in "SV"},
        "healthy_prophylaxis": Flow(None, None, p.healthy_bites),
    }


def canine_flows(t: Scalar, y: Values, p: Values) -> dict[str, Flow]:
    rabid_dogs = DAYS / p.infectious_period * y.I_d
    return host_flows(y, p, dogs_of(p), p.R0) | spillover_flows(
        y, p, p.bites * rabid_dogs, p.livestock_spillover * rabid_dogs
    )


def _vaccination_rate(coverage: Numbers) -> Numbers:
    """With NumPy for plain numbers, so that importing the model starts no device."""
    xp = jnp if isinstance(coverage, jnp.ndarray) else np
    return -xp.log1p(-coverage)


def vaccinated_share(p: Values, host: Host) -> Numbers:
    """Where steady vaccination balances waning and turnover."""
    rate = _vaccination_rate(host.coverage)
    return rate / (rate + p.waning + host.turnover)


def incubating(p: Values, yearly_cases: Numbers) -> Numbers:
    """How many must be incubating, dormant or not, for so many to become rabid in a year."""
    return yearly_cases * p.incubation / DAYS


_WANDER = 0.15
"""How far a reproduction number strays from its lasting level, so that rabies smoulders even where that is near 1."""


def _saturation_of_share(p: Values) -> Numbers:
    """Without vaccination, rabies settles where the share of dogs that are rabid is saturation * (R0 - 1).

    So this holds the yearly share that become rabid near or under `endemic_share`, however high R0 is.
    """
    excess = (p.R0 - 1 + abs(p.R0 - 1)) / 2
    return p.endemic_share * p.infectious_period / DAYS / (excess**2 + _WANDER**2) ** 0.5


def _settled_cases(p: Values) -> Numbers:
    """The yearly rabid dogs C that solve C = imports + Re C / (1 + C / K), rounded off near Re = 1."""
    halving_cases = p.saturation * p.dogs * DAYS / p.infectious_period  # K
    effective = p.R0 * (1 - p.immune) * (1 - vaccinated_share(p, dogs_of(p)))
    surplus = p.imports + halving_cases * (effective - 1)
    return (surplus + (surplus**2 + 4 * p.imports * halving_cases + (_WANDER * halving_cases) ** 2) ** 0.5) / 2


def _healthy_bites_of_share(p: Values) -> Numbers:
    rabid_patients = p.prophylaxis * p.bites * _settled_cases(p)
    return rabid_patients * (1 - p.rabid_share) / p.rabid_share


_HAMPSON = "Hampson et al. 2009, PLoS Biology 7:e53"
_RAJEEV = "Rajeev et al., in Rabies, 4th edition"
_SERENGETI = "the Serengeti data of Ferguson, Hampson et al. 2025"
_PEMBA = "the Pemba data of Lushasi, Hampson et al."
# The traced serial intervals have a long class: 11% of dogs, with a mean of 87 days. The two defaults keep that class.
_TRACED = f"The tail of 1,156 intervals traced in {_SERENGETI}"
LOCAL = "A placeholder: set or fit it for your area"
_SHARE, POSITIVE = (0.0, 1.0), (1e-9, float("inf"))

INITIAL = {
    "S_d": Parameter(lambda p: p.dogs * (1 - vaccinated_share(p, dogs_of(p))), "dogs", "susceptible dogs"),
    "E_d": Parameter(
        lambda p: incubating(p, p.initial_cases) * (1 - p.dormant_share), "dogs", "dogs incubating rabies"
    ),
    "L_d": Parameter(
        lambda p: incubating(p, p.initial_cases) * p.dormant_share,
        "dogs",
        "dogs in which rabies lies dormant",
        split_from="E_d",
    ),
    "I_d": Parameter(lambda p: p.initial_cases * p.infectious_period / DAYS, "dogs", "rabid dogs"),
    "V_d": Parameter(lambda p: p.dogs * vaccinated_share(p, dogs_of(p)), "dogs", "vaccinated dogs"),
    "E_h": Parameter(
        lambda p: p.initial_cases * p.bites * p.bite_risk * (1 - p.prophylaxis) * p.human_incubation / DAYS,
        "people",
        "people incubating rabies",
    ),
    "S_l": Parameter(lambda p: p.livestock, "animals", "unvaccinated livestock"),
    "V_l": Parameter(0, "animals", "vaccinated livestock"),
}
PARAMETERS = {
    "R0": Parameter(1.2, "", "dogs infected by one rabid dog where none is immune", _HAMPSON),
    "dogs": Parameter(50_000, "dogs", "size of the dog population", LOCAL, POSITIVE),
    "initial_cases": Parameter(100, "dogs per year", "rabid dogs at the start, reported or not", LOCAL),
    "imports": Parameter(1, "dogs per year", "infected dogs arriving from elsewhere", LOCAL),
    "incubation": Parameter(22.3, "days", "mean incubation in dogs", _HAMPSON, POSITIVE),
    "dormant_share": Parameter(0.29, "", "share of the mean incubation that is spent dormant", _TRACED, (0.0, 0.9)),
    "dormant_period": Parameter(79, "days", "mean length of a dormant spell", _TRACED, POSITIVE),
    "infectious_period": Parameter(3.1, "days", "time for which a dog is infectious", _HAMPSON, POSITIVE),
    "turnover": Parameter(0.5, "per year", "births, and natural deaths, per dog", f"Birth rate in {_RAJEEV}"),
    "coverage": Parameter(0, "", "share of unvaccinated dogs reached in a year", LOCAL, (0.0, 0.999)),
    "waning": Parameter(0.33, "per year", "loss of vaccine immunity in dogs", _RAJEEV),
    "immune": Parameter(0, "", "share of dogs known to be immune, in place of `coverage`", LOCAL, _SHARE),
    "saturation": Parameter(
        9e-4, "", "share of dogs rabid at which spread halves", f"Fitted to {_SERENGETI}", POSITIVE
    ),
    "clustering": Parameter(0, "", "superspreading: extra variance in new infections, per infection", "Off"),
    "bites": Parameter(
        0.48,
        "people",
        "people exposed for each rabid dog, by it or by any other species",
        f"1,612 to 3,362 dogs in {_SERENGETI}. Bites by dogs alone give 0.39",
    ),
    "prophylaxis": Parameter(0.75, "", "share of bitten people treated in time", f"183 of 243 in {_PEMBA}", _SHARE),
    "bite_risk": Parameter(
        0.166, "", "risk of rabies after an untreated bite", "WHO Rabies Modelling Consortium", _SHARE
    ),
    "healthy_bites": Parameter(0, "people per year", "given prophylaxis after bites by healthy dogs", LOCAL),
    "human_incubation": Parameter(60, "days", "incubation in people", "Two months, as in Ega 2016", POSITIVE),
    "livestock_spillover": Parameter(0.069, "animals", "livestock cases per rabid dog", f"13 to 189 dogs in {_PEMBA}"),
    "livestock": Parameter(100_000, "animals", "size of the herd; it does not affect cases", LOCAL, POSITIVE),
    "livestock_turnover": Parameter(0.05, "per year", "births and deaths of livestock", "Ega 2016"),
    "livestock_waning": Parameter(0.33, "per year", "loss of vaccine immunity in livestock", "Taken as in dogs"),
}
_ABOVE_ZERO = (1e-9, 1.0)
# Each may use what those before it give.
RESTATEMENTS = (
    Restatement(
        "dogs",
        (
            ("people_per_dog", Parameter(10, "", "people for each dog", limits=POSITIVE)),
            ("people", Parameter(500_000, "people", "size of the human population", limits=POSITIVE)),
        ),
        lambda p: p.people / p.people_per_dog,
    ),
    Restatement(
        "saturation",
        (
            (
                "endemic_share",
                Parameter(0.01, "", "share of dogs rabid in a year without vaccination", limits=_ABOVE_ZERO),
            ),
        ),
        _saturation_of_share,
    ),
    Restatement(
        "healthy_bites",
        (
            (
                "rabid_share",
                Parameter(0.1, "", "share of patients who met a rabid dog, at the start", limits=_ABOVE_ZERO),
            ),
        ),
        _healthy_bites_of_share,
    ),
)

canine = Model(
    canine_flows,
    INITIAL,
    PARAMETERS,
    infected=["E_d", "L_d", "I_d", "E_h"],
    time_unit="year",
    about=About(
        name="canine",
        title="Dog rabies with field values, and spillover to people and livestock",
        citation="This package's own model; each value names its source",
        controls=("coverage", "immune"),
        restatements=RESTATEMENTS,
    ),
)

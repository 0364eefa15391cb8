"""What a first recipe fits, and with which priors."""

import tomllib
from collections.abc import Sequence

import tomlkit

from rabiesjax.problem.drafting.draft import Draft, toml_value
from rabiesjax.problem.usual_priors import USUAL_DISPERSION

_DRIFT_YEARS = 10
# Log-normal priors, as their median and sigma.
_DRIFT_SIZES = {"R0": (0.15, 0.5), "imports": (0.5, 0.25), "healthy_bites": (0.2, 0.75)}
_SMOOTH_DISPERSION = (0.2, 1)  # About one smooth run, the scatter also stands for the process noise.


def write_free(
    draft: Draft,
    roles: Sequence[str],
    shares: list[str],
    *,
    long: bool,
    process_noise: bool,
    dogs: float | None,
    drifts: bool,
) -> None:
    """`roles` are those of the series, the one with a known share reported first. `shares` are the others' names."""
    has_background = not {"patients", "healthy_prophylaxis"}.isdisjoint(roles)
    drifting = _drifts(draft, long and "wild_onset" not in roles, has_background) if process_noise and drifts else []
    draft.section("free")
    _free_dogs(draft, dogs, fits_imports=long or process_noise)
    _free_drifts(draft, drifting)
    if has_background:
        draft.say("People treated in a year after bites by healthy dogs. They still come when rabies has gone.")
        draft.put("healthy_bites", _lognormal(300, 3, [0.1, 1e7]))
    if "wild_onset" in roles:
        _free_wildlife(draft)
    _free_ratios(draft, roles)
    _free_shares(draft, shares)
    free_dispersions(draft, process_noise)


def _free_wildlife(draft: Draft) -> None:
    draft.say("Cases that one rabid animal causes: among wild animals, and from each host to the other.")
    draft.put("R0_wild", _lognormal(1, 0.5, [0.05, 3]))
    draft.put("wild_to_dog", _lognormal(0.2, 1.2, [0.001, 5]))
    draft.put("dog_to_wild", _lognormal(0.1, 1.2, [0.001, 5]))
    draft.put("wild_imports", _lognormal(3, 1.5, [0.01, 1e4]))
    draft.put("wild_saturation", _lognormal(9e-4, 1.5, [1e-6, 0.1]))


def _free_ratios(draft: Draft, roles: Sequence[str]) -> None:
    """Only people's records are fitted, or a clinic's beside the dogs'."""
    if roles[0] in ("human_exposure", "patients", "human_death") or "patients" in roles:
        draft.assume("0.2 to 1.1 people are exposed for each rabid dog. The intervals for rabid dogs allow for that.")
        draft.put("bites", _lognormal(0.48, 0.4))
    if roles[0] in ("patients", "human_death"):
        draft.assume("45% to 95% of the people bitten by a rabid dog are treated.")
        draft.put("prophylaxis", {"prior": {"kind": "beta", "a": 7.5, "b": 2.5}})
    if roles[0] == "human_death":
        draft.assume("11% to 24% of those who are not treated die.")
        draft.put("bite_risk", {"prior": {"kind": "beta", "a": 20, "b": 100}})


def _lognormal(median: float, sigma: float, bounds: Sequence[float] | None = None) -> dict[str, object]:
    prior = {"prior": {"kind": "lognormal", "median": median, "sigma": sigma}}
    return {"bounds": bounds, **prior} if bounds else dict(prior)


def _drifts(draft: Draft, long: bool, has_background: bool) -> list[str]:
    reasons = {
        "R0": "What the model lacks, such as unrecorded vaccination, makes spread wander about its lasting level."
    }
    if long:
        reasons["imports"] = "Rabies comes and goes next door too."
    if has_background:
        reasons["healthy_bites"] = "More people seek care when awareness or access grows."
    for name, reason in reasons.items():
        draft.section("vary", name)
        draft.say(reason)
        draft.put("kind", "drift")
        draft.put("timescale", _DRIFT_YEARS)
    return list(reasons)


def _free_dogs(draft: Draft, dogs: float | None, fits_imports: bool) -> None:
    """Counts alone can hardly tell spread from imports. No prior depends on the counts, which a backtest relies on."""
    draft.assume("R0 is near 1.2, and between 0.9 and 1.6, as in most outbreaks studied (Hampson et al. 2009).")
    draft.put("R0", _lognormal(1.2, 0.15, [0.5, 3]))
    draft.say("Rabid dogs per year at the start, reported or not. The prior only rules out none at all.")
    draft.put("initial_cases", _lognormal(100, 2.5, [0.1, max(1e5, (dogs or 0) / 10)]))
    if fits_imports:
        draft.assume("Between 0.5 and 200 infected dogs arrive in a year. On an island, lower the median of `imports`.")
        draft.put("imports", _lognormal(10, 1.5, [0.01, 1e4]))
        draft.say("The share of dogs rabid at which spread halves: Serengeti's, within a factor of twenty.")
        draft.put("saturation", _lognormal(9e-4, 1.5, [1e-6, 0.1]))
    else:
        draft.assume("`saturation` is Serengeti's, within a factor of seven, since so few counts cannot show it.")
        draft.put("saturation", _lognormal(9e-4, 1))


def _free_drifts(draft: Draft, drifting: Sequence[str]) -> None:
    if drifting:
        draft.say("How far the drift goes, in logs.")
    for name in drifting:
        draft.put(f"{name}_drift", _lognormal(*_DRIFT_SIZES[name]))


def _free_shares(draft: Draft, shares: list[str]) -> None:
    if shares:
        draft.say("These scale the other series to the first. They also absorb any error in the model's ratios.")
    for name in shares:
        draft.put(name, _lognormal(0.3, 1.5, [1e-4, 1]))


def free_dispersions(draft: Draft, process_noise: bool) -> None:
    """Those of the series that the draft has so far, all of which are negative binomial."""
    series = tomllib.loads(draft.text)["observe"]
    names = dict.fromkeys(entry.get("dispersion", f"{title}_dispersion") for title, entry in series.items())
    draft.say("The scatter of the reports. With no limit to it, a run of zeros could stand for an unseen epidemic.")
    median, sigma = USUAL_DISPERSION if process_noise else _SMOOTH_DISPERSION
    for name in names:
        draft.put(name, _lognormal(median, sigma, [1e-4, 100]))


def suggest_free(draft: Draft, name: str, value: float, limits: tuple[float, float]) -> None:
    """A line for a parameter of another model, as a comment: within a factor of fifty of the model's own value."""
    bounds = [max(limits[0], value / 100), min(limits[1], value * 100)]
    draft.say_line(tomlkit.dumps({name: toml_value(_lognormal(value, 2, bounds))}))

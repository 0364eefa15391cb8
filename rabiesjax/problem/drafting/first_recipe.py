"""A first recipe for a table of counts."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.wording import listed, percent
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import DAYS_IN
from rabiesjax.engines.traits import BUNDLED_TRAITS
from rabiesjax.problem.drafting.blanks import MARK
from rabiesjax.problem.drafting.column_roles import (
    COLUMNS,
    FLOWS,
    PATIENTS,
    Guess,
    is_count,
    name_words,
)
from rabiesjax.problem.drafting.draft import Draft, File
from rabiesjax.problem.drafting.free_numbers import free_dispersions, suggest_free, write_free

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

_LONG = 24  # counts from which a series can show its own scatter, the imports and the saturation
_USUAL_REPORTING = {
    "dog_onset": 0.1,
    "wild_onset": 0.05,
    "human_exposure": 0.5,
    "patients": 1.0,
    "human_death": 0.5,
    "livestock_case": 0.1,
}


def draft_recipe(
    *files: File,
    dogs: float | None = None,
    reporting: float | None = None,
    time_unit: str | None = None,
    other: "tuple[str, Model] | None" = None,
    dynamics: str | None = None,
    places: tuple[str, int] | None = None,
) -> Draft:
    """A recipe for the counts in the files. `other` is a model to use in place of `canine`.

    The dynamics are by default stochastic for `canine`, and deterministic for another model. `places` is a
    column and its number of places, whose counts the file's table holds summed.
    """
    dynamics, process_noise = _chosen_dynamics(dynamics, is_canine=not other)
    draft = Draft(files)
    undated = [file.table.source for file in files if not file.table.calendar]
    if 0 < len(undated) < len(files):
        raise InputError(f"{undated[0]} has plain numbers for times, and the others have dates. Give it a `start`.")
    _ask_for_unknown_counts(draft)
    if other:
        _without_canine_roles(draft)
    order = [*FLOWS, "unknown"]
    roles = {name: str(guess.role) for name, guess in draft.guesses.items() if guess.role in order}
    counted = sorted(roles, key=lambda name: order.index(roles[name]))
    long = int((~np.isnan(draft.values(counted[0]))).sum()) >= _LONG
    fits_imports = long or process_noise
    if long and not other:
        counted = _without_idle_livestock(draft, counted, with_wildlife="wild_onset" in roles.values())
    draft.main = draft.file_of(counted[0])
    draft.say("Written by `rabiesjax init`. Columns were guessed from their names: check each guess and assumption.")
    bundled = "canine_wild" if "wild_onset" in roles.values() else "canine"
    draft.put("model", other[0] if other else bundled)
    draft.put("data", draft.main.path)
    draft.put("dynamics", dynamics)
    _time_unit(draft, draft.main.table, time_unit)
    _left_out(draft)
    if draft.main.read:
        draft.section("read")
        for key, value in draft.main.read.items():
            draft.put(key, value)
    if places:
        _places(draft, *places, is_canine=not other, dogs=dogs, fits_imports=fits_imports)
        dogs = dogs and dogs / places[1]
    if other:
        _other_model(draft, counted, other[1], reporting)
        free_dispersions(draft, process_noise=process_noise)
    else:
        shares = _observe(draft, counted, reporting, long)
        _inputs(draft, dogs)
        write_free(
            draft,
            [roles[name] for name in counted],
            shares,
            long=long,
            process_noise=process_noise,
            dogs=dogs,
            drifts=not places,
        )
        _fixed(draft, dogs, fits_imports=fits_imports)
    return draft


def _chosen_dynamics(given: str | None, is_canine: bool) -> tuple[str, bool]:
    """The recipe's `dynamics`, and whether they have process noise."""
    dynamics = given or ("stochastic" if is_canine else "deterministic")
    check_name(dynamics, BUNDLED_TRAITS, "`dynamics`")
    return dynamics, BUNDLED_TRAITS[dynamics].process_noise


def _without_canine_roles(draft: Draft) -> None:
    """The guesses are in the terms of `canine`. For another model, all that can be said is which columns are counts."""
    for name, guess in draft.guesses.items():
        if guess.role == "triage":
            draft.guesses[name] = Guess(None, f"it looks like {guess.reason}; name it as `triage`")
        elif guess.role in COLUMNS:
            draft.guesses[name] = Guess(None, f"it looks like {guess.reason}; link it to a parameter with [vary]")
        elif guess.may_be_counts and is_count(draft.values(name)):
            draft.guesses[name] = Guess("unknown", "counts of some kind")


def _without_idle_livestock(draft: Draft, counted: list[str], with_wildlife: bool) -> list[str]:
    """Each long series costs minutes, and two more free numbers."""
    for name in (name for name in counted[1:] if draft.guesses[name].role == "livestock_case"):
        if with_wildlife:
            draft.guesses[name] = Guess(None, "livestock pass nothing on, and cannot show which host bit them")
        elif np.nansum(draft.values(name)) < _LONG:
            draft.guesses[name] = Guess(None, "so few cases would tell next to nothing")
    return [name for name in counted if draft.guesses[name].role]


def _places(draft: Draft, column: str, count: int, *, is_canine: bool, dogs: float | None, fits_imports: bool) -> None:
    draft.section("places")
    draft.put("column", column)
    if not is_canine:
        draft.say('Free numbers are shared. List those that differ between places, as in pooled = ["beta"].')
        return
    draft.say("Each place has its own of these, scattered about a shared one. The other free numbers are shared.")
    draft.put("pooled", ["R0", "initial_cases", *["imports"] * fits_imports])
    if dogs is not None or all(guess.role != "dogs" for guess in draft.guesses.values()):
        draft.assume(
            f"The {count} places have equally many dogs; `dogs` below is each one's. A column `dogs` is better."
        )
    draft.assume("The places do not infect one another. If they do, see `link` in the manual's page on places.")


def _ask_for_unknown_counts(draft: Draft) -> None:
    """Where no column of a file is recognised, or no counts in any, the user is to say what the first counts are."""
    for file in draft.files:
        names = draft.names_in(file)
        has_counts = any(guess.role in (*FLOWS, "unknown") for guess in draft.guesses.values())
        if has_counts and any(draft.guesses[name].role for name in names):
            continue
        if unknown := [name for name in names if not draft.guesses[name].role and is_count(draft.values(name))]:
            draft.guesses[unknown[0]] = Guess("unknown", "counts of an unknown kind")
    if not any(guess.role in (*FLOWS, "unknown") for guess in draft.guesses.values()):
        raise InputError(
            f"{listed(file.table.source for file in draft.files)} has no column that looks like whole counts of "
            "cases. See `rabiesjax data` for what was read, and name the counts 'cases'. For rates, write a recipe "
            "with likelihood = 'normal'."
        )


def _time_unit(draft: Draft, table: CaseTable, given: str | None) -> None:
    if table.calendar:
        if given:
            raise InputError(f"{table.source} has dates, so it needs no --time-unit. Leave that out.")
        return
    draft.say("The times are plain numbers. To give them dates, set `start` and `period` under [read].")
    if table.named_unit and not given:
        given = table.named_unit
        draft.assume(f"The times are in {given}s, going by the name of their column.")
    units = ", ".join(DAYS_IN)
    draft.put("time_unit", given or f"{MARK}the unit of the times, one of {units}")


def _left_out(draft: Draft) -> None:
    reasons: dict[str, list[str]] = {}
    for name, guess in draft.guesses.items():
        if guess.role is None:
            reasons.setdefault(guess.reason, []).append(f"'{name}'")
    if reasons or draft.notes:
        draft.skip_line()
    for reason, names in reasons.items():
        draft.say(f"Left out, as {reason}: {listed(names)}.")
    for note in draft.notes:
        draft.say(f"From reading the file: {note}")


def _begin_series(draft: Draft, counted: list[str], name: str) -> str:
    """Start a series' section, under a name that can also begin a parameter's name."""
    plain = ["_".join(word for word in name_words(column) if word.isascii()) for column in counted]
    title = plain[counted.index(name)]
    if not title[:1].isalpha() or plain.count(title) > 1:
        title = f"series_{counted.index(name) + 1}"
    draft.section("observe", title)
    draft.put_column(name, unless=title)
    return title


def _observe(draft: Draft, counted: list[str], reporting: float | None, long: bool) -> list[str]:
    """The counts show the ratios between series but not their scale, so only the first one's reporting is fixed."""
    shares: list[str] = []
    choices = ", ".join(f"{flow} ({meaning})" for flow, meaning in FLOWS.items() if flow != "patients")
    for name in counted:
        title, guess = _begin_series(draft, counted, name), draft.guesses[name]
        if guess.role in FLOWS:
            others = f" The choices: {choices}." if name == counted[0] else ""
            draft.say(f"Guessed: {guess.reason}, new in each period.{others}")
        if guess.role == "dog_onset" and not guess.by_file_name and not re.search("dog|canine", name):
            draft.assume(f"'{name}' counts only dogs. If the file mixes species, pick them with --where or --series.")
        if guess.role == "human_exposure":
            draft.assume(f"'{name}' counts only bites by rabid dogs. Bites by healthy dogs say nothing of rabies.")
        keys: dict[str, object] = {"likelihood": "negative_binomial"}
        if not long and len(counted) > 1:
            draft.say("The series are short, so they share one number for their scatter.")
            keys["dispersion"] = "dispersion"
        if guess.role == "healthy_prophylaxis" or (guess.role == "patients" and name != counted[0]):
            keys["reporting"] = 1
        elif guess.role == "wild_onset" and name != counted[0]:
            keys["reporting"] = (reporting or _USUAL_REPORTING["dog_onset"]) / 2
            draft.assume(
                f"'{name}' is reported half as often as rabid dogs are. The spread between hosts rests on that."
            )
        elif name != counted[0]:
            shares.append(f"{title}_reporting")
            keys["reporting"] = shares[-1]
        else:
            keys["reporting"] = reporting or _USUAL_REPORTING.get(str(guess.role), 0.1)
        if name == counted[0] and reporting is None and isinstance(share := keys["reporting"], float):
            draft.assume(
                f"'{name}' holds {percent(share)} of the true number. Counts cannot show this share, and every "
                "estimated number of rabid dogs rests on it. Change `reporting`, or give --reporting."
            )
        if guess.role == "patients":
            _patients(draft, name, title, keys)
        else:
            draft.put("flow", guess.role if guess.role in FLOWS else f"{MARK}what this series counts, one of {choices}")
            draft.put_all(keys)
    return shares


def _patients(draft: Draft, name: str, title: str, keys: Mapping[str, object]) -> None:
    """The series that has been begun, and with triage one for each of its other parts."""
    triage = next((other for other, guess in draft.guesses.items() if guess.role == "triage"), None)
    if triage is None or draft.file_of(triage) is not draft.file_of(name):
        draft.assume(f"'{name}' includes bites by healthy dogs. If it does not, make its flow human_prophylaxis alone.")
        draft.put_all({"flow": PATIENTS, **keys})
        if triage:
            draft.guesses[triage] = Guess(None, f"triage must be in the same file as '{name}'")
            draft.say(f"Left out, as {draft.guesses[triage].reason}: '{triage}'.")
        return
    draft.say(f"Guessed: '{triage}' is {draft.guesses[triage].reason}.")
    parts = {"rabid": PATIENTS[0], "healthy": PATIENTS[1], "untriaged": PATIENTS}
    if not np.any(np.isnan(draft.values(triage)) & ~np.isnan(draft.values(name))):
        del parts["untriaged"]
    for part, flow in parts.items():
        if part != "rabid":
            draft.section("observe", f"{title}_{part}")
            draft.put_column(name)
        draft.put_all({"triage": draft.columns[triage][1], "part": part, "flow": flow, **keys})


def _inputs(draft: Draft, dogs: float | None) -> None:
    for name, guess in draft.guesses.items():
        if guess.role == "dogs" and dogs is not None:
            draft.guesses[name] = Guess(None, "--dogs gives the number of dogs")
            draft.skip_line()
            draft.say(f"Left out, as --dogs gives the number of dogs: '{name}'.")
        elif guess.role in COLUMNS:
            draft.section("vary", guess.role)
            draft.say(f"Guessed: {guess.reason}.")
            if guess.role == "coverage":
                draft.assume(
                    f"'{name}' is the share of dogs reached in a whole year, immune or not. If it is the share that "
                    "is protected at the time, write [vary.immune] in place of [vary.coverage]."
                )
            draft.put_column(name)
            if guess.scale != 1:
                draft.put("scale", guess.scale)


def _fixed(draft: Draft, dogs: float | None, fits_imports: bool) -> None:
    roles = {guess.role for guess in draft.guesses.values()}
    draft.section("set")
    draft.say("`rabiesjax models canine` lists the other values, with their sources.")
    if "dogs" not in roles:
        draft.put("dogs", dogs or f"{MARK}the number of dogs in the area, without quotes")
    if "wild_onset" in roles:
        draft.assume("No baits are laid. If some are, set `baiting`, the share of the wild host immunised in a year.")
        draft.put("baiting", 0)
    if not roles & {"immune", "coverage"}:
        draft.assume("No dog is vaccinated. If some are, set `coverage`, or R0 will come out too low.")
        draft.put("coverage", 0)
    if not fits_imports:
        draft.assume("One infected dog arrives in a year (`imports`), since so few counts cannot show how many do.")
        draft.put("imports", 1)


def _other_model(draft: Draft, counted: list[str], model: "Model", reporting: float | None) -> None:
    """What another model's flows mean, and which of its numbers the counts can show, is for the user to say."""
    key, names = ("flow", [link.name for link in model.links]) if model.links else ("state", list(model.states))
    for name in counted:
        _begin_series(draft, counted, name)
        draft.say(f"Guessed: {draft.guesses[name].reason}. The model's {key}s: {', '.join(names)}.")
        draft.say("If this column is not a count of cases, delete its section.")
        draft.put(key, f"{MARK}the {key} that this series counts, from the list above it")
        draft.put("likelihood", "negative_binomial")
        if reporting is None:
            draft.assume(f"'{name}' holds every case. Change `reporting`, or give --reporting.")
        draft.put("reporting", reporting or 1)
    draft.section("free")
    draft.assume("The populations and the initial state are the model's own. Give yours under [set].")
    draft.put("parameter", f"{MARK}what to fit. Delete this line, and remove the # from one or two below it")
    for name, given in model.parameters.items():
        if not callable(given) and np.ndim(given) == 0 and given > 0:
            suggest_free(draft, name, float(given), model.describe(name).limits)

"""What the words in a header or a cell mean to the reader."""

import re
import unicodedata
from functools import cache, lru_cache

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n/d", "n.d.", "nr", "s/d"}
    | {"no data", "nodata", "missing", "unknown", "not available", "not reported", "no report", "not recorded"}
    | {"-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?", "\\n"}
)
_ROLES = {
    "year": "year years yr yyyy fy efy annee an ano anio anno jahr jaar mwaka tahun год epiyear",
    "half-year": "semester semestre halfyear half halbjahr полугодие",
    "quarter": "quarter qtr trimestre quartal triwulan квартал",
    "month": "month months mon mo mm mth mois mes mese monat maand mwezi bulan месяц",
    "week": "week weeks wk epiweek isoweek mmwrweek ew se semaine semana settimana woche kw wiki minggu неделя",
    "day": "day days dd jour dia giorno tag siku",
    "date": "date dates datum fecha data tarehe tanggal datetime timestamp yearmonth дата",
    "time": "time t period periode periodo step timestep tiempo temps zeit",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_QUALIFIERS = re.compile(
    "of|the|in|de|du|no|nr|num|number|name|index|id|calendar|fiscale?|financial|budget(aire)?|iso|mmwr|cdc"
    "|epi(demiologi[a-z]*)?|report(ed|ing)?|onset|start(ing)?|beginning|end(ing|ed)?|fin|la|decimal|dim"
)
_MONTH_LANGUAGES = ("en", "fr", "es", "es_PE", "pt", "de", "it", "nl", "sw", "id")
# In these, only a whole column of names is taken for months, since one word may as well be a place or a person.
_MORE_LANGUAGES = "am ar bn cs el fa fil hi hr hu ja ka ko mg ms my ne pl ro ru so sr ta th tr uk ur vi zh"
_WIDTHS = ("wide", "abbreviated")
_TOTAL = r"(grand |sub-? ?|annual |yearly )?tota(l|ls|le|ux|les)|sum|summe|gesamt|insgesamt|jumla|итого|всего"
_MEAN = "average|mean|median|moyenne|promedio|média|rata-rata|durchschnitt"
_SUMMARY = re.compile(rf"(\d{{4}} )?({_TOTAL}|{_MEAN}|overall|all years)\b([\W\d]*| ?\(.*| (for|all) .*)")
_SERIES = {"species", "series", "variable", "indicator", "host", "animal", "measure", "espece", "especie", "outcome"}
_COUNTS = {"cases", "count", "counts", "deaths", "n", "value", "total", "cas", "casos", "bites", "exposures"}
_COUNTS |= {"jumlah", "kasus", "idadi", "anzahl", "cantidad", "quantidade"}
_ATTRIBUTES = {"age", "lat", "latitude", "lon", "long", "lng", "longitude", "easting", "northing", "utm", "weight"}
_LIVESTOCK = (
    "livestock cattle cow cows bovine goat goats caprine sheep ovine camel camels horse horses equine donkey donkeys "
    "pig pigs"
)
_WILD = (
    "wild wildlife jackal jackals fox foxes wolf wolves mongoose mongooses raccoon raccoons skunk skunks coyote "
    "coyotes badger badgers"
)
LIVESTOCK, WILD = frozenset(_LIVESTOCK.split()), frozenset(_WILD.split())


@lru_cache(maxsize=4096)
def tokens(name: str) -> tuple[str, ...]:
    """The words of a name, in lower case and without accents: "ReportYear" and "report_year" give the same."""
    plain = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)", " ", plain).lower()))


def role(name: str) -> str | None:
    """The part of a time that a column's name announces: "year", "month", ..., "date", "time" or None."""
    words = [word for word in tokens(re.sub(r"\(.*\)", "", name)) if not _QUALIFIERS.fullmatch(word)]
    roles = {_ROLE_OF.get(word) for word in words}
    if not words or None in roles or (words[0].endswith("s") and "of" in tokens(name)):
        return None
    if len(roles) == 1:
        return roles.pop()
    if roles == {"half-year", "year"}:
        return "half-year"
    return "date" if "date" in roles else "time"


def part_mentioned(name: str) -> str | None:
    """The one part of a year that a name speaks of among other words, as "surveillance week" and "yearweek" do."""
    roles = {"week" if "week" in word else _ROLE_OF.get(word) for word in tokens(name) if len(word) > 2 or word == "wk"}
    parts = roles & {"half-year", "quarter", "month", "week"}
    return parts.pop() if len(parts) == 1 else None


def time_unit(name: str) -> str | None:
    """The unit of time that a column is named after, as "Weeks" is."""
    unit = name.lower().removesuffix("s")
    return unit if unit in ("year", "month", "week", "day") else None


@cache
def _month_names() -> dict[str, int]:
    from babel import Locale

    names = {"mrz": 3}  # The short form of März in German Excel.
    for language in _MONTH_LANGUAGES:
        for month, name in Locale(language).months["format"]["wide"].items():
            names[tokens(name)[0]] = month
    return names


@lru_cache(maxsize=4096)
def month_number(word: str) -> int | None:
    """The month that a name or its abbreviation stands for."""
    parts = tokens(word)
    if len(parts) != 1 or len(parts[0]) < 3:
        return None
    months = {month for name, month in _month_names().items() if name.startswith(parts[0])}
    return months.pop() if len(months) == 1 else None


def months_of_initials(letters: list[str]) -> list[int] | None:
    """The months that J, F, M, A, ... stand for, if the letters follow the calendar."""
    if len(letters) < 4:
        return None
    readings = set()
    for initials in ("jfmamjjasond", "efmamjjasond", "gfmamglasond"):
        for first in range(12):
            if all(letter.lower() == initials[(first + i) % 12] for i, letter in enumerate(letters)):
                readings.add(first)
    return [(min(readings) + i) % 12 + 1 for i in range(len(letters))] if len(readings) == 1 else None


def months_in_one_language(names: list[str]) -> list[int] | None:
    """The months that these names stand for, if all are months in one of the less usual languages."""
    from babel import Locale

    for language in _MORE_LANGUAGES.split():
        forms = (Locale(language).months[use][width] for use in ("format", "stand-alone") for width in _WIDTHS)
        known = {tokens(name): month for form in forms for month, name in form.items()}
        if all(tokens(name) in known for name in names):
            return [known[tokens(name)] for name in names]
    return None


def is_total(word: str) -> bool:
    """Whether a cell labels a total or another summary."""
    return _SUMMARY.fullmatch(word.lower()) is not None


def names_id(name: str) -> bool:
    """Whether a column's name says that it holds identifiers."""
    words = tokens(name)
    last = {"id", "uid", "uuid", "objectid", "caseid", "eventid", "fid", "ref", "serial", "zip"}
    is_code = bool(words) and (words[-1].endswith("code") or words[0] in ("id", "code", "cod", "codigo"))
    numbered = re.fullmatch("(case|sample|lab|record|event|report|s) (no|nr|number|n)", " ".join(words))
    return bool(words and (words[-1] in last or is_code or numbered))


def names_index(name: str) -> bool:
    """Whether a column's name is one that programs and people give to row numbers."""
    return re.fullmatch(r"|x|#|no\.?|nr\.?|sn|row|index|unnamed: ?\d+|\.\.\.\d+", name.lower()) is not None


def names_series(name: str) -> bool:
    """Whether a column's name says that its values name series."""
    return bool(_SERIES.intersection(tokens(name))) and not names_id(name)


def names_counts(name: str) -> bool:
    """Whether a column's name says that it holds counts."""
    return bool(_COUNTS.intersection(tokens(name))) and not names_id(name)


def _has_word(name: str, pattern: str) -> bool:
    return re.search(rf"\b({pattern})\b", " ".join(tokens(name))) is not None


def names_amount(name: str) -> bool:
    """Whether a column's name says "how many", as `no_sick` does and `ward_no` does not."""
    return re.match(r"(no|nr|nb|num|number|nombre|numero|qty|quantity|cantidad) \w", " ".join(tokens(name))) is not None


def names_dog(word: str) -> bool:
    return _has_word(word, "dogs?|canin[eoa]s?|pupp(y|ies)|chiens?|perros?|cao|caes|mbwa|anjing")


def names_other_animal(word: str) -> bool:
    others = "cats?|felin[eoa]s?|bats?|monkeys?|chats?|gatos?|bovin[oa]?s?|vacas?|zorros?|renards?"
    return not names_dog(word) and (_has_word(word, others) or not (LIVESTOCK | WILD).isdisjoint(tokens(word)))


def names_animal(word: str) -> bool:
    return names_dog(word) or names_other_animal(word)


def names_biter(name: str) -> bool:
    """Whether a column's name says that its animals are those that gave the bite."""
    return _has_word(name, "bit(e|er|ing|ten)|source|expos[a-z]*|offending|agres+or|mordeur")


def names_report(name: str) -> bool:
    """Whether a column's name says that its dates tell when a case became known."""
    return re.search("report|notif|result|confirm|diagnos|declar", "".join(tokens(name))) is not None


def names_patient(name: str) -> bool:
    """Whether a column's name is one that a register of bitten people has, and a list of rabid animals does not."""
    return _has_word(name, "patients?|victims?|wounds?|triage|pep|prophylaxis|visit|biting|offending|rig")


def names_entry(name: str) -> bool:
    """Whether a column's name says that its dates tell when a row was typed in or exported."""
    stems = "updat|modif|entered|entry|creat|export|publish|extract|submi|upload|saisi|actualiza|atualiza|digita"
    return re.search(stems, "".join(tokens(name))) is not None


def names_end(name: str) -> bool:
    """Whether a column's name says that its dates are the last days of their periods."""
    return _has_word(name, "(week)?end(ing|ed|s|e)?|w e|to|until|fin|final|fim|termin[a-z]*|finissant|hasta|ate|bis")


def names_fiscal(name: str) -> bool:
    """Whether a column's name says that its years need not begin in January."""
    return _has_word(name, "e?fy|fiscale?|financial|budget(aire)?|exercice")


def names_cumulative(name: str) -> bool:
    """Whether a column's name says that it holds running totals."""
    return _has_word(name, "cum|(ac?)?[ck]umul[a-z]*|ytd|to date|so far|running total")


def says_incomplete(remark: str) -> bool:
    """Whether a remark on a period says that only some of it is in."""
    months = [month for month in map(month_number, tokens(remark)) if month]
    if months == [1, 12] and not re.search(r"\d", remark):
        return False
    said = "parti?[ac]l|partiel[a-z]*|parcial|incomplet[a-z]*|ytd|so far|half|months|weeks?|days?|only|[qh][1-4]"
    up_to = "to date|(to|until|till|through|as of|as at|au|al|hasta|ate|bis) ([a-z]+ )?[0-9]+[a-z]*"
    has_days = re.search(r"\b\d\d?(st|nd|rd|th)\b|\b\d\d? ?[-\u2013/] ?\d\d?\b", remark) is not None
    return bool(months) or has_days or _has_word(remark, f"{said}|{up_to}")


def says_forecast(heading: str) -> bool:
    """Whether a heading says that the rows below it were not observed."""
    return _has_word(
        heading, "forecasts?|project(ed|ions?)|predict[a-z]*|targets?|previs[a-z]*|pro[ng]+o[a-z]*|proyecci[a-z]*"
    )


def names_level(name: str) -> bool:
    """Whether a column's name says that it holds a population or a share, and not new cases."""
    levels = "pop|popula[a-z]*|poblacion|census|size|cover[a-z]*|couverture|cobertura|immun[a-z]*|percent[a-z]*|pct"
    return "%" in name or _has_word(name, levels + "|va[cx][a-z]*|doses|rounds?")


def names_result(name: str) -> bool:
    """Whether a column's name says that it holds the result of a test."""
    return _has_word(
        name, "res?ult[a-z]*|risultato|esito|ergebnis|befund|hasil|matokeo|wynik|sonuc|результат|diagnos[a-z]*|d?fat"
    )


def is_negative(word: str) -> bool:
    """Whether a cell says that the animal or the person did not have rabies."""
    denied = "(not?|non|nao|un) ?(an? )?(detect[a-z]*|reacti[a-z]*|rabi[a-z]*|case)"
    others = "discarded|descartad[oa]|ruled out|hasi|отриц[а-я]*|阴性|陰性"  # noqa: RUF001
    return word.lower() == "-ve" or _has_word(word, f"neg|negati[a-z]*|{denied}|{others}")


def speaks_of_result(word: str) -> bool:
    """Whether a cell says something of whether it was rabies, either way."""
    said = "pos|po[sz]iti[fve][a-z]*|confirm[a-z]*|rabid|rabies|detect[a-z]*|reacti[fv][a-z]*|probable|suspect[a-z]*"
    others = "clinical|chanya|полож[а-я]*|阳性|陽性"  # noqa: RUF001
    return word.lower() in ("+", "+ve") or _has_word(word, f"{said}|{others}") or is_negative(word)


def is_positive(word: str) -> bool:
    """Whether a cell says that it was rabies, for certain or as a suspicion. Any denial leaves that unclear."""
    denials = "not|non?|nao|pas|nicht|without|sans|sin|absen[a-z]*|ausen[a-z]*|free|excluded|unlikely|false"
    is_numbered = re.match(r"no\.? of\b|no\.", word.lower())  # As in "No. positive".
    return speaks_of_result(word) and not is_negative(word) and bool(is_numbered or not _has_word(word, denials))


def names_attribute(name: str) -> bool:
    """Whether a column's name says that its numbers describe one case, as an age or a position does."""
    words = tokens(name)
    measured = bool(_ATTRIBUTES.intersection(words)) and not any(word.isdecimal() for word in words)
    return (measured and not names_counts(name)) or words == ("event",)

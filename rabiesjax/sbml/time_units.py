"""SBML's units of time, which are multiples of a second, and ours."""

from typing import NamedTuple

import libsbml

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.wording import number
from rabiesjax.model.model import UNITS_PER_YEAR

_SECONDS_PER_DAY = 86400
# The lengths in days that are called by each name. Any other length is converted to days.
_DAYS = {"week": (6.99, 7.01), "month": (30, 31), "year": (360, 366)}
_SAME_LENGTH = 1e-3  # A relative difference that needs no conversion, such as that of 365 days from our 365.25.


class FileTime(NamedTuple):
    unit: str
    ticks: float = 1.0
    """How many of the file's units make one of ours."""
    caveat: str = ""


def declare_time_unit(model: libsbml.Model, unit: str) -> None:
    definition = model.createUnitDefinition()
    definition.setId(unit)
    second = definition.createUnit()
    second.initDefaults()
    second.setKind(libsbml.UNIT_KIND_SECOND)
    second.setMultiplier(_seconds_in(unit))
    model.setTimeUnits(unit)


def file_time(model: libsbml.Model, chosen: str | None) -> FileTime:
    if chosen is not None:
        check_name(chosen, UNITS_PER_YEAR, "time unit")
        return FileTime(chosen)
    seconds = _declared_seconds(model)
    if seconds is None or seconds == 1:  # Seconds are what tools write when nobody chose a unit.
        caveat = (
            "The file names no unit of time, or only SBML's default of seconds, so its unit is taken to be a year. "
            "For another, add it to the file's name, as in file.xml:time=day."
        )
        return FileTime("year", caveat=caveat)
    days = seconds / _SECONDS_PER_DAY
    unit = next((unit for unit, (shortest, longest) in _DAYS.items() if shortest <= days <= longest), "day")
    ticks = _seconds_in(unit) / seconds
    if abs(ticks - 1) <= _SAME_LENGTH:
        return FileTime(unit)
    caveat = f"Time is in {unit}s here, while the parameters keep the file's unit of {number(seconds, 7)} seconds."
    return FileTime(unit, ticks, caveat)


def _seconds_in(unit: str) -> float:
    return _SECONDS_PER_DAY * UNITS_PER_YEAR["day"] / UNITS_PER_YEAR[unit]


def _declared_seconds(model: libsbml.Model) -> float | None:
    name = model.getTimeUnits() if model.getLevel() == 3 else "time"
    definition = model.getUnitDefinition(name)
    units = list(definition.getListOfUnits()) if definition else []
    if all(unit.isDimensionless() for unit in units):
        return None
    if len(units) == 1 and units[0].isSecond() and units[0].getExponentAsDouble() == 1:
        seconds = units[0].getMultiplier() * float(f"1e{units[0].getScale()}")
        if 0 < seconds < float("inf"):
            return seconds
    raise InputError(f"Its unit of time, '{name}', is no length of time. Name one, as in file.xml:time=day.")

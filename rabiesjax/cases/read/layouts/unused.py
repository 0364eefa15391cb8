"""Columns of a line list which show that a row is not simply one rabid dog."""

import numpy as np

from rabiesjax.base.notices import Notice, with_code
from rabiesjax.cases.notes import doubt
from rabiesjax.cases.read.cell import words
from rabiesjax.cases.read.cell.values import any_number
from rabiesjax.cases.read.frames.frame import Column, Frame
from rabiesjax.cases.read.frames.numbers import holds_numbers
from rabiesjax.cases.read.layouts.columns import is_row_index
from rabiesjax.cases.read.messages import first_few, option, quoted
from rabiesjax.cases.read.options import ReadOptions
from rabiesjax.cases.table import CaseTable, series_name

_MOST_SPECIES = 60
# Numbers of cases are mostly small and thin out upwards, while codes are spread over their range.
_FEWEST_ROWS, _USUAL_COUNT, _SHARE_IN_LOWER_HALF = 10, 5, 0.7


def note_unused_columns(frame: Frame, time: list[str], options: ReadOptions) -> None:
    """Doubt a column of counts that was not added up, and note one of species that were counted together."""
    used = set(map(series_name, (*time, *(options.where or ()), options.series, options.id)))

    def unused(whole: Frame) -> list[Column]:
        return [column for column in whole.columns if series_name(column.name) not in used]

    if not options.value:
        counts = frame.once("counts", lambda whole: [c.name for c in unused(whole) if _holds_counts(c, whole)])
        for name in counts:
            text = f"each row was counted as one case, and {quoted(name)} was not used. To add it up, set"
            frame.warn("counts_not_added", f"{text} {option('value')}.", column=name)
    species = frame.once("species", lambda whole: [column for column in whole.columns if _holds_species(column)])
    if species and not any(series_name(column.name) in used for column in species):
        column = species[0]
        names = [word for word in column.words if word.lower() not in column.missing]
        text = f"The species in '{column.name}' were counted together: {first_few(names)}."
        frame.note("species_together", text, column=column.name, species=names)


def doubts_as_dogs(table: CaseTable) -> list[Notice]:
    """The doubt that arises if a line list of several species is taken for rabid dogs."""
    remedy = f"Pick the dogs with {option('where')}, or set {option('series')} to that column."
    return [
        doubt("species_taken_as_dogs", f"every row is taken for a rabid dog. {note} {remedy}", **note.details)
        for note in with_code(table.notes, "species_together")
    ]


def _holds_species(column: Column) -> bool:
    """Whether it names other animals than dogs, and not as those that bit a person."""
    if len(column.words) > _MOST_SPECIES or words.names_biter(column.name):
        return False
    dogs, others = column.share(words.names_dog), column.share(words.names_other_animal)
    return others > 0 and dogs + others > 0.5


def _holds_counts(column: Column, whole: Frame) -> bool:
    name = column.name
    if not holds_numbers(column) or words.names_id(name) or is_row_index(column, whole):
        return False
    if words.names_counts(name):
        return True
    if any(map(words.role, words.tokens(name))) or words.names_attribute(name) or words.names_level(name):
        return False
    values = np.array([any_number(word) for word in column.words], dtype=float)[column.codes]
    values = values[~np.isnan(values)]
    if (values % 1).any() or values.min() < 0 or values.max() < 2:
        return False
    if words.names_amount(name):
        return True
    lower_half = values <= (values.min() + values.max()) / 2
    thins_out = lower_half.mean() >= _SHARE_IN_LOWER_HALF and len(np.unique(values)) > 2
    return bool(len(values) >= _FEWEST_ROWS and np.median(values) <= _USUAL_COUNT and thins_out)

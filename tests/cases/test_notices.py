"""Notes are data: what a table and its drafted recipe mean does not depend on their wording."""

import hashlib
import json
import tomllib

import pytest

from rabiesjax.base.notices import UNCODED, Notice, with_code
from rabiesjax.base.questions import Range
from rabiesjax.cases import CaseTable
from rabiesjax.problem.drafting.draft import File
from rabiesjax.problem.drafting.first_recipe import draft_recipe

# Files in which a note decides something, with a part of `meaning` that shows it.
FILES = [
    ("Months,dogs|1,3|2,5", {}, "unit", "month"),
    ("year,dogs,cows,cases|2008,1,2,3|2009,2,2,4|2010,0,1,1", {}, "left out", {"cases": "it is the total"}),
    ("4|0|1", {"start": "2002-01", "period": "month"}, "roles", {"cases": "unknown"}),
    ("year,dogs,Rain|2008,1,|2009,2,7", {}, "relevant", ["time_columns"]),
    ("year,dogs,cows|2008,1|2009,2,3", {}, "doubts", ["short_rows"]),
    ("id,date|1,2002-01-05|2,2020-01-05|7,", {"id": "id"}, "doubts", ["long_quiet_spell", "rows_without_time"]),
]


def meaning(table):
    draft = draft_recipe(File(table, "cases.csv", {}), answers={"dogs": Range(900, 900)})
    return {
        "table": {key: value for key, value in table.to_dict().items() if key not in ("notes", "notices")},
        "details": [(note.code, note.details) for note in table.notes],
        "unit": table.named_unit,
        "doubts": [note.code for note in table.doubts],
        "roles": {name: meaning.role for name, meaning in draft.meanings.items()},
        "left out": {name: draft.meanings[name].reason[:15] for name in draft.with_role(None)},
        "relevant": [note.code for note in draft.notes],
        "recipe": tomllib.loads(draft.text),
    }


def saved_and_restored(table, without=None):
    saved = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    return CaseTable.from_dict({key: value for key, value in saved.items() if key != without})


@pytest.mark.parametrize(("text", "options", "part", "expected"), FILES)
def test_rewording_every_note_changes_no_meaning(read, monkeypatch, text, options, part, expected):
    table = read(text, **options)
    before = meaning(table)
    assert before[part] == expected
    assert UNCODED not in {note.code for note in table.notes}
    new = Notice.__new__

    def scrambled(cls, code, text, /, **details):
        return new(cls, code, hashlib.sha256(text.encode()).hexdigest(), **details)

    monkeypatch.setattr(Notice, "__new__", scrambled)
    reworded = read(text, **options)
    assert set(reworded.notes).isdisjoint(table.notes)
    assert meaning(reworded) == meaning(saved_and_restored(reworded)) == before


def test_a_table_saved_without_codes_keeps_its_unit_and_its_doubts(read):
    table = saved_and_restored(read("Weeks,dogs,cows|1,1|2,2,3"), without="notices")
    assert table.named_unit == "week"
    assert table.doubts == ["rows with fewer cells than the header were read as missing the last: 2."]


def test_sentences_given_to_the_constructor_can_be_doubts():
    table = CaseTable([1], [2], {"dogs": [3]}, notes=("From the clinic's book.", "Warning: a page is torn."))
    assert table.doubts == ["a page is torn."]


@pytest.mark.parametrize(
    ("text", "options", "code", "details"),
    [
        ("area,year,n|A,2008,1|,2009,2|A,2010,3", {"where": {"area": "A"}}, "blank_rows_not_picked", {"rows": [3]}),
        ("year,n|2008,1|2009,2", {"start": 2005}, "late_first_row", {"first": "2008"}),
        ("id,date|1,2008-01-01|1,2008-01-01|2,2008-02-29", {}, "repeated_ids_counted", {"count": 3, "distinct": 2}),
        ("id,date|1,2008-01-01|,2008-01-09|2,2008-02-29", {"id": "id"}, "rows_without_id", {"rows": [3]}),
        ("year,cases|2008,1|2009,9|2010,8|2011,12", {"cumulative": True}, "running_total_falls", {"about": "cases"}),
        ("what,2008,2009|dogs,1,2|cows,3,4|remark,wet,dry", {}, "text_series", {"column": "remark"}),
        (
            "species,date,n|"
            + "|".join(f"dog,2008-{month:02}-01,{month % 3}" for month in range(1, 13))
            + "|human,2008-01-01,4|human,2009-01-01,2|human,2010-01-01,3",
            {},
            "yearly_dates",
            {"column": "human"},
        ),
    ],
)
def test_a_note_has_its_code_and_details(read, text, options, code, details):
    (note,) = with_code(read(text, **options).notes, code)
    assert {key: note.details[key] for key in details} == details

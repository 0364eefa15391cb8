"""`Draft`: a recipe being written, with every meaning and assumption in a comment beside it."""

import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import tomlkit
from tomlkit.items import Item, Table

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.questions import Default, Range
from rabiesjax.cases import CaseTable
from rabiesjax.cases.calendar import Floats
from rabiesjax.cases.notes import about_file, doubt
from rabiesjax.cases.read.layouts.unused import doubts_as_dogs
from rabiesjax.cases.shares import share_doubts, unit_doubts
from rabiesjax.cases.table import series_name
from rabiesjax.problem.drafting.meanings import columns_of, meanings_of, with_role


class File(NamedTuple):
    """A file's table, its path as the recipe will give it, and the options that it was read with."""

    table: CaseTable
    path: str
    read: Mapping[str, object]
    ignored: Collection[str] = ()
    """A line list's columns of numbers which, as the user has said, do not count its rows' cases."""


class Draft:
    """A recipe being written, from top to bottom.

    Attributes:
        meanings: What became of each column.
        main: The file that the recipe names at its top.
        known: For each question that the recipe takes up, the user's answer or the range that stands for one.
    """

    def __init__(self, files: Sequence[File], told: Mapping[str, str] | None = None) -> None:
        self.files, self.main = files, files[0]
        self.columns = columns_of(*(file.table for file in files))
        self.meanings = meanings_of(*(file.table for file in files), told=told)
        self.known: dict[str, Range | Default] = {}
        self.assumptions: list[str] = []
        self._document = tomlkit.document()
        self._section: tomlkit.TOMLDocument | Table = self._document

    @property
    def text(self) -> str:
        return self._document.as_string()

    @property
    def notes(self) -> list[Notice]:
        """The reader's notes, without those on columns that are left out."""
        notes = []
        for file in self.files:
            unused = {self.columns[name].name for name in self.names_in(file) if self.meanings[name].role is None}
            file_notes = [note for note in map(as_notice, file.table.notes) if _subject(note) not in unused]
            for name in self.names_in(file):
                meaning = self.meanings[name]
                if meaning.role in ("coverage", "immune"):
                    file_notes += share_doubts(file.table, self.columns[name].name, meaning.scale)
                    file_notes += unit_doubts(file.table, self.columns[name].name, meaning.scale)
                elif meaning.role == "dog_onset":
                    file_notes += doubts_as_dogs(file.table)
            if len(unused) == len(file.table.series):
                file_notes.append(doubt("file_not_used", "no column is used. Say what one is with --column."))
            notes += (
                [about_file(note, Path(file.path).name) for note in file_notes] if len(self.files) > 1 else file_notes
            )
        return notes

    def with_role(self, *roles: str | None) -> list[str]:
        return with_role(self.meanings, *roles)

    def names_in(self, file: File) -> list[str]:
        return [name for name, (table, _) in self.columns.items() if table is file.table]

    def file_of(self, name: str) -> File:
        return next(file for file in self.files if file.table is self.columns[name].table)

    def values(self, name: str) -> Floats:
        return self.columns[name].values

    def put_column(self, name: str, *averaged: str, unless: str | None = None) -> None:
        """Say where a column is: its name, `unless` that is the section's, and its file if it is not the main one."""
        if averaged:
            self.put("column", [self.columns[label].name for label in (name, *averaged)])
        elif (column := self.columns[name].name) != unless:
            self.put("column", column)
        if (file := self.file_of(name)) is not self.main:
            self.put("data", file.path)
            if file.read:
                self.put("read", file.read)

    def skip_line(self) -> None:
        self._section.add(tomlkit.nl())

    def say(self, text: str) -> None:
        """Add a comment."""
        for line in textwrap.wrap(_printable(text), 116, break_on_hyphens=False):
            self.say_line(line)

    def say_line(self, line: str) -> None:
        """Add a comment that stays on one line, such as a key for the user to switch on."""
        self._section.add(tomlkit.comment(_printable(line).strip()))

    def assume(self, text: str) -> None:
        self.assumptions.append(text)
        self.say(f"Assumed: {text}")

    def put(self, key: str, value: object) -> None:
        self._section.add(key, toml_value(value))

    def put_all(self, keys: Mapping[str, object]) -> None:
        for key, value in keys.items():
            self.put(key, value)

    def section(self, name: str, part: str | None = None) -> None:
        """Start `[name]` or `[name.part]`."""
        self._section = tomlkit.table()
        if part is None:
            self._document.add(name, self._section)
        else:
            self._document.setdefault(name, tomlkit.table(is_super_table=True)).add(part, self._section)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _subject(note: Notice) -> object:
    """The one series that a note is about, if any."""
    on_one_column = note.code in ("missing_values", "yearly_dates", "own_period", "total_series")
    return series_name(note.details["column"]) if on_one_column else note.details.get("about")


def toml_value(value: object) -> Item:
    """A value as a person would type it: a table on one line, and 900 rather than 900.0."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({_valid_text(key): toml_value(entry) for key, entry in value.items()})
        return table
    if isinstance(value, list | tuple):
        return tomlkit.item([toml_value(entry) for entry in value])
    if isinstance(value, int | float) and not isinstance(value, bool):
        return tomlkit.value(f"{value:.12g}")
    return tomlkit.item(value if isinstance(value, bool) else _valid_text(str(value)))


def _valid_text(text: str) -> str:
    if re.search(r"[\ud800-\udfff]", text):
        raise InputError(f"{text!a} is not valid Unicode, so a recipe cannot hold it. Rename it.")
    return text

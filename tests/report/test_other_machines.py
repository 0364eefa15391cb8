"""What differs between machines: fonts, consoles, permissions, and runs that were killed."""

import io
import os
import subprocess
import sys

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import rabiesjax as rj
from rabiesjax.base.safe_files import staged, write_text
from rabiesjax.report.page import Page, Section, Table, chart_of
from rabiesjax.report.plots import fonts
from rabiesjax.report.render.files import report_text
from rabiesjax.report.render.terminal import print_page
from rabiesjax.report.result import new_result

AMHARIC, CHINESE = "ውሻ", "狗"
WRITER = """
import pathlib, sys
from rabiesjax.base.safe_files import staged
with staged(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / sys.argv[2]).write_text("whole")
    print(flush=True)
    input()
"""


def test_a_killed_run_is_cleared_and_a_living_one_is_not(tmp_path):
    def writing(name):
        run = subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, name], stdin=-1, stdout=-1)
        run.stdout.readline()
        return run

    with writing("killed") as killed, writing("living") as living:
        killed.kill()
        killed.wait()
        write_text(tmp_path / "later", "")
        assert [file.name for file in tmp_path.glob(".unfinished-*/*")] == ["living"]
        living.communicate(b"\n")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["later", "living"]


def test_what_another_machine_left_is_cleared_once_it_is_old(tmp_path):
    old = [".unfinished-00000000-1-0123abcd", ".unfinished-k_3x9qzp"]
    kept = [".unfinished-00000000-1-ffffffff", ".unfinished-thesis"]
    for name in old + kept:
        (tmp_path / name).mkdir()
    for name in (*old, ".unfinished-thesis"):
        os.utime(tmp_path / name, (0, 0))
    write_text(tmp_path / "later", "")
    assert sorted(path.name for path in tmp_path.glob(".*")) == kept


def test_files_are_made_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows they inherit those of the folder, and keep them when they are moved."""
    with staged(tmp_path / "out") as scratch:
        assert scratch.stat().st_mode == (tmp_path / "out").stat().st_mode


def test_a_classic_windows_console_gets_no_escape_codes(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def fileno(self):
            return 1

    class Windows:
        """Stands in for Rich's calls to the console's own interface."""

        def __init__(self, file):
            self.write_text = file.write
            self.write_styled = lambda text, style: file.write(f"<{text}>")

    stand_in = type(sys)("rich._win32_console")
    stand_in.LegacyWindowsTerm, stand_in.WindowsCoordinates = Windows, tuple
    monkeypatch.setitem(sys.modules, "rich._win32_console", stand_in)
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: True)
    monkeypatch.setattr("rich.console.WINDOWS", True)
    monkeypatch.setenv("TERM", "xterm")
    screen = Terminal()
    print_page(Page("Title", "", [], ["Careful."], [Section("", [Table("T", ["a", "b"], [["x", ""]])])]), screen)
    assert screen.getvalue().startswith("<Title>\n")
    assert "\x1b" not in screen.getvalue()


@pytest.fixture
def amharic_font(tmp_path, monkeypatch):
    """A machine whose one font beside Matplotlib's was installed a moment ago, and has two Amharic letters."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    names, glyph = [".notdef", "first", "second"], pen.glyph()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict(zip(map(ord, AMHARIC), names[1:], strict=True)))
    builder.setupGlyf(dict.fromkeys(names, glyph))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Two Letters", "styleName": "Regular", "psName": "TwoLetters"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "two.ttf")
    (tmp_path / "damaged.ttf").write_text("no font")
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))
    fonts._installed.cache_clear()
    yield
    fonts._installed.cache_clear()


def report_with(name):
    charts = [chart_of(file, "", lambda ax: ax.barh([name], [1])) for file in ("one", "two")]
    return report_text(Page("", "", [], [], [Section("", charts)]))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_name_is_drawn_with_an_installed_font_or_else_there_is_one_notice(amharic_font, capsys):
    assert "No installed font" not in report_with(AMHARIC)
    assert capsys.readouterr().err == ""
    assert report_with(CHINESE).count("No installed font") == 1
    (notice,) = capsys.readouterr().err.splitlines()
    assert CHINESE in notice
    figure = Figure()
    counts = new_result("data", rj.CaseTable.from_arrays([2008, 2009], {AMHARIC: [1, 2]}).to_dict())
    rj.plots.counts(counts, ax=figure.add_subplot())
    figure.savefig(io.BytesIO())  # Matplotlib would warn of a letter that it could not draw.

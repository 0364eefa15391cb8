"""The check that every code is raised, tried on a package of a few lines."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rabiesjax as rj
from tests.notices.finding import read_source

HOME = Path(inspect.getfile(rj.Notice))

CHECKS = """
import warnings
from toy.notices import Notice

NAMED, UNUSED = "named", "unused"

def doubt(code, text):
    return Notice(code, text)

class Frame:
    def warn(self, code, /, text):
        warnings.warn(text)
        return doubt(code, text)

def plain():
    return Notice("plain", "")

def named():
    return Notice(NAMED, "")

def helped(high):
    return Frame().warn("high" if high else "low", "")
"""
CONFTEST = """
from pathlib import Path
import pytest
from tests.notices.guard import NoticeGuard, add_option
from toy import notices

def pytest_addoption(parser):
    add_option(parser)

def pytest_configure(config):
    config.pluginmanager.register(NoticeGuard(notices.Notice, Path(notices.__file__).parent))

@pytest.fixture
def public_data():
    pass
"""
OPENING = "import pytest\nfrom toy.checks import *\nfrom toy.notices import restored\n"
ALL_BUT_PLAIN = "def test_most():\n    named(), helped(True), helped(False)\n"
PLAIN = "def test_plain():\n    plain()\n"
PLAIN_IN_WAYS_THAT_DO_NOT_COUNT = """
def test_built():
    Notice("plain", "").worded("anew"), doubt("plain", "")

def test_restored():
    restored([""], [{"code": "plain", "text": "", "details": {}}])

def test_of_the_public_data(public_data):
    plain()

@pytest.mark.skipif(False, reason="needs a program")
def test_that_others_skip():
    plain()
"""


def write_toy(folder, checks=CHECKS):
    (folder / "toy").mkdir()
    (folder / "toy" / "notices.py").write_bytes(HOME.read_bytes())
    (folder / "toy" / "checks.py").write_text(checks)
    return folder / "toy", folder / "toy" / "notices.py"


def run_suite(folder, second_file, *arguments, checks=CHECKS):
    """The exit status and the lines of faults. Under xdist, the two files of tests go to different workers."""
    write_toy(folder, checks)
    (folder / "pytest.ini").write_text("[pytest]\ntestpaths = test_toy\n")
    (folder / "test_toy").mkdir()
    files = {"conftest": CONFTEST, "test_first": OPENING + ALL_BUT_PLAIN, "test_second": OPENING + second_file}
    for name, text in files.items():
        (folder / "test_toy" / f"{name}.py").write_text(text)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    environment |= {"PYTHONPATH": str(Path(__file__).parents[2]), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", "xdist.plugin", "--dist=loadfile", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert " passed" in done.stdout, done.stdout + done.stderr
    faults = [line for line in done.stdout.splitlines() if line.startswith(("never", "raised,", "write"))]
    return done.returncode, faults


def test_codes_are_found_through_constants_choices_and_helpers(tmp_path):
    source = read_source(*write_toy(tmp_path))
    assert (source.codes.keys(), source.computed) == ({"plain", "named", "high", "low"}, [])


@pytest.mark.parametrize(
    "line",
    [
        "def few(name): return Notice(f'few_{name}', '')",
        "def few(name): return doubt('few_' + name, '')",
        "def few(text, code): return Notice(code, text)",
        "def few(pair): return Notice(*pair)",
        "from toy.notices import Notice as Note",
        "Note = Notice",
        "few = functools.partial(Notice, 'few')",
        "class Few(Notice): pass",
    ],
)
def test_a_code_that_cannot_be_read_off_the_source_is_caught(tmp_path, line):
    assert read_source(*write_toy(tmp_path, f"{line}\n{CHECKS}")).computed == ["toy/checks.py:1"]


def test_codes_are_gathered_from_all_workers(tmp_path):
    assert run_suite(tmp_path, PLAIN, "-n", "2") == (0, [])


@pytest.mark.parametrize("arguments", [(), ("-n", "2", ".")], ids=["alone", "with workers"])
def test_the_suite_fails_for_a_code_that_the_package_never_raised(tmp_path, arguments):
    found = run_suite(tmp_path, PLAIN_IN_WAYS_THAT_DO_NOT_COUNT, *arguments)
    assert found == (1, ["never raised: plain (toy/checks.py:16)"])


def test_the_suite_fails_for_a_code_that_the_search_missed(tmp_path):
    checks = CHECKS + "def hidden():\n    return [Notice][0]('hidden', '')\n"
    found = run_suite(tmp_path, PLAIN + "    hidden()\n", checks=checks)
    assert found == (1, ["raised, but not found in the source: hidden"])


def test_the_suite_fails_for_a_computed_code_that_nothing_reaches(tmp_path):
    found = run_suite(tmp_path, PLAIN, checks="def few(name): return doubt(f'few_{name}', '')" + CHECKS)
    assert found == (1, ["write the code as a string, in a call of Notice: toy/checks.py:1"])


@pytest.mark.parametrize("part", ["test_toy/test_first.py", "-k=most"])
def test_a_part_of_the_suite_passes_and_can_list_what_it_missed(tmp_path, part):
    assert run_suite(tmp_path, PLAIN, part, "--notices") == (0, ["never raised: plain (toy/checks.py:16)"])

"""A pytest plugin that fails a run of the whole suite if some code of a notice was never raised.

A code counts when the package raises it in a test's process: not when a test builds the notice, nor when a saved result
is opened. Tests that use the public data or are marked `skipif` do not count, so every machine gives one verdict.
`pytest --notices` lists the codes that any run did and did not raise.
"""

import contextlib
import functools
import inspect
import sys
import textwrap
from pathlib import Path

import pytest

from tests.notices.finding import read_source

_OPTIONAL_FIXTURE = "public_data"
_OPTIONS_THAT_SELECT = ("keyword", "markexpr", "deselect", "ignore", "ignore_glob", "lf", "stepwise")
_OPTIONS_THAT_RUN_NOTHING = ("collectonly", "setuponly", "setupplan", "showfixtures", "show_fixtures_per_test")


def add_option(parser):
    parser.addoption("--notices", action="store_true", help="list the codes of notices that were and were not raised")


def is_whole_suite(config):
    if any(config.getoption(name, None) for name in (*_OPTIONS_THAT_SELECT, *_OPTIONS_THAT_RUN_NOTHING)):
        return False
    asked = [(config.invocation_params.dir / path).resolve() for path in config.args]
    suite = [(config.rootpath / path).resolve() for path in config.getini("testpaths")]
    return all(any(folder.is_relative_to(path) for path in asked) for folder in suite)


def _first_argument(frame):
    names = [name for name in frame.f_code.co_varnames[: frame.f_code.co_argcount] if name != "self"]
    return frame.f_locals.get(names[0]) if names else None


class NoticeGuard:
    def __init__(self, notice, package):
        self.notice, self.package, self.home = notice, Path(package), Path(inspect.getfile(notice))
        self.raised, self.counting, self.judged = set(), True, False

    @functools.cached_property
    def source(self):
        return read_source(self.package, self.home)

    def pytest_configure(self, config):
        make, patch = self.notice.__new__, pytest.MonkeyPatch()

        def recording(cls, code, text, /, **details):
            if self.counting and self._is_raising(code, sys._getframe(1)):
                self.raised.add(code)
            return make(cls, code, text, **details)

        patch.setattr(self.notice, "__new__", staticmethod(recording))
        config.add_cleanup(patch.undo)

    def _is_raising(self, code, frame):
        """Whether the package chose the code. A helper only passes it on, so its caller decides."""
        while _first_argument(frame) is code:
            frame = frame.f_back
        file = Path(frame.f_code.co_filename)
        return file.is_relative_to(self.package) and file != self.home

    @contextlib.contextmanager
    def _unless(self, optional):
        before, self.counting = self.counting, not optional
        try:
            yield
        finally:
            self.counting = before

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        with self._unless(_OPTIONAL_FIXTURE in item.fixturenames or item.get_closest_marker("skipif")):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef):
        with self._unless(_OPTIONAL_FIXTURE in fixturedef.argnames):
            return (yield)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node):
        """A worker of xdist has finished. One that crashed has no output."""
        self.raised.update(getattr(node, "workeroutput", {}).get("notices", ()))

    def pytest_sessionfinish(self, session):
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput["notices"] = sorted(self.raised)
            return
        # A test that failed may not have reached its notice, and the run has failed already.
        self.judged = session.exitstatus == pytest.ExitCode.OK and is_whole_suite(session.config)
        if self.judged and self._faults():
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def _faults(self):
        codes = self.source.codes
        missing, unforeseen = sorted(codes.keys() - self.raised), sorted(self.raised - codes.keys())
        return [
            *(f"never raised: {code} ({', '.join(codes[code])})" for code in missing),
            *(f"raised, but not found in the source: {code}" for code in unforeseen),
            *(f"write the code as a string, in a call of Notice: {line}" for line in self.source.computed),
        ]

    def pytest_terminal_summary(self, terminalreporter, config):
        if not (self.judged or config.getoption("notices")):
            return
        faults, codes = self._faults(), self.source.codes
        failed = self.judged and bool(faults)
        title = f"{len(self.raised & codes.keys())} of {len(codes)} codes of notices were raised"
        terminalreporter.section(f"FAILED: {title}" if failed else title, red=failed)
        if config.getoption("notices"):
            terminalreporter.line(textwrap.fill("raised: " + " ".join(sorted(self.raised)), 120))
        for fault in faults:
            terminalreporter.line(fault)

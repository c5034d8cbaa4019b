"""A pytest plugin by which the two sides of CI share the tests that need only one PyMC.

Each side runs all its other tests first, and then takes whichever shared test is next, so the two
end together on any machine. A side passes over a test only on finding the record that the other
ran it to a pass or a failure. So a test that one side skips, dies in or lacks is run by the other.
"""

import hashlib
from collections.abc import Generator
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

_PAGES_WITHOUT_PYMC = (
    *("batch", "data", "detection", "dynamics", "indices", "likelihood"),
    *("model", "multi-site", "schemes", "trends"),
)
# The slow tests that one side is enough for. Any that is not listed here runs on both.
SHARED = (
    # These never touch PyMC.
    "tests/kernels/*",
    "tests/analysis/scheme/*",
    "tests/analysis/test_checks.py::*",
    "tests/analysis/test_density_dependence.py::*",
    "tests/analysis/test_detection.py::*",
    "tests/analysis/test_trend*",
    "tests/cli/test_commands.py::*",
    "tests/cli/test_failures.py::test_a_failed_*",
    "tests/cli/test_trend.py::*",
    "tests/inference/batch/*",
    "tests/inference/test_averaging.py::*",
    "tests/inference/test_detection.py::*_dense_algebra_does",
    "tests/inference/test_lognormal.py::*",
    "tests/inference/test_mcem.py::*",
    "tests/test_cache.py::*_the_posterior_is_right",
    "tests/test_dealing.py::*",
    "tests/test_helper.py::*",
    "tests/test_notebooks.py::*[13456]-*",
    *(f"tests/test_docs.py::*/{page}.md?" for page in _PAGES_WITHOUT_PYMC),
    # These are long runs of NUTS, or of every method. Quick tests hold those to each PyMC.
    "tests/cli/test_failures.py::*-nutpie?",
    "tests/inference/test_nuts.py::test_nutpie_*",
    "tests/test_seams.py::*",
    "tests/*_with_nuts*",
    "tests/*_and_nuts_agree*",
    "tests/*_match_nuts*",
)


def pytest_addoption(parser: pytest.Parser) -> None:
    """Take the folder of records, which must be new for each run of CI."""
    parser.addoption("--deal", type=Path, required=True, help="a folder that both sides are given")


def pytest_configure(config: pytest.Config) -> None:
    """Start dealing."""
    config.pluginmanager.register(Dealer(config.getoption("deal")))


def is_shared(item: pytest.Item) -> bool:
    """Tell whether one side is enough for a test."""
    listed = any(fnmatchcase(item.nodeid, pattern) for pattern in SHARED)
    return listed and item.get_closest_marker("slow") is not None


class Dealer:
    """Runs a side's own tests, and then the shared ones that have no record."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder = folder
        self._ran: set[str] = set()
        self._passed_over: list[str] = []

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Keep the shared tests from pytest's own loop, and run them after it."""
        shared = [item for item in session.items if is_shared(item)]
        session.items = [item for item in session.items if not is_shared(item)]
        result = yield
        if not session.config.option.collectonly:
            busy = [item for item in shared if not self._settle(item, wait=False)]
            for item in busy:
                self._settle(item, wait=True)
        return result

    def _settle(self, item: pytest.Item, wait: bool) -> bool:
        """Run a test unless the other side has. Return False if that is running it now."""
        record = self._folder / hashlib.sha256(item.nodeid.encode()).hexdigest()
        lock = FileLock(record.with_suffix(".lock"))
        try:
            lock.acquire(blocking=wait)
        except Timeout:
            return False
        try:
            if record.exists():
                self._passed_over.append(item.nodeid)
            else:
                item.config.hook.pytest_runtest_protocol(item=item, nextitem=None)
                if item.nodeid in self._ran:
                    record.touch()
        finally:
            lock.release()
        return True

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Note each test whose body was run to the end, or to a failure."""
        if report.when == "call" and not report.skipped:
            self._ran.add(report.nodeid)

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        """Say how many tests were left to the other side."""
        terminalreporter.write_line(f"The other side ran {len(self._passed_over)} of these tests.")

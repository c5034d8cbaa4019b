"""CI shares slow tests between its two sides, and none falls between them."""

import os
import subprocess
import sys
from collections import Counter

import pytest

from tests.support.reference import TESTS

SUITE = """
import os, pytest

SIDE = os.environ["SIDE"]

def note(name):
    with open("log", "a") as log:
        log.write(name + "\\n")

def test_quick():
    note("quick")

@pytest.mark.slow
@pytest.mark.parametrize("n", range(20))
def test_shared(n):
    note(f"shared{n}")

@pytest.mark.slow
@pytest.mark.parametrize("side", "ab")
def test_skipped_by_one(side):
    if side == SIDE:
        pytest.skip()
    note(f"not_{side}")

@pytest.mark.slow
def test_last():
    if os.environ["ENDING"] == "dies" and SIDE == "a":
        os._exit(3)
    note("last")
    assert os.environ["ENDING"] != "fails"
"""
UNLISTED = """
import pytest

@pytest.mark.slow
def test_unlisted():
    with open("log", "a") as log:
        log.write("unlisted\\n")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "together", "codes"),
    [("passes", True, [0, 0]), ("fails", False, [1, 0]), ("dies", False, [3, 0])],
)
def test_each_shared_test_runs_once_and_every_other_twice(tmp_path, ending, together, codes):
    (tmp_path / "tests/kernels").mkdir(parents=True)
    (tmp_path / "tests/kernels/test_listed.py").write_text(SUITE)
    (tmp_path / "tests/test_unlisted.py").write_text(UNLISTED)
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers = slow\n")
    command = [sys.executable, "-m", "pytest", "-p", "deal", "--deal=records"]
    environment = os.environ | {
        "PYTHONPATH": str(TESTS.parent / ".ci"),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "ENDING": ending,
    }
    sides = []
    for side in "ab":
        sides.append(subprocess.Popen(command, cwd=tmp_path, env=environment | {"SIDE": side}))
        if not together:
            sides[-1].wait()
    assert [side.wait() for side in sides] == codes
    once = ["not_a", "not_b", "last", *(f"shared{n}" for n in range(20))]
    assert Counter((tmp_path / "log").read_text().split()) == Counter(
        once + 2 * ["quick", "unlisted"]
    )

"""Threads, signals, limits, and what Windows does differently, all tried without Windows."""

import ast
import os
import resource
import signal
import threading
import warnings
from pathlib import Path

import psutil
import pytest

import pymc_gompertz as pg
from pymc_gompertz import _files
from pymc_gompertz.cli.main import main
from pymc_gompertz.errors import warn
from pymc_gompertz.inference.batch.row import recording
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.families import FAMILIES
from tests.support.files import CASES
from tests.support.processes import start

PACKAGE = Path(pg.__file__).parent
# These write pages and pictures, or look for such signs in users' files.
NEVER_PRINTED = (
    *("analysis/report/", "analysis/plots/", "model/prior_forms.py", "data/files/"),
    *("data/cells.py", "data/names.py", "data/numerals.py", "data/timing/times.py"),
)
SIGNS = {"–", "—", "〃"}


def test_each_thread_keeps_its_own_warnings():
    with warnings.catch_warnings(record=True) as caught, recording(False) as ours:
        warnings.simplefilter("always")
        warn("ours")
        (other := threading.Thread(target=warn, args=["theirs"])).start()
        other.join()
    assert (ours, [str(x.message) for x in caught]) == (["ours"], ["theirs"])


def test_all_that_may_be_printed_is_ascii():
    """Redirected output on Windows has the encoding of the locale, with no minus sign or Greek."""
    found = []
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [x.value for x in nodes if isinstance(x, ast.Constant) and x not in docstrings]
        if not path.relative_to(PACKAGE).as_posix().startswith(NEVER_PRINTED):
            found += [x for x in texts if isinstance(x, str) and not x.isascii()]
    labels = {p.label for x in (*DYNAMICS.values(), *FAMILIES.values()) for p in x.parameters}
    assert set(found) <= SIGNS | labels


def test_a_file_that_is_open_elsewhere_stops_the_command_before_it_fits(
    tmp_path, monkeypatch, capsys
):
    (held := tmp_path / "trend.csv").write_text("old")

    def replace(path, target, true=Path.replace):
        if held in (path, target):
            raise PermissionError(13, "The process cannot access the file")
        return true(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    assert main(["trend", "--example", "redstart", "--out", str(tmp_path), "--overwrite"]) == 2
    said = capsys.readouterr().err
    assert "trend.csv: it is open in another program" in said
    assert "Sampling" not in said
    assert [path.name for path in tmp_path.iterdir()] == ["trend.csv"]


def test_an_absent_drive_is_named(monkeypatch):
    monkeypatch.setattr(Path, "exists", lambda _: False)
    with pytest.raises(FileNotFoundError, match="There is no drive"):
        _files.check_targets([Path("out/trend.csv")], overwrite=False)


def test_the_quotes_that_cmd_passes_on(capsys):
    assert main(["inspect", str(CASES / "sum_column.csv"), "--count", "'*'"]) == 0
    assert "3 sites" in capsys.readouterr().err


# Writes a file by halves, as a command of ours.
WRITING = """
import sys, time
from pathlib import Path
from pymc_gompertz._files import write_files
from pymc_gompertz.cli import inspect, main

def write(path):
    path.write_text("half")
    print("writing", flush=True)
    time.sleep(60)

inspect.run = lambda *_: write_files({Path("out/a.csv"): write}, False)
sys.argv[1:] = ["inspect", "counts.csv"]
main.main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("sign", [signal.SIGTERM, signal.SIGKILL])
def test_a_writer_that_is_stopped_leaves_nothing_for_long(sign, tmp_path):
    (out := tmp_path / "out").mkdir()
    with start("-c", WRITING, cwd=tmp_path) as process:
        assert process.stdout.readline() == "writing\n"
        _files.write_files({out / "b.csv": Path.touch}, True)
        assert len(os.listdir(out)) == 2  # a living writer's file stays
        process.send_signal(sign)
        process.communicate(timeout=30)
    assert len(os.listdir(out)) == (1 if sign == signal.SIGTERM else 2)
    _files.write_files({out / "b.csv": Path.touch}, True)
    assert os.listdir(out) == ["b.csv"]


@pytest.mark.slow
def test_a_busy_worker_ends_with_its_parent(tmp_path):
    task = "print('busy', flush=True); import time; time.sleep(600)"
    script = f"from pymc_gompertz._workers import *; WorkerPool(1).submit(exec, {task!r}).result()"
    with start("-c", script, cwd=tmp_path) as process:
        assert process.stderr.readline() == "busy\n"
        process.kill()
        # The worker holds standard error, so this returns only once it has ended too.
        assert process.communicate(timeout=30) == ("", "")


@pytest.mark.filterwarnings("ignore::pymc_gompertz.GompertzWarning")
def test_a_limit_on_address_space_is_respected():
    idata = pg.fit(pg.datasets.redstart(), draws=500, tune=200, random_seed=1, progressbar=False)
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, before[1]))
    try:
        with pytest.raises(pg.ModelError, match=r"0\.5 GB of memory is free"):
            pg.forecast(idata, 30_000)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)

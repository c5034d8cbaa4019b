"""Real processes, really killed."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from pandas.testing import assert_frame_equal

import pymc_gompertz as pg
from pymc_gompertz._workers import WorkerDiedError, WorkerPool
from pymc_gompertz.cli.main import main
from pymc_gompertz.inference.batch import schedule
from tests.support.processes import start, wait_for_rows

pytestmark = pytest.mark.slow

SIMULATE = {"theta1": 3, "theta2": 0.3, "b": -0.5, "n_sites": 80, "random_seed": 1}
OPTIONS = {"draws": 100, "tune": 20, "chains": 2, "random_seed": 1}
DATA = pg.simulate(15, **SIMULATE)


@pytest.fixture(scope="module")
def expected():
    return pg.fit_many(DATA, **OPTIONS, cores=1)


def assert_each_series_once(out, expected):
    assert_frame_equal(pg.read_batch(out), expected)
    assert (out / "journal.jsonl").read_text().count("\n") == 1 + len(expected)


def test_a_script_without_a_main_guard_is_killed_and_resumed(tmp_path, expected):
    (script := tmp_path / "script.py").write_text(
        "import pymc_gompertz as pg\nprint('started', flush=True)\n"
        f"pg.fit_many(pg.simulate(15, **{SIMULATE}), **{OPTIONS}, cores=2, out='out')\n"
    )
    with start(script, cwd=tmp_path) as process:
        try:
            wait_for_rows(tmp_path / "out/journal.jsonl", 10)
            workers = psutil.Process(process.pid).children()
        finally:
            process.kill()
        # The workers hold standard error, so this returns only once they have ended too.
        assert process.communicate(timeout=120) == ("started\n", "")
    assert len(workers) == 2
    assert 10 <= len(pg.read_batch(tmp_path / "out")) < len(expected)
    assert_frame_equal(pg.fit_many(DATA, **OPTIONS, cores=1, out=tmp_path / "out"), expected)
    assert_each_series_once(tmp_path / "out", expected)


def test_a_dead_local_worker_is_replaced():
    with WorkerPool(1) as pool:
        first = pool.submit(os.getpid).result()
        with pytest.raises(WorkerDiedError):
            pool.submit(os._exit, 1).result()
        assert pool.submit(os.getpid).result() not in (first, os.getpid())


def test_a_series_is_retried_once_and_endless_deaths_stop_the_run():
    def fit_row(deaths):
        if deaths:
            raise deaths.pop()
        return {"status": "ok"}

    def run(deaths):
        task = schedule.Task(fit_row, lambda k: (deaths[k],), bool)
        return dict(schedule.run(range(len(deaths)), task, executor, None, False))

    deaths = [[WorkerDiedError] * n for n in range(3)]
    with ThreadPoolExecutor(1) as executor:
        rows = run(deaths)
        assert [rows[k]["status"][:14] for k in range(3)] == ["ok", "ok", "The fit failed"]
        with pytest.raises(ChildProcessError, match="workers failed"):
            run([[WorkerDiedError] for _ in range(999)])


def test_dask_survives_a_killed_worker_and_serves_the_command(tmp_path, expected, capsys):
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")

    with (
        # By default Dask tries to reach a dead worker for 30 s.
        dask.config.set({"distributed.comm.timeouts.connect": "8s"}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        victim = min(client.run(os.getpid).values())
        run = background.submit(pg.fit_many, DATA, **OPTIONS, executor=client, out=tmp_path)
        wait_for_rows(tmp_path / "journal.jsonl", 5)
        os.kill(victim, signal.SIGKILL)
        assert not run.done()
        assert_frame_equal(run.result(timeout=300), expected)
        assert_each_series_once(tmp_path, expected)

        DATA.to_frame().query("site < 3").to_csv(tmp_path / "few.csv", index=False)
        options = (
            f"--draws 100 --tune 20 --chains 2 --seed 1 --scheduler {cluster.scheduler_address}"
        )
        files = [str(tmp_path / "few.csv"), "--out", str(tmp_path / "few")]
        assert main(["batch", *files, *options.split()]) == 0
        few = expected.iloc[:3].copy()
        few["status"] = few["status"].str.replace("draws and tune", "--draws and --tune")
        assert_each_series_once(tmp_path / "few", few)


@pytest.mark.parametrize("when", ["before", "during"])
def test_a_closed_scheduler_is_named(tmp_path, when):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options, own = options | {"processes": False}, {"timeout": 3, "set_as_default": False}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(address := cluster.scheduler_address, **own) as client,
        ThreadPoolExecutor(1) as background,
    ):
        if when == "before":
            client.close()
        run = background.submit(pg.fit_many, DATA, **OPTIONS, executor=client, out=tmp_path)
        if when == "during":
            wait_for_rows(tmp_path / "journal.jsonl", 2)
            cluster.close()
        with pytest.raises(ChildProcessError, match=f"{address}.*resumes") as caught:
            run.result(timeout=120)
    assert "None" not in str(caught.value)

"""When a batch starts its workers, and what the command says if nothing was fitted."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import pymc_gompertz as pg
from pymc_gompertz.cli.main import main
from pymc_gompertz.inference.batch import row, schedule

GOOD = [18, 10, 9, 14, 17, 14, 5, 10, 9, 5, 11, 11, 4, 5, 4, 8, 2, 3, 9, 2]


@pytest.mark.parametrize("method", ["gibbs", "mle"])
def test_workers_start_only_after_a_series_has_been_fitted(monkeypatch, method):
    fitted_here, before_workers = [], []

    def fit_row(*arguments):
        found = row.fit_row(*arguments)
        fitted_here.append("b" in found)
        return found

    def pool(workers):
        before_workers.extend(fitted_here)
        return ThreadPoolExecutor(workers)

    monkeypatch.setattr("pymc_gompertz.inference.batch.fit_many.fit_row", fit_row)
    monkeypatch.setattr(schedule, "WorkerPool", pool)
    series = [[0, 0, 0, 0], [1, -2, 3], [1, 2], GOOD, GOOD, GOOD]
    pg.fit_many(series, method=method, family="auto", cores=2, random_seed=1)
    assert before_workers == [False, False, False, True]


@pytest.mark.parametrize("options", [[], ["--json"], ["--out", "o"], ["--method", "mle"]])
@pytest.mark.parametrize("broken", [False, True])
def test_the_command_fails_if_no_series_was_fitted(monkeypatch, tmp_path, capsys, options, broken):
    monkeypatch.chdir(tmp_path)
    counts = [GOOD, GOOD] if broken else [[1, None, 2, None], [None, 4, None, 3]]
    rows = [f"s{i},{2001 + t},{n or ''}" for i, y in enumerate(counts) for t, n in enumerate(y)]
    (tmp_path / "a.csv").write_text("\n".join(["site,year,count", *rows]))
    if broken:
        monkeypatch.setattr(row, "_posterior_row", lambda *_: 1 / 0)
        monkeypatch.setattr(row, "_mle_row", lambda *_: 1 / 0)
    assert main(["batch", "a.csv", "--quiet", *options]) == 2
    out, err = capsys.readouterr()
    reason = "ZeroDivisionError" if broken else "Fewer than 3"
    assert "No series could be fitted" in err and reason in err
    assert reason in ((tmp_path / "o/results.csv").read_text() if "--out" in options else out)

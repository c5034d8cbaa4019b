import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose

import pymc_gompertz as pg
from pymc_gompertz.cli.main import main
from tests.support.files import CASES
from tests.support.processes import start, wait_for_rows
from tests.support.whole_schemes import many_species

QUICK = "--draws 100 --tune 100 --chains 1 --seed 1"
FILES = ("trends.csv", "indices.csv", "indicator.csv", "status.csv", "report.html")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASES / "species_added_up.csv", "three.csv")

    def run(line, code=0):
        returned = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == code, err
        return json.loads(out) if "--json" in line else out, err

    return run


def contents(folder):
    return {name: Path(folder, name).read_bytes() for name in FILES}


def test_species_are_not_added_up_in_silence(run):
    out, _ = run(f"trend three.csv {QUICK} --generation-time 4 --out t")
    assert out.count("These are 3 species") == 1 and "the scheme command" in out
    assert "These are 3 species" in run("forecast t/fit.nc --total --threshold 5")[0]
    found, _ = run(f"trend three.csv --by species {QUICK} --json")
    assert ["species" in "".join(x["cautions"]) for x in found["trend"]] == [True] + [False] * 3
    with pytest.warns(pg.GompertzWarning) as caught:
        pg.population_trend(pg.fit(pg.read_counts("three.csv"), draws=50, tune=50, random_seed=1))
    assert any("use fit_scheme" in str(x.message) for x in caught)


def test_a_scheme_gives_other_indicators_without_a_refit(run):
    Path("years.csv").write_text("Species,generation_time,mass\nTERN,4,120\nplover,3,60\n")
    line = f"scheme three.csv --generation-time years.csv --period 2005.. --period ..2010 {QUICK}"
    found, err = run(f"{line} --out o --json")
    assert "'gull'" in err and [x["years"] for x in found["red_list"]] == [10, 12]
    assert [x["end"] for x in found["indicator_trends"]] == [2020, 2010]
    assert abs(found["indicator_trends"][0]["percent_per_year"] + 7.4) < 0.6
    assert "Red List change" in run(f"{line} --out o")[0]

    Path("list.txt").write_text("tern\n\nPlover\n")
    chosen, _ = run("indicator o --species list.txt --period 2005..2020 --json --out p")
    own = [x["percent_per_year"] for x in chosen["trends"] if x["end"] == 2020]
    assert chosen["indicator_trends"][0]["percent_per_year"] == pytest.approx(sum(own) / 2, abs=0.3)
    assert (
        b">gull<" not in contents("p")["report.html"] and b">gull<" in contents("o")["report.html"]
    )
    assert "exists already" in run("indicator o --out p", 2)[1]
    assert "no species 'owl'" in run("indicator o --species owl,tern", 2)[1]


def test_a_table_of_indices_gets_the_same_files(run):
    rows = [
        f"{name};{2001 + t};{100 * rate**t:.2f};0".replace(".", ",")
        for name, rate in (("A", 0.8), ("B", 1))
        for t in range(6)
    ]
    Path("trim.csv").write_text("\n".join(["Art;Jahr;Wert;Fehler", *rows]))
    assert "Name it with --se" in run("indicator trim.csv", 2)[1]
    assert "-10.6% a year" in run("indicator trim.csv --se Fehler --index Wert --out o")[0]
    assert_allclose(pd.read_csv("o/trends.csv")["percent_per_year"], [-20, 0], atol=0.01)
    assert b"steep decline" in contents("o")["report.html"]


def test_the_report_keeps_text_as_text_and_needs_nothing_else(run):
    names = {"species 001": "<script>alert(1)</script>", "species 002": '=HYPERLINK("x")'}
    table = many_species(0, 2, 4, 8)[0].replace(names | {"north": "all", "south": "{{ 7 * 7 }}"})
    table.to_csv("odd.csv", index=False)
    run(f"scheme odd.csv --site site --by region --title '<b>Birds' --out o {QUICK}")
    page = Path("o/report.html").read_text("utf-8")
    assert not re.search("<script|<b>Birds|src=|://", page)
    assert "&lt;script&gt;" in page and "{{ 7 * 7 }}" in page
    assert set(re.findall('href="#([^"]+)', page)) == set(re.findall(' id="([^"]+)', page))
    assert page.count('aria-label="The index of') == 2 and not re.search(r"\bnan\b", page)
    trends = pd.read_csv("o/trends.csv")
    assert trends["species"].iloc[-1].startswith("'=")
    assert list(trends["group"][:3]) == ["all", "region = all", "{{ 7 * 7 }}"]


def test_the_command_fails_if_no_species_has_results(run):
    Path("few.csv").write_text("species,year,count\na,2001,1\na,2002,0\na,2003,1\n")
    assert "Too scarce" in run("scheme few.csv --out o", 2)[1]
    assert "no indicator" in Path("o/report.html").read_text("utf-8")


@pytest.mark.slow
def test_killed_and_resumed_or_on_dask_it_writes_the_same_files(run):
    distributed = pytest.importorskip("distributed")
    many_species(0, 16, 6, 10, late=0.3)[0].to_csv("many.csv", index=False)
    line = f"scheme many.csv --site site --by region --generation-time 2 {QUICK}"
    run(f"{line} --cores 1 --out plain")

    with start("-m", "pymc_gompertz", *line.split(), "--cores=2", "--out=killed") as process:
        try:
            wait_for_rows(Path("killed/journal.jsonl"), 3)
            assert len(psutil.Process(process.pid).children()) == 2
        finally:
            process.kill()
        process.communicate(timeout=120)
    assert "Not fitted yet." in set(pg.read_scheme("killed").status["status"])
    run(f"{line} --cores 1 --out killed")
    assert contents("killed") == contents("plain")

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster:
        run(f"{line} --scheduler {cluster.scheduler_address} --out dask")
    assert contents("dask") == contents("plain")

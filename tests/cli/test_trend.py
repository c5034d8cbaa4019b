import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_gompertz.cli.main import main
from tests.support.files import CASES
from tests.support.fits import known
from tests.support.reference import shared_folder

QUICK = "--draws 200 --tune 200 --chains 1 --seed 1"
# Counts so large that they are the abundance. Three sites fall by 10% a year and two rise by 2%.
RATES, HABITATS = [0.9, 0.9, 0.9, 1.02, 1.02], ["=wood"] * 3 + ["Ås", "NA"]
TRUTH, AREAS = 1e7 * np.power.outer(RATES, np.arange(13)), np.array([1, 2, 3, 4, 50])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sites = pd.DataFrame({"site": list("edcba"), "region": HABITATS, "size": AREAS})
    wide = sites.join(pd.DataFrame(TRUTH.round().astype(int), columns=range(2001, 2014)))
    wide.to_csv("wide.csv", index=False)
    long = wide.melt(list(sites), var_name="year", value_name="birds").sample(
        frac=1, random_state=1
    )
    long.to_csv("long.csv", index=False)
    long.assign(year=long["year"] - 2000).query("site == 'e'").to_csv("steps.csv", index=False)

    def run(line, code=0):
        returned = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == code, err
        return json.loads(out) if "--json" in line else out, err

    return run


@pytest.mark.parametrize("file", ["long.csv", "wide.csv"])
def test_groups_and_weights_are_columns_of_the_file(run, file):
    options = "--by region --weights size --base 2002..2003 --period 2004.. --generation-time 2"
    out, err = run(f"trend {file} {options} {QUICK} --out o")
    assert "--year-effect walk --shocks" in err and "1 of the 3 groups" in err
    assert "The trend from 2004 to 2013" in out and "is not one" in out
    trend, index, red_list = (
        pd.read_csv(f"o/{name}.csv", index_col=0, keep_default_na=False)
        for name in ("trend", "index", "red_list")
    )
    total = AREAS @ TRUTH
    whole = 100 * np.expm1(np.polyfit(range(10), np.log(total[3:]), 1)[0])
    assert list(trend.index) == ["all", "'=wood", "NA", "Ås"] == list(red_list.index)
    assert_allclose(trend["percent_per_year"], [whole, -10, 2, 2], atol=0.02)
    assert_allclose(index.loc["all", "index"], total / total[1:3].mean(), rtol=1e-3)
    assert list(red_list["p_EN"]) == [0, 1, 0, 0] and set(red_list["criterion"]) == {"A2"}


def test_several_periods_and_several_columns_of_groups(run):
    options = "--by region,size --period ..2005 --period 2008.. --smooth"
    found, _ = run(f"trend long.csv {options} {QUICK} --json")
    rows = [(row["group"], row["start"], row["end"]) for row in found["trend"]]
    assert rows[:2] == [("all", 2001, 2005), ("all", 2008, 2013)]
    assert {row[0] for row in rows[2:]} == {
        f"{x} / {y}" for x, y in zip(HABITATS, AREAS, strict=True)
    }
    assert len(rows) == len(set(rows)) and found["index"][0]["direction"] == "falling"


def test_groups_have_one_spelling_and_none_passes_for_the_whole(run):
    table = pd.read_csv(CASES / "group_case.csv")
    table.assign(habitat=table["habitat"].mask(table["site"] == "s0", "all")).to_csv(
        "a.csv", index=False
    )
    found, _ = run(
        f"trend {shlex.quote(str(CASES / 'group_case.csv'))} --by habitat {QUICK} --json"
    )
    groups = [row["group"].casefold() for row in found["trend"]]
    assert groups.count("wood") == 1 and any("Read habitat" in note for note in found["notes"])
    for line in (f"trend a.csv --by habitat {QUICK}", "trend f/fit.nc"):
        run(
            f"fit a.csv --by habitat {QUICK} --out f --overwrite"
            if "f/" in line
            else "inspect a.csv"
        )
        groups = [row["group"] for row in run(f"{line} --json")[0]["trend"]]
        assert groups.count("all") == 1 and "habitat = all" in groups


def test_sites_with_only_zeros_are_left_out(run):
    long = pd.read_csv("long.csv", keep_default_na=False)
    for name, keep in (("two.csv", ["a", "b"]), ("one.csv", ["a"])):
        long.assign(birds=long["birds"] * long["site"].isin(keep)).to_csv(name, index=False)
        found, _ = run(f"trend {name} --by region --weights size {QUICK} --json")
        assert any(f"only zeros ({5 - len(keep)})" in note for note in found["notes"])
        first = long[long["site"].isin(keep) & (long["year"] == 2001)]
        assert found["index"][0]["total"] == pytest.approx(first["birds"] @ first["size"], rel=0.01)
        assert {row["group"] for row in found["trend"]} == {"all", *first["region"]}


@pytest.mark.parametrize("first", ["trend", "fit"])
def test_out_has_a_figure_a_report_and_a_fit_and_can_be_shared_with_the_fit_command(run, first):
    lines = {
        "trend": "trend long.csv --count birds --by region --threshold 5",
        "fit": "fit steps.csv --count birds",
    }
    found = run(f"{lines.pop(first)} {QUICK} --out o --json")[0]
    assert {"report.html", "fit.nc"} <= {path.name for path in Path("o").iterdir()}
    for again in ("", "--overwrite"):
        found |= run(f"{next(iter(lines.values()))} {QUICK} --out o --json {again}")[0]
    assert Path("o/index.png").read_bytes().startswith(b"\x89PNG")
    assert "Findings" in Path("o/report.html").read_text("utf-8")
    page = Path("o/trend-report.html").read_text("utf-8")
    assert "Criterion E" in page and 'aria-label="The index of =wood"' in page
    assert run("trend o/trend-fit.nc --json")[0]["trend"][0] == found["trend"][0]


def test_a_saved_fit_keeps_its_groups_and_weights(run):
    model = "--dynamics exponential --keep-z summary --by region --weights size"
    run(f"fit long.csv {model} --where site=a --where site=e {QUICK} --generation-time 2 --out o")
    with open("o/report.html", encoding="utf-8") as page:
        assert "Red List" in page.read()
    for options in ("", "--by region"):
        found, _ = run(f"trend o/fit.nc {options} --json")
        assert [row["group"] for row in found["trend"]] == ["all", "=wood", "NA"]
        assert found["index"][0]["total"] == pytest.approx(51e7, rel=1e-3)
    row = run("trend o/fit.nc --generation-time 2 --criterion A3 --json")[0]["red_list"][1]
    assert (row["criterion"], row["start"], row["end"], row["projected"]) == ("A3", 2012, 2024, 11)
    assert "does not hold the column 'soil'" in run("trend o/fit.nc --by soil", 2)[1]


def test_one_series_is_averaged_and_its_step_is_not_taken_for_a_year(run):
    found, _ = run(f"trend steps.csv --count birds {QUICK} --json")
    assert found["dynamics"] == "average" and found["trend"][0]["percent_per_year"] is None
    assert any("--steps-per-year 1" in warning for warning in found["warnings"])
    out, _ = run(f"trend steps.csv --count birds --dynamics exponential --steps-per-year 2 {QUICK}")
    assert "-19.0% a year" in out


def test_a_caution_comes_before_the_answer_in_every_output(run):
    shutil.copy(CASES / "last_year_crash.csv", "crash.csv")
    model = "--dynamics random_walk --family negative_binomial"
    run(f"fit crash.csv {model} {QUICK} --generation-time 5 --out o")
    page = Path("o/report.html").read_text("utf-8")
    words = "The last count, in 2024"
    assert page.count(words) == 1 and page.index(words) < page.index("The trend from")
    out, err = run("trend o/fit.nc --generation-time 5 --quiet --out o")
    assert out.startswith(f"Caution: {words}") and out.count(words) == 1 == err.count(words)
    found, _ = run("trend o/fit.nc --generation-time 5 --json")
    assert next(iter(found)) == "cautions" and found["cautions"] == found["warnings"]
    assert run("forecast o/fit.nc --out o")[0].startswith(f"Caution: {words}")
    found |= run("forecast o/fit.nc --threshold 5 --json")[0]
    for name in ("trend", "red_list", "forecast"):
        cell = pd.read_csv(f"o/{name}.csv").iloc[0, -1]
        assert cell.startswith(words) and found[name][0]["cautions"] == [cell] == found["cautions"]


@pytest.mark.parametrize(
    ("generation", "years"),
    [("", [10, 20, 100]), ("2", [10, 20, 100]), ("7", [21, 35, 100]), ("40", [100, 100, 100])],
)
def test_criterion_e_gives_three_probabilities_for_the_total(run, generation, years):
    # Two sites of 100 fall by 5% a year. The total is under 60 after 24 years, each after 10.
    falling = known(np.full((2, 13), np.log(100)), range(2001, 2014), trend=np.log(0.95))
    falling.to_netcdf("fit.nc")
    line = f"trend fit.nc --threshold 60 {generation and '--generation-time'} {generation}"
    found, _ = run(f"{line} --json --out o")
    rows = pd.read_csv("o/criterion_e.csv")
    assert rows[["category", "years", "needed"]].T.values.tolist() == [
        ["CR", "EN", "VU"], years, [0.5, 0.2, 0.1]
    ]  # fmt: skip
    expected = [x >= 24 for x in years]
    assert list(rows["probability"]) == expected == [x["met"] for x in found["criterion_e"]]
    assert any("give --generation-time" in x for x in found["cautions"]) == (not generation)
    assert "the total has been below 60" in run(line)[0]


def test_future_covariates_serve_both_criteria(run):
    x = {"x": [0, 1, -1] * 4 + [0]}
    known(np.zeros(13), range(2001, 2014), covariates=x, coef=[1.0]).to_netcdf("fit.nc")
    line = "trend fit.nc --generation-time 2 --json"
    assert run(line)[0]["red_list"][0]["criterion"] == "A2"
    assert "1 or 100 numbers" in run(f"{line[:-7]} --threshold 0.5", 2)[1]
    values = ",".join(["0"] * 15 + ["-1"] + ["0"] * 84)
    found, _ = run(f"{line} --criterion A3 --threshold 0.5 --future-covariates x={values}")
    assert found["red_list"][0]["p_LC"] == 1
    assert [row["probability"] for row in found["criterion_e"]] == [0, 1, 1]


def test_a_covariate_that_never_changes_at_a_site_needs_no_future_values(run):
    x = {"wood": np.outer([0, 1], np.ones(5))}
    known(np.zeros((2, 5)), covariates=x, coef=[1.0]).to_netcdf("fit.nc")
    rows = run("forecast fit.nc --horizon 1 --json")[0]["forecast"]
    assert_allclose([row["abundance"] for row in rows], np.exp([-0.5, 0.5]), rtol=1e-4)


def test_the_forecast_of_a_total_has_the_fits_weights(run):
    run(f"fit long.csv --site site --dynamics exponential --weights size {QUICK} --out o")
    total = AREAS @ (TRUTH[:, -1] * RATES)
    for factor, risk in ((0.95, 0), (1.05, 1)):
        found, _ = run(f"forecast o/fit.nc --total --horizon 1 --threshold {factor * total} --json")
        (row,) = found["forecast"]
        assert row["abundance"] == pytest.approx(total, rel=0.01) and "site" not in row
        assert row["risk"] == pytest.approx(risk, abs=0.01)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("steps.csv --count birds --generation-time 3", "--steps-per-year 1"),
        ("long.csv --count birds --site site --criterion A3", "Give --generation-time YEARS"),
        ("long.csv --count birds --site site --criterion a2 --generation-time 9", "--criterion A4"),
        ("steps.csv --count birds --by region", "one series"),
        ("long.csv --count birds --site site --period 1990..2005", "not among the times"),
        ("long.csv --count birds --site site --by soil", "no column 'soil'"),
        ("long.csv --count birds --site site --by birds", "one value for each site"),
        ("long.csv --count birds --weights region", "is text and not a number"),
    ],
)
def test_bad_options_are_refused_before_the_fit(run, line, message, monkeypatch):
    monkeypatch.setattr("pymc_gompertz.inference.posterior.sampling.Chains", pytest.fail)
    assert message in run(f"trend {line}", 2)[1]


@pytest.mark.slow
def test_the_skylarks_trend_is_within_two_of_trims_standard_errors(run):
    file = shlex.quote(str(shared_folder() / "data/skylark.dat"))
    found, _ = run(f"trend {file} --site 1 --time 2 --count 3 --missing 999 --seed 1 --json")
    assert abs(found["trend"][0]["percent_per_step"] - 5.22) < 2 * 1.46

"""The reference series, loaded without the package's own reader."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_gompertz as pg

_FILES = {
    "songsparrow": ("songsparrow.csv", "year", "count"),
    "parus": ("parus.csv", "year", "pop"),
    "wilddogs": ("wilddogs.csv", "Year", "Count"),
    "graywhales": ("graywhales.csv", "Year", "Count"),
    "dunnock": ("gpdd_65_dunnock.csv", "SampleYear", "Population"),
    "lynx": ("gpdd_9371_lynx.csv", "SampleYear", "Population"),
    "polio": ("polio.csv", "month", "count"),
}
TESTS = Path(__file__).resolve().parents[1]
_OWN = json.loads((TESTS / "reference/single_series.json").read_text())
SERIES = [*_OWN, *_FILES, "portal_plot2_DM"]
PROBABILITIES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def shared_folder():
    """The survey files and their references, which belong to others and lie beside the checkout."""
    if not (folder := TESTS.parents[1] / "shared").is_dir():
        pytest.skip("../shared, with survey files that we may not distribute, is absent")
    return folder


def reference_values(name):
    path = (TESTS if name in _OWN else shared_folder()) / "reference/single_series.json"
    values = json.loads(path.read_text())
    return values.get("series", values)[name]


def reference_series(name):
    if name == "redstart":
        return pg.datasets.redstart()
    if name == "stable_herd":
        return pg.CountData(_OWN[name]["counts"], time=np.arange(1991, 2021))
    shared = shared_folder()
    if name == "portal_plot2_DM":
        return portal(shared, "DM").select(2)
    file, time, count = _FILES[name]
    table = pd.read_csv(shared / "data" / file, comment="#", sep=";" if name == "parus" else ",")
    counts = table.set_index(time)[count]
    years = np.arange(counts.index.min(), counts.index.max() + 1)
    return pg.CountData(counts.reindex(years).to_numpy(float), time=years)


def portal(shared, species):
    table = pd.read_csv(shared / "data/portal_plots_annual.csv")
    years = np.arange(table.year.min(), table.year.max() + 1)
    counts, effort = (
        table.pivot(index="plot", columns="year", values=column).reindex(columns=years)
        for column in (species, "effort")
    )
    return pg.CountData(
        counts.to_numpy(float), time=years, site=counts.index, effort=effort.to_numpy(float)
    )

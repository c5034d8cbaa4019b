"""The reference series, loaded without the package's own reader."""

import json

import numpy as np
import pandas as pd

import pymc_gompertz as pg

_FILES = {
    "songsparrow": ("songsparrow.csv", "year", "count"),
    "parus": ("parus.csv", "year", "pop"),
    "wilddogs": ("wilddogs.csv", "Year", "Count"),
    "graywhales": ("graywhales.csv", "Year", "Count"),
    "dunnock": ("gpdd_65_dunnock.csv", "SampleYear", "Population"),
    "lynx": ("gpdd_9371_lynx.csv", "SampleYear", "Population"),
    "polio": ("polio.csv", "month", "count"),
    "stable_herd": ("stable_herd.csv", "year", "count"),
}
SERIES = ["redstart", *_FILES, "portal_plot2_DM"]
PROBABILITIES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def reference_values(shared, name):
    return json.loads((shared / "reference/single_series.json").read_text())["series"][name]


def reference_series(shared, name):
    if name == "redstart":
        return pg.datasets.redstart()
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

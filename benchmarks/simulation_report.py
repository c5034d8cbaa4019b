"""Print the tables of the simulation study in Markdown, and draw its figure.

python benchmarks/simulation_report.py --folder study --figure docs/simulation-study.png
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from simulation_study import NAMES, SCENARIOS, THETA1, THETA2

METHODS = {"gibbs": "Gibbs", "mcem": "MCEM, Wald", "profile": "MLE, profile"}
SYMBOLS = dict(zip(NAMES, ("θ1", "θ2", "b"), strict=True))


def load(folder):
    """Return a row for each replicate, method and parameter."""
    rows = []
    for path in folder.glob("*.jsonl"):
        for fits in map(json.loads, path.read_text().splitlines()):
            key = fits.pop("key")
            scenario = key.split("/")[0]
            truth = (THETA1, THETA2, SCENARIOS[int(scenario[1:])][2])
            rows += [
                {
                    "key": key,
                    "scenario": scenario,
                    "method": method,
                    "name": name,
                    "error": fit["estimate"][i] - truth[i],
                    "mean_error": fit.get("mean", [np.nan] * 3)[i] - truth[i],
                    "covers": fit["lower"][i] <= truth[i] <= fit["upper"][i],  # NaN is a miss
                    "width": fit["upper"][i] - fit["lower"][i],
                    "status": fit.get("status", "ok"),
                }
                for method, fit in fits.items()
                for i, name in enumerate(NAMES)
            ]
    return pd.DataFrame(rows).assign(square=lambda table: table["error"] ** 2)


def by(table, column, how="mean"):
    return table.groupby(["method", "scenario", "name"])[column].agg(how).unstack()[list(NAMES)]


def print_tables(table):
    mse, coverage = by(table, "square"), by(table, "covers")
    print("| | method | MSE θ1 | MSE θ2 | MSE b | cover θ1 | cover θ2 | cover b |")
    print("|---|---|" + "--:|" * 6)
    for scenario in sorted(set(table["scenario"])):
        for method, label in METHODS.items():
            cells = [f"{x:.4f}" for x in mse.loc[method, scenario]]
            cells += [f"{100 * x:.1f}" for x in coverage.loc[method, scenario]]
            print(f"| {scenario if method == 'gibbs' else ''} | {label} | {' | '.join(cells)} |")

    fits = table[table["name"] == "b"]
    print("\nFits by status", fits.groupby(["method", "status"]).size(), sep="\n")
    print("\nBias", by(table, "error").loc[["gibbs", "profile"]].round(3), sep="\n")
    print("\nMedian width", by(table, "width", "median").loc[list(METHODS)].round(2), sep="\n")
    print("\nWald coverage at the exact MLE", coverage.loc["wald"].round(3), sep="\n")
    of_means = by(table.assign(square=table["mean_error"] ** 2), "square").loc["gibbs"]
    print("\nMSE of the posterior mean", of_means.round(4), sep="\n")

    paired = table[table["key"].isin(table.loc[table["method"] == "nuts", "key"])]
    paired = paired[paired["method"].isin(["gibbs", "nuts"])]
    if len(paired):
        print(f"\nGibbs and NUTS on the same {paired['key'].nunique()} replicates")
        print(paired.groupby(["method", "name"])[["square", "covers"]].mean().unstack().round(4))
        errors = paired.pivot(index=["name", "key"], columns="method", values="error")
        gap = (errors["nuts"] - errors["gibbs"]).abs().groupby("name").agg(["median", "max"])
        print("Distance between their medians", gap.round(4), sep="\n")


def draw(table, path):
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True)
    for row, column in zip(axes, ("square", "covers"), strict=True):
        means, errors = by(table, column), by(table, column, "sem")
        for ax, name in zip(row, NAMES, strict=True):
            ax.axvspan(3.5, 7.5, color="0.94")
            for shift, (method, label) in enumerate(METHODS.items()):
                x = np.arange(len(SCENARIOS)) + 0.22 * (shift - 1)
                y, error = means.loc[method, name], 2 * errors.loc[method, name]
                ax.errorbar(x, y, error, fmt="o^s"[shift], markersize=4, linewidth=1, label=label)
            ax.set_xticks(range(len(SCENARIOS)), means.loc["gibbs"].index)
            ax.set_xlim(-0.5, 7.5)
            if column == "covers":
                ax.axhline(0.95, color="0.4", linewidth=0.8)
            else:
                ax.set(title=SYMBOLS[name], ylim=(0, None))
    axes[0, 0].set_ylabel("mean squared error")
    axes[1, 0].set_ylabel("coverage of 95% intervals")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    results = load(arguments.folder)
    print_tables(results)
    if arguments.figure:
        draw(results, arguments.figure)

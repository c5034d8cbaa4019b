"""Changes in the counting: do the intervals hold, what of the oystercatchers, and how fast is it?

    python benchmarks/detection.py [--parts cover oystercatcher speed]

Speed is the smaller of bulk and tail ESS per second, for the worst year of the index. Both samplers
run `fit_trend`'s model from starts near the counts, one chain each. Compiling is not timed.
"""

import json
from functools import partial

import numpy as np
import pandas as pd
from common import ONE_CHAIN, announce, parser, show, smallest_ess, timed
from workloads import ADVISED, read_visits

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior import nuts
from pymc_gompertz.model.builder import model_of
from pymc_gompertz.model.ceiling import limit_paths
from pymc_gompertz.model.spec import make_spec
from tests.support import counting


def cover(given):
    rows = []
    for name in counting.SCHEMES:
        for seed in range(given.replicates):
            row, true = counting.trend_and_truth(name, seed)
            low, median, high = (row[f"percent_per_year{end}"] for end in ("_lower", "", "_upper"))
            rows.append([name, low < true < high, median - true, high - low])
    table = pd.DataFrame(rows, columns=["scheme", "cover", "bias", "width"])
    show("The trend's 95% interval, in percent a year", table.groupby("scheme", sort=False).mean())


def oystercatcher(given):
    idata = pg.fit_trend(read_visits(given.shared)["oystercatcher"], random_seed=1)
    peer = json.loads((given.shared / "reference/peers.json").read_text())["oystercatcher"]
    index = pg.abundance_index(idata, base=2004).assign(UIndex=peer["index"]).iloc[:, 3:]
    show("Oystercatcher", index)
    print("Correlation of the logs:", np.log(index).corr().loc["index", "UIndex"].round(2))
    print(pg.population_trend(idata).filter(like="per_year").round(2).to_string())
    print(pg.summary(idata, sites=False).iloc[:, :-1].round(2).to_string())


def index_ess(spec, posterior):
    draws = {name: posterior[name].values for name in ("z", "year_effect", "trend")}
    total = np.log(np.exp(limit_paths(spec, draws, draws["z"])).sum(axis=2)) + draws["year_effect"]
    return smallest_ess({"index": total[..., 1:] - total[..., :1]}, ["index"])


def speed(given):
    import nutpie

    length = {"draws": given.draws, "tune": given.draws}
    for name in ("great tit", "oystercatcher"):
        data = read_visits(given.shared)[name]
        spec = make_spec(data, **ADVISED)
        model = model_of(spec)
        starts = {"initial_points": nuts._starts(spec, model), "jitter_rvs": set()}
        compiled = nutpie.compile_pymc_model(model, **starts, freeze_model=True)
        quiet = {"chains": 1, "progress_bar": False, "save_warmup": False}
        pg.fit_trend(data, draws=2, tune=200, **ONE_CHAIN)
        runs = {
            "fit_trend": partial(pg.fit_trend, data, random_seed=1, **length, **ONE_CHAIN),
            "nutpie": partial(nutpie.sample, compiled, seed=1, **length, **quiet),
        }
        for sampler, run in runs.items():
            idata, seconds = timed(run)
            size = index_ess(spec, idata["posterior"])
            found = f"ESS {size:.0f} in {seconds:.1f} s, {size / seconds:.3g} a second"
            print(f"{name}, {sampler}: {found}", flush=True)  # nutpie takes many minutes


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cover, oystercatcher, speed)}
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options.add_argument("--replicates", type=int, default=100)
    options.add_argument("--draws", type=int, default=200, help="and as many of warm-up")
    arguments = options.parse_args()
    announce()
    for part in arguments.parts:
        parts[part](arguments)

"""Models as PyMC users write them: pm.sample(step=GompertzGibbs()) against nutpie.

Warm, it prints the ESS per second of the worst parameter, for one chain with its warm-up.
The step's time includes reading the model and all of pm.sample; nutpie's leaves out compiling.
With --first, it prints the seconds of a first call in a new process, compiling included.

    python benchmarks/own_models.py [--gallery published] [--models textbook ...]
        [--log-mean 4.5] [--first]
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd

import pymc_gompertz as pg

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support import gallery, published
from tests.support.own_models import build

GALLERIES = {"first": gallery, "published": published}
MODELS = {x.__name__: x for each in GALLERIES.values() for x in each.TINY}


def warm(model, options):
    sizes = {"draws": options.draws, "tune": 1000}
    samplers = {
        "step": partial(common.sample, model, pg.GompertzGibbs, **sizes),
        "nutpie": common.nutpie_runner(model, **sizes),
    }
    names = [rv.name for rv in model.free_RVs if rv.name != "z"]
    table = common.measure(samplers, names, options.seeds)
    return {
        **table["parameter"],
        "ratio": table.loc["step", "parameter ratio"],
        "z ratio": table.loc["step", "z ratio"],
    }


def first(name, options):
    """Time each sampler in new processes, after one that fills every cache on disk."""
    command = [sys.executable, __file__, "--models", name, "--log-mean", str(options.log_mean)]
    seconds = {}
    for sampler in ("step", "nutpie"):
        runs = [
            subprocess.check_output([*command, "--once", sampler]) for _ in range(options.seeds + 1)
        ]
        seconds[sampler] = np.median([float(run.split()[-1]) for run in runs[1:]])
    return seconds | {"ratio": seconds["nutpie"] / seconds["step"]}


def once(model, sampler):
    if sampler == "step":
        return common.sample(model, pg.GompertzGibbs, 1)
    return common.nutpie_runner(model, 1000, 1000)(1)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS)
    parser.add_argument("--gallery", choices=GALLERIES, default="first")
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--log-mean", type=float, default=2.0, help="of the counts")
    parser.add_argument("--first", action="store_true")
    parser.add_argument("--once", choices=["step", "nutpie"], help="what --first runs")
    options = parser.parse_args()
    common.announce()
    rows = {}
    counts = gallery.full_size(options.log_mean) | published.full_size(options.shared / "data")
    for name in options.models or [x.__name__ for x in GALLERIES[options.gallery].TINY]:
        model = build(MODELS[name], counts[MODELS[name]])
        if options.once:
            return print(common.timed(once, model, options.once)[1])
        rows[name] = first(name, options) if options.first else warm(model, options)
    table = pd.DataFrame(rows).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    return common.show("Seconds" if options.first else "ESS per second", table)


if __name__ == "__main__":
    main()

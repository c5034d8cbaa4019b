"""How much faster four chains of 10,000 draws run on two cores than on one."""

import json
from functools import partial

import pandas as pd
from common import announce, fit, parser, show, timed

if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    announce()
    series = json.loads((arguments.shared / "reference/benchmark_series.json").read_text())
    rows = []
    for name, y in series.items():
        run = partial(fit, y, priors="paper", chains=4, tune=1000)
        run(0, draws=10, cores=2)
        for seed in range(arguments.seeds):
            seconds = {n: timed(partial(run, seed, draws=10_000, cores=n))[1] for n in (1, 2)}
            rows.append({"series": name, **seconds, "speed-up": seconds[1] / seconds[2]})
    show("Seconds by cores", pd.DataFrame(rows).groupby("series", sort=False).median())

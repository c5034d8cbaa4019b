"""What each optional move gains: the speed with every move, over the speed without that one.

Prints the gain on every case, for the worst parameter and the worst z, then each move's best.
A move must gain 1.5 times on some work. One chain on one core; geometric means over seeds.

    python benchmarks/moves.py [--groups sparse schemes ...] [--moves zeros ...]
"""

import numpy as np
import pandas as pd
from common import announce, parser, show, speed
from workloads import GROUPS

from pymc_gompertz.kernels.hamiltonian import chain as nuts
from pymc_gompertz.kernels.sampler import plan
from tests.support.moves import without

SERIES = ["independent", "lines", "rotations", "zeros"]
SITES = sorted(plan.OPTIONAL_MOVES - {"zeros", "shock_flips", "detection_shifts"})
OF_TRAJECTORIES = ["trajectories", "straightening"]
# For each group of work: the engine that runs it, and the moves that it can make there.
TRIED = {
    "real": (plan, SERIES),
    "sparse": (plan, SERIES),
    "extensions": (plan, SERIES),
    "schemes": (plan, [move for move in SITES if move not in OF_TRAJECTORIES]),
    "large": (plan, OF_TRAJECTORIES),
    "shocks": (plan, ["shock_flips"]),
    "advised": (plan, ["shock_flips", "year_slow", "year_quick", "year_shifts"]),
    "changed": (plan, ["detection_shifts"]),
}
TRIED |= dict.fromkeys(
    ("gallery", "abundant", "scarce", "awkward"), (nuts, sorted(nuts.OPTIONAL_MOVES))
)


def gains(case, engine, moves, seeds):
    """Yield each move's gains on one case, seed by seed. The variants take turns."""
    case.run(0, draws=20, tune=200)  # long enough to compile every move
    for seed in range(1, seeds + 1):
        whole = pd.Series(speed(*case, seed))
        for move in moves:
            with without(move, engine):
                yield {"move": move, **(whole / pd.Series(speed(*case, seed))).drop("seconds")}


def main():
    options = parser(__doc__)
    options.add_argument("--groups", nargs="+", choices=TRIED, default=list(TRIED))
    options.add_argument("--moves", nargs="+", help="by default, all")
    options.add_argument("--only", default="", help="the cases whose names hold this text")
    given = options.parse_args()
    announce()
    rows = []
    for group in given.groups:
        engine, moves = TRIED[group]
        moves = [move for move in moves if move in (given.moves or moves)]
        for name, case in GROUPS[group](given.shared).items():
            if moves and given.only in name:
                found = gains(case, engine, moves, given.seeds)
                rows += [{"case": f"{group}: {name}", **row} for row in found]
    logs = np.log(pd.DataFrame(rows).set_index(["move", "case"]))
    table = np.exp(logs.groupby(["move", "case"], sort=False).mean())
    for column in table:
        show(f"Gain for the worst {column}", table[column].unstack("move", sort=False))
    best = table.max(axis=1).groupby("move", sort=False).idxmax()
    show("Where each move gains most", table.loc[best])


if __name__ == "__main__":
    main()

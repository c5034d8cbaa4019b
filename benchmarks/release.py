"""Speed beside an earlier commit, on the groups of ``workloads.py``: now, over then.

Each version runs in a process of its own, and the two take turns, run by run. Figures are
geometric means over seeds.

    python benchmarks/release.py [--commit c5f78c2] [--groups real gallery ...]
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
from common import announce, parser, show, speed
from workloads import GROUPS

ROOT = Path(__file__).resolve().parents[1]
# The default commit has no shocks and no detection.
OF_RELEASE = [group for group in GROUPS if group not in ("shocks", "advised", "changed")]


def serve(shared):
    """Answer each line of input: a group with its cases, and a case and seed with their speed."""
    with redirect_stdout(sys.stderr):
        announce()
    for line in sys.stdin:
        match json.loads(line):
            case [group]:
                cases = GROUPS[group](shared)
                for case in cases.values():
                    case.run(0, draws=20, tune=200)  # long enough to compile every move
                print(json.dumps(list(cases)), flush=True)
            case [name, seed]:
                print(json.dumps(speed(*cases[name], seed)), flush=True)


def start(source, shared):
    command = [sys.executable, __file__, "--serve", "--shared", str(shared)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(source)}, **pipes)


def ask(version, *question):
    print(json.dumps(question), file=version.stdin, flush=True)
    return json.loads(version.stdout.readline())


def compare(versions, group, seeds):
    names, _ = (ask(version, group) for version in versions)
    rows = {}
    for name in names:
        turns = [[ask(version, name, seed + 1) for version in versions] for seed in range(seeds)]
        then, now = (np.log(pd.DataFrame(runs)).mean() for runs in zip(*turns, strict=True))
        rows[name] = pd.concat([now, (now - then).add_suffix(" ratio")])
    logs = pd.DataFrame(rows).T
    logs.loc["geometric mean"] = logs.mean()
    show(f"{group}: seconds and ESS per second", np.exp(logs))


def main():
    options = parser(__doc__)
    options.add_argument("--commit", default="c5f78c2")
    options.add_argument("--checkout", type=Path, help="a folder that has that commit, compiled")
    options.add_argument("--groups", nargs="+", choices=GROUPS, default=OF_RELEASE)
    options.add_argument("--serve", action="store_true", help="what each version runs")
    given = options.parse_args()
    if given.serve:
        return serve(given.shared)
    with ExitStack() as stack:
        old = given.checkout
        if old is None:
            old = stack.enter_context(tempfile.TemporaryDirectory())
            archive = ["git", "archive", given.commit, "pymc_gompertz"]
            packed = subprocess.check_output(archive, cwd=ROOT)
            subprocess.run(["tar", "x"], input=packed, cwd=old, check=True)
        versions = [stack.enter_context(start(source, given.shared)) for source in (old, ROOT)]
        for group in given.groups:
            compare(versions, group, given.seeds)


if __name__ == "__main__":
    main()

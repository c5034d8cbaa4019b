"""Ctrl-C while a kernel compiles.

No test is timed, and none waits for a real compile. The compiler is held, deaf to signals as LLVM
is, until the interrupted call has returned: a call that waited for it would never return.
"""

import os

import pytest

from pymc_gompertz.kernels.simd import jit
from tests.support.processes import start

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not jit.HOOKED, reason="an untried Numba compiles in the caller's thread"),
]

HELD = """
import contextlib, os, signal, sys, threading
import pymc_gompertz as pg
from pymc_gompertz.kernels.simd import cache

signal.signal(signal.SIGINT, signal.default_int_handler)
data, read, released = pg.datasets.redstart(), cache.read, threading.Event()
quick = {"draws": 20, "tune": 20, "chains": 2, "random_seed": 1, "progressbar": False}

def held(path):
    cache.read = read
    with contextlib.suppress(KeyboardInterrupt):
        os.kill(os.getpid(), signal.SIGINT)
        released.wait(100)
    if not released.is_set():
        os._exit(99)
    return read(path)

cache.read = held

def sample():
    import logging, pymc as pm
    logging.disable()
    with pg.build_model(data):
        step = pg.GompertzGibbs()
        try:
            return pm.sample(step=step, cores=1, compute_convergence_checks=False, **quick)
        except ValueError:  # PyMC answers Ctrl-C itself, and then finds that it has no draws
            raise KeyboardInterrupt
"""
TWICE = """
try:
    {first}
except KeyboardInterrupt:
    print("interrupted")
{release}
print(bool(({second} < 0).all()))
"""
CALLS = {
    "fit on one core": "pg.fit(data, cores=1, **quick).posterior['b']",
    "fit on two cores": "pg.fit(data, cores=2, **quick).posterior['b']",
    "batch": "pg.fit_many([data] * 2, cores=1, **quick)['b']",
    "step": "sample().posterior['b']",
    "mle": "pg.mle(data).params['b']",
}


def finish(program, *arguments, **options):
    with start("-W", "ignore", "-c", HELD + program, *arguments, **options) as process:
        try:
            out, err = process.communicate(timeout=600)
        finally:
            process.kill()
    return process.returncode, out.split(), err


@pytest.mark.parametrize("name", CALLS)
def test_the_call_stops_and_a_later_one_works(name):
    program = TWICE.format(first=CALLS[name], release="released.set()", second=CALLS[name])
    assert finish(program) == (0, ["interrupted", "True"], "")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_child_forked_after_the_interrupt_can_compile():
    # As PyMC's chains are forked. The last hook to be registered is the first to run.
    release = """
os.register_at_fork(before=released.set)
if os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
signal.alarm(100)
"""
    program = TWICE.format(first=CALLS["mle"], release=release, second=CALLS["mle"])
    assert finish(program) == (0, ["interrupted", "True"], "")


def test_a_script_can_end_while_the_compiler_is_busy():
    first = CALLS["fit on two cores"]
    assert finish(TWICE.format(first=first, release="sys.exit(7)", second=first))[0] == 7


@pytest.mark.parametrize("command", ["fit --cores 2 --out o", "batch"])
def test_the_command_stops(command, tmp_path):
    program = "from pymc_gompertz.cli.main import main\nsys.exit(main())"
    arguments = [*command.split(), "--example", "redstart", "--quiet"]
    code, out, err = finish(program, *arguments, cwd=tmp_path)
    assert (code, out, err) == (130, [], f"pymc-gompertz {arguments[0]}: Interrupted.\n")
    assert list(tmp_path.iterdir()) == []

"""Compiling the grid filter in another process, while this one compiles the sampler."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pymc_gompertz.inference.posterior.fit import usable_cores
from pymc_gompertz.kernels.quadrature.passes import run_passes
from pymc_gompertz.kernels.simd.jit import awaits_caching

_LONGEST_WAIT = 60.0


@contextmanager
def compiling_the_filter() -> Iterator[None]:
    """Have the filter in the cache by the end. If that fails, it is compiled when first used."""
    helper = None
    if usable_cores() > 1 and awaits_caching(run_passes):
        # The same path, so that it is this copy of the package and nothing in the user's folder.
        script = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as m; m._use_filter()"
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            helper = subprocess.Popen([sys.executable, "-c", script], **silent)  # type: ignore[call-overload]
    try:
        yield
        with suppress(subprocess.TimeoutExpired):
            if helper:
                helper.wait(_LONGEST_WAIT)
    finally:
        if helper:
            helper.kill()
            helper.wait()


def _use_filter() -> None:
    import pymc_gompertz as pg

    result = pg.mle(pg.datasets.redstart())
    pg.check_residuals(result.to_inference_data(draws=8, random_seed=0), progressbar=False)

"""MCEM's E-step: sweeps of the latent draw, of which only five sums are kept."""

import numpy as np

from pymc_gompertz.kernels.gibbs.collapsed import path_sums
from pymc_gompertz.kernels.gibbs.latent import update_latent
from pymc_gompertz.kernels.joint.sites import refresh_mean_path
from pymc_gompertz.kernels.simd.jit import kernel
from pymc_gompertz.kernels.state.autoregression import current_process
from pymc_gompertz.kernels.state.workspace import THETA1, Workspace

N_SUMS = 5


@kernel
def add_sweeps(ws: Workspace, sweeps: int, origin: np.ndarray, batches: np.ndarray) -> None:
    """Make `sweeps` sweeps for each batch, adding s to its first row and s s' to the others.

    With W = Z − θ1, s is (ΣW, inner ΣW, ΣW², inner ΣW², Σ W_t W_{t+1}) − `origin`; "inner"
    leaves out the first and last times.
    """
    refresh_mean_path(ws)
    cells, value, family = ws.cells[0], ws.sites[0].value, ws.model[0].family
    n, theta1 = len(cells), value[THETA1]
    process = current_process(ws, 0)
    for batch in batches:
        for _ in range(sweeps):
            update_latent(ws, 0, process, theta1, family, cv2=0.0)
            first, su, sv, suu, svv, suv = path_sums(cells)
            w = first - theta1
            s = (
                su + n * w - origin[0],
                sv + (n - 2) * w - origin[1],
                suu + w * (2 * su + n * w) - origin[2],
                svv + w * (2 * sv + (n - 2) * w) - origin[3],
                suv + w * (su + sv + (n - 1) * w) - origin[4],
            )
            for i in range(N_SUMS):
                batch[0, i] += s[i]
                for j in range(N_SUMS):
                    batch[1 + i, j] += s[i] * s[j]

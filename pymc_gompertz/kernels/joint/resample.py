"""A first path for each site, by sampling-importance-resampling (Rubin 1987)."""

import math

from pymc_gompertz.kernels.joint import transport
from pymc_gompertz.kernels.joint.gaussian import NOISE
from pymc_gompertz.kernels.joint.sites import current_candidates, propose_current, refresh_mean_path
from pymc_gompertz.kernels.simd.choice import lane_at, relative_weights
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import lean_kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, splat, store
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.simd.reference import by_reference
from pymc_gompertz.kernels.state.autoregression import process_of
from pymc_gompertz.kernels.state.workspace import CV, THETA1, Workspace


@lean_kernel
def resample_paths(ws: Workspace, n_candidates: int) -> None:
    """Draw paths given the pseudo-observations, and keep one in proportion to its weight."""
    ws = by_reference(ws)
    refresh_mean_path(ws)
    propose_current(ws)
    work, stream = ws.work, ws.stream
    all_noise = transport.Move(
        0, cosine=splat(0.0), sine=splat(1.0), redraw_theta1=False, ignore_zeros=False
    )
    for s in range(len(ws.sites)):
        value, cv2 = ws.sites[s].value, splat(ws.shared[CV] ** 2)
        log_variance, atanh_r, _ = current_candidates(ws, s)
        process = process_of(ws, s, log_variance, atanh_r)
        setting = transport.Setting(
            process, splat(value[THETA1]), splat(0.0), cv2, ws.model[0].family
        )
        transport.fill_steps(ws, s, process, splat(0.0))
        seen, log_scale = 0.0, -1e300
        for _ in range(0, n_candidates, WIDTH):
            for t in range(ws.cells.shape[1]):
                store(work, (t, NOISE), normal(stream))
            weights, top = relative_weights(
                transport.weigh_paths(ws, s, setting, all_noise, 0.0)[0]
            )
            # Each batch replaces the choice so far with its share of all the weight so far.
            seen *= math.exp(min(log_scale - top, 0.0))
            log_scale = max(log_scale, top)
            batch = total(weights) * math.exp(top - log_scale)
            seen += batch
            u = uniform(stream)
            if u[0] * seen < batch:
                transport.adopt_path(ws, s, lane_at(weights, u[1]))

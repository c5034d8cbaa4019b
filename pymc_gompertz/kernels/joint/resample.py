"""A first path for each site, by sampling-importance-resampling."""

import math

from pymc_gompertz.kernels.joint.sites import propose_current, refresh_mean_path
from pymc_gompertz.kernels.joint.transport import NOISE, Setting, adopt_path, fill_mean, weigh_paths
from pymc_gompertz.kernels.simd.choice import lane_at, relative_weights
from pymc_gompertz.kernels.simd.elementary import total
from pymc_gompertz.kernels.simd.jit import lean_kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, splat, store
from pymc_gompertz.kernels.simd.random import normal, uniform
from pymc_gompertz.kernels.state.site_process import persistence
from pymc_gompertz.kernels.state.workspace import ATANH_R, CV, LOG_THETA2, THETA1, Memory


@lean_kernel
def resample_paths(memory: Memory, n_candidates: int) -> None:
    """Draw paths from the Gaussian stand-in model, and keep one in proportion to its weight."""
    refresh_mean_path(memory)
    propose_current(memory)
    work, stream = memory.work, memory.stream
    all_noise = (splat(0.0), splat(1.0))
    for s in range(len(memory.sites)):
        cells, paths, value = memory.cells[s], memory.paths[s], memory.sites[s].value
        setting = Setting(
            splat(value[THETA1]),
            splat(0.0),
            splat(value[LOG_THETA2]),
            splat(value[ATANH_R]),
            splat(memory.shared[CV] ** 2),
            False,
        )
        fill_mean(memory, s, persistence(setting.atanh_r)[0])
        overdispersed = memory.plan[0].overdispersed
        seen, log_scale = 0.0, -1e300
        for _ in range(0, n_candidates, WIDTH):
            for t in range(len(cells)):
                store(work, (t, NOISE), normal(stream))
            log_weights = weigh_paths(
                cells, setting, 0, 0.0, False, all_noise, overdispersed, work, paths, stream
            )[0]
            weights, top = relative_weights(log_weights)
            # Each batch replaces the choice so far with its share of all the weight so far.
            seen *= math.exp(min(log_scale - top, 0.0))
            log_scale = max(log_scale, top)
            batch = total(weights) * math.exp(top - log_scale)
            seen += batch
            u = uniform(stream)
            if u[0] * seen < batch:
                adopt_path(cells, paths, lane_at(weights, u[1]))

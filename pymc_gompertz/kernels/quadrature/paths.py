"""Independent draws of the whole path, by forward filtering and backward sampling.

That is the method of Carter and Kohn (1994) and Frühwirth-Schnatter (1994), here on a grid. Our
addition is to shift each draw's grids by a uniform random `phase`. The sum over a grid is the same
at any shift, so a path drawn on shifted grids has the continuous posterior's distribution.
"""

import math

import numpy as np

from pymc_gompertz.kernels.quadrature import links
from pymc_gompertz.kernels.simd.elementary import maximum
from pymc_gompertz.kernels.simd.jit import kernel
from pymc_gompertz.kernels.simd.lanes import WIDTH, splat


@kernel
def draw_path(
    nodes: np.ndarray, grid: np.ndarray, uniforms: np.ndarray, normals: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with a draw of the log rate at each node, after `run_passes`."""
    d, r, v, stiff = 0.0, 0.0, 1.0, False
    for t in range(len(nodes) - 1, -1, -1):
        node = nodes[t]
        if stiff:  # over so small an innovation, the posterior is normal
            band = np.float64(links.WIDEST_BAND)
            _, mean, excess, _ = links.incoming(
                nodes, grid, t + 1, np.int64(links.FORWARD), splat(d), band
            )
            sd = math.sqrt(maximum(excess[0] + 1.0 - mean[0] ** 2, 0.0))
            d = (d - math.sqrt(v) * (mean[0] + sd * normals[t])) / r
        else:
            after, wanted = d, math.inf
            for _ in range(2):  # find the total, then the point at a random share of it
                mass = 0.0
                for i in range(WIDTH * node.first, WIDTH * node.end):
                    d = links.at_point(grid, links.POINT, i)
                    link = math.exp(-0.5 * (after - r * d) ** 2 / v)
                    mass += links.at_point(grid, links.MESSAGE + links.FORWARD, i) * link
                    if mass > wanted:
                        break
                wanted = mass * uniforms[t]
        out[t] = node.log_unit + node.prior_mean + node.w + d
        r, v, stiff = node.r, node.v, node.stiff

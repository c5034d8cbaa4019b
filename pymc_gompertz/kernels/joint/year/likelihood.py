"""What the sites say of δ, the change in their mean path, as a row of Gaussian observations.

Their steps are Gaussian in δ. Their counts are expanded to second order, about a point that is the
same from wherever along δ the move sets out. The move there and the move back therefore share one
approximation, and `left_out` is all that the Metropolis test needs.
"""

import math

from pymc_gompertz.kernels.families import loglik_change, score_and_curvature
from pymc_gompertz.kernels.joint.year import scratch as y
from pymc_gompertz.kernels.simd.elementary import maximum, minimum, total
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, lane_numbers, load, where
from pymc_gompertz.kernels.simd.random import uniform
from pymc_gompertz.kernels.state import workspace as w
from pymc_gompertz.kernels.state.autoregression import current_process, start_offset

# Whether the shares suit a δ that changes slowly, or from each time to the next.
SLOW, QUICK = range(2)


@inner
def choose_shares(ws: w.Workspace, scratch: y.YearScratch, pace: int) -> None:
    """Let each log rate follow δ by the share of its precision that comes from the site's process.

    Outside a random window of times the share is 0. The window is as long as the counts'
    approximation can bear.
    """
    n_times = len(ws.year)
    first = int(uniform(ws.stream)[0] * n_times)
    for s in range(len(ws.sites)):
        cells, process = ws.cells[s], current_process(ws, s)
        r, mean_precision = process.slope, 0.0
        for t in range(n_times):
            mean_precision += cells[t].precision / n_times
        own = ((1.0 - r) ** 2 if pace == SLOW else 1.0 + r * r) / process.variance + 1e-300
        for t in range(n_times):
            counted = mean_precision if pace == SLOW else cells[t].precision
            along = t - first if t >= first else t - first + n_times
            scratch.shares[s, t] = own / (own + counted) if along < ws.windows[pace] else 0.0


@inline
def _add_steps(ws: w.Workspace, scratch: y.YearScratch, s: int) -> None:
    """Add the density of site s's path. Before time 0 stands c, which an open start ignores."""
    cells, theta1, process = ws.cells[s], ws.sites[s].value[w.THETA1], current_process(ws, s)
    expected, by_before = -start_offset(process, theta1), 0.0 if process.stationary else 1.0
    precision, later = 1.0 / process.start_variance, 1.0 / process.variance
    for t in range(len(cells)):
        row, deviation = scratch.times[t], cells[t].x - cells[t].shift - theta1
        innovation, by_now = deviation - expected - cells[t].intercept, scratch.shares[s, t] - 1.0
        row.before2 += precision * by_before * by_before
        row.cross += precision * by_before * by_now
        row.now2 += precision * by_now * by_now
        row.before -= precision * by_before * innovation
        row.now -= precision * by_now * innovation
        expected, by_before, precision = process.slope * deviation, -process.slope * by_now, later


@inline
def _pack_counts(ws: w.Workspace, scratch: y.YearScratch) -> int:
    """List the counts whose means move, and return how many. Find where to expand each time's."""
    packed, cv2, n = scratch.counts, ws.shared[w.CV] ** 2, 0
    for s in range(len(ws.sites)):
        for t in range(len(ws.year)):
            cell, share = ws.cells[s, t], scratch.shares[s, t]
            for v in range(cell.first_visit, cell.end_visit if share > 1e-200 else 0):
                visit, block, lane = ws.visits[v], n // WIDTH, n % WIDTH
                log_mean = cell.x + visit.offset
                packed[block, y.WHEN, lane], packed[block, y.SHARE, lane] = t, share
                packed[block, y.DISTANCE, lane] = log_mean - visit.anchor
                packed[block, y.COUNT, lane], packed[block, y.BASE, lane] = visit.count, visit.base
                packed[block, y.K, lane] = w.k_of(visit, cv2)
                scratch.times[t].centre += share * visit.precision * (visit.usual - log_mean)
                scratch.times[t].weight += share * visit.precision * share
                n += 1
    for column in range(packed.shape[1]):  # spare lanes repeat the first count
        for lane in range(n % WIDTH, WIDTH):
            packed[n // WIDTH, column, lane] = packed[0, column, 0]
    for t in range(len(ws.year)):
        scratch.times[t].centre /= max(scratch.times[t].weight, 1e-300)
    return n


@inline
def _moved(scratch: y.YearScratch, block: int, drawn: bool) -> Lanes:
    """Return a block's log means, from their anchors, at the δ `drawn` or else at the centre."""
    packed = scratch.counts
    for lane in range(WIDTH):
        row = scratch.times[int(packed[block, y.WHEN, lane])]
        packed[block, y.CHANGE, lane] = row.delta if drawn else row.centre
    change = load(packed, (block, y.SHARE)) * load(packed, (block, y.CHANGE))
    return load(packed, (block, y.DISTANCE)) + change


@inline
def _expand_counts(ws: w.Workspace, scratch: y.YearScratch, n_counts: int) -> None:
    packed = scratch.counts
    for block in range((n_counts + WIDTH - 1) // WIDTH):
        distance = minimum(maximum(_moved(scratch, block, False), -300.0), 50.0)
        mean = load(packed, (block, y.BASE)) * math.exp(distance)
        count, k = load(packed, (block, y.COUNT)), load(packed, (block, y.K))
        slope, curvature = score_and_curvature(ws.model[0].family, count, mean, k)
        share = load(packed, (block, y.SHARE))
        # The floor keeps a count that the model cannot explain from pulling without end.
        slope, curvature = share * slope, share * share * maximum(curvature, 0.2 * abs(slope))
        for lane in range(min(WIDTH, n_counts - block * WIDTH)):
            row = scratch.times[int(packed[block, y.WHEN, lane])]
            row.slope += slope[lane]
            row.curvature += curvature[lane]


@inline
def _factor(scratch: y.YearScratch) -> None:
    """Write the quadratic form in δ as a sum of squares: the rows of its Cholesky factor."""
    precision = linear = 0.0  # what earlier rows have left over for the δ before
    for t in range(len(scratch.times)):
        row = scratch.times[t]
        row.p = math.sqrt(precision + row.before2)
        inverse = 1.0 / row.p if row.p > 1e-100 else 0.0
        row.q, row.y = row.cross * inverse, (linear + row.before) * inverse
        # The difference is often 0 but for rounding, which must not be divided by.
        precision = max(row.now2 - row.q**2, 1e-12 * row.now2) + row.curvature
        linear = row.now - row.q * row.y + row.slope + row.curvature * row.centre


@inner
def observe(ws: w.Workspace, scratch: y.YearScratch) -> int:
    """Write each time's Gaussian observation of δ. Return the number of counts that follow it."""
    for t in range(len(scratch.times)):
        row = scratch.times[t]
        row.before2 = row.cross = row.now2 = row.before = row.now = 0.0
        row.centre = row.weight = row.slope = row.curvature = 0.0
    for s in range(len(ws.sites)):
        _add_steps(ws, scratch, s)
    n_counts = _pack_counts(ws, scratch)
    _expand_counts(ws, scratch, n_counts)
    _factor(scratch)
    return n_counts


@inner
def left_out(ws: w.Workspace, scratch: y.YearScratch, n_counts: int) -> float:
    """Return the change in the counts' log-likelihood at the drawn δ, less its expansion's."""
    packed, family, error = scratch.counts, ws.model[0].family, 0.0
    for block in range((n_counts + WIDTH - 1) // WIDTH):
        count, base = load(packed, (block, y.COUNT)), load(packed, (block, y.BASE))
        k, before = load(packed, (block, y.K)), load(packed, (block, y.DISTANCE))
        change = loglik_change(family, _moved(scratch, block, True), count, base, k)
        change -= loglik_change(family, before, count, base, k)
        error += total(where(lane_numbers() < n_counts - block * WIDTH, change, 0.0))
    for t in range(len(ws.year)):
        row = scratch.times[t]
        error -= row.delta * (row.slope - row.curvature * (0.5 * row.delta - row.centre))
    return error

"""A parametric-bootstrap likelihood-ratio test of density dependence.

It is the test of Dennis and Taper (1994), on the Gompertz model with counting error (Dennis et al.
2006). The open start and the shrunk drift, in ``estimation/open_start.py``, are ours.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz._omitted import none_if_omitted
from pymc_gompertz._progress import progress_bar
from pymc_gompertz.analysis.return_time import return_time
from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import DataError, ModelError, check_whole, warn
from pymc_gompertz.inference.estimation.ascent import Summit
from pymc_gompertz.inference.estimation.open_start import ANGLE, OpenStart
from pymc_gompertz.inference.likelihood.series import SeriesModel, model_series
from pymc_gompertz.inference.suitability import trend_problem
from pymc_gompertz.model import DEFAULT_FAMILY
from pymc_gompertz.model.covariates import check_acts_on
from pymc_gompertz.model.families.surveying import pair_with_family

# A statistic below the optimiser's accuracy is 0.
_SMALLEST = 1e-3
_COLUMNS = ["statistic", "p_value", "b", "return_time", "trend", "status"]


@dataclass(frozen=True, repr=False, eq=False)
class DensityDependenceResult:
    """The test of one series. Print it for a verdict in words.

    Attributes
    ----------
    statistic : float
        Twice the log-likelihood of the Gompertz model less that of the random walk.
    p_value : float
        The share of simulated random walks, and the data, with a statistic at least as large.
    b : float
        The estimate under the alternative. It differs a little from that of `mle`, which takes
        the first year from the stationary distribution.
    return_time : float
        −1 / log |1 + b|: the time steps in which a disturbance shrinks to 37%.
    trend : bool
        Whether a trend makes a stationary model doubtful.
    null_statistics : ndarray
        The statistic of each simulated random walk.
    """

    statistic: float
    p_value: float
    b: float
    return_time: float
    trend: bool
    null_statistics: np.ndarray

    def __repr__(self) -> str:
        verdict = (
            "At the 5% level, the counts show density dependence."
            if self.p_value <= 0.05
            else "At the 5% level, a random walk could have given these counts. That does not show "
            "that there is no density dependence: short series seldom reveal it."
        )
        if self.trend:
            verdict += "\nA trend makes a stationary model doubtful."
        return (
            "Test of density dependence against a random walk with drift\n"
            f"statistic {self.statistic:.3f}, p = {self.p_value:.3g} "
            f"({len(self.null_statistics):,} bootstrap replicates)\n"
            f"b = {self.b:.3g}, return time {self.return_time:.3g} time steps\n{verdict}"
        )


@none_if_omitted("family")
def density_dependence_test(
    data: Any,
    *,
    family: str | None = DEFAULT_FAMILY,
    covariates_on: str = "growth",
    replicates: int = 999,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Any:
    """Test b = 0, a random walk with drift, against the Gompertz model.

    Both are seen through the same counting error, which by itself mimics density dependence,
    and both give the first count's log abundance the same wide distribution. The likelihood
    ratio is not χ², so its distribution is simulated from the fitted random walk.

    An interval for b from `fit` or `mle` is no such test: their model excludes b = 0.

    Parameters
    ----------
    data : CountData or array_like
        One series, or several sites, each of which is tested on its own.
    family : str
        As in `fit`. Counts that are more variable than the family allows mimic regulation too.
    covariates_on : {"growth", "level"}
        Where the covariates in `data` act, in both models.
    replicates : int
        The number of simulated series. The smallest possible p-value is 1 / (replicates + 1).
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    DensityDependenceResult or pandas.DataFrame
        For several sites, a row each with ``statistic``, ``p_value``, ``b``, ``return_time``,
        ``trend`` and ``status``: "ok", or why the site could not be tested. The p-values are not
        adjusted for the number of sites.

    Warns
    -----
    GompertzWarning
        If a trend makes a stationary model doubtful, or a site could not be tested.
    """
    # A bad option is no fault of any one site.
    data, observation = pair_with_family(data, family)
    model: dict[str, Any] = {
        "family": observation.name,
        "covariates_on": check_acts_on(covariates_on),
    }
    check_whole("replicates", replicates, 19)
    rng = np.random.default_rng(random_seed)
    with progress_bar("Bootstrap", replicates * data.n_sites, progressbar) as advance:

        def test(one: CountData, stream: np.random.Generator) -> DensityDependenceResult:
            series = model_series(one, caller="this test", **model)
            return run_test(series, replicates, stream, advance)

        if data.site is not None:
            return _test_sites(data, test, rng, lambda: advance(replicates))
        result = test(data, rng)
    if problem := trend_problem(data):
        warn(problem)
    return result


def _test_sites(
    data: CountData, test: Callable, rng: np.random.Generator, skip: Callable[[], None]
) -> pd.DataFrame:
    assert data.site is not None
    rows = []
    for site, stream in zip(data.site, rng.spawn(data.n_sites), strict=True):
        try:
            rows.append(vars(test(data.select(site), stream)) | {"status": "ok"})
        except (DataError, ModelError) as error:
            rows.append({"trend": False, "status": str(error)})
            skip()
    table = pd.DataFrame(rows, data.site, _COLUMNS)
    if failed := (table["status"] != "ok").sum():
        warn(f"{failed} of {len(table)} sites could not be tested. The status column says why.")
    if trending := table["trend"].sum():
        warn(
            f"At {trending} of {len(table)} sites a trend makes a stationary model doubtful. The "
            "trend column says which."
        )
    return table


def run_test(
    series: SeriesModel,
    replicates: int,
    rng: np.random.Generator,
    advance: Callable[[int], None] = lambda _: None,
    enough: float = math.inf,
) -> DensityDependenceResult:
    """Test one series, stopping early if `enough` replicates reach its statistic.

    The p-value is then Besag and Clifford's (1991): as valid, and rougher only where it is large.
    """
    least = len(series.names) + 2
    if series.observed.sum() < least:
        raise DataError(
            f"The test needs at least {least} counts, and there are {series.observed.sum()}."
        )
    model = OpenStart(series)
    walk, best = model.fit()
    statistic = _statistic(walk, best)
    if math.isinf(statistic):
        raise ModelError("The random walk's likelihood could not be computed for these counts.")

    simulated: list[float] = []
    null_walk, reached = model.null_walk(walk), 0
    while len(simulated) < replicates and reached < enough:
        twin = model.draw_walk(null_walk, rng)
        if np.nansum(twin.counts) > 0:  # as the data had to be
            simulated.append(_statistic(*OpenStart(twin).fit()))
            reached += simulated[-1] >= statistic - _SMALLEST
            advance(1)
    null = np.array(simulated)
    p_value = float((1 + reached) / (replicates + 1) if reached < enough else reached / len(null))
    b = math.cos(best.x[ANGLE]) - 1 if statistic else 0.0
    trend = trend_problem(series.data) is not None
    return DensityDependenceResult(statistic, p_value, b, float(return_time(b)), trend, null)


def _statistic(walk: Summit, best: Summit) -> float:
    """Return the likelihood ratio; ∞ if it is unknown, so that it counts against rejection."""
    ratio = 2 * (best.height - walk.height) if math.isfinite(walk.height) else math.inf
    return ratio if ratio > _SMALLEST else 0.0

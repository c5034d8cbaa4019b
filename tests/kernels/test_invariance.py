"""Geweke's test, in independent replicates.

Draw parameters, paths and counts from the model. A chain that starts at that truth is already at
its posterior, so whatever it visits must follow the prior again, over replicates. The model is
written here afresh, as a map from standard normals, and every state is mapped back to them.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special

from pymc_gompertz.kernels.process import Shocks
from pymc_gompertz.kernels.sampler.chain import Chain
from pymc_gompertz.kernels.state.target import (
    Layer,
    ScalarPrior,
    SharedProcess,
    Target,
    VisitCounts,
)
from pymc_gompertz.kernels.state.workspace import State
from tests.support.monte_carlo import LIMIT
from tests.support.states import make_state, named

N_TIMES = 6
MEANS, SDS, SPREADS = np.array([[1.0, -1.0, 0.4], [0.8, 0.6, 0.6], [0.7, 0.6, 0.5]])
PHI1, PHI2, ETA2, COEF_SD, CV_SD, YEAR_SD = 4.0, 1.5, 2.0, 0.4, 0.7, 0.6
START_MEAN, START_SD = 1.8, 0.5
TREND_MEAN, TREND_SD, TREND_SPREAD, TREND_DOF = -0.05, 0.12, 0.15, 5.0
NOISE_SD, DRIFT_SD, DRIFT_PERSISTENCE = 0.4, 0.3, 0.7
SHOCKS, RATIO_SD, LEAST_SHAPE = Shocks(0.3, -0.6, 0.7), 0.6, 0.7
N_OBSERVERS, OBSERVER_SD = 3, 0.5


@dataclass(frozen=True)
class Model:
    pooling: tuple | None = None  # None is one series under the conjugate prior
    scheme: str = "joint"
    covariates: str | None = None
    overdispersed: bool = False
    year: str | None = None  # its start, as below
    turns: bool = False  # whether the year effect has noise and a drift, and starts from 0
    shocks: bool = False  # in the year effect, or else in the only series
    log_effort: float = 0.0
    errors_differ: bool = False
    start: str = "stationary"  # or "open", or "walk" for that with r = 1
    trend: str | None = None  # how the sites share it; "shared" has Student's t as its prior
    trajectories: bool = False
    limit: float | None = None  # of the log values, if they are lognormal
    visits: bool = False  # up to three a time, with two detection terms and observers

    @property
    def n_sites(self):
        return 3 if self.pooling else 1

    @property
    def own_shocks(self):
        return self.shocks and not self.year


POOLED = ("pooled",) * 3
MODELS = {
    "paper": Model(scheme="paper"),
    "joint": Model(),
    "growth, negative binomial": Model(covariates="growth", overdispersed=True),
    "mostly zeros": Model(log_effort=-2.0),
    "level": Model(covariates="level"),
    "pooled": Model(POOLED),
    "year effect": Model(POOLED, year="stationary"),
    "mixed": Model(("shared", "pooled", "separate"), covariates="level", year="stationary"),
    "everything": Model(("separate", "shared", "pooled"), "joint", "growth", True, "stationary"),
    "open start": Model(covariates="growth", start="open"),
    "walk": Model(covariates="level", overdispersed=True, start="walk"),
    "open starts, year effect": Model(POOLED, year="stationary", start="open"),
    "walks, year effect": Model(POOLED, covariates="growth", year="stationary", start="walk"),
    "trend": Model(covariates="growth", overdispersed=True, trend="shared"),
    "exponential": Model(start="walk", trend="shared"),
    "trends, year effect": Model(POOLED, covariates="level", year="stationary", trend="pooled"),
    "separate trends, year effect": Model(POOLED, year="stationary", trend="separate"),
    "exponentials, year effect": Model(POOLED, year="stationary", start="walk", trend="pooled"),
    "lognormal": Model(covariates="growth", overdispersed=True, limit=0.5),
    "lognormal, mostly zeros": Model(overdispersed=True, limit=2.0),
    "lognormal walk": Model(overdispersed=True, start="walk", limit=1.0),
    "lognormal, year effect": Model(POOLED, overdispersed=True, year="stationary", limit=0.5),
    "shocks": Model(shocks=True),
    "shocks, open start": Model(covariates="growth", start="open", shocks=True),
    "shocks, walk": Model(overdispersed=True, start="walk", trend="shared", shocks=True),
    "shocks, mostly zeros": Model(log_effort=-2.0, shocks=True),
    "shocks, year effect": Model(POOLED, year="stationary", shocks=True),
    "shared walk": Model(POOLED, year="walk"),
    "shared walk, trends": Model(POOLED, overdispersed=True, year="walk", trend="pooled"),
    "shared walk with shocks": Model(POOLED, year="walk", start="walk", shocks=True),
    "turning walk": Model(POOLED, year="walk", turns=True, trend="shared"),
    "turning walk, separate sites": Model(("separate",) * 3, year="walk", turns=True, start="open"),
    "advised": Model(
        POOLED, "joint", "growth", True, "walk", True, True, 0.0, True, trend="shared"
    ),
    "advised, lognormal": Model(POOLED, "joint", None, True, "walk", True, True, limit=0.5),
    "errors differ": Model(POOLED, overdispersed=True, errors_differ=True),
    "errors differ, lognormal": Model(POOLED, overdispersed=True, errors_differ=True, limit=0.5),
    "shared open start": Model(("separate",) * 3, year="open", start="open"),
}
MODELS |= {
    f"visits, {name}": replace(MODELS[name], visits=True)
    for name in ("joint", "shocks, walk", "mixed", "advised", "advised, lognormal")
}
MODELS |= {
    f"trajectories, {name}": replace(MODELS[name], trajectories=True)
    for name in (
        "pooled",
        "everything",
        "open starts, year effect",
        "trends, year effect",
        "exponentials, year effect",
        "lognormal, year effect",
        "shared walk, trends",
        "advised",
        "visits, advised",
    )
}


def half_normal_score(x):
    return -special.ndtri(special.erfc(x / np.sqrt(2)))


def forcing(model, target, coef, trend):
    effect = np.einsum("stk,...k->...st", target.covariates, coef)
    level, growth = effect * (model.covariates == "level"), effect * (model.covariates == "growth")
    if model.start == "walk":
        return level, growth + trend[..., None]
    return level + trend[..., None] * (np.arange(N_TIMES) - (N_TIMES - 1) / 2), growth


def draw_trends(model, rng):
    """Return the layer, the sites' values, and their mean and sd."""
    prior, mu, sd = ScalarPrior.normal(TREND_MEAN, TREND_SD), TREND_MEAN, TREND_SD
    if model.trend is None:
        return None, np.zeros(model.n_sites), 0.0, 1.0
    if model.trend == "shared":
        layer = Layer(mu=replace(prior, dof=TREND_DOF))
        mu, sd = mu + sd * rng.standard_t(TREND_DOF), 0.0
    elif model.trend == "pooled":
        layer = Layer(0.0, 1.0, prior, ScalarPrior.log_of_half_normal(TREND_SPREAD))
        mu, sd = rng.normal(mu, sd), abs(rng.normal(0, TREND_SPREAD))
    else:
        layer = Layer(mu, sd)
    return layer, rng.normal(mu, sd, model.n_sites), mu, sd


def process_of(start, sites):
    """Return the mean and sd of the start, and the intercept, slope and sd of a step."""
    theta1, sd, r = sites[..., 0, :], np.exp(sites[..., 1, :] / 2), np.tanh(sites[..., 2, :])
    first = (theta1, sd) if start == "stationary" else (START_MEAN, START_SD)
    step = (0.0, 1.0, sd) if start == "walk" else (theta1 * (1 - r), r, sd * np.sqrt(1 - r**2))
    return [np.asarray(x)[..., None] for x in (*first, *step)]


def year_process(model, sd, atanh_r):
    values = np.stack([0 * sd, 2 * np.log(sd), atanh_r], axis=-1)[..., None]
    process = process_of(model.year, values)
    return [np.zeros(1), np.zeros(1), *process[2:]] if model.turns else process


def drift_process(sd):
    sd = np.asarray(sd)[..., None, None]
    return 0.0, sd, 0.0, DRIFT_PERSISTENCE, sd * np.sqrt(1 - DRIFT_PERSISTENCE**2)


def open_start(start):
    return None if start == "stationary" else (START_MEAN, START_SD**2)


def year_priors(model):
    level = ScalarPrior.log_of_half_normal(YEAR_SD)
    if model.turns:
        parts = map(ScalarPrior.log_of_half_normal, (NOISE_SD, DRIFT_SD))
        return SharedProcess(level, None, (0.0, 0.0), *parts, DRIFT_PERSISTENCE)
    atanh_r = None if model.year == "walk" else ScalarPrior.normal(0.3, 0.5)
    return SharedProcess(level, atanh_r, open_start(model.year))


def draw_path(process, growth, rng, shocks=False):
    mean, start_sd, intercept, r, sd = process
    w = rng.standard_normal(growth.shape)
    w[:, :1] = mean + start_sd * w[:, :1]
    for t in range(1, N_TIMES):
        w[:, [t]] = intercept + r * w[:, [t - 1]] + growth[:, [t]] + sd * w[:, [t]]
        if shocks and rng.random() < SHOCKS.probability:
            w[:, t] += rng.normal(SHOCKS.mean, np.sqrt(SHOCKS.variance))
    return w


def path_scores(w, process, growth, shocks=False):
    mean, start_sd, intercept, r, sd = process
    step = w[..., 1:] - intercept - r * w[..., :-1] - growth[..., 1:]
    later = step / sd
    if shocks:
        shocked = special.ndtr((step - SHOCKS.mean) / np.sqrt(sd**2 + SHOCKS.variance))
        later = special.ndtri(shocked + (1 - SHOCKS.probability) * (special.ndtr(later) - shocked))
    if not np.any(start_sd):
        assert np.allclose(w[..., 0], 0)
        return later
    return np.concatenate([(w[..., :1] - mean) / start_sd, later], axis=-1)


def draw_year(model, rng):
    """Return the year effect, its noise and drift, and its parameters."""
    sd, noise_sd, drift_sd = np.abs(rng.normal(0, [YEAR_SD, NOISE_SD, DRIFT_SD]))
    atanh_r, (year, noise, drift) = rng.normal(0.3, 0.5), np.zeros((3, 1, N_TIMES))
    if model.turns:
        noise = rng.normal(0, noise_sd, noise.shape)
        drift = draw_path(drift_process(drift_sd), drift, rng)
    if model.year:
        process = year_process(model, sd, atanh_r)
        year = draw_path(process, np.roll(drift, 1, -1), rng, model.shocks) + noise
    shared = {"year_sd": sd, "year_atanh_r": atanh_r, "noise_sd": noise_sd, "drift_sd": drift_sd}
    return year[0], np.vstack([noise, drift]), shared


def draw_sites(model, rng):
    if model.pooling is None:
        theta2, r = PHI2 / rng.gamma(PHI1), rng.uniform(-1, 1)
        values = np.array(
            [rng.normal(MEANS[0], np.sqrt(ETA2 * theta2)), np.log(theta2), np.arctanh(r)]
        )
        layers = [
            Layer(offset=MEANS[0], scale=np.sqrt(ETA2)),
            Layer(mu=ScalarPrior.log_of_inverse_gamma(PHI1, PHI2)),
            Layer(mu=ScalarPrior.atanh_of_uniform()),
        ]
        return layers, values[:, None], values, np.ones(3)
    mu, sd, layers = rng.normal(MEANS, SDS), np.abs(rng.normal(0, SPREADS)), []
    for row, pooling in enumerate(model.pooling):
        prior = ScalarPrior.normal(MEANS[row], SDS[row])
        if pooling == "pooled":
            layers.append(Layer(0.0, 1.0, prior, ScalarPrior.log_of_half_normal(SPREADS[row])))
        elif pooling == "shared":
            layers.append(Layer(mu=prior))
            sd[row] = 0.0
        else:
            layers.append(Layer(MEANS[row], SDS[row]))
            mu[row], sd[row] = MEANS[row], SDS[row]
    return layers, rng.normal(mu, sd, (model.n_sites, 3)).T, mu, sd


def draw_truth(model, rng):
    grid, n_covariates = (model.n_sites, N_TIMES), 2 * bool(model.covariates)
    layers, sites, mu, sd = draw_sites(model, rng)
    if model.start == "walk":
        layers[0], layers[2], sites[[0, 2]] = Layer(), None, 0.0
    trend_layer, trend, *across = draw_trends(model, rng)
    sites, (mu, sd) = np.vstack([sites, trend]), np.column_stack([[mu, sd], across])
    target = Target(
        np.empty(grid),
        *layers,
        start=open_start(model.start),
        shocks=SHOCKS if model.shocks else None,
        family="negative_binomial" if model.overdispersed else "poisson",
        theta1_scales_with_theta2=model.pooling is None,
        log_effort=rng.normal(model.log_effort, 0.5, grid),
        covariates=rng.standard_normal((*grid, n_covariates)),
        covariates_on_growth=model.covariates == "growth",
        coef=(ScalarPrior.normal(0, COEF_SD),) * n_covariates,
        dispersion=float(model.overdispersed),
        log_cv=ScalarPrior.log_of_half_normal(CV_SD) if model.overdispersed else None,
        year=year_priors(model) if model.year else None,
        trend=trend_layer,
        log_error_ratio_sd=ScalarPrior.log_of_half_normal(RATIO_SD)
        if model.errors_differ
        else None,
        least_shape=LEAST_SHAPE * model.errors_differ,
    )
    coef, cv = rng.normal(0, COEF_SD, n_covariates), abs(rng.normal(0, CV_SD))
    year, year_parts, shared = draw_year(model, rng)
    shared["ratio_sd"] = abs(rng.normal(0, RATIO_SD))
    ratios = np.exp(model.errors_differ * rng.normal(0, shared["ratio_sd"], model.n_sites))
    k = 1 / ((cv * ratios[:, None]) ** -2 + target.least_shape)
    level, growth = forcing(model, target, coef, trend)
    z = level + draw_path(process_of(model.start, sites), growth, rng, model.own_shocks)
    visits, effects, observers, shared["observer_sd"] = draw_visits(model, rng)
    log_mean = (z + target.log_effort + year).flat[visits.cell] + offsets(
        visits, effects, observers
    )
    visits = draw_counts(model, visits, log_mean, k[visits.cell // N_TIMES, 0], rng)
    shared |= {"mu": mu, "sd": sd, "cv": cv, "coef": np.r_[coef, effects]}
    state = make_state(z, sites, year, year_parts, ratios, observers, **shared)
    if model.limit is not None:
        target = replace(target, family="lognormal")
    return (replace(target, counts=visits) if model.visits else by_cell(target, visits)), state


def draw_visits(model, rng):
    """Return visits without counts, the terms' and the observers' effects, and the latter's sd."""
    shape, sd = (model.n_sites, N_TIMES), abs(rng.normal(0, OBSERVER_SD))
    if not model.visits:
        cell = np.flatnonzero(rng.random(shape) > 0.2)
        return (
            VisitCounts(shape, cell, None, 0.0, 0.0, np.empty((len(cell), 0))),
            *np.empty((2, 0)),
            sd,
        )
    sizes = rng.integers(4, size=shape)
    sizes[0, 0] = N_OBSERVERS
    cell = np.repeat(np.arange(sizes.size), sizes.ravel())
    # The second term and the observers follow time, so that the chain makes its shifts.
    time = cell % N_TIMES
    observer = np.r_[:N_OBSERVERS, time[N_OBSERVERS:] * N_OBSERVERS // N_TIMES]
    terms = np.column_stack([rng.standard_normal(len(cell)), time >= N_TIMES // 2])
    priors = (ScalarPrior.normal(0, COEF_SD),) * 2
    visits = VisitCounts(shape, cell, None, rng.normal(0, 0.5, len(cell)), 0.0, terms, priors)
    spread = ScalarPrior.log_of_half_normal(OBSERVER_SD)
    visits = replace(visits, observer=observer, log_observer_sd=spread)
    return visits, rng.normal(0, COEF_SD, 2), rng.normal(0, sd, N_OBSERVERS), sd


def offsets(visits, effects, observers):
    if not visits.priors:
        return 0.0
    return visits.log_effort + effects @ visits.terms.T + observers[..., visits.observer]


def draw_counts(model, visits, log_mean, k, rng):
    if model.limit is None:
        noise = rng.gamma(1 / k, k) if model.overdispersed else 1.0
        return replace(visits, y=1.0 * rng.poisson(np.exp(log_mean) * noise))
    known = rng.exponential(0.2, len(k)) * rng.integers(2, size=len(k))
    logs = rng.normal(log_mean, np.sqrt(k + known))
    in_units = visits.log_effort - np.maximum(logs, model.limit)
    return replace(visits, y=1.0 * (logs > model.limit), log_effort=in_units, known_variance=known)


def by_cell(target, visits):
    """Give a target one count for each site and time, as plain data do."""
    counts, log_effort, known = np.full((3, *visits.shape), [[[np.nan]], [[0.0]], [[0.0]]])
    counts.flat[visits.cell], log_effort.flat[visits.cell] = visits.y, visits.log_effort
    known.flat[visits.cell] = visits.known_variance
    log_effort += target.log_effort
    return replace(target, counts=counts, log_effort=log_effort, known_variance=known)


def scores(model, target, s):
    """Map stacked states to quantities that are standard normal under the prior."""
    theta1, theta2, r = s.sites[:, 0], np.exp(s.sites[:, 1]), np.tanh(s.sites[:, 2])
    level, growth = forcing(model, target, s.coef[:, : len(target.coef)], s.sites[:, 3])
    process = process_of(model.start, s.sites)
    found = {"path": path_scores(s.z - level, process, growth, model.own_shocks)}
    found["first"] = found["path"][..., 0]
    if model.pooling is None:
        found["theta1"] = (theta1 - MEANS[0]) / np.sqrt(ETA2 * theta2)
        found["theta2"] = special.ndtri(special.gammaincc(PHI1, PHI2 / theta2))
        found["r"] = special.ndtri((1 + r) / 2)
    for row, pooling in enumerate(model.pooling or ()):
        free_mean = s.sites[:, row] if pooling == "separate" else s.mu[:, row]
        found[f"mu {row}"] = (free_mean - MEANS[row]) / SDS[row]
        if pooling == "pooled":
            found[f"sd {row}"] = half_normal_score(s.sd[:, row] / SPREADS[row])
            found[f"site {row}"] = (s.sites[:, row] - s.mu[:, row, None]) / s.sd[:, row, None]
    if model.start == "walk":  # it has only the variance
        found = {
            k: x
            for k, x in found.items()
            if k not in ("theta1", "r") and k[-2:] not in (" 0", " 2")
        }
    if model.trend:
        mean = ((s.sites if model.trend == "separate" else s.mu)[:, 3] - TREND_MEAN) / TREND_SD
        heavy = model.trend == "shared"
        found["trend"] = special.ndtri(special.stdtr(TREND_DOF, mean)) if heavy else mean
    if model.trend == "pooled":
        found["trend sd"] = half_normal_score(s.sd[:, 3] / TREND_SPREAD)
        found["site trend"] = (s.sites[:, 3] - s.mu[:, 3, None]) / s.sd[:, 3, None]
    if model.covariates:
        found["coef"] = s.coef[:, :2] / COEF_SD
    if model.visits:
        found["term"], found["step term"] = s.coef[:, -2:].T / COEF_SD
        found["observer sd"] = half_normal_score(s.observer_sd / OBSERVER_SD)
        found["observer"] = s.observers / s.observer_sd[:, None]
        found["mean observer"] = found["observer"].sum(axis=1) / np.sqrt(N_OBSERVERS)
    if model.overdispersed:
        found["cv"] = half_normal_score(s.cv / CV_SD)
    if model.errors_differ:
        found["ratio sd"] = half_normal_score(s.ratio_sd / RATIO_SD)
        found["ratio"] = np.log(s.error_ratios) / s.ratio_sd[:, None]
    if model.year:
        found["year sd"] = half_normal_score(s.year_sd / YEAR_SD)
        process = year_process(model, s.year_sd, s.year_atanh_r)
        noise, drift = s.year_parts[:, :1], s.year_parts[:, 1:]
        level = s.year[:, None] - noise
        found["year"] = path_scores(level, process, np.roll(drift, 1, -1), model.shocks)
        found["first year"], found["last year"] = found["year"][..., 0], found["year"][..., -1]
    if model.turns:
        found["noise sd"] = half_normal_score(s.noise_sd / NOISE_SD)
        found["drift sd"] = half_normal_score(s.drift_sd / DRIFT_SD)
        found["noise"] = noise / s.noise_sd[:, None, None]
        found["drift"] = path_scores(drift, drift_process(s.drift_sd), 0 * drift)
    if model.year in ("stationary", "open"):
        found["year r"] = (s.year_atanh_r - 0.3) / 0.5
    return found


def misfit(model, target, s):
    """A bounded measure of how far the counts are from their means, which ties z to the data."""
    visits, x = target.visits, s.z + target.log_effort + (s.year[:, None] if model.year else 0)
    log_mean = x.reshape(len(x), -1)[:, visits.cell] + offsets(visits, s.coef[:, -2:], s.observers)
    ratios = s.error_ratios[:, visits.cell // N_TIMES] if model.errors_differ else 1
    k = 1 / ((s.cv[:, None] * ratios) ** -2 + target.least_shape)
    if model.limit is not None:
        error = log_mean / np.sqrt(k + visits.known_variance)
    else:
        mean = np.exp(log_mean)
        error = (visits.y - mean) / np.sqrt(mean + model.overdispersed * k * mean**2)
    return np.pad(np.tanh(error), ((0, 0), (0, 1)))  # there may be no count at all


def errors(model, replicates, distort=lambda target: target):
    """Return each test function's mean over replicates, in standard errors."""
    rng = np.random.default_rng(1)
    rows = []
    for _ in range(replicates):
        target, truth = draw_truth(model, rng)
        chain = Chain(distort(target), rng, model.scheme)
        chain.disperse()
        # So that the pseudo-observations are tuned ones, yet know nothing of the truth.
        chain.advance(25)
        plan = chain.workspace.plan
        if model.trajectories:
            plan["trajectories"] = True
            chain.advance(20)
        chain.stop_tuning()
        if model.trajectories:  # with as few other moves as can be, so that a fault shows
            plan["trajectories"], plan["lines"], plan["alone"] = True, 0, 0
            plan["independent"], plan["rotations"] = False, False
        chain.set_state(truth)
        states = named(chain.run(25 if model.trajectories else 100)[0])
        row = {}
        for name, x in scores(model, target, states).items():
            row |= {name: x.mean(), f"{name} squared": np.mean(x**2) - 1}
        true = named(State(*(part[None] for part in truth)))
        before, after = misfit(model, target, true), misfit(model, target, states)
        row["misfit"] = after.mean() - before.mean()
        row["misfit squared"] = np.mean(after**2) - np.mean(before**2)
        row["moved"] = np.mean(
            np.diff(states.sites[:, 1 if model.start == "walk" else slice(3)], axis=0) != 0
        )
        rows.append(row)
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    assert table.pop("moved").mean() > 0.5
    return {name: x.mean() / x.std() * np.sqrt(replicates) for name, x in table.items()}


def slow_with_a_year_effect(name):
    return pytest.param(name, marks=[pytest.mark.slow] if MODELS[name].year else [])


@pytest.mark.parametrize("name", list(map(slow_with_a_year_effect, MODELS)))
def test_sweeps_leave_the_model_invariant(name):
    found = errors(MODELS[name], 800)
    assert max(map(abs, found.values())) < LIMIT, found


def test_a_missing_jacobian_is_caught():
    def distort(target):
        return replace(target, atanh_r=replace(target.atanh_r, log_sd=wrong))

    wrong = replace(ScalarPrior.log_of_half_normal(SPREADS[2]), power=2.0)
    assert abs(errors(MODELS["pooled"], 100, distort)["sd 2"]) > LIMIT


def test_a_slightly_wrong_start_is_caught():
    def distort(target):
        return replace(target, start=(START_MEAN + 0.2, START_SD**2))

    assert abs(errors(MODELS["walk"], 200, distort)["first"]) > LIMIT


def test_a_wrong_prior_is_caught():
    def distort(target):
        wrong = ScalarPrior.log_of_inverse_gamma(PHI1, 1.2 * PHI2)
        return replace(target, log_variance=Layer(mu=wrong))

    assert abs(errors(MODELS["joint"], 400, distort)["theta2"]) > LIMIT


@pytest.mark.parametrize(
    ("name", "score"), [("shocks", "path"), ("shocks, open start", "path"), ("advised", "year")]
)
def test_shocks_that_are_too_rare_are_caught(name, score):
    def distort(target):
        return replace(target, shocks=SHOCKS._replace(probability=0.1))

    assert abs(errors(MODELS[name], 300, distort)[score]) > LIMIT


def test_a_wrong_prior_of_the_sites_errors_is_caught():
    def distort(target):
        return replace(target, log_error_ratio_sd=ScalarPrior.log_of_half_normal(0.8 * RATIO_SD))

    assert abs(errors(MODELS["errors differ"], 100, distort)["ratio sd"]) > LIMIT


def test_a_wrong_prior_of_the_observers_is_caught():
    def distort(target):
        wrong = ScalarPrior.log_of_half_normal(0.8 * OBSERVER_SD)
        return replace(target, counts=replace(target.counts, log_observer_sd=wrong))

    assert abs(errors(MODELS["visits, joint"], 200, distort)["observer sd"]) > LIMIT


def test_visits_with_slightly_wrong_terms_are_caught():
    def distort(target):
        return replace(target, counts=replace(target.counts, terms=0.7 * target.counts.terms))

    assert abs(errors(MODELS["visits, mixed"], 400, distort)["term squared"]) > LIMIT


def test_a_drift_that_forgets_too_soon_is_caught():
    def distort(target):
        return replace(target, year=replace(target.year, drift_persistence=0.55))

    assert abs(errors(MODELS["turning walk"], 100, distort)["drift squared"]) > LIMIT


def test_a_shared_walk_that_is_pulled_back_is_caught():
    def distort(target):
        return replace(target, year=replace(target.year, atanh_r=ScalarPrior.normal(1.5, 0.1)))

    assert abs(errors(MODELS["shared walk"], 200, distort)["year sd"]) > LIMIT


def test_a_wrong_prior_of_the_trend_is_caught():
    def distort(target):
        return replace(target, trend=Layer(mu=replace(target.trend.mu, mean=0.0)))

    assert abs(errors(MODELS["exponential"], 400, distort)["trend"]) > LIMIT


def test_wrong_known_errors_are_caught():
    def distort(target):
        return replace(target, known_variance=target.known_variance + 0.3)

    assert abs(errors(MODELS["lognormal, year effect"], 200, distort)["cv"]) > LIMIT


def test_slightly_wrong_effort_is_caught():
    def distort(target):
        return replace(target, log_effort=target.log_effort + 0.15)

    assert abs(errors(MODELS["joint"], 200, distort)["misfit"]) > LIMIT

"""The findings, in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_gompertz.analysis.detection import term_effects
from pymc_gompertz.analysis.draws import abundance_of
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.report.answers import Answers
from pymc_gompertz.analysis.return_time import return_time
from pymc_gompertz.analysis.scenario import switch_covariates, trending_covariates, zero_or_one
from pymc_gompertz.analysis.trends.words import chance
from pymc_gompertz.data.totals.change import percent
from pymc_gompertz.inference.suitability import last_counted
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.dynamics.average import CANDIDATES
from pymc_gompertz.model.parameters import MEAN, PERSISTENCE, TREND, VARIANCE

_NO_TEST = (
    "The interval for b is no test of density dependence: the prior keeps b below 0, so it always "
    "excludes 0."
)


def number(x: float) -> str:
    """Write a number to three significant figures."""
    if not np.isfinite(x):
        return "–" if np.isnan(x) else "∞"
    rounded = float(f"{x:.3g}")
    text = f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:.3g}".replace("e+", "e")
    return "−" + text[1:] if x < 0 else text


def estimate(draws: np.ndarray, unit: str = "") -> str:
    """Write a median and its 95% interval."""
    median, low, high = map(number, np.quantile(np.minimum(draws, 1e300), [0.5, 0.025, 0.975]))
    return f"{median}{unit} ({low} to {high})"


def findings(answers: Answers) -> list[tuple[str, str]]:
    """Return the report's questions, each with its answer."""
    fitted = answers.fitted
    population = _of_series if fitted.data.site is None else _of_sites
    return [
        *population(answers),
        *_of_options(fitted),
        *_of_counting(answers.outlook),
        ("Does the model fit?", _verdict(answers)),
    ]


def _of_series(answers: Answers) -> Iterator[tuple[str, str]]:
    assert answers.present is not None and answers.risk is not None
    fitted, unit = answers.fitted, _unit(answers.fitted)
    now, end = _label(fitted.data.time), _label(answers.risk.index)
    size = f"Abundance in {now} was {estimate(answers.present, unit)}."
    if (counted := last_counted(fitted.data)) is not None:
        size = (
            f"The last count was in {_label(counted)}, so abundance in {now} is a projection: "
            f"{estimate(answers.present, unit)}."
        )
    theta1, theta2, b = map(fitted.in_role, (MEAN, VARIANCE, PERSISTENCE))
    if theta1 is not None and theta2 is not None and _has_long_run(fitted):
        factor = number(np.median(abundance_of(1.96 * np.sqrt(theta2))))
        size += (
            f" Under the {fitted.spec.dynamics.label} model, in the long run it fluctuates around "
            f"{estimate(abundance_of(theta1), unit)}{_at_mean(fitted)}, and stays within a factor "
            f"of about {factor} of that 95% of the time."
        )
    yield "How large is the population?", size
    regulation = _tested(answers), _weighed(answers), "" if fitted.spec.averaged else _regulation(b)
    yield "Is it regulated?", " ".join(filter(None, regulation))
    risk = chance(answers.risk["probability"].iloc[-1])
    last = answers.future["abundance"].values[..., -1]
    yield (
        "Where is it going?",
        f"{_basis(answers)}If the same dynamics hold{_ahead(fitted)}, abundance in {end} will be "
        f"{estimate(last, unit)}. The chance that it falls below {number(answers.threshold)}, half "
        f"its latest level, at some time by then is {risk}.",
    )


def _has_long_run(fitted: Fitted) -> bool:
    roles = fitted.spec.dynamics.roles
    moved = trending_covariates(fitted.spec) or switch_covariates(fitted.spec)
    return MEAN in roles and TREND not in roles and not moved


def _at_mean(fitted: Fitted) -> str:
    return " at average covariates" if fitted.data.covariate_names else ""


def _ahead(fitted: Fitted) -> str:
    """Say what the forecast takes the covariates to be."""
    trending, held = trending_covariates(fitted.spec), switch_covariates(fitted.spec)
    if not (trending or held):
        return _at_mean(fitted)
    parts = []
    if trending:
        parts.append(f"{' and '.join(trending)} continuing along the same line")
    if held:
        parts.append(f"{' and '.join(held)} staying at its last value")
    if len(trending) + len(held) < len(fitted.data.covariate_names):
        parts.append("the other covariates at their means")
    return f", with {', and '.join(parts)}"


def _basis(answers: Answers) -> str:
    """Say what the forecast rests on: an average over dynamics, or a trend."""
    if (table := answers.comparison) is not None:
        chances = table["probability"].sort_values(ascending=False)
        listed = ", ".join(f"{DYNAMICS[name].label} {chance(p)}" for name, p in chances.items())
        return f"This forecast is the average of five dynamics, weighed by the counts: {listed}. "
    if (trend := answers.outlook.about(1000).in_role(TREND)) is None:
        return ""
    where = "" if answers.fitted.data.site is None else ", averaged over the sites,"
    return (
        f"The underlying trend{where} is {estimate(percent(trend.mean(axis=1)), '% a time step')}. "
    )


def _weighed(answers: Answers) -> str:
    if (table := answers.comparison) is None:
        return ""
    regulated = [name for name in CANDIDATES if PERSISTENCE in DYNAMICS[name].roles]
    return (
        "The three regulated dynamics together have a probability of "
        f"{chance(table['probability'][regulated].sum())}, from 60% before the counts. That "
        "leans on the priors, and compare_dynamics shows how much."
    )


def _of_sites(answers: Answers) -> Iterator[tuple[str, str]]:
    fitted, unit = answers.fitted.about(1000), _unit(answers.fitted)
    sites = fitted.data.site
    assert sites is not None
    long_run = _has_long_run(fitted)
    theta1, b = fitted.typical_z if long_run else fitted.last_z, fitted.in_role(PERSISTENCE)
    levels = abundance_of(np.median(theta1, axis=0))
    at_mean = _at_mean(fitted) if long_run else ""
    spread = (
        f" Sites range from {number(levels.min())} at “{sites[levels.argmin()]}” to "
        f"{number(levels.max())} at “{sites[levels.argmax()]}”."
    )
    what = (
        "In the long run the median site fluctuates around"
        if long_run
        else "The median site was last at"
    )
    size = f"{what} {estimate(abundance_of(np.median(theta1, axis=1)), unit)}{at_mean}."
    yield "How large are the populations?", size + (spread if levels.min() < levels.max() else "")
    regulation = _regulation(b, " at the median site")
    yield "Are they regulated?", f"{regulation} density_dependence_test tests each site."
    last = answers.future["abundance"].values[..., -1].mean(axis=-1)
    yield (
        "Where are they going?",
        f"{_basis(answers)}If the same dynamics hold{_ahead(fitted)}, the mean abundance over "
        f"sites in {_label(answers.future.get_index('time'))} will be {estimate(last, unit)}.",
    )
    if fitted.spec.year_effect:
        share = 100 * np.median(fitted.by_site("synchrony"), axis=1)
        of_steps = b is None or fitted.spec.year_effect == "walk"
        yield (
            "Do they move together?",
            f"A fluctuation that all sites share makes up {estimate(share, '%')} of the variance "
            f"in the median site's {'steps' if of_steps else 'log abundance'}.",
        )


def _tested(answers: Answers) -> str:
    if (test := answers.test) is None:
        return "That was not tested here: run density_dependence_test on the counts."
    figures = f"p = {test.p_value:.2g}, from {len(test.null_statistics)} simulated random walks"
    if test.p_value <= 0.05:
        return f"Probably: a random walk would seldom give such counts ({figures})."
    return (
        f"The counts do not show it: a random walk could have given them ({figures}). Short "
        "series seldom reveal regulation, even where it exists."
    )


def _regulation(by_site: np.ndarray | None, where: str = "") -> str:
    if by_site is None:
        return "The fitted dynamics assume that there is no regulation."
    b = np.median(by_site, axis=1)
    overshoot = " It probably overshoots on the way back." if np.mean(b < -1) > 0.9 else ""
    return (
        f"The strength of density dependence, b, is {estimate(b)}{where}: 0 is none, and −1 "
        "is full return in one step. The return time, in which a disturbance fades to 37% of its "
        f"size, is {estimate(return_time(b), ' time steps')}.{overshoot} {_NO_TEST}"
    )


def _of_options(fitted: Fitted) -> Iterator[tuple[str, str]]:
    what = "the growth rate" if fitted.spec.design.on_growth else "log abundance"
    binary = zero_or_one(fitted.spec)
    for k, name in enumerate(fitted.data.covariate_names):
        coef = fitted.values("coef", covariate=k)
        positive = np.mean(coef > 0)
        verdict = "The counts leave its direction open."
        if not 0.025 < positive < 0.975:
            verdict = (
                f"The association is very probably {'positive' if positive > 0.5 else 'negative'}."
            )
        effect = f"One unit more changes {what} by {estimate(coef)}."
        if binary[k]:
            effect = _in_percent(fitted, coef)
        yield f"Does {name} matter?", f"{effect} {verdict}"
    if fitted.spec.family.parameters:
        error = estimate(100 * np.median(fitted.dispersion, axis=1) ** 0.5, "%")
        noun, beyond = fitted.spec.family.noun, "Beyond the noise of counting, a"
        where = " at the median site" if fitted.spec.errors_differ else ""
        if fitted.data.kind == "index":
            beyond = "A" if fitted.data.se is None else "Beyond its known standard error, a"
        yield f"How noisy are the {noun}s?", f"{beyond} {noun} errs by {error}{where}."


def _of_counting(fitted: Fitted) -> Iterator[tuple[str, str]]:
    """Give each detection effect, and the spread of the observers, in percent."""
    said = [effect.describe(0.95) for effect in term_effects(fitted.spec, fitted.posterior)]
    if "observer_sd" in fitted.posterior:
        said.append(
            "An observer who is one standard deviation better than the average counts "
            f"{estimate(percent(fitted.values('observer_sd')), '%')} more."
        )
    if said:
        left_out = "Abundance, the trend and the forecast leave these effects out."
        yield "How does the counting change the counts?", " ".join([*said, left_out])


def _in_percent(fitted: Fitted, coef: np.ndarray) -> str:
    """Say what a covariate of 1, against one of 0, does to abundance."""

    def change(logs: np.ndarray) -> str:
        return estimate(percent(logs), "%")

    effect = f"At 1, against 0, it changes abundance by {change(coef)}"
    if not fitted.spec.design.on_growth:
        return f"{effect}."
    b = fitted.in_role(PERSISTENCE)
    if b is None or fitted.spec.averaged:
        return f"{effect} in a time step, and goes on acting in each."
    level = change(coef / -np.median(b, axis=1))
    return f"{effect} in the first time step, and by {level} in the long run."


def _verdict(answers: Answers) -> str:
    table = pd.concat([answers.residual_checks, answers.predictive_checks])
    tested = int(table["p_value"].notna().sum())
    found = [
        f"{'Strong' if row.p_value <= 0.01 else 'Some'} sign of {name} "
        f"(p = {number(row.p_value)}): {row.meaning}."
        if name in answers.residual_checks.index
        else f"The counts differ from the model's replicates in the {row.meaning} "
        f"(p = {number(row.p_value)})."
        for name, row in table[table["flagged"]].iterrows()
    ]
    if not found:
        return f"None of {tested} checks found a fault. A short series can hide much, though."
    if table["p_value"].min() > 0.01:
        return " ".join([*found, "A check can be flagged by chance, up to 1 time in 20."])
    return " ".join(["Not well, so treat the other answers with caution.", *found])


def model_facts(fitted: Fitted) -> list[tuple[str, str]]:
    """Describe the model and the draws."""
    spec, sizes = fitted.spec, fitted.posterior.sizes
    parts = [f"{spec.dynamics.label} dynamics", f"{spec.family.label} {spec.family.noun}s"]
    if spec.data.covariate_names:
        parts.append(f"covariates on {'growth' if spec.design.on_growth else 'the level'}")
    parts += [f"{name} {pooling}" for name, pooling in spec.pooling.items()]
    if spec.year:
        parts.append(spec.year.label)
    if spec.shocks:
        parts.append("shocks")
    if spec.detection:
        parts.append("effects on detection")
    specs = [spec.under(name) for name in CANDIDATES] if spec.averaged else [spec]
    priors = [
        (
            f"Priors, {x.dynamics.label}" if spec.averaged else "Priors",
            "; ".join(dict.fromkeys(p.describe(number) for p in x.all_priors)),
        )
        for x in specs
    ]
    return [
        ("Model", ", ".join(parts)),
        *priors,
        ("Draws", f"{sizes['draw']:,} from each of {sizes['chain']:,} chains"),
    ]


def _unit(fitted: Fitted) -> str:
    return " per unit of effort" if fitted.data.has_effort else ""


def _label(times: pd.Index) -> str:
    label = times[-1:].astype(str)[0]
    return f"step {label}" if pd.api.types.is_numeric_dtype(times) and times[-1] < 1500 else label

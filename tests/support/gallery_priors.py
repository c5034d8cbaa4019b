"""The tiny galleries once more, in NumPy, for importance sampling."""

import numpy as np
from scipy import special, stats

from tests.support.gompertz import draw_paths


class Prior(dict):
    """Draws by name. Each model of the first gallery returns draws of z and of its offset."""

    n = 1_500_000

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def draw(self, name, law):
        self[name] = law.rvs(self.n, self.rng)
        return self[name][:, None]

    def noise(self, size):
        return self.rng.standard_normal((self.n, size))

    def paths(self, theta1=None, theta2=None, b=None, n_times=3):
        theta1 = self.draw("theta1", stats.norm(2, 2)) if theta1 is None else theta1
        theta2 = self.draw("spread", stats.halfnorm()) ** 2 if theta2 is None else theta2
        b = self.draw("b", stats.uniform(-2, 2)) if b is None else b
        return draw_paths(n_times, theta1, theta2, b, self.rng)

    def textbook(self):
        a, b = self.draw("a", stats.norm(0, 2)), self.draw("b", stats.uniform(-2, 2))
        return self.paths(-a / b, self.draw("sigma", stats.halfnorm()) ** 2 / (-b * (2 + b)), b), 0

    def observers(self):
        effect = self.draw("sd", stats.halfnorm(0, 0.5)) * self.noise(2)
        return self.paths(), effect[:, None, [0, 0, 1]]

    def other_priors(self):
        b = self.draw("b", stats.truncnorm(-3, 1, -0.5, 0.5))
        return self.paths(None, self.draw("sd", stats.halfcauchy()) ** 2, b), 0

    def steps(self, constant, slope):
        z, sigma = [2 + 2 * self.noise(1)], self.draw("sigma", stats.halfnorm())
        for _ in range(2):
            z.append(constant + slope * z[-1] + sigma * self.noise(1))
        return np.stack(z, axis=-1), 0

    def autoregressive(self):
        return self.steps(self.draw("a", stats.norm(0, 2)), self.draw("r", stats.uniform(-1, 2)))

    def random_walk(self):
        return self.steps(self.draw("drift", stats.norm(0, 0.5)), 1)

    def site_means(self):
        return self.draw("mean", stats.norm(2, 2)) + self.draw("sd", stats.halfnorm()) * self.noise(
            3
        )

    def independent_years(self):
        year = self.draw("year_sd", stats.halfnorm(0, 0.5)) * self.noise(2)
        return self.paths(self.site_means(), n_times=2), year[:, None]

    def zero_sum_years(self):
        z, year = self.independent_years()
        return z, year - year.mean(axis=-1, keepdims=True)

    def habitat(self):
        x = np.linspace(-1.5, 1.5, 3)
        theta1 = self.site_means() + self.draw("slope", stats.norm()) * x
        slope = self.draw("theta2_slope", stats.norm(0, 0.5))
        theta2 = np.exp(self.draw("log_theta2", stats.norm(-1, 1)) + slope * x)
        return self.paths(theta1, theta2, n_times=2), 0

    def visits(self):
        self.draw("alpha", stats.gamma(2, scale=5))
        return self.paths().mT, 0


def _around_a_level(values, mean, sd):
    """Integrate out a N(mean, 2²) level of normal values, or few draws would have any weight."""
    n, rows = values.shape[1], {"axis": 1, "keepdims": True}
    level = stats.norm.logpdf(values.mean(**rows), mean, np.sqrt(4 + sd**2 / n))
    return level - (n - 1) * np.log(sd) - n * values.var(**rows) / (2 * sd**2)


class PublishedPrior(Prior):
    """Each model takes its data, and returns its last z and the data's log-likelihoods."""

    def zero_inflated(self, y):
        z, psi = self.paths()[:, 0], self.draw("psi", stats.beta(2, 2))
        return z[:, -1], np.log(psi * stats.poisson.pmf(y, np.exp(z)) + (1 - psi) * (y == 0))

    def binomial(self, y):
        z = self.paths(self.draw("theta1", stats.norm(-2, 2)))[:, 0]
        return z[:, -1], stats.binom.logpmf(y, 50, special.expit(z))

    def censored(self, y):
        z = self.paths()[:, 0]
        law = stats.poisson(np.exp(z))
        return z[:, -1], np.log(np.where(y >= 10, law.sf(9), law.pmf(y)))

    def growth_rates(self, y):
        mean = self.draw("mean", stats.norm(0, 0.5))
        rates = mean + self.draw("process_sd", stats.uniform()) * self.noise(2)
        change = np.cumsum(np.pad(rates, [(0, 0), (1, 0)]), axis=1)
        sd = self.draw("error_sd", stats.uniform())
        return rates[:, -1], _around_a_level(np.log(y) - change, 5.6, sd)

    def scaled_walk(self, y):
        z = self.noise(3).cumsum(axis=1)
        log_mean = self.draw("a", stats.norm(2, 2)) + self.draw("s", stats.halfnorm()) * z
        return z[:, -1], stats.poisson.logpmf(y, np.exp(log_mean))

    def loadings(self, y):
        z, sd, terms = self.noise(3).cumsum(axis=1), self.draw("sd", stats.halfnorm(0, 0.5)), []
        for site in y:
            rest = site - self.draw("loading", stats.halfnorm(0, 0.5)) * z
            terms.append(_around_a_level(rest[:, ~np.isnan(site)], 7, sd))
        return z[:, -1], np.hstack(terms)

    def heavy_steps(self, y):
        drift, sigma = self.draw("drift", stats.norm(0, 0.5)), self.draw("sigma", stats.halfnorm())
        steps = drift + sigma * self.rng.standard_t(3, (self.n, 2))
        z = np.hstack([2 + 2 * self.noise(1), steps]).cumsum(axis=1)
        return z[:, -1], stats.poisson.logpmf(y, np.exp(z))

    def flat_start(self, y):
        """The start is drawn from a normal, whose density is then taken out."""
        z = self.autoregressive()[0][:, 0]
        flat = -stats.norm.logpdf(z[:, :1], 2, 2)
        return z[:, -1], np.hstack([flat, stats.poisson.logpmf(y, np.exp(z))])

    def labelled(self, y):
        z = self.paths()[:, 0]
        return z[:, -1], stats.poisson.logpmf(y, np.exp(z))

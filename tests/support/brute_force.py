"""Likelihoods by plain, slow methods that share no code with the package."""

import numpy as np
from scipy import optimize, special, stats


def log_pmf(y, log_rate, alpha=None):
    if np.isnan(y):
        return np.zeros_like(log_rate)
    if alpha is None:
        return y * log_rate - np.exp(np.minimum(log_rate, 600)) - special.gammaln(y + 1)
    constant = special.gammaln(y + alpha) - special.gammaln(alpha) - special.gammaln(y + 1)
    odds = log_rate - np.log(alpha)
    return constant + y * odds - (y + alpha) * np.logaddexp(0, odds)


def dense_filter(y, mean, theta2, b, alpha=None, points=900, half_width=None):
    """One fixed fine grid for every year. Returns the log rates and their one-step weights."""
    half_width = half_width or 9 * np.sqrt(theta2)
    w, step = np.linspace(-half_width, half_width, points, retstep=True)
    move = step * stats.norm.pdf(w[:, None], (1 + b) * w, np.sqrt(-theta2 * b * (2 + b)))
    log_rates = np.broadcast_to(mean, len(y))[:, None] + w
    ahead, weights = step * stats.norm.pdf(w, 0, np.sqrt(theta2)), []
    for count, log_rate in zip(y, log_rates, strict=True):
        weights.append(ahead)
        joint = ahead * np.exp(log_pmf(count, log_rate, alpha))
        ahead = move @ joint / joint.sum()
    return log_rates, np.array(weights)


def dense_terms(y, mean, theta2, b, alpha=None, **grid):
    """log p(y_t | earlier counts), 0 in gaps."""
    log_rates, weights = dense_filter(y, mean, theta2, b, alpha, **grid)
    rows = zip(y, log_rates, weights, strict=True)
    return np.array([np.log(w @ np.exp(log_pmf(count, x, alpha))) for count, x, w in rows])


def three_year_loglik(y, theta1, theta2, b, alpha=None, points=700):
    """Given the middle year the outer two are independent: nested sums, zoomed to the mass."""
    sd = np.sqrt(-theta2 * b * (2 + b))

    def log_integral(log_f, low, high):
        for _ in range(4):
            x = np.linspace(low, high, points if _ == 3 else 60, axis=-1)
            values = log_f(x)
            step = x[..., 1] - x[..., 0]
            inside = values >= values.max(axis=-1, keepdims=True) - 32
            low = np.where(inside, x, np.inf).min(axis=-1) - step
            high = np.where(inside, x, -np.inf).max(axis=-1) + step
        return special.logsumexp(values, axis=-1) + np.log(step)

    def outer(count, middle):
        def log_f(e):
            log_rate = theta1 + (1 + b) * middle[:, None] + sd * e
            return stats.norm.logpdf(e) + log_pmf(count, log_rate, alpha)

        return log_integral(log_f, np.full(len(middle), -2000.0), np.full(len(middle), 2000.0))

    def log_f(e):
        middle = np.sqrt(theta2) * e
        own = stats.norm.logpdf(e) + log_pmf(y[1], theta1 + middle, alpha)
        return own + outer(y[0], middle) + outer(y[2], middle)

    return float(log_integral(log_f, -300.0, 300.0))


def gaussian_loglik(y, theta1, theta2, b):
    """The limit of huge counts, where log y is Z itself."""
    lags = np.abs(np.subtract.outer(*2 * [np.arange(len(y))]))
    covariance = theta2 * (1 + b) ** lags + np.diag(1 / y)
    return stats.multivariate_normal.logpdf(np.log(y) - theta1, cov=covariance) - np.log(y).sum()


def maximise(function, starts):
    """The best of Nelder–Mead from several starts."""
    options = {"xatol": 1e-5, "fatol": 1e-8, "maxfev": 2000}
    fits = [
        optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options)
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.fun)
    return best.x, -best.fun

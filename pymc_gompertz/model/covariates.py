"""Covariates as every fitting method uses them: checked, and centred on their means."""

from dataclasses import dataclass

import numpy as np

from pymc_gompertz.data.counts import CountData
from pymc_gompertz.errors import DataError, ModelError


@dataclass(frozen=True)
class Design:
    """Centred covariates, in the user's units.

    Attributes
    ----------
    values
        Shape ``counts.shape + (covariate,)``; 0 where the model does not use a value.
    centre, spread
        Each covariate's mean and standard deviation over the values in use.
    on_growth
        Whether the covariates of time t add to the growth from t − 1 to t, or to the level.
    """

    values: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    on_growth: bool


def make_design(data: CountData, covariates_on: str) -> Design:
    """Check and centre the covariates of `data`, which may have none."""
    if covariates_on not in ("growth", "level"):
        raise ModelError(f'covariates_on must be "growth" or "level"; got {covariates_on!r}.')
    on_growth = covariates_on == "growth"
    raw = data.covariates
    if not data.covariate_names:
        return Design(raw, np.empty(0), np.empty(0), on_growth)

    # Nothing grows into the first time.
    used = np.ones(data.counts.shape, dtype=bool)
    used[..., 0] = not on_growth
    _refuse_missing(data, used)
    rows = raw[used]
    centre, spread = rows.mean(axis=0), rows.std(axis=0)
    informative = rows if on_growth else raw[data.observed]
    _refuse_collinear(informative, data.covariate_names)
    return Design(np.where(used[..., None], raw - centre, 0.0), centre, spread, on_growth)


def _refuse_missing(data: CountData, used: np.ndarray) -> None:
    for k, name in enumerate(data.covariate_names):
        cells = np.argwhere(used & np.isnan(data.covariates[..., k]))
        if len(cells):
            places = [
                f"{data.time[cell[-1]]}" + ("" if data.site is None else f" ({data.site[cell[0]]})")
                for cell in cells[:5]
            ]
            more = f" and {len(cells) - 5} more" if len(cells) > 5 else ""
            raise DataError(
                f"Covariate {name!r} is missing at {', '.join(places)}{more}. It acts on the "
                "population whether or not there was a count, so fill in those values, shorten "
                "the series, or leave the covariate out."
            )


def _refuse_collinear(rows: np.ndarray, names: tuple[str, ...]) -> None:
    centred = rows - rows.mean(axis=0)
    for name, column, raw in zip(names, centred.T, rows.T, strict=True):
        if np.abs(column).max() <= 1e-12 * np.abs(raw).max():
            raise DataError(
                f"Covariate {name!r} is constant, so its effect cannot be told from the mean "
                "level. Leave it out."
            )
    scaled = centred / np.linalg.norm(centred, axis=0)
    eigenvalues, directions = np.linalg.eigh(scaled.T @ scaled)
    if eigenvalues[0] < 1e-10:
        involved = [repr(n) for n, w in zip(names, directions[:, 0], strict=True) if abs(w) > 1e-3]
        raise DataError(
            f"Covariates {', '.join(involved)} are collinear: one is a linear combination of the "
            "others, so their effects cannot be told apart. Leave one out."
        )

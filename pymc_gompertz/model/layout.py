"""The names and shapes that every fit shares, whichever sampler made it."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from pymc_gompertz.data.counts import CountData, as_survey, from_survey
from pymc_gompertz.data.gridding.by_visit import sum_visits
from pymc_gompertz.model import DEFAULT_FAMILY, stored_visits
from pymc_gompertz.model.covariates import bridge_gaps
from pymc_gompertz.model.families import find_family
from pymc_gompertz.model.spec import ModelSpec

# Raise this with any change that an older reader would misread, and migrate in `read_result`.
FORMAT_VERSION = 3


def grid_dims(spec: ModelSpec) -> tuple[str, ...]:
    """Return the dimensions of the counts."""
    return ("time",) if spec.data.site is None else ("site", "time")


def coords(spec: ModelSpec) -> dict[str, Any]:
    """Return the user's labels along each dimension."""
    data = spec.data
    labels = {"site": data.site, "time": data.time, "covariate": list(data.covariate_names) or None}
    # A PyMC model can hand text on to its draws only as labels.
    labels["option"] = [f"{name}={json.dumps(value)}" for name, value in spec.options.items()]
    if spec.detection:
        labels |= stored_visits.coords(spec.visits) | spec.detection.coords
    return {dim: values for dim, values in labels.items() if values is not None}


def constant_data(spec: ModelSpec) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the dimensions and values of all that, with the counts, defines the model."""
    data, dims = spec.data, grid_dims(spec)
    found = {
        "format_version": ((), np.asarray(FORMAT_VERSION)),
        "options": (("option",), np.ones(len(spec.options), np.int32)),
        "effort": (dims, data.effort),
        "surveyed": (dims, data.observed.astype(np.int32)),
    }
    for dim, size in zip(dims, data.counts.shape, strict=True):  # for `selection`
        found[f"{dim}_position"] = ((dim,), np.arange(size, dtype=np.int32))
        found[f"n_{dim}s"] = ((), np.asarray(size, np.int32))
    if spec.detection:
        found |= stored_visits.constant_data(spec.visits)
    elif data.se is not None:
        found["se_log"] = (dims, data.se)
    if (species := as_survey(data).species) is not None:
        found["species_code"] = (("site",), species.astype(np.int32))
    if data.covariate_names:
        name = f"{spec.design.acts_on}_covariates"
        fill = np.nan_to_num if spec.design.on_growth else bridge_gaps
        found[name] = ((*dims, "covariate"), fill(data.covariates))
    for name, value in asdict(spec.priors).items():
        if isinstance(value, tuple):
            found[f"prior_{name}_mean"] = ((), np.asarray(value[0]))
            found[f"prior_{name}_sd"] = ((), np.asarray(value[1]))
        elif value is not None:
            found[f"prior_{name}"] = ((), np.asarray(value))
    return found


def observed_data(spec: ModelSpec) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the dimensions and values of the counts."""
    if spec.detection:
        return ("observation",), spec.visits.counts.copy()
    return grid_dims(spec), spec.data.counts.copy()


def read_options(labels: Any) -> dict[str, Any]:
    """Return the options that `coords` wrote."""
    return {name: json.loads(text) for name, text in (str(x).split("=", 1) for x in labels)}


def read_data(observed: np.ndarray, constants: Any) -> CountData:
    """Return the data, given the observed counts and what `constant_data` wrote."""
    surveyed = constants["surveyed"].values > 0
    counts, se = np.full(surveyed.shape, np.nan), constants.get("se_log")
    n_times = surveyed.shape[-1]
    if visits := stored_visits.read_visits(observed, constants):
        sums, _, of_sums = sum_visits(visits, (surveyed.size // n_times, n_times))
        counts, se = (
            sums.reshape(counts.shape),
            None if of_sums is None else of_sums.reshape(counts.shape),
        )
    else:  # PyMC stores the surveyed cells alone
        counts[surveyed] = observed[surveyed] if observed.shape == surveyed.shape else observed
    covariates = None
    for name in {"growth_covariates", "level_covariates"} & set(constants):
        columns = np.moveaxis(constants[name].values, -1, 0)
        covariates = dict(zip(constants["covariate"].values.tolist(), columns, strict=True))
    effort = constants["effort"].values
    options = read_options(constants["option"].values) if "option" in constants.coords else {}
    data = CountData(
        counts,
        site=constants.indexes.get("site"),
        effort=None if np.all(effort == 1) else effort,
        covariates=covariates,
        kind=find_family(options.get("family", DEFAULT_FAMILY)).kind,
        se=None if se is None else np.asarray(se),
        se_scale="log",
    )
    # The times are a whole grid already, and snapped ones need not show it.
    time = constants.indexes["time"].rename(None)
    species = constants["species_code"].values if "species_code" in constants else None
    return from_survey(as_survey(data)._replace(time=time, visits=visits, species=species))

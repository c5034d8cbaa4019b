"""From a scheme's table and options to what each species' fit is given."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_gompertz._spelling import is_for_command, spell
from pymc_gompertz.analysis.scheme.row import Species
from pymc_gompertz.analysis.trends.tables import trend_period
from pymc_gompertz.data.cells import listing, quote, text_of, tidy
from pymc_gompertz.data.counts import CountData, from_survey, series_at
from pymc_gompertz.data.names import match_names, name_key
from pymc_gompertz.data.species import BySpecies, split_species, values_by_species
from pymc_gompertz.data.survey import Survey
from pymc_gompertz.data.timing.years import check_positive, years_in_step
from pymc_gompertz.data.totals.groups import Groups, groups_of_sites
from pymc_gompertz.errors import DataError, warn
from pymc_gompertz.inference.batch.row import recording
from pymc_gompertz.inference.batch.series import Batch, fingerprint

_RECENT_YEARS = 10


class Inputs(NamedTuple):
    """A scheme as it was read.

    Attributes
    ----------
    get
        From a position among the `labels` to that species, or to why it cannot be used.
    calendar
        A series that has a count at each time when any species has one.
    digest
        A hash of all that the species' fits are given.
    notes, warnings, own_warnings
        What was said of the whole table, and by label of only some species.
    """

    labels: list[int | str]
    get: Callable[[int], Species | str]
    calendar: CountData
    digest: str
    notes: list[str]
    warnings: list[str]
    own_warnings: dict[int | str, list[str]]


def read_inputs(
    data: Any,
    species: Any,
    by_site: Mapping[str, Any],
    generation_time: Any,
    reading: Mapping[str, Any],
) -> Inputs:
    """Read the table, and go through its species once. `by_site` has any weights and groups."""
    given = {k: pd.Series(x) for k, x in by_site.items() if isinstance(x, Mapping | pd.Series)}
    columns = {k: x for k, x in by_site.items() if x is not None and k not in given}
    aside = generation_time if isinstance(generation_time, str) else None
    with recording(is_for_command()) as of_table:
        split = split_species(data, species, columns, reading, aside)
        generations = _generation_times(split, generation_time)

    def read(k: int) -> tuple[Species | str, Survey | None, list[str]]:
        survey, name = None, split.labels[k]
        with recording(is_for_command()) as said:
            try:
                survey = split.get(k)
                found: Species | str = _species(str(name), survey, given, generations.get(name))
            except DataError as error:
                found = str(error)
        return found, survey, said

    digest, notes, said = hashlib.sha256(), None, {}
    time, counted, reasons = None, np.zeros(1, bool), []
    for k, label in enumerate(split.labels):
        found, survey, own = read(k)
        digest.update(_describe(label, found).encode())
        if isinstance(found, str) or survey is None:
            reasons.append(found)
            continue
        time, counted = survey.time, counted | ~np.isnan(survey.counts).all(axis=0)
        notes = [x for x in (survey.notes if notes is None else notes) if x in survey.notes]
        said[label] = own
    if time is None or notes is None:
        raise DataError(pd.Series(reasons).mode().iloc[0])
    common = [x for x in next(iter(said.values())) if all(x in own for own in said.values())]
    return Inputs(
        split.labels,
        lambda k: read(k)[0],
        series_at(time, counted),
        digest.hexdigest(),
        notes,
        [*of_table, *common],
        {label: [x for x in own if x not in common] for label, own in said.items()},
    )


def _species(
    name: str, survey: Survey, given: Mapping[str, pd.Series], generation_time: float | None
) -> Species:
    """Keep the sites that have a count, from the first count to the last."""
    seen = ~np.isnan(survey.counts)
    if not seen.any():
        raise DataError("It has no counts.")
    sites, times = np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0))
    part = survey.part(sites, slice(times[0], times[-1] + 1))
    by_site = {**survey.site_values, **given}
    groups = Groups(pd.Series(np.ones(len(sites))))
    if by_site:
        if part.site is None or survey.site is None:
            raise DataError(
                f"Weights and groups need sites. Name their column with {spell('site')}."
            )
        own = {text_of(tidy(site)) for site in part.site}
        by_site = {
            k: x[[site in own for site in match_names(x.index, survey.site)]]
            for k, x in by_site.items()
        }
        groups = groups_of_sites(part.site, by_site.get("weights"), by_site.get("by"))
    return Species(name, from_survey(part), groups, int(times[0]), generation_time)


def _describe(label: int | str, species: Species | str) -> str:
    """Write all that a species' results depend on. The wording of a refusal is no part of that."""
    if isinstance(species, str):
        return f"{label}\0"
    groups, data = species.groups, species.data
    by = None if groups.by is None else groups.by.tolist()
    counts = fingerprint(Batch([label], lambda k: data))
    return f"{counts} {groups.weights.tolist()} {by} {species.generation_time}\0"


def _generation_times(split: BySpecies, given: Any) -> dict[int | str, float]:
    """Return those of the species that have one, given a number, a column or a mapping."""
    if given is None:
        return {}
    if isinstance(given, str):
        given = values_by_species(split.table, given, "generation_time")
    elif not isinstance(given, Mapping | pd.Series):
        check_positive("generation_time", given)
        return dict.fromkeys(split.labels, float(given))
    by_name = {name_key(name): years for name, years in given.items() if not pd.isna(years)}
    found = {
        label: by_name[name_key(label)] for label in split.labels if name_key(label) in by_name
    }
    for label, years in found.items():
        check_positive(f"The generation time of {quote(label)}", years)
    if lacking := [label for label in split.labels if label not in found]:
        warn(
            f"{len(lacking):,} species have no generation time, and so no Red List change: "
            f"{listing(map(quote, lacking), 5)}."
        )
    return {label: float(years) for label, years in found.items()}


def find_periods(
    calendar: CountData, periods: Any, steps_per_year: float | None
) -> dict[str, slice]:
    """Return the positions of each period by its label: by default all, and the last ten years."""
    step = years_in_step(calendar.time, steps_per_year)
    if periods is None:
        found = [whole := trend_period(calendar, None)]
        if step and 2 <= (n := round(_RECENT_YEARS / step)) < whole.stop - whole.start:
            found.append(slice(whole.stop - n, whole.stop))
    else:
        several = isinstance(periods, Sequence) and any(
            np.ndim(x) or isinstance(x, slice) for x in periods
        )
        found = [trend_period(calendar, x) for x in (periods if several else [periods])]
    return {"..".join(calendar.time[[x.start, x.stop - 1]].astype(str)): x for x in found}

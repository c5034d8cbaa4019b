"""The check for species that were added up as if they were sites."""

from collections.abc import Iterator

import numpy as np

from pymc_gompertz._spelling import either, in_reader, spell
from pymc_gompertz.analysis.trends.cautions.subject import Subject


def added_up(subject: Subject) -> Iterator[str]:
    """Say so if the table's "sites" in a total are of several species."""
    species = subject.species
    if species is not None and (n := len(np.unique(species))) > 1:
        scheme = either(python="fit_scheme", command="the scheme command")
        yield (
            f"These are {n:,} species, not sites of one population, and they were added up. Their "
            "total follows the commonest, and hides the decline of any other. For each species' "
            f"own answer, and a multi-species indicator, use {scheme}. For one species, use "
            f"{spell('where')}{in_reader()}."
        )

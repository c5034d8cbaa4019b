"""A hand-written model's series as the grid filter takes them, with the process left free."""

import math
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from pytensor.graph.basic import Variable

from pymc_gompertz._compat import Draws
from pymc_gompertz.analysis.draws import AnyFit, SiteLaws
from pymc_gompertz.analysis.fitted import Fitted
from pymc_gompertz.analysis.own_model import read_with
from pymc_gompertz.analysis.own_model.own_fit import OwnFit
from pymc_gompertz.analysis.own_model.replay import Replay
from pymc_gompertz.analysis.own_model.series import UnreadableError
from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.algebra import Algebra
from pymc_gompertz.graphs.recognition.counts import ProcessCounts, read_counts, refuse_others
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.graphs.recognition.processes import law_of
from pymc_gompertz.graphs.transcription.count_table import log_mean_and_dispersion
from pymc_gompertz.inference.likelihood.grid_filter import StateSpace
from pymc_gompertz.kernels.observations import Observations
from pymc_gompertz.kernels.process import Process
from pymc_gompertz.model.occasions import by_occasion, occasions_at


def own_sites(idata: Draws, model: Any, draws: int | None) -> tuple[AnyFit, Iterator[SiteLaws]]:
    """Read some draws and each of their sites, or refuse what cannot be integrated out."""
    try:
        fitted = read_with(idata, model).thinned(draws)
    except UnreadableError as error:
        _refuse(f"the model {error.cause}")
    if isinstance(fitted, Fitted):
        return fitted, fitted.site_laws()
    assert isinstance(fitted, OwnFit)
    counts = {one.z: _read(fitted.graph, one.z) for one in fitted.series}
    return fitted, (site for z, own in counts.items() for site in _sites(fitted, z, own))


def _read(graph: Graph, z: Variable) -> ProcessCounts:
    with np.errstate(all="ignore"):
        counts = read_counts(Algebra(graph, {z}), z)
    try:
        law_of(z)
    except ModelError:
        _refuse(f"{z.name!r} is not of order 1, with a normal start and normal steps")
    try:
        refuse_others(graph, z, counts)
    except ModelError:
        _refuse(f"{z.name!r} is used by more than its counts")
    if len({variable.family.kernel for variable in counts.seen}) > 1:
        _refuse(f"the counts of {z.name!r} are of several families")
    used = graph.depends(*z.owner.inputs, *(x for rv in counts.observed for x in rv.owner.inputs))
    for rv in graph.model.free_RVs:
        if rv in used and rv is not z and graph.size(rv) > max(len(counts.cell) / 2, 1):
            _refuse(
                f"{rv.name!r} has a value for nearly every count, and so leans on each",
                "For scatter in single counts, use pm.NegativeBinomial. Or refit",
            )
    return counts


def _sites(fitted: OwnFit, z: Variable, counts: ProcessCounts) -> Iterator[SiteLaws]:
    replay, (*batch, n_times) = Replay(fitted.graph), fitted.graph.shape(z)
    replay.bound[z] = replay.record(np.zeros((*batch, n_times)))  # which leaves the offsets
    parts = zip(*(log_mean_and_dispersion(replay, x) for x in counts.seen), strict=True)
    # Without effort, a count says nothing.
    rows = np.flatnonzero(counts.offset.constant > -np.inf)
    rows = rows[np.argsort(counts.cell[rows], kind="stable")]
    by_count = replay.recording.stack([replay.recording.join(x)[rows] for x in parts])
    offsets, k = replay.evaluate(by_count, fitted).swapaxes(0, 1)
    law = replay.recording.stack([replay.by_site(z, field) for field in law_of(z)[0]])
    fields = replay.evaluate(law, fitted).transpose(2, 1, 0, 3)
    for site in range(math.prod(batch)):
        time, made, own = occasions_at(counts.cell[rows], site, n_times)
        if not made.any():
            yield SiteLaws(Observations.of_counts(np.full(n_times, np.nan)), time, iter(()))
            continue
        if np.ptp(k[:, own], axis=1).any():
            _refuse(f"the dispersion differs between the counts of one series of {z.name!r}")
        level = np.zeros((fitted.n_draws, len(time)))
        level[:, made] = offsets[:, own]
        process = Process(*fields[site, :2, :, :1], *fields[site, 2:])
        each = by_occasion(process, time).plus(level=level).each(fitted.n_draws)
        laws = [
            StateSpace(one.steps(len(time)), counts.family.kernel, dispersion)
            for one, dispersion in zip(each, k[:, own.start], strict=True)
        ]
        given = counts.given.at(rows[own][np.maximum(made.cumsum() - 1, 0)])
        yield SiteLaws(given.only(made), time, iter(laws))


def _refuse(reason: str, remedy: str = "Refit") -> NoReturn:
    raise ModelError(
        f"Leave-one-out from these draws would not be valid, because {reason}. {remedy} without "
        "some of the counts, and score those. pm.compute_log_likelihood is no remedy."
    ) from None

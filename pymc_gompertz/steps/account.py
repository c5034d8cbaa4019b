"""What a step tells its user: what it took, what it left, and whether it is worth using."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pymc_gompertz.graphs.recognition.processes import is_walk
from pymc_gompertz.graphs.transcription.transcribe import Transcript
from pymc_gompertz.steps.block import Block
from pymc_gompertz.steps.gibbs_block import GibbsBlock
from pymc_gompertz.steps.nuts_block import NutsBlock

# From about here, a count's likelihood is as good as normal in its log mean.
_LARGE_COUNT = 20


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def account_of(model: Any, blocks: Sequence[Block]) -> str:
    """Describe how a model's variables are shared out."""
    taken, first = {rv for block in blocks for rv in block.claims}, blocks[0]
    names = _listed(rv.name for rv in model.free_RVs if rv in taken)
    text = f"GompertzGibbs takes {names}, by {_engine_of(blocks)}."
    if isinstance(first, NutsBlock) and (calls := first.transcript.calls):
        text += f" It calls PyTensor for {_listed(call.name for call in calls)}, which is slow."
    elif isinstance(first, NutsBlock) and _suits_nutpie(first.transcript):
        text += " With so simple a walk and such large counts, nutpie is probably faster."
    left = _listed(rv.name for rv in model.free_RVs if rv not in taken)
    return f"{text} It leaves {left} to PyMC." if left else f"{text} Nothing is left to PyMC."


def _engine_of(blocks: Sequence[Block]) -> str:
    chains = [block for block in blocks if isinstance(block, GibbsBlock)]
    if not chains:
        return "compiled NUTS, moving the path too"
    draws = "latent and collapsed" if any(block.conjugate for block in chains) else "latent"
    if chains[0].scheme == "paper":
        return f"the paper's scheme: {draws} draws alone"
    return f"its Gibbs chain: the paper's {draws} draws, and joint moves"


def _suits_nutpie(transcript: Transcript) -> bool:
    """Return whether the counts all but fix one random walk, so that its posterior is normal."""
    path, *others = transcript.paths
    z, counts = path.z, path.counts
    if others or path.late:
        return False
    plain = z.ndim == 1 and not (transcript.approximations.effects or counts.offset.terms)
    large = len(counts.given.y) > 0 and np.quantile(counts.given.y, 0.25) >= _LARGE_COUNT
    return bool(plain and large and counts.log_dispersion is None and is_walk(z))


def slowness_problem(transcript: Transcript) -> str | None:
    """Say so, if plain NUTS would probably give more effective draws a second."""
    if not transcript.calls or transcript.known:
        return None
    return (
        f"This model uses {_listed(call.name for call in transcript.calls)}, which GompertzGibbs "
        "cannot compile. Its draws are exact, but pm.sample() without the step, with nutpie "
        "installed, is probably faster."
    )

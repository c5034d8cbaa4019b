"""What a step tells its user: what it took, what it left, and whether it is worth using."""

from collections.abc import Iterable, Sequence
from typing import Any

from pymc_gompertz.model.transcription.transcribe import Transcript
from pymc_gompertz.steps.block import Block
from pymc_gompertz.steps.nuts_block import NutsBlock


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def account_of(model: Any, blocks: Sequence[Block]) -> str:
    """Describe how a model's variables are shared out."""
    taken, first = {rv for block in blocks for rv in block.claims}, blocks[0]
    how = (
        "compiled NUTS, moving the path too" if isinstance(first, NutsBlock) else "its Gibbs chain"
    )
    text = (
        f"GompertzGibbs takes {_listed(rv.name for rv in model.free_RVs if rv in taken)}, by {how}."
    )
    if isinstance(first, NutsBlock) and (calls := first.transcript.calls):
        text += f" It calls PyTensor for {_listed(call.name for call in calls)}, which is slow."
    left = _listed(rv.name for rv in model.free_RVs if rv not in taken)
    return f"{text} It leaves {left} to PyMC." if left else f"{text} Nothing is left to PyMC."


def slowness_problem(transcript: Transcript) -> str | None:
    """Say so, if plain NUTS would probably give more effective draws a second."""
    if not transcript.calls or transcript.known:
        return None
    return (
        f"This model uses {_listed(call.name for call in transcript.calls)}, which GompertzGibbs "
        "cannot compile. Its draws are exact, but pm.sample() without the step, with nutpie "
        "installed, is probably faster."
    )

"""Switching an optional move off."""

from unittest import mock

from pymc_gompertz.kernels.sampler import plan


def without(move, engine=plan):
    """Return a context in which new chains of the engine's module do not make this move."""
    assert move in engine.OPTIONAL_MOVES
    return mock.patch.object(engine, "OPTIONAL_MOVES", engine.OPTIONAL_MOVES - {move})

"""Finding where a path enters the terms that use it: as offset + loading × one of its values.

The instructions are followed for as long as they are linear in the path. The last such slot that
brings in a parameter is a *predictor*: ``a + s * w`` in ``exp(a + s * w)``, or a normal value's
standardised residual. It becomes a leaf, which the kernel fills. So no likelihood, and no way of
writing a running sum, has to be known by name.
"""

from typing import NamedTuple

import numpy as np

from pymc_gompertz.graphs.transcription.slots import ONE, ZERO, Recording, Slots
from pymc_gompertz.kernels.hamiltonian.tape import Op


class Predictor(NamedTuple):
    """A leaf that is to hold offset + loading × a path's value at a `cell`; see `PREDICTOR`."""

    cell: int
    approximated: bool  # whether it has a pseudo-observation
    slot: int
    offset: int = ZERO
    loading: int = ONE
    sharpness: int = ONE
    shift: int = ZERO

    @property
    def slots(self) -> list[int]:
        """The fields that are slots."""
        return list(self[2:])


class _Linear(NamedTuple):
    """Offset + loading × a sum of elements: bit i of `mask` is the one at cell `first` + i."""

    first: int
    mask: int
    offset: int = ZERO
    loading: int = ONE
    only_constants: bool = False  # whether its last operation brought in nothing else

    @property
    def cell(self) -> int | None:
        """The cell that holds this sum, which must run from the first element without a gap."""
        return None if self.mask & (self.mask + 1) else self.first + self.mask.bit_length() - 1


def find_predictors(elements: Slots, summed: bool, terms: Slots) -> list[Predictor]:
    """Turn the predictors in some terms into leaves, and return them.

    `elements` are (series, time). The path is their running sum if `summed`, or else themselves.
    """
    recording, n_times = elements.recording, elements.ids.shape[1]
    seeds = elements.ids.ravel().tolist()
    late = recording.reached_from(seeds).tolist()
    forms = {
        slot: _Linear(cell - cell % n_times, 1 << cell % n_times) if summed else _Linear(cell, 1)
        for cell, slot in enumerate(seeds)
    }
    slots = np.flatnonzero(late).tolist()
    for slot in slots:
        op, a, b, _ = recording.lines[slot]
        if a in forms and b in forms:
            form = _of_two(recording, op, forms[a], forms[b])
        elif a in forms and not late[b]:
            form = _of_one(recording, op, forms[a], b)
        elif b in forms and not late[a]:
            form = _reflected(recording, op, a, forms[b])
        else:
            continue
        if form is not None:
            forms[slot] = form
    needed, found = set(terms.ids.ravel().tolist()), []
    for slot in filter(needed.__contains__, reversed(slots)):
        form = forms.get(slot)
        if form is None or form.cell is None or form.only_constants:
            needed.update(recording.lines[slot][1:])
        else:
            recording.lines[slot] = (int(Op.LEAF), ZERO, ZERO, ZERO)
            found.append(Predictor(form.cell, True, slot, form.offset, form.loading))
    return found[::-1]


def _of_one(recording: Recording, op: int, form: _Linear, other: int) -> _Linear | None:
    """Apply an operation whose second operand does not use the path."""
    if op not in (Op.ADD, Op.SUB, Op.MUL, Op.DIV):
        return None
    scales = op in (Op.MUL, Op.DIV)
    return form._replace(
        offset=recording.record(op, form.offset, other),
        loading=recording.record(op, form.loading, other) if scales else form.loading,
        only_constants=recording.is_constant(other),
    )


def _reflected(recording: Recording, op: int, other: int, form: _Linear) -> _Linear | None:
    """Apply an operation whose first operand does not."""
    if op == Op.SUB:
        offset, loading = (recording.record(op, ZERO, x) for x in (form.offset, form.loading))
        return _of_one(recording, Op.ADD, form._replace(offset=offset, loading=loading), other)
    return None if op == Op.DIV else _of_one(recording, op, form, other)


def _of_two(recording: Recording, op: int, one: _Linear, other: _Linear) -> _Linear | None:
    """Add two sums of different elements, if they have one loading."""
    alike = (one.first, one.loading) == (other.first, other.loading)
    if op != Op.ADD or not alike or one.mask & other.mask:
        return None
    offset = recording.record(op, one.offset, other.offset)
    return _Linear(one.first, one.mask | other.mask, offset, one.loading)

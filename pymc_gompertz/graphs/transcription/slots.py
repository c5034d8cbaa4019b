"""Writing arithmetic on a tape, an array at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from functools import partialmethod
from typing import Any

import numpy as np

from pymc_gompertz.kernels.hamiltonian.tape import INSTRUCTION, SLOT, Op, Tape, operate

# Every recording begins with these constants.
ZERO, ONE = range(2)


class Slots:
    """An array of slots of a recording. Arithmetic on it broadcasts, and records instructions."""

    __array_ufunc__ = None

    def __init__(self, recording: "Recording", ids: Any) -> None:
        self.recording, self.ids = recording, np.asarray(ids, dtype=np.int64)

    def apply(self, op: Op, *others: Any) -> "Slots":
        """Record an operation, of which this is the first operand."""
        return self.recording.apply(op, self, *others)

    def _reflect(self, op: Op, other: Any) -> "Slots":
        return self.recording.apply(op, other, self)

    __add__ = __radd__ = partialmethod(apply, Op.ADD)
    __mul__ = __rmul__ = partialmethod(apply, Op.MUL)
    __sub__, __rsub__ = partialmethod(apply, Op.SUB), partialmethod(_reflect, Op.SUB)
    __truediv__, __rtruediv__ = partialmethod(apply, Op.DIV), partialmethod(_reflect, Op.DIV)
    __lt__, __gt__ = partialmethod(apply, Op.LESS), partialmethod(_reflect, Op.LESS)
    __le__, __ge__ = partialmethod(apply, Op.LESS_EQUAL), partialmethod(_reflect, Op.LESS_EQUAL)
    __pow__ = partialmethod(apply, Op.POW)

    def __neg__(self) -> "Slots":
        return self.apply(Op.MUL, -1.0)

    def __getitem__(self, index: Any) -> "Slots":
        return Slots(self.recording, self.ids[index])

    def where(self, yes: Any, no: Any) -> "Slots":
        """Choose by whether this is other than 0."""
        return self.recording.apply(Op.WHERE, yes, no, self)

    def flat(self, shape: tuple[int, ...] | None = None) -> "Slots":
        """Flatten, after broadcasting to any `shape`."""
        ids = self.ids if shape is None else np.broadcast_to(self.ids, shape)
        return Slots(self.recording, ids.ravel())

    def reduce(self, combine: Any = lambda x, y: x + y, empty: float = 0.0) -> "Slots":
        """Combine along the first axis, in pairs."""
        rest = self.ids
        if len(rest) == 0:
            return self.recording.constant(np.full(rest.shape[1:], empty))
        while (half := len(rest) // 2) > 0:
            first, second = (Slots(self.recording, rest[i : i + half]) for i in (0, half))
            rest = np.concatenate([combine(first, second).ids, rest[2 * half :]])
        return Slots(self.recording, rest[0])


class Recording:
    """A tape as it is written. Nothing is recorded twice, and constants are worked out at once."""

    def __init__(self) -> None:
        self.lines: list[tuple[int, int, int, int]] = []
        self._constants: dict[int, float] = {}
        self._known: dict[Any, int] = {}
        self._record_each = np.frompyfunc(self.record, 4, 1)
        self.constant([0.0, 1.0])

    def constant(self, values: Any) -> Slots:
        """Return slots that hold these numbers."""
        values = np.asarray(values, dtype=float)
        ids = [self._constant(value) for value in values.ravel().tolist()]
        return Slots(self, np.reshape(ids, values.shape))

    def inputs(self, shape: tuple[int, ...]) -> Slots:
        """Return new slots, for whoever runs the tape to fill."""
        return self.fresh(shape, Op.LEAF, ZERO)

    def fresh(self, shape: tuple[int, ...], op: Op, a: int, b: int = ZERO) -> Slots:
        """Return new slots that all have one instruction."""
        first, size = len(self.lines), math.prod(shape)
        self.lines += [(int(op), a, b, ZERO)] * size
        return Slots(self, np.arange(first, first + size).reshape(shape))

    def apply(self, op: Op, a: Any, b: Any = 0.0, c: Any = 0.0) -> Slots:
        """Record an operation on slots or numbers."""
        ids = [self.slots(x).ids for x in (a, b, c)]
        with np.errstate(all="ignore"):
            return Slots(self, self._record_each(int(op), *ids))

    def slots(self, x: Any) -> Slots:
        """Return `x`, as constants if it is numbers."""
        return x if isinstance(x, Slots) else self.constant(x)

    def join(self, parts: Sequence[Any]) -> Slots:
        """Flatten some slots, and lay them end to end."""
        return Slots(self, np.concatenate([[], *(self.slots(x).ids.ravel() for x in parts)]))

    def stack(self, parts: Sequence[Slots]) -> Slots:
        """Broadcast some slots, and stack them along a first axis."""
        return Slots(self, np.broadcast_arrays(*(part.ids for part in parts)))

    def constants(self, slots: Slots) -> list[float]:
        """Return the values of those slots that are constants."""
        return [self._constants[i] for i in slots.ids.ravel().tolist() if i in self._constants]

    def is_constant(self, slot: int) -> bool:
        """Return whether one slot holds a fixed number."""
        return slot in self._constants

    def reached_from(self, sources: Collection[int]) -> np.ndarray:
        """Return whether each slot is one of these, or is worked out from any."""
        reached = [False] * len(self.lines)
        for slot in sources:
            reached[slot] = True
        for slot in range(min(sources, default=len(reached)), len(reached)):
            _, a, b, c = self.lines[slot]
            reached[slot] |= reached[a] or reached[b] or reached[c]
        return np.array(reached)

    def log_density(self, terms: Slots) -> Slots:
        """Add up log densities in few instructions.

        Sums and fixed multiples are opened up, so that like terms are multiplied once, and each
        condition for a term not to be −∞ is tested once.
        """
        weights: dict[int, float] = defaultdict(float, Counter(terms.ids.ravel().tolist()))
        alike: dict[float, list[int]] = defaultdict(list)
        conditions, constants, never = set(), self._constants, self._constant(-math.inf)
        fixed = 0.0
        for slot in range(max(weights, default=0), 0, -1):
            weight, (op, a, b, c) = weights.get(slot), self.lines[slot]
            if not weight:
                continue
            if slot in constants:
                fixed += weight * constants[slot]
            elif op in (Op.ADD, Op.SUB):
                weights[a] += weight
                weights[b] += weight if op == Op.ADD else -weight
            elif op == Op.MUL and math.isfinite(
                factor := constants.get(a, constants.get(b, math.nan))
            ):
                weights[b if a in constants else a] += weight * factor
            elif op == Op.WHERE and b == never and weight > 0:
                weights[a] += weight
                conditions.add(c)
            else:
                alike[weight].append(slot)
        total = self.join([w * Slots(self, slots).reduce() for w, slots in alike.items()]).reduce()
        valid = Slots(self, sorted(conditions)).reduce(lambda x, y: x.where(y, 0.0), 1.0)
        return valid.where(total + fixed, -math.inf)

    def finish(self, needed: Slots, late: Collection[int] = ()) -> tuple[Tape, np.ndarray]:
        """Return the tape that works out some slots, and where on it each slot is, or else −1.

        All that uses the leaves in `late` comes last.
        """
        alive = [False] * len(self.lines)
        for slot in (ZERO, *needed.ids.ravel().tolist()):
            alive[slot] = True
        for slot in reversed(range(len(alive))):
            if alive[slot]:
                _, a, b, c = self.lines[slot]
                alive[a] = alive[b] = alive[c] = True
        lines = np.array(self.lines)
        leaves = np.flatnonzero(alive & (lines[:, 0] == Op.LEAF))
        others = np.flatnonzero(alive & (lines[:, 0] != Op.LEAF))
        waits = self.reached_from(late)[others]
        order = np.concatenate([leaves, others[~waits], others[waits]])
        place = np.full(len(lines), -1)
        place[order] = np.arange(len(order))
        operands, own = lines[order, 1:], np.arange(len(order))[:, None]
        targets = np.where(
            np.isin(operands[:, :2], list(self._constants)), own, place[operands[:, :2]]
        )
        code = np.column_stack([lines[order, 0], place[operands], targets]).astype(np.uint32)
        slots = np.zeros(len(order), SLOT)
        slots["value"][: len(leaves)] = [self._constants.get(slot, 0.0) for slot in leaves.tolist()]
        n_early = len(order) - int(waits.sum())
        return Tape(code.view(INSTRUCTION).ravel(), slots, len(leaves), n_early), place

    def _constant(self, value: float) -> int:
        if value not in self._known:
            self._known[value] = len(self.lines)
            self._constants[len(self.lines)] = value
            self.lines.append((int(Op.LEAF), ZERO, ZERO, ZERO))
        return self._known[value]

    def record(self, op: int, a: int, b: int = ZERO, c: int = ZERO) -> int:
        """Record an operation on single slots, and return that of its result."""
        line = (op, a, b, c)
        if (slot := self._known.get(line)) is None:
            if (slot := self._simplified(*line)) is None:
                slot = len(self.lines)
                self.lines.append(line)
            self._known[line] = slot
        return slot

    def _simplified(self, op: int, a: int, b: int, c: int) -> int | None:
        constants = self._constants
        if a in constants and b in constants and c in constants and op < Op.AFTER:
            return self._constant(operate(op, constants[a], constants[b], constants[c]))
        if op == Op.WHERE and (c in constants or a == b):
            return b if c == ZERO else a
        if (op in (Op.ADD, Op.SUB) and b == ZERO) or (op in (Op.MUL, Op.DIV, Op.POW) and b == ONE):
            return a
        if (op == Op.ADD and a == ZERO) or (op == Op.MUL and a == ONE):
            return b
        if op == Op.MUL and ZERO in (a, b):
            return ZERO
        if op == Op.POW and constants.get(b) == 2.0:
            return self.record(Op.MUL, a, a)
        if op == Op.POW and constants.get(b) == -1.0:
            return self.record(Op.DIV, ONE, a)
        return self._simplified_log(a) if op == Op.LOG else None

    def _simplified_log(self, of: int) -> int | None:
        """Undo an exp, which saves time and cannot overflow."""
        op, a, b, _ = self.lines[of]
        if op == Op.EXP:
            return a
        if op in (Op.MUL, Op.DIV) and Op.EXP in (self.lines[a][0], self.lines[b][0]):
            logs = self.record(Op.LOG, a), self.record(Op.LOG, b)
            return self.record(Op.ADD if op == Op.MUL else Op.SUB, *logs)
        return None

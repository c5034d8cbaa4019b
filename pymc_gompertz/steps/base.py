"""What PyMC asks of a step: construction, seeding, tuning, saved state and changing data."""

import pickle
from abc import abstractmethod
from collections.abc import Sequence
from operator import is_
from typing import Any

import numpy as np
from pymc.model import modelcontext
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from pytensor.graph.basic import Variable

from pymc_gompertz.errors import ModelError
from pymc_gompertz.graphs.recognition.graph import Graph
from pymc_gompertz.steps.block import Block, Progress
from pymc_gompertz.steps.point import Point


@dataclass_state
class GompertzStepState(StepMethodState):
    """A step's `sampling_state`."""

    tune: bool
    _saved_progress: bytes


class GompertzStep(BlockedStep):
    """The base of the package's steps. A subclass says how to split a model into blocks."""

    _state_class = GompertzStepState

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """Make one step for all the variables."""
        if kwargs.get("blocked") is False:
            raise ValueError(f"{cls.__name__} updates its variables together. Omit blocked=False.")
        if (args[0] if args else kwargs.get("vars")) is None:
            # PyMC would take None for a variable.
            args = args[1:]
            kwargs.pop("vars", None)
        return super().__new__(cls, *args, **kwargs)

    def __init__(
        self,
        vars: Any = None,
        *,
        model: Any = None,
        rng: Any = None,
        blocked: bool = True,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        self._model = modelcontext(model).root
        self._requested = None
        if vars is not None:
            values = get_value_vars_from_user_vars(vars, self._model)
            self._requested = [self._model.values_to_rvs[value] for value in values]
        self._vars: list[Variable] = []
        self._blocks: list[Block] = []
        self._read_model()
        self.set_rng(rng)

    @property
    def vars(self) -> list[Variable]:
        """The value variables that the step updates."""
        return self._vars

    @abstractmethod
    def _make_blocks(self, graph: Graph, allowed: Sequence[Variable]) -> list[Block]:
        """Return the blocks, which claim only `allowed` variables."""

    def set_rng(self, rng: Any) -> None:
        """Begin a chain. PyMC 5 calls this."""
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self._progress: list[Progress] = []

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain. PyMC 6 calls this."""
        self.set_rng(rng)

    def stop_tuning(self) -> None:
        """End warm-up."""
        self.tune = False
        for progress in self._progress:
            progress.last_point = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Return the next point and the step's statistics."""
        if not self._progress:
            self._begin()
        for data, held in self._held:
            if data.storage[0] is not held:
                self._follow_model()
                break
        point = point.copy()
        if len(self._blocks) == 1:  # this is much of the time of a draw
            stats = self._blocks[0].step(point, self._progress[0], self.tune)
        else:
            pairs = zip(self._blocks, self._progress, strict=True)
            each = [block.step(point, progress, self.tune) for block, progress in pairs]
            stats = np.mean(each, axis=0).tolist()
        return point, [dict(zip(self.stats_dtypes_shapes, stats))]  # noqa: B905

    @property
    def _saved_progress(self) -> bytes:
        return pickle.dumps(self._progress)

    @_saved_progress.setter
    def _saved_progress(self, saved: bytes) -> None:
        self._progress = pickle.loads(saved)

    def _begin(self) -> None:
        self._follow_model()
        seeds = self.rng.integers(2**63, size=len(self._blocks))
        self._progress = [Progress(np.random.default_rng(seed)) for seed in seeds]

    def _read_model(self) -> None:
        """Make the moves. When read again, a model must give the same variables and processes."""
        model, graph = self._model, Graph(self._model)
        blocks = self._make_blocks(graph, self._requested or model.free_RVs)
        claimed = {rv for block in blocks for rv in block.claims}
        if left := [rv.name for rv in self._requested or () if rv not in claimed]:
            raise ModelError(
                f"{type(self).__name__} cannot update {', '.join(map(repr, left))} exactly in "
                "this model. Leave out vars, and the step will take all that it can."
            )
        values = [model.rvs_to_values[rv] for rv in model.free_RVs if rv in claimed]
        kinds = [list(map(type, each)) for each in (blocks, self._blocks)]
        if self._blocks and (values, kinds[0]) != (self._vars, kinds[1]):
            raise ModelError(
                f"The model has changed since this {type(self).__name__} was made, and with it "
                "the variables that the step can update. Make a new step."
            )
        self._vars, self._blocks = values, blocks
        self._terms = self._model_terms()
        self._held = [(shared.container, shared.container.storage[0]) for shared in graph.shared]
        self._copies = [np.array(held) for _, held in self._held]

    def _model_terms(self) -> list[Any]:
        model = self._model
        return [*model.potentials, *model.rvs_to_values.values(), *model.rvs_to_transforms.values()]

    def _follow_model(self) -> None:
        """Read the model again if it, or its data, changed. No hook announces either."""
        terms = self._model_terms()
        held = [(data, data.storage[0]) for data, _ in self._held]
        if (
            len(terms) == len(self._terms)
            and all(map(is_, terms, self._terms))
            and all(map(np.array_equal, (value for _, value in held), self._copies))
        ):
            self._held = held
            return
        self._read_model()
        self._progress = [Progress(progress.rng, fresh=False) for progress in self._progress]

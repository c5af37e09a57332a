"""A committor bound to a compiled model: what importance sampling and the particle methods ask of it."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from pycomp.compiler.formulas import WHEN
from pycomp.engine.journal import Journal
from pycomp.engine.simulator import Simulator
from pycomp.engine.workspace import status_offsets
from pycomp.native.jit import entry
from pycomp.native.structs import Record, call_hook

# Bias factors stay in this range, so that a wrong committor cannot rule a transition out.
LOG_FACTOR_RANGE = (-7.0, 60.0)


class Situations(NamedTuple):
    """Transitions that could fire in recorded runs, with the bias factor that each had.

    The state is the one before the journal's row `position`. For a `demand`, the factor is on the odds of failing.
    """

    journal: Journal
    position: np.ndarray
    jump: np.ndarray
    demand: np.ndarray
    factor: np.ndarray

    def states(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows' states, and which of them each situation is in."""
        positions, index = np.unique(self.position, return_inverse=True)
        return self.journal.states(positions), index


class Factors(NamedTuple):
    """Situations sorted into `classes` that share a factor.

    `log_factors(parameters)` gives each class's, and their derivatives as `[class, parameter]`.
    """

    classes: np.ndarray
    log_factors: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class ImportanceFunction:
    """Subclasses are picklable. Records hold addresses, so they are made anew for each task."""

    name = ""
    parameters = np.empty(0)
    bounds: tuple[Any, Any] = (-np.inf, np.inf)
    # Whether it knows the model's rates, so that it is good before any fitting.
    informed = False
    # Whether it has followed the model's own dynamics to every way of failing that matters.
    thorough = False
    # Whether more effort might improve it.
    approximate = False
    # What it knows against an estimate made under it: each warning, after the estimate below which it is due.
    doubts: Sequence[tuple[float, str]] = ()

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator

    def bias(self) -> Record:
        """A `Bias` for the kernel."""
        raise NotImplementedError

    def score(self) -> tuple[int, Record]:
        """A hook and its data: `hook(address of the values, address of the data)` is log U of a settled state."""
        raise NotImplementedError

    def factors(self, situations: Situations) -> Factors:
        """How the bias depends on the parameters, in situations that were recorded under this one."""
        raise NotImplementedError

    def with_parameters(self, parameters: np.ndarray) -> Self:
        changed = copy.copy(self)
        changed.parameters = np.asarray(parameters, float)
        return changed

    def with_guards(self, share: float) -> Self:
        """The same with this share of its guards against a wrong U, if it has any."""
        return self

    def refined(self, work: float) -> Self:
        """The same made more exact, if that can be done within this much work, in units of about 10 ns."""
        return self

    def log_values(self, states: np.ndarray) -> np.ndarray:
        """log U for rows of state, up to a constant unless `U` is a probability."""
        hook, data = self.score()
        out = np.empty(len(states))
        _score_all(hook, data.address, self.simulator.values.copy(), np.ascontiguousarray(states, float), out)
        return out

    def at_strength(self, strength: float) -> Self | None:
        """For a family with no good starting point of its own, the member whose log U is this much of the first."""
        return None

    @functools.cached_property
    def status_keys(self) -> np.ndarray:
        return status_keys(self.simulator)

    @functools.cached_property
    def failed_statuses(self) -> np.ndarray:
        """1 for each failed status, in the table of all statuses."""
        return np.array([flag for part in self.simulator.formulas.parts for flag in part.failed or [False]], np.int64)

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        return status_offsets(self.simulator.formulas)

    @functools.cached_property
    def random_jumps(self) -> np.ndarray:
        """The transitions that have a hazard to bias."""
        jumps = self.simulator.formulas.jumps
        return np.array([j for j, jump in enumerate(jumps) if jump.kind != WHEN], np.int64)


def status_keys(simulator: Simulator) -> np.ndarray:
    """A fixed random word for each status; their sum identifies a mode."""
    count = status_offsets(simulator.formulas)[-1]
    return np.random.SeedSequence(0).generate_state(count, np.uint64).view(np.int64)


@entry
def _score_all(hook: int, data: int, values: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(states)):
        for slot in range(states.shape[1]):
            values[slot] = states[row, slot]
        out[row] = call_hook(hook, values.ctypes.data, data)

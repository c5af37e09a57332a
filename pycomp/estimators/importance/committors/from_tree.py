"""A committor from the fault tree, for systems whose modes are too many to explore.

Components count as independent. U is then about the number of times that the top event is expected to occur in the
time left: the integral of the sum, over components, of the failure rate times the chance of being critical. Passes
over the decision diagram give it, and with it U after every possible transition.
"""

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from pycomp.engine.kernel.run import Bias, as_run
from pycomp.engine.simulator import Simulator
from pycomp.errors import SimulationError
from pycomp.estimators.importance.committors.computed import (
    ComputedImportanceFunction,
    Corrections,
    corrected_factor,
    corrected_odds,
    read_rates,
)
from pycomp.estimators.importance.committors.diagram_arithmetic import Circuit, Wires, chance_and_slopes
from pycomp.estimators.importance.committors.reliability import reliability_of, times_to_fail
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK, Floats, Ints, Record, Struct, as_floats, shifted

if TYPE_CHECKING:
    from pycomp.faulttrees.tree import FaultTree

# Too small a count makes the variance infinite; too large a one costs a few percent.
_CAUTION = 1.1
# Fractions of the horizon. They crowd towards its end, where U falls to zero like a power of the time left.
_TIME_LEFT = np.concatenate([[0], 0.75 ** np.arange(18, 0, -1) / 6, np.arange(4, 25) / 24])


class _Tree(Struct):
    circuit: Circuit
    corrections: Corrections
    horizon: float
    part_count: int
    status_count: int
    offsets: Ints
    moment_count: int
    down: Floats
    failures: Floats
    rates: Floats
    wires: Floats
    slopes: Floats
    by_down: Floats  # [moment, component]: the derivatives of U in the entries of the two tables
    by_failures: Floats


_as_tree = _Tree.at


class TreeImportanceFunction(ComputedImportanceFunction):
    name = "tree"

    def __init__(self, simulator: Simulator, tree: "FaultTree", event: int | None) -> None:
        super().__init__(simulator, fitted=True)
        self.wires = Wires.of(tree._solution, simulator.formulas)
        times = simulator.process.horizon * np.append(_TIME_LEFT[1] / 2, (_TIME_LEFT[1:] + _TIME_LEFT[:-1]) / 2)
        self._known = reliability_of(simulator, times)
        # A component that no Need mentions may still fail the plant by itself.
        alone = np.eye(len(simulator.formulas.parts), dtype=bool) & [any(p.failed) for p in simulator.formulas.parts]
        with contextlib.suppress(SimulationError):
            alone &= np.isfinite(times_to_fail(simulator, event, alone, self._known.start))
            self.wires = self.wires.or_any_of(np.flatnonzero(alone.any(axis=0)))

    def bias(self) -> Record:
        return Record(Bias, update=_update_factors(), odds=_odds(), keys=self.status_keys, data=self._record())

    def score(self) -> tuple[int, Record]:
        return _score(), self._record()

    def _record(self) -> Record:
        return Record(
            _Tree,
            **{name: np.zeros(self.wires.size) for name in ("wires", "slopes")},
            **{name: np.zeros(self._known.down.shape[1] * len(self.offsets)) for name in ("by_down", "by_failures")},
            moment_count=self._known.down.shape[1],
            down=self._known.down,
            failures=self._known.failures,
            rates=np.ascontiguousarray(self._known.rates),
            circuit=self.wires.record(),
            corrections=self.corrections(),
            horizon=self.simulator.process.horizon,
            part_count=len(self.offsets) - 1,
            status_count=self.offsets[-1],
            offsets=self.offsets,
        )


@inline
def _level_at(time: float, horizon: float) -> int:
    """The k for which the time left is above `_TIME_LEFT[k - 1]` and at most `_TIME_LEFT[k]`."""
    level = len(_TIME_LEFT) - 1
    while time >= _level_end(level, horizon):
        level -= 1
    return level


@inline
def _level_end(level: int, horizon: float) -> float:
    return horizon * (1 - _TIME_LEFT[level - 1]) if level > 1 else math.inf


@inner
def _evaluate(tree: _Tree, values: Floats, level: int) -> float:
    """Return U, not yet capped at 1, and fill its derivatives."""
    parts, wires, slopes, total = tree.part_count, shifted(tree.wires, 2), shifted(tree.slopes, 2), 0.0
    for moment in range(tree.moment_count):
        at = (level * tree.moment_count + moment) * tree.status_count
        by_down, by_failures = shifted(tree.by_down, moment * parts), shifted(tree.by_failures, moment * parts)
        steepest = 1e-6
        for part in range(parts):
            entry = at + tree.offsets[part] + int(values[1 + part])
            wires[part] = tree.down[entry]
            steepest = max(steepest, tree.failures[entry] / (tree.down[entry] + 1e-9))
        holds = chance_and_slopes(tree.circuit, tree.wires, tree.slopes)
        total += holds if moment == 0 else 0.0
        # The second derivatives come from a small step in the direction of the failures.
        step = 1e-5 / steepest
        for part in range(parts):
            failures = tree.failures[at + tree.offsets[part] + int(values[1 + part])]
            by_failures[part] = _CAUTION * slopes[part]
            by_down[part] = (slopes[part] if moment == 0 else 0.0) - by_failures[part] / step
            total += failures * by_failures[part]
            wires[part] += step * failures
        chance_and_slopes(tree.circuit, tree.wires, tree.slopes)
        for part in range(parts):
            by_down[part] += _CAUTION * slopes[part] / step
    return total


@inner
def _after(tree: _Tree, here: float, level: int, part: int, change: tuple[int, int]) -> float:
    """U is linear in each component's tables."""
    for moment in range(tree.moment_count):
        at = (level * tree.moment_count + moment) * tree.status_count + tree.offsets[part]
        here += tree.by_down[moment * tree.part_count + part] * (tree.down[at + change[1]] - tree.down[at + change[0]])
        gained = tree.failures[at + change[1]] - tree.failures[at + change[0]]
        here += tree.by_failures[moment * tree.part_count + part] * gained
    return min(1.0, max(0.0, here))


@callback(HOOK)
def _update_factors(run_address: int, _: int) -> float:
    run = as_run(run_address)
    tree, level = _as_tree(run.bias.data), _level_at(run.values[0], run.horizon)
    run.refresh = _level_end(level, run.horizon)
    here = _evaluate(tree, run.values, level)
    read_rates(run, tree.corrections)
    for k in range(tree.corrections.jump_count):
        index = tree.corrections.jumps[k]
        jump, factor = run.transitions[index], 1.0
        status = int(run.values[jump.slot])
        if here > 0 and jump.target >= 0 and jump.sources[status]:
            ratio = _after(tree, here, level, jump.slot - 1, (status, jump.target)) / min(1.0, here)
            factor = corrected_factor(run, tree.corrections, index, ratio, tree.rates[index])
        run.factors[index] = factor
    return 0.0


@callback(HOOK)
def _odds(run_address: int, index: int) -> float:
    run = as_run(run_address)
    tree, jump, level = _as_tree(run.bias.data), run.transitions[index], _level_at(run.values[0], run.horizon)
    here, status = _evaluate(tree, run.values, level), int(run.values[jump.slot])
    failing = _after(tree, here, level, jump.slot - 1, (status, jump.fails_to))
    working = _after(tree, here, level, jump.slot - 1, (status, jump.target if jump.target >= 0 else status))
    return corrected_odds(tree.corrections, index, failing / working, run.values[jump.outcome + jump.reset_count])


@callback(HOOK)
def _score(values_address: int, data: int) -> float:
    tree, values = _as_tree(data), as_floats(values_address)
    return math.log(min(1.0, max(_evaluate(tree, values, _level_at(values[0], tree.horizon)), 1e-300)))

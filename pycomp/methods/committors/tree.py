"""A committor from the fault tree, for systems whose modes are too many to explore.

Components count as independent. U is the chance that the tree's top event holds, given the present statuses, before
they are forgotten; plus the number of later occurrences to expect in the time left. One pass over the decision diagram
gives U after every possible transition.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from pycomp.engine.kernel.run import Bias, as_run
from pycomp.engine.simulator import Simulator
from pycomp.methods.committors.circuit import Circuit, Wires, chance_and_slopes
from pycomp.methods.committors.reliability import reliability_of
from pycomp.methods.committors.tempering import (
    TIME_LEFT,
    TemperedSteering,
    Tempering,
    level_at,
    level_end,
    read_rates,
    tempered_factor,
    tempered_odds,
)
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK, Floats, Ints, Record, Struct, as_floats, shifted

if TYPE_CHECKING:
    from pycomp.structures import FaultTree

# Too small a count of later occurrences makes the variance infinite; too large a one costs a few percent.
_CAUTION = 1.25


class _Tree(Struct):
    circuit: Circuit
    tempering: Tempering
    horizon: float
    part_count: int
    status_count: int
    offsets: Ints
    start: Floats
    down: Floats
    further: Floats
    lasting: Floats
    nudges: Floats  # by level: the step of the finite difference that gives the later occurrences
    rates: Floats
    wires: Floats
    slopes: Floats
    gains: Floats  # by component: the derivative of U in its chance of being down


_as_tree = _Tree.at


class TreeSteering(TemperedSteering):
    name = "tree"

    def __init__(self, simulator: Simulator, tree: "FaultTree") -> None:
        super().__init__(simulator)
        self.wires = Wires.of(tree._solution, simulator.formulas)
        times = simulator.process.horizon * np.append(TIME_LEFT[1] / 2, (TIME_LEFT[1:] + TIME_LEFT[:-1]) / 2)
        self._known = known = reliability_of(simulator, times)
        at_start = known.down[:, self.offsets[:-1] + known.start[1 : len(self.offsets)].astype(int)]
        self._nudges = 1e-4 / np.maximum(1.0, (known.further / np.maximum(at_start, 1e-300)).max(axis=1))

    def bias(self) -> Record:
        return Record(Bias, steer=_steer(), odds=_odds(), keys=self.status_keys, data=self._record())

    def score(self) -> tuple[int, Record]:
        return _score(), self._record()

    def _record(self) -> Record:
        return Record(
            _Tree,
            **{name: getattr(self._known, name) for name in ("start", "down", "further", "lasting")},
            **{name: np.zeros(self.wires.size) for name in ("wires", "slopes", "gains")},
            rates=np.ascontiguousarray(self._known.rates),
            circuit=self.wires.record(),
            tempering=self.tempering(),
            horizon=self.simulator.process.horizon,
            part_count=len(self.offsets) - 1,
            status_count=self.offsets[-1],
            offsets=self.offsets,
            nudges=self._nudges,
        )


@inner
def _evaluate(tree: _Tree, values: Floats, level: int) -> float:
    """Return U, and fill `gains`."""
    down, parts, wires, slopes = _down(tree, level), tree.part_count, shifted(tree.wires, 2), shifted(tree.slopes, 2)
    further, lasting = shifted(tree.further, level * parts), shifted(tree.lasting, level * parts)
    for part in range(parts):
        wires[part] = down[tree.offsets[part] + int(values[1 + part])]
    value = chance_and_slopes(tree.circuit, tree.wires, tree.slopes)
    for part in range(parts):
        tree.gains[part] = slopes[part]
        usual = down[tree.offsets[part] + int(tree.start[1 + part])]
        wires[part] = usual + lasting[part] * (wires[part] - usual)
    chance_and_slopes(tree.circuit, tree.wires, tree.slopes)
    later, nudge = 0.0, tree.nudges[level]
    for part in range(parts):
        later += _CAUTION * further[part] * slopes[part]
        wires[part] += nudge * further[part]
        tree.gains[part] -= _CAUTION * lasting[part] * slopes[part] / nudge * (1 - value)
    chance_and_slopes(tree.circuit, tree.wires, tree.slopes)
    for part in range(parts):
        tree.gains[part] += _CAUTION * lasting[part] * slopes[part] / nudge * (1 - value)
    if later * (1 - value) > 0.5:
        # Failure is not rare from here, and needs no help.
        for part in range(parts):
            tree.gains[part] = 0.0
    return min(1.0, value + later * (1 - value))


@inline
def _down(tree: _Tree, level: int) -> Floats:
    return shifted(tree.down, level * tree.status_count)


@inline
def _after(tree: _Tree, here: float, level: int, part: int, change: tuple[int, int]) -> float:
    down = shifted(_down(tree, level), tree.offsets[part])
    return min(1.0, here + (down[change[1]] - down[change[0]]) * tree.gains[part])


@callback(HOOK)
def _steer(run_address: int, _: int) -> float:
    run = as_run(run_address)
    tree, level = _as_tree(run.bias.data), level_at(run.values[0], run.horizon)
    run.refresh = level_end(level, run.horizon)
    here = _evaluate(tree, run.values, level)
    read_rates(run, tree.tempering)
    for k in range(tree.tempering.jump_count):
        index = tree.tempering.jumps[k]
        jump, factor = run.transitions[index], 1.0
        status = int(run.values[jump.slot])
        if here > 0 and jump.target >= 0 and jump.sources[status]:
            ratio = _after(tree, here, level, jump.slot - 1, (status, jump.target)) / here
            factor = tempered_factor(run, tree.tempering, index, ratio, tree.rates[index])
        run.factors[index] = factor
    return 0.0


@callback(HOOK)
def _odds(run_address: int, index: int) -> float:
    run = as_run(run_address)
    tree, jump, level = _as_tree(run.bias.data), run.transitions[index], level_at(run.values[0], run.horizon)
    here, status = _evaluate(tree, run.values, level), int(run.values[jump.slot])
    failing = _after(tree, here, level, jump.slot - 1, (status, jump.fails_to))
    working = _after(tree, here, level, jump.slot - 1, (status, jump.target if jump.target >= 0 else status))
    return tempered_odds(
        tree.tempering, index, failing / max(working, 0.0), run.values[jump.outcome + jump.reset_count]
    )


@callback(HOOK)
def _score(values_address: int, data: int) -> float:
    tree, values = _as_tree(data), as_floats(values_address)
    return math.log(max(_evaluate(tree, values, level_at(values[0], tree.horizon)), 1e-300))

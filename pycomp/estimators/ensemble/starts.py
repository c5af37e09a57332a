"""The first particles of a sweep, for a model whose initial values are drawn.

No later splitting can change those values, so the rare ones that matter must be there from the start. Each *score* is
a function of the draws that falls as failure nears. Subset simulation follows it down, between levels that a pilot has
fixed: Au and Beck, "Estimation of small failure probabilities in high dimensions by subset simulation" (2001). Plain
and widened draws are added, and the balance heuristic of Veach and Guibas (1995) weights them all together.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.engine.simulator import Simulator
from pycomp.estimators.ensemble.forcing import WIDER_DRAWS, WIDER_SHARE, WIDER_SPREAD
from pycomp.native.jit import entry
from pycomp.native.structs import as_floats, execute

# About this share of the points passes each level. With ties it may be less, or up to the second.
_PASSING, _MOST_PASSING = 0.2, 0.5
# Nothing rarer is sought, nor anything below this share of the answer.
_RAREST, _NEGLIGIBLE = 1e-16, 1e-2
# The points at a level: in the pilot, and at least in a sweep, where fewer would often all fall short of the next.
_PILOT_POINTS, _LEAST_POINTS = 500, 40
# The moves of each kind at a level, and the share of them that the pilot aims to accept.
_MOVES, _ACCEPTED = 5, 0.4
# Plain draws, and widened ones, each count for this many levels when points are shared out.
_BROAD_LEVELS = 6
# The work of a move, in the units of `Question`: for its calls of NumPy, and for each number that it draws.
_MOVE_WORK, _DRAW_WORK = 400.0, 1.0


class Starts(NamedTuple):
    """`rarities` count by how many levels each state is oversampled."""

    states: np.ndarray
    weights: np.ndarray
    rarities: np.ndarray
    work: float


@dataclass(frozen=True)
class _OfDraws:
    """Expressions as a function of *points*: rows of normal scores, which go to `slots` in the engine's `values`."""

    simulator: Simulator
    values: np.ndarray
    slots: np.ndarray
    nodes: tuple[Node, ...]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        function, out = self.simulator.function(self.nodes), np.empty((len(points), len(self.nodes)))
        _evaluate(function.address, self.values.copy(), self.slots, points, out)
        return out


@entry
def _evaluate(function: int, values: np.ndarray, slots: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(points)):
        for place in range(slots.size):
            values[slots[place]] = points[row, place]
        execute(function, as_floats(values.ctypes.data), as_floats(out.ctypes.data + 8 * row * out.shape[1]))


def _nudged(points: np.ndarray, step: float, generator: np.random.Generator) -> np.ndarray:
    """A Crank-Nicolson move, for a score to which all the draws add."""
    return math.sqrt(1 - step**2) * points + step * generator.standard_normal(points.shape)


def _redrawn(points: np.ndarray, step: float, generator: np.random.Generator) -> np.ndarray:
    """A share of the draws is made afresh, for a score that a few of them decide."""
    return np.where(generator.random(points.shape) < step, generator.standard_normal(points.shape), points)


# Each is reversible under the normal law. So it keeps that law beyond a level, if moves that fall short are refused.
_KINDS = (_nudged, _redrawn)


class _Level(NamedTuple):
    """`chance` is about that of a score of `value` or less, and `steps` suit the kinds of move there."""

    value: float
    chance: float
    steps: tuple[float, ...]


class _Cloud:
    """Points of equal weight, with their scores."""

    def __init__(self, score: _OfDraws, count: int, generator: np.random.Generator) -> None:
        self._score, self._generator, self.share = score, generator, 1.0
        self.points = generator.standard_normal((count, score.slots.size))
        self.scores = np.nan_to_num(score(self.points)[:, 0], nan=np.inf)

    def narrow(self, passed: np.ndarray) -> None:
        chosen = np.resize(self._generator.permutation(np.flatnonzero(passed)), passed.size)
        self.points, self.scores, self.share = self.points[chosen], self.scores[chosen], self.share * passed.mean()

    def move(self, kind: Callable[..., np.ndarray], step: float, level: float) -> float:
        """Return the share that is accepted."""
        tried = kind(self.points, step, self._generator)
        accepted = (found := self._score(tried)[:, 0]) <= level
        self.points[accepted], self.scores[accepted] = tried[accepted], found[accepted]
        return float(accepted.mean())


def _levels(cloud: _Cloud) -> Iterator[_Level]:
    steps = np.full(len(_KINDS), 0.7)
    while cloud.share > _RAREST:
        level = np.sort(cloud.scores)[int(_PASSING * cloud.scores.size)]
        if np.mean(cloud.scores <= level) > _MOST_PASSING:
            level = cloud.scores[cloud.scores < level].max(initial=-np.inf)
        if not (passed := cloud.scores <= level).any():
            return
        cloud.narrow(passed)
        for _ in range(_MOVES):
            accepted = np.array([cloud.move(*each, level) for each in zip(_KINDS, steps, strict=True)])
            steps = np.minimum(1.0, steps * np.clip(accepted / _ACCEPTED, 0.3, 1.5))
        yield _Level(float(level), cloud.share, tuple(steps))


def _subsets(cloud: _Cloud, levels: Sequence[_Level]) -> Iterator[tuple[np.ndarray, float]]:
    """For each level, the points that stop short of it, with the weight of one. The rest come last."""
    for level in levels:
        if not (passed := cloud.scores <= level.value).any():
            break
        yield cloud.points[~passed], cloud.share / passed.size
        cloud.narrow(passed)
        for kind, step in _MOVES * list(zip(_KINDS, level.steps, strict=True)):
            cloud.move(kind, step, level.value)
    yield cloud.points, cloud.share / len(cloud.points)


def _density(scores: np.ndarray, levels: Sequence[_Level]) -> np.ndarray:
    """About that of the subsets' points over the normal one, for each point of a cloud."""
    passed = (scores <= np.array([level.value for level in levels])).sum(axis=1)
    return 1 / np.array([1.0, *(level.chance for level in levels)])[passed]


class InitialDraws:
    """`scores` are expressions of the state. All that they read and that is not drawn is as in `values`."""

    def __init__(self, simulator: Simulator, scores: Sequence[Node], values: np.ndarray, key: np.uint64) -> None:
        formulas, slots = simulator.formulas, simulator.layout.slots
        assert formulas.starter is not None
        starter, generator = formulas.jumps[formulas.starter], np.random.default_rng(int(key))
        laws, inputs = dict(starter.resets), np.array([slots[draw] for draw in starter.draws])
        self._drawn, self._slots = _OfDraws(simulator, values, inputs, tuple(laws.values())), [slots[v] for v in laws]
        nodes = ex.substitute(scores, laws)
        varying = ex.readers(starter.draws, nodes)
        functions = (_OfDraws(simulator, values, inputs, (node,)) for node in dict.fromkeys(nodes) if node in varying)
        found = ((score, list(_levels(_Cloud(score, _PILOT_POINTS, generator)))) for score in functions)
        self._scores = [(score, levels) for score, levels in found if levels]

    def starts(self, count: float, guess: float, generator: np.random.Generator) -> Starts:
        """About `count` states, whose weighted sum of any function is an unbiased estimate of its mean."""
        least, size = _PASSING * _NEGLIGIBLE * guess, self._drawn.slots.size
        scores = [(score, [each for each in levels if each.chance > least]) for score, levels in self._scores]
        stages = sum(1 + len(levels) for _, levels in scores)
        cloud = max(_LEAST_POINTS, int(count / (stages + 2 * _BROAD_LEVELS)))
        broad, share = _BROAD_LEVELS * cloud, min(WIDER_SHARE, WIDER_DRAWS / size)
        plain, wide = generator.standard_normal((2, broad, size))
        wide *= np.where(generator.random(wide.shape) < share, WIDER_SPREAD, 1.0)
        subsets = [list(_subsets(_Cloud(score, cloud, generator), levels)) for score, levels in scores]
        points = np.vstack([plain, wide, *(part for parts in subsets for part, _ in parts)])

        log_ratios = points**2 * (1 - WIDER_SPREAD**-2) / 2 - math.log(WIDER_SPREAD)
        widening = np.logaddexp(math.log1p(-share), math.log(share) + log_ratios).sum(axis=1)
        densities = [cloud * _density(score(points), levels) for score, levels in scores]
        total = broad * (1 + np.exp(np.minimum(widening, 600))) + sum(densities)
        weights, first = 1 / total, 2 * broad
        for parts, density in zip(subsets, densities, strict=True):
            for part, weight in parts:
                own = slice(first, first + len(part))
                weights[own], first = weights[own] * weight * density[own], own.stop

        states = np.tile(self._drawn.simulator.initial_state, (len(points), 1))
        states[:, self._slots] = self._drawn(points)
        rarities = (np.log(total / broad) / -math.log(_PASSING)).astype(np.int64)
        work = len(_KINDS) * _MOVES * (stages * _MOVE_WORK + points.size * _DRAW_WORK)
        return Starts(states, weights, rarities, work)

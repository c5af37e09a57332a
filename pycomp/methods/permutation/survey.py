"""A short run of adaptive splitting, which finds out how a static model fails.

It gives generalized splitting its levels, and shows which weights the failures would get from another method:
those far above any that a sample has seen are probability that the sample has missed.
"""

import functools
from dataclasses import dataclass

import numpy as np

from pycomp.engine.workers import chunks, stop_flag
from pycomp.errors import SimulationError
from pycomp.methods.permutation import levels
from pycomp.methods.permutation.static import Orders, Static
from pycomp.methods.question import Question
from pycomp.methods.tally import Tally
from pycomp.native.random import stream_key

PARTICLES = 256
_MOST_LEVELS = 1_000
_MOVES, _ORDERS = 61, 62


@dataclass(frozen=True)
class Survey:
    """`failures` has a row of struck shocks for each of some failed states, drawn roughly as they occur."""

    static: Static
    question: Question
    levels: np.ndarray
    probability: float
    failures: np.ndarray

    @classmethod
    def of(cls, static: Static, question: Question) -> "Survey":
        states, passed = np.ones((PARTICLES, static.hazards.size), bool), [0.0]
        while len(passed) <= _MOST_LEVELS:
            task = functools.partial(_advance, static, passed[-1], stream_key(question.seed, _MOVES, len(passed)))
            batches = ((states[first : first + count], first) for first, count in chunks(0, PARTICLES))
            ends, undone = map(np.concatenate, zip(*question.workers.map(task, batches), strict=True))
            level = min(1.0, float(np.median(ends)))
            survivors = undone[ends > level] > level
            passed.append(level)
            if level == 1 or not len(survivors):
                break
            states = survivors[np.arange(PARTICLES) % len(survivors)]
        if passed[-1] < 1:
            raise SimulationError(
                "The probability of failure is below about 1e-300, too small to represent. Check the model's numbers."
            )
        probability = 0.5 ** (len(passed) - 2) * len(survivors) / PARTICLES
        return cls(static, question, np.array(passed), probability, survivors)

    def weights(self, orders: Orders) -> np.ndarray:
        """For each failure, the weight of an order of shocks that leads to it."""
        draws = np.random.default_rng(stream_key(self.question.seed, _ORDERS)).random(self.failures.shape)
        rates = self.static.repair_rates if orders.anti else self.static.hazards
        early = self.failures != orders.anti
        with np.errstate(over="ignore"):
            times = np.where(early, -np.log1p(draws * np.expm1(-rates)) / rates, 1 - np.log1p(-draws) / rates)
        task = functools.partial(orders, scripts=np.argsort(times, axis=1))
        return np.concatenate(list(self.question.workers.map(task, chunks(0, len(times)))))

    def doubts(self, weights: np.ndarray, tally: Tally) -> list[str]:
        """A warning if more of the failures outweigh every run than the standard error allows for."""
        heaviest = tally.largest[0] if tally.hits else 0.0
        count = np.count_nonzero(weights > heaviest * (1 + 1e-9))
        if count <= 2 or count / weights.size <= min(0.5, tally.relative_error):
            return []
        return [
            f"The important permutations are too rare: about {count / weights.size:.0%} of the probability lies in "
            "orders heavier than any drawn, so the estimate is likely too low. A rough figure by splitting is "
            f"{self.probability:.1g}. Use method='gs' or 'auto'."
        ]


def _advance(
    static: Static, level: float, key: np.uint64, states: np.ndarray, first: int
) -> tuple[np.ndarray, np.ndarray]:
    return levels.advance(static.board.copy(), static.repair_rates, level, states, key, first, stop_flag())

"""The preponderant trajectory, on which nothing random happens, and runs conditioned to differ from it.

Each of the engine's clocks rings when it has spent an exponential budget of hazard. A run stays on the preponderant
trajectory exactly when every budget exceeds the hazard that its clock meets along it. So those hazards are all that
must be memorized, and conditioning the budgets conditions the run, whether it leaves by a rate, a timer or a demand.
The idea is Labeau's (1996), as used by Chraibi, Dutfoy, Galtier and Garnier, "Application of the interacting particle
system method to piecewise deterministic Markov processes used in reliability".
"""

import math
from typing import Any

import numpy as np

from pycomp.engine.kernel.run import Run
from pycomp.engine.simulator import Runs, Simulator
from pycomp.estimators.particles.resampling import added_up
from pycomp.native.jit import inline, plain_entry
from pycomp.native.random import STREAM_WORDS, exponential, start_stream, uniform
from pycomp.native.structs import Words

# exp(-800) is 0 in floating point. An infinite budget could lead the flow to an overflow that no real run meets.
_UNREACHABLE_HAZARD = 800.0
_BELOW_ONE = 1 - 1e-12  # rounding must not carry a budget up to its hazard


def preponderant(simulator: Simulator, states: np.ndarray, until: float | None = None) -> Runs:
    """One run from each state. Its probability is exp(-sum of its row of `spent`)."""
    budgets = np.full((len(states), simulator.clock_count), _UNREACHABLE_HAZARD)
    # The demand that empties a budget is not counted in `spent`.
    budgets[:, -1] = np.inf
    outputs = ("end_states", "spent")
    return simulator.run(0, 0, len(states), until=until, states=states, budgets=budgets, outputs=outputs)


@inline
def has_differed(run: Run, scratch: Words) -> bool:
    """A run that was given its budgets first uses its random stream when a clock rings."""
    start_stream(scratch, run.job.key, run.job.first + run.index)
    return run.stream[0] != scratch[0]


def differing_budgets(
    hazards: np.ndarray, origins: np.ndarray, even_share: float, key: Any, draw: int
) -> tuple[np.ndarray, np.ndarray]:
    """`[run, clock]`: budgets of which at least one falls short of the row `hazards[origins[run]]`; and their weights.

    Neighbours with the same origin share out the ways of differing, a stratum each. The strata are rotated at
    random, so that each run has the same law. `even_share` of them go evenly to the clocks, and the rest by their
    chances. With none, that law is the conditional one, and the weights are 1.
    """
    clocks = hazards.shape[1]
    budgets, weights = np.empty((origins.size, clocks)), np.empty(origins.size)
    scratch = np.empty(STREAM_WORDS, np.uint64), np.empty(clocks, np.int64), np.empty(clocks)
    _draw_budgets(hazards, origins, even_share, key, draw, *scratch, budgets, weights)
    return budgets, weights


@plain_entry
def _draw_budgets(
    hazards: np.ndarray,
    origins: np.ndarray,
    even_share: float,
    key: Any,
    draw: int,
    stream: np.ndarray,
    order: np.ndarray,
    chances: np.ndarray,
    budgets: np.ndarray,
    weights: np.ndarray,
) -> None:
    start_stream(stream, key, draw)
    clocks, first = order.size, 0
    while first < origins.size:
        row, last = hazards[origins[first]], first + 1
        while last < origins.size and origins[last] == origins[first]:
            last += 1
        ways = _list_ways(row, order, chances)
        turn = int(uniform(stream) * (last - first))
        for run in range(first, last):
            quantile = ((run + turn) % (last - first) + uniform(stream)) / (last - first)
            for way in range(ways):
                share = (1 - even_share) * chances[way] + even_share / ways
                if quantile < share or way == ways - 1:
                    break
                quantile -= share
            for clock in range(clocks):
                budgets[run, clock] = exponential(stream)
            for earlier in range(way):
                budgets[run, order[earlier]] += row[order[earlier]]
            ringing = math.expm1(-row[order[way]])
            budgets[run, order[way]] = -math.log1p(min(quantile / share, _BELOW_ONE) * ringing)
            weights[run] = chances[way] / share
        first = last


@inline
def _list_ways(hazards: np.ndarray, order: np.ndarray, chances: np.ndarray) -> int:
    """Write the clocks in `order`, each with its chance of being the first listed to fall short, given that one does.

    Any order gives the same law. With the small hazards first, the strata fix how many runs meet the rare events.
    """
    total = added_up(hazards)
    ways, left = 0, 1.0
    for small in (True, False):
        for clock in range(hazards.size):
            chance = left * math.expm1(-hazards[clock]) / math.expm1(-total)
            if (hazards[clock] < total / hazards.size) == small and chance > 0:
                order[ways], chances[ways] = clock, chance
                ways, left = ways + 1, left * math.exp(-hazards[clock])
    return ways

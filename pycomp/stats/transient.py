"""Where a Markov chain is at given times, by uniformization (Jensen, 1953).

Its cost grows with the fastest rate times the horizon, so a long horizon is finished in one of two other ways: in
closed form once the distribution has stopped changing shape, or by squaring a dense matrix.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pycomp.native.jit import entry, inline, inner, plain_entry
from pycomp.stats.markov import NEGLIGIBLE, SERIES_TERMS, TINY, Budget, Chain, doublings

# Steps before any squaring, whose short series would miss long paths at early times; and steps held at once.
_SHORTEST_STRETCH, _LONGEST_STRETCH = 256, 262_144
# The relative error allowed to the closed form.
_SETTLED = 2e-8
# A dense matrix of this many states takes 130 MB.
_MOST_DENSE_STATES = 4_000
# Multiplications that a dense product does in the time of a sparse one, and the work of calling for it.
_DENSE_SPEED, _PRODUCT_OVERHEAD = 15, 10_000
# Work between two returns to Python, which looks at the shape and sees Ctrl-C; and steps that make a look cheap.
_LEAST_WORK, _MOST_WORK, _FEWEST_STEPS = 1e6, 2e8, 32
# Steps are this much quicker than the fastest state, so that the chances cannot swing from one to the next.
_SLACK = 1.05


class Course(NamedTuple):
    """`[time, reward]`: expected rewards, and their integrals from time 0. `end` is the last time's distribution."""

    values: np.ndarray
    integrals: np.ndarray
    end: np.ndarray


def transient(chain: Chain, start: np.ndarray, times: np.ndarray, rewards: np.ndarray, budget: Budget) -> Course:
    """Follow the distribution `start` through the increasing `times`. `rewards[reward, state]` is not negative."""
    pace, horizon = float(chain.totals.max()), float(times[-1])
    values, integrals = np.zeros((2, times.size, len(rewards)))
    now, done, so_far, settled = 0.0, 0, np.zeros(len(rewards)), not pace
    squaring = (SERIES_TERMS + math.log2(2 + horizon * pace)) * (chain.size**3 / _DENSE_SPEED + _PRODUCT_OVERHEAD)
    # Steps go first, for as long as squaring would take: the chain may settle.
    stretch = max(_SHORTEST_STRETCH, squaring / _step_cost(chain)) if chain.size <= _MOST_DENSE_STATES else math.inf
    while done < times.size:
        count, until = times.size, horizon
        if settled:
            course = _with_one_shape(chain, start, times[done:] - now, rewards)
        elif now * pace * _SLACK >= stretch:
            budget.spend(squaring, chain.size)
            course = _by_squaring(chain, start, times[done:] - now, rewards)
        else:
            until = min(horizon, now + min(stretch, _LONGEST_STRETCH) / pace)
            count = int(np.searchsorted(times, until, "right"))
            offsets = np.append(times[done:count], until) - now
            course, settled = _by_steps(chain, start, offsets, rewards, budget, horizon - now)
        values[done:count] = course.values[: count - done]
        integrals[done:count] = so_far + course.integrals[: count - done]
        start, so_far, now, done = course.end, so_far + course.integrals[-1], until, count
    return Course(values, integrals, start)


def _change_of_shape(chain: Chain, before: np.ndarray, after: np.ndarray) -> float:
    """If every chance grew by a factor between a and b, so it does in each later period (Collatz and Wielandt)."""
    seen = (chain.totals > 0) & (np.maximum(before, after) > NEGLIGIBLE)
    if not after[seen].any():
        return 0.0
    factors = after[seen] / np.maximum(before[seen], TINY)
    return float(factors.max() / max(factors.min(), TINY) - 1)


def _parts(chain: Chain, chances: np.ndarray) -> tuple[np.ndarray, float]:
    """The chances of the moving states, their flows into the ends and the chances of the ends; and the hazard."""
    ends = chain.totals == 0
    moving = chances * ~ends
    flows = np.bincount(chain.heads, moving[chain.tails] * chain.rates, chain.size) * ends
    return np.array([moving, flows, chances * ends]), max(flows.sum() / max(moving.sum(), TINY), TINY)


def _with_one_shape(chain: Chain, start: np.ndarray, times: np.ndarray, rewards: np.ndarray) -> Course:
    """The moving states keep their proportions, and drain into the ends at a constant rate."""
    parts, hazard = _parts(chain, start)
    spent, worth = hazard * times, parts @ rewards.T
    once = -np.expm1(-spent) / hazard
    twice = np.where(spent < 1e-4, times**2 * (1 / 2 - spent / 6), (times - once) / hazard)
    shares = np.column_stack([np.exp(-spent), once, np.ones(times.size)])
    return Course(shares @ worth, np.column_stack([once, twice, times]) @ worth, shares[-1] @ parts)


def _by_squaring(chain: Chain, start: np.ndarray, times: np.ndarray, rewards: np.ndarray) -> Course:
    """Each time is a fraction of a step, and then a sum of powers of two."""
    rates, pace = chain.dense(), float(chain.totals.max())
    jump = (rates + np.diag(pace - chain.totals)) / pace
    fractions, steps = np.modf(times * pace)
    exactly, beyond = _mixtures(np.append(fractions, 1.0), np.eye(2 * SERIES_TERMS))
    forward, backward = [start], [rewards.T]
    for _ in range(2 * SERIES_TERMS - 1):
        forward.append(forward[-1] @ jump)
        backward.append(jump @ backward[-1])
    chances, integrals = exactly[:-1] @ forward, beyond[:-1] @ forward @ rewards.T / pace
    gained = np.tensordot(beyond[-1], backward, 1) / pace
    for matrix in doublings(rates, 1 / pace):
        steps, odd = steps // 2, steps % 2 == 1
        integrals[odd] += chances[odd] @ gained
        chances[odd] = chances[odd] @ matrix
        if not steps.any():
            break
        gained = gained + matrix @ gained
    return Course(chances @ rewards.T, integrals, chances[-1])


def _by_steps(
    chain: Chain, start: np.ndarray, times: np.ndarray, rewards: np.ndarray, budget: Budget, horizon: float
) -> tuple[Course, bool]:
    """The course, and whether its end keeps its shape until `horizon`."""
    pace, cost = float(chain.totals.max()) * _SLACK, _step_cost(chain)
    exactly, beyond = _weights(pace * times[-1])
    exactly = exactly[: np.count_nonzero(beyond > NEGLIGIBLE) + 2]
    chances, end, series = start.copy(), np.zeros(chain.size), np.empty((exactly.size, len(rewards)))
    done, earlier, then, settled = 0, start, 0, False
    while done < exactly.size and not settled:
        if done >= 1.25 * then:
            earlier, then = chances.copy(), done
        count = math.ceil(min(max(done / 4, _FEWEST_STEPS, _LEAST_WORK / cost), _MOST_WORK / cost))
        steps = slice(done, done := min(done + count, exactly.size))
        budget.spend(exactly[steps].size * (cost + times.size), chain.size)
        _step(chain, pace, chances, np.zeros(chances.size), exactly[steps], end, rewards, series[steps])
        if done < exactly.size:
            change = _change_of_shape(chain, earlier, chances)
            settled = change * max(exactly.size, horizon * pace) <= _SETTLED * (done - then)
    if settled:
        parts, hazard = _parts(chain, chances)
        spent = np.arange(exactly.size - done) * math.log1p(-hazard / pace)
        shares = np.column_stack([np.exp(spent), -np.expm1(spent) / hazard, np.ones(spent.size)])
        series[done:], end = shares @ (parts @ rewards.T), end + exactly[done:] @ shares @ parts
    values, integrals = _mixtures(pace * times, series)
    return Course(values, integrals / pace, end), settled and exactly[:done].sum() < NEGLIGIBLE


def _step_cost(chain: Chain) -> int:
    return chain.rates.size + 4 * chain.size


@entry
def _step(
    chain: Any, pace: float, chances: Any, following: Any, weights: Any, end: Any, rewards: Any, series: Any
) -> None:
    """Make a step for each weight. `series` gets the rewards before it, and `end` the weighted chances.

    `following` is room for a step's chances, filled with zeros.
    """
    scale = 1 / pace
    for step in range(weights.size):
        for state in range(chances.size):
            if chances[state] > TINY:
                share = chances[state] * scale
                following[state] += share * (pace - chain.totals[state])
                for move in range(np.uint64(chain.first[state]), np.uint64(chain.first[state + 1])):
                    following[np.uint32(chain.heads[move])] += share * chain.rates[move]
        for reward in range(len(rewards)):
            series[step, reward] = _dot(chances, rewards[reward])
        weight = weights[step]
        for state in range(chances.size):
            end[state] += weight * chances[state]
            chances[state], following[state] = following[state], 0.0


@inline
def _dot(a: Any, b: Any) -> float:
    """In four sums, which the processor adds at once."""
    w = x = y = z = 0.0
    for k in range(a.size // 4):
        w, x = w + a[4 * k] * b[4 * k], x + a[4 * k + 1] * b[4 * k + 1]
        y, z = y + a[4 * k + 2] * b[4 * k + 2], z + a[4 * k + 3] * b[4 * k + 3]
    for k in range(a.size - a.size % 4, a.size):
        w += a[k] * b[k]
    return w + x + y + z


@inline
def _steps_for(mean: float) -> int:
    """Beyond so many, the Poisson law weighs less than NEGLIGIBLE."""
    return int(mean + 22 * math.sqrt(mean) + 75)


@inner
def _poisson(mean: float, exactly: Any, beyond: Any) -> None:
    """The chances of each count and of more, built outward from the mode (Fox and Glynn, 1988)."""
    mode, total = int(mean), 0.0
    exactly[mode] = 1.0
    for count in range(mode, 0, -1):
        exactly[count - 1] = exactly[count] * (count / mean) if exactly[count] > TINY else 0.0
    for count in range(mode + 1, exactly.size):
        exactly[count] = exactly[count - 1] * (mean / count) if exactly[count - 1] > TINY else 0.0
    for count in range(exactly.size - 1, -1, -1):
        beyond[count] = total
        total += exactly[count]
    for count in range(exactly.size):
        exactly[count] *= 1 / total
        beyond[count] *= 1 / total


def _weights(mean: float) -> tuple[np.ndarray, np.ndarray]:
    exactly, beyond = np.empty((2, _steps_for.py_func(mean)))
    _fill_weights(mean, exactly, beyond)
    return exactly, beyond


@plain_entry
def _fill_weights(mean: float, exactly: np.ndarray, beyond: np.ndarray) -> None:
    _poisson(mean, exactly, beyond)


def _mixtures(means: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of `series[step, reward]` weighted by the chances of exactly so many steps, and of more."""
    values, integrals = np.zeros((means.size, series.shape[1])), np.zeros((means.size, series.shape[1]))
    _mix(means, series, *np.empty((2, len(series))), values, integrals)
    return values, integrals


@plain_entry
def _mix(means: np.ndarray, series: np.ndarray, exactly: Any, beyond: Any, values: Any, integrals: Any) -> None:
    for row in range(means.size):
        count = min(len(series), _steps_for(means[row]))
        _poisson(means[row], exactly[:count], beyond[:count])
        for step in range(count):
            for reward in range(series.shape[1]):
                values[row, reward] += exactly[step] * series[step, reward]
                integrals[row, reward] += beyond[step] * series[step, reward]

"""Compiled generalized splitting on a static model.

All shocks have struck at level 0, and each is undone at its repair rate; the system has failed if it is still down
at level 1. Repair rates are logarithms of probabilities, so cuts of equal probability are equally easy to find.
See Botev, L'Ecuyer, Rubino, Simard and Tuffin, "Static network reliability estimation via generalized
splitting" (2013).
"""

import math
from typing import Any

import numpy as np

from pycomp.estimators.static import shock_sampling
from pycomp.estimators.static.repairs import load, repair, strike, works
from pycomp.estimators.static.shock_graph import FlatGraph
from pycomp.native.jit import inner, plain_entry
from pycomp.native.random import STREAM_WORDS, exponential, start_stream, uniform


@inner
def _sweep(graph: FlatGraph, chances: Any, struck: Any, stream: Any) -> None:
    """Redraw each shock in turn, given that the system is down. The graph is up to date before and after."""
    exact = True
    for shock in range(struck.size):
        if (uniform(stream) < chances[shock]) == struck[shock]:
            continue
        struck[shock] = not struck[shock]
        if struck[shock]:
            exact &= strike(graph, shock)
            continue
        repair(graph, shock)
        if works(graph) and not exact:
            load(graph, struck)
            exact = True
        if works(graph):
            struck[shock] = True
            if not strike(graph, shock):
                load(graph, struck)
    if not exact:
        load(graph, struck)


def advance(
    graph: FlatGraph, rates: np.ndarray, level: float, states: np.ndarray, key: np.uint64, first: int, stop: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Move each state, down at `level`, and repair it until it works: when that is, and when each shock is undone."""
    stream, chances, left = np.empty(STREAM_WORDS, np.uint64), np.empty(rates.size), np.empty(rates.size)
    ends, undone = np.zeros(len(states)), np.zeros(states.shape)
    _advance(graph, rates, level, states.copy(), key, first, stop, (stream, chances, left), ends, undone)
    return ends, undone


@plain_entry
def _advance(
    graph: FlatGraph,
    rates: np.ndarray,
    level: float,
    states: np.ndarray,
    key: np.uint64,
    first: int,
    stop: Any,
    buffers: tuple[np.ndarray, ...],
    ends: np.ndarray,
    undone: np.ndarray,
) -> None:
    stream, chances, left = buffers
    for shock in range(rates.size):
        chances[shock] = math.exp(-rates[shock] * level)
    for run in range(len(states)):
        if stop[0]:
            break
        start_stream(stream, key, first + run)
        struck = states[run]
        load(graph, struck)
        _sweep(graph, chances, struck, stream)
        for shock in range(rates.size):
            left[shock], undone[run, shock] = (rates[shock], math.inf) if struck[shock] else (0.0, 0.0)
        shock_sampling.fill(graph.pending, left)
        ends[run] = level
        while not works(graph):
            ends[run] += exponential(stream) / shock_sampling.total(graph.pending)
            shock = shock_sampling.pick(graph.pending, stream)
            shock_sampling.remove(graph.pending, shock)
            repair(graph, shock)
            undone[run, shock] = ends[run]


@inner
def _stays_down(graph: FlatGraph, chances: Any, stage: int, states: Any, stream: Any) -> bool:
    """Carry the state at one level on to the next."""
    for shock in range(states.shape[1]):
        states[stage + 1, shock] = states[stage, shock]
        if states[stage, shock] and uniform(stream) * chances[stage, shock] >= chances[stage + 1, shock]:
            states[stage + 1, shock] = False
            repair(graph, shock)
    return not works(graph)


def split_values(graph: FlatGraph, chances: np.ndarray, key: np.uint64, runs: tuple[int, int], stop: Any) -> np.ndarray:
    """Each run is a tree: a state that reaches a level has two offspring. Its value is the weight at the last level.

    `chances[k]` holds the probability of each shock at level `k`, from level 0 on.
    """
    (first, count), last = runs, len(chances) - 1
    stream, values = np.empty(STREAM_WORDS, np.uint64), np.zeros(count)
    states, offspring_left = np.ones(chances.shape, np.bool_), np.zeros(last, np.int64)
    _grow_trees(graph, chances, key, first, stop, (stream, states, offspring_left), values)
    return values


@plain_entry
def _grow_trees(
    graph: FlatGraph, chances: np.ndarray, key: np.uint64, first: int, stop: Any, buffers: Any, values: np.ndarray
) -> None:
    (stream, states, offspring_left), last = buffers, len(chances) - 1
    for run in range(values.size):
        start_stream(stream, key, first + run)
        stage, offspring_left[0], loaded = np.int64(0), 1, False
        while stage >= 0 and not stop[0]:
            if offspring_left[stage] == 0:
                stage -= 1
                continue
            offspring_left[stage] -= 1
            if not loaded:
                load(graph, states[stage])
            if stage:
                _sweep(graph, chances[stage], states[stage], stream)
            loaded = _stays_down(graph, chances, stage, states, stream)
            if loaded and stage + 1 == last:
                values[run] += 0.5**stage
                loaded = False
            elif loaded:
                stage += 1
                offspring_left[stage] = 2

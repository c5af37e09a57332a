"""Compiled runs on a static model: an order of shocks or anti-shocks, up to the step that changes the outcome."""

from typing import Any, NamedTuple

import numpy as np

from pycomp.estimators.static import shock_sampling
from pycomp.estimators.static.repairs import load, repair, works
from pycomp.estimators.static.shock_graph import FlatGraph
from pycomp.estimators.static.turnip import drop_struck, start_pruning
from pycomp.native.jit import inline, inner, plain_entry
from pycomp.native.random import STREAM_WORDS, start_stream, uniform
from pycomp.stats.hypoexponential import fill_row


class Walk(NamedTuple):
    """`given` has no rows, or one for each run: an order to follow instead of a random one."""

    rates: Any
    anti: bool
    prune: bool
    given: Any


class _Buffers(NamedTuple):
    stream: Any
    struck: Any
    order: Any
    totals: Any


@inline
def _next_shock(graph: FlatGraph, stream: Any, given_order: Any, line: int) -> tuple[int, int]:
    if given_order.size:
        while not shock_sampling.holds(graph.pending, given_order[line]):
            line += 1
        shock = given_order[line]
    else:
        shock = shock_sampling.pick(graph.pending, stream)
    shock_sampling.remove(graph.pending, shock)
    return shock, line


@inner
def _repair_until_working(graph: FlatGraph, buffers: _Buffers, given_order: Any) -> int:
    for shock in range(buffers.struck.size):
        buffers.struck[shock] = True
    load(graph, buffers.struck)
    steps, line = 0, np.int64(0)
    while not works(graph):
        buffers.totals[steps] = shock_sampling.total(graph.pending)
        shock, line = _next_shock(graph, buffers.stream, given_order, line)
        repair(graph, shock)
        steps += 1
    return steps


@inner
def _strike_until_failed(graph: FlatGraph, prune: bool, buffers: _Buffers, given_order: Any) -> int:
    """Undoing a shock is cheap and adding one is not: overshoot in growing batches, then walk back."""
    for shock in range(buffers.struck.size):
        buffers.struck[shock] = False
    steps, line, batch_end = 0, np.int64(0), 4 + buffers.struck.size // 3
    while True:
        while steps < batch_end and shock_sampling.total(graph.pending) > 0:
            buffers.totals[steps] = shock_sampling.total(graph.pending)
            shock, line = _next_shock(graph, buffers.stream, given_order, line)
            buffers.order[steps], buffers.struck[shock] = shock, True
            if prune:
                drop_struck(graph, shock)
            steps += 1
        load(graph, buffers.struck)
        if not works(graph):
            break
        batch_end *= 2
    while not works(graph):
        steps -= 1
        repair(graph, buffers.order[steps])
    return steps + 1


def conditional_values(
    graph: FlatGraph,
    walk: Walk,
    times: np.ndarray,
    wanted: np.ndarray,
    key: np.uint64,
    runs: tuple[int, int],
    stop: Any,
) -> tuple[np.ndarray, int]:
    """For each run the law of its last step's time, at `times`; and the steps of all runs together.

    The system must work with no shock and fail with all.
    """
    (first, count), size = runs, walk.rates.size
    buffers = _Buffers(
        np.empty(STREAM_WORDS, np.uint64), np.empty(size, np.bool_), np.empty(size, np.int64), np.empty(size)
    )
    values = np.zeros((count, times.size))
    return values, _walk_runs(graph, walk, times, wanted, key, first, stop, buffers, np.empty(size), values)


@plain_entry
def _walk_runs(
    graph: FlatGraph,
    walk: Walk,
    times: np.ndarray,
    wanted: np.ndarray,
    key: np.uint64,
    first: int,
    stop: Any,
    buffers: _Buffers,
    scratch: np.ndarray,
    values: np.ndarray,
) -> int:
    all_steps = 0
    for run in range(len(values)):
        if stop[0]:
            break
        start_stream(buffers.stream, key, first + run)
        given_order = walk.given[first + run] if walk.given.size else buffers.order[:0]
        shock_sampling.fill(graph.pending, walk.rates)
        if walk.prune:
            start_pruning(graph)
        if walk.anti:
            steps = _repair_until_working(graph, buffers, given_order)
        else:
            steps = _strike_until_failed(graph, walk.prune, buffers, given_order)
        fill_row(values[run], buffers.totals[:steps], times, wanted, scratch)
        all_steps += steps
    return all_steps


def crude_values(graph: FlatGraph, chances: np.ndarray, key: np.uint64, runs: tuple[int, int], stop: Any) -> np.ndarray:
    """1 for each run that fails when every shock strikes with its chance."""
    first, count = runs
    stream, struck, values = np.empty(STREAM_WORDS, np.uint64), np.empty(chances.size, np.bool_), np.zeros(count)
    _count_runs(graph, chances, key, first, stop, stream, struck, values)
    return values


@plain_entry
def _count_runs(
    graph: FlatGraph, chances: np.ndarray, key: np.uint64, first: int, stop: Any, stream: Any, struck: Any, values: Any
) -> None:
    for run in range(values.size):
        if stop[0]:
            break
        start_stream(stream, key, first + run)
        for shock in range(chances.size):
            struck[shock] = uniform(stream) < chances[shock]
        load(graph, struck)
        values[run] = not works(graph)

"""Splits a run between two dates, as soon as a jump makes it far more promising than the others.

Selection at fixed dates cannot help a scenario whose failures all fall within one step. Where repairs are quick, such
scenarios carry much of the probability and go unseen, so the estimate is low and its interval tight.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pycomp.engine.kernel.run import Run, as_run
from pycomp.methods.committors.steering import Steering
from pycomp.methods.particles.population import Population
from pycomp.native.jit import callback, inline
from pycomp.native.random import STREAM_WORDS, start_stream
from pycomp.native.structs import HOOK, Floats, Record, Struct, Words, address, call_hook

# A run is split when its weight times its potential is this many times that of a particle at the last date.
_LOG_EXCESS = math.log(4)


class _Window(Struct):
    score: int
    score_data: int
    log_ceiling: float
    weights: Floats
    log_masses: Floats
    unused_stream: Words


_as_window = _Window.at


class Watch(NamedTuple):
    """A listener for runs, and the logarithm of weight times potential of those that it paused; NaN for the others."""

    listener: tuple[int, Record]
    log_masses: np.ndarray


def watch_for(potential: Steering, weights: np.ndarray, log_unit: float) -> Watch:
    """`log_unit` is the logarithm of weight times potential that one particle should carry."""
    hook, data = potential.score()
    log_masses = np.full(weights.size, np.nan)
    window = Record(_Window, score=hook, score_data=data, log_ceiling=log_unit + _LOG_EXCESS)
    window.weights, window.log_masses, window.unused_stream = weights, log_masses, np.empty(STREAM_WORDS, np.uint64)
    return Watch((_look(), window), log_masses)


def split(paused: Population, log_masses: np.ndarray, log_unit: float, most: int) -> tuple[Population, Any, float]:
    """Give the particles with the weight of one copy, their counts, and the unit, raised to keep to `most` copies."""
    log_unit = max(log_unit, float(np.logaddexp.reduce(log_masses)) - math.log(most))
    counts = np.maximum(1, np.exp(log_masses - log_unit).astype(np.int64))
    return paused._replace(weights=paused.weights / counts), counts, log_unit


@callback(HOOK)
def _look(run_address: int, _: int) -> float:
    run = as_run(run_address)
    window = _as_window(run.job.listener_data)
    # A run that must differ from the preponderant trajectory would forget it if it were paused before it has.
    if not _has_drawn(run, window):
        return 0.0
    log_mass = call_hook(window.score, address(run.values), window.score_data) + math.log(window.weights[run.index])
    if not window.log_ceiling < log_mass < math.inf:
        return 0.0
    window.log_masses[run.index] = log_mass
    return 1.0


@inline
def _has_drawn(run: Run, window: _Window) -> bool:
    """A run that was given its budgets first uses its random stream when a clock rings."""
    start_stream(window.unused_stream, run.job.key, run.job.first + run.index)
    return run.stream[0] != window.unused_stream[0]

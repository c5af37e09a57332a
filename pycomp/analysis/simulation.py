"""`simulate`: the statistics of observed quantities over unbiased runs."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pycomp.arguments import chosen_seed, whole_number
from pycomp.compiler.process import derive
from pycomp.engine.simulator import Simulator
from pycomp.engine.workers import Workers, chunks
from pycomp.errors import InputError
from pycomp.model.system import System
from pycomp.native.random import stream_key


@dataclass(frozen=True)
class History:
    times: np.ndarray
    mean: dict[str, np.ndarray]
    std_error: dict[str, np.ndarray]
    time_average: dict[str, float]
    runs: int
    seed: int


def simulate(
    system: System,
    runs: int = 1000,
    times: Sequence[float] | None = None,
    observe: Mapping[str, Callable[[], Any]] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    horizon: float | None = None,
    *,
    stop_on_failure: bool = True,
) -> History:
    """Observe functions such as `lambda: room.temperature` at `times`. A run that fails keeps its last state."""
    runs, seed, names = whole_number(runs, "runs"), chosen_seed(seed), list(observe or {})
    process = derive(system, horizon, observe)
    if not stop_on_failure:
        process = replace(process, formulas=replace(process.formulas, events=()))
    moments = np.linspace(0, process.horizon, 11) if times is None else np.asarray(times, float)
    if not (moments.ndim == 1 and np.all(moments >= 0) and np.all(moments <= process.horizon)):
        raise InputError(f"times must be a list of times from 0 to the horizon, {process.horizon:g}.")
    distinct, order = np.unique(moments, return_inverse=True)
    task = functools.partial(_moments, Simulator(process), stream_key(seed), distinct)
    count, mean, squares = 0, np.zeros(1), np.zeros(1)
    for size, part_mean, part_squares in Workers(workers).map(task, chunks(0, runs, 4096)):
        shift, count = part_mean - mean, count + size
        mean, squares = (
            mean + shift * (size / count),
            squares + part_squares + shift**2 * (size * (count - size) / count),
        )
    error = np.sqrt(squares / (runs * max(1, runs - 1)))
    return History(
        moments,
        {name: mean[order, k] for k, name in enumerate(names)},
        {name: error[order, k] for k, name in enumerate(names)},
        {name: float(mean[-1, k]) for k, name in enumerate(names)},
        runs,
        seed,
    )


def _moments(simulator: Simulator, key: Any, times: np.ndarray, first: int, count: int) -> tuple[int, Any, Any]:
    runs = simulator.run(key, first, count, times=times, outputs=["integrals"])
    values = np.concatenate([runs.observed, runs.integrals[:, None] / simulator.process.horizon], axis=1)
    return count, values.mean(axis=0), values.var(axis=0) * count

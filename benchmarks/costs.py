"""Costs that are measured in the same way in this version and in the release, so it uses only what both have.

speed.py runs it in a fresh process under each. Usage: python benchmarks/costs.py FUNCTION ARGUMENTS_AS_JSON
"""

import functools
import importlib
import json
import math
import sys
import time
from typing import Any, NamedTuple

import growth
import numpy as np
import plants
from measuring import children_seconds, jumps_of, race_for, timed
from references import ANSWERS

import pycomp as pc
from pycomp import systems
from pycomp.compiler.program import compiled
from pycomp.engine.simulator import _state_function

QUIET: dict[str, Any] = {"seed": 1, "workers": 1, "progress": False}


class Effort(NamedTuple):
    """Seconds for one timing, for a method's pilot, and the most for an estimate that is carried to the goal."""

    timing: float
    pilot: float
    patience: float
    repeats: int
    replays: int


class Answer(NamedTuple):
    seconds: float
    extrapolated: bool
    runs: int
    probability: float
    std_error: float
    warnings: int


def plant_named(name: str) -> Any:
    build = getattr(plants, name.replace("-", "_"), None)
    return build() if build else systems.load(name)


def method_named(label: str) -> Any:
    """As `estimate` names it, or "ais, " and a committor."""
    return pc.AIS(label.removeprefix("ais, ")) if label.startswith("ais, ") else label


def crude_over_loop(name: str, effort: Effort) -> float:
    """The time of a crude run over its loop's, with the two taking turns."""
    plant, baseline = plant_named(name), importlib.import_module(f"baselines.{name.replace('-', '_')}")
    works = {
        "pycomp": lambda runs: pc.estimate(plant, "mc", runs=runs, max_runs=runs, **QUIET),
        "loop": lambda runs: baseline.loop(runs, np.random.default_rng(2), 1.0),
    }
    ours, loop = race_for(effort.timing, works, effort.repeats).values()
    return ours.per_run / loop.per_run


def jump_costs(name: str, labels: list[str], effort: Effort) -> dict[str, tuple[float, float]]:
    """For each method, the jumps in one of its runs, and the nanoseconds for each."""
    plant, works = plant_named(name), {}
    for label in labels:
        result = pc.estimate(plant, method_named(label), runs=10_000, **QUIET)
        works[label] = functools.partial(jumps_of, result._stages[-1].trajectories.runs)
    paces = race_for(effort.timing / 2, works, effort.repeats)
    return {label: (pace.outcome / pace.runs, 1e9 * pace.seconds / pace.outcome) for label, pace in paces.items()}


def _from_scratch(name: str, label: str, **goal: Any) -> tuple[float, pc.Result]:
    """One estimate and its time, with the tracing and compilation of the model."""
    compiled.cache_clear()
    _state_function.cache_clear()
    return timed(lambda: pc.estimate(plant_named(name), method_named(label), **QUIET, **goal))


def _forecast(name: str, label: str, goal: float, effort: Effort) -> tuple[float, pc.Result]:
    """The time to the goal, from the variance of the last of some growing pilots and the speed between the last two."""
    runs = 1000
    _from_scratch(name, label, runs=runs)  # Loads the method's own compiled code.
    set_up, result = _from_scratch(name, label, runs=runs)
    seconds, per_run = set_up, 0.0
    while result.relative_error > goal and seconds < max(effort.pilot, 1.5 * set_up):
        before, made, runs = seconds, result.runs, 3 * max(runs, result.runs)
        seconds, result = _from_scratch(name, label, runs=runs, max_runs=runs)
        per_run = max(0.0, seconds - before) / (result.runs - made)
    # Crude Monte Carlo's variance is known better from the answer than from a handful of failures.
    error = math.sqrt((1 / ANSWERS[name] - 1) / result.runs) if label == "mc" else result.relative_error
    return seconds + per_run * result.runs * max(0.0, (error / goal) ** 2 - 1), result


def time_to(name: str, label: str, goal: float, effort: Effort) -> Answer:
    """The time to a relative error of `goal`, with the set-up."""
    if label == "auto":  # It chooses otherwise when it is given the runs, so pilots would not foretell it.
        _from_scratch(name, label)
        seconds, result = _from_scratch(name, label, relative_error=goal)
        return Answer(seconds, False, result.runs, result.probability, result.std_error, len(result.warnings))
    seconds, result = _forecast(name, label, goal, effort)
    extrapolated, shortfall = not seconds <= effort.patience, 1.0
    if not extrapolated:
        # The cap only guards against a pilot that missed most of the variance.
        most = math.ceil(result.runs * max(10, 20 * effort.patience / result.seconds))
        seconds, result = _from_scratch(name, label, relative_error=goal, max_runs=most)
        shortfall = max(1.0, (result.relative_error / goal) ** 2)
    facts = (result.runs, result.probability, result.std_error, len(result.warnings))
    return Answer(seconds * shortfall, extrapolated or shortfall > 1, *facts)


def first_uses(questions: list[tuple[str, str]], _: Effort) -> list[float]:
    """For each model and method in turn, how much longer a short estimate takes the first time than the second."""

    def seconds(name: str, label: str) -> float:
        before = time.process_time() + children_seconds()
        pc.estimate(plant_named(name), method_named(label), runs=200, max_runs=200, **QUIET)
        return time.process_time() + children_seconds() - before

    return [seconds(*each) - seconds(*each) for each in questions]


def compiling(components: int, _: Effort) -> float:
    growth.prepared(growth.rooms(6))
    return sum(growth.prepared(growth.rooms(components))[:2])


if __name__ == "__main__":
    *arguments, effort = json.loads(sys.argv[2])
    print(json.dumps(globals()[sys.argv[1]](*arguments, Effort(*effort))))

"""Random hybrid models, against a simulator that shares no code with the engine."""

import numpy as np
import pytest
from engine.random_models import Built, Draw
from engine.reference import Reference

import pycomp as pc

TIMES = [3.1, 6.2, 9.3, 12.0]
RUNS = 8
# Parts, those of them that flow, and their coupling. The large ones are split into many units.
SHAPES = [(2, 1, 0), (4, 2, 0), (5, 3, 0.7), (7, 4, 0), (28, 3, 0), (3, 1, 0), (30, 5, 0.3), (4, 2, 1)]


@pytest.mark.parametrize("seed", range(12))
def test_runs_follow_the_reference_whatever_ran_before(seed):
    model = Draw(seed, *SHAPES[seed % len(SHAPES)]).model
    built = Built(model)
    asked = {"seed": 1, "observe": built.names, "times": TIMES}
    runs = [pc.replay(built.system, run=run, **asked) for run in range(RUNS)]
    values = np.array([[run.values[name] for name in built.names] for run in runs])

    jumps = [
        (event.time, int(event.component.removeprefix("part")), int(event.transition.removeprefix("move")))
        for event in runs[-1].events
        if event.cause == "random"
    ]
    reference = Reference(model)
    np.testing.assert_allclose(values[-1].T, reference.run(TIMES, jumps), atol=1e-6)
    assert len(runs[-1].events) == len(reference.log)

    history = pc.simulate(built.system, runs=RUNS, workers=1, **asked)
    np.testing.assert_allclose([history.mean[name] for name in built.names], values.mean(axis=0), atol=1e-6)

"""What a few crude runs show: the usual course of each feature, its scale, and which transitions are common."""

import contextlib
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node
from pycomp.engine.simulator import Simulator
from pycomp.errors import SimulationError
from pycomp.estimators.ensemble.routes import Distance, Side
from pycomp.estimators.ensemble.sweep_data import DATES
from pycomp.estimators.trajectories import work_of
from pycomp.parallel.workers import interruptibly

# What crude runs do this many times for each run is common.
COMMON = 0.02
# The first runs show what they cost. More follow while that is small.
_FIRST_RUNS, _MOST_RUNS, _MOST_WORK = 24, 200, 3e5
# A feature adds up if its ranks at half the horizon and at the end are this correlated; a random walk's are 0.7.
_PERSISTENCE = 0.35
# The scale of a feature that crude runs leave where it was, as a share of its size.
_LEAST_SCALE = 1e-2
# Forecasts are worked out for every particle, so they are few, and join only every so many dates by lines.
_MOST_FORECASTS, _FORECAST_STRIDE = 32, 4


class CrudeRuns:
    """Their states at each date, if the model has variables. `counts[failed, transition]` sums all `runs`."""

    def __init__(self, simulator: Simulator, key: np.uint64) -> None:
        self.simulator, self.runs, self.counts = simulator, 0, np.zeros((2, len(simulator.formulas.jumps)))
        self._states = np.empty((DATES + 1, 0, simulator.layout.state_size))
        # The sweeps judge whether a state that the model cannot handle matters.
        with contextlib.suppress(SimulationError):
            if simulator.formulas.variables:
                work = interruptibly(self._add, key, _FIRST_RUNS)
                if (more := int(min(_MOST_RUNS, _FIRST_RUNS * _MOST_WORK / work)) - _FIRST_RUNS) > 0:
                    interruptibly(self._add, key, more)

    def values_of(self, features: Sequence[Node]) -> list[np.ndarray]:
        """For each, `[date, run]`."""
        slots, (*shape, size) = self.simulator.layout.slots, self._states.shape

        def value_of(leaf: Node) -> np.ndarray:
            return self._states[..., slots[leaf]] if slots[leaf] < size else self.simulator.values[slots[leaf]]

        found = ex.evaluate(features, value_of)
        return [np.broadcast_to(np.nan_to_num(each, posinf=0.0, neginf=0.0), shape) for each in found]

    def _add(self, key: np.uint64, count: int) -> float:
        """Return the work that it took."""
        simulator, states, seen, counts, work = self.simulator, None, [], self.counts, 0.0
        advance = functools.partial(simulator.run, key, count=count, outputs=["end_states", "counts"])
        for date, until in enumerate(np.linspace(0, simulator.process.horizon, DATES + 1)):
            runs = advance(first=(DATES + 1) * self.runs + date * count, until=until, states=states)
            seen.append(states := runs.end_states)
            counts = counts + runs.counts.sum(axis=0)
            work += work_of(simulator, count, runs.jumps, runs.steps)
        self.runs, self.counts, self._states = self.runs + count, counts, np.hstack([self._states, seen])
        return work


def forecasts(crude: CrudeRuns, margins: Mapping[Side, Node]) -> dict[Side, Distance]:
    """Distances for the conditions that hold at the start and usually lapse, as when output is short of a target.

    Such a margin shows nothing until it is too late. So the distance is the margin that would be left at the horizon
    if it went on as usual, as a share of the widest usual one.
    """
    found, dates = {}, np.linspace(0, crude.simulator.process.horizon, DATES + 1)[::_FORECAST_STRIDE]
    usual = UsualCourse(crude, list(margins.values())[:_MOST_FORECASTS])
    for (side, margin), course in zip(margins.items(), usual.medians[:, ::_FORECAST_STRIDE], strict=False):
        if course[-1] > 0:
            to_come = [
                ex.mul(ex.number(bend), ex.select(ex.below(ex.TIME, date), ex.sub(date, ex.TIME), ex.ZERO))
                for date, bend in zip(map(ex.number, dates[1:]), _bends(dates, course), strict=True)
            ]
            share = ex.div(ex.total([margin, *to_come]), ex.number(course.max()))
            found[side] = Distance(ex.select(ex.below(ex.ZERO, share), share, ex.ZERO), course[-1] / course.max())
    return found


def _bends(dates: np.ndarray, course: np.ndarray) -> np.ndarray:
    """By how much the slope falls at each date after the first. It is 0 after the last."""
    return -np.diff(np.diff(course) / np.diff(dates), append=0.0)


class UsualCourse:
    """`courses[feature, date]` is a mean and a standard deviation, and `medians` is indexed alike. `reached` is the
    share of the runs that took a feature to 0. One that `drifts` adds up in one direction."""

    def __init__(self, crude: CrudeRuns, features: Sequence[Node]) -> None:
        self.adds_up, self.drifts = np.zeros((2, len(features)), bool)
        self.courses, self.medians = np.ones((len(features), DATES + 1, 2)), np.zeros((len(features), DATES + 1))
        self.reached = np.zeros(len(features))
        for place, seen in enumerate(crude.values_of(features) if crude.runs else ()):
            self.medians[place], self.reached[place] = np.median(seen, axis=1), (seen <= 0).any(axis=0).mean()
            size, spreads = float(np.abs(seen).max()) or 1.0, seen.std(axis=1)
            varies = spreads > 1e-9 * size
            middle, end = (np.searchsorted(np.sort(each), each) for each in (seen[DATES // 2], seen[-1]))
            # Not if most runs leave it at one value: then rare events move it.
            spread_out = varies[[DATES // 2, -1]].all() and np.bincount(end).max() < 0.8 * crude.runs
            self.adds_up[place] = spread_out and np.corrcoef(middle, end)[0, 1] > _PERSISTENCE
            if self.adds_up[place]:
                self.courses[place] = np.c_[seen.mean(axis=1), np.where(varies, spreads, spreads[varies].min())]
                changes = np.diff(self.courses[place, DATES // 2 :, 0])
                self.drifts[place] = abs(changes.sum()) > max(spreads[-1], np.abs(changes).sum() / 2)
            else:
                self.courses[place] = np.median(seen), seen.std() if seen.std() > 1e-9 * size else _LEAST_SCALE * size

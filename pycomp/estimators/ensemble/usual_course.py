"""What a few crude runs show: the usual course of each feature, its scale, and which transitions are common."""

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

# The first runs show what they cost. More follow while that is small.
_FIRST_RUNS, _MOST_RUNS, _MOST_WORK = 24, 200, 3e5
# A feature adds up if its ranks at half the horizon and at the end are this correlated; a random walk's are 0.7.
_PERSISTENCE = 0.35
# The scale of a feature that crude runs leave where it was, as a share of its size.
_LEAST_SCALE = 1e-2
# Forecasts are worked out for every particle, so they are few, and join only every so many dates by lines.
_MOST_FORECASTS, _FORECAST_STRIDE = 32, 4


def forecasts(simulator: Simulator, margins: Mapping[Side, Node], key: np.uint64) -> dict[Side, Distance]:
    """Distances for the conditions that hold at the start and usually lapse, as when output is short of a target.

    Such a margin shows nothing until it is too late. So the distance is the margin that would be left at the horizon
    if it went on as usual, as a share of the widest usual one.
    """
    found, dates = {}, np.linspace(0, simulator.process.horizon, DATES + 1)[::_FORECAST_STRIDE]
    usual = UsualCourse(simulator, list(margins.values())[:_MOST_FORECASTS], key)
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
    """`courses[feature, date]` is a mean and a standard deviation, and `medians` is indexed alike.
    `counts[failed, transition]` sums all `runs`, and `reached` is the share of them that took a feature to 0."""

    def __init__(self, simulator: Simulator, features: Sequence[Node], key: np.uint64) -> None:
        self.runs, self.counts = 0, np.zeros((2, len(simulator.formulas.jumps)))
        self.adds_up, self.courses = [False] * len(features), np.ones((len(features), DATES + 1, 2))
        self.medians = np.zeros((len(features), DATES + 1))
        self.reached = np.zeros(len(features))
        if not (features and simulator.formulas.variables):
            return
        try:
            values, work = interruptibly(self._observed, simulator, features, key, _FIRST_RUNS)
            if (more := int(min(_MOST_RUNS, _FIRST_RUNS * _MOST_WORK / work)) - _FIRST_RUNS) > 0:
                values = np.dstack([values, interruptibly(self._observed, simulator, features, key, more)[0]])
        except SimulationError:
            # The sweeps judge whether a state that the model cannot handle matters.
            return
        for place, seen in enumerate(np.nan_to_num(values, posinf=0.0, neginf=0.0)):
            self.medians[place] = np.median(seen, axis=1)
            self.reached[place] = (seen <= 0).any(axis=0).mean()
            size, spreads = float(np.abs(seen).max()) or 1.0, seen.std(axis=1)
            varies = spreads > 1e-9 * size
            middle, end = (np.searchsorted(np.sort(each), each) for each in (seen[DATES // 2], seen[-1]))
            # Not if most runs leave it at one value: then rare events move it.
            spread_out = varies[[DATES // 2, -1]].all() and np.bincount(end).max() < 0.8 * self.runs
            self.adds_up[place] = bool(spread_out and np.corrcoef(middle, end)[0, 1] > _PERSISTENCE)
            if self.adds_up[place]:
                self.courses[place] = np.c_[seen.mean(axis=1), np.where(varies, spreads, spreads[varies].min())]
            else:
                self.courses[place] = np.median(seen), seen.std() if seen.std() > 1e-9 * size else _LEAST_SCALE * size

    def _observed(
        self, simulator: Simulator, features: Sequence[Node], key: np.uint64, count: int
    ) -> tuple[np.ndarray, float]:
        """`[feature, date, run]`, and the work that it took."""
        states, seen, work = None, [], 0.0
        advance = functools.partial(simulator.run, key, count=count, outputs=["end_states", "counts"])
        for date, until in enumerate(np.linspace(0, simulator.process.horizon, DATES + 1)):
            runs = advance(first=(DATES + 1) * self.runs + date * count, until=until, states=states)
            seen.append(states := runs.end_states)
            self.counts += runs.counts.sum(axis=0)
            work += work_of(simulator, count, runs.jumps, runs.steps)
        self.runs += count
        slots, rows = simulator.layout.slots, np.array(seen)

        def value_of(leaf: Node) -> np.ndarray:
            return rows[..., slots[leaf]] if slots[leaf] < rows.shape[2] else simulator.values[slots[leaf]]

        return np.array([np.broadcast_to(each, rows.shape[:2]) for each in ex.evaluate(features, value_of)]), work

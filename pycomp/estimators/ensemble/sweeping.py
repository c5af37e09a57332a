"""One sweep: a population taken from the start to the horizon. Its weight of failures is an unbiased estimate."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycomp.engine.faults import explain
from pycomp.engine.hooks import called
from pycomp.engine.kernel.batch import run_job
from pycomp.engine.kernel.run import STOPPED, Bias, Job
from pycomp.engine.workspace import Workspace
from pycomp.errors import SimulationError
from pycomp.estimators.ensemble.allocation import INDEX_BITS, select
from pycomp.estimators.ensemble.forcing import (
    add_outcomes,
    hold_back,
    pause,
    scripted_odds,
    take_step,
    take_unforced_steps,
)
from pycomp.estimators.ensemble.starts import Starts
from pycomp.estimators.ensemble.sweep_data import (
    DATES,
    FEATURES,
    FULL,
    LEVELS,
    MOST_DEMANDS,
    SLOTS,
    Particles,
    Sweep,
    as_sweep,
)
from pycomp.estimators.ensemble.views import Views, draws_later
from pycomp.estimators.trajectories import work_of
from pycomp.native.jit import callback, inline
from pycomp.native.random import STREAM_WORDS, start_stream
from pycomp.native.structs import HOOK, Record, shifted
from pycomp.parallel.workers import stop_flag
from pycomp.stats.tally import Tally

# The memory for a generation's parents. It caps the steps of a generation, and so that for their children.
_PARENT_BYTES, _MOST_PARENTS = 1 << 24, 1 << 17
# Room for children is reserved and only used as needed. A sweep that outgrows it is made again with more.
_CHILDREN, _GROWTH = 8, 4
_HISTORY_BYTES = 1 << 26
# The first instant's demands and draws are sampled with this share of a sweep's steps.
_ROOT_SHARE = 0.1
# An unseen sweep may exceed the mean by this many times what the largest does. On resampled sweeps of random models,
# that makes misses by over three errors four times rarer, for a third more work.
_UNSEEN = 2.0
# The fields that a `Sweep` takes from its `Views` as they are.
_FROM_VIEWS = (
    *("dates", "stride", "free", "unforced", "transitions", "order", "kind_ends", "interruptible"),
    *("credited", "mode_keys", "failed", "failing_count", "switch_count", "courses", "owned"),
)


@dataclass(frozen=True)
class Totals:
    """The sum of sweeps. `levels[route, level]` is the flux that came at least that near, and `squares` sums its
    squares. `lost` is the weight that was dropped where the model failed."""

    tally: Tally = field(default_factory=Tally)
    levels: Any = 0.0
    squares: Any = 0.0
    steps: int = 0
    work: float = 0.0
    lost: float = 0.0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(mine + getattr(other, name) for name, mine in vars(self).items()))

    @property
    def error(self) -> float:
        """Sweeps that have missed the heavy ones are low, and look steady too. So their standard error allows for one
        more sweep, heavier than any so far."""
        tally = self.tally
        excess = float(tally.largest[0]) - tally.mean if tally.hits else 0.0
        return math.hypot(tally.std_error, _UNSEEN * excess / max(1, tally.runs))


class Pilot(NamedTuple):
    """A sweep with the weight that passed through each bin, and the weight of the failures that descend from it."""

    totals: Totals
    flux: np.ndarray
    credit: np.ndarray


@dataclass(frozen=True)
class Plan:
    """How sweeps spend their steps; `Sweep` describes the fields. With no `known` flux, they scout."""

    views: Views
    key: Any
    budget: float
    bulk: float
    guess: float = 0.0
    tolerated: float = np.inf
    known: np.ndarray | None = None
    effort: np.ndarray | None = None

    def sweep(self, number: int) -> Totals:
        starts = self._starts(number)
        return self._totals(self._made(number, starts, learning=False), starts)

    def pilot(self, number: int) -> Pilot:
        sweep = self._made(number, starts := self._starts(number), learning=True)
        return Pilot(self._totals(sweep, starts), sweep.flux, sweep.credit)

    def _starts(self, number: int) -> Starts:
        state = self.views.simulator.initial_state
        if not self.views.initial_draws:
            return Starts(state[None], np.ones(1), np.zeros(1, np.int64), 0.0)
        count = min(self.budget, _PARENT_BYTES / state.nbytes, _MOST_PARENTS)
        return self.views.initial_draws.starts(count, self.guess, np.random.default_rng([int(self.key), number]))

    def _totals(self, sweep: Record, starts: Starts) -> Totals:
        levels, job = np.cumsum(sweep.levels, axis=1), sweep.job
        work = starts.work + work_of(self.views.simulator, sweep.calls, job.jumps, job.steps)
        return Totals(Tally.of(np.array([sweep.total])), levels, levels**2, sweep.steps, work, sweep.lost)

    def _made(self, number: int, starts: Starts, learning: bool) -> Record:
        simulator, room = self.views.simulator, _CHILDREN
        # Held until the sweep is over, since their code goes with them.
        functions = simulator.function(self.views.features), self.views.rates and simulator.function(self.views.rates)
        with simulator.workspace() as workspace:
            while True:
                sweep = self._memory(workspace, starts, room, learning)
                sweep.feature_function, sweep.rate_function = (each and each.address for each in functions)
                called(_carry_out)(sweep.address, number)
                if sweep.status != FULL:
                    break
                room *= _GROWTH
            if sweep.status == STOPPED:
                raise KeyboardInterrupt
            if sweep.status:
                raise explain(simulator.program, workspace)
        return sweep

    def _memory(self, workspace: Workspace, starts: Starts, room: int, learning: bool) -> Record:
        views, simulator = self.views, self.views.simulator
        size, view_count, routes = simulator.layout.state_size, len(views.labels), len(views.routes)
        parents = int(max(min(_PARENT_BYTES // (8 * size), _MOST_PARENTS, 8 * self.budget), 8 * self.bulk, 2048))
        parents = max(parents, count := len(starts.weights))
        children = room * parents
        if children > 1 << INDEX_BITS:
            raise SimulationError("The ensemble's steps have too many outcomes to hold. Use method='ais'.")
        rows = _HISTORY_BYTES // (8 * (2 + view_count + routes)) if learning else 0
        slots, jumps = view_count * SLOTS, len(views.transitions)
        job = Record(Job, key=np.uint64(self.key).view(np.int64), count=1, stop=stop_flag())
        job.ended, job.end_times, job.log_weights = np.zeros(1, np.int64), np.zeros(1), np.zeros(1)
        sweep = Record(
            Sweep,
            **{name: getattr(self, name) for name in ("budget", "bulk", "guess", "tolerated")},
            **{name: getattr(views, name) for name in _FROM_VIEWS},
            loose=views.unforced.any(),
            deviation_count=len(views.courses),
            **{name: np.empty(children, np.int64) for name in ("keys", "spare_keys")},
            kernel=run_job(),
            run=workspace.run,
            job=job,
            stream=np.empty(STREAM_WORDS, np.uint64),
            horizon=simulator.process.horizon,
            event=0 if views.event is None else views.event + 1,
            values=simulator.values.copy(),
            parents=_particles(parents, size),
            children=_particles(children, size),
            parent=-1,
            kind_count=len(views.kind_ends),
            rate_count=len(views.rates),
            strengths=np.zeros(jumps),
            chances=np.zeros(jumps),
            midway=np.empty(size),
            script=np.empty(MOST_DEMANDS, np.int64),
            features=np.empty(len(views.features)),
            route_count=routes,
            feature_count=len(views.features),
            labels=np.zeros(FEATURES + len(views.features), np.int64),
            views=views.labels,
            view_count=view_count,
            bins=np.empty(children * view_count, np.int64),
            shares=np.empty(children),
            flux=np.zeros(slots),
            known=np.zeros(slots) if self.known is None else self.known,
            effort=np.ones(slots) if self.effort is None else self.effort,
            scouting=self.known is None,
            levels=np.zeros((routes, LEVELS)),
            history=np.empty(rows * (1 + view_count), np.int64),
            scores=np.empty(rows * (1 + routes)),
            history_capacity=rows,
            credit=np.zeros(slots if learning else 0),
        )
        first = sweep.parents
        first.states[:count], first.weights[:count], first.rarities[:count], first.count = *starts[:3], count
        if views.free:
            return sweep
        job.listener, job.listener_data = pause(), sweep.address
        job.budgets, job.forced = np.full(simulator.clock_count, np.inf), np.full(1, -1)
        sweep.draw_count = len(simulator.formulas.draws) * draws_later(simulator.formulas)
        if sweep.draw_count or sweep.loose or any(jump.probability for jump in simulator.formulas.jumps):
            keys, sweep.tilts = np.zeros_like(views.mode_keys), np.zeros(3 * sweep.draw_count)
            job.bias = Record(Bias, update=hold_back(), odds=scripted_odds(), keys=keys, data=sweep.address)
        return sweep


def _particles(capacity: int, size: int) -> Record:
    whole = {name: np.empty(capacity, np.int64) for name in ("parents", "copies", "rarities")}
    return Record(Particles, states=np.empty((capacity, size)), weights=np.empty(capacity), capacity=capacity, **whole)


@callback(HOOK)
def _carry_out(sweep_address: int, number: int) -> float:
    sweep = as_sweep(sweep_address)
    parents, run = sweep.parents, sweep.run
    start_stream(sweep.stream, sweep.job.key, number)
    sweep.job.first = number << 40
    copies = 1 + int(min(_ROOT_SHARE * sweep.budget, parents.capacity / 4) / parents.count)
    for k in range(parents.count):
        state, sweep.rarity = shifted(parents.states, k * run.state_size), parents.rarities[k]
        if sweep.free:
            take_unforced_steps(sweep, state, 1.0, 1 + int(sweep.budget / (1 if sweep.scouting else DATES)))
        else:
            add_outcomes(sweep, state, 0.0, parents.weights[k], copies)
    while sweep.children.count and not sweep.status:
        select(sweep)
        for k in range(parents.count):
            state, sweep.parent = shifted(parents.states, k * run.state_size), parents.parents[k]
            sweep.rarity = parents.rarities[k]
            if sweep.free or sweep.loose:
                take_unforced_steps(sweep, state, parents.weights[k], parents.copies[k])
            else:
                take_step(sweep, state, parents.weights[k], parents.copies[k], sweep.horizon)
    _credit_ancestors(sweep)
    return 0.0


@inline
def _credit_ancestors(sweep: Sweep) -> None:
    width, views = 1 + sweep.route_count, sweep.view_count
    for row in range(sweep.history_count - 1, -1, -1):
        entry, scores = shifted(sweep.history, row * (1 + views)), shifted(sweep.scores, row * width)
        if scores[0]:
            for view in range(views):
                sweep.credit[entry[1 + view]] += scores[1 + sweep.credited[view]]
            if entry[0] >= 0:
                for k in range(width):
                    sweep.scores[entry[0] * width + k] += scores[k]

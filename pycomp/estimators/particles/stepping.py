"""One island of IPS, SMC or IPS+M: extend the particles to the next date, select among them, and repeat.

A particle that fails leaves the population and its weight is added to the estimate, so all copies go to the living.
See Del Moral and Garnier, "Genealogical particle analysis of rare events" (2005).
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycomp.engine.simulator import Simulator
from pycomp.errors import InputError
from pycomp.estimators.importance.committors.importance_function import ImportanceFunction
from pycomp.estimators.particles.branching import split, watch_for
from pycomp.estimators.particles.guidance import guidance
from pycomp.estimators.particles.islands import WATCHED_WORK, IslandResult
from pycomp.estimators.particles.memorization import differing_budgets, preponderant
from pycomp.estimators.particles.population import (
    NO_ANCESTOR,
    REPLACED,
    Arrival,
    Population,
    clustered,
    joined,
    selected,
    shares_of,
)
from pycomp.estimators.particles.resampling import resample
from pycomp.estimators.trajectories import work_of

_MOST_BRANCHINGS = 16  # within a step: more than the failures in any cut set that matters
_MOST_RUNS = 8  # for each particle within a step, which bounds what branching costs
_EVEN_SHARE = 0.3  # of the ways to differ: a demand or a timer is then met beside a far quicker repair


@dataclass(frozen=True)
class SteppedIsland:
    """It selects when the effective sample size is below `threshold` times the island's size."""

    simulator: Simulator
    event: int | None
    potential: ImportanceFunction
    steps: int
    resampling: str
    threshold: float
    memorize: bool
    branching: bool
    guided: bool

    def __call__(self, size: int, run_key: Any, key: Any) -> IslandResult:
        return _Sweep(self, size, run_key, key).run()


class _Sweep:
    def __init__(self, plan: SteppedIsland, size: int, run_key: Any, key: Any) -> None:
        self.plan, self.size, self.run_key, self.key = plan, size, run_key, key
        self.runs = self.selections = 0
        self.work = 0.0
        self.draws = itertools.count()
        self.score = plan.potential.score()
        self.bias = guidance(plan.potential) if plan.guided else None

    def run(self) -> IslandResult:
        plan, start = self.plan, self.plan.simulator.initial_state[None].copy()
        particles = Population(start, np.zeros(1, np.int64), np.full(1, 1 / self.size), np.full(1, NO_ANCESTOR))
        counts, log_mass = np.full(1, self.size), float(self._log_potentials(start)[0])
        ancestors, weights = [], []
        for step in range(1, plan.steps + 1):
            until = plan.simulator.process.horizon * (step / plan.steps)
            particles, ended = self._advance(particles, counts, until, log_mass - math.log(self.size))
            failed = (ended > 0 if plan.event is None else ended == plan.event + 1)[particles.rows].nonzero()
            ancestors.append(particles.ancestors[failed])
            weights.append(particles.weights[failed])
            if step == plan.steps or not (particles := clustered(particles, ended)).rows.size:
                break
            particles, counts, log_mass = self._select(particles)
        failures = np.concatenate(ancestors), np.concatenate(weights)
        return IslandResult.of(self.size, *failures, self.selections, self.work)

    def _select(self, particles: Population) -> tuple[Population, np.ndarray, float]:
        shares, effective_size, log_mass = shares_of(particles, self._log_potentials(particles.states))
        # Branching adds particles, which only resampling takes away.
        if effective_size >= self.plan.threshold * self.size and shares.size <= 2 * self.size:
            return particles, np.ones(shares.size, np.int64), log_mass
        self.selections += 1
        counts = resample(shares, self.size, self.plan.resampling, self.key, next(self.draws))
        return *selected(particles, shares, counts), log_mass

    def _advance(self, particles: Population, counts: np.ndarray, until: float, log_unit: float) -> Arrival:
        """Bring `counts` copies of the particles to the date `until`, splitting those that are paused on the way."""
        arrivals: list[Arrival] = []
        last_run = self.runs + _MOST_RUNS * self.size
        for branchings in itertools.count():
            affordable = branchings < _MOST_BRANCHINGS and self.runs < last_run
            watched = self.plan.branching and affordable and log_unit > -math.inf
            log_masses = self._extend(particles, counts, until, log_unit if watched else None, arrivals)
            (paused,) = (log_masses == log_masses).nonzero()
            if not paused.size:
                break
            ran = arrivals[-1].particles
            particles = Population(
                ran.states[paused], np.arange(paused.size), ran.weights[paused], ran.ancestors[paused]
            )
            particles, counts, log_unit = split(particles, log_masses[paused], log_unit, self.size)
            arrivals[-1].ended[paused] = REPLACED
        return joined(arrivals)

    def _extend(
        self, particles: Population, counts: np.ndarray, until: float, log_unit: float | None, arrivals: list[Arrival]
    ) -> np.ndarray:
        """Add the preponderant runs to `arrivals`, and then the random ones. Give the latter's `Watch.log_masses`."""
        simulator, (states, rows, weights, ancestors) = self.plan.simulator, particles
        options: dict[str, Any] = {"until": until, "states": states, "outputs": ["end_states"]}
        if self.plan.memorize:
            quiet = preponderant(simulator, states, until)
            self.work += work_of(simulator, len(states), quiet.jumps, quiet.steps)
            hazards = quiet.spent.sum(axis=1)[rows]
            staying = Population(quiet.end_states, rows, weights * counts * np.exp(-hazards), ancestors)
            arrivals.append(Arrival(staying, quiet.ended))
            weights = weights * -np.expm1(-hazards)
        origins, weights, ancestors = _copies(rows, weights, ancestors, counts, self.runs)
        if self.plan.memorize:
            even = _EVEN_SHARE if self.plan.guided else 0.0
            options["budgets"], ratios = differing_budgets(quiet.spent, origins, even, self.key, next(self.draws))
            weights *= ratios
        log_masses = np.empty(0)
        if log_unit is not None:
            options["listener"], log_masses = watch_for(self.score, weights, log_unit, self.plan.memorize)
        runs = simulator.run(self.run_key, self.runs, origins.size, origins=origins, bias=self.bias, **options)
        weights = weights * np.exp(runs.log_weights) if self.bias else weights
        self.runs += origins.size
        self.work += WATCHED_WORK * work_of(simulator, origins.size, runs.jumps, runs.steps)
        arrivals.append(Arrival(Population(runs.end_states, np.arange(origins.size), weights, ancestors), runs.ended))
        return log_masses

    def _log_potentials(self, states: np.ndarray) -> np.ndarray:
        values = self.plan.potential.log_values(states)
        if not values.max() < np.inf:
            raise InputError(
                f"The potential is negative, infinite or NaN in a state reached at time {states[0, 0]:g}. "
                "It must be a finite number, 0 or more, that grows as failure nears."
            )
        return values


def _copies(
    rows: np.ndarray, weights: np.ndarray, ancestors: np.ndarray, counts: np.ndarray, first: int
) -> tuple[np.ndarray, ...]:
    """Repeat each particle that has a weight. A copy with no ancestor becomes one, numbered on from `first`."""
    copied = np.arange(rows.size).repeat(counts * (weights > 0))
    ancestors = ancestors[copied]
    (founders,) = (ancestors == NO_ANCESTOR).nonzero()
    ancestors[founders] = first + founders
    return rows[copied], weights[copied], ancestors

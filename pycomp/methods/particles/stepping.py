"""One island of IPS, SMC or IPS+M: extend the particles to the next date, select among them, and repeat.

A particle that fails leaves the population and its weight is added to the estimate, so all copies go to the living.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pycomp.engine.simulator import Simulator
from pycomp.errors import InputError
from pycomp.methods.committors.steering import Steering
from pycomp.methods.particles.islands import Harvest
from pycomp.methods.particles.memorization import differing_budgets, preponderant
from pycomp.methods.particles.population import NOBODY, Population, clustered, selected, shares_of
from pycomp.methods.particles.resampling import resample
from pycomp.native.jit import entry


@dataclass(frozen=True)
class Stepping:
    """It selects when the effective sample size is below `threshold` times the island's size."""

    simulator: Simulator
    event: int | None
    potential: Steering
    steps: int
    resampling: str
    threshold: float
    memorize: bool

    def __call__(self, size: int, run_key: Any, key: Any) -> Harvest:
        start = self.simulator.initial_state[None].copy()
        particles = Population(start, np.zeros(1, np.int64), np.full(1, 1 / size), np.full(1, NOBODY))
        counts, selections = np.full(1, size), 0
        ancestors, weights = [], []
        for step in range(self.steps):
            particles, ended = self._extend(particles, counts, step, step * size, run_key, key)
            failed = (ended > 0 if self.event is None else ended == self.event + 1)[particles.rows].nonzero()
            ancestors.append(particles.ancestors[failed])
            weights.append(particles.weights[failed])
            if step == self.steps - 1 or not (particles := clustered(particles, ended)).rows.size:
                break
            shares, effective_size = shares_of(particles, self._log_potentials(particles.states))
            if effective_size < self.threshold * size:
                particles, counts = selected(particles, shares, resample(shares, size, self.resampling, key, 2 * step))
                selections += 1
            else:
                counts = np.ones(particles.rows.size, np.int64)
        return Harvest.of(size, np.concatenate(ancestors), np.concatenate(weights), selections)

    def _extend(
        self, particles: Population, counts: np.ndarray, step: int, first: int, run_key: Any, key: Any
    ) -> tuple[Population, np.ndarray]:
        """The particles at the step's end, and how the run to each of their states ended."""
        simulator, states = self.simulator, particles.states
        until = simulator.process.horizon * ((step + 1) / self.steps)
        quiet = preponderant(simulator, states, until) if self.memorize else None
        hazards = quiet.spent if quiet else np.full((len(states), 1), np.inf)
        origins, rows, weights, ancestors = _offspring(*particles[1:], counts, hazards, first)
        budgets = differing_budgets(hazards, origins, key, 2 * step + 1) if quiet else None
        runs = simulator.run(
            run_key, first, origins.size, until=until, states=states, origins=origins, budgets=budgets, outputs=_STATES
        )
        if not quiet:
            return Population(runs.end_states, rows, weights, ancestors), runs.ended
        states = np.concatenate([runs.end_states, quiet.end_states])
        return Population(states, rows, weights, ancestors), np.concatenate([runs.ended, quiet.ended])

    def _log_potentials(self, states: np.ndarray) -> np.ndarray:
        values = self.potential.log_values(states)
        if not values.max() < np.inf:
            raise InputError(
                f"The potential is negative, infinite or NaN in a state reached at time {states[0, 0]:g}. "
                "It must be a finite number, 0 or more, that grows as failure nears."
            )
        return values


_STATES = ("end_states",)


@entry
def _offspring(
    rows: np.ndarray, weights: np.ndarray, ancestors: np.ndarray, counts: np.ndarray, hazards: np.ndarray, first: int
) -> tuple[np.ndarray, ...]:
    """Split each particle's weight between its copies, which differ, and its cluster's preponderant trajectory.

    Give the cluster that each random run starts from, and the offspring's rows, weights and ancestors. Their rows are
    those of the random runs and then of the preponderant ones. A run that leaves nobody's line founds its own.
    """
    staying, leaving = np.empty(len(hazards)), np.empty(len(hazards))
    for row in range(len(hazards)):
        total = hazards[row].sum()
        staying[row], leaving[row] = np.exp(-total), -np.expm1(-total)
    most = counts.sum() + rows.size
    origins, new_rows = np.empty(most, np.int64), np.empty(most, np.int64)
    new_weights, new_ancestors = np.empty(most), np.empty(most, np.int64)
    runs = 0
    for i in range(rows.size):
        for _ in range(counts[i] if leaving[rows[i]] > 0 else 0):
            origins[runs], new_rows[runs], new_weights[runs] = rows[i], runs, weights[i] * leaving[rows[i]]
            new_ancestors[runs] = first + runs if ancestors[i] == NOBODY else ancestors[i]
            runs += 1
    size = runs
    for i in range(rows.size):
        if staying[rows[i]] > 0:
            new_rows[size], new_ancestors[size] = runs + rows[i], ancestors[i]
            new_weights[size] = counts[i] * weights[i] * staying[rows[i]]
            size += 1
    return origins[:runs], new_rows[:size], new_weights[:size], new_ancestors[:size]

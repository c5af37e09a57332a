"""A route's graph with U on it, and the same with finer levels of time."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pycomp.estimators.importance.committors.solved import backward
from pycomp.estimators.importance.committors.solved.closure import Closed
from pycomp.estimators.importance.committors.solved.cones import Route
from pycomp.estimators.importance.committors.solved.places import Places
from pycomp.estimators.importance.committors.solved.schedule import Levels

FLOOR = 0.03  # adding this share of p to U leaves as many runs unbiased, and bounds the harm where U is far too low
MOST_VALUES = 12_000_000  # in a solution, for the sake of memory
SETTLED = 0.7  # a solution is in doubt if the last refinement changed the logarithm of p by more
_MOST_PARTS = 4  # of a level: with more, the renewals of the bias cost more than they save


class Solving(NamedTuple):
    """How a solution was found, as `backward.solve` describes it; the node at which runs start; and the work taken."""

    substeps: int = 1
    curved: bool = False
    root: int = 0
    work: int = 0


@dataclass(frozen=True)
class SolvedGraph:
    """A route's closed graph, with U as `values[node, level]`.

    Attributes:
        complete: The modes left unexplored are unlikely to matter.
        resolved: The same holds for the points of the grid.
        faithful: The graph follows all that matters, so that if it shows no way to fail there is none.
        rough: The model changes with the time too often for the phases to follow.
        change: What the last refinement changed the logarithm of the probability by.
    """

    route: Route
    places: Places
    nodes: np.ndarray
    edges: np.ndarray
    levels: Levels
    values: np.ndarray
    probability: float
    complete: bool
    resolved: bool = True
    faithful: bool = True
    rough: bool = False
    change: float = 0.0
    solving: Solving = field(default_factory=Solving)

    @property
    def settled(self) -> bool:
        return self.change < SETTLED

    @property
    def conclusive(self) -> bool:
        """Whether, if it shows no way to fail, only modes left unexplored can hide one."""
        return self.resolved and (self.faithful or not self.complete)

    def with_finer_levels(self, work: float) -> Self:
        """Solved again with each level in as many parts as this work allows, so that a bias can follow U closely."""
        (substeps, curved, root, taken), (times, firsts) = self.solving, self.levels
        parts = int(min(_MOST_PARTS, work / (taken + 1), MOST_VALUES / self.values.size))
        if parts < 2:
            return self
        places = np.arange((len(times) - 1) * parts + 1) / parts
        levels = Levels(np.interp(places, np.arange(len(times)), times), parts * firsts)
        graph, coarse = Closed(self.nodes, self.edges, np.zeros(0)), None
        budget, scale = 2 * parts * taken, self.probability
        if self.nodes["fine"].any():
            modes = graph._replace(nodes=self.nodes[self.nodes["fine"] == 0])
            coarse = backward.solve(modes, levels, 1, False, budget, None, scale).values
        values = backward.solve(graph, levels, substeps, curved, budget, coarse, scale).values
        return replace(self, levels=levels, values=values, probability=values[root, 0]) if values[root, 0] else self

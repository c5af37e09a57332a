"""Puts together the committor that needs no tuning: a graph for each route, and the fault tree if they fall short."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pycomp.compiler.formulas import RATE
from pycomp.engine.simulator import Simulator
from pycomp.estimators.importance.committors.computed import ComputedImportanceFunction
from pycomp.estimators.importance.committors.solved.biasing import SolvedImportanceFunction
from pycomp.estimators.importance.committors.solved.cones import Route, routes_of
from pycomp.estimators.importance.committors.solved.exploration import Exploration
from pycomp.estimators.importance.committors.solved.solution import SolvedGraph

if TYPE_CHECKING:
    from pycomp.faulttrees.tree import FaultTree

# Beyond this many unlike components that can fail on one route, even the pairs of failures are too many to explore.
_MOST_EXPLORED = 60
_MANY_ROUTES = 24  # looking this many up at each jump costs as much as a pass over a fault tree
_ROUTES_BUDGETS = 2  # the routes together get this many times the work of a lone one
_LEAST_BUDGET = 0.05  # but each at least this share
# The shares of the runs that are spread evenly over the routes, and over those whose probability is in doubt.
_EVEN_SHARE, _DOUBTED_SHARE = 0.02, 0.2
_FAR_OFF = 30  # runs that find this many times less than the graphs have missed something


def assembled(
    simulator: Simulator,
    event: int | None,
    find_tree: "Callable[[], FaultTree | None]",
    effort: int,
    hurry: Callable[[], bool],
) -> ComputedImportanceFunction:
    """A committor computed from the model.

    Args:
        simulator: The model.
        event: The failure event that counts, or None for any.
        find_tree: Gives the fault tree, if it has one. It is only called if needed.
        effort: From 0 on; each step has four times the budgets.
        hurry: Says that time is up.

    Returns:
        The committor. If neither the graphs nor a tree show a way to fail, it is not `informed`.
    """
    routes = routes_of(simulator.formulas, event)
    share = float(np.clip(_ROUTES_BUDGETS / len(routes), _LEAST_BUDGET, 1))
    find_tree, graphs = functools.cache(find_tree), []
    independent = _are_many_and_independent(simulator, routes) and find_tree() is not None
    for index in range(0 if independent else len(routes)):
        exploration = Exploration(simulator, event, routes, index, effort, share)
        if effort or exploration.unlike_parts <= _MOST_EXPLORED or not find_tree():
            graphs.append(exploration.solve(hurry))
    thorough = len(graphs) == len(routes) and all(graph.complete for graph in graphs)
    useful = [graph for graph in graphs if graph.probability]
    # More effort is asked for when the weights are poor, and a solution that has still not settled needs a second.
    rough = any(graph.rough for graph in graphs)
    trusted = thorough and useful and not rough and not (effort and not all(graph.settled for graph in useful))
    tree = None if trusted else find_tree()
    members: list[ComputedImportanceFunction] = [SolvedImportanceFunction(simulator, graph) for graph in useful]
    shares = _shares(useful)
    if tree:
        from pycomp.estimators.importance.committors.from_tree import TreeImportanceFunction

        members, shares = [*members, TreeImportanceFunction(simulator, tree, event)], np.append(shares, 1.0)
    if len(members) > 1:
        from pycomp.estimators.importance.committors.mixture import MixedImportanceFunction

        members = [MixedImportanceFunction(simulator, members, shares)]
    result = members[0] if members else SolvedImportanceFunction(simulator, graphs[0])
    result.informed, result.thorough = bool(members), thorough and bool(useful)
    result.approximate = rough or not (thorough or independent) or any(graph.places.age_cells for graph in graphs)
    result.doubts = _doubts(graphs, backed=tree is not None)
    return result


def _are_many_and_independent(simulator: Simulator, routes: list[Route]) -> bool:
    """The fault tree is then about as good as all their graphs, and far quicker."""
    leaves, jumps = [leaf for route in routes for leaf in route.leaves], simulator.formulas.jumps
    plain = all(leaf.op == "status" for leaf in leaves) and all(jumps[j].kind == RATE for r in routes for j in r.jumps)
    return plain and len(routes) > _MANY_ROUTES and len(set(leaves)) == len(leaves)


def _shares(graphs: list[SolvedGraph]) -> np.ndarray:
    """In proportion to the routes' probabilities, but so that each is tried."""
    chances = np.array([graph.probability for graph in graphs])
    doubted = np.array([not (graph.complete and graph.resolved and graph.settled) for graph in graphs])
    shares = chances / chances.sum() + (_EVEN_SHARE + _DOUBTED_SHARE * doubted) / max(1, len(graphs))
    return shares / shares.sum()


def _doubts(graphs: list[SolvedGraph], backed: bool) -> list[tuple[float, str]]:
    """Each warning, after the estimate below which it is due."""
    doubts = []
    if not backed and not all(graph.complete for graph in graphs):
        mend = "Use the default method, which checks that, or declare the system's Needs and what it requires."
        doubts.append((np.inf, f"The modes were too many to explore in full, so a way to fail may be missed. {mend}"))
    unsure = [graph for graph in graphs if not (graph.probability or graph.conclusive)]
    if blind := [name for graph in unsure for name in graph.route.names]:
        names = ", ".join(map(repr, dict.fromkeys(blind)))
        mend = "The estimate may be too low: use the default method, which checks that."
        doubts.append((np.inf, f"No way was found to some conditions of {names}, nor shown not to exist. {mend}"))
    total = sum(graph.probability for graph in graphs if graph.settled)
    cause = "so they may have been led past a way to fail. Use the default method, which checks that."
    return [*doubts, (total / _FAR_OFF, f"The graph of modes gives {total:.2g}, far more than the runs found, {cause}")]

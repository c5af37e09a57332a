"""Explores a route's modes, likeliest first; then its grid, which is refined until the solution settles."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pycomp.compiler import expression as ex
from pycomp.compiler.expression import Node as Expression
from pycomp.compiler.layout import TIMER_SIZE
from pycomp.engine.hooks import called
from pycomp.engine.kernel.batch import run_job
from pycomp.engine.kernel.run import Bias, Job
from pycomp.engine.simulator import Simulator
from pycomp.engine.workspace import Workspace
from pycomp.estimators.importance.committors.solved import axes, backward, expansion, linking
from pycomp.estimators.importance.committors.solved.closure import Closed, at_worst, closed, set_holds
from pycomp.estimators.importance.committors.solved.cones import Route
from pycomp.estimators.importance.committors.solved.graph import FLOW, SAFE, UNKNOWN, Edge, Graph, Node
from pycomp.estimators.importance.committors.solved.places import Places
from pycomp.estimators.importance.committors.solved.schedule import Levels, levels_of, phases_of
from pycomp.estimators.importance.committors.solved.solution import FLOOR, MOST_VALUES, SETTLED, SolvedGraph, Solving
from pycomp.estimators.importance.committors.solved.timing import Timers
from pycomp.native.structs import Record
from pycomp.parallel.workers import stop_flag

# Work is counted, never timed, so that a seed gives the same digits on every machine. A unit is roughly 10 ns.
_MODES_WORK, _GRID_WORK, _REFINING_WORK = 50_000_000, 4_000_000, 60_000_000
_CHEAP = 2_000_000  # work that is done whenever it might help, and between looks at Ctrl-C
_EVENT, _EXTERNAL_EVENT, _PASS = 20, 400, 5_000  # the work of the kernel's event, with Python in it, and of NumPy
_EFFORT_GROWTH = 4  # of the budgets, with each step of effort
# Limits on memory: nodes, and numbers in their states.
_MOST_NODES, _MOST_NUMBERS = 600_000, 30_000_000
_MOST_COUNTS = 200  # a discrete variable with more values than this goes on the grid
# The search for modes ends when those left are together, and each, less likely than these shares of failure.
_ALL_LEFT, _EACH_LEFT = 0.5, 1e-3
_WORST_CASE = 4.0  # it goes on if failure would be this many times likelier were they all to fail
_POINT_LEFT = 1e-5  # the same for a point of the grid, of which there are many
_TIMELY = 0.003  # it goes on if the solution is below this share of the failures that it has counted
_OVERTIME = 3  # a grid gets this many more budgets while points as likely as those modes are left
_BATCH = 32  # nodes that a pass expands at least, as each pass costs NumPy's time
_CELLS = (0, 32, 16, 8, 6, 5)  # on each axis at first, by the number that move, the timers counting as one
_AGE_CELLS = 4
_PHASED_NODES = 2_500  # in all phases together, up to which a small model has a phase for each of many dates
_PACED_MODES = 50  # the likeliest, which show how fast a variable can move
_CRUDE_RUNS = 8  # which show the usual range of the variables
_INFLATED = 0.3  # a refinement that leaves less than this share of the probability shows numerical diffusion
_BUSY = 10  # so does any large change, if every mode has more jumps than this over the horizon
_FAINT = 1e-16  # stands for the probability while the modes alone show none


def _late_values(values: np.ndarray, nodes: np.ndarray, levels: Levels) -> np.ndarray:
    """U near the end of each node's phase, when what is at hand outweighs what may come later."""
    return values[np.arange(len(values)), np.diff(levels.firsts)[nodes["phase"]] * 3 // 5]


class Exploration:
    """The search of route number `index`, with `share` of the budgets."""

    def __init__(
        self, simulator: Simulator, event: int | None, routes: list[Route], index: int, effort: int, share: float
    ) -> None:
        self._simulator, self._route, self._effort = simulator, routes[index], effort
        self._scale, self._horizon = share * _EFFORT_GROWTH**effort, simulator.process.horizon
        self._expressions = self._route.expressions(simulator.formulas)
        self._curved, self._most_failing = False, math.inf
        self._widened: np.ndarray | None = None
        self._late_worth = np.array([math.nan])  # of each mode; the last is for none
        self._real = axes.real_variables(simulator.process, self._route)
        quiet = np.full((1, simulator.clock_count), math.inf)
        self._start = simulator.run(0, 0, 1, until=0.0, budgets=quiet, outputs=["end_states"]).end_states[0]
        timers = Timers.of(simulator, self._route, self._start)
        dated = axes.date_variables(simulator.process, self._route)
        most_dates = int(self._scale * _PHASED_NODES / self._nodes_in_a_phase(timers))
        self._phases, phased = phases_of(simulator.process, self._expressions, dated, timers, effort, most_dates)
        self._places = Places.of(simulator, self._route, self._real, timers.ages_given(phased))
        self._explorer = self._new_explorer(event, routes, index)

    def _nodes_in_a_phase(self, timers: Timers) -> int:
        """At most, roughly."""
        leaves, parts = set(self._route.leaves), self._simulator.formulas.parts
        others = sum(leaf.op in ("flow", "variable") for leaf in leaves) + np.count_nonzero(~timers.calendars)
        return math.prod(max(1, len(part.statuses)) for part in parts if part.status in leaves) * _CELLS[1] ** int(
            others
        )

    def _new_explorer(self, event: int | None, routes: list[Route], index: int) -> Record:
        simulator, route, layout = self._simulator, self._route, self._simulator.layout
        size, jumps, formulas = layout.state_size, len(simulator.formulas.jumps), simulator.formulas
        most_draws = linking.MOST_DEMANDS + len(formulas.draws)
        room = min(_MOST_NODES, max(_MOST_NUMBERS // size, 200 * (jumps + len(formulas.draws)) + 10_000))
        kept, read = np.zeros(size, np.int64), ex.walk(self._expressions)
        kept[self._slots(leaf for leaf in route.leaves if leaf.op != "draw")] = kept[
            self._places.ages["slot"][:, None] + np.arange(TIMER_SIZE)
        ] = 1
        starts = layout.timers + TIMER_SIZE * np.arange(len(layout.timed)) + 3
        starts = np.setdiff1d(starts, self._places.ages["slot"][self._places.ages["phased"] == 1] + 3)
        dated = np.append(starts, self._slots(axes.time_stamps(simulator.process, route)))
        slow = any(node.op == "external" and node.continuous and not node.value.native for node in read)
        # The explorer moves the horizon, so its workspace is not one of the simulator's.
        self._workspace = Workspace(simulator.process, simulator.program, simulator.values)
        explorer = Record(
            linking.Explorer,
            **{name: getattr(self._phases, name) for name in ("dates", "held_at", "steady_for", "longest")},
            **{name: np.zeros((room, size)) for name in ("states", "ends")},
            **{name: simulator.values.copy() for name in ("origin", "corner", "slopes", "rates")},
            kernel=run_job(),
            run=self._workspace.run,
            event=0 if event is None else event + 1,
            route=index,
            jumps=np.array(route.jumps, np.int64),
            jump_count=len(route.jumps),
            in_route=np.array([each in route.leaves for each in formulas.draws], np.int64),
            kept=kept,
            base=self._start,
            dated=dated,
            dated_count=len(dated),
            phase_count=len(self._phases.abrupt),
            counts=np.zeros(2 * jumps, np.int64),
            room=room,
            run_cost=size + jumps,
            event_cost=_EXTERNAL_EVENT if slow else _EVENT,
            draws=np.zeros(most_draws, linking.Draw.dtype),
            most_draws=most_draws,
        )
        if len(routes) > 1:
            causes = [each.cause for each in routes]
            self._causes = simulator.function((ex.any_of(test for _, test in formulas.events), *causes))
            explorer.causes, explorer.holding = self._causes.address, np.zeros(1 + len(routes))
        idle, keys = linking.pause_on_change(), self._places.words
        hooks = {"update": idle, "odds": linking.scripted_odds(), "draw": formulas.draws and linking.scripted_score()}
        explorer.job = Record(
            Job,
            **{name: np.zeros(1, np.int64) for name in ("forced", "ended", "end_times", "log_weights")},
            count=1,
            budgets=np.full(simulator.clock_count, math.inf),
            counts=explorer.counts,
            bias=Record(Bias, **hooks, keys=keys, always=1, data=explorer.address),
            listener=idle,
            stop=stop_flag(),
        )
        return explorer

    @property
    def unlike_parts(self) -> int:
        """How many of the route's components can fail, like ones counting as one."""
        places, parts = self._places, self._simulator.formulas.parts
        return len({places.words[places.offsets[part]] for part in places.parts if any(parts[part].failed)})

    def _slots(self, leaves: Any) -> np.ndarray:
        return np.array([self._simulator.layout.slots[leaf] for leaf in leaves], np.int64)

    def solve(self, hurry: Callable[[], bool]) -> SolvedGraph:
        """The finest solution that is needed or that the budget allows. `hurry()` ends the refining."""
        best = self._modes()
        own, margins = axes.coordinates_of(self._simulator.process, self._route, self._real)
        chosen = self._axes(own, margins)
        aged = self._places.has_ages(self._explorer.states[: self._explorer.row_count])
        gridded = bool(chosen) or aged
        if not (gridded or self._places.counters.size):
            return best
        if any(each.moves and not any(each is axis for axis in chosen) for each in own):
            best = replace(best, faithful=False)
        coarse, modes, moving = best, self._graph.node_count, sum(each.moves for each in chosen)
        self._coarse = (self._nodes.copy(), self._edges, self._prospects[:modes].copy())
        rows, left, cost = self._explorer.row_count, self._scale * _REFINING_WORK, 0.0
        busy = not aged and coarse.nodes["total"][SAFE + 1 :].min(initial=math.inf) * self._horizon > _BUSY
        for step in range(99):
            began, substeps, was_curved = self._explorer.work, 1 << step, self._curved
            if gridded:
                self._explorer.row_count = rows
                found = self._points(coarse, chosen, _CELLS[max(1, moving + aged)] << step, step, best.probability)
            else:
                found = self._solution(coarse, self._closed, 2 * substeps, None, best.probability)
            ratio = found.probability / best.probability if best.probability else math.inf if found.probability else 1.0
            change = abs(math.log(ratio)) if ratio else math.inf
            self._curved |= (ratio < _INFLATED and (step > 0 or not gridded)) or (change > SETTLED and busy)
            if (best.probability or best is not coarse) and not found.probability:
                return replace(best, change=math.inf)
            # A refinement doubles the steps of time, and the points about as much as the last one did.
            growth = 2 * (
                1 if not gridded else len(found.nodes) / len(best.nodes) if step else 2 ** max(1, moving + aged)
            )
            best, cost = replace(found, change=change), self._explorer.work - began
            left, cost = left - cost, cost * max(growth, 2)
            size = (
                growth * len(best.nodes) * backward.step_counts(best.levels, substeps).sum() / len(self._phases.abrupt)
            )
            # The more the last one changed, the more the next is worth.
            if cost > min(left, change * self._scale * _REFINING_WORK) or size > MOST_VALUES or hurry():
                break
        if gridded and self._curved and not was_curved:
            # No finer grid will take the diffusion out, so this one is solved again.
            found = self._solution(best, self._close(), substeps, coarse.values, best.probability)
            best = found if found.probability else best
        return best

    @property
    def _nodes(self) -> np.ndarray:
        return self._graph.nodes[: self._graph.node_count]

    @property
    def _edges(self) -> np.ndarray:
        return self._graph.edges[: self._graph.edge_count]

    def _begin(self, places: Places, nodes: np.ndarray, edges: np.ndarray, prospects: np.ndarray) -> int:
        """Start a graph that has these nodes, and return its root."""
        explorer, room = self._explorer, self._explorer.room
        table = np.zeros(1 << (2 * room).bit_length(), np.int64)
        self._graph = graph = Record(
            Graph, table=table, mask=len(table) - 1, node_count=len(nodes), edge_count=len(edges)
        )
        graph.nodes, graph.edges = np.zeros(room, Node.dtype), np.zeros(6 * room, Edge.dtype)
        self._prospects = np.zeros(room, linking.Prospect.dtype)
        graph.nodes[: len(nodes)], graph.edges[: len(edges)], self._prospects[: len(nodes)] = nodes, edges, prospects
        called(expansion.index_nodes)(graph.address, 0)
        explorer.graph, explorer.prospects, explorer.grid = graph, self._prospects, places.record(self._simulator)
        explorer.occupied = np.zeros(explorer.phase_count)
        explorer.alike, explorer.failing = np.zeros(places.label_count, np.int64), 0.0
        return int(called(expansion.expand)(explorer.address, 1))

    def _modes(self) -> SolvedGraph:
        """One node for each mode and phase."""
        explorer, absorbing = self._explorer, np.zeros(SAFE + 1, Node.dtype)
        absorbing["twin"] = UNKNOWN
        explorer.row_count, began, looked = 0, explorer.work, _MOST_COUNTS
        root = self._begin(self._places, absorbing, np.zeros(0, Edge.dtype), np.zeros(SAFE + 1, linking.Prospect.dtype))
        wide: list[Expression] = []

        def enough(frontier: np.ndarray) -> bool:
            nonlocal looked
            if explorer.row_count > looked:
                looked, states = 2 * explorer.row_count, explorer.states[: explorer.row_count]
                counters = (leaf for leaf in self._route.leaves if leaf.op == "variable" and leaf not in self._real)
                wide.extend(leaf for leaf in counters if len(np.unique(states[:, self._slots([leaf])])) > _MOST_COUNTS)
            small = frontier.sum() <= _ALL_LEFT * self._failing and frontier.max() <= _EACH_LEFT * self._failing
            return bool(wide) or (small and explorer.work - began > min(1, self._scale) * _CHEAP)

        while True:
            complete = self._grow(self._scale * _MODES_WORK - (explorer.work - began), enough)
            if wide:
                self._real += wide
                self._widened = explorer.states[: explorer.row_count].copy()
                self._places = replace(self._places, counters=np.setdiff1d(self._places.counters, self._slots(wide)))
                return self._modes()
            self._closed, self._root = self._close(), root
            self._fastest = self._closed.nodes["total"][self._closed.nodes["kind"] == FLOW].max(initial=0)
            levels = levels_of(self._phases, self._fastest)
            blank = SolvedGraph(self._route, self._places, absorbing, absorbing, levels, absorbing, 0.0, complete)
            blank = replace(blank, rough=self._phases.rough, faithful=not self._phases.smooth)
            solved = self._solution(blank, self._closed, 1, None, 0.0)
            if not (complete and self._left_too_much(solved)):
                break
        self._most_failing = math.inf
        worth = np.append(solved.values.max(axis=1), 0.0)[self._closed.number[:-1]]
        self._prospects["worth"][: len(worth)] = np.maximum(worth, solved.probability) if solved.probability else 1.0
        late = np.append(_late_values(solved.values, solved.nodes, levels), math.nan)[self._closed.number]
        self._late_worth = late + FLOOR * solved.probability
        return solved

    def _axes(self, own: list[axes.Coordinate], margins: list[axes.Coordinate]) -> list[axes.Coordinate]:
        """Their ranges come from the modes' flows and from a few crude runs."""
        if not own:
            return []
        simulator, rows = self._simulator, self._explorer.row_count
        flows = self._prospects["row"][: len(self._nodes)][
            (self._nodes["kind"] == FLOW) & (self._nodes["expanded"] == 1)
        ]
        crude = simulator.run(0, 0, _CRUDE_RUNS, outputs=["end_states"]).end_states
        seen = [self._start[None], self._explorer.states[:rows], self._explorer.ends[flows], crude]
        states, slots = np.vstack(seen if self._widened is None else [*seen, self._widened]), simulator.layout.slots

        def value_of(leaf: Expression) -> Any:
            return simulator.values[slots[leaf]] if leaf.steady else states[:, slots[leaf]]

        drawn = sum(
            any(leaf.op == "draw" for leaf in ex.leaves([value]))
            for j in self._route.jumps
            for _, value in simulator.formulas.jumps[j].resets
        )
        for each in own + margins:
            each.seen = ex.evaluate([each.node], value_of)[0]
        for each in own:
            each.drawn = axes.drawn_values(simulator.process, self._route, each.node)
        if sum(each.moves for each in own) > axes.FEW_AXES:
            lasting = [each for each in own if not axes.is_passing_load(simulator.process, self._route, each)]
            own, drawn = (lasting, drawn - len(own) + len(lasting)) if lasting else (own, drawn)
        chosen = axes.chosen_axes(own, margins, drawn)
        likeliest = self._explorer.states[flows[:_PACED_MODES]]
        for each in chosen:
            each.pace = axes.pace_along(simulator, each, likeliest)
            speed = axes.top_speeds(simulator, each, likeliest, np.array(each.thresholds)).max(initial=0)
            each.stride = speed / self._fastest if speed > 0 and self._fastest else math.inf
        self._explorer.movable = self._slots(
            leaf for leaf in ex.leaves(each.node for each in chosen) if leaf in self._real
        )
        self._explorer.movable_count = len(self._explorer.movable)
        return chosen

    def _points(
        self, coarse: SolvedGraph, chosen: list[axes.Coordinate], cells: int, step: int, scale: float
    ) -> SolvedGraph:
        """The points of a grid that matter, beside the modes."""
        places = self._places.on_grid(chosen, cells, _AGE_CELLS << step)
        self._root = self._begin(places, *self._coarse)
        work = self._scale * _GRID_WORK * 4**step
        while True:
            resolved = self._grow(work, functools.partial(self._are_unlikely, _POINT_LEFT))
            if not resolved:
                self._grow(_OVERTIME * work, functools.partial(self._are_unlikely, _EACH_LEFT))
            found = self._solution(coarse, self._close(), 1 << step, coarse.values, scale or _FAINT)
            if not (resolved and self._stopped_early(found)):
                return replace(found, places=places, resolved=resolved)

    @property
    def _failing(self) -> float:
        return min(self._explorer.failing, self._most_failing)

    def _left_too_much(self, found: SolvedGraph) -> bool:
        """The search's chances are rough, so the modes left are weighed by a solution in which they all fail."""
        if not (self._failing and self._frontier(True).any()):
            return False
        worst = self._solution(found, self._close(pessimistic=True), 1, None, found.probability).probability
        if worst <= _WORST_CASE * found.probability:
            return False
        self._most_failing = min(self._failing, 2 * self._frontier(True).sum() / _ALL_LEFT) * found.probability / worst
        return True

    def _stopped_early(self, found: SolvedGraph) -> bool:
        """The search keeps no time, so it counts failures that come after the horizon. If many, it must go on."""
        early = found.probability < _TIMELY * self._failing and self._frontier(True).any()
        self._most_failing = found.probability if early else self._most_failing
        return bool(early)

    def _are_unlikely(self, share: float, _: np.ndarray) -> bool:
        """Whether each point that waits is less likely than this share of failure."""
        return bool(self._frontier(False).max() <= share * self._failing)

    def _frontier(self, weighted: bool) -> np.ndarray:
        """The priority of each node that waits to be expanded."""
        nodes, fine = self._nodes[SAFE + 1 :], self._explorer.grid.fine
        waiting = SAFE + 1 + np.flatnonzero((nodes["expanded"] == 0) & (nodes["fine"] == fine))
        reach, hope, worth = (self._prospects[name][waiting] for name in ("reach", "hope", "worth"))
        return np.maximum(reach, expansion.HOPE * fine * hope) * (worth if weighted else 1)

    def _grow(self, work: float, enough: Callable[[np.ndarray], bool]) -> bool:
        """Return whether it ended for want of anything worth expanding."""
        explorer = self._explorer
        limit = explorer.work + int(work)
        while explorer.work < limit:
            if stop_flag()[0]:
                raise KeyboardInterrupt
            frontier = self._frontier(True)
            if not frontier.any() or enough(frontier):
                return True
            before, place = explorer.work, max(0, len(frontier) - _BATCH)
            explorer.threshold = max(min(frontier.max() / 4, np.partition(frontier, place)[place]), 5e-324)
            explorer.work_limit = min(limit, before + _CHEAP)
            called(expansion.expand)(explorer.address, 0)
            if explorer.work == before:
                break
            explorer.work += _PASS + self._graph.node_count
        return False

    def _close(self, pessimistic: bool = False) -> Closed:
        worth = np.column_stack([self._prospects["worth"][: len(self._nodes)], self._late_worth[self._nodes["twin"]]])
        return closed(*(at_worst(self._nodes, self._edges) if pessimistic else (self._nodes, self._edges)), worth)

    def _solution(self, coarse: SolvedGraph, graph: Closed, substeps: int, given: Any, scale: float) -> SolvedGraph:
        levels, root = coarse.levels, graph.number[self._root]
        values, work = backward.solve(
            graph, levels, substeps, self._curved, int(self._scale * _REFINING_WORK), given, scale
        )
        work += 10 * _PASS * len(levels.firsts)
        self._explorer.work += work
        probability = float(values[root, 0]) if root != UNKNOWN else 0.0
        if given is not None:
            later = values[np.arange(len(values)), np.diff(levels.firsts)[graph.nodes["phase"]] // 3]
            sample = np.column_stack([values[:, 0], later]) + FLOOR * probability + 1e-280
            set_holds(graph, sample, self._horizon)
        found = replace(coarse, nodes=graph.nodes, edges=graph.edges, values=values, probability=probability)
        return replace(found, solving=Solving(substeps, self._curved, root, work))

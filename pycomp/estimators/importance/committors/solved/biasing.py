"""Biases runs by the committor solved on a route's graph."""

import copy
import math
from typing import Self

import numpy as np

from pycomp.compiler.formulas import WHEN
from pycomp.engine.hooks import called
from pycomp.engine.kernel.run import Bias, Run, as_run
from pycomp.engine.simulator import Simulator
from pycomp.estimators.importance.committors.computed import (
    ComputedImportanceFunction,
    Corrections,
    corrected_factor,
    corrected_odds,
    read_rates,
)
from pycomp.estimators.importance.committors.scores import SCORES, nearest_score, soften, tilted_score
from pycomp.estimators.importance.committors.solved.closure import NO_MATTER
from pycomp.estimators.importance.committors.solved.expansion import index_nodes
from pycomp.estimators.importance.committors.solved.graph import FAILED, SAFE, Graph, Node, draw_key, find
from pycomp.estimators.importance.committors.solved.grid import (
    Grid,
    ages_key,
    corner_key,
    corner_weight,
    interval_of,
    is_ageing,
    label_of,
    locate,
    mode_key,
    status_key,
)
from pycomp.estimators.importance.committors.solved.solution import FLOOR, SolvedGraph
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK, Floats, Ints, Record, Struct, address, as_floats, shifted

_LEAST_OFF_THE_GRAPH = 0.2  # of a factor: a repair that would have saved the plant may no longer
_LEAST_SCORE = 1e-3  # of p: a potential must be positive wherever failure is possible, and the graph can be wrong
# A bias is kept over levels of time while the pace at which U falls changes by less than this share, and for at most
# this share of the time left. Each renewal costs as much as a jump, and this adds about 0.005 to a weight's variance.
_PACE_CHANGE, _MOST_HELD = 0.3, 0.3
_LEAST_HELD = 0.1  # of a point's time, for a run that is already past it
_ON_THE_KNOT = 0.05  # of a cell: a run that is this little short of a point counts as on it
# The grid may place the end of a chance too early, such as the last age of a repair at which a second failure still
# outlasts a grace time. So along a flow, a boosted rate keeps this share of itself from one renewal to the next.
_LINGERING = 0.25
_NO_DRAW = 0


class _Sums(Struct):
    """Over the edges with one label."""

    call: int  # of `_update_factors`, for which they hold
    rate: float
    ratio: float  # of U after to U before, as a mean by rate
    count: int
    earlier: float  # the biased rate at the call before, if no transition has fired since; or 0


class _Solved(Struct):
    graph: Graph
    grid: Grid
    corrections: Corrections
    values: Floats  # [node, level]
    width: int
    times: Floats
    time_count: int
    phases: Ints  # by level
    firsts: Ints
    probability: float
    floor: float  # added to U
    sums: _Sums
    calls: int
    called_at: float  # the time of the last, and how many transitions had fired
    fired: int
    coarse_count: int  # those nodes come first
    tilts: Floats
    in_route: Ints  # by random value
    # Where the time that was last looked up lies.
    level: int
    column: int
    share: float
    # How the last point was found: its key but for the axes, and its corner.
    aged: int
    corner: int
    # The last random value: its node and its number, and how many transitions had fired.
    node: int
    draw: int
    scored_at: int


_as_solved = _Solved.at


class SolvedImportanceFunction(ComputedImportanceFunction):
    name = "solved"

    def __init__(self, simulator: Simulator, graph: SolvedGraph) -> None:
        super().__init__(simulator, fitted=False)
        self.graph = graph
        self.random_jumps = np.array(
            [j for j in graph.route.jumps if simulator.formulas.jumps[j].kind != WHEN], np.int64
        )
        self._table = np.zeros(1 << int(3 * np.count_nonzero(graph.nodes["key"]) + 1).bit_length(), np.int64)
        self._coarse_count = np.count_nonzero(graph.nodes["fine"] == 0)
        record = self._graph_record()
        called(index_nodes)(record.address, 0)

    def refined(self, work: float) -> Self:
        changed = copy.copy(self)
        changed.graph = self.graph.with_finer_levels(work)
        return changed

    def bias(self) -> Record:
        places = self.graph.places
        always = bool(places.age_cells or places.counters.size)
        return Record(
            Bias,
            update=_update_factors(),
            odds=_odds(),
            draw=self.simulator.formulas.draws and _draw(),
            keys=places.words,
            always=always,
            data=self._record(),
        )

    def tilts(self) -> int:
        return _tilts()

    def score(self) -> tuple[int, Record]:
        return _score(), self._record()

    def _graph_record(self) -> Record:
        nodes, edges, table = self.graph.nodes, self.graph.edges, self._table
        return Record(Graph, nodes=nodes, node_count=len(nodes), edges=edges, table=table, mask=len(table) - 1)

    def _record(self) -> Record:
        graph, (times, firsts) = self.graph, self.graph.levels
        return Record(
            _Solved,
            graph=self._graph_record(),
            grid=graph.places.record(self.simulator),
            corrections=self.corrections(),
            values=graph.values,
            width=graph.values.shape[1],
            times=times,
            time_count=len(times),
            phases=np.repeat(np.arange(len(firsts) - 1), np.diff(firsts)),
            firsts=firsts,
            probability=graph.probability,
            floor=self.guards * FLOOR * graph.probability + 1e-280,
            coarse_count=self._coarse_count,
            sums=np.zeros(graph.places.label_count, _Sums.dtype),
            tilts=np.zeros(len(SCORES)),
            in_route=np.array([each in graph.route.leaves for each in self.simulator.formulas.draws], np.int64),
        )


@inline
def _statuses(run: Run, solved: _Solved) -> int:
    """Their key, which the kernel keeps unless this bias is one of a mixture."""
    return run.key if address(run.bias) == address(run.job.bias) else status_key(solved.grid, run.values)


@inline
def _mode_now(solved: _Solved, statuses: int, values: Floats) -> int:
    """Look the time up, and return the mode's key."""
    time, level = values[0], solved.level
    if not solved.times[level] <= time < solved.times[level + 1]:
        solved.level = level = interval_of(solved.times, solved.time_count, time)
    solved.column = level - solved.firsts[solved.phases[level]]
    _look_ahead(solved, time, level)
    return mode_key(solved.grid, statuses, values, solved.phases[level])


@inline
def _look_ahead(solved: _Solved, time: float, last: int) -> None:
    """Move on to this time, but not past the level `last`."""
    while solved.level < last and solved.times[solved.level + 1] <= time:
        solved.level += 1
        solved.column += 1
    start = solved.times[solved.level]
    solved.share = min(1.0, (time - start) / (solved.times[solved.level + 1] - start))


@inline
def _last_level_held(solved: _Solved, node: int, until: float) -> int:
    """The last level, of those that start before `until`, in which the node's present bias is about right."""
    level, end = solved.level, solved.firsts[solved.phases[solved.level] + 1]
    if level + 1 < end and solved.times[level + 1] < until:
        values = shifted(solved.values, node * solved.width + solved.column - level)
        fall, scale = _pace(solved, values, level)
        first = fall / scale
        slack = _PACE_CHANGE * (abs(first) + NO_MATTER / solved.grid.horizon)
        while level + 1 < end and solved.times[level + 1] < until:
            fall, scale = _pace(solved, values, level + 1)
            if abs(fall - first * scale) > slack * scale:
                break
            level += 1
    return level


@inline
def _pace(solved: _Solved, values: Floats, level: int) -> tuple[float, float]:
    """The relative fall of U in a unit of time, as a fraction. By so much the biased rates exceed the true ones."""
    mean = 0.5 * (values[level] + values[level + 1]) + solved.floor
    return values[level] - values[level + 1], mean * (solved.times[level + 1] - solved.times[level])


@inline
def _value(solved: _Solved, node: int) -> float:
    at = node * solved.width + solved.column
    return solved.values[at] + solved.share * (solved.values[at + 1] - solved.values[at])


@inline
def _stay_hopeful(solved: _Solved, node: int) -> None:
    """Where the graph says that it is too late to fail, it may be wrong, and trying costs nothing.

    So it is with a coarse node whose flow leads to failure: the run may be far along that flow.
    """
    own = solved.graph.nodes[node]
    if own.onward == FAILED and solved.grid.fine and not own.fine:
        first = solved.firsts[solved.phases[solved.level]]
        while solved.column and solved.times[first + solved.column + 1] + own.span > solved.grid.horizon:
            solved.column -= 1
    while solved.column and solved.values[node * solved.width + solved.column] == 0:
        solved.column -= 1


@inline
def _ratio(solved: _Solved, after: int, before: int, twin: int) -> float:
    """A coarse node knows nothing of the progress that the flow has made, so it is compared with its like."""
    floor, here = solved.floor, _value(solved, before)
    if after > SAFE and twin > SAFE and after < solved.coarse_count:
        column = solved.column
        _stay_hopeful(solved, twin)
        ratio = (_value(solved, after) + floor) / (min(here, _value(solved, twin)) + floor)
        solved.column = column
        return min(ratio, 1 / (here + floor))
    return (_value(solved, after) + floor) / (here + floor)


@inner
def _node_of(solved: _Solved, key: int, values: Floats, label: int) -> int:
    """The nearest point that was explored, or else the mode; or 0. For a draw, give its label."""
    grid, graph = solved.grid, solved.graph
    nearest = locate(grid, values) if grid.fine else 0
    for neighbour in range(1 + 2 * grid.age_count if grid.fine else 0):
        if neighbour and not is_ageing(grid, grid.ages[(neighbour - 1) >> 1], values):
            continue
        aged = key + ages_key(grid, values, neighbour)
        for corner in range(1 << grid.axis_count):
            point = corner_key(grid, aged, nearest ^ corner)
            node = find(graph, point if label == _NO_DRAW else draw_key(point, label))
            if node:
                solved.aged, solved.corner = aged, nearest ^ corner
                return node
    return find(graph, key if label == _NO_DRAW else draw_key(key, label))


@inline
def _time_past(solved: _Solved, index: int) -> float:
    """How long ago the state that was last located has passed this point. Its bias is held for so much less."""
    node = solved.graph.nodes[index]
    return (solved.grid.axes[node.leader].value - node.origin) * node.slowness if node.slowness else 0.0


@inline
def _point_behind(solved: _Solved, index: int) -> int:
    """A point's bias is for the flow from it on, which beyond a threshold may be quite another matter."""
    node = solved.graph.nodes[index]
    if (
        node.crossing
        and _time_past(solved, index) < 0
        and _ON_THE_KNOT < solved.grid.axes[node.leader].share < 1 - _ON_THE_KNOT
    ):
        behind = find(solved.graph, corner_key(solved.grid, solved.aged, solved.corner ^ (1 << node.leader)))
        return behind if behind else index
    return index


@callback(HOOK)
def _update_factors(run_address: int, _: int) -> float:
    run = as_run(run_address)
    solved, now = _as_solved(run.bias.data), run.values[0]
    corrections, elapsed = solved.corrections, now - solved.called_at
    # Calls have numbers in a row only along one flow.
    solved.calls += 1 if run.fired == solved.fired and now > run.start_time else 2
    solved.called_at, solved.fired = now, run.fired
    index = _node_of(solved, _mode_now(solved, _statuses(run, solved), run.values), run.values, _NO_DRAW)
    index = _point_behind(solved, index)
    node, passed = solved.graph.nodes[index], _time_past(solved, index)
    held = now + max(node.hold - passed, _LEAST_HELD * node.hold, 1e-12 * run.horizon) if node.fine else math.inf
    last = _last_level_held(solved, index, min(held, now + _MOST_HELD * (run.horizon - now)))
    end = min(held, solved.times[last + 1])
    run.refresh = end if last + 2 < solved.time_count else held
    if not index:
        # The run left the graph by a transition that hardly matters, so the last factors are the best guess.
        for k in range(corrections.jump_count):
            jump = corrections.jumps[k]
            run.factors[jump] = max(run.factors[jump], _LEAST_OFF_THE_GRAPH) if now > 0 else 1.0
        return 0.0
    lead = min(0.5 * (end - now), 1 / node.total)
    # The time and the point move on together: the time alone might pass a deadline that the run will meet.
    if 0 < node.lead < 1.5 * lead:
        index, lead, node = node.ahead, node.lead, solved.graph.nodes[node.ahead]
    elif node.fine and node.ahead != index:
        lead = min(lead, 0.5 * node.span)
    _look_ahead(solved, now + lead, last)
    _stay_hopeful(solved, index)
    read_rates(run, corrections)
    _sum_edges(solved, node)
    # Read once: after each store, the compiler would fetch them again.
    call, table, jumps, factors, values = solved.calls, solved.sums, corrections.jumps, run.factors, run.values
    labels, owners = solved.grid.labels, solved.grid.owners
    for k in range(corrections.jump_count):
        jump, factor = jumps[k], 1.0
        sums = table[labels[jump] + int(values[owners[jump]])]
        if sums.call == call:
            if _LINGERING * sums.earlier > max(sums.ratio, 1.0) * sums.rate:
                sums.ratio = _LINGERING * sums.earlier / sums.rate
                run.refresh = min(run.refresh, now + elapsed)
            # A point of the grid knows its timers' hazards.
            assumed = 0.0 if node.fine and corrections.timer_of[jump] >= 0 else sums.rate / sums.count
            factor = corrected_factor(run, corrections, jump, sums.ratio, assumed)
        factors[jump] = factor
    return 0.0


@inline
def _sum_edges(solved: _Solved, node: Node) -> None:
    call, edges, table, floor = solved.calls, solved.graph.edges, solved.sums, solved.floor
    values, width, share = shifted(solved.values, solved.column), solved.width, solved.share
    inverse, coarse_count = 1 / (_value(solved, node.middle) + floor), solved.coarse_count if node.twin > SAFE else 0
    for at in range(node.first_edge, node.last_edge):
        edge = edges[at]
        if SAFE < edge.target < coarse_count:
            ratio = _ratio(solved, edge.target, node.middle, node.twin)
        else:
            after = shifted(values, edge.target * width)
            ratio = (after[0] + share * (after[1] - after[0]) + floor) * inverse
        sums = table[edge.label]
        if sums.call == call:
            sums.rate, sums.count = sums.rate + edge.rate, sums.count + edge.count
            sums.ratio += (ratio - sums.ratio) * edge.rate / sums.rate
        else:
            sums.earlier = sums.ratio * sums.rate if sums.call == call - 1 else 0.0
            sums.call, sums.rate, sums.count, sums.ratio = call, edge.rate, edge.count, ratio


@inline
def _draw_node(run: Run, solved: _Solved, label: int) -> int:
    index = _node_of(solved, _mode_now(solved, _statuses(run, solved), run.values), run.values, label)
    _stay_hopeful(solved, index)
    return index


@callback(HOOK)
def _odds(run_address: int, jump: int) -> float:
    run = as_run(run_address)
    solved, transition = _as_solved(run.bias.data), run.transitions[jump]
    index = _draw_node(run, solved, label_of(solved.grid, run.values, jump)) if solved.grid.labels[jump] else 0
    if not index:
        return 1.0
    met = solved.graph.edges[solved.graph.nodes[index].first_edge]
    if not (met.rate and met[1].rate):
        return 1.0
    ratio = _ratio(solved, met[1].target, met.target, solved.graph.nodes[met.target].twin)
    return corrected_odds(solved.corrections, jump, ratio, run.values[transition.outcome + transition.reset_count])


@inner
def _fill_tilts(run: Run, solved: _Solved, draw: int) -> None:
    """U after each of `SCORES`, up to a factor."""
    index, nodes = 0, solved.graph.nodes
    solved.scored_at = solved.scored_at if run.drawn else -1
    if solved.in_route[draw]:
        if solved.scored_at != run.fired:
            index = _draw_node(run, solved, -1 - draw)
        elif solved.node:
            # The state does not yet show the last score.
            index = solved.graph.edges[nodes[solved.node].first_edge + nearest_score(run.scores[solved.draw])].target
            index = index if nodes[index].label == -1 - draw else 0
        solved.node, solved.draw, solved.scored_at = index, draw, run.fired
    usual = solved.graph.edges[solved.graph.nodes[index].first_edge]
    for k in range(len(SCORES)):
        known = index and usual[k].rate > 0
        twin = solved.graph.nodes[usual.target].twin if known else 0
        solved.tilts[k] = _ratio(solved, usual[k].target, usual.target, twin) if known else 1.0
    soften(solved.tilts)


@callback(HOOK, ahead=False)
def _tilts(run_address: int, draw: int) -> float:
    run = as_run(run_address)
    _fill_tilts(run, _as_solved(run.bias.data), draw)
    return 0.0


@callback(HOOK, ahead=False)
def _draw(run_address: int, draw: int) -> float:
    run = as_run(run_address)
    solved = _as_solved(run.bias.data)
    _fill_tilts(run, solved, draw)
    return tilted_score(run, solved.tilts)


@callback(HOOK, ahead=False)
def _score(values_address: int, data: int) -> float:
    solved, values = _as_solved(data), as_floats(values_address)
    grid = solved.grid
    statuses = status_key(grid, values)
    value = _interpolated(solved, statuses, values)
    # Off the graph, take the worst of the modes that differ by one component's status.
    for k in range(grid.part_count if value < 0 else 0):
        first, last = grid.offsets[grid.parts[k]], grid.offsets[grid.parts[k] + 1]
        without = statuses - grid.words[first + int(values[1 + grid.parts[k]])]
        for status in range(first, last):
            value = max(value, _interpolated(solved, without + grid.words[status], values))
    value = value if value >= 0 else math.sqrt(solved.probability)
    return math.log(max(value, _LEAST_SCORE * solved.probability, 1e-300))


@inner
def _interpolated(solved: _Solved, statuses: int, values: Floats) -> float:
    """U between the points around the state, or at the nearest node; or -1."""
    grid, key = solved.grid, _mode_now(solved, statuses, values)
    nearest, total, weights = _node_of(solved, key, values, _NO_DRAW), 0.0, 0.0
    aged = key + ages_key(grid, values, 0) if grid.axis_count else 0
    for corner in range(1 << grid.axis_count if grid.axis_count else 0):
        node = find(solved.graph, corner_key(grid, aged, corner))
        if node:
            total += corner_weight(grid, corner) * _value(solved, node)
            weights += corner_weight(grid, corner)
    return total / weights if weights else _value(solved, nearest) if nearest else -1.0

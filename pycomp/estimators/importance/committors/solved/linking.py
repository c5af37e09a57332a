"""Asks the kernel where a state leads with nothing random happening, and finds or makes the nodes for where it ends."""

import math

from pycomp.engine.kernel.run import EXPOSURES, Job, Run, as_run
from pycomp.engine.kernel.timer_hazards import DELAY, age_at
from pycomp.estimators.importance.committors.scores import SCORE_STEP, SCORES
from pycomp.estimators.importance.committors.solved.graph import (
    BLEND,
    DRAW,
    FAILED,
    FLOW,
    SAFE,
    UNKNOWN,
    Graph,
    draw_key,
    find,
    place_of,
)
from pycomp.estimators.importance.committors.solved.grid import (
    ROUNDING,
    Grid,
    ages_key,
    cell_times,
    corner_key,
    corner_weight,
    is_ageing,
    label_of,
    locate,
    mixed,
    mode_key,
    read_axes,
    status_key,
)
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK, Floats, Ints, Struct, address, call_hook, execute, shifted

MOST_DEMANDS = 60  # in one instant, whose outcomes are explored
# A script says how the draws of an instant turn out. It is 0 if all are as usual; else it is the last unusual one's
# node times this, plus its outcome, and that node's own script tells the rest.
OUTCOMES = 64
# A branch at least this likely is common: a run may take hundreds of them, and each path be rare but not their sum.
_COMMON = 0.05
_LOOK_WORK, _LINK_WORK = 15, 150  # for finding a node, and for solving with a link to it, if it is in the graph


class Prospect(Struct):
    """What the search knows of a node."""

    reach: float  # roughly, how often a run gets here
    hope: float  # the same, if common branches were sure
    worth: float  # roughly, U
    likeliest: float  # the reach of the arrival whose state stands for it
    row: int  # of that state
    action: int  # how to come back to a draw from its state: the transition to force, for how long to go on,
    until: float
    script: int  # the outcomes of the draws before it,
    depth: int  # and how many those are


class Draw(Struct):
    coarse: int
    fine: int
    label: int
    chance: float  # of a demand's failing, or NaN for a score


class Explorer(Struct):
    graph: Graph
    grid: Grid
    prospects: Prospect
    kernel: int
    run: Run
    job: Job
    event: int  # 1 plus the failure event that counts, or 0 for any
    causes: int  # with several routes, a function that writes to `holding` whether any has been taken, and each
    holding: Floats
    route: int
    jumps: Ints  # the route's
    jump_count: int
    in_route: Ints  # by random value
    kept: Ints  # by slot: 1 if it is of the route; the others are as in `base`
    base: Floats
    dated: Ints  # the slots that hold a date
    dated_count: int
    movable: Ints  # the slots that may be changed to put a margin on a knot
    movable_count: int
    dates: Floats
    held_at: Floats
    steady_for: Floats
    longest: Floats
    phase_count: int
    occupied: Floats  # by phase: the time spent in the nodes expanded so far
    states: Floats  # a row for each flow and draw
    row_count: int
    ends: Floats  # by row, where a coarse flow ends
    origin: Floats  # scratch states
    corner: Floats
    slopes: Floats
    rates: Floats  # by transition
    counts: Ints
    alike: Ints  # by label
    room: int
    threshold: float
    work: int
    work_limit: int
    run_cost: int
    event_cost: int
    failing: float  # the reach of FAILED
    # The run under way: its phase, the mode that it is to pause on leaving, or 0, and its draws.
    phase: int
    mode: int
    script: int
    draws: Draw
    draw_count: int
    most_draws: int
    # What the next node to be linked gets.
    reach: float
    hope: float
    worth: float


as_explorer = Explorer.at


@inner
def _outcome(explorer: Explorer, label: int, chance: float) -> int:
    """Note a draw, and read its outcome in the script."""
    if explorer.draw_count == explorer.most_draws:
        return 0
    grid, values, draw = explorer.grid, explorer.run.values, explorer.draws[explorer.draw_count]
    key = key_of_mode(explorer, values)
    draw.coarse = draw_key(key, label)
    draw.fine = draw_key(corner_key(grid, key + ages_key(grid, values, 0), locate(grid, values)), label)
    draw.label, draw.chance, script, depth = label, chance, explorer.script, explorer.draw_count
    explorer.draw_count += 1
    while script and explorer.prospects[script // OUTCOMES].depth > depth:
        script = explorer.prospects[script // OUTCOMES].script
    return script % OUTCOMES if explorer.prospects[script // OUTCOMES].depth == depth else 0


@callback(HOOK)
def scripted_odds(run_address: int, jump: int) -> float:
    run = as_run(run_address)
    explorer, transition = as_explorer(run.bias.data), run.transitions[jump]
    if not explorer.grid.labels[jump]:
        return 1.0
    chance = run.values[transition.outcome + transition.reset_count]
    return math.inf if _outcome(explorer, label_of(explorer.grid, run.values, jump), chance) else 1.0


@callback(HOOK, ahead=False)
def scripted_score(run_address: int, draw: int) -> float:
    run = as_run(run_address)
    explorer = as_explorer(run.bias.data)
    if not explorer.in_route[draw]:
        return 0.0
    return SCORES[_outcome(explorer, -1 - draw, math.nan)]


@callback(HOOK)
def pause_on_change(run_address: int, _: int) -> float:
    """Also serves as an `update` that does nothing."""
    explorer = as_explorer(as_run(run_address).bias.data)
    return 1.0 if explorer.mode and has_changed(explorer) else 0.0


@inner
def has_changed(explorer: Explorer) -> bool:
    """Whether something of the route has fired in the run under way."""
    run = explorer.run
    if not run.fired:
        return False
    for k in range(explorer.jump_count):
        if explorer.counts[explorer.jumps[k]] or explorer.counts[run.jump_count + explorer.jumps[k]]:
            return True
    return key_of_mode(explorer, run.values) != explorer.mode


@inner
def has_ended(explorer: Explorer) -> bool:
    """Whether the run ended, other than by another route, which the state outside this one may wrongly bring on."""
    if not (explorer.run.ended and explorer.causes):
        return explorer.run.ended != 0
    execute(explorer.causes, explorer.run.values, explorer.holding)
    return explorer.holding[1 + explorer.route] != 0 or explorer.holding[0] == 0


@inner
def key_of_mode(explorer: Explorer, values: Floats) -> int:
    return mode_key(explorer.grid, status_key(explorer.grid, values), values, explorer.phase)


@inline
def state_of(explorer: Explorer, index: int) -> Floats:
    return shifted(explorer.states, explorer.prospects[index].row * explorer.run.state_size)


@inner
def copy_at(explorer: Explorer, source: Floats, target: Floats, time: float) -> None:
    """Copy the route's part of a state to another date, keeping its ages."""
    now = source[0]
    for slot in range(explorer.run.state_size):
        target[slot] = source[slot] if explorer.kept[slot] else explorer.base[slot]
    for k in range(explorer.dated_count):
        target[explorer.dated[k]] += time - (now if explorer.kept[explorer.dated[k]] else 0.0)
    target[0] = time


@inner
def run_from(explorer: Explorer, state: Floats, action: int, until: float, script: int) -> None:
    """Fire `action`, if any, and go on until `until` or the end of the first instant that changes the route."""
    job, run = explorer.job, explorer.run
    for k in range(explorer.jump_count):
        explorer.counts[explorer.jumps[k]] = explorer.counts[run.jump_count + explorer.jumps[k]] = 0
    job.states = state
    job.forced[0] = action
    job.until = until
    job.record = EXPOSURES if action < 0 else 0
    job.done = 0
    # The horizon bounds how far the kernel plans.
    run.horizon = until + 1e-9 * explorer.grid.horizon
    explorer.mode = key_of_mode(explorer, state) if action < 0 else 0
    explorer.script = script
    explorer.draw_count = 0
    call_hook(explorer.kernel, address(run), address(job))
    explorer.work += explorer.run_cost + explorer.event_cost * (1 + run.events)


@inline
def aim(explorer: Explorer, prospect: Prospect, chance: float, hope: float) -> None:
    """Say how likely the next link is from this node. Its hope is that of a branch whose chance is `hope`."""
    explorer.reach = max(prospect.reach * chance, 1e-250 * (chance > 0))
    explorer.hope = prospect.hope * min(1.0, hope / _COMMON)
    explorer.worth = prospect.worth


@inner
def _new_node(explorer: Explorer, kind: int, key: int, coarse: int, edges: int) -> int:
    graph = explorer.graph
    index = graph.node_count
    graph.node_count += 1
    node, prospect = graph.nodes[index], explorer.prospects[index]
    node.key, node.kind, node.fine, node.phase = key, kind, explorer.grid.fine, explorer.phase
    node.onward = node.middle = node.handover = node.twin = UNKNOWN
    node.first_edge = graph.edge_count
    graph.edge_count += edges
    node.last_edge = graph.edge_count
    prospect.worth = explorer.worth
    twin = find(graph, coarse) if node.fine else 0
    if twin and (graph.nodes[twin].expanded or kind == DRAW):
        node.twin = twin
        prospect.worth = explorer.prospects[twin].worth
    if kind != BLEND:
        prospect.row = explorer.row_count
        explorer.row_count += 1
        if not find(graph, key):
            graph.table[place_of(graph, key)] = index
    return index


@inner
def link(explorer: Explorer, origin: Floats, depth: int) -> int:
    """Turn the last run, from the draw at this depth of its script on, into a chain of nodes; return the first."""
    graph, first, edge = explorer.graph, UNKNOWN, -1
    for number in range(min(depth, explorer.draw_count), explorer.draw_count + 1):
        known = graph.node_count
        found = _settled_node(explorer) if number == explorer.draw_count else _draw_node(explorer, origin, number)
        if edge < 0:
            first = found
        else:
            graph.edges[edge].target = found
        if found < known:
            break
        edge = graph.nodes[found].first_edge
    return first


@inline
def _draw_node(explorer: Explorer, origin: Floats, depth: int) -> int:
    """A draw holds the reach of its outcomes but the first. Fine ones are not shared, as they lie between knots."""
    graph, grid, run, draw = explorer.graph, explorer.grid, explorer.run, explorer.draws[depth]
    key, shared, scored = draw.fine if grid.fine else draw.coarse, not grid.fine, draw.chance != draw.chance
    if scored and depth:
        # The state does not show the scores drawn so far, but its end does. Those that lead to the same margins
        # are one, or there would be as many nodes as there are combinations.
        key = corner_key(grid, mixed(key, run.ended), locate(grid, run.values))
        shared |= grid.margins != 0
    index = find(graph, key) if shared else 0
    if not index:
        count = len(SCORES) if scored else 2
        index = _new_node(explorer, DRAW, key, draw.coarse, count)
        graph.nodes[index].label = draw.label
        for k in range(count):
            edge = graph.edges[graph.nodes[index].first_edge + k]
            density = SCORE_STEP * math.exp(-0.5 * SCORES[k] ** 2) / math.sqrt(2 * math.pi)
            edge.target, edge.rate = UNKNOWN, density if scored else draw.chance if k else 1 - draw.chance
        prospect = explorer.prospects[index]
        prospect.action, prospect.until = explorer.job.forced[0], explorer.job.until
        prospect.script, prospect.depth = explorer.script, depth
        for slot in range(explorer.run.state_size):
            state_of(explorer, index)[slot] = origin[slot]
    prospect, usual = explorer.prospects[index], graph.edges[graph.nodes[index].first_edge].rate
    others = 1 - usual if scored else draw.chance
    prospect.reach += explorer.reach * others
    prospect.hope = max(prospect.hope, explorer.hope * min(1.0, others / _COMMON))
    explorer.reach *= usual
    return index


@inline
def _settled_node(explorer: Explorer) -> int:
    run = explorer.run
    if run.fault:
        # If a real run gets to that fault, it reports it.
        return UNKNOWN
    if not run.ended:
        return node_for(explorer, run.values)
    if explorer.event not in (0, run.ended) or not has_ended(explorer):
        return SAFE
    explorer.failing += explorer.reach
    return FAILED


@inner
def node_for(explorer: Explorer, values: Floats) -> int:
    """The node for a settled state: its mode, a point of the grid, or a blend of those around it."""
    grid, graph, corner, time = explorer.grid, explorer.graph, explorer.corner, explorer.held_at[explorer.phase]
    coarse = key_of_mode(explorer, values)
    if not grid.fine:
        return _arrive(explorer, coarse, coarse, values, 1.0, -1)
    _learn_scales(explorer, values)
    locate(grid, values)
    quick, slow = cell_times(grid, values, 0), cell_times(grid, values, 1)
    shares, count = (_share(quick), _share(slow)), 1
    for share in shares:
        count <<= 0 < share < 1
    curved = count == 1
    for k in range(grid.axis_count):
        count <<= 0 < grid.axes[k].share < 1
    blend = _new_node(explorer, BLEND, 0, coarse, count) if count > 1 else 0
    edge = graph.nodes[blend].first_edge
    for ends in range(4):
        chance = (shares[0] if ends & 1 else 1 - shares[0]) * (shares[1] if ends & 2 else 1 - shares[1])
        if not chance:
            continue
        copy_at(explorer, values, corner, time)
        for k in range(grid.age_count):
            times, upper = (slow, ends & 2) if grid.ages[k].slow else (quick, ends & 1)
            if is_ageing(grid, grid.ages[k], values):
                corner[grid.ages[k].slot + 3] += -times[1] if upper else times[0]
        key = coarse + ages_key(grid, corner, 0)
        for bits in range(1 << grid.axis_count):
            weight = chance * corner_weight(grid, bits)
            if weight:
                target = _arrive(explorer, corner_key(grid, key, bits), coarse, corner, weight, bits)
                if not blend:
                    return target
                graph.edges[edge].target, graph.edges[edge].rate = target, weight
                edge += 1
    graph.nodes[blend].curved = curved
    graph.nodes[blend].expanded = 1
    return blend


@inline
def _share(times: tuple[float, float, int]) -> float:
    share = times[0] / (times[0] + times[1])
    return 0.0 if share < ROUNDING else share


@inline
def _learn_scales(explorer: Explorer, values: Floats) -> None:
    """A law's scale is its median, as it is first seen."""
    grid = explorer.grid
    for k in range(grid.age_count):
        timer = grid.ages[k]
        if not timer.scale and values[timer.slot] != 0 and values[timer.slot] != DELAY:
            timer.scale = min(age_at(shifted(values, timer.slot), math.log(2), explorer.run.special), timer.lifetime)


@inner
def _arrive(explorer: Explorer, key: int, coarse: int, values: Floats, weight: float, corner: int) -> int:
    index = find(explorer.graph, key)
    fresh, reach = not index, explorer.reach * weight
    if fresh:
        index = _new_node(explorer, FLOW, key, coarse, 0)
    prospect = explorer.prospects[index]
    prospect.reach += reach
    prospect.hope = max(prospect.hope, explorer.hope)
    explorer.work += _LINK_WORK if explorer.graph.nodes[index].expanded and explorer.grid.fine else _LOOK_WORK
    if fresh or (not explorer.graph.nodes[index].expanded and reach > prospect.likeliest):
        prospect.likeliest = reach
        for k in range(explorer.grid.axis_count):
            axis = explorer.grid.axes[k]
            put(explorer, values, k, axis.knots[axis.cell + (corner >> k & 1)])
        copy_at(explorer, values, state_of(explorer, index), explorer.held_at[explorer.phase])
    return index


@inner
def put(explorer: Explorer, values: Floats, index: int, knot: float) -> None:
    """Move a state onto a knot of one axis; for a margin, by Newton's method along its gradient."""
    grid = explorer.grid
    axis = grid.axes[index]
    if axis.slot >= 0:
        values[axis.slot] = knot
        return
    for _ in range(3):
        read_axes(grid, values)
        here, norm = axis.value, 0.0
        if abs(here - knot) < 1e-3 * axis.sliver:
            return
        for k in range(explorer.movable_count):
            slot = explorer.movable[k]
            before = values[slot]
            values[slot] += 1e-6 * (abs(before) + 1e-3)
            read_axes(grid, values)
            explorer.slopes[k] = (axis.value - here) / (values[slot] - before)
            values[slot] = before
            norm += explorer.slopes[k] ** 2
        for k in range(explorer.movable_count if 0 < norm < math.inf else 0):
            values[explorer.movable[k]] += explorer.slopes[k] * (knot - here) / norm
        explorer.work += explorer.movable_count

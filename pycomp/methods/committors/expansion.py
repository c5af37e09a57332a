"""Grows the graph of modes, by asking the kernel where each node's state leads with nothing random happening."""

import math

from pycomp.engine.kernel.laws import DELAY
from pycomp.engine.kernel.run import EXPOSURES, Job, Run, as_run
from pycomp.methods.committors.graph import (
    FAILED,
    SAFE,
    UNKNOWN,
    Graph,
    Node,
    coarse_key,
    find,
    fine_key,
    mixed,
    place_of,
)
from pycomp.methods.committors.tempering import typical_rate
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK, Floats, Ints, Struct, address, call_hook, shifted

MOST_DRAWS = 60
# A flow's edge in a fine graph lasts at least this share of the horizon.
_SHORTEST = 1e-3


class Draw(Struct):
    coarse: int
    fine: int
    jump: int
    chance: float


class Explorer(Struct):
    graph: Graph
    kernel: int
    run: Run
    job: Job
    event: int  # 1 plus the failure event that counts, or 0 for any
    horizon: float
    reads_time: int
    fine: int
    states: Floats  # a row for each node
    middle: Floats
    rates: Floats
    lows: Floats  # the range of each slot among the states met
    highs: Floats
    timer_of: Ints
    node_room: int
    edge_room: int
    threshold: float
    work: int
    work_limit: int
    event_cost: int
    failing: float  # the reach of FAILED
    script: int
    draws: Draw
    draw_count: int
    pausing: int


_as_explorer, _as_graph = Explorer.at, Graph.at


@callback(HOOK)
def scripted_odds(run_address: int, jump: int) -> float:
    """Note the draw, and make it fail if the script says so."""
    run = as_run(run_address)
    explorer, transition = _as_explorer(run.bias.data), run.transitions[jump]
    if explorer.draw_count == MOST_DRAWS:
        return 1.0
    draw = explorer.draws[explorer.draw_count]
    draw.coarse = coarse_key(explorer.graph, run.key, run.values)
    draw.fine = fine_key(explorer.graph, draw.coarse, run.values, 0)
    draw.jump = jump
    draw.chance = run.values[transition.outcome + transition.reset_count]
    explorer.draw_count += 1
    return math.inf if (explorer.script >> (explorer.draw_count - 1)) & 1 else 1.0


@callback(HOOK)
def pause_after_firing(run_address: int, _: int) -> float:
    """Also serves as a `steer` that does nothing."""
    run = as_run(run_address)
    return 1.0 if run.fired and _as_explorer(run.bias.data).pausing else 0.0


@callback(HOOK)
def expand(explorer_address: int, start: int) -> float:
    """Expand the nodes whose reach times worth is above the threshold; with `start`, only return the first node."""
    explorer = _as_explorer(explorer_address)
    graph = explorer.graph
    if start:
        _run(explorer, explorer.run.initial, -1, 0.0, 0)
        return _link(explorer, explorer.run.initial, 0, 1.0, 1.0)
    index = 2
    while index < graph.node_count and explorer.work < explorer.work_limit and _has_room(explorer):
        node = graph.nodes[index]
        if not node.expanded and node.fine == explorer.fine and node.reach * node.worth >= explorer.threshold:
            if node.draw:
                _expand_draw(explorer, node, _state(explorer, index))
            else:
                _expand_along_flow(explorer, index)
        index += 1
    return 0.0


@callback(HOOK)
def index_nodes(graph_address: int, _: int) -> float:
    graph = _as_graph(graph_address)
    for index in range(2, graph.node_count):
        graph.table[place_of(graph, graph.nodes[index].key)] = index
    return 0.0


@inline
def _has_room(explorer: Explorer) -> bool:
    edges = explorer.run.jump_count + 1
    enough_nodes = explorer.graph.node_count + edges * (min(edges, MOST_DRAWS) + 1) < explorer.node_room
    return enough_nodes and explorer.graph.edge_count + edges < explorer.edge_room


@inline
def _state(explorer: Explorer, index: int) -> Floats:
    return shifted(explorer.states, index * explorer.run.state_size)


@inner
def _copy(explorer: Explorer, source: Floats, target: Floats) -> None:
    for slot in range(explorer.run.state_size):
        target[slot] = source[slot]


@inner
def _run(explorer: Explorer, state: Floats, action: int, until: float, script: int) -> None:
    """Fire `action`, if any, and go on until `until` or the end of the first instant at which something fires."""
    job, run = explorer.job, explorer.run
    job.states = state
    job.forced[0] = action
    job.until = until
    job.record = EXPOSURES if action < 0 else 0
    job.done = 0
    # The horizon bounds how far the kernel plans.
    run.horizon = until + 1e-9 * explorer.horizon
    explorer.pausing = action < 0
    explorer.script = script
    explorer.draw_count = 0
    call_hook(explorer.kernel, address(run), address(job))
    explorer.work += run.state_size + run.jump_count + explorer.event_cost * (1 + run.events)


@inner
def _node(explorer: Explorer, coarse: int, fine: int, draw: int, worth: float) -> int:
    """Find or make a node; a new one is returned negated."""
    graph = explorer.graph
    key = fine if explorer.fine else coarse
    key = mixed(key, -draw - 1) if draw else key
    place = place_of(graph, key)
    if graph.table[place]:
        return graph.table[place]
    index = graph.table[place] = graph.node_count
    graph.node_count += 1
    node = graph.nodes[index]
    node.key = key
    node.fine = explorer.fine
    node.draw = draw
    node.onward = node.missed = node.twin = UNKNOWN
    node.worth = worth
    twin = find(graph, coarse, draw) if explorer.fine else 0
    if twin and graph.nodes[twin].expanded:
        node.twin = twin
        node.worth = graph.nodes[twin].worth
    return -index


@inner
def _link(explorer: Explorer, origin: Floats, depth: int, reach: float, worth: float) -> int:
    """Turn the last run, from its draw number `depth` on, into a chain of nodes, and return the first."""
    graph, first, previous = explorer.graph, UNKNOWN, UNKNOWN
    for number in range(depth, explorer.draw_count + 1):
        if number == explorer.draw_count:
            found = _settled_node(explorer, reach, worth)
        else:
            found = _draw_node(explorer, origin, number, reach, worth)
            reach *= 1 - explorer.draws[number].chance
        if previous == UNKNOWN:
            first = abs(found)
        else:
            graph.nodes[previous].onward = abs(found)
        if found >= 0:
            break
        previous = -found
    return first


@inline
def _draw_node(explorer: Explorer, origin: Floats, number: int, reach: float, worth: float) -> int:
    """What there is to expand in a draw is its failure, so that is whose reach it holds."""
    draw = explorer.draws[number]
    found = _node(explorer, draw.coarse, draw.fine, draw.jump + 1, worth)
    node = explorer.graph.nodes[abs(found)]
    node.reach += reach * draw.chance
    if found < 0:
        node.chance = draw.chance
        node.action = explorer.job.forced[0]
        node.until = explorer.job.until
        node.script = explorer.script
        node.depth = number
        _copy(explorer, origin, _state(explorer, -found))
    return found


@inline
def _settled_node(explorer: Explorer, reach: float, worth: float) -> int:
    run, graph = explorer.run, explorer.graph
    if run.fault or (run.ended and explorer.event not in (0, run.ended)):
        # If a real run gets to that fault, it reports it.
        return SAFE
    if not explorer.fine:
        for slot in range(run.state_size):
            explorer.lows[slot] = min(explorer.lows[slot], run.values[slot])
            explorer.highs[slot] = max(explorer.highs[slot], run.values[slot])
    if run.ended:
        explorer.failing += reach
        return FAILED
    key = coarse_key(graph, run.key, run.values)
    found = _node(explorer, key, fine_key(graph, key, run.values, 0), 0, worth)
    node = graph.nodes[abs(found)]
    node.reach += reach
    if found < 0 or (not node.expanded and reach > node.chance):
        node.chance = reach
        _copy(explorer, run.values, _state(explorer, abs(found)))
    return found


@inline
def _expand_draw(explorer: Explorer, node: Node, origin: Floats) -> None:
    node.expanded = 1
    _run(explorer, origin, node.action, node.until, node.script | (1 << node.depth))
    node.missed = _link(explorer, origin, node.depth + 1, node.reach, node.worth)


@inline
def _expand_along_flow(explorer: Explorer, index: int) -> None:
    """Follow a mode's cells to their end: going on by its coarse twin would lose the progress made towards failure."""
    nodes, twin = explorer.graph.nodes, explorer.graph.nodes[index].twin
    while index > SAFE and not nodes[index].expanded and not nodes[index].draw and _has_room(explorer):
        nodes[index].expanded = 1
        _expand_settled(explorer, index)
        index = nodes[index].onward
        if index <= SAFE or twin == UNKNOWN or nodes[index].twin != twin:
            break


@inline
def _expand_settled(explorer: Explorer, index: int) -> None:
    run, graph, node, state = explorer.run, explorer.graph, explorer.graph.nodes[index], _state(explorer, index)
    longest = (
        max(explorer.horizon - state[0], _SHORTEST * explorer.horizon) if explorer.reads_time else explorer.horizon
    )
    span = min(longest, _cell_time(explorer, state)) if explorer.fine else longest
    while True:
        _run(explorer, state, -1, state[0] + span, 0)
        eventful = run.fired or run.ended or run.fault
        if (
            eventful
            or span >= longest
            or fine_key(graph, coarse_key(graph, run.key, run.values), run.values, 0) != node.key
        ):
            break
        span = min(2 * span, longest)
    taken = max(run.values[0] - state[0], 1e-12 * explorer.horizon)
    total = _mean_rates(explorer, state, taken)
    node.span = taken if eventful or span < longest else math.inf
    node.onward = (
        _link(explorer, state, 0, node.reach * math.exp(-total * taken), node.worth)
        if node.span < math.inf
        else UNKNOWN
    )
    if node.span == math.inf:
        _settled_node(explorer, 0.0, node.worth)
    node.first_edge = node.last_edge = graph.edge_count
    if total > 0:
        _add_edges(explorer, node, state, min(taken / 2, 1 / total), -math.expm1(-total * taken) / total)


@inline
def _add_edges(explorer: Explorer, node: Node, state: Floats, typical_wait: float, mean_stay: float) -> None:
    graph, run = explorer.graph, explorer.run
    _run(explorer, state, -1, state[0] + typical_wait, 0)
    _copy(explorer, state if run.fired or run.ended or run.fault else run.values, explorer.middle)
    for jump in range(run.jump_count):
        if explorer.rates[jump] > 0:
            _run(explorer, explorer.middle, jump, explorer.middle[0], 0)
            edge = graph.edges[graph.edge_count]
            graph.edge_count += 1
            edge.jump = jump
            edge.rate = explorer.rates[jump]
            edge.target = _link(explorer, explorer.middle, 0, node.reach * edge.rate * mean_stay, node.worth)
    node.last_edge = graph.edge_count


@inline
def _mean_rates(explorer: Explorer, state: Floats, taken: float) -> float:
    """Each random transition's rate over the flow just followed; returns their sum."""
    run, total = explorer.run, 0.0
    for jump in range(run.jump_count):
        rate = run.exposures[jump] / taken
        if explorer.timer_of[jump] >= 0:
            law = shifted(state, explorer.timer_of[jump])
            rate = typical_rate(law, explorer.horizon, run.special) if law[0] > DELAY else 0.0
        explorer.rates[jump] = rate if 0 < rate < math.inf else 0.0
        total += explorer.rates[jump]
    return total


@inline
def _cell_time(explorer: Explorer, state: Floats) -> float:
    """How long the quickest variable takes to cross a cell."""
    graph, run, time = explorer.graph, explorer.run, math.inf
    _run(explorer, state, -1, state[0], 0)
    for k in range(graph.axis_count):
        speed = 1.0 if graph.axes[k] == 0 else 0.0
        for index in range(run.unit_count):
            unit = run.units[index]
            if 0 <= graph.axes[k] - unit.first_slot < unit.size:
                speed = abs(unit.motions[graph.axes[k] - unit.first_slot].slope)
        if speed > 0:
            time = min(time, graph.widths[k] / speed)
    for k in range(graph.timer_count):
        if state[graph.timers[k]] == DELAY:
            time = min(time, state[graph.timers[k] + 1] / graph.timer_cells)
    return max(time, _SHORTEST * explorer.horizon)

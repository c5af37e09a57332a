"""Compiled code that finds the states of a chain and their moves, the likeliest states first."""

import math
from typing import Any

import numpy as np

from pycomp.estimators.exact.dates import SAME_DATE
from pycomp.estimators.exact.evaluation import assign, key, load, matters, refresh, store
from pycomp.estimators.exact.explorer import (
    BAD_VALUE,
    FIRST_STATE,
    PAUSED,
    UNMET,
    Explorer,
    give_up,
    operand,
    place_in_table,
)
from pycomp.estimators.exact.instants import gather, settle, write
from pycomp.estimators.exact.like_blocks import mixed
from pycomp.estimators.exact.rule_graph import DELAY, DEMAND, RATE
from pycomp.native.jit import inline, inner, plain_entry
from pycomp.native.structs import shifted
from pycomp.stats.markov import NEGLIGIBLE

# Each pass takes the states within this factor of the likeliest one left.
_BAND = 4.0


_explorer_at = Explorer.at


@inner
def _enter(explorer: Explorer, state: int) -> None:
    """Load a state, and list the rules that matter in it. No other rule can come to matter later."""
    machine = explorer.machine
    load(machine, shifted(explorer.states, state * machine.width))
    refresh(machine)
    key(machine)
    explorer.rate_count = explorer.instant_count = explorer.timer_count = 0
    for k in range(explorer.rule_count):
        rule = explorer.rules[k]
        if not matters(machine, rule):
            continue
        if machine.ops[rule] == RATE:
            explorer.rate_rules[explorer.rate_count] = rule
            explorer.rate_count += 1
        elif machine.ops[rule] <= DEMAND:
            explorer.instant_rules[explorer.instant_count] = rule
            explorer.instant_count += 1
        else:
            explorer.timers[explorer.timer_count] = rule
            explorer.timer_count += 1
    explorer.row_start = explorer.move_count


@inline
def _merge_twins(explorer: Explorer) -> int:
    """Keep one of the rates that like blocks in like states have, with their sum. Return how many are left."""
    machine, count = explorer.machine, 0
    for k in range(explorer.rate_count):
        rule = explorer.rate_rules[k]
        rate = machine.values[operand(machine, rule, 0)]
        if not 0 <= rate < math.inf:
            give_up(explorer, BAD_VALUE, rule)
        if not rate:
            continue
        found, block, place = machine.colours[rule], machine.blocks[rule], 0 if machine.blocks[rule] else count
        while block:
            found, block = mixed(found + machine.sums[block]), machine.parents[block]
        while place < count and explorer.twin_keys[place] != found:
            place += 1
        if place == count:
            explorer.rate_rules[count], explorer.twin_keys[count], explorer.twin_rates[count] = rule, found, 0.0
            count += 1
        explorer.twin_rates[place] += rate
    machine.work += machine.size
    return count


@inline
def _expand(explorer: Explorer, state: int) -> None:
    machine, source = explorer.machine, explorer.source
    _enter(explorer, state)
    for node in range(machine.size):
        source[node] = machine.values[node]
    for k in range(_merge_twins(explorer)):
        if not explorer.fault:
            rule = explorer.rate_rules[k]
            for cell in range(machine.cell_count):
                assign(machine, cell, source[cell])
            write(explorer, gather(explorer, rule, operand(machine, rule, 1), source, 0), False)
            settle(explorer, explorer.twin_rates[k], False)
    if explorer.fault:
        explorer.move_count = explorer.row_start
    else:
        explorer.starts[state], explorer.ends[state] = explorer.row_start, explorer.move_count


@inline
def _take(explorer: Explorer, state: int, slowest: float) -> None:
    """Its weight, roughly the visits that it gets, is shared among its moves and the end of the phase."""
    explorer.places[state], explorer.taken[explorer.taken_count] = explorer.taken_count, state
    explorer.taken_count += 1
    total = slowest
    for move in range(explorer.starts[state], explorer.ends[state]):
        total += explorer.rates[move]
    share = max(explorer.weights[state], explorer.visits[state]) / total
    for move in range(explorer.starts[state], explorer.ends[state]):
        head = explorer.heads[move]
        if explorer.places[head] == UNMET:
            explorer.places[head], explorer.weights[head], explorer.met[explorer.met_count] = 0, 0.0, head
            explorer.met_count += 1
        explorer.weights[head] += share * explorer.rates[move]


@inner
def _walk(explorer: Explorer, most: int, slowest: float) -> None:
    least = math.inf
    while explorer.taken_count - FIRST_STATE < explorer.met_count:
        greatest = 0.0
        for k in range(explorer.met_count):
            if not explorer.places[explorer.met[k]]:
                greatest = max(greatest, explorer.weights[explorer.met[k]])
        least = min(least, greatest) / _BAND if min(least, greatest) > NEGLIGIBLE else 0.0
        k = 0
        while k < explorer.met_count:
            state, k = explorer.met[k], k + 1
            if explorer.places[state] or explorer.weights[state] < least:
                continue
            if explorer.taken_count - FIRST_STATE == most:
                return
            if explorer.machine.work > explorer.most_work:
                give_up(explorer, PAUSED, 0)
            elif explorer.ends[state] < 0:
                _expand(explorer, state)
            if explorer.fault:
                return
            _take(explorer, state, slowest)


@inner
def _pass_date(explorer: Explorer, state: int, elapsed: float, clocks: Any) -> None:
    machine = explorer.machine
    _enter(explorer, state)
    for k in range(explorer.timer_count):
        cell = operand(machine, explorer.timers[k], 0)
        left = machine.values[cell]
        if machine.ops[explorer.timers[k]] == DELAY and 0 < left < math.inf:
            # Rounded to 13 digits, so that periods which are not exact in binary still lead back to the same states.
            scale = 10.0 ** (12 - math.floor(math.log10(left)))
            assign(
                machine, cell, np.rint((left - elapsed) * scale) / scale if left - elapsed > SAME_DATE * left else 0.0
            )
    for k in range(explorer.clock_count):
        assign(machine, explorer.clocks[k], clocks[k])
    write(explorer, 0, True)
    settle(explorer, 1.0, True)


@plain_entry
def walk(address: int, most: int, slowest: float) -> None:
    """Take states that have been met, up to `most` in all. After a fault the same call goes on."""
    _walk(_explorer_at(address), most, slowest)


@plain_entry
def pass_date(address: int, states: np.ndarray, elapsed: float, clocks: np.ndarray, ends: np.ndarray) -> None:
    """Append as moves, with chances for rates, where each of `states` goes at a date. `ends` gets where each's end."""
    explorer = _explorer_at(address)
    before = explorer.move_count
    for k in range(states.size):
        _pass_date(explorer, states[k], elapsed, clocks)
        ends[k] = explorer.move_count
        if explorer.fault:
            explorer.move_count = before
            break


@plain_entry
def prepare(address: int) -> float:
    """Store the unsettled initial state in the place of LOST, and return a bound on any state's total rate."""
    explorer = _explorer_at(address)
    machine, total = explorer.machine, 0.0
    freezes, machine.freezes = machine.freezes, 1
    refresh(machine)
    machine.freezes = freezes
    store(machine, explorer.states)
    for k in range(explorer.rule_count):
        if machine.ops[explorer.rules[k]] == RATE:
            total += machine.highs[operand(machine, explorer.rules[k], 0)]
    return total if total == total else math.inf


@plain_entry
def fill_table(address: int) -> None:
    explorer = _explorer_at(address)
    for state in range(FIRST_STATE, explorer.state_count):
        explorer.table[place_in_table(explorer, explorer.keys[state])] = state


@plain_entry
def copy_taken(address: int, chain: Any) -> int:
    """Fill `chain` with the states that the walk took, by their places, and return the number of moves."""
    explorer, count = _explorer_at(address), 0
    for place in range(FIRST_STATE, explorer.taken_count):
        state = explorer.taken[place]
        for move in range(explorer.starts[state], explorer.ends[state]):
            if explorer.heads[move] != state:
                chain.heads[count], chain.rates[count] = explorer.places[explorer.heads[move]], explorer.rates[move]
                chain.totals[place] += explorer.rates[move]
                count += 1
        chain.first[place + 1] = count
    return count

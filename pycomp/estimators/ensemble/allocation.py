"""Selection: which children take the next step, and with how many copies.

A child is due its weight's part of the flux through each of its bins, times the effort that the bin has. One that is
due a step or more keeps its weight. The others are merged with those of like importance, as in Huber and Kim,
"Weighted-ensemble Brownian dynamics simulations for protein association reactions" (1996). Merging keeps the total
weight, so a few particles can carry the common course of a long run without its noise building up.
"""

import math

from pycomp.engine.kernel.timer_hazards import DELAY, age_at, cumulative_hazard
from pycomp.estimators.ensemble.forcing import NEAREST_DATE, load, read_rates, time_to_date, timer_in
from pycomp.estimators.ensemble.sweep_data import (
    AGE,
    DATES,
    FEATURES,
    FULL,
    LEVELS,
    MODE,
    RARITY,
    SLOT_BITS,
    SLOTS,
    STRUCTURE,
    TIME,
    Sweep,
)
from pycomp.native.jit import inline, inner
from pycomp.native.random import HASH_FACTOR, uniform
from pycomp.native.structs import Floats, Ints, execute, shifted

_TIME_CELLS = 32
# A grace time has a cell for each unit of hazard, up to this many: more would thin the effort in each.
_DELAY_CELLS = 16
_LOG_2 = math.log(2)  # the hazard at a law's median
# A distance has even cells, and at either end logarithmic ones, for growth from little and for a start far from use.
_EVEN_CELLS, _END_CELLS, _END_OCTAVES = 32, 12, 8
# A deviation has this many cells for each standard deviation, up to the second, and this many for each doubling beyond.
_DEVIATION_CELLS, _EVEN_DEVIATIONS, _OCTAVE_CELLS = 3, 10.0, 6
# Nothing lighter is followed. It is far below any probability of interest, and its square is still a float.
LEAST_WEIGHT = 1e-150
# A flux as large as the answer gets at most this share of a sweep's steps.
FINEST = 0.05
# A sweep that has overrun its budget this many times, in bins that were not known, is thinned.
_OVERRUN = 3.0
# Particles are merged within classes of importance, each twice the last. The first reaches this many times the bulk's.
_COMMON = 8.0
# A key for sorting holds, from the top: the class of importance, the mode, a feature, the time, and the child.
INDEX_BITS = 24
_INDEX, _CLASS_SHIFT = (1 << INDEX_BITS) - 1, INDEX_BITS + 28


@inline
def _distance_cell(distance: float) -> int:
    if not distance > 0:
        return 0
    if distance >= 1:
        return LEVELS - 1 + int(_OCTAVE_CELLS * math.log2(min(distance, 1e6)))
    least = 2.0**-_END_OCTAVES
    ends = math.log2(max(distance, least) / max(1 - distance, least)) + _END_OCTAVES
    return 1 + int(_EVEN_CELLS * distance + _END_CELLS / _END_OCTAVES * ends)


@inline
def _deviation_cell(deviation: float) -> int:
    size = abs(deviation)
    cells = _DEVIATION_CELLS * min(size, _EVEN_DEVIATIONS)
    if size > _EVEN_DEVIATIONS:
        cells += _OCTAVE_CELLS * math.log2(min(size, 1e30) / _EVEN_DEVIATIONS)
    return 0 if size != size else int(cells) if deviation > 0 else -1 - int(cells)


@inline
def _mixed(key: int, label: int) -> int:
    mixed = (key + label + 1) * HASH_FACTOR
    return mixed ^ ((mixed >> 32) & 0xFFFFFFFF)


@inline
def _age(sweep: Sweep, state: Floats) -> float:
    """The hazard that the timers have outlasted: a random one's own, and for a grace time that of what may end it."""
    run, age, grace, rate = sweep.run, 0.0, 0.0, -1.0
    for index in range(run.timer_count):
        law = timer_in(sweep, state, index)
        if law[0] and law[0] != DELAY:
            age += cumulative_hazard(law, state[0] - law[3], run.special)
        if law[0] and sweep.interruptible[index]:
            delay = law[1] if law[0] == DELAY else age_at(law, _LOG_2, run.special)
            if 0 < delay < math.inf:
                rate = read_rates(sweep, state) if rate < 0 else rate
                grace = max(grace, min(state[0] - law[3], delay) * min(rate, _DELAY_CELLS / delay))
    return age + grace


@inner
def _read_labels(sweep: Sweep, state: Floats) -> None:
    run, labels, features = sweep.run, sweep.labels, sweep.features
    load(sweep, state)
    execute(sweep.feature_function, sweep.values, features)
    mode, structure = 0, 0
    for part in range(run.part_count):
        status = run.part_statuses[part] + int(state[1 + part])
        mode += sweep.mode_keys[status]
        structure += sweep.failed[status]
    distances, passed = sweep.route_count + sweep.switch_count, state[0] / sweep.horizon
    date = min(int(DATES * passed), DATES - 1)
    between = DATES * passed - date
    for k in range(sweep.feature_count):
        if k < distances:
            labels[FEATURES + k] = _distance_cell(features[k])
            structure = structure if k < sweep.route_count else _mixed(structure, labels[FEATURES + k])
        elif k < distances + sweep.deviation_count:
            course = shifted(sweep.courses, 2 * ((k - distances) * (DATES + 1) + date))
            mean = course[0] + between * (course[2] - course[0])
            labels[FEATURES + k] = _deviation_cell(
                (features[k] - mean) / (course[1] + between * (course[3] - course[1]))
            )
        else:
            mode = _mixed(mode, int(features[k]))
    labels[MODE], labels[STRUCTURE], labels[AGE] = mode, structure, int(min(_age(sweep, state), 1e3))
    labels[TIME] = int(DATES * passed + 0.5) if sweep.free or sweep.loose else int(_TIME_CELLS * passed)
    cells_left = max(time_to_date(sweep, state[0]) / sweep.horizon, NEAREST_DATE) * _TIME_CELLS
    if cells_left < 0.5:
        labels[TIME] = _TIME_CELLS - int(math.log2(cells_left))


@inline
def _score(sweep: Sweep, child: int) -> None:
    weight, row = sweep.children.weights[child], sweep.children.parents[child] * (1 + sweep.route_count)
    # The nearest route, since on a strict threshold none need hold.
    route = 0
    for other in range(1, sweep.failing_count):
        route = other if sweep.features[other] < sweep.features[route] else route
    if sweep.owned[route]:
        sweep.total += weight
        sweep.levels[route * LEVELS] += weight
        if row >= 0:
            sweep.scores[row] += weight
            sweep.scores[row + 1 + route] += weight


@inline
def _place(sweep: Sweep, child: int) -> int:
    """Add the child to its bins, and return its key without the class."""
    labels, weight = sweep.labels, sweep.children.weights[child]
    labels[RARITY] = sweep.children.rarities[child]
    for view in range(sweep.view_count):
        key = 0
        for k in range(3):
            key = _mixed(key, labels[sweep.views[3 * view + k]])
        slot = view * SLOTS + (((key * HASH_FACTOR) >> (64 - SLOT_BITS)) & (SLOTS - 1))
        sweep.bins[child * sweep.view_count + view] = slot
        sweep.flux[slot] += weight
        if sweep.scouting:
            sweep.known[slot] += weight
    for route in range(sweep.route_count):
        # Only failure itself counts as the end of a route to it.
        level = max(labels[FEATURES + route], int(route < sweep.failing_count))
        sweep.levels[route * LEVELS + min(level, LEVELS - 1)] += sweep.owned[route] * weight
    moment = int(1023 * sweep.values[0] / sweep.horizon)
    place = (((labels[MODE] * HASH_FACTOR) >> 53) & 2047) << 17 | (labels[FEATURES] & 127) << 10 | moment
    return place << INDEX_BITS | child


@inline
def _sort_children(sweep: Sweep) -> int:
    """Score those that have failed. Fill `keys` with those that go on, and return their number."""
    children, count = sweep.children, 0
    for child in range(children.count):
        state, ended = shifted(children.states, child * sweep.run.state_size), children.copies[child]
        if not children.weights[child] > LEAST_WEIGHT:
            continue
        if ended and sweep.event in (0, ended):
            _read_labels(sweep, state)
            _score(sweep, child)
        elif not ended and state[0] < sweep.horizon:
            _read_labels(sweep, state)
            sweep.keys[count] = _place(sweep, child)
            count += 1
    return count


@inline
def _density(sweep: Sweep, slot: int) -> float:
    """The bin's effort for each unit of weight."""
    return sweep.effort[slot] / max(sweep.known[slot], 0.0 if sweep.scouting else sweep.flux[slot])


@inline
def _share_out(sweep: Sweep, count: int) -> None:
    """Fill in the steps that each child is due."""
    # No state leads to more than its weight of failure, so there is no gain in particles far lighter than the answer.
    most = (1.0 if sweep.scouting else FINEST) / max(sweep.guess if sweep.guess else sweep.total, LEAST_WEIGHT)
    views, weights = sweep.view_count, sweep.children.weights
    scale = sweep.budget / views
    if not sweep.scouting and sweep.steps > _OVERRUN * sweep.budget:
        scale *= (_OVERRUN * sweep.budget / sweep.steps) ** 4
    for k in range(count):
        sweep.shares[sweep.keys[k] & _INDEX] = sweep.bulk
    for view in range(views):
        total = 0.0
        for k in range(count):
            child = sweep.keys[k] & _INDEX
            total += weights[child] * min(most, _density(sweep, sweep.bins[child * views + view]))
        # A view with countless bins must not starve the others. A quarter leaves room for the bulk and for rounding.
        own = min(scale / max(total, 1.0), sweep.parents.capacity / (4 * views * total + LEAST_WEIGHT))
        for k in range(count):
            child = sweep.keys[k] & _INDEX
            sweep.shares[child] += own * min(most, _density(sweep, sweep.bins[child * views + view]))
    for k in range(count):
        child = sweep.keys[k] & _INDEX
        octaves = math.log2(2 * sweep.shares[child] / (_COMMON * sweep.bulk))
        sweep.keys[k] |= min(max(int(octaves), 0), 1023) << _CLASS_SHIFT
        sweep.shares[child] *= weights[child]
        for view in range(views if sweep.scouting else 0):
            sweep.known[sweep.bins[child * views + view]] = 0.0


@inner
def _sorted(keys: Ints, spare: Ints, count: int) -> Ints:
    """A merge sort: compiled code that allocates nothing cannot call NumPy's."""
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for place in range(start, end):
                if right == end or (left < middle and keys[left] <= keys[right]):
                    spare[place] = keys[left]
                    left += 1
                else:
                    spare[place] = keys[right]
                    right += 1
        keys, spare, width = spare, keys, 2 * width
    return keys


@inner
def _keep(sweep: Sweep, child: int, weight: float, copies: int) -> None:
    parents, size, views = sweep.parents, sweep.run.state_size, sweep.view_count
    place, row = parents.count, sweep.children.parents[child]
    if place == parents.capacity:
        sweep.status = FULL
        return
    for slot in range(size):
        parents.states[place * size + slot] = sweep.children.states[child * size + slot]
    # Once the history is full, failures are credited to the last ancestor in it.
    if sweep.history_count < sweep.history_capacity:
        entry = shifted(sweep.history, sweep.history_count * (1 + views))
        entry[0], row = row, sweep.history_count
        for view in range(views):
            entry[1 + view] = sweep.bins[child * views + view]
        for k in range(1 + sweep.route_count):
            sweep.scores[row * (1 + sweep.route_count) + k] = 0.0
        sweep.history_count += 1
    parents.weights[place], parents.copies[place], parents.parents[place] = weight, copies, row
    parents.rarities[place] = sweep.children.rarities[child]
    parents.count += 1
    sweep.steps += copies


@inline
def _merge(sweep: Sweep, keys: Ints, count: int) -> None:
    """Systematic resampling of one class. Its survivors share its weight, unless it is due less than one step."""
    weights, weight, due = sweep.children.weights, 0.0, 0.0
    for k in range(count):
        child = keys[k] & _INDEX
        weight += weights[child]
        due += sweep.shares[child]
    each = weight / (due if due < 1 else math.floor(due + 0.5))
    point = uniform(sweep.stream) * each
    for k in range(count):
        child, copies = keys[k] & _INDEX, 0
        point -= weights[child]
        while point < 0:
            point += each
            copies += 1
        if copies:
            _keep(sweep, child, copies * each, copies)


@inner
def select(sweep: Sweep) -> None:
    """Replace the parents with a selection of the children."""
    count, parents = _sort_children(sweep), sweep.parents
    _share_out(sweep, count)
    keys = _sorted(sweep.keys, sweep.spare_keys, count)
    parents.count = first = common = 0
    common_weight = surplus = 0.0
    while first < count:
        rank, light, last, before = keys[first] >> _CLASS_SHIFT, first, first, parents.count
        while last < count and keys[last] >> _CLASS_SHIFT == rank:
            child = keys[last] & _INDEX
            surplus += sweep.children.weights[child] if rank else 0.0
            common_weight += 0.0 if rank else sweep.children.weights[child]
            if sweep.shares[child] >= 1:
                _keep(sweep, child, sweep.children.weights[child], int(sweep.shares[child] + 0.5))
            else:
                keys[light] = keys[last]
                light += 1
            last += 1
        if light > first:
            _merge(sweep, shifted(keys, first), light - first)
        for place in range(before, parents.count):
            surplus -= parents.weights[place] if rank else 0.0
        first, common = last, common if rank else parents.count
    # What roulette took from the rarer classes or gave them has a mean of 0. The common class makes it up, which
    # keeps the total weight and adds no bias, if it weighs twice the most that they can have gained.
    if common_weight * _COMMON * sweep.bulk > 4:
        for place in range(common):
            parents.weights[place] *= 1 + surplus / common_weight
    sweep.children.count = 0

"""Forced branching: one step of a particle, and the children that stand for all that can happen in it.

A step follows the quiet path for a unit of hazard, or to the next deterministic event. One child is "nothing
happened". The others are a jump of each kind, at a stratified time. Each child splits again by the demands that fail.
For any function of the state, the children's weighted sum is an unbiased estimate of its mean after the step.

A *free* step forces nothing: each copy is a crude run to the next date. A *loose* one lets the common jumps behind
some damage happen by chance, and forces the others: given its random numbers, it is a step like any other.
"""

import math

from pycomp.engine.kernel.run import RECENT, STOPPED, as_run
from pycomp.engine.kernel.timer_hazards import DELAY, age_at, cumulative_hazard
from pycomp.estimators.ensemble.sweep_data import (
    ANY_DRAWS,
    CENTRAL_DRAWS,
    DATES,
    FULL,
    MOST_DEMANDS,
    TAIL_DRAWS,
    Sweep,
    as_sweep,
)
from pycomp.native.jit import callback, inline, inner
from pycomp.native.random import exponential, uniform
from pycomp.native.structs import HOOK, Floats, address, as_floats, call_hook, execute, shifted

# A step aims at this hazard, so that a long wait is followed in stages, and is cut if its rates grow past the second.
_HAZARD, _MOST_HAZARD = 1.0, 3.0
# A step takes a sample of the kinds of jump if there are more than this, since each costs a call of the kernel.
_MOST_KINDS = 12
# After this many demands have failed at one instant, further ones are tried by roulette: they might never end.
_LONG_CASCADE = 8
# A step leaves this share of the time to a date that matters, down to a share `NEAREST_DATE` of the horizon.
_TIME_LEFT, NEAREST_DATE = 0.25, 1e-7
# Draws beyond this normal score come from a wider law. It is rare enough for the others to keep nearly all the weight.
_TAIL = 2.8
# That law reaches to 1e-20. It gives at most this share of the scores, and about this many of those at one instant.
WIDER_SPREAD, WIDER_SHARE, WIDER_DRAWS = 4.0, 0.8, 1.5
_NO_PAUSE = 1 << 62


@callback(HOOK)
def pause(run_address: int, _: int) -> float:
    run = as_run(run_address)
    sweep = as_sweep(run.job.listener_data)
    fresh, sweep.fired = run.fired - sweep.fired, run.fired
    last = run.recent[(run.fired - 1) & (RECENT - 1)]
    if fresh == 1 and last < run.jump_count and sweep.unforced[last]:
        return 1.0 if read_rates(sweep, run.values) * (sweep.step_end - run.values[0]) > _MOST_HAZARD else 0.0
    # A state that starts on a threshold may meet it again within rounding.
    sweep.passed += run.values[0] > sweep.start_time * (1 + 1e-12)
    return 1.0 if fresh or sweep.passed >= sweep.stride else 0.0


@callback(HOOK)
def hold_back(run_address: int, _: int) -> float:
    """In a loose step the clocks ring, so the jumps that are forced must not."""
    run = as_run(run_address)
    sweep = as_sweep(run.bias.data)
    for k in range(sweep.loose * sweep.rate_count):
        run.factors[sweep.transitions[k]] = sweep.unforced[sweep.transitions[k]]
    return 0.0


@callback(HOOK)
def scripted_odds(run_address: int, index: int) -> float:
    """Infinite odds for a demand in the script, and none for the others, whose success the kernel then weights."""
    run = as_run(run_address)
    sweep, transition = as_sweep(run.bias.data), run.transitions[index]
    sweep.demands += 1
    if sweep.script_done == sweep.script_length or sweep.script[sweep.script_done] != sweep.demands:
        return 0.0
    sweep.script_done += 1
    sweep.last_chance = run.values[transition.outcome + transition.reset_count]
    sweep.chance *= sweep.last_chance
    return math.inf


@inner
def _advance(sweep: Sweep, start: Floats, end: Floats, until: float, weight: float) -> float:
    """Run the kernel once. Return the hazard of the clocks that could not ring, or NaN if the model fails."""
    run, job = sweep.run, sweep.job
    if sweep.status:
        return math.nan
    job.states, job.end_states, job.until, job.done = start, end, until, 0
    sweep.start_time, sweep.chance = start[0], 1.0
    sweep.demands = sweep.script_done = sweep.passed = sweep.fired = 0
    sweep.calls += 1
    for draw in range(sweep.draw_count):
        run.scores[draw] = 0.0
    # So that no flow is planned beyond the step.
    run.horizon = until if until > 0 else sweep.horizon
    fault = int(call_hook(sweep.kernel, address(run), address(job)))
    run.horizon = sweep.horizon
    hazard = 0.0
    for clock in range(run.unit_count + run.timer_count):
        if not sweep.free and job.budgets[clock] == math.inf:
            hazard += run.spent[clock]
    if not fault:
        return hazard
    if hazard > _MOST_HAZARD and fault != STOPPED and not sweep.loose:
        # A jump is likely before that, and the step will be cut.
        run.log_weight = -math.inf
        return hazard
    sweep.lost += weight
    if fault == STOPPED or weight > sweep.tolerated:
        sweep.status = fault
    return math.nan


@inner
def _add_child(sweep: Sweep, start: Floats, until: float, weight: float) -> float:
    """A child's `copies` holds how its run ended, until the children are sorted."""
    children, run = sweep.children, sweep.run
    if children.count == children.capacity and not sweep.status:
        sweep.status = FULL
    hazard = _advance(sweep, start, shifted(children.states, children.count * run.state_size), until, weight)
    if hazard == hazard:
        drawn = CENTRAL_DRAWS
        for draw in range(sweep.draw_count):
            drawn = TAIL_DRAWS if abs(run.scores[draw]) > _TAIL else drawn
        own = sweep.draws in (ANY_DRAWS, drawn)
        children.weights[children.count] = own * weight * sweep.chance * math.exp(run.log_weight - hazard)
        children.parents[children.count], children.copies[children.count] = sweep.parent, run.ended
        children.rarities[children.count] = sweep.rarity
        children.count += 1
    return hazard


@inner
def _add_failed_demands(sweep: Sweep, start: Floats, until: float, weight: float, copies: int) -> None:
    """After the run on which every demand succeeds: chains of runs, on each of which one later demand fails too.

    An early demand is picked more often, since it leaves more to fail after it.
    """
    first = sweep.demands
    chains = copies if first > 1 else first
    for chain in range(chains):
        share, last, met = weight / chains, 0, first
        point = (chain + uniform(sweep.stream)) / chains
        while met > last and sweep.script_length < MOST_DEMANDS:
            if sweep.script_length >= _LONG_CASCADE:
                survival = max(0.5, sweep.last_chance)
                if uniform(sweep.stream) > survival:
                    break
                share /= survival
            harmonic = 0.0
            for rank in range(1, met - last + 1):
                harmonic += 1 / rank
            rank, left = 1, point * harmonic - 1
            while left > 0 and rank < met - last:
                rank += 1
                left -= 1 / rank
            share *= harmonic * rank
            last += rank
            sweep.script[sweep.script_length] = last
            sweep.script_length += 1
            if math.isnan(_add_child(sweep, start, until, share)):
                break
            met, point = sweep.demands, uniform(sweep.stream)
        sweep.script_length = 0


@inner
def _renew_draws(sweep: Sweep, quantile: float) -> None:
    """The kernel takes its first draw from the demands' budget, and the others from the run's stream. Both stay as
    they are along a chain of failed demands."""
    if sweep.draw_count:
        sweep.job.first += 1
        sweep.job.budgets[sweep.run.unit_count + sweep.run.timer_count] = -math.log(quantile)


@inner
def _add_alternatives(sweep: Sweep, start: Floats, until: float, weight: float, copies: int) -> None:
    """After a child has been added: those with other outcomes of its demands and draws."""
    run = sweep.run
    if not run.drawn:
        _add_failed_demands(sweep, start, until, weight, copies)
        return
    sweep.children.count -= 1
    for draw in range(sweep.draw_count):
        tilt = shifted(sweep.tilts, 3 * draw)
        tilt[0], tilt[1], tilt[2] = min(WIDER_SHARE, WIDER_DRAWS / run.drawn), 0.0, WIDER_SPREAD
    for draws in (CENTRAL_DRAWS, TAIL_DRAWS):
        sweep.draws, sweep.job.bias.tilts = draws, sweep.tilts if draws == TAIL_DRAWS else as_floats(0)
        for copy in range(copies):
            _renew_draws(sweep, (copy + uniform(sweep.stream)) / copies)
            if not math.isnan(_add_child(sweep, start, until, weight / copies)):
                _add_failed_demands(sweep, start, until, weight / copies, 1)
    sweep.draws, sweep.job.bias.tilts = ANY_DRAWS, as_floats(0)


@inner
def add_outcomes(sweep: Sweep, start: Floats, until: float, weight: float, copies: int) -> None:
    _renew_draws(sweep, uniform(sweep.stream))
    if not math.isnan(_add_child(sweep, start, until, weight)):
        _add_alternatives(sweep, start, until, weight, copies)


@inner
def take_unforced_steps(sweep: Sweep, state: Floats, weight: float, copies: int) -> None:
    """Free or loose ones, each with random numbers of its own."""
    until = sweep.horizon * min(1.0, (math.floor(DATES * state[0] / sweep.horizon + 0.5) + 1) / DATES)
    for _ in range(copies):
        sweep.job.first += 1
        if sweep.free:
            _add_child(sweep, state, until, weight / copies)
        else:
            for clock in range(sweep.run.unit_count):
                sweep.job.budgets[clock] = exponential(sweep.stream)
            take_step(sweep, state, weight / copies, 1, until)


@inline
def load(sweep: Sweep, state: Floats) -> None:
    for slot in range(sweep.run.state_size):
        sweep.values[slot] = state[slot]


@inline
def timer_in(sweep: Sweep, state: Floats, index: int) -> Floats:
    """A timer's law and start, in a row of state."""
    return shifted(state, (address(sweep.run.timers[index].state) - address(sweep.run.values)) >> 3)


@inner
def read_rates(sweep: Sweep, state: Floats) -> float:
    total = 0.0
    if sweep.rate_count:
        load(sweep, state)
        execute(sweep.rate_function, sweep.values, sweep.strengths)
        for k in range(sweep.rate_count):
            total += sweep.strengths[k]
    return total


@inline
def time_to_date(sweep: Sweep, time: float) -> float:
    index = 0
    while sweep.dates[index] <= time:
        index += 1
    return sweep.dates[index] - time


@inline
def _span(sweep: Sweep, state: Floats) -> float:
    """The time in which the rates, as they are now, or any one timer would run the step's hazard."""
    run, span, left = sweep.run, sweep.horizon - state[0], time_to_date(sweep, state[0])
    if left > NEAREST_DATE * sweep.horizon:
        span = min(span, left * (1 - _TIME_LEFT))
    total = read_rates(sweep, state)
    if total * span > _HAZARD:
        span = _HAZARD / total
    for index in range(run.timer_count):
        law = timer_in(sweep, state, index)
        if law[0] and law[0] != DELAY:
            age = state[0] - law[3]
            limit = cumulative_hazard(law, age, run.special) + _HAZARD
            if cumulative_hazard(law, age + span, run.special) > limit:
                span = min(span, age_at(law, limit, run.special) - age)
    return span


@inner
def _choose(sweep: Sweep, first: int, last: int) -> None:
    """Fill in the chance of taking each transition from `first` to `last`: one of each kind, by the root of its
    strength. Of many kinds, a sample that holds the strong ones."""
    active, total, begin = 0, 0.0, 0
    for kind in range(sweep.kind_count):
        end, roots = sweep.kind_ends[kind], 0.0
        if first <= begin < last:
            for place in range(begin, end):
                strength = max(0.0, sweep.strengths[sweep.order[place]])
                sweep.chances[place] = math.sqrt(strength)
                roots += sweep.chances[place]
                total += strength
            if roots > 0:
                active += 1
                for place in range(begin, end):
                    sweep.chances[place] /= roots
        begin = end
    if active > _MOST_KINDS:
        for place in range(first, last):
            share = max(0.0, sweep.strengths[sweep.order[place]]) / total
            sweep.chances[place] = min(1.0, _MOST_KINDS / 2 * (sweep.chances[place] / active + share))


@inline
def _add_jumps(sweep: Sweep, state: Floats, span: float, hazard: float, weight: float, copies: int) -> None:
    """The jump's time follows the step's mean hazard rate, which makes the weights exact if the rates are constant."""
    hazard = min(max(hazard, 1e-9), _MOST_HAZARD)
    some, midway = -math.expm1(-hazard), sweep.midway
    for copy in range(copies):
        part = -math.log1p(-some * (copy + uniform(sweep.stream)) / copies) / hazard
        time = state[0] + part * span
        spent = _advance(sweep, state, midway, time, weight / copies)
        if math.isnan(spent) or sweep.run.ended or sweep.run.paused:
            continue
        density = weight / copies * span * some / hazard * math.exp(part * hazard - spent + sweep.run.log_weight)
        read_rates(sweep, midway)
        _choose(sweep, 0, sweep.rate_count)
        point = uniform(sweep.stream)
        for place in range(sweep.rate_count):
            point -= sweep.chances[place]
            if point < 0:
                point += 1
                k = sweep.order[place]
                sweep.job.forced[0] = sweep.transitions[k]
                add_outcomes(sweep, midway, midway[0], density * sweep.strengths[k] / sweep.chances[place], 1)
        sweep.job.forced[0] = -1


@inline
def _add_expiries(sweep: Sweep, state: Floats, until: float, weight: float, copies: int) -> None:
    """A timer rings at a time from its own law, given that it does so in the step: its budget is cut to that hazard."""
    run, first = sweep.run, sweep.rate_count
    _choose(sweep, first, first + run.timer_count)
    for copy in range(copies):
        point = uniform(sweep.stream)
        for place in range(first, first + run.timer_count):
            point -= sweep.chances[place]
            if point < 0:
                point += 1
                k = sweep.order[place]
                some, clock = -math.expm1(-sweep.strengths[k]), run.unit_count + k - first
                sweep.job.budgets[clock] = -math.log1p(-some * (copy + uniform(sweep.stream)) / copies)
                add_outcomes(sweep, state, until, weight * some / (copies * sweep.chances[place]), 1)
                sweep.job.budgets[clock] = math.inf


@inner
def take_step(sweep: Sweep, state: Floats, weight: float, copies: int, latest: float) -> None:
    """Add the particle's children, with `copies` samples of each kind of jump."""
    run, children = sweep.run, sweep.children
    # A shorter step would not move the clock.
    least = 4e-16 * state[0] + 1e-300
    _renew_draws(sweep, uniform(sweep.stream))
    span, hazard, until = max(min(_span(sweep, state), latest - state[0]), least), 0.0, 0.0
    while True:
        sweep.step_end = until = latest if span >= latest - state[0] else state[0] + span
        hazard = _add_child(sweep, state, until, weight)
        if math.isnan(hazard):
            return
        span = run.values[0] - state[0]
        # To cut a loose step for what happened in it would favour some of its outcomes.
        if hazard <= _MOST_HAZARD or span <= 2 * least or sweep.loose:
            break
        children.count -= 1
        span = max(span * max(0.1, _HAZARD / hazard), least)
    rated, hazard = float(sweep.loose), hazard - sweep.loose * run.log_weight
    for clock in range(run.unit_count):
        rated += run.spent[clock]
    for index in range(run.timer_count):
        sweep.strengths[sweep.rate_count + index] = min(run.spent[run.unit_count + index], 40.0)
    _add_alternatives(sweep, state, until, weight, copies)
    # The step's end is now known. A flow that nears a threshold may meet it earlier on another run, by rounding.
    stride, sweep.stride = sweep.stride, _NO_PAUSE
    if rated > 0:
        _add_jumps(sweep, state, span, hazard, weight, copies)
    if run.timer_count:
        _add_expiries(sweep, state, until, weight, copies)
    sweep.stride = stride

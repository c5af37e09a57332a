"""Retraces the cycles of a model's variables between thresholds, such as a thermostat's, from memory.

A *segment* is a flow to a threshold whose time is known in closed form, and the transitions that then fire. If nothing
random happens in it, it depends on the mode and the variables alone. Retracing does the same sums in the same order, so
no digit changes. As in `step_cache`, a segment is learnt only when its start comes a second time.
`flow` remembers less, a mode's last plan, and so also serves models of several units and runs that are recorded.
"""

from pycomp.engine.kernel.clocks import next_clock, spend
from pycomp.engine.kernel.firing import count_firing
from pycomp.engine.kernel.flow import is_closed_form
from pycomp.engine.kernel.hazards import go_to_mean, read_rates
from pycomp.engine.kernel.mode_cache import find_mode
from pycomp.engine.kernel.run import (
    BOUNDARY,
    GRACE,
    INSTANT,
    RECENT,
    SEGMENT_PIECES,
    SEGMENT_TRANSITIONS,
    Run,
    Segment,
    Unit,
    lasting_tag,
)
from pycomp.native.jit import inline, inner
from pycomp.native.random import HASH_FACTOR
from pycomp.native.structs import Floats, address, as_ints

# Covers the rounding of a budget as it is spent piece by piece.
_MARGIN = 1 + INSTANT


@inline
def _digest(key: float, variables: Floats, size: int) -> int:
    digest, words = int(key) * HASH_FACTOR, as_ints(address(variables))
    for i in range(size):
        digest = (digest ^ words[i] ^ digest >> 32) * HASH_FACTOR
    return digest


@inline
def _place(run: Run, digest: int) -> int:
    """From the highest bits, the only ones that tell round numbers apart."""
    return (digest >> 32 & 0xFFFFFFFF) * run.segment_count >> 32


@inline
def _is_known(run: Run, segment: Segment, key: float, variables: Floats, size: int) -> bool:
    if segment.tag != lasting_tag(run) or segment.key != key:
        return False
    same = True
    for i in range(size):
        same &= segment.origins[i] == variables[i]
    return same


@inline
def _is_dateless(run: Run, unit: Unit) -> bool:
    """Whether the flow that has just ended would be the same at any date."""
    if not (unit.event == unit.limit_event == BOUNDARY and unit.end == unit.limit > 0 and unit.mode.key):
        return False
    for i in range(unit.size):
        # The date's precision decides whether a variable that is all but on its threshold has arrived too.
        if unit.motions[i].speed != 0 and 0 < unit.motions[i].hit - unit.end <= 2 * INSTANT * run.horizon:
            return False
    return is_closed_form(unit) or (unit.pieces <= SEGMENT_PIECES and not run.integrating)


@inner
def start_learning(run: Run, unit: Unit) -> None:
    """Note the flow of a unit that has just arrived."""
    if not _is_dateless(run, unit):
        return
    origins = run.scratch
    for i in range(unit.size):
        origins[i] = unit.motions[i].origin
    digest = _digest(unit.mode.key, origins, unit.size)
    segment = run.segments[_place(run, digest)]
    if digest != segment.digest and digest != segment.other_digest:
        segment.other_digest = digest
    elif not _is_known(run, segment, unit.mode.key, origins, unit.size):
        segment.tag, segment.digest, segment.key, segment.length = 0, digest, unit.mode.key, unit.end
        segment.pieces, segment.step = 0 if is_closed_form(unit) else unit.pieces, unit.step
        run.learnt += 1
        segment.serial, segment.following_serial, segment.fired_before = run.learnt, -1, run.fired
        run.learning = 1 + _place(run, digest)
        for i in range(unit.size):
            segment.origins[i], segment.ends[i] = origins[i], unit.x[i]
        _note_hazards(unit, segment)
        if run.integrand_count:
            _note_integrals(run, unit, segment)


@inline
def _note_hazards(unit: Unit, segment: Segment) -> None:
    spent, exact = unit.spent_by_piece, unit.rates_exact
    segment.spent, segment.spent_nominal = (unit.spent, unit.spent_nominal) if exact else (spent[0], spent[1])
    segment.budget = segment.spent
    for k in range(0, 2 * segment.pieces - 2, 2):
        segment.later_spent[k], segment.later_spent[k + 1] = (0.0, 0.0) if exact else (spent[k + 2], spent[k + 3])
        segment.budget = _MARGIN * (segment.budget + segment.later_spent[k])


@inline
def _note_integrals(run: Run, unit: Unit, segment: Segment) -> None:
    go_to_mean(unit)
    read_rates(run, unit)
    for k in range(run.integrand_count):
        segment.integrals[k] = unit.end * run.integrands[k]
    for i in range(unit.size):
        unit.x[i] = segment.ends[i]


@inner
def finish_learning(run: Run, unit: Unit) -> None:
    """Add the transitions, once the state has settled, unless they do more than change statuses."""
    segment = run.segments[run.learning - 1]
    run.learning = 0
    segment.count = run.fired - segment.fired_before
    segment.cost = segment.log_scale = 0.0
    if segment.count > SEGMENT_TRANSITIONS:
        return
    for k in range(segment.count):
        segment.transitions[k] = run.recent[(segment.fired_before + k) & (RECENT - 1)]
        transition = run.transitions[segment.transitions[k]]
        if transition.effects or transition.reset_count or transition.last_timer > transition.first_timer:
            return
        if transition.fails_to >= 0 and transition.cost:
            if segment.cost:
                return
            segment.cost, segment.log_scale = transition.cost, transition.log_scale
    segment.next_key = unit.mode.key
    segment.following = _place(run, _digest(segment.next_key, unit.x, unit.size))
    segment.tag = lasting_tag(run)


@inline
def retrace(run: Run, unit: Unit, until: float) -> None:
    """Take a settled unit along the known segments that end before anything else can happen."""
    segment = run.segments[_place(run, _digest(unit.mode.key, unit.x, unit.size))]
    if not _is_known(run, segment, unit.mode.key, unit.x, unit.size):
        return
    time, demands, events, taken = run.values[0], run.unit_count + run.timer_count, run.events, segment
    last = min(until, run.refresh, run.due[next_clock(run)]) * (1 - 4 * GRACE)
    while time + segment.length < last and run.events < run.patience:
        if segment.budget >= run.budgets[0] or run.budgets[demands] < segment.cost:
            break
        time += segment.length
        _take(run, unit, segment, demands)
        taken, segment = segment, run.segments[segment.following]
        if segment.serial != taken.following_serial:
            if not _is_known(run, segment, taken.next_key, taken.ends, unit.size):
                break
            taken.following_serial = segment.serial
    if run.events > events:
        run.values[0] = time
        for i in range(unit.size):
            unit.x[i] = taken.ends[i]
        unit.moved = 1
        unit.stalls = 0
        find_mode(run, unit)


@inline
def _take(run: Run, unit: Unit, segment: Segment, demands: int) -> None:
    spend(run, 0, segment.spent, segment.spent_nominal)
    if segment.pieces:
        for k in range(0, 2 * segment.pieces - 2, 2):
            spend(run, 0, segment.later_spent[k], segment.later_spent[k + 1])
        run.events += segment.pieces - 1
        unit.step = segment.step
    run.log_weight += segment.log_scale
    run.budgets[demands] -= segment.cost
    run.spent[demands] += segment.cost
    run.events += 1
    for k in range(run.integrand_count):
        run.integrals[k] += segment.integrals[k]
    for k in range(segment.count):
        index = segment.transitions[k]
        transition = run.transitions[index]
        count_firing(run, index, False)
        if transition.target >= 0:
            run.values[transition.slot] = transition.target

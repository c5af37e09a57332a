"""A unit's life: it is opened to plan its flow, and closed to bring it up to date before anything changes it."""

import math

from pycomp.compiler.reports import HUGE
from pycomp.engine.kernel.clocks import schedule, spend
from pycomp.engine.kernel.closed_form import aim, find_jump, project
from pycomp.engine.kernel.hazards import integrate_exactly, rates_are_valid, read_rates
from pycomp.engine.kernel.journalling import note_variables
from pycomp.engine.kernel.paths import place
from pycomp.engine.kernel.run import (
    BAD_RATE,
    BAD_SLOPE,
    BOUNDARY,
    FIRST_PIECE,
    GRACE,
    JUMP,
    LAST_PIECE,
    NEXT_PIECE,
    NOTHING,
    OVERFLOW,
    PIECE_TASKS,
    PIECES,
    Run,
    Unit,
    give_up,
)
from pycomp.native.jit import inline, inner
from pycomp.native.structs import Ints, address, call_hook, execute

# A variable that is this near its equilibrium, relatively, is on it.
_ROUNDING = 5e-16


@inline
def open_unit(run: Run, index: int) -> None:
    unit = run.units[index]
    unit.open = 1
    unit.opened = run.values[0]
    unit.opened_row = run.job.row_count
    unit.start = 0.0
    if _can_repeat(run, unit, index):
        _repeat(run, unit, index)
    else:
        _plan(run, unit, index)


@inline
def _can_repeat(run: Run, unit: Unit, index: int) -> bool:
    last = unit.mode
    if last.repeatable != run.tag or last.spent >= run.budgets[index] or last.length >= _time_left(run, unit):
        return False
    return unit.x[0] == unit.motions[0].origin


@inline
def _repeat(run: Run, unit: Unit, index: int) -> None:
    last = unit.mode
    unit.repeating = unit.rates_exact = 1
    unit.stalls = 0
    unit.hazard = last.first_hazard
    unit.nominal = last.first_nominal
    unit.spent = last.spent
    unit.spent_nominal = last.spent_nominal
    unit.end = unit.limit = unit.projected = last.length
    unit.event = BOUNDARY
    schedule(run, index, unit.opened + last.length)


@inline
def _remember(run: Run, unit: Unit) -> None:
    last = unit.mode
    last.repeatable = run.tag
    last.length = unit.end
    last.first_hazard = unit.hazard
    last.first_nominal = unit.nominal
    last.spent = unit.spent
    last.spent_nominal = unit.spent_nominal


@inline
def _time_left(run: Run, unit: Unit) -> float:
    # Looking a little past the horizon finds what happens exactly on it.
    return run.horizon * (1 + 4 * GRACE) - unit.opened


@inline
def is_closed_form(unit: Unit) -> bool:
    return unit.rates_exact != 0 and unit.mode.flow_exact != 0 and not unit.mode.scanning


@inner
def _plan(run: Run, unit: Unit, index: int) -> None:
    mode = unit.mode
    if unit.plan:
        execute(unit.plan, run.values, unit.line)
    unit.repeating = mode.repeatable = 0
    unit.projected = -1.0
    unit.hazard = mode.hazard
    unit.nominal = mode.nominal
    if not rates_are_valid(run, unit):
        give_up(run, BAD_RATE, index)
    resting = _aim_variables(run, unit)
    exact, renewal = mode.rates_exact != 0 or resting, run.refresh - unit.opened
    unit.rates_exact = exact and find_jump(unit, run.budgets[index], run.least_rate, renewal)
    if is_closed_form(unit):
        unit.end = unit.limit
        unit.event = unit.limit_event
        schedule(run, index, unit.opened + unit.limit)
    elif not run.fault:
        _ask_pieces(run, index, FIRST_PIECE)


@inline
def _aim_variables(run: Run, unit: Unit) -> bool:
    """Return whether they are all at rest, so that any rate is constant."""
    limit, event, resting = _time_left(run, unit), NOTHING, unit.mode.flow_exact != 0
    for i in range(unit.size):
        motion = unit.motions[i]
        motion.origin = motion.end = unit.x[i]
        motion.speed = motion.slope if motion.exact else 0.0
        if not abs(motion.slope) < math.inf:
            give_up(run, BAD_SLOPE, unit.first_slot + i)
        elif motion.speed != 0:
            motion.hit = aim(unit, motion)
            if motion.hit < limit:
                limit, event = motion.hit, BOUNDARY
            elif motion.gain < 0 and abs(motion.origin - motion.asymptote) <= _ROUNDING * abs(motion.origin):
                motion.speed = 0.0
            resting &= motion.speed == 0
    unit.stalls = unit.stalls + 1 if limit == 0 else 0
    unit.limit = limit
    unit.limit_event = event
    return resting


@inline
def _ask_pieces(run: Run, index: int, task: int) -> None:
    call_hook(run.deferred[PIECES], address(run), PIECE_TASKS * index + task)


@inline
def next_piece(run: Run, index: int) -> None:
    _ask_pieces(run, index, NEXT_PIECE)


@inline
def elapsed_in(run: Run, unit: Unit) -> float:
    return min(max(run.values[0] - unit.opened, unit.start), unit.end)


@inline
def close_unit(run: Run, index: int, offset: float) -> None:
    """Move the unit `offset` along its flow, and account for the hazard that it has run."""
    unit = run.units[index]
    unit.open = 0
    unit.moved = 1
    schedule(run, index, math.inf)
    if unit.projected != offset:
        project(unit, offset)
    if unit.rates_exact:
        spend(run, index, unit.spent, unit.spent_nominal)
        if run.integrating and offset > 0:
            integrate_exactly(run, unit, index)
    if not (unit.rates_exact and unit.mode.flow_exact):
        _ask_pieces(run, index, LAST_PIECE)
    for i in range(unit.size):
        if unit.motions[i].exact:
            unit.x[i] = unit.motions[i].end
        if not abs(unit.x[i]) < HUGE:
            give_up(run, OVERFLOW, unit.first_slot + i)
    if unit.has_clock:
        # Keep the unit's clock on time, without undoing a crossing.
        reached = unit.x[unit.size - 1] if offset == unit.end else unit.motions[unit.size - 1].origin
        unit.x[unit.size - 1] = max(reached, run.values[0])
    if not unit.repeating:
        _check_arrival(run, unit, index, offset)
    if run.job.record:
        note_variables(run, unit)


@inline
def _check_arrival(run: Run, unit: Unit, index: int, offset: float) -> None:
    mode = unit.mode
    # A series has shown its rates to be valid; a jump needs their sum.
    if mode.rates_vary and (unit.rates_exact or not unit.rates_expanded or unit.event == JUMP):
        read_rates(run, unit)
        if not rates_are_valid(run, unit):
            give_up(run, BAD_RATE, index)
    # Which variables arrive together depends on the time's precision, so only a lone one is remembered.
    if is_closed_form(unit) and unit.size == 1 and unit.event == BOUNDARY and 0 < offset == unit.end and not run.fault:
        _remember(run, unit)


@inner
def _close_early(run: Run, index: int) -> None:
    close_unit(run, index, elapsed_in(run, run.units[index]))


@inline
def touch(run: Run, index: int) -> None:
    """Close the unit, and have its logic and its plan made anew."""
    unit = run.units[index]
    if unit.open:
        _close_early(run, index)
    if not unit.dirty:
        unit.dirty = 1
        run.dirty[run.dirty_count] = index
        run.dirty_count += 1
    if not unit.touched:
        unit.touched = 1
        run.touched[run.touched_count] = index
        run.touched_count += 1


@inline
def write(run: Run, slot: int, value: float) -> None:
    """Change a value, once the units that read it are up to date."""
    readers = run.readers[slot]
    for k in range(readers.first, readers.last):
        reader = run.reader_list[k]
        touch(run, reader.unit)
        if reader.weight != reader.weight:
            run.units[reader.unit].moved = 1
        elif reader.weight:
            run.units[reader.unit].sensed[0] += reader.weight * (value - run.values[slot])
    run.values[slot] = value


@inner
def peek(run: Run, index: int) -> None:
    """Write the unit's variables as they are now, and leave its plan as it is."""
    unit = run.units[index]
    if unit.open and unit.size:
        place(unit, elapsed_in(run, unit))
        if run.job.record:
            note_variables(run, unit)


@inline
def peek_at(run: Run, units: Ints, count: int) -> None:
    for k in range(count):
        peek(run, units[k])


@inner
def peek_all(run: Run) -> None:
    for index in range(run.unit_count):
        peek(run, index)

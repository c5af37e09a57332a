"""A unit's life: it is opened to plan its flow, and closed to bring it up to date before anything changes it."""

import math

from pycomp.compiler.reports import HUGE
from pycomp.engine.kernel.clocks import schedule, spend
from pycomp.engine.kernel.crossings import scan_boundaries
from pycomp.engine.kernel.exact import aim, find_jump, project
from pycomp.engine.kernel.hazards import (
    integrate_exactly,
    integrate_piece,
    rates_are_valid,
    read_rates,
    sampled_hazard,
    scan_rates,
)
from pycomp.engine.kernel.paths import place, solved_value
from pycomp.engine.kernel.recording import note_variables
from pycomp.engine.kernel.run import (
    BAD_RATE,
    BAD_SLOPE,
    BOUNDARY,
    GRACE,
    NOTHING,
    OVERFLOW,
    PATH_TERMS,
    PIECE,
    Run,
    Unit,
    give_up,
)
from pycomp.engine.kernel.solver import take_step
from pycomp.native.jit import inline, inner
from pycomp.native.structs import Ints, execute


@inline
def open_unit(run: Run, index: int) -> None:
    unit, now = run.units[index], run.values[0]
    outlook = unit.outlook
    if unit.plan:
        execute(unit.plan, run.values, unit.line)
    unit.open = 1
    unit.opened = now
    unit.opened_row = run.job.row_count
    unit.start = 0.0
    unit.projected = -1.0
    unit.hazard = outlook.hazard
    unit.nominal = outlook.nominal
    if not rates_are_valid(run, unit):
        give_up(run, BAD_RATE, index)
    _aim_variables(run, unit)
    unit.rates_exact = outlook.rates_exact != 0 and find_jump(unit, run.budgets[index], run.least_rate)
    if unit.rates_exact and outlook.flow_exact and not outlook.scanning:
        unit.end = unit.limit
        unit.event = unit.limit_event
        schedule(run, index, now + unit.limit)
    elif not run.fault:
        _start_pieces(run, unit, index)


@inline
def _aim_variables(run: Run, unit: Unit) -> None:
    # Looking a little past the horizon finds what happens exactly on it.
    limit, event = run.horizon * (1 + 4 * GRACE) - unit.opened, NOTHING
    for i in range(unit.size):
        course, motion = unit.courses[i], unit.motions[i]
        course.origin = course.end = unit.x[i]
        course.speed = motion.slope if motion.exact else 0.0
        if not abs(motion.slope) < math.inf:
            give_up(run, BAD_SLOPE, unit.first_slot + i)
        elif course.speed != 0:
            course.hit = aim(course, motion)
            if course.hit < limit:
                limit, event = course.hit, BOUNDARY
    unit.limit = limit
    unit.limit_event = event


@inner
def _start_pieces(run: Run, unit: Unit, index: int) -> None:
    unit.reach = 4 * run.resolution
    unit.stiffness = 0
    unit.step_start = unit.step_end = 0.0
    unit.terms = 1
    if not unit.outlook.flow_exact:
        for i in range(unit.size):
            unit.path[i * PATH_TERMS] = unit.x[i]
    _plan_piece(run, unit, index)


@inner
def _plan_piece(run: Run, unit: Unit, index: int) -> None:
    """Plan as far as the solver's step and the sampled functions allow."""
    end = unit.limit
    if unit.start < end and not unit.outlook.flow_exact:
        if unit.start >= unit.step_end:
            take_step(run, unit)
        end = unit.step_end
    if unit.outlook.scanning or not unit.rates_exact:
        end = min(end, unit.start + unit.reach)
        unit.reach = min(2 * unit.reach, 4 * run.resolution)
    unit.end = end
    unit.event = unit.limit_event if end == unit.limit else PIECE
    if unit.outlook.scanning and unit.start < end and not run.fault:
        scan_boundaries(run, unit)
    if not unit.rates_exact and unit.start < end and not run.fault:
        scan_rates(run, unit, index)
    schedule(run, index, unit.opened + unit.end)


@inner
def next_piece(run: Run, index: int) -> None:
    unit = run.units[index]
    if not unit.rates_exact:
        _spend_piece(run, unit, index, unit.end)
    unit.start = unit.end
    _plan_piece(run, unit, index)


@inner
def _spend_piece(run: Run, unit: Unit, index: int, offset: float) -> None:
    elapsed = offset - unit.start
    spend(run, index, sampled_hazard(unit, 0, elapsed), sampled_hazard(unit, 1, elapsed))
    if run.integrating and elapsed > 0:
        integrate_piece(run, unit, index, offset)


@inline
def elapsed_in(run: Run, unit: Unit) -> float:
    return min(max(run.values[0] - unit.opened, unit.start), unit.end)


@inline
def close_unit(run: Run, index: int, offset: float) -> None:
    """Move the unit `offset` along its flow, and account for the hazard that it has run."""
    unit = run.units[index]
    unit.open = 0
    schedule(run, index, math.inf)
    if unit.projected != offset:
        project(unit, offset)
    if unit.rates_exact:
        spend(run, index, unit.spent, unit.spent_nominal)
        if run.integrating and offset > 0:
            integrate_exactly(run, unit, index)
    else:
        _spend_piece(run, unit, index, offset)
    for i in range(unit.size):
        unit.x[i] = unit.courses[i].end if unit.motions[i].exact else solved_value(unit, i, offset)
        if not abs(unit.x[i]) < HUGE:
            give_up(run, OVERFLOW, unit.first_slot + i)
    if unit.has_clock:
        # Keep the unit's clock on time, without undoing a crossing.
        reached = unit.x[unit.size - 1] if offset == unit.end else unit.courses[unit.size - 1].origin
        unit.x[unit.size - 1] = max(reached, run.values[0])
    if unit.outlook.rates_vary:
        read_rates(run, unit)
        if not rates_are_valid(run, unit):
            give_up(run, BAD_RATE, index)
    if run.job.record:
        note_variables(run, unit)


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
def touch_readers(run: Run, slot: int) -> None:
    readers = run.readers[slot]
    for k in range(readers.first, readers.last):
        touch(run, run.reader_units[k])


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

"""Follows a flow piece by piece, where the variables, the hazards or the crossings have no closed form."""

import math

from pycomp.engine.kernel.clocks import schedule, spend
from pycomp.engine.kernel.crossings import is_clear, scan_boundaries
from pycomp.engine.kernel.hazards import hazards_until, integrate_piece, plan_hazards
from pycomp.engine.kernel.paths import hold_path, place, solved_value, start_path
from pycomp.engine.kernel.run import (
    BOUNDARY,
    FIRST_PIECE,
    LAST_PIECE,
    PIECE,
    PIECE_TASKS,
    SEGMENT_PIECES,
    Run,
    Unit,
    as_run,
    longest_piece,
)
from pycomp.engine.kernel.solver import take_step
from pycomp.native.jit import callback, inline, inner
from pycomp.native.structs import HOOK

# The first piece spans at most this many of any variable's time constants, which seven samples follow.
_FIRST_TIME_CONSTANTS = 4
# A step that is to end on a boundary goes this much further, relatively, so that it holds the crossing.
_OVERSHOOT = 1e-9
# A solved variable that is this near a threshold, relatively, on being located there, has reached it.
_ON_THRESHOLD = 1e-9
_TOO_MANY = SEGMENT_PIECES + 1


@callback(HOOK)
def follow_pieces(run_address: int, request: int) -> float:
    """Plan a unit's first piece or its next one, or end the last at `unit.projected`."""
    run, index, task = as_run(run_address), request // PIECE_TASKS, request % PIECE_TASKS
    unit = run.units[index]
    if task == FIRST_PIECE:
        _start_pieces(run, unit)
    else:
        offset = unit.projected if task == LAST_PIECE else unit.end
        _spend_piece(run, unit, index, offset)
        if task == LAST_PIECE:
            for i in range(unit.size):
                if not unit.motions[i].exact:
                    unit.x[i] = _solved_end(unit, i, offset)
            return 0.0
        unit.start = offset
    _plan_piece(run, unit, index)
    return 0.0


@inline
def _start_pieces(run: Run, unit: Unit) -> None:
    unit.reach = longest_piece(run)
    for i in range(unit.size):
        # A quick transient would be over before the first sample.
        if unit.motions[i].speed != 0 and unit.reach * abs(unit.motions[i].gain) > _FIRST_TIME_CONSTANTS:
            unit.reach = _FIRST_TIME_CONSTANTS / abs(unit.motions[i].gain)
    unit.stiffness = unit.primed = unit.abstaining = unit.pieces = 0
    start_path(unit)


@inline
def _plan_piece(run: Run, unit: Unit, index: int) -> None:
    """Plan as far as the solver's step and the sampled functions allow."""
    end = _plan_flow(run, unit, unit.start >= unit.step_end)
    overlooking = unit.has_pulses and not unit.expanded and unit.event == BOUNDARY
    if overlooking and unit.start < unit.end < unit.step_end and not run.fault:
        # The solver may have stepped over a pulse, which a step that ends on it cannot overlook.
        unit.step = (unit.end - unit.start) * (1 + _OVERSHOOT)
        place(unit, unit.start)
        end = _plan_flow(run, unit, True)
    if not unit.rates_exact and unit.start < end and not run.fault:
        plan_hazards(run, unit, index)
    schedule(run, index, unit.opened + unit.end)


@inner
def _plan_flow(run: Run, unit: Unit, stepping: bool) -> float:
    """Return the piece's end before any crossing cut it short."""
    mode, end = unit.mode, unit.limit
    steady = unit.rates_exact != 0 or _has_come_to_rest(run, unit)
    if unit.start < end:
        if stepping and (not mode.flow_exact or (mode.rates_smooth and not steady)):
            take_step(run, unit)
            unit.passed = unit.passed_nominal = 0.0
        elif stepping:
            hold_path(unit)
        if unit.expanded or not mode.flow_exact:
            end = unit.step_end
    scanning = mode.scanning != 0 and unit.start < end and not (run.fault or unit.clear or is_clear(unit))
    if scanning or not (steady or unit.rates_expanded):
        end = min(end, unit.start + unit.reach)
        unit.reach = min(2 * unit.reach, longest_piece(run))
    # Samples are as close as the date's precision allows, and Runge-Kutta steps follow on from the last flow's.
    unit.pieces += 1 if unit.expanded and (unit.rates_exact or unit.rates_expanded) and not scanning else _TOO_MANY
    unit.end = end
    unit.event = unit.limit_event if end == unit.limit else PIECE
    if scanning:
        scan_boundaries(run, unit)
    return end


@inline
def _has_come_to_rest(run: Run, unit: Unit) -> bool:
    """Whether each variable is within the tolerance of where it will stay, so that no rate has a pulse ahead."""
    if not unit.mode.flow_exact:
        return False
    for i in range(unit.size):
        motion = unit.motions[i]
        if motion.speed != 0:
            if not motion.gain < 0:
                return False
            left = (motion.origin - motion.asymptote) * math.exp(motion.gain * unit.start)
            if not abs(left) <= run.tolerance * abs(motion.asymptote):
                return False
    return True


@inline
def _spend_piece(run: Run, unit: Unit, index: int, offset: float) -> None:
    if offset > unit.start and not unit.rates_exact:
        biased, nominal = hazards_until(unit, offset)
        spend(run, index, biased, nominal)
        if unit.pieces <= SEGMENT_PIECES:
            unit.spent_by_piece[2 * unit.pieces - 2], unit.spent_by_piece[2 * unit.pieces - 1] = biased, nominal
        unit.passed += biased
        unit.passed_nominal += nominal
        if run.integrating:
            integrate_piece(run, unit, index, offset)


@inline
def _solved_end(unit: Unit, i: int, offset: float) -> float:
    """A variable that has just passed a threshold is put on it, as one in closed form is."""
    value, motion = solved_value(unit, i, offset), unit.motions[i]
    threshold = min(max(value, motion.lower), motion.upper)
    # If it started there, rounding has kept the comparison from flipping.
    near = abs(value - threshold) <= _ON_THRESHOLD * (abs(value) + abs(motion.origin)) and threshold != motion.origin
    return threshold if unit.event == BOUNDARY and offset == unit.end and near else value

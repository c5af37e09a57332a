"""Steps by Taylor series, which give the variables and the hazards as polynomials (see `compiler.recurrences`).

The series are in the fraction of the step that was tried. They are extended until their terms are small enough for all
of it, or else to the highest order, and the step is then cut to where the last terms are small. An affine flow is
summed to rounding error, which makes this the series of its matrix exponential.
"""

import math

from pycomp.compiler.recurrences import BOUNDS, DOMAIN, MARGINS, SIGNS
from pycomp.engine.kernel.paths import evaluate_path, hold_path, path_slopes, path_values, place
from pycomp.engine.kernel.run import BOUNDARY, PATH_TERMS, Run, Unit, longest_piece
from pycomp.engine.kernel.step_cache import keep, look_up, recall
from pycomp.engine.kernel.steps import SMALL, allowance, worse
from pycomp.native.jit import inline, inner
from pycomp.native.structs import Floats, address, as_ints, execute, shifted
from pycomp.native.vectors import VECTOR_SIZE, added, load, multiply_add, repeated, store

_LAST = PATH_TERMS - 1
_ROUNDING = 1e-16
# Trying too long a step costs nothing, short of overflow.
_MOST_GROWTH = 1000
# A series that its domain holds to this share of the resolution is creeping up on a singularity.
_LEAST_STEP = 1 / 16
# The slopes at a step's end carry the variables' errors, which steep rates magnify by up to this.
_RATE_SLACK = 100
# The share of its room that a rate or a margin may use, which leaves the rest for the terms left out.
_SAFE = 0.9
# A step spans this many time constants only where stability limits it, and not accuracy,
_STIFF_SPAN = 5
# and a path that bends by less than this share over it could take a far longer one.
_STRAIGHT = 1e-4
_RETRIES = 4
# Of a float. With these alone it is the power of two below.
_EXPONENT_BITS = 0x7FF << 52


@inner
def series_step(run: Run, unit: Unit, guarded: bool) -> bool:
    """Plan the flow from `unit.start`, where its variables are, if the series can be trusted.

    Unless `guarded`, the flow is affine, and the rates and margins are left to be sampled.
    """
    if unit.start == 0:
        unit.step = longest_piece(run)  # So that a flow depends on its start alone, and `cycles` can retrace it.
    room = unit.limit - unit.start
    if unit.limit_event != BOUNDARY:
        # The time to a jump or to the horizon differs from run to run, and a step that does not know it can be kept.
        run.scratch[0] = room
        as_ints(address(run.scratch))[0] &= _EXPONENT_BITS
        room = 2 * run.scratch[0]
    unit.step_span = min(_MOST_GROWTH * unit.step, room)
    whole = unit.limit if unit.step_span == unit.limit - unit.start else unit.start + unit.step_span
    slot = look_up(run, unit) if guarded else -1
    if slot < 0 or not recall(run, unit, unit.steps[slot], whole):
        if not _take(run, unit, guarded, whole):
            return False
        if slot >= 0:
            keep(unit, unit.steps[slot])
    taken = unit.step_end - unit.start
    unit.step = taken if unit.step_end < whole else max(unit.step, taken)
    unit.step_end = min(unit.step_end, unit.limit)
    unit.expanded = 1
    return True


@inline
def _take(run: Run, unit: Unit, guarded: bool, whole: float) -> bool:
    """Sum the series over `unit.step_span`, which ends at `whole`, or over as much of it as they serve."""
    mode, firsts, step = unit.mode, shifted(unit.line, unit.first_slope), unit.step_span
    if not unit.primed:
        _read_first_order(run, unit)
    unit.primed = 0
    with_rates = guarded and mode.rates_smooth != 0 and not unit.rates_exact
    with_margins = guarded and mode.curved != 0 and mode.margins_smooth != 0
    integrals = unit.size + 2 + unit.integrand_count
    controlled = integrals if with_rates else unit.size
    _begin(run, unit, step, integrals)
    reached = _expand(run, unit, step, controlled, _LAST if with_margins else unit.least_order)
    share = 1.0 if reached else _shorten(run, unit, step, controlled)
    retries = 0
    while True:
        unit.step_end = whole if share >= 1 else unit.start + step * share
        if not unit.step_end > unit.start or retries > _RETRIES:
            hold_path(unit)
            return False
        evaluate_path(unit, unit.step_end)
        bounds = shifted(path_values(unit), integrals)
        if guarded and not bounds[DOMAIN] <= share:
            share *= max(0.5, _SAFE * share / bounds[DOMAIN])
            if not (bounds[DOMAIN] < math.inf and step * share > _LEAST_STEP * run.resolution):
                share = 0.0
            continue
        place(unit, unit.step_end)
        _read_first_order(run, unit)
        error = _error(run, unit, firsts, share)
        if error <= 1:
            break
        share *= max(0.1, _SAFE * error ** (-1 / unit.terms)) if error == error else 0.5
        retries += 1
    unit.primed = 1
    unit.rates_expanded = with_rates and bounds[SIGNS] <= _SAFE * share and _rates_hold(run, unit, firsts, integrals)
    unit.margins_clear = with_margins and bounds[MARGINS] <= _SAFE * share
    return True


@inline
def _read_first_order(run: Run, unit: Unit) -> None:
    if unit.first_order:
        execute(unit.first_order, run.values, unit.line)


@inline
def _begin(run: Run, unit: Unit, step: float, integrals: int) -> None:
    """Write the terms of order 1, and in the scratch space the size that each channel's last term may have."""
    first, slopes = shifted(unit.path, unit.stride), shifted(unit.line, unit.first_slope)
    tolerance = _ROUNDING if unit.mode.flow_affine and not unit.mode.flow_exact else run.tolerance
    for channel in range(integrals + BOUNDS):
        first[channel] = step * slopes[channel]
    for i in range(unit.size):
        run.scratch[i] = tolerance * (abs(unit.x[i]) + SMALL)
    for channel in range(unit.size, integrals):
        run.scratch[channel] = run.tolerance * abs(first[channel]) if first[channel] != 0 else math.inf


@inline
def _expand(run: Run, unit: Unit, step: float, controlled: int, least_order: int) -> bool:
    """Add orders until the series serves the whole step. Return whether it does."""
    stride, coefficients, channel = unit.stride, shifted(unit.line, unit.first_coefficient), 0
    row = shifted(unit.path, stride)
    for order in range(1, _LAST):
        _convolve(unit, order)
        row[stride - VECTOR_SIZE + 2] = step * row[2 * stride - VECTOR_SIZE + 1]
        execute(unit.next_order, coefficients, row)
        previous, row = row, shifted(row, stride)
        # Those that were small enough at a lower order are looked at again only when all have been.
        if order + 1 >= least_order:
            while channel < controlled and abs(row[channel]) <= run.scratch[channel]:
                channel += 1
            if channel == controlled and _has_converged(run, previous, row, controlled):
                unit.terms = order + 2
                return True
            channel %= controlled
    unit.terms = PATH_TERMS
    return False


@inline
def _has_converged(run: Run, previous: Floats, row: Floats, controlled: int) -> bool:
    """Small terms that still grow are a seed that may take over."""
    for channel in range(controlled):  # noqa: SIM110
        if not abs(row[channel]) <= min(run.scratch[channel], abs(previous[channel])):
            return False
    return True


@inline
def _convolve(unit: Unit, order: int) -> None:
    path, stride, count = unit.path, unit.stride, unit.convolutions
    for column in range(unit.channels, unit.channels + count, VECTOR_SIZE):
        total = other = repeated(0.0)
        # From the middle outwards, since the last order's factors are the last to be ready.
        low, high = column + (order - 1 >> 1) * stride, column + (order + 2 >> 1) * stride
        if not order & 1:
            total = multiply_add(load(path, low + stride), load(path, low + stride + count), total)
        while low > column:
            total = multiply_add(load(path, low), load(path, high + count), total)
            other = multiply_add(load(path, high), load(path, low + count), other)
            low, high = low - stride, high + stride
        store(path, column + order * stride + 2 * count, added(total, other))


@inner
def _shorten(run: Run, unit: Unit, step: float, controlled: int) -> float:
    """The share of the step over which the last terms are small enough, and falling."""
    last, before = shifted(unit.path, _LAST * unit.stride), shifted(unit.path, (_LAST - 1) * unit.stride)
    earlier = shifted(unit.path, (_LAST - 2) * unit.stride)
    excess, next_excess, limiting = 1.0, 0.0, 0
    for i in range(unit.size):
        if not abs(last[i]) <= excess * run.scratch[i]:
            excess, limiting = worse(excess, abs(last[i]) / run.scratch[i]), i
        next_excess = max(next_excess, abs(before[i]) / run.scratch[i])
    share = excess ** (-1 / _LAST)
    # Where every other term vanishes, the one before the last tells the error.
    if next_excess * share ** (_LAST - 1) > _LAST:
        share = (next_excess / _LAST) ** (-1 / (_LAST - 1))
    held_back = abs(last[limiting]) * share * share * _LAST * (_LAST - 1) > _STIFF_SPAN**2 * abs(earlier[limiting])
    for i in range(unit.size):
        held_back &= abs(unit.path[2 * unit.stride + i]) * share * share <= _STRAIGHT * (abs(unit.path[i]) + SMALL)
        growing = abs(last[i]) * share > abs(before[i]) and abs(last[i]) * share * share > abs(earlier[i])
        if growing and unit.path[unit.stride + i] != 0 and earlier[i] != 0:
            share = max(abs(before[i] / last[i]), math.sqrt(abs(earlier[i] / last[i])))
    held_back &= excess > 1 and step * share < run.resolution
    unit.stiffness = unit.stiffness + 1 if held_back else max(0, unit.stiffness - 1)
    excess = 0.0
    for channel in range(unit.size, controlled):
        excess = worse(excess, abs(last[channel]) / run.scratch[channel])
    return share if excess * share ** (_LAST - 1) <= 1 or share != share else excess ** (-1 / (_LAST - 1))


@inline
def _error(run: Run, unit: Unit, slopes: Floats, share: float) -> float:
    """From how far the series' slopes at the step's end are from the true ones, as a fraction of what is allowed."""
    error, claimed = 0.0, path_slopes(unit)
    for i in range(unit.size):
        defect = abs(claimed[i] - unit.step_span * slopes[i])
        error = worse(error, defect / allowance(run, unit.path[i], unit.x[i]))
    return error * share / unit.terms


@inline
def _rates_hold(run: Run, unit: Unit, slopes: Floats, integrals: int) -> bool:
    claimed, allowed = path_slopes(unit), _RATE_SLACK * run.tolerance * unit.terms
    for channel in range(unit.size, integrals):
        true = unit.step_span * slopes[channel]
        if (
            not abs(claimed[channel] - true)
            <= allowed * max(abs(claimed[channel]), abs(unit.path[unit.stride + channel]))
            < math.inf
        ):
            return False
    return True

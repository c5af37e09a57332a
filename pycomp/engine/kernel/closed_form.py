"""Flows in closed form: `dx/dt = speed + gain * (x - origin)`, their thresholds, and the hazards affine in them."""

import math

from pycomp.compiler.reports import Motion
from pycomp.engine.kernel.run import BUDGET_TOLERANCE, INSTANT, JUMP, Unit
from pycomp.native.jit import inline, inner


@inline
def value_at(motion: Motion, offset: float) -> tuple[float, float]:
    """The variable and its change. Each is computed from the end of the flow that it is nearer, to keep its digits."""
    exponent = motion.gain * offset
    if exponent < -0.5:
        value = motion.asymptote + (motion.origin - motion.asymptote) * math.exp(exponent)
        return value, value - motion.origin
    change = motion.speed * offset if exponent == 0 else motion.speed / motion.gain * math.expm1(exponent)
    return motion.origin + change, change


@inline
def aim(unit: Unit, motion: Motion) -> float:
    """Find the threshold that the variable is heading for, and return when it gets there."""
    rising = motion.speed > 0
    motion.level = motion.upper if rising else motion.lower
    motion.asymptote = motion.equilibrium
    distance = motion.level - motion.origin
    if distance <= 0 if rising else distance >= 0:
        # Rounding kept the comparison from flipping at its threshold: push on, twice as far each time.
        nudge = (abs(motion.origin) + 1e-6) * ((1 << min(unit.stalls, 40)) / (1 << 52))
        motion.level = motion.origin + (nudge if rising else -nudge)
        return 0.0
    if motion.gain == 0:
        return distance / motion.speed
    bend = motion.gain * distance / motion.speed
    if bend > -0.5:
        return math.log1p(bend) / motion.gain
    rounding = 1e-15 * abs(motion.level)
    if abs(motion.level - motion.asymptote) <= rounding:
        # A threshold at the equilibrium is never reached, whichever way the two were rounded.
        motion.asymptote = motion.level - rounding if rising else motion.level + rounding
    left = (motion.level - motion.asymptote) / (motion.origin - motion.asymptote)
    return math.log(left) / motion.gain if 0 < left < 1 else math.inf


@inline
def project(unit: Unit, offset: float) -> float:
    """Find the exact variables and the hazards' integrals at `offset`, and return the biased rate there."""
    rate, spent, nominal = unit.hazard, unit.hazard * offset, unit.nominal * offset
    for i in range(unit.size):
        motion = unit.motions[i]
        if motion.speed == 0:
            continue
        if motion.hit - offset <= INSTANT * (unit.opened + offset):
            motion.end = motion.level
            moved = motion.level - motion.origin
        else:
            motion.end, moved = value_at(motion, offset)
        motion.drift = _drift(motion, offset, moved)
        if motion.hazard != 0 or motion.nominal != 0:
            rate += motion.hazard * moved
            spent += motion.hazard * motion.drift
            nominal += motion.nominal * motion.drift
    unit.projected = offset
    unit.repeating = unit.mode.repeatable = 0
    unit.spent = spent
    unit.spent_nominal = nominal
    return rate


@inline
def _drift(motion: Motion, offset: float, moved: float) -> float:
    z = motion.gain * offset
    if abs(z) > 0.01:
        return (moved - motion.speed * offset) / motion.gain
    return motion.speed * offset * offset * (0.5 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720)))))


@inline
def find_jump(unit: Unit, budget: float, least_rate: float, renewal: float) -> bool:
    """Bring `unit.limit` forward to when the budget is spent, if it is. False if the rate turns negative first.

    The unit will be closed at the offset `renewal` for a new bias, so a jump after that need not be dated.
    """
    offset = budget / unit.hazard if unit.hazard * unit.limit > budget else unit.limit
    if not unit.mode.rates_vary:
        if offset < unit.limit:
            unit.limit = offset
            unit.limit_event = JUMP
        return True
    last = min(unit.limit, renewal)
    offset = min(offset, last)
    rate = project(unit, offset)
    if offset == last and unit.spent <= budget:
        return rate >= least_rate
    return _invert(unit, budget, least_rate, offset, rate)


@inline
def _bend(unit: Unit) -> float:
    """The slope of the biased rate where the unit was last projected."""
    total = 0.0
    for i in range(unit.size):
        motion = unit.motions[i]
        if motion.speed != 0:
            total += motion.hazard * (motion.speed + motion.gain * (motion.end - motion.origin))
    return total


@inner
def _invert(unit: Unit, budget: float, least_rate: float, offset: float, rate: float) -> bool:
    """Halley's method, within a bracket whose far end is unknown until it has been tried."""
    low, high, bracketed = 0.0, unit.limit, False
    for _ in range(2000):
        excess = unit.spent - budget
        if rate < least_rate:
            return False
        if excess <= 0 and offset == unit.limit:
            return True
        if excess <= 0:
            low = offset
        else:
            high, bracketed = offset, True
        if abs(excess) <= BUDGET_TOLERANCE * budget or high - low <= INSTANT * high:
            break
        following = offset - excess * rate / (rate * rate - 0.5 * excess * _bend(unit))
        if not low < following < high or excess > 4 * budget:
            following = 0.5 * (low + high) if bracketed else high
        offset = following
        rate = project(unit, offset)
    unit.limit = offset
    unit.limit_event = JUMP
    return True

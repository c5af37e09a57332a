"""The heated tank. Sets of units are bits: 1 and 2 are the pumps, and 4 is the valve.

`loop`: the level and the temperature are in closed form. Between jumps the temperature is monotone and the stress is
convex in it, so failures are thinned from the larger of its values at the two ends. `script`: LSODA on the level, the
temperature and the total hazard, with events. Both count dry-outs, overflows and overheatings.
"""

import math

import numba
import numpy as np
from numba.extending import register_jitable

from baselines.solver import advance, reaching

HORIZON, INITIAL_LEVEL, INITIAL_TEMPERATURE = 1000.0, 7.0, 30.9261
FLOW, INLET, HEATING = 1.5, 15.0, 23.88915
DRY, LOW, HIGH, FULL, HOT = 4.0, 6.0, 8.0, 10.0, 100.0
PUMPS, VALVE, INITIALLY_FLOWING = 3, 4, 5
RATES = (1 / 438, 1 / 350, 1 / 640)
DRY_OUT, OVERFLOW, OVERHEATING, SURVIVAL = range(4)


@register_jitable
def stress(temperature):
    return (3.0295 * math.exp(0.05756 * (temperature - 20)) + 0.7578 * math.exp(-0.2301 * (temperature - 20))) / 3.7873


@register_jitable
def flows(flowing):
    """The inflow, and the speed of the level."""
    inflow = FLOW * ((flowing & 1) + (flowing >> 1 & 1))
    return inflow, inflow - FLOW * (flowing >> 2)


@register_jitable
def next_threshold(level, speed):
    return (HIGH if level < HIGH else FULL) if speed > 0 else (LOW if level > LOW else DRY)


@register_jitable
def controlled(level, flowing, stuck):
    return (flowing & stuck) | ((PUMPS if level == LOW else VALVE) & ~stuck)


@register_jitable
def intact_rate(stuck):
    return RATES[0] * (~stuck & 1) + RATES[1] * (~stuck >> 1 & 1) + RATES[2] * (~stuck >> 2 & 1)


@register_jitable(inline="always")
def after_failure(flowing, stuck, random):
    pick, unit = random.random() * intact_rate(stuck), 0
    for index in range(3):
        if pick >= 0 and not stuck >> index & 1:
            pick, unit = pick - RATES[index], 1 << index
    return (flowing | unit if random.random() < 0.5 else flowing & ~unit), stuck | unit


@numba.njit(inline="always")
def _temperature_after(span, level, temperature, inflow, speed):
    exposure = math.log(1 + speed * span / level) / speed if speed else span / level
    if not inflow:
        return temperature + HEATING * exposure
    limit = INLET + HEATING / inflow
    return limit + (temperature - limit) * math.exp(-inflow * exposure)


@numba.njit(inline="always")
def _ending(random, scale):
    time, level, temperature, flowing, stuck = 0.0, INITIAL_LEVEL, INITIAL_TEMPERATURE, INITIALLY_FLOWING, 0
    present, budget = stress(temperature), random.standard_exponential()
    while True:
        inflow, speed = flows(flowing)
        threshold = next_threshold(level, speed)
        crossing = (threshold - level) / speed if speed else math.inf
        span = min(crossing, HORIZON - time)
        reached = _temperature_after(span, level, temperature, inflow, speed)
        final = stress(min(reached, HOT))
        bound = max(present, final)
        total = scale * intact_rate(stuck) * bound
        if budget < total * span:
            span = budget / total
            temperature = _temperature_after(span, level, temperature, inflow, speed)
            if temperature >= HOT:
                return OVERHEATING
            level, present, budget = level + speed * span, stress(temperature), random.standard_exponential()
            if random.random() * bound < present:
                flowing, stuck = after_failure(flowing, stuck, random)
        elif reached >= HOT:
            return OVERHEATING
        elif span < crossing:
            return SURVIVAL
        elif threshold in (DRY, FULL):
            return DRY_OUT if threshold == DRY else OVERFLOW
        else:
            level, temperature, present, budget = threshold, reached, final, budget - total * span
            flowing = controlled(level, flowing, stuck)
        time += span


@numba.njit
def loop(runs, random, scale):
    endings = np.zeros(4, np.int64)
    for _ in range(runs):
        endings[_ending(random, scale)] += 1
    return endings[:SURVIVAL]


def _scripted_ending(random, scale):
    time, level, temperature, flowing, stuck = 0.0, INITIAL_LEVEL, INITIAL_TEMPERATURE, INITIALLY_FLOWING, 0

    def slopes(_, state):
        # A trial step may go past the events, to where the equations mean nothing.
        warming = (inflow * (INLET - state[1]) + HEATING) / max(state[0], DRY / 2)
        return [speed, warming, rate * stress(min(max(state[1], 0), 2 * HOT))]

    while True:
        (inflow, speed), rate = flows(flowing), scale * intact_rate(stuck)
        threshold = next_threshold(level, speed)
        budget = random.standard_exponential()
        events = {"level": reaching(0, threshold), "hot": reaching(1, HOT), "jump": reaching(2, budget)}
        time, (level, temperature, _), event = advance(slopes, time, HORIZON, [level, temperature, 0], events, "LSODA")
        if event == "jump":
            flowing, stuck = after_failure(flowing, stuck, random)
        elif event != "level":
            return OVERHEATING if event else SURVIVAL
        elif threshold in (DRY, FULL):
            return DRY_OUT if threshold == DRY else OVERFLOW
        else:
            level, flowing = threshold, controlled(threshold, flowing, stuck)


def script(runs, random, scale):
    return np.bincount([_scripted_ending(random, scale) for _ in range(runs)], minlength=4)[:SURVIVAL]

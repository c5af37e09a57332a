"""The heated room. Its heaters are alike, so only the number of broken ones is kept.

`loop`: the temperature and the time to each threshold are in closed form. Failures are thinned from their rate at the
initial temperature, which is never exceeded. `script`: RK45 on the temperature and the total hazard, with events.
"""

import math

import numba
import numpy as np
from numba.extending import register_jitable

from baselines.solver import advance, reaching

HEATERS, HORIZON = 3, 100.0
INITIAL, OUTSIDE, LEAKAGE, POWER = 7.5, -1.5, 0.1, 5.0
FREEZING, START, STOP = 0.0, 0.5, 5.5
REPAIR, GAMMA = 0.2, 0.01


@register_jitable
def failure_rate(temperature, scale):
    return scale * (0.0021 + 0.00015 * temperature)


@register_jitable
def next_threshold(temperature, heating):
    return STOP if heating else START if temperature > START else FREEZING


@register_jitable(inline="always")
def after_demand(broken, random, scale):
    """The number of broken heaters once one has started, or none is left."""
    while broken < HEATERS and random.random() < scale * GAMMA:
        broken += 1
    return broken


@numba.njit(inline="always")
def _freezes(random, scale):
    bound = failure_rate(INITIAL, scale)
    time, temperature, heating, broken = 0.0, INITIAL, False, 0
    budget = random.standard_exponential()
    while True:
        total = (HEATERS - broken) * bound + broken * REPAIR
        limit = OUTSIDE + POWER / LEAKAGE if heating else OUTSIDE
        threshold = next_threshold(temperature, heating)
        span = math.log((temperature - limit) / (threshold - limit)) / LEAKAGE
        crosses = total * span < budget
        if not crosses:
            span = budget / total
        time += span
        if time >= HORIZON:
            return False
        if crosses:
            if threshold == FREEZING:
                return True
            temperature, heating = threshold, False
            budget -= total * span
        else:
            temperature = limit + (temperature - limit) * math.exp(-LEAKAGE * span)
            budget = random.standard_exponential()
            pick, rate = random.random() * total - broken * REPAIR, failure_rate(temperature, scale)
            if pick < 0:
                broken -= 1
                heating = heating or temperature <= START
            elif pick < (HEATERS - broken) * rate:
                broken += 1
                heating = heating and pick >= rate
        if temperature <= START and not heating:
            broken = after_demand(broken, random, scale)
            heating = broken < HEATERS


@numba.njit
def loop(runs, random, scale):
    failures = np.zeros(1, np.int64)
    for _ in range(runs):
        failures[0] += _freezes(random, scale)
    return failures


def _scripted_run(random, scale):
    time, temperature, heating, broken = 0.0, INITIAL, False, 0

    def slopes(_, state):
        hazard = (HEATERS - broken) * failure_rate(state[0], scale) + broken * REPAIR
        return [LEAKAGE * (OUTSIDE - state[0]) + POWER * heating, hazard]

    while True:
        threshold = next_threshold(temperature, heating)
        events = {"threshold": reaching(0, threshold), "jump": reaching(1, random.standard_exponential())}
        time, (temperature, _), event = advance(slopes, time, HORIZON, [temperature, 0.0], events)
        if event is None:
            return False
        if event == "threshold":
            if threshold == FREEZING:
                return True
            temperature, heating = threshold, False
        else:
            rate = failure_rate(temperature, scale)
            pick = random.uniform(-broken * REPAIR, (HEATERS - broken) * rate)
            broken += -1 if pick < 0 else 1
            heating = (heating or temperature <= START) if pick < 0 else (heating and pick >= rate)
        if temperature <= START and not heating:
            broken = after_demand(broken, random, scale)
            heating = broken < HEATERS


def script(runs, random, scale):
    return np.array([sum(_scripted_run(random, scale) for _ in range(runs))])

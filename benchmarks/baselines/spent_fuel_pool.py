"""The spent fuel pool. Sets of components are bits: the grid, 3 generators, 2 sources, then 3 lines of 3 exchangers.

`loop`: the temperature and the level are in closed form, and the running exchangers' failures are thinned from their
rate at boiling point. `script`: LSODA on the temperature, the level and the total hazard, with events.
"""

import math

import numba
import numpy as np
from numba.extending import register_jitable

from baselines.solver import advance, reaching

HORIZON, INLET, BOILING, INITIAL_LEVEL, UNCOVERED = 3600.0, 15.0, 100.0, 19.0, 16.0
POWER, SPECIFIC_HEAT, DENSITY, AREA, FLOW, LATENT_HEAT = 2.106e10, 4180.0, 990.0, 77.0, 550.0, 2.257e6
WARMING = POWER / (DENSITY * SPECIFIC_HEAT * AREA)
EVAPORATION = POWER / (DENSITY * AREA * LATENT_HEAT)
RENEWAL = FLOW / AREA

COMPONENTS, FIRST_EXCHANGER = 15, 6
GRID, GENERATORS, SOURCE, RESERVE = 0b1, 0b1110, 0b10000, 0b100000
GAMMA, SLOPE = 0.02, 2e-6
RUNNING = np.array([1e-4, 6e-3, 6e-3, 6e-3, 2e-5, 5e-4, *[2e-4] * 9])
STANDBY = np.array([1e-4, *[2e-5] * 14])
REPAIR = np.array([0.02, 0.025, 0.025, 0.025, 0.05, 0.06, *[0.04] * 9])


@register_jitable
def first_path(broken):
    """The components that cool the pool, or 0."""
    for line in range(3):
        power = 2 << line if broken & GRID else GRID
        water = RESERVE if line == 2 and broken & SOURCE else SOURCE
        path = power | water | 0b111 << (FIRST_EXCHANGER + 3 * line)
        if not path & broken:
            return path
    return 0


@register_jitable(inline="always")
def reconfigured(broken, used, random):
    """What is broken and what is used, once any generator that is newly needed has been asked to start."""
    path = first_path(broken)
    while path & GENERATORS & ~used and random.random() < GAMMA:
        broken |= path & GENERATORS
        path, used = first_path(broken), 0
    return broken, path


@register_jitable
def rate_of(component, broken, used, temperature, scale):
    if broken >> component & 1:
        return REPAIR[component]
    if not used >> component & 1:
        return scale * STANDBY[component]
    return scale * (RUNNING[component] + (SLOPE * temperature if component >= FIRST_EXCHANGER else 0.0))


@numba.njit(inline="always")
def _state_after(span, temperature, level, cooled):
    if cooled:
        limit = INLET + WARMING / RENEWAL
        return limit + (temperature - limit) * math.exp(-RENEWAL * span / level), level
    boiling_for = span - (BOILING - temperature) * level / WARMING
    if boiling_for < 0:
        return temperature + WARMING * span / level, level
    return BOILING, level - EVAPORATION * boiling_for


@numba.njit(inline="always")
def _uncovers(random, scale):
    time, temperature, level, broken, used = 0.0, INLET, INITIAL_LEVEL, 0, first_path(0)
    while True:
        bound = 0.0
        for component in range(COMPONENTS):
            bound += rate_of(component, broken, used, BOILING, scale)
        changed = 0
        while not changed:
            span = random.standard_exponential() / bound
            temperature, level = _state_after(min(span, HORIZON - time), temperature, level, used != 0)
            time += span
            if level <= UNCOVERED or time >= HORIZON:
                return level <= UNCOVERED
            pick = random.random() * bound
            for component in range(COMPONENTS):
                pick -= rate_of(component, broken, used, temperature, scale)
                if pick < 0:
                    changed = 1 << component
                    break
        broken, used = reconfigured(broken ^ changed, used, random)


@numba.njit
def loop(runs, random, scale):
    failures = np.zeros(1, np.int64)
    for _ in range(runs):
        failures[0] += _uncovers(random, scale)
    return failures


def _scripted_run(random, scale):
    time, temperature, level, broken, used = 0.0, INLET, INITIAL_LEVEL, 0, first_path(0)

    def rates(temperature):
        return np.array([rate_of(component, broken, used, temperature, scale) for component in range(COMPONENTS)])

    def slopes(_, state):
        if used:
            return [(WARMING + RENEWAL * (INLET - state[0])) / state[1], 0, base + 3 * scale * SLOPE * state[0]]
        return [0, -EVAPORATION, base] if temperature >= BOILING else [WARMING / state[1], 0, base]

    while True:
        base = rates(0.0).sum()
        events = {"jump": reaching(2, random.standard_exponential())}
        if not used:
            events |= {"uncovered": reaching(1, UNCOVERED)} if temperature >= BOILING else {"hot": reaching(0, BOILING)}
        time, (temperature, level, _), event = advance(slopes, time, HORIZON, [temperature, level, 0], events, "LSODA")
        if event == "hot":
            temperature = BOILING
        elif event == "jump":
            weights = rates(temperature)
            component = int(random.choice(COMPONENTS, p=weights / weights.sum()))
            broken, used = reconfigured(broken ^ 1 << component, used, random)
        else:
            return event == "uncovered"


def script(runs, random, scale):
    return np.array([sum(_scripted_run(random, scale) for _ in range(runs))])

"""The thermostat room, observing the temperature and both powers at `TIMES`.

Failures and repairs do not depend on the temperature, so their times are drawn first. `loop`: the temperature and the
time to each threshold are in closed form. `script`: DOP853 with events and `t_eval`, at a tolerance that gives 1e-5 °C.
Both return `[power, time, quantity]`: the sums over the runs of the observations, and of their squares.
"""

import math

import numba
import numpy as np
from numba.extending import register_jitable
from scipy.integrate import solve_ivp

from baselines.solver import reaching

HORIZON = 100.0
TIMES = np.linspace(0, HORIZON, 11)
INITIAL, OUTSIDE, LEAKAGE, POWER = 17.0, 13.0, 0.1, 5.0
START, STOP = 15.0, 20.0
FAILURE, REPAIR = 0.01, 0.1
_MOST_CHANGES = 256


@register_jitable
def draw_changes(changes, random, scale):
    """Fill in a heater's times of failure and of repair, in turn, up to the first beyond the horizon."""
    time = 0.0
    for index in range(changes.size):
        time += random.standard_exponential() / (REPAIR if index % 2 else scale * FAILURE)
        changes[index] = time
        if time > HORIZON:
            return
    raise ValueError("A heater changes too often.")


@register_jitable
def settled(temperature, master_on, slave_on, master_changes, slave_changes):
    """Whether each heater is on, and the threshold ahead (NaN if none). An odd number of changes leaves one broken."""
    master_able = master_changes % 2 == 0
    slave_able = not master_able and slave_changes % 2 == 0
    master_on = master_able and (temperature <= START or (master_on and temperature < STOP))
    slave_on = slave_able and (temperature <= START or (slave_on and temperature < STOP))
    return master_on, slave_on, STOP if master_on or slave_on else START if master_able or slave_able else math.nan


@numba.njit(inline="always")
def replay(master, slave, observed):
    """Fill `observed[time, quantity]` exactly, given each heater's changes."""
    time, temperature, master_on, slave_on = 0.0, INITIAL, True, False
    master_changes = slave_changes = seen = 0
    while seen < TIMES.size:
        master_on, slave_on, threshold = settled(temperature, master_on, slave_on, master_changes, slave_changes)
        limit = OUTSIDE + POWER / LEAKAGE if master_on or slave_on else OUTSIDE
        end = min(master[master_changes], slave[slave_changes])
        crossing = time + math.log((temperature - limit) / (threshold - limit)) / LEAKAGE
        crosses = crossing < end
        if crosses:
            end = crossing
        while seen < TIMES.size and TIMES[seen] < end:
            observed[seen, 0] = limit + (temperature - limit) * math.exp(LEAKAGE * (time - TIMES[seen]))
            observed[seen, 1], observed[seen, 2] = POWER * master_on, POWER * slave_on
            seen += 1
        if crosses:
            temperature = threshold
        else:
            temperature = limit + (temperature - limit) * math.exp(LEAKAGE * (time - end))
            master_changes += master[master_changes] == end
            slave_changes += slave[slave_changes] == end
        time = end


@numba.njit
def loop(runs, random, scale):
    master, slave = np.empty(_MOST_CHANGES), np.empty(_MOST_CHANGES)
    observed, sums = np.empty((TIMES.size, 3)), np.zeros((2, TIMES.size, 3))
    for _ in range(runs):
        draw_changes(master, random, scale)
        draw_changes(slave, random, scale)
        replay(master, slave, observed)
        for row in range(TIMES.size):
            for column in range(3):
                sums[0, row, column] += observed[row, column]
                sums[1, row, column] += observed[row, column] ** 2
    return sums


def scripted_replay(master, slave):
    time, temperature, master_on, slave_on = 0.0, INITIAL, True, False
    master_changes = slave_changes = 0
    observed = []

    def slope(_, state):
        return POWER * (master_on + slave_on) - LEAKAGE * (state - OUTSIDE)

    while time < HORIZON:
        master_on, slave_on, threshold = settled(temperature, master_on, slave_on, master_changes, slave_changes)
        end = min(master[master_changes], slave[slave_changes], HORIZON)
        due = [moment for moment in TIMES[len(observed) :] if moment <= end]
        events = None if math.isnan(threshold) else reaching(0, threshold)
        solution = solve_ivp(
            slope, (time, end), [temperature], "DOP853", sorted({*due, end}), events=events, rtol=1e-10, atol=1e-10
        )
        temperatures = np.ravel(solution.y)
        observed += [(value, POWER * master_on, POWER * slave_on) for value in temperatures[: len(due)]]
        if solution.status == 1:
            time, temperature = solution.t_events[0][0], threshold
        else:
            time, temperature = end, float(temperatures[-1])
            master_changes += int(master[master_changes] == end)
            slave_changes += int(slave[slave_changes] == end)
    return np.array(observed)


def script(runs, random, scale):
    master, slave, sums = np.empty(_MOST_CHANGES), np.empty(_MOST_CHANGES), np.zeros((2, TIMES.size, 3))
    for _ in range(runs):
        draw_changes(master, random, scale)
        draw_changes(slave, random, scale)
        observed = scripted_replay(master, slave)
        sums += [observed, observed**2]
    return sums

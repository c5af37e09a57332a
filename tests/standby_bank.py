"""Pumps in passive redundancy, as a System and as a Markov chain that is solved by a matrix exponential."""

import numpy as np
from scipy.linalg import expm

import pycomp as pc

HORIZON = 10.0


class Pump(pc.Component):
    waiting = pc.Status(initial=True)
    running = pc.Status()
    broken = pc.Status(failed=True)

    wear = pc.Parameter(0.1)
    rust = pc.Parameter(0.03)
    repair_rate = pc.Parameter(0.5)
    gamma = pc.Parameter(0.05)

    @pc.rate([waiting, running], broken)
    def failure(self):
        return self.wear if self.running else self.rust

    @pc.rate(broken, waiting)
    def repair(self):
        return self.repair_rate

    @pc.when(waiting, running, fails_to=broken, probability=gamma)
    def start(self):
        return self.demanded

    @pc.when(running, waiting)
    def stop(self):
        return not self.demanded


class Tap(pc.Component):
    water = pc.Need()


def bank(pumps=2, changes=None, **settings):
    plant = pc.System("bank", HORIZON)
    tap = plant.add(Tap("tap"))
    for number in range(pumps):
        plant.connect(plant.add(Pump(f"p{number}", **settings)), tap.water)
    plant.requires(tap.water)
    plant.set(changes or {})
    return plant


def exact(parameters, time=HORIZON):
    """A state is the set of broken pumps, as bits. The first intact pump runs."""
    count = len(parameters) // 4
    lost = 2**count - 1

    def first_intact(state):
        return next((pump for pump in range(count) if not state >> pump & 1), None)

    def settled(state, running):
        pump = first_intact(state)
        if pump is None or pump == running:
            return np.eye(lost + 1)[state]
        gamma = parameters[f"p{pump}.gamma"]
        return (1 - gamma) * settled(state, pump) + gamma * settled(state | 1 << pump, None)

    generator = np.zeros((lost + 1, lost + 1))
    for state in range(lost):
        running = first_intact(state)
        for pump in range(count):
            name = "repair_rate" if state >> pump & 1 else "wear" if pump == running else "rust"
            rate = parameters[f"p{pump}.{name}"]
            generator[state] += rate * settled(state ^ 1 << pump, running)
            generator[state, state] -= rate
    return float((settled(0, None) @ expm(generator * time))[lost])


def exact_derivative(parameters, name):
    step = 1e-5 * parameters[name]
    above, below = (exact(parameters | {name: parameters[name] + move}) for move in (step, -step))
    return (above - below) / (2 * step)

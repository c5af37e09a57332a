"""Small systems with known answers, for the particle methods."""

import math

import numpy as np
from scipy import linalg

import pycomp as pc


def plant_of(horizon, failure, *components):
    plant = pc.System("toy", horizon)
    for component in components:
        plant.add(component)
    plant.fails_when(failure)
    return plant


class Pump(pc.Component):
    working = pc.Status(initial=True)
    broken = pc.Status(failed=True)
    failure_rate = pc.Parameter(0.02)
    repair_rate = pc.Parameter(1.0)

    @pc.rate(working, broken)
    def failure(self):
        return self.failure_rate

    @pc.rate(broken, working)
    def repair(self):
        return self.repair_rate


def pumps(count=3, failure_rate=0.02, repair_rate=1.0, horizon=5.0):
    """It fails when all are broken. Give the system and its probability, by a matrix exponential."""
    bank = [Pump(f"p{n}", failure_rate=failure_rate, repair_rate=repair_rate) for n in range(count)]
    generator = np.zeros((count + 1, count + 1))
    for broken in range(count):
        generator[broken, broken + 1] = (count - broken) * failure_rate
        generator[broken, broken - 1] += broken * repair_rate
        generator[broken, broken] = -generator[broken].sum()
    return plant_of(horizon, lambda: all(each.broken for each in bank), *bank), linalg.expm(horizon * generator)[0, -1]


class Wearing(pc.Component):
    """Its rate follows a flow with no closed form in the engine: wear = tanh(t), so the hazard is log cosh t."""

    working = pc.Status(initial=True)
    broken = pc.Status(failed=True)
    scale = pc.Parameter(0.1)
    wear = pc.Variable(0.0)
    broke_at = pc.Variable(0.0)

    @pc.derivative(wear)
    def growth(self):
        return 1 - self.wear**2

    @pc.rate(working, broken, resets={broke_at: lambda self: self.time})
    def failure(self):
        return self.scale * self.wear

    def chance(self, scale, time):
        return -math.expm1(-scale * math.log(math.cosh(time)))


def ageing(name, law):
    class Ageing(pc.Component):
        working = pc.Status(initial=True)
        broken = pc.Status(failed=True)
        broke_at = pc.Variable(0.0)

        @pc.after(working, broken, resets={broke_at: lambda self: self.time})
        def failure(self):
            return law

    return Ageing(name)


class Cycling(pc.Component):
    """Is asked to start each time its phase reaches 1: at 1, 2.5, 4, ..."""

    off = pc.Status(initial=True)
    on = pc.Status()
    broken = pc.Status(failed=True)
    gamma = pc.Parameter(0.05)
    phase = pc.Variable(0.0)
    starts = pc.Variable(0.0)

    @pc.derivative(phase)
    def turning(self):
        return 1.0 if self.off else 0.0

    @pc.when(off, on, fails_to=broken, probability=gamma, resets={phase: 0.0, starts: lambda self: self.starts + 1})
    def start(self):
        return self.phase >= 1

    @pc.after(on, off)
    def stop(self):
        return 0.5

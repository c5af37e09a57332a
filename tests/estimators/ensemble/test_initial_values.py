"""Failures that need rare initial values. Each is beside an easy way to fail, which would hide its being missed."""

import math

import numpy as np
import pytest
from answers import assert_agrees
from hard_systems import beside_an_easy_way
from scipy import integrate, stats

import pycomp as pc
from pycomp.estimators.ensemble.views import strata
from pycomp.estimators.question import Question
from pycomp.estimators.trajectories import Trajectories


class Blade(pc.Component):
    sound, cracked = pc.Status(initial=True), pc.Status(failed=True)
    frequency = pc.Variable(pc.Normal(50, 2))
    fatigue = pc.rate(sound, cracked)(lambda self: 1e-3 / (1 + ((self.frequency - 46) / 1e-3) ** 2) ** 2)


class BandedBlade(Blade):
    def fatigue(self):
        return pc.where(abs(self.frequency - 47) < 1e-6, 1.0, 0.0)


def turbine(kind):
    system = pc.System("turbine", 10)
    blade = system.add(kind("blade"))
    system.fails_when(lambda: blade.cracked)
    return system


def resonance():
    def chance(frequency):
        return -math.expm1(-1e-2 / (1 + ((frequency - 46) / 1e-3) ** 2) ** 2) * stats.norm.pdf(frequency, 50, 2)

    return turbine(Blade), integrate.quad(chance, 45, 47, points=[45.99, 46, 46.01], epsabs=0, limit=300)[0]


def narrow_band():
    return turbine(BandedBlade), 2e-6 * stats.norm.pdf(47, 50, 2) * -math.expm1(-10)


class Part(pc.Component):
    size = pc.Variable(pc.Normal(0, 1))


def assembly(count):
    system = pc.System("assembly", 1)
    return system, [system.add(Part(f"p{k}")) for k in range(count)]


def tolerances_that_add_up():
    system, parts = assembly(16)
    system.fails_when(lambda: sum(part.size for part in parts) > 20)
    return system, stats.norm.sf(5)


def three_weak_bolts():
    system, parts = assembly(10)
    system.fails_when(lambda: sum(part.size < -3 for part in parts) >= 3)
    return system, stats.binom.sf(2, 10, stats.norm.cdf(-3))


class Wall(pc.Component):
    thickness, loss = pc.Variable(pc.Normal(10, 0.8)), pc.Variable(pc.Normal(0.1, 0.02))
    corrosion = pc.derivative(thickness)(lambda self: -self.loss)


def thin_and_quick_to_corrode():
    system = pc.System("pipe", 30)
    wall = system.add(Wall("wall"))
    system.fails_when(lambda: wall.thickness < 2)
    return system, stats.norm.sf(5)


CASES = [resonance, narrow_band, tolerances_that_add_up, three_weak_bolts, thin_and_quick_to_corrode]


@pytest.mark.parametrize("case", CASES)
def test_known_answers(case):
    system, answer = beside_an_easy_way(*case())
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.05, seed=1), answer, within=0.06)


def test_the_default_finds_a_resonance_that_its_committor_misses():
    system, answer = beside_an_easy_way(*resonance())
    assert_agrees(pc.estimate(system, relative_error=0.05, seed=1), answer, within=0.06)


def test_the_weighted_starts_have_the_law_of_the_draws():
    system, parts = assembly(4)
    system.fails_when(lambda: sum(part.size for part in parts) > 10)
    simulator = Trajectories.of(Question(system, 1, None, 1), "ensemble").simulator
    (views,) = strata(simulator, None, np.uint64(1))
    slots = [slot for leaf, slot in simulator.layout.slots.items() if str(leaf.value).endswith(".size")][:4]
    bounds, generator, found = np.array([-np.inf, -2, 0, 2, 4]), np.random.default_rng(1), []
    for _ in range(200):
        states, weights, *_ = views.initial_draws.starts(1500, 1e-4, generator)
        found.append(weights @ (states[:, slots].sum(axis=1, keepdims=True) / 2 > bounds) / stats.norm.sf(bounds))
    errors = stats.sem(found)
    assert (np.abs(np.mean(found, axis=0) - 1) < 4 * errors).all() and errors.max() < 0.06

"""Damage that adds up and leads to failure indirectly. An easy way to fail stands beside it, and is as likely."""

import math

import numpy as np
import pytest
from answers import assert_agrees
from hard_systems import beside_an_easy_way
from scipy import integrate, stats

import pycomp as pc
from pycomp import systems
from pycomp.estimators.ensemble.views import strata
from pycomp.estimators.question import Question
from pycomp.estimators.trajectories import Trajectories

HORIZON, LIMIT = 60, 97
WORN_OUT = float(stats.gamma.cdf(HORIZON, LIMIT))


class Struck(pc.Component):
    sound, broken = pc.Status(initial=True), pc.Status(failed=True)
    blows = pc.Variable()
    blow = pc.rate(resets={blows: lambda self: self.blows + 1})(lambda self: 1.0)


class Timed(Struck):
    creep = pc.after(Struck.sound, Struck.broken, guard=lambda self: self.blows >= LIMIT)(lambda self: 2.0)


class Demanded(Struck):
    stopped = pc.Status()
    trip = pc.when(Struck.sound, stopped, fails_to=Struck.broken, probability=0.1)(lambda self: self.blows >= LIMIT)


class Leaking(Struck):
    spilt = pc.Variable()
    leak = pc.derivative(spilt)(lambda self: 1.0 * (self.blows >= LIMIT))
    flood = pc.when(Struck.sound, Struck.broken)(lambda self: self.spilt >= 2)


class Brittle(Struck):
    fracture = pc.rate(Struck.sound, Struck.broken)(lambda self: fracture_rate(self.blows))


class Corroding(Struck):
    """The loss is all but nil until the limit, and then takes an hour to break it."""

    loss = pc.Variable()
    corrosion = pc.derivative(loss)(lambda self: 1 / (1 + np.exp(20 * (LIMIT - 0.5 - self.blows))))
    hole = pc.when(Struck.sound, Struck.broken)(lambda self: self.loss >= 1)


class Audited(Struck):
    due, passed = pc.Status(), pc.Status()
    audit = pc.after(Struck.sound, due)(lambda self: 59.0)
    too_few = pc.when(due, Struck.broken)(lambda self: self.blows < 27.5)
    enough = pc.when(due, passed)(lambda self: self.blows > 27.5)


class Replaced(Struck):
    spares = pc.Variable(2.0)
    renewal = {Struck.blows: 0.0, spares: lambda self: self.spares - 1}
    replacement = pc.when(Struck.sound, Struck.sound, resets=renewal)(lambda self: self.blows >= 32)
    shortage = pc.when(Struck.sound, Struck.broken)(lambda self: self.spares < 0)


class Staged(Struck):
    worn = pc.Status()
    wearing = pc.when(Struck.sound, worn, resets={Struck.blows: 0.0})(lambda self: self.blows >= 48)
    breaking = pc.when(worn, Struck.broken)(lambda self: self.blows >= 48)


def fracture_rate(blows):
    return 1 / (1 + np.exp((105 - blows) / 1.2))


def fractured():
    """By uniformization at a rate of 2: half the ticks are blows, and the others may be the fracture."""
    rates, chances, lost = fracture_rate(np.arange(200)), np.eye(200)[0], []
    for _ in range(300):
        lost.append(chances @ rates / 2)
        chances = (chances * (1 - rates) + np.append(0, chances[:-1])) / 2
    return stats.poisson.sf(np.arange(300), 2 * HORIZON) @ lost


def plant_of(kind):
    system = pc.System("struck", HORIZON)
    part = system.add(kind("part"))
    system.fails_when(lambda: part.broken)
    return system


ANSWERS = {
    Timed: stats.gamma.cdf(HORIZON - 2, LIMIT),
    Demanded: 0.1 * WORN_OUT,
    Leaking: stats.gamma.cdf(HORIZON - 2, LIMIT),
    Corroding: stats.gamma.cdf(HORIZON - 1, LIMIT),
    Replaced: stats.gamma.cdf(HORIZON, 96),
    Staged: stats.gamma.cdf(HORIZON, 96),
    Brittle: fractured(),
    Audited: stats.poisson.cdf(27, 59),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_damage_is_followed_to_what_it_sets_off(kind):
    system, answer = beside_an_easy_way(plant_of(kind), ANSWERS[kind], share=0.5)
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.08, seed=1), answer, within=0.1)


class Tool(Struck):
    spare = pc.Status()
    blow = pc.rate(Struck.sound, None, resets={Struck.blows: lambda self: self.blows + 1})(lambda self: 1.0)
    fitting = pc.when(spare, Struck.sound)(lambda self: self.demanded)
    wearing = pc.when(Struck.sound, Struck.broken)(lambda self: self.blows >= 32)
    snapping = pc.rate(Struck.sound, Struck.broken)(lambda self: 1e-12)


def test_like_parts_that_wear_out_one_after_another():
    tools = [Tool(name, status="spare") for name in "abc"]
    system, answer = beside_an_easy_way(cold_standby(tools), stats.gamma.cdf(HORIZON, 96), share=0.5)
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.08, seed=1), answer, within=0.1)


class Lathe(pc.Component):
    cutting = pc.Need()


def cold_standby(tools):
    system = pc.System("lathe", HORIZON)
    lathe = system.add(Lathe("lathe"))
    for tool in tools:
        system.connect(system.add(tool), lathe.cutting)
    system.requires(lathe.cutting)
    system.fails_when(lambda: not lathe.cutting)
    return system


def test_the_default_counts_it_too():
    system, answer = beside_an_easy_way(plant_of(Timed), ANSWERS[Timed])
    assert_agrees(pc.estimate(system, relative_error=0.08, seed=1), answer, within=0.08)


class Rammed(Struck):
    ramming = pc.rate(resets={Struck.blows: 1000.0})(lambda self: WORN_OUT / 2 / HORIZON)


def test_one_rare_blow_to_the_same_limit_does_not_hide_many_common_ones():
    system = pc.System("rammed", HORIZON)
    part = system.add(Rammed("part"))
    system.fails_when(lambda: part.blows >= LIMIT)
    system.silence("never-entered")
    answer = WORN_OUT - (1 - WORN_OUT) * math.expm1(-WORN_OUT / 2)
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.05, seed=1), answer, within=0.06)


class Protected(Struck):
    """The blows set off a demand, then a race between a timer and a repair. All but the blows are forced."""

    cracked, stopped = pc.Status(), pc.Status()
    trip = pc.when(Struck.sound, stopped, fails_to=cracked, probability=0.1)(lambda self: self.blows >= 80)
    growth = pc.after(cracked, Struck.broken)(lambda self: pc.Weibull(2, 1.5))
    repair = pc.rate(cracked, stopped)(lambda self: 2.0)


def test_steps_that_leave_the_common_jumps_to_chance_are_unbiased():
    def broken_after(age):
        return stats.weibull_min.pdf(age, 2, scale=1.5) * math.exp(-2 * age) * stats.gamma.cdf(HORIZON - age, 80)

    system, answer = plant_of(Protected), 0.1 * integrate.quad(broken_after, 0, 10, epsabs=0)[0]
    assert stratum_of(system).unforced.sum() == 1
    assert_agrees(pc.estimate(system, "ensemble", relative_error=0.03, seed=1), answer, within=0.035)


def stratum_of(system):
    (views,) = strata(Trajectories.of(Question(system, 1, None, 1), "ensemble").simulator, None, np.uint64(1))
    return views


def test_a_trigger_that_is_left_open_is_named():
    system, _ = beside_an_easy_way(plant_of(Demanded), ANSWERS[Demanded])
    result = pc.estimate(system, "ensemble", runs=100_000, seed=1)
    assert any("part of the way to 'part.trip'" in each for each in result.warnings)


def test_a_thermostat_is_no_trigger():
    views = stratum_of(systems.load("heated-room"))
    assert len(views.routes) == views.failing_count

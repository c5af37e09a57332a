"""Systems that mislead a rare-event method, with answers in closed form. Each function returns `(system, answer)`."""

import math

import numpy as np
from exact_systems import Repairable, wired
from scipy import stats

import pycomp as pc


class Load(pc.Component):
    off, on = pc.Status(initial=True), pc.Status()
    damage = pc.Variable()
    start = pc.rate(off, on)(lambda self: 0.1)
    stop = pc.rate(on, off)(lambda self: 0.4)
    wear = pc.derivative(damage)(lambda self: 1.0 * self.on)


def wear(limit=130.0, horizon=300.0):
    """Damage adds up over common events. The idle time before `limit` hours of load is Gamma(1 + Poisson)."""
    system, stops = pc.System("wear", horizon), np.arange(int(4 * limit) + 100)
    load = system.add(Load("load"))
    system.fails_when(lambda: load.damage >= limit, name="worn")
    return system, stats.poisson.pmf(stops, 0.4 * limit) @ stats.gamma.cdf(horizon - limit, stops + 1, scale=10)


def beside_an_easy_way(system, hard, share=1.0):
    pipe = system.add(Repairable("pipe", failure_rate=share * hard / system.horizon))
    system.fails_when(lambda: pipe.down, name="easy")
    return system, hard - (1 - hard) * math.expm1(-share * hard)


def down_at_a_date(date=1e4):
    """Only the last hours matter."""
    system = pc.System("date", date)
    units = [system.add(Repairable(name, failure_rate=1e-3, repair_rate=1.0)) for name in "ab"]
    system.fails_when(lambda: system.time >= date and units[0].down and units[1].down)
    return system, (1e-3 / 1.001) ** 2


class Call(pc.Component):
    waiting, made, over = pc.Status(initial=True), pc.Status(), pc.Status()
    make = pc.when(waiting, made)(lambda self: self.time >= 5000)
    end = pc.after(made, over)(lambda self: 1e-3)


def down_when_called():
    """Only the hours before a date matter, and the failure event does not name it."""
    system = pc.System("call", 1e4)
    units = [system.add(Repairable(name, failure_rate=1e-3, repair_rate=1.0)) for name in "ab"]
    call, down = system.add(Call("call")), 1e-3 / 1.001
    system.fails_when(lambda: call.made and units[0].down and units[1].down)
    return system, down**2 + 2 * down * (1 - down) * 1e-6


class Output(pc.Component):
    made = pc.Variable()
    make = pc.rate(resets={made: lambda self: self.made + 1})(lambda self: 1.0)


def short_of_a_target(horizon=40, target=14):
    """The part of the condition that matters holds from the start."""
    system = pc.System("target", horizon)
    output = system.add(Output("output"))
    system.fails_when(lambda: system.time >= horizon and output.made <= target)
    return system, stats.poisson.cdf(target, horizon)


class LeakingTank(pc.Component):
    tight, leaking = pc.Status(initial=True), pc.Status(failed=True)
    spilt, leak_rate = pc.Variable(), pc.Parameter()
    leak = pc.rate(tight, leaking)(lambda self: self.leak_rate)
    mend = pc.rate(leaking, tight, resets={spilt: lambda self: 0.0})(lambda self: 1.0)
    spill = pc.derivative(spilt)(lambda self: 1.0 * self.leaking)


def many_tanks(count=12):
    """Thousands of modes, nearly all beside the point."""
    system, answer = pc.System("tanks", 1000), 0.0
    for k in range(count):
        rate, limit = 1e-4 * (1 + k / 10), 12 + k / 10
        tank = system.add(LeakingTank(f"t{k}", leak_rate=rate))
        system.fails_when(lambda tank=tank, limit=limit: tank.spilt >= limit, name=f"spill{k}")
        answer += rate / (1 + rate) * (1000 - limit) * math.exp(-limit)
    return system, answer


class Stressed(pc.Component):
    up, down = pc.Status(initial=True), pc.Status(failed=True)
    stress = pc.Input()
    failure = pc.rate(up, down)(lambda self: 1e-6 * self.stress)


def measured_stress():
    """A year of hourly data in the rates."""
    system, stress = pc.System("stress", 8760), np.random.default_rng(0).random(8760) ** 4
    units, series = [system.add(Stressed(name)) for name in "ab"], pc.Series(np.arange(8760), stress, between="steps")
    for unit in units:
        system.connect(series, unit.stress)
    system.fails_when(lambda: units[0].down and units[1].down)
    return system, math.expm1(-1e-6 * stress.sum()) ** 2


class Blackout(pc.Component):
    powered, on_battery, dark = pc.Status(initial=True), pc.Status(), pc.Status(failed=True)
    loss = pc.rate(powered, on_battery)(lambda self: 1e-4)
    recovery = pc.rate(on_battery, powered)(lambda self: 1.0)
    depletion = pc.after(on_battery, dark)(lambda self: 15.0)


def long_grace_time():
    """Nothing but a fixed delay's clock shows how near failure is."""
    system = pc.System("blackout", 1000)
    site = system.add(Blackout("site"))
    system.fails_when(lambda: site.dark)
    return system, 1e-4 / 1.0001 * 985 * math.exp(-15)


def far_short_of_a_target_or_an_easy_way():
    return beside_an_easy_way(*short_of_a_target(150, 100))


class RandomBlackout(Blackout):
    def depletion(self):
        return pc.Normal(15.0, 1.0)


def long_random_grace_time():
    """The timer's own hazard is still nil when the recovery's has all but ruled failure out."""
    system = pc.System("blackout", 1000)
    site = system.add(RandomBlackout("site"))
    system.fails_when(lambda: site.dark)
    return system, 1e-4 / 1.0001 * 986 * math.exp(-14.5)


def long_life(rate=1e-3, repair=2.0, horizon=2e5):
    """Hundreds of repairs in each run. Failures then come at the inverse of their mean time."""
    units = [Repairable(name, failure_rate=rate, repair_rate=repair) for name in "abc"]
    mean = step = 0.0
    for down in range(3):
        step = (1 + down * repair * step) / ((3 - down) * rate)
        mean += step
    return wired("long life", horizon, [(1, units)]), -math.expm1(-horizon / mean)


class Valve(pc.Component):
    shut, opened, stuck = pc.Status(initial=True), pc.Status(), pc.Status(failed=True)
    called = pc.Input()
    opening = pc.when(shut, opened, fails_to=stuck, probability=0.01)(lambda self: self.called)


def valves_called_together(count=8, stuck=4):
    system = pc.System("valves", 10)
    trip = system.add(Repairable("trip", failure_rate=1e-3))
    valves = [system.add(Valve(f"v{k}")) for k in range(count)]
    for valve in valves:
        system.connect(trip.down, valve.called)
    system.fails_when(lambda: sum(valve.stuck for valve in valves) >= stuck)
    return system, -math.expm1(-0.01) * stats.binom.sf(stuck - 1, count, 0.01)


class Job(pc.Component):
    busy, done = pc.Status(initial=True), pc.Status()
    finish = pc.after(busy, done)(lambda self: pc.LogNormal(1.0, 0.5))


def overrun(deadline=40.0):
    """The far tail of a law."""
    system = pc.System("overrun", 100)
    job = system.add(Job("job"))
    system.fails_when(lambda: job.busy and system.time > deadline)
    return system, stats.norm.sf((math.log(deadline) - 1) / 0.5)


class Swapped(pc.Component):
    up, down = pc.Status(initial=True), pc.Status(failed=True)
    failure = pc.rate(up, down)(lambda self: 1e-5)
    swap = pc.after(down, up)(lambda self: 1.0)


class Mended(Swapped):
    swap = pc.after(Swapped.down, Swapped.up)(lambda self: pc.Uniform(0.5, 0.8))


def overlapping_swaps(grace, horizon=100.0):
    """Both units must be down for `grace`, so the second must fail early enough in the first one's repair."""
    system, windows = wired("swaps", horizon, [(1, [Swapped("a"), Mended("b")])], grace), np.array([1, 0.65]) - grace
    return system, 1e-10 * windows @ (horizon - grace - windows / 2)
